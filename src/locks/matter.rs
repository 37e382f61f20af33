//! Carries out the plan for a matter's own objects, and reads each lock back.

use super::apply::{lift, protect};
use super::guard_rail::{Record, within_bounds};
use super::plan::{MatterStep, plan_object, uploadable};
use super::step::Protection;
use crate::bundle::LARGEST_MANIFEST;
use crate::bundle::matter::{MATTER_FILE, MATTERS, REPAIR_FILE};
use crate::repository::{ObjectRef, Repository, StoredMatter, Writer};
use crate::retention::{Lock, Mode, Moment, Policy};
use crate::store::Version;
use crate::{Digest, Error, ErrorKind, Result, Role};

fn object_of(version: &Version) -> ObjectRef {
    ObjectRef { role: Role::Note, key: version.key.clone(), version: version.id.clone(), stored: None }
}

/// `matter.version` is this store's, if it has one. `from` is the store that transfers come from.
pub async fn apply_to_matter(
    writer: Writer<'_>,
    policy: &Policy,
    from: &Repository,
    matter: &StoredMatter,
    steps: &[MatterStep],
) -> Result<()> {
    let folder = format!("{}{MATTERS}/{}", writer.repo.layout.prefix, matter.matter.folder(&matter.digest));
    let mut is_lifted = false;
    for step in steps {
        let outcome = match step {
            MatterStep::Write { file, bytes, lock } => {
                tracing::info!(folder, "storing {file}");
                put_document(writer, policy, format!("{folder}{file}"), bytes.clone(), *lock).await
            }
            MatterStep::Transfer { version, is_held } => {
                let digest = version.key.ends_with(MATTER_FILE).then_some(matter.digest);
                copy_document(writer, policy, from, version, digest, *is_held).await
            }
            MatterStep::Hold => set_hold(writer, matter, true).await,
            MatterStep::Lift => set_hold(writer, matter, false).await,
        };
        // After a failure of the store the release may have landed, and the next run finishes it.
        if is_lifted && outcome.as_ref().is_err_and(|error| error.kind() != ErrorKind::Store) {
            // If this fails too, `verify` reports the hold as lifted.
            let _ = set_hold(writer, matter, true).await;
        }
        outcome?;
        is_lifted = matches!(step, MatterStep::Lift);
    }
    Ok(())
}

async fn set_hold(writer: Writer<'_>, matter: &StoredMatter, on: bool) -> Result<()> {
    let (object, Version { key, id, .. }) = (object_of(&matter.version), &matter.version);
    let mut stat = writer.repo.stat_existing(key, id, true).await?;
    if on {
        protect(writer, &object, &mut stat, Protection { retention: None, hold: true }).await
    } else {
        lift(writer, &object, &mut stat).await
    }
}

/// Copies a small object that belongs to no bundle. It stays on record when its date has passed.
pub async fn copy_document(
    writer: Writer<'_>,
    policy: &Policy,
    from: &Repository,
    version: &Version,
    digest: Option<Digest>,
    is_held: bool,
) -> Result<()> {
    let bytes = from.store.read(&version.key, &version.id, 0..LARGEST_MANIFEST).await?;
    let stat = from.stat_existing(&version.key, &version.id, false).await?;
    if digest.or(stat.label).is_some_and(|digest| digest != Digest::of(&bytes)) {
        return Err(Error::store(format!("{} came with other bytes than before", version.key)));
    }
    let time = Moment::of(&*writer.repo.clock);
    let (mode, until) = stat.retention.unwrap_or((Mode::Governance, time.now));
    let latest = crate::retention::lock_end(&time, time.now, policy.ceiling());
    let path = version.key.strip_prefix(&from.layout.prefix).unwrap_or(&version.key);
    let lock = uploadable(Lock::new(mode, until.min(latest), is_held), time);
    put_document(writer, policy, format!("{}{path}", writer.repo.layout.prefix), bytes.into(), lock).await
}

/// Stores a matter or a release, once, and reads its lock back.
pub(super) async fn put_document(
    writer: Writer<'_>,
    policy: &Policy,
    key: String,
    bytes: Vec<u8>,
    lock: Lock,
) -> Result<()> {
    let is_matter = key.ends_with(MATTER_FILE) || key.ends_with(REPAIR_FILE);
    let record = if is_matter { Record::Matter } else { Record::Release };
    Box::pin(within_bounds(writer, policy, record, lock, |lock| put_with(writer, key.clone(), bytes.clone(), lock)))
        .await
}

async fn put_with(writer: Writer<'_>, key: String, bytes: Vec<u8>, lock: Lock) -> Result<()> {
    let now = writer.repo.now();
    let (version, mut stat) = writer.put_document_once(key, bytes, lock).await?;
    // A longer lock from the bucket's default retention may stay.
    let (protection, _) = plan_object(Role::Note, &stat, lock, now);
    if !protection.is_empty() {
        protect(writer, &object_of(&version), &mut stat, protection).await?;
    }
    Ok(())
}
