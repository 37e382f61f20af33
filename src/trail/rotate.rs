//! Moves a closed trail into the spool, so that a kill at any point loses nothing.
//!
//! The files are first linked or copied into `.staging-…`, which can always be thrown away. Only once that is
//! renamed to `.rotating-…`, which never is, do the originals go. The folder gets its visible name last.

use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::files::Step;
use super::lines::CHUNK_BYTES;
use super::record::Record;
use super::removal::{self, real_path};
use super::{OpenFile, Trail, openness};
use crate::error::{Error, OnPath, Result};
use crate::retention::{Clock, SystemClock};
use crate::{Digest, Role, disk};

/// When [`Trail::rotate`] acts. Both minimums must be reached; a torn trail is rotated regardless.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RotateOptions {
    /// The least age of the first record.
    pub min_age: Duration,
    /// The least size of the log, in bytes.
    pub min_size: u64,
    /// Go on where the system cannot tell whether the trail has a writer.
    pub assume_closed: bool,
    /// Where the present comes from.
    pub clock: Arc<dyn Clock>,
}

impl Default for RotateOptions {
    fn default() -> Self {
        Self { min_age: Duration::ZERO, min_size: 0, assume_closed: false, clock: Arc::new(SystemClock) }
    }
}

/// What [`Trail::rotate`] did.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Rotation {
    /// The trail is in the spool.
    #[non_exhaustive]
    Moved {
        /// Its folder there.
        folder: PathBuf,
    },
    /// There was no trail.
    NoTrail,
    /// The trail is younger or smaller than asked for.
    NotDue,
}

impl Trail {
    /// Moves the three files together into a new folder of `spool`, or finishes a rotation that was cut short.
    ///
    /// # Errors
    /// If the trail has a writer, would leave a part behind, cannot be moved, or the disk fails. Nothing is lost; run it again.
    pub fn rotate(&self, spool: impl AsRef<Path>, options: &RotateOptions) -> Result<Rotation> {
        if !disk::parent(self.log()).try_exists().on("read", self.log())? {
            return Ok(Rotation::NoTrail);
        }
        let _lock = self.lock_folder(false)?;
        removal::finish_interrupted(self)?;
        let spool = std::path::absolute(spool.as_ref()).on("find", spool.as_ref())?;
        let marker = self.marker(Step::Rotating);
        // The marker names the spool that an interrupted run was using, in case that has changed since.
        let named = if marker.try_exists().on("read", &marker)? { disk::read_small(&marker, 1 << 16)? } else { vec![] };
        let mut earlier_spool = PathBuf::from(std::ffi::OsString::from_vec(named));
        if !earlier_spool.is_absolute() {
            // If there is a marker, its run ended while writing it, before anything had moved.
            disk::remove_if_present(&marker)?;
            earlier_spool.clone_from(&spool);
        }
        let earlier = Move::new(self, earlier_spool, options)?;
        if !earlier.undo_if_nothing_moved()? {
            return earlier.finish();
        }
        let files = self.open_present()?;
        if !files.iter().any(|file| file.role != Role::Anchor && file.metadata.len() > 0) {
            return Ok(Rotation::NoTrail);
        }
        if !is_due(&files, options)? {
            return Ok(Rotation::NotDue);
        }
        openness::require_closed(&files, options.assume_closed)?;
        self.require_sidecars(&files, None)?;
        files.iter().try_for_each(removal::require_removable)?;
        Move::new(self, spool, options)?.run(&files)
    }

    /// Whether a rotation or a removal has begun and not ended. No writer may start on such a trail.
    #[must_use]
    pub fn is_half_moved(&self) -> bool {
        self.require_whole().is_err()
    }
}

fn is_due(files: &[OpenFile], options: &RotateOptions) -> Result<bool> {
    let read = |file: &OpenFile, range| disk::read_range(&file.file, &file.path, range);
    let (log, size) = (&files[0], files[0].metadata.len());
    if log.role != Role::Audit || size == 0 {
        return Ok(true);
    }
    // A writer that starts on a torn file would glue its first line to the torn one.
    for file in files.iter().filter(|file| file.metadata.len() > 0) {
        if read(file, file.metadata.len() - 1..file.metadata.len())? != b"\n" {
            return Ok(true);
        }
    }
    let first_time =
        read(log, 0..CHUNK_BYTES as u64)?.split(|byte| *byte == b'\n').find_map(|line| Record::parse(line)?.time());
    let age = first_time.map(|time| options.clock.now().duration_since(time).unsigned_abs());
    Ok(size >= options.min_size && age.is_none_or(|age| age >= options.min_age))
}

struct Move<'a> {
    trail: &'a Trail,
    options: &'a RotateOptions,
    spool: PathBuf,
    staging: PathBuf,
    rotating: PathBuf,
}

impl<'a> Move<'a> {
    fn new(trail: &'a Trail, spool: PathBuf, options: &'a RotateOptions) -> Result<Self> {
        let folder = fs::canonicalize(disk::parent(trail.log())).on("find", trail.log())?;
        let log = folder.join(trail.log().file_name().unwrap_or_default());
        // Several trails can share a spool.
        let name = Digest::of(log.as_os_str().as_encoded_bytes()).short(8);
        let (staging, rotating) = (spool.join(format!(".staging-{name}")), spool.join(format!(".rotating-{name}")));
        Ok(Self { trail, options, spool, staging, rotating })
    }

    fn run(&self, files: &[OpenFile]) -> Result<Rotation> {
        create_inherited_folder(&self.spool)?;
        if fs::canonicalize(&self.spool).ok() == fs::canonicalize(disk::parent(self.trail.log())).ok() {
            let message = format!("the spool {} is the folder of the live trail", self.spool.display());
            return Err(Error::settings(message, "Give the spool a folder of its own; it can lie inside this one."));
        }
        let moved = self.stage(files).and_then(|()| self.finish());
        if moved.is_err() {
            // Leaves no marker if nothing has moved, so that the server can still start. The first error is the cause.
            let _ = self.undo_if_nothing_moved();
        }
        moved
    }

