//! Writes files below one folder as safely as its file system allows, and records where that falls short.
//!
//! A share or a USB disk may refuse `chmod`, have no hard links, or be unable to sync a folder. The evidence must get
//! in and come back there too, so each of these is a warning.

use std::collections::BTreeSet;
use std::fs::{File, Metadata, Permissions};
use std::io::ErrorKind::{AlreadyExists, InvalidInput, NotFound, PermissionDenied, TooManyLinks, Unsupported};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use rustix::fs::AtFlags;
use tempfile::NamedTempFile;

use crate::disk;
use crate::error::{OnPath, Result};
use crate::retention::Tier;

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, thiserror::Error)]
enum Shortcoming {
    #[error("does not keep our permissions, so its mount options decide who may read and change the files")]
    Modes,
    #[error("does not let root give new files to the store's owner, who may be unable to read them")]
    Owners,
    #[error("cannot sync all that was written, so a power cut may lose it; unmount it before unplugging it")]
    Sync,
    #[error("has no hard links, so two hosts that write the same file at once could overwrite each other")]
    ExclusiveNames,
}

/// A folder store, or the folder that is restored into.
#[derive(Debug)]
pub(crate) struct Volume {
    pub root: PathBuf,
    found: Mutex<BTreeSet<Shortcoming>>,
    creating: Mutex<()>,
}

impl Volume {
    pub fn new(root: PathBuf) -> Self {
        Self { root, found: Mutex::default(), creating: Mutex::default() }
    }

    /// What the writes so far have shown that the file system cannot promise.
    pub fn warnings(&self) -> Vec<String> {
        let found = self.found.lock().unwrap_or_else(PoisonError::into_inner);
        found.iter().map(|one| format!("the file system of {} {one}", self.root.display())).collect()
    }

    fn note_unless(&self, is_fine: bool, shortcoming: Shortcoming) {
        if !is_fine {
            self.found.lock().unwrap_or_else(PoisonError::into_inner).insert(shortcoming);
        }
    }

    pub fn sync_folder(&self, path: &Path) -> Result<()> {
        disk::try_sync_folder(path).map(|is_synced| self.note_unless(is_synced, Shortcoming::Sync))
    }

    /// Creates a folder below the root, and its missing parents.
    pub fn create_folder(&self, path: &Path) -> Result<()> {
        disk::create_folder(&self.root)?;
        let made = {
            // Another thread must not find a folder that is still root's, and so keep its own file for root.
            let _alone = self.creating.lock().unwrap_or_else(PoisonError::into_inner);
            let missing: Vec<_> = path.ancestors().take_while(|path| *path != self.root && !path.is_dir()).collect();
            for path in missing.iter().rev() {
                disk::make_folder(path)?;
                let folder = File::options().read(true).custom_flags(libc::O_DIRECTORY | libc::O_NOFOLLOW).open(path);
                self.hand_over(&folder.on("open the folder", path)?, path)?;
            }
            missing
        };
        made.iter().try_for_each(|path| self.sync_folder(disk::parent(path)))
    }

    /// Gives a full draft its mode, and puts it on the disk. Errors name it as `path`.
    pub fn complete(&self, draft: &NamedTempFile, mode: u32, path: &Path) -> Result<()> {
        let file = draft.as_file();
        let has_mode = || file.metadata().on("read", path).map(|metadata| metadata.mode() & 0o777 == mode);
        if !has_mode()? {
            match file.set_permissions(Permissions::from_mode(mode)) {
                Err(cause) if matches!(cause.kind(), PermissionDenied | Unsupported | InvalidInput) => {}
                outcome => outcome.on("write", path)?,
            }
            // exFAT may also say yes and change nothing.
            self.note_unless(has_mode()?, Shortcoming::Modes);
        }
        self.note_unless(disk::try_sync(file).on("write", path)?, Shortcoming::Sync);
        Ok(())
    }

    /// Gives a draft the name `path`, or returns it if that is taken.
    pub fn name_if_free(&self, draft: NamedTempFile, path: &Path) -> Result<Option<NamedTempFile>> {
        let Err(failure) = draft.persist_noclobber(path) else { return Ok(None) };
        match failure.error.kind() {
            AlreadyExists => return Ok(Some(failure.file)),
            PermissionDenied | Unsupported | InvalidInput | TooManyLinks => {}
            _ => return Err(failure).on("write", path),
        }
        // With neither an exclusive rename nor a hard link, we can only look and then rename. The lock keeps this
        // host's other runs out meanwhile, where the file system has locks.
        let _lock = File::open(disk::parent(path)).and_then(|folder| folder.lock().map(|()| folder));
        match path.symlink_metadata() {
            Ok(_) => return Ok(Some(failure.file)),
            Err(cause) if cause.kind() == NotFound => drop(failure.file.persist(path).on("write", path)?),
            Err(cause) => return Err(cause).on("write", path),
        }
        self.note_unless(false, Shortcoming::ExclusiveNames);
        Ok(None)
    }

    /// Gives what root has just made at `path` to the owner of its folder. Otherwise one `sudo praxis-worm hold` would
    /// leave owner-only files that the service's user cannot read.
    pub fn hand_over(&self, new: &File, path: &Path) -> Result<()> {
        if !rustix::process::geteuid().is_root() {
            return Ok(());
        }
        let parent = disk::parent(path);
        let folder = File::open(parent).on("open the folder", parent)?;
        let (own, mut heir) = (new.metadata().on("read", path)?, folder.metadata().on("read", parent)?);
        if heir.uid() == 0 && disk::file_id(&self.root) == Some((heir.dev(), heir.ino())) {
            heir = self.users_class()?.unwrap_or(heir);
        }
        if heir.uid() == 0 || heir.uid() == own.uid() {
            return Ok(());
        }
        // That user can swap folders for links meanwhile, and must not come to own something that landed in /etc.
        let entry = rustix::fs::statat(&folder, path.file_name().unwrap_or_default(), AtFlags::SYMLINK_NOFOLLOW);
        let both = entry.and_then(|entry| Ok((entry, rustix::fs::fstat(new)?)));
        let is_in_folder = both.is_ok_and(|(entry, new)| (entry.st_dev, entry.st_ino) == (new.st_dev, new.st_ino));
        let is_given = is_in_folder && fchown(new, Some(heir.uid()), Some(heir.gid())).is_ok();
        self.note_unless(is_given, Shortcoming::Owners);
        Ok(())
    }

    /// A store's own folder may be root's and open to a group. Its classes then show whose store it is.
    fn users_class(&self) -> Result<Option<Metadata>> {
        let is_class = |path: &PathBuf| path.file_name().and_then(|name| Tier::from_class(name.to_str()?)).is_some();
        let classes = disk::entries(&self.root)?.into_iter().filter(is_class);
        Ok(classes.filter_map(|path| path.symlink_metadata().ok()).find(|class| class.is_dir() && class.uid() != 0))
    }
}
