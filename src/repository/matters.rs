//! Finds and reads stored matters. Each is read at most once, and only if it is asked for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use tokio::sync::OnceCell;

use super::{Repository, Unreadable, vouches_for};
use crate::bundle::matter::{
    self, MATTER_FILE, MATTERS, Matter, MatterRelease, MatterRepair, RELEASE_FILE, REPAIR_FILE,
};
use crate::bundle::{FORMAT, Fingerprint, Source, Span};
use crate::error::quoted;
use crate::store::{Page, Version};
use crate::{Digest, Error, ErrorKind, Result, litter};

/// A writer takes older releases on the word of the listing, or its reads would grow for ever. `verify` reads them all.
const RELEASES_READ_BY_WRITERS: usize = 3;

#[derive(Clone, Debug)]
pub struct StoredMatter {
    pub matter: Matter,
    pub digest: Digest,
    pub version: Version,
    pub release: Option<MatterRelease>,
    pub release_version: Option<Version>,
    /// The records of its repairs, as listed.
    pub repairs: Vec<Version>,
}

/// A matter, and whether the store holds its own object.
pub struct MatterState {
    pub stored: Arc<StoredMatter>,
    pub is_held: bool,
}

impl Repository {
    pub async fn matter_state(&self, stored: &Arc<StoredMatter>) -> Result<MatterState> {
        let stat = self.stat_existing(&stored.version.key, &stored.version.id, true).await?;
        Ok(MatterState { stored: stored.clone(), is_held: stat.legal_hold })
    }
}

/// What the records of a matter's repairs say.
#[derive(Default)]
pub struct MatterRepairs<'a> {
    pub valid: Vec<(&'a Version, MatterRepair)>,
    /// A sentence for each that has other bytes than it was stored with, and was not put back.
    pub altered: Vec<String>,
    /// Likewise for each version that never was such a record.
    pub foreign: Vec<String>,
    pub unread: Vec<Unreadable>,
}

impl StoredMatter {
    pub fn is_open(&self) -> bool {
        self.release.is_none()
    }

    /// As it is once a plan has released it.
    pub fn as_released(&self, at: Timestamp) -> Arc<Self> {
        let release = MatterRelease { format: FORMAT, matter_sha256: self.digest, at, reason: None, by: None };
        Arc::new(Self { release: self.release.clone().or(Some(release)), ..self.clone() })
    }

    pub async fn read_repairs(&self, repo: &Repository) -> Result<MatterRepairs<'_>> {
        let (mut repairs, mut intact) = (MatterRepairs::default(), BTreeSet::new());
        // The newest first, since a good version follows the one that it replaces.
        for version in self.repairs.iter().rev() {
            let Some(bytes) = read_document(repo, version, &mut repairs.unread).await? else { continue };
            let stat = repo.stat_existing(&version.key, &version.id, false).await?;
            let what = format!("version {} of {}", version.id, version.key);
            if vouches_for(&stat, Fingerprint::of(&bytes)) == Some(false) {
                let is_back = stat.stored_with.or(stat.label).is_some_and(|digest| intact.contains(&digest));
                repairs.altered.extend((!is_back).then(|| format!("{what}, the record of a repair, is altered")));
            } else if let Some(repair) = MatterRepair::parse(&bytes, &self.digest) {
                intact.insert(Digest::of(&bytes));
                repairs.valid.push((version, repair));
            } else {
                repairs.foreign.push(format!("{what} is no record of a repair, and is ignored"));
            }
        }
        Ok(repairs)
    }
}

/// What reading some matters came to.
#[derive(Clone, Debug, Default)]
pub struct MatterSet {
    pub valid: Vec<Arc<StoredMatter>>,
    /// A sentence for each matter or release that is malformed.
    pub malformed: Vec<String>,
    /// Every unreadable version of a matter or a release.
    pub unread: Vec<Unreadable>,
    /// Why one that may be open could not be read.
    pub failure: Option<Error>,
}

impl MatterSet {
    /// Whether the matter with this digest may be among the unreadable, and so is not known to be lost.
    pub fn may_hide(&self, digest: &Digest) -> bool {
        let folder = format!("_{}/", digest.short(16));
        self.unread.iter().any(|one| one.key.contains(&folder) && !one.cause.is_about_foreign_object())
    }
}

/// The matters that a listing showed.
#[derive(Clone, Debug, Default)]
pub struct Matters {
    folders: Vec<Arc<MatterFolder>>,
    /// Keys that lie among the matters and are none.
    pub foreign_keys: Vec<String>,
}

#[derive(Debug, Default)]
struct MatterFolder {
    name: String,
    period: Span,
    /// The oldest first.
    matters: Vec<Version>,
    releases: Vec<Version>,
    repairs: Vec<Version>,
    content: OnceCell<MatterSet>,
}

