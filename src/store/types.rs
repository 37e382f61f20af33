//! What stores are asked and what they answer.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Encryption, Payload, Staged};
use crate::retention::{Lock, Mode};
use crate::{Digest, Error, ErrorKind, Result};

/// The store's name for one version of a key.
#[derive(Clone, Debug, Default, Deserialize, Eq, Hash, PartialEq, Serialize)]
pub struct VersionId(String);

impl VersionId {
    /// The id as the store gave it.
    #[must_use]
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<String> for VersionId {
    fn from(id: String) -> Self {
        Self(id)
    }
}

impl fmt::Display for VersionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// The kinds of store.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum Backend {
    /// A server that enforces locks and expiry itself.
    #[default]
    S3,
    /// A folder: not WORM against its owner, and nothing expires.
    Local,
    /// Gone with the process.
    Memory,
}

/// What a store is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Description {
    /// For messages.
    pub url: String,
    /// The scheme and host of an S3 store's endpoint; empty for other backends.
    pub server: String,
    /// Its kind.
    pub backend: Backend,
    /// Where in the bucket to keep keys: empty, or ending in a slash.
    pub prefix: String,
    /// The size above which a payload should come in parts.
    pub multipart_threshold: Option<u64>,
    /// Whether new objects are encrypted under a KMS key that was named.
    pub names_kms_key: bool,
    /// Whether they are to be encrypted under whichever KMS key the store picks.
    pub(crate) asks_for_any_kms_key: bool,
    /// The storage class of a bundle's files, if they cannot be read in it without a thaw.
    pub(crate) cold_class: Option<String>,
    /// Whether the settings or the bucket's name rule out that the bucket is another AWS account's.
    pub(crate) is_owner_certain: bool,
}

/// A bucket's Object Lock configuration.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Protection {
    /// Whether Object Lock is on.
    pub object_lock: bool,
    /// The lock that objects sent without one get: its mode and days.
    pub default_retention: Option<(Mode, u64)>,
    /// The store's own clock, if it has one.
    pub store_time: Option<Timestamp>,
    /// What the server calls itself.
    pub(crate) software: Option<String>,
}

impl Protection {
    pub(crate) fn is_aws(&self) -> bool {
        self.software.as_deref() == Some(super::s3::aws::SOFTWARE)
    }
}

/// A bucket's other settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Whether versioning is on.
    pub versioning: Result<bool>,
    /// The KMS key that encrypts objects by default, if one is named.
    pub kms_key: Result<Option<String>>,
}

/// Versioned, and under no KMS key.
impl Default for Settings {
    fn default() -> Self {
        Self { versioning: Ok(true), kms_key: Ok(None) }
    }
}

/// A prefix whose objects are to expire.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Expiry {
    /// With its final slash.
    pub prefix: String,
    /// Days from upload.
    pub days: u64,
}

impl Expiry {
    /// Objects under `prefix` expire `days` after their upload.
    pub fn new(prefix: impl Into<String>, days: u64) -> Self {
        Self { prefix: prefix.into(), days }
    }
}

/// An enabled lifecycle rule.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct ExpiryRule {
    /// Its name.
    pub id: String,
    /// The keys that it reaches.
    pub prefix: String,
    /// Whether it is narrowed by object size. Rules that need tags reach none of our objects and are left out.
    pub narrowed: bool,
    /// Days after which it puts a delete marker on an object; 0 for a fixed date.
    pub days: Option<u64>,
    /// Days after which it removes a hidden version that is not locked.
    pub noncurrent_days: Option<u64>,
    /// Whether it removes delete markers that hide nothing.
    pub clears_markers: bool,
    /// Whether it moves objects to another storage class.
    pub transitions: bool,
}

impl ExpiryRule {
    pub(super) const EXPIRE: &str = "expire";
    pub(super) const MARKERS: &str = "markers";

    /// The name of a rule that we write.
    pub(super) fn own_id(purpose: &str, prefix: &str) -> String {
        format!("praxis-worm {purpose} {prefix}")
    }

    /// Whether `init` wrote it, for this prefix.
    pub(crate) fn is_ours_for(&self, prefix: &str) -> bool {
        Self::is_own_id(&self.id, prefix)
    }

    /// A store that returns one rule as several adds an ending to the name.
    pub(crate) fn is_own_id(id: &str, prefix: &str) -> bool {
        let endings = [Self::EXPIRE, Self::MARKERS].map(|purpose| id.strip_prefix(&Self::own_id(purpose, prefix)));
        endings.into_iter().flatten().any(|ending| !ending.contains(['/', ' ']))
    }

    /// Whether it applies to every object under `prefix`.
    pub(crate) fn covers(&self, prefix: &str) -> bool {
        !self.narrowed && prefix.starts_with(&self.prefix)
    }
}

/// Where a listing goes on. Pass it back untouched.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Cursor {
    /// The key marker.
    pub key: String,
    /// The version marker.
    pub version: Option<String>,
}

