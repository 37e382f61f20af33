//! Reads a folder's manifest, notes and signature.

use std::collections::BTreeSet;

use bytes::Bytes;
use jiff::Timestamp;

use super::rivals::Rivals;
use super::{Folder, Listed, Repository, Unreadable};
use crate::bundle::{Action, Fingerprint, Manifest, Note, Pin, Promise, Signers, Span};
use crate::retention::{Clock, Tier, days_after};
use crate::store::VersionId;
use crate::{Digest, Error, ErrorKind, Result, Role};

/// A version of a manifest or a note that is not what it claims to be.
#[derive(Clone, Debug)]
pub struct Rejected {
    pub listed: Listed,
    /// Completes "the manifest …" or "the note …".
    pub why: String,
}

/// What a folder turned out to hold.
pub enum Loaded {
    Committed(Box<StoredBundle>),
    Uncommitted(Uncommitted),
}

impl Loaded {
    pub fn is_incomplete(&self) -> bool {
        match self {
            Self::Committed(bundle) => bundle.is_incomplete,
            Self::Uncommitted(uncommitted) => uncommitted.is_incomplete,
        }
    }

    /// Why a manifest or a note that is there could not be read.
    pub fn unreadable(&self) -> Option<&Error> {
        match self {
            Self::Committed(bundle) => bundle.unreadable.as_ref(),
            Self::Uncommitted(uncommitted) => uncommitted.unreadable.as_ref(),
        }
    }

    pub fn is_being_released(&self) -> bool {
        matches!(self, Self::Uncommitted(left) if left.keeps_notes && left.holds().is_empty())
    }

    pub fn unread(&self) -> &[Unreadable] {
        match self {
            Self::Committed(bundle) => &bundle.unread,
            Self::Uncommitted(uncommitted) => &uncommitted.unread,
        }
    }

    pub fn uncommitted(self) -> Option<Uncommitted> {
        if let Self::Uncommitted(uncommitted) = self { Some(uncommitted) } else { None }
    }

    pub fn committed(self) -> Option<StoredBundle> {
        match self {
            Self::Committed(bundle) => Some(*bundle),
            Self::Uncommitted(_) => None,
        }
    }
}

/// A folder without a valid manifest.
#[derive(Default)]
pub struct Uncommitted {
    pub rejected: Vec<Rejected>,
    /// In order.
    pub notes: Vec<(Listed, Note)>,
    /// The notes of the manifest that are unlocked and about to expire. They promise nothing any more: the release that
    /// ended such a hold may have expired a day sooner.
    pub lapsed_notes: Vec<(Listed, Note)>,
    /// Whether notes of the manifest have holds that they do not promise: it expired while a run that was placing or
    /// lifting them had been cut short. They then stay with the files, until those are released.
    pub keeps_notes: bool,
    /// Whether a file or the signature is still locked or held.
    pub is_protected: bool,
    /// Whether the store lists a manifest or a note that it does not show.
    pub is_incomplete: bool,
    /// Why not, if it is unreadable.
    pub unreadable: Option<Error>,
    /// Every unreadable version that was met, also those that take nothing away.
    pub unread: Vec<Unreadable>,
}

impl Uncommitted {
    /// The notes that were written while there was no manifest.
    pub fn own_notes(&self) -> impl Iterator<Item = &(Listed, Note)> {
        self.notes.iter().filter(|(_, note)| note.is_without_manifest())
    }

    /// The matters under which the notes leave it held.
    pub fn holds(&self) -> BTreeSet<String> {
        holds_after(self.notes.iter().map(|(_, note)| note))
    }

    /// Those of them that were placed while it had its manifest.
    pub fn holds_of_manifest(&self) -> BTreeSet<String> {
        holds_after(
            self.notes.iter().map(|(_, note)| note).filter(|note| !note.is_without_manifest() || note.ends().is_some()),
        )
    }
}

