//! Which watched trails a bundle has made redundant. Doubt resolves toward caring for the segments.
//!
//! Two things show that a bundle holds what a segment does. `archive` compared the segment with the files before it
//! sealed them, or the segment's digest of all that was shipped is the digest of the bundle's file.

use std::collections::{BTreeMap, HashMap};

use futures_util::future::try_join_all;
use futures_util::{FutureExt, TryStreamExt};
use jiff::Timestamp;

use super::tail::{Hint, Tail, Totals};
use super::{Folder, KeyRange, Loaded, Repository, StoredBundle};
use crate::bundle::{BundleId, Extent, Fingerprint, Shipped, Source};
use crate::repository::at_hand;
use crate::retention::Tiers;
use crate::trail::Code;
use crate::{Result, Role};

/// What a run has read of its bundles, by the watched trail that each would have been.
#[derive(Default)]
pub struct BundleIndex(HashMap<(Source, BundleId), Vec<Candidate>>);

/// How a watched trail stands to its bundles.
#[derive(Debug)]
pub struct ShippedTrail {
    /// This trail alone.
    pub range: KeyRange,
    /// Whether a bundle was sealed with all that was shipped, up to any alarm.
    pub is_archived: bool,
    /// A bundle that still has every byte of the segments, of which none is evidence of anything else.
    pub superseded_by: Option<BundleId>,
    /// Not looked for where the trail has no bundle.
    pub end: Option<TrailEnd>,
}

#[derive(Debug)]
pub struct TrailEnd {
    pub totals: Totals,
    pub last: Option<StoredBundle>,
}

struct Candidate {
    id: BundleId,
    files: BTreeMap<Role, Fingerprint>,
    /// The files that are still listed as they were sealed.
    stored: Vec<Role>,
    tiers: Tiers,
    comparison: Comparison,
    has_diverged: bool,
    is_in_doubt: bool,
}

/// Which segments `archive` compared with a bundle's files.
enum Comparison {
    Recorded(Box<Shipped>),
    /// The first release kept no record. It compared what was there before it stored a file.
    ReceivedBy(Timestamp),
    None,
}

/// A trail's last committed segments, from the last one that was compared.
struct Segments<'a> {
    tail: &'a Tail,
    compared: Option<StoredBundle>,
    later: Vec<StoredBundle>,
    has_invalid: bool,
}

impl BundleIndex {
    /// Segments are passed over.
    pub fn add(&mut self, folder: &Folder, bundle: &StoredBundle) {
        self.add_with(folder, bundle, false);
    }

    /// A bundle that was found damaged shows that its trail was archived, but supersedes nothing.
    pub fn add_with(&mut self, folder: &Folder, bundle: &StoredBundle, is_damaged: bool) {
        let manifest = &bundle.manifest;
        let Some((trail, watched_id)) = manifest.trail.as_ref().zip(manifest.watched_id()) else { return };
        let mut stored = Vec::new();
        let mut upload_began = if bundle.is_copy { bundle.received_at } else { bundle.listed.version.modified };
        for pin in &manifest.objects {
            let mut versions = folder.versions().map(|listed| &listed.version);
            if let Some(version) = versions.find(|version| version.key == pin.key && version.id == pin.version_id) {
                upload_began = upload_began.min(version.modified);
                stored.extend((version.size == pin.stored().size).then_some(pin.role));
            }
        }
        let is_of_first_release = trail.earliest_time.is_none();
        let comparison = match &manifest.shipped {
            Some(shipped) => Comparison::Recorded(shipped.clone()),
            None if is_of_first_release => Comparison::ReceivedBy(upload_began),
            None => Comparison::None,
        };
        self.0.entry((manifest.source.clone(), watched_id)).or_default().push(Candidate {
            id: manifest.id.clone(),
            files: manifest.objects.iter().map(|pin| (pin.role, pin.content)).collect(),
            stored,
            tiers: bundle.promise.tiers,
            comparison,
            has_diverged: trail.findings.iter().any(|finding| finding.code == Code::Diverged),
            is_in_doubt: is_damaged || bundle.is_incomplete || !bundle.rivals.disputed.is_empty(),
        });
    }
}

impl Candidate {
    fn shipped(&self) -> Option<&Shipped> {
        if let Comparison::Recorded(shipped) = &self.comparison { Some(shipped) } else { None }
    }

    fn has_compared(&self, folder: &Folder) -> bool {
        match &self.comparison {
            Comparison::Recorded(shipped) => folder.place.segment <= Some(shipped.last_segment),
            Comparison::ReceivedBy(time) => folder.committed_at() <= Some(*time),
            Comparison::None => false,
        }
    }

