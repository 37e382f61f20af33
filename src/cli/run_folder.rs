//! The folder of the spool in which `run` keeps one trail, and the locks that tell who is still using it.
//!
//! The locks are on files in it, since writers and removals lock the folder itself.

use std::ffi::OsStr;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use praxis_worm::bundle::Source;
use praxis_worm::retention::{Clock, SystemClock};
use praxis_worm::trail::Trail;
use praxis_worm::{Error, Result};
use serde::{Deserialize, Serialize};

use super::context::{Context, resolved};
use super::environment;

/// Holds the [`Destination`], and is locked by whoever is to archive the trail.
const CLAIM: &str = ".run.json";
/// Locked by the command and whatever it starts, which can outlive a `run` that is killed.
const COMMAND_LOCK: &str = ".command.lock";
/// Why the trail is not in the store, for `status`.
const PROBLEM: &str = ".problem";

/// The trail's files, by the variables that give praxis their paths. The log is first.
pub const FILES: [(&str, &str); 3] = [
    ("PRAXIS_AUDIT_PATH", "audit.jsonl"),
    ("PRAXIS_EVIDENCE_PATH", "audit.evidence.jsonl"),
    ("PRAXIS_ANCHOR_PATH", "anchor.jsonl"),
];

/// Where a trail is meant to go. Clients with different settings share the default spool, and a lock in the wrong
/// store cannot be undone.
#[derive(Clone, Deserialize, Serialize)]
pub struct Destination {
    pub store: String,
    pub source: Source,
    /// The run's `--env-file` flags, and its flags for how to store. Without them, the command that `status` gives
    /// would lock a trail of one day for 365, unsigned and with no mirror.
    #[serde(default)]
    pub env_flags: Vec<String>,
    #[serde(default)]
    pub storing_flags: Vec<String>,
}

impl Destination {
    pub fn of(context: &Context) -> Result<Self> {
        Ok(Self {
            store: whole_url(&context.store_url()),
            source: context.own_source()?,
            env_flags: context.env_files.iter().flat_map(|file| path_flag("--env-file", file)).collect(),
            storing_flags: Vec::new(),
        })
    }
}

/// A store's URL or path that means the same in any working directory.
pub fn whole_url(url: &OsStr) -> String {
    let url = url.to_string_lossy();
    let url = url.strip_prefix("file://").unwrap_or(&url);
    let store = if url.contains("://") { url.into() } else { resolved(url.as_ref()).display().to_string() };
    store.trim().trim_end_matches('/').into()
}

pub fn path_flag(name: &str, path: &Path) -> [String; 2] {
    [name.into(), std::path::absolute(path).as_deref().unwrap_or(path).display().to_string()]
}

/// The default spool, and then the one that `run` has under a client that does not pass `XDG_STATE_HOME` on.
pub fn default_spools() -> Vec<PathBuf> {
    let states = [environment::path("XDG_STATE_HOME"), environment::path("HOME").map(|home| home.join(".local/state"))];
    let states = states.into_iter().flatten().filter(|state| state.is_absolute());
    let mut spools: Vec<_> = states.map(|state| state.join("praxis-worm/spool")).collect();
    spools.dedup_by_key(|spool| resolved(spool));
    spools
}

/// Those of the default spools that a run has made.
pub fn spools_in_use() -> Vec<PathBuf> {
    default_spools().into_iter().filter(|spool| spool.is_dir()).collect()
}

#[derive(Clone, PartialEq)]
pub struct RunFolder(PathBuf);

/// The sole right to archive a folder's trail, until this is dropped.
pub struct Claim {
    pub folder: RunFolder,
    _lock: File,
}

impl RunFolder {
    /// A new folder, and the lock for its command to inherit.
    pub fn create(spool: &Path, destination: &Destination) -> Result<(Claim, File)> {
        let name = format!("{}-{:08x}", SystemClock.now().strftime("%Y%m%dT%H%M%S%.6fZ"), fastrand::u32(..));
        let create = || {
            let spool = std::path::absolute(spool)?;
            // Hidden until it is locked, or another run could clear it away as an empty one.
            let draft = spool.join(format!(".staging-{name}"));
            DirBuilder::new().recursive(true).mode(0o700).create(&draft)?;
            let [mut lock, command_lock] =
                [create_locked(&draft.join(CLAIM))?, create_locked(&draft.join(COMMAND_LOCK))?];
            lock.write_all(&serde_json::to_vec(destination)?)?;
            lock.sync_all()?;
            let folder = Self(spool.join(&name));
            fs::rename(&draft, &folder.0)?;
            Ok((Claim { folder, _lock: lock }, command_lock))
        };
        create().map_err(|cause| Error::io("make a folder in the spool", spool, &cause))
    }

