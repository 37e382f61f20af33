//! A busy host and a store in memory that counts requests and pages its listings as S3 does.
//!
//! The benchmark includes this module too.

#![allow(dead_code, reason = "each includer uses only a part")]

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use praxis_worm::archive::{ArchiveOptions, Archived, Archiver, Selection, Verification, VerifyOptions, WatchOptions};
use praxis_worm::bundle::Source;
use praxis_worm::retention::{Clock, Lock, Mode, Policy, Tiers};
use praxis_worm::store::{
    Bytes, Cursor, Description, Expiry, ExpiryRule, MemoryStore, Page, Payload, Protection, Put, Settings, Stat, Store,
    StoreReader, Version, VersionId, async_trait,
};
use praxis_worm::trail::{Entry, Session, Trail, Writer, WriterOptions};
use praxis_worm::{Result, Timestamp};
use serde_json::json;
use tempfile::TempDir;

use crate::support::{TestClock, block_on};

const PAGE: usize = 1000;

pub fn source() -> Source {
    "host".parse().unwrap()
}

/// A server that has written its session record, and makes a checkpoint at every 32nd.
pub fn start_server(folder: &Path, clock: Arc<dyn Clock>) -> Writer {
    let mut options = WriterOptions::default();
    options.checkpoint_every = 32;
    options.durable = false;
    options.clock = clock;
    let mut writer = Writer::open(&Trail::at(folder.join("audit.jsonl")), options).unwrap();
    writer.bind_session(&Session::new("0.0.0", format!("{:064x}", fastrand::u128(..))), None).unwrap();
    writer
}

pub fn write(writer: &mut Writer, records: u32) {
    for _ in 0..records {
        let args = json!({"nonce": format!("{:016x}", fastrand::u64(..))});
        writer.append(&Entry::new("probe").with_args(&args).unwrap()).unwrap();
    }
}

/// Ships so many segments of four records each, and calls `between` before each.
pub fn ship(archiver: &Archiver, folder: &Path, writer: &mut Writer, segments: u32, between: impl Fn()) {
    let trail = Trail::at(folder.join("audit.jsonl"));
    let mut watcher = block_on(archiver.watch(&trail, &source(), &WatchOptions::default())).unwrap();
    for _ in 0..segments {
        between();
        write(writer, 4);
        let round = block_on(watcher.ship());
        assert!(round.error.is_none(), "{round:?}");
    }
}

pub struct BusyHost {
    pub clock: Arc<TestClock>,
    pub store: Arc<Metered>,
    pub archiver: Archiver,
    root: TempDir,
}

impl BusyHost {
    pub fn new(audit: u64, evidence: u64) -> Self {
        let clock = TestClock::at("2030-01-01T03:00:00Z");
        let inner = MemoryStore::new(clock.clone());
        let store = Arc::new(Metered { inner, requests: AtomicU32::new(0), rest: Mutex::default() });
        let archiver = Archiver::new(store.clone(), Policy::new(Tiers::new(audit, evidence))).with_clock(clock.clone());
        block_on(archiver.init()).unwrap();
        Self { clock, store, archiver, root: TempDir::new().unwrap() }
    }

    pub fn new_folder(&self) -> PathBuf {
        TempDir::new_in(&self.root).unwrap().keep()
    }

    /// A live trail, with a segment every 30 seconds.
    pub fn watched(&self, segments: u32) -> (PathBuf, Writer) {
        let folder = self.new_folder();
        let mut writer = start_server(&folder, self.clock.clone());
        self.ship(&folder, &mut writer, segments);
        (folder, writer)
    }

    pub fn ship(&self, folder: &Path, writer: &mut Writer, segments: u32) {
        ship(&self.archiver, folder, writer, segments, || self.clock.advance(Duration::from_secs(30)));
    }

    pub fn archive(&self, folder: &Path) -> Archived {
        self.clock.advance(Duration::from_secs(1));
        let mut options = ArchiveOptions::default();
        options.allow_broken = true;
        let archived = block_on(self.archiver.archive(&Trail::at(folder), &source(), &options)).unwrap();
        self.clock.advance(Duration::from_secs(1));
        archived
    }

    /// A trail that was watched, and then closed with a checkpoint that was not shipped.
    pub fn archived(&self, segments: u32) -> Archived {
        let (folder, writer) = self.watched(segments);
        writer.close().unwrap();
        self.archive(&folder)
    }

    /// A closed trail that was not watched.
    pub fn closed(&self) -> PathBuf {
        let folder = self.new_folder();
        start_server(&folder, self.clock.clone()).close().unwrap();
        folder
    }

