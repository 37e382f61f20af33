//! The store's contract and the main job, in one throw-away bucket, with no lock of over a day. `tests/on-aws` runs it.
//!
//! Unlike all other tests, this one takes its endpoint and credentials from the environment, as the command does.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use praxis_worm::archive::{ArchiveOptions, Archiver, HoldAction, HoldOptions, Selection, Status, VerifyOptions};
use praxis_worm::retention::{Clock, Mode, Policy, SystemClock, Tiers};
use praxis_worm::store::{
    self, Bytes, Cursor, Description, Expiry, ExpiryRule, Page, Protection, Put, Settings, Stat, Store, StoreOptions,
    StoreReader, VersionId, async_trait,
};
use praxis_worm::trail::Trail;
use praxis_worm::{Result, Timestamp};

use crate::stores::Sample;
use crate::stores::contract::{CLAUSES, list_all};
use crate::support::{block_on, read_trail};

/// A day lasts a minute, so the longest lock, a matter's 365 days, ends after about six hours.
#[derive(Debug)]
struct ShortDays;

impl Clock for ShortDays {
    fn now(&self) -> Timestamp {
        SystemClock.now()
    }

    fn day(&self) -> Duration {
        Duration::from_mins(1)
    }
}

#[test]
#[ignore = "run tests/on-aws"]
fn the_store_keeps_its_contract_and_carries_a_bundle() {
    let bucket = std::env::var("WORM_TEST_BUCKET").expect("WORM_TEST_BUCKET: run tests/on-aws");
    assert!(bucket.starts_with("praxis-worm-test-"), "this test puts an expiry rule over all of {bucket}/t/");
    let mut options = StoreOptions::default();
    options.multipart_threshold = 5 << 20;
    options.bucket_owner = std::env::var("PRAXIS_WORM_BUCKET_OWNER").ok();
    let store = block_on(store::open(format!("s3://{bucket}/t/job"), &options)).unwrap();
    block_on(store.ensure_expiry(&[Expiry::new("t/", 1)])).unwrap();

    // A failure must stop neither the other parts nor the lifting of holds, which would keep the bucket for ever.
    let mut failed = Vec::new();
    let mut run = |name, part: &dyn Fn()| {
        let has_passed = catch_unwind(AssertUnwindSafe(part)).is_ok();
        println!("{name} ... {}", if has_passed { "ok" } else { "FAILED" });
        failed.extend((!has_passed).then_some(name));
    };
    for (name, clause) in CLAUSES {
        run(*name, &|| clause(&Subfolder { store: store.clone(), folder: format!("t/{name}/") }));
    }
    run("the_main_job", &|| block_on(main_job(store.clone())));
    block_on(free_everything(&*store));
    assert_eq!(failed, [""; 0]);
}

async fn main_job(store: Arc<dyn Store>) {
    let archiver = Archiver::new(store, Policy::new(Tiers::new(60, 60))).with_clock(Arc::new(ShortDays));
    archiver.init().await.unwrap();
    let diagnosis = archiver.probe().await.unwrap();
    diagnosis.checks.iter().for_each(|check| println!("  {}: {:?}: {}", check.name, check.status, check.message));
    let is_proved = |name| diagnosis.checks.iter().any(|check| check.name == name && check.status == Status::Ok);
    assert!(diagnosis.ok && is_proved("probe-whole") && is_proved("probe-parts"));

    let (sample, source) = (Sample::just_over(5), "host".parse().unwrap());
    let archived = archiver.archive(&Trail::at(sample.log()), &source, &ArchiveOptions::default()).await.unwrap();
    let (mut period, mut applied, mut strict) =
        (Selection::default(), HoldOptions::default(), VerifyOptions::default());
    (period.since, applied.apply, strict.strict) = (Some(SystemClock.now() - Duration::from_hours(1)), true, true);
    for action in [HoldAction::Place("case".into()), HoldAction::Release("case".into())] {
        let changed = archiver.hold(&period, &action, &applied).await.unwrap();
        assert_eq!(changed.bundles[0].legal_hold, matches!(action, HoldAction::Place(_)), "{changed:#?}");
        let verified = archiver.auditor().verify(&Selection::default(), &strict).await.unwrap();
        assert!(verified.ok, "{verified:#?}");
    }
    let restored = sample.scratch().join("restored");
    archiver.auditor().restore(None, archived.id.as_str(), &restored).await.unwrap();
    assert!(read_trail(&restored) == read_trail(&sample.path), "other bytes came back");
}

