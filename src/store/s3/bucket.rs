//! The bucket itself: creating it, and reading its settings.

use std::time::{Duration, Instant};

use aws_sdk_s3::operation::get_bucket_encryption::GetBucketEncryptionOutput;
use aws_sdk_s3::types::{
    BucketNamespace, BucketVersioningStatus, CreateBucketConfiguration, DefaultRetention, ObjectLockConfiguration,
    ObjectLockEnabled, VersioningConfiguration,
};

use super::failure::{Failure, one_of};
use super::locks::mode_named;
use super::policy::advice;
use super::request::{Call, RawReply, add_content_md5};
use super::{S3Store, aws};
use crate::retention::Mode;
use crate::store::Protection;
use crate::{Error, ErrorKind, Result};

const NEW_BUCKET: &str = "Name a new bucket, and `praxis-worm init` creates it with Object Lock.";

/// How many timeouts a new bucket may take to appear: three minutes by default.
const TIMEOUTS_TO_APPEAR: u32 = 6;

impl S3Store {
    pub(super) async fn read_protection(&self) -> Result<Protection> {
        let first = self.read_protection_once().await?;
        if first.object_lock {
            return Ok(first);
        }
        match self.is_versioned().await {
            // MinIO gives a bucket that does not exist the same answer as one without Object Lock.
            Err(error) if error.kind() == ErrorKind::NotFound => Err(error),
            // One garbled reply must not be taken for a bucket without it.
            _ => self.read_protection_once().await,
        }
    }

    async fn read_protection_once(&self) -> Result<Protection> {
        let raw = RawReply::default();
        let request = self.client.get_object_lock_configuration().bucket(&self.bucket);
        let send = |_| request.clone().customize().interceptor(raw.clone()).send();
        let call = Call::new("read the Object Lock configuration of", "s3:GetBucketObjectLockConfiguration", "");
        let reply = self.ask_unless(call, Failure::is_lock_not_set, send).await?;
        let lock = reply.and_then(|reply| reply.object_lock_configuration);
        Ok(Protection {
            object_lock: lock.as_ref().is_some_and(|lock| lock.object_lock_enabled == Some(ObjectLockEnabled::Enabled)),
            default_retention: lock.and_then(|lock| default_retention(&lock.rule?.default_retention?)),
            store_time: raw.date(),
            software: raw.software(),
        })
    }

    pub(super) async fn is_versioned(&self) -> Result<bool> {
        let send = |_| self.client.get_bucket_versioning().bucket(&self.bucket).send();
        let reply = self.ask(Call::new("read the versioning of", "s3:GetBucketVersioning", ""), send).await?;
        Ok(reply.status == Some(BucketVersioningStatus::Enabled))
    }

    pub(super) async fn default_kms_key(&self) -> Result<Option<String>> {
        let raw = RawReply::default();
        let request = self.client.get_bucket_encryption().bucket(&self.bucket);
        let send = |_| async {
            let reply = request.clone().customize().interceptor(raw.clone()).send().await;
            // Ceph 16 does not know the request, and lists the bucket instead.
            if raw.mentions("<ListBucketResult") { Ok(GetBucketEncryptionOutput::builder().build()) } else { reply }
        };
        let call = Call::new("read the encryption of", "s3:GetEncryptionConfiguration", "").advising(advice::AUDITOR);
        let is_unset = one_of(&["ServerSideEncryptionConfigurationNotFoundError", "NotImplemented"]);
        let Some(reply) = self.ask_unless(call, is_unset, send).await? else { return Ok(None) };
        let rules =
            reply.server_side_encryption_configuration.map(|configuration| configuration.rules).unwrap_or_default();
        let mut keys =
            rules.into_iter().filter_map(|rule| rule.apply_server_side_encryption_by_default?.kms_master_key_id);
        Ok(keys.find(|key| !key.is_empty() && !key.ends_with("alias/aws/s3")))
    }

    pub(super) async fn create_or_adopt(&self) -> Result<bool> {
        match self.read_protection().await {
            Ok(protection) if protection.object_lock => return Ok(false),
            Ok(_) => self.enable_object_lock().await?,
            Err(error) if error.kind() == ErrorKind::NotFound => self.create_bucket().await?,
            Err(error) => return Err(error),
        }
        while !self.read_protection().await?.object_lock {
            if self.wait_for_new_bucket().await {
                continue;
            }
            let message =
                format!("the store accepted Object Lock for the bucket {}, but does not report it", self.bucket);
            return Err(Error::finding(message, "Use a store that supports Object Lock."));
        }
        Ok(true)
    }

