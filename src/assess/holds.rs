//! Whose a hold is. The store has one bit for each object, which our holds, indefinite tiers and other people share.
//!
//! A bit that the notes ask for is ours. One that they do not ask for is someone else's, unless a run of ours has
//! recorded that it was placing or lifting it.

use std::collections::BTreeSet;

use crate::Role;
use crate::bundle::{Hold, Note};
use crate::repository::{BundleState, ObjectState};
use crate::retention::{Clock, Moment};

/// What a run of ours began and has not finished.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Unfinished {
    /// A note announces a hold, and none yet promises it.
    Hold,
    /// The objects went up with a matter's hold, and no note yet promises it.
    Upload,
    Release,
}

/// `None` if every hold that is on is promised, or is someone else's.
pub fn unfinished(state: &BundleState, time: Moment) -> Option<Unfinished> {
    let promise = &state.bundle.promise;
    held_unasked(state).find(|one| !promise.held_by_others.contains(&one.object.role))?;
    if !promise.announced.is_empty() {
        Some(Unfinished::Hold)
    } else if was_held_on_upload(state, time) {
        Some(Unfinished::Upload)
    } else {
        state.bundle.notes().any(|note| is_being_lifted(state, note)).then_some(Unfinished::Release)
    }
}

/// The roles of the objects that someone else holds.
pub fn held_by_others(state: &BundleState, time: Moment) -> BTreeSet<Role> {
    let (promise, is_ours) = (&state.bundle.promise, unfinished(state, time).is_some());
    let held = state.objects.iter().filter(|one| one.stat.legal_hold).map(|one| one.object.role);
    held.filter(|role| promise.held_by_others.contains(role) || !(is_ours || promise.lock(*role).legal_hold)).collect()
}

fn held_unasked(state: &BundleState) -> impl Iterator<Item = &ObjectState> {
    state.objects.iter().filter(|one| one.stat.legal_hold && !state.bundle.promise.lock(one.object.role).legal_hold)
}

/// The manifest's `held_on_upload` records this. Files that have no manifest yet went up with a hold if a matter was there before them.
fn was_held_on_upload(state: &BundleState, time: Moment) -> bool {
    let bundle = &state.bundle;
    let latest = bundle.received_at.checked_add(time.allowed_skew()).unwrap_or(jiff::Timestamp::MAX);
    let was_held = if bundle.is_stand_in() {
        state.matters.iter().any(|one| one.matter.placed_at <= latest)
    } else {
        bundle.manifest.held_on_upload && !bundle.is_copy
    };
    // A release that met only the files has not reached the manifest.
    was_held
        && !bundle.notes().any(|note| note.ends().is_some() && (bundle.is_stand_in() || !note.is_without_manifest()))
}

/// A release marks its progress on two objects. It first lifts the hold on the note that placed the hold, then writes
/// its own note with a hold, and lifts that one last. So only in between is the second held and the first not.
/// Someone who holds the whole bundle afterwards holds both.
fn is_being_lifted(state: &BundleState, release: &Note) -> bool {
    let Some(hold) = release.ends() else { return false };
    let promise = &state.bundle.promise;
    // With an indefinite tier for the evidence alone, the notes stay held whatever becomes of the log's hold.
    if promise.lock(Role::Note).legal_hold || promise.held_by_others.contains(&Role::Note) {
        return true;
    }
    let first = state.first_to_lift(&hold, release.number);
    let is_first_lifted = first.is_none_or(|object| !state.objects[object].stat.legal_hold)
        || (hold == Hold::Indefinite && state.object(Role::Manifest).is_some_and(|one| !one.stat.legal_hold));
    is_first_lifted && state.index_of(release).is_some_and(|object| state.objects[object].stat.legal_hold)
}
