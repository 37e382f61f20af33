//! Locked writes in parts. The object, and with it the lock, comes to be only when the upload is completed.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use aws_sdk_s3::types::{ChecksumAlgorithm, CompletedMultipartUpload, CompletedPart, EncodingType};
use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};

use super::failure::{Failure, one_of};
use super::listing::Names;
use super::request::Call;
use super::upload::{NO_CONDITIONS, locked, write_call};
use super::{S3Store, body};
use crate::Result;
use crate::store::staging::OpenUpload;
use crate::store::{NewObject, Payload, Put, Staged};

const PARTS_AT_ONCE: usize = 8;
/// Fewer, since these lie in memory.
const STAGED_PARTS_AT_ONCE: usize = 4;

impl S3Store {
    pub(super) async fn put_in_parts(&self, put: &Put) -> Result<Option<String>, Failure> {
        let upload = match put.staged.take_for(put) {
            Some(upload) => upload,
            None => self.send_parts(put.into(), stream::iter(put.payload.parts()).boxed(), PARTS_AT_ONCE).await?,
        };
        let outcome = self.complete(put, &upload).await;
        if outcome.is_err() {
            self.abort(&upload).await;
        }
        outcome
    }

    pub(super) async fn stage_parts(&self, object: NewObject, parts: BoxStream<'_, Payload>) -> Staged {
        let key = object.key.clone();
        tracing::info!(key, "sending parts ahead");
        let Ok(upload) = self.send_parts(object, parts, STAGED_PARTS_AT_ONCE).await else {
            tracing::info!(key, "that failed, so the upload will start anew");
            return Staged::default();
        };
        Staged::new(upload)
    }

    async fn send_parts(
        &self,
        object: NewObject,
        parts: BoxStream<'_, Payload>,
        at_once: usize,
    ) -> Result<OpenUpload, Failure> {
        let create = |_| {
            locked!(self, self.client.create_multipart_upload(), object)
                .checksum_algorithm(ChecksumAlgorithm::Sha256)
                .send()
        };
        let created = self.retry(write_call(&object), create).await?;
        self.note_echo(created.checksum_algorithm().map(ChecksumAlgorithm::as_str).filter(|name| *name == "SHA256"));
        let id = created.upload_id.ok_or_else(|| Failure::Broken("its reply named no upload".into()))?;
        let upload = OpenUpload { object, id, parts: Vec::new() };
        let sends = parts.zip(stream::iter(1..)).map(|(part, number)| {
            let upload = &upload;
            async move { Ok((number, (part.sha256(), self.send_part(upload, number, &part).await?))) }.boxed()
        });
        match sends.buffer_unordered(at_once).boxed().try_collect::<BTreeMap<_, _>>().await {
            Ok(parts) => Ok(OpenUpload { parts: parts.into_values().collect(), ..upload }),
            Err(failure) => {
                self.abort(&upload).await;
                Err(failure)
            }
        }
    }

    /// Returns the store's tag for the part.
    async fn send_part(&self, upload: &OpenUpload, number: i32, part: &Payload) -> Result<Option<String>, Failure> {
        let key = &upload.object.key;
        // A store that ignores SHA-256 would lock a byte flipped on the way; all of them check MD5, which is slow.
        let needs_md5 = !self.checks_sha256.load(Ordering::Relaxed);
        let md5 = if needs_md5 { Some(body::content_md5(key, part).await?) } else { None };
        let send = |heartbeat| {
            (self.client.upload_part().bucket(&self.bucket).key(key).upload_id(&upload.id).part_number(number))
                .checksum_sha256(BASE64.encode(part.sha256().0))
                .set_content_md5(md5.clone())
                .content_length(part.size().cast_signed())
                .body(body::stream(key, part, heartbeat))
                .send()
        };
        let reply = self.retry(write_call(&upload.object), send).await?;
        if !needs_md5 && reply.checksum_sha256().is_none() {
            self.checks_sha256.store(false, Ordering::Relaxed);
            return Box::pin(self.send_part(upload, number, part)).await;
        }
        self.note_echo(reply.checksum_sha256());
        Ok(reply.e_tag)
    }

    /// Safe to repeat, since an upload completes only once.
    async fn complete(&self, put: &Put, upload: &OpenUpload) -> Result<Option<String>, Failure> {
        let parts = (1..).zip(&upload.parts).map(|(number, (sha256, tag))| {
            let part = CompletedPart::builder().part_number(number).set_e_tag(tag.clone());
            part.checksum_sha256(BASE64.encode(sha256.0)).build()
        });
        let parts = CompletedMultipartUpload::builder().set_parts(Some(parts.collect())).build();
        // Joining the parts can take a store minutes.
        let patience = u32::try_from(put.payload.size() >> 28).unwrap_or(u32::MAX).clamp(1, 20);
        let call = Call { patience, ..write_call(&upload.object) };
        let request = self.client.complete_multipart_upload().bucket(&self.bucket).key(&put.key).upload_id(&upload.id);
        let request = &request.multipart_upload(parts);
        let complete = |only_if_new: bool| {
            self.retry(call, move |_| async move {
                let request = request.clone().set_if_none_match(only_if_new.then(|| "*".into()));
                match request.send().await.map_err(Failure::from) {
                    // After this answer S3 wants a new upload, so it is not for `retry` to see.
                    Err(failure) if failure.is(&["ConditionalRequestConflict"]) => Ok(Err(failure)),
                    outcome => outcome.map(Ok),
                }
            })
        };
        let reply = match complete(put.only_if_new).await.flatten() {
            Err(failure) if put.only_if_new && failure.is(NO_CONDITIONS) => complete(false).await.flatten(),
            outcome => outcome,
        }?;
        Ok(reply.version_id)
    }

    /// Whatever this leaves is swept up by the next run, or by the lifecycle rule.
    pub(super) async fn abort(&self, upload: &OpenUpload) {
        let request = self.client.abort_multipart_upload().bucket(&self.bucket).key(&upload.object.key);
        let _ = self.attempt(write_call(&upload.object), |_| request.clone().upload_id(&upload.id).send()).await;
    }

    pub(super) async fn abort_all(&self, prefix: &str) -> Result<()> {
        let request = self.client.list_multipart_uploads().bucket(&self.bucket).prefix(prefix);
        let call = Call::new("list the uploads under", "s3:ListBucketMultipartUploads", prefix);
        let listed = self.ask(call, |_| request.clone().encoding_type(EncodingType::Url).send()).await?;
        let names = Names::new(listed.encoding_type(), prefix);
        // One page holds a thousand; the lifecycle rule sees to any more.
        for upload in listed.uploads() {
            let Some((key, id)) = upload.key().and_then(|key| names.key(key)).zip(upload.upload_id()) else { continue };
            let key = key.as_str();
            tracing::info!(key, "aborting an unfinished upload");
            let abort = |_| self.client.abort_multipart_upload().bucket(&self.bucket).key(key).upload_id(id).send();
            let call = Call::new("abort an upload to", "s3:AbortMultipartUpload", key);
            self.ask_unless(call, one_of(&["NoSuchUpload"]), abort).await?;
        }
        Ok(())
    }
}
