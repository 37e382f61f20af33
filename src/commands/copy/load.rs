//! Loads what the two stores have of one bundle or segment, for the planner.

use std::collections::BTreeSet;

use super::FolderCopy;
use crate::assess::{self, Fault, Remains, Sighting};
use crate::bundle::{Manifest, Note};
use crate::commands::amendment::read_state;
use crate::commands::list::unreadable_manifest;
use crate::locks::{Knowledge, Pair, Refusal};
use crate::repository::{
    BundleState, Content, Folder, Listed, Loaded, ObjectState, Repository, is_pinned, verbatim, vouches_for,
};
use crate::retention::Moment;
use crate::store::Backend;
use crate::{Error, Result, Role};

/// What the source has of a folder.
#[derive(Default)]
pub(super) struct Original {
    /// `None` if no more than notes are left.
    pub state: Option<BundleState>,
    /// The notes of a folder that has no manifest.
    notes: Vec<Note>,
    pub damage: Option<Error>,
    /// Whether the damage is such that a manifest in the target would promise what cannot be copied.
    pub cannot_be_committed: bool,
    /// Whether a note is altered or unreadable, so that its holds may be other than they seem.
    lacks_a_note: bool,
}

fn in_source(what: impl std::fmt::Display) -> Error {
    let message = format!("in the source, {what}");
    Error::finding(message, "Run `praxis-worm verify` on the source, and repair it from a good copy.")
}

/// A `hold` or a release that runs meanwhile can show bits without the note that explains them. They would be copied or
/// recorded as someone else's for good, so such a state is read twice.
async fn confirm_holds_of_others(repo: &Repository, state: &mut BundleState) -> Result<()> {
    let others = assess::held_by_others(state, Moment::of(&*repo.clock));
    if !others.is_subset(&state.bundle.promise.held_by_others) {
        repo.refresh(state, true).await?;
    }
    Ok(())
}

