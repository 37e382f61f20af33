//! Drives the planner alone through years of random requests, against a model of a store and of what was asked for.

use std::collections::BTreeSet;

use fastrand::Rng;
use jiff::Timestamp;

use super::plan;
use crate::assess::{Observation, observe};
use crate::bundle::{BundleId, Fingerprint, Manifest, Name, Note, Pin, Place};
use crate::locks::step::{Step, encode};
use crate::locks::{Refusal, Release, Request};
use crate::repository::{BundleState, Folder, Listed, ObjectState, StoredBundle};
use crate::retention::{Lock, Mode, Moment, Policy, SystemClock, Terms, Tiers, days_after, lock_end};
use crate::store::{Stat, Version};
use crate::{Digest, Role};

const CEILING: u64 = 3660;
const MATTERS: [&str; 2] = ["tax", "fraud"];

struct Model {
    rng: Rng,
    time: Moment,
    state: BundleState,
    /// For each role, the latest date that anyone asked to be irrevocable.
    irrevocable: [Timestamp; 6],
    /// The files that someone else held before we did.
    held_by_counsel: BTreeSet<Role>,
}

fn stat_of(lock: Lock) -> Stat {
    Stat { retention: Some((lock.mode, lock.retain_until)), legal_hold: lock.legal_hold, ..Stat::default() }
}

fn listed(name: Name, modified: Timestamp) -> Listed {
    Listed { class: 30.into(), version: Version { key: name.to_string(), modified, ..Version::default() }, name }
}

fn random_policy(rng: &mut Rng) -> Policy {
    let mut tier = || rng.choice([0, 1, 30, 30, 365, 365, 800, CEILING]).unwrap();
    let tiers = Tiers::new(tier(), tier());
    Policy::new(tiers).with_mode(if rng.bool() { Mode::Compliance } else { Mode::Governance })
}

impl Model {
    fn new(seed: u64) -> Self {
        let (mut rng, mut time) = (Rng::with_seed(seed), Moment::of(&SystemClock));
        time.now = "2030-01-01T10:00:00Z".parse().unwrap();
        let terms = random_policy(&mut rng).terms().unwrap();
        let place =
            Place { source: "host".parse().unwrap(), id: BundleId::of_digest(None, &Digest::default()), segment: None };
        let mut manifest = Manifest::new(&place, &terms, time.now, &time);
        manifest.objects.extend(Role::FILES.map(|role| Pin {
            role,
            original_name: String::new(),
            key: role.to_string(),
            version_id: String::new().into(),
            content: Fingerprint::of(b""),
            lock: terms.lock(terms.effective.of(role), time.now, &time),
            compressed: None,
        }));
        let bundle = StoredBundle::new(manifest, "{}".into(), listed(Name::of(Role::Manifest, false), time.now));
        let objects = bundle.objects().into_iter();
        let objects =
            objects.map(|object| ObjectState { stat: stat_of(bundle.promise.lock(object.role)), object }).collect();
        let state =
            BundleState { folder: Folder::empty(place), bundle, objects, absent: Vec::new(), matters: Vec::new() };
        let mut model = Self { rng, time, state, irrevocable: [Timestamp::MIN; 6], held_by_counsel: BTreeSet::new() };
        model.ask_for(&terms, time.now);
        model
    }

    fn ask_for(&mut self, terms: &Terms, start: Timestamp) {
        for role in Role::ALL.into_iter().filter(|_| terms.mode == Mode::Compliance) {
            let until = terms.lock(terms.effective.of(role), start, &self.time).retain_until;
            self.irrevocable[role as usize] = self.irrevocable[role as usize].max(until);
        }
        self.let_the_manifest_outlive_its_files();
    }

    /// An indefinite tier under COMPLIANCE asks for a year beneath its hold, or for its terms' longest tier.
    fn ask_to_roll(&mut self, terms: &Terms) {
        let all_terms = [terms, &self.state.bundle.manifest.tiers];
        let days = all_terms.iter().filter(|terms| terms.mode == Mode::Compliance).map(|terms| terms.beneath_hold_days);
        let until = lock_end(&self.time, self.time.now, days.fold(365, u64::max));
        for role in Role::ALL {
            let promised = self.state.bundle.promise.tier_lock(role);
            if promised.mode == Mode::Compliance && promised.legal_hold {
                self.irrevocable[role as usize] = self.irrevocable[role as usize].max(until);
            }
        }
        self.let_the_manifest_outlive_its_files();
    }

