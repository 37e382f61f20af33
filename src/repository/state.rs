//! What a bundle is promised, beside what the store has.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::join_all;
use jiff::Timestamp;

use super::{Folder, Listed, ObjectRef, Repository, StoredBundle, StoredMatter, Unreadable, vouches_for};
use crate::bundle::{Fingerprint, Hold, Note, Promise};
use crate::store::backoff::Backoff;
use crate::store::{Checksum, Stat, VersionId};
use crate::{Digest, Result, Role};

#[derive(Clone, Debug)]
pub struct BundleState {
    pub folder: Folder,
    pub bundle: StoredBundle,
    /// The objects that are there.
    pub objects: Vec<ObjectState>,
    /// The roles of those that are not, expired or lost.
    pub absent: Vec<Role>,
    /// The stored matters over its records, open or released, as far as the caller has read them.
    pub matters: Vec<Arc<StoredMatter>>,
}

#[derive(Clone, Debug)]
pub struct ObjectState {
    pub object: ObjectRef,
    /// The store's own answer.
    pub stat: Stat,
}

impl ObjectState {
    pub fn of((listed, stat): (&Listed, Stat)) -> Self {
        Self { object: ObjectRef::of(listed, None), stat }
    }

    /// Whether the store's own figures show other bytes than were stored.
    pub fn is_altered(&self) -> bool {
        self.object.stored.is_some_and(|stored| vouches_for(&self.stat, stored) == Some(false))
    }

    /// What its bytes must be: by its manifest, or else by the digest that it was uploaded with.
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        self.object.stored.or(self.stat.label.map(|sha256| Fingerprint { size: self.stat.size, sha256 }))
    }
}

impl BundleState {
    /// Whether the object is gone, and was free to go.
    pub fn has_expired(&self, role: Role, now: Timestamp) -> bool {
        self.absent.contains(&role) && !self.bundle.promise.lock(role).binds_at(now)
    }

    pub fn take_matters(&mut self, matters: &[Arc<StoredMatter>]) {
        self.matters = self.own_among(matters);
    }

    /// The matters that cover it, and any that it has joined: a rerun can know of records that its manifest does not show.
    pub fn own_among(&self, matters: &[Arc<StoredMatter>]) -> Vec<Arc<StoredMatter>> {
        let (source, records) = (&self.folder.place.source, self.bundle.span());
        let has_joined = |one: &StoredMatter| self.bundle.notes().any(|note| note.matter == Some(one.digest));
        matters.iter().filter(|one| one.matter.covers(source, records) || has_joined(one)).cloned().collect()
    }

    /// For a caller who can do nothing with a part of the bundle.
    pub fn require_readable(&self) -> Result<()> {
        self.bundle.unreadable.clone().map_or(Ok(()), Err)
    }

    pub fn listed(&self, object: usize) -> Option<&Listed> {
        self.folder.versions().find(|listed| self.objects[object].object.is(listed))
    }

    pub fn note_at(&self, object: usize) -> Option<&Note> {
        self.bundle.notes.iter().find(|(listed, _)| self.objects[object].object.is(listed)).map(|(_, note)| note)
    }

    pub fn index_of(&self, note: &Note) -> Option<usize> {
        (0..self.objects.len()).find(|object| self.note_at(*object) == Some(note))
    }

    /// An announcement shares its number with the note that follows it.
    pub fn next_note_number(&self) -> u32 {
        let last = self.bundle.notes().next_back();
        let own = last.map_or(1, |last| last.number.saturating_add(last.announces().is_none().into()));
        // Files without a manifest can lie beside the notes of the one that they had.
        let is_older =
            |listed: &&Listed| self.bundle.is_stand_in() && self.bundle.notes.iter().all(|(own, _)| !own.is(listed));
        let older = self.folder.versions().filter(is_older).filter_map(|listed| listed.name.note_number());
        older.map(|number| number.saturating_add(1)).fold(own, u32::max)
    }

    /// The object whose hold a release lifts before it writes its note, which is numbered `release`. For a named hold that
    /// is the note which placed it. For an indefinite tier it is the first note, or else the manifest.
    pub fn first_to_lift(&self, hold: &Hold, release: u32) -> Option<usize> {
        let mut earlier =
            self.bundle.notes().filter(|note| note.number <= release && note.ends().as_ref() != Some(hold));
        let note = match hold {
            Hold::Named(_) => earlier.rfind(|note| note.places().or(note.announces()).as_ref() == Some(hold)),
            Hold::Indefinite => earlier.next(),
        };
        let manifest =
            || self.objects.iter().position(|one| one.object.role == Role::Manifest && *hold == Hold::Indefinite);
        note.and_then(|note| self.index_of(note)).or_else(manifest)
    }

