//! What keeps a bundle beyond the date that a later manifest gives for it: a matter or a renewal that came since.
//! The bundle's own notes would say so, but they are lost with it.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::Grounds;
use crate::bundle::census::{Census, Group};
use crate::bundle::{BundleId, Link, Note, Source, Span};
use crate::error::quoted;
use crate::retention::{Moment, Tier, days_after, lock_end};

/// What a manifest says of one bundle, or of each in a group.
pub(super) struct Claim {
    retain_until: Timestamp,
    /// Each bundle has a record in a period that overlaps both.
    records: [Span; 2],
    /// When they were archived: not before the one, and not after the other.
    archived_from: Timestamp,
    archived_by: Timestamp,
}

/// Why bundles are kept, and since when. Only a later release ends that.
pub(super) struct Reason {
    pub since: Timestamp,
    /// Completes "it is …".
    pub words: String,
}

/// An id begins with the time of the first record.
fn first_record(id: &BundleId) -> Timestamp {
    id.time().unwrap_or(Timestamp::UNIX_EPOCH)
}

fn instant(time: Timestamp) -> Span {
    Span::new(Some(time), Some(time))
}

impl Claim {
    /// `named_at` is when the manifest that has the link was written.
    pub fn of_link(link: &Link, named_at: Timestamp) -> Self {
        let first = first_record(&link.id);
        Self {
            retain_until: link.retain_until,
            records: [link.records.unwrap_or(instant(first)); 2],
            archived_from: link.archived_at.unwrap_or(first.min(named_at)),
            archived_by: link.archived_at.unwrap_or(named_at),
        }
    }

    pub fn of_group(group: &Group, census: &Census) -> Self {
        Self {
            retain_until: group.retain_until,
            records: [&group.first, &group.last].map(first_record).map(instant),
            archived_from: first_record(&group.first).min(census.taken_at),
            archived_by: census.taken_at,
        }
    }
}

/// The renewals of one source: when, and the shorter of the two tiers, since a manifest may have only one to follow.
#[derive(Clone, Debug, Default)]
pub(super) struct Renewals(BTreeMap<Timestamp, Tier>);

impl Renewals {
    pub fn add<'a>(&mut self, notes: impl Iterator<Item = &'a Note>) {
        self.0.extend(notes.filter_map(|note| {
            let tiers = note.source_tiers?;
            Some((note.at, tiers.audit.min(tiers.evidence)))
        }));
    }
}

impl Claim {
    /// The latest reason, which is the last that a release can have ended.
    pub fn reason_to_keep(&self, source: &Source, renewals: &Renewals, grounds: Grounds<'_>) -> Option<Reason> {
        let open = grounds.matters.iter().filter(|one| one.is_open()).map(|one| &one.matter);
        let matters = open
            .filter(|matter| matter.placed_at < self.retain_until)
            .filter(|matter| self.records.iter().all(|records| matter.covers(source, *records)))
            .map(|matter| Reason {
                since: matter.placed_at,
                words: format!("in the period of the open matter {}", quoted(&matter.name)),
            });
        let renewed =
            renewals.0.range(..self.retain_until).filter_map(|(at, tier)| self.renewal(*at, *tier, grounds.time));
        matters.chain(renewed).max_by_key(|reason| reason.since)
    }

    fn renewal(&self, at: Timestamp, tier: Tier, time: Moment) -> Option<Reason> {
        // What arrived while `renew` ran may have been passed over.
        if days_after(&time, self.archived_by, 1) > at {
            return None;
        }
        let words = match tier.days().map(|days| lock_end(&time, self.archived_from, days)) {
            Some(until) if until <= time.now => return None,
            Some(until) => format!("kept until {until} by the renewal at {at}"),
            None => format!("kept indefinitely by the renewal at {at}"),
        };
        Some(Reason { since: at, words })
    }
}
