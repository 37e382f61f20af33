//! What a NAS, a desktop or a console leaves beside other people's files, known by its name.

use std::path::Path;

/// Files and folders in which a system keeps its own facts about a folder.
const NAMES: [&str; 22] = [
    ".@__thumb",
    ".apdisk",
    ".AppleDB",
    ".AppleDesktop",
    ".AppleDouble",
    ".directory",
    ".DocumentRevisions-V100",
    ".DS_Store",
    ".fseventsd",
    ".keep",
    ".Spotlight-V100",
    ".stfolder",
    ".streams",
    ".TemporaryItems",
    "@eaDir",
    "__MACOSX",
    "desktop.ini",
    "ehthumbs.db",
    "Icon\r",
    "lost+found",
    "System Volume Information",
    "Thumbs.db",
];
/// Hadoop's and s3fs's stand-in for a folder, and Windows' mark on a download as Samba and WSL store it.
const ENDINGS: [&str; 2] = ["_$folder$", "Zone.Identifier"];
/// Folders that keep what was deleted or replaced.
const BINS: [&str; 7] = ["#recycle", "$RECYCLE.BIN", ".recycle", ".stversions", ".Trash", ".Trashes", "@Recycle"];
/// Folders in which a file system shows earlier states of the same files.
const SNAPSHOTS: [&str; 6] = ["#snapshot", ".snapshot", ".snapshots", ".zfs", "@Recently-Snapshot", "~snapshot"];

/// FAT and SMB do not keep a name's case.
fn is_among(names: &[&str], name: &str) -> bool {
    names.iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// Whether `path` is, or lies in, a system's own bookkeeping, such as the `._audit.jsonl` in which a Mac keeps the
/// attributes of `audit.jsonl`.
pub(crate) fn is_bookkeeping(path: impl AsRef<Path>) -> bool {
    path.as_ref().iter().map(|name| name.to_string_lossy()).any(|name| {
        is_among(&NAMES, &name) || name.starts_with("._") || ENDINGS.iter().any(|ending| name.ends_with(ending))
    })
}

pub(crate) fn is_recycle_bin(name: &str) -> bool {
    is_among(&BINS, name) || name.starts_with(".Trash-")
}

pub(crate) fn is_snapshots(name: &str) -> bool {
    is_among(&SNAPSHOTS, name)
}

/// Whether a file or folder of this name was made by a system rather than by a person or by us.
pub(crate) fn is_litter(name: &str) -> bool {
    is_bookkeeping(name) || is_recycle_bin(name) || is_snapshots(name)
}

/// Whether an object under `prefix` holds nobody's data. Consoles and migration tools make an empty one for each folder.
pub(crate) fn is_empty_of_data(prefix: &str, key: &str, size: u64) -> bool {
    (size == 0 && key.ends_with('/')) || key.strip_prefix(prefix).is_some_and(is_bookkeeping)
}
