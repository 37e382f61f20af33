//! `list`: what is in the store, and what it is promised.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{FutureExt, TryStreamExt};
use jiff::Timestamp;
use serde::Serialize;

use super::{MatterSummary, Selection, matters, unarchived};
use crate::assess::{self, Fault, History, Remains};
use crate::bundle::{BundleId, Manifest, Note, Place, Promise, Source, Span};
use crate::locks::Refusal;
use crate::repository::{
    BundleIndex, Folder, KeyRange, Loaded, MatterSet, Matters, Repository, ShippedTrail, StoredBundle, Totals,
    TrailEnd, Unreadable, at_hand,
};
use crate::retention::{Lock, Terms, Tier, Tiers};
use crate::store::Version;
use crate::trail::Verdict;
use crate::{Error, ErrorKind, Result, Role};

/// Bundles and watched trails, by source and then by time.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Listing {
    /// The bundles.
    pub bundles: Vec<Summary>,
    /// The trails that were shipped while they were live.
    pub watched: Vec<WatchedTrail>,
    /// The holds on periods that overlap the selected one, released ones too.
    pub matters: Vec<MatterSummary>,
    /// What could not be read.
    pub warnings: Vec<String>,
    /// The one of `warnings` that is only about strays.
    #[serde(skip)]
    pub(super) strays: Option<String>,
    /// The names of the matters that bundles are held for, and that are gone.
    #[serde(skip)]
    pub(super) lost_matters: Vec<String>,
    /// What each source's manifests say of its bundles, unless some were selected by id.
    #[serde(skip)]
    pub(super) histories: BTreeMap<Source, History>,
}

/// Where a bundle is in its life.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// It has its manifest.
    Committed,
    /// Some files are stored, but no true manifest.
    Unfinished,
    /// Its time is over, and the store is removing it.
    Expiring,
    /// Later manifests name it, but nothing of it is there.
    Gone,
    /// Its manifest is in cold storage.
    Cold,
    /// Its manifest is encrypted under a key that cannot be used, or the store refuses it.
    Unreadable,
    /// Its manifest had expired when a hold or a renewal reached the files, which are kept without it.
    Kept,
}

impl State {
    pub(super) fn is_unread(self) -> bool {
        matches!(self, Self::Cold | Self::Unreadable)
    }
}

/// A bundle as its manifest and notes describe it. Only `verify` asks the store whether that is so.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Its id.
    pub id: BundleId,
    /// Its source.
    pub source: Source,
    /// Where it is in its life.
    pub state: State,
    /// The verdict on its trail.
    pub verdict: Option<Verdict>,
    /// How many records its log has.
    pub records: Option<u64>,
    /// The time of its first record.
    pub first_time: Option<Timestamp>,
    /// The time of its last record.
    pub last_time: Option<Timestamp>,
    /// The earliest time that any record can have, which a clock that was set back puts before the first's.
    pub earliest_time: Option<Timestamp>,
    /// The latest time that any record can have.
    pub latest_time: Option<Timestamp>,
    /// The instant that its locks count from.
    pub archived_at: Option<Timestamp>,
    /// The bytes that it takes in the store.
    pub stored_bytes: u64,
    /// Its tiers when it was sealed, and how they came about.
    pub sealed_tiers: Option<Terms>,
    /// Its tiers now.
    pub tiers: Option<Tiers>,
    /// The lock promised for each file and for the manifest.
    pub locks: BTreeMap<Role, Lock>,
    /// The matters under which it is held.
    pub holds: BTreeSet<String>,
    /// Its later changes.
    pub notes: Vec<Note>,
    /// Whether a signature is stored with it.
    pub has_signature: bool,
    /// Whether its time-stamps were checked against an authority's certificate.
    pub has_trusted_timestamps: bool,
    /// The id of its trail's segments, if that was watched.
    #[serde(skip)]
    pub(super) watched_id: Option<BundleId>,
    /// What its listing shows to be wrong.
    #[serde(skip)]
    pub(super) faults: Vec<Fault>,
    #[serde(skip)]
    pub(super) has_files: bool,
    #[serde(skip)]
    pub(super) has_log: bool,
}

