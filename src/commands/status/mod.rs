//! `status`: each source at a glance, from listings and manifests alone.

mod attention;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

pub use self::attention::Attention;
use super::losses::LossFinder;
use super::{MatterSummary, Selection, State, Summary, WatchedTrail, list};
use crate::assess::Loss;
use crate::assess::fleet::{Acceptance, Accepted, Fleet};
use crate::bundle::{BundleId, Source, Span};
use crate::repository::Repository;
use crate::{Result, Role};

/// What the manifests say of an archive. It is no verification: no file is read, and no lock is verified.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Overview {
    /// When it was made.
    pub at: Timestamp,
    /// The sources, by name.
    pub sources: Vec<SourceOverview>,
    /// What someone should look at.
    pub attention: Vec<Attention>,
    /// What would be among those, if the fleet file did not accept it.
    pub accepted: Vec<Accepted>,
}

/// One source's part of an [`Overview`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SourceOverview {
    /// Its name.
    pub source: Source,
    /// How many committed bundles it has.
    pub bundles: u64,
    /// The one that was archived last.
    pub last_bundle: Option<BundleId>,
    /// When that was.
    pub last_archived_at: Option<Timestamp>,
    /// The time of the last record that the watcher shipped.
    pub shipped_until: Option<Timestamp>,
    /// When the store received the last segment.
    pub last_shipped_at: Option<Timestamp>,
    /// The time of the earliest record whose log is still locked or held.
    pub earliest_time: Option<Timestamp>,
    /// The time of the latest such record.
    pub latest_time: Option<Timestamp>,
    /// The bytes that it takes in the store.
    pub stored_bytes: u64,
    /// The next end of a lock on a bundle's file that no hold keeps.
    pub next_expiry: Option<Timestamp>,
    /// The names of the open matters and of the other holds on it.
    pub matters: BTreeSet<String>,
}

/// One source's part of a listing.
#[derive(Default)]
struct Stored<'a> {
    bundles: Vec<&'a Summary>,
    watched: Vec<&'a WatchedTrail>,
    open_matters: Vec<&'a MatterSummary>,
    losses: Vec<Loss>,
    /// The bundles that end an interval which is longer than the fleet allows.
    long_intervals: Vec<BundleId>,
}

pub(crate) async fn run(
    repo: &Repository,
    source: Option<&Source>,
    max_age: Option<Duration>,
    fleet: Option<&Fleet>,
) -> Result<Overview> {
    let listing = list::run(repo, &Selection { source: source.cloned(), ..Selection::default() }).await?;
    let mut by_source = BTreeMap::<_, Stored<'_>>::new();
    for bundle in &listing.bundles {
        by_source.entry(&bundle.source).or_default().bundles.push(bundle);
    }
    for trail in &listing.watched {
        by_source.entry(&trail.source).or_default().watched.push(trail);
    }
    for listed in
        fleet.iter().flat_map(|fleet| fleet.sources()).filter(|listed| source.is_none_or(|own| own == *listed))
    {
        by_source.entry(listed).or_default();
    }
    if by_source.is_empty() {
        return Err(repo.nothing_found("bundle or watched trail", source));
    }
    let finder = LossFinder::new(repo, source);
    let mut overview = Overview { at: repo.now(), sources: Vec::new(), attention: Vec::new(), accepted: Vec::new() };
    let mut acceptance = Acceptance::new(fleet);
    for (source, mut stored) in by_source {
        let applies = |matter: &&MatterSummary| matter.source.as_ref().is_none_or(|own| own == source);
        stored.open_matters = listing.matters.iter().filter(|one| one.released_at.is_none()).filter(applies).collect();
        if let Some(history) = listing.histories.get(source) {
            stored.losses = finder.find(history, Span::default()).await?;
            stored.long_intervals =
                fleet.iter().flat_map(|fleet| fleet.long_intervals(history)).map(|(id, _)| id).collect();
        }
        overview.sources.push(SourceOverview::of(repo, source, &stored, overview.at));
        overview.attention.extend(attention::of_source(repo, source, &stored, fleet, &mut acceptance));
        overview.attention.extend(attention::stale(repo, source, &stored, max_age, fleet));
        overview.attention.extend(attention::lapsing(repo, source, &stored).await?);
    }
    overview.accepted = acceptance.used_and_unused().0.into_iter().cloned().collect();
    overview.attention.extend(listing.lost_matters.iter().map(|name| attention::lost_matter(name)));
    // A README among the matters takes nothing away, and no command of ours would clear it.
    let unread = listing.warnings.iter().filter(|warning| Some(*warning) != listing.strays.as_ref());
    overview.attention.extend(unread.map(|warning| attention::unreadable(warning)));
    Ok(overview)
}

