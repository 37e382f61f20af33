//! The planner's rules for legal holds. The store has one bit for each object, which our matters, indefinite tiers and
//! other people share.

use super::Planner;
use super::matters::was_held_on_upload;
use crate::bundle::{Action, Note, Promise};
use crate::locks::Release;
use crate::locks::step::{Change, Protection, Step};
use crate::repository::{BundleState, ObjectState};
use crate::{Digest, Role};

/// The order in which holds are placed. It ends with the evidence, so that a run that was cut short leaves a pattern
/// that a person would not make.
const PLACING_ORDER: [Role; 6] =
    [Role::Anchor, Role::Manifest, Role::Note, Role::Signature, Role::Audit, Role::Evidence];

/// The objects that are held although nothing of ours asks for it.
pub(super) fn held_unasked(state: &BundleState) -> impl Iterator<Item = &ObjectState> {
    state.objects.iter().filter(|one| one.stat.legal_hold && !state.bundle.promise.lock(one.object.role).legal_hold)
}

/// Whether a release is recorded but has not lifted all our holds. It lifts one note's first and its own last, so the
/// notes then differ, which they do not after someone else has held the bundle anew.
pub(super) fn is_release_unfinished(state: &BundleState) -> bool {
    let (notes, promise) = (&state.bundle.notes, &state.bundle.promise);
    let is_marker =
        |one: &&ObjectState| one.object.role == Role::Note || (one.object.role == Role::Manifest && notes.len() < 2);
    let any_marker_is = |held| state.objects.iter().filter(is_marker).any(|one| one.stat.legal_hold == held);
    let notes_can_tell = !promise.lock(Role::Note).legal_hold && !promise.held_by_others.contains(&Role::Note);
    // Both notes were freed, and the one that placed the hold has expired with its word on who held before us.
    let is_over = matches!(&notes[..], [(_, Note { action: Action::Release { .. }, .. })])
        && state.object(Role::Note).is_some_and(|one| !one.stat.legal_hold);
    !is_over
        && notes.iter().any(|(_, note)| note.action.lowers())
        && held_unasked(state).any(|one| !promise.held_by_others.contains(&one.object.role))
        && (!notes_can_tell || (any_marker_is(true) && any_marker_is(false)))
}

fn is_placing_unfinished(state: &BundleState) -> bool {
    let is_held = |role| state.object(role).map(|one| one.stat.legal_hold);
    [Role::Anchor, Role::Manifest, Role::Evidence].map(is_held) == [Some(true), Some(true), Some(false)]
}