/// Part of a listing. It can be short, even empty, and still not be the last.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Page {
    /// Versions and delete markers.
    pub versions: Vec<Version>,
    /// Prefixes, each with its final slash.
    pub folders: Vec<String>,
    /// `None` on the last page.
    pub next: Option<Cursor>,
}

/// One entry of a listing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Version {
    /// The whole key.
    pub key: String,
    /// The version.
    pub id: VersionId,
    /// Its size in bytes.
    pub size: u64,
    /// When the store received it, by the store's clock.
    pub modified: Timestamp,
    /// Whether it is a delete marker.
    pub is_marker: bool,
}

/// A SHA-256 checksum that the store computed itself.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Checksum {
    /// Of the object's bytes.
    Whole(Digest),
    /// Of its parts' digests.
    OfParts(Digest),
}

/// What the store says about one version.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stat {
    /// Its size in bytes.
    pub size: u64,
    /// Its dated lock.
    pub retention: Option<(Mode, Timestamp)>,
    /// Whether it is under a legal hold.
    pub legal_hold: bool,
    /// What the store attests about its bytes.
    pub checksum: Option<Checksum>,
    /// The digest that its writer claimed, which the store merely keeps.
    pub label: Option<Digest>,
    /// Whether it must be brought back from cold storage before it can be read.
    pub cold: bool,
    /// In a folder, the digest that it was written with. The file may have been edited since.
    pub(crate) stored_with: Option<Digest>,
    /// How the store says that it is encrypted.
    pub(crate) encryption: Option<Encryption>,
    /// Why its bytes cannot be decrypted, if the store said so.
    pub(crate) key_fault: Option<Error>,
    /// Whether AWS's event hold is on, under which the end of the dated lock moves with the clock.
    pub(crate) event_hold: bool,
    /// Whether the store's own replication carries changes of its lock and hold to another store.
    pub(crate) is_replicated: bool,
    /// Whether the store says that it could not bring the version, or its last change, to the replica.
    pub(crate) replication_failed: bool,
    /// Whether this run has extended its lock in a way that can cost a replica its hold.
    pub(crate) replica_may_lack_hold: bool,
}

impl Stat {
    pub(crate) fn lock(&self) -> Option<Lock> {
        self.retention.map(|(mode, until)| Lock::new(mode, until, self.legal_hold))
    }

    /// Whether the dated lock is at least `wanted`'s.
    pub(crate) fn retains(&self, wanted: &Lock) -> bool {
        self.retention.is_some_and(|(mode, until)| mode >= wanted.mode && until >= wanted.retain_until)
    }

    /// The rule that the local and memory stores share with S3.
    pub(super) fn require_no_weaker(&self, key: &str, mode: Mode, until: Timestamp, now: Timestamp) -> Result<()> {
        if self.retention.is_some_and(|(old_mode, old_until)| old_until > now && (mode < old_mode || until < old_until))
        {
            return Err(Error::new(
                ErrorKind::Permission,
                format!("the lock on {key} cannot be weakened"),
                "Wait for it to end.",
            ));
        }
        Ok(())
    }

    pub(crate) fn is_protected_at(&self, now: Timestamp) -> bool {
        self.legal_hold || self.retention.is_some_and(|(_, until)| until > now)
    }
}

/// A write.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Put {
    /// The whole key.
    pub key: String,
    /// The bytes.
    pub payload: Payload,
    /// The lock to ask for.
    pub lock: Lock,
    /// Ask the store to refuse if the key exists. Not every store does.
    pub only_if_new: bool,
    /// Whether the configured storage class applies. Manifests and notes must stay readable at once.
    pub bulk: bool,
    /// A time of receipt to ask for, which no store should grant. Used on probes alone.
    pub(crate) claimed_time: Option<Timestamp>,
    /// Parts that may be in the store already.
    pub(crate) staged: Staged,
}

impl Put {
    /// An unconditional write in the default storage class.
    pub fn new(key: impl Into<String>, payload: Payload, lock: Lock) -> Self {
        Self {
            key: key.into(),
            payload,
            lock,
            only_if_new: false,
            bulk: false,
            claimed_time: None,
            staged: Staged::default(),
        }
    }

    /// The state of a version that was stored just as asked.
    pub(super) fn as_asked(&self) -> Stat {
        Stat {
            size: self.payload.size(),
            retention: Some((self.lock.mode, self.lock.retain_until)),
            legal_hold: self.lock.legal_hold,
            label: Some(self.payload.sha256()),
            ..Stat::default()
        }
    }
}

pub(super) fn no_such_version(key: &str, version: &VersionId) -> Error {
    Error::not_found(format!("version {version} of {key} does not exist"), "Run `praxis-worm verify` to see why.")
}

pub(super) fn written_meanwhile(key: &str) -> Error {
    Error::store(format!("{key} was written by someone else in the meantime"))
}
