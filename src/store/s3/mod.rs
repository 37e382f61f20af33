//! AWS S3, MinIO and other S3 stores with Object Lock. Only this module sees the SDK.

pub(super) mod aws;
mod body;
mod bucket;
mod client;
mod cold;
mod credentials;
mod endpoint;
mod explain;
mod failure;
mod lifecycle;
mod listing;
mod locks;
mod log;
mod multipart;
mod outage;
mod paging;
mod policy;
mod profile_files;
mod proxy;
mod read;
mod reply;
mod request;
mod rules;
mod transport;
mod upload;

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use aws_smithy_types::DateTime;
use bytes::Bytes;
use futures_util::stream::BoxStream;
use jiff::Timestamp;

pub(crate) use self::lifecycle::means_no_lifecycle;
pub use self::policy::{Audience, Policies, iam_policy};
pub(crate) use self::rules::lifecycle_json;
use super::buffers::Buffers;
use super::{
    Backend, Cursor, Description, Encryption, Expiry, ExpiryRule, NewObject, Page, Payload, Protection, Put, Settings,
    Staged, Stat, Store, StoreOptions, StoreReader, VersionId,
};
use crate::Result;
use crate::retention::Mode;
use crate::workers::locked;

/// The user metadata in which each object carries its writer's digest.
const LABEL: &str = "sha256";

pub(super) struct S3Store {
    client: aws_sdk_s3::Client,
    bucket: String,
    prefix: String,
    /// The server, for messages.
    server: String,
    endpoint: Option<endpoint::Endpoint>,
    /// The proxy that requests go through, for messages.
    proxy: Option<String>,
    credentials: Arc<credentials::Cache>,
    options: StoreOptions,
    /// When this store created its bucket, which may then take a while to appear.
    created_at: OnceLock<Instant>,
    /// What will not expire, since the store did not take all of our rules.
    expiry_gaps: Mutex<Vec<String>>,
    /// Set once the store has echoed a SHA-256, which shows that it checks them. Until then parts carry an MD5.
    checks_sha256: AtomicBool,
    buffers: Buffers,
}

impl std::fmt::Debug for S3Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} at {}", self.describe().url, self.server)
    }
}

fn timestamp(time: &DateTime) -> Timestamp {
    Timestamp::from_nanosecond(time.as_nanos()).unwrap_or(if time.secs() < 0 { Timestamp::MIN } else { Timestamp::MAX })
}

#[async_trait]
impl StoreReader for S3Store {
    fn describe(&self) -> Description {
        Description {
            url: format!("s3://{}/{}", self.bucket, self.prefix).trim_end_matches('/').into(),
            server: self.server.clone(),
            backend: Backend::S3,
            prefix: self.prefix.clone(),
            multipart_threshold: Some(self.options.multipart_threshold),
            names_kms_key: matches!(self.options.encryption, Encryption::Kms(Some(_))),
            asks_for_any_kms_key: self.options.encryption == Encryption::Kms(None),
            cold_class: self.options.storage_class.clone().filter(|class| cold::is_cold_class(class)),
            is_owner_certain: self.options.bucket_owner.is_some() || aws::is_account_regional(&self.bucket),
        }
    }

    async fn protection(&self) -> Result<Protection> {
        self.read_protection().await
    }

    async fn expiry_rules(&self) -> Result<Vec<ExpiryRule>> {
        self.read_expiry_rules().await
    }

    async fn rule_names(&self) -> Result<Vec<String>> {
        self.read_rule_names().await
    }

    async fn settings(&self) -> Result<Settings> {
        let (versioning, kms_key) = tokio::join!(self.is_versioned(), self.default_kms_key());
        Ok(Settings { versioning, kms_key })
    }

    async fn list(&self, prefix: &str, folders: bool, after: Option<Cursor>) -> Result<Page> {
        self.whole_page(prefix, folders, after).await
    }

    async fn stat(&self, key: &str, version: &VersionId, ask_hold: bool) -> Result<Option<Stat>> {
        self.head(key, version, ask_hold).await
    }

    async fn read(&self, key: &str, version: &VersionId, range: Range<u64>) -> Result<Bytes> {
        self.get(key, version, range).await
    }

    async fn thaw(&self, key: &str, version: &VersionId) -> Result<Option<Duration>> {
        self.request_thaw(key, version).await
    }
}

#[async_trait]
impl Store for S3Store {
    async fn create(&self) -> Result<bool> {
        self.create_or_adopt().await
    }

    async fn ensure_expiry(&self, wanted: &[Expiry]) -> Result<bool> {
        self.write_expiry_rules(wanted).await
    }

    async fn remove_expiry(&self, prefixes: &[String]) -> Result<bool> {
        self.remove_expiry_rules(prefixes).await
    }

    async fn put(&self, put: &Put) -> Result<VersionId> {
        self.upload(put).await
    }

    async fn stage(&self, object: NewObject, parts: BoxStream<'_, Payload>) -> Staged {
        self.stage_parts(object, parts).await
    }

    async fn unstage(&self, staged: &Staged) {
        if let Some(upload) = staged.take_if(|_| true) {
            self.abort(&upload).await;
        }
    }

    fn warnings(&self) -> Vec<String> {
        locked(&self.expiry_gaps).clone()
    }

    async fn key_id(&self) -> Option<String> {
        self.credentials.key_id().await
    }

    async fn set_retention(&self, key: &str, version: &VersionId, mode: Mode, until: Timestamp) -> Result<()> {
        self.put_retention(key, version, mode, until).await
    }

    async fn set_hold(&self, key: &str, version: &VersionId, on: bool) -> Result<()> {
        self.put_hold(key, version, on).await
    }

    async fn abandon_uploads(&self, prefix: &str) -> Result<()> {
        self.abort_all(prefix).await
    }

    async fn attempt_delete(&self, key: &str, version: &VersionId) -> Result<bool> {
        self.delete_version(key, version).await
    }

    async fn attempt_bypass(&self, key: &str, version: &VersionId, until: Timestamp) -> Result<bool> {
        self.shorten_with_bypass(key, version, until).await
    }

    async fn attempt_disguised_release(&self, key: &str, version: &VersionId) -> Result<bool> {
        self.lift_as_if_placing(key, version).await
    }
}
