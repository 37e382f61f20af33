//! Watched trails in a baseline. An entry says how far one was shipped, until a bundle holds that much.
//!
//! Each segment links to the one before it, so the last one's digest and their number stand for them all.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;

use crate::assess::baseline::{Found, Seen};
use crate::bundle::baseline::{Entry, Key, Kind, LOG, MANIFEST, Object, SEGMENTS, Shipped};
use crate::bundle::{BundleId, Fingerprint, Hold, Place, Source};
use crate::repository::{StoredBundle, StoredMatter};
use crate::retention::Lock;
use crate::{Digest, Role};

/// One trail that the baseline lists, or that this run has found without a bundle.
#[derive(Default)]
pub(super) struct Trail {
    pub earlier: Option<Entry>,
    /// As far as this run has read it.
    pub current: Option<Entry>,
    pub is_listed: bool,
    /// Whether a bundle has at least the log that `earlier` gives.
    pub has_bundle: bool,
    /// Whether this run has left its segments unread, and so knows nothing against them.
    pub is_unread: bool,
    /// How many of the segments of `earlier` are there.
    found: u64,
    has_last: bool,
    released: BTreeSet<Hold>,
}

#[derive(Default)]
pub struct Trails(pub(super) BTreeMap<Key, Trail>);

fn key_of(source: &Source, id: &BundleId) -> Key {
    Key { kind: Kind::Trail, source: Some(source.clone()), id: id.to_string() }
}

impl Trails {
    pub(super) fn of(entries: &[Entry]) -> Self {
        let trail = |entry: &Entry| (entry.key.clone(), Trail { earlier: Some(entry.clone()), ..Trail::default() });
        Self(entries.iter().filter(|entry| entry.key.kind == Kind::Trail).map(trail).collect())
    }

    pub fn has(&self, source: &Source, id: &BundleId) -> bool {
        self.0.contains_key(&key_of(source, id))
    }

    pub fn add_bundle(&mut self, bundle: &StoredBundle) {
        let manifest = &bundle.manifest;
        let trail = manifest.watched_id().and_then(|id| self.0.get_mut(&key_of(&manifest.source, &id)));
        if let Some((trail, log)) = trail.zip(manifest.pin(Role::Audit)) {
            let holds_it = |shipped: Shipped| log.content == shipped.log || log.content.size > shipped.log.size;
            trail.has_bundle |= trail.shipped().is_some_and(holds_it);
        }
    }

    /// For a trail whose segments are not read. `last_segment` is the number of its last, if that is known.
    pub fn add_unread(&mut self, source: &Source, id: &BundleId, last_segment: Option<u64>) {
        if let Some(trail) = self.0.get_mut(&key_of(source, id)) {
            let is_cut = trail.shipped().zip(last_segment).is_some_and(|(shipped, last)| last < shipped.last_segment);
            (trail.is_listed, trail.is_unread) = (true, !is_cut);
        }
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
        if let Some(shipped) =
            trail.shipped().filter(|_| matches!(seen.objects.get(MANIFEST), Some(Found::Listed | Found::Stated { .. })))
        {
            let is_it = |digest: Digest| segment.is_none() || seen.digests.contains(&digest);
            trail.found += u64::from((shipped.first_segment..=shipped.last_segment).contains(&number));
            trail.has_last |=
                number == shipped.last_segment && trail.earlier.as_ref().and_then(|one| one.sha256).is_some_and(is_it);
        }
        if let Some(segment) = segment.filter(|_| !is_archived) {
            trail.current = Some(extended(trail.current.take(), segment, seen, now));
        }
    }
}

/// The entry has the lock that ends first, which is the first piece's unless a watcher has extended that one.
fn extended(so_far: Option<Entry>, segment: &StoredBundle, seen: &Seen, now: Timestamp) -> Entry {
    let (place, promise) = (segment.manifest.place(), &segment.promise);
    let lock_of = |(name, role): (&str, Role)| match seen.objects.get(name) {
        Some(Found::Stated { stat, .. }) => stat
            .lock()
            .map_or(promise.lock(role), |actual| promise.lock(role).longer(Lock { legal_hold: false, ..actual })),
        _ => promise.lock(role),
    };
    let log = segment.manifest.pin(Role::Audit).map(|_| lock_of((LOG, Role::Audit)));
    let earlier = so_far.as_ref().and_then(Entry::log).map(|object| object.lock);
    let sooner = |a: Lock, b: Lock| Lock {
        legal_hold: a.legal_hold && b.legal_hold,
        ..std::cmp::min_by_key(a, b, |lock| lock.retain_until)
    };
    let lock = log.into_iter().chain(earlier).fold(lock_of((MANIFEST, Role::Manifest)), sooner);
    let number = place.segment.unwrap_or(0);
    let before = so_far.as_ref().and_then(|entry| entry.shipped);
    let extent = segment.manifest.segment.as_ref().and_then(|own| own.files.get(&Role::Audit));
    let is_held_throughout = |name: &&String| so_far.as_ref().is_none_or(|entry| entry.holds.contains_key(*name));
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
        ..Entry::new(Kind::Trail, Some(&place.source), place.id.as_str(), now)
    }
}

impl Trail {
    fn shipped(&self) -> Option<Shipped> {
        self.earlier.as_ref()?.shipped
    }

    /// No record of a segment's release outlasts it. So a trail's hold counts only while a matter of its name is open.
    pub fn seen(&self, matters: &[Arc<StoredMatter>]) -> Seen {
        let is_whole = self.has_last && self.shipped().is_some_and(|shipped| self.found >= shipped.segments);
        let found =
            if self.has_bundle || is_whole { Some(Found::InOrder) } else { self.is_unread.then_some(Found::Listed) };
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
