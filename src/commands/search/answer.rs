//! Passes matches on, each record once, and keeps account of what was searched.

use std::collections::HashMap;
use std::ops::ControlFlow;

use super::scan::{Log, Scanned, in_temporary_file};
use super::seen::Seen;
use super::{BrokenTrail, Match, NotSearched, SearchOptions, Searched};
use crate::bundle::BundleId;
use crate::bundle::baseline::Entry;
use crate::commands::coverage::{Coverage, Gone};
use crate::trail::lines::Limit;
use crate::trail::record::Record;
use crate::{Error, ErrorKind, Result};

/// After so many logs in a row the store is taken to be down, rather than waited for with each of the rest.
const MOST_STORE_FAILURES: usize = 32;

/// Where a file's records lie in their trail.
pub(super) struct Origin<'a> {
    /// Names the trail by its first record, which its bundles and segments share.
    pub trail: BundleId,
    /// Goes up each time that a watched log was rewritten.
    pub generation: u64,
    /// How many records precede the file, as far as they were read.
    pub offset: u64,
    pub is_offset_exact: bool,
    pub broken: Option<&'a BrokenTrail>,
}

pub(super) struct Answer<'a, F> {
    pub searched: Searched,
    pub coverage: Coverage,
    /// Whether anything was listed, of any period.
    pub has_seen_archive: bool,
    options: &'a SearchOptions,
    found: F,
    seen: Seen,
    /// The number of each bundle's log and each generation of a watched one, of the present source.
    logs: HashMap<(BundleId, Option<u64>), u64>,
    /// How many records of each of its trails are counted.
    counted: HashMap<(BundleId, u64), u64>,
    store_failures: usize,
}

impl<'a, F: FnMut(&Match<'_>) -> ControlFlow<()>> Answer<'a, F> {
    pub fn new(options: &'a SearchOptions, found: F) -> Self {
        Self {
            searched: Searched { stopped_early: options.limit == Some(0), ..Searched::default() },
            coverage: Coverage::default(),
            has_seen_archive: false,
            options,
            found,
            seen: Seen::new(),
            logs: HashMap::new(),
            counted: HashMap::new(),
            store_failures: 0,
        }
    }

    pub fn has_stopped(&self) -> bool {
        self.searched.stopped_early
    }

    pub fn begin_source(&mut self) {
        self.seen = Seen::new();
        self.logs.clear();
        self.counted.clear();
    }

    pub fn skip(&mut self, skipped: NotSearched) {
        if skipped.error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Store) {
            self.store_failures += 1;
            self.searched.stopped_early |= self.store_failures >= MOST_STORE_FAILURES;
        }
        // Segments expire by the thousand, and one entry says it.
        let is_same_trail =
            |last: &NotSearched| last.expired && last.watched.is_some() && last.watched == skipped.watched;
        if !(skipped.expired && self.searched.not_searched.last().is_some_and(is_same_trail)) {
            self.searched.not_searched.push(skipped);
        }
    }

    /// Takes in the logs that a baseline knows as lost or expired.
    pub fn take_gone(&mut self, entries: &[Entry]) {
        for lost in entries.iter().filter_map(NotSearched::lost_since_baseline) {
            self.searched
                .not_searched
                .retain(|told| lost.bundle.is_none() || (&told.source, &told.bundle) != (&lost.source, &lost.bundle));
            self.searched.not_searched.push(lost);
        }
        let gone: Vec<_> = entries.iter().filter_map(Gone::of).collect();
        self.has_seen_archive |= !gone.is_empty();
        self.coverage.explain_by(gone);
    }

    pub fn take(&mut self, log: &Log, origin: &Origin<'_>, mut scanned: Scanned) -> Result<()> {
        let place = &log.place;
        let is_segment = place.segment.is_some();
        self.store_failures = 0;
        self.searched.bundles += u64::from(!is_segment);
        self.searched.segments += u64::from(is_segment);
        let counted = self.counted.entry((origin.trail.clone(), origin.generation)).or_default();
        let counted_before = *counted;
        let more = (origin.offset + scanned.records).saturating_sub(counted_before);
        *counted += more;
        self.searched.records += more;
        self.tell_of_odd_lines(log, origin, &scanned);

        let next_number = self.logs.len() as u64;
        let number =
            *self.logs.entry((place.id.clone(), is_segment.then_some(origin.generation))).or_insert(next_number);
        let mut line = Vec::new();
        while !self.has_stopped()
            && let Some(position) = in_temporary_file(scanned.next_match(&mut line))?
        {
            if log.overlaps && in_temporary_file(self.seen.is_repeat(&line, number))? {
                continue;
            }
            // Another log of the trail has a different record in this place.
            self.searched.records += u64::from(origin.offset + position < counted_before);
            if let Some(broken) = origin.broken.filter(|broken| self.searched.broken.last() != Some(broken)) {
                self.searched.broken.push(broken.clone());
            }
            let found = Match {
                source: &place.source,
                bundle: (!is_segment).then_some(&place.id),
                record: origin.is_offset_exact.then_some(origin.offset + position),
                watched: is_segment.then_some(&place.id),
                segment: place.segment,
                broken: origin.broken.is_some(),
                torn: !self.options.count_only && Record::parse(&line).is_none(),
                lacks_manifest: log.lacks_manifest(),
                line: &line,
            };
            self.searched.lacking_manifest += u64::from(found.lacks_manifest);
            self.searched.count += 1;
            let is_refused = !self.options.count_only && (self.found)(&found).is_break();
            self.searched.stopped_early = is_refused || self.options.limit == Some(self.searched.count);
        }
        Ok(())
    }

    fn tell_of_odd_lines(&mut self, log: &Log, origin: &Origin<'_>, scanned: &Scanned) {
        let place = &log.place;
        let part = |what: String| NotSearched {
            message: format!("in {place} of {}, {what}", place.source),
            ..NotSearched::new(place, "")
        };
        if let Some((count, first)) = scanned.undecided {
            let others = if count > 1 { format!(", like {} more,", count - 1) } else { String::new() };
            let record = origin.offset + first;
            self.skip(part(format!(
                "record {record}{others} is not JSON and has no fields to compare; a search for text covers it"
            )));
        }
        if let Some(first) = scanned.too_long {
            let what = format!("record {} was not searched: it {}", origin.offset + first, Limit::Length);
            let cause = Error::input(&what, "Write the log out with `praxis-worm restore` or `recover` to see it.");
            self.skip(part(what).because_of(&cause));
        }
    }
}
