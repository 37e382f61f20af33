//! What a bundle's manifest says about the segments that were shipped from its trail.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Fingerprint;
use crate::Role;

/// What `archive` found when it compared every stored segment with the files.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Shipped {
    /// The last committed segment that was compared.
    pub last_segment: u64,
    /// Whether the files hold every piece, and no segment records an alarm or has a second version of an object.
    pub complete: bool,
    /// The size of the pieces after `last_segment`, which had no manifest and were compared too.
    pub unfinished_bytes: u64,
    /// Whether one of those pieces has lines that its file lacks.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lacks_unfinished: bool,
    /// Each file that has a torn last line, without it. A watcher ships no more than that.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub whole_lines: BTreeMap<Role, Fingerprint>,
    /// When the store received the first segment.
    pub first_shipped_at: Option<Timestamp>,
    /// How many committed segments lay before `last_segment`.
    pub earlier_segments: u64,
    /// The size of all that lay before `last_segment`, by class.
    pub earlier_bytes: BTreeMap<String, u64>,
}