    fn let_the_manifest_outlive_its_files(&mut self) {
        let latest = self.irrevocable.into_iter().max().unwrap();
        self.irrevocable[Role::Manifest as usize..].fill(latest);
    }

    /// Time passes, what is free may expire, and someone may tamper. False once the manifest or a note has gone.
    fn live(&mut self) -> bool {
        self.time.now = days_after(&self.time, self.time.now, self.rng.choice([0, 0, 1, 9, 40, 200]).unwrap());
        let (now, state) = (self.time.now, &mut self.state);
        let one = self.rng.usize(..state.objects.len());
        let (role, stat) = (state.objects[one].object.role, &mut state.objects[one].stat);
        match (self.rng.u8(..12), stat.retention) {
            (0, _) => {
                stat.legal_hold = false;
                self.held_by_counsel.remove(&role);
            }
            (1, Some((Mode::Governance, _))) => {
                stat.retention = Some((Mode::Governance, days_after(&self.time, now, 3)));
            }
            (2, _) if role == Role::Audit && state.bundle.notes.is_empty() && !state.bundle.promise.is_indefinite() => {
                stat.legal_hold = true;
                self.held_by_counsel.insert(role);
            }
            _ => {}
        }
        if self.rng.u8(..4) == 0 {
            let free = state.objects.extract_if(.., |one| !one.stat.is_protected_at(now));
            state.absent.extend(free.map(|one| one.object.role));
        }
        state.absent.iter().all(|role| Role::FILES.contains(role))
    }

    fn request<'a>(&mut self, terms: &'a Terms) -> Request<'a> {
        let archived_at = self.state.bundle.manifest.archived_at;
        let name = self.rng.choice(MATTERS).unwrap();
        match self.rng.u8(..9) {
            0 => Request::Repair,
            1 | 2 => Request::Rerun { terms, archived_at },
            3 => Request::Renew { terms },
            4 => Request::RollForward { terms },
            5 => Request::KeepAlive { terms },
            6 => Request::Hold { name, reason: None, matter: None },
            _ => Request::Release(Release {
                name: Some(name),
                end_indefinite: self.rng.u8(..4) == 0,
                ..Release::default()
            }),
        }
    }

    fn take_note_of(&mut self, request: Request<'_>) {
        let archived_at = self.state.bundle.manifest.archived_at;
        match request {
            Request::Rerun { terms, .. } => self.ask_for(terms, archived_at),
            Request::KeepAlive { terms } => self.ask_for(terms, self.time.now),
            Request::RollForward { terms } => self.ask_to_roll(terms),
            Request::Renew { terms } => {
                self.ask_for(terms, archived_at);
                self.ask_to_roll(terms);
            }
            _ => {}
        }
    }

    #[track_caller]
    fn require_asked_for(&self, role: Role, mode: Mode, until: Timestamp) {
        // A note outlasts its bundle, or the present, by a week.
        let allowed =
            |date: Timestamp| if role == Role::Note { lock_end(&self.time, date.max(self.time.now), 7) } else { date };
        assert!(until <= allowed(lock_end(&self.time, self.time.now, CEILING)), "the {role} passes the ceiling");
        assert!(
            mode == Mode::Governance || until <= allowed(self.irrevocable[role as usize]),
            "nobody asked for {until} on the {role}"
        );
    }

    fn write_note(&mut self, note: &Note, lock: Lock) {
        self.require_asked_for(Role::Note, lock.mode, lock.retain_until);
        assert!(lock.retain_until > self.time.now, "a store refuses a date in the past");
        self.state.add(listed(encode(note).unwrap().0, self.time.now), Some(note.clone()), stat_of(lock));
    }

    fn take(&mut self, step: &Step) {
        match step {
            Step::Protect { object, protection } => {
                let ObjectState { object: reference, stat } = &self.state.objects[*object];
                if let Some((mode, until)) = protection.retention {
                    self.require_asked_for(reference.role, mode, until);
                    let stands = stat.retention.filter(|(_, until)| *until > self.time.now);
                    assert!(stands.is_none_or(|old| mode >= old.0 && until >= old.1), "{stands:?} is shortened");
                    assert!(until > self.time.now);
                }
                let stat = &mut self.state.objects[*object].stat;
                stat.retention = protection.retention.or(stat.retention);
                stat.legal_hold |= protection.hold;
            }
            Step::LiftHold { object } => {
                let one = &mut self.state.objects[*object];
                assert!(!self.held_by_counsel.contains(&one.object.role), "someone else's hold is lifted");
                one.stat.legal_hold = false;
            }
            Step::LiftStray { .. } => unreachable!("the model has no other versions"),
            Step::WriteNote { note, lock } => self.write_note(note, *lock),
            Step::RecordRelease { note, lock } => {
                assert!(note.ends().is_some() && !lock.legal_hold);
                assert!(!self.state.bundle.promise.lock(Role::Manifest).legal_hold, "a held bundle is written off");
            }
        }
    }

    fn shortfalls(&self, counts_notes: bool) -> usize {
        let is_short = |one: &&Observation| match one {
            Observation::LockShort { role, .. } | Observation::HoldLifted { role, .. } => {
                counts_notes || *role != Role::Note
            }
            _ => false,
        };
        observe(&self.state, self.time).iter().filter(is_short).count()
    }
}

