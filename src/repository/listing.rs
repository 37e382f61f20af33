//! Finds what is in the store. There is no index: the listing of versions is the truth.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::try_join_all;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use jiff::Timestamp;

use super::Repository;
use super::class_listing::ClassListing;
use crate::bundle::matter::MATTERS;
use crate::bundle::release::RELEASES;
use crate::bundle::{BundleId, Name, Place, Source};
use crate::retention::Tier;
use crate::store::{Cursor, Version};
use crate::{Error, Result, Role};

/// Enough to see a rival archiver write every object of a bundle, one for each listing.
const MOST_LISTINGS: usize = 12;

pub type Results<'a, T> = BoxStream<'a, Result<T>>;

/// Items that are at hand, for [`Repository::each`].
pub fn at_hand<'a, T: Send + 'a>(items: Vec<T>) -> Results<'a, T> {
    stream::iter(items).map(Ok).boxed()
}

/// A version or a delete marker under one of our keys.
#[derive(Clone, Debug)]
pub struct Listed {
    pub class: Tier,
    pub name: Name,
    pub version: Version,
}

impl Listed {
    pub fn is(&self, other: &Self) -> bool {
        self.version.key == other.version.key && self.version.id == other.version.id
    }
}

/// Everything under one bundle's or segment's name, across classes, the oldest first.
#[derive(Clone, Debug)]
pub struct Folder {
    pub place: Place,
    pub entries: Vec<Listed>,
}

impl Folder {
    pub fn empty(place: Place) -> Self {
        Self { place, entries: Vec::new() }
    }

    pub fn classes(&self) -> Vec<Tier> {
        self.entries.iter().map(|listed| listed.class).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// All but the delete markers.
    pub fn versions(&self) -> impl Iterator<Item = &Listed> {
        self.entries.iter().filter(|listed| !listed.version.is_marker)
    }

    pub fn versions_of(&self, role: Role) -> impl Iterator<Item = &Listed> {
        self.versions().filter(move |listed| listed.name.role == role)
    }

    pub fn stored_bytes(&self) -> u64 {
        self.versions().fold(0, |sum, listed| sum.saturating_add(listed.version.size))
    }

    /// The size of the oldest version of a file, or 0.
    pub fn size_of(&self, role: Role) -> u64 {
        self.versions_of(role).next().map_or(0, |listed| listed.version.size)
    }

    /// Whether a file or the manifest was written twice.
    pub fn has_rival_versions(&self) -> bool {
        Role::FILES.into_iter().chain([Role::Manifest]).any(|role| self.versions_of(role).nth(1).is_some())
    }

    pub fn has_files(&self) -> bool {
        self.versions().any(|listed| Role::FILES.contains(&listed.name.role))
    }

    /// When the store received the oldest version that is left.
    pub fn first_arrival(&self) -> Option<Timestamp> {
        self.versions().map(|listed| listed.version.modified).min()
    }

    /// When the store received the oldest manifest, whether or not it is a true one.
    pub fn committed_at(&self) -> Option<Timestamp> {
        self.versions_of(Role::Manifest).next().map(|listed| listed.version.modified)
    }
}

/// A stretch of keys to walk: a source's bundles or its watched trails, perhaps narrowed to one.
#[derive(Clone, Debug)]
pub struct KeyRange {
    pub source: Source,
    pub watched: bool,
    pub id: Option<BundleId>,
    pub classes: Vec<Tier>,
}

impl KeyRange {
    pub fn new(source: &Source, watched: bool, classes: &[Tier]) -> Self {
        Self { source: source.clone(), watched, id: None, classes: classes.to_vec() }
    }

    pub fn only(self, id: &BundleId) -> Self {
        Self { id: Some(id.clone()), ..self }
    }

    pub fn root(&self) -> String {
        let root = Place::root(Some(&self.source), self.watched);
        self.id.as_ref().map_or_else(|| root.clone(), |id| format!("{root}{id}/"))
    }
}

/// What lies directly under the prefix.
pub struct TopLevel {
    pub classes: Vec<Tier>,
    pub has_matters: bool,
    pub has_releases: bool,
}

impl Repository {
    /// The classes that hold anything.
    pub async fn classes(&self) -> Result<Vec<Tier>> {
        Ok(self.top_level().await?.classes)
    }

    pub async fn top_level(&self) -> Result<TopLevel> {
        let names = self.subfolders(&self.layout.prefix, "").await?;
        let classes: BTreeSet<_> = names.iter().filter_map(|name| Tier::from_class(name)).collect();
        Ok(TopLevel {
            classes: classes.into_iter().collect(),
            has_matters: names.contains(MATTERS),
            has_releases: names.contains(RELEASES),
        })
    }

    /// The names of the folders in `root` that begin with `start`, each with the classes in which it occurs.
    pub async fn names_in(&self, classes: &[Tier], root: &str, start: &str) -> Result<BTreeMap<String, Vec<Tier>>> {
        let folders: Vec<_> = classes.iter().map(|class| self.layout.class_prefix(*class) + root).collect();
        let mut names = BTreeMap::<_, Vec<_>>::new();
        for (class, found) in
            classes.iter().zip(try_join_all(folders.iter().map(|folder| self.subfolders(folder, start))).await?)
        {
            for name in found {
                names.entry(name).or_default().push(*class);
            }
        }
        Ok(names)
    }

