//! Gathers the segments of each watched trail, and checks that they link up.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

use super::folder::Outcome;
use super::report::earliest;
use super::{Finding, Verified};
use crate::assess::{Break, Sighting, break_before};
use crate::commands::{FindingKind, Summary, WatchedTrail};
use crate::repository::ShippedTrail;

const KEPT_PER_CODE: u64 = 5;
/// A segment without its manifest that is younger than this is most likely being written.
pub(super) const BEING_WRITTEN: SignedDuration = SignedDuration::from_mins(10);

#[derive(Default)]
pub(super) struct SegmentsCheck {
    trails: Vec<Verified<WatchedTrail>>,
    previous: Option<Sighting>,
    counts: BTreeMap<FindingKind, u64>,
}

impl SegmentsCheck {
    /// Segments arrive in order.
    pub fn add(&mut self, outcome: Outcome, standing: &ShippedTrail, now: Timestamp) {
        let Outcome { folder, committed, mut verified, .. } = outcome;
        if !self.trails.last().is_some_and(|trail| trail.summary.is_of(&folder.place)) {
            self.close_trail();
            self.trails.push(Verified::new(WatchedTrail::new(&folder.place)));
        }
        let Some(trail) = self.trails.last_mut() else { return };
        trail.summary.count(&folder);
        trail.summary.take_standing(standing);
        trail.checked = trail.checked.max(verified.checked);
        trail.bytes_read = trail.bytes_read.saturating_add(verified.bytes_read);
        if standing.superseded_by.is_some() {
            excuse_superseded(&mut verified);
        }
        trail.earliest_lock_end = earliest(trail.earliest_lock_end, verified.earliest_lock_end);
        trail.earliest_indefinite_lock_end =
            earliest(trail.earliest_indefinite_lock_end, verified.earliest_indefinite_lock_end);
        if let Some(committed) = committed {
            trail.summary.update(&committed);
            let segment = Sighting::of(&committed);
            verified.findings.extend(break_before(self.previous.as_ref(), &segment, now).and_then(
                |fault| match fault {
                    Break::Gone { .. } => Some(Finding::new(FindingKind::ChainGap, fault.to_string())),
                    Break::Unlinked => Some(Finding::new(FindingKind::ChainAltered, fault.to_string())),
                    Break::Expired { .. } => None,
                },
            ));
            self.previous = Some(segment);
        } else if verified.summary.state.is_unread() {
            self.previous = Some(Sighting::unreadable(&folder.place));
        } else if folder.versions().all(|found| now.duration_since(found.version.modified) < BEING_WRITTEN) {
            verified.findings.retain(|finding| !finding.is(FindingKind::Unfinished));
        }
        // The watcher extends a live trail's locks beyond their promise.
        if verified.earliest_lock_end.is_some() {
            verified.findings.retain(|finding| !finding.is(FindingKind::Expiring));
        }
        for mut finding in verified.findings {
            if finding.is(FindingKind::Unfinished) {
                finding.message = "it has pieces but no true manifest, as when the watcher was killed".into();
            }
            let count = self.counts.entry(finding.kind).or_default();
            *count += 1;
            if *count <= KEPT_PER_CODE {
                trail.findings.push(Finding {
                    message: format!("segment {}: {}", folder.place.segment.unwrap_or(0), finding.message),
                    ..finding
                });
            }
        }
    }

    pub fn finish(mut self) -> Vec<Verified<WatchedTrail>> {
        self.close_trail();
        self.trails
    }

    fn close_trail(&mut self) {
        let excess = std::mem::take(&mut self.counts).into_iter().filter(|(_, count)| *count > KEPT_PER_CODE);
        let summaries =
            excess.map(|(kind, count)| Finding::new(kind, format!("and {} more like these", count - KEPT_PER_CODE)));
        if let Some(trail) = self.trails.last_mut() {
            trail.findings.extend(summaries);
        }
    }
}

/// `hold` and `renew` leave a superseded segment alone, so it owes nothing beyond what it was promised.
fn excuse_superseded(segment: &mut Verified<Summary>) {
    const EXCUSED: [FindingKind; 3] =
        [FindingKind::LockLapsing, FindingKind::MatterUnmet, FindingKind::ReleasedFromMatter];
    segment.findings.retain(|finding| !EXCUSED.iter().any(|kind| finding.is(*kind)));
    segment.earliest_indefinite_lock_end = None;
    for finding in &mut segment.findings {
        finding.message = finding.message.replace("renew --repair --yes", "renew --repair --segments --yes");
    }
}

pub(super) fn point_out_if_never_archived(trail: &mut Verified<WatchedTrail>) {
    for finding in trail.findings.iter_mut().filter(|finding| finding.is(FindingKind::Unfinished)) {
        // Nothing can finish a segment once its trail has moved on, and the bundle holds the same lines.
        if trail.summary.archived {
            *finding = Finding::new(FindingKind::UnfinishedButArchived, std::mem::take(&mut finding.message));
        } else {
            finding.message += "; no bundle holds its lines, so start the watcher, or recover the trail and archive it";
        }
    }
    let summary = &trail.summary;
    let Some(shipped) = summary.last_shipped_at.or(summary.last_piece_at).filter(|_| summary.never_archived) else {
        return;
    };
    let state = match summary.ended_at {
        Some(ended) => format!("ended at {ended}"),
        None => format!("has been silent since {shipped:.0}"),
    };
    let expiry = summary.log_locked_until.map(|until| format!(", which begins to expire after {until:.0}"));
    let message = format!(
        "the trail {state} and was never archived with all that was shipped{}; look in the spool, or run `praxis-worm recover`",
        expiry.unwrap_or_default()
    );
    trail.findings.push(Finding::new(FindingKind::NeverArchived, message));
}
