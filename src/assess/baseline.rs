//! Compares an entry of a baseline with what a run has seen of it.
//!
//! An object must be there, unchanged and locked as promised. It may be gone only if its date has passed and each of its
//! holds has a release on record. Anything else is a loss, which stays in the entry until the object is seen in order.

use std::collections::{BTreeMap, BTreeSet};

use std::sync::Arc;

use jiff::Timestamp;

use crate::Digest;
use crate::bundle::Hold;
use crate::bundle::baseline::{Damage, Entry, Kind, LOG, Loss, MANIFEST, Object, Repair, SEGMENTS};
use crate::repository::StoredMatter;
use crate::retention::{Lock, Tiers};
use crate::store::Stat;

/// What a run has seen under one key. The default is nothing at all.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    /// What the store promises today; `None` if that is unknown, as without a manifest.
    pub promised: Option<Entry>,
    /// Those of all its valid manifests.
    pub digests: Vec<Digest>,
    pub objects: BTreeMap<String, Found>,
    /// The holds that its notes release, each with the note's number.
    pub releases: Vec<(Hold, u32)>,
}

#[derive(Clone, Debug)]
pub enum Found {
    /// It is in the listing, and no more is known.
    Listed,
    Altered,
    /// The store's figures fit. `was_read` says that its bytes were hashed too.
    Stated {
        stat: Box<Stat>,
        was_read: bool,
    },
    /// The caller vouches for it, and its lock is not in question.
    InOrder,
}

/// What the comparison needs beside the two entries.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub now: Timestamp,
    /// When the entry's objects were last seen; `None` for a new entry.
    pub last_seen: Option<Timestamp>,
    /// The times of the bundle's records in `_releases/`.
    pub release_records: &'a BTreeSet<Timestamp>,
    pub matters: &'a [Arc<StoredMatter>],
}

/// The entry as it stands now. If another manifest has taken its id, this tells whether that one may be listed too: a
/// trail can be archived anew once its bundle has expired, but not before.
pub fn compare(entry: Entry, seen: &Seen, run: Run<'_>) -> (Entry, bool) {
    let is_replaced = !seen.digests.is_empty() && entry.sha256.is_some_and(|digest| !seen.digests.contains(&digest));
    if !is_replaced {
        return (update(entry, seen, run), false);
    }
    let if_gone = update(entry.clone(), &Seen::default(), run);
    if !if_gone.has_loss() {
        return (if_gone, true);
    }
    let mut objects = seen.objects.clone();
    objects.insert(MANIFEST.into(), Found::Altered);
    (update(entry, &Seen { objects, ..Seen::default() }, run), false)
}

fn update(mut entry: Entry, seen: &Seen, run: Run<'_>) -> Entry {
    let known: BTreeSet<_> = entry.objects.keys().cloned().collect();
    take_releases(&mut entry, seen, run);
    if let Some(promised) = &seen.promised {
        take_promises(&mut entry, promised, run);
    }
    if seen.objects.is_empty() {
        take_matters(&mut entry, run);
    }
    for (name, object) in &mut entry.objects {
        let digest = seen.promised.as_ref().and_then(|promised| promised.objects.get(name)?.sha256);
        let is_other = object.sha256.zip(digest).is_some_and(|(own, other)| own != other);
        let found = if is_other { Some(&Found::Altered) } else { seen.objects.get(name) };
        judge(object, found, Run { last_seen: run.last_seen.filter(|_| known.contains(name)), ..run });
    }
    let is_evidence = |name: &str| [LOG, MANIFEST, SEGMENTS].contains(&name);
    entry.objects.retain(|name, object| object.disposed_at.is_none() || is_evidence(name));
    entry
}

/// A record in `_releases/` is written when the bundle's last hold ends, so a new one stands for them all.
fn take_releases(entry: &mut Entry, seen: &Seen, run: Run<'_>) {
    let has_record = entry.key.kind == Kind::Bundle && !run.release_records.is_subset(&entry.earlier_releases);
    let is_released = |hold: Hold, placed_by: u32| {
        has_record || seen.releases.iter().any(|(own, number)| *own == hold && *number > placed_by)
    };
    let released = entry.holds.extract_if(.., |name, number| is_released(Hold::Named(name.clone()), *number));
    entry.released.extend(released.map(|(name, _)| name));
    for object in entry.objects.values_mut() {
        object.indefinite &= !is_released(Hold::Indefinite, 0);
        object.lock.legal_hold &= object.indefinite || !entry.holds.is_empty();
    }
}

