//! The planner: a pure function from a bundle's state, the policy, a request and the time to steps and refusals.
//!
//! It first decides the notes to add and the lock that each object should have, and then derives the steps from the
//! difference to what the store has.

mod copy;
mod dates;
mod holds;
mod matters;
mod observe;
#[cfg(test)]
mod tests;

use jiff::Timestamp;

pub use self::copy::{lock_of_copy, locks_of_copy, uploadable};
pub use self::dates::sealed_lock;
pub use self::observe::Observation;
use super::Request;
use super::step::{Change, Plan, Protection, Refusal, Step, add_note};
use crate::Role;
use crate::bundle::{Action, FORMAT, Name, Note, Promise, Repair, Restoration};
use crate::repository::{BundleState, Listed};
use crate::retention::{Lock, Moment, Policy, days_after, lock_end, whole_second};
use crate::store::{Stat, Version};

/// How long a note outlasts its bundle where it must: when it ends a hold, or the bundle's own date has passed.
pub const OUTLASTING_DAYS: u64 = 7;

pub fn plan(state: &BundleState, policy: &Policy, request: Request<'_>, time: Moment) -> Plan {
    let unrecorded = plan_without_record(state, policy, request, time);
    let mut repaired = Vec::new();
    for step in &unrecorded.steps {
        if let Step::Protect { object, protection } = *step
            && unrecorded.observations.iter().any(|seen| seen.is_cured_by(object, protection))
        {
            let (role, stat) = (state.objects[object].object.role, &state.objects[object].stat);
            let (mode, retain_until) = stat.retention.unzip();
            repaired.push(Repair { role, mode, retain_until, legal_hold: stat.legal_hold });
        }
    }
    if let Request::Copy { restored, .. } = request {
        // What has just been put back has the other store's lock, which is no sign of tampering.
        repaired.retain(|one| one.role == Role::Note || restored.iter().all(|other| other.role != one.role));
    }
    if repaired.is_empty() || matches!(request, Request::Join) {
        return unrecorded;
    }
    let mut plan = Planner::new(state, policy, time).run(request, repaired);
    plan.changes.insert(0, Change::Repaired);
    plan
}

/// For what a rival run left half done, which is no sign of tampering.
pub(super) fn plan_without_record(state: &BundleState, policy: &Policy, request: Request<'_>, time: Moment) -> Plan {
    Planner::new(state, policy, time).run(request, Vec::new())
}

/// What an object must gain to have `wanted`. Its dated lock is never shortened, and never takes its mode from one
/// lock and its date from another.
pub(super) fn plan_object(role: Role, stat: &Stat, wanted: Lock, now: Timestamp) -> (Protection, Option<Refusal>) {
    let mut protection = Protection { retention: None, hold: wanted.legal_hold && !stat.legal_hold };
    if wanted.retain_until <= now || stat.retains(&wanted) {
        return (protection, None);
    }
    if let Some(stands) = stat.lock().filter(|stands| stands.retain_until > now && !wanted.covers(*stands)) {
        return (protection, Some(Refusal::ModesConflict { role, stands, wanted }));
    }
    protection.retention = Some((wanted.mode, wanted.retain_until));
    (protection, None)
}

struct Planner<'a> {
    before: &'a BundleState,
    policy: &'a Policy,
    time: Moment,
    /// The promise once `notes` are added.
    promise: Promise,
    notes: Vec<Note>,
    /// For each object, a dated lock that it should have beyond its promise.
    beyond_promise: Vec<Option<Lock>>,
    /// The objects whose holds are to be lifted.
    lifts: Vec<usize>,
    plan: Plan,
}

impl<'a> Planner<'a> {
    fn new(state: &'a BundleState, policy: &'a Policy, time: Moment) -> Self {
        let plan = Plan {
            observations: observe::observe(state, time),
            steps: Vec::new(),
            changes: Vec::new(),
            refusals: Vec::new(),
            predicted: state.clone(),
        };
        Self {
            before: state,
            policy,
            time,
            promise: state.bundle.promise.clone(),
            notes: Vec::new(),
            beyond_promise: vec![None; state.objects.len()],
            lifts: Vec::new(),
            plan,
        }
    }

