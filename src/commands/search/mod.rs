//! `search`: the records that fit, from the bundles and from the segments that no bundle holds.

mod answer;
mod bundles;
mod report;
mod scan;
mod seen;
mod segments;

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use futures_util::{StreamExt, TryStreamExt, stream};

use self::answer::{Answer, Origin};
use self::bundles::{Bundles, Chosen};
pub use self::report::{BrokenTrail, Match, NotSearched, SearchOptions, Searched};
use self::scan::Scanner;
use super::Selection;
use super::baseline::{Comparison, Files};
use super::coverage::SHORTEST_GAP;
use super::list::watched_trails;
use super::losses::LossFinder;
use crate::Result;
use crate::bundle::baseline::Kind;
use crate::bundle::{BundleId, Span};
use crate::repository::{KeyRange, Repository};

struct Search<'a> {
    repo: &'a Repository,
    selection: &'a Selection,
    options: &'a SearchOptions,
    scanner: Scanner,
    losses: LossFinder<'a>,
}

/// A watched trail that may hold records of the period.
struct Watched {
    range: KeyRange,
    span: Span,
    /// Whether it may hold a record twice, or one that another log holds.
    overlaps: bool,
    broken: Option<BrokenTrail>,
}

pub(crate) async fn run(
    repo: &Repository,
    selection: &Selection,
    options: &SearchOptions,
    found: impl FnMut(&Match<'_>) -> ControlFlow<()>,
) -> Result<Searched> {
    let files = Files::open(options.baseline.as_deref(), None)?;
    let options = &mut options.clone();
    if let Some(signers) = &mut options.signers {
        let remembered = files.iter().flat_map(Files::sources).cloned().collect();
        *signers = repo.bind(signers, selection.source.as_ref(), remembered).await?;
    }
    let (scanner, losses) = (Scanner::new(selection, options), LossFinder::new(repo, selection.source.as_ref()));
    let search = Search { repo, selection, options, scanner, losses };
    let mut answer = Answer::new(options, found);
    let mut comparison = None;
    if let Some(files) = files {
        let (open, releases) = search.losses.grounds().await?;
        let run = (repo.store.describe().url, repo.now());
        comparison
            .insert(Comparison::new(files, run, selection, (open, releases), true)?)
            .skip_to(Some(Kind::Bundle))?;
    }
    let ranges = repo.ranges(selection.source.as_ref(), &selection.ids).await?;
    for of_source in ranges.chunk_by(|a, b| a.source == b.source) {
        if answer.has_stopped() {
            break;
        }
        let source = &of_source[0].source;
        answer.begin_source();
        // So that a source with nothing at all in the period is named too.
        answer.coverage.add(source, Span::default());
        if let Err(error) = Box::pin(search.source(of_source, &mut answer, comparison.as_mut())).await {
            if let Some(comparison) = &mut comparison {
                comparison.give_up_on(source);
            }
            answer.skip(NotSearched::of_source(source, &error));
        }
    }
    if let Some(mut comparison) = comparison.filter(|_| !answer.has_stopped()) {
        comparison.reach(Kind::Release)?;
        comparison.skip_to(Some(Kind::Trail))?;
        comparison.meet_trails(repo).await?;
        answer.take_gone(&comparison.notable);
    }
    let mut searched = answer.searched;
    // In the wrong place, "no match" would be a false answer.
    if !answer.has_seen_archive && !searched.stopped_early && searched.not_searched.is_empty() {
        return Err(repo.nothing_found("bundle or watched trail", selection.source.as_ref()));
    }
    searched.complete = !searched.stopped_early && searched.not_searched.iter().all(|skipped| skipped.expired);
    if searched.records > 0 {
        searched.absent_fields = search.scanner.absent_fields();
    }
    if !searched.stopped_early {
        searched.gaps = answer.coverage.gaps(selection.period(), repo.now(), SHORTEST_GAP);
    }
    Ok(searched)
}

impl Search<'_> {
    /// Bundles come first, so that a record which a segment holds too is reported where it can be proved.
    async fn source(
        &self,
        ranges: &[KeyRange],
        answer: &mut Answer<'_, impl FnMut(&Match<'_>) -> ControlFlow<()>>,
        mut comparison: Option<&mut Comparison<'_>>,
    ) -> Result<()> {
        let (watched, ranges): (Vec<_>, Vec<_>) = ranges.iter().cloned().partition(|range| range.watched);
        let Bundles { mut chosen, skipped, index, diverged, has_any } =
            bundles::choose(self.repo, ranges, self.selection, self.options, &self.losses, comparison.as_deref_mut())
                .await?;
        answer.has_seen_archive |= has_any;
        for skipped in skipped {
            answer.skip(skipped);
        }
        let (mut open, mut superseded) = (Vec::new(), Vec::new());
        for range in &watched {
            for trail in self.repo.shipped_trails(range, &index).await? {
                answer.has_seen_archive = true;
                if let Some(comparison) = &mut comparison {
                    comparison.trails.add_unread(self.repo, &trail).await?;
                }
                match trail.superseded_by {
                    Some(bundle) => superseded.push((bundle, trail.range)),
                    None => open.extend(self.watched(trail.range, &diverged).await?),
                }
            }
        }
        mark_overlaps(&mut chosen, &mut open);

        let unread = self.bundles(&chosen, answer).await?;
        for (_, range) in superseded.into_iter().filter(|(bundle, _)| unread.contains(bundle)) {
            open.extend(self.watched(range, &diverged).await?.map(|trail| Watched { overlaps: true, ..trail }));
        }
        for trail in open {
            if answer.has_stopped() {
                break;
            }
            if self.options.signers.is_some() {
                answer.skip(NotSearched::unsigned(&trail.range));
            } else {
                segments::search(self.repo, &self.scanner, &trail, answer).await?;
            }
        }
        Ok(())
    }

    /// Returns those whose logs should be there, and could not be read.
    async fn bundles(
        &self,
        chosen: &[Chosen],
        answer: &mut Answer<'_, impl FnMut(&Match<'_>) -> ControlFlow<()>>,
    ) -> Result<HashSet<BundleId>> {
        let mut outcomes = self.repo.each(stream::iter(0..chosen.len()).map(Ok).boxed(), |at| async move {
            Ok((at, self.scanner.scan(self.repo, &chosen[at].log).await))
        });
        let mut unread = HashSet::new();
        while !answer.has_stopped()
            && let Some((at, outcome)) = outcomes.try_next().await?
        {
            let Chosen { log, span, trail, broken } = &chosen[at];
            if !outcome.as_ref().is_err_and(|skipped| skipped.expired) {
                answer.coverage.add(&log.place.source, *span);
            }
            match outcome {
                Ok(scanned) => {
                    let (trail, broken) = (trail.clone(), broken.as_ref());
                    let origin = Origin { trail, generation: 0, offset: 0, is_offset_exact: true, broken };
                    answer.take(log, &origin, scanned)?;
                }
                Err(skipped) => {
                    unread.extend((!skipped.expired).then(|| log.place.id.clone()));
                    answer.skip(*skipped);
                }
            }
        }
        Ok(unread)
    }

    async fn watched(&self, range: KeyRange, diverged: &HashMap<BundleId, BrokenTrail>) -> Result<Option<Watched>> {
        let Some(trail) = watched_trails(self.repo, vec![range.clone()]).await?.pop() else { return Ok(None) };
        // The span is the last segment's word, and an intruder on the host can ship that one.
        let span = trail.span().union(Span::new(trail.first_time, trail.last_shipped_at.max(trail.last_piece_at)));
        let is_wanted = (trail.segments > 0 || trail.last_piece_at.is_some()) && self.selection.covers(span);
        let diverged = diverged.get(&trail.id);
        let broken = (trail.alarms > 0 || diverged.is_some()).then(|| BrokenTrail {
            source: trail.source,
            bundle: diverged.and_then(|one| one.bundle.clone()),
            watched: Some(trail.id),
            findings: diverged.map(|one| one.findings.clone()).unwrap_or_default(),
        });
        Ok(is_wanted.then_some(Watched { range, span, overlaps: trail.alarms > 0 || trail.has_rivals, broken }))
    }
}

/// Two logs can share a record only if they share its time.
fn mark_overlaps(bundles: &mut [Chosen], watched: &mut [Watched]) {
    let of_bundles = bundles.iter_mut().map(|bundle| (bundle.span, &mut bundle.log.overlaps));
    let mut logs: Vec<_> =
        of_bundles.chain(watched.iter_mut().map(|trail| (trail.span, &mut trail.overlaps))).collect();
    logs.sort_by_key(|(span, _)| span.since);
    let mut earlier: Option<Span> = None;
    for at in 0..logs.len() {
        let span = logs[at].0;
        let next = logs.get(at + 1).map(|(span, _)| *span);
        *logs[at].1 |= earlier.into_iter().chain(next).any(|other| other.overlaps(span));
        earlier = Some(earlier.map_or(span, |earlier| earlier.union(span)));
    }
}
