//! A store in memory that starts at noon on 1 January 2030, and each command that touches its locks.

use std::sync::Arc;
use std::time::Duration;

use praxis_worm::archive::{
    Amendments, ArchiveOptions, Archived, Archiver, HoldAction, HoldOptions, Listing, RenewOptions, Selection,
    Verification, VerifyOptions, WatchOptions, Watcher,
};
use praxis_worm::retention::{Clock, Lock, Mode, Policy, Tiers};
use praxis_worm::store::{Bytes, MemoryStore, Stat, Store, Version, VersionId};
use praxis_worm::trail::{Trail, Writer};
use praxis_worm::{Result, Timestamp};
use serde_json::Value;
use tempfile::TempDir;

use super::restricted::{Restricted, Restriction};
use crate::model::fixture::Strict;
use crate::support::{FILES, MemoryStoreExt, TestClock, block_on, count_held, source};
use crate::watch::fixture::{bind, open_writer, write};

pub use crate::audit::fixture::{NO_ALARM, alarms};

/// Its copies share the store and the clock, and differ in their policy or their rights.
#[derive(Clone)]
pub struct LockFixture {
    pub clock: Arc<TestClock>,
    pub store: Arc<MemoryStore>,
    /// What the commands go through.
    through: Arc<dyn Store>,
    policy: Policy,
    folder: Arc<TempDir>,
}

/// Midnight of a date, or an instant.
pub fn time(text: &str) -> Timestamp {
    text.parse().or_else(|_| format!("{text}T00:00:00Z").parse()).unwrap()
}

/// An empty end is an open one.
pub fn period(since: &str, until: &str) -> Selection {
    let mut selection = Selection::default();
    selection.since = (!since.is_empty()).then(|| time(since));
    selection.until = (!until.is_empty()).then(|| time(until));
    selection
}

pub fn only(bundle: &Archived) -> Selection {
    Selection::of_id(bundle.id.as_str())
}

/// The messages of the findings with this code.
pub fn messages(verification: &Verification, code: &str) -> Vec<String> {
    verification.all_findings().filter(|one| one.code == code).map(|one| one.message.clone()).collect()
}

#[track_caller]
pub fn assert_says(lines: &[String], part: &str) {
    assert!(lines.iter().any(|line| line.contains(part)), "no {part:?} in {lines:#?}");
}

#[track_caller]
pub fn succeeded(outcome: Result<Amendments>) -> Amendments {
    let amendments = outcome.unwrap();
    assert!(amendments.bundles.iter().all(|one| one.error.is_none()), "{amendments:#?}");
    amendments
}

impl LockFixture {
    /// Both tiers are so many days, under COMPLIANCE.
    pub fn new(days: u64) -> Self {
        let clock = TestClock::at("2030-01-01T12:00:00Z");
        let store = Arc::new(MemoryStore::new(clock.clone()));
        let folder = Arc::new(TempDir::new().unwrap());
        Self { clock, through: store.clone(), store, policy: Policy::default(), folder }.tiers(days)
    }

    pub fn under(&self, policy: Policy) -> Self {
        block_on(Archiver::new(self.store.clone(), policy.clone()).init()).unwrap();
        Self { policy, ..self.clone() }
    }

    pub fn tiers(&self, days: u64) -> Self {
        self.under(Policy::new(Tiers::new(days, days)))
    }

    pub fn governed(&self, days: u64) -> Self {
        self.under(Policy::new(Tiers::new(days, days)).with_mode(Mode::Governance))
    }

    pub fn through(&self, store: Arc<dyn Store>) -> Self {
        Self { through: store, ..self.clone() }
    }

    pub fn restricted(&self, restriction: Restriction) -> Self {
        self.through(Restricted::new(&self.store, restriction))
    }

    pub fn archiver(&self) -> Archiver {
        Archiver::new(self.through.clone(), self.policy.clone()).with_clock(Arc::new(Strict(self.clock.clone())))
    }

    pub fn pass_days(&self, days: u64) {
        self.store.pass_days(&self.clock, days);
    }

