//! Copies the stored matters and their releases.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::sync::OnceCell;

use super::{CopyOptions, Target};
use crate::archive::{Selection, list, matters};
use crate::bundle::LARGEST_MANIFEST;
use crate::error::quoted;
use crate::repository::{MatterRepairs, Matters, Repository, StoredMatter, Unreadable};
use crate::retention::Moment;
use crate::store::Version;
use crate::{Digest, Error, Result, locks};

pub(super) async fn copy(
    source: &Repository,
    listed: &Matters,
    target: &mut Target<'_>,
    selection: &Selection,
    options: &CopyOptions,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let mut ours = listed.read_all(source).await?;
    let mut malformed = std::mem::take(&mut ours.malformed);
    warnings.extend(matters::warnings(listed, &ours));
    let in_target = target.matters.read_all(target.repo()).await?;
    warnings.extend(in_target.unread.iter().map(|one| format!("in the target, {}", one.warning())));
    let theirs = &in_target.valid;
    // What cannot be read fails the run only once all the rest is copied.
    let mut unreadable = Unreadable::gravest(&ours.unread).or(in_target.failure.clone());
    let named = OnceCell::new();
    for matter in ours.valid.iter().filter(|one| selection.covers(one.matter.period)) {
        let copy = theirs.iter().find(|one| one.digest == matter.digest);
        if copy.is_none() && in_target.may_hide(&matter.digest) {
            continue;
        }
        let covers_it = |one: &Arc<StoredMatter>| {
            one.is_open() && one.matter.name == matter.matter.name && one.matter.period.contains(matter.matter.period)
        };
        let was_placed_again =
            matter.is_open() && copy.is_some_and(|copy| !copy.is_open()) && theirs.iter().any(covers_it);
        if was_placed_again {
            continue;
        }
        let is_repair = match copy {
            _ if options.dry_run => false,
            Some(copy) => has_lost_release(target, matter, copy, options).await?,
            None => was_lost(target, matter, selection, &named).await?,
        };
        if is_repair {
            locks::record_matter_repair(target.archiver.writer(), &target.archiver.policy, matter, true).await?;
        }
        warnings.extend(copy_matter(source, target, matter, copy, options).await?);
        let repairs = matter.read_repairs(source).await?;
        copy_repairs(source, target, &repairs, copy, options).await?;
        warnings.extend(repairs.foreign.iter().map(|what| format!("in the source, {what}")));
        warnings.extend(repairs.unread.iter().map(Unreadable::warning));
        unreadable = unreadable.or(Unreadable::gravest(&repairs.unread));
        malformed.extend(repairs.altered);
    }
    if !ours.valid.is_empty() {
        target.matters = Matters::list(target.repo(), selection.source.as_ref()).await?;
    }
    match malformed.first() {
        Some(what) => Err(Error::finding(format!("in the source, {what}"), "Run `praxis-worm verify` on the source.")),
        None => unreadable.map_or(Ok(()), Err),
    }
}

/// Whether the target has an altered version of a matter that it lacks, or notes that name it. `named` keeps those.
async fn was_lost(
    target: &Target<'_>,
    matter: &StoredMatter,
    selection: &Selection,
    named: &OnceCell<BTreeSet<Digest>>,
) -> Result<bool> {
    let read = || async {
        let whole = Selection { source: selection.source.clone(), ..Selection::default() };
        let bundles = list::bundles_and_trails(target.repo(), &whole).await?.bundles;
        Ok::<_, Error>(bundles.iter().flat_map(|bundle| &bundle.notes).filter_map(|note| note.matter).collect())
    };
    Ok(target.matters.shows(&matter.digest) || named.get_or_try_init(read).await?.contains(&matter.digest))
}

