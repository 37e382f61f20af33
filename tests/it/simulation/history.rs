//! Chooses what the operators do, day by day, and enters it in the ledger.

use std::cell::RefCell;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use fastrand::Rng;
use praxis_worm::Timestamp;
use praxis_worm::archive::{HoldAction, Selection};
use praxis_worm::bundle::{Signers, SigningKey};
use praxis_worm::retention::Clock;
use praxis_worm::trail::{self, Entry, Session, Writer, WriterOptions};
use tokio::runtime::{Builder, Runtime};

use super::commands::{Command, Outcome};
use super::ledger::{Case, Ledger, Scope, State, Trail};
use super::store::{Bucket, DAY, Time};
use crate::support::Workdir;

const SOURCES: [&str; 2] = ["web", "db"];
/// The audit and the evidence tier. They are short, so that much expires.
const TIERS: [(u64, u64); 6] = [(4, 4), (4, 4), (4, 9), (9, 4), (9, 9), (16, 16)];
/// Midnight on 1 January 2030.
const START: i64 = 1_893_456_000;

pub struct World {
    seed: u64,
    pub rng: Rng,
    pub auditors_rng: Rng,
    pub runtime: Runtime,
    pub time: Time,
    pub stores: [Arc<Bucket>; 2],
    pub ledger: Ledger,
    pub tiers: (u64, u64),
    pub key: SigningKey,
    pub signers: Signers,
    /// The store that the hosts write to.
    pub home: usize,
    /// Whether the other store has had a copy since the last change.
    pub is_in_step: bool,
    pub has_had_damage: bool,
    nights_since_copy: u32,
    active_sources: usize,
    /// Closed trails that have yet to be archived.
    late: Vec<usize>,
    pub dir: Workdir,
    diary: RefCell<Vec<String>>,
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("{}", self.diary.borrow().join("\n"));
            for store in &self.stores {
                println!("{} has:", store.name);
                for one in store.find("") {
                    let (key, lock) = (one.version.key, one.stat.retention.map(|(_, until)| until));
                    println!("  {key} of {:.0}, {lock:?}, held {}", one.version.modified, one.stat.legal_hold);
                    if key.contains("/notes/") {
                        println!("    {}", String::from_utf8_lossy(&one.bytes).split_whitespace().collect::<String>());
                    }
                }
            }
            println!("seed {0} failed; `tests/simulate --seed {0}` replays it", self.seed);
        }
    }
}

impl World {
    pub fn new(seed: u64) -> Self {
        fastrand::seed(seed);
        let (mut rng, dir) = (Rng::with_seed(seed), Workdir::new());
        dir.key("key");
        let time = Time { millis: Arc::new(AtomicI64::new((START + 3600) * 1000)), offset: 0 };
        let stores = ["first", "second"].map(|name| Bucket::new(name.into(), time.skewed(&mut rng), rng.fork()));
        Self {
            seed,
            tiers: rng.choice(TIERS).unwrap(),
            rng,
            auditors_rng: Rng::with_seed(!seed),
            runtime: Builder::new_current_thread().enable_all().build().unwrap(),
            time,
            stores,
            ledger: Ledger::default(),
            key: SigningKey::load(dir.path("key")).unwrap(),
            signers: Signers::load(dir.path("key.pub")).unwrap(),
            home: 0,
            is_in_step: true,
            has_had_damage: false,
            nights_since_copy: 0,
            active_sources: SOURCES.len(),
            late: Vec::new(),
            dir,
            diary: RefCell::default(),
        }
    }

    pub fn log(&self, line: impl AsRef<str>) {
        self.diary.borrow_mut().push(format!("{:.0} {}", self.time.now(), line.as_ref()));
    }

    /// Returns all that happened.
    pub fn live(mut self) -> String {
        self.init();
        for _ in 0..30 {
            for _ in 0..self.rng.u8(1..4) {
                // One name's hold and release in two stores are ordered by their clocks, which must not overlap.
                self.time.advance(self.rng.i64(660..5000));
                self.act();
                self.check_holds();
            }
            if self.nights_since_copy >= 1 || self.rng.bool() {
                let release_holds = self.rng.u8(..3) == 0;
                self.copy(self.home, false, release_holds);
            }
            self.check_for_alarms();
            self.save_baselines();
            let nights = if self.is_in_step { self.rng.choice([1, 1, 1, 2, 3, 8]).unwrap() } else { 1 };
            (0..nights).for_each(|_| self.pass_night());
            self.check_holds();
        }
        self.release_everything();
        self.diary.borrow().join("\n").replace(self.dir.path("").to_str().unwrap(), "")
    }

