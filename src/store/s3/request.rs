//! Sends one request with a watchdog, and repeats it while that can help.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use aws_sdk_s3::config::http::HttpRequest;
use aws_sdk_s3::config::interceptors::AfterDeserializationInterceptorContextRef;
use aws_sdk_s3::config::{ConfigBag, Intercept, RuntimeComponents};
use aws_sdk_s3::error::BoxError;
use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use futures_util::TryFutureExt;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use md5::{Digest as _, Md5};

use super::failure::Failure;
use super::policy::advice;
use super::reply::shortened;
use super::{S3Store, log};
use crate::store::backoff::Backoff;

/// A kind of request: what it does, for messages, and the right that it needs.
#[derive(Clone, Copy)]
pub(super) struct Call<'a> {
    pub doing: &'static str,
    pub permission: &'static str,
    /// The key or prefix; empty for the bucket.
    pub key: &'a str,
    /// How many timeouts the store may take to answer.
    pub patience: u32,
    /// What to do if the right is lacking.
    pub advice: &'static str,
    /// Which attempt this is, from 1.
    pub attempt: u32,
}

impl<'a> Call<'a> {
    pub fn new(doing: &'static str, permission: &'static str, key: &'a str) -> Self {
        Self { doing, permission, key, patience: 1, advice: advice::ANY_POLICY, attempt: 1 }
    }

    /// A HEAD or a GET of an object.
    pub fn read(key: &'a str) -> Self {
        Self::new("read", "s3:GetObjectVersion", key)
    }

    pub fn is_read(&self) -> bool {
        self.doing == "read"
    }

    pub fn advising(self, advice: &'static str) -> Self {
        Self { advice, ..self }
    }
}

/// Shows the watchdog that bytes are still moving.
#[derive(Clone, Default)]
pub(super) struct Heartbeat(Arc<AtomicBool>);

