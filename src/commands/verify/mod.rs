//! `verify`: proves bytes, trail and locks from the store, and fails for what has changed since sealing.

mod baseline;
mod bytes;
mod fleet;
mod folder;
mod locks;
mod matters;
mod offline;
mod releases;
mod report;
mod segments;
mod signature;
mod source;
mod spread;
mod unread;
mod watched;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures_util::TryStreamExt;
use jiff::Timestamp;

use self::folder::Outcome;
pub use self::offline::verify_folder;
pub use self::report::{Checked, Verification, Verified, VerifyOptions};
use self::source::SourceCheck;
pub use self::spread::Spread;
use super::baseline::{Comparison, Files};
use super::{Finding, MatterSummary, Selection, unarchived};
use crate::bucket::preflight::{LOCAL_STORE_LIMITS, describe_skew, excess_skew};
use crate::bundle::Source;
use crate::bundle::baseline::Kind;
use crate::commands::FindingKind;
use crate::repository::{BundleIndex, Folder, KeyRange, Listed, Releases, Repository, StoredMatter};
use crate::retention::{Moment, Tier, days_after};
use crate::store::{Backend, Stat};
use crate::{Error, ErrorKind, Result, Role};

/// Stores remove a version two or three days after they may, and AWS can lag further.
const OVERDUE_AFTER_DAYS: u64 = 7;

/// One verification.
struct Pass<'a> {
    repo: &'a Repository,
    selection: &'a Selection,
    options: &'a VerifyOptions,
    spread: Option<Spread>,
    now: Timestamp,
    /// The same instant, with the length of a day.
    time: Moment,
    matters: Vec<Arc<StoredMatter>>,
    releases: Releases,
    /// With a baseline: the bundles that it knows as altered. Their bytes are read in every run, to see a repair.
    rereads: Option<BTreeSet<String>>,
}

pub(crate) async fn run(repo: &Repository, selection: &Selection, options: &VerifyOptions) -> Result<Verification> {
    let is_whole = selection.ids.is_empty();
    if options.max_age.is_some() && !is_whole {
        return Err(Error::settings("--max-age is about all the bundles of a source", "Name no bundle."));
    }
    if options.quick && options.spread.is_some() {
        let message = "--quick reads no bytes, so there is nothing to spread";
        return Err(Error::settings(message, "Leave one of the two out."));
    }
    let files = Files::open(options.baseline.as_deref(), options.save_baseline.as_deref())?;
    let remembered = files.iter().flat_map(Files::sources).cloned().collect();
    let options = &options.with_signers_bound(repo, selection, remembered).await?;
    let mut verification = Verification::new(options);
    let description = repo.store.describe();
    verification.endpoint = Some(description.server).filter(|server| !server.is_empty());
    let now = judge_store(repo, &mut verification.findings).await?;
    let (listed, set) = matters::check(repo, selection.source.as_ref(), &mut verification.findings).await?;
    verification.spread = options.spread.map(|nights| Spread::at(now, nights));
    let top_level = repo.top_level().await?;
    let mut releases = Releases::default();
    if (is_whole || files.is_some()) && top_level.has_releases {
        releases = Releases::list(repo, selection.source.as_ref()).await?;
    }
    let mut time = Moment::of(&*repo.clock);
    time.now = now;
    let rereads = files.as_ref().map(|files| files.ahead().iter().map(|entry| entry.key.id.clone()).collect());
    let (spread, matters) = (verification.spread, set.valid.clone());
    let pass = &Pass { repo, selection, options, spread, now, time, matters, releases, rereads };
    let (ranges, absent) = pass.ranges(&top_level.classes).await?;

    let run = (description.url, now);
    let compare =
        |files| Comparison::new(files, run, selection, (&pass.matters, &pass.releases), options.lists_disposals);
    let mut comparison = files.map(compare).transpose()?;
    let stored: BTreeSet<_> = ranges.iter().map(|range| range.source.clone()).collect();
    let walk = async {
        if let Some(comparison) = &mut comparison {
            pass.compare_matters(comparison, (&listed, &set)).await?;
        }
        pass.walk(ranges, comparison.as_mut(), &mut verification).await
    };
    let outcome = Box::pin(walk).await;
    let newest = outcome.map_err(|error| baseline::after_failure(comparison.take(), stored, error))?;
    let has_nothing = verification.bundles.is_empty() && verification.watched.is_empty();
    if has_nothing && comparison.as_ref().is_some_and(|comparison| pass.may_be_mistyped(comparison)) {
        return Err(repo.nothing_found("bundle", selection.source.as_ref()));
    }
    let compared = comparison.map(|comparison| comparison.finish(true)).transpose()?;
    let is_empty = has_nothing && pass.expected_sources().next().is_none();
    pass.judge_sources(&newest, &mut verification);
    verification.bundles.retain(|bundle| selection.covers(bundle.summary.span()));
    verification.watched.retain(|trail| selection.covers(trail.summary.span()));
    let (baselines, entries) = compared.unzip();
    let entries = entries.unwrap_or_default();
    let is_known = |id: &String| entries.iter().any(|entry| Selection::of_id(id).names(&entry.key.id));
    if let Some((_, error)) = absent.into_iter().find(|(id, _)| !is_known(id)) {
        return Err(error);
    }
    if is_empty && entries.is_empty() {
        return Err(repo.nothing_found("bundle", selection.source.as_ref()));
    }
    verification.findings.extend(pass.lost_matters(&verification.bundles).await?);
    verification.baselines = baselines;
    baseline::report(&entries, &mut verification);
    for stored in pass.matters.iter().filter(|one| selection.covers(one.matter.period)) {
        let held = verification.bundles.iter().filter(|bundle| !bundle.has(FindingKind::HoldLifted));
        verification.matters.push(MatterSummary::of(stored, held.map(|bundle| &bundle.summary)));
    }
    signature::point_out_unproved_ends(&mut verification);
    pass.accept(&mut verification);
    Ok(verification.conclude(options.strict))
}

