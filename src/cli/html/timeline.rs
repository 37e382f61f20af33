//! Spans of time, laid out as percentages of a track.

use praxis_worm::archive::{Gap, State, Summary, Verified, WatchedTrail};
use praxis_worm::trail::Verdict;
use praxis_worm::{Role, Timestamp};

use crate::cli::words;

/// A track is cut into so many cells, so that a page's size does not grow with its bundles.
const CELLS: usize = 400;
const TICKS: usize = 4;

pub(super) struct Timeline {
    pub tracks: Vec<Track>,
    pub ticks: Vec<String>,
}

pub(super) struct Track {
    pub label: &'static str,
    /// Its class in the style sheet, where it starts and how wide it is.
    pub blocks: Vec<(&'static str, String, String)>,
}

/// How a span is drawn. Where spans share a cell, the later kind wins.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Kind {
    Sound,
    Broken,
    Failed,
}

type Span = (Timestamp, Timestamp, Kind);

fn span_of(bundle: &Verified<Summary>) -> Option<Span> {
    let (summary, first) = (&bundle.summary, bundle.summary.earliest_time?);
    let kind = match () {
        () if !bundle.ok => Kind::Failed,
        () if summary.state == State::Unfinished || summary.verdict == Some(Verdict::Broken) => Kind::Broken,
        () => Kind::Sound,
    };
    Some((first, summary.latest_time.filter(|_| summary.state != State::Unfinished).unwrap_or(first).max(first), kind))
}

impl Timeline {
    /// The periods that records cover. It reaches as far as the gaps do, so that an empty start or end shows.
    pub fn of_records(
        bundles: &[&Verified<Summary>],
        watched: &[&Verified<WatchedTrail>],
        gaps: &[Gap],
    ) -> Option<Self> {
        let live = watched.iter().filter_map(|trail| {
            let (first, kind) = (trail.summary.earliest_time?, if trail.ok { Kind::Sound } else { Kind::Failed });
            Some((first, trail.summary.last_time.and(trail.summary.latest_time).unwrap_or(first).max(first), kind))
        });
        let archived = bundles.iter().copied().filter_map(span_of);
        Self::new(
            vec![("Bundles", archived.collect()), ("Watched", live.collect())],
            gaps.iter().filter_map(|gap| gap.since.map(|since| [since, gap.until])).flatten(),
        )
    }

    /// When dated locks end, from today on.
    pub fn of_locks(bundles: &[&Verified<Summary>], now: Timestamp) -> Option<Self> {
        let ends = |role| {
            let locks = bundles.iter().filter_map(|bundle| bundle.summary.locks.get(&role));
            let dated = locks.filter(|lock| !lock.legal_hold && lock.retain_until > now);
            dated.map(|lock| (lock.retain_until, lock.retain_until, Kind::Sound)).collect()
        };
        Self::new(vec![("Logs", ends(Role::Audit)), ("Evidence", ends(Role::Evidence))], [now])
    }

    fn new(mut tracks: Vec<(&'static str, Vec<Span>)>, edges: impl IntoIterator<Item = Timestamp>) -> Option<Self> {
        tracks.retain(|(_, spans)| !spans.is_empty());
        let spans = || tracks.iter().flat_map(|(_, spans)| spans);
        spans().next()?;
        let times: Vec<_> = spans().flat_map(|span| [span.0, span.1]).chain(edges).map(Timestamp::as_second).collect();
        let (start, end) = (*times.iter().min()?, *times.iter().max()?);
        let length = usize::try_from(end - start).unwrap_or(0).max(1);
        let cell =
            |time: Timestamp| (usize::try_from(time.as_second() - start).unwrap_or(0) * CELLS / length).min(CELLS - 1);
        let tick = |index: usize| {
            let time = Timestamp::from_second(start + i64::try_from(length * index / TICKS).ok()?).ok()?;
            Some(if length > 5 * 86_400 { words::date(time) } else { words::time(Some(time)) })
        };
        let track = |(label, spans): &(&'static str, Vec<Span>)| {
            let mut cells = [None; CELLS];
            for (first, last, kind) in spans {
                // Anything wrong is drawn wide enough for its pattern to show.
                let margin = if *kind == Kind::Sound { 0 } else { 2 };
                for slot in &mut cells[cell(*first).saturating_sub(margin)..=(cell(*last) + margin).min(CELLS - 1)] {
                    *slot = Some(*kind).max(*slot);
                }
            }
            Track { label, blocks: blocks(&cells) }
        };
        Some(Self { tracks: tracks.iter().map(track).collect(), ticks: (0..=TICKS).filter_map(tick).collect() })
    }
}

fn blocks(cells: &[Option<Kind>]) -> Vec<(&'static str, String, String)> {
    let percent = |cells: usize| format!("{}.{:02}%", cells * 100 / CELLS, cells * 10_000 / CELLS % 100);
    let (mut blocks, mut at) = (Vec::new(), 0);
    for run in cells.chunk_by(|a, b| a == b) {
        let class = run[0].map(|kind| match kind {
            Kind::Sound => "sound",
            Kind::Broken => "broken",
            Kind::Failed => "failed",
        });
        blocks.extend(class.map(|class| (class, percent(at), percent(run.len()))));
        at += run.len();
    }
    blocks
}