    pub fn pass_night(&mut self) {
        let now = self.time.second();
        self.time.advance(DAY - now % DAY + 1800);
        self.stores.iter().for_each(|store| store.expire());
        self.nights_since_copy += 1;
    }

    fn act(&mut self) {
        // Legal staff mostly work on the store that the hosts write to.
        let store = if self.rng.u8(..6) == 0 { 1 - self.home } else { self.home };
        match self.rng.u8(..40) {
            0..=7 => self.new_trail(false),
            8..=10 => self.new_trail(true),
            11..=13 => self.archive_late(),
            14..=19 => self.place(store),
            20..=24 => self.release(store),
            25..=26 => self.change_tiers(),
            27..=29 => {
                let (read_target, release_holds) = (self.rng.bool(), self.rng.u8(..4) == 0);
                self.copy(1 - self.home, read_target, release_holds);
            }
            30..=33 => self.race_with_a_release(),
            34..=36 => self.damage(),
            37 => self.hold_as_counsel(store),
            38 => self.move_for_good(),
            _ => self.active_sources = 1,
        }
    }

    fn init(&mut self) {
        for store in 0..2 {
            self.runtime.block_on(self.archiver(store, &Arc::default(), &self.time).init()).unwrap();
        }
    }

    fn log_of(&self, trail: usize) -> PathBuf {
        self.dir.path(&format!("{trail}/audit.jsonl"))
    }

    /// A closed trail, which was shipped as it grew if it `is_watched`.
    fn write_trail(&mut self, is_watched: bool) -> usize {
        let (index, source) = (self.ledger.trails.len(), SOURCES[self.rng.usize(..self.active_sources)]);
        let mut options = WriterOptions::default();
        (options.checkpoint_every, options.durable, options.clock) = (2, false, Arc::new(self.time.clone()));
        let mut writer = Writer::open(&trail::Trail::at(self.log_of(index)), options).unwrap();
        let (first, mut segments) = (self.time.second(), None);
        writer.bind_session(&Session::new("0.0.0", format!("{index:064x}")), None).unwrap();
        for _ in 0..2 {
            self.time.advance(30);
            writer.append(&Entry::new("probe")).unwrap();
            if is_watched {
                let shipped = self.finish(&Command::Watch { store: self.home, source, log: self.log_of(index) });
                segments = shipped.id.map(|id| format!("/_live/{source}/{id}/")).or(segments);
                self.is_in_step = false;
            }
        }
        writer.close().unwrap();
        self.ledger.trails.push(Trail {
            source,
            records: (first, self.time.second()),
            folder: None,
            segments,
            archived_at: 0,
            sealed_in: None,
            due: [0; 2],
            may_be_held: false,
            has_counsels_hold: false,
            has_missed_a_release: false,
        });
        index
    }

    fn new_trail(&mut self, is_watched: bool) {
        let trail = self.write_trail(is_watched);
        match self.rng.u8(..5) {
            // The host is lost, and only its segments are left.
            0 if is_watched => {}
            0 | 1 if !is_watched => self.late.push(trail),
            _ => self.archive(trail),
        }
    }

    fn archive_late(&mut self) {
        if let Some(trail) = self.late.pop() {
            self.archive(trail);
        }
    }

    fn archiving(&self, trail: usize, mirrors: bool) -> Command {
        Command::Archive {
            store: self.home,
            source: self.ledger.trails[trail].source,
            log: self.log_of(trail),
            mirrors,
        }
    }

    fn archive(&mut self, trail: usize) {
        let mirrors = self.is_in_step && self.rng.bool();
        let outcome = self.finish(&self.archiving(trail, mirrors));
        self.enter_bundle(trail, &outcome);
        if mirrors {
            self.ledger.mirror(trail, self.home);
        }
        self.is_in_step = mirrors;
    }

    fn enter_bundle(&mut self, trail: usize, outcome: &Outcome) {
        let trail = &mut self.ledger.trails[trail];
        trail.folder = outcome.id.as_ref().map(|id| format!("/{}/{id}/", trail.source));
        // The host's clock may be behind.
        trail.archived_at = self.time.second() - 600;
        trail.sealed_in = Some(self.home);
        trail.due[self.home] = trail.archived_at + self.tiers.0.cast_signed() * DAY;
        trail.may_be_held |= self.tiers.0 == 0 || self.tiers.1 == 0;
    }

