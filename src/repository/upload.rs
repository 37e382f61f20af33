//! Gets one object into the store, once, with its bytes proved. `locks` then sees to its lock.

use std::collections::BTreeSet;
use std::sync::Mutex;

use super::state::not_shown;
use super::{Content, ExpectedFile, Folder, Listed, Repository, verbatim};
use crate::bundle::{Author, Compressed, Fingerprint, Name, Pin, Place};
use crate::retention::{Lock, Tier};
use crate::store::backoff::Backoff;
use crate::store::{Checksum, NewObject, Payload, Put, Staged, Stat, Store, Version, VersionId};
use crate::{Digest, Error, ErrorKind, Result, Role};

/// A repository with the right to write to it.
#[derive(Clone, Copy)]
pub struct Writer<'a> {
    pub repo: &'a Repository,
    pub store: &'a dyn Store,
    pub author: Option<&'a Author>,
    /// What the writes had to give up, for the command's result.
    pub warnings: &'a Mutex<BTreeSet<String>>,
}

/// Bytes that are ready to be stored.
#[derive(Clone, Debug)]
pub struct Upload {
    pub name: Name,
    /// The file itself, which the payload holds or, compressed, stands for.
    pub content: Fingerprint,
    pub payload: Payload,
    /// Whether the payload is a copy of a stored object, and is to be compared as it is even if it is compressed.
    pub is_verbatim: bool,
    /// Its parts, if they went ahead.
    pub staged: Staged,
}

impl From<&Payload> for Fingerprint {
    fn from(payload: &Payload) -> Self {
        Self { size: payload.size(), sha256: payload.sha256() }
    }
}

impl Upload {
    pub fn plain(name: Name, payload: Payload) -> Self {
        Self { name, content: Fingerprint::from(&payload), payload, is_verbatim: false, staged: Staged::default() }
    }

    pub fn verbatim(name: Name, payload: Payload) -> Self {
        Self { is_verbatim: true, ..Self::plain(name, payload) }
    }

    fn fits(&self, name: &Name) -> bool {
        if Role::FILES.contains(&name.role) && !self.is_verbatim {
            name.role == self.name.role
        } else {
            *name == self.name
        }
    }
}

#[derive(Clone, Debug)]
pub struct Uploaded {
    pub listed: Listed,
    pub stored: Fingerprint,
    /// As read back.
    pub stat: Stat,
}

impl Uploaded {
    pub fn pin(&self, upload: &Upload, original_name: String, promised: Lock) -> Pin {
        let Listed { name, version, .. } = &self.listed;
        Pin {
            role: name.role,
            original_name,
            key: version.key.clone(),
            version_id: version.id.clone(),
            content: upload.content,
            lock: promised,
            compressed: name.compressed.then_some(Compressed::Zstd(self.stored)),
        }
    }
}

pub enum WriteError {
    /// The write may or may not have landed: list first, then repeat it.
    OutcomeUnknown(Error),
    Failed(Error),
}

impl From<Error> for WriteError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl WriteError {
    /// Waits before the next attempt, or returns the error if there is to be none.
    pub async fn wait(self, backoff: &mut Backoff) -> Result<()> {
        match self {
            Self::OutcomeUnknown(error) if backoff.wait().await => {
                tracing::info!(%error, "a write may have landed; listing before it is retried");
                Ok(())
            }
            Self::OutcomeUnknown(error) | Self::Failed(error) => Err(error),
        }
    }
}

