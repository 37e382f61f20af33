//! `archive`: check, seal, upload, lock, read back.

mod census;
mod chain;
mod compress;
mod diverge;
mod last_copy;
mod mirror;
mod report;
mod rerun;
mod seal;
mod store;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use futures_util::{FutureExt, StreamExt, stream};
use tokio::sync::{Mutex, OnceCell};

use self::chain::ChainHead;
use self::mirror::Mirror;
pub use self::report::{ArchiveOptions, ArchiveReport, Archived, Compression, Failure, StoredObject};
use self::seal::Sealed;
use super::{WriteContext, matters};
use crate::bucket::preflight::{require_parent_folder, require_protection};
use crate::bucket::rules::expiry_warning;
use crate::bundle::{BundleId, Place, Source, Span};
use crate::repository::{KeyRange, Matters};
use crate::retention::{Terms, Tier};
use crate::store::ExpiryRule;
use crate::trail::{Trail, Verdict, removal};
use crate::workers::{blocking, locked};
use crate::{Error, ErrorKind, Result, Role};

/// After so many trails in a row have failed on the store, the rest of a spool is left for the next run.
const FAILURES_BEFORE_GIVING_UP: u32 = 3;

/// What is asked of the store once for a whole run, and only when a trail has passed its check.
struct BucketState {
    classes: Vec<Tier>,
    rules: Result<Vec<ExpiryRule>>,
    watched: Vec<KeyRange>,
    matters: Matters,
    warnings: Vec<String>,
}

/// A trail that is in the store.
struct Stored {
    archived: Archived,
    /// The times in the local trail.
    records: Span,
    /// Why it lacks a hold or its mirror. It then stays on the host.
    shortfall: Option<Error>,
}

struct Run<'a> {
    writing: &'a WriteContext,
    source: &'a Source,
    options: &'a ArchiveOptions,
    mirror: Option<Mirror<'a>>,
    bucket: OnceCell<Result<BucketState>>,
    head: OnceCell<std::sync::Mutex<ChainHead>>,
    /// Two copies of a trail in one spool must not race each other.
    bundle_locks: std::sync::Mutex<HashMap<BundleId, Arc<Mutex<()>>>>,
    /// One comparison with shipped segments makes as many requests at once as the limits allow.
    comparison: Mutex<()>,
    store_failures: AtomicU32,
}

pub(crate) async fn run_one(
    writing: &WriteContext,
    trail: &Trail,
    source: &Source,
    options: &ArchiveOptions,
) -> Result<Archived> {
    let mut report = run(writing, std::slice::from_ref(trail), source, options).await?;
    if let Some(failure) = report.failures.pop() {
        return Err(failure.error);
    }
    let gone = || {
        Error::not_found(format!("{} was archived and removed before", trail.log().display()), "Nothing is left to do.")
    };
    let mut archived = report.bundles.pop().ok_or_else(gone)?;
    archived.warnings.append(&mut report.warnings);
    Ok(archived)
}

