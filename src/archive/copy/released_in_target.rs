//! A mirror keeps the holds that were released in the first store. A repair from it must not bring them back.

use super::FolderCopy;
use super::holds::{FOR_INDEFINITE, describe, indefinite_since, placed_at};
use super::original::Original;
use super::restored::{ONE_RUN, had_it_first};
use crate::archive::amendment::Amended;
use crate::bundle::Action;
use crate::repository::{BundleState, Folder, Loaded, StoredBundle};
use crate::store::Backend;
use crate::{Result, Role};

impl FolderCopy<'_> {
    /// Takes out of `original` the holds whose release in the target stands.
    pub(super) async fn drop_holds_released_in_target(
        &self,
        original: &mut Original,
        folder: &Folder,
        state: Option<&BundleState>,
        done: &mut Amended,
    ) -> Result<()> {
        let Some(ours) = original.bundle.as_mut().filter(|ours| !ours.is_stand_in()) else { return Ok(()) };
        let now = self.target.repo().now();
        let released = match state.filter(|state| !state.bundle.is_stand_in()) {
            // The note that the source has lost may be that very release.
            Some(theirs)
                if original.lacks_a_note
                    || self.was_sealed_in_target(&theirs.bundle, &theirs.folder, &original.folder)
                    || is_earlier_copy(theirs, ours, &original.folder) =>
            {
                released_by_notes(ours, &theirs.bundle)
            }
            Some(theirs) => {
                if ours.promise.is_indefinite() && theirs.bundle.promise.indefinite_ended {
                    ours.promise.holds.insert(FOR_INDEFINITE.into());
                }
                Vec::new()
            }
            None if self.came_by_copy(ours) => {
                let is_locked = original.objects.iter().any(|one| one.note.is_none() && one.lock.retain_until > now);
                self.released_without_manifest(ours, folder, is_locked, done).await?
            }
            None => Vec::new(),
        };
        for name in &released {
            let hold = describe(name.as_deref());
            done.warnings
                .push(format!("{hold} is on in the source, but was released in the target, and is not put back"));
            match name {
                Some(name) => drop(ours.promise.holds.remove(name)),
                None => ours.promise.indefinite_ended = true,
            }
        }
        if !released.is_empty() {
            original.objects.retain_mut(|one| {
                one.lock.legal_hold &= ours.promise.lock(one.listed.name.role).legal_hold;
                one.lock.binds_at(now)
            });
        }
        Ok(())
    }

    /// A folder's version ids do not show that it is a copy, but what reached it late does. In doubt, evidence is kept.
    fn came_by_copy(&self, ours: &StoredBundle) -> bool {
        let notes = ours.notes.iter().map(|(listed, note)| (listed, note.at));
        let mut written = notes.chain([(&ours.listed, ours.manifest.archived_at)]);
        ours.is_copy
            || (self.source.store.describe().backend == Backend::Local
                && written.any(|(listed, at)| listed.version.modified.duration_since(at) > ONE_RUN))
    }

    /// For a bundle whose manifest the target lacks. If it `is_locked` in the source, it was lost and has not expired.
    async fn released_without_manifest(
        &self,
        ours: &StoredBundle,
        folder: &Folder,
        is_locked: bool,
        done: &mut Amended,
    ) -> Result<Vec<Option<String>>> {
        let mut released = self.released_by_notes_left(ours, folder).await?;
        let mut recorded = self.released_by_records(ours).await?;
        recorded.retain(|name| !released.contains(name));
        if is_locked {
            // The source's notes bring their holds with them.
            done.warnings.extend(recorded.iter().map(|name| {
                let (hold, place) = (describe(name.as_deref()), &folder.place);
                format!("{hold} was released in the target, but comes back with {place}; release it again")
            }));
        } else {
            released.extend(recorded);
        }
        Ok(released)
    }

    async fn released_by_notes_left(&self, ours: &StoredBundle, folder: &Folder) -> Result<Vec<Option<String>>> {
        if folder.versions_of(Role::Note).next().is_none() {
            return Ok(Vec::new());
        }
        let Loaded::Uncommitted(left) = self.target.repo().load(folder).await? else { return Ok(Vec::new()) };
        let mut theirs = ours.clone();
        theirs.take_notes(&left.notes);
        Ok(released_by_notes(ours, &theirs))
    }

    /// For a bundle that the target no longer has: all its holds if each was released there, or else none.
    async fn released_by_records(&self, ours: &StoredBundle) -> Result<Vec<Option<String>>> {
        let holds = holds_of(ours);
        if holds.is_empty() {
            return Ok(holds);
        }
        let recorded = self.releases.in_target.read_all(self.target.repo(), ours).await?;
        let is_released = |name: &Option<String>| {
            let (release, since) = match name {
                Some(name) => (Action::Release { name: name.clone() }, placed_at(ours, name)),
                None => (Action::EndIndefinite, indefinite_since(ours)),
            };
            recorded.iter().any(|(action, at)| *action == release && *at >= since)
        };
        Ok(if holds.iter().all(is_released) { holds } else { Vec::new() })
    }
}

/// After a move, or once a whole bundle was put back, the first store has a copy too.
fn is_earlier_copy(theirs: &BundleState, ours: &StoredBundle, our_folder: &Folder) -> bool {
    let put_back_at = |bundle: &StoredBundle| bundle.restored_at(Role::Manifest).min();
    ours.is_copy
        && match (put_back_at(&theirs.bundle), put_back_at(ours)) {
            (None, None) => had_it_first(&theirs.folder, our_folder),
            (Some(in_target), Some(in_source)) => in_target < in_source,
            (in_target, _) => in_target.is_some(),
        }
}

/// `None` stands for an indefinite tier.
fn holds_of(bundle: &StoredBundle) -> Vec<Option<String>> {
    bundle.promise.holds.iter().cloned().map(Some).chain(bundle.promise.is_indefinite().then_some(None)).collect()
}

fn released_by_notes(ours: &StoredBundle, theirs: &StoredBundle) -> Vec<Option<String>> {
    let is_released = |name: &Option<String>| match name {
        Some(name) => {
            !theirs.promise.holds.contains(name)
                && theirs.last_note_on(name).is_some_and(|note| note.at >= placed_at(ours, name))
        }
        None => theirs.promise.indefinite_ended,
    };
    holds_of(ours).into_iter().filter(is_released).collect()
}
