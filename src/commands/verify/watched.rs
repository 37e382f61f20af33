//! Chooses the watched trails whose segments are verified. The others are only summed up.

use std::collections::BTreeMap;

use futures_util::TryStreamExt;

use super::segments::SegmentsCheck;
use super::{Pass, Verified};
use crate::Result;
use crate::commands::WatchedTrail;
use crate::commands::baseline::Trails;
use crate::repository::{BundleIndex, KeyRange, ShippedTrail, at_hand};

impl Pass<'_> {
    pub(super) async fn watched(
        &self,
        ranges: Vec<KeyRange>,
        bundles: BundleIndex,
        mut baseline: Option<&mut Trails>,
    ) -> Result<Vec<Verified<WatchedTrail>>> {
        let repo = self.repo;
        let trails = at_hand(repo.shipped_trails_of(ranges, bundles).await?);
        let trails: Vec<_> = repo.each(trails, |trail| self.with_end(trail)).try_collect().await?;
        let (skipped, chosen): (Vec<_>, Vec<_>) = trails.into_iter().partition(|trail| self.skips(trail));

        let folders = repo.folders_of(chosen.iter().map(|trail| trail.range.clone()).collect());
        let chosen: BTreeMap<_, _> =
            chosen.iter().map(|trail| ((&trail.range.source, trail.range.id.as_ref()), trail)).collect();
        let mut segments = SegmentsCheck::default();
        let mut outcomes = repo.each(folders, |folder| self.folder(folder));
        while let Some(outcome) = outcomes.try_next().await? {
            let place = &outcome.folder.place;
            if let Some(trail) = chosen.get(&(&place.source, Some(&place.id))).copied() {
                if let Some(baseline) = &mut baseline {
                    baseline.add_segment(
                        place,
                        (outcome.committed.as_ref(), &outcome.seen),
                        trail.is_archived,
                        self.now,
                    );
                }
                segments.add(outcome, trail, self.now);
            }
        }
        if let Some(baseline) = baseline {
            for trail in &skipped {
                baseline.add_unread(repo, trail).await?;
            }
        }
        let mut verified = segments.finish();
        let summaries = skipped.iter().filter_map(|trail| WatchedTrail::of_end(trail, trail.end.as_ref()?));
        verified.extend(summaries.map(Verified::new));
        Ok(verified)
    }

    /// A trail's last segment tells whether it has a record in the period.
    async fn with_end(&self, mut trail: ShippedTrail) -> Result<ShippedTrail> {
        if trail.end.is_none() && self.selection.has_period() {
            trail.end = Some(self.repo.trail_end(&trail.range).await?);
        }
        Ok(trail)
    }

    fn skips(&self, trail: &ShippedTrail) -> bool {
        let last = trail.end.as_ref().and_then(|end| end.last.as_ref());
        let is_routine = self.spread.is_some() && self.selection.ids.is_empty();
        (is_routine && trail.superseded_by.is_some()) || last.is_some_and(|last| !self.selection.covers(last.span()))
    }
}
