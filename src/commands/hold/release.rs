//! Releases a hold. Nothing is recorded until the store has let us lift one.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use futures_util::{FutureExt, StreamExt, TryStreamExt};

use super::{foreign_hold_warning, ranges_of};
use crate::Role;
use crate::assess::{self, Unfinished};
use crate::bundle::{Hold, Note, Span};
use crate::commands::amendment::{Amended, amend, amend_each, read_state};
use crate::commands::{Amendments, MatterSummary, Selection, WriteContext, list, matters};
use crate::error::{Error, Result, quoted};
use crate::locks::{Release, Request};
use crate::repository::{BundleState, Folder, KeyRange, Listed, Loaded, Matters, Results, StoredMatter};
use crate::retention::{Moment, whole_second};
use crate::workers::locked;

struct Run<'a> {
    writing: &'a WriteContext,
    release: Release<'a>,
    apply: bool,
    ranges: Vec<KeyRange>,
    /// As they are once this release has ended its own.
    matters: Vec<Arc<StoredMatter>>,
    /// Whether the operator has named bundles with `--lift-all`, which frees them even if no note tells of a hold.
    frees_any: bool,
    /// The holds that were met on the way, for when the name is mistyped.
    other_names: Mutex<BTreeSet<String>>,
}

pub(super) async fn run(
    writing: &WriteContext,
    selection: &Selection,
    release: Release<'_>,
    apply: bool,
    amendments: &mut Amendments,
) -> Result<()> {
    let repo = writing.repo();
    let listed = Matters::list(repo, selection.source.as_ref()).await?;
    let set = listed.read_all(repo).await?;
    amendments.warnings.extend(matters::warnings(&listed, &set));
    amendments.error = set.failure.map(|cause| matters::passed_over("it stays open whatever its name", &cause));
    let (namesakes, others): (Vec<_>, Vec<_>) =
        set.valid.into_iter().partition(|one| Some(&*one.matter.name) == release.name);
    let (ending, staying): (Vec<_>, Vec<_>) = namesakes.into_iter().partition(|one| is_within(one, selection));
    for stored in &ending {
        let state = repo.matter_state(stored).await?;
        let by = writing.writer().author().await;
        matters::amend(writing, stored, apply, |planner| planner.release(&state, release.reason, by)).await?;
    }
    let ended = ending.iter().map(|one| one.as_released(repo.now()));
    let matters = ended.chain(staying.iter().chain(&others).cloned()).collect();

    let ranges = if selection.ids.is_empty() && !selection.has_period() {
        repo.ranges(selection.source.as_ref(), &[]).await?
    } else {
        ranges_of(repo, &list::bundles_and_trails(repo, selection).await?).await?
    };
    let open_names = others.iter().filter(|one| one.is_open()).map(|one| one.matter.name.clone());
    let frees_any = release.lift_all && !selection.ids.is_empty();
    let run =
        &Run { writing, release, apply, ranges, matters, frees_any, other_names: Mutex::new(open_names.collect()) };
    amend_each(repo, run.folders(), |folder| run.release_folder(folder).boxed(), |_| (), amendments).await?;

    repo.require_right_to_read(selection.source.as_ref()).await?;
    if amendments.is_empty() && ending.is_empty() && amendments.error.is_none() {
        return Err(run.nothing_to_release(&staying));
    }
    amendments
        .bundles
        .sort_by_cached_key(|one| (one.source.clone(), one.segment.is_some(), one.id.clone(), one.segment));
    for matter in ending.iter().filter(|one| one.is_open()) {
        let released_at = apply.then(|| whole_second(repo.now()));
        amendments.matters.push(MatterSummary { released_at, ..MatterSummary::of(matter, []) });
    }
    amendments.warnings.extend(staying.iter().find(|one| one.is_open()).map(|one| {
        format!(
            "the matter {} reaches beyond this selection, so it stays open and holds what arrives later; release it with --name alone, and no source, period or bundle",
            quoted(&one.matter.name)
        )
    }));
    Ok(())
}

fn is_within(stored: &StoredMatter, selection: &Selection) -> bool {
    let has_source = selection.source.is_none() || selection.source == stored.matter.source;
    selection.ids.is_empty() && has_source && selection.period().contains(stored.matter.period)
}