/// A trail that was shipped in segments while it was live.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct WatchedTrail {
    /// Its id: the time and hash of its first record.
    pub id: BundleId,
    /// Its source.
    pub source: Source,
    /// How many committed segments are stored.
    pub segments: u64,
    /// The bytes that they take in the store.
    pub stored_bytes: u64,
    /// Whether those two are estimates, since the trail is long and only its two ends were listed.
    pub is_estimate: bool,
    /// The time of its first record.
    pub first_time: Option<Timestamp>,
    /// The time of the last record shipped.
    pub last_time: Option<Timestamp>,
    /// The earliest time that any record can have, which a clock that was set back puts before the first's.
    pub earliest_time: Option<Timestamp>,
    /// The latest time that any record can have.
    pub latest_time: Option<Timestamp>,
    /// When the store received its first segment.
    pub first_shipped_at: Option<Timestamp>,
    /// When the store received its last segment.
    pub last_shipped_at: Option<Timestamp>,
    /// When it was seen to end, or a later trail began; `None` if it may still be live.
    pub ended_at: Option<Timestamp>,
    /// How often shipped bytes shrank or changed.
    pub alarms: u64,
    /// The lock promised for its last segment.
    pub lock: Option<Lock>,
    /// The matters under which its last segment is held.
    pub holds: BTreeSet<String>,
    /// Whether a bundle holds all that was shipped, up to any alarm.
    pub archived: bool,
    /// The bundle that provably holds every byte of its segments, which routine work then leaves alone.
    pub superseded_by: Option<BundleId>,
    /// Whether a bundle should hold all of it by now: it ended over a day ago, or it is silent and either its lock is
    /// running out or only a part was archived.
    pub never_archived: bool,
    /// Whether its segments say that other trails of its source may run beside it.
    #[serde(skip)]
    pub(super) is_concurrent: bool,
    /// The tier of its log, for which its bundle is sure to last.
    #[serde(skip)]
    pub(super) audit_tier: Option<Tier>,
    /// The oldest piece of its log that is stored.
    #[serde(skip)]
    pub(super) first_piece: Option<Version>,
    /// When the store received the newest piece of its log, which may lack a manifest.
    #[serde(skip)]
    pub(super) last_piece_at: Option<Timestamp>,
    /// When the store received the pieces of its last segment, if that has no manifest.
    #[serde(skip)]
    pub(super) unfinished_since: Option<Timestamp>,
    /// Whether a segment has two versions of an object, so that a line may be stored twice.
    #[serde(skip)]
    pub(super) has_rivals: bool,
    /// When the lock on `first_piece` ends, if the trail is not archived and its tier is finite.
    #[serde(skip)]
    pub(super) log_locked_until: Option<Timestamp>,
    /// What could not be read of its last segment.
    #[serde(skip)]
    pub(super) unread: Vec<Unreadable>,
}

impl Summary {
    pub(super) fn bare(source: &Source, id: &BundleId, state: State) -> Self {
        Self {
            id: id.clone(),
            source: source.clone(),
            state,
            verdict: None,
            records: None,
            first_time: id.time().filter(|time| *time > Timestamp::UNIX_EPOCH),
            last_time: None,
            earliest_time: id.time().filter(|time| *time > Timestamp::UNIX_EPOCH),
            latest_time: None,
            archived_at: None,
            stored_bytes: 0,
            sealed_tiers: None,
            tiers: None,
            locks: BTreeMap::new(),
            holds: BTreeSet::new(),
            notes: Vec::new(),
            has_signature: false,
            has_trusted_timestamps: false,
            watched_id: None,
            faults: Vec::new(),
            has_files: false,
            has_log: false,
        }
    }

    pub(super) fn span(&self) -> Span {
        Span::new(self.earliest_time, self.latest_time)
    }

    /// The time of its latest record. Without a manifest only the first is known.
    pub(super) fn last_record(&self) -> Option<Timestamp> {
        self.last_time.and(self.latest_time).or(self.first_time)
    }

