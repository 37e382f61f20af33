//! Hands what `verify` sees to the comparison with a baseline, and puts its findings beside the others.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::folder::Outcome;
use super::releases::Record;
use super::{Finding, Pass, Verification, Verified};
use crate::assess::baseline::{Found, Seen};
use crate::bundle::baseline::{Entry, Key, Kind, Object};
use crate::bundle::matter::{MATTER_FILE, RELEASE_FILE, REPAIR_FILE};
use crate::bundle::{BundleId, Hold, Place, Source};
use crate::commands::baseline::{self, Comparison};
use crate::commands::coverage::Gone;
use crate::commands::{FindingKind, State, Summary, WatchedTrail};
use crate::repository::{MatterSet, Matters, StoredMatter};
use crate::retention::{Lock, Mode};
use crate::store::{Backend, Stat};
use crate::{Digest, Error, Result, Timestamp};

/// Nothing states a lock for a matter or a release record, so each is promised the one that it was seen with.
fn add_document(seen: &mut Seen, name: &str, stat: Stat, sha256: Option<Digest>, is_held: bool) {
    let (mode, until) = stat.retention.unwrap_or((Mode::Governance, Timestamp::UNIX_EPOCH));
    if let Some(entry) = &mut seen.promised {
        entry.objects.insert(name.into(), Object::new(Lock::new(mode, until, is_held), sha256));
    }
    seen.objects.insert(name.into(), Found::Stated { stat: stat.into(), was_read: true });
}

impl Pass<'_> {
    pub(super) async fn compare_matters(
        &self,
        comparison: &mut Comparison<'_>,
        (listed, set): (&Matters, &MatterSet),
    ) -> Result<()> {
        let mut all = BTreeMap::new();
        for earlier in comparison.files().ahead().iter().filter(|entry| entry.key.kind == Kind::Matter) {
            let Some(digest) = earlier.sha256 else { continue };
            let mut seen = Seen::default();
            if set.may_hide(&digest) {
                seen.objects.extend(earlier.objects.keys().map(|name| (name.clone(), Found::Listed)));
            } else {
                seen.objects.extend(listed.shows(&digest).then(|| (MATTER_FILE.into(), Found::Altered)));
                seen.objects.extend(listed.shows_release_of(&digest).then(|| (RELEASE_FILE.into(), Found::Listed)));
            }
            if !seen.objects.is_empty() {
                all.insert(earlier.key.clone(), seen);
            }
        }
        for stored in &set.valid {
            let seen = self.matter(stored, listed, comparison.now()).await?;
            all.extend(seen.promised.as_ref().map(|entry| entry.key.clone()).map(|key| (key, seen)));
        }
        for (key, seen) in all {
            let earlier = comparison.take(&key)?;
            comparison.meet(earlier, &seen, seen.promised.clone())?;
        }
        comparison.reach(Kind::Bundle)
    }

    /// Whether a store that has nothing may be the wrong one, or an unmounted disk, and not one in which all has expired.
    /// Its logs are then not recorded as disposed of. A loss is told in any case.
    pub(super) fn may_be_mistyped(&self, comparison: &Comparison<'_>) -> bool {
        let store = self.repo.store.describe();
        let is_absent = store.backend == Backend::Local && !Path::new(&store.url).is_dir();
        (is_absent || comparison.is_copy()) && !comparison.notable.iter().any(Entry::has_loss)
    }

    async fn matter(&self, stored: &StoredMatter, listed: &Matters, now: Timestamp) -> Result<Seen> {
        let (matter, folder) = (&stored.matter, stored.matter.folder(&stored.digest));
        let id = folder.split('/').nth(1).unwrap_or_default();
        // A release that is there and cannot be read may be a true one.
        let is_open = !listed.shows_release_of(&stored.digest);
        let entry = Entry {
            name: Some(matter.name.clone()),
            sha256: Some(stored.digest),
            span: Some(matter.period),
            holds: is_open.then(|| (matter.name.clone(), 0)).into_iter().collect(),
            ..Entry::new(Kind::Matter, matter.source.as_ref(), id, now)
        };
        let releases = stored.release.iter().map(|_| (Hold::Named(matter.name.clone()), 1)).collect();
        let mut seen = Seen { promised: Some(entry), releases, ..Seen::default() };
        seen.objects.extend((!is_open).then(|| (RELEASE_FILE.into(), Found::Altered)));
        let repairs = stored.read_repairs(self.repo).await?;
        let of_repairs =
            repairs.valid.iter().map(|(version, repair)| (format!("{REPAIR_FILE} of {}", repair.at), *version));
        let release = stored.release_version.iter().map(|version| (RELEASE_FILE.into(), version));
        for (name, version) in [(MATTER_FILE.into(), &stored.version)].into_iter().chain(release).chain(of_repairs) {
            let is_held = is_open && name == MATTER_FILE;
            let stat = self.repo.stat_existing(&version.key, &version.id, is_held).await?;
            let said = stored.release.as_ref().filter(|_| name == RELEASE_FILE).map(crate::bundle::to_json);
            add_document(&mut seen, &name, stat, said.transpose()?.map(|json| Digest::of(&json)), is_held);
        }
        Ok(seen)
    }

    /// Returns when the last complete run began that did not yet see the bundle.
    pub(super) fn compare_bundle(
        &self,
        comparison: &mut Comparison<'_>,
        outcome: &Outcome,
    ) -> Result<Option<Timestamp>> {
        let (place, summary) = (&outcome.folder.place, &outcome.verified.summary);
        outcome.committed.iter().for_each(|bundle| comparison.trails.add_bundle(bundle));
        let bare = Entry::new(Kind::Bundle, Some(&place.source), place.id.as_str(), comparison.now());
        let earlier = comparison.take(&bare.key)?;
        // Files without a manifest do not say here whether they are held.
        if outcome.committed.as_ref().is_none_or(|bundle| !bundle.promise.holds_on().is_empty()) {
            comparison.note_held(&bare.key);
        }
        if !self.selection.covers(summary.span()) {
            return earlier.map_or(Ok(None), |earlier| comparison.keep(&earlier).map(|()| earlier.absent_at));
        }
        // One that cannot be read yet is listed bare, so that it does not later seem to have just arrived.
        let is_a_bundle = outcome.committed.is_some() || summary.state.is_unread();
        comparison.meet(earlier, &outcome.seen, outcome.seen.promised.clone().or(is_a_bundle.then_some(bare)))
    }

    /// `read` has the records whose turn it was. One that is new to the baseline, or was damaged, is read out of turn.
    pub(super) async fn compare_release_records(
        &self,
        comparison: &mut Comparison<'_>,
        mut read: BTreeMap<(Place, Timestamp), Record>,
    ) -> Result<()> {
        const NAME: &str = "record";
        for place in self.releases.places() {
            for (at, versions) in self.releases.of(&place) {
                let bundle = Entry::new(Kind::Bundle, Some(&place.source), place.id.as_str(), comparison.now());
                let entry = Entry { key: bundle.key.of_release(*at), ..bundle };
                let earlier = comparison.take(&entry.key)?;
                let record = match read.remove(&(place.clone(), *at)) {
                    None if earlier.as_ref().is_none_or(Entry::has_loss) => {
                        self.check_release_record(&place, *at, versions).await?.0
                    }
                    record => record.unwrap_or(Record::Unread),
                };
                let mut seen = Seen::default();
                match record {
                    Record::Intact(stat, sha256) => {
                        seen.promised = Some(entry);
                        add_document(&mut seen, NAME, *stat, Some(sha256), false);
                    }
                    Record::Altered => drop(seen.objects.insert(NAME.into(), Found::Altered)),
                    Record::Unread => drop(seen.objects.insert(NAME.into(), Found::Listed)),
                }
                comparison.meet(earlier, &seen, seen.promised.clone())?;
            }
        }
        Ok(())
    }
}

