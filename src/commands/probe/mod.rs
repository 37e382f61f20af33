//! `doctor --probe`: tries the store's locks rather than believing its settings.

mod locks;
mod loopholes;

use std::time::Duration;

use jiff::Timestamp;

use super::doctor::{self, Examination};
use super::{Diagnosis, Status, WriteContext};
use crate::bucket::ownership::{self, Area};
use crate::bucket::preflight::require_protection;
use crate::bundle::Name;
use crate::repository::{Repository, Upload, WriteError, Writer};
use crate::retention::{Lock, Mode, whole_second};
use crate::store::backoff::Backoff;
use crate::store::{Backend, ExpiryRule, Payload, Put, Stat, VersionId};
use crate::{Error, ErrorKind, Result, Role};

const NEW_BUCKET: &str =
    "AWS can answer 404 for 15 minutes after a bucket is made or gets versioning. Probe again later.";
const LOCKED_FOR: Duration = Duration::from_mins(1);
const SHORTENED_BY: Duration = Duration::from_secs(10);
const SMALL: usize = 1024;
/// The least that goes up in two parts.
const TWO_PARTS: usize = (5 << 20) + 1;

/// Writes one run's probes. None is ever held, since only a right that may be lacking would free it.
struct Prober<'a> {
    writer: Writer<'a>,
    folder: String,
    mode: Mode,
}

struct Probe {
    key: String,
    version: VersionId,
    lock: Lock,
    /// As the store kept it, before any repair.
    stat: Stat,
}

pub(crate) async fn run(writing: &WriteContext) -> Result<Diagnosis> {
    let repo = writing.repo();
    let mut examination = doctor::examine(repo, &writing.policy).await?;
    let backend = repo.store.describe().backend;
    if backend == Backend::Local {
        return examination.finish(repo, None);
    }
    match require_readiness(repo, &mut examination).await {
        Err(error) if error.kind() == ErrorKind::Settings => {
            examination.diagnosis.add("probe", Status::Failed, format!("Not tried: {error}. {}", error.hint()));
            return examination.finish(repo, None);
        }
        outcome => outcome?,
    }
    let name = format!("{}-{:08x}", repo.now().strftime(ownership::PROBE_TIME), fastrand::u32(..));
    let folder = format!("{}{name}/", repo.layout.probe_prefix());
    let prober = Prober { writer: writing.writer(), folder, mode: writing.policy.terms()?.mode };
    let diagnosis = &mut examination.diagnosis;
    let new_object = match locks::check(&prober, diagnosis).await {
        Err(error) if error.kind() == ErrorKind::Permission => {
            let message = format!(
                "Not tried: {error}. {} A policy that demands a minimum retention refuses the probes too, which are locked for a minute at most: exempt {} from it.",
                error.hint(),
                repo.layout.probe_prefix()
            );
            diagnosis.add("probe", Status::Failed, message);
            diagnosis.error = Some(error);
            return examination.finish(repo, None);
        }
        Err(error) if error.kind() == ErrorKind::NotFound => {
            diagnosis.add("probe", Status::Failed, format!("Not tried: {error}. {}", error.hint()));
            diagnosis.error = Some(error);
            return examination.finish(repo, None);
        }
        outcome => outcome?,
    };
    // Only a server has users, and policies to get around.
    if backend == Backend::S3 {
        loopholes::check(&prober, diagnosis).await?;
    }
    examination.finish(repo, Some(new_object))
}

/// The writer cannot delete its probes, so none is written where no rule would remove it.
async fn require_readiness(repo: &Repository, examination: &mut Examination) -> Result<()> {
    require_protection(repo).await?;
    if let Some(fault) = examination.probes.as_ref().filter(|area| area.is_foreign()).and_then(Area::describe_others) {
        return Err(Error::settings(fault, Area::suggest_prefix(repo)));
    }
    let prefix = repo.layout.probe_prefix();
    let removes_probes =
        |rule: &ExpiryRule| rule.covers(&prefix) && rule.days.is_some() && rule.noncurrent_days.is_some();
    match &examination.rules {
        Some(rules) if rules.iter().any(removes_probes) => Ok(()),
        Some(_) => {
            let message = format!("No rule removes the probes under {prefix}. Run `praxis-worm init`.");
            examination.diagnosis.add("probe-expiry", Status::Warning, message);
            if repo.store.describe().backend == Backend::Memory {
                return Ok(());
            }
            Err(Error::settings("the probes would never expire", "Run `praxis-worm init` first."))
        }
        None => {
            let message =
                format!("Not checked: the rules cannot be read. See that one removes the probes under {prefix}.");
            examination.diagnosis.add("probe-expiry", Status::Warning, message);
            Ok(())
        }
    }
}

impl Prober<'_> {
    /// Locks keep the store's time, and ours may be minutes from it.
    async fn store_time(&self) -> Result<Timestamp> {
        Ok(whole_second(self.writer.store.protection().await?.store_time.unwrap_or_else(|| self.writer.repo.now())))
    }

    async fn prepare(&self, name: &str, size: usize, mode: Mode, locked_for: Duration) -> Result<Put> {
        let until = self.store_time().await?.checked_add(locked_for).unwrap_or(Timestamp::MAX);
        let payload = Payload::from_bytes(vec![b'.'; size], Some(TWO_PARTS as u64 - 1));
        let put = Put::new(format!("{}{name}", self.folder), payload, Lock::new(mode, until, false));
        Ok(Put { only_if_new: true, bulk: true, ..put })
    }

    async fn upload(&self, put: Put) -> Result<Probe> {
        let upload = Upload::plain(Name::of(Role::Audit, false), put.payload.clone());
        let (version, stat) = patiently(|| async {
            let written = self.writer.put_verified(&put, &upload).await;
            written.map_err(|(WriteError::OutcomeUnknown(error) | WriteError::Failed(error))| error)
        })
        .await?;
        Ok(Probe { key: put.key, version, lock: put.lock, stat })
    }

    /// Whether the probe still has all of its lock. If the store does not show it, the error is of kind `NotFound`.
    async fn is_intact(&self, Probe { key, version, lock, .. }: &Probe) -> Result<bool> {
        let unseen = || Error::not_found(format!("the store does not show {key}"), NEW_BUCKET);
        let stat =
            patiently(|| async { self.writer.store.stat(key, version, false).await?.ok_or_else(unseen) }).await?;
        Ok(stat.retains(lock))
    }
}

/// Repeats a request that the store answers with 404, which says nothing about a lock.
async fn patiently<T, F: Future<Output = Result<T>>>(request: impl Fn() -> F) -> Result<T> {
    let mut backoff = Backoff::default();
    loop {
        match request().await {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                if !backoff.wait().await {
                    return Err(error.with_hint(NEW_BUCKET));
                }
            }
            outcome => return outcome,
        }
    }
}