    /// Waits a moment if this store has only just created its bucket. False if there is nothing to wait for.
    pub(super) async fn wait_for_new_bucket(&self) -> bool {
        let Some(age) = self.created_at.get().map(Instant::elapsed) else { return false };
        if age > self.options.timeout * TIMEOUTS_TO_APPEAR {
            return false;
        }
        tracing::info!(bucket = self.bucket, "waiting for the new bucket to appear");
        tokio::time::sleep(age.clamp(Duration::from_millis(200), Duration::from_secs(2))).await;
        true
    }

    async fn create_bucket(&self) -> Result<()> {
        let region = self.client.config().region().map(AsRef::as_ref).filter(|region| *region != "us-east-1");
        let location =
            region.map(|region: &str| CreateBucketConfiguration::builder().location_constraint(region.into()).build());
        let request = self.client.create_bucket().bucket(&self.bucket).object_lock_enabled_for_bucket(true);
        let namespace = aws::is_account_regional(&self.bucket).then_some(BucketNamespace::AccountRegional);
        let request = request.set_create_bucket_configuration(location).set_bucket_namespace(namespace);
        let call =
            Call::new("create", "s3:CreateBucket, s3:PutBucketVersioning and s3:PutBucketObjectLockConfiguration", "")
                .advising(advice::ADMIN);
        self.ask_unless(call, one_of(&["BucketAlreadyOwnedByYou"]), |_| request.clone().send()).await?;
        tracing::info!(bucket = self.bucket, "created the bucket with Object Lock");
        self.created_at.get_or_init(Instant::now);
        Ok(())
    }

    /// Object Lock cannot be turned off again, so a bucket with other people's unversioned data is left alone.
    async fn enable_object_lock(&self) -> Result<()> {
        let bucket = &self.bucket;
        let cannot = |why: &str| {
            Error::settings(format!("the bucket {bucket} exists without Object Lock, and {why}"), NEW_BUCKET)
        };
        if !self.is_versioned().await? {
            let page = self.list_versions("", true, None).await?;
            if !page.versions.is_empty() || !page.folders.is_empty() {
                return Err(cannot("it holds objects and has no versioning"));
            }
            let versioning = VersioningConfiguration::builder().status(BucketVersioningStatus::Enabled).build();
            let request = self.client.put_bucket_versioning().bucket(bucket).versioning_configuration(versioning);
            let call = Call::new("turn on versioning for", "s3:PutBucketVersioning", "").advising(advice::ADMIN);
            self.ask(call, |_| request.clone().customize().mutate_request(add_content_md5).send()).await?;
        }
        let lock = ObjectLockConfiguration::builder().object_lock_enabled(ObjectLockEnabled::Enabled).build();
        let request = self.client.put_object_lock_configuration().bucket(bucket).object_lock_configuration(lock);
        let call =
            Call::new("turn on Object Lock for", "s3:PutBucketObjectLockConfiguration", "").advising(advice::ADMIN);
        match self.retry(call, |_| request.clone().customize().mutate_request(add_content_md5).send()).await {
            Ok(_) => Ok(()),
            Err(failure) if failure.is(&["InvalidBucketState", "InvalidRequest", "NotImplemented"]) => Err(cannot(
                &format!("probably this store can only set that when a bucket is created: it answered {failure}"),
            )),
            Err(failure) => Err(self.explain(call, failure)),
        }
    }
}

/// An event hold keeps an object for at least its duration, and may stand in place of a period.
fn default_retention(default: &DefaultRetention) -> Option<(Mode, u64)> {
    let in_days =
        |days: Option<i32>, years: Option<i32>| i64::from(days.unwrap_or(0)) + i64::from(years.unwrap_or(0)) * 365;
    let held = default.default_event_hold().map_or(0, |hold| in_days(hold.days, hold.years));
    let days = in_days(default.days, default.years).max(held);
    Some((mode_named(default.mode()?.as_str())?, days.try_into().ok()?))
}
