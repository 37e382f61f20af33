//! Brings a bundle's holds in the target into step with the source's. Each store's own decisions stand.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::FolderCopy;
use super::original::{Original, SourceObject};
use crate::Result;
use crate::archive::amendment::Amended;
use crate::bundle::{Action, Note, Promise};
use crate::error::quoted;
use crate::locks::{self, Observation, Release, Request};
use crate::repository::{BundleState, StoredBundle};
use crate::retention::Moment;

/// An indefinite tier ends for good, so where only the copy has ended it, this hold takes its place.
pub(super) const FOR_INDEFINITE: &str = "indefinite-in-source";

impl FolderCopy<'_> {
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

    /// Whether this run may lift a hold for a release that a note of the source records.
    pub(super) fn follows_a_release(&self, original: &Original, state: &BundleState) -> bool {
        self.options.release_holds && original.notes().any(|note| pending_release(note, original, state).is_some())
    }

    fn stays_on(&self, name: Option<&str>) -> String {
        let hold = describe(name);
        let why = if self.options.release_holds {
            ", which has a matter or a later hold of that name"
        } else {
            "; --release-holds releases it there too"
        };
        format!("{hold} was released in the source, and stays on in the copy{why}")
    }

    /// Follows the source's releases if that is asked for, and records someone else's hold before ours covers it.
    pub(super) async fn prepare_holds(
        &self,
        original: &Original,
        state: &mut BundleState,
        done: &mut Amended,
    ) -> Result<()> {
        for note in original.notes() {
            if let Some(release) = pending_release(note, original, state) {
                // Otherwise the bundle would be free to expire between this release and the source's next hold.
                if self.options.release_holds && !state.bundle.is_stand_in() {
                    self.place_holds_of(original, state, done).await?;
                }
                self.follow_release(state, release, note.at, done).await?;
            } else {
                self.finish_release(state, &note.action, done).await?;
            }
        }
        let (archiver, before) = (self.target.archiver, &state.bundle.promise);
        let covers_another = |name: &String| {
            let request = Request::Hold { name, reason: None, matter: None };
            let plan = locks::plan(state, &archiver.policy, request, Moment::of(archiver.clock()));
            plan.predicted.bundle.promise.held_by_others != before.held_by_others
        };
        let Some(ours) = &original.bundle else { return Ok(()) };
        // The source's notes cannot bring back what a later one of the target has released.
        let number = |bundle: &StoredBundle, name| bundle.last_note_on(name).map(|note| note.number);
        let needs_note = |name| covers_another(name) || number(&state.bundle, name) >= number(ours, name);
        if !state.bundle.is_stand_in() && ours.promise.holds.iter().any(needs_note) {
            self.place_holds_of(original, state, done).await?;
        }
        let is_new = |note: &&Note| note.action.holds() && state.bundle.notes.iter().all(|(_, own)| own != *note);
        let last_new_hold = ours.notes.iter().map(|(_, note)| note).filter(is_new).map(|note| note.number).max();
        if let Some(after) = last_new_hold.filter(|_| !state.bundle.is_stand_in()) {
            self.amend(state, Request::RecordOthersHolds { after }, done).await?;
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

    /// Lifts the holds that a kill left on after the target had recorded the source's `action`.
    async fn finish_release(&self, state: &mut BundleState, action: &Action, done: &mut Amended) -> Result<()> {
        let is_recorded = action.lowers() && state.bundle.notes.iter().any(|(_, note)| note.action == *action);
        if !self.options.release_holds || !is_recorded {
            return Ok(());
        }
        let archiver = self.target.archiver;
        let plan = locks::plan(state, &archiver.policy, Request::Verify, Moment::of(archiver.clock()));
        if plan.observations.contains(&Observation::ReleaseUnfinished) {
            self.amend(state, Request::Release(Release::default()), done).await?;
        }
        Ok(())
    }

    /// The releases of the source that come with no note, each with its time.
    async fn releases_without_note(
        &self,
        ours: Option<&StoredBundle>,
        state: &BundleState,
    ) -> Result<Vec<(Action, Timestamp)>> {
        let (theirs, mut releases) = (&state.bundle, Vec::new());
        let release = |name: &str| Action::Release { name: name.into() };
        let placed = theirs.notes.iter().filter_map(|(_, note)| match &note.action {
            Action::Hold { name } => Some((name, note.matter)),
            _ => None,
        });
        for (name, matter) in placed.collect::<BTreeMap<_, _>>() {
            let has_ended = matter.is_some_and(|digest| self.releases.of_matters.contains(&digest))
                || (name == FOR_INDEFINITE && ours.is_some_and(|ours| ours.promise.indefinite_ended));
            if has_ended && ours.is_none_or(|ours| !ours.promise.holds.contains(name)) {
                releases.push((release(name), Timestamp::MAX));
            }
        }
        if ours.is_none() && state.objects.iter().any(|one| one.stat.legal_hold) {
            for (action, at) in self.releases.recorded_in_source(self.source, theirs).await? {
                let has_ended = action == Action::EndIndefinite;
                releases.push((action, at));
                releases.extend(has_ended.then(|| (release(FOR_INDEFINITE), Timestamp::MAX)));
            }
        }
        Ok(releases)
    }

    /// Follows the releases that no note of the source tells of: the bundle has expired there, or joined the matter only
    /// in the target. Then holds it for the target's matters.
    pub(super) async fn align_holds(
        &self,
        ours: Option<&StoredBundle>,
        state: &mut BundleState,
        done: &mut Amended,
    ) -> Result<()> {
        for (action, at) in self.releases_without_note(ours, state).await? {
            let release = match &action {
                Action::Release { name } => Release { name: Some(name), ..Release::default() },
                _ => Release { end_indefinite: true, ..Release::default() },
            };
            let is_on = |theirs: &StoredBundle| match release.name {
                Some(name) => theirs.promise.holds.contains(name) && placed_at(theirs, name) <= at,
                None => theirs.promise.is_indefinite() && indefinite_since(theirs) <= at,
            };
            if !is_on(&state.bundle) {
                self.finish_release(state, &action, done).await?;
                continue;
            }
            self.follow_release(state, release, at, done).await?;
            if is_on(&state.bundle) {
                done.warnings.push(self.stays_on(release.name));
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
        // Where the manifest was lost, the notes of releases came along with it.
        for note in original.notes() {
            self.finish_release(state, &note.action, done).await?;
        }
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

/// A hold by its name, or else the one of an indefinite tier.
pub(super) fn describe(name: Option<&str>) -> String {
    name.map_or_else(|| "the indefinite tier".into(), |name| format!("the hold {}", quoted(name)))
}

pub(super) fn indefinite_since(bundle: &StoredBundle) -> Timestamp {
    let mut promise = Promise::of(&bundle.manifest, []);
    let mut since = bundle.manifest.archived_at;
    for (_, note) in &bundle.notes {
        if promise.is_indefinite() {
            break;
        }
        promise.apply(note);
        since = note.at;
    }
    since
}

/// When a hold that is on was placed.
pub(super) fn placed_at(bundle: &StoredBundle, name: &str) -> Timestamp {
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
