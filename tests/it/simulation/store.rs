//! A store that behaves as S3 does, and the line to it, on which a call can fail or wait for a rival's.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use praxis_worm::retention::{Clock, Mode};
use praxis_worm::store::{
    Bytes, Checksum, Cursor, Description, Expiry, ExpiryRule, Page, Protection, Put, Settings, Stat, Store,
    StoreReader, Version, VersionId, async_trait,
};
use praxis_worm::{Error, ErrorKind, Result, Timestamp};
use tokio::sync::watch;

pub const DAY: i64 = 86_400;

/// True time in milliseconds, as seen by a clock that is off by some seconds.
#[derive(Clone, Debug)]
pub struct Time {
    pub millis: Arc<AtomicI64>,
    pub offset: i64,
}

impl Time {
    pub fn second(&self) -> i64 {
        self.now().as_second()
    }

    pub fn advance(&self, seconds: i64) {
        self.millis.fetch_add(seconds * 1000, Ordering::SeqCst);
    }

    /// Any two such clocks are within the five minutes that the product accepts.
    pub fn skewed(&self, rng: &mut Rng) -> Self {
        Self { millis: self.millis.clone(), offset: rng.choice([-149, -60, 0, 0, 60, 149]).unwrap() }
    }
}

impl Clock for Time {
    fn now(&self) -> Timestamp {
        Timestamp::from_millisecond(self.millis.load(Ordering::SeqCst) + self.offset * 1000).unwrap()
    }
}

#[derive(Clone, Debug)]
pub struct Object {
    pub version: Version,
    pub stat: Stat,
    pub bytes: Bytes,
    /// How many passes of the lifecycle still leave it alone once it is free to go.
    reprieve: u8,
}

impl Object {
    pub fn locked_until(&self) -> i64 {
        self.stat.retention.map_or(0, |(_, until)| until.as_second())
    }
}

#[derive(Debug)]
pub struct Bucket {
    pub name: String,
    pub time: Time,
    /// The oldest first.
    pub objects: Mutex<Vec<Object>>,
    rules: Mutex<BTreeMap<String, u64>>,
    rng: Mutex<Rng>,
}

impl Bucket {
    pub fn new(name: String, time: Time, rng: Rng) -> Arc<Self> {
        Arc::new(Self { name, time, objects: Mutex::default(), rules: Mutex::default(), rng: Mutex::new(rng) })
    }

    /// The versions whose key has `part` in it.
    pub fn find(&self, part: &str) -> Vec<Object> {
        self.objects.lock().unwrap().iter().filter(|one| one.version.key.contains(part)).cloned().collect()
    }

    pub fn change<T>(&self, id: &VersionId, change: impl FnOnce(&mut Object) -> T) -> Option<T> {
        self.objects.lock().unwrap().iter_mut().find(|one| one.version.id == *id).map(change)
    }

    pub fn destroy(&self, id: &VersionId) {
        self.objects.lock().unwrap().retain(|one| one.version.id != *id);
    }

    /// One night's pass. The objects of one bundle go up to two nights apart.
    pub fn expire(&self) {
        let (now, rules) = (self.time.second(), self.rules.lock().unwrap());
        self.objects.lock().unwrap().retain_mut(|one| {
            let days = rules.iter().find(|(prefix, _)| one.version.key.starts_with(*prefix)).map(|(_, days)| *days);
            let is_due =
                days.is_some_and(|days| one.version.modified.as_second() + (days.cast_signed() + 1) * DAY < now);
            if !is_due || one.stat.legal_hold || one.locked_until() > now {
                return true;
            }
            one.reprieve.checked_sub(1).map(|left| one.reprieve = left).is_some()
        });
    }

    fn add(&self, put: &Put) -> Result<VersionId> {
        let (mut objects, mut rng) = (self.objects.lock().unwrap(), self.rng.lock().unwrap());
        if put.only_if_new && objects.iter().any(|one| one.version.key == put.key) {
            return Err(Error::new(ErrorKind::Store, "412", ""));
        }
        assert!(put.lock.retain_until > self.time.now(), "{} is sent with a date in the past", put.key);
        let (mut version, mut stat, mut bytes) = (Version::default(), Stat::default(), Vec::new());
        put.payload.reader().read_to_end(&mut bytes).unwrap();
        version.key.clone_from(&put.key);
        version.id = format!("{:016x}", rng.u64(..)).into();
        version.size = put.payload.size();
        version.modified = self.time.now();
        stat.size = version.size;
        stat.retention = Some((put.lock.mode, put.lock.retain_until));
        stat.legal_hold = put.lock.legal_hold;
        stat.label = Some(put.payload.sha256());
        stat.checksum = Some(Checksum::Whole(put.payload.sha256()));
        objects.push(Object { version: version.clone(), stat, bytes: bytes.into(), reprieve: rng.u8(..3) });
        Ok(version.id)
    }

    fn page(&self, prefix: &str, folders: bool) -> Page {
        let (mut page, objects) = (Page::default(), self.objects.lock().unwrap());
        for version in objects.iter().rev().map(|one| &one.version).filter(|one| one.key.starts_with(prefix)) {
            match version.key[prefix.len()..].find('/').filter(|_| folders) {
                Some(slash) => page.folders.push(version.key[..=prefix.len() + slash].into()),
                None => page.versions.push(version.clone()),
            }
        }
        page.versions.sort_by(|a, b| a.key.cmp(&b.key));
        page.folders.sort();
        page.folders.dedup();
        page
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// No later call of this run arrives.
    Kill { store_acts: bool },
    /// The store's client has given up on this call alone.
    Unavailable { store_acts: bool },
}

/// Whose turn it is of two runs, and how many calls each turn has.
#[derive(Debug)]
pub struct Turns {
    pub current: usize,
    pub calls: Vec<usize>,
    pub has_ended: [bool; 2],
}

/// One run of a command, across both stores.
#[derive(Debug, Default)]
pub struct Run {
    pub calls: AtomicUsize,
    pub fault: Option<(usize, Fault)>,
    pub turns: Option<(watch::Sender<Turns>, usize)>,
}

impl Run {
    pub fn was_struck(&self) -> bool {
        self.fault.is_some_and(|(nth, _)| self.calls.load(Ordering::SeqCst) > nth)
    }

