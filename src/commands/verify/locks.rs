//! Turns what is observed about a bundle's locks into findings.

use super::report::earliest;
use super::segments::BEING_WRITTEN;
use super::{Finding, Pass, Verified};
use crate::assess::{self, Observation};
use crate::commands::{FindingKind, Summary};
use crate::error::quoted;
use crate::repository::BundleState;

const REPAIR: &str = "`praxis-worm renew --repair --yes` puts it back";

impl Pass<'_> {
    pub(super) fn check_locks(&self, state: &BundleState, verified: &mut Verified<Summary>) {
        // A run writes a matter's note just after the manifest.
        let is_being_written = self.now.duration_since(state.bundle.received_at).abs() < BEING_WRITTEN
            && state.objects.iter().all(|one| one.stat.legal_hold)
            && (state.bundle.manifest.held_on_upload || state.bundle.is_stand_in());
        let is_pending = |seen: &Observation| is_being_written && matches!(seen, Observation::MatterUnmet { .. });
        verified
            .findings
            .extend(assess::observe(state, self.time).iter().filter(|seen| !is_pending(seen)).map(finding_of));
        for note in state.bundle.notes().filter(|note| !note.repairs().is_empty()) {
            verified.findings.push(Finding::repaired("it", note.at, &note.repairs().join("; ")));
        }
        if state.bundle.is_copy {
            let message = format!(
                "it is a copy, which this store received at {:.0}; its files were found by their digests",
                state.bundle.listed.version.modified
            );
            verified.add(FindingKind::Copied, message);
        }
        if let Some(one) = state.objects.iter().find(|one| one.stat.event_hold) {
            let message = format!(
                "AWS's event hold is on the {} object, so it cannot expire, and `copy` gives a mirror only the promised date; praxis-worm sets none, so find out who did",
                one.object.role
            );
            verified.add(FindingKind::EventHold, message);
        }
        for one in &state.objects {
            if one.stat.replication_failed {
                verified.findings.push(Finding::not_replicated(&format!("the {} object", one.object.role)));
            }
            let until = one.stat.retention.map(|(_, until)| until);
            verified.earliest_lock_end = earliest(verified.earliest_lock_end, until.filter(|until| *until > self.now));
            if state.bundle.promise.tier_lock(one.object.role).legal_hold {
                verified.earliest_indefinite_lock_end = earliest(verified.earliest_indefinite_lock_end, until);
            }
        }
    }
}

fn finding_of(observation: &Observation) -> Finding {
    match observation {
        Observation::LockShort { role, promised, actual: Some(actual), .. } => Finding::new(
            FindingKind::LockWeak,
            format!("the {role} object was promised {promised}, but has {actual}; {REPAIR}"),
        ),
        Observation::LockShort { role, promised, actual: None, .. } => Finding::new(
            FindingKind::LockMissing,
            format!("the {role} object was promised {promised}, but has no lock; {REPAIR}"),
        ),
        Observation::HoldLifted { role, .. } => Finding::new(
            FindingKind::HoldLifted,
            format!("the legal hold on the {role} object was lifted, and no note says so; {REPAIR}"),
        ),
        Observation::Lapsing { until } => Finding::new(
            FindingKind::LockLapsing,
            format!(
                "the dated lock beneath the hold lasts only until {until}; run `praxis-worm renew --indefinite-only`"
            ),
        ),
        Observation::HoldUnfinished => Finding::new(
            FindingKind::HoldUnfinished,
            "a run began to hold it and was cut short; run that `hold`, `renew` or `copy` again, or release the hold",
        ),
        Observation::ReleaseUnfinished => Finding::new(
            FindingKind::ReleaseUnfinished,
            "a release is recorded, but the hold is still on, so it cannot expire; run that release again with the admin's rights",
        ),
        Observation::MatterUnmet { name } => Finding::new(
            FindingKind::MatterUnmet,
            format!(
                "it has a record in the period of the open matter {}, but not its hold; `praxis-worm renew --repair --yes` places it",
                quoted(name)
            ),
        ),
        Observation::ReleasedFromMatter { name } => Finding::new(
            FindingKind::ReleasedFromMatter,
            format!(
                "it was released by itself from the matter {}, which is still open, and is free to expire",
                quoted(name)
            ),
        ),
        Observation::HeldByOthers => Finding::new(
            FindingKind::ForeignHold,
            "the store has a hold on it that no note of ours asks for, so it cannot expire; if it is nobody else's, `hold BUNDLE --name NAME --release --lift-all` lifts it",
        ),
    }
}
