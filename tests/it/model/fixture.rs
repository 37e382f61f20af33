//! A store in memory, its clock, and a folder for trails.

use std::sync::Arc;
use std::time::Duration;

use praxis_worm::archive::{ArchiveOptions, Archived, Archiver, Auditor, Selection, Verification, VerifyOptions};
use praxis_worm::retention::{Clock, Lock, Mode, Policy, Tiers};
use praxis_worm::store::{Bytes, Expiry, MemoryStore, Store, Version, VersionId};
use praxis_worm::trail::Trail;
use praxis_worm::{Result, Timestamp};
use tempfile::TempDir;

use crate::support::{FILES, MemoryStoreExt, TestClock, TrailSpec, block_on, source};

pub const MANIFEST: &str = "manifest.json";
/// The audit and the evidence tier.
pub type Days = (u64, u64);

/// The test's time with the real limit on skew, which also bounds how far a manifest's date is believed.
#[derive(Debug)]
pub struct Strict(pub Arc<TestClock>);

impl Clock for Strict {
    fn now(&self) -> Timestamp {
        self.0.now()
    }
}

pub struct ArchiveFixture {
    pub clock: Arc<TestClock>,
    pub store: Arc<MemoryStore>,
    pub folder: TempDir,
}

impl ArchiveFixture {
    /// At 10:00 on 1 January 2030, with rules for the classes of up to 30 days.
    pub fn new() -> Self {
        let clock = TestClock::at("2030-01-01T10:00:00Z");
        let store = Arc::new(MemoryStore::new(clock.clone()));
        let rules: Vec<_> = (1..=30).map(|days| Expiry::new(format!("{days}d/"), days)).collect();
        block_on(store.ensure_expiry(&rules)).unwrap();
        Self { clock, store, folder: tempfile::tempdir().unwrap() }
    }

    pub fn trail(&self, name: &str) -> Trail {
        let spec = TrailSpec { records: 5, clock: self.clock.clone(), ..TrailSpec::default() };
        Trail::at(spec.write(self.folder.path().join(name)).join(FILES[0]))
    }

    pub fn archiver(&self, store: Arc<dyn Store>, (audit, evidence): Days) -> Archiver {
        Archiver::new(store, Policy::new(Tiers::new(audit, evidence))).with_clock(Arc::new(Strict(self.clock.clone())))
    }

    pub fn archive(&self, trail: &Trail, days: Days) -> Result<Archived> {
        self.archive_through(self.store.clone(), trail, days)
    }

    pub fn archive_through(&self, store: Arc<dyn Store>, trail: &Trail, days: Days) -> Result<Archived> {
        block_on(self.archiver(store, days).archive(trail, &source(), &ArchiveOptions::default()))
    }

    pub fn verify(&self, options: &VerifyOptions) -> Result<Verification> {
        let auditor = Auditor::new(self.store.clone()).with_clock(self.clock.clone());
        block_on(auditor.verify(&Selection::default(), options))
    }

    /// The store runs its rules once a day.
    pub fn pass_days(&self, days: u64) {
        self.store.pass_days(&self.clock, days);
    }

    /// Without the delete markers.
    pub fn versions(&self) -> Vec<Version> {
        self.store.all_versions()
    }

    #[track_caller]
    pub fn only(&self, ending: &str) -> Version {
        let found: Vec<_> = self.versions().into_iter().filter(|version| version.key.ends_with(ending)).collect();
        assert_eq!(found.len(), 1, "{ending}: {found:?}");
        found[0].clone()
    }

    pub fn lock(&self, key: &str, version: &VersionId) -> Option<Lock> {
        let stat = self.store.stat_version(key, version)?;
        stat.retention.map(|(mode, until)| Lock::new(mode, until, stat.legal_hold))
    }

    /// The day on which the lock of the only such object ends.
    #[track_caller]
    pub fn end_of(&self, ending: &str) -> String {
        let version = self.only(ending);
        self.lock(&version.key, &version.id).unwrap().retain_until.to_string().replace("T00:00:00Z", "")
    }

    pub fn read(&self, key: &str, version: &VersionId) -> Bytes {
        self.store.read_version(key, version)
    }

    /// Writes a version with no lock to speak of, as anyone with the right to write can.
    pub fn plant(&self, key: &str, bytes: impl Into<Bytes>) -> VersionId {
        let lock = Lock::new(Mode::Governance, self.clock.now() - Duration::from_secs(1), false);
        self.store.put_version(key, bytes, lock)
    }
}
