//! `copy`: brings another store up to this one. It never deletes, and lifts no hold unasked.

mod apply;
mod disputes;
mod folder;
mod load;
mod matters;
mod releases;
mod target;
mod walk;

use std::sync::atomic::Ordering;

use serde::Serialize;

pub(super) use self::folder::{FolderCopy, Known};
pub(super) use self::matters::MatterCopier;
pub(super) use self::target::Target;
use super::losses::{self, LossFinder};
use super::matters::names_of_lost;
use super::{Amendment, Amendments, Finding, Listing, Selection, WriteContext, list};
use crate::error::quoted;
use crate::repository::{MatterSet, Matters, Releases, Repository};
use crate::{Error, Result};

/// How to copy.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    /// Say what would be copied, but write nothing.
    pub dry_run: bool,
    /// Read the files that the other store has already, to find those whose bytes have changed unannounced. That is
    /// always done for bundles that are selected by id. Either makes the run a repair, which brings back no hold that
    /// the other store has released.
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
    /// The holds on which the two stores differ, each with the command that settles it. They are among the warnings too.
    pub findings: Vec<Finding>,
    /// Why not everything was tried, why a matter was not copied, or which bundles the source has lost.
    pub error: Option<Error>,
}

pub(crate) async fn run(
    writing: &WriteContext,
    from: &Repository,
    selection: &Selection,
    options: &CopyOptions,
) -> Result<CopyReport> {
    let source = selection.source.as_ref();
    // A mistyped store must not look like an archive with nothing in it.
    from.store.protection().await?;
    let listing = list::bundles_and_trails(from, selection).await?;
    let target = &Target::open(writing, from, source).await?;
    let mut amendments = Amendments { warnings: target.warnings.clone(), ..Amendments::default() };
    let options = &CopyOptions { read_target: options.read_target || !selection.ids.is_empty(), ..options.clone() };
    if !options.read_target && target.is_namesake_of(from) {
        Box::pin(walk::require_no_replica(from, target, selection, &listing)).await?;
    }
    let listed = Matters::list(from, source).await?;
    let (in_source, in_target) = (listed.read_all(from).await?, target.matters.read_all(target.repo()).await?);
    amendments
        .warnings
        .extend(super::matters::warnings(&listed, &MatterSet { malformed: Vec::new(), ..in_source.clone() }));
    let mut known = Known {
        matters_in_source: in_source.valid.clone(),
        matters_in_target: in_target.valid.clone(),
        has_all_target_matters: in_target.failure.is_none(),
        releases_in_source: Releases::list(from, source).await?,
        releases_in_target: Releases::list(target.repo(), source).await?,
        ..Known::default()
    };
    let mut lost = find_losses(from, selection, &listing, &in_source, &mut known).await?;
    // The matters go first, so that whatever is archived there meanwhile joins them.
    let copier = MatterCopier { from, target, options };
    let of_matters = copier.copy_all([&in_source, &in_target], selection, &mut known, &mut amendments.warnings).await;
    let has_nothing = listing.bundles.is_empty() && listing.watched.is_empty() && known.releases_in_source.is_empty();
    if has_nothing && known.matters_in_target.is_empty() && of_matters.is_ok() {
        return Err(from.nothing_found("bundle that fits", source));
    }

    let copy = &FolderCopy { from, target, options, is_repair: options.read_target, known: &known, local: &[] };
    let of_bundles = async {
        let of_target = walk::list_target(copy, selection, &listing).await;
        walk::copy_selected(copy, selection, &listing, &mut amendments).await?;
        lost.extend(target.broken_segments());
        walk::align_the_rest(copy, selection, [&listing, &of_target?], &mut amendments).await?;
        releases::copy_records(copy).await
    };
    let of_bundles = Box::pin(of_bundles).await;

    let (findings, mut warnings) = (target.disputes(from), amendments.warnings);
    warnings.extend(findings.iter().map(|finding| finding.message.clone()));
    warnings.extend(writing.warnings());
    warnings.extend(target.ensure_rules(options.dry_run).await);
    if !selection.ids.is_empty() || selection.has_period() {
        warnings.push("only a part was selected: `verify` of the whole copy reports as gone the bundles that its manifests name and that it lacks".into());
    }
    let errors = [of_matters.err(), of_bundles.err(), losses::error("the source", lost)];
    Ok(CopyReport {
        dry_run: options.dry_run,
        bundles: amendments.bundles,
        unchanged: amendments.unchanged,
        expired: target.expired.load(Ordering::Relaxed),
        objects: target.objects.load(Ordering::Relaxed),
        bytes: target.bytes.load(Ordering::Relaxed),
        warnings,
        findings,
        error: Error::gravest(errors.into_iter().flatten()),
    })
}

/// What the source has lost whole, so that no folder is left of it that could fail to be copied.
async fn find_losses(
    from: &Repository,
    selection: &Selection,
    listing: &Listing,
    matters: &MatterSet,
    known: &mut Known,
) -> Result<Vec<String>> {
    let (finder, mut lost) = (LossFinder::new(from, selection.source.as_ref()), Vec::new());
    for (source, history) in &listing.histories {
        for loss in finder.find(history, selection.period()).await? {
            lost.push(losses::describe(source, &loss));
            known.has_lost_bundles.insert(source.clone());
        }
    }
    let names = names_of_lost(&listing.bundles, matters).into_iter();
    lost.extend(names.map(|name| format!("the matter {}, for which bundles are held", quoted(name))));
    Ok(lost)
}
