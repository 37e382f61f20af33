//! The one error type, sorted by what the caller should do next.

use std::borrow::Borrow;
use std::error::Error as StdError;
use std::os::unix::fs::MetadataExt;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use rustix::io::Errno;
use rustix::process::{Resource, geteuid, getrlimit};
use serde::Serialize;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, on what, and what to do next.
///
/// The text may quote a trail or a bucket: escape it before it reaches a terminal or a page.
/// Its [`source`](std::error::Error::source) is what it was made from, such as an [`io::Error`]. The text already
/// includes that cause.
#[derive(Clone, Debug, Serialize)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    hint: String,
    /// Whether it is about an object that we cannot have written.
    #[serde(skip)]
    is_foreign: bool,
    /// It is only ever read, so it cannot be left half changed by a panic.
    #[serde(skip)]
    source: Option<Arc<AssertUnwindSafe<Box<dyn StdError + Send + Sync>>>>,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&*self.source.as_ref()?.0)
    }
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The evidence, or its protection, is not what it should be. Keep the local files and investigate.
    Finding,
    /// An option or a setting is wrong. Correct it.
    Settings,
    /// A file is not what it should be. Name another or fix it.
    Input,
    /// Credentials or rights are lacking. Grant them.
    Permission,
    /// The file, bucket or bundle is not there. Check its name.
    NotFound,
    /// The object is in cold storage. Have the store bring it back first.
    ColdStorage,
    /// The store failed. Try again.
    Store,
    /// The disk failed or is full. Try again.
    Disk,
    /// The trail is open, changing or half moved, a thaw is under way, or the host is out of open files. Try again.
    Busy,
    /// The key that encrypts an object is disabled, about to be deleted, or gone. Have it brought back at once.
    KeyUnusable,
    /// The store has the object and refuses to show it, which says nothing about any other. Find out why.
    Unreadable,
}

impl ErrorKind {
    /// The command's exit code: 1 for a finding, 2 if a person must act, 3 if trying again may help.
    #[must_use]
    pub fn exit_code(self) -> u8 {
        match self {
            Self::Finding | Self::KeyUnusable => 1,
            Self::Settings | Self::Input | Self::Permission | Self::NotFound | Self::ColdStorage | Self::Unreadable => {
                2
            }
            Self::Store | Self::Disk | Self::Busy => 3,
        }
    }
}

impl Error {
    /// An error with its cause in `message` and the next step in `hint`.
    pub fn new(kind: ErrorKind, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { kind, message: message.into(), hint: hint.into(), is_foreign: false, source: None }
    }

    /// Keeps `source` as the cause.
    #[must_use]
    pub fn with_source(self, source: impl StdError + Send + Sync + 'static) -> Self {
        Self { source: Some(Arc::new(AssertUnwindSafe(Box::new(source)))), ..self }
    }

    /// The same failure in other words, with this one as its source.
    #[must_use]
    pub fn reworded(&self, message: impl Into<String>) -> Self {
        Self::new(self.kind, message, &self.hint).with_source(self.clone())
    }

    pub(crate) fn with_hint(self, hint: impl Into<String>) -> Self {
        Self { hint: hint.into(), ..self }
    }

    /// The one that decides the exit code: a finding, else what a person must put right, else what may pass.
    pub(crate) fn gravest<E: Borrow<Self>>(errors: impl IntoIterator<Item = E>) -> Option<Self> {
        errors.into_iter().min_by_key(|error| error.borrow().kind.exit_code()).map(|error| error.borrow().clone())
    }

    /// Explains why `action` (such as "read") failed on a file.
    #[must_use]
    pub fn io(action: &str, path: &Path, cause: &io::Error) -> Self {
        let in_words = || io::Error::new(cause.kind(), cause.to_string());
        let copy = cause.raw_os_error().map_or_else(in_words, io::Error::from_raw_os_error);
        Self::carried_by(cause).unwrap_or_else(|| Self::explain_io(action, path, cause).with_source(copy))
    }

    fn explain_io(action: &str, path: &Path, cause: &io::Error) -> Self {
        use io::ErrorKind as Io;
        let message = format!("cannot {action} {}: {cause}", path.display());
        if let Some(error) = Self::out_of_files(&message) {
            return error;
        }
        if matches!(cause.kind(), Io::StorageFull | Io::QuotaExceeded) {
            return Self::out_of_room(&message, path, cause.kind());
        }
        let (kind, hint) = match cause.kind() {
            Io::NotFound => (ErrorKind::NotFound, "Check the path."),
            Io::PermissionDenied if geteuid().is_root() => (
                ErrorKind::Permission,
                "Even root is refused. Check how the file system is mounted, the rights on its server, and `lsattr`.",
            ),
            Io::PermissionDenied => (ErrorKind::Permission, "Run as the file's owner, or correct its permissions."),
            Io::ReadOnlyFilesystem => (ErrorKind::Permission, "Mount it writable, or choose another place."),
            Io::IsADirectory | Io::NotADirectory | Io::InvalidFilename | Io::InvalidInput | Io::AlreadyExists => {
                (ErrorKind::Input, "Check the path.")
            }
            Io::FileTooLarge => (
                ErrorKind::Disk,
                "Choose a file system that takes larger files (FAT32 stops at 4 GiB), or raise `ulimit -f`.",
            ),
            _ => (ErrorKind::Disk, "Check the disk and run the same command again."),
        };
        Self::new(kind, message, hint)
    }

