//! Finds the versions that a manifest's pins mean. A pinned key and version id are the first place to look, but a copy
//! has other ids, and perhaps another prefix and class. The digest is the truth.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use super::{Content, ExpectedFile, Folder, Listed, Repository, StoredBundle};
use crate::bundle::{Fingerprint, Name, Pin, Promise};
use crate::store::{Backend, Checksum, Stat, Version, VersionId};
use crate::{Result, Role};

/// No run takes longer from its first upload to its manifest, but for the very largest.
const LONGEST_RUN: Duration = Duration::from_hours(1);

/// Whether the store's own figures say that a version has these bytes; `None` if they do not say.
pub fn vouches_for(stat: &Stat, stored: Fingerprint) -> Option<bool> {
    let attested = if let Some(Checksum::Whole(digest)) = stat.checksum { Some(digest) } else { None };
    let digests: Vec<_> = attested.into_iter().chain(stat.label).collect();
    if stat.size != stored.size || stat.stored_with.is_some_and(|digest| digest != stored.sha256) {
        return Some(false);
    }
    (!digests.is_empty()).then(|| digests.iter().all(|digest| *digest == stored.sha256))
}

/// A version's stored bytes as they are, compressed or not.
pub fn verbatim(key: &str, version: &VersionId, stored: Fingerprint) -> ExpectedFile {
    let (key, version) = (key.into(), version.clone());
    ExpectedFile { key, version, stored_size: stored.size, stored_sha256: None, compressed: false, content: stored }
}

pub fn is_pinned(pin: &Pin, listed: &Listed) -> bool {
    pin.key == listed.version.key && pin.version_id == listed.version.id
}

fn namesakes<'a>(folder: &'a Folder, pin: &Pin) -> impl Iterator<Item = &'a Listed> {
    let name = Name::of(pin.role, pin.compressed.is_some());
    folder.versions().filter(move |listed| listed.name == name)
}

/// Some stores round their times to the second.
fn came_after(listed: &Listed, time: Timestamp) -> bool {
    listed.version.modified.duration_since(time).as_secs() > 1
}

/// Whether the bundle lies where it was sealed. A version that is gone from there was replaced, not copied.
fn is_at_home(bundle: &StoredBundle, folder: &Folder) -> bool {
    let pins = &bundle.manifest.objects;
    let arrived = bundle.listed.version.modified;
    let is_original = arrived.duration_since(bundle.manifest.archived_at).unsigned_abs() < LONGEST_RUN;
    let under_pinned_keys = || folder.versions().filter(|one| pins.iter().any(|pin| pin.key == one.version.key));
    let came_later = |one| came_after(one, arrived);
    // The manifest's time alone cannot tell a mirror from the first store, since `archive --mirror` writes to both
    // within seconds. But a mirror's files are older than its manifest, while files that were replaced here are newer.
    let is_all_replaced = under_pinned_keys().any(came_later) && under_pinned_keys().all(came_later);
    pins.iter().any(|pin| folder.versions().any(|listed| is_pinned(pin, listed))) || (is_original && is_all_replaced)
}

/// A file can expire in one store and be held in another, and notes travel between the two.
fn promise_files_that_are_there(folder: &Folder, bundle: &mut StoredBundle) {
    let is_there = |pin: &&Pin| folder.versions().any(|one| is_pinned(pin, one));
    let files = bundle.manifest.objects.iter().filter(is_there).map(|pin| pin.role);
    let present: BTreeSet<_> = files.chain(folder.versions_of(Role::Signature).map(|_| Role::Signature)).collect();
    bundle.promise = Promise::with_files(&bundle.manifest, bundle.notes(), present);
}