/// Returns the present. A clock that runs ahead would excuse objects that are gone early.
async fn judge_store(repo: &Repository, findings: &mut Vec<Finding>) -> Result<Timestamp> {
    let protection = repo.store.protection().await?;
    if !protection.object_lock {
        findings.push(Finding::new(
            FindingKind::NoObjectLock,
            "the bucket has no Object Lock, so no lock that it reports is enforced",
        ));
    }
    if repo.store.describe().backend == Backend::Local {
        findings.push(Finding::new(FindingKind::LocalStore, LOCAL_STORE_LIMITS));
    }
    let now = repo.clock.now();
    let Some(skew) = excess_skew(repo, &protection) else { return Ok(now) };
    findings
        .push(Finding::new(FindingKind::Clock, format!("{}; the earlier of the two was used", describe_skew(skew))));
    Ok(now.min(protection.store_time.unwrap_or(now)))
}

/// A hold can outlast the lock by years, and the store can only begin to remove once it is released.
pub(super) fn has_recent_note(repo: &Repository, folder: &Folder, now: Timestamp) -> bool {
    folder
        .versions_of(Role::Note)
        .any(|note| days_after(&*repo.clock, note.version.modified, OVERDUE_AFTER_DAYS) >= now)
}

/// Whether a version is unheld, and well past both its actual lock and its class's rule.
pub(super) fn is_overdue(repo: &Repository, found: &Listed, stat: &Stat, now: Timestamp) -> bool {
    let Some(days) = found.class.days().filter(|_| !stat.legal_hold && repo.store.describe().backend != Backend::Local)
    else {
        return false;
    };
    let free_since = days_after(&*repo.clock, found.version.modified, days)
        .max(stat.retention.map(|(_, until)| until).unwrap_or_default());
    days_after(&*repo.clock, free_since, OVERDUE_AFTER_DAYS) < now
}

