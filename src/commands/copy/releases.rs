//! Copies the records of releases. Without them, the copy would miss the released bundles that its manifests count as
//! held.

use jiff::Timestamp;

use super::FolderCopy;
use crate::bundle::Place;
use crate::store::Version;
use crate::{Error, Result, Role, locks};

pub(super) async fn copy_records(copy: &FolderCopy<'_>) -> Result<()> {
    let mut fault = None;
    for place in copy.known.releases_in_source.places() {
        match copy_records_of(copy, &place).await {
            Err(error) if error.is_unreadable_object() => fault = fault.or(Some(error)),
            outcome => fault = outcome?.or(fault),
        }
    }
    fault.map_or(Ok(()), Err)
}

/// A record for a bundle that the copy still holds stays behind, since it would excuse that bundle's loss. Returns
/// what is wrong with a record that was not copied.
async fn copy_records_of(copy: &FolderCopy<'_>, place: &Place) -> Result<Option<Error>> {
    let (writing, repo, mut fault) = (copy.target.writing, copy.target.repo(), None);
    let lacking = lacking_records(copy, place).await?;
    let is_held = copy.target.leaves_held(place);
    if lacking.is_empty() || is_held == Some(true) {
        return Ok(None);
    }
    if is_held.is_none() {
        let bundle = repo.load(&repo.folder(&copy.target.classes(), place).await?).await?.committed();
        if bundle.is_some_and(|bundle| bundle.is_incomplete || bundle.promise.lock(Role::Manifest).legal_hold) {
            return Ok(None);
        }
    }
    for (at, versions) in lacking {
        match copy.from.read_release(at, versions).await {
            Ok(Some(record)) => {
                let version = record.version;
                if !copy.options.dry_run {
                    locks::copy_document(writing.writer(), &writing.policy, copy.from, version, None, false).await?;
                }
                copy.target.count(version.size);
            }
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

async fn lacking_records<'a>(copy: &FolderCopy<'a>, place: &Place) -> Result<Vec<(Timestamp, &'a [Version])>> {
    let mut lacking = Vec::new();
    for (at, versions) in copy.known.releases_in_source.of(place) {
        let is_there = match copy.known.releases_in_target.of(place).get(at) {
            Some(twins) if copy.options.read_target => copy.target.repo().read_release(*at, twins).await?.is_some(),
            twins => twins.is_some(),
        };
        lacking.extend((!is_there).then_some((*at, &versions[..])));
    }
    Ok(lacking)
}
