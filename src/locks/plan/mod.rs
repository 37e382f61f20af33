//! The planner: a pure function from a bundle's state, the policy, a request and the time to steps and refusals.
//!
//! It first decides the notes to add and the lock that each object should have, and then derives the steps from the
//! difference to what the store has.

mod copy;
mod dates;
mod holds;
mod matter;

use std::collections::BTreeSet;

use jiff::Timestamp;

pub use self::copy::{CopyPlan, CopyStep, Decision, Knowledge, Pair, Transfer, plan_copy, uploadable};
pub use self::dates::sealed_lock;
pub use self::matter::{MatterCopy, MatterPlanner, MatterStep};
use super::Request;
use super::step::{Change, Plan, Protection, Refusal, Step, encode};
use crate::Role;
use crate::assess::{self, Fault, Observation};
use crate::bundle::{Action, FORMAT, Name, Note, Promise, Repair};
use crate::repository::{BundleState, Listed, ObjectRef};
use crate::retention::{Lock, Moment, Policy, days_after, lock_end, whole_second};
use crate::store::{Stat, Version};

/// How long a note outlasts its bundle if it must expire last.
pub const OUTLASTING_DAYS: u64 = 7;

fn outlasting(lock: Lock, time: Moment) -> Lock {
    Lock { retain_until: lock_end(&time, lock.retain_until.max(whole_second(time.now)), OUTLASTING_DAYS), ..lock }
}

/// Where a bundle's own date has passed, this keeps a note for the run that finishes a killed one. It still ends well
/// before a note that is `outlasting`.
fn for_a_rerun(lock: Lock, time: Moment) -> Lock {
    let is_ending = lock.retain_until < days_after(&time, time.now, 1);
    if is_ending { Lock { retain_until: lock_end(&time, whole_second(time.now), 2), ..lock } } else { lock }
}

/// A plan that puts back protection which was promised also records that.
pub fn plan(state: &BundleState, policy: &Policy, request: Request<'_>, time: Moment) -> Plan {
    let (unrecorded, observations) = (plan_without_record(state, policy, request, time), assess::observe(state, time));
    let mut repaired = Vec::new();
    for step in &unrecorded.steps {
        if let Step::Protect { object, protection } = *step
            && observations.iter().any(|seen| is_repaired_by(seen, object, protection))
        {
            let (role, stat) = (state.objects[object].object.role, &state.objects[object].stat);
            let (mode, retain_until) = stat.retention.unzip();
            repaired.push(Repair { role, mode, retain_until, legal_hold: stat.legal_hold });
        }
    }
    if repaired.is_empty() || matches!(request, Request::Join) {
        return unrecorded;
    }
    let mut plan = Planner::new(state, policy, time).run(request, repaired);
    plan.changes.insert(0, Change::Repaired);
    plan
}

/// A note's own protection is put back without a record. Our own runs leave it short: a release first lifts the hold on
/// a note, and a note that is written during a renewal has the old date.
fn is_repaired_by(seen: &Observation, protected: usize, protection: Protection) -> bool {
    match *seen {
        Observation::LockShort { role: Role::Note, .. } | Observation::HoldLifted { role: Role::Note, .. } => false,
        Observation::LockShort { object, .. } => object == protected && protection.retention.is_some(),
        Observation::HoldLifted { object, .. } => object == protected && protection.hold,
        _ => false,
    }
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
    stray_lifts: Vec<ObjectRef>,
    /// The roles of the objects that someone else holds.
    others: BTreeSet<Role>,
    plan: Plan,
}

impl<'a> Planner<'a> {
    fn new(state: &'a BundleState, policy: &'a Policy, time: Moment) -> Self {
        let plan = Plan { steps: Vec::new(), changes: Vec::new(), refusals: Vec::new(), predicted: state.clone() };
        Self {
            before: state,
            policy,
            time,
            promise: state.bundle.promise.clone(),
            notes: Vec::new(),
            beyond_promise: vec![None; state.objects.len()],
            lifts: Vec::new(),
            stray_lifts: Vec::new(),
            others: assess::held_by_others(state, time),
            plan,
        }
    }

