//! The store in memory, seen without `async` and without our commands.

use std::collections::BTreeSet;

use praxis_worm::bundle::Source;
use praxis_worm::retention::Lock;
use praxis_worm::store::{Bytes, MemoryStore, Payload, Put, Stat, Store, StoreReader, Version, VersionId};

use super::{TestClock, block_on};

/// The source that [`worm`](super::worm) sets too.
pub fn source() -> Source {
    "host".parse().unwrap()
}

/// How many versions are held, and how many are not. An announcement counts with the note of its number, if the two agree.
pub fn count_held(objects: &[(Version, Stat)]) -> (usize, usize) {
    let identity = |(version, stat): &(Version, Stat)| match version.key.split_once("/notes/") {
        Some((folder, name)) => (format!("{folder}{}", &name[..4]), stat.legal_hold),
        None => (format!("{}{}", version.key, version.id), stat.legal_hold),
    };
    let distinct: BTreeSet<_> = objects.iter().map(identity).collect();
    let held = distinct.iter().filter(|(_, is_held)| *is_held).count();
    (held, distinct.len() - held)
}

pub trait MemoryStoreExt {
    /// By key, without the delete markers.
    fn all_versions(&self) -> Vec<Version>;
    fn stat_version(&self, key: &str, version: &VersionId) -> Option<Stat>;
    fn read_version(&self, key: &str, version: &VersionId) -> Bytes;
    /// As anyone with the right to write can.
    fn put_version(&self, key: &str, bytes: impl Into<Bytes>, lock: Lock) -> VersionId;
    /// The store runs its rules once a day.
    fn pass_days(&self, clock: &TestClock, days: u64);
}

impl MemoryStoreExt for MemoryStore {
    fn all_versions(&self) -> Vec<Version> {
        let mut versions = block_on(self.list("", false, None)).unwrap().versions;
        versions.retain(|version| !version.is_marker);
        versions
    }

    fn stat_version(&self, key: &str, version: &VersionId) -> Option<Stat> {
        block_on(self.stat(key, version, true)).unwrap()
    }

    fn read_version(&self, key: &str, version: &VersionId) -> Bytes {
        block_on(self.read(key, version, 0..u64::MAX)).unwrap()
    }

    fn put_version(&self, key: &str, bytes: impl Into<Bytes>, lock: Lock) -> VersionId {
        block_on(self.put(&Put::new(key, Payload::from_bytes(bytes, None), lock))).unwrap()
    }

    fn pass_days(&self, clock: &TestClock, days: u64) {
        for _ in 0..days {
            clock.advance_days(1);
            self.run_expiry();
        }
    }
}