impl Repository {
    /// Aims the pins of `bundle.manifest` at this store's versions, and works out when the bundle was stored.
    pub(super) async fn locate_files(&self, folder: &Folder, bundle: &mut StoredBundle) -> Result<()> {
        let is_at_home = is_at_home(bundle, folder);
        let is_folder = self.store.describe().backend == Backend::Local;
        for index in 0..bundle.manifest.objects.len() {
            let pin = &bundle.manifest.objects[index];
            let is_usable = |listed: &&Listed| !bundle.is_written_off(folder, listed);
            let versions: Vec<_> = namesakes(folder, pin).filter(is_usable).collect();
            let noted_at = bundle.restored_at(pin.role).max();
            let was_restored = noted_at.is_some();
            // A folder numbers its versions, so a copy in one looks like the original but for the files' classes.
            let is_in_another_class =
                |listed: &&&Listed| listed.version.id == pin.version_id && is_at_home && is_folder;
            let pinned = versions.iter().find(|listed| is_pinned(pin, listed));
            let found = match pinned.or_else(|| versions.iter().find(is_in_another_class)) {
                Some(pinned) => Some(*pinned),
                // A note follows the version that it tells of, and excuses no later replacement.
                None if is_at_home => {
                    let is_told = |one: &&Listed| noted_at.is_some_and(|noted| !came_after(one, noted));
                    self.best_match(&versions.iter().copied().filter(is_told).collect::<Vec<_>>(), pin.stored()).await?
                }
                None => self.best_match(&versions, pin.stored()).await?,
            };
            let Some(listed) = found else {
                // The key is untrusted, and nothing outside the folder may be read or locked on its word.
                if self.layout.parse(&pin.key).is_none_or(|(_, place, _)| place != folder.place) {
                    let key = self.layout.key(
                        bundle.listed.class,
                        &folder.place,
                        &Name::of(pin.role, pin.compressed.is_some()),
                    );
                    bundle.manifest.objects[index].key = key;
                }
                continue;
            };
            bundle.is_copy |= !is_at_home;
            if !is_at_home || !was_restored {
                bundle.received_at = bundle.received_at.max(listed.version.modified);
            }
            let pin = &mut bundle.manifest.objects[index];
            pin.key.clone_from(&listed.version.key);
            pin.version_id.clone_from(&listed.version.id);
        }
        promise_files_that_are_there(folder, bundle);
        // In a copy the store's time is that of the copying. A folder's times vouch for nothing, and its version ids
        // are the same in a copy.
        let was_put_back = bundle.restored_at(Role::Manifest).next().is_some();
        if !is_at_home || was_put_back || is_folder {
            bundle.received_at = bundle.received_at.min(bundle.manifest.archived_at);
        }
        Ok(())
    }

    /// Whether the store's own figures say that `version` was written with other bytes than these, which were read from it.
    pub async fn is_altered(&self, version: &Version, bytes: &[u8]) -> Result<bool> {
        let stat = self.stat_existing(&version.key, &version.id, false).await?;
        Ok(vouches_for(&stat, Fingerprint::of(bytes)) == Some(false))
    }

    /// The oldest version that has the bytes. If none has, the oldest, which is then found to be altered.
    async fn best_match<'a>(&self, versions: &[&'a Listed], stored: Fingerprint) -> Result<Option<&'a Listed>> {
        for listed in versions.iter().filter(|listed| versions.len() > 1 && listed.version.size == stored.size) {
            let (key, id) = (&listed.version.key, &listed.version.id);
            match self.has_bytes(key, id, stored).await {
                Ok(true) => return Ok(Some(listed)),
                Err(error) if !error.is_unreadable_object() => return Err(error),
                _ => {}
            }
        }
        Ok(versions.first().copied())
    }

    async fn has_bytes(&self, key: &str, id: &VersionId, stored: Fingerprint) -> Result<bool> {
        let Some(stat) = self.store.stat(key, id, false).await? else { return Ok(false) };
        Ok(match vouches_for(&stat, stored) {
            Some(answer) => answer,
            None if stat.cold => false,
            None => matches!(self.check_content(&verbatim(key, id, stored)).await?, Content::Intact(_)),
        })
    }
}
