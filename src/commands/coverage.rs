//! Which parts of a period have no stored record.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use crate::bundle::baseline::{Damage, Entry, MANIFEST, Object};
use crate::bundle::{Source, Span};

/// A restart between two trails leaves a shorter one.
pub(super) const SHORTEST_GAP: SignedDuration = SignedDuration::from_hours(1);
const GAPS_TOLD: usize = 3;

/// A past stretch of time in which a source has no stored record. A baseline divides it where the cause changes.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Gap {
    /// Its source.
    pub source: Source,
    /// Its start; `None` if the period has none, and nothing earlier is stored.
    pub since: Option<Timestamp>,
    /// Its end.
    pub until: Timestamp,
    /// Why it is there; `None` without a baseline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<GapCause>,
}

/// What a baseline says of a [`Gap`].
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum GapCause {
    /// Its records were stored, and are gone before their time.
    Lost,
    /// They were stored, and have gone in good order.
    Expired,
    /// No run of the baseline has seen any.
    NeverStored,
}

/// A log that a baseline has seen, and that is not there any more.
#[derive(Clone, Debug)]
pub(super) struct Gone {
    pub source: Source,
    span: (Timestamp, Timestamp),
    pub cause: GapCause,
}

impl Gone {
    pub fn of(entry: &Entry) -> Option<Self> {
        let (log, span) = (entry.log()?, entry.span?);
        // A log that has lost its manifest cannot be searched either.
        let is_missing = |object: &Object| object.loss.is_some_and(|loss| loss.damage == Damage::Missing);
        let is_lost = is_missing(log) || entry.objects.get(MANIFEST).is_some_and(is_missing);
        let cause = log.disposed_at.map(|_| GapCause::Expired).or(is_lost.then_some(GapCause::Lost))?;
        Some(Self { source: entry.key.source.clone()?, span: span.since.zip(span.until)?, cause })
    }
}

/// The times of the logs that are stored, by source.
#[derive(Default)]
pub(super) struct Coverage {
    stored: BTreeMap<Source, Vec<(Timestamp, Timestamp)>>,
    /// With a baseline.
    gone: Option<BTreeMap<Source, Vec<Gone>>>,
}

impl Coverage {
    pub fn add(&mut self, source: &Source, records: Span) {
        self.stored.entry(source.clone()).or_default().extend(records.since.zip(records.until));
    }

    pub fn explain_by(&mut self, mut gone: Vec<Gone>) {
        gone.sort_by_key(|one| one.span);
        let by_source = self.gone.get_or_insert_default();
        for one in gone {
            self.stored.entry(one.source.clone()).or_default();
            by_source.entry(one.source.clone()).or_default().push(one);
        }
    }

    /// Those of at least `shortest`, and a period that has no record at all. By source, and then by time.
    pub fn gaps(self, period: Span, now: Timestamp, shortest: SignedDuration) -> Vec<Gap> {
        let end = period.until.map_or(now, |until| until.min(now));
        let mut gaps = Vec::new();
        for (source, mut spans) in self.stored {
            spans.sort_unstable();
            let least = if spans.is_empty() { SignedDuration::ZERO } else { shortest };
            let mut reached = period.since;
            for (since, until) in spans.into_iter().chain([(end, end)]) {
                let next = since.min(end);
                if reached.is_none_or(|from| next.duration_since(from) >= least) {
                    let gap = Gap { source: source.clone(), since: reached, until: next, cause: None };
                    match &self.gone {
                        Some(gone) => {
                            gaps.extend(by_cause(&gap, gone.get(&source).map_or(&[], Vec::as_slice), shortest));
                        }
                        None => gaps.push(gap),
                    }
                }
                reached = reached.max(Some(until));
            }
        }
        gaps
    }

    pub fn describe_gaps(self, period: Span, now: Timestamp) -> Vec<String> {
        if self.stored.is_empty() {
            return vec![format!("no record of the period is stored: {}", why(None))];
        }
        describe(&self.gaps(period, now, SHORTEST_GAP))
    }
}

/// Divides a gap among the logs that have gone from it. A short pause between two of them goes with its neighbour.
fn by_cause(gap: &Gap, gone: &[Gone], shortest: SignedDuration) -> Vec<Gap> {
    let mut parts = Vec::<Gap>::new();
    let mut extend = |until: Timestamp, cause: GapCause| match parts.last_mut() {
        Some(last) if last.cause == Some(cause) || until < last.until => last.until = until.max(last.until),
        last => {
            let since = last.map_or(gap.since, |last| Some(last.until));
            parts.push(Gap { since, until, cause: Some(cause), ..gap.clone() });
        }
    };
    let (mut reached, mut last_cause) = (gap.since, GapCause::NeverStored);
    let is_a_gap = |from: Option<Timestamp>, to: Timestamp| {
        let least = if from == gap.since || to == gap.until { SHORTEST_GAP } else { shortest };
        from.is_none_or(|from| to.duration_since(from) >= least)
    };
    for one in gone.iter().filter(|one| one.span.0 < gap.until && Some(one.span.1) > gap.since) {
        if is_a_gap(reached, one.span.0) {
            extend(one.span.0, GapCause::NeverStored);
        }
        extend(one.span.1.min(gap.until), one.cause);
        (reached, last_cause) = (reached.max(Some(one.span.1)), one.cause);
    }
    extend(gap.until, if is_a_gap(reached, gap.until) { GapCause::NeverStored } else { last_cause });
    parts
}

fn why(cause: Option<GapCause>) -> &'static str {
    match cause {
        None => "none was written, or they have expired or not yet arrived",
        Some(GapCause::Lost) => "they are lost",
        Some(GapCause::Expired) => "they have expired",
        Some(GapCause::NeverStored) => "they were never stored, as far as the baseline has seen",
    }
}

/// A sentence for each source and cause, with its longest gaps.
pub(super) fn describe(gaps: &[Gap]) -> Vec<String> {
    let sentence = |gaps: &[&Gap]| {
        let mut closed: Vec<_> = gaps.iter().filter_map(|gap| Some((gap.since?, gap.until))).collect();
        let count = closed.len();
        closed.sort_by_key(|(from, to)| from.duration_since(*to));
        closed.truncate(GAPS_TOLD);
        closed.sort_unstable();
        let open = gaps.iter().filter(|gap| gap.since.is_none());
        let mut parts: Vec<_> = open.map(|gap| format!("before {:.0}", gap.until)).collect();
        parts.extend(closed.iter().map(|(from, to)| format!("from {from:.0} to {to:.0}")));
        parts.extend((count > GAPS_TOLD).then(|| format!("in {} shorter gaps", count - GAPS_TOLD)));
        format!("{} has no stored record {}: {}", gaps[0].source, parts.join(", nor "), why(gaps[0].cause))
    };
    let mut gaps: Vec<_> = gaps.iter().collect();
    gaps.sort_by_key(|gap| (&gap.source, gap.cause));
    gaps.chunk_by(|a, b| (&a.source, a.cause) == (&b.source, b.cause)).map(sentence).collect()
}