fn holds_after<'a>(notes: impl Iterator<Item = &'a Note>) -> BTreeSet<String> {
    let mut holds = BTreeSet::new();
    for note in notes {
        match &note.action {
            Action::Hold { name } => drop(holds.insert(name.clone())),
            Action::Release { name } => drop(holds.remove(name)),
            _ => {}
        }
    }
    holds
}

/// A bundle or segment that has a valid manifest.
#[derive(Clone, Debug)]
pub struct StoredBundle {
    /// With its pins aimed at this store's versions; `bytes` is what was sealed.
    pub manifest: Manifest,
    pub bytes: Bytes,
    pub digest: Digest,
    pub listed: Listed,
    pub notes: Vec<(Listed, Note)>,
    pub promise: Promise,
    /// Whether its files lie at other versions than were sealed, as after a move to another store.
    pub is_copy: bool,
    /// When the first store received the last of the manifest and its files.
    pub received_at: Timestamp,
    pub rivals: Rivals,
    pub rejected: Vec<Rejected>,
    /// Whether the store lists a manifest or a note that it does not show, so that a promise may be unknown.
    pub is_incomplete: bool,
    /// Why not, if it is unreadable.
    pub unreadable: Option<Error>,
    /// Every unreadable version that was met, also those that take nothing away.
    pub unread: Vec<Unreadable>,
}

/// One version that belongs to a bundle.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct ObjectRef {
    pub role: Role,
    pub key: String,
    pub version: VersionId,
    /// What its stored bytes must be, where that is known.
    pub stored: Option<Fingerprint>,
}

impl ObjectRef {
    pub fn of(listed: &Listed, stored: Option<Fingerprint>) -> Self {
        Self { role: listed.name.role, key: listed.version.key.clone(), version: listed.version.id.clone(), stored }
    }

    pub fn is(&self, listed: &Listed) -> bool {
        self.key == listed.version.key && self.version == listed.version.id
    }
}

pub struct Signature {
    pub object: ObjectRef,
    pub bytes: Bytes,
    /// The fingerprint of its key.
    pub signer: String,
}

pub enum SignatureCheck {
    Valid(Signature),
    /// Completes "the signature …".
    Invalid(String),
    Absent,
}

impl SignatureCheck {
    pub fn valid(self) -> Option<Signature> {
        if let Self::Valid(signature) = self { Some(signature) } else { None }
    }
}

impl StoredBundle {
    pub fn new(manifest: Manifest, bytes: Bytes, listed: Listed) -> Self {
        Self {
            digest: Digest::of(&bytes),
            promise: Promise::of(&manifest, []),
            received_at: listed.version.modified,
            manifest,
            bytes,
            listed,
            notes: Vec::new(),
            is_copy: false,
            rivals: Rivals::default(),
            rejected: Vec::new(),
            is_incomplete: false,
            unreadable: None,
            unread: Vec::new(),
        }
    }

    /// Takes note that one of its own objects cannot be read, or that its lock cannot.
    pub fn add_unreadable(&mut self, cause: &Error) {
        self.is_incomplete = true;
        self.unreadable.get_or_insert_with(|| cause.clone());
    }

    /// Why an earlier version of the manifest cannot be read, which may then be the true one.
    pub fn doubt_about_manifest(&self, folder: &Folder) -> Option<Error> {
        let earlier = || folder.versions_of(Role::Manifest).take_while(|listed| !listed.is(&self.listed));
        Unreadable::gravest(self.unread.iter().filter(|one| earlier().any(|listed| one.is(&listed.version))))
    }

    pub fn notes(&self) -> impl DoubleEndedIterator<Item = &Note> {
        self.notes.iter().map(|(_, note)| note)
    }

    /// Those of all its valid manifests.
    pub fn digests(&self) -> impl Iterator<Item = Digest> {
        self.rivals.digests.iter().copied().chain([self.digest])
    }

