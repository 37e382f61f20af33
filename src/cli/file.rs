//! Files that the command writes for others to read: the metrics and the report.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use tempfile::NamedTempFile;

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The text in a file's first `limit` bytes; empty if it cannot be read.
pub fn start_of(path: &Path, limit: u64) -> String {
    let mut bytes = Vec::new();
    let _ = File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes));
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Replaces a file in one step, so that nobody sees half of it, even if the disk fills up.
pub fn replace(path: &Path, text: &str, mode: u32) -> io::Result<()> {
    let draft = draft_for(path, text, mode)?;
    // A share or a USB disk may refuse, and then gives every file the mode that it was mounted with.
    let _ = draft.as_file().set_permissions(Permissions::from_mode(mode));
    Ok(draft.persist(path).map(drop)?)
}

/// Writes where `fs::write` would, but a failure leaves the earlier file and no part of the new one.
pub fn write_whole(path: &Path, text: &str) -> io::Result<()> {
    let real = path.canonicalize().unwrap_or_else(|_| path.into());
    // Even where /dev/stdout leads to a regular file, its reader has that very file open.
    let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"].iter().any(|start| path.starts_with(start));
    let replaced = match real.symlink_metadata() {
        Ok(earlier) if is_descriptor || !earlier.is_file() => return write_in_place(path, text),
        Ok(earlier) => replace_as_it_was(&real, text, &earlier),
        Err(_) => draft_for(path, text, 0o666).and_then(|draft| Ok(draft.persist(path).map(drop)?)),
    };
    match replaced.as_ref().map_err(io::Error::kind) {
        // The file is ours to write but its folder is not, or it is mounted into a container by itself.
        Err(ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem | ErrorKind::ResourceBusy) => {
            write_in_place(path, text)
        }
        _ => replaced,
    }
}

fn replace_as_it_was(path: &Path, text: &str, earlier: &fs::Metadata) -> io::Result<()> {
    // A rename would replace a file that was made read-only to keep it.
    File::options().write(true).open(path)?;
    let draft = draft_for(path, text, earlier.mode())?;
    // As far as this user and this file system can.
    let _ = fchown(draft.as_file(), Some(earlier.uid()), Some(earlier.gid()))
        .or_else(|_| fchown(draft.as_file(), None, Some(earlier.gid())));
    let _ = draft.as_file().set_permissions(earlier.permissions());
    Ok(draft.persist(path).map(drop)?)
}

fn write_in_place(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::create(path)?;
    // Half a report would pass for a whole one with fewer findings; an empty one does not.
    write_and_sync(&mut file, text).inspect_err(|_| drop(file.set_len(0)))
}

fn draft_for(path: &Path, text: &str, mode: u32) -> io::Result<NamedTempFile> {
    let mut draft = tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder_of(path))?;
    write_and_sync(draft.as_file_mut(), text).map(|()| draft)
}

/// A share may report its quota only at the sync. A pipe, and some file systems, have no sync.
fn write_and_sync(file: &mut File, text: &str) -> io::Result<()> {
    file.write_all(text.as_bytes())?;
    match file.sync_all() {
        Err(cause) if matches!(cause.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        outcome => outcome,
    }
}
