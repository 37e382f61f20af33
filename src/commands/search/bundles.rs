//! Chooses the bundles of one source that a search has to read.

use std::collections::{BTreeSet, HashMap};

use futures_util::TryStreamExt;

use super::scan::Log;
use super::{BrokenTrail, NotSearched, SearchOptions};
use crate::assess::{self, History};
use crate::bundle::{BundleId, Span};
use crate::commands::Selection;
use crate::commands::baseline::Comparison;
use crate::commands::list::{add_to_history, summarise};
use crate::commands::losses::LossFinder;
use crate::repository::{BundleIndex, Folder, KeyRange, Loaded, Repository, SignatureCheck, StoredBundle, Uncommitted};
use crate::trail::{Code, Verdict};
use crate::{Error, Result, Role};

pub(super) struct Chosen {
    pub log: Log,
    pub span: Span,
    pub trail: BundleId,
    pub broken: Option<BrokenTrail>,
}

#[derive(Default)]
pub(super) struct Bundles {
    pub chosen: Vec<Chosen>,
    pub skipped: Vec<NotSearched>,
    /// Those that are to be believed, of any period.
    pub index: BundleIndex,
    /// Those of them that differ from their segments, by the watched trail.
    pub diverged: HashMap<BundleId, BrokenTrail>,
    /// Whether anything is stored, of any period.
    pub has_any: bool,
}

pub(super) async fn choose(
    repo: &Repository,
    ranges: Vec<KeyRange>,
    selection: &Selection,
    options: &SearchOptions,
    finder: &LossFinder<'_>,
    mut comparison: Option<&mut Comparison<'_>>,
) -> Result<Bundles> {
    let mut bundles = Bundles::default();
    let Some(source) = ranges.first().map(|range| range.source.clone()) else { return Ok(bundles) };
    let mut history = History::new(&source);
    let mut loaded =
        repo.each(repo.folders_of(ranges), |folder| async move { Ok((load(repo, &folder, options).await, folder)) });
    while let Some((loaded, folder)) = loaded.try_next().await? {
        let place = &folder.place;
        bundles.has_any = true;
        match &loaded {
            Ok(loaded) => add_to_history(&mut history, &folder, loaded),
            Err(_) => history.add_unreadable(&place.id, &[]),
        }
        if let Some(comparison) = &mut comparison {
            comparison.meet_in_listing(&folder, loaded.as_ref().ok())?;
        }
        match loaded {
            Ok(Loaded::Committed(bundle))
                if demands_signature(&bundle, options) && has_outlived_signature(repo, &folder, &bundle) =>
            {
                let why = "any signature has expired, so search it without --signer";
                let has_log = folder.versions_of(Role::Audit).next().is_some() && selection.covers(bundle.span());
                bundles.skipped.extend(has_log.then(|| NotSearched::expired(place, why)));
            }
            Ok(Loaded::Committed(bundle)) => {
                let doubt = bundle.doubt_about_manifest(&folder);
                bundles.skipped.extend(doubt.map(|cause| NotSearched::failed(place, &cause)));
                bundles.index.add(&folder, &bundle);
                let trail = bundle.manifest.watched_id().unwrap_or_else(|| place.id.clone());
                let broken = as_broken(&bundle);
                if let Some(diverged) = broken.as_ref().filter(|broken| broken.findings.contains(&Code::Diverged)) {
                    bundles.diverged.insert(trail.clone(), diverged.clone());
                }
                if let Some(log) = Log::of(&folder, &bundle).filter(|_| selection.covers(bundle.span())) {
                    bundles.chosen.push(Chosen { log, span: bundle.span(), trail, broken });
                }
            }
            Ok(Loaded::Uncommitted(uncommitted)) => {
                let fault = fault_of(repo, &folder, &uncommitted);
                let summary = summarise(repo, &folder, &Loaded::Uncommitted(uncommitted));
                let skipped = fault.or_else(|| NotSearched::unfinished(&folder, &summary));
                bundles.skipped.extend(skipped.filter(|_| selection.covers(summary.span())));
            }
            // Whatever its period: only a manifest that is believed can rule a bundle out.
            Err(error) => bundles.skipped.push(NotSearched::failed(place, &error)),
        }
    }
    repo.require_right_to_read(Some(&source)).await?;
    // A record that two bundles of a trail hold is reported from the sound one.
    bundles.chosen.sort_by_cached_key(|one| (one.log.place.id.time(), one.broken.is_some()));
    if selection.ids.is_empty() {
        let mut losses = finder.find(&history, selection.period()).await?;
        losses.retain(|loss| !bundles.skipped.iter().any(|told| told.error.is_some() && told.bundle == loss.bundle));
        bundles.skipped.extend(losses.into_iter().map(|loss| NotSearched::lost(&source, loss)));
    }
    Ok(bundles)
}

fn as_broken(bundle: &StoredBundle) -> Option<BrokenTrail> {
    let manifest = &bundle.manifest;
    let report = manifest.trail.as_ref().filter(|report| report.verdict == Verdict::Broken)?;
    let codes: BTreeSet<_> = report.findings.iter().map(|finding| finding.code).collect();
    Some(BrokenTrail {
        source: manifest.source.clone(),
        bundle: Some(manifest.id.clone()),
        watched: None,
        findings: codes.into_iter().filter(|code| *code != Code::UncoveredTail).collect(),
    })
}

/// Fails for a manifest that lacks a signature which is demanded.
async fn load(repo: &Repository, folder: &Folder, options: &SearchOptions) -> Result<Loaded> {
    let loaded = repo.load_trusting(folder, options.signers.as_ref()).await?;
    let Loaded::Committed(bundle) = &loaded else { return Ok(loaded) };
    if !demands_signature(bundle, options) || has_outlived_signature(repo, folder, bundle) {
        return Ok(loaded);
    }
    let why = match repo.signature(folder, bundle, options.signers.as_ref()).await? {
        SignatureCheck::Valid(_) => return Ok(loaded),
        SignatureCheck::Absent => "the manifest is not signed".into(),
        SignatureCheck::Invalid(why) => format!("the signature {why}"),
    };
    Err(Error::finding(why, "Check the signers' file. If signing began later, pass --signed-since."))
}

fn demands_signature(bundle: &StoredBundle, options: &SearchOptions) -> bool {
    let stored = bundle.received_at.max(bundle.manifest.archived_at);
    options.signers.is_some() && options.signed_since.is_none_or(|since| stored >= since)
}

/// That is no damage, but a log that is still there is not believed without a signature.
fn has_outlived_signature(repo: &Repository, folder: &Folder, bundle: &StoredBundle) -> bool {
    !bundle.promise.lock(Role::Signature).binds_at(repo.now()) && folder.versions_of(Role::Signature).next().is_none()
}

/// What is wrong with a folder that has no valid manifest, if it is more than unfinished.
pub(super) fn fault_of(repo: &Repository, folder: &Folder, uncommitted: &Uncommitted) -> Option<NotSearched> {
    let place = &folder.place;
    if let Some(unreadable) = uncommitted.unread.first() {
        return Some(NotSearched::failed(place, &unreadable.cause));
    }
    if uncommitted.is_incomplete {
        return Some(NotSearched::failed(place, &Error::store("the store lists a manifest that it does not show")));
    }
    assess::faults_without_manifest(uncommitted, repo.now())
        .first()
        .map(|fault| NotSearched::damaged(place, &fault.to_string()))
}
