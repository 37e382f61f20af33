//! Reads what the source has of one bundle or segment, and whether that is sound.

use super::FolderCopy;
use crate::archive::amendment::read_state;
use crate::archive::list::unreadable_manifest;
use crate::bundle::{Fingerprint, Note};
use crate::locks::{self, Refusal, Request};
use crate::repository::{BundleState, Folder, Listed, Loaded, ObjectState, StoredBundle, Uncommitted, vouches_for};
use crate::retention::{Lock, Moment};
use crate::store::Stat;
use crate::{Error, Result, Role};

/// What the source has of a folder.
pub(super) struct Original {
    pub folder: Folder,
    /// `None` if only notes are left.
    pub bundle: Option<StoredBundle>,
    pub objects: Vec<SourceObject>,
    pub damage: Option<Error>,
    /// Whether a file that should be there is not.
    pub lacks_a_file: bool,
    /// Whether a note is altered or unreadable, so that its promise may be another.
    pub lacks_a_note: bool,
}

/// An object of the source that is to be in the target.
pub(super) struct SourceObject {
    pub listed: Listed,
    pub stat: Stat,
    /// What its bytes must be, unless it is a note, whose name says that.
    pub stored: Option<Fingerprint>,
    pub note: Option<Note>,
    pub lock: Lock,
}

impl Original {
    /// The notes that are to be in the target.
    pub fn notes(&self) -> impl Iterator<Item = &Note> {
        self.objects.iter().filter_map(|one| one.note.as_ref())
    }

    pub fn committed(&self) -> Option<&StoredBundle> {
        self.bundle.as_ref().filter(|bundle| !bundle.is_stand_in())
    }
}

