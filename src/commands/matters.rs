//! Stored matters as the commands meet them: summed up for people, and joined by what arrives later.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;

use super::{Summary, WriteContext};
use crate::assess::{self, Standing, Unfinished};
use crate::bundle::{Author, Place, Source, Span};
use crate::error::quoted;
use crate::locks::{self, MatterPlanner, MatterStep, Release, Request};
use crate::repository::{BundleState, MatterSet, Matters, StoredMatter, Unreadable};
use crate::retention::{Moment, Tier};
use crate::{Digest, Error, Result};

/// A legal hold on a period.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct MatterSummary {
    /// Its name, which several periods can share.
    pub name: String,
    /// The digest of its stored object.
    pub sha256: Digest,
    /// Why it was placed.
    pub reason: Option<String>,
    /// The source that it holds; `None` for all.
    pub source: Option<Source>,
    /// The start of its period, if that has one.
    pub since: Option<Timestamp>,
    /// The end of its period, if that has one.
    pub until: Option<Timestamp>,
    /// When it was placed.
    pub placed_at: Timestamp,
    /// Who placed it, in the writer's own word.
    pub placed_by: Option<Author>,
    /// Who released it, likewise.
    pub released_by: Option<Author>,
    /// When it was released; `None` while it is open.
    pub released_at: Option<Timestamp>,
    /// How many of the selected bundles it keeps.
    pub bundles: u64,
}

impl MatterSummary {
    pub(super) fn of<'a>(stored: &StoredMatter, bundles: impl IntoIterator<Item = &'a Summary>) -> Self {
        let matter = &stored.matter;
        // A rerun can know of records that an older manifest does not show.
        let has_joined = |bundle: &Summary| bundle.notes.iter().any(|note| note.matter == Some(stored.digest));
        let is_kept = |bundle: &&Summary| {
            bundle.holds.contains(&matter.name) && (matter.covers(&bundle.source, bundle.span()) || has_joined(bundle))
        };
        Self {
            name: matter.name.clone(),
            sha256: stored.digest,
            reason: matter.reason.clone(),
            source: matter.source.clone(),
            since: matter.period.since,
            until: matter.period.until,
            placed_at: matter.placed_at,
            placed_by: matter.by.clone(),
            released_by: stored.release.as_ref().and_then(|release| release.by.clone()),
            released_at: stored.release.as_ref().map(|release| release.at),
            bundles: bundles.into_iter().filter(is_kept).filter(|_| stored.is_open()).count() as u64,
        }
    }
}

/// What a reader or a writer should be told about objects among the matters that are none, or are unreadable.
pub(super) fn warnings(matters: &Matters, set: &MatterSet) -> Vec<String> {
    set.unread.iter().map(Unreadable::warning).chain(set.malformed.iter().cloned()).chain(strays(matters)).collect()
}

/// The warning of keys that never were a matter's.
pub(super) fn strays(matters: &Matters) -> Option<String> {
    let (key, others) = matters.foreign_keys.split_first()?;
    let more = if others.is_empty() { String::new() } else { format!(", like {} more", others.len()) };
    Some(format!("{} is no matter, and is ignored{more}", quoted(key)))
}

/// Puts a bundle or segment that was just stored under the open matters that cover it, and under any hold that its
/// files were given before it had a manifest. `records` are the times in the local trail, of which an older manifest
/// shows only the first and the last.
pub(super) async fn join(
    writing: &WriteContext,
    classes: &[Tier],
    place: &Place,
    records: Option<Span>,
    matters: &Matters,
) -> Result<BundleState> {
    let repo = writing.repo();
    let folder = repo.folder(classes, place).await?;
    let bundle = repo.load(&folder).await?.committed();
    let bundle = bundle.ok_or_else(|| Error::store(format!("the store does not show the manifest of {place}")))?;
    let set = matters.read_recent(repo, records.map_or(bundle.span(), |records| records.union(bundle.span()))).await;
    let mut state = repo.state(folder, bundle, false).await?;
    state.matters.clone_from(&set.valid);
    let outcome = ask(writing, &mut state, Request::Join).await.and(state.require_readable());
    outcome.and(set.failure.map_or(Ok(()), Err)).map_err(|error| unmet(place, &set.valid, &error))?;
    for ended in set.valid.iter().filter(|one| !one.is_open()) {
        leave(writing, &mut state, ended).await.map_err(|cause| {
            let name = quoted(&ended.matter.name);
            let message = format!(
                "{place} is stored and locked, but still held for {name}, which was released meanwhile: {cause}"
            );
            cause.reworded(message).with_hint("Run that release again with the admin's rights.")
        })?;
    }
    Ok(state)
}