    /// A bundle of which `store` has something.
    pub fn some_bundle(&mut self, store: usize) -> Option<usize> {
        let stored: Vec<_> = (0..self.ledger.trails.len()).filter(|one| self.has(store, *one, "/a")).collect();
        self.rng.choice(stored)
    }

    pub fn selection_of(&self, scope: &Scope) -> Selection {
        let mut selection = Selection::default();
        match *scope {
            Scope::Bundle(trail) => {
                selection.ids.extend(self.ledger.trails[trail].folder.iter().map(|folder| id_in(folder)));
            }
            Scope::Period { source, since, until } => {
                selection.source = source.map(|source| source.parse().unwrap());
                selection.since = Timestamp::from_second(since).ok();
                selection.until = until.map(|until| Timestamp::from_second(until).unwrap());
            }
        }
        selection
    }

    fn new_case(&mut self, store: usize) -> usize {
        let bundle = self.some_bundle(store).filter(|_| self.rng.bool());
        let period = || {
            let since = (self.time.second() / DAY - self.rng.i64(..).rem_euclid(15)) * DAY;
            let until = self.rng.bool().then(|| since + self.rng.i64(1..8) * DAY);
            Scope::Period { source: self.rng.choice([None, None, Some("web"), Some("db")]).unwrap(), since, until }
        };
        let scope = bundle.map_or_else(period, Scope::Bundle);
        let name = format!("case-{}", self.ledger.cases.len());
        self.ledger.cases.push(Case { name, scope, state: [State::Unknown; 2], round: [0; 2] });
        self.ledger.cases.len() - 1
    }

    /// The command that places the hold. Files whose manifest has expired may be of any period.
    fn placing(&mut self, case: usize, store: usize) -> Command {
        for trail in 0..self.ledger.trails.len() {
            let is_bare = |store| self.has(store, trail, "/a") && !self.has(store, trail, "/manifest.json");
            self.ledger.trails[trail].may_be_held |= is_bare(store);
        }
        let case = &self.ledger.cases[case];
        let (selection, action) = (self.selection_of(&case.scope), HoldAction::Place(case.name.clone()));
        Command::Hold { store, selection, action, lift_all: false }
    }

    fn releasing(&self, case: usize, store: usize) -> Command {
        let action = HoldAction::Release(self.ledger.cases[case].name.clone());
        Command::Hold { store, selection: Selection::default(), action, lift_all: false }
    }

    fn some_case(&mut self, is_fit: impl Fn(&Case) -> bool) -> Option<usize> {
        let fit: Vec<_> = (0..self.ledger.cases.len()).filter(|one| is_fit(&self.ledger.cases[*one])).collect();
        self.rng.choice(fit)
    }

    fn place(&mut self, store: usize) {
        let again = self.some_case(|case| case.state == [State::Released; 2]).filter(|_| self.rng.u8(..4) == 0);
        let case = again.unwrap_or_else(|| self.new_case(store));
        let command = self.placing(case, store);
        let was_in_step = std::mem::take(&mut self.is_in_step);
        if self.rng.u8(..8) == 0 {
            // The hold fails, and is withdrawn instead of being run again.
            self.cut_short(&command);
            if !self.run(&self.releasing(case, store)).found_nothing() {
                self.ledger.place(case, store);
                self.ledger.release(case, store);
            }
            return;
        }
        if self.finish(&command).errors.is_empty() {
            drop(self.placing(case, store));
            self.ledger.place(case, store);
        }
        if was_in_step && store == self.home && self.rng.u8(..3) == 0 {
            // The mirror learns of the hold with the next bundle, before the night's copy.
            let trail = self.write_trail(false);
            let outcome = self.finish(&self.archiving(trail, true));
            self.enter_bundle(trail, &outcome);
            self.ledger.mirror(trail, store);
            // Until then it does lack what has just been held in one store after expiring in the other.
            let is_lacking =
                |one| self.has(store, one, "/manifest.json") && !self.has(1 - store, one, "/manifest.json");
            if !(0..self.ledger.trails.len()).any(is_lacking) {
                self.check_for_alarms();
            }
            self.copy(store, false, false);
        }
    }

    pub fn hold_bundle(&mut self, store: usize, trail: usize) {
        let case = self.new_case(store);
        self.ledger.cases[case].scope = Scope::Bundle(trail);
        let command = self.placing(case, store);
        self.run(&command);
        self.ledger.place(case, store);
    }