    /// Stands in for bundles that `archive` lists but never reads: their four keys, one bundle an hour.
    pub fn add_hourly_keys(&self, class: &str, bundles: u32) {
        let lock = Lock::new(Mode::Compliance, Timestamp::MAX, false);
        for number in 0..bundles {
            self.clock.advance(Duration::from_hours(1));
            let id = format!("{}-{number:032x}", self.clock.now().strftime("%Y%m%dT%H%M%SZ"));
            for name in ["audit.jsonl", "audit.evidence.jsonl", "anchor.jsonl", "manifest.json"] {
                let put = Put::new(format!("{class}/host/{id}/{name}"), Payload::from_bytes("", None), lock);
                block_on(self.store.inner.put(&put)).unwrap();
            }
        }
    }

    pub fn nightly(&self) -> Verification {
        let mut options = VerifyOptions::default();
        options.spread = 30.try_into().ok();
        block_on(self.archiver.auditor().verify(&Selection::default(), &options)).unwrap()
    }

    /// The requests that `work` makes.
    pub fn cost<T>(&self, work: impl FnOnce() -> T) -> u32 {
        let before = self.store.requests.load(Ordering::Relaxed);
        work();
        self.store.requests.load(Ordering::Relaxed) - before
    }
}

#[derive(Debug)]
pub struct Metered {
    pub inner: MemoryStore,
    requests: AtomicU32,
    /// What is left of the last listing, so that a long one is not made anew for each page.
    rest: Mutex<Option<(String, Cursor, Vec<Version>)>>,
}

impl Metered {
    fn counted(&self) -> &MemoryStore {
        self.requests.fetch_add(1, Ordering::Relaxed);
        &self.inner
    }
}

fn cursor(key: &str) -> Cursor {
    let mut cursor = Cursor::default();
    cursor.key = key.into();
    cursor
}

#[async_trait]
impl StoreReader for Metered {
    fn describe(&self) -> Description {
        self.inner.describe()
    }

    async fn protection(&self) -> Result<Protection> {
        self.counted().protection().await
    }

    async fn expiry_rules(&self) -> Result<Vec<ExpiryRule>> {
        self.counted().expiry_rules().await
    }

    async fn settings(&self) -> Result<Settings> {
        self.counted().settings().await
    }

    async fn list(&self, prefix: &str, folders: bool, after: Option<Cursor>) -> Result<Page> {
        let (store, after) = (self.counted(), after.unwrap_or_default());
        let rest = self.rest.lock().unwrap().take_if(|(of, at, _)| !folders && of == prefix && *at == after);
        let mut page = Page::default();
        if let Some((.., versions)) = rest {
            page.versions = versions;
        } else {
            page = store.list(prefix, folders, None).await?;
            page.versions.retain(|version| version.key > after.key);
            page.folders.retain(|folder| *folder > after.key);
        }
        if page.folders.len() > PAGE {
            page.folders.truncate(PAGE);
            page.next = page.folders.last().map(|folder| cursor(folder));
        } else if page.versions.len() > PAGE {
            let next = cursor(&page.versions[PAGE - 1].key);
            let rest = page.versions.split_off(page.versions.partition_point(|version| version.key <= next.key));
            *self.rest.lock().unwrap() = Some((prefix.into(), next.clone(), rest));
            page.next = Some(next);
        }
        Ok(page)
    }

    async fn stat(&self, key: &str, version: &VersionId, ask_hold: bool) -> Result<Option<Stat>> {
        self.counted().stat(key, version, ask_hold).await
    }

    async fn read(&self, key: &str, version: &VersionId, range: Range<u64>) -> Result<Bytes> {
        self.counted().read(key, version, range).await
    }
}

#[async_trait]
impl Store for Metered {
    async fn create(&self) -> Result<bool> {
        self.counted().create().await
    }

    async fn ensure_expiry(&self, wanted: &[Expiry]) -> Result<bool> {
        self.counted().ensure_expiry(wanted).await
    }

    async fn put(&self, put: &Put) -> Result<VersionId> {
        self.counted().put(put).await
    }

    async fn set_retention(&self, key: &str, version: &VersionId, mode: Mode, until: Timestamp) -> Result<()> {
        self.counted().set_retention(key, version, mode, until).await
    }

    async fn set_hold(&self, key: &str, version: &VersionId, on: bool) -> Result<()> {
        self.counted().set_hold(key, version, on).await
    }

    async fn abandon_uploads(&self, prefix: &str) -> Result<()> {
        self.counted().abandon_uploads(prefix).await
    }

    async fn attempt_delete(&self, key: &str, version: &VersionId) -> Result<bool> {
        self.counted().attempt_delete(key, version).await
    }
}