    /// What it would be promised with these notes among its own.
    pub fn promise_with(&self, others: &[&Note]) -> Promise {
        let mut notes: Vec<_> = self.notes().chain(others.iter().copied()).collect();
        notes.sort_by_key(|note| note.order());
        let mut promise = Promise::with_files(&self.manifest, notes, self.promise.present.clone());
        if !self.rivals.in_doubt.is_empty() {
            // What a manifest that may be the true one promises is in none of the notes.
            self.manifest.roles().for_each(|role| promise.raise(role, self.promise.tier_lock(role)));
            promise.holds.extend(self.promise.holds.iter().filter(|name| self.last_note_on(name).is_none()).cloned());
        }
        promise
    }

    /// Whether a hold or a renewal reached its files only after the manifest had expired.
    pub fn has_outlived_manifest(&self) -> bool {
        self.is_stand_in() && self.notes().any(|note| note.expired.contains(&Role::Manifest))
    }

    /// The files, the manifest and the notes.
    pub fn objects(&self) -> Vec<ObjectRef> {
        let files = self.manifest.objects.iter().map(|pin| ObjectRef {
            role: pin.role,
            key: pin.key.clone(),
            version: pin.version_id.clone(),
            stored: Some(pin.stored()),
        });
        let manifest =
            ObjectRef::of(&self.listed, Some(Fingerprint { size: self.bytes.len() as u64, sha256: self.digest }));
        files.chain([manifest]).chain(self.notes.iter().map(|(listed, _)| ObjectRef::of(listed, None))).collect()
    }

    /// The instant that locks count from. The manifest's word is taken only if the store's own time bears it out.
    pub fn archived_at(&self, clock: &dyn Clock) -> Timestamp {
        let claimed = self.manifest.archived_at;
        if are_close(claimed, self.received_at, clock) { claimed } else { self.received_at }
    }

    /// A span that contains the time of every record, whichever of its manifests is the true one.
    pub fn span(&self) -> Span {
        self.rivals.in_doubt.iter().map(Manifest::span).fold(self.manifest.span(), Span::union)
    }

    /// Whether a repair found this version damaged and put another beside it. Ids mean nothing in a copy of that
    /// store, where there is then no other.
    pub fn is_written_off(&self, folder: &Folder, listed: &Listed) -> bool {
        self.was_damaged(listed.name.role, &listed.version.id)
            && folder.versions().any(|other| other.name == listed.name && !other.is(listed))
    }

    /// The good version that a repair put beside such a one can expire first, which leaves no new damage.
    pub fn was_damaged(&self, role: Role, version: &VersionId) -> bool {
        self.notes().flat_map(|note| &note.restored).any(|one| one.role == role && one.damaged.contains(version))
    }

    /// When this store received each note which says that the object was put back.
    pub fn restored_at(&self, role: Role) -> impl Iterator<Item = Timestamp> {
        let notes = self.notes.iter().filter(move |(_, note)| note.restored.iter().any(|one| one.role == role));
        notes.map(|(listed, _)| listed.version.modified)
    }

    /// The last note that placed or released the hold `name`.
    pub fn last_note_on(&self, name: &str) -> Option<&Note> {
        self.notes.iter().map(|(_, note)| note).rfind(
            |note| matches!(&note.action, Action::Hold { name: own } | Action::Release { name: own } if own == name),
        )
    }

