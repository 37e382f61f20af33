//! Watched trails in a baseline. An entry says how far one was shipped, until a bundle holds that.
//!
//! Each segment links to the one before it, so the last one's digest and their number stand for them all.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::sync::Arc;

use jiff::Timestamp;

use crate::assess::baseline::{Found, Seen};
use crate::bundle::baseline::{Entry, Key, Kind, LOG, MANIFEST, Object, SEGMENTS, Shipped};
use crate::bundle::{BundleId, Fingerprint, Hold, Pin, Place, Source};
use crate::repository::{KeyRange, Repository, ShippedTrail, StoredBundle, StoredMatter};
use crate::retention::{Lock, whole_second};
use crate::workers::blocking;
use crate::{Digest, Error, ErrorKind, Result, Role};

/// One trail that the baseline lists, or that this run has found without a bundle.
#[derive(Default)]
pub(super) struct Trail {
    pub earlier: Option<Entry>,
    /// As far as this run has read it.
    pub current: Option<Entry>,
    pub is_listed: bool,
    /// The logs of its bundles that are long enough to hold what was shipped.
    logs: Vec<Pin>,
    /// Whether one of those does.
    has_bundle: bool,
    /// Whether its last known segment is there, and this run has read no other.
    is_unread: bool,
    /// How many of the segments of `earlier` are there.
    found: u64,
    has_last: bool,
    released: BTreeSet<Hold>,
}

#[derive(Default)]
pub struct Trails(pub(super) BTreeMap<Key, Trail>);

fn key_of(source: &Source, id: &BundleId) -> Key {
    Key::new(Kind::Trail, Some(source), id.as_str())
}

impl Trails {
    pub(super) fn of(entries: &[Entry]) -> Self {
        let trail = |entry: &Entry| (entry.key.clone(), Trail { earlier: Some(entry.clone()), ..Trail::default() });
        Self(entries.iter().filter(|entry| entry.key.kind == Kind::Trail).map(trail).collect())
    }

    pub fn add_bundle(&mut self, bundle: &StoredBundle) {
        let manifest = &bundle.manifest;
        if let Some(trail) = manifest.watched_id().and_then(|id| self.0.get_mut(&key_of(&manifest.source, &id))) {
            let shipped = trail.shipped().map_or(0, |shipped| shipped.log.size);
            trail.logs.extend(manifest.pin(Role::Audit).filter(|log| log.content.size >= shipped).cloned());
        }
    }

    /// For a trail whose segments the run does not go through. It reads the one that the baseline knows as the last.
    pub async fn add_unread(&mut self, repo: &Repository, standing: &ShippedTrail) -> Result<()> {
        let KeyRange { source, id: Some(id), classes, .. } = &standing.range else { return Ok(()) };
        let Some(trail) = self.0.get_mut(&key_of(source, id)) else { return Ok(()) };
        let Some(earlier) = &trail.earlier else { return Ok(()) };
        let place =
            Place { source: source.clone(), id: id.clone(), segment: trail.shipped().map(|one| one.last_segment) };
        let loaded = repo.load_readable(&repo.folder(classes, &place).await?, None).await?;
        let is_it = |segment: StoredBundle| segment.digests().any(|digest| Some(digest) == earlier.sha256);
        trail.is_unread = loaded.is_incomplete() || loaded.committed().is_some_and(is_it);
        trail.has_bundle = trail.is_unread && standing.is_archived && !earlier.has_loss();
        trail.is_listed = true;
        Ok(())
    }

    /// Where segments are gone, as superseded ones are in a copy, a bundle must begin with the very bytes that they had.
    /// Its length alone would pass a log that was cleaned and archived after the segments were destroyed.
    pub(super) async fn read_bundles(&mut self, repo: &Repository) -> Result<()> {
        for trail in self.0.values_mut().filter(|trail| !trail.has_bundle && !trail.is_whole()) {
            let Some(shipped) = trail.shipped().map(|shipped| shipped.log) else { continue };
            for pin in &trail.logs {
                let start = if pin.content.size == shipped.size {
                    Some(pin.content.sha256)
                } else {
                    let log = repo.download(pin)?.take(shipped.size);
                    match blocking(move || Ok(Digest::of_reader(log))).await? {
                        Ok((_, digest)) => Some(digest),
                        Err(cause) => Error::carried_by(&cause)
                            .filter(|one| one.kind() == ErrorKind::Store)
                            .map_or(Ok(None), Err)?,
                    }
                };
                trail.has_bundle |= start == Some(shipped.sha256);
            }
        }
        Ok(())
    }

