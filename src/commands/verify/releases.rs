//! Verifies the lasting records of releases, which excuse a held bundle's absence.

use std::collections::BTreeMap;

use futures_util::TryStreamExt;
use jiff::Timestamp;

use super::{Finding, Pass};
use crate::bundle::{Note, Place, Span, to_json};
use crate::commands::FindingKind;
use crate::locks::OUTLASTING_DAYS;
use crate::repository::at_hand;
use crate::retention::days_after;
use crate::store::{Stat, Version};
use crate::{Digest, Result};

/// What reading a record came to.
pub(super) enum Record {
    Intact(Box<Stat>, Digest),
    Altered,
    Unread,
}

impl Pass<'_> {
    /// Records are never removed, so they are read in the same turns as the files.
    pub(super) async fn check_release_records(
        &self,
        findings: &mut Vec<Finding>,
    ) -> Result<BTreeMap<(Place, Timestamp), Record>> {
        let mut due = Vec::new();
        for place in self.releases.places() {
            let has_turn = !self.options.quick && self.spread.is_none_or(|spread| spread.is_turn_of(&place.id));
            for (at, versions) in self.releases.of(&place) {
                if (has_turn || versions.len() > 1) && self.selection.covers(Span::new(place.id.time(), Some(*at))) {
                    due.push((place.clone(), *at, &versions[..]));
                }
            }
        }
        let mut outcomes = self.repo.each(at_hand(due), |(place, at, versions)| async move {
            Ok((self.check_release_record(&place, at, versions).await?, (place, at)))
        });
        let mut records = BTreeMap::new();
        while let Some(((record, own), key)) = outcomes.try_next().await? {
            findings.extend(own);
            records.insert(key, record);
        }
        Ok(records)
    }

    pub(super) async fn check_release_record(
        &self,
        place: &Place,
        at: Timestamp,
        versions: &[Version],
    ) -> Result<(Record, Vec<Finding>)> {
        // A single version is read just below.
        let mut unread = self.repo.unreadable_among(versions.iter().filter(|_| versions.len() > 1).collect()).await?;
        let versions: Vec<_> =
            versions.iter().filter(|one| unread.iter().all(|other| !other.is(one))).cloned().collect();
        let what = format!("the record that {place} was released at {at}");
        let (record, finding) = match self.repo.read_release(at, &versions).await {
            Err(error) if error.is_unreadable_object() => (Record::Unread, Some(Finding::unreadable(&error))),
            Err(error) => return Err(error),
            Ok(None) => {
                let foreign = self.repo.unreadable_among(versions.iter().collect()).await?;
                let is_altered = foreign.len() < versions.len();
                unread.extend(foreign);
                let finding = is_altered.then(|| Finding::new(FindingKind::Altered, format!("{what} is altered")));
                (if is_altered { Record::Altered } else { Record::Unread }, finding)
            }
            Ok(Some(intact)) => {
                let message =
                    format!("{what} was repaired at {:.0}; until then it was altered", intact.version.modified);
                let finding =
                    (intact.version.id != versions[0].id).then(|| Finding::new(FindingKind::Repaired, message));
                // A copy that follows a release within the same second writes this very record, but for its author.
                let said = Digest::of(&to_json(&Note { by: None, ..intact.note })?);
                (Record::Intact(intact.stat.into(), said), finding)
            }
        };
        Ok((record, unread.iter().map(|one| Finding::unreadable(&one.cause)).chain(finding).collect()))
    }

    /// Whether a bundle's holds have ended since `since`, and so has the dated lock that it had then.
    pub(super) async fn is_free_to_go(&self, place: &Place, since: Timestamp) -> Result<bool> {
        let last = self.releases.of(place).range(since..).next_back().and_then(|(_, versions)| versions.first());
        let Some(record) = last else { return Ok(false) };
        let retention = match self.repo.store.stat(&record.key, &record.id, false).await {
            Err(error) if error.is_unreadable_object() => None,
            outcome => outcome?.and_then(|stat| stat.retention),
        };
        // The record was locked a little longer than its bundle, and that date is rounded up.
        Ok(retention.is_some_and(|(_, until)| until <= days_after(&*self.repo.clock, self.now, OUTLASTING_DAYS + 1)))
    }
}
