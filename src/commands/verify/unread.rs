//! What can still be said of a folder in which something is unreadable.

use super::folder::Outcome;
use super::signature::Signed;
use super::{Pass, Verified};
use crate::commands::{Finding, Summary};
use crate::repository::{Folder, Listed, ObjectRef, StoredBundle};
use crate::{Result, Role};

impl Pass<'_> {
    /// The store still tells a manifest's digest, so an unreadable stand-in does not hide the loss of the true one.
    pub(super) async fn unread(&self, folder: Folder, verified: Verified<Summary>) -> Result<Outcome> {
        let unread_digests = self.repo.unread_manifests(&folder).await?.into_iter().map(|(digest, _)| digest).collect();
        Ok(Outcome { unread_digests, ..Outcome::new(folder, None, Signed::NotDemanded, verified) })
    }

    /// The unreadable among the other versions of a bundle's files and signature, which nothing else reads.
    pub(super) async fn unreadable_strangers(
        &self,
        folder: &Folder,
        bundle: &StoredBundle,
        own: &[ObjectRef],
    ) -> Result<Vec<Finding>> {
        let is_stranger = |found: &&Listed| {
            ![Role::Manifest, Role::Note].contains(&found.name.role)
                && own.iter().all(|object| !object.is(found))
                && !bundle.is_written_off(folder, found)
        };
        let strangers = folder.versions().filter(is_stranger).map(|found| &found.version).collect();
        let mut unread = self.repo.unreadable_among(strangers).await?;
        // Where no signature holds, the search for one has named those that could have been ours.
        let is_signed = own.iter().any(|object| object.role == Role::Signature);
        unread.retain(|one| {
            is_signed || one.cause.is_about_foreign_object() || !one.key.ends_with(Role::Signature.file_name())
        });
        Ok(unread.iter().map(|one| Finding::unreadable(&one.cause)).collect())
    }
}
