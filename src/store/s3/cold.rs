//! Versions that someone's rule has moved to cold storage.

use std::time::Duration;

use aws_sdk_s3::operation::head_object::HeadObjectOutput;
use aws_sdk_s3::types::{ArchiveStatus, RestoreRequest, StorageClass};

use super::S3Store;
use super::failure::one_of;
use super::policy::advice;
use super::request::{Call, add_content_md5};
use crate::Result;
use crate::store::VersionId;

/// How long the store keeps the readable copy.
const DAYS_READABLE: i32 = 7;

pub(super) fn is_cold_class(name: &str) -> bool {
    matches!(name.to_uppercase().as_str().into(), StorageClass::Glacier | StorageClass::DeepArchive)
}

pub(super) fn is_cold(reply: &HeadObjectOutput) -> bool {
    let is_archived =
        reply.storage_class().is_some_and(|class| is_cold_class(class.as_str())) || reply.archive_status.is_some();
    is_archived && !reply.restore().is_some_and(|state| state.contains("ongoing-request=\"false\""))
}

impl S3Store {
    pub(super) async fn request_thaw(&self, key: &str, version: &VersionId) -> Result<Option<Duration>> {
        let head = Box::pin(self.head_or_cause(key, version)).await?;
        let Some(reply) = head.map(|head| head.reply).filter(is_cold) else { return Ok(None) };
        // The header is there once a thaw has been asked for.
        if reply.restore().is_none() {
            // Intelligent-Tiering moves the object itself back, and refuses a number of days.
            let thaw = RestoreRequest::builder().set_days(reply.archive_status.is_none().then_some(DAYS_READABLE));
            let request = self.client.restore_object().bucket(&self.bucket).key(key).version_id(version.as_str());
            let request = request.restore_request(thaw.build());
            let call = Call::new("thaw", "s3:RestoreObject", key).advising(advice::THAW);
            let send = |_| request.clone().customize().mutate_request(add_content_md5).send();
            self.ask_unless(call, one_of(&["RestoreAlreadyInProgress", "ObjectAlreadyInActiveTierError"]), send)
                .await?;
            tracing::info!(key, %version, "asked for a thaw");
        }
        // What AWS documents for its standard retrieval.
        let is_deep = reply.storage_class == Some(StorageClass::DeepArchive)
            || reply.archive_status == Some(ArchiveStatus::DeepArchiveAccess);
        Ok(Some(Duration::from_hours(if is_deep { 12 } else { 5 })))
    }
}