    /// A file that the bundle lacks is left to `archive`, which calls a missing evidence file a divergence.
    fn holds(&self, role: Role, extent: Extent, segments: &Segments<'_>) -> bool {
        let compared = segments.compared.as_ref().map(|segment| extent_in(segment, role));
        // A file that was emptied after it was archived has gained no line, so `recover` would give the same bundle.
        if let Some(compared) = compared.flatten().filter(|compared| *compared == extent || extent.shipped.size == 0)
            && segments.bytes_after_comparison(role) == 0
        {
            return compared.generation > 0
                || self.files.get(&role).is_none_or(|file| file.size >= compared.shipped.size);
        }
        // An intruder can ship a last segment which says that the trail was only as long as a cut bundle. The sizes of
        // the pieces in the listing still show how much was shipped.
        let start = compared.flatten().map_or(0, |extent| extent.shipped.size);
        let is_all_of_it = start.saturating_add(segments.bytes_after_comparison(role)) <= extent.shipped.size;
        let whole_lines = self.shipped().and_then(|shipped| shipped.whole_lines.get(&role));
        let is_the_file = [self.files.get(&role), whole_lines].contains(&Some(&extent.shipped));
        extent.generation == 0 && is_all_of_it && is_the_file
    }

    fn holds_all(&self, segments: &Segments<'_>) -> bool {
        let holds = |role| match segments.last().and_then(|last| extent_in(last, role)) {
            Some(extent) => self.holds(role, extent, segments),
            None => segments.bytes_after_comparison(role) == 0,
        };
        !self.has_diverged && Role::FILES.into_iter().all(|role| holds(role) && self.holds_unfinished(role, segments))
    }

    /// Whether the file goes on with the piece that a killed watcher left without a manifest. Where `archive` did not
    /// record that, as for a piece that came later, the file must at least be long enough.
    fn holds_unfinished(&self, role: Role, segments: &Segments<'_>) -> bool {
        let unfinished = segments.tail.folders.iter().rev().take_while(|folder| folder.committed_at().is_none());
        let bytes = unfinished.map(|folder| folder.size_of(role)).fold(0, u64::saturating_add);
        let extent = segments.last().and_then(|last| extent_in(last, role));
        if bytes == 0 || extent.is_some_and(|extent| extent.generation > 0) {
            return true;
        }
        let end = extent.map_or(0, |extent| extent.shipped.size).saturating_add(bytes);
        self.files.get(&role).is_none_or(|file| file.size >= end)
            && !self.shipped().is_some_and(|shipped| shipped.lacks_unfinished)
    }

    /// Whether the segments show nothing that the files cannot, and are promised no longer.
    fn leaves_nothing_out(&self, segments: &Segments<'_>) -> bool {
        let tail = segments.tail;
        let unfinished = tail.folders.iter().filter(|folder| folder.committed_at().is_none());
        let unfinished = unfinished.filter(|folder| self.shipped().is_none() || !self.has_compared(folder));
        let unfinished_bytes = unfinished.map(Folder::stored_bytes).fold(0, u64::saturating_add);
        let was_all_compared = match self.shipped() {
            Some(shipped) => shipped.complete && [0, shipped.unfinished_bytes].contains(&unfinished_bytes),
            None => unfinished_bytes == 0,
        };
        let is_outlasted = segments.last().is_none_or(|last| self.tiers.joined(last.promise.tiers) != self.tiers);
        was_all_compared
            && !self.is_in_doubt
            && !is_outlasted
            && !tail.has_rivals
            && !segments.has_invalid
            && segments.all().all(is_uneventful)
    }
}

impl Segments<'_> {
    fn all(&self) -> impl Iterator<Item = &StoredBundle> {
        self.compared.iter().chain(&self.later)
    }

    fn last(&self) -> Option<&StoredBundle> {
        self.all().last()
    }

    fn bytes_after_comparison(&self, role: Role) -> u64 {
        let Some(compared) = &self.compared else { return self.tail.piece_bytes.get(&role).copied().unwrap_or(0) };
        let place = compared.manifest.place();
        let later = self.tail.folders.iter().filter(|folder| folder.place > place && folder.committed_at().is_some());
        later.map(|folder| folder.size_of(role)).fold(0, u64::saturating_add)
    }
}

fn extent_in(segment: &StoredBundle, role: Role) -> Option<Extent> {
    segment.manifest.segment.as_ref()?.files.get(&role).copied()
}

/// Whether a segment tells of no alarm, its own or an earlier one.
pub fn is_uneventful(committed: &StoredBundle) -> bool {
    let is_quiet = committed.manifest.segment.as_ref().is_some_and(|segment| {
        segment.alarms.is_empty()
            && segment.alarms_so_far == 0
            && segment.files.values().all(|extent| extent.generation == 0)
    });
    is_quiet && !committed.is_incomplete
}

impl Repository {
    /// The watched trails in `range`, in order. One that has a bundle costs a few requests, whatever its length.
    pub async fn shipped_trails(&self, range: &KeyRange, bundles: &BundleIndex) -> Result<Vec<ShippedTrail>> {
        self.against_bundles(self.trails_in(range).await?, bundles).await
    }

    /// Like `shipped_trails`, for several ranges. Where one names a trail, its bundles are looked up first.
    pub async fn shipped_trails_of(
        &self,
        ranges: Vec<KeyRange>,
        mut bundles: BundleIndex,
    ) -> Result<Vec<ShippedTrail>> {
        for range in &ranges {
            self.index_bundles_of(range, &mut bundles).await?;
        }
        let trails = self.each(at_hand(ranges), |range| async move { self.trails_in(&range).await }.boxed());
        self.against_bundles(trails.try_concat().await?, &bundles).await
    }

