//! Searches the segments of one watched trail, and sees that none is missing between them.

use std::ops::ControlFlow;

use futures_util::{FutureExt, TryStreamExt};
use jiff::Timestamp;

use super::answer::{Answer, Origin};
use super::bundles::fault_of;
use super::report::damage;
use super::scan::{Log, Scanned, Scanner};
use super::{Match, NotSearched, Watched};
use crate::assess::{Break, Sighting, break_before};
use crate::bundle::{Place, Span};
use crate::repository::{ExpectedFile, Folder, Loaded, Repository, StoredBundle};
use crate::{Error, ErrorKind, Result, Role};

type Piece = (Log, Result<Scanned, Box<NotSearched>>);

enum Fetched {
    Committed { segment: Box<StoredBundle>, piece: Option<Box<Piece>> },
    Failed(Box<NotSearched>),
    Unfinished,
}

/// A piece of the log that no manifest lists, as when the watcher was killed before it could write one.
struct Loose {
    place: Place,
    file: Result<ExpectedFile>,
    received: Timestamp,
}

/// How far the present generation of the log has come.
#[derive(Default)]
struct Position {
    generation: u64,
    bytes: u64,
    records: u64,
    has_gap: bool,
}

pub(super) async fn search(
    repo: &Repository,
    scanner: &Scanner,
    trail: &Watched,
    answer: &mut Answer<'_, impl FnMut(&Match<'_>) -> ControlFlow<()>>,
) -> Result<()> {
    let (range, overlaps) = (&trail.range, trail.overlaps);
    let mut segments = repo
        .each(repo.folders(range), |folder| async move { Ok(fetch(repo, scanner, &folder, overlaps).await) }.boxed());
    let mut position = Position::default();
    let mut previous: Option<Box<StoredBundle>> = None;
    let mut follows_failure = false;
    let mut stored: Option<Span> = None;
    let mut loose = Vec::new();
    // Those of the folders since the last manifest.
    let mut pending = Vec::new();
    while !answer.has_stopped()
        && let Some((fetched, pieces)) = segments.try_next().await?
    {
        let list = if matches!(fetched, Fetched::Committed { .. }) { &mut loose } else { &mut pending };
        list.extend(pieces);
        let (segment, piece) = match fetched {
            Fetched::Committed { segment, piece } => (segment, piece),
            Fetched::Failed(skipped) => {
                answer.skip(*skipped);
                follows_failure = true;
                continue;
            }
            Fetched::Unfinished => continue,
        };
        let is_told = std::mem::take(&mut follows_failure);
        let generation = position.generation;
        let has_gap = position.move_to(&segment);
        // A watcher that finds an unreadable manifest in its way ships the same stretch of the log again.
        if !has_gap && generation == position.generation && piece.is_some() {
            pending.clear();
        }
        loose.append(&mut pending);
        if let Some(skipped) = fault_before(repo, previous.as_deref(), &segment, has_gap).filter(|_| !is_told) {
            answer.skip(skipped);
        }
        match piece.map(|piece| *piece) {
            Some((log, Ok(scanned))) => {
                let origin = Origin {
                    trail: log.place.id.clone(),
                    generation: position.generation,
                    offset: position.records,
                    is_offset_exact: !position.has_gap,
                    broken: trail.broken.as_ref(),
                };
                position.records += scanned.records;
                answer.take(&log, &origin, scanned)?;
                // A segment's span begins with the trail, whose first pieces may have expired.
                let begins = previous.as_ref().filter(|_| position.has_gap).map(|previous| previous.span().until);
                let own = Span { since: begins.unwrap_or(segment.span().since), ..segment.span() };
                stored = Some(Span { since: stored.unwrap_or(own).since, ..own });
            }
            Some((_, Err(skipped))) => {
                position.has_gap = true;
                answer.skip(*skipped);
            }
            None => {}
        }
        previous = Some(segment);
    }
    // These come last, so that a line which a manifest vouches for too is not marked as lacking one.
    loose.append(&mut pending);
    let mut last = previous.map(|previous| previous.manifest.place());
    for (Loose { place, file, received }, own_generation) in loose.into_iter().zip((0..=u64::MAX).rev()) {
        if answer.has_stopped() {
            break;
        }
        let scan = async {
            let log =
                Log::without_manifest(&place, file.map_err(|error| NotSearched::failed(&place, &error))?, overlaps);
            scanner.scan(repo, &log).await.map(|scanned| (log, scanned))
        };
        let (log, scanned) = match scan.await {
            Ok(found) => found,
            Err(skipped) => {
                answer.skip(*skipped);
                continue;
            }
        };
        let (trail, broken) = (place.id.clone(), trail.broken.as_ref());
        let mut origin = Origin { trail, generation: own_generation, offset: 0, is_offset_exact: false, broken };
        if last.as_ref() < Some(&place) {
            (origin.generation, origin.offset) = (position.generation, position.records);
            position.records += scanned.records;
            stored = Some(Span::new(stored.map_or(place.id.time(), |stored| stored.since), Some(received)));
            last = Some(place);
        }
        answer.take(&log, &origin, scanned)?;
    }
    if let Some(stored) = stored {
        answer.coverage.add(&range.source, stored);
    }
    Ok(())
}

