//! An object that is there and cannot be read is a fault of that object alone, unless these credentials can read none.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};

use super::{Folder, Repository};
use crate::bundle::{LARGEST_MANIFEST, Source};
use crate::store::{Version, VersionId};
use crate::workers::locked;
use crate::{Error, ErrorKind, Result, Role};

/// A version that is in cold storage, is under an unusable key, or that the store refuses.
#[derive(Clone, Debug)]
pub struct Unreadable {
    pub key: String,
    pub version: VersionId,
    pub cause: Error,
}

impl Unreadable {
    pub fn new(key: &str, version: &VersionId, cause: Error) -> Self {
        tracing::info!(key, %version, %cause, "going on without an unreadable object");
        Self { key: key.into(), version: version.clone(), cause: cause.about_version(version) }
    }

    pub fn is(&self, version: &Version) -> bool {
        self.key == version.key && self.version == version.id
    }

    /// The cause and the next step.
    pub fn warning(&self) -> String {
        format!("{}. {}", self.cause, self.cause.hint())
    }

    /// The gravest cause among the versions that could be ours. An unusable key comes first, since it may still be saved.
    pub fn gravest<'a>(all: impl IntoIterator<Item = &'a Self>) -> Option<Error> {
        let causes = all.into_iter().map(|one| &one.cause).filter(|cause| !cause.is_about_foreign_object());
        Error::gravest(causes)
    }
}

/// What has come of reading small objects so far.
#[derive(Debug, Default)]
pub struct Reads {
    has_succeeded: AtomicBool,
    refusal: Mutex<Option<Error>>,
}

impl Reads {
    fn note<T>(&self, outcome: &Result<T>) {
        match outcome {
            Ok(_) => self.has_succeeded.store(true, Ordering::Relaxed),
            Err(error) if error.kind() == ErrorKind::Unreadable && !error.is_about_foreign_object() => {
                locked(&self.refusal).get_or_insert_with(|| error.clone());
            }
            Err(_) => {}
        }
    }

    /// The first refusal, if there has been nothing but refusals.
    fn only_refused(&self) -> Option<Error> {
        let refusal = locked(&self.refusal).clone();
        refusal.filter(|_| !self.has_succeeded.load(Ordering::Relaxed))
    }
}

fn lacking_right(refusal: &Error) -> Error {
    Error::new(ErrorKind::Permission, refusal.to_string(), refusal.hint())
}

impl Repository {
    /// A manifest or another small object, cut just past the limit. `None` if it is unreadable, and was added to `unread`.
    pub(super) async fn read_or_note(&self, version: &Version, unread: &mut Vec<Unreadable>) -> Result<Option<Bytes>> {
        let outcome = self.store.read(&version.key, &version.id, 0..LARGEST_MANIFEST + 1).await;
        self.reads.note(&outcome);
        match outcome {
            Err(cause) if cause.is_unreadable_object() => {
                // A folder that cannot be opened is asked for twice: as the manifest, and as a note.
                if !unread.iter().any(|one| one.is(version)) {
                    unread.push(Unreadable::new(&version.key, &version.id, cause));
                }
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Asks for the first byte of each version. One in cold storage is not counted, since nothing is wrong with it.
    pub async fn unreadable_among(&self, versions: Vec<&Version>) -> Result<Vec<Unreadable>> {
        let mut unread = Vec::new();
        for Version { key, id, .. } in versions {
            let outcome = self.store.read(key, id, 0..1).await;
            self.reads.note(&outcome);
            match outcome {
                Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::ColdStorage) => {}
                Err(cause) if cause.is_unreadable_object() => unread.push(Unreadable::new(key, id, cause)),
                outcome => drop(outcome?),
            }
        }
        Ok(unread)
    }

    /// For a command that has read what it needed. If all of it was refused, and so is the first object of each bundle of
    /// `source` or of every source, the credentials are at fault. One error then says more than a thousand findings.
    pub async fn require_right_to_read(&self, source: Option<&Source>) -> Result<()> {
        let Some(refusal) = self.reads.only_refused() else { return Ok(()) };
        for range in self.ranges(source, &[]).await? {
            // A busy host has a million segments a year.
            let folders = self.folders(&range).take(if range.watched { 1 } else { usize::MAX }).boxed();
            let mut tried = self.each(folders, |folder| async move {
                self.unreadable_among(folder.versions().take(1).map(|one| &one.version).collect()).await
            });
            while tried.try_next().await?.is_some() {
                if self.reads.only_refused().is_none() {
                    return Ok(());
                }
            }
        }
        Err(lacking_right(&refusal))
    }

    /// For a writer who is about to store `key`, and has been refused all that it tried to read. After a key is deleted,
    /// every old object can be unreadable while a new one is not.
    pub async fn require_right_to_read_back(&self, key: &str) -> Result<()> {
        if self.reads.only_refused().is_some() { self.require_right_to_key(key).await } else { Ok(()) }
    }

    /// For a writer who cannot read the manifests in `folder`, and would go on to write another.
    pub async fn require_right_to_manifests(&self, folder: &Folder) -> Result<()> {
        match folder.versions_of(Role::Manifest).next() {
            Some(listed) => self.require_right_to_key(&listed.version.key).await,
            None => Ok(()),
        }
    }

    /// Asks for a version that does not exist. A store that refuses even that refuses the reader, and no one object.
    pub(super) async fn require_right_to_key(&self, key: &str) -> Result<()> {
        // The id of what was stored before a bucket had versions, which every store takes for a valid one.
        match self.store.stat(key, &"null".to_owned().into(), false).await {
            Err(refusal) if refusal.kind() == ErrorKind::Unreadable => Err(lacking_right(&refusal)),
            outcome => outcome.map(drop),
        }
    }
}