    fn release(&mut self, store: usize) {
        if let Some(case) = self.some_case(|case| case.may_hold_in(store)) {
            self.ledger.release(case, store);
            self.finish(&self.releasing(case, store));
            self.is_in_step = false;
        }
    }

    fn race_with_a_release(&mut self) {
        let store = self.home;
        let Some(case) = self.some_case(|case| case.may_hold_in(store)) else { return self.race_with_a_hold() };
        let release = self.releasing(case, store);
        self.ledger.release(case, store);
        self.is_in_step = false;
        match (self.rng.u8(..5), self.some_case(|other| other.may_hold_in(store))) {
            (0, Some(other)) => {
                self.ledger.release(other, store);
                self.race([&release, &self.releasing(other, store)]);
            }
            (0..=2, _) => {
                let other = self.new_case(store);
                self.ledger.cases[other].scope = self.ledger.cases[case].scope.clone();
                let hold = self.placing(other, store);
                if self.race([&release, &hold])[1].errors.is_empty() {
                    self.ledger.place(other, store);
                }
            }
            _ => {
                let trail = self.write_trail(false);
                let [_, archived] = self.race([&release, &self.archiving(trail, false)]);
                self.enter_bundle(trail, &archived);
            }
        }
    }

    fn race_with_a_hold(&mut self) {
        let store = self.home;
        let case = self.new_case(store);
        let hold = self.placing(case, store);
        if self.rng.bool() {
            let trail = self.write_trail(false);
            // Its files may be met before their manifest.
            self.ledger.trails[trail].may_be_held = true;
            let [_, archived] = self.race([&hold, &self.archiving(trail, false)]);
            self.enter_bundle(trail, &archived);
        } else {
            let other = self.new_case(store);
            let second = self.placing(other, store);
            self.race([&hold, &second]);
            self.ledger.place(other, store);
        }
        self.ledger.place(case, store);
        self.is_in_step = false;
    }

    fn change_tiers(&mut self) {
        self.tiers = if self.rng.u8(..8) == 0 { (4, 0) } else { self.rng.choice(TIERS).unwrap() };
        self.log(format!("the tiers are now {:?}", self.tiers));
        self.init();
        if self.rng.u8(..4) == 0 {
            return;
        }
        let (store, days) = (self.home, self.tiers.0.cast_signed());
        for source in SOURCES {
            self.finish(&Command::Renew { store, source, repair: false });
        }
        for index in 0..self.ledger.trails.len() {
            let is_whole = self.has(store, index, "/audit.jsonl") && self.has(store, index, "/manifest.json");
            let trail = &mut self.ledger.trails[index];
            trail.may_be_held |= self.tiers.1 == 0;
            if is_whole {
                trail.due[store] = trail.due[store].max(trail.archived_at + days * DAY);
            }
        }
        self.is_in_step = false;
    }

    pub fn copy(&mut self, from: usize, read_target: bool, release_holds: bool) {
        self.time.advance(660);
        let before: Vec<_> = self.ledger.cases.iter().map(|case| case.state).collect();
        // Whatever the target has released may go as soon as the first run has followed that.
        self.ledger.copy(from, read_target, release_holds);
        let outcome = self.finish(&Command::Copy { from, read_target, release_holds });
        if release_holds {
            self.note_missed_releases(from);
        }
        self.check_copy(from, &before, &outcome);
        if from == self.home {
            (self.is_in_step, self.nights_since_copy) = (true, 0);
        } else {
            self.is_in_step = false;
        }
    }

    fn note_missed_releases(&mut self, from: usize) {
        for one in self.stores[1 - from].find(".jsonl").iter().filter(|one| one.stat.legal_hold) {
            let key = &one.version.key;
            let folder = &key[key.find('/').unwrap()..=key.rfind('/').unwrap()];
            let has_expired = self.stores[from].find(folder).iter().all(|one| !one.version.key.contains(".jsonl"));
            let is_bare = self.stores[1 - from]
                .find(&format!("{folder}manifest.json"))
                .iter()
                .all(|one| one.version.key.contains(".sig"));
            let is_it =
                |trail: &&mut Trail| trail.folder.iter().chain(&trail.segments).any(|own| folder.starts_with(own));
            for trail in self.ledger.trails.iter_mut().filter(is_it) {
                trail.has_missed_a_release |=
                    has_expired && (is_bare || trail.may_be_held || folder.contains("/_live/"));
            }
        }
    }

