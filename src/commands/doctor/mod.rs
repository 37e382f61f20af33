//! `doctor`: will this store really enforce?

mod encryption;
mod objects;
mod replication;
mod rules;

use serde::Serialize;

use crate::bucket::ownership::{self, Area};
use crate::bucket::preflight::{LOCAL_STORE_LIMITS, describe_skew, excess_skew, lasting_settings};
use crate::error::{Error, ErrorKind, Result};
use crate::repository::Repository;
use crate::retention::Policy;
use crate::store::{Backend, ExpiryRule, Protection, Stat};

/// How a [`Check`] came out.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// As it should be.
    Ok,
    /// Worth a look, or could not be checked.
    Warning,
    /// The store will not do its job.
    Failed,
}

/// One question about the store, and its answer.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// What was checked.
    pub name: String,
    /// How it came out.
    pub status: Status,
    /// What was seen, and how to fix it.
    pub message: String,
}

/// The answers of `doctor`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Diagnosis {
    /// Whether no check failed.
    pub ok: bool,
    /// The checks.
    pub checks: Vec<Check>,
    /// Why a probe could not be tried at all. The check `probe` has then failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Error>,
}

impl Diagnosis {
    pub(super) fn add(&mut self, name: impl Into<String>, status: Status, message: impl Into<String>) {
        self.ok &= status != Status::Failed;
        let name = name.into();
        tracing::info!(name, ?status, "checked");
        self.checks.push(Check { name, status, message: message.into() });
    }

    /// A right that is lacking leaves one check open, not all of them.
    pub(super) fn unless_denied<T>(&mut self, name: &str, answer: Result<T>) -> Result<Option<T>> {
        match answer {
            Err(error) if error.kind() != ErrorKind::Store => {
                self.add(name, Status::Warning, format!("Not checked: {error}. {}", error.hint()));
                Ok(None)
            }
            answer => answer.map(Some),
        }
    }
}

/// The checks so far, and what a probe needs to know before it writes.
pub(super) struct Examination {
    pub diagnosis: Diagnosis,
    /// `None` if they may not be read.
    pub rules: Option<Vec<ExpiryRule>>,
    pub probes: Option<Area>,
    encryption: Option<encryption::Evidence>,
}

impl Examination {
    /// Encryption is judged last, so that an object that a probe has just written can count.
    pub fn finish(mut self, repo: &Repository, new_object: Option<Stat>) -> Result<Diagnosis> {
        if let Some(mut evidence) = self.encryption {
            if let Some(stat) = new_object {
                evidence.add_new_object(stat);
            }
            evidence.report(repo, &mut self.diagnosis)?;
        }
        Ok(self.diagnosis)
    }
}

pub(crate) async fn run(repo: &Repository, policy: &Policy) -> Result<Diagnosis> {
    examine(repo, policy).await?.finish(repo, None)
}

pub(super) async fn examine(repo: &Repository, policy: &Policy) -> Result<Examination> {
    let mut diagnosis = Diagnosis { ok: true, checks: Vec::new(), error: None };
    let (tiers, store, protection) = (policy.terms()?.effective, repo.store.describe(), repo.store.protection().await?);
    if store.backend == Backend::Local {
        diagnosis.add("object-lock", Status::Failed, format!("Nothing enforces the locks: {LOCAL_STORE_LIMITS}."));
        return Ok(Examination { diagnosis, rules: None, probes: None, encryption: None });
    }
    let (settings, rules) = tokio::join!(repo.store.settings(), repo.store.expiry_rules());
    let settings = settings?;
    judge_protection(repo, &protection, &mut diagnosis);
    for (name, warning) in lasting_settings(&store) {
        diagnosis.add(name, Status::Warning, warning + ".");
    }
    match diagnosis.unless_denied("versioning", settings.versioning)? {
        Some(true) => diagnosis.add("versioning", Status::Ok, "Versioning is on."),
        Some(false) => diagnosis.add(
            "versioning",
            Status::Failed,
            "Versioning is off, so a write replaces what was there. Run `praxis-worm init`.",
        ),
        None => {}
    }
    let rules = diagnosis.unless_denied("expiry", rules)?;
    let areas = ownership::areas(repo, tiers, rules.as_deref().unwrap_or_default()).await;
    let areas = diagnosis.unless_denied("classes", areas)?;
    if let Some(rules) = &rules {
        rules::check(repo, rules, areas.as_deref(), tiers, &mut diagnosis);
    }
    let mut objects = Vec::new();
    if let Some(areas) = &areas {
        let classes: Vec<_> =
            areas.iter().filter(|area| area.holds_ours || !area.is_foreign()).filter_map(|area| area.class).collect();
        if let Some(survey) = diagnosis.unless_denied("overdue", objects::survey(repo, &classes).await)? {
            let (status, message) = survey.describe_overdue();
            diagnosis.add("overdue", status, message);
            if let Some(unreadable) = survey.unread.first() {
                diagnosis.add("unreadable", Status::Warning, format!("Not checked: {}", unreadable.warning()));
            }
            if !survey.replicated.is_empty() {
                let (status, message) = replication::judge(&survey.replicated);
                diagnosis.add("replication", status, message);
            }
            if store.cold_class.is_none() && survey.samples.iter().any(|stat| stat.cold) {
                let message = "Some objects are in cold storage, where `verify` and `search` cannot read them. Look for a lifecycle rule that moves them, and at PRAXIS_WORM_STORAGE_CLASS on the hosts.";
                diagnosis.add("storage-class", Status::Warning, message);
            }
            objects = survey.samples;
        }
    }
    let probes = areas.into_iter().flatten().find(|area| area.class.is_none());
    let encryption = Some(encryption::Evidence { bucket_key: settings.kms_key, objects, protection });
    Ok(Examination { diagnosis, rules, probes, encryption })
}

fn judge_protection(repo: &Repository, protection: &Protection, diagnosis: &mut Diagnosis) {
    let (status, message) = if protection.object_lock {
        (Status::Ok, "Object Lock is on.")
    } else {
        (
            Status::Failed,
            "Object Lock is off, so nothing here is protected. Run `praxis-worm init`, on a new bucket if need be.",
        )
    };
    diagnosis.add("object-lock", status, message);
    let (status, message) = match (protection.store_time, excess_skew(repo, protection)) {
        (None, _) => (Status::Warning, "The store sends no date. Keep this host's clock right by NTP.".into()),
        (_, Some(skew)) => {
            (Status::Failed, format!("Nothing can be written: {}. Set the clock that is wrong.", describe_skew(skew)))
        }
        (_, None) => (Status::Ok, "This host's clock agrees with the store's.".into()),
    };
    diagnosis.add("clock", status, message);
    if protection.is_aws() {
        let (status, message) = if repo.store.describe().is_owner_certain {
            (Status::Ok, "The bucket cannot be another account's than the one that you named.")
        } else {
            (
                Status::Warning,
                "Nothing says whose bucket this must be, so a mistyped or lapsed name could send trails to a stranger. Set PRAXIS_WORM_BUCKET_OWNER to your account's 12 digits.",
            )
        };
        diagnosis.add("bucket-owner", status, message);
    }
    match protection.default_retention {
        None => diagnosis.add("default-retention", Status::Ok, "The bucket has no default retention."),
        Some((mode, days)) => {
            let message = format!(
                "The bucket locks whatever comes without a lock of its own, {mode} for {days} days. Ceph also gives it to our uploads in parts, which may then be locked for longer than their tier. Remove the default unless others need it."
            );
            diagnosis.add("default-retention", Status::Warning, message);
        }
    }
}
