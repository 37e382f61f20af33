//! Brings a bundle's holds in the target into step with the source's. Each store's own decisions stand.

use jiff::Timestamp;

use super::FolderCopy;
use super::original::{Original, SourceObject};
use crate::Result;
use crate::archive::amendment::Amended;
use crate::bundle::{Action, Note};
use crate::error::quoted;
use crate::locks::{self, Release, Request};
use crate::repository::{BundleState, StoredBundle};
use crate::retention::Moment;
use crate::store::Backend;

impl FolderCopy<'_> {
    /// A mirror keeps the holds that were released in the first store. A repair from it must not bring them back.
    pub(super) fn drop_holds_released_in_target(
        &self,
        original: &mut Original,
        state: Option<&BundleState>,
        done: &mut Amended,
    ) {
        let Some(ours) = original.committed().filter(|ours| !ours.promise.is_indefinite()) else { return };
        let is_released = |name: &String| {
            let placed = Some(placed_at(ours, name));
            let Some(theirs) = state.filter(|state| !state.bundle.is_stand_in()) else {
                // It has expired there. A folder's version ids do not show which store is the copy.
                let is_mirror = ours.is_copy || self.source.store.describe().backend == Backend::Local;
                return is_mirror && self.releases.in_target.of(&original.folder.place) >= placed;
            };
            self.was_sealed_in_target(&theirs.bundle, &theirs.folder, &original.folder)
                && !theirs.bundle.promise.holds.contains(name)
                && theirs.bundle.last_note_on(name).map(|note| note.at) >= placed
        };
        let (released, kept): (Vec<_>, Vec<_>) = ours.promise.holds.iter().cloned().partition(is_released);
        if released.is_empty() {
            return;
        }
        done.warnings.extend(released.iter().map(|name| {
            format!(
                "the hold {} is on in the source, but was released in the target, and is not put back",
                quoted(name)
            )
        }));
        if let Some(ours) = &mut original.bundle {
            ours.promise.holds.retain(|name| kept.contains(name));
        }
        if kept.is_empty() {
            original.objects.iter_mut().for_each(|one| one.lock.legal_hold = false);
            let now = self.target.repo().now();
            original.objects.retain(|one| one.lock.binds_at(now));
        }
    }

    /// Whether this is the note of a release that the target has not followed.
    pub(super) fn withholds(
        &self,
        object: &SourceObject,
        original: &Original,
        state: Option<&BundleState>,
        done: &mut Amended,
    ) -> bool {
        let (Some(note), Some(state)) = (&object.note, state) else { return false };
        let Some(release) = pending_release(note, original, state) else { return false };
        done.warnings.push(self.stays_on(release.name));
        true
    }

    fn stays_on(&self, name: Option<&str>) -> String {
        let hold = name.map_or_else(|| "the indefinite tier".into(), |name| format!("the hold {}", quoted(name)));
        let why = if self.options.release_holds {
            ", which has a matter or a later hold of that name"
        } else {
            "; --release-holds releases it there too"
        };
        format!("{hold} was released in the source, and stays on in the copy{why}")
    }

    /// Follows the source's releases if that is asked for, and records a hold of someone else's before ours covers it.
    pub(super) async fn prepare_holds(
        &self,
        original: &Original,
        state: &mut BundleState,
        done: &mut Amended,
    ) -> Result<()> {
        for note in original.objects.iter().filter_map(|one| one.note.as_ref()) {
            if let Some(release) = pending_release(note, original, state) {
                self.follow_release(state, release, note.at, done).await?;
            }
        }
        let (archiver, before) = (self.target.archiver, &state.bundle.promise);
        let covers_another = |name: &String| {
            let request = Request::Hold { name, reason: None, matter: None };
            let plan = locks::plan(state, &archiver.policy, request, Moment::of(archiver.clock()));
            plan.predicted.bundle.promise.held_by_others != before.held_by_others
        };
        let mut holds = original.bundle.iter().flat_map(|ours| &ours.promise.holds);
        if !state.bundle.is_stand_in() && holds.any(covers_another) {
            self.place_holds_of(original, state, done).await?;
        }
        Ok(())
    }

    /// A release made at `at` ends no hold that was placed later, or that an open matter of the target wants.
    async fn follow_release(
        &self,
        state: &mut BundleState,
        release: Release<'_>,
        at: Timestamp,
        done: &mut Amended,
    ) -> Result<()> {
        if !self.options.release_holds {
            return Ok(());
        }
        if let Some(name) = release.name {
            self.take_open_matters(state).await?;
            if placed_at(&state.bundle, name) > at || state.matters.iter().any(|one| one.matter.name == name) {
                return Ok(());
            }
        }
        self.amend(state, Request::Release(release), done).await
    }

    /// Follows the releases that no note of the source tells of: the bundle has expired there, or joined the matter only
    /// in the target. Then holds it for the target's matters.
    pub(super) async fn align_holds(
        &self,
        ours: Option<&StoredBundle>,
        state: &mut BundleState,
        done: &mut Amended,
    ) -> Result<()> {
        let held_in_source = ours.map(|ours| ours.promise.holds.clone()).unwrap_or_default();
        for name in &state.bundle.promise.holds - &held_in_source {
            let matter = state.bundle.last_note_on(&name).and_then(|note| note.matter);
            let at = match self.releases.in_source.of(&state.folder.place) {
                _ if matter.is_some_and(|digest| self.releases.of_matters.contains(&digest)) => Timestamp::MAX,
                Some(at) if ours.is_none() && placed_at(&state.bundle, &name) <= at => at,
                _ => continue,
            };
            self.follow_release(state, Release { name: Some(&name), ..Release::default() }, at, done).await?;
            if state.bundle.promise.holds.contains(&name) {
                done.warnings.push(self.stays_on(Some(&name)));
            }
        }
        let outcome = self.take_open_matters(state).await;
        self.amend(state, Request::Join, done).await?;
        outcome
    }

    /// Places what the notes did not bring: a hold that was released in the copy alone, and the target's own matters.
    pub(super) async fn complete_holds(
        &self,
        original: &Original,
        state: &mut BundleState,
        done: &mut Amended,
    ) -> Result<()> {
        self.place_holds_of(original, state, done).await?;
        self.align_holds(original.bundle.as_ref(), state, done).await
    }

    /// Takes those that can be read, even if one cannot.
    async fn take_open_matters(&self, state: &mut BundleState) -> Result<()> {
        let mut matters = self.target.matters.read_open(self.target.repo(), state.bundle.span()).await;
        // A dry run has not released them.
        matters.valid.retain(|one| !self.options.release_holds || !self.releases.of_matters.contains(&one.digest));
        state.take_matters(&matters.valid);
        matters.failure.map_or(Ok(()), Err)
    }

    async fn place_holds_of(&self, original: &Original, state: &mut BundleState, done: &mut Amended) -> Result<()> {
        for name in original.bundle.iter().flat_map(|bundle| &bundle.promise.holds) {
            if !state.bundle.promise.holds.contains(name) {
                let reason = Some("held in the store that this is a copy of");
                self.amend(state, Request::Hold { name, reason, matter: None }, done).await?;
            }
        }
        Ok(())
    }
}

/// When a hold that is on was placed.
fn placed_at(bundle: &StoredBundle, name: &str) -> Timestamp {
    bundle.last_note_on(name).map_or(bundle.manifest.archived_at, |note| note.at)
}

/// The release that `note` records, if it has taken effect in the source and not in the target.
fn pending_release<'a>(note: &'a Note, original: &Original, state: &BundleState) -> Option<Release<'a>> {
    let (theirs, release) = (&state.bundle.promise, Release { reason: note.reason.as_deref(), ..Release::default() });
    let is_held_in_source = |name| original.bundle.as_ref().is_some_and(|ours| ours.promise.holds.contains(name));
    match &note.action {
        Action::Release { name } if theirs.holds.contains(name) && !is_held_in_source(name) => {
            Some(Release { name: Some(name), ..release })
        }
        Action::EndIndefinite if theirs.is_indefinite() => Some(Release { end_indefinite: true, ..release }),
        _ => None,
    }
}
