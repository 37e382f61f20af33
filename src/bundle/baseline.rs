//! The lines of a baseline: what `verify` has seen in a store. The auditor keeps it, and nothing of it is stored.
//!
//! A header comes first, then the entries in the order of their keys, and last a line that counts them.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Fingerprint, Source, Span};
use crate::Digest;
use crate::retention::{Lock, Tiers};

pub const VERSION: u32 = 1;
/// The names of the objects that an entry keeps once they have expired, as evidence of their disposal.
pub const LOG: &str = "audit";
pub const MANIFEST: &str = "manifest";
pub const SEGMENTS: &str = "segments";

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Header {
    /// The version of the format.
    pub baseline: u32,
    pub store: String,
    /// When the first run of this baseline began.
    pub began_at: Timestamp,
    pub saved_at: Timestamp,
    /// The digest of the baseline that this one was made from.
    pub previous_sha256: Option<Digest>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Footer {
    pub entries: u64,
    /// When the last run began that looked at all of every source.
    pub complete_at: Option<Timestamp>,
    /// Likewise for the runs since then that were limited to one source.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub sources_complete_at: BTreeMap<Source, Timestamp>,
}

impl Footer {
    /// When the last run began that looked at everything of `source`.
    pub fn last_complete_run(&self, source: Option<&Source>) -> Option<Timestamp> {
        self.complete_at.max(source.and_then(|source| self.sources_complete_at.get(source).copied()))
    }
}

/// In the order in which `verify` meets them, so that it can compare as it goes.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Matter,
    Bundle,
    Release,
    Trail,
}

#[derive(Clone, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Key {
    pub kind: Kind,
    /// `None` for a matter on all sources.
    pub source: Option<Source>,
    /// A bundle's or a trail's id. For a matter or a release record, its name in the store.
    pub id: String,
}

impl Key {
    pub fn new(kind: Kind, source: Option<&Source>, id: &str) -> Self {
        Self { kind, source: source.cloned(), id: id.into() }
    }

    /// For a bundle's key: that of the record of its release at this time.
    pub fn of_release(&self, at: Timestamp) -> Self {
        let id = format!("{}_{}", self.id, at.strftime("%Y%m%dT%H%M%SZ"));
        Self { kind: Kind::Release, source: self.source.clone(), id }
    }

    /// The other way round.
    pub fn of_bundle(&self) -> Self {
        let id = self.id.split('_').next().unwrap_or_default().into();
        Self { kind: Kind::Bundle, source: self.source.clone(), id }
    }
}

/// A bundle, a matter, a release record, or a watched trail that has no bundle yet.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Entry {
    #[serde(flatten)]
    pub key: Key,
    /// A matter's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The digest of its manifest, or of the matter. For a trail it is the last segment's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha256: Option<Digest>,
    /// The times of its records.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span: Option<Span>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub records: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tiers: Option<Tiers>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shipped: Option<Shipped>,
    /// Each hold that is on, with the number of the note that placed it. Only a later note can release it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub holds: BTreeMap<String, u32>,
    /// The bundle's release records that were there while it was held, and so are about earlier holds.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub earlier_releases: BTreeSet<Timestamp>,
    /// The holds that it was seen under, and that have been released.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub released: BTreeSet<String>,
    /// When the last complete run began that did not yet see it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub absent_at: Option<Timestamp>,
    pub first_seen: Timestamp,
    /// Set only by limited runs. A complete run leaves its time in the footer, so that it changes no other line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_seen: Option<Timestamp>,
    pub objects: BTreeMap<String, Object>,
}

/// How far a watched trail was shipped.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Shipped {
    pub first_segment: u64,
    pub last_segment: u64,
    pub segments: u64,
    pub log: Fingerprint,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Object {
    /// The most that it was ever promised, less the holds that were released.
    #[serde(flatten)]
    pub lock: Lock,
    /// Whether its hold is that of an indefinite tier, and so outlasts the named ones.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub indefinite: bool,
    /// Whether it is a note that only announces a hold. `copy` may leave such a note behind.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub announcement: bool,
    /// For an object that neither a manifest nor its own name pins.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha256: Option<Digest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss: Option<Loss>,
    /// The last loss that was repaired.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repair: Option<Repair>,
    /// When it was first seen gone, after it was free to go.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disposed_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Loss {
    pub damage: Damage,
    /// When it was last seen in order; `None` if it never was.
    pub last_seen: Option<Timestamp>,
    pub since: Timestamp,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Repair {
    pub damage: Damage,
    pub since: Timestamp,
    pub back_since: Timestamp,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Damage {
    Missing,
    Altered,
    LockWeak,
    HoldLifted,
}

impl Entry {
    pub fn new(kind: Kind, source: Option<&Source>, id: &str, now: Timestamp) -> Self {
        Self {
            key: Key::new(kind, source, id),
            name: None,
            sha256: None,
            span: None,
            records: None,
            signer: None,
            tiers: None,
            shipped: None,
            holds: BTreeMap::new(),
            earlier_releases: BTreeSet::new(),
            released: BTreeSet::new(),
            absent_at: None,
            first_seen: now,
            last_seen: None,
            objects: BTreeMap::new(),
        }
    }

    pub fn has_loss(&self) -> bool {
        self.objects.values().any(|object| object.loss.is_some())
    }

    /// The object that holds its records.
    pub fn log(&self) -> Option<&Object> {
        self.objects.get(if self.key.kind == Kind::Trail { SEGMENTS } else { LOG })
    }
}

impl Object {
    pub fn new(lock: Lock, sha256: Option<Digest>) -> Self {
        Self { lock, indefinite: false, announcement: false, sha256, loss: None, repair: None, disposed_at: None }
    }
}
