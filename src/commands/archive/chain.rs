//! Chooses the earlier bundles that a new manifest names.
//!
//! Ids begin with a trail's first record, so the newest commits are usually, but not always, last in the listing. A
//! long source is therefore listed in full once a day, which takes the census and finds the bundles that arrived late,
//! and in between only from a few days back.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::TryStreamExt;
use futures_util::future::try_join_all;
use jiff::Timestamp;

use super::census::Inventory;
use crate::Result;
use crate::bundle::census::Census;
use crate::bundle::{BundleId, Chain, Link};
use crate::repository::{Folder, KeyRange, Loaded, Repository, StoredBundle, Unreadable};
use crate::retention::{Clock, Lock, Moment};

/// Each bundle is named by at least so many later ones, so that as many can vanish in a row and still be named.
const WITNESSES: usize = 3;
/// Bundles that were committed side by side all wait to be named; this bounds a manifest's size.
const MOST_LINKS: usize = 128 + WITNESSES;
/// A source with more versions than this, which three listings show, is long.
const LONG_SOURCE: usize = 2900;
/// Less than a day, so that a source that archives daily is always listed in full.
const CENSUS_CARRIED_FOR: Duration = Duration::from_hours(23);
/// A bundle arrived late if its id was older than this when it was committed.
const LATE_AFTER: Duration = Duration::from_hours(48);

/// The folders that were committed last, the oldest first.
#[derive(Default)]
struct Newest(BTreeMap<(Timestamp, BundleId), Folder>);

impl Newest {
    fn add(&mut self, folder: &Folder, time: Moment) {
        // A writer may be able to set a time of receipt, and one in the future would stay the newest.
        let Some(committed_at) = folder.committed_at().filter(|at| *at <= latest_possible(time)) else { return };
        self.0.insert((committed_at, folder.place.id.clone()), folder.clone());
        if self.0.len() > MOST_LINKS {
            self.0.pop_first();
        }
    }
}

fn latest_possible(time: Moment) -> Timestamp {
    time.now.checked_add(time.allowed_skew()).unwrap_or(Timestamp::MAX)
}

fn before(time: Timestamp, by: Duration) -> Timestamp {
    time.checked_sub(by).unwrap_or(Timestamp::MIN)
}

fn arrived_late(folder: &Folder) -> bool {
    folder.committed_at().is_some_and(|at| folder.place.id.time() < Some(before(at, LATE_AFTER)))
}

/// A source's newest bundles, and how many later manifests name each.
#[derive(Default)]
pub(super) struct ChainHead {
    links: Vec<Link>,
    mentions: BTreeMap<BundleId, usize>,
    census: Option<Census>,
    /// What the manifest with the highest number says.
    last: Chain,
    /// A warning for each unreadable object among the newest bundles.
    pub warnings: Vec<String>,
}

impl ChainHead {
    /// `horizon` is the lock of the manifest that is about to be written.
    pub async fn read(repo: &Repository, range: &KeyRange, horizon: Lock) -> Result<Self> {
        let time = Moment::of(&*repo.clock);
        let (mut newest, mut late, mut inventory) = (Newest::default(), Newest::default(), Inventory::default());
        let (mut versions, mut is_long) = (0, false);
        let mut folders = repo.folders(range);
        while let Some(folder) = folders.try_next().await? {
            versions += folder.entries.len();
            if versions > LONG_SOURCE && !is_long {
                is_long = true;
                if let Some(head) = Self::read_recent(repo, range, time).await? {
                    return Ok(head);
                }
            }
            inventory.add(&folder);
            newest.add(&folder, time);
            if arrived_late(&folder) {
                late.add(&folder, time);
            }
        }
        let mut head = Self::default();
        head.read_back(repo, newest, time).await?;
        if is_long {
            head.add_late_arrivals(repo, late, time).await?;
            head.carry_links();
        }
        head.trim();
        // An old bundle that cannot be read must not keep new evidence out, so the last census then stands.
        if let Ok(census) = inventory.census(repo, range, head.census.as_ref(), horizon, time).await {
            head.census = Some(census);
        }
        Ok(head)
    }

    /// From the ids of the last days alone. `None` if they are too few, or a census is due.
    async fn read_recent(repo: &Repository, range: &KeyRange, time: Moment) -> Result<Option<Self>> {
        let start = before(time.now, LATE_AFTER + CENSUS_CARRIED_FOR).strftime("%Y%m%d").to_string();
        let mut newest = Newest::default();
        let mut folders = repo.folders_from(range, &start);
        while let Some(folder) = folders.try_next().await? {
            newest.add(&folder, time);
        }
        let mut head = Self::default();
        let is_whole = head.read_back(repo, newest, time).await?;
        let is_fresh =
            head.census.as_ref().is_some_and(|census| census.taken_at > before(time.now, CENSUS_CARRIED_FOR));
        head.carry_links();
        head.trim();
        Ok((is_whole && is_fresh).then_some(head))
    }

