//! Places a hold. One on a period is stored as a matter first, so that a bundle that the listing then misses is sure
//! to see the matter.

use std::sync::{Arc, Mutex};

use futures_util::FutureExt;

use super::{HoldOptions, foreign_hold_warning, ranges_of};
use crate::assess::{self, Fault};
use crate::bundle::matter::Matter;
use crate::bundle::{self, FORMAT, Place};
use crate::commands::amendment::{Amended, amend, amend_each, read_state};
use crate::commands::coverage::Coverage;
use crate::commands::losses::{self, LossFinder};
use crate::commands::{Amendment, Amendments, Listing, MatterSummary, Selection, WriteContext, list, matters};
use crate::error::quoted;
use crate::locks::Request;
use crate::repository::{BundleIndex, Folder, KeyRange, Matters, Repository, StoredMatter};
use crate::retention::whole_second;
use crate::workers::locked;
use crate::{Digest, Error, Result, Role};

pub(super) async fn run(
    writing: &WriteContext,
    selection: &Selection,
    name: &str,
    options: &HoldOptions,
    amendments: &mut Amendments,
) -> Result<()> {
    if !selection.ids.is_empty() || !selection.has_period() {
        return hold_selection(writing, selection, name, None, options, amendments).await;
    }
    let matter = store_matter(writing, selection, name, options, amendments).await?;
    let outcome = hold_selection(writing, selection, name, Some(matter), options, amendments).await;
    outcome.map_err(|error| if options.apply { stays_open(name, &error) } else { error })
}

fn stays_open(name: &str, cause: &Error) -> Error {
    let message = format!("the matter {} is stored and stays open, but not all that it covers is held", quoted(name));
    let hint = format!("{} The same command finishes the hold, and --release withdraws the matter.", cause.hint());
    cause.reworded(format!("{message}: {cause}")).with_hint(hint)
}

async fn hold_selection(
    writing: &WriteContext,
    selection: &Selection,
    name: &str,
    matter: Option<Arc<StoredMatter>>,
    options: &HoldOptions,
    amendments: &mut Amendments,
) -> Result<()> {
    let repo = writing.repo();
    let listing = list::bundles_and_trails(repo, selection).await?;
    let request =
        Request::Hold { name, reason: options.reason.as_deref(), matter: matter.as_ref().map(|matter| matter.digest) };
    let (watched, held): (Vec<_>, Vec<_>) =
        ranges_of(repo, &listing).await?.into_iter().partition(|range| range.watched);
    let index = Mutex::default();
    let mut coverage = Coverage::default();
    let mut bundles = 0;
    let mut count = |done: &Amended| {
        let is_held = done.amendment.legal_hold && done.amendment.first_expiry.is_none();
        bundles += u64::from(done.amendment.segment.is_none() && is_held);
        if let Some(records) = done.records {
            coverage.add(&done.amendment.source, records);
        }
    };
    let work = |folder| hold_folder(writing, folder, request, options.apply, &index).boxed();
    // A bundle that fails is not in the index, so its segments are still held.
    let of_bundles = amend_each(repo, repo.folders_of(held), work, &mut count, amendments).await;
    let held = std::mem::take(&mut *locked(&index));
    let named = listing.watched.iter().filter(|_| !selection.ids.is_empty());
    let is_wanted =
        |range: &KeyRange| options.segments || named.clone().any(|trail| Some(&trail.id) == range.id.as_ref());
    let (mut wanted, doubtful): (Vec<_>, Vec<_>) = watched.into_iter().partition(is_wanted);
    let of_segments = match repo.against_bundles(doubtful, &held).await {
        Ok(mut trails) => {
            let superseded = trails.extract_if(.., |trail| trail.superseded_by.is_some());
            amendments.superseded.extend(superseded.filter_map(|trail| trail.range.id));
            wanted.extend(trails.into_iter().map(|trail| trail.range));
            amend_each(repo, repo.folders_of(wanted), work, &mut count, amendments).await
        }
        Err(error) => Err(error),
    };
    of_bundles.and(of_segments)?;
    amendments.error = name_losses(repo, selection, &listing, amendments).await?;

    if let Some(matter) = &matter {
        amendments.matters.push(MatterSummary { bundles, ..MatterSummary::of(matter, []) });
        amendments.warnings.extend(coverage.describe_gaps(selection.period(), repo.now()));
        return Ok(());
    }
    if amendments.is_empty() && amendments.error.is_none() {
        return Err(repo.nothing_found("committed bundle that fits", selection.source.as_ref()));
    }
    amendments.warnings.extend(listing.watched.iter().filter(|trail| trail.ended_at.is_none()).map(|trail| {
        format!(
            "the watched trail {} may still be live: its later segments and its bundle need this command again, or a hold with --since",
            trail.id
        )
    }));
    Ok(())
}