    fn run(mut self, request: Request<'_>, repaired: Vec<Repair>) -> Plan {
        if matches!(request, Request::Verify | Request::RecordOthersHolds { .. }) {
            self.decide(request);
            return self.plan;
        }
        self.refuse_what_is_lost();
        self.cut_unfounded_promises(request);
        self.decide(request);

        if let Request::Release(release) = request {
            self.test_the_right_to_lift(release);
        }
        self.record_repair(repaired, if let Request::Copy { restored, .. } = request { restored } else { &[] });
        // What runs unattended puts nothing back by itself, so that `verify` reports it and a person looks.
        let is_unattended = matches!(request, Request::RollForward { .. } | Request::KeepAlive { .. });
        self.protect_objects(!is_unattended || !self.notes.is_empty());
        for note in std::mem::take(&mut self.notes) {
            self.write_note(note);
        }
        self.record_release();
        self.lift_holds();
        self.plan.predicted.bundle.promise = self.promise;
        self.plan
    }

    fn decide(&mut self, request: Request<'_>) {
        let archived_at = self.before.bundle.archived_at(&self.time);
        match request {
            Request::Verify => {}
            Request::RecordOthersHolds { after } => self.record_holds_of_others(after),
            Request::Repair | Request::Join => self.meet_matters(),
            Request::Rerun { terms, archived_at } => self.extend(terms, archived_at, dates::ModeChange::Raise),
            Request::Renew { terms } => {
                self.extend(terms, archived_at, dates::ModeChange::Keep);
                if let Some(extension) = self.notes.last_mut() {
                    extension.source_tiers = Some(terms.effective);
                }
                self.roll_forward(terms);
                self.meet_matters();
            }
            Request::RollForward { terms } => self.roll_forward(terms),
            Request::KeepAlive { terms } => {
                self.extend(terms, archived_at, dates::ModeChange::Keep);
                self.keep_alive(terms);
            }
            Request::Hold { name, reason, matter } => self.hold(name, reason, matter),
            // The note that cannot be read may be another matter's.
            Request::Release(_) if self.before.bundle.is_incomplete => {}
            Request::Release(release) => self.release(release),
            Request::Copy { locks, .. } => self.follow_source(locks),
        }
    }

    fn is_due(&self, role: Role) -> bool {
        self.before.bundle.promise.lock(role).binds_at(self.time.now)
    }

    fn has_expired(&self, role: Role) -> bool {
        self.before.has_expired(role, self.time.now)
    }

    fn refuse_what_is_lost(&mut self) {
        let missing: Vec<_> = self.before.absent.iter().copied().filter(|role| self.is_due(*role)).collect();
        self.plan.refusals.extend(missing.into_iter().map(|role| Refusal::Missing { role }));
        if self.before.bundle.is_incomplete {
            self.plan.refusals.push(Refusal::Incomplete);
        }
    }

    /// A note with no number yet.
    fn note(&self, action: Action, reason: Option<&str>) -> Note {
        Note {
            format: FORMAT,
            manifest_sha256: self.before.bundle.digest,
            number: 0,
            at: whole_second(self.time.now),
            action,
            reason: reason.map(Into::into),
            expired: self.before.absent.iter().copied().filter(|role| self.has_expired(*role)).collect(),
            matter: None,
            source_tiers: None,
            already_held: Vec::new(),
            repaired: Vec::new(),
            restored: Vec::new(),
            kept: [].into(),
            released: [].into(),
            indefinite_ended: false,
        }
    }

    /// A note that changes no lock, for records that 0.1.0 must be able to read.
    fn empty_extension(&self) -> Note {
        self.note(Action::Extend { tiers: self.before.bundle.promise.tiers, locks: [].into() }, None)
    }

    fn promise_more_or_less(&mut self, mut note: Note, change: Change) {
        note.already_held = self.already_held(&note);
        self.promise.apply(&note);
        self.notes.push(note);
        self.plan.changes.push(change);
    }

