//! Brings one bundle or segment of the target up to the source's.

use std::sync::atomic::Ordering;

use super::lacking::Lacking;
use super::original::{Original, has_altered_note};
use super::{CopyOptions, KnownReleases, Losses, Target};
use crate::archive::amendment::{Amended, amend};
use crate::bundle::{Name, Restoration};
use crate::locks::{Refusal, Request};
use crate::repository::{BundleState, Folder, Loaded, ObjectRef, Repository, StoredBundle, Uncommitted, Upload};
use crate::retention::Lock;
use crate::{Error, Result, Role};

pub struct FolderCopy<'a> {
    pub source: &'a Repository,
    pub target: &'a Target<'a>,
    pub options: &'a CopyOptions,
    pub releases: &'a KnownReleases,
    /// Files that are at hand, and need not be downloaded.
    pub local: &'a [Upload],
    /// Is shown each segment of the source.
    pub losses: Option<&'a Losses>,
}

impl FolderCopy<'_> {
    /// `None` if its time is over. `next` is the folder that follows `theirs` in the target.
    pub async fn run(&self, ours: Folder, theirs: Folder, next: Option<Folder>) -> Result<Option<Amended>> {
        let mut original = self.read_original(ours).await?;
        let mut done = Amended::unchanged(&original.folder.place);
        let mut state = self.read_copy(&original, theirs.clone(), &[]).await?;
        self.drop_holds_released_in_target(&mut original, &theirs, state.as_ref(), &mut done).await?;
        if original.objects.is_empty() {
            self.target.expired.fetch_add(original.folder.versions().next().is_some().into(), Ordering::Relaxed);
            return match original.damage {
                Some(damage) => Err(damage),
                None => self.align(&original, state, done).await,
            };
        }
        if original.bundle.as_ref().is_some_and(StoredBundle::is_stand_in) {
            let place = &original.folder.place;
            done.warnings.push(format!(
                "in the source, {place} has no manifest: its upload is unfinished, or the manifest is lost"
            ));
        }
        self.target.note_classes(theirs.classes());
        let was_committed = state.as_ref().is_some_and(|state| !state.bundle.is_stand_in());
        if let Some(damage) = original.damage.clone().filter(|_| original.lacks_a_file && !was_committed) {
            return Err(damage);
        }
        if let Some(state) = &mut state {
            if (!was_committed && original.committed().is_some()) || self.follows_a_release(&original, state) {
                self.raise_dated_locks(&original, state, &mut done).await?;
            }
            self.prepare_holds(&original, state, &mut done).await?;
        }
        let lacking = self.find_lacking(&original, &theirs, state.as_ref(), &mut done).await?;
        let place = &original.folder.place;

        let mut restored = self.transfer(&lacking.first, place, was_committed, &mut done).await?;
        // A step before this one may have missed the file.
        let is_cured = |error: &mut Error| {
            restored.iter().any(|one| Refusal::Missing { role: one.role }.error(place).to_string() == error.to_string())
        };
        done.amendment.error.take_if(is_cured);
        restored.extend(lacking.lost.iter().map(|&role| Restoration { role, damaged: Vec::new() }));
        if !lacking.first.is_empty() && !self.options.dry_run {
            state = self.read_again(&original, &restored).await?;
            if !was_committed && self.was_lost(&original, state.as_ref(), &theirs, next).await? {
                for role in lacking.first.iter().map(|one| one.listed.name.role) {
                    if role != Role::Note && restored.iter().all(|one| one.role != role) {
                        restored.push(Restoration { role, damaged: Vec::new() });
                    }
                }
                state = self.read_again(&original, &restored).await?;
            }
        }
        self.finish(&original, state, &lacking, &restored, &mut done).await?;
        done.amendment.error = original.damage.or(done.amendment.error.take());
        Ok(Some(done))
    }

    /// The dates go up before a hold is lifted, and before a manifest promises them.
    async fn raise_dated_locks(&self, original: &Original, state: &mut BundleState, done: &mut Amended) -> Result<()> {
        let (mut locks, now) = (Vec::new(), self.target.repo().now());
        for one in &state.objects {
            let lock =
                self.lock_for(&one.object, original).filter(|lock| lock.retain_until > now && !one.stat.retains(lock));
            let name = self.name_in_target(&one.object);
            let is_sound = match original.objects.iter().find(|ours| Some(&ours.listed.name) == name.as_ref()) {
                Some(ours) if lock.is_some() => self.is_intact(one, ours).await?,
                _ => true,
            };
            locks.push(lock.filter(|_| is_sound).map(|lock| Lock { legal_hold: false, ..lock }));
        }
        // The planner would take a release that was cut short for a hold to repair.
        if locks.iter().all(Option::is_none) {
            return Ok(());
        }
        self.amend(state, Request::Copy { locks: &locks, restored: &[] }, done).await
    }

    /// Once the files and the manifest are there: the locks, the notes that promise them, and the holds.
    async fn finish(
        &self,
        original: &Original,
        mut state: Option<BundleState>,
        lacking: &Lacking<'_>,
        restored: &[Restoration],
        done: &mut Amended,
    ) -> Result<()> {
        if let Some(state) = &mut state {
            let locks: Vec<_> = state.objects.iter().map(|one| self.lock_for(&one.object, original)).collect();
            self.amend(state, Request::Copy { locks: &locks, restored }, done).await?;
        }
        self.transfer(&lacking.notes, &original.folder.place, false, done).await?;
        if self.options.dry_run {
            // What is not there yet is not missing.
            done.amendment.error.take_if(|error| !lacking.is_empty() && error.kind() == crate::ErrorKind::Finding);
            let locks = original.objects.iter();
            done.amendment.describe_locks(
                locks.map(|one| (one.listed.name.role, Some(one.lock.retain_until), one.lock.legal_hold)),
            );
            return Ok(());
        }
        if !lacking.notes.is_empty() {
            state = self.read_again(original, restored).await?;
        }
        let Some(state) = &mut state else { return Ok(()) };
        if has_altered_note(&state.bundle) {
            let place = &original.folder.place;
            done.warnings.push(format!("in the target, a note of {place} is altered, and the source has no good one"));
        }
        self.complete_holds(original, state, done).await
    }

    /// Sees to the holds of what the source no longer keeps. `None` if there is nothing to do or to say.
    async fn align(
        &self,
        original: &Original,
        state: Option<BundleState>,
        mut done: Amended,
    ) -> Result<Option<Amended>> {
        if let Some(mut state) = state {
            self.align_holds(original.bundle.as_ref(), &mut state, &mut done).await?;
        }
        let is_quiet = done.amendment.changes.is_empty() && done.amendment.error.is_none() && done.warnings.is_empty();
        Ok((!is_quiet).then_some(done))
    }

    /// What the target has of the same bundle.
    async fn read_copy(
        &self,
        original: &Original,
        folder: Folder,
        restored: &[Restoration],
    ) -> Result<Option<BundleState>> {
        let repo = self.target.repo();
        let mut loaded = repo.load(&folder).await?;
        if loaded.is_incomplete() {
            return Err(loaded.unreadable().cloned().unwrap_or_else(|| Refusal::Incomplete.error(&folder.place)));
        }
        if let (Loaded::Committed(theirs), Some(ours)) = (&loaded, original.committed())
            && theirs.digest != ours.digest
        {
            if !repo.is_altered(&theirs.listed.version, &theirs.bytes).await? {
                return Err(Error::settings(
                    format!(
                        "{} is in both stores with different manifests, as when the trail was archived to each by itself",
                        folder.place
                    ),
                    "Run `praxis-worm verify` on both. A copy needs a prefix of its own.",
                ));
            }
            loaded = Loaded::Uncommitted(Uncommitted::default());
        }
        if let Loaded::Committed(bundle) = &mut loaded {
            repo.locate_restored(&folder, bundle, restored).await?;
        }
        let state = repo.state_of(folder, loaded, false).await?;
        state.iter().try_for_each(BundleState::require_readable)?;
        Ok(state)
    }

    async fn read_again(&self, original: &Original, restored: &[Restoration]) -> Result<Option<BundleState>> {
        let place = &original.folder.place;
        let folder = self.target.repo().folder(&self.target.classes(), place).await?;
        let state = self.read_copy(original, folder, restored).await?;
        let has_manifest = original.objects.iter().any(|one| one.listed.name.role == Role::Manifest);
        if has_manifest && state.as_ref().is_none_or(|state| state.bundle.is_stand_in()) {
            return Err(Error::store(format!(
                "the other store does not list the manifest of {place} that it was given"
            )));
        }
        Ok(state)
    }

    pub(super) fn name_in_target(&self, object: &ObjectRef) -> Option<Name> {
        Some(self.target.repo().layout.parse(&object.key)?.2)
    }

    /// A note that only the target has goes along with its manifest.
    fn lock_for(&self, object: &ObjectRef, original: &Original) -> Option<Lock> {
        let name = self.name_in_target(object)?;
        let of = |name: &Name| original.objects.iter().find(|one| one.listed.name == *name).map(|one| one.lock);
        let dated = |lock| Lock { legal_hold: false, ..lock };
        of(&name).or_else(|| of(&Name::of(Role::Manifest, false)).filter(|_| name.role == Role::Note).map(dated))
    }

    pub(super) async fn amend(&self, state: &mut BundleState, request: Request<'_>, done: &mut Amended) -> Result<()> {
        done.absorb(Box::pin(amend(self.target.archiver, state, request, !self.options.dry_run)).await?);
        Ok(())
    }
}