impl FolderCopy<'_> {
    pub(super) async fn load_original(&self, folder: Folder) -> Result<Original> {
        let (loaded, place, now) = (self.from.load(&folder).await, folder.place.clone(), self.target.repo().now());
        self.note_segment(match &loaded {
            Ok(Loaded::Committed(segment)) => Some(Sighting::of(segment)),
            Ok(Loaded::Uncommitted(_)) => None,
            Err(_) => Some(Sighting::unreadable(&place)),
        });
        let loaded = loaded?;
        require_known_manifest(&folder, &loaded)?;
        let (mut original, mut faults) = (Original::default(), Vec::new());
        if let Loaded::Uncommitted(left) = &loaded {
            original.notes = left.notes.iter().map(|(_, note)| note.clone()).collect();
            faults = assess::faults_in_listing(&folder, &loaded, now);
            original.cannot_be_committed = !left.rejected.is_empty();
            let has_files = folder.has_files();
            if !has_files && assess::remains(left, now) == Remains::Unfinished {
                original.damage =
                    Some(in_source(format!("the signature of {place} is still locked, but the rest is gone")));
            }
        }
        if !loaded.is_being_released() {
            original.state = read_state(self.from, folder, loaded, false).await?;
        }
        if let Some(state) = &mut original.state {
            state.take_matters(&self.known.matters_in_source);
            confirm_holds_of_others(self.from, state).await?;
            let is_named = |object: &usize| state.note_at(*object).is_none_or(|note| state.bundle.is_named_by(note));
            state.objects = (0..state.objects.len()).filter(is_named).map(|one| state.objects[one].clone()).collect();
            // A version that a repair wrote off can outlast both the manifest and the good one.
            let damaged = || original.notes.iter().flat_map(|note| &note.restored).flat_map(|one| &one.damaged);
            let is_folder = self.from.store.describe().backend == Backend::Local;
            state.objects.retain(|one| is_folder || damaged().all(|id| *id != one.object.version));
            // Without a note or the signature the rest is still worth copying. Without a file, the manifest would be untrue.
            let is_known = |role| state.object(role).is_some() || state.absent.contains(&role);
            if !state.bundle.manifest.objects.iter().all(|pin| is_known(pin.role)) {
                state.require_readable()?;
            }
            let is_signed = !state.bundle.is_stand_in() && state.folder.versions_of(Role::Signature).next().is_some();
            let unfit = (is_signed && !is_known(Role::Signature))
                .then(|| in_source(format!("the signature of {place} does not fit its manifest")));
            original.damage = original.damage.or(state.bundle.unreadable.clone()).or(unfit);
            original.lacks_a_note = state.bundle.is_incomplete;
            faults.extend(assess::faults(state, now));
        }
        original.damage = faults.first().map(|fault| in_source(format!("{place}: {fault}"))).or(original.damage);
        for fault in &faults {
            match fault {
                // Nothing later would notice, since its bytes are what the rest is checked against.
                Fault::Altered { role: Role::Manifest, .. } => return Err(in_source(format!("{place}: {fault}"))),
                Fault::Missing { .. } => original.cannot_be_committed = true,
                Fault::NoteAltered { .. } => original.lacks_a_note = true,
                _ => {}
            }
        }
        Ok(original)
    }

    /// `None` if neither store has more than notes.
    pub(super) async fn load_pair<'a>(&self, original: &'a Original, folder: Folder) -> Result<Option<Pair<'a>>> {
        let (repo, mut from) = (self.target.repo(), original.state.as_ref());
        let loaded = self.load_copy(from, &folder).await?;
        let has_manifest = matches!(loaded, Loaded::Committed(_));
        // Where the source has lost its manifest, its files say nothing about the target's whole bundle.
        from.take_if(|from| has_manifest && from.bundle.is_stand_in() && original.damage.is_some());
        // Files that are expiring in the source must not keep the target from finishing a release.
        from.take_if(|from| {
            loaded.is_being_released() && from.bundle.is_stand_in() && from.bundle.promise.holds.is_empty()
        });
        let mut to_knows = Knowledge::default();
        let state = match (loaded, from) {
            (Loaded::Uncommitted(left), Some(from)) => {
                to_knows.notes = left.notes.iter().map(|(_, note)| note.clone()).collect();
                Some(repo.state_under(folder, from, &left).await?)
            }
            (loaded, _) => repo.state_of(folder, loaded, false).await?,
        };
        let Some(mut to) = state else { return Ok(None) };
        to.take_matters(&self.known.matters_in_target);
        if has_manifest {
            confirm_holds_of_others(repo, &mut to).await?;
        }
        to.require_readable()?;
        let is_noted = |role| to.bundle.notes().any(|note| note.expired.contains(&role));
        let has_expired = |role: &Role| {
            !to.bundle.promise.lock(*role).binds_at(repo.now()) || (*role == Role::Manifest && is_noted(*role))
        };
        let expired = Role::ALL.into_iter().filter(has_expired).collect();
        let (twins, mut unrecorded) = self.match_objects(from, &mut to, has_manifest).await?;

        let matters = to.own_among(&self.known.matters_in_source);
        let mut from_knows = Knowledge { notes: original.notes.clone(), matters, ..Knowledge::default() };
        to_knows.matters.clone_from(&to.matters);
        let (mut was_sealed_there, promise) = (false, &to.bundle.promise);
        let holds_may_differ = !has_manifest
            || !promise.announced.is_empty()
            || from.map(|from| from.bundle.promise.holds_on()).unwrap_or_default() != promise.holds_on();
        if holds_may_differ {
            // A bundle that the source has lost may have been held again after its last record.
            if from.is_some_and(|from| !from.bundle.is_stand_in())
                || !self.known.has_lost_bundles.contains(&to.folder.place.source)
            {
                from_knows.records = self.known.releases_in_source.read_all(self.from, &to.bundle).await?;
            }
            to_knows.records = self.known.releases_in_target.read_all(repo, &to.bundle).await?;
            let pinned = pinned_files(repo, &to);
            was_sealed_there = !pinned.is_empty();
            // A run that was cut short has put these back beside the pinned ones, and the manifest has expired since.
            let others = Role::FILES.into_iter().filter(|role| !pinned.contains(role));
            unrecorded.extend(others.filter(|_| was_sealed_there && !has_manifest));
        }
        Ok(Some(Pair {
            from,
            from_knows,
            to,
            to_knows,
            twins,
            unrecorded,
            expired,
            has_manifest,
            was_sealed_there,
            is_repair: self.is_repair || was_sealed_there || original.lacks_a_note,
            release_holds: self.options.release_holds && !original.lacks_a_note && self.known.has_all_target_matters,
            has_rules: repo.store.describe().backend != Backend::Local,
        }))
    }

    /// The target's folder, without a manifest that is valid but altered.
    async fn load_copy(&self, from: Option<&BundleState>, folder: &Folder) -> Result<Loaded> {
        let (repo, place) = (self.target.repo(), &folder.place);
        let loaded = repo.load(folder).await?;
        if loaded.is_incomplete() {
            return Err(loaded.unreadable().cloned().unwrap_or_else(|| Refusal::Incomplete.error(place)));
        }
        let (Loaded::Committed(to), Some(from)) = (&loaded, from) else { return Ok(loaded) };
        if from.bundle.is_stand_in() || to.digest == from.bundle.digest {
            return Ok(loaded);
        }
        if !repo.is_altered(&to.listed.version, &to.bytes).await? {
            return Err(Error::settings(
                format!(
                    "{place} is in both stores with different manifests, as when the trail was archived to each by itself"
                ),
                "Run `praxis-worm verify` on both. A copy needs a prefix of its own.",
            ));
        }
        let mut rest = folder.clone();
        rest.entries.retain(|listed| listed.name.role != Role::Manifest);
        Ok(Loaded::Uncommitted(repo.load(&rest).await?.uncommitted().unwrap_or_default()))
    }

    /// Finds each of the source's objects in the target, and takes the damaged ones out of `to`, so that no plan locks
    /// them. Returns the twins, and the files that were found where the target's manifest does not look.
    async fn match_objects(
        &self,
        from: Option<&BundleState>,
        to: &mut BundleState,
        has_manifest: bool,
    ) -> Result<(Vec<Option<usize>>, Vec<Role>)> {
        let (mut matched, mut unrecorded) = (Vec::new(), Vec::new());
        let mut rest = std::mem::take(&mut to.objects);
        let name_of = |one: &ObjectState| self.target.repo().layout.parse(&one.object.key).map(|(.., name)| name);
        let originals = from.into_iter().flat_map(|from| (0..from.objects.len()).map(move |index| (from, index)));
        for (from, index) in originals {
            let Some(Listed { name, .. }) = from.listed(index) else { continue };
            let namesakes: Vec<_> = rest.extract_if(.., |one| name_of(one).as_ref() == Some(name)).collect();
            // The manifest, its signature and its notes were checked when they were loaded.
            let is_checked = !Role::FILES.contains(&name.role);
            let mut twin = namesakes.first().cloned().filter(|_| is_checked);
            if !is_checked {
                twin = self.first_intact(namesakes.clone(), &from.objects[index]).await?;
            }
            if twin.is_none() && has_manifest && Role::FILES.contains(&name.role) {
                // A repair that was cut short has put it back without a note.
                let is_other =
                    |listed: &&Listed| listed.name == *name && namesakes.iter().all(|one| !one.object.is(listed));
                let (others, _) = self.target.repo().stat_each(to.folder.versions().filter(is_other).collect()).await?;
                twin =
                    self.first_intact(others.into_iter().map(ObjectState::of).collect(), &from.objects[index]).await?;
                unrecorded.extend(twin.as_ref().map(|_| name.role));
            }
            matched.extend(twin.map(|twin| (twin, Some(index))));
        }
        let twins;
        (to.objects, twins) = matched.into_iter().chain(rest.into_iter().map(|one| (one, None))).unzip();
        let roles = to.objects.iter().chain(from.into_iter().flat_map(|from| &from.objects)).map(|one| one.object.role);
        to.count_on(roles.collect::<BTreeSet<_>>());
        Ok((twins, unrecorded))
    }

    async fn first_intact(&self, versions: Vec<ObjectState>, original: &ObjectState) -> Result<Option<ObjectState>> {
        let Some(stored) = original.fingerprint() else { return Ok(versions.into_iter().next()) };
        for one in versions {
            let is_intact = match vouches_for(&one.stat, stored) {
                Some(false) => false,
                Some(true) if !self.options.read_target || one.stat.cold => true,
                _ => {
                    let (repo, expected) = (self.target.repo(), verbatim(&one.object.key, &one.object.version, stored));
                    let _memory = repo.limits.reserve_memory(stored.size).await;
                    matches!(repo.check_content(&expected).await?, Content::Intact(_))
                }
            };
            if is_intact {
                return Ok(Some(one));
            }
        }
        Ok(None)
    }
}

/// The files that are there at the versions which were sealed. A folder store numbers its versions from 1, so every
/// copy in one would seem to have them.
fn pinned_files(repo: &Repository, state: &BundleState) -> Vec<Role> {
    let mut pins = Manifest::parse(&state.bundle.bytes).map(|sealed| sealed.objects).unwrap_or_default();
    pins.retain(|pin| state.folder.versions().any(|listed| is_pinned(pin, listed)));
    pins.iter().map(|pin| pin.role).filter(|_| repo.store.describe().backend != Backend::Local).collect()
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