impl Stored<'_> {
    fn committed(&self) -> impl Iterator<Item = &Summary> {
        self.bundles.iter().copied().filter(|bundle| bundle.state == State::Committed)
    }

    /// Leaves out what is dated ahead. One bundle dated next year would else keep a dead host from being late till then.
    fn archived_by_now(&self, repo: &Repository) -> impl Iterator<Item = &Summary> {
        let latest = repo.now().checked_add(repo.clock.allowed_skew()).unwrap_or(Timestamp::MAX);
        self.bundles.iter().copied().filter(move |bundle| bundle.archived_at.is_none_or(|time| time <= latest))
    }

    /// The trails with records that only their segments keep.
    fn unarchived(&self, now: Timestamp) -> impl Iterator<Item = &WatchedTrail> {
        self.watched.iter().copied().filter(move |trail| {
            let is_promised = trail.lock.is_some_and(|lock| lock.binds_at(now));
            !trail.archived && (is_promised || trail.log_locked_until > Some(now))
        })
    }
}

impl SourceOverview {
    fn of(repo: &Repository, source: &Source, stored: &Stored<'_>, now: Timestamp) -> Self {
        let past = stored.archived_by_now(repo).filter(|bundle| bundle.state == State::Committed);
        let last_bundle = past.max_by_key(|bundle| bundle.archived_at);
        let last_watched = stored.watched.iter().max_by_key(|trail| trail.recency());
        let has_log = |bundle: &&Summary| bundle.locks.get(&Role::Audit).is_some_and(|lock| lock.binds_at(now));
        let spans = stored.committed().filter(has_log).map(Summary::span);
        let spans: Vec<_> = spans.chain(stored.unarchived(now).map(WatchedTrail::span)).collect();
        let sizes = stored.bundles.iter().map(|bundle| bundle.stored_bytes);
        let sizes = sizes.chain(stored.watched.iter().map(|trail| trail.stored_bytes));
        let unheld = stored.committed().flat_map(|bundle| bundle.locks.values()).filter(|lock| !lock.legal_hold);
        let holds = stored.bundles.iter().flat_map(|bundle| &bundle.holds);
        let holds = holds.chain(stored.watched.iter().flat_map(|trail| &trail.holds));
        Self {
            source: source.clone(),
            bundles: stored.committed().count() as u64,
            last_bundle: last_bundle.map(|bundle| bundle.id.clone()),
            last_archived_at: last_bundle.and_then(|bundle| bundle.archived_at),
            shipped_until: last_watched.and_then(|trail| trail.last_time),
            last_shipped_at: last_watched.and_then(|trail| trail.last_shipped_at),
            earliest_time: spans.iter().filter_map(|span| span.since).min(),
            latest_time: spans.iter().filter_map(|span| span.until).max(),
            stored_bytes: sizes.fold(0, u64::saturating_add),
            next_expiry: unheld.map(|lock| lock.retain_until).filter(|until| *until > now).min(),
            matters: holds.chain(stored.open_matters.iter().map(|matter| &matter.name)).cloned().collect(),
        }
    }
}
