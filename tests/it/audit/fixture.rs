//! A store in memory whose time a test can move, and whose locks it can get past.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use praxis_worm::archive::{
    ArchiveOptions, Archived, Archiver, Auditor, HoldAction, HoldOptions, Selection, Severity, StoredObject,
    Verification, VerifyOptions,
};
use praxis_worm::bundle::{Signers, SigningKey};
use praxis_worm::retention::{Clock, Lock, Mode, Policy, Tiers};
use praxis_worm::store::{
    Bytes, Cursor, Description, ExpiryRule, MemoryStore, Page, Protection, Settings, Stat, StoreReader, Version,
    VersionId,
};
use praxis_worm::trail::Trail;
use praxis_worm::{Result, Role};
use serde_json::Value;

use crate::support::{MemoryStoreExt, TestClock, TrailSpec, Workdir, block_on, source};

pub const NO_ALARM: [&str; 0] = [];

pub struct AuditFixture {
    pub dir: Workdir,
    pub clock: Arc<TestClock>,
    pub store: Arc<MemoryStore>,
    pub archiver: Archiver,
    pub sealing: ArchiveOptions,
    pub demands: VerifyOptions,
}

pub fn object(bundle: &Archived, role: Role) -> &StoredObject {
    bundle.objects.iter().find(|object| object.role == role).unwrap()
}

/// The errors and warnings, each as `SEVERITY CODE`.
pub fn alarms(verification: &Verification) -> Vec<String> {
    let findings = verification.all_findings().filter(|finding| finding.severity != Severity::Info);
    findings.map(|finding| format!("{:?} {}", finding.severity, finding.code).to_lowercase()).collect()
}

pub fn has(verification: &Verification, code: &str) -> bool {
    verification.all_findings().any(|finding| finding.code == code)
}

impl AuditFixture {
    pub fn new(audit: u64, evidence: u64) -> Self {
        let clock = TestClock::at("2030-01-01T10:00:00Z");
        let store = Arc::new(MemoryStore::new(clock.clone()));
        let archiver = Archiver::new(store.clone(), Policy::new(Tiers::new(audit, evidence))).with_clock(clock.clone());
        block_on(archiver.init()).unwrap();
        let sealing = ArchiveOptions::default();
        let demands = VerifyOptions::default();
        Self { dir: Workdir::new(), clock, store, archiver, sealing, demands }
    }

    /// Signs every bundle, and demands that signature.
    pub fn signed(mut self) -> Self {
        self.dir.key("key");
        self.sealing.signing_key = Some(SigningKey::load(self.dir.path("key")).unwrap());
        self.demands.signers = Some(Signers::load(self.dir.path("key.pub")).unwrap());
        self
    }

    pub fn change_tiers(&mut self, days: u64) {
        self.archiver =
            Archiver::new(self.store.clone(), Policy::new(Tiers::new(days, days))).with_clock(self.clock.clone());
        block_on(self.archiver.init()).unwrap();
    }

    pub fn auditor(&self) -> &Auditor {
        self.archiver.auditor()
    }

    pub fn fresh_folder(&self) -> PathBuf {
        self.dir.path(&format!("{:032x}", fastrand::u128(..)))
    }

    /// A new trail, a minute after the last.
    pub fn trail(&self) -> Trail {
        self.clock.advance(Duration::from_mins(1));
        let spec = TrailSpec { records: 5, checkpoint_every: 2, clock: self.clock.clone(), ..TrailSpec::default() };
        Trail::at(spec.write(self.fresh_folder()).join("audit.jsonl"))
    }

    pub fn archive(&self, trail: &Trail) -> Archived {
        block_on(self.archiver.archive(trail, &source(), &self.sealing)).unwrap()
    }

    pub fn bundle(&self) -> Archived {
        self.archive(&self.trail())
    }

    pub fn hold(&self, action: &HoldAction) {
        let mut options = HoldOptions::default();
        options.apply = true;
        options.reason = Some("a test".into());
        let done = block_on(self.archiver.hold(&Selection::of_source(source()), action, &options)).unwrap();
        assert!(done.bundles.iter().all(|bundle| bundle.error.is_none()), "{done:?}");
    }

    pub fn verify(&self) -> Verification {
        block_on(self.auditor().verify(&Selection::of_source(source()), &self.demands)).unwrap()
    }

    /// Verifies through a store that changes what it says of the logs, or with `None` denies having Object Lock.
    pub fn verify_seeing(&self, change: Option<fn(&mut Stat)>) -> Verification {
        let auditor = Auditor::new(Arc::new(Lens(self.store.clone(), change))).with_clock(self.clock.clone());
        block_on(auditor.verify(&Selection::default(), &self.demands)).unwrap()
    }

    pub fn versions(&self) -> Vec<Version> {
        self.store.all_versions()
    }

    pub fn read(&self, object: &StoredObject) -> Vec<u8> {
        self.store.read_version(&object.key, object.version_id.as_ref().unwrap()).into()
    }

    pub fn manifest(&self, bundle: &Archived) -> Value {
        serde_json::from_slice(&self.read(object(bundle, Role::Manifest))).unwrap()
    }

    pub fn overwrite(&self, object: &StoredObject, bytes: Vec<u8>) {
        self.store.tamper(&object.key, object.version_id.as_ref().unwrap(), Some(bytes.into()));
    }

    pub fn flip_a_byte(&self, object: &StoredObject) {
        let mut bytes = self.read(object);
        bytes[20] ^= 1;
        self.overwrite(object, bytes);
    }

    pub fn destroy(&self, object: &StoredObject) {
        self.store.tamper(&object.key, object.version_id.as_ref().unwrap(), None);
    }

    pub fn destroy_all(&self, bundle: &Archived) {
        bundle.objects.iter().for_each(|object| self.destroy(object));
    }

    /// Adds a version a second later, as someone else might.
    pub fn put(&self, key: &str, bytes: impl Into<Bytes>) {
        self.clock.advance(Duration::from_secs(1));
        let lock = Lock::new(Mode::Compliance, self.clock.now() + Duration::from_hours(24 * 400), false);
        self.store.put_version(key, bytes, lock);
    }

    pub fn pass_days(&self, days: u64) {
        self.store.pass_days(&self.clock, days);
    }
}

#[derive(Debug)]
struct Lens(Arc<MemoryStore>, Option<fn(&mut Stat)>);

#[async_trait]
impl StoreReader for Lens {
    fn describe(&self) -> Description {
        self.0.describe()
    }

    async fn protection(&self) -> Result<Protection> {
        let mut protection = self.0.protection().await?;
        protection.object_lock = self.1.is_some();
        Ok(protection)
    }

    async fn expiry_rules(&self) -> Result<Vec<ExpiryRule>> {
        self.0.expiry_rules().await
    }

    async fn settings(&self) -> Result<Settings> {
        self.0.settings().await
    }

    async fn list(&self, prefix: &str, folders: bool, after: Option<Cursor>) -> Result<Page> {
        self.0.list(prefix, folders, after).await
    }

    async fn stat(&self, key: &str, version: &VersionId, ask_hold: bool) -> Result<Option<Stat>> {
        let mut stat = self.0.stat(key, version, ask_hold).await?;
        if let Some((change, stat)) = self.1.zip(stat.as_mut()).filter(|_| key.ends_with("/audit.jsonl")) {
            change(stat);
        }
        Ok(stat)
    }

    async fn read(&self, key: &str, version: &VersionId, range: Range<u64>) -> Result<Bytes> {
        assert!(!self.stat(key, version, false).await?.is_some_and(|stat| stat.cold), "{key} is cold");
        self.0.read(key, version, range).await
    }
}