impl Writer<'_> {
    /// Adopts a version in `folder` that has the right bytes, or else writes one in `class`.
    pub async fn put_once(self, folder: &Folder, class: Tier, upload: &Upload, lock: Lock) -> Result<Uploaded> {
        let mut backoff = Backoff::default();
        let mut outcome = self.try_put_once(folder, class, upload, lock).await;
        loop {
            match outcome {
                Ok(uploaded) => return Ok(uploaded),
                Err(error) => error.wait(&mut backoff).await?,
            }
            outcome = self.try_put_once(&self.repo.folder(&[class], &folder.place).await?, class, upload, lock).await;
        }
    }

    /// What `put_once` will ask the store for.
    pub fn new_object(self, class: Tier, place: &Place, name: &Name, sha256: Digest, lock: Lock) -> NewObject {
        let bulk = place.segment.is_none() && Role::FILES.contains(&name.role);
        NewObject { key: self.repo.layout.key(class, place, name), sha256, lock, bulk }
    }

    /// One attempt of `put_once`.
    pub async fn try_put_once(
        self,
        folder: &Folder,
        class: Tier,
        upload: &Upload,
        lock: Lock,
    ) -> Result<Uploaded, WriteError> {
        for listed in folder.versions().filter(|listed| upload.fits(&listed.name)) {
            let Version { key, id, .. } = &listed.version;
            if let Some((stored, stat)) = self.adoptable(&listed.version, listed.name.compressed, upload).await? {
                tracing::info!(key, version = %id, "keeping a stored version that has the right bytes");
                return Ok(Uploaded { listed: listed.clone(), stored, stat });
            }
        }
        if upload.payload.is_sent() && upload.staged.is_empty() {
            return Err(Error::store(format!("the parts of {} in {} are gone", upload.name, folder.place)).into());
        }
        let NewObject { key, bulk, .. } =
            self.new_object(class, &folder.place, &upload.name, upload.payload.sha256(), lock);
        let mut put =
            Put { bulk, staged: upload.staged.clone(), ..Put::new(key.clone(), upload.payload.clone(), lock) };
        put.only_if_new = folder.versions().all(|listed| listed.version.key != key);
        let (id, stat) = self.put_verified(&put, upload).await?;
        let stored = Fingerprint::from(&upload.payload);
        let version = Version { key, id, size: stored.size, modified: self.repo.now(), is_marker: false };
        Ok(Uploaded { listed: Listed { class, name: upload.name.clone(), version }, stored, stat })
    }

    /// The stored bytes and the state of `version`, if it has the upload's file. An unreadable version is passed over,
    /// so that it keeps nothing out. But if ours would be just as unreadable, each run would lock one more copy.
    async fn adoptable(
        self,
        version: &Version,
        compressed: bool,
        upload: &Upload,
    ) -> Result<Option<(Fingerprint, Stat)>> {
        let Version { key, id, .. } = version;
        let stat = match self.repo.stat_existing(key, id, false).await {
            Err(error) if error.is_unreadable_object() => {
                return self.repo.require_right_to_key(key).await.map(|()| None);
            }
            outcome => outcome?,
        };
        // A copy may be there to replace a version whose bytes have changed beneath the store's checksum.
        let trusted = Stat { checksum: stat.checksum.filter(|_| !upload.is_verbatim), ..stat.clone() };
        match self.repo.has_content(key, id, compressed, &trusted, upload).await {
            Err(error) if error.is_unreadable_object() && stat.label != Some(upload.payload.sha256()) => Ok(None),
            outcome => Ok(outcome?.map(|stored| (stored, stat))),
        }
    }

    /// Clears away the parts that a kill or a lost reply left under `key`. Returns a warning if it may not.
    pub async fn sweep_uploads(self, key: &str) -> Result<Option<String>> {
        match self.store.abandon_uploads(key).await {
            Err(error) if error.kind() == ErrorKind::Permission => {
                Ok(Some(format!("unfinished uploads may be left: {error}")))
            }
            outcome => outcome.map(|()| None),
        }
    }

    /// Like `put_once`, for a small object that belongs to no bundle.
    pub async fn put_document_once(self, key: String, bytes: Vec<u8>, lock: Lock) -> Result<(Version, Stat)> {
        let upload = Upload::plain(Name::of(Role::Note, false), Payload::from_bytes(bytes, None));
        let mut backoff = Backoff::default();
        loop {
            let mut versions = self.store.list(&key, false, None).await?.versions;
            versions.retain(|version| version.key == key && !version.is_marker);
            let only_if_new = versions.is_empty();
            for version in versions {
                if let Some((_, stat)) = self.adoptable(&version, false, &upload).await? {
                    return Ok((version, stat));
                }
            }
            let put = Put { only_if_new, ..Put::new(key.clone(), upload.payload.clone(), lock) };
            match self.put_verified(&put, &upload).await {
                Ok((id, stat)) => {
                    let version = Version { key, id, size: stat.size, modified: self.repo.now(), is_marker: false };
                    return Ok((version, stat));
                }
                Err(error) => error.wait(&mut backoff).await?,
            }
        }
    }

    pub async fn author(self) -> Author {
        Author { key_id: self.store.key_id().await, ..self.author.cloned().unwrap_or_else(Author::of_this_process) }
    }

    /// Writes a version and proves its bytes. Its lock is as the store kept it, which may be not at all.
    pub async fn put_verified(self, put: &Put, upload: &Upload) -> Result<(VersionId, Stat), WriteError> {
        self.repo.progress.expect(put.payload.size());
        let written = self.store.put(put).await;
        self.repo.progress.advance(put.payload.size());
        let id = match written {
            Err(error) if error.kind() == ErrorKind::Store => return Err(WriteError::OutcomeUnknown(error)),
            outcome => outcome?,
        };
        let stat = self.repo.stat_existing(&put.key, &id, false).await?;
        if self.repo.has_content(&put.key, &id, upload.name.compressed, &stat, upload).await?.is_none() {
            let message = format!("the store accepted {} but holds other bytes", put.key);
            return Err(Error::finding(message, "Keep the local files, and have the store looked at.").into());
        }
        Ok((id, stat))
    }
}

impl Repository {
    /// The stored bytes of a version, if it has the upload's file: by the store's checksum, or else by reading it.
    pub async fn has_content(
        &self,
        key: &str,
        version: &VersionId,
        compressed: bool,
        stat: &Stat,
        upload: &Upload,
    ) -> Result<Option<Fingerprint>> {
        let payload = &upload.payload;
        let is_same_form = compressed == upload.name.compressed && stat.size == payload.size();
        let compressed = compressed && !upload.is_verbatim;
        match stat.checksum {
            Some(checksum) if is_same_form && payload.is_attested_by(checksum) => {
                return Ok(Some(Fingerprint { size: stat.size, sha256: payload.sha256() }));
            }
            Some(Checksum::Whole(digest)) if !compressed && digest == upload.content.sha256 => {
                return Ok(Some(upload.content));
            }
            _ if !compressed && stat.size != upload.content.size => return Ok(None),
            _ => {}
        }
        let expected = ExpectedFile { stored_size: stat.size, compressed, ..verbatim(key, version, upload.content) };
        match self.check_content(&expected).await? {
            Content::Intact(stored) => Ok(Some(stored)),
            Content::Altered(_) => Ok(None),
            Content::Absent => Err(not_shown(key, version)),
        }
    }
}