pub(crate) async fn run(
    writing: &WriteContext,
    trails: &[Trail],
    source: &Source,
    options: &ArchiveOptions,
) -> Result<ArchiveReport> {
    writing.policy.terms()?;
    if options.remove {
        last_copy::require_lasting_store(writing.repo())?;
    }
    if options.require_store_parent {
        require_parent_folder(writing.repo(), "take the only copy of a trail")?;
    }

    let mirror = writing.mirror();
    let run = Run {
        writing,
        source,
        options,
        mirror: mirror.as_ref().map(Mirror::new),
        bucket: OnceCell::new(),
        head: OnceCell::new(),
        bundle_locks: std::sync::Mutex::default(),
        comparison: Mutex::new(()),
        store_failures: AtomicU32::new(0),
    };
    let mut seen = HashSet::new();
    let distinct = trails
        .iter()
        .filter(|trail| seen.insert(std::fs::canonicalize(trail.log()).unwrap_or_else(|_| trail.log().into())));
    let mut jobs: Vec<_> = distinct
        .enumerate()
        .map(|(index, trail)| run.trail(trail).map(move |outcome| (index, trail, outcome)).boxed())
        .collect();
    // The last waits for the others, so that its manifest names those that were committed side by side.
    let last = jobs.pop();
    let side_by_side = stream::iter(jobs).buffer_unordered(writing.repo().limits.concurrency);
    let mut outcomes: Vec<_> = side_by_side.chain(stream::iter(last).buffered(1)).collect().await;
    outcomes.sort_by_key(|(index, ..)| *index);

    let mut report = ArchiveReport { dry_run: options.dry_run, ..ArchiveReport::default() };
    let mut spans = Vec::new();
    for (_, trail, outcome) in outcomes {
        match outcome {
            Ok(None) => {}
            Ok(Some(Stored { archived, records, shortfall })) => {
                report.bundles.push(archived);
                spans.push(records);
                report.failures.extend(shortfall.map(|error| Failure { trail: trail.log().into(), error }));
            }
            Err(error) => report.failures.push(Failure { trail: trail.log().into(), error }),
        }
    }
    if let Some(Ok(bucket)) = run.bucket.get() {
        if !options.dry_run && !report.bundles.is_empty() {
            run.join_new_matters(bucket, &spans, &mut report).await;
        }
        let (repo, objects) = (writing.repo(), report.bundles.iter().flat_map(|bundle| &bundle.objects));
        let classes: BTreeSet<_> = objects.filter_map(|object| Some(repo.layout.parse(&object.key)?.0)).collect();
        report.warnings.clone_from(&bucket.warnings);
        report.warnings.extend(classes.into_iter().filter_map(|class| expiry_warning(repo, &bucket.rules, class)));
    }
    report.warnings.extend(writing.warnings());
    if let Some(mirror) = &run.mirror {
        report.warnings.extend(Box::pin(mirror.finish(options.dry_run)).await);
    }
    Ok(report)
}

