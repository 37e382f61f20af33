//! The manifest: the commit of a bundle or a segment. It is untrusted input.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::census::Census;
use super::{BundleId, Name, Place, Shipped, Source, Span};
use crate::digest::Tally;
use crate::retention::{Clock, Lock, Terms, Tier, Tiers};
use crate::store::VersionId;
use crate::trail::Report;
use crate::{Digest, Role};

pub const FORMAT: u32 = 1;
/// The limit for manifests, notes and signatures. A real manifest has a few KiB.
pub(crate) const LARGEST_MANIFEST: u64 = 1 << 20;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Manifest {
    pub format: u32,
    pub id: BundleId,
    pub source: Source,
    pub archived_at: Timestamp,
    pub written_by: String,
    pub tiers: Terms,
    /// The manifest's own lock.
    pub lock: Lock,
    pub objects: Vec<Pin>,
    /// For a bundle.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trail: Option<Report>,
    /// The PEM certificates that the trail's time-stamps were checked against.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tsa_certificates: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub chain: Option<Chain>,
    /// For a bundle whose trail was watched.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shipped: Option<Box<Shipped>>,
    /// For a segment of a watched trail.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub segment: Option<Segment>,
    /// Whether its objects went up with a hold for a matter. The note that follows makes that a promise.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub held_on_upload: bool,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
pub struct Fingerprint {
    pub size: u64,
    pub sha256: Digest,
}

impl Fingerprint {
    pub fn of(bytes: &[u8]) -> Self {
        Self { size: bytes.len() as u64, sha256: Digest::of(bytes) }
    }
}

impl From<&Tally> for Fingerprint {
    fn from(tally: &Tally) -> Self {
        Self { size: tally.size, sha256: tally.digest() }
    }
}

/// One stored file, down to its version.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Pin {
    pub role: Role,
    /// For people only: never used as a path.
    pub original_name: String,
    pub key: String,
    pub version_id: VersionId,
    /// The file itself.
    #[serde(flatten)]
    pub content: Fingerprint,
    #[serde(flatten)]
    pub lock: Lock,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub compressed: Option<Compressed>,
}

/// The stored bytes, where they are not the file's own.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(rename_all = "lowercase", tag = "method")]
pub enum Compressed {
    Zstd(Fingerprint),
}

impl Pin {
    pub fn stored(&self) -> Fingerprint {
        self.compressed.map_or(self.content, |Compressed::Zstd(stored)| stored)
    }
}

/// A bundle's place among its source's.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Chain {
    /// One more than the highest in `previous`. Bundles committed side by side can share one.
    pub sequence: u64,
    pub previous: Vec<Link>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub census: Option<Census>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Link {
    pub id: BundleId,
    pub sequence: u64,
    pub manifest_sha256: Digest,
    pub retain_until: Timestamp,
    pub indefinite: bool,
    /// For a bundle: the instant that its locks count from, and the times of its records. They show whether a later
    /// renewal or matter reached it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub archived_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub records: Option<Span>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Segment {
    pub number: u64,
    /// The segment before, whose number is its `sequence`.
    pub previous: Option<Link>,
    /// How far each file has been shipped, this segment's piece included.
    pub files: BTreeMap<Role, Extent>,
    /// The time of the last record shipped so far.
    pub last_time: Option<Timestamp>,
    /// The earliest and the latest time of any record shipped so far.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub earliest_time: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub latest_time: Option<Timestamp>,
    /// What shrank or changed since the segment before.
    pub alarms: Vec<String>,
    /// How many alarms the trail has had, this segment's included.
    pub alarms_so_far: u64,
    /// Whether the trail was seen to be moved away or deleted.
    pub ended: bool,
    /// The log's inode and time of birth, by which a later watcher knows the same file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log_file: Option<String>,
    /// Whether other trails of the source may be written beside this one, so that a later one does not end it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub concurrent: bool,
}

/// The start of a file, from its first byte.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
pub struct Extent {
    /// Goes up each time that shipped bytes change, and the file is shipped again from its start.
    pub generation: u64,
    #[serde(flatten)]
    pub shipped: Fingerprint,
}

impl Manifest {
    /// A manifest with no objects yet, locked for the longer tier.
    pub fn new(place: &Place, terms: &Terms, archived_at: Timestamp, clock: &dyn Clock) -> Self {
        Self {
            format: FORMAT,
            id: place.id.clone(),
            source: place.source.clone(),
            archived_at,
            written_by: concat!("praxis-worm ", env!("CARGO_PKG_VERSION")).into(),
            tiers: terms.clone(),
            lock: terms.lock(terms.effective.of(Role::Manifest), archived_at, clock),
            objects: Vec::new(),
            trail: None,
            tsa_certificates: None,
            chain: None,
            shipped: None,
            segment: None,
            held_on_upload: false,
        }
    }