    pub fn at(path: &Path) -> Option<Self> {
        path.join(CLAIM).is_file().then(|| Self(path.into()))
    }

    pub fn of(trail: &Trail) -> Option<Self> {
        Self::at(trail.log().parent()?)
    }

    /// The oldest first; none if `spool` is no folder.
    pub fn all_in(spool: &Path) -> Result<Vec<Self>> {
        if !spool.is_dir() {
            return Ok(Vec::new());
        }
        let entries = spool.read_dir().map_err(|cause| Error::io("read the folder", spool, &cause))?.flatten();
        let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
        let mut folders: Vec<_> = visible.filter_map(|entry| Self::at(&entry.path())).collect();
        folders.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(folders)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn trail(&self) -> Trail {
        Trail::at(self.0.join(FILES[0].1))
    }

    pub fn destination(&self) -> Option<Destination> {
        serde_json::from_slice(&fs::read(self.0.join(CLAIM)).ok()?).ok()
    }

    pub fn problem(&self) -> Option<String> {
        fs::read_to_string(self.0.join(PROBLEM)).ok().filter(|text| !text.is_empty())
    }

    pub fn has_log(&self) -> bool {
        !self.lacks(FILES[0].1)
    }

    /// Whether nothing was written here, or all of it has been archived and removed.
    pub fn is_blank(&self) -> bool {
        FILES.iter().all(|(_, name)| self.lacks(name)) && !self.trail().is_half_moved()
    }

    /// A file that cannot be looked at is not known to be empty.
    fn lacks(&self, name: &str) -> bool {
        let metadata = self.0.join(name).symlink_metadata();
        metadata.map_or_else(|cause| cause.kind() == io::ErrorKind::NotFound, |metadata| metadata.len() == 0)
    }

    pub fn has_command(&self) -> bool {
        self.is_locked(COMMAND_LOCK)
    }

    /// Whether a `run` or an `archive` is looking after it.
    pub fn is_claimed(&self) -> bool {
        self.is_locked(CLAIM)
    }

    fn is_locked(&self, name: &str) -> bool {
        File::open(self.0.join(name)).is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// `None` if the folder is in use, or has just been cleared away.
    pub fn claim(&self) -> Result<Option<Claim>> {
        let path = self.0.join(CLAIM);
        // NFS locks only what is open for writing, and a backup that is mounted read-only refuses that.
        let lock = match File::options().write(true).open(&path).or_else(|_| File::open(&path)) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            outcome => outcome.map_err(|cause| Error::io("lock", &path, &cause))?,
        };
        // No run starts where there are no locks, so a folder there is a copy.
        let is_free = !matches!(lock.try_lock(), Err(TryLockError::WouldBlock)) && path.exists() && !self.has_command();
        Ok(is_free.then(|| Claim { folder: self.clone(), _lock: lock }))
    }
}

impl Claim {
    /// Leaves word for `status`; an empty `problem` takes it back. A full disk must not stop the archiving that frees it.
    pub fn note(&self, problem: &str) {
        let _ = fs::write(self.folder.0.join(PROBLEM), problem);
    }

    /// Removes the folder if it is blank. Whatever this leaves is blank still, and is tried again by the next run.
    pub fn clear_if_blank(&self) {
        if self.folder.is_blank() {
            for name in FILES.map(|(_, name)| name).into_iter().chain([PROBLEM, COMMAND_LOCK, CLAIM]) {
                let _ = fs::remove_file(self.folder.0.join(name));
            }
            let _ = fs::remove_dir(&self.folder.0);
        }
    }
}

fn create_locked(path: &Path) -> io::Result<File> {
    let file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    file.lock().map(|()| file)
}
