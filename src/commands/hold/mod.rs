//! `hold`: named legal holds, on bundles or on a period.

mod place;
mod release;

use std::collections::BTreeSet;

use super::{Amendments, Listing, Selection, WriteContext};
use crate::Role;
use crate::bucket::preflight::require_protection;
use crate::bundle::matter::Matter;
use crate::error::{Error, Result, quoted};
use crate::locks::Release;
use crate::repository::{BundleState, KeyRange, Repository};

const LONGEST_REASON: usize = 2000;

/// What to do about holds.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum HoldAction {
    /// Place a hold for this matter.
    Place(String),
    /// Release the hold for this matter. The store's bit is lifted only when no other hold needs it.
    Release(String),
    /// End the hold that makes a tier indefinite, and release a matter's too if one is named.
    EndIndefinite(Option<String>),
}

/// How to change holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct HoldOptions {
    /// Act. Without this, the result is only a plan.
    pub apply: bool,
    /// Why, for the note.
    pub reason: Option<String>,
    /// In a release, also lift holds that someone else placed on those bundles.
    pub lift_all: bool,
    /// Also hold the segments that a held bundle supersedes. A release reaches them regardless.
    pub segments: bool,
}

pub(crate) async fn run(
    writing: &WriteContext,
    selection: &Selection,
    action: &HoldAction,
    options: &HoldOptions,
) -> Result<Amendments> {
    if let HoldAction::Place(name) = action {
        let refuse = |rule| Error::settings(format!("{} cannot name a matter", quoted(name.trim())), rule);
        Matter::check_name(name.trim()).map_err(refuse)?;
    }
    if options.reason.as_ref().is_some_and(|reason| reason.chars().count() > LONGEST_REASON) {
        return Err(Error::settings("the reason is too long", format!("Give at most {LONGEST_REASON} characters.")));
    }
    if selection.since.zip(selection.until).is_some_and(|(since, until)| since > until) {
        return Err(Error::settings("the period starts after its end", "Swap the two."));
    }
    let warnings = require_protection(writing.repo()).await?;
    let mut amendments = Amendments { applied: options.apply, warnings, ..Amendments::default() };
    let mut release = Release { reason: options.reason.as_deref(), lift_all: options.lift_all, ..Release::default() };
    match action {
        HoldAction::Place(name) => {
            place::run(writing, selection, name.trim(), options, &mut amendments).await?;
            return Ok(amendments);
        }
        HoldAction::Release(name) => release.name = Some(name.trim()),
        HoldAction::EndIndefinite(name) => {
            release.name = name.as_deref().map(str::trim);
            release.end_indefinite = true;
        }
    }
    release::run(writing, selection, release, options.apply, &mut amendments).await?;
    Ok(amendments)
}

/// The listed bundles and watched trails, and the segments that were shipped from those bundles' trails.
async fn ranges_of(repo: &Repository, listing: &Listing) -> Result<Vec<KeyRange>> {
    let classes = repo.classes().await?;
    let bundles = listing.bundles.iter().map(|bundle| (&bundle.source, false, &bundle.id));
    let their_segments =
        listing.bundles.iter().filter_map(|bundle| Some((&bundle.source, true, bundle.watched_id.as_ref()?)));
    let watched = listing.watched.iter().map(|trail| (&trail.source, true, &trail.id));
    let targets: BTreeSet<_> = bundles.chain(their_segments).chain(watched).collect();
    Ok(targets.into_iter().map(|(source, watched, id)| KeyRange::new(source, watched, &classes).only(id)).collect())
}

/// Tells of the held objects whose role `is_theirs`.
fn foreign_hold_warning(state: &BundleState, is_theirs: impl Fn(Role) -> bool) -> Option<String> {
    let held = state.objects.iter().filter(|one| one.stat.legal_hold).map(|one| one.object.role);
    let roles: BTreeSet<_> = held.filter(|role| is_theirs(*role)).collect();
    let names: Vec<_> = roles.iter().map(ToString::to_string).collect();
    (!names.is_empty()).then(|| {
        format!(
            "someone else's hold is on {} ({}), and our release leaves it on; --release --lift-all lifts it all the same",
            state.folder.place,
            names.join(", ")
        )
    })
}