impl Pass<'_> {
    /// Also returns the ids that fit nothing in the store, if a baseline may know them as lost.
    async fn ranges(&self, classes: &[Tier]) -> Result<(Vec<KeyRange>, Vec<(String, Error)>)> {
        let (source, ids) = (self.selection.source.as_ref(), &self.selection.ids);
        match self.repo.ranges_in(classes, source, ids).await {
            Err(error) if error.kind() == ErrorKind::NotFound && self.rereads.is_some() && !ids.is_empty() => {}
            outcome => return Ok((outcome?, Vec::new())),
        }
        let (mut present, mut absent) = (Vec::new(), Vec::new());
        for id in ids {
            match self.repo.ranges_in(classes, source, std::slice::from_ref(id)).await {
                Err(error) if error.kind() == ErrorKind::NotFound => absent.push((id.clone(), error)),
                outcome => present.push(outcome.map(|_| id.clone())?),
            }
        }
        let ranges =
            if present.is_empty() { Vec::new() } else { self.repo.ranges_in(classes, source, &present).await? };
        Ok((ranges, absent))
    }

    /// Verifies the bundles, the release records and the watched trails. Returns each source's newest sign of life.
    async fn walk(
        &self,
        ranges: Vec<KeyRange>,
        mut comparison: Option<&mut Comparison<'_>>,
        verification: &mut Verification,
    ) -> Result<BTreeMap<Source, Timestamp>> {
        let (repo, is_whole) = (self.repo, self.selection.ids.is_empty());
        let (mut sources, mut index, mut newest) = (SourceCheck::default(), BundleIndex::default(), BTreeMap::new());
        let (watched, bundles): (Vec<_>, Vec<_>) = ranges.into_iter().partition(|range| range.watched);
        let mut outcomes = repo.each(repo.folders_of(bundles), |folder| self.folder(folder));
        while let Some(mut outcome) = outcomes.try_next().await? {
            let absent_at =
                comparison.as_mut().map(|comparison| self.compare_bundle(comparison, &outcome)).transpose()?;
            self.hold_to_time_of_arrival(&mut outcome, absent_at.flatten());
            if let Some(bundle) = &outcome.committed {
                index.add_with(&outcome.folder, bundle, outcome.is_damaged());
            }
            let findings: Vec<_> = outcome.verified.findings.iter().map(|finding| &finding.code).collect();
            tracing::info!(place = %outcome.folder.place, checked = ?outcome.verified.checked, ?findings, "verified");
            if let Some(time) = self.sign_of_life(&outcome) {
                let known = newest.entry(outcome.folder.place.source.clone()).or_insert(time);
                *known = time.max(*known);
            }
            if is_whole {
                sources.add(self, &outcome, verification).await?;
            }
            verification.sources.insert(outcome.folder.place.source);
            verification.bundles.push(outcome.verified);
        }
        sources.close(self, verification).await?;
        comparison.as_mut().map_or(Ok(()), |comparison| comparison.reach(Kind::Release))?;
        if is_whole {
            let records = self.check_release_records(&mut verification.findings).await?;
            if let Some(comparison) = &mut comparison {
                self.compare_release_records(comparison, records).await?;
            }
        }
        let trails = comparison.as_mut().map(|comparison| &mut comparison.trails);
        verification.watched = self.watched(watched, index, trails).await?;
        verification.sources.extend(verification.watched.iter().map(|trail| trail.summary.source.clone()));
        repo.require_right_to_read(self.selection.source.as_ref()).await?;
        if let Some(comparison) = comparison {
            comparison.meet_trails(repo).await?;
        }
        if is_whole {
            let bundles = verification.bundles.iter().map(|bundle| &bundle.summary).collect();
            let trails = verification.watched.iter_mut().map(|trail| &mut trail.summary).collect();
            unarchived::mark(repo, bundles, trails).await?;
            verification.watched.iter_mut().for_each(segments::point_out_if_never_archived);
        }
        Ok(newest)
    }

    /// When a bundle shows its source to have been archiving. A writer may be able to set the store's time of receipt,
    /// so it counts only with the manifest's own, in the past, and under the signature that is demanded.
    fn sign_of_life(&self, outcome: &Outcome) -> Option<Timestamp> {
        if outcome.verified.summary.state.is_unread() && self.options.signers.is_none() {
            return outcome.folder.committed_at().filter(|time| *time <= self.now);
        }
        let bundle = outcome.committed.as_ref()?;
        let time = bundle.received_at.min(bundle.manifest.archived_at);
        let is_past = time <= self.now.checked_add(self.repo.clock.allowed_skew()).unwrap_or(Timestamp::MAX);
        let is_signed_as_demanded = !outcome.verified.findings.iter().any(|one| one.is(FindingKind::Signature));
        (is_past && is_signed_as_demanded).then_some(time)
    }
}