impl Run<'_> {
    /// `None` if an earlier or a rival run has archived and removed the trail.
    async fn trail(&self, trail: &Trail) -> Result<Option<Stored>> {
        if self.store_failures.load(Ordering::Relaxed) >= FAILURES_BEFORE_GIVING_UP {
            return Err(Error::store("not tried, since the store keeps failing"));
        }
        if self.options.remove {
            Role::FILES.iter().try_for_each(|role| removal::require_outside_stores(&trail.path(*role)))?;
        }
        let removes = self.options.remove && !self.options.dry_run;
        if removes && trail.is_half_moved() {
            let trail = trail.clone();
            if blocking(move || trail.lock_folder(false).and_then(|_lock| removal::finish_interrupted(&trail))).await? {
                return Ok(None);
            }
        }
        let was_there = trail.log().exists();
        let outcome = self.check_and_store(trail, removes).await;
        match &outcome {
            Ok(_) => self.store_failures.store(0, Ordering::Relaxed),
            Err(error) if error.kind() == ErrorKind::Store => drop(self.store_failures.fetch_add(1, Ordering::Relaxed)),
            Err(_) if removes && (was_there || trail.is_in_spool()) && !trail.has_traces() => return Ok(None),
            Err(_) => {}
        }
        outcome.map(Some)
    }

    async fn check_and_store(&self, trail: &Trail, removes: bool) -> Result<Stored> {
        let repo = self.writing.repo();
        let _memory = repo.limits.reserve_memory(trail.log().metadata().map_or(0, |log| log.len())).await;
        let mut sealed = seal::seal(repo, trail, self.options).await?;
        self.refuse_if_broken(trail, &sealed)?;
        let terms = self.writing.policy.terms_for(&sealed.report.declared, self.options.cap_declared)?;
        tracing::info!(id = %sealed.id, audit = %terms.effective.audit, evidence = %terms.effective.evidence, mode = %terms.mode, "chose the tiers");
        let bucket = self.bucket.get_or_init(|| self.read_bucket()).await.as_ref().map_err(Error::clone)?;
        if self.options.remove {
            let place = Place { source: self.source.clone(), id: sealed.id.clone(), segment: None };
            last_copy::require_distinct(repo, &place, &bucket.classes_with(&terms), &sealed.files)?;
        }
        let watched_id = BundleId::of_watched(&sealed.report);
        if let Some(range) = bucket.watched.iter().find(|range| range.id == watched_id) {
            let _comparison = self.comparison.lock().await;
            sealed.shipped = diverge::compare(repo, range, &mut sealed).await?;
            self.refuse_if_broken(trail, &sealed)?;
        }

        let bundle_lock = locked(&self.bundle_locks).entry(sealed.id.clone()).or_default().clone();
        let _guard = bundle_lock.lock().await;
        let Stored { mut archived, records, mut shortfall } =
            Box::pin(self.store(trail, &sealed, &terms, bucket)).await?;
        archived
            .warnings
            .extend(sealed.warnings.iter().chain(&sealed.report.warnings).cloned().chain(terms.differences()));
        if let Some(mirror) = &self.mirror {
            let mirrored = Box::pin(mirror.store(self, bucket, &sealed, &terms)).await;
            shortfall = shortfall.or(mirrored.err());
        }
        if removes && shortfall.is_none() {
            tracing::info!(trail = %trail.log().display(), "removing the local files");
            let (trail, assume_closed) = (trail.clone(), self.options.assume_closed);
            let digests = sealed.items.iter().map(|item| (item.name.role, item.content.sha256)).collect();
            blocking(move || removal::remove(&trail, &digests, assume_closed)).await.map_err(|error| {
                error.reworded(format!("the trail is archived as {} but was not removed: {error}", sealed.id))
            })?;
            archived.removed = true;
        }
        Ok(Stored { archived, records, shortfall })
    }

    fn refuse_if_broken(&self, trail: &Trail, sealed: &Sealed) -> Result<()> {
        if sealed.report.verdict != Verdict::Broken || self.options.allow_broken {
            return Ok(());
        }
        Err(Error::finding(
            format!(
                "{} is broken and was not archived: {}",
                trail.log().display(),
                sealed.report.first_damage().unwrap_or_default()
            ),
            "Pass --allow-broken to preserve it as it is, labelled broken.",
        ))
    }

    async fn read_bucket(&self) -> Result<BucketState> {
        let repo = self.writing.repo();
        let warnings = require_protection(self.writing.repo()).await?;
        let (top_level, rules) = tokio::join!(repo.top_level(), repo.store.expiry_rules());
        let top_level = top_level?;
        let classes = top_level.classes;
        let mut matters = Matters::default();
        if top_level.has_matters {
            // The evidence goes in regardless, and the listing at the end of the run tells of a failure that lasts.
            matters = Matters::list(repo, Some(self.source)).await.unwrap_or_default();
        }
        let watched = repo.split(&KeyRange::new(self.source, true, &classes), "").await?;
        Ok(BucketState { classes, rules, watched, matters, warnings })
    }

    /// `hold` stores its matter and then lists the bundles; we store the bundles and then list the matters. So
    /// however the two overlap, one sees the other.
    async fn join_new_matters(&self, bucket: &BucketState, spans: &[Span], report: &mut ArchiveReport) {
        let listed = bucket.matters.list_again(self.writing.repo(), self.source).await;
        if listed.as_ref().is_ok_and(|now| !now.has_news_since(&bucket.matters)) {
            return;
        }
        for (archived, records) in report.bundles.iter_mut().zip(spans) {
            let place = Place { source: self.source.clone(), id: archived.id.clone(), segment: None };
            let joined = match &listed {
                Ok(now) => {
                    let classes = bucket.classes_with(&archived.tiers);
                    Box::pin(matters::join(self.writing, &classes, &place, Some(*records), now)).await
                }
                Err(error) => Err(matters::unmet(&place, &[], error)),
            };
            match joined {
                Ok(state) => {
                    archived.objects = rerun::stored_objects(&state);
                    archived.holds = state.bundle.promise.holds;
                }
                Err(error) => report.failures.push(Failure { trail: archived.trail.clone(), error }),
            }
        }
    }
}

impl BucketState {
    /// The classes in which a bundle could lie: those in the store, and those that this run may be adding.
    fn classes_with(&self, terms: &Terms) -> Vec<Tier> {
        let mut classes = self.classes.clone();
        classes.extend(Role::FILES.map(|role| terms.effective.of(role)));
        classes.sort_unstable();
        classes.dedup();
        classes
    }
}