    /// Reads manifests from the newest back. Tells whether it came to ones that are named often enough.
    async fn read_back(&mut self, repo: &Repository, newest: Newest, time: Moment) -> Result<bool> {
        let mut waiting: Vec<_> = newest.0.into_values().collect();
        let mut batch_size = WITNESSES + 1;
        while !waiting.is_empty() {
            let batch = waiting.split_off(waiting.len().saturating_sub(batch_size));
            let loaded = try_join_all(batch.iter().map(|folder| repo.load_readable(folder, None))).await?;
            self.warnings.extend(loaded.iter().flat_map(Loaded::unread).map(Unreadable::warning));
            for committed in loaded.into_iter().filter_map(Loaded::committed) {
                self.count(&committed);
                let Some(mut chain) = committed.manifest.chain else { continue };
                let census = chain.census.take().filter(|census| census.taken_at <= latest_possible(time));
                self.census = census.into_iter().chain(self.census.take()).max_by_key(|census| census.taken_at);
                if chain.sequence >= self.last.sequence {
                    self.last = chain;
                }
            }
            // Listed times are whole seconds, so one of the same second may really be newer.
            let is_tied = waiting.last().is_some_and(|next| next.committed_at() == batch[0].committed_at());
            if !is_tied && self.is_witnessed(&batch[0].place.id) {
                return Ok(true);
            }
            batch_size = (batch_size * 2).min(repo.limits.concurrency.max(WITNESSES + 1));
        }
        Ok(false)
    }

    /// Those that came since the last census, and so may have been seen by no run.
    async fn add_late_arrivals(&mut self, repo: &Repository, late: Newest, time: Moment) -> Result<()> {
        let Some(since) = self.census.as_ref().map(|census| before(census.taken_at, time.allowed_skew())) else {
            return Ok(());
        };
        let unread = late.0.into_iter().filter(|((at, id), _)| *at >= since && !self.has_link_to(id));
        let unread: Vec<_> = unread.map(|(_, folder)| folder).collect();
        for batch in unread.chunks(repo.limits.concurrency) {
            let loaded = try_join_all(batch.iter().map(|folder| repo.load_readable(folder, None))).await?;
            for committed in loaded.into_iter().filter_map(Loaded::committed) {
                self.count(&committed);
            }
        }
        Ok(())
    }

    /// A late arrival is not listed again, so it is handed on until it is named often enough.
    fn carry_links(&mut self) {
        for link in std::mem::take(&mut self.last.previous).into_iter().take(MOST_LINKS) {
            if !self.has_link_to(&link.id) && !self.is_witnessed(&link.id) {
                self.links.push(link);
            }
        }
    }

    fn has_link_to(&self, id: &BundleId) -> bool {
        self.links.iter().any(|link| link.id == *id)
    }

    /// What the next manifest says.
    pub fn next(&self) -> Chain {
        let sequence = self.links.iter().map(|link| link.sequence).max().unwrap_or(0).saturating_add(1);
        Chain { sequence, previous: self.links.clone(), census: self.census.clone() }
    }

    pub fn advance(&mut self, committed: &StoredBundle) {
        if !self.has_link_to(&committed.manifest.id) {
            self.count(committed);
            self.trim();
        }
    }

    fn count(&mut self, committed: &StoredBundle) {
        for link in committed.manifest.chain.iter().flat_map(|chain| &chain.previous) {
            *self.mentions.entry(link.id.clone()).or_default() += 1;
        }
        self.links.push(committed.manifest.link(committed.digest));
    }

    fn is_witnessed(&self, id: &BundleId) -> bool {
        self.mentions.get(id).is_some_and(|count| *count >= WITNESSES)
    }

    /// Keeps the newest few, and any that are not yet named often enough; the newest first.
    fn trim(&mut self) {
        let mut links = std::mem::take(&mut self.links);
        links.sort_by(|a, b| (b.sequence, &b.id).cmp(&(a.sequence, &a.id)));
        let kept =
            links.into_iter().enumerate().filter(|(rank, link)| *rank < WITNESSES || !self.is_witnessed(&link.id));
        let mut kept: Vec<_> = kept.collect();
        // Where there is not room for all, those that are named least often stay.
        kept.sort_by_key(|(rank, link)| (*rank >= WITNESSES, self.mentions.get(&link.id).copied()));
        kept.truncate(MOST_LINKS);
        kept.sort_by_key(|(rank, _)| *rank);
        self.links = kept.into_iter().map(|(_, link)| link).collect();
        self.mentions.retain(|id, _| self.links.iter().any(|link| link.id == *id));
    }
}