impl Matters {
    /// The matters that concern `source`, or all.
    pub async fn list(repo: &Repository, source: Option<&Source>) -> Result<Self> {
        let root = format!("{}{MATTERS}/", repo.layout.prefix);
        let first = repo.store.list(&root, false, None).await?;
        let versions = match source {
            // Where one page is not enough, other sources' matters are not paid for.
            Some(_) if first.next.is_some() => {
                let mut versions = Vec::new();
                for folder in [None, source].map(matter::source_folder) {
                    let prefix = format!("{root}{folder}");
                    versions.extend(rest_of(repo, &prefix, repo.store.list(&prefix, false, None).await?).await?);
                }
                versions
            }
            _ => rest_of(repo, &root, first).await?,
        };
        let (mut folders, mut foreign_keys) = (BTreeMap::<String, MatterFolder>::new(), Vec::new());
        for version in versions.into_iter().rev().filter(|version| !version.is_marker) {
            let path = version.key.strip_prefix(&root).unwrap_or_default();
            let (name, file) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
            let Some((own, period)) =
                matter::parse_folder(name).filter(|_| [MATTER_FILE, RELEASE_FILE, REPAIR_FILE].contains(&file))
            else {
                if !litter::is_empty_of_data(&root, &version.key, version.size) {
                    foreign_keys.push(version.key);
                }
                continue;
            };
            if own.as_ref().zip(source).is_none_or(|(own, source)| own == source) {
                let new = || MatterFolder { name: name.into(), period, ..MatterFolder::default() };
                let folder = folders.entry(name.into()).or_insert_with(new);
                match file {
                    MATTER_FILE => folder.matters.push(version),
                    RELEASE_FILE => folder.releases.push(version),
                    _ => folder.repairs.push(version),
                }
            }
        }
        let folders = folders.into_values().map(Arc::new).collect();
        Ok(Self { folders, foreign_keys })
    }

    /// Lists again, and keeps what was read of the matters that have not changed.
    pub async fn list_again(&self, repo: &Repository, source: &Source) -> Result<Self> {
        let mut now = Self::list(repo, Some(source)).await?;
        for folder in &mut now.folders {
            if let Some(known) = self.folders.iter().find(|known| known.is_same_as(folder)) {
                *folder = known.clone();
            }
        }
        Ok(now)
    }

    /// Whether the listing shows the matter with this digest.
    pub fn shows(&self, digest: &Digest) -> bool {
        self.folder_of(digest).is_some_and(|folder| !folder.matters.is_empty())
    }

    pub fn shows_release_of(&self, digest: &Digest) -> bool {
        self.folder_of(digest).is_some_and(|folder| !folder.releases.is_empty())
    }

    fn folder_of(&self, digest: &Digest) -> Option<&Arc<MatterFolder>> {
        let ending = format!("_{}/", digest.short(16));
        self.folders.iter().find(|folder| folder.name.ends_with(&ending))
    }

    pub fn is_empty(&self) -> bool {
        self.folders.iter().all(|folder| folder.matters.is_empty())
    }

    /// Whether a matter may have been placed or released since `earlier`.
    pub fn has_news_since(&self, earlier: &Self) -> bool {
        let state = |folder: &Arc<MatterFolder>| (folder.name.clone(), folder.releases.is_empty());
        let known: BTreeSet<_> = earlier.folders.iter().map(state).collect();
        self.folders.iter().any(|folder| !known.contains(&state(folder)))
    }

    /// An unreadable matter is left in the set, as its `failure` too if it may be open.
    pub async fn read_all(&self, repo: &Repository) -> Result<MatterSet> {
        let mut set = read(repo, self.folders.clone()).await;
        set.valid.sort_by_key(|one| (one.matter.placed_at, one.matter.number));
        set.failure.take_if(|error| !error.is_unreadable_object()).map_or(Ok(set), Err)
    }

    /// The open matters over records of the listed source from `span`.
    pub async fn read_open(&self, repo: &Repository, span: Span) -> MatterSet {
        let mut set = self.read_recent(repo, span).await;
        set.valid.retain(|one| one.is_open());
        set
    }

    /// The same, and the few that were released last.
    pub async fn read_recent(&self, repo: &Repository, span: Span) -> MatterSet {
        let overlapping = self.folders.iter().filter(|folder| folder.period.overlaps(span)).cloned();
        let (mut wanted, mut released): (Vec<_>, Vec<_>) = overlapping.partition(|folder| folder.releases.is_empty());
        released.sort_by_key(|folder| folder.releases.first().map(|release| release.modified));
        wanted.extend(released.into_iter().rev().take(RELEASES_READ_BY_WRITERS));
        let mut set = read(repo, wanted).await;
        set.valid.retain(|one| one.matter.period.overlaps(span));
        set
    }
}

