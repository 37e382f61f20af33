//! What both stores record of releases, apart from the notes that expire with their bundles.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::matters::copy_document;
use super::{FolderCopy, Target};
use crate::archive::Selection;
use crate::bundle::{Action, Place, Source};
use crate::repository::{Matters, Releases, Repository, StoredBundle};
use crate::store::Version;
use crate::{Digest, Error, Result, Role};

#[derive(Default)]
pub struct KnownReleases {
    pub(super) in_source: Releases,
    pub(super) in_target: Releases,
    /// The matters that were released in the source.
    pub(super) of_matters: BTreeSet<Digest>,
    /// The sources that have lost a bundle. It may have been held again after its last record.
    pub(super) in_doubt: BTreeSet<Source>,
}

impl KnownReleases {
    pub(super) async fn read(
        source: &Repository,
        target: &Target<'_>,
        selection: &Selection,
        matters: &Matters,
    ) -> Result<Self> {
        let matters = matters.read_all(source).await.unwrap_or_default().valid;
        let selected = matters.iter().filter(|one| selection.covers(one.matter.period));
        Ok(Self {
            in_source: Releases::list(source, selection.source.as_ref()).await?,
            in_target: Releases::list(target.repo(), selection.source.as_ref()).await?,
            of_matters: selected.filter(|one| !one.is_open()).map(|one| one.digest).collect(),
            in_doubt: BTreeSet::new(),
        })
    }

    /// What ended the holds of a bundle which the source no longer has, and when.
    pub(super) async fn recorded_in_source(
        &self,
        source: &Repository,
        bundle: &StoredBundle,
    ) -> Result<Vec<(Action, Timestamp)>> {
        if self.in_doubt.contains(&bundle.manifest.place().source) {
            return Ok(Vec::new());
        }
        self.in_source.read_all(source, bundle).await
    }

    /// Without the records, the copy would miss the released bundles that its manifests count as held. One for a bundle
    /// that the copy still holds stays behind, since it would excuse that bundle's loss.
    pub(super) async fn copy_records(&self, copy: &FolderCopy<'_>) -> Result<()> {
        let mut fault = None;
        for place in self.in_source.places() {
            match self.copy_records_of(copy, &place).await {
                Err(error) if error.is_unreadable_object() => fault = fault.or(Some(error)),
                outcome => fault = outcome?.or(fault),
            }
        }
        fault.map_or(Ok(()), Err)
    }

    /// Returns what is wrong with a record that was left behind.
    async fn copy_records_of(&self, copy: &FolderCopy<'_>, place: &Place) -> Result<Option<Error>> {
        let (repo, mut fault) = (copy.target.repo(), None);
        let lacking = self.lacking_records(copy, place).await?;
        if lacking.is_empty() {
            return Ok(None);
        }
        let bundle = repo.load(&repo.folder(&copy.target.classes(), place).await?).await?.committed();
        if bundle.is_some_and(|bundle| bundle.is_incomplete || bundle.promise.lock(Role::Manifest).legal_hold) {
            return Ok(None);
        }
        for (at, versions) in lacking {
            match copy.source.read_release(at, versions).await {
                Ok(Some((version, _))) => copy_document(copy.source, copy.target, version, None, copy.options).await?,
                Ok(None) => {
                    let what = format!("in the source, the record of the release of {place} is altered");
                    fault = Some(Error::finding(what, "Repair it from a good copy, with `copy --read-target`."));
                }
                Err(error) if error.is_unreadable_object() => fault = Some(error),
                Err(error) => return Err(error),
            }
        }
        Ok(fault)
    }

    async fn lacking_records(&self, copy: &FolderCopy<'_>, place: &Place) -> Result<Vec<(Timestamp, &[Version])>> {
        let mut lacking = Vec::new();
        for (at, versions) in self.in_source.of(place) {
            let is_there = match self.in_target.of(place).get(at) {
                Some(theirs) if copy.options.read_target => {
                    copy.target.repo().read_release(*at, theirs).await?.is_some()
                }
                theirs => theirs.is_some(),
            };
            lacking.extend((!is_there).then_some((*at, &versions[..])));
        }
        Ok(lacking)
    }
}
