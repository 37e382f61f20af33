//! `renew`: brings stored locks up to the tiers now in force.

use std::sync::{Arc, Mutex};

use futures_util::FutureExt;

use super::amendment::{Amended, amend, amend_each, read_state};
use super::{Amendments, WriteContext, matters};
use crate::bucket::preflight::require_protection;
use crate::bundle::Source;
use crate::error::quoted;
use crate::locks::Request;
use crate::repository::{BundleIndex, Folder, KeyRange, Loaded, Matters, StoredBundle, StoredMatter};
use crate::workers::locked;
use crate::{Error, ErrorKind, Result};

/// How to renew.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RenewOptions {
    /// Act. Without this, the result is only a plan.
    pub apply: bool,
    /// Only roll forward the dated lock beneath indefinite bundles.
    pub indefinite_only: bool,
    /// Only put back the locks and holds that were promised or that an open matter asks for, whatever the tiers are today.
    pub repair: bool,
    /// Also renew the segments that a bundle supersedes.
    pub segments: bool,
}

struct Run<'a> {
    writing: &'a WriteContext,
    request: Request<'a>,
    matters: Vec<Arc<StoredMatter>>,
    options: &'a RenewOptions,
    renewed: Mutex<BundleIndex>,
}

/// Goes on past a source that fails, since those before it may already have been changed and must be reported.
pub(crate) async fn run_all(writing: &WriteContext, options: &RenewOptions) -> Result<Amendments> {
    let (mut all, mut errors) = (Amendments { applied: options.apply, ..Amendments::default() }, Vec::new());
    for source in writing.repo().sources().await? {
        match run(writing, &source, options).await {
            Ok(done) => {
                all.bundles.extend(done.bundles);
                all.unchanged += done.unchanged;
                all.superseded.extend(done.superseded);
                let news: Vec<_> = done.warnings.into_iter().filter(|one| !all.warnings.contains(one)).collect();
                all.warnings.extend(news);
                errors.extend(done.error.map(|error| (source, error)));
            }
            // Only delete markers are left of it.
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => errors.push((source, error)),
        }
    }
    let failed: Vec<_> = errors.iter().map(|(source, _)| source.as_str()).collect();
    let gravest = Error::gravest(errors.iter().map(|(_, error)| error));
    if all.is_empty() {
        return Err(gravest.unwrap_or_else(|| writing.repo().nothing_found("bundle", None)));
    }
    all.error = gravest.map(|error| error.reworded(format!("not all is renewed of {}: {error}", failed.join(", "))));
    Ok(all)
}

pub(crate) async fn run(writing: &WriteContext, source: &Source, options: &RenewOptions) -> Result<Amendments> {
    let (repo, terms) = (writing.repo(), &writing.policy.terms()?);
    let request = match (options.repair, options.indefinite_only) {
        (false, false) => Request::Renew { terms },
        (false, true) => Request::RollForward { terms },
        (true, false) => Request::Repair,
        (true, true) => {
            let message = "--repair and --indefinite-only exclude each other";
            return Err(Error::settings(message, "Run one after the other."));
        }
    };
    let mut amendments =
        Amendments { applied: options.apply, warnings: require_protection(repo).await?, ..Amendments::default() };
    let top_level = repo.top_level().await?;
    let mut matters = Vec::new();
    if top_level.has_matters && !options.indefinite_only {
        matters = read_matters(writing, source, &mut amendments).await?;
    }
    let run = &Run { writing, request, matters, options, renewed: Mutex::default() };
    let [bundles, watched] = [false, true].map(|watched| KeyRange::new(source, watched, &top_level.classes));
    let work = |folder| run.folder(folder).boxed();
    // A bundle that fails is not in the index, so its segments are still looked after.
    let of_bundles = amend_each(repo, repo.folders(&bundles), work, |_| (), &mut amendments).await;
    let of_segments = match run.segments_in(watched, &mut amendments).await {
        Ok(ranges) => amend_each(repo, repo.folders_of(ranges), work, |_| (), &mut amendments).await,
        Err(error) => Err(error),
    };
    of_bundles.and(of_segments)?;
    repo.require_right_to_read(Some(source)).await?;
    if amendments.is_empty() {
        return Err(repo.nothing_found("bundle", Some(source)));
    }
    Ok(amendments)
}

/// The source's matters, each open one with its own hold put back.
async fn read_matters(
    writing: &WriteContext,
    source: &Source,
    amendments: &mut Amendments,
) -> Result<Vec<Arc<StoredMatter>>> {
    let listed = Matters::list(writing.repo(), Some(source)).await?;
    let set = listed.read_all(writing.repo()).await?;
    amendments.warnings.extend(matters::warnings(&listed, &set));
    amendments.error = set.failure.map(|cause| matters::passed_over("its bundles may lack its hold", &cause));
    for stored in set.valid.iter().filter(|one| one.is_open()) {
        let state = writing.repo().matter_state(stored).await?;
        if matters::amend(writing, stored, amendments.applied, |planner| planner.repair(&state)).await? {
            let done = if amendments.applied { "is now" } else { "would be" };
            let name = quoted(&stored.matter.name);
            amendments
                .warnings
                .push(format!("the hold on the open matter {name} itself had been lifted, and {done} put back"));
        }
    }
    Ok(set.valid)
}

impl Run<'_> {
    async fn folder(&self, folder: Folder) -> Result<Option<Amended>> {
        let repo = self.writing.repo();
        let loaded = repo.load_readable(&folder, None).await?;
        // A thaw will show the promise. What the store refuses may never be read, and the rest must not expire over it.
        if let Some(cold) = loaded.unreadable().filter(|cause| cause.kind() == ErrorKind::ColdStorage) {
            return Err(cold.clone());
        }
        if let Loaded::Committed(bundle) = &loaded
            && self.options.indefinite_only
            && !bundle.promise.is_indefinite()
            && !bundle.is_incomplete
        {
            self.index(&folder, bundle, false);
            return Ok(Some(Amended::unchanged(&folder.place)));
        }
        let Some(mut state) = read_state(repo, folder, loaded, false).await? else { return Ok(None) };
        state.take_matters(&self.matters);
        let done = amend(self.writing, &mut state, self.request, self.options.apply).await?;
        self.index(&state.folder, &state.bundle, done.amendment.error.is_some());
        Ok(Some(done))
    }

    fn index(&self, folder: &Folder, bundle: &StoredBundle, has_failed: bool) {
        locked(&self.renewed).add_with(folder, bundle, has_failed);
    }

    /// The watched trails to renew, once the bundles are done.
    async fn segments_in(&self, watched: KeyRange, amendments: &mut Amendments) -> Result<Vec<KeyRange>> {
        if self.options.segments {
            return Ok(vec![watched]);
        }
        let bundles = std::mem::take(&mut *locked(&self.renewed));
        let mut trails = self.writing.repo().shipped_trails(&watched, &bundles).await?;
        let superseded = trails.extract_if(.., |trail| trail.superseded_by.is_some());
        amendments.superseded.extend(superseded.filter_map(|trail| trail.range.id));
        Ok(trails.into_iter().map(|trail| trail.range).collect())
    }
}
