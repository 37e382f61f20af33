//! Holds each source to `--max-age` and to the fleet file, and closes the findings that the file accepts.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::{Checked, Finding, Pass, Verification, Verified};
use crate::assess::fleet::{Acceptance, Accepted, Fleet, is_older};
use crate::bundle::Source;
use crate::commands::{FindingKind, Severity, State, Summary};

impl Pass<'_> {
    /// The sources of the fleet that this run looks at as a whole.
    pub(super) fn expected_sources(&self) -> impl Iterator<Item = &Source> {
        self.options.fleet.iter().flat_map(Fleet::sources).filter(|source| self.looks_at_all_of(source))
    }

    fn looks_at_all_of(&self, source: &Source) -> bool {
        self.selection.ids.is_empty() && self.selection.source.as_ref().is_none_or(|own| own == source)
    }

    /// `newest` has each source's latest sign of life.
    pub(super) fn judge_sources(&self, newest: &BTreeMap<Source, Timestamp>, verification: &mut Verification) {
        let Verification { bundles, watched, findings, sources, .. } = verification;
        let stored = bundles.iter().map(|one| &one.summary.source).chain(watched.iter().map(|one| &one.summary.source));
        for source in stored.chain(self.expected_sources()).collect::<BTreeSet<_>>() {
            if self.looks_at_all_of(source) {
                findings.extend(self.staleness(source, newest.get(source).copied()));
            }
            if self.options.fleet.as_ref().is_some_and(|fleet| !fleet.lists(source)) {
                let message =
                    format!("the fleet file does not list the source {source}; add it there, or find who wrote it");
                findings.push(Finding::new(FindingKind::UnlistedSource, message).of_source(source));
            }
        }
        let Some(fleet) = &self.options.fleet else { return };
        sources.extend(self.expected_sources().filter(|source| !fleet.is_retired(source, self.now)).cloned());
        let too_late = |source: &Source, latest| {
            fleet.after_retirement(source, latest).map(|why| Finding::new(FindingKind::AfterRetirement, why))
        };
        for bundle in bundles.iter_mut().filter(|one| one.summary.state != State::Gone) {
            bundle.findings.extend(too_late(&bundle.summary.source, bundle.summary.last_record()));
        }
        // Once a trail is archived, its bundle has the finding.
        for trail in watched.iter_mut().filter(|one| !one.summary.archived) {
            trail.findings.extend(too_late(&trail.summary.source, trail.summary.latest_time));
        }
    }

    fn staleness(&self, source: &Source, newest: Option<Timestamp>) -> Option<Finding> {
        let max_age = self.options.max_age;
        let is_stale = match &self.options.fleet {
            Some(fleet) => fleet.is_stale(source, newest, max_age, self.now),
            None => max_age.is_some_and(|limit| newest.is_none_or(|newest| is_older(newest, limit, self.now))),
        };
        let message = match newest {
            Some(newest) => format!(
                "the source {source} has stopped archiving, or its newest bundles are gone: the last arrived at {newest}"
            ),
            None if self.options.signers.is_some() => {
                format!("the source {source} has no committed bundle by its signers")
            }
            None => format!("the source {source} has no committed bundle"),
        };
        is_stale.then(|| Finding::new(FindingKind::Stale, message).of_source(source))
    }

    /// Comes last, so that an accepted fault still counts for all that follows from it: a bundle with a bad signature
    /// is no sign of life, and a loss stays in the baseline.
    pub(super) fn accept(&self, verification: &mut Verification) {
        let Some(fleet) = &self.options.fleet else { return };
        let mut acceptance = Acceptance::new(Some(fleet));
        let Verification { bundles, watched, findings, .. } = verification;
        let of_bundles = bundles.iter_mut().map(|one| (&one.summary.source, &one.summary.id, &mut one.findings));
        let of_trails = watched.iter_mut().map(|one| (&one.summary.source, &one.summary.id, &mut one.findings));
        for (source, id, findings) in of_bundles.chain(of_trails) {
            // One code can be both an error and a warning.
            findings.sort_by_key(|finding| std::cmp::Reverse(finding.severity));
            for finding in findings.iter_mut().filter(|finding| finding.severity != Severity::Info) {
                let reason = acceptance.take(source, id, &finding.code).map(|entry| entry.reason.clone());
                finding.accept_for(reason);
            }
        }
        let bundle_of =
            |entry: &Accepted| bundles.iter().find(|one| entry.is_about(&one.summary.source, &one.summary.id));
        let is_stored = |entry: &Accepted| bundle_of(entry).is_some_and(|one| one.summary.state == State::Committed);
        for finding in findings.iter_mut() {
            let Some((source, (among, count))) = finding.source.as_ref().zip(finding.counted.as_ref()) else {
                continue;
            };
            let reason = acceptance.take_counted(source, among, *count, is_stored);
            finding.accept_for(reason);
        }
        for entry in
            acceptance.used_and_unused().1.into_iter().filter(|entry| self.would_have_met(entry, bundle_of(entry)))
        {
            let Accepted { source, bundle, code, line, .. } = entry;
            let message = format!(
                "line {line} of the fleet file accepts {code} in {bundle} of {source}, but this run has no such finding; if a run with your signers and baseline has none either, correct the entry or remove it"
            );
            findings.push(Finding::new(FindingKind::UnusedAcceptance, message).of_source(source));
        }
    }

    /// Whether this run would have had the finding, if there were one. Some show only in a bundle's bytes.
    fn would_have_met(&self, entry: &Accepted, bundle: Option<&Verified<Summary>>) -> bool {
        let needs_bytes = ["altered", "manifest-mismatch", "timestamp"].contains(&entry.code.as_str());
        let has_period = self.selection.has_period();
        self.looks_at_all_of(&entry.source)
            && bundle.map_or(!has_period, |one| one.checked == Checked::Bytes || !needs_bytes)
    }
}
