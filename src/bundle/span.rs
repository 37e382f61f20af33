//! Stretches of time: a period that someone asks about, or the times of a trail's records.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Both ends are inside. An end that is open or unknown is `None`, and reaches everything.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
pub struct Span {
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl Span {
    pub fn new(since: Option<Timestamp>, until: Option<Timestamp>) -> Self {
        Self { since, until }
    }

    /// For manifests that state only the first and the last record's time. If the two are out of order the clock was
    /// set back, and records in between may be as late as the upload.
    pub fn of_first_and_last(first: Option<Timestamp>, last: Option<Timestamp>, archived_at: Timestamp) -> Self {
        match first.zip(last) {
            Some((first, last)) if last < first => Self::new(Some(last), Some(first.max(archived_at))),
            _ => Self::new(first, last),
        }
    }

    fn start(self) -> Timestamp {
        self.since.unwrap_or(Timestamp::MIN)
    }

    fn end(self) -> Timestamp {
        self.until.unwrap_or(Timestamp::MAX)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.start() <= other.end() && other.start() <= self.end()
    }

    pub fn contains(self, other: Self) -> bool {
        self.start() <= other.start() && other.end() <= self.end()
    }

    /// The shortest span that contains both.
    pub fn union(self, other: Self) -> Self {
        let since = self.since.zip(other.since).map(|(a, b)| a.min(b));
        Self::new(since, self.until.zip(other.until).map(|(a, b)| a.max(b)))
    }
}