impl Heartbeat {
    pub fn beat(&self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl S3Store {
    /// One attempt, and one more if the store turned the credentials away and there are new ones. Every request passes
    /// here, so none goes to an endpoint that leads elsewhere.
    pub(super) async fn attempt<T, E: Into<Failure>, F: Future<Output = Result<T, E>>>(
        &self,
        mut call: Call<'_>,
        send: impl Fn(Heartbeat) -> F,
    ) -> Result<T, Failure> {
        let mut may_renew = true;
        loop {
            let generation = self.credentials.generation();
            let failure = match self.confirm_endpoint(call).and_then(|()| self.with_watchdog(call, &send)).await {
                Ok(reply) => return Ok(reply),
                Err(failure) => failure,
            };
            let certain = failure.rejects_credentials();
            may_renew &= certain || failure.is(&["AccessDenied"]);
            if !may_renew || !Box::pin(self.credentials.renew(generation, certain)).await {
                return Err(failure);
            }
            tracing::info!(cause = %failure, "retrying with new credentials");
            may_renew = false;
            call.attempt += 1;
        }
    }

    /// Gives a request up when nothing has moved for the timeout.
    pub(super) async fn with_watchdog<T, E: Into<Failure>, F: Future<Output = Result<T, E>>>(
        &self,
        call: Call<'_>,
        send: impl FnOnce(Heartbeat) -> F,
    ) -> Result<T, Failure> {
        let heartbeat = Heartbeat::default();
        let limit = self.options.timeout * call.patience;
        let reply = Box::pin(send(heartbeat.clone()));
        let watched = async {
            match until_silent(reply, &heartbeat, limit).await {
                Err(Failure::Refused(mut reply)) => {
                    reply.message = shortened(&self.credentials.redact(reply.message).await);
                    Err(Failure::Refused(reply))
                }
                outcome => outcome,
            }
        };
        Box::pin(log::request(call, watched)).await
    }

    /// Repeats a request that is safe to repeat, until it succeeds, fails for good or has used up its attempts.
    pub(super) async fn retry<T, E: Into<Failure>, F: Future<Output = Result<T, E>>>(
        &self,
        mut call: Call<'_>,
        send: impl Fn(Heartbeat) -> F,
    ) -> Result<T, Failure> {
        let mut backoff = Backoff::default();
        loop {
            let failure = match self.attempt(call, &send).await {
                Ok(reply) => return Ok(reply),
                Err(failure) => failure,
            };
            if matches!(failure, Failure::Silent(_)) {
                backoff.hasten();
            }
            let is_early = failure.is(&["NoSuchBucket"]) && self.wait_for_new_bucket().await;
            if !(is_early || (failure.may_pass() && backoff.wait().await)) {
                return Err(failure);
            }
            call.attempt += 1;
            tracing::info!(key = call.key, attempt = call.attempt, cause = %failure, "retrying to {}", call.doing);
        }
    }

    /// Like `retry`, with the failure explained.
    pub(super) async fn ask<T, E: Into<Failure>, F: Future<Output = Result<T, E>>>(
        &self,
        call: Call<'_>,
        send: impl Fn(Heartbeat) -> F,
    ) -> crate::Result<T> {
        self.retry(call, send).await.map_err(|failure| self.explain(call, failure))
    }

    /// Like `ask`, but `None` for a failure that is an answer too, such as that the thing asked for is not set.
    pub(super) async fn ask_unless<T, E: Into<Failure>, F: Future<Output = Result<T, E>>>(
        &self,
        call: Call<'_>,
        is_answer: impl Fn(&Failure) -> bool,
        send: impl Fn(Heartbeat) -> F,
    ) -> crate::Result<Option<T>> {
        match self.retry(call, send).await {
            Ok(reply) => Ok(Some(reply)),
            Err(failure) if is_answer(&failure) => Ok(None),
            Err(failure) => Err(self.explain(call, failure)),
        }
    }
}

async fn until_silent<T, E: Into<Failure>>(
    mut reply: impl Future<Output = Result<T, E>> + Unpin,
    heartbeat: &Heartbeat,
    limit: Duration,
) -> Result<T, Failure> {
    const LOOKS: u32 = 8;
    let mut idle_looks = 0;
    while idle_looks < LOOKS {
        match tokio::time::timeout(limit / LOOKS, &mut reply).await {
            Ok(outcome) => return outcome.map_err(Into::into),
            Err(_) => idle_looks = if heartbeat.0.swap(false, Ordering::Relaxed) { 0 } else { idle_looks + 1 },
        }
    }
    Err(Failure::Silent(limit))
}

/// Older stores demand Content-MD5 on settings, where the SDK now sends only a CRC.
pub(super) fn add_content_md5(request: &mut HttpRequest) {
    if let Some(md5) = request.body().bytes().map(|body| BASE64.encode(Md5::digest(body))) {
        request.headers_mut().insert("content-md5", md5);
    }
}

/// Keeps what the SDK drops from a reply: the store's clock, and elements that it does not know.
#[derive(Clone, Debug, Default)]
pub(super) struct RawReply(Arc<Mutex<Kept>>);

#[derive(Debug, Default)]
struct Kept {
    date: Option<Timestamp>,
    software: Option<String>,
    body: String,
}

impl RawReply {
    pub fn date(&self) -> Option<Timestamp> {
        self.kept().date
    }

    /// The `Server` header.
    pub fn software(&self) -> Option<String> {
        self.kept().software.clone()
    }

    pub fn mentions(&self, text: &str) -> bool {
        self.kept().body.contains(text)
    }

    /// The text of the first element of this name, unless it is empty.
    pub fn element(&self, name: &str) -> Option<String> {
        let kept = self.kept();
        let (text, _) = kept.body.split_once(&format!("<{name}>"))?.1.split_once('<')?;
        (!text.is_empty()).then(|| text.to_owned())
    }

    fn kept(&self) -> MutexGuard<'_, Kept> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Intercept for RawReply {
    fn name(&self) -> &'static str {
        "RawReply"
    }

    fn read_after_deserialization(
        &self,
        context: &AfterDeserializationInterceptorContextRef<'_>,
        _: &RuntimeComponents,
        _: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        let response = context.response();
        let header = |name| response.headers().get(name);
        let date = header("date").and_then(|date| DateTimeParser::new().parse_timestamp(date).ok());
        let body = String::from_utf8_lossy(response.body().bytes().unwrap_or_default()).into_owned();
        *self.kept() = Kept { date, software: header("server").map(Into::into), body };
        Ok(())
    }
}