    fn stage(&self, files: &[OpenFile]) -> Result<()> {
        self.discard_staging()?;
        create_inherited_folder(&self.staging)?;
        for role in Role::FILES {
            let target = self.staging.join(role.file_name());
            if let Some(file) = files.iter().find(|file| file.role == role) {
                link_or_copy(file, &target).on("write", &target)?;
            } else if role == Role::Audit || (role == Role::Anchor && self.trail.names(role) && files.len() > 1) {
                // An empty stand-in keeps the finding that a file is gone.
                create_private(&target, &files[0].metadata).on("write", &target)?;
            }
        }
        disk::sync_folder(&self.staging)?;
        files.iter().try_for_each(OpenFile::require_unchanged)?;
        openness::require_closed(files, self.options.assume_closed)?;
        disk::write_in_place(&self.trail.marker(Step::Rotating), self.spool.as_os_str().as_encoded_bytes())?;
        rename(&self.staging, &self.rotating)
    }

    /// Clears away what a run left. False if some of its trail has moved, so that it must be finished instead.
    fn undo_if_nothing_moved(&self) -> Result<bool> {
        let marker = self.trail.marker(Step::Rotating);
        if marker.exists() {
            // With the spool out of reach, nothing can be said about what has moved.
            fs::read_dir(&self.spool).on("finish the rotation into", &self.spool)?;
        }
        if self.rotating.try_exists().on("read", &self.rotating)? {
            for (staged, original) in self.pairs()? {
                if staged.metadata.len() > 0
                    && !original.map_or(Ok(false), |original| begins_with(&original, &staged))?
                {
                    return Ok(false);
                }
            }
            self.discard_staging()?;
            rename(&self.rotating, &self.staging)?;
        }
        disk::remove_if_present(&marker)?;
        self.discard_staging().map(|()| true)
    }

    fn finish(&self) -> Result<Rotation> {
        let mut moved = Vec::new();
        for (staged, original) in self.pairs()? {
            // Anything else under the old name belongs to a trail that has begun since.
            let Some(original) = original.filter(|original| original.metadata.len() == staged.metadata.len()) else {
                continue;
            };
            if begins_with(&original, &staged)? {
                moved.push(original);
            }
        }
        openness::require_closed(&moved, self.options.assume_closed)?;
        moved.iter().try_for_each(OpenFile::require_unchanged)?;
        for original in moved {
            disk::remove_if_present(&real_path(&original.path))?;
        }
        let time = self.options.clock.now().strftime("%Y%m%dT%H%M%S%.6fZ");
        let folder = self.spool.join(format!("{time}-{:08x}", fastrand::u32(..)));
        rename(&self.rotating, &folder)?;
        disk::remove_if_present(&self.trail.marker(Step::Rotating))?;
        Ok(Rotation::Moved { folder })
    }

    /// Each staged file with whatever lies under its original name, the log first.
    fn pairs(&self) -> Result<Vec<(OpenFile, Option<OpenFile>)>> {
        let mut pairs = Vec::new();
        for role in Role::FILES {
            if let Some(staged) = OpenFile::open(role, self.rotating.join(role.file_name()))? {
                pairs.push((staged, OpenFile::open(role, self.trail.path(role))?));
            }
        }
        Ok(pairs)
    }

    fn discard_staging(&self) -> Result<()> {
        if self.staging.exists() { fs::remove_dir_all(&self.staging).on("remove", &self.staging) } else { Ok(()) }
    }
}

fn begins_with(original: &OpenFile, staged: &OpenFile) -> Result<bool> {
    let start = |file: &OpenFile| Digest::of_reader(file.reader().take(staged.metadata.len())).on("read", &file.path);
    Ok(original.is_same_file(&staged.metadata) || start(original)? == start(staged)?)
}

/// What root made would otherwise shut out the unprivileged jobs that rotate and archive next.
fn hand_over(file: &File, like: &Metadata) {
    if rustix::process::geteuid().is_root() {
        // Some file systems have no owners to change.
        let _ = fchown(file, Some(like.uid()), Some(like.gid()));
    }
}

/// Creates a folder and its missing parents for the owner of the folder above them.
fn create_inherited_folder(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let parent = disk::parent(path);
    create_inherited_folder(parent)?;
    disk::create_folder(path)?;
    let folder = File::options().read(true).custom_flags(libc::O_DIRECTORY | libc::O_NOFOLLOW).open(path);
    hand_over(&folder.on("open the folder", path)?, &parent.metadata().on("read", parent)?);
    Ok(())
}

fn create_private(path: &Path, like: &Metadata) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(0o600).open(path).inspect(|file| hand_over(file, like))
}

fn link_or_copy(original: &OpenFile, target: &Path) -> io::Result<()> {
    if fs::hard_link(real_path(&original.path), target).is_ok() {
        if original.metadata.mode() & 0o077 != 0 {
            // Only the owner may; for anyone else the owner-only folder has to do.
            let _ = original.file.set_permissions(PermissionsExt::from_mode(0o600));
        }
        return original.file.sync_data();
    }
    let mut copy = create_private(target, &original.metadata)?;
    io::copy(&mut io::BufReader::with_capacity(CHUNK_BYTES, original.reader()), &mut copy)?;
    copy.set_modified(original.metadata.modified()?)?;
    copy.sync_all()
}

fn rename(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from, to).on("rename", from)?;
    disk::sync_folder(disk::parent(to))
}