/// Saves what was judged before the store failed, so that a loss cannot have become a disposal by the next run. A loss
/// outranks that failure.
pub(super) fn after_failure(comparison: Option<Comparison<'_>>, stored: BTreeSet<Source>, failure: Error) -> Error {
    let finish =
        |mut comparison: Comparison<'_>| comparison.miss_sources_but(stored).and_then(|()| comparison.finish(false));
    let Some(Ok((_, entries))) = comparison.map(finish) else { return failure };
    let lost: Vec<_> = entries.iter().filter(|entry| entry.has_loss()).collect();
    let Some(Key { source, id, .. }) = lost.first().map(|entry| &entry.key) else { return failure };
    let source = source.as_ref().map(|source| format!(" of {source}")).unwrap_or_default();
    let message = format!(
        "{id}{source} is not as the baseline saw it ({} in all), and the run then failed: {failure}",
        lost.len()
    );
    Error::finding(message, format!("{} Then run `verify` again, to see all that is lost.", failure.hint()))
}

/// Puts the findings of each entry with its bundle or trail, which is added if nothing is left of it.
pub(super) fn report(entries: &[Entry], verification: &mut Verification) {
    for entry in entries {
        verification.gone.extend(Gone::of(entry));
        let findings = baseline::findings(entry);
        // A release record's name begins with its bundle's id, by which a fleet file can accept its loss.
        let id = BundleId::try_from(entry.key.of_bundle().id).ok();
        let (Some(source), Some(id)) = (entry.key.source.as_ref(), id) else {
            let of_source = |finding| Finding { source: entry.key.source.clone(), ..finding };
            verification.findings.extend(findings.into_iter().map(of_source));
            continue;
        };
        verification.sources.insert(source.clone());
        let (span, place) = (entry.span.unwrap_or_default(), Place { source: source.clone(), id, segment: None });
        let (earliest_time, latest_time) = (span.since, span.until);
        if entry.key.kind == Kind::Trail {
            let lost = || WatchedTrail { earliest_time, latest_time, ..WatchedTrail::new(&place) };
            attach(&mut verification.watched, |one| one.is_of(&place), lost, findings);
        } else {
            let lost = || Summary { earliest_time, latest_time, ..Summary::bare(source, &place.id, State::Gone) };
            attach(&mut verification.bundles, |one| one.source == *source && one.id == place.id, lost, findings);
        }
    }
}

fn attach<T>(all: &mut Vec<Verified<T>>, is_it: impl Fn(&T) -> bool, lost: impl FnOnce() -> T, findings: Vec<Finding>) {
    if findings.is_empty() {
        return;
    }
    let index = all.iter().position(|one| is_it(&one.summary)).unwrap_or_else(|| {
        all.push(Verified::new(lost()));
        all.len() - 1
    });
    // The baseline says the same of these, and since when. Told twice, one loss would need two entries in a fleet file.
    let losses = [FindingKind::Missing, FindingKind::BundleGone, FindingKind::Altered];
    let told: BTreeSet<_> = findings.iter().map(|one| one.kind).filter(|kind| losses.contains(kind)).collect();
    all[index].findings.retain(|one| !told.contains(&one.kind));
    all[index].findings.extend(findings);
}
