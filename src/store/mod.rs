//! Versioned object stores with locks: S3, a local folder, and memory. Nothing here knows a trail.
//!
//! [`open`] selects one by URL. Keys are whole keys; [`Description::prefix`] is where the caller should keep them.

pub(crate) mod backoff;
mod buffers;
mod local;
mod memory;
mod options;
mod payload;
mod s3;
mod staging;
mod types;
mod url;
mod variables;
mod volume;

use std::fmt::Debug;
use std::ops::Range;
use std::time::Duration;

pub use async_trait::async_trait;
pub use bytes::Bytes;
use futures_util::stream::BoxStream;
use jiff::Timestamp;

pub use memory::MemoryStore;
pub use options::{Credentials, Encryption, StoreOptions};
pub use payload::Payload;
pub(crate) use payload::{MOST_PARTS, PayloadHasher};
pub use s3::{Audience, Policies, iam_policy};
pub(crate) use s3::{lifecycle_json, means_no_lifecycle};
pub(crate) use staging::{NewObject, Staged};
pub use types::{
    Backend, Checksum, Cursor, Description, Expiry, ExpiryRule, Page, Protection, Put, Settings, Stat, Version,
    VersionId,
};
pub use url::open;
pub(crate) use url::prefix_in_bucket;
pub(crate) use volume::Volume;

use crate::retention::Mode;
use crate::{Error, Result};

/// The reading half of a store: all that an auditor's commands can reach.
///
/// Each call retries passing faults itself. An error of kind `Store` means that it gave up.
#[async_trait]
pub trait StoreReader: Debug + Send + Sync {
    /// What this store is. Does no I/O.
    fn describe(&self) -> Description;

    /// Whether the bucket has Object Lock, and the store's own time.
    async fn protection(&self) -> Result<Protection>;

    /// The bucket's lifecycle rules, other people's too.
    async fn expiry_rules(&self) -> Result<Vec<ExpiryRule>>;

    /// The names of all the bucket's lifecycle rules, also of those that are disabled or reach none of our objects.
    async fn rule_names(&self) -> Result<Vec<String>> {
        Ok(self.expiry_rules().await?.into_iter().map(|rule| rule.id).collect())
    }

    /// Versioning and default encryption.
    async fn settings(&self) -> Result<Settings>;

    /// One page of the versions under `prefix`: keys ascending, each key's newest version first. With `folders`,
    /// keys that have a further slash are rolled up into [`Page::folders`], and a later page may repeat an entry.
    async fn list(&self, prefix: &str, folders: bool, after: Option<Cursor>) -> Result<Page>;

    /// A version's size and lock; `None` if it does not exist. Only with `ask_hold` is an absent hold certain.
    async fn stat(&self, key: &str, version: &VersionId, ask_hold: bool) -> Result<Option<Stat>>;

    /// Some bytes of a version; fewer if it ends sooner. The error is of kind `NotFound` if it does not exist.
    async fn read(&self, key: &str, version: &VersionId, range: Range<u64>) -> Result<Bytes>;

    /// Asks for a readable copy of a version that is in cold storage, and tells how long that usually takes. `None` if
    /// it needs none. The version and its lock stay as they are.
    async fn thaw(&self, key: &str, version: &VersionId) -> Result<Option<Duration>> {
        if self.stat(key, version, false).await?.is_some_and(|stat| stat.cold) {
            let message = format!("this kind of store cannot bring {key} back from cold storage");
            return Err(Error::settings(message, "Use the store's own tools."));
        }
        Ok(None)
    }
}

/// A store that can be written to. No call's success proves a lock: read it back with [`StoreReader::stat`].
#[async_trait]
pub trait Store: StoreReader {
    /// Creates the bucket with Object Lock, or adopts one that is there. Tells whether it changed anything.
    async fn create(&self) -> Result<bool>;

    /// Adds or fixes the lifecycle rules for these prefixes and keeps all others. Tells whether it changed anything.
    async fn ensure_expiry(&self, wanted: &[Expiry]) -> Result<bool>;

    /// Removes the rules that [`Store::ensure_expiry`] wrote for these prefixes. Tells whether it changed anything.
    async fn remove_expiry(&self, prefixes: &[String]) -> Result<bool> {
        let message = format!("this kind of store cannot remove the expiry rules for {}", prefixes.join(", "));
        Err(Error::settings(message, "Remove them by hand."))
    }

    /// Writes one new version, and never two. After an error of kind `Store` it may exist: list before repeating.
    async fn put(&self, put: &Put) -> Result<VersionId>;

    /// Sends an object's parts as they come, for a later `put` to complete. The result is empty if the store cannot
    /// do that, or if it failed. The caller then uses a plain `put`, which reports any error.
    #[doc(hidden)]
    async fn stage(&self, _object: NewObject, _parts: BoxStream<'_, Payload>) -> Staged {
        Staged::default()
    }

    /// Discards staged parts that no `put` has used.
    #[doc(hidden)]
    async fn unstage(&self, _staged: &Staged) {}

    /// What the writes so far have shown that this store cannot promise, such as a folder on a disk without permissions.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// The id of the credentials in use, as the store's access log shows it. `None` if it takes none.
    async fn key_id(&self) -> Option<String> {
        None
    }

    /// Sets a version's dated lock. A store refuses, with kind `Permission`, to weaken one.
    async fn set_retention(&self, key: &str, version: &VersionId, mode: Mode, until: Timestamp) -> Result<()>;

    /// Places or lifts a version's legal hold.
    async fn set_hold(&self, key: &str, version: &VersionId, on: bool) -> Result<()>;

    /// Aborts the unfinished multipart uploads under `prefix`.
    async fn abandon_uploads(&self, prefix: &str) -> Result<()>;

    /// Asks the store to delete a version, to see whether it will. False if it refuses. Used on probes alone.
    async fn attempt_delete(&self, key: &str, version: &VersionId) -> Result<bool>;

    /// Asks the store to end a GOVERNANCE lock at `until`, with the bypass. False if it refuses. Used on probes alone.
    async fn attempt_bypass(&self, key: &str, version: &VersionId, until: Timestamp) -> Result<bool> {
        let _ = (key, version, until);
        Err(cannot_try())
    }

    /// Asks the store to lift a hold, by a request that a policy may take for one that places it. False if it
    /// refuses. Used on probes alone.
    async fn attempt_disguised_release(&self, key: &str, version: &VersionId) -> Result<bool> {
        let _ = (key, version);
        Err(cannot_try())
    }
}

fn cannot_try() -> Error {
    Error::settings("this kind of store cannot send that request", "Probe the store by its s3:// URL.")
}