    /// What the caller should do.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The next step, as a sentence.
    #[must_use]
    pub fn hint(&self) -> &str {
        &self.hint
    }

    /// Recovers an error of ours that travelled through a `Read` or `Write`.
    pub(crate) fn carried_by(cause: &io::Error) -> Option<Self> {
        cause.get_ref()?.downcast_ref::<Self>().cloned()
    }

    pub(crate) fn settings(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(ErrorKind::Settings, message, hint)
    }

    pub(crate) fn input(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message, hint)
    }

    pub(crate) fn not_found(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(ErrorKind::NotFound, message, hint)
    }

    pub(crate) fn finding(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(ErrorKind::Finding, message, hint)
    }

    pub(crate) fn store(message: impl Into<String>) -> Self {
        Self::store_advising(message, "Check the store and the network, then run the same command again.")
    }

    pub(crate) fn store_advising(message: impl Into<String>, hint: impl Into<String>) -> Self {
        let message = message.into();
        Self::out_of_files(&message).unwrap_or_else(|| Self::new(ErrorKind::Store, message, hint))
    }

    /// Whether one object is there but cannot be read for now, which says nothing about any other.
    pub(crate) fn is_unreadable_object(&self) -> bool {
        matches!(self.kind, ErrorKind::ColdStorage | ErrorKind::KeyUnusable | ErrorKind::Unreadable)
    }

    /// An object that is unreadable in a way that ours never are, so that no evidence or promise of ours is in it.
    pub(crate) fn foreign_object(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { is_foreign: true, ..Self::new(ErrorKind::Unreadable, message, hint) }
    }

    pub(crate) fn is_about_foreign_object(&self) -> bool {
        self.is_foreign
    }

    pub(crate) fn about_version(self, version: impl fmt::Display) -> Self {
        Self { message: format!("{} (version {version})", self.message), ..self }
    }

    /// Names the file system, since one run may write to a store, a spool and the temporary folder.
    fn out_of_room(message: &str, path: &Path, cause: io::ErrorKind) -> Self {
        let place = mount_point(path).map_or_else(|| "its disk".into(), |top| format!("the disk at {}", top.display()));
        let (state, or_quota) = match cause {
            io::ErrorKind::QuotaExceeded => (format!("the quota on {place} is used up"), " or have the quota raised"),
            _ => (format!("{place} is full"), ""),
        };
        let or_elsewhere = if path == std::env::temp_dir() { ", or set TMPDIR to a folder with room" } else { "" };
        let hint = format!("Free some space there{or_quota}{or_elsewhere}, and run the same command again.");
        Self::new(ErrorKind::Disk, format!("{message}; {state}"), hint)
    }

    /// Blames a limit on open files where that is the cause, rather than the disk or the store. It goes by the
    /// text, since the errors of temporary files and of connections keep the system's words but hide its number.
    fn out_of_files(message: &str) -> Option<Self> {
        let mentions = |errno: Errno| message.contains(&io::Error::from(errno).to_string());
        if mentions(Errno::MFILE) {
            let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
            return Some(Self::settings(
                format!("{message}; this process has reached its limit of {limit} open files"),
                "Raise the limit (`ulimit -n`, or LimitNOFILE= in a systemd unit) and run the same command again.",
            ));
        }
        mentions(Errno::NFILE).then(|| {
            Self::new(
                ErrorKind::Busy,
                format!("{message}; the whole system has reached its limit of open files"),
                "Try again when the host is less busy, or raise fs.file-max.",
            )
        })
    }
}

/// The top folder of the file system that holds `path`, which need not exist.
fn mount_point(path: &Path) -> Option<PathBuf> {
    let real = std::path::absolute(path).ok()?.ancestors().find_map(|path| path.canonicalize().ok())?;
    let device = |path: &Path| path.metadata().ok().map(|metadata| metadata.dev());
    real.ancestors().take_while(|folder| device(folder) == device(&real)).last().map(Path::to_owned)
}

/// Names the file in an I/O error.
pub(crate) trait OnPath<T> {
    fn on(self, action: &str, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> OnPath<T> for Result<T, E> {
    fn on(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::io(action, path, &cause.into()))
    }
}

/// Quotes outside text for a message, cut to a length that a person can read.
pub(crate) fn quoted(text: &str) -> String {
    const MOST_CHARACTERS: usize = 80;
    match text.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