    async fn subfolders(&self, folder: &str, start: &str) -> Result<BTreeSet<String>> {
        let (mut names, mut after) = (BTreeSet::new(), None);
        loop {
            let page = self.store.list(&format!("{folder}{start}"), true, after).await?;
            names.extend(
                page.folders.iter().filter_map(|path| Some(path.strip_prefix(folder)?.strip_suffix('/')?.to_owned())),
            );
            after = page.next;
            if after.is_none() {
                return Ok(names);
            }
        }
    }

    /// One bundle's or segment's folder, as it is now.
    pub async fn folder(&self, classes: &[Tier], place: &Place) -> Result<Folder> {
        let found = self.merge(classes, &place.folder(), "").try_next().await?;
        Ok(found.unwrap_or_else(|| Folder::empty(place.clone())))
    }

    /// Like `folder`, for a writer. Nothing guards a listing's bytes, and one wrong key or time would lead to a second
    /// copy or a misdated lock, so what is found is believed once it has been listed the same twice.
    pub async fn stable_folder(&self, classes: &[Tier], place: &Place) -> Result<Folder> {
        let facts = |folder: &Folder| -> Vec<_> {
            folder
                .versions()
                // A folder that cannot be opened has no time of its own.
                .filter(|listed| !listed.version.key.ends_with('/'))
                .map(|Listed { version, .. }| (version.key.clone(), version.id.clone(), version.modified))
                .collect()
        };
        let mut before = Vec::new();
        for _ in 0..MOST_LISTINGS {
            let folder = self.folder(classes, place).await?;
            if std::mem::replace(&mut before, facts(&folder)) == before {
                return Ok(folder);
            }
        }
        Err(Error::store(format!("the store lists {place} differently each time")))
    }

    /// The folders in a range that still hold a version, in order, in bounded memory.
    pub fn folders(&self, range: &KeyRange) -> Results<'_, Folder> {
        self.folders_from(range, "")
    }

    /// Like `folders`, but only those whose path below the range's root is `start` or sorts after it.
    pub fn folders_from(&self, range: &KeyRange, start: &str) -> Results<'_, Folder> {
        let first = range.root() + start;
        // Not every store begins where it is asked to.
        let is_wanted = move |folder: &Folder| folder.versions().next().is_some() && folder.place.folder() >= first;
        self.merge(&range.classes, &range.root(), start)
            .try_filter(move |folder| std::future::ready(is_wanted(folder)))
            .boxed()
    }

    /// A watched trail's segments from this one on.
    pub(super) fn segments_from(&self, trail: &KeyRange, number: u64) -> Results<'_, Folder> {
        self.folders_from(trail, &format!("{number:010}/"))
    }

    /// The folders of several ranges, one after the other.
    pub fn folders_of(&self, ranges: Vec<KeyRange>) -> Results<'_, Folder> {
        stream::iter(ranges).flat_map(|range| self.folders(&range)).boxed()
    }

    /// Applies `work` to several items at once, and keeps their order.
    pub fn each<'a, T: Send + 'a, U: Send + 'a, F: Future<Output = Result<U>> + Send + 'a>(
        &self,
        items: Results<'a, T>,
        work: impl Fn(T) -> F + Send + 'a,
    ) -> Results<'a, U> {
        items.map_ok(move |item| work(item).boxed()).try_buffered(self.limits.concurrency).boxed()
    }

    fn merge(&self, classes: &[Tier], root: &str, start: &str) -> Results<'_, Folder> {
        let listing = |class: &Tier| {
            let prefix = self.layout.class_prefix(*class) + root;
            let next = (!start.is_empty()).then(|| Cursor { key: format!("{prefix}{start}"), version: None });
            ClassListing::new(prefix, next)
        };
        let listings: Vec<_> = classes.iter().map(listing).collect();
        stream::try_unfold(listings, move |mut listings| async move {
            Ok(self.next_folder(&mut listings).await?.map(|folder| (folder, listings)))
        })
        .boxed()
    }

    async fn next_folder(&self, listings: &mut [ClassListing]) -> Result<Option<Folder>> {
        try_join_all(listings.iter_mut().map(|listing| listing.fill(self))).await?;
        let Some(place) =
            listings.iter().filter_map(|listing| listing.waiting.front()).map(|(place, _)| place).min().cloned()
        else {
            return Ok(None);
        };
        let mut entries = Vec::new();
        for listing in listings {
            while let Some((_, found)) = listing.waiting.pop_front_if(|(next, _)| *next == place) {
                entries.push(found);
                listing.fill(self).await?;
            }
        }
        // Times can tie, but a key's own versions were listed newest first.
        entries.reverse();
        entries.sort_by_key(|listed| listed.version.modified);
        Ok(Some(Folder { place, entries }))
    }
}