    /// Whether `promise` asks for a hold that one of the objects neither has nor is promised yet.
    pub fn gains_holds_under(&self, promise: &Promise) -> bool {
        let is_new = |role| promise.lock(role).legal_hold && !self.bundle.promise.lock(role).legal_hold;
        self.objects.iter().any(|one| !one.stat.legal_hold && is_new(one.object.role))
    }

    /// Takes in an object that was just stored, or that a plan will store.
    pub fn add(&mut self, listed: Listed, note: Option<Note>, stat: Stat) {
        self.objects.push(ObjectState { object: ObjectRef::of(&listed, None), stat });
        self.folder.entries.push(listed.clone());
        if let Some(note) = note {
            self.bundle.notes.push((listed, note));
            self.bundle.notes.sort_by_key(|(_, note)| note.order());
            self.bundle.promise = self.bundle.promise_with(&[]);
        } else if listed.name.role == Role::Manifest {
            self.bundle.listed = listed;
        }
    }

    /// For a copy, in which the objects of these roles are or soon can be there.
    pub fn count_on(&mut self, roles: BTreeSet<Role>) {
        let pinned = self.bundle.manifest.objects.iter().map(|pin| pin.role);
        // A bundle that is still to come has not lost them.
        let is_absent =
            |role: &Role| self.object(*role).is_none() && !(self.objects.is_empty() && roles.contains(role));
        self.absent = pinned.filter(is_absent).collect();
        self.bundle.promise.present = roles;
        self.bundle.promise = self.bundle.promise_with(&[]);
    }

    pub fn object(&self, role: Role) -> Option<&ObjectState> {
        self.objects.iter().find(|state| state.object.role == role)
    }
}

impl Repository {
    /// Asks the store about each of a bundle's objects. Where no hold is promised, its absence is certain only with
    /// `ask_holds`, which can cost a further request for each. An object that the store will not tell of is neither
    /// there nor absent: it makes the bundle incomplete, with its cause.
    pub async fn state(&self, folder: Folder, mut bundle: StoredBundle, ask_holds: bool) -> Result<BundleState> {
        let signature = match self.signature(&folder, &bundle, None).await {
            Err(cause) if cause.is_unreadable_object() => {
                bundle.add_unreadable(&cause);
                None
            }
            outcome => outcome?.valid(),
        };
        self.state_with(folder, bundle, signature.map(|signature| signature.object), ask_holds).await
    }