#[test]
#[expect(clippy::print_stdout, reason = "a failure shows the requests that led to it")]
fn no_plan_shortens_passes_the_ceiling_or_makes_irrevocable_what_was_not_asked_for() {
    let (mut steps, mut conflicts, mut repairs, mut lifts) = (0, 0, 0, 0);
    for seed in 0..600 {
        let mut model = Model::new(seed);
        for round in 0..60 {
            if !model.live() {
                break;
            }
            let policy = random_policy(&mut model.rng);
            let terms = policy.terms().unwrap();
            let request = model.request(&terms);
            let first = plan(&model.state, &policy, request, model.time);
            // The manifest is taken for planted, and the run applies nothing.
            if first.refusals.iter().any(|refusal| matches!(refusal, Refusal::Unfounded { .. })) {
                assert!(matches!(request, Request::Rerun { .. }), "seed {seed}: an honest promise is doubted");
                continue;
            }
            println!("seed {seed}, round {round}, at {}: {request:?}", model.time.now);
            let shortfalls = model.shortfalls(false);
            let promised_before =
                std::mem::replace(&mut model.state.bundle.promise, first.predicted.bundle.promise.clone());
            model.take_note_of(request);
            model.state.bundle.promise = promised_before;
            first.steps.iter().for_each(|step| model.take(step));

            let stats = |state: &BundleState| state.objects.iter().map(|one| one.stat.lock()).collect::<Vec<_>>();
            assert_eq!(stats(&model.state), stats(&first.predicted), "the plan predicts its outcome");
            assert_eq!(plan(&model.state, &policy, request, model.time).steps, [], "planning again gives no steps");
            let has_conflict = first.refusals.iter().any(|refusal| matches!(refusal, Refusal::ModesConflict { .. }));
            match request {
                Request::RollForward { .. } | Request::KeepAlive { .. } => {
                    assert!(model.shortfalls(false) <= shortfalls)
                }
                _ => assert!(model.shortfalls(true) == 0 || has_conflict, "a promise is left unkept in silence"),
            }
            let has_record = model.state.bundle.notes.iter().any(|(_, note)| !note.repaired.is_empty());
            if model.shortfalls(false) < shortfalls && !matches!(request, Request::Release(_)) {
                assert!(has_record, "a repair left no record");
                repairs += 1;
            }
            steps += first.steps.len();
            conflicts += usize::from(has_conflict);
            lifts += first.steps.iter().filter(|step| matches!(step, Step::LiftHold { .. })).count();
        }
    }
    assert!(
        [steps, conflicts, repairs, lifts].iter().all(|count| *count > 100),
        "{steps} {conflicts} {repairs} {lifts}"
    );
}
