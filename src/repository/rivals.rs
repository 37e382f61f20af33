//! Chooses among several valid manifests of one bundle. On MinIO a writer can set a version's time of receipt, so
//! the oldest wins only where nothing that is harder to forge tells them apart.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::TryStreamExt;
use jiff::Timestamp;

use super::load::{Rejected, are_close, parse_manifest};
use super::{Folder, KeyRange, Listed, Repository, StoredBundle, vouches_for};
use crate::bundle::{Action, Fingerprint, Manifest, Pin, Place, Signers};
use crate::retention::Clock;
use crate::store::Version;
use crate::{Digest, Result, Role};

/// A manifest is named by the three after it, and bundles are also committed side by side.
const SUCCESSORS_READ: usize = 8;

/// What a bundle's other valid manifests leave behind.
#[derive(Clone, Debug, Default)]
pub struct Rivals {
    pub digests: Vec<Digest>,
    /// Those that could be the true one. What they promise is part of the bundle's promise.
    pub in_doubt: Vec<Manifest>,
    /// Those that no race of two honest writers explains.
    pub disputed: Vec<Listed>,
}

/// What speaks for a manifest, the weightiest first.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
struct Support {
    /// It has the bytes that it was stored with.
    is_intact: bool,
    /// By a key that the caller trusts.
    is_signed_by_trusted: bool,
    /// It arrived after its files, and not before it was written.
    has_possible_time: bool,
    /// Its locks are those of its own tiers, and the versions that it pins are there.
    is_consistent: bool,
    /// A signature, a note or a later manifest names its digest. Any writer can make those too.
    is_witnessed: bool,
}

impl Repository {
    pub(super) async fn choose_manifest(
        &self,
        folder: &Folder,
        mut candidates: Vec<StoredBundle>,
        signers: Option<&Signers>,
    ) -> Result<Option<StoredBundle>> {
        if candidates.len() < 2 {
            return Ok(candidates.pop());
        }
        // Listed times can be whole seconds. Within one, a manifest that lies in its own class comes first.
        candidates.sort_by_key(|one| (one.listed.version.modified, !self.is_in_class_of_its_files(one)));
        let linked = self.digests_named_by_successors(folder, &candidates).await?;
        let mut ranked = Vec::new();
        for (age_rank, candidate) in candidates.into_iter().enumerate() {
            let is_signed = self.signature(folder, &candidate, None).await?.valid().is_some();
            let Version { key, id, .. } = &candidate.listed.version;
            let stat = self.store.stat(key, id, false).await?;
            let support = Support {
                is_intact: stat.is_none_or(|stat| vouches_for(&stat, Fingerprint::of(&candidate.bytes)) != Some(false)),
                is_signed_by_trusted: is_signed
                    && signers.is_some()
                    && self.signature(folder, &candidate, signers).await?.valid().is_some(),
                has_possible_time: has_possible_time(&candidate, &*self.clock),
                is_consistent: is_consistent(&candidate, folder, &*self.clock),
                is_witnessed: is_signed
                    || candidate.notes.iter().any(|(_, note)| note.manifest_sha256 == candidate.digest)
                    || linked.contains(&candidate.digest),
            };
            ranked.push((support, age_rank, candidate));
        }
        ranked.sort_by_key(|(support, age_rank, _)| (Reverse(*support), *age_rank));
        let (best, chosen_age_rank, mut chosen) = ranked.remove(0);
        for (support, age_rank, rival) in ranked {
            let seems_older = age_rank < chosen_age_rank && support.is_intact;
            let is_refuted = !support.is_intact
                || (best.is_signed_by_trusted && !support.is_signed_by_trusted)
                || (best.has_possible_time && !support.has_possible_time)
                || (best.is_consistent && !support.is_consistent);
            let is_in_doubt = !is_refuted && rival.digest != chosen.digest && (seems_older || support == best);
            let raced =
                support.has_possible_time && support.is_consistent && could_have_raced(&chosen, &rival, &*self.clock);

            if is_in_doubt {
                keep_promises_of(&rival, &mut chosen, raced);
                chosen.rivals.in_doubt.push(rival.manifest);
            }
            if (seems_older || is_in_doubt) && !raced {
                chosen.rivals.disputed.push(rival.listed.clone());
            }
            let why = if !support.is_intact {
                "does not have the bytes that it was stored with"
            } else if seems_older {
                "is dated before the manifest that signatures, notes, later bundles or its files' times confirm"
            } else {
                "is a later one than the true manifest"
            };
            chosen.rivals.digests.push(rival.digest);
            chosen.rejected.push(Rejected { listed: rival.listed, why: why.into() });
        }
        Ok(Some(chosen))
    }