    pub(super) fn of_manifest(manifest: &Manifest, promise: &Promise) -> Self {
        let trail = manifest.trail.as_ref();

        Self {
            verdict: trail.map(|trail| trail.verdict),
            records: trail.map(|trail| trail.records),
            first_time: trail.and_then(|trail| trail.first_time),
            last_time: trail.and_then(|trail| trail.last_time),
            earliest_time: manifest.span().since,
            latest_time: manifest.span().until,
            archived_at: Some(manifest.archived_at),
            sealed_tiers: Some(manifest.tiers.clone()),
            tiers: Some(promise.tiers),
            locks: manifest.roles().map(|role| (role, promise.lock(role))).collect(),
            holds: promise.holds.clone(),
            has_trusted_timestamps: manifest.tsa_certificates.is_some(),
            watched_id: manifest.watched_id(),
            ..Self::bare(&manifest.source, &manifest.id, State::Committed)
        }
    }
}

impl WatchedTrail {
    pub(super) fn new(place: &Place) -> Self {
        Self {
            id: place.id.clone(),
            source: place.source.clone(),
            segments: 0,
            stored_bytes: 0,
            is_estimate: false,
            first_time: place.id.time(),
            last_time: None,
            earliest_time: place.id.time(),
            latest_time: None,
            first_shipped_at: None,
            last_shipped_at: None,
            ended_at: None,
            alarms: 0,
            lock: None,
            holds: BTreeSet::new(),
            archived: false,
            superseded_by: None,
            never_archived: false,
            is_concurrent: false,
            audit_tier: None,
            first_piece: None,
            last_piece_at: None,
            unfinished_since: None,
            has_rivals: false,
            log_locked_until: None,
            unread: Vec::new(),
        }
    }

    pub(super) fn span(&self) -> Span {
        Span::new(self.earliest_time, self.latest_time)
    }

    pub(super) fn is_of(&self, place: &Place) -> bool {
        (&self.source, &self.id) == (&place.source, &place.id)
    }

    /// Orders a source's trails by the store's clock, since their own times are the host's word. After an outage
    /// several arrive within one of its seconds.
    pub(super) fn recency(&self) -> impl Ord + use<> {
        (self.began_at(), self.last_shipped_at.or(self.last_piece_at), self.ended_at.is_none(), self.last_time)
    }

    /// When the store received its first segment, finished or not.
    pub(super) fn began_at(&self) -> Option<Timestamp> {
        self.first_shipped_at.or(self.first_piece.as_ref().map(|piece| piece.modified))
    }

    pub(super) fn count(&mut self, folder: &Folder) {
        self.stored_bytes = self.stored_bytes.saturating_add(folder.stored_bytes());
        self.has_rivals |= folder.has_rival_versions();
        self.unfinished_since =
            folder.first_arrival().filter(|_| folder.has_files() && folder.committed_at().is_none());
        if let Some(piece) = folder.versions_of(Role::Audit).next() {
            self.first_piece.get_or_insert_with(|| piece.version.clone());
            self.last_piece_at = Some(piece.version.modified);
        }
        if let Some(time) = folder.committed_at() {
            self.segments += 1;
            self.first_shipped_at = self.first_shipped_at.or(Some(time));
            self.last_shipped_at = Some(time);
        }
    }

    /// From a trail's end alone. `None` if nothing of it is stored.
    pub(super) fn of_end(trail: &ShippedTrail, end: &TrailEnd) -> Option<Self> {
        let id = trail.range.id.clone().filter(|_| end.totals.stored_bytes > 0)?;
        let place = Place { source: trail.range.source.clone(), id, segment: None };
        let Totals { segments, stored_bytes, first_shipped_at, last_shipped_at, is_estimate } = end.totals;
        let mut summary =
            Self { segments, stored_bytes, is_estimate, first_shipped_at, last_shipped_at, ..Self::new(&place) };
        summary.take_standing(trail);
        if let Some(last) = &end.last {
            summary.update(last);
        }
        Some(summary)
    }

    pub(super) fn take_standing(&mut self, trail: &ShippedTrail) {
        self.archived = trail.is_archived;
        self.superseded_by.clone_from(&trail.superseded_by);
    }

    /// Takes the trail's present state from its latest segment.
    pub(super) fn update(&mut self, committed: &StoredBundle) {
        let Some(segment) = &committed.manifest.segment else { return };
        self.last_time = segment.last_time;
        self.earliest_time = committed.span().since;
        self.latest_time = committed.span().until;
        self.alarms = segment.alarms_so_far;
        self.is_concurrent = segment.concurrent;
        self.audit_tier = Some(committed.promise.tiers.audit);
        self.ended_at = segment.ended.then_some(committed.listed.version.modified);
        self.lock = Some(committed.promise.lock(Role::Manifest));
        self.holds.clone_from(&committed.promise.holds);
    }
}

