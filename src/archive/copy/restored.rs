//! Tells an object that the target had lost from one that it never had, so that only a repair is recorded as one.

use jiff::SignedDuration;

use super::FolderCopy;
use super::original::{Original, SourceObject};
use crate::repository::{BundleState, Folder, Listed, StoredBundle};
use crate::store::Backend;
use crate::{Result, Role};

/// What arrives within this of being written was written to that store.
pub(super) const ONE_RUN: SignedDuration = SignedDuration::from_mins(1);
/// A note can be written while its bundle is being copied.
const ONE_COPY: SignedDuration = SignedDuration::from_hours(24);

impl FolderCopy<'_> {
    /// Whether a bundle that the target has once had this signature or note, which can also be added later.
    pub(super) fn had_once(&self, object: &SourceObject, original: &Original, state: &BundleState) -> bool {
        let (Some(ours), Listed { name, version, .. }) = (original.committed(), &object.listed) else { return false };
        let (in_source, in_target) = (ours.listed.version.modified, state.bundle.listed.version.modified);
        let is_home = self.was_sealed_in_target(&state.bundle, &state.folder, &original.folder);
        let is_absent = state.folder.versions().all(|listed| listed.name != *name);
        is_absent
            && match &object.note {
                Some(note) if note.action.lowers() => false,
                // The source has it only by a copy.
                Some(note) if is_home => {
                    note.at.as_second() < in_source.as_second() || version.modified.duration_since(note.at) > ONE_RUN
                }
                Some(_) => in_target.duration_since(version.modified) > ONE_COPY,
                None if name.role != Role::Signature => false,
                None => {
                    is_home || (version.modified <= in_target && version.modified.duration_since(in_source) <= ONE_RUN)
                }
            }
    }

    /// Whether a manifest that the target lacked had been lost, rather than not yet copied. That shows only in the
    /// store where it was sealed: by its own files, or by the next bundle or segment, which names it.
    pub(super) async fn was_lost(
        &self,
        original: &Original,
        state: Option<&BundleState>,
        before: &Folder,
        next: Option<Folder>,
    ) -> Result<bool> {
        let Some((ours, state)) = original.committed().zip(state) else {
            return Ok(false);
        };
        if before.versions().next().is_some() && self.was_sealed_in_target(&state.bundle, before, &original.folder) {
            return Ok(true);
        }
        let Some(next) = next else { return Ok(false) };
        let witness = self.target.repo().load(&next).await?.committed();
        // The segment that ends a trail has no file that could show where it was sealed.
        let witness = witness.filter(|one| !one.manifest.objects.is_empty());
        let Some(witness) = witness.filter(|one| one.manifest.links().any(|link| link.manifest_sha256 == ours.digest))
        else {
            return Ok(false);
        };
        let in_source = self.source.folder(&self.source.classes().await?, &next.place).await?;
        Ok(self.was_sealed_in_target(&witness, &next, &in_source))
    }

    /// A folder's version ids are the same in any copy, so there the store that had it first is the one.
    pub(super) fn was_sealed_in_target(&self, bundle: &StoredBundle, in_target: &Folder, in_source: &Folder) -> bool {
        let is_folder = self.target.repo().store.describe().backend == Backend::Local;
        !bundle.is_copy && (!is_folder || had_it_first(in_target, in_source))
    }
}

pub(super) fn had_it_first(one: &Folder, other: &Folder) -> bool {
    other.first_arrival().is_none_or(|other| one.first_arrival() < Some(other))
}