/// A hold cannot keep what is lost. Adds an entry for each lost bundle, and returns the error for those that are only counted.
async fn name_losses(
    repo: &Repository,
    selection: &Selection,
    listing: &Listing,
    amendments: &mut Amendments,
) -> Result<Option<Error>> {
    let (finder, mut counted) = (LossFinder::new(repo, selection.source.as_ref()), Vec::new());
    for (source, history) in &listing.histories {
        for loss in finder.find(history, selection.period()).await? {
            let what = losses::describe(source, &loss);
            let Some(id) = loss.bundle else {
                counted.push(what);
                continue;
            };
            let (place, error) =
                (Place { source: source.clone(), id, segment: None }, losses::error("the store", vec![what]));
            let is_it = |one: &&mut Amendment| one.id == place.id && one.source == *source && one.segment.is_none();
            match amendments.bundles.iter_mut().find(is_it) {
                Some(one) => one.error = one.error.take().or(error),
                None => amendments.take(Amended::or_failure(&place, error.map_or(Ok(None), Err))?),
            }
        }
    }
    Ok(losses::error("the store", counted))
}

/// An open matter of this name that has the whole period is used again, so that a second run adds nothing.
async fn store_matter(
    writing: &WriteContext,
    selection: &Selection,
    name: &str,
    options: &HoldOptions,
    amendments: &mut Amendments,
) -> Result<Arc<StoredMatter>> {
    let repo = writing.repo();
    let listed = Matters::list(repo, selection.source.as_ref()).await?;
    let set = listed.read_all(repo).await?;
    amendments.warnings.extend(matters::warnings(&listed, &set));
    let namesakes: Vec<_> = set.valid.into_iter().filter(|one| one.matter.name == name).collect();
    let has_it_all = |one: &&Arc<StoredMatter>| {
        let has_source = one.matter.source.is_none() || one.matter.source == selection.source;
        one.is_open() && has_source && one.matter.period.contains(selection.period())
    };
    if let Some(stored) = namesakes.iter().find(has_it_all) {
        let state = repo.matter_state(stored).await?;
        matters::amend(writing, stored, options.apply, |planner| planner.repair(&state)).await?;
        return Ok(stored.clone());
    }
    let matter = Matter {
        format: FORMAT,
        name: name.into(),
        number: namesakes.len() as u64 + 1,
        reason: options.reason.clone(),
        source: selection.source.clone(),
        period: selection.period(),
        placed_at: whole_second(repo.now()),
        by: Some(writing.writer().author().await),
    };
    let digest = Digest::of(&bundle::to_json(&matter)?);
    let (version, release, release_version, repairs) = Default::default();
    let stored = Arc::new(StoredMatter { matter, digest, version, release, release_version, repairs });
    matters::amend(writing, &stored, options.apply, |planner| planner.place(&stored.matter)).await?;
    Ok(stored)
}

async fn hold_folder(
    writing: &WriteContext,
    folder: Folder,
    request: Request<'_>,
    apply: bool,
    held: &Mutex<BundleIndex>,
) -> Result<Option<Amended>> {
    let repo = writing.repo();
    // Files whose manifest is cold are held all the same, since they could expire during a thaw.
    let loaded = repo.load_readable(&folder, None).await?;
    let (place, now) = (folder.place.clone(), repo.now());
    let mut faults = assess::faults_in_listing(&folder, &loaded, now);
    faults.retain(|fault| matches!(fault, Fault::ManifestGone | Fault::ManifestInvalid { .. }));
    let Some(mut state) = read_state(repo, folder, loaded, true).await? else {
        return Amended::or_failure(&place, faults.first().map_or(Ok(None), |fault| Err(fault.error(&place))));
    };
    if state.bundle.is_stand_in() {
        // Its files may have gone up with the hold of another matter.
        let listed = Matters::list(repo, Some(&place.source)).await?;
        state.take_matters(&listed.read_recent(repo, state.bundle.span()).await.valid);
    }
    faults.extend(assess::faults(&state, now).into_iter().filter(|fault| matches!(fault, Fault::Altered { .. })));
    let mut done = amend(writing, &mut state, request, apply).await?;
    done.amendment.error = done.amendment.error.or(faults.first().map(|fault| fault.error(&place)));
    let has_failed = done.amendment.error.is_some();
    locked(held).add_with(&state.folder, &state.bundle, has_failed);
    done.warnings.extend(foreign_hold_warning(&state, |role| state.bundle.promise.held_by_others.contains(&role)));
    if state.folder.place.segment.is_none() && done.amendment.error.is_none() {
        for role in state.absent.iter().filter(|role| Role::FILES.contains(role)) {
            done.warnings.push(format!("the {role} of {} has already expired", state.folder.place));
        }
    }
    Ok(Some(done))
}
