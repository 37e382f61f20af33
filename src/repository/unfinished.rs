//! Files without a manifest are evidence too. A stand-in for the manifest lets them be held and renewed like any
//! bundle. Their notes name no manifest, and so also bind the one that may follow.

use jiff::Timestamp;

use super::{
    BundleState, ExpectedFile, Folder, Listed, Loaded, ObjectState, Repository, StoredBundle, Uncommitted, Unreadable,
    verbatim,
};
use crate::bundle::{Fingerprint, Manifest, Note, Pin};
use crate::digest::Tally;
use crate::retention::{Lock, Mode, Policy, Tier};
use crate::store::{Checksum, Stat, Version};
use crate::{Digest, ErrorKind, Result, Role};

const NO_LOCK: Lock = Lock { mode: Mode::Governance, retain_until: Timestamp::UNIX_EPOCH, legal_hold: false };
const RANGE_BYTES: u64 = 8 << 20;

impl Repository {
    /// Only the locks tell an unfinished upload from a bundle whose manifest has expired first.
    pub(super) async fn with_locks(&self, folder: &Folder, mut left: Uncommitted) -> Result<Uncommitted> {
        let versions = folder.versions().filter(|listed| listed.name.role != Role::Manifest).collect();
        let (present, unread) = match self.stat_each(versions).await {
            Err(error) if error.kind() == ErrorKind::Permission => {
                return Ok(Uncommitted { is_protected: true, ..left });
            }
            outcome => outcome?,
        };
        // A store can drop the lock of an upload, which is then not expiring either.
        let has_lapsed = |stat: &Stat| stat.retention.is_some() && !stat.is_protected_at(self.now());
        left.is_protected = !unread.is_empty()
            || present.iter().any(|(listed, stat)| listed.name.role != Role::Note && !has_lapsed(stat));
        let is_lapsed = |(listed, note): &mut (Listed, Note)| {
            !note.is_without_manifest()
                && note.ends().is_none()
                && present.iter().any(|(one, stat)| one.is(listed) && has_lapsed(stat))
        };
        let is_held = |listed: &Listed| present.iter().any(|(one, stat)| one.is(listed) && stat.legal_hold);
        let of_manifest = || left.notes.iter().filter(|(_, note)| !note.is_without_manifest());
        left.keeps_notes = left.holds_of_manifest().is_empty() && of_manifest().any(|(listed, _)| is_held(listed));
        left.lapsed_notes = left.notes.extract_if(.., is_lapsed).collect();
        Ok(left)
    }

    /// What `folder` has of a bundle whose manifest only another store has, as `original`.
    pub async fn state_under(&self, folder: Folder, original: &BundleState, left: &Uncommitted) -> Result<BundleState> {
        let sealed = &original.bundle;
        let mut bundle = StoredBundle::new(sealed.manifest.clone(), sealed.bytes.clone(), sealed.listed.clone());
        (bundle.digest, bundle.received_at, bundle.is_copy) = (sealed.digest, sealed.received_at, true);
        let shared = left.lapsed_notes.iter().filter(|(_, note)| sealed.notes().any(|own| own == note));
        let mut notes: Vec<_> = left.notes.iter().chain(shared).cloned().collect();
        notes.sort_by_key(|(_, note)| note.order());
        bundle.take_notes(&notes);
        let keeps_notes = left.keeps_notes && bundle.is_stand_in();
        if keeps_notes {
            bundle.notes = notes;
        }
        let signature = self.signature(&folder, &bundle, None).await?.valid().map(|signature| signature.object);
        let belongs = |listed: &&Listed| match listed.name.role {
            Role::Manifest => false,
            Role::Note => {
                bundle.notes.iter().any(|(own, note)| own.is(listed) && (keeps_notes || bundle.is_named_by(note)))
            }
            Role::Signature => bundle.is_stand_in() || signature.as_ref().is_some_and(|signature| signature.is(listed)),
            _ => true,
        };
        let (present, unread) = self.stat_each(folder.versions().filter(belongs).collect()).await?;
        bundle.unreadable = Unreadable::gravest(&unread);
        let objects = present.into_iter().map(ObjectState::of).collect();
        Ok(BundleState { folder, bundle, objects, absent: Vec::new(), matters: Vec::new() })
    }