/// Whether the target once had the release that it lacks. A run that is cut short also leaves a matter with neither hold
/// nor release: one that it had just copied, or whose release it was following.
async fn has_lost_release(
    target: &Target<'_>,
    ours: &StoredMatter,
    theirs: &StoredMatter,
    options: &CopyOptions,
) -> Result<bool> {
    let Some(release) = ours.release_version.as_ref().filter(|_| theirs.is_open()) else { return Ok(false) };
    let was_there_before = if options.release_holds { &ours.version } else { release };
    let is_lost =
        target.matters.shows_release_of(&theirs.digest) || theirs.version.modified < was_there_before.modified;
    Ok(is_lost && locks::matter_fault(target.repo(), theirs).await?.is_some())
}

async fn copy_repairs(
    source: &Repository,
    target: &Target<'_>,
    repairs: &MatterRepairs<'_>,
    theirs: Option<&Arc<StoredMatter>>,
    options: &CopyOptions,
) -> Result<()> {
    let known = match theirs.filter(|_| !repairs.valid.is_empty()) {
        Some(theirs) => theirs.read_repairs(target.repo()).await?.valid,
        None => Vec::new(),
    };
    for (version, repair) in repairs.valid.iter().rev() {
        if known.iter().all(|(_, other)| other != repair) {
            copy_document(source, target, version, None, options).await?;
        }
    }
    Ok(())
}

/// For a mirror: those of the open `matters` that the target lacks.
pub async fn copy_open(source: &Repository, target: &Target<'_>, matters: &[Arc<StoredMatter>]) -> Result<()> {
    for matter in matters {
        copy_document(source, target, &matter.version, Some(matter), &CopyOptions::default()).await?;
    }
    Ok(())
}

/// Returns a warning if the two still differ.
async fn copy_matter(
    source: &Repository,
    target: &Target<'_>,
    ours: &StoredMatter,
    theirs: Option<&Arc<StoredMatter>>,
    options: &CopyOptions,
) -> Result<Option<String>> {
    let name = quoted(&ours.matter.name);
    match (theirs, ours.is_open()) {
        (None, _) => copy_document(source, target, &ours.version, Some(ours), options).await?,
        (Some(theirs), true) if !theirs.is_open() => {
            return Ok(Some(format!(
                "the matter {name} is open in the source, but was released in the target; release it here, or place it there again"
            )));
        }
        (Some(theirs), true) if !options.dry_run => {
            locks::repair_matter(target.archiver.writer(), &target.archiver.policy, theirs).await?;
        }
        (Some(theirs), false) if !theirs.is_open() => return Ok(None),
        (Some(theirs), false) => {
            // Without its hold, it is one whose copying or release was cut short.
            let is_held = locks::matter_fault(target.repo(), theirs).await?.is_none();
            if is_held && !options.release_holds {
                return Ok(Some(format!(
                    "the matter {name} was released in the source, and stays open in the copy; --release-holds releases it there too"
                )));
            }
            if is_held && !options.dry_run {
                locks::lift_matter(target.archiver.writer(), theirs).await?;
            }
        }
        (Some(_), true) => {}
    }
    if let Some(release) = &ours.release_version {
        copy_document(source, target, release, None, options).await?;
    }
    Ok(None)
}

pub(super) async fn copy_document(
    source: &Repository,
    target: &Target<'_>,
    version: &Version,
    matter: Option<&StoredMatter>,
    options: &CopyOptions,
) -> Result<()> {
    target.count(version.size);
    if options.dry_run {
        return Ok(());
    }
    let bytes = source.store.read(&version.key, &version.id, 0..LARGEST_MANIFEST).await?;
    let stat = source.stat_existing(&version.key, &version.id, false).await?;
    if matter.map(|matter| matter.digest).or(stat.label).is_some_and(|digest| digest != Digest::of(&bytes)) {
        return Err(Error::store(format!("{} came with other bytes than before", version.key)));
    }
    let key = format!(
        "{}{}",
        target.repo().layout.prefix,
        version.key.strip_prefix(&source.layout.prefix).unwrap_or(&version.key)
    );
    let time = Moment::of(target.archiver.clock());
    let lock =
        locks::lock_of_matter_copy(&stat, matter.is_some_and(StoredMatter::is_open), &target.archiver.policy, time);
    locks::put_document(target.archiver.writer(), key, bytes.into(), lock).await.map(drop)
}