pub(super) async fn rest_of(repo: &Repository, prefix: &str, mut page: Page) -> Result<Vec<Version>> {
    let mut versions = std::mem::take(&mut page.versions);
    while page.next.is_some() {
        page = repo.store.list(prefix, false, page.next).await?;
        versions.append(&mut page.versions);
    }
    Ok(versions)
}

async fn read(repo: &Repository, folders: Vec<Arc<MatterFolder>>) -> MatterSet {
    let read_one = |folder: Arc<MatterFolder>| async move {
        let read = || async {
            let set = folder.read(repo).await;
            let set = set.unwrap_or_else(|error| MatterSet { failure: Some(error), ..MatterSet::default() });
            // Not kept, so that a watcher tries again: a right can be granted, and a key brought back.
            if set.failure.is_some() || Unreadable::gravest(&set.unread).is_some() { Err(set) } else { Ok(set) }
        };
        folder.content.get_or_try_init(read).await.cloned().unwrap_or_else(|set| set)
    };
    // A release can outlast its matter, where someone clears away what is no longer locked.
    let jobs: Vec<_> = folders.into_iter().filter(|folder| !folder.matters.is_empty()).map(read_one).collect();
    let mut set = MatterSet::default();
    for one in stream::iter(jobs).buffered(repo.limits.concurrency).collect::<Vec<_>>().await {
        set.valid.extend(one.valid);
        set.malformed.extend(one.malformed);
        set.unread.extend(one.unread);
        set.failure = set.failure.into_iter().chain(one.failure).min_by_key(Error::is_unreadable_object);
    }
    set
}

impl MatterFolder {
    fn is_same_as(&self, other: &Self) -> bool {
        self.name == other.name
            && self.matters.len() == other.matters.len()
            && self.releases.len() == other.releases.len()
    }

    async fn read(&self, repo: &Repository) -> Result<MatterSet> {
        let mut set = MatterSet::default();
        let Some((version, matter, digest)) = self.read_matter(repo, &mut set.unread).await? else {
            match Unreadable::gravest(&set.unread) {
                Some(cause) => set.failure = self.releases.is_empty().then_some(cause),
                None => set.malformed.push(format!(
                    "the matter in {MATTERS}/{} is unreadable or not the one that its key names, and holds nothing",
                    quoted(&self.name)
                )),
            }
            return Ok(set);
        };
        let mut unread = Vec::new();
        let release = self.read_release(repo, &digest, &mut unread).await?;
        let may_be_released = release.is_none() && Unreadable::gravest(&unread).is_some();
        set.unread.extend(unread);
        // Any writer can store an unreadable release, but only a true one comes with the lifting of the matter's hold.
        if may_be_released && !repo.stat_existing(&version.key, &version.id, true).await?.legal_hold {
            return Ok(set);
        }
        if release.is_none() && !self.releases.is_empty() {
            set.malformed.push(format!(
                "the release of the matter {} is unreadable or altered, so the matter stays open",
                quoted(&matter.name)
            ));
        }
        let (release_version, release) = release.map(|(version, release)| (version.clone(), release)).unzip();
        let (version, repairs) = (version.clone(), self.repairs.clone());
        set.valid.push(Arc::new(StoredMatter { matter, digest, version, release, release_version, repairs }));
        Ok(set)
    }

    /// The oldest version that is the matter. The later ones are read too, so that an unreadable one is named.
    async fn read_matter(
        &self,
        repo: &Repository,
        unread: &mut Vec<Unreadable>,
    ) -> Result<Option<(&Version, Matter, Digest)>> {
        let mut found = None;
        for version in &self.matters {
            let Some(bytes) = read_document(repo, version, unread).await? else { continue };
            found = found.or_else(|| Some((version, Matter::parse(&bytes, &self.name)?, Digest::of(&bytes))));
        }
        Ok(found)
    }

    /// Likewise. Unlike a matter's, its key has no digest to check it against.
    async fn read_release(
        &self,
        repo: &Repository,
        matter: &Digest,
        unread: &mut Vec<Unreadable>,
    ) -> Result<Option<(&Version, MatterRelease)>> {
        let mut found = None;
        for version in &self.releases {
            let Some(bytes) = read_document(repo, version, unread).await? else { continue };
            let Some(release) = MatterRelease::parse(&bytes, matter) else { continue };
            if found.is_none() && !repo.is_altered(version, &bytes).await? {
                found = Some((version, release));
            }
        }
        Ok(found)
    }
}

async fn read_document(repo: &Repository, version: &Version, unread: &mut Vec<Unreadable>) -> Result<Option<Bytes>> {
    match repo.read_or_note(version, unread).await {
        // No rule removes a matter, so this is the store's fault.
        Err(error) if error.kind() == ErrorKind::NotFound => {
            Err(Error::store(format!("the store lists {} but does not show it", version.key)))
        }
        outcome => outcome,
    }
}
