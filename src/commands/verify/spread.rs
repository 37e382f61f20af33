//! Shares the reading of bytes out over several nights, by id and date alone.

use std::num::NonZeroU32;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use crate::Digest;
use crate::bundle::BundleId;
use crate::repository::StoredBundle;

/// Two nights read a new bundle, so that one may fail.
const NEW_FOR: SignedDuration = SignedDuration::from_hours(48);
const SECONDS_PER_DAY: i64 = 24 * 60 * 60;

/// Where a run stood in its round of nights.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Spread {
    /// So many runs, on consecutive dates in UTC, read every bundle.
    pub nights: u32,
    /// This run's place among them, from 1.
    pub night: u32,
}

impl Spread {
    pub(super) fn at(now: Timestamp, nights: NonZeroU32) -> Self {
        let index = now.as_second().div_euclid(SECONDS_PER_DAY).rem_euclid(nights.get().into());
        Self { nights: nights.get(), night: u32::try_from(index).unwrap_or(0) + 1 }
    }

    pub(super) fn reads(self, bundle: &StoredBundle, now: Timestamp) -> bool {
        let arrived = bundle.listed.version.modified.max(bundle.manifest.archived_at);
        now.duration_since(arrived) < NEW_FOR || self.is_turn_of(&bundle.manifest.id)
    }

    pub(super) fn is_turn_of(self, id: &BundleId) -> bool {
        let [a, b, c, d, ..] = Digest::of(id.as_str().as_bytes()).0;
        u32::from_be_bytes([a, b, c, d]) % self.nights + 1 == self.night
    }
}
