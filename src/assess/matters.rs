//! How bundles stand to the stored matters: each with a record in an open matter's period has its hold.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;

use super::{Unfinished, unfinished};
use crate::bundle::{Action, Note, Source, Span};
use crate::repository::{BundleState, StoredMatter};
use crate::retention::Moment;
use crate::{Digest, Role};

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Standing {
    InOrder,
    Unmet,
    /// It was released by itself, and the matter is still open.
    ReleasedAlone,
    /// The matter is released, and it is not.
    StillHeld,
}

/// How a bundle with these `holds` and `notes` stands to an open matter that covers it.
pub fn standing<'a>(
    name: &str,
    placed_at: Timestamp,
    holds: &BTreeSet<String>,
    notes: impl IntoIterator<Item = &'a Note>,
) -> Standing {
    let releases_it = |note: &Note| matches!(&note.action, Action::Release { name: own } if own == name);
    if holds.contains(name) {
        Standing::InOrder
    } else if notes.into_iter().any(|note| releases_it(note) && note.at >= placed_at) {
        Standing::ReleasedAlone
    } else {
        Standing::Unmet
    }
}

/// The same for any matter that covers it, with what the store's locks add.
pub fn standing_of(state: &BundleState, stored: &StoredMatter, time: Moment) -> Standing {
    let (name, bundle) = (&stored.matter.name, &state.bundle);
    if !stored.is_open() {
        let is_for_it = bundle.last_note_on(name).is_some_and(|note| note.matter == Some(stored.digest));
        let is_needed = state.matters.iter().any(|other| other.is_open() && other.matter.name == *name);
        let is_held = bundle.promise.holds.contains(name) && is_for_it && !is_needed;
        return if is_held { Standing::StillHeld } else { Standing::InOrder };
    }
    // Without its manifest, a late arrival seems to have records up to the day of its upload. So files that are
    // expiring after their manifest would seem to be of a period that they never reached.
    let counts = |role: Role, is_protected| Role::FILES.contains(&role) && (is_protected || !bundle.is_stand_in());
    let has_files = state.objects.iter().any(|one| counts(one.object.role, one.stat.is_protected_at(time.now)));
    // The segment that ends a trail never had a file, and is held like the others.
    if (!has_files && !bundle.manifest.objects.is_empty()) || bundle.has_outlived_manifest() {
        return Standing::InOrder;
    }
    match standing(name, stored.matter.placed_at, &bundle.promise.holds, bundle.notes()) {
        // A writer can store the note of a release, but cannot lift the hold.
        Standing::ReleasedAlone if unfinished(state, time) == Some(Unfinished::Release) => Standing::Unmet,
        standing => standing,
    }
}

/// The matters that a bundle is held for and that are not `stored`, unless an open one of the same name stands in.
pub fn names_of_lost<'a>(
    (source, records): (&Source, Span),
    holds: &'a BTreeSet<String>,
    notes: &[Note],
    stored: &[Arc<StoredMatter>],
) -> BTreeMap<Digest, &'a str> {
    let lost = |name: &'a String| {
        let places_it = |note: &&Note| matches!(&note.action, Action::Hold { name: own } if own == name);
        let digest = notes.iter().rfind(places_it)?.matter?;
        let stands_in =
            |one: &StoredMatter| one.is_open() && one.matter.name == *name && one.matter.covers(source, records);
        (!stored.iter().any(|one| one.digest == digest || stands_in(one))).then_some((digest, name.as_str()))
    };
    holds.iter().filter_map(lost).collect()
}