async fn free_everything(store: &dyn Store) {
    let (mut latest, mut bytes) = (SystemClock.now(), 0);
    for version in list_all(store, "t/", false).await.versions.into_iter().filter(|version| !version.is_marker) {
        let stat = store.stat(&version.key, &version.id, true).await.unwrap().unwrap();
        if stat.legal_hold {
            store.set_hold(&version.key, &version.id, false).await.unwrap();
        }
        latest = stat.retention.map_or(latest, |(_, until)| latest.max(until));
        bytes += stat.size;
    }
    println!("{} MiB are stored. Nothing is held, and the last lock ends at {latest:.0}.", bytes >> 20);
    assert!(latest < SystemClock.now() + Duration::from_hours(24));
}

/// A folder of the bucket, which a clause of the contract takes for an empty store.
#[derive(Debug)]
struct Subfolder {
    store: Arc<dyn Store>,
    folder: String,
}

impl Subfolder {
    fn key(&self, key: &str) -> String {
        format!("{}{key}", self.folder)
    }
}

#[async_trait]
impl StoreReader for Subfolder {
    fn describe(&self) -> Description {
        self.store.describe()
    }

    async fn protection(&self) -> Result<Protection> {
        self.store.protection().await
    }

    async fn expiry_rules(&self) -> Result<Vec<ExpiryRule>> {
        let mut rules = self.store.expiry_rules().await?;
        rules.retain(|rule| rule.prefix.starts_with(&self.folder));
        for rule in &mut rules {
            rule.prefix.drain(..self.folder.len());
        }
        Ok(rules)
    }

    async fn settings(&self) -> Result<Settings> {
        self.store.settings().await
    }

    async fn list(&self, prefix: &str, folders: bool, after: Option<Cursor>) -> Result<Page> {
        let mut page = self.store.list(&self.key(prefix), folders, after).await?;
        for key in page.versions.iter_mut().map(|version| &mut version.key).chain(&mut page.folders) {
            key.drain(..self.folder.len());
        }
        Ok(page)
    }

    async fn stat(&self, key: &str, version: &VersionId, ask_hold: bool) -> Result<Option<Stat>> {
        self.store.stat(&self.key(key), version, ask_hold).await
    }

    async fn read(&self, key: &str, version: &VersionId, range: Range<u64>) -> Result<Bytes> {
        self.store.read(&self.key(key), version, range).await
    }
}

#[async_trait]
impl Store for Subfolder {
    async fn create(&self) -> Result<bool> {
        self.store.create().await
    }

    async fn ensure_expiry(&self, wanted: &[Expiry]) -> Result<bool> {
        let wanted: Vec<_> = wanted.iter().map(|expiry| Expiry::new(self.key(&expiry.prefix), expiry.days)).collect();
        self.store.ensure_expiry(&wanted).await
    }

    async fn put(&self, put: &Put) -> Result<VersionId> {
        let mut put = put.clone();
        put.key = self.key(&put.key);
        self.store.put(&put).await
    }

    async fn set_retention(&self, key: &str, version: &VersionId, mode: Mode, until: Timestamp) -> Result<()> {
        self.store.set_retention(&self.key(key), version, mode, until).await
    }

    async fn set_hold(&self, key: &str, version: &VersionId, on: bool) -> Result<()> {
        self.store.set_hold(&self.key(key), version, on).await
    }

    async fn abandon_uploads(&self, prefix: &str) -> Result<()> {
        self.store.abandon_uploads(&self.key(prefix)).await
    }

    async fn attempt_delete(&self, key: &str, version: &VersionId) -> Result<bool> {
        self.store.attempt_delete(&self.key(key), version).await
    }
}
