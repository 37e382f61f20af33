//! Brings one bundle or segment of the target up to the source's.

use std::sync::atomic::Ordering;

use super::original::{Original, SourceObject};
use super::{CopyOptions, KnownReleases, Losses, Target};
use crate::archive::amendment::{Amended, amend};
use crate::bundle::{Fingerprint, Name, Restoration};
use crate::locks::{Refusal, Request};
use crate::repository::{
    BundleState, Content, Folder, Listed, Loaded, ObjectRef, ObjectState, Repository, StoredBundle, Uncommitted,
    Upload, verbatim, vouches_for,
};
use crate::retention::Lock;
use crate::store::Backend;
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
        self.drop_holds_released_in_target(&mut original, state.as_ref(), &mut done).await?;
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
            self.prepare_holds(&original, state, &mut done).await?;
        }
        let mut lacking = Vec::new();
        for object in &original.objects {
            if !self.is_there(object, state.as_ref()).await? {
                lacking.push(object);
            }
        }
        let has_damage = |object: &&SourceObject| theirs.versions().any(|listed| listed.name == object.listed.name);
        // A release whose note is altered in the target was made there, and needs no --release-holds.
        let altered: Vec<_> = lacking.iter().copied().filter(has_damage).filter_map(|one| one.note.as_ref()).collect();
        lacking.retain(|one| {
            one.note.as_ref().is_some_and(|note| altered.iter().any(|other| other.action == note.action))
                || !self.withholds(one, &original, state.as_ref(), &mut done)
        });
        // In a bundle that is there, protection is raised before the note that promises it.
        let (notes, rest): (Vec<_>, Vec<_>) = lacking.iter().partition(|one| was_committed && one.note.is_some());
        let (damaged_notes, notes): (Vec<_>, Vec<_>) = notes.into_iter().partition(has_damage);
        let rest = [rest, damaged_notes].concat();
        let had_manifest = theirs.versions_of(Role::Manifest).next().is_some();
        done.amendment.changes.extend(describe(&lacking, had_manifest, self.options.dry_run));
        let was_there = |one: &SourceObject| {
            was_committed && state.as_ref().is_some_and(|state| self.had_once(one, &original, state))
        };
        let lost: Vec<_> = lacking.iter().filter(|one| was_there(one)).map(|one| one.listed.name.role).collect();

        let mut restored = self.transfer(&rest, &original.folder.place, was_committed, &mut done).await?;
        restored.extend(lost.into_iter().map(|role| Restoration { role, damaged: Vec::new() }));
        if !rest.is_empty() && !self.options.dry_run {
            state = self.read_again(&original, &restored).await?;
            if !was_committed && restored.is_empty() && self.was_lost(&original, state.as_ref(), &theirs, next).await? {
                restored.push(Restoration { role: Role::Manifest, damaged: Vec::new() });
            }
        }
        if let Some(state) = &mut state {
            let locks: Vec<_> = state.objects.iter().map(|one| self.lock_for(&one.object, &original)).collect();
            self.amend(state, Request::Copy { locks: &locks, restored: &restored }, &mut done).await?;
        }
        self.transfer(&notes, &original.folder.place, false, &mut done).await?;
        if !notes.is_empty() && !self.options.dry_run {
            state = self.read_again(&original, &restored).await?;
        }
        if self.options.dry_run {
            // What is not there yet is not missing.
            done.amendment.error.take_if(|error| !lacking.is_empty() && error.kind() == crate::ErrorKind::Finding);
            done.amendment.describe_locks(
                original
                    .objects
                    .iter()
                    .map(|one| (one.listed.name.role, Some(one.lock.retain_until), one.lock.legal_hold)),
            );
        } else if let Some(state) = &mut state {
            self.complete_holds(&original, state, &mut done).await?;
        }
        done.amendment.error = original.damage.or(done.amendment.error.take());
        Ok(Some(done))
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

    /// One server can have two names, and a store would then pass for its own copy.
    pub fn require_other_versions(&self, ours: &Folder, theirs: &Folder) -> Result<()> {
        let (from, to) = (self.source.store.describe(), self.target.repo().store.describe());
        let is_in_both = |listed: &Listed| theirs.versions().any(|other| other.is(listed));
        if from.backend == Backend::S3 && from.url == to.url && ours.versions().any(is_in_both) {
            return Err(Error::settings(
                format!("{} has the same version ids at both endpoints, so they are one store or replicas", to.url),
                "Name another store. To repair a replica, use `copy --read-target`.",
            ));
        }
        Ok(())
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
            return Err(Refusal::Incomplete.error(&folder.place));
        }
        if let (Loaded::Committed(theirs), Some(ours)) = (&loaded, original.committed())
            && theirs.digest != ours.digest
        {
            let stat = repo.stat_existing(&theirs.listed.version.key, &theirs.listed.version.id, false).await?;
            if vouches_for(&stat, Fingerprint::of(&theirs.bytes)) != Some(false) {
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
        repo.state_of(folder, loaded, false).await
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

    fn name_in_target(&self, object: &ObjectRef) -> Option<Name> {
        Some(self.target.repo().layout.parse(&object.key)?.2)
    }

    /// A note that only the target has goes along with its manifest.
    fn lock_for(&self, object: &ObjectRef, original: &Original) -> Option<Lock> {
        let name = self.name_in_target(object)?;
        let of = |name: &Name| original.objects.iter().find(|one| one.listed.name == *name).map(|one| one.lock);
        let dated = |lock| Lock { legal_hold: false, ..lock };
        of(&name).or_else(|| of(&Name::of(Role::Manifest, false)).filter(|_| name.role == Role::Note).map(dated))
    }

    async fn is_there(&self, wanted: &SourceObject, state: Option<&BundleState>) -> Result<bool> {
        let objects = state.iter().flat_map(|state| &state.objects);
        for ObjectState { object, stat } in
            objects.filter(|one| self.name_in_target(&one.object).as_ref() == Some(&wanted.listed.name))
        {
            // The others were read and checked when the bundle was loaded.
            let Some(stored) = wanted.stored.filter(|_| Role::FILES.contains(&object.role)) else { return Ok(true) };
            let is_intact = match vouches_for(stat, stored) {
                Some(false) => false,
                Some(true) if !self.options.read_target || stat.cold => true,
                _ => {
                    let (repo, expected) = (self.target.repo(), verbatim(&object.key, &object.version, stored));
                    let _memory = repo.limits.reserve_memory(stored.size).await;
                    matches!(repo.check_content(&expected).await?, Content::Intact(_))
                }
            };
            if is_intact {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) async fn amend(&self, state: &mut BundleState, request: Request<'_>, done: &mut Amended) -> Result<()> {
        done.absorb(Box::pin(amend(self.target.archiver, state, request, !self.options.dry_run)).await?);
        Ok(())
    }
}

fn describe(lacking: &[&SourceObject], had_manifest: bool, dry_run: bool) -> Vec<String> {
    let verb = if dry_run { "would be" } else { "is" };
    let mut roles: Vec<_> = lacking.iter().map(|one| one.listed.name.role).collect();
    roles.dedup();
    if !had_manifest && !roles.is_empty() {
        let has_manifest = roles.contains(&Role::Manifest);
        return vec![if has_manifest {
            format!("it {verb} copied")
        } else {
            format!("what is left of it {verb} copied")
        }];
    }
    let clause = |role| match role {
        Role::Note | Role::Signature => format!("a {role} {verb} copied"),
        _ => format!("the {role} was lost or altered, and {verb} put back"),
    };
    roles.into_iter().map(clause).collect()
}