impl Planner<'_> {
    pub(super) fn protection_order(&self) -> Vec<usize> {
        let objects = &self.plan.predicted.objects;
        let mut order: Vec<_> = (0..objects.len()).collect();
        order.sort_by_key(|index| PLACING_ORDER.iter().position(|role| *role == objects[*index].object.role));
        order
    }

    pub(super) fn hold(&mut self, name: &str, reason: Option<&str>, matter: Option<Digest>) {
        if !self.promise.holds.contains(name) {
            let note = self.note(Action::Hold { name: name.into() }, reason);
            self.promise_more_or_less(Note { matter, ..note }, Change::HoldPlaced { name: name.into() });
        }
    }

    /// The objects that `note` would hold and that are held already. In doubt, such a hold is someone else's.
    pub(super) fn already_held(&self, note: &Note) -> Vec<Role> {
        let mut raised = self.promise.clone();
        raised.apply(note);
        let is_our_leftover =
            was_held_on_upload(self.before) || is_placing_unfinished(self.before) || is_release_unfinished(self.before);
        let is_theirs = |role: &Role| !is_our_leftover || self.promise.held_by_others.contains(role);
        let mut roles: Vec<_> = held_unasked(self.before).map(|one| one.object.role).filter(is_theirs).collect();
        roles.retain(|role| raised.lock(*role).legal_hold);
        roles.dedup();
        roles
    }

    /// The record is numbered to follow the notes that come, and so has the last word.
    pub(super) fn record_holds_of_others(&mut self, after: u32) {
        let unasked = self.already_held(&self.note(Action::Hold { name: String::new() }, None));
        let is_covered =
            |role: &Role| self.promise.held_by_others.contains(role) && self.promise.lock(*role).legal_hold;
        let already_held: Vec<_> =
            Role::ALL.into_iter().filter(|role| unasked.contains(role) || is_covered(role)).collect();
        let record = self.empty_extension();
        let is_on_record = self.before.bundle.notes.last().is_some_and(|(_, last)| {
            last.number > after && last.action == record.action && last.already_held == already_held
        });
        if !already_held.is_empty() && !is_on_record {
            self.write_note(Note { number: after.saturating_add(1), already_held, ..record });
        }
    }

    pub(super) fn release(&mut self, release: Release<'_>) {
        if let Some(name) = release.name.filter(|name| self.promise.holds.contains(*name)) {
            let note = self.note(Action::Release { name: name.into() }, release.reason);
            self.promise_more_or_less(self.with_earlier_releases(note), Change::HoldReleased { name: name.into() });
        }
        if release.end_indefinite && self.promise.is_indefinite() {
            let note = Note { kept: self.rolled_locks(), ..self.note(Action::EndIndefinite, release.reason) };
            self.promise_more_or_less(self.with_earlier_releases(note), Change::IndefiniteEnded);
        }
        let is_unfinished = is_release_unfinished(self.before);
        for (index, state) in self.before.objects.iter().enumerate() {
            let role = state.object.role;
            let is_ours = (is_unfinished || self.before.bundle.promise.lock(role).legal_hold)
                && !self.promise.held_by_others.contains(&role);
            if state.stat.legal_hold && !self.promise.lock(role).legal_hold && (is_ours || release.lift_all) {
                self.lifts.push(index);
            }
        }
        // The manifest and the notes go last, so that they outlive the rest.
        self.lifts.sort_by_key(|index| self.before.objects[*index].object.role);
        if self.lifts.iter().any(|index| Role::FILES.contains(&self.before.objects[*index].object.role)) {
            let has_expiry_rule = self.before.bundle.listed.class.days().is_some() || self.promise.is_indefinite();
            self.plan.changes.push(Change::HoldLifted { has_expiry_rule });
        }
    }

    /// A copy learns of all a bundle's releases from the last, once the notes have expired.
    fn with_earlier_releases(&self, mut note: Note) -> Note {
        let mut after = self.promise.clone();
        after.apply(&note);
        if !after.lock(Role::Manifest).legal_hold {
            let earlier = self.before.bundle.notes.iter().map(|(_, note)| note).chain(&self.notes);
            note.released.extend(earlier.filter_map(|earlier| match &earlier.action {
                Action::Release { name } if earlier.action != note.action => Some((name.clone(), earlier.at)),
                _ => None,
            }));
            note.indefinite_ended = self.promise.indefinite_ended;
        }
        note
    }

    /// A release must not be recorded if the store would refuse it, and only trying shows that. So one hold is lifted
    /// before the note is written, on an object that guards no evidence: the matter's own note, or else the manifest.
    /// Where that hold is still needed, it is put back at once.
    pub(super) fn test_the_right_to_lift(&mut self, release: Release<'_>) {
        let (objects, notes) = (&self.before.objects, &self.before.bundle.notes);
        let placed_it =
            |note: &Note| matches!(&note.action, Action::Hold { name } if Some(name.as_str()) == release.name);
        let own_note = notes.iter().rfind(|(_, note)| placed_it(note));
        let tested = own_note.and_then(|(listed, _)| objects.iter().position(|one| one.object.is(listed)));
        let first_of = |role| objects.iter().position(|one| one.object.role == role);
        let tested =
            tested.or_else(|| first_of(Role::Note)).or_else(|| first_of(Role::Manifest)).or(self.lifts.last().copied());
        let Some(object) = tested.filter(|_| !self.notes.is_empty()) else { return };
        self.push(Step::LiftHold { object });
        if objects[object].stat.legal_hold && !self.lifts.contains(&object) {
            self.push(Step::Protect { object, protection: Protection { retention: None, hold: true } });
        }
        self.lifts.retain(|index| *index != object);
    }

    /// Comes before the holds are lifted, so that nothing can expire without it. No census counts a segment, or files
    /// without a manifest.
    pub(super) fn record_release(&mut self) {
        let is_held = |promise: &Promise| promise.lock(Role::Manifest).legal_hold;
        let bundle = &self.plan.predicted.bundle;
        let is_counted = bundle.manifest.segment.is_none() && !bundle.is_stand_in();
        let is_ending = is_held(&self.before.bundle.promise) || !self.lifts.is_empty();
        if is_counted
            && is_ending
            && !is_held(&self.promise)
            && let Some((_, note)) = bundle.notes.iter().rfind(|(_, note)| note.action.lowers())
        {
            self.push(Step::RecordRelease { note: Box::new(note.clone()), lock: self.outlasting(self.note_lock()) });
        }
    }

    pub(super) fn lift_holds(&mut self) {
        for object in std::mem::take(&mut self.lifts) {
            self.push(Step::LiftHold { object });
        }
    }
}