impl FolderCopy<'_> {
    pub(super) async fn read_original(&self, folder: Folder) -> Result<Original> {
        let (loaded, place) = (self.source.load(&folder).await, &folder.place);
        if let Some(losses) = self.losses.filter(|_| place.segment.is_some()) {
            losses.add_segment(place, loaded.as_ref().ok());
        }
        let loaded = loaded?;
        require_known_manifest(&folder, &loaded)?;
        let lacks_a_note =
            matches!(&loaded, Loaded::Committed(bundle) if has_altered_note(bundle) || bundle.is_incomplete);
        let mut damage = damage_in(&loaded).map(|what| {
            Error::finding(
                format!("in the source, {what} of {place}"),
                "Run `praxis-worm verify` on the source, and repair it from a good copy.",
            )
        });
        if let Loaded::Uncommitted(uncommitted) = &loaded
            && !folder.versions().any(|listed| Role::FILES.contains(&listed.name.role))
        {
            let objects = self.last_notes(uncommitted).await?;
            if damage.is_none() && self.has_locked_signature(&folder).await? {
                let message = format!("in the source, the signature of {place} is still locked, but the rest is gone");
                damage = Some(Error::finding(message, "Repair it from a good copy."));
            }
            return Ok(Original { folder, bundle: None, objects, damage, lacks_a_file: false, lacks_a_note });
        }
        let Some(mut state) = read_state(self.source, folder.clone(), loaded, false).await? else {
            return Ok(Original {
                folder,
                bundle: None,
                objects: Vec::new(),
                damage,
                lacks_a_file: false,
                lacks_a_note,
            });
        };
        // Without a note or the signature the rest is still worth copying. Without a file, the manifest would be untrue.
        let is_known = |role| state.object(role).is_some() || state.absent.contains(&role);
        if !state.bundle.manifest.objects.iter().all(|pin| is_known(pin.role)) {
            state.require_readable()?;
        }
        damage = damage.or(state.bundle.unreadable.clone());
        let locks = self.locks_for(&mut state).await?;
        let lost =
            state.absent.iter().find(|role| state.bundle.promise.lock(**role).binds_at(self.target.repo().now()));
        damage = lost.map(|role| Refusal::Missing { role: *role }.error(place)).or(damage);
        let is_signed = !state.bundle.is_stand_in() && folder.versions_of(Role::Signature).next().is_some();
        if is_signed && state.object(Role::Signature).is_none() && !state.absent.contains(&Role::Signature) {
            let message = format!("in the source, the signature of {place} does not fit its manifest");
            damage.get_or_insert(Error::finding(message, "Repair it from a good copy."));
        }
        let mut objects = Vec::new();
        for (ObjectState { object, stat }, lock) in state.objects.iter().zip(locks) {
            let Some((listed, lock)) = folder.versions().find(|listed| object.is(listed)).zip(lock) else { continue };
            let stored = object.stored.or(stat.label.map(|sha256| Fingerprint { size: stat.size, sha256 }));
            let note = state.bundle.notes.iter().find(|(own, _)| own.is(listed)).map(|(_, note)| note.clone());
            if stored.is_some_and(|stored| vouches_for(stat, stored) == Some(false)) {
                let message =
                    format!("in the source, {} does not have the size and SHA-256 that it was stored with", object.key);
                let altered = Error::finding(message, "Repair it from a good copy.");
                // Nothing later would notice, since its bytes are what the rest is checked against.
                if object.role == Role::Manifest {
                    return Err(altered);
                }
                damage.get_or_insert(altered);
            }
            objects.push(SourceObject { listed: listed.clone(), stat: stat.clone(), stored, note, lock });
        }
        let lacks_a_file = lost.is_some() || (state.bundle.is_stand_in() && damage.is_some());
        Ok(Original { folder, bundle: Some(state.bundle), objects, damage, lacks_a_file, lacks_a_note })
    }

    async fn has_locked_signature(&self, folder: &Folder) -> Result<bool> {
        let Some(Listed { version, .. }) = folder.versions_of(Role::Signature).next() else { return Ok(false) };
        let stat = self.source.store.stat(&version.key, &version.id, false).await?;
        Ok(stat.is_some_and(|stat| stat.is_protected_at(self.source.now())))
    }

    /// The note of a release outlasts its bundle, and shows that it went in good order.
    async fn last_notes(&self, uncommitted: &Uncommitted) -> Result<Vec<SourceObject>> {
        let mut objects = Vec::new();
        for (listed, note) in uncommitted.notes.iter().filter(|(_, note)| note.action.lowers()) {
            let Some(stat) = self.source.store.stat(&listed.version.key, &listed.version.id, false).await? else {
                continue;
            };
            if let Some(lock) = locks::lock_of_copy(&stat, None, self.source.now()) {
                objects.push(SourceObject {
                    listed: listed.clone(),
                    stat,
                    stored: None,
                    note: Some(note.clone()),
                    lock,
                });
            }
        }
        Ok(objects)
    }

    /// For each object, the lock of its copy; `None` if its time is over.
    async fn locks_for(&self, state: &mut BundleState) -> Result<Vec<Option<Lock>>> {
        let (policy, time) = (&self.target.archiver.policy, Moment::of(self.target.archiver.clock()));
        let mut locks =
            locks::locks_of_copy(state, policy, time).map_err(|refusal| refusal.error(&state.folder.place))?;
        if locks.contains(&None) {
            let matters = self.target.matters.read_open(self.target.repo(), state.bundle.span()).await;
            matters.failure.map_or(Ok(()), Err)?;
            state.take_matters(&matters.valid);
            // An open matter wants it, though nothing holds it here. It joins the matter once it has arrived.
            if !locks::plan(state, policy, Request::Join, time).changes.is_empty() {
                for (lock, one) in locks.iter_mut().zip(&state.objects) {
                    lock.get_or_insert(state.bundle.promise.lock(one.object.role));
                }
            }
        }
        Ok(locks)
    }
}

/// A manifest that is copied can never be taken back, so it must be the true one.
fn require_known_manifest(folder: &Folder, loaded: &Loaded) -> Result<()> {
    let doubt = match loaded {
        _ if loaded.is_incomplete() && loaded.unreadable().is_none() => Some(Refusal::Incomplete.error(&folder.place)),
        Loaded::Committed(bundle) => bundle.doubt_about_manifest(folder),
        Loaded::Uncommitted(_) => loaded.unreadable().or(unreadable_manifest(folder, loaded)).cloned(),
    };
    doubt.map_or(Ok(()), Err)
}

/// Completes "in the source, … of bundle X".
fn damage_in(loaded: &Loaded) -> Option<&'static str> {
    match loaded {
        Loaded::Uncommitted(uncommitted) => {
            (!uncommitted.rejected.is_empty()).then_some("nothing but an invalid manifest is left")
        }
        Loaded::Committed(bundle) if !bundle.rivals.disputed.is_empty() => Some("two manifests dispute the truth"),
        Loaded::Committed(bundle) => has_altered_note(bundle).then_some("a note is altered among those"),
    }
}

pub(super) fn has_altered_note(bundle: &StoredBundle) -> bool {
    let is_lost =
        |listed: &Listed| listed.name.role == Role::Note && bundle.notes.iter().all(|(own, _)| own.name != listed.name);
    bundle.rejected.iter().any(|one| is_lost(&one.listed))
}