/// A release ends its matter and then lists the bundles, so it can miss one that was just stored under the matter.
async fn leave(writing: &WriteContext, state: &mut BundleState, ended: &Arc<StoredMatter>) -> Result<()> {
    let time = Moment::of(writing.clock());
    let is_held_for_it = assess::standing_of(state, ended, time) == Standing::StillHeld
        || assess::unfinished(state, time) == Some(Unfinished::Upload);
    // Any writer can store a release, but only a true one comes with the lifting of the matter's own hold.
    if is_held_for_it && !writing.repo().matter_state(ended).await?.is_held {
        let reason = ended.release.as_ref().and_then(|release| release.reason.as_deref());
        ask(writing, state, Request::Release(Release { name: Some(&ended.matter.name), reason, ..Release::default() }))
            .await?;
    }
    Ok(())
}

async fn ask(writing: &WriteContext, state: &mut BundleState, request: Request<'_>) -> Result<()> {
    let plan = locks::plan(state, &writing.policy, request, Moment::of(writing.clock()));
    Box::pin(locks::apply(writing.writer(), state, &plan, &writing.policy, request)).await
}

/// Plans a change to a matter's own objects, and applies it if asked. Tells whether there was anything to do.
pub(super) async fn amend(
    writing: &WriteContext,
    stored: &Arc<StoredMatter>,
    apply: bool,
    plan: impl FnOnce(&MatterPlanner<'_>) -> Result<Vec<MatterStep>>,
) -> Result<bool> {
    let steps = plan(&MatterPlanner { policy: &writing.policy, time: Moment::of(writing.clock()) })?;
    if apply {
        Box::pin(locks::apply_to_matter(writing.writer(), &writing.policy, writing.repo(), stored, &steps)).await?;
    }
    Ok(!steps.is_empty())
}

/// For a command that has done all but what an unreadable matter may ask for.
pub(super) fn passed_over(consequence: &str, cause: &Error) -> Error {
    cause.reworded(format!("a matter cannot be read, so {consequence}: {cause}"))
}

pub(super) fn unmet(place: &Place, matters: &[Arc<StoredMatter>], cause: &Error) -> Error {
    let names: Vec<_> = matters.iter().filter(|one| one.is_open()).map(|one| quoted(&one.matter.name)).collect();
    let what = match names.as_slice() {
        [] => "a legal hold on it may be unmet".to_owned(),
        names => format!("the matter {} is unmet", names.join(" and ")),
    };
    Error::new(
        cause.kind(),
        format!("{place} is stored and locked, but {what}: {cause}"),
        format!("Run `praxis-worm renew --source {} --repair --yes` with the right to place holds.", place.source),
    )
}

/// The names of the matters that `bundles` are held for and that are gone from the store.
pub(super) fn names_of_lost<'a>(bundles: impl IntoIterator<Item = &'a Summary>, stored: &MatterSet) -> Vec<&'a str> {
    let of_bundle =
        |one: &'a Summary| assess::names_of_lost((&one.source, one.span()), &one.holds, &one.notes, &stored.valid);
    let lost: BTreeMap<_, _> = bundles.into_iter().flat_map(of_bundle).collect();
    lost.into_iter().filter(|(digest, _)| !stored.may_hide(digest)).map(|(_, name)| name).collect()
}