    /// Someone else holds a whole bundle with the store's own tools.
    fn hold_as_counsel(&mut self, store: usize) {
        let Some(trail) = self.some_bundle(store) else { return };
        let objects = self.objects_of(store, trail);
        // The store has one bit, so a hold that comes on top of ours cannot be seen.
        if objects.iter().any(|one| one.stat.legal_hold || one.locked_until() < self.time.second() + DAY) {
            return;
        }
        self.log(format!("counsel holds {:?} in store {store}", self.ledger.trails[trail].folder));
        self.ledger.trails[trail].has_counsels_hold = true;
        for one in objects {
            self.stores[store].change(&one.version.id, |one| one.stat.legal_hold = true);
            self.ledger.held_by_counsel.insert((store, one.version.id.to_string()));
        }
        self.is_in_step = false;
    }

    /// The hosts move to the other store, and a new one takes the old one's place as the mirror.
    fn move_for_good(&mut self) {
        let old = self.home;
        self.copy(old, false, true);
        if self.ledger.disputes().next().is_some() {
            return;
        }
        self.log("the hosts move");
        self.home = 1 - old;
        let is_new = self.rng.bool();
        if is_new {
            let name = format!("new-{}", self.time.second());
            self.stores[old] = Bucket::new(name, self.time.skewed(&mut self.rng), self.rng.fork());
            self.ledger.kept.retain(|(store, ..)| *store != old);
            self.ledger.held_by_counsel.retain(|(store, _)| *store != old);
            self.ledger.cases.iter_mut().for_each(|case| (case.state[old], case.round[old]) = (State::Unknown, 0));
            for trail in &mut self.ledger.trails {
                trail.due[old] = 0;
                trail.sealed_in.take_if(|store| *store == old);
            }
            self.init();
        }
        self.copy(self.home, false, false);
        if is_new {
            self.check_that_the_copy_is_complete(self.home);
        }
    }

    fn release_everything(&mut self) {
        self.check_agreement_on_an_unmet_matter(self.home);
        self.log("everything is released");
        for store in 0..2 {
            for case in 0..self.ledger.cases.len() {
                if self.ledger.cases[case].may_hold_in(store) {
                    self.time.advance(660);
                    self.ledger.release(case, store);
                    self.run(&self.releasing(case, store));
                }
            }
            self.release_what_was_missed(store);
            let action = HoldAction::EndIndefinite(None);
            self.run(&Command::Hold { store, selection: Selection::default(), action, lift_all: false });
        }
        self.check_holds();
        self.lift_as_counsel();
        for night in 0..420 {
            self.pass_night();
            if night < 30 && night % 3 == 0 {
                self.check_for_alarms();
            }
            if [0, 9, 18, 419].contains(&night) {
                self.save_baselines();
            }
        }
        self.check_that_all_has_expired();
    }

    fn release_what_was_missed(&mut self, store: usize) {
        let trails = self.ledger.trails.iter().filter(|trail| trail.has_missed_a_release);
        let folders = trails.flat_map(|trail| trail.folder.iter().chain(&trail.segments));
        let mut selection = Selection::default();
        selection.ids = folders
            .filter(|folder| self.stores[store].find(folder).iter().any(|one| one.stat.legal_hold))
            .map(|folder| id_in(folder))
            .collect();
        for case in (0..self.ledger.cases.len()).filter(|_| !selection.ids.is_empty()) {
            let action = HoldAction::Release(self.ledger.cases[case].name.clone());
            self.run(&Command::Hold { store, selection: selection.clone(), action, lift_all: false });
        }
    }

    /// Counsel's holds have travelled with the copies, so they are lifted in both stores.
    fn lift_as_counsel(&mut self) {
        self.ledger.held_by_counsel.clear();
        for (store, trail) in
            (0..2).flat_map(|store| (0..self.ledger.trails.len()).map(move |one| (store, one))).collect::<Vec<_>>()
        {
            if self.ledger.trails[trail].has_counsels_hold {
                let (selection, action) = (self.selection_of(&Scope::Bundle(trail)), HoldAction::Release("any".into()));
                self.run(&Command::Hold { store, selection, action, lift_all: true });
            }
        }
    }
}

/// The id in `/SOURCE/ID/`.
pub fn id_in(folder: &str) -> String {
    folder.trim_end_matches('/').rsplit('/').next().unwrap().into()
}
