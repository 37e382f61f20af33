//! Chooses the folders to copy, and walks both stores' listings over them.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};

use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};

use super::{FolderCopy, Target};
use crate::Result;
use crate::archive::amendment::{Amended, amend_each};
use crate::archive::{Amendments, Listing, Selection, Summary, WatchedTrail, list};
use crate::bundle::{Place, Span};
use crate::repository::{Folder, KeyRange, Repository, Results};

/// The selected bundles, and the segments that no bundle supersedes.
async fn selected_pairs<'a>(
    source: &'a Repository,
    target: &'a Target<'_>,
    selection: &Selection,
    listing: &'a Listing,
) -> Result<Results<'a, Pair>> {
    let trails = listing.watched.iter().filter(|trail| trail.superseded_by.is_none() || !selection.ids.is_empty());
    let ranges = ranges_of(source, selection, trails.collect()).await?;
    let pairs = stream::iter(ranges).flat_map(move |range| side_by_side(source, target, &range)).boxed();
    let is_selected = move |place: &Place| place.segment.is_some() || has_bundle(listing, place);
    Ok(pairs.try_filter(move |pair| std::future::ready(is_selected(&pair.source.place))).boxed())
}

/// Looks at all the folders before any is copied. A replica may lack the first bundle and have the second, and by then
/// the first would be locked there.
pub(super) async fn require_no_replica(
    source: &Repository,
    target: &Target<'_>,
    selection: &Selection,
    listing: &Listing,
) -> Result<()> {
    let mut pairs = selected_pairs(source, target, selection, listing).await?;
    while let Some(pair) = pairs.try_next().await? {
        target.require_other_versions(&pair.source, &pair.target)?;
    }
    Ok(())
}

pub(super) async fn copy_selected(
    copy: &FolderCopy<'_>,
    selection: &Selection,
    listing: &Listing,
    amendments: &mut Amendments,
) -> Result<()> {
    let selected = selected_pairs(copy.source, copy.target, selection, listing).await?;
    let work = |pair: Pair| {
        async move {
            let place = pair.source.place.clone();
            Amended::or_failure(&place, Box::pin(copy.run(pair.source, pair.target, pair.next_in_target)).await)
        }
        .boxed()
    };
    amend_each(copy.source, selected, work, |_| (), amendments).await
}

/// Matters and releases also concern what the target has and `copy_selected` passes over: a held bundle that has expired
/// in the source, or segments that were held before a bundle superseded them.
pub(super) async fn align_the_rest(
    copy: &FolderCopy<'_>,
    selection: &Selection,
    of_source: &Listing,
    amendments: &mut Amendments,
) -> Result<()> {
    let repo = copy.target.repo();
    let concerns_bundles = !copy.target.matters.is_empty() || !copy.releases.in_source.is_empty();
    let concerns_segments = of_source.watched.iter().any(|trail| trail.superseded_by.is_some());
    if !(concerns_bundles || concerns_segments) || repo.classes().await?.is_empty() {
        return Ok(());
    }
    let listing = list::bundles_and_trails(repo, selection).await?;
    let matters = copy.target.matters.read_open(repo, Span::default()).await.valid;
    let open = matters.iter().filter(|one| !copy.releases.of_matters.contains(&one.digest));
    let open: BTreeSet<_> = open.map(|one| &one.matter.name).collect();
    let in_source: BTreeMap<_, _> = of_source.watched.iter().map(|trail| ((&trail.source, &trail.id), trail)).collect();
    let trails = listing.watched.iter().filter(|theirs| match in_source.get(&(&theirs.source, &theirs.id)) {
        Some(ours) if ours.superseded_by.is_none() => false,
        ours => (concerns_bundles && theirs.superseded_by.is_none()) || may_be_released(theirs, ours.copied(), &open),
    });
    let folders = repo.folders_of(ranges_of(repo, selection, trails.collect()).await?);
    let is_left = |place: &Place| {
        place.segment.is_some() || (concerns_bundles && has_bundle(&listing, place) && !has_bundle(of_source, place))
    };
    let rest = folders.try_filter(|folder| std::future::ready(is_left(&folder.place))).boxed();
    let (copy, classes) = (&FolderCopy { losses: None, ..*copy }, &copy.source.classes().await?);
    let work = |theirs: Folder| {
        async move {
            let place = theirs.place.clone();
            let ours = copy.source.folder(classes, &place).await?;
            Amended::or_failure(&place, Box::pin(copy.run(ours, theirs, None)).await)
        }
        .boxed()
    };
    amend_each(repo, rest, work, |_| (), amendments).await
}

/// Whether the target's trail is held for something that the source's is not, nor one of the `open` matters.
fn may_be_released(theirs: &WatchedTrail, ours: Option<&WatchedTrail>, open: &BTreeSet<&String>) -> bool {
    let is_held = |trail: &WatchedTrail| trail.lock.is_some_and(|lock| lock.legal_hold);
    let is_wanted = |name: &String| open.contains(name) || ours.is_some_and(|ours| ours.holds.contains(name));
    let has_ended_in_source = theirs.holds.is_empty() && is_held(theirs) && ours.is_some_and(|ours| !is_held(ours));
    has_ended_in_source || !theirs.holds.iter().all(is_wanted)
}

fn has_bundle(listing: &Listing, place: &Place) -> bool {
    let is_it = |bundle: &Summary| (&bundle.source, &bundle.id).cmp(&(&place.source, &place.id));
    listing.bundles.binary_search_by(is_it).is_ok()
}

/// The bundles that `selection` may cover, and the segments of `trails`.
async fn ranges_of(repo: &Repository, selection: &Selection, trails: Vec<&WatchedTrail>) -> Result<Vec<KeyRange>> {
    let mut ranges = repo.ranges(selection.source.as_ref(), &selection.ids).await?;
    ranges.retain(|range| !range.watched);
    let classes = repo.classes().await?;
    ranges.extend(trails.into_iter().map(|trail| KeyRange::new(&trail.source, true, &classes).only(&trail.id)));
    Ok(ranges)
}

/// A folder in both stores, and the one that follows it in the target.
struct Pair {
    source: Folder,
    target: Folder,
    next_in_target: Option<Folder>,
}

impl Borrow<Folder> for Pair {
    fn borrow(&self) -> &Folder {
        &self.source
    }
}

/// Walks both listings in step, so that a run with nothing to do lists each store once.
fn side_by_side<'a>(source: &'a Repository, target: &'a Target<'_>, range: &KeyRange) -> Results<'a, Pair> {
    let theirs = target.repo().folders(&KeyRange { classes: target.classes(), ..range.clone() }).fuse();
    let walk = (source.folders(range), theirs, None::<Folder>);
    let pairs = stream::try_unfold(walk, |(mut ours, mut theirs, mut ahead)| async move {
        let Some(source) = ours.try_next().await? else { return Ok(None) };
        while ahead.as_ref().is_none_or(|folder| folder.place < source.place) {
            ahead = theirs.try_next().await?;
            if ahead.is_none() {
                break;
            }
        }
        let target =
            ahead.take_if(|folder| folder.place == source.place).unwrap_or_else(|| Folder::empty(source.place.clone()));
        if ahead.is_none() {
            ahead = theirs.try_next().await?;
        }
        Ok(Some((Pair { source, target, next_in_target: ahead.clone() }, (ours, theirs, ahead))))
    });
    pairs.boxed()
}