    /// Whether this only stands in for the manifest that the files lack.
    pub fn is_stand_in(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn is_named_by(&self, note: &Note) -> bool {
        note.manifest_sha256 == self.digest || note.is_without_manifest()
    }

    pub fn take_notes(&mut self, notes: &[(Listed, Note)]) {
        // Files can be held without a manifest, get one from a copy, be released, and lose it again as they expire.
        let heeds_all_releases = self.is_stand_in() && notes.iter().any(|(_, note)| note.is_without_manifest());
        for (listed, note) in notes {
            if (self.is_named_by(note) || (heeds_all_releases && note.ends().is_some()))
                && self.notes().all(|other| other != note)
            {
                self.notes.push((listed.clone(), note.clone()));
            }
        }
        self.promise = Promise::of(&self.manifest, self.notes());
    }
}

/// Whether two times could belong to one run.
pub(super) fn are_close(one: Timestamp, other: Timestamp, clock: &dyn Clock) -> bool {
    let limit = days_after(clock, one.min(other), 1).checked_add(clock.allowed_skew());
    limit.ok().is_none_or(|limit| one.max(other) <= limit)
}

impl Repository {
    /// The folder's true manifest, with its notes. Fails if no manifest can be read though one is there, or if a thaw
    /// would tell more. Any other unreadable version is left in the result.
    pub async fn load(&self, folder: &Folder) -> Result<Loaded> {
        self.load_trusting(folder, None).await
    }

    /// Like `load`. Among several manifests, one that `signers` signed is the true one.
    pub async fn load_trusting(&self, folder: &Folder, signers: Option<&Signers>) -> Result<Loaded> {
        let loaded = self.load_readable(folder, signers).await?;
        let lacks_manifest = matches!(loaded, Loaded::Uncommitted(_)) && folder.committed_at().is_some();
        match loaded.unreadable() {
            Some(cause) if lacks_manifest || cause.kind() == ErrorKind::ColdStorage => Err(cause.clone()),
            _ => Ok(loaded),
        }
    }

    /// Like `load_trusting`, for a caller that goes on without what is unreadable.
    pub async fn load_readable(&self, folder: &Folder, signers: Option<&Signers>) -> Result<Loaded> {
        match self.read_and_choose(folder, signers).await {
            // Without what decides between rival manifests, none of them is believed.
            Err(error) if error.is_unreadable_object() => Ok(Loaded::Uncommitted(Uncommitted {
                is_incomplete: true,
                is_protected: true,
                unread: vec![Unreadable { key: String::new(), version: VersionId::default(), cause: error.clone() }],
                unreadable: Some(error),
                ..Uncommitted::default()
            })),
            outcome => outcome,
        }
    }

    async fn read_and_choose(&self, folder: &Folder, signers: Option<&Signers>) -> Result<Loaded> {
        let mut unread = Vec::new();
        let mut rejected = Vec::new();
        let mut candidates = Vec::new();
        // The versions that were not read, and that could tell what no other does.
        let mut lacking = Vec::new();
        for listed in folder.versions_of(Role::Manifest) {
            match self.read_if_readable(listed, &mut unread).await? {
                Some(bytes) => match parse_manifest(&bytes, folder) {
                    Ok(manifest) => candidates.push(StoredBundle::new(manifest, bytes, listed.clone())),
                    Err(why) => rejected.push(Rejected { listed: listed.clone(), why }),
                },
                // Any writer can put an unreadable version on top of the true manifest.
                None if !candidates.is_empty() && unread.iter().any(|one| one.is(&listed.version)) => {}
                None => lacking.push(listed),
            }
        }
        let mut notes = Vec::new();
        for listed in folder.versions_of(Role::Note) {
            match self.read_if_readable(listed, &mut unread).await?.map(|bytes| parse_note(&bytes, listed)) {
                Some(Ok(note)) => notes.push((listed.clone(), note)),
                Some(Err(why)) => rejected.push(Rejected { listed: listed.clone(), why }),
                None => lacking.push(listed),
            }
        }
        // A note's name has its digest, so one good version of it is as good as any.
        lacking.retain(|listed| notes.iter().all(|(other, _)| other.name != listed.name));
        let unreadable =
            Unreadable::gravest(unread.iter().filter(|one| lacking.iter().any(|listed| one.is(&listed.version))));
        lacking.retain(|listed| unread.iter().all(|one| !one.is(&listed.version)));
        let is_incomplete = unreadable.is_some() || self.still_lists_any(folder, &lacking).await?;

        notes.sort_by_key(|(_, note)| note.order());
        for candidate in &mut candidates {
            candidate.take_notes(&notes);
            self.locate_files(folder, candidate).await?;
        }
        if candidates.is_empty() {
            rejected.retain(|one| one.listed.name.role == Role::Manifest);
        }
        let Some(mut bundle) = self.choose_manifest(folder, candidates, signers).await? else {
            let left = Uncommitted { rejected, notes, is_incomplete, unreadable, unread, ..Uncommitted::default() };
            return Ok(Loaded::Uncommitted(self.with_locks(folder, left).await?));
        };
        tracing::info!(place = %folder.place, version = %bundle.listed.version.id, notes = bundle.notes.len(), "read the manifest");
        bundle.rejected.extend(rejected);
        Ok(Loaded::Committed(Box::new(StoredBundle { is_incomplete, unreadable, unread, ..bundle })))
    }