impl Run<'_> {
    /// An upload that was cut short can have the matter's hold and no note yet.
    fn may_be_held_on_upload(&self, folder: &Folder) -> bool {
        let skew = self.writing.clock().allowed_skew();
        let arrived =
            folder.versions().map(|listed| listed.version.modified).max().and_then(|at| at.checked_add(skew).ok());
        let mut namesakes =
            self.matters.iter().map(|one| &one.matter).filter(|matter| Some(&*matter.name) == self.release.name);
        let records = Span::new(folder.place.id.time(), None);
        namesakes.any(|matter| {
            matter.covers(&folder.place.source, records) && arrived.is_none_or(|at| at >= matter.placed_at)
        })
    }

    /// Any other named hold has a note, so the remaining folders need not be read.
    fn folders(&self) -> Results<'_, Folder> {
        let could_have_it = |folder: &Folder| {
            let has_notes = folder.versions_of(Role::Note).next().is_some();
            self.release.end_indefinite || self.frees_any || has_notes || self.may_be_held_on_upload(folder)
        };
        let all = self.writing.repo().folders_of(self.ranges.clone());
        all.try_filter(move |folder| std::future::ready(could_have_it(folder))).boxed()
    }

    async fn release_folder(&self, folder: Folder) -> Result<Option<Amended>> {
        match self.state_if_concerned(folder).await? {
            Some(state) => self.release_bundle(state).await.map(Some),
            None => Ok(None),
        }
    }

    async fn release_bundle(&self, mut state: BundleState) -> Result<Amended> {
        let mut done = amend(self.writing, &mut state, Request::Release(self.release), self.apply).await?;
        if done.amendment.error.is_none() {
            done.warnings.extend(foreign_hold_warning(&state, |role| !state.bundle.promise.lock(role).legal_hold));
        }
        Ok(done)
    }

    /// The state of a bundle that has, or once had, a hold that this release ends.
    async fn state_if_concerned(&self, folder: Folder) -> Result<Option<BundleState>> {
        let repo = self.writing.repo();
        let loaded = repo.load(&folder).await?;
        let names_it = |(_, note): &(Listed, Note)| match note.places().or(note.ends()).or(note.announces()) {
            Some(Hold::Named(name)) => Some(&*name) == self.release.name,
            hold => self.release.end_indefinite && hold.is_some(),
        };
        let (is_named, was_held_on_upload) = match &loaded {
            Loaded::Committed(bundle) => {
                let promise = &bundle.promise;
                locked(&self.other_names).extend(promise.holds.iter().cloned());
                let is_on = self.release.name.is_some_and(|name| promise.holds.contains(name))
                    || (self.release.end_indefinite && promise.is_indefinite());
                (is_on || bundle.notes.iter().any(names_it), bundle.manifest.held_on_upload)
            }
            Loaded::Uncommitted(left) => (left.keeps_notes || left.own_notes().any(names_it), true),
        };
        let is_concerned = is_named || self.frees_any || loaded.is_incomplete();
        if !(is_concerned || (was_held_on_upload && self.may_be_held_on_upload(&folder))) {
            return Ok(None);
        }
        let Some(mut state) = read_state(repo, folder, loaded, true).await? else { return Ok(None) };
        state.take_matters(&self.matters);
        let is_upload = assess::unfinished(&state, Moment::of(&*repo.clock)) == Some(Unfinished::Upload);
        Ok((is_concerned || is_upload).then_some(state))
    }

    fn nothing_to_release(&self, staying: &[Arc<StoredMatter>]) -> Error {
        const NAMES_SHOWN: usize = 20;
        let mut names = std::mem::take(&mut *locked(&self.other_names));
        names.extend(staying.iter().filter(|one| one.is_open()).map(|one| one.matter.name.clone()));
        let shown: Vec<_> = names.iter().take(NAMES_SHOWN).map(|name| quoted(name)).collect();
        let hint = match names.len() {
            0 => "No matter is open there. Check --store and --source.".into(),
            1..=NAMES_SHOWN => format!("The open matters are {}.", shown.join(", ")),
            _ => format!("The open matters include {}; `praxis-worm list` shows all.", shown.join(", ")),
        };
        let hold =
            self.release.name.map_or_else(|| "an indefinite tier".into(), |name| format!("the hold {}", quoted(name)));
        Error::input(format!("none of these bundles has had {hold}"), hint)
    }
}
