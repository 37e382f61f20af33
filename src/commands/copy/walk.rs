//! Chooses the folders to copy, and walks both stores' listings over them.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};

use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};

use super::{FolderCopy, Target};
use crate::bundle::Place;
use crate::commands::amendment::{Amended, amend_each};
use crate::commands::{Amendments, Listing, Selection, Summary, WatchedTrail, list};
use crate::repository::{Folder, KeyRange, Repository, Results};
use crate::{Result, Role};

/// The selected bundles, and the segments that no bundle supersedes.
async fn selected_pairs<'a>(
    from: &'a Repository,
    target: &'a Target<'_>,
    selection: &Selection,
    listing: &'a Listing,
) -> Result<Results<'a, Pair>> {
    let trails = listing.watched.iter().filter(|trail| trail.superseded_by.is_none() || !selection.ids.is_empty());
    let ranges = ranges_of(from, selection, trails.collect()).await?;
    let pairs = stream::iter(ranges).flat_map(move |range| side_by_side(from, target, &range)).boxed();
    let is_selected = move |place: &Place| place.segment.is_some() || has_bundle(listing, place);
    Ok(pairs.try_filter(move |pair| std::future::ready(is_selected(&pair.from.place))).boxed())
}

/// Looks at all the folders before any is copied. A replica may lack the first bundle and have the second, and by then
/// the first would be locked there.
pub(super) async fn require_no_replica(
    from: &Repository,
    target: &Target<'_>,
    selection: &Selection,
    listing: &Listing,
) -> Result<()> {
    let mut pairs = selected_pairs(from, target, selection, listing).await?;
    while let Some(pair) = pairs.try_next().await? {
        target.require_other_versions(&pair.from, &pair.to)?;
    }
    Ok(())
}

pub(super) async fn copy_selected(
    copy: &FolderCopy<'_>,
    selection: &Selection,
    listing: &Listing,
    amendments: &mut Amendments,
) -> Result<()> {
    let selected = selected_pairs(copy.from, copy.target, selection, listing).await?;
    let work = |pair: Pair| {
        async move {
            let place = pair.from.place.clone();
            Amended::or_failure(&place, Box::pin(copy.run(pair.from, pair.to)).await)
        }
        .boxed()
    };
    amend_each(copy.from, selected, work, |_| (), amendments).await
}

/// What the target has, if `align_the_rest` may have work. It is listed before any change, as a dry run must.
pub(super) async fn list_target(copy: &FolderCopy<'_>, selection: &Selection, of_source: &Listing) -> Result<Listing> {
    let has_superseded = of_source.watched.iter().any(|trail| trail.superseded_by.is_some());
    if copy.target.was_empty || !selection.ids.is_empty() || !(copy.known.has_holds() || has_superseded) {
        return Ok(Listing::default());
    }
    list::bundles_and_trails(copy.target.repo(), selection).await
}

/// Matters and releases also concern what the target has and `copy_selected` passes over: a held bundle that has expired
/// in the source, or segments that were held before a bundle superseded them.
pub(super) async fn align_the_rest(
    copy: &FolderCopy<'_>,
    selection: &Selection,
    [of_source, listing]: [&Listing; 2],
    amendments: &mut Amendments,
) -> Result<()> {
    let (repo, concerns_bundles) = (copy.target.repo(), copy.known.has_holds());
    if listing.bundles.is_empty() && listing.watched.is_empty() {
        return Ok(());
    }
    let is_released_in_source =
        |digest| copy.known.matters_in_source.iter().any(|one| one.digest == digest && !one.is_open());
    let open = copy.known.matters_in_target.iter().filter(|one| one.is_open() && !is_released_in_source(one.digest));
    let open: BTreeSet<_> = open.map(|one| &one.matter.name).collect();
    let trails_of_source: BTreeMap<_, _> =
        of_source.watched.iter().map(|trail| ((&trail.source, &trail.id), trail)).collect();
    let trails = listing.watched.iter().filter(|in_target| {
        let in_source = trails_of_source.get(&(&in_target.source, &in_target.id)).copied();
        // Only a trail's last segment shows in the listing, and that one may have come too late to be held.
        let may_change = copy.known.ends_a_matter || may_be_released(in_target, in_source, &open);
        match in_source {
            Some(in_source) => in_source.superseded_by.is_some() && may_change,
            None => (concerns_bundles && in_target.superseded_by.is_none()) || may_change,
        }
    });
    let folders = repo.folders_of(ranges_of(repo, selection, trails.collect()).await?);
    let is_left = |place: &Place| {
        place.segment.is_some() || (concerns_bundles && has_bundle(listing, place) && !has_bundle(of_source, place))
    };
    let rest = folders.try_filter(|folder| std::future::ready(is_left(&folder.place))).boxed();
    let classes = &copy.from.classes().await?;
    let work = |in_target: Folder| {
        async move {
            let place = in_target.place.clone();
            let in_source = copy.from.folder(classes, &place).await?;
            Amended::or_failure(&place, Box::pin(copy.run(in_source, in_target)).await)
        }
        .boxed()
    };
    amend_each(repo, rest, work, |_| (), amendments).await
}

/// Whether the target's trail is held for something that the source's is not, nor one of the `open` matters.
fn may_be_released(in_target: &WatchedTrail, in_source: Option<&WatchedTrail>, open: &BTreeSet<&String>) -> bool {
    let is_held = |trail: &WatchedTrail| trail.lock.is_some_and(|lock| lock.legal_hold);
    let is_wanted =
        |name: &String| open.contains(name) || in_source.is_some_and(|in_source| in_source.holds.contains(name));
    let has_ended_in_source =
        in_target.holds.is_empty() && is_held(in_target) && in_source.is_some_and(|in_source| !is_held(in_source));
    has_ended_in_source || !in_target.holds.iter().all(is_wanted)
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

/// A folder in both stores.
struct Pair {
    from: Folder,
    to: Folder,
}

impl Borrow<Folder> for Pair {
    fn borrow(&self) -> &Folder {
        &self.from
    }
}

/// Walks both listings in step, so that a run with nothing to do lists each store once. It also yields the segments
/// that the target may still hold when they have expired in the source.
fn side_by_side<'a>(from: &'a Repository, target: &'a Target<'_>, range: &KeyRange) -> Results<'a, Pair> {
    let in_target = target.repo().folders(&KeyRange { classes: target.classes(), ..range.clone() });
    let sides = [from.folders(range), in_target].map(|folders| (folders.fuse(), None::<Folder>));
    let pairs = stream::try_unfold(sides, |mut sides| async move {
        for (folders, ahead) in sides.iter_mut().filter(|(_, ahead)| ahead.is_none()) {
            *ahead = folders.try_next().await?;
        }
        let Some(place) = sides.iter().filter_map(|(_, ahead)| Some(&ahead.as_ref()?.place)).min().cloned() else {
            return Ok(None);
        };
        let take = |ahead: &mut Option<Folder>| ahead.take_if(|folder| folder.place == place);
        let [from, to] = sides.each_mut().map(|(_, ahead)| take(ahead).unwrap_or_else(|| Folder::empty(place.clone())));
        Ok(Some((Pair { from, to }, sides)))
    });
    let may_be_held =
        |folder: &Folder| folder.place.segment.is_some() && folder.versions_of(Role::Note).next().is_some();
    pairs.try_filter(move |pair| std::future::ready(!pair.from.entries.is_empty() || may_be_held(&pair.to))).boxed()
}
