//! The folder store: a folder with the same layout and rules. It is not WORM against its owner.

mod listing;
mod object;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use jiff::Timestamp;

use self::object::Object;
use super::buffers::Buffers;
use super::types::no_such_version;
use super::{
    Backend, Cursor, Description, Expiry, ExpiryRule, Page, Protection, Put, Settings, Stat, Store, StoreReader,
    VersionId, Volume,
};
use crate::retention::{Clock, Mode, SystemClock};
use crate::workers::blocking;
use crate::{Error, ErrorKind, Result, disk};

#[derive(Debug)]
pub(super) struct LocalStore {
    volume: Arc<Volume>,
    buffers: Arc<Buffers>,
}

impl LocalStore {
    pub fn new(root: PathBuf) -> Self {
        Self { volume: Arc::new(Volume::new(root)), buffers: Arc::default() }
    }

    /// Runs `work` on a version that exists.
    async fn with_object<T: Send + 'static>(
        &self,
        key: &str,
        version: &VersionId,
        work: impl FnOnce(&Object, Stat) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (find, absent) = (self.finder(key, version), no_such_version(key, version));
        blocking(move || match find()? {
            Some(object) => work(&object, object.stat()?.ok_or(absent)?),
            None => Err(absent),
        })
        .await
    }

    /// A folder is no object. But one that cannot be opened stands in for those that it hides, and is as unreadable.
    fn finder(&self, key: &str, version: &VersionId) -> impl FnOnce() -> Result<Option<Object>> + use<> {
        let at = |key| Object::at(&self.volume.root, key, version);
        let folder = key.strip_suffix('/').and_then(at).map(|_| self.volume.root.join(key));
        let object = at(key);
        move || folder.map_or(Ok(object), |folder| disk::entries(&folder).map(|_| None))
    }
}

#[async_trait]
impl StoreReader for LocalStore {
    fn describe(&self) -> Description {
        Description { url: self.volume.root.display().to_string(), backend: Backend::Local, ..Description::default() }
    }

    async fn protection(&self) -> Result<Protection> {
        if self.volume.root.exists() && !self.volume.root.is_dir() {
            return Err(Error::settings(
                format!("the store {} is not a folder", self.volume.root.display()),
                "Name a folder.",
            ));
        }
        Ok(Protection { object_lock: true, ..Protection::default() })
    }

    async fn expiry_rules(&self) -> Result<Vec<ExpiryRule>> {
        Ok(Vec::new())
    }

    async fn settings(&self) -> Result<Settings> {
        Ok(Settings::default())
    }

    async fn list(&self, prefix: &str, folders: bool, after: Option<Cursor>) -> Result<Page> {
        let (root, prefix) = (self.volume.root.clone(), prefix.to_owned());
        blocking(move || listing::page(&root, &prefix, folders, &after.unwrap_or_default().key)).await
    }

    async fn stat(&self, key: &str, version: &VersionId, _: bool) -> Result<Option<Stat>> {
        let find = self.finder(key, version);
        blocking(move || find()?.map_or(Ok(None), |object| object.stat())).await.map_err(as_unreadable)
    }

    async fn read(&self, key: &str, version: &VersionId, range: Range<u64>) -> Result<Bytes> {
        let buffers = self.buffers.clone();
        self.with_object(key, version, move |object, stat| object.read(range.start..range.end.min(stat.size), &buffers))
            .await
            .map_err(as_unreadable)
    }
}

/// A file that we may not read, or one on a bad sector, says nothing about the files beside it.
fn as_unreadable(error: Error) -> Error {
    match error.kind() {
        ErrorKind::Disk | ErrorKind::Input | ErrorKind::Permission => {
            Error::new(ErrorKind::Unreadable, error.to_string(), error.hint()).with_source(error)
        }
        _ => error,
    }
}

#[async_trait]
impl Store for LocalStore {
    async fn create(&self) -> Result<bool> {
        let root = self.volume.root.clone();
        blocking(move || {
            let is_new = !root.exists();
            disk::create_folder(&root).map(|()| is_new)
        })
        .await
    }

    async fn ensure_expiry(&self, _: &[Expiry]) -> Result<bool> {
        Ok(false)
    }

    async fn put(&self, put: &Put) -> Result<VersionId> {
        let (volume, put) = (self.volume.clone(), put.clone());
        blocking(move || {
            // A folder that cannot even be opened says nothing about the other bundles, so a hold goes on with those.
            let closed = || disk::entries(disk::parent(&volume.root.join(&put.key))).err().map(as_unreadable);
            Object::write(&volume, &put).map_err(|error| closed().unwrap_or(error))
        })
        .await
    }

    fn warnings(&self) -> Vec<String> {
        self.volume.warnings()
    }

    async fn set_retention(&self, key: &str, version: &VersionId, mode: Mode, until: Timestamp) -> Result<()> {
        let (name, volume) = (key.to_owned(), self.volume.clone());
        self.with_object(key, version, move |object, stat| {
            stat.require_no_weaker(&name, mode, until, SystemClock.now())?;
            object.record(&volume, &Stat { retention: Some((mode, until)), ..stat })
        })
        .await
    }

    async fn set_hold(&self, key: &str, version: &VersionId, legal_hold: bool) -> Result<()> {
        let volume = self.volume.clone();
        self.with_object(key, version, move |object, stat| object.record(&volume, &Stat { legal_hold, ..stat })).await
    }

    async fn abandon_uploads(&self, _: &str) -> Result<()> {
        Ok(())
    }

    async fn attempt_delete(&self, key: &str, version: &VersionId) -> Result<bool> {
        self.with_object(key, version, |object, stat| {
            if stat.is_protected_at(SystemClock.now()) { Ok(false) } else { object.remove().map(|()| true) }
        })
        .await
    }
}
