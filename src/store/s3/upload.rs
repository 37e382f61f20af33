//! Locked writes. Each carries a checksum that was computed beforehand.

use std::sync::atomic::Ordering;

use aws_sdk_s3::types::ServerSideEncryption;
use base64::prelude::{BASE64_STANDARD as BASE64, Engine};

use super::failure::Failure;
use super::policy::advice;
use super::request::Call;
use super::{S3Store, body};
use crate::store::{Encryption, NewObject, Put, VersionId};
use crate::{Error, Result};

const PERMISSION: &str = "s3:PutObject and s3:PutObjectRetention, and for a hold s3:PutObjectLegalHold";
/// What stores answer that cannot do `If-None-Match`; one MinIO release says the second for every new key.
pub(super) const NO_CONDITIONS: &[&str] = &["NotImplemented", "NoSuchKey"];

/// Sets what `PutObject` and `CreateMultipartUpload` have in common; their builders share no trait.
macro_rules! locked {
    ($store:expr, $request:expr, $object:expr) => {{
        use aws_sdk_s3::types::{ObjectLockLegalHoldStatus, ObjectLockMode, StorageClass};
        use aws_smithy_types::DateTime;

        let (encryption, kms_key) = $store.encryption();
        $request
            .bucket(&$store.bucket)
            .key(&$object.key)
            .metadata(super::LABEL, $object.sha256.to_string())
            .object_lock_mode(ObjectLockMode::from($object.lock.mode.to_string().as_str()))
            .object_lock_retain_until_date(DateTime::from_secs($object.lock.retain_until.as_second()))
            .set_object_lock_legal_hold_status($object.lock.legal_hold.then_some(ObjectLockLegalHoldStatus::On))
            .set_storage_class($store.options.storage_class.as_deref().filter(|_| $object.bulk).map(StorageClass::from))
            .set_server_side_encryption(encryption)
            .set_ssekms_key_id(kms_key)
    }};
}
pub(super) use locked;

pub(super) fn write_call(object: &NewObject) -> Call<'_> {
    let advice = if object.lock.legal_hold { advice::HELD_UPLOAD } else { advice::ANY_POLICY };
    Call::new("write", PERMISSION, &object.key).advising(advice)
}

impl S3Store {
    pub(super) async fn upload(&self, put: &Put) -> Result<VersionId> {
        let object = &put.into();
        tracing::info!(key = put.key, bytes = put.payload.size(), parts = put.payload.parts().len(), lock = %put.lock, "uploading");
        let version =
            if put.payload.is_in_parts() { self.put_in_parts(put).await } else { self.put_whole(object, put).await };
        let version = version.map_err(|failure| self.explain(write_call(object), failure))?;
        version.map(VersionId::from).ok_or_else(|| {
            Error::store_advising(
                format!("the store named no version for {}", put.key),
                "Check that the bucket has versioning on, and that no proxy drops the x-amz-version-id header.",
            )
        })
    }

    pub(super) fn encryption(&self) -> (Option<ServerSideEncryption>, Option<String>) {
        match &self.options.encryption {
            Encryption::BucketDefault => (None, None),
            Encryption::S3 => (Some(ServerSideEncryption::Aes256), None),
            Encryption::Kms(key) => (Some(ServerSideEncryption::AwsKms), key.clone()),
        }
    }

    pub(super) fn note_echo(&self, echoed: Option<&str>) {
        self.checks_sha256.fetch_or(echoed.is_some(), Ordering::Relaxed);
    }

    /// Never repeated here: a reply can be lost after the store has made a version that nobody can delete.
    async fn put_whole(&self, object: &NewObject, put: &Put) -> Result<Option<String>, Failure> {
        let (size, sha256) = (put.payload.size(), put.payload.sha256());
        let md5 = body::content_md5(&put.key, &put.payload).await?;
        let claimed_time = put.claimed_time;
        let send = |only_if_new: bool| {
            let md5 = &md5;
            self.attempt(write_call(object), move |heartbeat| {
                locked!(self, self.client.put_object(), object)
                    .set_if_none_match(only_if_new.then(|| "*".into()))
                    .checksum_sha256(BASE64.encode(sha256.0))
                    .content_md5(md5)
                    .content_length(size.cast_signed())
                    .body(body::stream(&put.key, &put.payload, heartbeat))
                    .customize()
                    .mutate_request(move |request| {
                        if let Some(time) = claimed_time {
                            request.headers_mut().insert("x-minio-source-mtime", time.to_string());
                        }
                    })
                    .send()
            })
        };
        let reply = match send(put.only_if_new).await {
            Err(failure) if put.only_if_new && failure.is(NO_CONDITIONS) => send(false).await,
            outcome => outcome,
        }?;
        self.note_echo(reply.checksum_sha256());
        Ok(reply.version_id)
    }
}
