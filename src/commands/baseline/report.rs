//! What a comparison with a baseline answers, and its losses and repairs in words.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use jiff::Timestamp;
use serde::Serialize;

use crate::Digest;
use crate::bundle::baseline::{Damage, Entry, Header, Kind, Loss, MANIFEST, Object, Repair};
use crate::bundle::{BundleId, Source};
use crate::commands::{Finding, FindingKind};
use crate::error::quoted;
use crate::retention::{Lock, Tier};

const OBJECTS_NAMED: usize = 6;

/// The baselines of one verification.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Baselines {
    /// The one that the store was compared with; `None` on a first run.
    pub read: Option<BaselineFile>,
    /// The one that was saved.
    pub written: Option<BaselineFile>,
    /// How many of its entries lie outside the selection, and were kept as they were.
    pub not_compared: u64,
    /// The logs that this run was the first to find expired. With
    /// [`lists_disposals`](crate::archive::VerifyOptions::lists_disposals), all that concern the period.
    pub disposals: Vec<Disposal>,
}

/// One baseline.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BaselineFile {
    /// Its path, as it was given.
    pub path: String,
    /// The digest of the file.
    pub sha256: Digest,
    /// The store that it was saved from.
    pub store: String,
    /// When its first run began.
    pub began_at: Timestamp,
    /// When the run began that saved it.
    pub saved_at: Timestamp,
}

impl BaselineFile {
    pub(super) fn new(path: &Path, sha256: Digest, header: &Header) -> Self {
        let Header { store, began_at, saved_at, .. } = header.clone();
        Self { path: path.display().to_string(), sha256, store, began_at, saved_at }
    }
}

/// A log that has gone after its lock had ended and its holds were released.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Disposal {
    /// Its source.
    pub source: Source,
    /// Its bundle, or its watched trail if that never had one.
    pub id: BundleId,
    /// How many records it had, if it was a bundle's.
    pub records: Option<u64>,
    /// The earliest time of its records.
    pub earliest_time: Option<Timestamp>,
    /// The latest.
    pub latest_time: Option<Timestamp>,
    /// The tier that it was kept for.
    pub tier: Option<Tier>,
    /// When its lock ended.
    pub lock_ended_at: Timestamp,
    /// The holds that it was seen under, and that were released.
    pub released_holds: BTreeSet<String>,
    /// When it was first seen gone.
    pub first_seen_gone: Timestamp,
}

impl Disposal {
    pub(super) fn of(entry: &Entry) -> Option<Self> {
        let (log, span) = (entry.log()?, entry.span.unwrap_or_default());
        Some(Self {
            first_seen_gone: log
                .disposed_at
                .filter(|_| entry.objects.get(MANIFEST).is_none_or(|one| one.loss.is_none()))?,
            source: entry.key.source.clone()?,
            id: entry.key.id.clone().try_into().ok()?,
            records: entry.records,
            earliest_time: span.since,
            latest_time: span.until,
            tier: entry.tiers.map(|tiers| tiers.audit),
            lock_ended_at: log.lock.retain_until,
            released_holds: entry.released.clone(),
        })
    }
}

/// One finding for the objects of an entry that were lost together, and one for those that came back together.
pub fn findings(entry: &Entry) -> Vec<Finding> {
    let losses = grouped(entry, |object| object.loss).into_iter().map(|(loss, names)| of_loss(entry, loss, &names));
    let repairs =
        grouped(entry, |object| object.repair.filter(|_| object.loss.is_none() && object.disposed_at.is_none()));
    let of_repair = |(Repair { damage, since, back_since }, names): (Repair, Vec<&str>)| {
        let (what, state) = (subject(entry, &names), state_of(damage));
        Finding::new(
            FindingKind::Repaired,
            format!("{what}: {state} since {since}, and in order again since {back_since}"),
        )
    };
    losses.chain(repairs.into_iter().map(of_repair)).collect()
}

fn grouped<T: Ord>(entry: &Entry, by: impl Fn(&Object) -> Option<T>) -> BTreeMap<T, Vec<&str>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (group, name) in entry.objects.iter().filter_map(|(name, object)| Some((by(object)?, name))) {
        groups.entry(group).or_default().push(name.as_str());
    }
    groups
}

fn of_loss(entry: &Entry, loss: Loss, names: &[&str]) -> Finding {
    let kind = match (loss.damage, entry.key.kind) {
        (_, Kind::Trail) => FindingKind::LinesLost,
        (Damage::Missing, Kind::Bundle) if names.contains(&MANIFEST) => FindingKind::BundleGone,
        (Damage::Missing, _) => FindingKind::Missing,
        (Damage::Altered, _) => FindingKind::Altered,
        (Damage::LockWeak, _) => FindingKind::LockWeak,
        (Damage::HoldLifted, _) => FindingKind::HoldLifted,
    };
    let (what, state, since) = (subject(entry, names), state_of(loss.damage), loss.since);
    let promised = names.iter().filter_map(|name| Some(entry.objects.get(*name)?.lock)).reduce(Lock::longer);
    let promised = promised.map(|lock| format!(", though promised {lock}")).unwrap_or_default();
    let seen = loss.last_seen.map_or("never saw it in order".into(), |time| format!("last saw it in order at {time}"));
    Finding::new(kind, format!("{what}: {state} since {since}{promised}. The baseline {seen}"))
}

fn state_of(damage: Damage) -> &'static str {
    match damage {
        Damage::Missing => "missing",
        Damage::Altered => "changed",
        Damage::LockWeak => "under a shorter or weaker lock",
        Damage::HoldLifted => "without its hold",
    }
}

fn subject(entry: &Entry, names: &[&str]) -> String {
    let source = entry.key.source.as_ref().map_or("all sources".into(), ToString::to_string);
    let mut list = names[..names.len().min(OBJECTS_NAMED)].join(", ");
    if names.len() > OBJECTS_NAMED {
        list = format!("{list} and {} more", names.len() - OBJECTS_NAMED);
    }
    let is_all = entry.objects.values().filter(|object| object.disposed_at.is_none()).count() == names.len();
    match (entry.key.kind, entry.shipped) {
        (Kind::Matter, _) => {
            format!("the matter {} on {source} ({list})", quoted(entry.name.as_deref().unwrap_or(&entry.key.id)))
        }
        (Kind::Release, _) => format!("the release record {} of {source}", entry.key.id),
        (_, Some(shipped)) => {
            format!("all or part of segments {} to {}", shipped.first_segment, shipped.last_segment)
        }
        _ if is_all => "the whole bundle".into(),
        _ => format!("its {} {list}", if names.len() == 1 { "object" } else { "objects" }),
    }
}
