//! The plan for copying one bundle or segment: one list of steps, from what both stores have.
//!
//! [`holds`] decides which holds the target is to have. The steps then get there in an order that is safe to cut short:
//!
//! 1. Holds that no note of the source can bring are placed with notes of the target's own.
//! 2. The locks and holds of what is there already are raised.
//! 3. The files arrive, then the record of a repair, the manifest and the notes.
//! 4. The bundle joins the target's open matters.
//! 5. Holds are released, and the source's notes on them follow.

mod holds;
mod locks;
mod notes;

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;

pub use self::holds::Decision;
use self::holds::{Side, decide};
pub use self::locks::uploadable;
use self::locks::{class_for, locks_of_copy};
use self::notes::{choose_notes, holds_of};
use super::{Planner, outlasting, plan, plan_without_record};
use crate::Role;
use crate::assess::{self, Standing, Unfinished};
use crate::bundle::{Hold, Note, Promise, Restoration};
use crate::locks::step::{Change, Plan, Refusal, Step};
use crate::locks::{Release, Request};
use crate::repository::{BundleState, Listed, ObjectState, StoredMatter};
use crate::retention::{Lock, Moment, Policy, Tier, lock_end};
use crate::store::Stat;

/// What the two stores have of one bundle.
pub struct Pair<'a> {
    /// `None` if no more than notes are left there.
    pub from: Option<&'a BundleState>,
    pub from_knows: Knowledge,
    /// The target's sound objects, under the source's manifest if it has none.
    pub to: BundleState,
    pub to_knows: Knowledge,
    /// For each object of `to`, the object of `from` that has the same bytes.
    pub twins: Vec<Option<usize>>,
    /// The files of `to` that lie at other versions than its manifest and its notes say.
    pub unrecorded: Vec<Role>,
    /// The roles whose time is over in the target, by its own notes.
    pub expired: Vec<Role>,
    pub has_manifest: bool,
    /// Whether the target has versions that the manifest pins, and so is where the bundle was sealed.
    pub was_sealed_there: bool,
    pub is_repair: bool,
    pub release_holds: bool,
    /// False for a folder, where nothing expires.
    pub has_rules: bool,
}

/// What a store says of a bundle's holds, apart from the bundle.
#[derive(Default)]
pub struct Knowledge {
    /// Notes that have outlasted their manifest.
    pub notes: Vec<Note>,
    pub records: Vec<(Hold, Timestamp)>,
    /// Those that cover the bundle.
    pub matters: Vec<Arc<StoredMatter>>,
}

#[derive(Clone, Debug)]
pub enum CopyStep {
    Transfer(Transfer),
    Lock(Step),
}

impl CopyStep {
    pub fn transfer(&self) -> Option<&Transfer> {
        if let Self::Transfer(transfer) = self { Some(transfer) } else { None }
    }

    pub fn lock(&self) -> Option<&Step> {
        if let Self::Lock(step) = self { Some(step) } else { None }
    }
}

/// An object of the source, and how it is to lie in the target. It takes the next index there.
#[derive(Clone, Debug)]
pub struct Transfer {
    pub object: usize,
    pub listed: Listed,
    pub class: Tier,
    pub lock: Lock,
}

pub struct CopyPlan {
    /// The state that the steps' indices refer to.
    pub start: BundleState,
    pub steps: Vec<CopyStep>,
    pub changes: Vec<Change>,
    pub refusals: Vec<Refusal>,
    pub decisions: Vec<(Hold, Decision)>,
    pub predicted: BundleState,
}

