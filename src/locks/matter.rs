//! The locks of a matter's own objects. A matter is held for as long as it is open.

use super::apply::{lift, protect};
use super::plan::{plan_object, uploadable};
use super::step::Protection;
use crate::bundle::matter::{MATTER_FILE, MATTERS, Matter, MatterRelease, MatterRepair, RELEASE_FILE, REPAIR_FILE};
use crate::bundle::{self, FORMAT};
use crate::repository::{ObjectRef, Repository, StoredMatter, Writer};
use crate::retention::{Lock, Mode, Moment, Policy, SHORTEST_BENEATH_HOLD, lock_end, whole_second};
use crate::store::{Stat, Version};
use crate::{Digest, ErrorKind, Result, Role};

/// How a matter's own hold differs from its state.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum MatterFault {
    HoldLifted,
    ReleaseUnfinished,
}

impl MatterFault {
    /// `stat` is that of the matter's own object.
    pub fn of(matter: &StoredMatter, stat: &Stat) -> Option<Self> {
        match (matter.is_open(), stat.legal_hold) {
            (true, false) => Some(Self::HoldLifted),
            (false, true) => Some(Self::ReleaseUnfinished),
            _ => None,
        }
    }
}

fn object_of(version: &Version) -> ObjectRef {
    ObjectRef { role: Role::Note, key: version.key.clone(), version: version.id.clone(), stored: None }
}

async fn stat_of(repo: &Repository, matter: &StoredMatter) -> Result<Stat> {
    repo.stat_existing(&matter.version.key, &matter.version.id, true).await
}

pub async fn matter_fault(repo: &Repository, matter: &StoredMatter) -> Result<Option<MatterFault>> {
    Ok(MatterFault::of(matter, &stat_of(repo, matter).await?))
}

pub async fn put_matter(writer: Writer<'_>, policy: &Policy, matter: Matter) -> Result<StoredMatter> {
    let bytes = bundle::to_json(&matter)?;
    let digest = Digest::of(&bytes);
    let key = format!("{}{MATTERS}/{}{MATTER_FILE}", writer.repo.layout.prefix, matter.folder(&digest));
    tracing::info!(key, "storing the matter");
    let version = put_document(writer, key, bytes, new_lock(writer.repo, policy, true)).await?;
    Ok(StoredMatter { matter, digest, version, release: None, release_version: None, repairs: Vec::new() })
}

/// Puts back the hold of an open matter, after a record of that.
pub async fn repair_matter(writer: Writer<'_>, policy: &Policy, matter: &StoredMatter) -> Result<()> {
    if stat_of(writer.repo, matter).await?.legal_hold {
        return Ok(());
    }
    record_matter_repair(writer, policy, matter, false).await?;
    hold_matter(writer, matter).await
}

/// `restored` says that its bytes or its release's are to be put back, rather than its hold. `matter` may be another store's.
pub async fn record_matter_repair(
    writer: Writer<'_>,
    policy: &Policy,
    matter: &StoredMatter,
    restored: bool,
) -> Result<()> {
    let record =
        MatterRepair { format: FORMAT, matter_sha256: matter.digest, at: whole_second(writer.repo.now()), restored };
    let key = format!("{}{MATTERS}/{}{REPAIR_FILE}", writer.repo.layout.prefix, matter.matter.folder(&matter.digest));
    put_document(writer, key, bundle::to_json(&record)?, new_lock(writer.repo, policy, false)).await.map(drop)
}

async fn hold_matter(writer: Writer<'_>, matter: &StoredMatter) -> Result<()> {
    let mut stat = stat_of(writer.repo, matter).await?;
    if stat.legal_hold {
        return Ok(());
    }
    protect(writer, &object_of(&matter.version), &mut stat, Protection { retention: None, hold: true }).await
}

pub async fn lift_matter(writer: Writer<'_>, matter: &StoredMatter) -> Result<()> {
    lift(writer, &object_of(&matter.version), &mut stat_of(writer.repo, matter).await?).await
}

/// The hold is lifted first: that shows that these credentials may lift one before any release is recorded.
pub async fn release_matter(
    writer: Writer<'_>,
    policy: &Policy,
    matter: &StoredMatter,
    reason: Option<&str>,
) -> Result<()> {
    lift_matter(writer, matter).await?;
    if !matter.is_open() {
        return Ok(());
    }
    let at = whole_second(writer.repo.now());
    let release = MatterRelease { format: FORMAT, matter_sha256: matter.digest, at, reason: reason.map(Into::into) };
    let key = format!("{}{RELEASE_FILE}", matter.version.key.trim_end_matches(MATTER_FILE));
    tracing::info!(key, "recording the matter's release");
    let written = put_document(writer, key, bundle::to_json(&release)?, new_lock(writer.repo, policy, false)).await;
    if written.as_ref().is_err_and(|error| error.kind() != ErrorKind::Store) {
        // If this fails too, `verify` reports the hold as lifted.
        let _ = hold_matter(writer, matter).await;
    }
    written.map(drop)
}

fn new_lock(repo: &Repository, policy: &Policy, hold: bool) -> Lock {
    let days = policy.ceiling().min(SHORTEST_BENEATH_HOLD);
    Lock::new(policy.mode(), lock_end(&*repo.clock, repo.now(), days), hold)
}

/// A matter stays on record when its date has passed, and is held in the copy if it is open.
pub fn lock_of_matter_copy(stat: &Stat, is_open: bool, policy: &Policy, time: Moment) -> Lock {
    let (mode, until) = stat.retention.unwrap_or((Mode::Governance, time.now));
    uploadable(Lock::new(mode, until.min(lock_end(&time, time.now, policy.ceiling())), is_open), time)
}

/// Stores a matter or a release, once, and reads its lock back.
pub async fn put_document(writer: Writer<'_>, key: String, bytes: Vec<u8>, lock: Lock) -> Result<Version> {
    let now = writer.repo.now();
    let (version, mut stat) = writer.put_document_once(key, bytes, lock).await?;
    // A longer lock from the bucket's default retention may stay.
    let (protection, _) = plan_object(Role::Note, &stat, lock, now);
    if !protection.is_empty() {
        protect(writer, &object_of(&version), &mut stat, protection).await?;
    }
    Ok(version)
}
