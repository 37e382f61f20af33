//! HEAD and GET, always by version.

use std::ops::Range;

use aws_sdk_s3::operation::head_object::HeadObjectOutput;
use aws_sdk_s3::types::{
    ChecksumMode, ObjectLockEventHold, ObjectLockLegalHoldStatus, ReplicationStatus, ServerSideEncryption,
};
use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use bytes::Bytes;

use super::cold::is_cold;
use super::failure::{Failure, UNUSABLE_KEY};
use super::locks::mode_named;
use super::request::{Call, Heartbeat};
use super::{LABEL, S3Store, timestamp};
use crate::store::backoff::Backoff;
use crate::store::types::no_such_version;
use crate::store::{Checksum, Encryption, Stat, VersionId};
use crate::{Digest, Error, ErrorKind, Result};

/// MinIO can say briefly that a version which is there is not.
const DENIALS_BEFORE_BELIEF: u32 = 3;

pub(super) struct Head {
    pub reply: HeadObjectOutput,
    key_fault: Option<Error>,
}

impl S3Store {
    pub(super) async fn head(&self, key: &str, version: &VersionId, ask_hold: bool) -> Result<Option<Stat>> {
        let Some(Head { reply, key_fault }) = Box::pin(self.head_or_cause(key, version)).await? else {
            return Ok(None);
        };
        let mut stat = Stat { key_fault, ..stat_from(&reply) };
        // HEAD silently omits what we may not see; these requests tell that from "not set".
        if stat.retention.is_none() {
            stat.retention = self.get_retention(key, version).await?;
        }
        if ask_hold && reply.object_lock_legal_hold_status.is_none() {
            stat.legal_hold = self.get_hold(key, version).await?;
        }
        Ok(Some(stat))
    }

    /// A failed HEAD has no body, so a GET of one byte asks for the cause. `None` if the version does not exist.
    pub(super) async fn head_or_cause(&self, key: &str, version: &VersionId) -> Result<Option<Head>> {
        let call = Call::read(key);
        let failure = match self.send_head(key, version, true).await {
            Ok(reply) => return Ok(Some(Head { reply, key_fault: None })),
            Err(failure) if means_absent(&failure) => return Ok(None),
            Err(failure) if failure.status().is_none() || failure.may_pass() => return Err(self.explain(call, failure)),
            Err(failure) => failure,
        };
        let first_byte = |heartbeat| self.get_once(key, version, 0..1, heartbeat);
        // Under SSE-KMS the checksum takes the right to decrypt, which the lock does not.
        if failure.status() == Some(403)
            && let Ok(reply) = self.send_head(key, version, false).await
        {
            // AWS answers in the same way once the key is deleted, and `verify --quick` must not miss that.
            let fault = self.ask(call, first_byte).await.err();
            let fault = fault.filter(|fault| matches!(fault.kind(), ErrorKind::Unreadable | ErrorKind::KeyUnusable));
            return Ok(Some(Head { key_fault: fault.map(|fault| naming_key(fault, reply.ssekms_key_id())), reply }));
        }
        match self.retry(call, first_byte).await {
            Err(cause) if cause.is_no_such_version() => return Ok(None),
            Err(cause) if cause.is(UNUSABLE_KEY) => {
                let fault = self.explain(call, cause);
                let Ok(reply) = self.send_head(key, version, false).await else { return Err(fault) };
                return Ok(Some(Head { key_fault: Some(naming_key(fault, reply.ssekms_key_id())), reply }));
            }
            // An empty object and a cold one have no first byte to give.
            Err(cause) if cause.status() != Some(416) && !cause.is(&["InvalidObjectState"]) => {
                return Err(self.explain(call, cause));
            }
            _ => {}
        }
        // The GET may have renewed the credentials.
        match self.send_head(key, version, true).await {
            Ok(reply) => Ok(Some(Head { reply, key_fault: None })),
            Err(failure) if failure.status().is_none() || failure.may_pass() => Err(self.explain(call, failure)),
            Err(failure) => Err(self.refuses_head_alone(call, &failure)),
        }
    }

    async fn send_head(&self, key: &str, version: &VersionId, checksum: bool) -> Result<HeadObjectOutput, Failure> {
        let request = self.client.head_object().bucket(&self.bucket).key(key).version_id(version.as_str());
        let request = request.set_checksum_mode(checksum.then_some(ChecksumMode::Enabled));
        let send = |_| async {
            let reply = request.clone().send().await?;
            require_object(reply.e_tag(), reply.version_id()).map(|()| reply)
        };
        Box::pin(self.retry(Call::read(key), send)).await
    }

