//! `copy`: brings another store up to this one. It never deletes, and lifts no hold unasked.

mod folder;
mod holds;
mod lacking;
mod losses;
mod matters;
mod original;
mod released_in_target;
mod releases;
mod restored;
mod target;
mod transfer;
mod walk;

use std::sync::atomic::Ordering;

use serde::Serialize;

pub(super) use self::folder::FolderCopy;
use self::losses::Losses;
pub(super) use self::matters::copy_open as copy_open_matters;
pub(super) use self::releases::KnownReleases;
pub(super) use self::target::Target;
use super::{Amendment, Amendments, Archiver, Selection, list};
use crate::repository::{Matters, Repository};
use crate::{Error, Result};

/// How to copy.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    /// Say what would be copied, but write nothing.
    pub dry_run: bool,
    /// Read the files that the other store has already, to find those whose bytes have changed unannounced. That is
    /// always done for bundles that are selected by id.
    pub read_target: bool,
    /// Release the holds that were released in the source. Without this they stay on, with a warning.
    pub release_holds: bool,
}

/// What `copy` did, or would do.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CopyReport {
    /// Whether this is only what would have been copied.
    pub dry_run: bool,
    /// The bundles and segments that change in the other store, or could not be copied.
    pub bundles: Vec<Amendment>,
    /// How many were there already, as they should be.
    pub unchanged: u64,
    /// How many were left out because their time is over.
    pub expired: u64,
    /// The objects that were copied, those of matters too.
    pub objects: u64,
    /// Their stored bytes.
    pub bytes: u64,
    /// What else the operator should know.
    pub warnings: Vec<String>,
    /// Why not everything was tried, why a matter was not copied, or which bundles the source has lost.
    pub error: Option<Error>,
}

pub(super) async fn run(
    archiver: &Archiver,
    source: &Repository,
    selection: &Selection,
    options: &CopyOptions,
) -> Result<CopyReport> {
    // A mistyped source must not look like an archive with nothing in it.
    source.store.protection().await?;
    let mut listing = list::bundles_and_trails(source, selection).await?;
    let mut target = Target::open(archiver, source, selection.source.as_ref()).await?;
    let mut amendments = Amendments { warnings: std::mem::take(&mut target.warnings), ..Amendments::default() };
    let options = &CopyOptions { read_target: options.read_target || !selection.ids.is_empty(), ..options.clone() };
    if !options.read_target && target.is_namesake_of(source) {
        Box::pin(walk::require_no_replica(source, &target, selection, &listing)).await?;
    }
    // First, so that whatever is archived there meanwhile joins them.
    let of_source = Matters::list(source, selection.source.as_ref()).await?;
    let of_matters = matters::copy(source, &of_source, &mut target, selection, options, &mut amendments.warnings).await;
    let target = &target;
    let releases = KnownReleases::read(source, target, selection, &of_source).await?;
    let has_nothing = listing.bundles.is_empty() && listing.watched.is_empty() && releases.in_source.is_empty();
    if has_nothing && !target.has_matters() && of_matters.is_ok() {
        return Err(source.nothing_found("bundle that fits", selection.source.as_ref()));
    }

    let losses = &Losses::of_listing(source, &mut listing, selection, &of_source, &releases.in_source).await;
    let releases = &KnownReleases { in_doubt: losses.sources.clone(), ..releases };
    let copy = &FolderCopy { source, target, options, releases, local: &[], losses: Some(losses) };
    let mut of_bundles = Box::pin(walk::copy_selected(copy, selection, &listing, &mut amendments)).await;
    if of_bundles.is_ok() && selection.ids.is_empty() {
        of_bundles = Box::pin(walk::align_the_rest(copy, selection, &listing, &mut amendments)).await;
    }
    if of_bundles.is_ok() {
        of_bundles = Box::pin(releases.copy_records(copy)).await;
    }
    // A run that ended early has not seen every segment.
    let of_bundles = of_bundles.and_then(|()| losses.require_none(source));

    let mut warnings = amendments.warnings;
    warnings.extend(archiver.store.warnings());
    warnings.extend(target.ensure_rules(options.dry_run).await);
    if !selection.ids.is_empty() || selection.has_period() {
        warnings.push("only a part was selected: `verify` of the whole copy reports as gone the bundles that its manifests name and that it lacks".into());
    }
    Ok(CopyReport {
        dry_run: options.dry_run,
        bundles: amendments.bundles,
        unchanged: amendments.unchanged,
        expired: target.expired.load(Ordering::Relaxed),
        objects: target.objects.load(Ordering::Relaxed),
        bytes: target.bytes.load(Ordering::Relaxed),
        warnings,
        error: [of_matters.err(), of_bundles.err()].into_iter().flatten().min_by_key(|error| error.kind().exit_code()),
    })
}