    /// Segments arrive in order. `segment` is `None` if the folder has no manifest that can be read.
    pub fn add_segment(
        &mut self,
        place: &Place,
        (segment, seen): (Option<&StoredBundle>, &Seen),
        is_archived: bool,
        now: Timestamp,
    ) {
        let key = key_of(&place.source, &place.id);
        if is_archived && !self.0.contains_key(&key) {
            return;
        }
        let (trail, number) = (self.0.entry(key).or_default(), place.segment.unwrap_or(0));
        trail.is_listed = true;
        let is_off = |hold: &Hold| segment.is_none_or(|segment| !segment.promise.holds_on().contains(hold));
        trail.released.extend(seen.releases.iter().map(|(hold, _)| hold.clone()).filter(is_off));
        let is_there = |name: &str| matches!(seen.objects.get(name), Some(Found::Listed | Found::Stated { .. }));
        // A piece that was missed is not made good by its date passing.
        let missed_at = trail.earlier.as_ref().and_then(|earlier| earlier.log()?.loss).map(|loss| loss.since);
        let is_owed = |pin: &&Pin| {
            segment.is_some_and(|segment| segment.promise.lock(pin.role).binds_at(missed_at.unwrap_or(now)))
        };
        let mut owed = segment.iter().flat_map(|segment| &segment.manifest.objects).filter(is_owed);
        let is_sound = is_there(MANIFEST) && owed.all(|pin| is_there(&pin.role.to_string()));
        if let Some(shipped) = trail.shipped().filter(|_| is_sound) {
            let is_it = |digest: Digest| segment.is_none() || seen.digests.contains(&digest);
            trail.found += u64::from((shipped.first_segment..=shipped.last_segment).contains(&number));
            trail.has_last |=
                number == shipped.last_segment && trail.earlier.as_ref().and_then(|one| one.sha256).is_some_and(is_it);
        }
        if let Some(segment) = segment.filter(|_| !is_archived) {
            trail.current = Some(extended(trail.current.as_ref(), segment, seen, now));
        }
    }
}

/// The entry has the lock that ends first, which is the first piece's unless a watcher has extended that one.
fn extended(so_far: Option<&Entry>, segment: &StoredBundle, seen: &Seen, now: Timestamp) -> Entry {
    let (place, promise) = (segment.manifest.place(), &segment.promise);
    let lock_of = |(name, role): (&str, Role)| match seen.objects.get(name) {
        Some(Found::Stated { stat, .. }) => stat
            .lock()
            .map_or(promise.lock(role), |actual| promise.lock(role).longer(Lock { legal_hold: false, ..actual })),
        _ => promise.lock(role),
    };
    let log = segment.manifest.pin(Role::Audit).map(|_| lock_of((LOG, Role::Audit)));
    let earlier = so_far.and_then(Entry::log).map(|object| object.lock);
    let sooner = |a: Lock, b: Lock| Lock {
        legal_hold: a.legal_hold && b.legal_hold,
        ..std::cmp::min_by_key(a, b, |lock| lock.retain_until)
    };
    let lock = log.into_iter().chain(earlier).fold(lock_of((MANIFEST, Role::Manifest)), sooner);
    let number = place.segment.unwrap_or(0);
    let before = so_far.and_then(|entry| entry.shipped);
    let extent = segment.manifest.segment.as_ref().and_then(|own| own.files.get(&Role::Audit));
    let is_held_throughout = |name: &&String| so_far.is_none_or(|entry| entry.holds.contains_key(*name));
    Entry {
        sha256: Some(segment.digest),
        span: Some(segment.span()),
        tiers: Some(promise.tiers),
        shipped: Some(Shipped {
            first_segment: before.map_or(number, |shipped| shipped.first_segment),
            last_segment: number,
            segments: before.map_or(0, |shipped| shipped.segments) + 1,
            log: extent.map_or_else(|| Fingerprint::of(b""), |extent| extent.shipped),
        }),
        holds: promise.holds.iter().filter(is_held_throughout).map(|name| (name.clone(), 0)).collect(),
        objects: [(SEGMENTS.into(), Object::new(lock, None))].into(),
        ..Entry::new(Kind::Trail, Some(&place.source), place.id.as_str(), whole_second(now))
    }
}

impl Trail {
    fn shipped(&self) -> Option<Shipped> {
        self.earlier.as_ref()?.shipped
    }

    fn is_whole(&self) -> bool {
        self.has_last && self.shipped().is_some_and(|shipped| self.found >= shipped.segments)
    }

    /// Whether the run knows too little to judge it.
    pub fn is_in_doubt(&self) -> bool {
        self.is_unread && !self.has_bundle
    }

    /// No record of a segment's release outlasts it. So a trail's hold counts only while a matter of its name is open.
    pub fn seen(&self, matters: &[Arc<StoredMatter>]) -> Seen {
        let found = (self.has_bundle || self.is_whole()).then_some(Found::InOrder);
        let is_open = |name: &&String| matters.iter().any(|one| one.is_open() && one.matter.name == **name);
        let closed = self.earlier.iter().flat_map(|entry| entry.holds.keys()).filter(|name| !is_open(name));
        let released = closed.cloned().map(Hold::Named).chain(self.released.iter().cloned());
        Seen {
            objects: found.map(|found| (SEGMENTS.into(), found)).into_iter().collect(),
            releases: released.map(|hold| (hold, 1)).collect(),
            ..Seen::default()
        }
    }
}
