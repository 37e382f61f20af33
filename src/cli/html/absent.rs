//! What a source does not have: its gaps, and the logs that have expired.

use jiff::SignedDuration;
use praxis_worm::archive::{Disposal, Gap, GapCause, Verification};
use praxis_worm::bundle::Source;

use super::grouped;
use crate::cli::print::visible;
use crate::cli::words;

const GAPS_SHOWN: usize = 8;
/// A longer list of disposals is folded away.
const DISPOSALS_SHOWN: usize = 24;

pub(super) struct Gaps {
    /// The longest, in order: from, until, length and cause.
    pub rows: Vec<[String; 4]>,
    pub count: usize,
    pub is_cut: bool,
    /// The longest stretch without a record, whatever its causes.
    pub longest: String,
}

fn length_of(gap: &Gap) -> Option<SignedDuration> {
    Some(gap.until.duration_since(gap.since?))
}

fn in_days(length: SignedDuration) -> String {
    if length.as_hours() == 0 {
        return format!("{} min", length.as_mins());
    }
    format!("{} d {} h", length.as_hours() / 24, length.as_hours() % 24)
}

impl Gaps {
    /// The time before a source's first record is no gap, unless the period has a start.
    pub fn new(gaps: &[Gap], has_no_record: bool) -> Self {
        let stretches = gaps.chunk_by(|one, next| Some(one.until) == next.since);
        let longest = stretches.map(|parts| parts.iter().filter_map(length_of).sum::<SignedDuration>()).max();
        let mut shown: Vec<_> = gaps.iter().filter_map(|gap| Some((gap, length_of(gap)?))).collect();
        let count = gaps
            .chunk_by(|one, next| Some(one.until) == next.since)
            .filter(|parts| parts.iter().any(|one| one.since.is_some()))
            .count();
        let is_cut = shown.len() > GAPS_SHOWN;
        shown.sort_by_key(|(gap, length)| (gap.cause != Some(GapCause::Lost), -*length));
        shown.truncate(GAPS_SHOWN);
        shown.sort_by_key(|(gap, _)| gap.since);
        let row = |(gap, length): (&Gap, _)| {
            let cause = match gap.cause {
                Some(GapCause::Lost) => "lost",
                Some(GapCause::Expired) => "expired",
                Some(_) => "never stored, as far as the baseline has seen",
                None => "unknown without a baseline",
            };
            [words::time(gap.since), words::time(Some(gap.until)), in_days(length), cause.into()]
        };
        // A gap with no start has no length, as for a host that has never reported.
        let otherwise = if has_no_record { "no record" } else { "under a day" };
        let longest = longest.filter(SignedDuration::is_positive).map_or(otherwise.into(), in_days);
        Self { rows: shown.into_iter().map(row).collect(), count, is_cut, longest }
    }
}

pub(super) struct Disposals {
    pub rows: Vec<[String; 7]>,
    pub is_short: bool,
    pub summary: String,
}

impl Disposals {
    pub fn new(source: &Source, verification: &Verification) -> Self {
        let all = verification.baselines.iter().flat_map(|baselines| &baselines.disposals);
        let own: Vec<_> = all.filter(|one| one.source == *source).collect();
        let row = |one: &&Disposal| {
            [
                one.id.to_string(),
                words::time(one.latest_time),
                one.records.map_or("-".into(), grouped),
                one.tier.map_or("-".into(), words::tier),
                words::date(one.lock_ended_at),
                words::date(one.first_seen_gone),
                visible(&one.released_holds.iter().cloned().collect::<Vec<_>>().join(", ")),
            ]
        };
        let records = grouped(own.iter().filter_map(|one| one.records).fold(0, u64::saturating_add));
        let summary = format!(
            "Gone after the end of the lock, and with every hold released: {} with {records} records in all.",
            words::count(own.len(), "log")
        );
        Self { rows: own.iter().map(row).collect(), is_short: own.len() <= DISPOSALS_SHOWN, summary }
    }
}