    /// Each command takes a second, so that what happened first shows in the times.
    fn tick(&self) {
        self.clock.advance(Duration::from_secs(1));
    }

    /// A trail that is still being written, with four records so far.
    pub fn live_trail(&self) -> (Trail, Writer) {
        let folder = TempDir::new_in(self.folder.path()).unwrap().keep();
        let mut writer = bind(open_writer(&folder, self.clock.clone()), None);
        write(&mut writer, 3);
        (Trail::at(folder.join(FILES[0])), writer)
    }

    /// A closed trail whose records have these times, in this order.
    pub fn trail_at(&self, times: &[Timestamp]) -> Trail {
        let now = self.clock.now();
        self.clock.set(times[0]);
        let (trail, mut writer) = self.live_trail();
        for time in &times[1..] {
            self.clock.set(*time);
            write(&mut writer, 1);
        }
        self.clock.set(now);
        writer.close().unwrap();
        trail
    }

    pub fn trail(&self) -> Trail {
        self.trail_at(&[self.clock.now()])
    }

    pub fn archive_with(&self, trail: &Trail, options: &ArchiveOptions) -> Result<Archived> {
        self.tick();
        block_on(self.archiver().archive(trail, &source(), options))
    }

    pub fn archive(&self, trail: &Trail) -> Result<Archived> {
        self.archive_with(trail, &ArchiveOptions::default())
    }

    #[track_caller]
    pub fn bundle(&self) -> Archived {
        self.archive(&self.trail()).unwrap()
    }

    /// One bundle a day.
    pub fn daily(&self, days: usize) -> Vec<Archived> {
        let one_day = |_| {
            let bundle = self.bundle();
            self.pass_days(1);
            bundle
        };
        (0..days).map(one_day).collect()
    }

    pub fn watch(&self, trail: &Trail) -> Watcher {
        self.tick();
        block_on(self.archiver().watch(trail, &source(), &WatchOptions::default())).unwrap()
    }

    pub fn hold_with(
        &self,
        selection: &Selection,
        action: &HoldAction,
        set: impl FnOnce(&mut HoldOptions),
    ) -> Result<Amendments> {
        let mut options = HoldOptions::default();
        options.apply = true;
        set(&mut options);
        self.tick();
        block_on(self.archiver().hold(selection, action, &options))
    }

    pub fn try_hold(&self, name: &str, selection: &Selection) -> Result<Amendments> {
        self.hold_with(selection, &HoldAction::Place(name.into()), |_| ())
    }

    #[track_caller]
    pub fn hold(&self, name: &str, selection: &Selection) -> Amendments {
        succeeded(self.try_hold(name, selection))
    }

    pub fn try_release(&self, name: &str, selection: &Selection) -> Result<Amendments> {
        self.hold_with(selection, &HoldAction::Release(name.into()), |_| ())
    }

    /// By its name alone.
    #[track_caller]
    pub fn release(&self, name: &str) -> Amendments {
        succeeded(self.try_release(name, &Selection::default()))
    }

    pub fn renew_with(&self, set: impl FnOnce(&mut RenewOptions)) -> Result<Amendments> {
        let mut options = RenewOptions::default();
        options.apply = true;
        set(&mut options);
        self.tick();
        block_on(self.archiver().renew(&source(), &options))
    }

    #[track_caller]
    pub fn renew(&self) -> Amendments {
        succeeded(self.renew_with(|_| ()))
    }

    #[track_caller]
    pub fn repair(&self) -> Amendments {
        succeeded(self.renew_with(|options| options.repair = true))
    }

    pub fn list(&self, selection: &Selection) -> Listing {
        block_on(self.archiver().auditor().list(selection)).unwrap()
    }

    pub fn verify_with(&self, set: impl FnOnce(&mut VerifyOptions)) -> Verification {
        let mut options = VerifyOptions::default();
        set(&mut options);
        block_on(self.archiver().auditor().verify(&Selection::of_source(source()), &options)).unwrap()
    }

    pub fn verify(&self) -> Verification {
        self.verify_with(|_| ())
    }

