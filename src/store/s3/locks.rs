//! Reads and sets the lock and the hold of one version.

use aws_sdk_s3::config::http::HttpRequest;
use aws_sdk_s3::operation::put_object_legal_hold::builders::PutObjectLegalHoldFluentBuilder;
use aws_sdk_s3::operation::put_object_retention::builders::PutObjectRetentionFluentBuilder;
use aws_sdk_s3::types::{ObjectLockLegalHold, ObjectLockLegalHoldStatus, ObjectLockRetention, ObjectLockRetentionMode};
use aws_smithy_types::DateTime;
use jiff::Timestamp;

use super::failure::Failure;
use super::policy::advice;
use super::request::{Call, add_content_md5};
use super::{S3Store, timestamp};
use crate::retention::Mode;
use crate::store::VersionId;
use crate::{Error, ErrorKind, Result};

pub(super) fn mode_named(name: &str) -> Option<Mode> {
    [Mode::Compliance, Mode::Governance].into_iter().find(|mode| mode.to_string().eq_ignore_ascii_case(name))
}

impl S3Store {
    pub(super) async fn get_retention(&self, key: &str, version: &VersionId) -> Result<Option<(Mode, Timestamp)>> {
        let request = self.client.get_object_retention().bucket(&self.bucket).key(key).version_id(version.as_str());
        let call = Call::new("read the lock of", "s3:GetObjectRetention", key);
        let reply = self.ask_unless(call, Failure::is_lock_not_set, |_| request.clone().send()).await?;
        let retention = reply.and_then(|reply| reply.retention);
        Ok(retention.and_then(|lock| Some((mode_named(lock.mode()?.as_str())?, timestamp(lock.retain_until_date()?)))))
    }

    pub(super) async fn get_hold(&self, key: &str, version: &VersionId) -> Result<bool> {
        let request = self.client.get_object_legal_hold().bucket(&self.bucket).key(key).version_id(version.as_str());
        let call = Call::new("read the hold of", "s3:GetObjectLegalHold", key);
        let reply = self.ask_unless(call, Failure::is_lock_not_set, |_| request.clone().send()).await?;
        Ok(reply.and_then(|reply| reply.legal_hold?.status) == Some(ObjectLockLegalHoldStatus::On))
    }

    pub(super) async fn put_retention(
        &self,
        key: &str,
        version: &VersionId,
        mode: Mode,
        until: Timestamp,
    ) -> Result<()> {
        let call = Call::new("set the lock of", "s3:PutObjectRetention", key);
        let request = self.retention_request(key, version, mode, until);
        let send = |bypass: bool| {
            let request = request.clone().set_bypass_governance_retention(bypass.then_some(true));
            move |_| request.clone().customize().mutate_request(add_content_md5).send()
        };
        let failure = match self.retry(call, send(false)).await {
            Ok(_) => return Ok(()),
            Err(failure) if failure.is_locked_out() => failure,
            Err(failure) => return Err(self.explain(call, failure)),
        };
        match self.get_retention(key, version).await? {
            // Some stores want the bypass even to make a lock stricter. It is never sent to weaken one.
            Some((Mode::Governance, old)) if mode == Mode::Compliance && until >= old => {
                let call =
                    Call::new("raise from GOVERNANCE to COMPLIANCE the lock of", "s3:BypassGovernanceRetention", key)
                        .advising(advice::BYPASS);
                self.ask(call, send(true)).await.map(drop)
            }
            Some((old_mode, old)) if mode < old_mode || until < old => Err(Error::new(
                ErrorKind::Permission,
                format!("the store refuses to weaken the lock on {key}: it answered {failure}"),
                "Wait for it to end.",
            )),
            _ => Err(self.explain(call, failure)),
        }
    }

    pub(super) async fn put_hold(&self, key: &str, version: &VersionId, on: bool) -> Result<()> {
        let request = self.hold_request(key, version, on);
        let call = Call::new(if on { "place a hold on" } else { "lift the hold on" }, "s3:PutObjectLegalHold", key)
            .advising(advice::HOLD);
        self.ask(call, |_| request.clone().customize().mutate_request(add_content_md5).send()).await.map(drop)
    }

    pub(super) async fn shorten_with_bypass(&self, key: &str, version: &VersionId, until: Timestamp) -> Result<bool> {
        let request = self.retention_request(key, version, Mode::Governance, until).bypass_governance_retention(true);
        let call = Call::new("shorten the lock of", "s3:BypassGovernanceRetention", key);
        let send = |_| request.clone().customize().mutate_request(add_content_md5).send();
        Ok(self.ask_unless(call, Failure::is_locked_out, send).await?.is_some())
    }

    /// MinIO checks its policy against the header, which this request does not otherwise have, and obeys the body.
    pub(super) async fn lift_as_if_placing(&self, key: &str, version: &VersionId) -> Result<bool> {
        let request = self.hold_request(key, version, false);
        let add_headers = |request: &mut HttpRequest| {
            add_content_md5(request);
            request.headers_mut().insert("x-amz-object-lock-legal-hold", "ON");
        };
        let call = Call::new("lift the hold on", "s3:PutObjectLegalHold", key);
        let send = |_| request.clone().customize().mutate_request(add_headers).send();
        Ok(self.ask_unless(call, Failure::is_locked_out, send).await?.is_some())
    }

    pub(super) async fn delete_version(&self, key: &str, version: &VersionId) -> Result<bool> {
        let call = Call::new("delete", "s3:DeleteObjectVersion", key).advising(advice::ADMIN);
        let send = |_| self.client.delete_object().bucket(&self.bucket).key(key).version_id(version.as_str()).send();
        Ok(self.ask_unless(call, Failure::is_locked_out, send).await?.is_some())
    }

    fn retention_request(
        &self,
        key: &str,
        version: &VersionId,
        mode: Mode,
        until: Timestamp,
    ) -> PutObjectRetentionFluentBuilder {
        let retention = ObjectLockRetention::builder()
            .mode(ObjectLockRetentionMode::from(mode.to_string().as_str()))
            .retain_until_date(DateTime::from_secs(until.as_second()));
        let request = self.client.put_object_retention().bucket(&self.bucket).key(key).version_id(version.as_str());
        request.retention(retention.build())
    }

    fn hold_request(&self, key: &str, version: &VersionId, on: bool) -> PutObjectLegalHoldFluentBuilder {
        let status = if on { ObjectLockLegalHoldStatus::On } else { ObjectLockLegalHoldStatus::Off };
        let request = self.client.put_object_legal_hold().bucket(&self.bucket).key(key).version_id(version.as_str());
        request.legal_hold(ObjectLockLegalHold::builder().status(status).build())
    }
}
