//! Which parts of a period have no stored record.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use crate::bundle::{Source, Span};

/// A restart between two trails leaves a shorter one.
const SHORTEST_GAP: SignedDuration = SignedDuration::from_hours(1);
const GAPS_TOLD: usize = 3;
const WHY: &str = "none was written, or they have expired or not yet arrived";

/// A past stretch of time in which a source has no stored record: an hour or more, or the whole period.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Gap {
    /// Its source.
    pub source: Source,
    /// Its start; `None` if the period has none, and nothing earlier is stored.
    pub since: Option<Timestamp>,
    /// Its end.
    pub until: Timestamp,
}

/// The times of the logs that are stored, by source.
#[derive(Default)]
pub(super) struct Coverage(BTreeMap<Source, Vec<(Timestamp, Timestamp)>>);

impl Coverage {
    pub fn add(&mut self, source: &Source, records: Span) {
        self.0.entry(source.clone()).or_default().extend(records.since.zip(records.until));
    }

    /// By source, and then by time.
    pub fn gaps(self, period: Span, now: Timestamp) -> Vec<Gap> {
        let end = period.until.map_or(now, |until| until.min(now));
        let mut gaps = Vec::new();
        for (source, mut spans) in self.0 {
            spans.sort_unstable();
            let shortest = if spans.is_empty() { SignedDuration::ZERO } else { SHORTEST_GAP };
            let mut reached = period.since;
            for (since, until) in spans.into_iter().chain([(end, end)]) {
                let next = since.min(end);
                if reached.is_none_or(|from| next.duration_since(from) >= shortest) {
                    gaps.push(Gap { source: source.clone(), since: reached, until: next });
                }
                reached = reached.max(Some(until));
            }
        }
        gaps
    }

    pub fn describe_gaps(self, period: Span, now: Timestamp) -> Vec<String> {
        if self.0.is_empty() {
            return vec![format!("no record of the period is stored: {WHY}")];
        }
        describe(&self.gaps(period, now))
    }
}

/// A sentence for each source, with its longest gaps.
pub(super) fn describe(gaps: &[Gap]) -> Vec<String> {
    let sentence = |gaps: &[Gap]| {
        let mut closed: Vec<_> = gaps.iter().filter_map(|gap| Some((gap.since?, gap.until))).collect();
        let count = closed.len();
        closed.sort_by_key(|(from, to)| from.duration_since(*to));
        closed.truncate(GAPS_TOLD);
        closed.sort_unstable();
        let open = gaps.iter().filter(|gap| gap.since.is_none());
        let mut parts: Vec<_> = open.map(|gap| format!("before {:.0}", gap.until)).collect();
        parts.extend(closed.iter().map(|(from, to)| format!("from {from:.0} to {to:.0}")));
        parts.extend((count > GAPS_TOLD).then(|| format!("in {} shorter gaps", count - GAPS_TOLD)));
        format!("{} has no stored record {}: {WHY}", gaps[0].source, parts.join(", nor "))
    };
    gaps.chunk_by(|a, b| a.source == b.source).map(sentence).collect()
}