    /// The distinct errors and warnings of `verify`, each as `SEVERITY CODE`.
    pub fn alarms(&self) -> Vec<String> {
        let mut alarms = alarms(&self.verify());
        alarms.sort();
        alarms.dedup();
        alarms
    }

    /// The versions whose key contains `part`. A class counts only at the start, since a digest can end like one, and
    /// the record of a bundle's release is no part of the bundle.
    #[expect(clippy::needless_pass_by_value, reason = "callers give both ids and literals")]
    pub fn objects(&self, part: impl ToString) -> Vec<(Version, Stat)> {
        let part = part.to_string();
        let with_stat = |version: Version| {
            let stat = self.store.stat_version(&version.key, &version.id).unwrap();
            (version, stat)
        };
        let is_class = part.strip_suffix("d/").is_some_and(|days| days.parse::<u64>().is_ok());
        let fits = |key: &str| {
            if is_class || key.starts_with("_releases/") { key.starts_with(&part) } else { key.contains(&part) }
        };
        self.store.all_versions().into_iter().filter(|version| fits(&version.key)).map(with_stat).collect()
    }

    /// How many of them are held, and how many are not.
    pub fn held(&self, part: impl ToString) -> (usize, usize) {
        count_held(&self.objects(part))
    }

    /// Their distinct dated locks, each as `MODE DAY`.
    pub fn locks(&self, part: impl ToString) -> Vec<String> {
        let describe = |(mode, until): (Mode, Timestamp)| format!("{mode} {}", until.strftime("%F"));
        let mut locks: Vec<_> =
            self.objects(part).iter().filter_map(|(_, stat)| stat.retention.map(describe)).collect();
        locks.sort();
        locks.dedup();
        locks
    }

    /// Every version with its lock and its hold, to show that nothing has changed.
    pub fn snapshot(&self) -> Vec<String> {
        let describe = |(version, stat): &(Version, Stat)| {
            format!("{} {} {:?} {}", version.key, version.id, stat.retention, stat.legal_hold)
        };
        self.objects("").iter().map(describe).collect()
    }

    #[track_caller]
    fn each(&self, part: impl ToString, change: impl Fn(&Version)) {
        let objects = self.objects(part);
        assert!(!objects.is_empty(), "no such object is stored");
        for (version, _) in &objects {
            change(version);
        }
    }

    /// As someone at the store's console can.
    #[track_caller]
    pub fn set_hold(&self, part: impl ToString, on: bool) {
        self.each(part, |version| block_on(self.store.set_hold(&version.key, &version.id, on)).unwrap());
    }

    #[track_caller]
    pub fn lengthen(&self, part: impl ToString, mode: Mode, until: &str) {
        self.each(part, |one| block_on(self.store.set_retention(&one.key, &one.id, mode, time(until))).unwrap());
    }

    /// As the governance bypass can. The store in memory has none, but lets a lock that has ended be replaced.
    #[track_caller]
    pub fn shorten(&self, part: impl ToString, until: &str) {
        let now = self.clock.now();
        self.clock.set(time("2200-01-01"));
        self.lengthen(part, Mode::Governance, until);
        self.clock.set(now);
    }

    /// As access to the store's disks can.
    #[track_caller]
    pub fn destroy(&self, part: impl ToString) {
        self.each(part, |version| self.store.tamper(&version.key, &version.id, None));
    }

    /// The key and the content of the only such version.
    #[track_caller]
    pub fn document(&self, part: impl ToString) -> (String, Value) {
        let [(version, _)] = &self.objects(part)[..] else { panic!("there is not exactly one such object") };
        (version.key.clone(), serde_json::from_slice(&self.store.read_version(&version.key, &version.id)).unwrap())
    }

    /// Writes a version whose time of receipt is `at`, as any writer on MinIO can.
    pub fn plant(&self, key: &str, bytes: impl Into<Bytes>, at: Timestamp) -> VersionId {
        let now = self.clock.now();
        self.clock.set(at);
        let version = self.store.put_version(key, bytes, Lock::new(Mode::Compliance, time("2031-01-01"), false));
        self.clock.set(now);
        version
    }
}
