//! One version on disk. The first lies at its key, later ones at `KEY.~2~` and so on; a hidden file holds the lock.

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::Digest;
use crate::digest::{Observed, Tally};
use crate::disk::{self, Stretch};
use crate::error::{Error, OnPath, Result, quoted};
use crate::retention::{Clock, Mode, SystemClock};
use crate::store::buffers::Buffers;
use crate::store::types::written_meanwhile;
use crate::store::{Payload, Put, Stat, VersionId, Volume};

const READ_ONLY: u32 = 0o400;

#[derive(Default, Deserialize, Serialize)]
struct Sidecar {
    mode: Option<Mode>,
    retain_until: Option<Timestamp>,
    legal_hold: bool,
    sha256: Option<Digest>,
    /// Kept here because copying the folder changes the files' own times.
    modified: Option<Timestamp>,
}

impl Sidecar {
    fn of(stat: &Stat, sha256: Option<Digest>, modified: Option<Timestamp>) -> Self {
        let (mode, retain_until) = stat.retention.unzip();
        Self { mode, retain_until, legal_hold: stat.legal_hold, sha256, modified }
    }

    /// A draft of it beside the version at `path`.
    fn draft(&self, volume: &Volume, path: &Path) -> Result<NamedTempFile> {
        let draft = disk::draft_in(disk::parent(path))?;
        draft.as_file().write_all(&serde_json::to_vec(self).on("write", path)?).on("write the lock of", path)?;
        complete(volume, &draft, path).map(|()| draft)
    }
}

fn complete(volume: &Volume, draft: &NamedTempFile, path: &Path) -> Result<()> {
    volume.hand_over(draft.as_file(), draft.path())?;
    volume.complete(draft, READ_ONLY, path)
}

pub(super) struct Object {
    path: PathBuf,
}

/// Splits a file's name into its key's last part and its version's number.
pub(super) fn split_name(name: &str) -> (&str, u64) {
    let numbered = name.strip_suffix('~').and_then(|rest| rest.rsplit_once(".~"));
    numbered.and_then(|(name, number)| Some((name, number.parse().ok().filter(|n| *n > 1)?))).unwrap_or((name, 1))
}

fn own_time(metadata: &Metadata) -> Option<Timestamp> {
    metadata.modified().ok()?.try_into().ok()
}

impl Object {
    /// `None` for a key or version that could not lie inside the store.
    pub fn at(root: &Path, key: &str, version: &VersionId) -> Option<Self> {
        if key.split('/').any(|segment| segment.is_empty() || segment.starts_with('.') || segment.ends_with('~')) {
            return None;
        }
        let number: u64 = version.as_str().parse().ok()?;
        Some(Self { path: root.join(if number == 1 { key.to_owned() } else { format!("{key}.~{number}~") }) })
    }

    /// An unreadable sidecar must not fail the whole listing. It shows once the object itself is asked for.
    pub fn modified(path: PathBuf, metadata: &Metadata) -> Timestamp {
        Self { path }.sidecar().unwrap_or_default().modified.or_else(|| own_time(metadata)).unwrap_or_default()
    }

    pub fn write(volume: &Volume, put: &Put) -> Result<VersionId> {
        let unfit =
            || Error::input(format!("{} cannot be a key of a local store", quoted(&put.key)), "Use plain names.");
        let version = |number: u64| Self::at(&volume.root, &put.key, &number.to_string().into()).ok_or_else(unfit);
        let first = version(1)?.path;
        let folder = disk::parent(&first);
        volume.create_folder(folder)?;
        let mut draft = disk::draft_in(folder)?;
        let (mut copied, sha256) = (Tally::default(), put.payload.sha256());
        let observe = |bytes: &[u8]| copied.write_all(bytes);
        let mut reader = io::BufReader::with_capacity(1 << 20, Observed { reader: put.payload.reader(), observe });
        io::copy(&mut reader, draft.as_file_mut()).on("write", &first)?;
        if copied.digest() != sha256 {
            return Err(Payload::changed(&put.key));
        }
        complete(volume, &draft, &first)?;
        // Written before the version has a name, so that a full disk leaves no version without its lock.
        let sidecar = Sidecar::of(&put.as_asked(), Some(sha256), Some(SystemClock.now())).draft(volume, &first)?;
        let mut number = 1;
        loop {
            let object = version(number)?;
            match volume.name_if_free(draft, &object.path)? {
                None => return object.replace_sidecar(volume, sidecar).map(|()| number.to_string().into()),
                Some(_) if put.only_if_new => return Err(written_meanwhile(&put.key)),
                Some(unnamed) => (draft, number) = (unnamed, number + 1),
            }
        }
    }

    pub fn stat(&self) -> Result<Option<Stat>> {
        let metadata = match fs::metadata(&self.path) {
            Err(cause) if disk::is_absence(&cause) => return Ok(None),
            outcome => outcome.on("read", &self.path)?,
        };
        let Sidecar { mode, retain_until, legal_hold, sha256, modified } = self.sidecar()?;
        // A file with a later time was edited or copied, and only its bytes tell which.
        let is_untouched = own_time(&metadata).zip(modified).is_some_and(|(now, stored)| now <= stored);
        let stat = Stat {
            size: metadata.len(),
            retention: mode.zip(retain_until),
            legal_hold,
            label: sha256.filter(|_| is_untouched),
            stored_with: sha256,
            ..Stat::default()
        };
        Ok(metadata.is_file().then_some(stat))
    }

    pub fn read(&self, range: Range<u64>, buffers: &Buffers) -> Result<Bytes> {
        let file = File::open(&self.path).on("read", &self.path)?;
        let mut buffer = buffers.take(usize::try_from(range.end.saturating_sub(range.start)).unwrap_or(0));
        Stretch { file: &file, range }.read_to_end(&mut buffer.bytes).on("read", &self.path)?;
        Ok(buffer.into())
    }

    pub fn record(&self, volume: &Volume, stat: &Stat) -> Result<()> {
        let Sidecar { sha256, modified, .. } = self.sidecar()?;
        self.replace_sidecar(volume, Sidecar::of(stat, sha256, modified).draft(volume, &self.path)?)
    }

    pub fn remove(&self) -> Result<()> {
        disk::remove_if_present(&self.path).and_then(|()| disk::remove_if_present(&self.sidecar_path()))
    }

    fn replace_sidecar(&self, volume: &Volume, draft: NamedTempFile) -> Result<()> {
        let path = self.sidecar_path();
        draft.persist(&path).on("write", &path)?;
        volume.sync_folder(disk::parent(&path))
    }

    /// A version whose sidecar is missing or spoilt has no lock.
    fn sidecar(&self) -> Result<Sidecar> {
        let path = self.sidecar_path();
        let Some(file) = disk::open_if_present(&path)? else { return Ok(Sidecar::default()) };
        Ok(serde_json::from_reader(io::BufReader::new(file.take(1 << 16))).unwrap_or_default())
    }

    fn sidecar_path(&self) -> PathBuf {
        self.path.with_file_name(format!(".{}.lock", self.path.file_name().unwrap_or_default().display()))
    }
}