pub(crate) async fn run(repo: &Repository, selection: &Selection) -> Result<Listing> {
    let top_level = repo.top_level().await?;
    let ranges = repo.ranges_in(&top_level.classes, selection.source.as_ref(), &selection.ids).await?;
    let mut listing = read_ranges(repo, selection, ranges).await?;
    if !top_level.has_matters && matters::names_of_lost(&listing.bundles, &MatterSet::default()).is_empty() {
        return Ok(listing);
    }
    let listed = Matters::list(repo, selection.source.as_ref()).await?;
    let set = listed.read_all(repo).await?;
    listing.warnings.extend(matters::warnings(&listed, &set));
    listing.strays = matters::strays(&listed);
    listing.lost_matters = matters::names_of_lost(&listing.bundles, &set).into_iter().map(Into::into).collect();
    let overlapping = set.valid.iter().filter(|one| selection.covers(one.matter.period));
    listing.matters = overlapping.map(|one| MatterSummary::of(one, &listing.bundles)).collect();
    Ok(listing)
}

/// The listing without its matters.
pub(super) async fn bundles_and_trails(repo: &Repository, selection: &Selection) -> Result<Listing> {
    read_ranges(repo, selection, repo.ranges(selection.source.as_ref(), &selection.ids).await?).await
}

async fn read_ranges(repo: &Repository, selection: &Selection, ranges: Vec<KeyRange>) -> Result<Listing> {
    let (watched, bundles): (Vec<_>, Vec<_>) = ranges.into_iter().partition(|range| range.watched);
    let (mut listing, mut index) = (Listing::default(), BundleIndex::default());
    let mut histories = BTreeMap::new();
    let mut loaded = repo
        .each(repo.folders_of(bundles), |folder| async move { Ok((repo.load_readable(&folder, None).await?, folder)) });
    while let Some((loaded, folder)) = loaded.try_next().await? {
        listing.warnings.extend(loaded.unread().iter().map(Unreadable::warning));
        if loaded.is_incomplete() && loaded.unreadable().is_none() {
            listing.warnings.push(Refusal::Incomplete.error(&folder.place).to_string());
        }
        let source = &folder.place.source;
        add_to_history(histories.entry(source.clone()).or_insert_with(|| History::new(source)), &folder, &loaded);
        if let Loaded::Committed(bundle) = &loaded {
            index.add(&folder, bundle);
        }
        listing.bundles.push(summarise(repo, &folder, &loaded));
    }
    let trails = at_hand(repo.shipped_trails_of(watched, index).await?);
    listing.watched = repo.each(trails, |trail| summarise_trail(repo, trail)).try_concat().await?;
    listing.warnings.extend(listing.watched.iter().flat_map(|trail| &trail.unread).map(Unreadable::warning));
    repo.require_right_to_read(selection.source.as_ref()).await?;
    if selection.ids.is_empty() {
        unarchived::mark(repo, listing.bundles.iter().collect(), listing.watched.iter_mut().collect()).await?;
        listing.histories = histories;
    }
    listing.bundles.retain(|bundle| selection.covers(bundle.span()));
    listing.watched.retain(|trail| selection.covers(trail.span()));
    Ok(listing)
}