    /// The record comes before the repair, so that no kill leaves a repair without one.
    fn record_repair(&mut self, repaired: Vec<Repair>, restored: &[Restoration]) {
        let is_being_resumed = self.before.bundle.notes.last().is_some_and(|(_, last)| {
            days_after(&self.time, last.at, 1) > self.time.now && repaired.iter().all(|one| last.repaired.contains(one))
        });
        if !restored.is_empty() || (!repaired.is_empty() && !is_being_resumed) {
            self.write_note(Note { repaired, restored: restored.to_vec(), ..self.empty_extension() });
        }
    }

    fn protect_objects(&mut self, keeps_promise: bool) {
        let manifest_lock = |state: &BundleState| state.object(Role::Manifest).map(|manifest| manifest.stat.retention);
        for object in self.protection_order() {
            let moves_notes =
                !self.notes.is_empty() || manifest_lock(&self.plan.predicted) != manifest_lock(self.before);
            let state = &self.plan.predicted.objects[object];
            let role = state.object.role;
            let ends_a_hold =
                self.before.bundle.notes.iter().any(|(listed, note)| state.object.is(listed) && note.action.lowers());
            let wanted = [
                keeps_promise.then(|| self.promise.lock(role)),
                // The record of a repair is new, and goes along with its manifest.
                self.beyond_promise
                    .get(object)
                    .copied()
                    .unwrap_or_else(|| Some(Lock { legal_hold: false, ..self.note_lock() })),
                // Objects expire in any order, and a hold whose release had gone first would seem to have been lifted.
                (ends_a_hold && moves_notes).then(|| Lock { legal_hold: false, ..self.outlasting(self.note_lock()) }),
            ];
            let Some(wanted) = wanted.into_iter().flatten().reduce(Lock::longer) else { continue };
            let (protection, refusal) = plan_object(role, &state.stat, wanted, self.time.now);
            self.plan.refusals.extend(refusal);
            if !protection.is_empty() {
                self.push(Step::Protect { object, protection });
            }
        }
    }

    /// A note lasts as long as its manifest, whose lock may have been moved on beyond its promise.
    fn note_lock(&self) -> Lock {
        let lock = self.promise.lock(Role::Note);
        let objects = &self.plan.predicted.objects;
        let Some(manifest) = objects.iter().position(|one| one.object.role == Role::Manifest) else { return lock };
        let lock = self.lasting_as_long_as(lock, objects[manifest].stat.lock());
        self.lasting_as_long_as(lock, self.beyond_promise[manifest])
    }

    fn outlasting(&self, lock: Lock) -> Lock {
        let from = lock.retain_until.max(whole_second(self.time.now));
        Lock { retain_until: lock_end(&self.time, from, OUTLASTING_DAYS), ..lock }
    }

    fn write_note(&mut self, mut note: Note) {
        let next = self.plan.predicted.bundle.notes.last().map_or(1, |(_, last)| last.number.saturating_add(1));
        note.number = note.number.max(next);
        let mut lock = self.note_lock();
        if note.action.lowers() || lock.retain_until < days_after(&self.time, note.at, 1) {
            lock = self.outlasting(lock);
        }
        if note.action.lowers() && !lock.legal_hold && !self.lifts.is_empty() {
            // Its own hold is lifted last, and so shows until then that the release is only half done.
            lock.legal_hold = true;
            self.lifts.push(self.plan.predicted.objects.len());
        }
        self.push(Step::WriteNote { note: Box::new(note), lock });
    }

    /// Adds a step, and predicts its effect.
    fn push(&mut self, step: Step) {
        let state = &mut self.plan.predicted;
        match &step {
            Step::Protect { object, protection } => {
                let stat = &mut state.objects[*object].stat;
                stat.retention = protection.retention.or(stat.retention);
                stat.legal_hold |= protection.hold;
            }
            Step::RecordRelease { .. } => {}
            Step::LiftHold { object } => state.objects[*object].stat.legal_hold = false,
            Step::WriteNote { note, lock } => {
                let name = Name::of_note(note.number, &note.manifest_sha256);
                let version = Version { key: name.to_string(), ..Version::default() };
                let retention = Some((lock.mode, lock.retain_until));
                let stat = Stat { retention, legal_hold: lock.legal_hold, ..Stat::default() };
                add_note(state, Listed { class: state.bundle.listed.class, name, version }, (**note).clone(), stat);
            }
        }
        self.plan.steps.push(step);
    }
}
