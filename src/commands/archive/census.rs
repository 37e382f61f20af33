//! Counts the bundles that will outlast the manifests that name them: those of a longer tier than today's, and those
//! that were renewed or held. Each census goes on from the last, so a loss is carried forward and never counted away.

use std::collections::BTreeMap;

use futures_util::TryStreamExt;
use jiff::Timestamp;
use tokio::sync::OnceCell;

use crate::bundle::census::{Census, Group};
use crate::bundle::{Action, BundleId, Place, Source};
use crate::locks::OUTLASTING_DAYS;
use crate::repository::{Folder, KeyRange, Matters, Releases, Repository, StoredBundle, at_hand};
use crate::retention::{Clock, Lock, Moment, Tier, days_after};
use crate::{Result, Role};

/// A held bundle has no date, so its loss is told for this long.
const LOSS_REMEMBERED_DAYS: u64 = 365;

/// What the listing says of one bundle.
struct Entry {
    class: Tier,
    committed_at: Timestamp,
    last_note_at: Option<Timestamp>,
}

#[derive(Default)]
pub(super) struct Inventory(BTreeMap<BundleId, Entry>);

/// A group, and whether it may be merged with its neighbours.
struct Counted {
    group: Group,
    has_loss: bool,
}

impl Entry {
    /// Whether its class keeps it beyond `horizon`. Only its manifest can tell for sure: it may be a copy.
    fn may_outlast(&self, horizon: Lock, clock: &dyn Clock) -> bool {
        let end = self.class.days().map_or(Timestamp::MAX, |days| days_after(clock, self.committed_at, days));
        !horizon.legal_hold && end > horizon.retain_until
    }
}

impl Inventory {
    pub fn add(&mut self, folder: &Folder) {
        if let Some((listed, committed_at)) = folder.versions_of(Role::Manifest).next().zip(folder.committed_at()) {
            let last_note_at = folder.versions_of(Role::Note).map(|note| note.version.modified).max();
            self.0.insert(folder.place.id.clone(), Entry { class: listed.class, committed_at, last_note_at });
        }
    }

    /// The census for manifests that are locked as `horizon`. Only bundles with new notes, and the groups that they or
    /// the calendar have upset, are read.
    pub async fn census(
        &self,
        repo: &Repository,
        range: &KeyRange,
        last: Option<&Census>,
        horizon: Lock,
        time: Moment,
    ) -> Result<Census> {
        let listed_since = last.and_then(|last| last.taken_at.checked_sub(time.allowed_skew()).ok());
        let is_news = |entry: &Entry| entry.last_note_at.is_some_and(|at| Some(at) >= listed_since);
        let (mut counted, recounted) = match last {
            Some(last) => self.carry_over(repo, &range.source, last, (horizon, time), &is_news).await?,
            None => Default::default(),
        };
        let has = |group: &Group, id: &BundleId| group.first <= *id && *id <= group.last;
        let uncounted: Vec<_> =
            self.0.iter().filter(|(id, _)| !counted.iter().any(|one| has(&one.group, id))).collect();
        let mut to_read = Vec::new();
        for (id, entry) in uncounted {
            if is_news(entry) || entry.may_outlast(horizon, &time) || recounted.iter().any(|group| has(group, id)) {
                to_read.push(Place { source: range.source.clone(), id: id.clone(), segment: None });
            }
        }
        counted.extend(
            count_each(repo, range, to_read).await?.into_iter().map(|group| Counted { group, has_loss: false }),
        );
        counted.sort_by(|a, b| a.group.first.cmp(&b.group.first));
        Ok(Census { taken_at: time.now, groups: merge(counted, time) })
    }

    /// Divides the last census's groups into those that stand as they are, and those to be counted again.
    async fn carry_over<'a>(
        &self,
        repo: &Repository,
        source: &Source,
        last: &'a Census,
        (horizon, time): (Lock, Moment),
        is_news: &(impl Fn(&Entry) -> bool + Sync),
    ) -> Result<(Vec<Counted>, Vec<&'a Group>)> {
        let (mut counted, mut recounted, releases) = (Vec::new(), Vec::new(), OnceCell::new());
        for group in last.groups().collect::<Vec<_>>() {
            let entries = || self.0.range(group.first.clone()..=group.last.clone()).map(|(_, entry)| entry);
            let outlasting = entries().filter(|entry| entry.may_outlast(horizon, &time)).count() as u64;
            let gone = group.count.saturating_sub(entries().count() as u64);
            let is_ending = !group.held && group.retain_until < days_after(&time, time.now, OUTLASTING_DAYS);
            if gone > 0 && self.has_loss(repo, source, &releases, (last, group), gone).await? {
                counted.push(Counted { group: remembering_loss(repo, source, group, time).await?, has_loss: true });
            } else if gone > 0 || is_ending || outlasting > group.count || entries().any(is_news) {
                recounted.push(group);
            } else {
                counted.push(Counted { group: group.clone(), has_loss: false });
            }
        }
        Ok((counted, recounted))
    }

    /// However long ago the census was, what it counted as held goes in good order only by a release.
    async fn has_loss(
        &self,
        repo: &Repository,
        source: &Source,
        releases: &OnceCell<Releases>,
        (census, group): (&Census, &Group),
        gone: u64,
    ) -> Result<bool> {
        if group.retain_until > repo.now() || !group.held {
            return Ok(group.retain_until > repo.now());
        }
        let releases = releases.get_or_try_init(|| Releases::list(repo, Some(source))).await?;
        Ok(gone
            > releases
                .count_gone(source, census.unseen_since(), &(&group.first..=&group.last), |id| self.0.contains_key(id)))
    }
}