    /// Like `state`, for a caller who has read the signature.
    pub async fn state_with(
        &self,
        folder: Folder,
        bundle: StoredBundle,
        signature: Option<ObjectRef>,
        ask_holds: bool,
    ) -> Result<BundleState> {
        let mut objects = bundle.objects();
        objects.extend(signature);
        let stats = join_all(objects.iter().map(|object| self.stat_object(&folder, &bundle, object, ask_holds))).await;
        let mut state = BundleState { folder, bundle, objects: Vec::new(), absent: Vec::new(), matters: Vec::new() };
        for (object, stat) in objects.into_iter().zip(stats) {
            let is_old_damage = state.bundle.was_damaged(object.role, &object.version)
                && !state.bundle.promise.lock(object.role).binds_at(self.now());
            match stat.map(|stat| stat.map(|stat| ObjectState { object: object.clone(), stat })) {
                Ok(Some(one)) if !(is_old_damage && one.is_altered()) => state.objects.push(one),
                Ok(_) => state.absent.push(object.role),
                Err(cause) if cause.is_unreadable_object() => {
                    let unreadable = Unreadable::new(&object.key, &object.version, cause);
                    state.bundle.add_unreadable(&unreadable.cause);
                    state.bundle.unread.push(unreadable);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(state)
    }

    /// Reads the bundle again if another run has added a note or a manifest, or in any case if `is_forced`. Tells
    /// whether it did.
    pub async fn refresh(&self, state: &mut BundleState, is_forced: bool) -> Result<bool> {
        let folder = self.folder(&state.folder.classes(), &state.folder.place).await?;
        let is_in = |listed: &Listed, other: &Folder| other.versions().any(|one| one.is(listed));
        let is_news =
            |listed: &Listed| [Role::Note, Role::Manifest].contains(&listed.name.role) && !is_in(listed, &state.folder);
        // A listing that lags behind our own note would bring back the hold that was just released.
        let lags = state.bundle.notes.last().is_some_and(|(listed, _)| !is_in(listed, &folder));
        if lags || !(is_forced || folder.versions().any(is_news)) {
            return Ok(false);
        }
        // A caller who has gone on without the manifest, to protect the rest, goes on without it now.
        let is_unreadable = state.bundle.unreadable.is_some();
        let loaded = if is_unreadable { self.load_readable(&folder, None).await? } else { self.load(&folder).await? };
        let Some(fresh) = self.state_of(folder, loaded, true).await? else { return Ok(false) };
        *state = BundleState { matters: std::mem::take(&mut state.matters), ..fresh };
        Ok(true)
    }

    /// The versions that are still there with their state, holds included, and those that the store will not tell of.
    pub async fn stat_each<'a>(&self, versions: Vec<&'a Listed>) -> Result<(Vec<(&'a Listed, Stat)>, Vec<Unreadable>)> {
        let stats = join_all(versions.iter().map(|one| self.store.stat(&one.version.key, &one.version.id, true))).await;
        let (mut present, mut unread) = (Vec::new(), Vec::new());
        for (listed, stat) in versions.into_iter().zip(stats) {
            match stat {
                Err(cause) if cause.is_unreadable_object() => {
                    unread.push(Unreadable::new(&listed.version.key, &listed.version.id, cause));
                }
                stat => present.extend(stat?.map(|stat| (listed, stat))),
            }
        }
        Ok((present, unread))
    }

    /// Costs no request for an object that is neither listed nor promised any more.
    async fn stat_object(
        &self,
        folder: &Folder,
        bundle: &StoredBundle,
        object: &ObjectRef,
        ask_hold: bool,
    ) -> Result<Option<Stat>> {
        let promised = bundle.promise.lock(object.role);
        let ask_hold = ask_hold || promised.legal_hold;
        if folder.versions().any(|listed| object.is(listed)) {
            self.stat_with_retries(&object.key, &object.version, ask_hold).await
        } else if promised.binds_at(self.now()) {
            self.store.stat(&object.key, &object.version, ask_hold).await
        } else {
            Ok(None)
        }
    }

    /// The digest and the state of each manifest in `folder`, as far as the store tells them without its bytes.
    pub async fn unread_manifests(&self, folder: &Folder) -> Result<Vec<(Digest, Stat)>> {
        let mut known = Vec::new();
        for listed in folder.versions_of(Role::Manifest) {
            let stat = match self.store.stat(&listed.version.key, &listed.version.id, false).await {
                Err(error) if error.is_unreadable_object() => None,
                outcome => outcome?,
            };
            known.extend(stat.and_then(|stat| match stat.checksum {
                Some(Checksum::Whole(digest)) => Some((digest, stat)),
                _ => Some((stat.label?, stat)),
            }));
        }
        Ok(known)
    }

    /// Asks more than once before believing that a version is gone: MinIO can say so briefly of one that is there.
    pub async fn stat_with_retries(&self, key: &str, version: &VersionId, ask_hold: bool) -> Result<Option<Stat>> {
        let mut backoff = Backoff::default();
        for _ in 0..2 {
            if let Some(stat) = self.store.stat(key, version, ask_hold).await? {
                return Ok(Some(stat));
            }
            backoff.wait().await;
        }
        self.store.stat(key, version, ask_hold).await
    }

    /// The state of a version that was just listed or written. Taking a passing "not found" for the truth would
    /// lead to a second copy.
    pub async fn stat_existing(&self, key: &str, version: &VersionId, ask_hold: bool) -> Result<Stat> {
        self.stat_with_retries(key, version, ask_hold).await?.ok_or_else(|| not_shown(key, version))
    }
}

pub(super) fn not_shown(key: &str, version: &VersionId) -> crate::Error {
    crate::Error::store_advising(
        format!("the store names version {version} of {key} but does not show it"),
        "Run the same command again later: AWS can answer so for a new bucket's first 15 minutes. If it lasts, check the store.",
    )
}
