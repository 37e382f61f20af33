//! Lists and reads the lasting records of releases.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::Timestamp;

use super::matters::rest_of;
use super::{Repository, StoredBundle, Unreadable, vouches_for};
use crate::Result;
use crate::bundle::release::{RELEASES, ReleaseRecord};
use crate::bundle::{BundleId, Fingerprint, Hold, Note, Place, Source};
use crate::store::{Stat, Version};

/// The versions of each of a bundle's records, by the time of the release.
type Records = BTreeMap<Timestamp, Vec<Version>>;

/// When each bundle's holds ended.
#[derive(Debug, Default)]
pub struct Releases(BTreeMap<Source, BTreeMap<BundleId, Records>>);

impl Releases {
    /// Those of `source`, or all.
    pub async fn list(repo: &Repository, source: Option<&Source>) -> Result<Self> {
        let folder = source.map(|source| format!("{source}/")).unwrap_or_default();
        let prefix = format!("{}{RELEASES}/{folder}", repo.layout.prefix);
        let versions = rest_of(repo, &prefix, repo.store.list(&prefix, false, None).await?).await?;
        let mut releases = Self::default();
        for version in versions.into_iter().rev().filter(|version| !version.is_marker) {
            let record = version.key.strip_prefix(&repo.layout.prefix).and_then(ReleaseRecord::parse);
            if let Some(ReleaseRecord { source, id, at }) = record {
                releases.0.entry(source).or_default().entry(id).or_default().entry(at).or_default().push(version);
            }
        }
        Ok(releases)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The bundles that have a record.
    pub fn places(&self) -> Vec<Place> {
        let place = |source: &Source, id: &BundleId| Place { source: source.clone(), id: id.clone(), segment: None };
        self.0.iter().flat_map(|(source, ids)| ids.keys().map(move |id| place(source, id))).collect()
    }

    /// No segment has any.
    pub fn of(&self, place: &Place) -> &Records {
        static NONE: Records = Records::new();
        let records = self.0.get(&place.source).and_then(|ids| ids.get(&place.id));
        records.filter(|_| place.segment.is_none()).unwrap_or(&NONE)
    }

    /// The bundle's holds that have ended in `repo`, and when.
    pub async fn read_all(&self, repo: &Repository, bundle: &StoredBundle) -> Result<Vec<(Hold, Timestamp)>> {
        let mut ended = Vec::new();
        for (at, versions) in self.of(&bundle.manifest.place()) {
            let note = repo.read_release(*at, versions).await?.map(|record| record.note);
            let Some(note) = note.filter(|note| note.manifest_sha256 == bundle.digest) else { continue };
            ended.extend(note.indefinite_ended.then_some((Hold::Indefinite, note.at)));
            ended.extend(note.ends().map(|hold| (hold, note.at)));
            ended.extend(note.released.into_iter().map(|(name, at)| (Hold::Named(name), at)));
        }
        Ok(ended)
    }

    /// The bundles of `source` that were released at or after `time`.
    pub fn since(&self, source: &Source, time: Timestamp) -> impl Iterator<Item = &BundleId> + use<'_> {
        let bundles = self.0.get(source).into_iter().flatten();
        bundles.filter(move |(_, records)| records.range(time..).next().is_some()).map(|(id, _)| id)
    }

    /// How many of those are among `ids`, and gone.
    pub fn count_gone(
        &self,
        source: &Source,
        time: Timestamp,
        ids: &RangeInclusive<&BundleId>,
        is_there: impl Fn(&BundleId) -> bool,
    ) -> u64 {
        self.since(source, time).filter(|id| ids.contains(id) && !is_there(id)).count() as u64
    }
}

/// A record that is as it was stored.
pub struct ReadRelease<'a> {
    pub version: &'a Version,
    pub note: Note,
    pub stat: Stat,
}

impl Repository {
    /// The first of a record's versions that is as it was stored. Fails if there is none, and one
    /// that could be is unreadable.
    pub async fn read_release<'a>(&self, at: Timestamp, versions: &'a [Version]) -> Result<Option<ReadRelease<'a>>> {
        let mut unread = Vec::new();
        for version in versions {
            let Some(bytes) = self.read_or_note(version, &mut unread).await? else { continue };
            let (stat, content) =
                (self.stat_existing(&version.key, &version.id, false).await?, Fingerprint::of(&bytes));
            let note =
                serde_json::from_slice::<Note>(&bytes).ok().filter(|note| note.at == at && note.ends().is_some());
            if let Some(note) = note.filter(|_| vouches_for(&stat, content) != Some(false)) {
                return Ok(Some(ReadRelease { version, note, stat }));
            }
        }
        Unreadable::gravest(&unread).map_or(Ok(None), Err)
    }
}