    pub(super) async fn get(&self, key: &str, version: &VersionId, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let call = Call::read(key);
        let (mut suspect, mut denials, mut backoff) = (None, 0, Backoff::default());
        for _ in 0..4 + DENIALS_BEFORE_BELIEF {
            let (bytes, label) =
                match self.retry(call, |heartbeat| self.get_once(key, version, range.clone(), heartbeat)).await {
                    Err(failure) if failure.status() == Some(416) => return Ok(Bytes::new()),
                    Err(failure) if failure.is_no_such_version() => {
                        denials += 1;
                        if denials < DENIALS_BEFORE_BELIEF && backoff.wait().await {
                            continue;
                        }
                        return Err(no_such_version(key, version));
                    }
                    outcome => outcome.map_err(|failure| self.explain(call, failure))?,
                };
            // Bytes that belie their label were spoilt on the way, unless they come the same a second time.
            if label.is_none_or(|label| label == Digest::of(&bytes)) || suspect.as_ref() == Some(&bytes) {
                return Ok(bytes);
            }
            suspect = Some(bytes);
        }
        Err(self.explain(call, Failure::Broken("the object came with other bytes each time".into())))
    }

    /// The bytes, and the object's label if they are all of it.
    async fn get_once(
        &self,
        key: &str,
        version: &VersionId,
        range: Range<u64>,
        heartbeat: Heartbeat,
    ) -> Result<(Bytes, Option<Digest>), Failure> {
        let request = self.client.get_object().bucket(&self.bucket).key(key).version_id(version.as_str());
        let mut reply = request.range(format!("bytes={}-{}", range.start, range.end - 1)).send().await?;
        require_object(reply.e_tag(), reply.version_id())?;
        let length = reply.content_length.and_then(|length| u64::try_from(length).ok());
        let wanted = range.end - range.start;
        let is_in_place = reply
            .content_range()
            .map_or(range.start == 0, |given| given.starts_with(&format!("bytes {}-", range.start)));
        let mut buffer = self.buffers.take(usize::try_from(length.unwrap_or(0).min(wanted)).unwrap_or(0));
        let bytes = &mut buffer.bytes;
        while let Some(piece) = reply.body.try_next().await.map_err(|cause| Failure::Broken(cause.to_string()))? {
            heartbeat.beat();
            bytes.extend_from_slice(&piece);
            if !is_in_place || bytes.len() as u64 > wanted {
                return Err(Failure::Broken("it sent another range than was asked for".into()));
            }
        }
        let is_whole = reply.content_range().is_none_or(|given| given.ends_with(&format!("/{}", bytes.len())));
        let label = reply.metadata().and_then(|metadata| Digest::parse(metadata.get(LABEL)?)).filter(|_| is_whole);
        Ok((buffer.into(), label))
    }
}

/// 405 is a delete marker's. A gateway's 404 says nothing about the object, nor does MinIO's for a lost key. Without a
/// body, only the request id tells the store's answer from a gateway's.
fn means_absent(failure: &Failure) -> bool {
    failure.reply().is_some_and(|reply| matches!(reply.status, 404 | 405) && reply.request_id.is_some())
        && !failure.is(UNUSABLE_KEY)
}

fn naming_key(fault: Error, key: Option<&str>) -> Error {
    match key.filter(|key| !fault.to_string().contains(key)) {
        Some(key) => fault.reworded(format!("{fault}; the key is {key}")),
        None => fault,
    }
}

/// The SDK takes any 200 for the object, be it an error document or a gateway's page.
fn require_object(e_tag: Option<&str>, version: Option<&str>) -> Result<(), Failure> {
    e_tag.or(version).map(drop).ok_or_else(|| Failure::Broken("its reply was not about an object".into()))
}

fn stat_from(reply: &HeadObjectOutput) -> Stat {
    let mode = reply.object_lock_mode().and_then(|mode| mode_named(mode.as_str()));
    let event_hold = reply.object_lock_event_hold() == Some(&ObjectLockEventHold::On);
    Stat {
        event_hold,
        size: reply.content_length.and_then(|length| length.try_into().ok()).unwrap_or(0),
        retention: mode.zip(reply.object_lock_retain_until_date().map(timestamp)),
        legal_hold: reply.object_lock_legal_hold_status() == Some(&ObjectLockLegalHoldStatus::On),
        checksum: checksum_from(reply),
        label: reply.metadata().and_then(|metadata| Digest::parse(metadata.get(LABEL)?)),
        encryption: reply.server_side_encryption().map(|kind| match kind {
            ServerSideEncryption::Aes256 => Encryption::S3,
            _ => Encryption::Kms(reply.ssekms_key_id.clone()),
        }),
        cold: is_cold(reply),
        // Under AWS's event hold the date moves with the clock, and setting it again would fix it.
        is_replicated: reply.replication_status().is_some() && !event_hold,
        replication_failed: reply.replication_status() == Some(&ReplicationStatus::Failed),
        ..Stat::default()
    }
}

fn checksum_from(reply: &HeadObjectOutput) -> Option<Checksum> {
    let text = reply.checksum_sha256()?;
    let (digits, count) = text.split_once('-').map_or((text, None), |(digits, count)| (digits, Some(count)));
    let digest = Digest(BASE64.decode(digits).ok()?.try_into().ok()?);
    let in_parts = count.is_some() || reply.e_tag().is_some_and(|tag| tag.contains('-'));
    Some(if in_parts { Checksum::OfParts(digest) } else { Checksum::Whole(digest) })
}