pub fn plan_copy(pair: &Pair<'_>, policy: &Policy, time: Moment) -> Result<CopyPlan, Refusal> {
    let of_source = pair.from.map(|from| locks_of_copy(from, policy, time)).transpose()?.unwrap_or_default();
    let (start, predicted) = (pair.to.clone(), pair.to.clone());
    let (steps, changes, refusals, decisions) = Default::default();
    let plan = CopyPlan { start, steps, changes, refusals, decisions, predicted };
    let mut copy =
        CopyPlanner { pair, policy, time, of_source, twins: pair.twins.clone(), wanted: BTreeSet::new(), plan };
    copy.decide_holds();
    if copy.state().objects.is_empty() && copy.arrivals(&copy.promise_with(&copy.notes_to_copy())).is_empty() {
        return Ok(copy.plan);
    }
    copy.place_own_holds();
    copy.record_holds();
    copy.raise_locks();
    copy.transfer();
    copy.ask(Request::Join);
    copy.release_holds();
    copy.transfer();
    Ok(copy.plan)
}

struct CopyPlanner<'a> {
    pair: &'a Pair<'a>,
    policy: &'a Policy,
    time: Moment,
    /// For each object of the source, its dated lock.
    of_source: Vec<Lock>,
    twins: Vec<Option<usize>>,
    /// The holds that are to be on, until the releases.
    wanted: BTreeSet<Hold>,
    plan: CopyPlan,
}

impl<'a> CopyPlanner<'a> {
    fn state(&self) -> &BundleState {
        &self.plan.predicted
    }

    /// Adds the steps for an ordinary request. What an unfinished copy lacks is no sign of tampering.
    fn ask(&mut self, request: Request<'_>) {
        let plan = if self.pair.has_manifest { plan } else { plan_without_record };
        self.append(plan(self.state(), self.policy, request, self.time));
    }

    fn append(&mut self, plan: Plan) {
        self.plan.steps.extend(plan.steps.into_iter().map(CopyStep::Lock));
        self.tell(plan.changes);
        // What is missing may be about to arrive. The caller assesses the state that the plan leaves.
        self.plan.refusals.extend(plan.refusals.into_iter().filter(|one| !matches!(one, Refusal::Missing { .. })));
        self.plan.predicted = plan.predicted;
        self.twins.resize(self.plan.predicted.objects.len(), None);
    }

    fn tell(&mut self, changes: impl IntoIterator<Item = Change>) {
        for change in changes {
            self.plan.changes.extend(Some(change).filter(|change| !self.plan.changes.contains(change)));
        }
    }

    /// Writes a note that extends nothing, with a hold if `promise` has one.
    fn write_note(&mut self, promise: &Promise, fill: impl FnOnce(Note) -> Note) {
        let mut planner = Planner::new(self.state(), self.policy, self.time);
        planner.promise = promise.clone();
        planner.write_note(fill(planner.empty_extension()));
        self.append(planner.plan);
    }

    fn has_decided(&self, decision: Decision) -> impl Iterator<Item = &Hold> {
        self.plan.decisions.iter().filter(move |(_, own)| *own == decision).map(|(hold, _)| hold)
    }

    /// The source's objects that the target lacks.
    fn lacking(&self) -> impl Iterator<Item = (usize, &'a Listed)> {
        let objects = |from: &'a BundleState| (0..from.objects.len()).filter_map(|one| Some((one, from.listed(one)?)));
        let all = self.pair.from.into_iter().flat_map(objects);
        // A release that this plan follows within the same second has the very note that the source has.
        let is_written = |note: &Note| self.state().bundle.notes().any(|own| own == note);
        all.filter(move |(object, _)| {
            !self.twins.contains(&Some(*object)) && !self.note_at(*object).is_some_and(is_written)
        })
    }