    /// A version that could not be read may just have expired.
    async fn still_lists_any(&self, folder: &Folder, versions: &[&Listed]) -> Result<bool> {
        if versions.is_empty() {
            return Ok(false);
        }
        let now = self.folder(&folder.classes(), &folder.place).await?;
        Ok(now.versions().any(|listed| versions.iter().any(|version| version.is(listed))))
    }

    /// A manifest, note or signature. `None` if the store says that it is not there, or if it was added to `unread`.
    pub(super) async fn read_if_readable(
        &self,
        listed: &Listed,
        unread: &mut Vec<Unreadable>,
    ) -> Result<Option<Bytes>> {
        match self.read_or_note(&listed.version, unread).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            outcome => outcome,
        }
    }

    /// The oldest signature that holds for the manifest, by one of `signers` if given; or why the oldest does not.
    /// Fails if none holds, and one that could is unreadable.
    pub async fn signature(
        &self,
        folder: &Folder,
        bundle: &StoredBundle,
        signers: Option<&Signers>,
    ) -> Result<SignatureCheck> {
        let mut first_fault = None;
        let mut unread = Vec::new();
        for listed in folder.versions_of(Role::Signature) {
            let Some(bytes) = self.read_if_readable(listed, &mut unread).await? else { continue };
            match Signers::check(signers, &bundle.manifest, &bundle.bytes, &bytes) {
                Ok(signer) => {
                    let object = ObjectRef::of(listed, Some(Fingerprint::of(&bytes)));
                    return Ok(SignatureCheck::Valid(Signature { object, bytes, signer }));
                }
                Err(why) => first_fault = first_fault.or(Some(why)),
            }
        }
        Unreadable::gravest(&unread)
            .map_or_else(|| Ok(first_fault.map_or(SignatureCheck::Absent, SignatureCheck::Invalid)), Err)
    }
}

/// The error completes "the manifest …".
pub(super) fn parse_manifest(bytes: &[u8], folder: &Folder) -> Result<Manifest, String> {
    let manifest = Manifest::parse(bytes)?;
    // In a copy the prefix and the class can differ from those that were sealed.
    let could_be_ours = |pin: &Pin| {
        let class_prefix = pin.key.rsplit_once(&format!("/{}", folder.place.folder())).map_or("", |(before, _)| before);
        let class = class_prefix.rsplit('/').next().and_then(Tier::from_class);
        class.is_some() && class_prefix.split('/').all(|part| !matches!(part, "" | "." | ".."))
    };
    if manifest.place() == folder.place && manifest.objects.iter().all(could_be_ours) {
        return Ok(manifest);
    }
    Err("belongs to another folder".into())
}

fn parse_note(bytes: &[u8], listed: &Listed) -> Result<Note, String> {
    Note::parse(bytes, &listed.name).ok_or_else(|| "is unreadable, or does not match the digest in its name".into())
}
