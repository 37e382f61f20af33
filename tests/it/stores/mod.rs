//! The stores themselves: their contract, their set-up, and archiving as a plain S3 client sees it.

mod bad_input;
mod compression;
pub mod contract;
mod deployment;
mod doctor;
mod end_to_end;
mod endpoint;
mod foreign_keys;
mod init;
mod isolated;
mod local;
mod multipart;
mod ownership;
mod printing;
mod probe;
mod proxies;
mod rights;
mod shared_rules;

use std::fs;
use std::path::{Path, PathBuf};

use aws_sdk_s3::config::http::HttpRequest;
use aws_sdk_s3::types::builders::LifecycleRuleBuilder;
use aws_sdk_s3::types::{
    BucketLifecycleConfiguration, DefaultRetention, ExpirationStatus, LifecycleExpiration, LifecycleRule,
    LifecycleRuleFilter, ObjectLockConfiguration, ObjectLockEnabled, ObjectLockRetention, ObjectLockRetentionMode,
    ObjectLockRule,
};
use aws_smithy_types::DateTime;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use md5::{Digest, Md5};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Bucket, FILES, Listed, TrailSpec, Worm, block_on, read_trail};

/// A trail in a folder of its own.
pub struct Sample {
    scratch: TempDir,
    pub path: PathBuf,
}

impl Sample {
    pub fn of(spec: &TrailSpec) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        Self { path: spec.write(scratch.path().join("trail")), scratch }
    }

    pub fn small() -> Self {
        Self::of(&TrailSpec::default())
    }

    /// A log that is over `mib` MiB by a few KiB.
    pub fn just_over(mib: usize) -> Self {
        let sample = Self::of(&TrailSpec { records: mib as u64 + 1, padding: 1 << 20, ..TrailSpec::default() });
        let size = usize::try_from(fs::metadata(sample.log()).unwrap().len()).unwrap();
        assert_eq!(size >> 20, mib);
        sample
    }

    pub fn log(&self) -> PathBuf {
        self.path.join(FILES[0])
    }

    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    pub fn archive(&self, bucket: &Bucket) -> Worm {
        bucket.worm(&["archive"]).arg(&self.path)
    }

    /// Sends a log of over 5 MiB in parts.
    pub fn archive_in_parts(&self, bucket: &Bucket) -> Worm {
        self.archive(bucket).env("PRAXIS_WORM_MULTIPART_MIB", "5")
    }

    /// Demands that the bundle in `archived` comes back byte for byte.
    #[track_caller]
    pub fn assert_restored(&self, restore: Worm, archived: &Value) {
        let to = tempfile::tempdir().unwrap();
        restore.arg(archived["bundles"][0]["id"].as_str().unwrap()).arg("--to").arg(to.path().join("out")).exits(0);
        assert!(read_trail(&to.path().join("out")) == read_trail(&self.path), "other bytes came back");
    }
}

/// Which of the test stores this is; empty for any other.
pub fn server() -> String {
    std::env::var("WORM_TEST_SERVER").unwrap_or_default()
}

/// Ceph demands this header on settings.
pub fn add_md5(request: &mut HttpRequest) {
    let md5 = BASE64.encode(Md5::digest(request.body().bytes().unwrap()));
    request.headers_mut().insert("content-md5", md5);
}

/// A bucket that `init` has not seen.
pub fn bare_bucket(object_lock: bool) -> Bucket {
    let bucket = Bucket::absent();
    let request = bucket.s3.create_bucket().bucket(&bucket.name);
    block_on(request.set_object_lock_enabled_for_bucket(object_lock.then_some(true)).send()).unwrap();
    bucket
}

pub fn rules(bucket: &Bucket) -> Vec<LifecycleRule> {
    let reply = block_on(bucket.s3.get_bucket_lifecycle_configuration().bucket(&bucket.name).send());
    reply.unwrap().rules.unwrap()
}

pub fn set_rules(bucket: &Bucket, rules: Vec<LifecycleRule>) {
    let configuration = BucketLifecycleConfiguration::builder().set_rules(Some(rules)).build().unwrap();
    let request = bucket.s3.put_bucket_lifecycle_configuration().bucket(&bucket.name);
    block_on(request.lifecycle_configuration(configuration).customize().mutate_request(add_md5).send()).unwrap();
}

/// Makes GOVERNANCE for two years the bucket's default.
pub fn set_default_retention(bucket: &Bucket) {
    let default = DefaultRetention::builder().mode(ObjectLockRetentionMode::Governance).years(2).build();
    let configuration = ObjectLockConfiguration::builder()
        .object_lock_enabled(ObjectLockEnabled::Enabled)
        .rule(ObjectLockRule::builder().default_retention(default).build());
    let request = bucket.s3.put_object_lock_configuration().bucket(&bucket.name);
    block_on(request.object_lock_configuration(configuration.build()).customize().mutate_request(add_md5).send())
        .unwrap();
}

/// Someone else's rule.
pub fn expiring(id: &str, prefix: &str, days: i32) -> LifecycleRuleBuilder {
    LifecycleRule::builder()
        .id(id)
        .status(ExpirationStatus::Enabled)
        .filter(LifecycleRuleFilter::builder().prefix(prefix).build())
        .expiration(LifecycleExpiration::builder().days(days).build())
}

/// The days of every rule that would expire `key`.
#[expect(deprecated, reason = "a store may answer in the old form")]
pub fn expiry_days(bucket: &Bucket, key: &str) -> Vec<i32> {
    let reaches = |rule: &LifecycleRule| {
        key.starts_with(rule.filter().and_then(|filter| filter.prefix()).or(rule.prefix()).unwrap_or_default())
    };
    rules(bucket)
        .into_iter()
        .filter(reaches)
        .filter_map(|rule| rule.expiration?.days.filter(|days| *days > 0))
        .collect()
}

/// Demands that the store refuses to delete the version, and to take an hour off its lock.
#[track_caller]
pub fn assert_immovable(bucket: &Bucket, object: &Listed) {
    let head = bucket.head(object);
    let until = head.object_lock_retain_until_date.unwrap();
    let shorter = ObjectLockRetention::builder()
        .mode(head.object_lock_mode.unwrap().as_str().into())
        .retain_until_date(DateTime::from_secs(until.secs() - 3600));
    let request = bucket.s3.put_object_retention().bucket(&bucket.name).key(&object.key).version_id(&object.version);
    let request = request.retention(shorter.build()).bypass_governance_retention(true);
    let refusal = block_on(request.customize().mutate_request(add_md5).send()).unwrap_err();
    assert!(matches!(refusal.raw_response().unwrap().status().as_u16(), 400 | 403), "{refusal:?}");
    assert!(!bucket.try_to_delete(object), "{object:?} was deleted");
    assert_eq!(bucket.head(object).object_lock_retain_until_date, Some(until));
}

/// The status and the message of one of `doctor`'s checks.
#[track_caller]
pub fn check<'a>(diagnosis: &'a Value, name: &str) -> (&'a str, &'a str) {
    let found = diagnosis["checks"].as_array().unwrap().iter().find(|check| check["name"] == name);
    let found = found.unwrap_or_else(|| panic!("no check {name} in {diagnosis:#}"));
    (found["status"].as_str().unwrap(), found["message"].as_str().unwrap())
}

#[track_caller]
pub fn assert_check(diagnosis: &Value, name: &str, status: &str, says: &str) {
    let found = check(diagnosis, name);
    assert!(found.0 == status && found.1.contains(says), "{name}: {found:?}");
}
