//! The planner's rules for placing and lifting legal holds.

use std::collections::BTreeSet;

use super::{Planner, for_a_rerun, outlasting};
use crate::assess::{self, Standing, Unfinished};
use crate::bundle::{Action, Hold, Note, Promise};
use crate::locks::Release;
use crate::locks::step::{Change, Protection, Step};
use crate::repository::{Listed, ObjectRef};
use crate::{Digest, Role};

impl Planner<'_> {
    pub(super) fn hold(&mut self, name: &str, reason: Option<&str>, matter: Option<Digest>) {
        if !self.promise.holds.contains(name) {
            let note = self.note(Action::Hold { name: name.into() }, reason);
            self.add_note(Note { matter, ..note }, Change::HoldPlaced { name: name.into() });
        }
    }

    pub(super) fn meet_matters(&mut self) {
        for stored in &self.before.matters {
            if assess::standing_of(self.before, stored, self.time) == Standing::Unmet {
                self.hold(&stored.matter.name, stored.matter.reason.as_deref(), Some(stored.digest));
            }
        }
    }

    /// Says which objects someone else holds, before ours are placed beside theirs. If the run is then killed, the next
    /// one knows that the other holds are ours. The note promises nothing, so that earlier releases read it too.
    pub(super) fn announce_hold(&mut self) {
        let Some(hold) = self.notes.iter().find_map(Note::places) else { return };
        if self.before.gains_holds_under(&self.promise) && !self.before.bundle.promise.announced.contains(&hold) {
            let already_held = self.others.iter().copied().collect();
            self.write_note(Note { placing: Some(hold.into_name()), already_held, ..self.empty_extension() });
        }
    }

    pub(super) fn release(&mut self, release: Release<'_>) {
        let unfinished = assess::unfinished(self.before, self.time);
        self.others.retain(|_| !release.lift_all);
        if let Some(name) = release.name {
            let is_its_matter = self.before.matters.iter().any(|one| one.matter.name == name);
            let was_uploaded_for_it = unfinished == Some(Unfinished::Upload) && is_its_matter;
            if was_uploaded_for_it {
                // The same hold may stand for another matter too.
                self.meet_matters();
            }
            let is_on = self.promise.holds.contains(name) || self.promise.announced.contains(&Hold::Named(name.into()));
            let frees_others =
                release.lift_all && unfinished != Some(Unfinished::Release) && !self.held_unpromised().is_empty();
            if is_on || was_uploaded_for_it || frees_others {
                let note = self.note(Action::Release { name: name.into() }, release.reason);
                self.add_note(self.with_earlier_releases(note), Change::HoldReleased { name: name.into() });
            }
        }
        if release.end_indefinite && self.promise.is_indefinite() {
            let note = Note { kept: self.rolled_locks(), ..self.note(Action::EndIndefinite, release.reason) };
            self.add_note(self.with_earlier_releases(note), Change::IndefiniteEnded);
        }
        let abandons_indefinite = release.end_indefinite && self.promise.announced.contains(&Hold::Indefinite);
        if release.lift_all || !self.notes.is_empty() || unfinished == Some(Unfinished::Release) || abandons_indefinite
        {
            self.lift_except(&self.others.clone(), release.lift_all);
        }
    }

    /// After a rival run: lifts what neither run's notes ask for. An announced hold is the rival's to finish.
    pub(super) fn settle(&mut self, others: &BTreeSet<Role>) {
        if self.promise.announced.is_empty() {
            self.lift_except(&(others | &self.promise.held_by_others), false);
        }
    }

    fn held_unpromised(&self) -> Vec<usize> {
        let objects = self.before.objects.iter().enumerate();
        let held = objects.filter(|(_, one)| one.stat.legal_hold && !self.promise.lock(one.object.role).legal_hold);
        held.map(|(index, _)| index).collect()
    }

    /// Lifts the holds that are no longer promised, but for those of `others`. A version that a repair wrote off keeps
    /// the hold that it had until then, and so does any other version if `reaches_strays`.
    fn lift_except(&mut self, others: &BTreeSet<Role>, reaches_strays: bool) {
        let state = self.before;
        let role_of = |index: &usize| state.objects[*index].object.role;
        self.lifts = self.held_unpromised().into_iter().filter(|index| !others.contains(&role_of(index))).collect();
        // The manifest and the notes go last, so that they outlive the rest.
        self.lifts.sort_by_key(role_of);
        let is_stray = |listed: &&Listed| {
            let is_free = !self.promise.lock(listed.name.role).legal_hold && !others.contains(&listed.name.role);
            let is_reached =
                reaches_strays || (!self.lifts.is_empty() && state.bundle.is_written_off(&state.folder, listed));
            is_free && is_reached && state.objects.iter().all(|one| !one.object.is(listed))
        };
        self.stray_lifts = state.folder.versions().filter(is_stray).map(|listed| ObjectRef::of(listed, None)).collect();
        if self.lifts.iter().any(|index| Role::FILES.contains(&role_of(index))) {
            let has_expiry_rule = state.bundle.listed.class.days().is_some() || self.promise.is_indefinite();
            self.plan.changes.push(Change::HoldLifted { has_expiry_rule });
        }
    }

    /// Only the note that ends the last hold is copied to `_releases/`. So it names the holds that were released before
    /// it, for a copy that comes after the notes have expired.
    fn with_earlier_releases(&self, mut note: Note) -> Note {
        let mut after = self.promise.clone();
        after.apply(&note);
        if !after.lock(Role::Manifest).legal_hold {
            note.name_releases_among(self.before.bundle.notes().chain(&self.notes));
            note.indefinite_ended = self.promise.indefinite_ended;
        }
        note
    }

    /// A release must not be recorded if the store would refuse it, and only trying shows that. So one hold is lifted
    /// before the note is written, on an object that guards no evidence. Where that hold is still needed, it is put
    /// back at once. Otherwise it is lifted again with the rest, since a rival run may have put it back.
    pub(super) fn test_the_right_to_lift(&mut self) {
        let Some(hold) = self.notes.iter().find_map(Note::ends) else { return };
        let first =
            self.before.first_to_lift(&hold, u32::MAX).or(self.before.first_to_lift(&Hold::Indefinite, u32::MAX));
        let Some(object) = first.or(self.lifts.last().copied()) else { return };
        // If the run is killed, the next one tells from this object that the release had begun, so it must not expire.
        let lock = self.before.objects[object].stat.lock();
        if let Some(lock) = lock.map(|lock| for_a_rerun(lock, self.time)).filter(|longer| Some(*longer) != lock) {
            let protection = Protection { retention: Some((lock.mode, lock.retain_until)), hold: false };
            self.push(Step::Protect { object, protection });
        }
        self.push(Step::LiftHold { object });
        if self.before.objects[object].stat.legal_hold && !self.lifts.contains(&object) {
            self.push(Step::Protect { object, protection: Protection { retention: None, hold: true } });
        }
    }

    /// Comes before the holds are lifted, so that nothing can expire without it. No census counts a segment, or files
    /// without a manifest.
    pub(super) fn record_release(&mut self) {
        let is_held = |promise: &Promise| promise.lock(Role::Manifest).legal_hold;
        let bundle = &self.plan.predicted.bundle;
        let is_counted = bundle.manifest.segment.is_none() && !bundle.is_stand_in();
        let is_ending = is_held(&self.before.bundle.promise) || !self.lifts.is_empty();
        let last = bundle.notes().rfind(|note| note.ends().is_some()).cloned();
        if let Some(mut note) = last.filter(|_| is_counted && is_ending && !is_held(&self.promise)) {
            // Of two releases that race, neither knew that it ended the last hold, so neither's note names the other.
            note.name_releases_among(bundle.notes());
            note.indefinite_ended |= note.action != Action::EndIndefinite && self.promise.indefinite_ended;
            self.push(Step::RecordRelease { note: Box::new(note), lock: outlasting(self.note_lock(), self.time) });
        }
    }

    pub(super) fn lift_holds(&mut self) {
        for version in std::mem::take(&mut self.stray_lifts) {
            self.push(Step::LiftStray { version });
        }
        for object in std::mem::take(&mut self.lifts) {
            self.push(Step::LiftHold { object });
        }
    }
}
