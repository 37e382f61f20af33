//! `restore --thaw`: asks the store to make a cold bundle readable.

use futures_util::future::join_all;
use jiff::Timestamp;
use serde::Serialize;

use crate::bundle::{BundleId, Source};
use crate::repository::{Folder, Listed, Repository, StoredBundle};
use crate::{Result, Role};

/// A thaw that is under way.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Thaw {
    /// The bundle.
    pub id: BundleId,
    /// How many of its objects cannot be read yet.
    pub objects: usize,
    /// When a thaw that begins now is usually over.
    pub ready_by: Timestamp,
}

pub(crate) async fn run(repo: &Repository, source: Option<&Source>, id: &str) -> Result<Option<Thaw>> {
    let folder = repo.bundle_folder(source, id).await?;
    // A cold manifest does not tell what it pins, so all versions are thawed rather than wait twice.
    let bundle = repo.load_readable(&folder, None).await?.committed();
    let wanted =
        folder.versions().filter(|listed| bundle.as_ref().is_none_or(|bundle| is_needed(bundle, &folder, listed)));
    let mut waits = Vec::new();
    for outcome in join_all(wanted.map(|listed| repo.store.thaw(&listed.version.key, &listed.version.id))).await {
        match outcome {
            // No thaw helps it, and the restore that follows names it.
            Err(error) if error.is_unreadable_object() => {}
            outcome => waits.extend(outcome?),
        }
    }
    let Some(longest) = waits.iter().max() else { return Ok(None) };
    let ready_by = repo.now().checked_add(*longest).and_then(|time| time.round(jiff::Unit::Minute));
    Ok(Some(Thaw { id: folder.place.id, objects: waits.len(), ready_by: ready_by.unwrap_or(Timestamp::MAX) }))
}

/// Of a file, the pinned version; or any, where that one is not there.
fn is_needed(bundle: &StoredBundle, folder: &Folder, listed: &Listed) -> bool {
    let role = listed.name.role;
    if !Role::FILES.contains(&role) {
        return true;
    }
    let objects = bundle.objects();
    let Some(pinned) = objects.iter().find(|object| object.role == role) else { return false };
    pinned.is(listed) || !folder.versions().any(|other| pinned.is(other))
}