    fn note_at(&self, object: usize) -> Option<&'a Note> {
        self.pair.from?.note_at(object)
    }

    fn has_damaged_version(&self, listed: &Listed) -> bool {
        self.pair.to.folder.versions().any(|other| other.name == listed.name)
    }

    /// A note that the target has in an altered form was written or copied there, so it counts as the target's own.
    fn notes_to_restore(&self) -> Vec<&'a Note> {
        let damaged = self.lacking().filter(|(_, listed)| self.has_damaged_version(listed));
        damaged.filter_map(|(object, _)| self.note_at(object)).collect()
    }

    fn promise_with(&self, notes: &[&Note]) -> Promise {
        self.state().bundle.promise_with(notes)
    }

    fn decide_holds(&mut self) {
        let (pair, restored) = (self.pair, self.notes_to_restore());
        let side = |knows: &'a Knowledge, notes: Vec<&'a Note>, on| {
            let mut notes: Vec<_> = notes.into_iter().chain(&knows.notes).collect();
            notes.sort_by_key(|note| note.order());
            Side { on, notes, records: &knows.records, matters: &knows.matters }
        };
        let in_source = pair.from.map(|from| &from.bundle);
        let on = in_source.map(|bundle| bundle.promise.holds_on()).unwrap_or_default();
        let from = side(&pair.from_knows, in_source.iter().flat_map(|bundle| bundle.notes()).collect(), on);
        if !restored.is_empty() {
            self.plan.predicted.bundle.promise = self.promise_with(&restored);
        }
        // Where nothing is held, a manifest that is still to come or a note that is expiring says nothing about the target.
        let is_held = pair.has_manifest || pair.to.objects.iter().any(|one| one.stat.legal_hold);
        let on = if is_held { holds_of(&self.state().bundle.promise) } else { BTreeSet::new() };
        let to = side(&pair.to_knows, pair.to.bundle.notes().chain(restored).collect(), on);
        self.plan.decisions = decide(&from, &to, pair.is_repair, pair.release_holds);
        let brought = self.has_decided(Decision::Bring).chain(self.has_decided(Decision::BringBack));
        self.wanted = brought.cloned().chain(to.on).collect();
    }

    fn notes_to_copy(&self) -> Vec<&'a Note> {
        // A release is not copied while its hold stays on in the target. The next run would take it to be older than
        // that hold, and never follow it.
        let in_source = self.pair.from.map(|from| from.bundle.promise.holds_on()).unwrap_or_default();
        let is_unfollowed =
            |note: &Note| note.ends().is_some_and(|hold| self.wanted.contains(&hold) && !in_source.contains(&hold));
        let offered =
            self.lacking().filter_map(|(object, _)| self.note_at(object)).filter(|note| !is_unfollowed(note)).collect();
        choose_notes(self.state(), &self.pair.from_knows.matters, self.notes_to_restore(), offered, &self.wanted)
    }

    fn place_own_holds(&mut self) {
        let promised = self.promise_with(&self.notes_to_copy()).holds;
        for hold in self.wanted.clone() {
            let is_held_in_source = self.pair.from.is_some_and(|from| from.bundle.promise.holds_on().contains(&hold));
            let is_owed = is_held_in_source || self.has_decided(Decision::BringBack).any(|own| *own == hold);
            if let Some(name) = hold.name().filter(|name| is_owed && !promised.contains(*name)) {
                let reason = Some("held in the store that this is a copy of");
                self.ask(Request::Hold { name, reason, matter: None });
            }
        }
    }

    /// Someone else's hold in the source is copied like any lock. A repair leaves it out along with our released ones.
    fn held_by_others_in_source(&self) -> BTreeSet<Role> {
        let from = self.pair.from.filter(|_| self.has_decided(Decision::LeaveOut).next().is_none());
        from.map(|from| assess::held_by_others(from, self.time)).unwrap_or_default()
    }

    /// Before the source's notes bring a hold: announces it, and says whose holds it will cover.
    fn record_holds(&mut self) {
        let notes = self.notes_to_copy();
        let (before, promise) = (self.state().bundle.promise.clone(), self.promise_with(&notes));
        let mut others = assess::held_by_others(self.state(), self.time);
        others.extend(self.held_by_others_in_source());
        let already_held: Vec<_> = others.iter().copied().collect();
        let placing = notes.iter().find(|note| note.places().is_some_and(|hold| self.wanted.contains(&hold)));
        // Beside indefinite evidence, all that is there is held already, and only a log that comes back gains the hold.
        let is_new =
            |role: Role| Role::FILES.contains(&role) && promise.lock(role).legal_hold && !before.lock(role).legal_hold;
        let gains_holds = self.state().gains_holds_under(&promise)
            || (self.pair.has_manifest && self.arrivals(&promise).iter().any(|(_, listed)| is_new(listed.name.role)));
        if let Some(placing) = placing.filter(|_| gains_holds && before.announced.is_empty()) {
            let next = self.state().next_note_number();
            let fits = |note: &Note| {
                note.announces() == placing.places() && note.number == placing.number && note.number >= next
            };
            let of_source = self.lacking().find(|(object, _)| self.note_at(*object).is_some_and(fits));
            match of_source {
                Some((object, listed)) if others.is_empty() => self.add_transfer(object, listed, &promise),
                _ => self.write_note(&promise, |note| Note {
                    number: placing.number,
                    placing: placing.places().map(Hold::into_name),
                    already_held: already_held.clone(),
                    ..note
                }),
            }
        }
        let promise = self.promise_with(&self.notes_to_copy());
        // A note that ends a hold arrives held while someone else holds the notes. Unrecorded, that would read as a
        // release of ours that was cut short.
        let brings_a_release = others.contains(&Role::Note) && notes.iter().any(|note| note.ends().is_some());
        let gains_a_hold = |role: Role| promise.lock(role).legal_hold || brings_a_release;
        if others.iter().any(|role| gains_a_hold(*role) && !promise.held_by_others.contains(role)) {
            // Numbered to follow the notes that come, which know nothing of holds in this store.
            let number = notes.iter().map(|note| note.number).max().unwrap_or(0).saturating_add(1);
            self.write_note(&promise, |note| Note { number, already_held, ..note });
        }
    }

    /// The lock of an object in the target: the longer of its twin's and what it is promised there.
    fn lock_for(&self, role: Role, twin: Option<usize>, promise: &Promise) -> Lock {
        let from = self.pair.from;
        let manifest = from.and_then(|from| from.objects.iter().position(|one| one.object.role == Role::Manifest));
        // The target's own notes are untrusted too, and a promise of a century is refused where it is read.
        let ceiling = lock_end(&self.time, self.time.now, self.policy.ceiling());
        let mut lock = Lock { retain_until: promise.lock(role).retain_until.min(ceiling), ..promise.lock(role) };
        // Any other note follows its manifest. With its twin's lock, one that placed a hold could outlast the release.
        let note = twin.and_then(|object| self.note_at(object));
        let goes_last = note.is_some_and(Note::must_expire_last);
        for object in
            twin.filter(|_| role != Role::Note || goes_last).into_iter().chain(manifest.filter(|_| role == Role::Note))
        {
            lock = self.of_source[object].longer(lock);
        }
        if goes_last {
            let manifest = self.lock_for(Role::Manifest, manifest, promise);
            lock =
                if manifest.retain_until > self.time.now { lock.longer(outlasting(manifest, self.time)) } else { lock };
        }
        let is_held_in_source = from.zip(twin).is_some_and(|(from, twin)| from.objects[twin].stat.legal_hold);
        let is_others = is_held_in_source && self.held_by_others_in_source().contains(&role);
        // While someone else holds the notes, those that arrive are held too. Otherwise a hold's note could outlast its
        // release's, or the two would look like a release that was cut short.
        let stays = role == Role::Note && assess::held_by_others(self.state(), self.time).contains(&Role::Note);
        Lock { legal_hold: promise.lock(role).legal_hold || is_others || stays, ..lock }
    }

    fn raise_locks(&mut self) {
        let promise = self.promise_with(&self.notes_to_copy());
        let objects = self.state().objects.iter().zip(&self.twins);
        let gains_a_file = self.arrivals(&promise).iter().any(|(_, listed)| listed.name.role != Role::Note);
        let lock_of = |(one, twin): (&ObjectState, &Option<usize>)| {
            let (role, lock) = (one.object.role, self.lock_for(one.object.role, *twin, &promise));
            // A store takes no date in the past, so an object that was copied after its date has a lock of one more day.
            // Raising its twin to that would keep each store's copy a day beyond the other's, night after night. Only a
            // manifest is raised, so that it outlasts a file that arrives now.
            let is_for_upload = lock.retain_until <= lock_end(&self.time, self.time.now, 1);
            match role {
                Role::Manifest if gains_a_file => uploadable(lock, self.time),
                _ if is_for_upload => {
                    Lock { retain_until: promise.lock(role).retain_until.min(lock.retain_until), ..lock }
                }
                _ => lock,
            }
        };
        let locks: Vec<_> = objects.map(lock_of).collect();
        self.ask(Request::Raise { locks: &locks });
    }

    /// The source's objects that are to be copied now, the notes first.
    fn arrivals(&self, promise: &Promise) -> Vec<(usize, &'a Listed)> {
        let is_unmet = |state: &BundleState| {
            let matters = self.pair.to_knows.matters.iter();
            matters.map(|one| assess::standing_of(state, one, self.time)).any(|standing| standing == Standing::Unmet)
        };
        let is_left_out = self.has_decided(Decision::LeaveOut).next().is_some();
        let joins_a_matter = is_unmet(self.state()) || (self.pair.from.is_some_and(is_unmet) && !is_left_out);
        let stays_held = self.wanted.iter().any(|hold| self.has_decided(Decision::Release).all(|own| own != hold));
        let is_kept = |(object, listed): &(usize, &Listed)| {
            let (lock, promised) =
                (self.lock_for(listed.name.role, Some(*object), promise), promise.lock(listed.name.role));
            // A store takes no date in the past, so a copy that only a hold keeps has a day of lock beyond its promise.
            let until = if is_left_out { promised.retain_until } else { lock.retain_until };
            let is_held = lock.legal_hold && (stays_held || !promised.legal_hold || !self.state().objects.is_empty());
            joins_a_matter || is_held || until > self.time.now
        };
        let (notes, mut rest): (Vec<_>, Vec<_>) =
            self.lacking().partition(|(_, listed)| listed.name.role == Role::Note);
        // A file is of no use without its manifest, and a note is of none by itself.
        let has_file = rest.iter().any(|one| Role::FILES.contains(&one.1.name.role) && is_kept(one));
        rest.retain(|one| is_kept(one) || (has_file && !Role::FILES.contains(&one.1.name.role)));
        if rest.is_empty() && self.state().objects.iter().all(|one| one.object.role == Role::Note) {
            return Vec::new();
        }
        let object_of = |note: &Note| notes.iter().copied().find(|(object, _)| self.note_at(*object) == Some(note));
        let notes = self.notes_to_copy().into_iter().filter_map(object_of);
        notes.filter(|one| has_file || is_kept(one)).chain(rest).collect()
    }

    fn transfer(&mut self) {
        let promise = self.promise_with(&self.notes_to_copy());
        // In an empty folder the notes go first, so that no file is ever held without one that says why.
        let is_empty = self.state().objects.is_empty();
        let stage = |listed: &Listed| match listed.name.role {
            Role::Note if is_empty => 0,
            Role::Manifest => 2,
            Role::Note => 3,
            _ => 1,
        };
        let mut arrivals = self.arrivals(&promise);
        arrivals.sort_by_key(|(_, listed)| stage(listed));
        let restored = self.restorations(arrivals.iter().map(|(_, listed)| *listed));
        let after = arrivals.split_off(arrivals.partition_point(|(_, listed)| stage(listed) < 2));
        self.add_transfers(&arrivals, &promise);
        // A reader takes a file at another version than the pinned one only if a later note tells of it.
        if !restored.is_empty() {
            self.write_note(&promise, |note| Note { restored, ..note });
        }
        self.add_transfers(&after, &promise);
        let pinned = self.state().bundle.manifest.objects.iter().map(|pin| pin.role);
        self.plan.predicted.absent = pinned.filter(|role| self.state().object(*role).is_none()).collect();
    }

    /// A repair is recorded only on direct evidence: a damaged version, or the absence of what the manifest pins in
    /// this store. Anything else that is lacking may simply never have been copied.
    fn restorations(&mut self, arriving: impl Iterator<Item = &'a Listed>) -> Vec<Restoration> {
        let (pair, state) = (self.pair, self.state());
        let is_first_transfer =
            state.bundle.notes.iter().skip(pair.to.bundle.notes.len()).all(|(_, note)| note.restored.is_empty());
        let unrecorded = pair.to.folder.versions().filter(|listed| {
            is_first_transfer
                && pair.unrecorded.contains(&listed.name.role)
                && state.objects.iter().any(|one| one.object.is(listed))
        });
        let restoration = |(listed, sound): (&Listed, Option<&Listed>)| {
            let role = listed.name.role;
            let namesakes = pair.to.folder.versions().filter(|other| other.name == listed.name);
            let others = namesakes.filter(|other| !sound.is_some_and(|sound| sound.is(other)));
            let damaged: Vec<_> = others.map(|other| other.version.id.clone()).collect();
            let is_pinned = match role {
                Role::Manifest => pair.was_sealed_there,
                _ => Role::FILES.contains(&role) && (pair.has_manifest || pair.was_sealed_there),
            };
            let is_noted_as_expired =
                role != Role::Manifest && state.bundle.notes().any(|note| note.expired.contains(&role));
            let had_expired =
                damaged.is_empty() && (pair.expired.contains(&role) || (is_noted_as_expired && !is_pinned));
            let is_evident = is_pinned || is_noted_as_expired || !damaged.is_empty();
            is_evident.then_some(Restoration { role, damaged, had_expired })
        };
        let found = unrecorded.map(|listed| (listed, Some(listed)));
        arriving.map(|listed| (listed, None)).chain(found).filter_map(restoration).collect()
    }

    fn add_transfers(&mut self, arrivals: &[(usize, &Listed)], promise: &Promise) {
        for (object, listed) in arrivals {
            self.add_transfer(*object, listed, promise);
        }
    }

    fn add_transfer(&mut self, object: usize, listed: &Listed, promise: &Promise) {
        let (pair, role) = (self.pair, listed.name.role);
        let lock = self.lock_for(role, Some(object), promise);
        let class = if pair.has_rules { class_for(listed.class, lock, self.time) } else { listed.class };
        let lock = uploadable(lock, self.time);
        let has_expired = pair.expired.contains(&role);
        self.tell([match pair.to.folder.committed_at() {
            None => Change::Copied { has_manifest: pair.from.is_some_and(|from| !from.bundle.is_stand_in()) },
            Some(_) if matches!(role, Role::Note | Role::Signature) => Change::Added { role },
            Some(_) => Change::PutBack { role, has_expired },
        }]);
        let stat =
            Stat { retention: Some((lock.mode, lock.retain_until)), legal_hold: lock.legal_hold, ..Stat::default() };
        let note = self.note_at(object).cloned();
        self.plan.predicted.add(Listed { class, ..listed.clone() }, note, stat);
        self.twins.push(Some(object));
        self.plan.steps.push(CopyStep::Transfer(Transfer { object, listed: listed.clone(), class, lock }));
    }

    fn release_holds(&mut self) {
        let mut ending: BTreeSet<_> = self.has_decided(Decision::Release).cloned().collect();
        // The manifest has brought an indefinite tier that the target had ended.
        let is_unwanted = self.state().bundle.promise.is_indefinite() && !self.wanted.contains(&Hold::Indefinite);
        ending.extend(is_unwanted.then_some(Hold::Indefinite));
        if self.pair.release_holds && assess::unfinished(self.state(), self.time) == Some(Unfinished::Release) {
            self.ask(Request::Release(Release::default()));
        }
        for hold in &ending {
            let mut of_source = self.pair.from.into_iter().flat_map(|from| from.bundle.notes());
            let reason =
                of_source.rfind(|note| note.ends().as_ref() == Some(hold)).and_then(|note| note.reason.as_deref());
            let end_indefinite = *hold == Hold::Indefinite;
            self.ask(Request::Release(Release { name: hold.name(), reason, end_indefinite, lift_all: false }));
        }
        self.wanted = holds_of(&self.state().bundle.promise);
    }
}