    pub fn end(&self) {
        if let Some((turns, own)) = &self.turns {
            turns.send_modify(|turns| turns.has_ended[*own] = true);
        }
    }

    async fn wait_for_turn(&self) {
        let Some((turns, own)) = &self.turns else { return };
        drop(turns.subscribe().wait_for(|turns| turns.current == *own || turns.has_ended[1 - own]).await);
        turns.send_modify(|turns| match turns.calls.last_mut() {
            Some(0) => {
                turns.calls.pop();
                turns.current = 1 - own;
            }
            Some(left) => *left -= 1,
            None => {}
        });
    }
}

#[derive(Debug)]
pub struct Line(pub Arc<Bucket>, pub Arc<Run>);

impl Line {
    async fn call<T>(&self, work: impl FnOnce(&Bucket) -> Result<T>) -> Result<T> {
        self.1.wait_for_turn().await;
        let number = self.1.calls.fetch_add(1, Ordering::SeqCst);
        let (store_acts, kind) = match self.1.fault {
            Some((nth, Fault::Kill { store_acts })) if number >= nth => (store_acts && number == nth, ErrorKind::Disk),
            Some((nth, Fault::Unavailable { store_acts })) if number == nth => (store_acts, ErrorKind::Store),
            _ => {
                self.0.time.millis.fetch_add(20, Ordering::SeqCst);
                return work(&self.0);
            }
        };
        if store_acts {
            drop(work(&self.0));
        }
        Err(Error::new(kind, "a planted fault", ""))
    }
}

fn no_such_version() -> Error {
    Error::new(ErrorKind::NotFound, "no such version", "")
}

#[async_trait]
impl StoreReader for Line {
    fn describe(&self) -> Description {
        let mut description = Description::default();
        description.url = format!("s3://{}", self.0.name);
        description
    }

    async fn protection(&self) -> Result<Protection> {
        let mut protection = Protection::default();
        protection.object_lock = true;
        self.call(|bucket| {
            protection.store_time = Some(bucket.time.now());
            Ok(protection)
        })
        .await
    }

    async fn expiry_rules(&self) -> Result<Vec<ExpiryRule>> {
        let rule = |(prefix, days): (&String, &u64)| {
            let mut rule = ExpiryRule::default();
            rule.id = format!("praxis-worm expire {prefix}");
            rule.prefix.clone_from(prefix);
            (rule.days, rule.noncurrent_days, rule.clears_markers) = (Some(*days), Some(1), true);
            rule
        };
        self.call(|bucket| Ok(bucket.rules.lock().unwrap().iter().map(rule).collect())).await
    }

    async fn settings(&self) -> Result<Settings> {
        self.call(|_| Ok(Settings::default())).await
    }

    async fn list(&self, prefix: &str, folders: bool, _: Option<Cursor>) -> Result<Page> {
        self.call(|bucket| Ok(bucket.page(prefix, folders))).await
    }

    async fn stat(&self, _: &str, version: &VersionId, _: bool) -> Result<Option<Stat>> {
        self.call(|bucket| Ok(bucket.change(version, |one| one.stat.clone()))).await
    }

    async fn read(&self, _: &str, version: &VersionId, range: Range<u64>) -> Result<Bytes> {
        let bytes = self.call(|bucket| bucket.change(version, |one| one.bytes.clone()).ok_or_else(no_such_version));
        let bytes = bytes.await?;
        let within = |offset| usize::try_from(offset).unwrap().min(bytes.len());
        Ok(bytes.slice(within(range.start)..within(range.end)))
    }
}

#[async_trait]
impl Store for Line {
    async fn create(&self) -> Result<bool> {
        self.call(|_| Ok(false)).await
    }

    async fn ensure_expiry(&self, wanted: &[Expiry]) -> Result<bool> {
        self.call(|bucket| {
            bucket.rules.lock().unwrap().extend(wanted.iter().map(|one| (one.prefix.clone(), one.days)));
            Ok(true)
        })
        .await
    }

    async fn put(&self, put: &Put) -> Result<VersionId> {
        self.call(|bucket| bucket.add(put)).await
    }

    async fn set_retention(&self, key: &str, version: &VersionId, mode: Mode, until: Timestamp) -> Result<()> {
        let set = |one: &mut Object| {
            if one.locked_until() > until.as_second() {
                return Err(Error::new(ErrorKind::Permission, format!("the lock on {key} cannot be shortened"), ""));
            }
            one.stat.retention = Some((mode, until));
            Ok(())
        };
        self.call(|bucket| bucket.change(version, set).ok_or_else(no_such_version)?).await
    }

    async fn set_hold(&self, _: &str, version: &VersionId, on: bool) -> Result<()> {
        self.call(|bucket| bucket.change(version, |one| one.stat.legal_hold = on).ok_or_else(no_such_version)).await
    }

    async fn abandon_uploads(&self, _: &str) -> Result<()> {
        self.call(|_| Ok(())).await
    }

    async fn attempt_delete(&self, key: &str, _: &VersionId) -> Result<bool> {
        panic!("the product tried to delete {key}")
    }
}