pub(super) fn summarise(repo: &Repository, folder: &Folder, loaded: &Loaded) -> Summary {
    let now = repo.now();
    let mut summary = match loaded {
        Loaded::Committed(bundle) => Summary {
            notes: bundle.notes().cloned().collect(),
            archived_at: Some(bundle.archived_at(&*repo.clock)),
            earliest_time: bundle.span().since,
            latest_time: bundle.span().until,
            ..Summary::of_manifest(&bundle.manifest, &bundle.promise)
        },
        Loaded::Uncommitted(uncommitted) => {
            let files = folder.versions().filter(|listed| listed.name.role != Role::Note);
            let received = files.map(|listed| listed.version.modified).max().or(folder.first_arrival()).unwrap_or(now);
            let span = Span::of_first_and_last(folder.place.id.time(), Some(received), received);
            Summary {
                holds: uncommitted.holds(),
                notes: uncommitted.own_notes().map(|(_, note)| note.clone()).collect(),
                earliest_time: span.since.filter(|time| *time > Timestamp::UNIX_EPOCH),
                latest_time: span.until,
                ..Summary::bare(&folder.place.source, &folder.place.id, State::Unfinished)
            }
        }
    };
    // An announcement changes nothing, and the note that follows it says the same.
    summary.notes.retain(|note| note.announces().is_none());
    summary.state = match (unreadable_manifest(folder, loaded), loaded) {
        (Some(error), _) if error.kind() == ErrorKind::ColdStorage => State::Cold,
        (Some(_), _) => State::Unreadable,
        (_, Loaded::Committed(bundle)) if bundle.promise.lock(Role::Manifest).binds_at(now) => State::Committed,
        (_, Loaded::Committed(_)) => State::Expiring,
        (_, Loaded::Uncommitted(left)) => match assess::remains(left, now) {
            Remains::Lost | Remains::Unfinished => State::Unfinished,
            Remains::KeptAfterExpiry => State::Kept,
            Remains::Expiring => State::Expiring,
        },
    };
    Summary {
        stored_bytes: folder.stored_bytes(),
        faults: assess::faults_in_listing(folder, loaded, now),
        has_files: folder.has_files(),
        has_log: folder.versions_of(Role::Audit).next().is_some(),
        has_signature: folder.versions_of(Role::Signature).next().is_some(),
        ..summary
    }
}

pub(super) fn add_to_history(history: &mut History, folder: &Folder, loaded: &Loaded) {
    match loaded {
        Loaded::Committed(bundle) => history.add(folder, Some(bundle)),
        _ if loaded.is_incomplete() || unreadable_manifest(folder, loaded).is_some() => {
            history.add_unreadable(&folder.place.id, &[]);
        }
        Loaded::Uncommitted(_) => history.add(folder, None),
    }
}

/// Why a folder has no manifest that can be believed, if one is there and something is unreadable.
pub(super) fn unreadable_manifest<'a>(folder: &Folder, loaded: &'a Loaded) -> Option<&'a Error> {
    let Loaded::Uncommitted(uncommitted) = loaded else { return None };
    let cause = uncommitted.unreadable.as_ref().or(uncommitted.unread.first().map(|one| &one.cause));
    cause.filter(|_| folder.committed_at().is_some())
}

/// Only a superseded trail's totals may be estimated.
async fn summarise_trail(repo: &Repository, trail: ShippedTrail) -> Result<Vec<WatchedTrail>> {
    if let Some(end) = trail.end.as_ref().filter(|_| trail.superseded_by.is_some()) {
        return Ok(Vec::from_iter(WatchedTrail::of_end(&trail, end)));
    }
    let mut summaries = watched_trails(repo, vec![trail.range.clone()]).await?;
    for summary in &mut summaries {
        summary.take_standing(&trail);
    }
    Ok(summaries)
}

/// Counts segments from the listing, and reads only each trail's last manifest.
pub(super) async fn watched_trails(repo: &Repository, ranges: Vec<KeyRange>) -> Result<Vec<WatchedTrail>> {
    let mut trails = Vec::<(WatchedTrail, Option<Folder>)>::new();
    let mut folders = repo.folders_of(ranges);
    while let Some(folder) = folders.try_next().await? {
        let (mut trail, mut last) = trails
            .pop_if(|(trail, _)| trail.is_of(&folder.place))
            .unwrap_or_else(|| (WatchedTrail::new(&folder.place), None));
        trail.count(&folder);
        if folder.committed_at().is_some() {
            last = Some(folder);
        }
        trails.push((trail, last));
    }
    let finish = |(mut trail, last): (WatchedTrail, Option<Folder>)| {
        async move {
            if let Some(folder) = last {
                let loaded = repo.load_readable(&folder, None).await?;
                trail.unread = loaded.unread().into();
                if let Some(segment) = loaded.committed() {
                    trail.update(&segment);
                }
            }
            Ok(trail)
        }
        .boxed()
    };
    repo.each(at_hand(trails), finish).try_collect().await
}