    fn run(mut self, request: Request<'_>, repaired: Vec<Repair>) -> Plan {
        self.refuse_what_is_lost();
        self.cut_unfounded_promises(request);
        self.decide(request);

        self.test_the_right_to_lift();
        self.announce_hold();
        self.record_expiry_of_manifest();
        self.record_repair(repaired);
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
            Request::Release(_) | Request::Settle { .. } if self.before.bundle.is_incomplete => {}
            Request::Release(release) => self.release(release),
            Request::Settle { others } => self.settle(others),
            Request::Raise { locks } => self.raise(locks),
        }
    }

    fn has_expired(&self, role: Role) -> bool {
        self.before.has_expired(role, self.time.now)
    }

    fn refuse_what_is_lost(&mut self) {
        for fault in assess::faults(self.before, self.time.now) {
            if let Fault::Missing { role, .. } = fault {
                self.plan.refusals.push(Refusal::Missing { role });
            }
        }
        if self.before.bundle.is_incomplete {
            self.plan.refusals.push(Refusal::Incomplete);
        }
    }

    /// The store removes a bundle's objects one by one, so a hold or a renewal can find any of them gone already.
    fn expired(&self) -> Vec<Role> {
        let (state, promise) = (self.before, &self.before.bundle.promise);
        // No manifest names the signature, and without a manifest nothing names the files.
        let may_have_had = |role: &Role| match role {
            Role::Signature => state.folder.place.segment.is_none() && !promise.present.contains(role),
            Role::Manifest => !state.objects.is_empty(),
            _ => state.absent.contains(role) || state.bundle.is_stand_in(),
        };
        let is_promised = |role: Role| {
            promise.lock(if state.bundle.is_stand_in() { Role::Manifest } else { role }).binds_at(self.time.now)
        };
        let has_gone = |role: &Role| state.object(*role).is_none() && !is_promised(*role);
        Role::ALL.into_iter().filter(|role| *role != Role::Note).filter(may_have_had).filter(has_gone).collect()
    }

    /// A note with no number yet. It gets its author when it is written.
    fn note(&self, action: Action, reason: Option<&str>) -> Note {
        Note {
            format: FORMAT,
            manifest_sha256: self.before.bundle.digest,
            number: 0,
            at: whole_second(self.time.now),
            action,
            reason: reason.map(Into::into),
            by: None,
            expired: self.expired(),
            matter: None,
            source_tiers: None,
            already_held: Vec::new(),
            placing: None,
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

    /// Takes `note` into the promise. It is written once the objects have the protection that it promises.
    fn add_note(&mut self, mut note: Note, change: Change) {
        if note.places().or(note.ends()).is_some() {
            note.already_held = self.others.iter().copied().collect();
        }
        self.promise.apply(&note);
        self.notes.push(note);
        self.plan.changes.push(change);
    }

    /// Once the files are locked again, they would look like an unfinished upload to the run after a kill.
    fn record_expiry_of_manifest(&mut self) {
        let bundle = &self.plan.predicted.bundle;
        let finds_it_expired =
            self.notes.iter().any(|note| note.ends().is_none() && note.expired.contains(&Role::Manifest));
        if finds_it_expired && bundle.is_stand_in() && !bundle.has_outlived_manifest() {
            self.write_note(self.empty_extension());
        }
    }

    /// The record comes before the repair, so that no kill leaves a repair without one.
    fn record_repair(&mut self, repaired: Vec<Repair>) {
        let is_being_resumed = self.before.bundle.notes.last().is_some_and(|(_, last)| {
            days_after(&self.time, last.at, 1) > self.time.now && repaired.iter().all(|one| last.repaired.contains(one))
        });
        if !repaired.is_empty() && !is_being_resumed {
            self.write_note(Note { repaired, ..self.empty_extension() });
        }
    }

    fn protect_objects(&mut self, keeps_promise: bool) {
        let manifest_lock = |state: &BundleState| state.object(Role::Manifest).map(|manifest| manifest.stat.retention);
        // The manifest comes before the notes, which follow its date.
        let mut order: Vec<_> = (0..self.plan.predicted.objects.len()).collect();
        order.sort_by_key(|object| self.plan.predicted.objects[*object].object.role == Role::Note);
        for object in order {
            let moves_notes =
                !self.notes.is_empty() || manifest_lock(&self.plan.predicted) != manifest_lock(self.before);
            let state = &self.plan.predicted.objects[object];
            let role = state.object.role;
            let goes_last = self.plan.predicted.note_at(object).is_some_and(Note::must_expire_last);
            let wanted = [
                keeps_promise.then(|| self.promise.lock(role)),
                // The record of a repair is new, and goes along with its manifest.
                self.beyond_promise
                    .get(object)
                    .copied()
                    .unwrap_or_else(|| Some(Lock { legal_hold: false, ..self.note_lock() })),
                (goes_last && moves_notes)
                    .then(|| Lock { legal_hold: false, ..outlasting(self.note_lock(), self.time) }),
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

    fn write_note(&mut self, mut note: Note) {
        note.number = note.number.max(self.plan.predicted.next_note_number());
        let mut lock = self.note_lock();
        lock = if note.must_expire_last() { outlasting(lock, self.time) } else { for_a_rerun(lock, self.time) };
        if note.ends().is_some() && self.others.contains(&Role::Note) {
            // Someone else keeps the note that placed the hold, which would count again once this one had expired.
            lock.legal_hold = true;
        } else if note.ends().is_some() && !lock.legal_hold && !self.lifts.is_empty() {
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
            Step::RecordRelease { .. } | Step::LiftStray { .. } => {}
            Step::LiftHold { object } => state.objects[*object].stat.legal_hold = false,
            Step::WriteNote { note, lock } => {
                let name = encode(note).map_or_else(|_| Name::of(Role::Note, false), |(name, _)| name);
                let version = Version { key: name.to_string(), ..Version::default() };
                let retention = Some((lock.mode, lock.retain_until));
                let stat = Stat { retention, legal_hold: lock.legal_hold, ..Stat::default() };
                state.add(Listed { class: state.bundle.listed.class, name, version }, Some((**note).clone()), stat);
            }
        }
        self.plan.steps.push(step);
    }
}
