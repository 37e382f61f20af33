//! Locks a new object: it is uploaded with its lock, which is read back, and set again if the store dropped it.

use bytes::Bytes;

use super::apply::{log_read_back, protect};
use super::guard_rail::{Record, within_bounds};
use super::plan::plan_object;
use crate::bundle::{self, Manifest, Name, Place};
use crate::repository::{Folder, ObjectRef, StoredBundle, Upload, Uploaded, WriteError, Writer};
use crate::retention::{Lock, Policy, Tier};
use crate::store::Payload;
use crate::{Error, ErrorKind, Result, Role};

/// The lock of a new object.
#[derive(Clone, Copy)]
pub struct NewLock {
    pub promised: Lock,
    /// Ask for a hold too, and go without it if that is refused. MinIO lets a writer place one only with the upload.
    pub try_hold: bool,
}

impl From<Lock> for NewLock {
    fn from(promised: Lock) -> Self {
        Self { promised, try_hold: false }
    }
}

impl NewLock {
    fn first_try(self) -> Lock {
        Lock { legal_hold: self.promised.legal_hold || self.try_hold, ..self.promised }
    }

    fn has_second_try(self, error: &Error) -> bool {
        error.kind() == ErrorKind::Permission && self.first_try() != self.promised
    }
}

/// Adopts or writes the object, and makes sure that it has at least the promised lock.
pub async fn put_locked(
    writer: Writer<'_>,
    folder: &Folder,
    class: Tier,
    upload: &Upload,
    lock: impl Into<NewLock>,
) -> Result<Uploaded> {
    let lock = lock.into();
    let uploaded = match writer.put_once(folder, class, upload, lock.first_try()).await {
        Err(error) if lock.has_second_try(&error) => {
            tracing::info!(%error, "uploading again without the hold");
            let folder = writer.repo.folder(&[class], &folder.place).await?;
            writer.put_once(&folder, class, upload, lock.promised).await?
        }
        outcome => outcome?,
    };
    ensure_lock(writer, &folder.place, uploaded, lock.promised).await
}

/// Like `put_locked`, with another lock if the store's policy refuses this one.
pub async fn put_note(
    writer: Writer<'_>,
    policy: &Policy,
    folder: &Folder,
    class: Tier,
    upload: &Upload,
    wanted: Lock,
) -> Result<Uploaded> {
    let put = |lock| async move {
        if lock == wanted {
            return put_locked(writer, folder, class, upload, lock).await;
        }
        // The refusal may have come after the upload, from a store that had dropped its lock.
        let folder = writer.repo.folder(&[class], &folder.place).await?;
        put_locked(writer, &folder, class, upload, lock).await
    };
    Box::pin(within_bounds(writer, policy, Record::Note, wanted, put)).await
}

/// Writes a manifest, once. If the outcome is unknown, the caller must list before trying again: the one that is
/// there may be a rival's.
pub async fn put_manifest(
    writer: Writer<'_>,
    folder: &Folder,
    class: Tier,
    mut manifest: Manifest,
) -> Result<(StoredBundle, Uploaded), WriteError> {
    let upload =
        |bytes: &Bytes| Upload::plain(Name::of(Role::Manifest, false), Payload::from_bytes(bytes.clone(), None));
    let mut bytes = encode_manifest(&manifest)?;
    let lock = NewLock { promised: manifest.lock, try_hold: manifest.held_on_upload };
    let uploaded = match writer.try_put_once(folder, class, &upload(&bytes), lock.first_try()).await {
        Err(WriteError::Failed(error)) if lock.has_second_try(&error) => {
            tracing::info!(%error, "uploading again without the hold");
            // Ours was refused, so a hold that is found on it later is someone else's.
            manifest.held_on_upload = false;
            bytes = encode_manifest(&manifest)?;
            let folder = writer.repo.folder(&[class], &folder.place).await?;
            writer.try_put_once(&folder, class, &upload(&bytes), lock.promised).await?
        }
        outcome => outcome?,
    };
    let uploaded = ensure_lock(writer, &folder.place, uploaded, manifest.lock).await?;
    tracing::info!(place = %folder.place, "committed");
    Ok((StoredBundle::new(manifest, bytes, uploaded.listed.clone()), uploaded))
}

fn encode_manifest(manifest: &Manifest) -> Result<Bytes> {
    let bytes = Bytes::from(bundle::to_json(manifest)?);
    // What no reader would accept must not be locked.
    Manifest::parse(&bytes).map_err(|why| Error::input(format!("the new manifest {why}"), "Report this as a bug."))?;
    Ok(bytes)
}

async fn ensure_lock(writer: Writer<'_>, place: &Place, mut uploaded: Uploaded, lock: Lock) -> Result<Uploaded> {
    let object = ObjectRef::of(&uploaded.listed, None);
    log_read_back(&object, &uploaded.stat);
    let (protection, refusal) = plan_object(object.role, &uploaded.stat, lock, writer.repo.now());
    if let Some(refusal) = refusal {
        return Err(refusal.error(place));
    }
    if !protection.is_empty() {
        protect(writer, &object, &mut uploaded.stat, protection).await?;
    }
    Ok(uploaded)
}
