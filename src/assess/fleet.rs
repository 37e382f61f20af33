//! What the auditor expects of each source, and which findings are known and closed.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use super::History;
use crate::Digest;
use crate::bundle::{BundleId, Source};

/// The sources that should exist, as a file that the auditor keeps says. Nothing in a store can alter it.
#[derive(Clone, Debug)]
pub struct Fleet {
    pub(crate) sha256: Digest,
    pub(crate) limits: Limits,
    pub(crate) members: BTreeMap<Source, Member>,
    pub(crate) accepted: Vec<Accepted>,
}

/// `None` is a limit that is not given, and [`Duration::MAX`] one that is given as "none".
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub max_age: Option<Duration>,
    pub max_interval: Option<Duration>,
}

#[derive(Clone, Debug, Default)]
pub struct Member {
    pub limits: Limits,
    pub since: Option<Timestamp>,
    /// The day of its retirement. Nothing is due from its start on, and no record may be dated after its end.
    pub retired: Option<RangeInclusive<Timestamp>>,
    pub reason: Option<String>,
}

/// One finding that a [`Fleet`]'s file closes.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Accepted {
    /// The source.
    pub source: Source,
    /// The id of the bundle or watched trail, or the start of it.
    pub bundle: String,
    /// The finding's code.
    pub code: String,
    /// Why it is accepted.
    pub reason: String,
    /// The entry's line in the file.
    pub line: usize,
}

impl Accepted {
    pub(crate) fn is_about(&self, source: &Source, id: &BundleId) -> bool {
        self.source == *source && id.as_str().starts_with(&self.bundle)
    }
}

pub fn is_older(time: Timestamp, limit: Duration, now: Timestamp) -> bool {
    time.checked_add(limit).is_ok_and(|end| end < now)
}

fn in_words(duration: Duration) -> String {
    let (hours, minutes) = (duration.as_secs() / 3600, duration.as_secs() / 60 % 60);
    let (days, hours) = if hours < 48 { (0, hours) } else { (hours / 24, hours % 24) };
    let parts = [(days, 'd'), (hours, 'h'), (minutes, 'm'), (duration.as_secs() % 60, 's')];
    let parts: Vec<_> =
        parts.iter().filter(|(count, _)| *count > 0).map(|(count, unit)| format!("{count}{unit}")).collect();
    if parts.is_empty() { format!("{duration:?}") } else { parts.join(" ") }
}

impl Fleet {
    /// The digest of the file, as UTF-8 with Unix line ends.
    #[must_use]
    pub fn sha256(&self) -> Digest {
        self.sha256
    }

    /// The sources that it lists, retired ones too.
    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        self.members.keys()
    }

    /// Whether the day of the source's retirement has come.
    #[must_use]
    pub fn is_retired(&self, source: &Source, now: Timestamp) -> bool {
        self.members.get(source).and_then(|member| member.retired.as_ref()).is_some_and(|day| *day.start() <= now)
    }

    /// How old the source's newest bundle may be: its own limit, else the one `given` to the command, else the file's.
    /// "none" is [`Duration::MAX`].
    #[must_use]
    pub fn max_age(&self, source: &Source, given: Option<Duration>) -> Option<Duration> {
        self.members.get(source).map_or(given, |member| member.limits.max_age.or(given).or(self.limits.max_age))
    }

    pub(crate) fn lists(&self, source: &Source) -> bool {
        self.members.contains_key(source)
    }

    /// Whether a bundle is overdue. A source that joins has its whole limit for the first.
    pub(crate) fn is_stale(
        &self,
        source: &Source,
        newest: Option<Timestamp>,
        given: Option<Duration>,
        now: Timestamp,
    ) -> bool {
        let (since, limit) = (self.members.get(source).and_then(|member| member.since), self.max_age(source, given));
        let is_overdue = match newest {
            Some(newest) => {
                limit.is_some_and(|limit| is_older(since.map_or(newest, |since| since.max(newest)), limit, now))
            }
            None if self.lists(source) => {
                let grace = limit.filter(|limit| *limit != Duration::MAX).unwrap_or_default();
                since.is_none_or(|since| is_older(since, grace, now))
            }
            None => limit.is_some(),
        };
        is_overdue && !self.is_retired(source, now)
    }

    /// Each interval that is too long, in words, with the bundle that ends it.
    pub(crate) fn long_intervals(&self, history: &History) -> Vec<(BundleId, String)> {
        let Some(member) = self.members.get(&history.source) else { return Vec::new() };
        let Some(limit) = member.limits.max_interval.or(self.limits.max_interval) else { return Vec::new() };
        let judge = |(earlier, later): (&BundleId, &BundleId)| {
            // A trail without a readable first record has the epoch in its id.
            let start = earlier.time().filter(|time| *time > Timestamp::UNIX_EPOCH).max(member.since)?;
            let end = later.time().filter(|end| is_older(start, limit, *end))?;
            let is_expected = member.retired.as_ref().is_none_or(|day| end <= *day.end());
            let (length, limit) = (in_words(end.duration_since(start).unsigned_abs()), in_words(limit));
            let why = format!(
                "no stored trail began in the {length} from {start:.0} until this one, and the fleet allows {limit}; a trail may have been withheld, or praxis was not restarted"
            );
            (is_expected && earlier.time() > Some(Timestamp::UNIX_EPOCH)).then(|| (later.clone(), why))
        };
        history.neighbours().into_iter().filter_map(judge).collect()
    }

    /// Says so if `latest`, the time of a trail's latest record, is after its source was retired.
    pub(crate) fn after_retirement(&self, source: &Source, latest: Option<Timestamp>) -> Option<String> {
        let member = self.members.get(source)?;
        let end = *member.retired.as_ref()?.end();
        let latest = latest.filter(|latest| *latest > end)?;
        let reason = member.reason.as_ref().map(|reason| format!(" ({reason})")).unwrap_or_default();
        Some(format!("it has a record of {latest:.0}, but {source} was retired at {end:.0}{reason}"))
    }
}

