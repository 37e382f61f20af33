//! Which of the source's notes are copied. The two stores number their notes independently, so a note can mean
//! something else among the target's. One that would turn a hold on or off against the decision stays behind.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use crate::bundle::{Hold, Note, Promise};
use crate::repository::{BundleState, StoredMatter};

/// With those that are only announced: the store may hold the objects for them already.
pub fn holds_of(promise: &Promise) -> BTreeSet<Hold> {
    promise.holds_on().into_iter().chain(promise.announced.iter().cloned()).collect()
}

/// Adds to `chosen` those `offered` notes that take the target's holds no further from `wanted`. The result is in the
/// order of arrival: holds come before releases, and a release before the hold that it ended, so that no prefix of the
/// list promises anything else.
pub fn choose_notes<'a>(
    to: &BundleState,
    matters_in_source: &[Arc<StoredMatter>],
    mut chosen: Vec<&'a Note>,
    mut offered: Vec<&'a Note>,
    wanted: &BTreeSet<Hold>,
) -> Vec<&'a Note> {
    let holds_that_differ = |notes: &[&Note]| {
        let promise = to.bundle.promise_with(notes);
        &(wanted - &promise.holds_on()) | &(&holds_of(&promise) - wanted)
    };
    // `verify` would take such a hold for one whose matter is lost, or whose release is unfinished.
    let lacks_its_matter = |note: &Note| {
        let Some(hold) = note.places().filter(|hold| note.matter.is_some() && wanted.contains(hold)) else {
            return false;
        };
        !to.matters.iter().any(|one| one.is_open() && Some(&*one.matter.name) == hold.name())
    };
    // It would take the bundle out of a matter that is open in the target alone.
    let is_open_in_source =
        |one: &StoredMatter| matters_in_source.iter().any(|other| other.digest == one.digest && other.is_open());
    let leaves_a_matter = |note: &Note| {
        let mut open = to.matters.iter().filter(|one| one.is_open() && !is_open_in_source(one));
        note.ends().is_some_and(|hold| open.any(|one| Some(&*one.matter.name) == hold.name()))
    };
    offered.retain(|note| !chosen.contains(note) && !lacks_its_matter(note) && !leaves_a_matter(note));
    offered.sort_by_key(|note| Reverse(note.order()));
    for note in offered {
        let before = holds_that_differ(&chosen);
        chosen.push(note);
        // An announcement without its hold would read as a hold that was cut short.
        let is_pending = note.announces().is_some()
            && !to.bundle.promise_with(&chosen).announced.is_subset(&to.bundle.promise.announced);
        if is_pending || !holds_that_differ(&chosen).is_subset(&before) {
            chosen.pop();
        }
    }
    chosen.sort_by_key(|note| (note.places().is_none_or(|hold| !wanted.contains(&hold)), Reverse(note.order())));
    chosen
}
