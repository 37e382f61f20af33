//! Owner-only, durable file handling.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use tempfile::NamedTempFile;

use crate::error::{Error, OnPath, Result};

/// The folder that holds `path`.
pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A device and an inode: the same for every path that leads to one file.
pub(crate) type FileId = (u64, u64);

/// `None` if nothing can be reached at `path`.
pub(crate) fn file_id(path: &Path) -> Option<FileId> {
    fs::metadata(path).ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

/// Whether nothing is at the path, be it that a file stands where one of its folders should.
pub(crate) fn is_absence(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// The paths in a folder, sorted; none if the folder is gone.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listing = match fs::read_dir(folder) {
        Err(cause) if is_absence(&cause) => return Ok(Vec::new()),
        outcome => outcome.on("read the folder", folder)?,
    };
    let mut paths =
        listing.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>().on("read the folder", folder)?;
    paths.sort_unstable();
    Ok(paths)
}

/// Creates a folder and its missing parents, so that they survive a power cut.
pub(crate) fn create_folder(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    create_folder(parent(path))?;
    make_folder(path)?;
    sync_folder(parent(path))
}

/// Makes one owner-only folder, unless it is there.
pub(crate) fn make_folder(path: &Path) -> Result<()> {
    match DirBuilder::new().mode(0o700).create(path) {
        Err(_) if path.is_dir() => Ok(()),
        outcome => outcome.on("create the folder", path),
    }
}

/// Syncs a file, and tells whether its file system could.
pub(crate) fn try_sync(file: &File) -> io::Result<bool> {
    match file.sync_all() {
        Err(cause) if matches!(cause.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

/// Likewise for a folder, which a share may also refuse to open, or to sync when it is open only for reading.
pub(crate) fn try_sync_folder(path: &Path) -> Result<bool> {
    match File::open(path).and_then(|folder| try_sync(&folder)) {
        Err(cause) if matches!(Errno::from_io_error(&cause), Some(Errno::ACCESS | Errno::PERM | Errno::BADF)) => {
            Ok(false)
        }
        outcome => outcome.on("sync the folder", path),
    }
}

/// Syncs a folder where its file system can.
pub(crate) fn sync_folder(path: &Path) -> Result<()> {
    try_sync_folder(path).map(drop)
}

/// Opens a regular file for reading; `None` if there is none. A pipe is refused rather than waited for.
pub(crate) fn open_if_present(path: &Path) -> Result<Option<File>> {
    let file = match rustix::fs::open(path, OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()) {
        Err(Errno::NOENT) => return Ok(None),
        outcome => File::from(outcome.on("read", path)?),
    };
    if !file.metadata().on("read", path)?.is_file() {
        return Err(Error::input(format!("{} is not a regular file", path.display()), "Name the file itself."));
    }
    Ok(Some(file))
}

/// Reads a small file whole, and refuses one over `limit` bytes.
pub(crate) fn read_small(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)).on("read", path)?;
    if bytes.len() as u64 > limit {
        let message = format!("{} is larger than the limit of {limit} bytes for such a file", path.display());
        return Err(Error::input(message, "Check that this is the right file."));
    }
    Ok(bytes)
}

/// Reads a stretch of the file that was opened at `path`; less if it ends sooner.
pub(crate) fn read_range(file: &File, path: &Path, range: Range<u64>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    Stretch { file, range }.read_to_end(&mut bytes).on("read", path).map(|_| bytes)
}

/// Reads a small text file as editors save it: with a byte-order mark, in UTF-16, or with CRLF.
pub(crate) fn read_text(path: &Path, limit: u64) -> Result<String> {
    let bytes = read_small(path, limit)?;
    Ok(encoding_rs::UTF_8.decode(&bytes).0.replace("\r\n", "\n"))
}

/// A hidden, owner-only file in `folder` that vanishes unless it is given a name.
pub(crate) fn draft_in(folder: &Path) -> Result<NamedTempFile> {
    tempfile::Builder::new().prefix(".praxis-worm-").tempfile_in(folder).on("write in", folder)
}

/// Writes a small file in place. A kill can leave it empty, but leaves no draft behind.
pub(crate) fn write_in_place(path: &Path, bytes: &[u8]) -> Result<()> {
    let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let mut file = File::from(rustix::fs::open(path, flags, Mode::RUSR | Mode::WUSR).on("write", path)?);
    let written = file.write_all(bytes).and_then(|()| try_sync(&file).map(drop)).on("write", path);
    written.and(sync_folder(parent(path)))
}

pub(crate) fn remove_if_present(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome.on("remove", path).and_then(|()| sync_folder(parent(path))),
    }
}

/// Reads a stretch of a file without moving its cursor, so that several readers can share it.
pub(crate) struct Stretch<'a> {
    pub file: &'a File,
    pub range: Range<u64>,
}

impl Read for Stretch<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = usize::try_from(self.range.end.saturating_sub(self.range.start)).unwrap_or(usize::MAX);
        let wanted = buffer.len().min(left);
        let count = self.file.read_at(&mut buffer[..wanted], self.range.start)?;
        self.range.start += count as u64;
        Ok(count)
    }
}
