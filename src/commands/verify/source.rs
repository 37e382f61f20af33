//! What shows only across a source's bundles. They arrive sorted by source, so one source is kept at a time.

use super::folder::Outcome;
use super::signature::Exemptions;
use super::{Finding, Pass, Verification, Verified};
use crate::Result;
use crate::assess::{Grounds, History, LossKind};
use crate::bundle::Place;
use crate::commands::{FindingKind, State, Summary};

#[derive(Default)]
pub(super) struct SourceCheck(Option<(History, Exemptions)>);

impl SourceCheck {
    /// Takes note of the bundle that is about to be appended to `verification`.
    pub async fn add(&mut self, pass: &Pass<'_>, outcome: &Outcome, verification: &mut Verification) -> Result<()> {
        let place = &outcome.folder.place;
        if self.0.as_ref().is_some_and(|(history, _)| history.source != place.source) {
            self.close(pass, verification).await?;
        }
        let (history, exemptions) = self.0.get_or_insert_with(|| (History::new(&place.source), Exemptions::default()));
        if outcome.verified.summary.state.is_unread() {
            history.add_unreadable(&place.id, &outcome.unread_digests);
        } else {
            history.add(&outcome.folder, outcome.committed.as_ref());
        }
        if let Some(bundle) = &outcome.committed {
            exemptions.add(bundle, outcome.signed, verification.bundles.len());
        }
        Ok(())
    }

    pub async fn close(&mut self, pass: &Pass<'_>, verification: &mut Verification) -> Result<()> {
        let Some((history, exemptions)) = self.0.take() else { return Ok(()) };
        let (source, report) = (&history.source, &mut verification.bundles);
        exemptions.judge(report);
        for (id, why) in pass.options.fleet.iter().flat_map(|fleet| fleet.long_intervals(&history)) {
            if let Some(later) = report.iter_mut().rfind(|one| one.summary.id == id) {
                later.add(FindingKind::LongInterval, why);
            }
        }
        verification.findings.extend(pass.released_and_gone(source, |id| history.has(id)));
        for loss in history.losses(Grounds { matters: &pass.matters, releases: &pass.releases, time: pass.time }) {
            let Some(id) = loss.bundle else {
                let (finding, counted) =
                    (Finding::new(FindingKind::BundleGone, loss.why), loss.among.zip(Some(loss.count)));
                verification.findings.push(Finding { counted, ..finding.of_source(source) });
                continue;
            };
            let place = Place { source: source.clone(), id, segment: None };
            let kind = match loss.kind {
                LossKind::Gone => FindingKind::BundleGone,
                LossKind::Replaced => FindingKind::ChainAltered,
                LossKind::Gap => FindingKind::ChainGap,
                LossKind::IndefiniteGone { since } if pass.is_free_to_go(&place, since).await? => continue,
                LossKind::IndefiniteGone { .. } => FindingKind::HeldBundleGone,
            };
            let is_it = |one: &Verified<Summary>| one.summary.source == *source && one.summary.id == place.id;
            let index = report.iter().rposition(is_it).unwrap_or_else(|| {
                report.push(Verified::new(Summary::bare(source, &place.id, State::Gone)));
                report.len() - 1
            });
            if !report[index].has(kind) {
                report[index].findings.push(Finding::new(kind, loss.why));
            }
        }
        Ok(())
    }
}
