//! Changes a lock or a hold in such a way that the store's replica keeps the other.
//!
//! MinIO replicates a change by sending both, each with the time at which it was last set. The replica drops the one
//! whose time is no later than the one it knows. So placing a hold strips the replica's COMPLIANCE lock, and extending
//! a lock strips a hold that came with the upload. Setting the other again, as it is, gives it a new time.

use jiff::Timestamp;

use crate::repository::{ObjectRef, Writer};
use crate::retention::Mode;
use crate::store::Stat;
use crate::{ErrorKind, Result};

/// `stat` is the version's state before the change.
pub(super) async fn set_hold(writer: Writer<'_>, object: &ObjectRef, stat: &Stat, on: bool) -> Result<()> {
    // Before, so that a kill leaves the replica locked. And after, since a replication that was already under way
    // may have taken the new time without the hold.
    repeat_lock(writer, object, stat).await?;
    writer.store.set_hold(&object.key, &object.version, on).await?;
    repeat_lock(writer, object, stat).await
}

async fn repeat_lock(writer: Writer<'_>, ObjectRef { key, version, .. }: &ObjectRef, stat: &Stat) -> Result<()> {
    let lock = stat.retention.filter(|(_, until)| stat.is_replicated && *until > writer.repo.now());
    let Some((mode, until)) = lock else { return Ok(()) };
    tracing::info!(key, %version, %mode, %until, "setting the same lock again, for the replica");
    match writer.store.set_retention(key, version, mode, until).await {
        // The lock has just ended, or a rival has extended it. Neither may keep a hold out.
        Err(error) if error.kind() != ErrorKind::Store => {
            tracing::info!(key, %error, "the same lock was refused");
            Ok(())
        }
        outcome => outcome,
    }
}

/// Brings the dated lock in `stat` up to date, and records there if the replica may have lost its hold.
pub(super) async fn set_lock(
    writer: Writer<'_>,
    ObjectRef { key, version, .. }: &ObjectRef,
    stat: &mut Stat,
    (mode, until): (Mode, Timestamp),
) -> Result<()> {
    if stat.is_replicated && stat.legal_hold {
        tracing::info!(key, %version, "placing the same hold again, for the replica");
        match writer.store.set_hold(key, version, true).await {
            // No writer may do that on MinIO, and this store's lock must be extended all the same.
            Err(error) if error.kind() == ErrorKind::Permission => stat.replica_may_lack_hold = true,
            outcome => outcome?,
        }
    }
    writer.store.set_retention(key, version, mode, until).await?;
    stat.retention = Some((mode, until));
    Ok(())
}