    async fn trails_in(&self, range: &KeyRange) -> Result<Vec<KeyRange>> {
        if range.id.is_some() { Ok(vec![range.clone()]) } else { self.split(range, "").await }
    }

    /// Like `shipped_trails`, for ranges that each name one trail.
    pub async fn against_bundles(&self, trails: Vec<KeyRange>, bundles: &BundleIndex) -> Result<Vec<ShippedTrail>> {
        let trails = at_hand(trails);
        self.each(trails, |trail| self.shipped_trail(trail, bundles)).try_collect().await
    }

    /// Adds the bundles that could be of this watched trail. Their ids begin with the same time as its own.
    async fn index_bundles_of(&self, trail: &KeyRange, bundles: &mut BundleIndex) -> Result<()> {
        let Some((time, _)) = trail.id.as_ref().and_then(|id| id.as_str().split_once('-')) else { return Ok(()) };
        let all = KeyRange::new(&trail.source, false, &self.classes().await?);
        let mut folders = self.folders_of(self.split(&all, time).await?);
        while let Some(folder) = folders.try_next().await? {
            if let Loaded::Committed(bundle) = self.load_readable(&folder, None).await? {
                bundles.add(&folder, &bundle);
            }
        }
        Ok(())
    }

    /// The end of a watched trail, for a caller who knows no bundle of it.
    pub async fn trail_end(&self, trail: &KeyRange) -> Result<TrailEnd> {
        let tail = self.tail(trail, Hint::default()).await?;
        let last = match tail.folders.iter().rfind(|folder| folder.committed_at().is_some()) {
            Some(folder) => self.load_readable(folder, None).await?.committed(),
            None => None,
        };
        Ok(TrailEnd { totals: tail.totals_up_to(last.as_ref()), last })
    }

    async fn shipped_trail(&self, range: KeyRange, bundles: &BundleIndex) -> Result<ShippedTrail> {
        let candidates = range.id.clone().and_then(|id| bundles.0.get(&(range.source.clone(), id)));
        let mut trail = ShippedTrail { range, is_archived: false, superseded_by: None, end: None };
        let Some(candidates) = candidates else { return Ok(trail) };
        let hint = Hint {
            shipped: candidates.iter().filter_map(Candidate::shipped).max_by_key(|shipped| shipped.last_segment),
            log_bytes: candidates.iter().filter_map(|one| Some(one.files.get(&Role::Audit)?.size)).max().unwrap_or(0),
        };
        let tail = self.tail(&trail.range, hint).await?;
        // The segments are what shows how a diverged bundle differs.
        let has_diverged = candidates.iter().any(|candidate| candidate.has_diverged);
        for candidate in candidates {
            let segments = self.last_segments(&tail, candidate).await?;
            trail.end = Some(TrailEnd { totals: tail.totals_up_to(segments.last()), last: segments.last().cloned() });
            if !candidate.holds_all(&segments) {
                continue;
            }
            trail.is_archived = true;
            if !has_diverged
                && candidate.leaves_nothing_out(&segments)
                && !self.has_only_copy(&trail.range, candidate, &segments).await?
            {
                trail.superseded_by = Some(candidate.id.clone());
                break;
            }
        }
        Ok(trail)
    }

    async fn last_segments<'a>(&self, tail: &'a Tail, candidate: &Candidate) -> Result<Segments<'a>> {
        let committed: Vec<_> = tail.folders.iter().filter(|folder| folder.committed_at().is_some()).collect();
        let compared = committed.iter().take_while(|folder| candidate.has_compared(folder)).count().checked_sub(1);
        let first = compared.unwrap_or(committed.len().saturating_sub(1));
        let loaded = try_join_all(committed[first..].iter().map(|folder| self.load_readable(folder, None))).await?;
        let mut loaded: Vec<_> = loaded.into_iter().map(Loaded::committed).collect();
        let has_invalid = loaded.iter().any(Option::is_none);
        let compared = compared.and_then(|_| loaded.remove(0));
        Ok(Segments { tail, compared, later: loaded.into_iter().flatten().collect(), has_invalid })
    }

    /// Whether the segments still have pieces of a file that the bundle never had, has lost, or has let expire.
    async fn has_only_copy(&self, trail: &KeyRange, candidate: &Candidate, segments: &Segments<'_>) -> Result<bool> {
        let Some(last) = segments.last() else { return Ok(false) };
        let shipped = Role::FILES.into_iter().filter(|role| extent_in(last, *role).is_some());
        for role in shipped.filter(|role| !candidate.stored.contains(role)) {
            let longest = last.manifest.tiers.effective.of(role);
            let classes = trail.classes.iter().copied().filter(|class| *class <= longest).collect();
            let has_piece = |folder: Folder| std::future::ready(folder.versions_of(role).next().is_some());
            if self.folders(&KeyRange { classes, ..trail.clone() }).try_any(has_piece).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
