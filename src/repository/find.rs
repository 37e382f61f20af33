//! Turns what a user names into stretches of keys.

use std::collections::BTreeSet;

use futures_util::TryStreamExt;

use super::{Folder, KeyRange, Loaded, Repository, StoredBundle};
use crate::bundle::{BundleId, Place, Signers, Source};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::repository::at_hand;
use crate::retention::Tier;

impl Repository {
    /// The ranges of these ids, or of everything: by source, bundles before watched trails.
    pub async fn ranges(&self, source: Option<&Source>, ids: &[String]) -> Result<Vec<KeyRange>> {
        self.ranges_in(&self.classes().await?, source, ids).await
    }

    /// Like `ranges`, for a caller who knows the classes.
    pub async fn ranges_in(&self, classes: &[Tier], source: Option<&Source>, ids: &[String]) -> Result<Vec<KeyRange>> {
        let all = self.ranges_of_sources(classes, source).await?;
        if ids.is_empty() {
            return Ok(all);
        }
        let mut chosen = Vec::new();
        for id in ids {
            chosen.push(self.find(&all, id, source).await?);
        }
        let order = |range: &KeyRange| (range.source.clone(), range.watched, range.id.clone());
        chosen.sort_by_key(order);
        chosen.dedup_by_key(|range| order(range));
        Ok(chosen)
    }

    /// Every source that has a folder.
    pub async fn sources(&self) -> Result<BTreeSet<Source>> {
        Ok(self.ranges(None, &[]).await?.into_iter().map(|range| range.source).collect())
    }

    /// Tells `signers` which of their principals are sources: those of the store, and the `remembered` ones.
    pub async fn bind(
        &self,
        signers: &Signers,
        looked_at: Option<&Source>,
        mut remembered: BTreeSet<Source>,
    ) -> Result<Signers> {
        if !signers.depends_on_sources(looked_at) {
            return Ok(signers.clone());
        }
        match self.sources().await {
            Ok(stored) => remembered.extend(stored),
            // A host may be allowed to list only its own folders.
            Err(error) if error.kind() == ErrorKind::Permission && looked_at.is_some() => return Ok(signers.clone()),
            Err(error) => return Err(error),
        }
        Ok(signers.among(remembered))
    }

    async fn ranges_of_sources(&self, classes: &[Tier], source: Option<&Source>) -> Result<Vec<KeyRange>> {
        let mut ranges = Vec::new();
        for watched in [false, true] {
            if let Some(source) = source {
                ranges.push(KeyRange::new(source, watched, classes));
                continue;
            }
            let names = self.names_in(classes, &Place::root(None, watched), "").await?;
            ranges.extend(
                names.iter().filter_map(|(name, classes)| Some(KeyRange::new(&name.parse().ok()?, watched, classes))),
            );
        }
        ranges.sort_by(|a, b| a.source.cmp(&b.source));
        Ok(ranges)
    }

    /// One range for each id on `range` that begins with `start`.
    pub async fn split(&self, range: &KeyRange, start: &str) -> Result<Vec<KeyRange>> {
        let names = self.names_in(&range.classes, &range.root(), start).await?;
        let one = |name: String, classes| Some(KeyRange { id: Some(name.try_into().ok()?), classes, ..range.clone() });
        Ok(names.into_iter().filter_map(|(name, classes)| one(name, classes)).collect())
    }

    /// The one bundle, or failing that the one watched trail, whose id begins with `start`.
    pub async fn find(&self, ranges: &[KeyRange], start: &str, source: Option<&Source>) -> Result<KeyRange> {
        let start = BundleId::start_in(start);
        if !BundleId::could_start_with(start) {
            let message = format!("{} is not the start of an id", quoted(start));
            return Err(Error::input(message, "Take an id from `praxis-worm list`."));
        }
        let searches = self.each(at_hand(ranges.to_vec()), |range| async move { self.split(&range, start).await });
        let mut matches = searches.try_concat().await?;
        if matches.iter().any(|range| !range.watched) {
            matches.retain(|range| !range.watched);
        }
        if matches.len() > 1 {
            let name = |range: &KeyRange| Some(format!("{} of {}", range.id.as_ref()?, range.source));
            let names: Vec<_> = matches.iter().take(3).filter_map(name).collect();
            let message = format!("{start} fits {} ids, such as {}", matches.len(), names.join(" and "));
            return Err(Error::input(message, "Give more of the id, or name the source with --source."));
        }
        matches.pop().ok_or_else(|| self.nothing_found(&format!("bundle {start}"), source))
    }

    /// The folder of the bundle whose id begins with `start`.
    pub async fn bundle_folder(&self, source: Option<&Source>, start: &str) -> Result<Folder> {
        let range = self.find(&self.ranges(source, &[]).await?, start, source).await?;
        if range.watched {
            let message = format!("{start} is a watched trail, not a bundle");
            return Err(Error::input(message, "Rebuild it with `praxis-worm recover`."));
        }
        self.folders(&range).try_next().await?.ok_or_else(|| self.nothing_found(&format!("bundle {start}"), source))
    }

    /// The committed bundle whose id begins with `start`.
    pub async fn open_bundle(&self, source: Option<&Source>, start: &str) -> Result<(Folder, StoredBundle)> {
        let folder = self.bundle_folder(source, start).await?;
        let place = &folder.place;
        let loaded = self.load(&folder).await;
        self.require_right_to_read(source).await?;
        match loaded? {
            Loaded::Committed(bundle) => Ok((folder, *bundle)),
            Loaded::Uncommitted(uncommitted) => Err(match uncommitted.rejected.first().map(|rejected| &rejected.why) {
                _ if uncommitted.is_incomplete => {
                    Error::store(format!("the store lists a manifest of {place} but does not show it"))
                }
                Some(why) => {
                    Error::finding(format!("the manifest of {place} {why}"), "Run `praxis-worm verify` on it.")
                }
                None if !uncommitted.unread.is_empty() => uncommitted.unread[0].cause.clone(),
                None => Error::not_found(
                    format!("{place} has no manifest: it was never finished, or is expiring"),
                    "Archive the trail again, or fetch what is left by version id with the AWS CLI.",
                ),
            }),
        }
    }

    pub fn nothing_found(&self, what: &str, source: Option<&Source>) -> Error {
        let from = source.map(|source| format!(" from the source {source}")).unwrap_or_default();
        let message = format!("there is no {what}{from} in {}", self.store.describe().url);
        Error::not_found(message, "Check --store and --source; `praxis-worm list` shows what is there.")
    }
}