/// Hands out a fleet's accepted entries in one run. Each covers one finding, so a second of the same code still fails.
#[derive(Default)]
pub struct Acceptance<'a> {
    entries: &'a [Accepted],
    taken: BTreeSet<usize>,
    counted: BTreeSet<usize>,
}

impl<'a> Acceptance<'a> {
    pub fn new(fleet: Option<&'a Fleet>) -> Self {
        Self { entries: fleet.map_or(&[], |fleet| &fleet.accepted), ..Self::default() }
    }

    pub fn take(&mut self, source: &Source, id: &BundleId, code: &str) -> Option<&'a Accepted> {
        let fits = |(at, entry): &(usize, &Accepted)| {
            entry.code == code && entry.is_about(source, id) && !self.taken.contains(at)
        };
        let (at, entry) = self.entries.iter().enumerate().find(fits)?;
        self.taken.insert(at);
        Some(entry)
    }

    /// For bundles that a census only counts as lost: the reasons, if as many of the ids `among` which they lie are
    /// accepted as gone. The same entries also cover the findings that name those bundles.
    pub fn take_counted(
        &mut self,
        source: &Source,
        among: &RangeInclusive<BundleId>,
        count: u64,
        is_stored: impl Fn(&Accepted) -> bool,
    ) -> Option<String> {
        let lies_among = |entry: &Accepted| {
            (among.start().as_str()..=among.end().as_str()).contains(&entry.bundle.as_str())
                || entry.is_about(source, among.start())
        };
        let fits = |entry: &Accepted| {
            entry.source == *source && entry.code == "bundle-gone" && lies_among(entry) && !is_stored(entry)
        };
        let found: Vec<_> = self.entries.iter().enumerate().filter(|(_, entry)| fits(entry)).collect();
        // One bundle may be written both whole and shortened.
        let bundles: BTreeSet<_> = found.iter().map(|(_, entry)| entry.bundle.get(..SHORTEST_ID)).collect();
        if (bundles.len() as u64) < count {
            return None;
        }
        self.counted.extend(found.iter().map(|(at, _)| at));
        let reasons: BTreeSet<_> = found.iter().map(|(_, entry)| entry.reason.as_str()).collect();
        Some(Vec::from_iter(reasons).join("; "))
    }

    /// The entries that have covered a finding, and those that have not.
    pub fn used_and_unused(&self) -> (Vec<&'a Accepted>, Vec<&'a Accepted>) {
        let (mut used, mut unused) = (Vec::new(), Vec::new());
        for (at, entry) in self.entries.iter().enumerate() {
            if self.taken.contains(&at) || self.counted.contains(&at) { &mut used } else { &mut unused }.push(entry);
        }
        (used, unused)
    }
}

/// An accepted bundle is named by its time and at least six digits, as the commands print it.
pub const SHORTEST_ID: usize = "20261201T080000Z-2f8f0f".len();