    fn is_in_class_of_its_files(&self, bundle: &StoredBundle) -> bool {
        let classes = bundle.manifest.objects.iter().filter_map(|pin| Some(self.layout.parse(&pin.key)?.0));
        classes.max() == Some(bundle.listed.class)
    }

    async fn digests_named_by_successors(
        &self,
        folder: &Folder,
        candidates: &[StoredBundle],
    ) -> Result<BTreeSet<Digest>> {
        let mut digests = BTreeSet::new();
        for successor in self.successors(&folder.place, candidates).await? {
            for listed in successor.versions_of(Role::Manifest) {
                let Some(bytes) = self.read_if_readable(listed, &mut Vec::new()).await? else { continue };
                let Ok(manifest) = parse_manifest(&bytes, &successor) else { continue };
                digests.extend(manifest.links().map(|link| link.manifest_sha256));
            }
        }
        Ok(digests)
    }

    /// The next segment, or the bundles that were committed first after each candidate.
    async fn successors(&self, place: &Place, candidates: &[StoredBundle]) -> Result<Vec<Folder>> {
        let classes = self.classes().await?;
        if let Some(number) = place.segment {
            let next = Place { segment: Some(number.saturating_add(1)), ..place.clone() };
            return Ok(vec![self.folder(&classes, &next).await?]);
        }
        let mut nearest = vec![Vec::<Folder>::new(); candidates.len()];
        let mut folders = self.folders(&KeyRange::new(&place.source, false, &classes));
        while let Some(folder) = folders.try_next().await? {
            for (candidate, nearest) in candidates.iter().zip(&mut nearest) {
                if folder.place != *place && folder.committed_at() >= Some(candidate.listed.version.modified) {
                    nearest.push(folder.clone());
                    nearest.sort_by_key(Folder::committed_at);
                    nearest.truncate(SUCCESSORS_READ);
                }
            }
        }
        let mut successors = nearest.concat();
        successors.sort_by(|a, b| a.place.cmp(&b.place));
        successors.dedup_by(|a, b| a.place == b.place);
        Ok(successors)
    }
}

fn has_possible_time(bundle: &StoredBundle, clock: &dyn Clock) -> bool {
    let arrived = |slack| bundle.listed.version.modified.checked_add(slack).unwrap_or(Timestamp::MAX);
    // Some stores round their times to the second.
    arrived(Duration::from_secs(1)) >= bundle.received_at
        && arrived(clock.allowed_skew()) >= bundle.manifest.archived_at
}

fn is_consistent(bundle: &StoredBundle, folder: &Folder, clock: &dyn Clock) -> bool {
    let is_there = |pin: &Pin| {
        folder.versions().any(|one| one.version.key == pin.key && one.version.id == pin.version_id)
            || !pin.lock.binds_at(clock.now())
            // Say the log is lost, and a planted manifest gives it an earlier date. If the loss counted against the true
            // manifest, the planted one would win, and the log would pass for expired.
            || folder.versions_of(pin.role).next().is_none()
    };
    bundle.manifest.has_locks_of_its_tiers(clock) && !bundle.is_copy && bundle.manifest.objects.iter().all(is_there)
}

/// Whether two honest runs on the same trail could have written the two.
fn could_have_raced(one: &StoredBundle, other: &StoredBundle, clock: &dyn Clock) -> bool {
    let is_timely = |bundle: &StoredBundle| are_close(bundle.manifest.archived_at, bundle.received_at, clock);
    let (own, others) = (&one.manifest, &other.manifest);
    let tell_the_same = own.trail.as_ref().zip(others.trail.as_ref()).is_none_or(|(a, b)| {
        a.has_same_log(b)
            && a.has_same_evidence(b)
            && (a.verdict == b.verdict || own.tsa_certificates != others.tsa_certificates)
    });
    is_timely(one)
        && is_timely(other)
        && are_close(one.received_at, other.received_at, clock)
        && own.tiers.mode == others.tiers.mode
        && tell_the_same
}

/// A writer that raced locked its own versions for its own tiers, and is not held to them for the other's.
fn keep_promises_of(rival: &StoredBundle, chosen: &mut StoredBundle, raced: bool) {
    for name in &rival.promise.holds {
        let release = Action::Release { name: name.clone() };
        if chosen.notes.iter().all(|(_, note)| note.action != release) {
            chosen.promise.holds.insert(name.clone());
        }
    }
    let version_of =
        |manifest: &Manifest, role| manifest.pin(role).map(|pin| (pin.key.clone(), pin.version_id.clone()));
    for role in chosen.manifest.roles().collect::<Vec<_>>() {
        let is_shared =
            role != Role::Manifest && version_of(&rival.manifest, role) == version_of(&chosen.manifest, role);
        if is_shared || !raced {
            chosen.promise.raise(role, rival.promise.tier_lock(role));
            chosen.promise.tiers = chosen.promise.tiers.joined(rival.promise.tiers);
        }
    }
}