async fn fetch(repo: &Repository, scanner: &Scanner, folder: &Folder, overlaps: bool) -> (Fetched, Vec<Loose>) {
    let fetched = match repo.load(folder).await {
        Err(error) => {
            let failed = Fetched::Failed(NotSearched::failed(&folder.place, &error).into());
            // The piece of a cold manifest is cold too, and the store that failed would fail again.
            if error.kind() == ErrorKind::ColdStorage || !error.is_unreadable_object() {
                return (failed, Vec::new());
            }
            failed
        }
        Ok(Loaded::Uncommitted(uncommitted)) => {
            fault_of(repo, folder, &uncommitted).map_or(Fetched::Unfinished, |fault| Fetched::Failed(fault.into()))
        }
        Ok(Loaded::Committed(segment)) => {
            let mut piece = None;
            if let Some(mut log) = Log::of(folder, &segment) {
                log.overlaps = overlaps;
                let outcome = scanner.scan(repo, &log).await;
                piece = Some(Box::new((log, outcome)));
            }
            Fetched::Committed { segment, piece }
        }
    };
    let manifests =
        if let Fetched::Committed { segment, .. } = &fetched { std::slice::from_ref(&**segment) } else { &[] };
    let pieces =
        repo.loose_pieces(folder, manifests).await.into_iter().filter(|(listed, _)| listed.name.role == Role::Audit);
    let loose = pieces
        // A version that someone else put over a piece with SSE-C hides no line of ours.
        .filter(|(_, file)| !file.as_ref().is_err_and(Error::is_about_foreign_object))
        .map(|(listed, file)| Loose { place: folder.place.clone(), file, received: listed.version.modified })
        .collect();
    (fetched, loose)
}

impl Position {
    /// Moves past the bytes of `segment`, and tells whether some are missing before them.
    fn move_to(&mut self, segment: &StoredBundle) -> bool {
        let manifest = &segment.manifest;
        let Some(extent) = manifest.segment.as_ref().and_then(|segment| segment.files.get(&Role::Audit)) else {
            return false;
        };
        if extent.generation != self.generation {
            *self = Self { generation: extent.generation, ..Self::default() };
        }
        let start = extent.shipped.size.saturating_sub(manifest.pin(Role::Audit).map_or(0, |pin| pin.content.size));
        let has_gap = start != self.bytes;
        self.has_gap |= has_gap;
        self.bytes = extent.shipped.size;
        has_gap
    }
}

/// What is missing or altered between `previous`, the last segment that was found, and `segment`.
fn fault_before(
    repo: &Repository,
    previous: Option<&StoredBundle>,
    segment: &StoredBundle,
    has_gap: bool,
) -> Option<NotSearched> {
    let own = segment.manifest.place();
    let unlinked = || {
        let cause = damage(&own.source, &format!("{own} does not continue from the segment before it"));
        NotSearched { watched: Some(own.id.clone()), ..NotSearched::of_source(&own.source, &cause) }
    };
    match break_before(previous.map(Sighting::of).as_ref(), &Sighting::of(segment), repo.now()) {
        Some(Break::Gone { place, until }) => {
            Some(NotSearched::damaged(&place, &format!("it is gone, though locked until {until}")))
        }
        Some(Break::Expired { place, until }) => {
            Some(NotSearched::expired(&place, &format!("it expired after {until}")))
        }
        Some(Break::Unlinked) => Some(unlinked()),
        None => has_gap.then(unlinked),
    }
}
