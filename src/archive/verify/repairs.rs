//! Tells what was put back. Most repairs leave a note. In a copy, a lost manifest looks like one that is still to come,
//! so there only the store's times show it.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

use super::{Finding, Verified};
use crate::archive::Summary;
use crate::archive::finding::FindingKind;
use crate::bundle::Note;
use crate::repository::{BundleState, StoredBundle};
use crate::store::Version;
use crate::{Digest, Role};

/// One run copies in any order, and AWS dates a large file by the start of its upload.
const LONGEST_COPY: SignedDuration = SignedDuration::from_hours(24);
/// With the skew that is allowed between the two clocks.
const LONGEST_WRITE: SignedDuration = SignedDuration::from_mins(10);

pub(super) fn of_bundle(state: &BundleState) -> impl Iterator<Item = Finding> {
    let late =
        Arrival::of(&state.bundle).zip(state.folder.first_arrival()).and_then(|(arrival, first)| arrival.after(first));
    let late = late.map(|when| late_finding("its manifest", when, "its files"));
    state.bundle.notes.iter().filter_map(|(listed, note)| recorded_in(note, &listed.version)).chain(late)
}

/// For a segment that follows `previous`.
pub(super) fn of_previous(previous: &StoredBundle, segment: &StoredBundle) -> Option<Finding> {
    let when = Arrival::of(previous)?.after(segment.listed.version.modified)?;
    Some(late_finding("the segment before it", when, "this one"))
}

fn recorded_in(note: &Note, version: &Version) -> Option<Finding> {
    let before = note.repairs();
    (!before.is_empty()).then(|| recorded("it", note.at, &before.join("; "), version))
}

/// Records are copied like all else, and do not name their store.
pub(super) fn recorded(what: &str, at: Timestamp, before: &str, record: &Version) -> Finding {
    let place =
        if record.modified.duration_since(at) > LONGEST_WRITE { ", by a record from another store" } else { "" };
    Finding::new(FindingKind::Repaired, format!("{what} was repaired at {at:.0}{place}; until then {before}"))
}

fn late_finding(what: &str, when: Timestamp, witness: &str) -> Finding {
    let message =
        format!("{what} arrived at {when:.0}, over a day after {witness}: it was repaired then, or copied late");
    Finding::new(FindingKind::Repaired, message)
}

/// When a manifest was written, and when this store received it.
#[derive(Clone, Copy)]
struct Arrival {
    written: Timestamp,
    received: Timestamp,
}

impl Arrival {
    /// `None` if a note tells of it.
    fn of(bundle: &StoredBundle) -> Option<Self> {
        let is_told = bundle.restored_at(Role::Manifest).next().is_some();
        (!is_told).then_some(Self { written: bundle.manifest.archived_at, received: bundle.listed.version.modified })
    }

    /// Its time, if it was overdue by what arrived at `witness`. An unfinished upload comes before any manifest.
    fn after(self, witness: Timestamp) -> Option<Timestamp> {
        (witness >= self.written && self.received.duration_since(witness) > LONGEST_COPY).then_some(self.received)
    }
}

/// Finds a source's bundles that arrived long after one that names them.
#[derive(Default)]
pub(super) struct LateBundles {
    /// With each one's place in the report.
    arrivals: Vec<(usize, Digest, Arrival)>,
    first_named: BTreeMap<Digest, Timestamp>,
}

impl LateBundles {
    pub fn add(&mut self, bundle: &StoredBundle, index: usize) {
        self.arrivals.extend(Arrival::of(bundle).map(|arrival| (index, bundle.digest, arrival)));
        let received = bundle.listed.version.modified;
        for link in bundle.manifest.links() {
            let first = self.first_named.entry(link.manifest_sha256).or_insert(received);
            *first = received.min(*first);
        }
    }

    pub fn judge(self, report: &mut [Verified<Summary>]) {
        for (index, digest, arrival) in self.arrivals {
            let when = self.first_named.get(&digest).and_then(|named| arrival.after(*named));
            if let Some(when) = when.filter(|_| !report[index].has(FindingKind::Repaired)) {
                report[index].findings.push(late_finding("it", when, "a bundle that names it"));
            }
        }
    }
}
