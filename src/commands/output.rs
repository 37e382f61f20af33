//! Puts restored files into a folder without overwriting anything.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::NamedTempFile;

use crate::bundle::Fingerprint;
use crate::commands::RestoredFile;
use crate::error::{Error, OnPath, Result};
use crate::store::Volume;
use crate::{Digest, disk};

pub(super) const SUMS: &str = "SHA256SUMS";

/// An owner-only folder. `SHA256SUMS` is written last and marks it as complete.
pub(super) struct Output {
    pub folder: PathBuf,
    pub files: Vec<RestoredFile>,
    /// Shared, so that its warnings can be read after `close`.
    pub volume: Arc<Volume>,
}

impl Output {
    pub fn open(folder: &Path) -> Result<Self> {
        disk::create_folder(folder)?;
        let output = Self { folder: folder.into(), files: Vec::new(), volume: Arc::new(Volume::new(folder.into())) };
        output.require_absent(SUMS).map(|()| output)
    }

    /// Whether an interrupted run has left this very file. Any other of that name is refused.
    pub fn has(&self, name: &str, content: Fingerprint) -> Result<bool> {
        let path = self.folder.join(name);
        let Ok(metadata) = path.symlink_metadata() else { return Ok(false) };
        if metadata.is_file() && metadata.len() == content.size {
            let (_, digest) = std::fs::File::open(&path).and_then(Digest::of_reader).on("read", &path)?;
            if digest == content.sha256 {
                return Ok(true);
            }
        }
        Err(self.occupied(name))
    }

    /// Refuses a file that would be taken for a part of what is restored.
    pub fn require_absent(&self, name: &str) -> Result<()> {
        if self.folder.join(name).symlink_metadata().is_ok() { Err(self.occupied(name)) } else { Ok(()) }
    }

    /// Gives a proved draft its name. `name` is always one of ours, never a manifest's.
    pub fn place(&mut self, name: &str, draft: NamedTempFile, content: Fingerprint) -> Result<()> {
        if !self.has(name, content)? {
            let path = self.folder.join(name);
            self.volume.complete(&draft, 0o600, &path)?;
            if self.volume.name_if_free(draft, &path)?.is_some() {
                return Err(self.occupied(name));
            }
        }
        self.files.push(RestoredFile { name: name.into(), size: content.size, sha256: content.sha256 });
        Ok(())
    }

    pub fn write(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        let draft = disk::draft_in(&self.folder)?;
        draft.as_file().write_all(bytes).on("write in", &self.folder)?;
        self.place(name, draft, Fingerprint::of(bytes))
    }

    /// Writes `SHA256SUMS` if everything arrived, and returns the other files.
    pub fn close(mut self, is_complete: bool) -> Result<Vec<RestoredFile>> {
        let files = self.files.clone();
        if is_complete {
            let lines: Vec<_> = files.iter().map(|file| format!("{}  {}\n", file.sha256, file.name)).collect();
            self.write(SUMS, lines.concat().as_bytes())?;
        }
        self.volume.sync_folder(&self.folder).map(|()| files)
    }

    fn occupied(&self, name: &str) -> Error {
        let message = format!("{} exists, and nothing is overwritten", self.folder.join(name).display());
        Error::input(message, "Give --to a new or empty folder.")
    }
}