/// A group for each of these bundles that is still promised.
async fn count_each(repo: &Repository, range: &KeyRange, places: Vec<Place>) -> Result<Vec<Group>> {
    let groups = repo.each(at_hand(places), |place| async move {
        let bundle = repo.load_readable(&repo.folder(&range.classes, &place).await?, None).await?.committed();
        Ok(Vec::from_iter(bundle.and_then(|bundle| as_promised(&bundle, repo.now()))))
    });
    groups.try_concat().await
}

/// A loss is told for as long as its matter is open. Any other held group gets a date.
async fn remembering_loss(repo: &Repository, source: &Source, group: &Group, time: Moment) -> Result<Group> {
    let is_under_open_matter = match group.matter {
        Some(matter) => !Matters::list(repo, Some(source)).await?.shows_release_of(&matter),
        None => false,
    };
    if !group.held || is_under_open_matter {
        return Ok(group.clone());
    }
    let retain_until = group.retain_until.max(days_after(&time, time.now, LOSS_REMEMBERED_DAYS));
    Ok(Group { retain_until, held: false, matter: None, ..group.clone() })
}

fn as_promised(bundle: &StoredBundle, now: Timestamp) -> Option<Group> {
    let (id, lock) = (&bundle.manifest.id, bundle.promise.lock(Role::Manifest));
    let is_in_force = |action: &Action| matches!(action, Action::Hold { name } if bundle.promise.holds.contains(name));
    let matter =
        bundle.notes.iter().rev().filter(|(_, note)| is_in_force(&note.action)).find_map(|(_, note)| note.matter);
    let group = Group {
        first: id.clone(),
        last: id.clone(),
        count: 1,
        retain_until: lock.retain_until,
        held: lock.legal_hold,
        matter,
    };
    lock.binds_at(now).then_some(group)
}

/// Merges neighbours until the groups fit into a manifest, those first that lose least by it.
fn merge(mut counted: Vec<Counted>, time: Moment) -> Vec<Group> {
    while counted.len() > Census::MOST_GROUPS {
        let mut pairs: Vec<_> = (1..counted.len())
            .map(|index| (cost_of_merging(&counted[index - 1], &counted[index], time), index))
            .collect();
        pairs.sort_unstable();
        // A part of the excess at a time, so that a hundred thousand bundles take few rounds.
        let mut room = (counted.len() - Census::MOST_GROUPS).min(counted.len().div_ceil(8));
        let mut joins_previous = vec![false; counted.len() + 1];
        for (_, index) in pairs {
            if room > 0 && !joins_previous[index - 1] && !joins_previous[index + 1] {
                joins_previous[index] = true;
                room -= 1;
            }
        }
        let mut merged = Vec::<Counted>::new();
        for (one, joins) in counted.into_iter().zip(joins_previous) {
            match merged.last_mut().filter(|_| joins) {
                Some(previous) => previous.absorb(one),
                None => merged.push(one),
            }
        }
        counted = merged;
    }
    counted.into_iter().map(|one| one.group).collect()
}

/// A merged group binds only until its earlier date. The cost is the share of the later one's time that is given up,
/// so groups are finest where they are about to end.
fn cost_of_merging(a: &Counted, b: &Counted, time: Moment) -> (bool, i64, u64) {
    let left = |one: &Counted| one.group.retain_until.duration_since(time.now).as_secs().max(1);
    let given_up = match (a.group.held, b.group.held) {
        (true, true) => i64::from(a.group.matter != b.group.matter),
        (false, false) => (left(a) - left(b)).abs() * 1000 / left(a).max(left(b)),
        _ => 1000,
    };
    (a.has_loss || b.has_loss, given_up, a.group.count.saturating_add(b.group.count))
}

impl Counted {
    fn absorb(&mut self, next: Self) {
        let group = &mut self.group;
        group.last = next.group.last.max(group.last.clone());
        group.count = group.count.saturating_add(next.group.count);
        group.retain_until = group.retain_until.min(next.group.retain_until);
        group.held &= next.group.held;
        group.matter = group.matter.filter(|matter| Some(*matter) == next.group.matter);
        self.has_loss |= next.has_loss;
    }
}