    /// The pieces in a segment's folder that none of `manifests` lists, the oldest first and without repeats. Each
    /// comes with the digest that it was stored with, which is all that its bytes can be checked against.
    pub async fn loose_pieces<'a>(
        &self,
        folder: &'a Folder,
        manifests: &[StoredBundle],
    ) -> Vec<(&'a Listed, Result<ExpectedFile>)> {
        let pins: Vec<_> = manifests.iter().flat_map(|stored| &stored.manifest.objects).collect();
        let mut known: Vec<_> = pins.iter().map(|pin| (pin.role, pin.content)).collect();
        let mut pieces = Vec::new();
        for listed in folder.versions().filter(|listed| Role::FILES.contains(&listed.name.role)) {
            if pins.iter().any(|pin| pin.key == listed.version.key && pin.version_id == listed.version.id) {
                continue;
            }
            let expected = self.as_stored(&listed.version).await;
            if let Ok(expected) = &expected {
                if known.contains(&(listed.name.role, expected.content)) {
                    continue;
                }
                known.push((listed.name.role, expected.content));
            }
            pieces.push((listed, expected));
        }
        pieces
    }

    async fn as_stored(&self, version: &Version) -> Result<ExpectedFile> {
        let Version { key, id, size, .. } = version;
        let stated = self.store.stat(key, id, false).await?.and_then(|stat| match stat.checksum {
            Some(Checksum::Whole(digest)) => Some(digest),
            _ => stat.label.or(stat.stored_with),
        });
        // A tool that moved the store may have dropped both the checksum and our label.
        let mut tally = Tally::default();
        let mut start = 0;
        while stated.is_none() && start < *size {
            let end = start.saturating_add(RANGE_BYTES).min(*size);
            tally.add(&self.store.read(key, id, start..end).await?);
            start = end;
        }
        Ok(verbatim(key, id, Fingerprint { size: *size, sha256: stated.unwrap_or_else(|| tally.digest()) }))
    }

    /// The state of a bundle, committed or not. `None` if it has neither a manifest nor a file.
    pub async fn state_of(&self, folder: Folder, loaded: Loaded, ask_holds: bool) -> Result<Option<BundleState>> {
        match loaded {
            Loaded::Committed(bundle) => self.state(folder, *bundle, ask_holds).await.map(Some),
            Loaded::Uncommitted(uncommitted) => self.unfinished_state(folder, &uncommitted).await,
        }
    }

    /// Each file is promised the lock that it has.
    pub async fn unfinished_state(&self, folder: Folder, uncommitted: &Uncommitted) -> Result<Option<BundleState>> {
        let is_own = |listed: &Listed| uncommitted.own_notes().any(|(own, _)| own.is(listed));
        let counts = |listed: &&Listed| match listed.name.role {
            // An unreadable manifest must not expire while its files are kept, since its key may yet come back.
            _ if uncommitted.unreadable.is_some() => true,
            Role::Manifest => false,
            Role::Note => uncommitted.keeps_notes || is_own(listed),
            _ => true,
        };
        let listed = folder.versions().filter(counts).collect();
        let (present, mut unread) = self.stat_each(listed).await?;
        unread
            .retain(|one| uncommitted.unread.iter().all(|told| (&told.key, &told.version) != (&one.key, &one.version)));
        let files = || present.iter().filter(|(listed, _)| Role::FILES.contains(&listed.name.role));
        // A signature or a note by itself is worth no hold, but one that it has must still be lifted.
        let held = || present.iter().find(|(_, stat)| stat.legal_hold);
        let Some((newest, _)) = files().max_by_key(|(listed, _)| (listed.class, listed.version.modified)).or_else(held)
        else {
            return Unreadable::gravest(&unread).map_or(Ok(None), Err);
        };

        let mut terms = Policy::default().terms()?;
        terms.effective.audit = files().map(|(listed, _)| listed.class).min().unwrap_or(newest.class);
        terms.effective.evidence = newest.class;
        let mut manifest = Manifest::new(&folder.place, &terms, newest.version.modified, &*self.clock);
        for role in Role::FILES {
            let versions = files().filter(|(listed, _)| listed.name.role == role);
            let weakest = versions.min_by_key(|(_, stat)| stat.retention.map(|(mode, until)| (until, mode)));
            manifest.objects.extend(weakest.map(|(listed, stat)| Pin {
                role,
                original_name: String::new(),
                key: listed.version.key.clone(),
                version_id: listed.version.id.clone(),
                content: Fingerprint { size: stat.size, sha256: Digest::default() },
                lock: Lock {
                    legal_hold: listed.class == Tier::Indefinite && stat.legal_hold,
                    ..stat.lock().unwrap_or(NO_LOCK)
                },
                compressed: None,
            }));
        }
        manifest.lock = manifest.objects.iter().map(|pin| pin.lock).fold(NO_LOCK, Lock::longer);
        let mut bundle = StoredBundle::new(manifest, "".into(), (*newest).clone());
        bundle.digest = Digest::default();
        bundle.is_incomplete = uncommitted.is_incomplete;
        bundle.unreadable.clone_from(&uncommitted.unreadable);
        if let Some(cause) = Unreadable::gravest(&unread) {
            bundle.add_unreadable(&cause);
        }
        bundle.unread = [&uncommitted.unread[..], &unread].concat();
        bundle.take_notes(&uncommitted.notes);
        if uncommitted.keeps_notes {
            bundle.notes.clone_from(&uncommitted.notes);
        }
        bundle.promise.present = present.iter().map(|(listed, _)| listed.name.role).collect();
        bundle.promise = bundle.promise_with(&[]);
        let objects = present.into_iter().map(ObjectState::of).collect();
        Ok(Some(BundleState { folder, bundle, objects, absent: Vec::new(), matters: Vec::new() }))
    }
}