    /// Reads a manifest whose contents agree with its id. The error completes "the manifest …".
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        if bytes.len() as u64 > LARGEST_MANIFEST {
            return Err(format!("is larger than the limit of {LARGEST_MANIFEST} bytes"));
        }
        let unreadable = |cause: serde_json::Error| {
            format!("is unreadable ({})", cause.to_string().chars().take(200).collect::<String>())
        };
        let Versioned { format } = serde_json::from_slice(bytes).map_err(unreadable)?;
        if format != FORMAT {
            return Err(format!("has format {format}, which needs a later release of praxis-worm"));
        }
        let manifest: Self = serde_json::from_slice(bytes).map_err(unreadable)?;
        manifest.disagreement().map_or(Ok(manifest), |why| Err(why.into()))
    }

    fn disagreement(&self) -> Option<&'static str> {
        let roles = || self.objects.iter().map(|pin| pin.role);
        if !roles().is_sorted_by(|a, b| a < b) || roles().any(|role| !Role::FILES.contains(&role)) {
            return Some("does not list its files once each and in order");
        }
        let folder = self.place().folder();
        let is_at_home =
            |pin: &Pin| pin.key.ends_with(&format!("/{folder}{}", Name::of(pin.role, pin.compressed.is_some())));
        if !self.objects.iter().all(is_at_home) {
            return Some("names a key outside its own folder");
        }
        match (&self.trail, &self.segment) {
            (Some(trail), None) => {
                let id =
                    BundleId::of_files(trail.first_time, self.objects.iter().map(|pin| (pin.role, pin.content.sha256)));
                (id != self.id || self.pin(Role::Audit).is_none()).then_some("does not agree with its id")
            }
            (None, Some(segment)) => {
                let fits = |pin: &Pin| {
                    segment.files.get(&pin.role).is_some_and(|extent| extent.shipped.size >= pin.content.size)
                };
                let only_files = segment.files.keys().all(|role| Role::FILES.contains(role));
                (!only_files || !self.objects.iter().all(fits)).then_some("has pieces that do not fit their files")
            }
            _ => Some("is neither a bundle's nor a segment's"),
        }
    }

    pub fn place(&self) -> Place {
        Place {
            source: self.source.clone(),
            id: self.id.clone(),
            segment: self.segment.as_ref().map(|segment| segment.number),
        }
    }

    /// The manifest's own tier under `tiers`: the longest of its files'. A segment's serves all three files.
    pub fn own_tier(&self, tiers: Tiers) -> Tier {
        let of_files = self.objects.iter().map(|pin| tiers.of(pin.role)).max().filter(|_| self.segment.is_none());
        of_files.unwrap_or(tiers.of(Role::Manifest))
    }

    /// A span that contains the time of every record: for a segment, of every one shipped so far.
    pub fn span(&self) -> Span {
        let (exact, first, last) = match (&self.trail, &self.segment) {
            (Some(trail), _) => (Span::new(trail.earliest_time, trail.latest_time), trail.first_time, trail.last_time),
            (_, Some(segment)) => {
                (Span::new(segment.earliest_time, segment.latest_time), self.id.time(), segment.last_time)
            }
            (None, None) => (Span::default(), self.id.time(), Some(self.archived_at)),
        };
        if exact == Span::default() { Span::of_first_and_last(first, last, self.archived_at) } else { exact }
    }

    /// The roles of its files, and its own.
    pub fn roles(&self) -> impl Iterator<Item = Role> {
        self.objects.iter().map(|pin| pin.role).chain([Role::Manifest])
    }

    /// The tier of one of its objects under `tiers`.
    pub fn tier_of(&self, role: Role, tiers: Tiers) -> Tier {
        if Role::FILES.contains(&role) { tiers.of(role) } else { self.own_tier(tiers) }
    }

    /// Whether each lock that it promises is the one that its own tiers give.
    pub fn has_locks_of_its_tiers(&self, clock: &dyn Clock) -> bool {
        self.roles().all(|role| {
            let promised = self.pin(role).map_or(self.lock, |pin| pin.lock);
            promised == self.tiers.lock(self.tier_of(role, self.tiers.effective), self.archived_at, clock)
        })
    }

    /// What it says about earlier bundles, or the segment before.
    pub fn links(&self) -> impl Iterator<Item = &Link> {
        let of_chain = self.chain.iter().flat_map(|chain| &chain.previous);
        of_chain.chain(self.segment.iter().flat_map(|segment| &segment.previous))
    }

    pub fn pin(&self, role: Role) -> Option<&Pin> {
        self.objects.iter().find(|pin| pin.role == role)
    }

    /// The name under which this trail was shipped, if it was watched.
    pub fn watched_id(&self) -> Option<BundleId> {
        self.trail.as_ref().and_then(BundleId::of_watched)
    }

    /// What a later manifest says about this one.
    pub fn link(&self, manifest_sha256: Digest) -> Link {
        let of_chain = self.chain.as_ref().map_or(0, |chain| chain.sequence);
        let sequence = self.segment.as_ref().map_or(of_chain, |segment| segment.number);
        Link {
            id: self.id.clone(),
            sequence,
            manifest_sha256,
            retain_until: self.lock.retain_until,
            indefinite: self.lock.legal_hold,
            archived_at: self.trail.as_ref().map(|_| self.archived_at),
            records: self.trail.as_ref().map(|_| self.span()),
        }
    }
}

impl BundleId {
    /// The name under which the trail of `report` is shipped while it is watched.
    pub(crate) fn of_watched(report: &Report) -> Option<Self> {
        Some(Self::of_digest(report.first_time, &report.first_hash?))
    }
}
