//! What `archive` is asked, and what it answers.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use crate::bundle::{BundleId, Fingerprint, SigningKey, Source};
use crate::retention::{Lock, Terms};
use crate::store::VersionId;
use crate::trail::{Authorities, Finding, Verdict};
use crate::{Digest, Error, Role};

/// How files are stored.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum Compression {
    /// As they are.
    #[default]
    None,
    /// As `.zst` objects that stock `zstd -d` reads. They are built in the system's temporary folder.
    Zstd,
}

/// How to archive.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ArchiveOptions {
    /// Check everything and say what would be stored, but write nothing.
    pub dry_run: bool,
    /// Preserve a broken trail, labelled broken, rather than refuse it. That includes one with a line past the limits.
    pub allow_broken: bool,
    /// Store a trail that declares a tier over the ceiling at the ceiling, rather than refuse it.
    pub cap_declared: bool,
    /// Remove the local files once every lock is read back and they are shown unchanged. A store's own files are
    /// refused, and so is a store that is a bare relative path and holds nothing yet.
    pub remove: bool,
    /// Remove them even where the system cannot tell whether they have a writer.
    pub assume_closed: bool,
    /// Refuse a folder store whose parent folder is missing, as when its disk is not mounted, rather than create both.
    /// The command's `--remove` sets it.
    pub require_store_parent: bool,
    /// How files are stored.
    pub compression: Compression,
    /// The key that signs manifests.
    pub signing_key: Option<SigningKey>,
    /// The certificates that time-stamp tokens are checked against.
    pub authorities: Authorities,
}

/// What became of several trails.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct ArchiveReport {
    /// Whether this is only what would have been stored.
    pub dry_run: bool,
    /// The trails that are archived.
    pub bundles: Vec<Archived>,
    /// The trails that failed. One that is stored, but lacks its mirror or a hold, is among the bundles too.
    pub failures: Vec<Failure>,
    /// What the operator should know about the store.
    pub warnings: Vec<String>,
}

/// A trail that failed.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// Its log's path.
    #[serde(serialize_with = "as_text")]
    pub trail: PathBuf,
    /// Why.
    pub error: Error,
}

/// A trail that is archived.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Archived {
    /// The bundle.
    pub id: BundleId,
    /// Its source.
    pub source: Source,
    /// The path of the log that it was made from.
    #[serde(serialize_with = "as_text")]
    pub trail: PathBuf,
    /// The verdict on the trail. A broken one is preserved, but is still a finding.
    pub verdict: Verdict,
    /// The findings behind that verdict.
    pub findings: Vec<Finding>,
    /// How many records the log has.
    pub records: u64,
    /// Whether an earlier run had committed it.
    pub already_archived: bool,
    /// Whether the local files were removed.
    pub removed: bool,
    /// The instant that its locks count from.
    pub archived_at: Timestamp,
    /// Its tiers, and how they came about.
    pub tiers: Terms,
    /// The matters under which it is held.
    pub holds: BTreeSet<String>,
    /// Its objects.
    pub objects: Vec<StoredObject>,
    /// What else the operator should know.
    pub warnings: Vec<String>,
}

/// One object of a bundle.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StoredObject {
    /// What it is.
    pub role: Role,
    /// Its whole key.
    pub key: String,
    /// Its version; `None` in a dry run.
    pub version_id: Option<VersionId>,
    /// The size of the file, before any compression.
    pub size: u64,
    /// The digest of the file, before any compression.
    pub sha256: Digest,
    /// The size of the object.
    pub stored_size: u64,
    /// Its lock as read back from the store; in a dry run, the one that it would get.
    #[serde(flatten)]
    pub lock: Lock,
}

impl StoredObject {
    pub(super) fn new(
        role: Role,
        key: String,
        version_id: Option<VersionId>,
        content: Fingerprint,
        stored_size: u64,
        lock: Lock,
    ) -> Self {
        Self { role, key, version_id, size: content.size, sha256: content.sha256, stored_size, lock }
    }
}

/// serde refuses a path that is not UTF-8.
fn as_text<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}