/// A bundle can be held and destroyed between two runs, or never have joined a matter. Either way, an open matter that
/// was placed before the end of its lock should have kept it.
fn take_matters(entry: &mut Entry, run: Run<'_>) {
    let (Kind::Bundle, Some(source), Some(span)) = (entry.key.kind, &entry.key.source, entry.span) else { return };
    let open = run.matters.iter().filter(|one| one.is_open()).map(|one| &one.matter);
    for matter in open.filter(|matter| matter.covers(source, span) && !entry.released.contains(&matter.name)) {
        let was_released = run.release_records.range(matter.placed_at..).next().is_some();
        for object in entry.objects.values_mut().filter(|object| object.disposed_at.is_none()) {
            object.lock.legal_hold |= !was_released && matter.placed_at < object.lock.retain_until;
        }
    }
}

/// A promise only grows. If the store promises less than before, it has lost the note that promised more.
fn take_promises(entry: &mut Entry, promised: &Entry, run: Run<'_>) {
    entry.sha256 = entry.sha256.or(promised.sha256);
    entry.span = entry.span.or(promised.span);
    entry.records = entry.records.or(promised.records);
    entry.signer = entry.signer.take().or_else(|| promised.signer.clone());
    entry.tiers = entry.tiers.into_iter().chain(promised.tiers).reduce(Tiers::joined);
    for (name, number) in &promised.holds {
        let own = entry.holds.entry(name.clone()).or_default();
        *own = (*own).max(*number);
        entry.released.remove(name);
    }
    if promised.objects.values().any(|object| object.lock.legal_hold) {
        entry.earlier_releases.extend(run.release_records);
    }
    for (name, object) in &promised.objects {
        let own = entry.objects.entry(name.clone()).or_insert_with(|| object.clone());
        own.indefinite |= object.indefinite;
        (own.lock, own.sha256) = (own.lock.longer(object.lock), own.sha256.or(object.sha256));
    }
}

fn judge(object: &mut Object, found: Option<&Found>, run: Run<'_>) {
    let (lock, before) = (object.lock, object.loss.map(|loss| loss.damage));
    // A disposal that lies in the future was recorded by a clock that was wrong.
    let is_owed = before.is_some() || (lock.binds_at(run.now) && object.disposed_at.is_none_or(|at| at > run.now));
    let damage = match found {
        None if is_owed => Some(Damage::Missing),
        Some(Found::Altered) if is_owed => Some(Damage::Altered),
        None => {
            object.disposed_at.get_or_insert(run.now);
            return;
        }
        // A store's figures can fit bytes that an earlier run found to be others.
        Some(Found::Stated { was_read: false, .. }) if before == Some(Damage::Altered) => return,
        Some(Found::Listed | Found::Altered) => return,
        Some(Found::Stated { stat, .. }) => shortfall(lock, stat, run.now),
        Some(Found::InOrder) => None,
    };
    object.disposed_at = None;
    // A lock that was too short is not repaired by its date having come.
    let has_lapsed = matches!(before, Some(Damage::LockWeak | Damage::HoldLifted)) && !lock.binds_at(run.now);
    object.loss = match (object.loss, damage) {
        (Some(loss), Some(damage)) if damage == loss.damage => Some(loss),
        (Some(loss), Some(damage)) => Some(Loss { damage, since: run.now, ..loss }),
        (None, Some(damage)) => Some(Loss { damage, last_seen: run.last_seen, since: run.now }),
        (Some(Loss { damage, since, .. }), None) if !has_lapsed => {
            object.repair = Some(Repair { damage, since, back_since: run.now });
            None
        }
        (_, None) => None,
    };
}

fn shortfall(promised: Lock, stat: &Stat, now: Timestamp) -> Option<Damage> {
    if promised.retain_until > now && !stat.retains(&promised) {
        return Some(Damage::LockWeak);
    }
    (promised.legal_hold && !stat.legal_hold).then_some(Damage::HoldLifted)
}
