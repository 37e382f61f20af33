//! Finds what looks like a trail or a part of one, but belongs to none of the trails that are being archived.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

use super::Trail;
use super::names::{has_trail_name, is_named_after, is_set_aside, suggests_trail};
use super::packed::{self, Found};
use super::removal::{class_folder_of, leads_to_missing_folder, real_path};
use super::sample::{Content, Sample};
use crate::disk::{self, FileId};
use crate::error::{Error, ErrorKind};
use crate::{Role, litter};

/// Bounds the search when a whole disk is named by mistake. The files of the trails themselves do not count.
const MOST_FILES: usize = 200_000;
const MOST_DEPTH: usize = 64;
/// A link may lead anywhere, so it is followed only as far as a spool reaches.
const DEPTH_BEHIND_LINK: usize = 2;

/// What would be lost if the places that were archived were deleted.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Leftovers {
    /// What a person must deal with.
    pub skipped: Vec<Leftover>,
    /// What is left for a reason, such as a store or a spool, and what could not be looked into.
    pub warnings: Vec<String>,
    /// The real paths of the folders that were named.
    folders: Vec<PathBuf>,
}

/// A file that looks like a trail or a part of one, or a folder that could hide one.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Leftover {
    /// Where it lies.
    #[serde(serialize_with = "as_text")]
    pub path: PathBuf,
    /// What it is, and the next step.
    pub error: Error,
}

impl Leftovers {
    /// Searches the `paths` in which `trails` were found: all that lies below a folder, and the rotated or copied
    /// files beside a log. A `spool` inside a trail's own folder is only a warning.
    /// What cannot be read is among the skipped, so that it keeps no trail out.
    #[must_use]
    pub fn find(paths: &[PathBuf], trails: &[Trail], spool: Option<&Path>) -> Self {
        let files = trails.iter().flat_map(|trail| Role::FILES.map(|role| trail.path(role)));
        let mut search = Search {
            seen: files.filter_map(|path| disk::file_id(&path)).collect(),
            spool: spool.and_then(disk::file_id),
            ..Search::default()
        };
        for path in paths {
            if path.is_dir() {
                search.named.clone_from(path);
                search.top = real_path(path);
                search.leftovers.folders.push(search.top.clone());
                search.top_is_trail = Trail::at(path).has_traces();
                search.folder(path, MOST_DEPTH);
            } else if let Some(trail) = trails.iter().find(|trail| trail.log() == path) {
                search.named = path.parent().unwrap_or(path).into();
                search.beside(trail);
            }
        }
        let mut leftovers = search.leftovers;
        leftovers.warnings.extend(search.stores.iter().map(|store| store_warning(store)));
        leftovers.warnings.dedup();
        leftovers
    }

    /// Warns if the folder store at the real path `root` lies in a folder that was searched. The search itself
    /// knows a store only by its objects, and before the first run there are none.
    pub fn warn_of_store(&mut self, root: &Path) {
        let warning = store_warning(root);
        let is_inside = self.folders.iter().any(|folder| root.starts_with(folder));
        if is_inside && !root.is_file() && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}

fn store_warning(root: &Path) -> String {
    format!("{} is a store, so its files are not archived again; do not delete it or a folder above it", root.display())
}

#[derive(Default)]
struct Search {
    leftovers: Leftovers,
    /// The files that are being archived, and whatever has been looked at.
    seen: HashSet<FileId>,
    spool: Option<FileId>,
    /// The folder that was named, and its real path.
    named: PathBuf,
    top: PathBuf,
    top_is_trail: bool,
    /// The folder stores below it, and their classes' folders.
    stores: BTreeSet<PathBuf>,
    classes: Vec<PathBuf>,
    files_read: usize,
}

impl Search {
    fn folder(&mut self, folder: &Path, depth_left: usize) {
        if !self.is_new(folder) {
            return;
        }
        if depth_left == 0 {
            return self.warn(folder, "lies too deep, and was not searched for trails");
        }
        let entries = match disk::entries(folder) {
            Ok(entries) => entries,
            Err(_) if self.is_bookkeeping(folder) => return,
            Err(error) => return self.leave(folder, error),
        };
        let (folders, files): (Vec<_>, Vec<_>) = entries.into_iter().partition(|path| path.is_dir());
        self.files(&files);
        for below in folders {
            if self.files_read > MOST_FILES {
                let what = format!("holds over {MOST_FILES} other files, and was not searched to its end");
                self.skip(folder, &what, "Name the folders that hold the trails.");
                break;
            }
            if !self.is_left_for_a_reason(&below) {
                let depth_left =
                    if below.is_symlink() { DEPTH_BEHIND_LINK.min(depth_left - 1) } else { depth_left - 1 };
                if litter::is_recycle_bin(&below.file_name().unwrap_or_default().to_string_lossy()) {
                    self.recycle_bin(&below, depth_left);
                } else {
                    self.folder(&below, depth_left);
                }
            }
        }
    }

    /// On a share with a recycle bin, each trail that `--remove` deletes turns up there. That must not fail every
    /// later run, and neither must a bin that only its owner may open.
    fn recycle_bin(&mut self, bin: &Path, depth_left: usize) {
        let before = self.leftovers.skipped.len();
        self.folder(bin, depth_left);
        if self.leftovers.skipped.split_off(before).iter().any(|found| found.error.kind() == ErrorKind::Input) {
            self.warn(bin, "is a recycle bin with deleted files of trails, which are not archived from there");
        }
    }

    fn is_bookkeeping(&self, path: &Path) -> bool {
        path.strip_prefix(&self.named).is_ok_and(litter::is_bookkeeping)
    }

    /// Whether `folder` is part of ordinary life rather than something that was overlooked.
    fn is_left_for_a_reason(&mut self, folder: &Path) -> bool {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        let real = real_path(folder);
        if litter::is_snapshots(&name)
            || name.starts_with(".staging-")
            || self.classes.iter().any(|class| real.starts_with(class))
        {
            return true;
        }
        if name.starts_with(".rotating-") {
            self.warn(folder, "is a rotation in progress; if it stays, run `praxis-worm rotate` again");
            return true;
        }
        let is_unclaimed = disk::file_id(Trail::at(folder).log()).is_some_and(|log| !self.seen.contains(&log));
        let is_rotated = is_unclaimed && is_rotation_name(&name);
        if is_rotated && !self.top_is_trail && disk::parent(&real) == self.top {
            self.warn(folder, "has only just been rotated, and waits for the next run");
            return true;
        }
        let is_in_spool = is_unclaimed && self.spool.is_some() && disk::file_id(disk::parent(folder)) == self.spool;
        if self.top_is_trail && (is_rotated || is_in_spool) {
            self.warn(disk::parent(folder), "is a spool, whose trails wait for `praxis-worm archive --spool`");
            return true;
        }
        false
    }

    /// What logrotate, an editor or a backup made of the files of `trail`. Other logs were not asked for.
    fn beside(&mut self, trail: &Trail) {
        let own = Role::FILES.map(|role| trail.path(role));
        for folder in own.iter().map(|path| disk::parent(path)).collect::<BTreeSet<_>>() {
            match disk::entries(folder) {
                Ok(mut files) => {
                    files.retain(|path| !path.is_dir() && own.iter().any(|original| is_named_after(path, original)));
                    self.files(&files);
                }
                // Only the log was asked for, and its folder need not be listable.
                Err(error) if error.kind() == ErrorKind::Permission => {}
                Err(error) => self.leave(folder, error),
            }
        }
    }

    fn files(&mut self, paths: &[PathBuf]) {
        let mut samples = Vec::new();
        for path in paths {
            if !self.is_new(path) {
                continue;
            }
            self.files_read += 1;
            if let Some(class) = class_folder_of(path).filter(|class| !self.top.starts_with(class)) {
                self.stores.insert(disk::parent(&class).into());
                self.classes.push(class);
                continue;
            }
            if has_trail_name(path) && leads_to_missing_folder(path) {
                self.skip(path, "is a link into a folder that is not there", "Mount that folder, or delete the link.");
            }
            match Sample::of(path) {
                // A Mac's `._audit.jsonl` is only named like a log. One that does hold records is still reported.
                Ok(Some(Sample { content: Content::Packed | Content::Unrelated, .. })) | Err(_)
                    if self.is_bookkeeping(path) => {}
                Ok(sample) => samples.extend(sample.map(|sample| (path, sample))),
                Err(error) if error.kind() == ErrorKind::Permission && !has_trail_name(path) => {}
                Err(error) => self.leave(path, error),
            }
        }
        // A whole trail is named once, by its log.
        let logs = samples.iter().filter(|(_, sample)| sample.content == Content::Part(Role::Audit));
        let sidecars: HashSet<_> =
            logs.flat_map(|(log, _)| [Role::Evidence, Role::Anchor].map(|role| Trail::at(log).path(role))).collect();
        for (path, sample) in samples.iter().filter(|(path, _)| !sidecars.contains(*path)) {
            self.explain(path, sample);
        }
    }

    fn explain(&mut self, path: &Path, sample: &Sample) {
        const UNPACK: &str = "Unpack it into a folder of its own, and archive that.";
        const IF_COPY: &str = "If it is archived already or only a copy, move it away.";
        if is_set_aside(path) {
            return self.warn(path, "was set aside by `recover`, and is not archived");
        }
        let found = match sample.content {
            Content::Packed => match packed::search(path) {
                Ok(found) => found,
                Err(error) => return self.leave(path, error),
            },
            _ => Found::Nothing,
        };
        let is_named_like_trail = has_trail_name(path) || (found == Found::Incomplete && suggests_trail(path));
        let (what, step): (String, String) = match (sample.content, sample.compressor) {
            _ if found == Found::Trail => ("is an archive with a trail in it".into(), UNPACK.into()),
            (Content::Reformatted, _) => (
                "holds a trail's records or checkpoints in another layout".into(),
                "Archive the file that praxis wrote, or else what `jq -c` makes of this one, with --allow-broken."
                    .into(),
            ),
            (Content::Part(role), Some(tool)) => (
                format!("is a trail's {role} file, compressed with {tool}"),
                format!("Unpack it with `{tool} -d`, then archive its trail."),
            ),
            (Content::Part(Role::Audit), None) => {
                ("is the log of another trail".into(), format!("Run `praxis-worm archive {}`.", path.display()))
            }
            (Content::Part(role), None) => (
                format!("is an {role} file that goes with no log"),
                format!("Archive its log with --{role} {}.", path.display()),
            ),
            (_, Some(tool)) if is_named_like_trail => (
                format!("is compressed with {tool}, and named like a trail"),
                format!("Unpack it with `{tool} -d`, then archive the trail in it."),
            ),
            _ if is_named_like_trail => (
                "is named like a part of a trail, but cannot be read as one".into(),
                "Decrypt or unpack it, and archive its trail.".into(),
            ),
            _ if found == Found::Incomplete => {
                return self
                    .warn(path, "is packed, and could not be searched to its end; look inside before you delete it");
            }
            _ => return,
        };
        self.skip(path, &format!("{what}, and was not archived"), &format!("{step} {IF_COPY}"));
    }

    fn is_new(&mut self, path: &Path) -> bool {
        disk::file_id(path).is_none_or(|id| self.seen.insert(id))
    }

    fn leave(&mut self, path: &Path, error: Error) {
        self.leftovers.skipped.push(Leftover { path: path.into(), error });
    }

    fn skip(&mut self, path: &Path, what: &str, step: &str) {
        self.leave(path, Error::input(format!("{} {what}", path.display()), step));
    }

    fn warn(&mut self, path: &Path, what: &str) {
        self.leftovers.warnings.push(format!("{} {what}", path.display()));
    }
}

/// Whether `rotate` named this folder, as in `20260301T120000.000000Z-0a1b2c3d`.
fn is_rotation_name(name: &str) -> bool {
    name.split_once('-').is_some_and(|(time, random)| {
        time.parse::<jiff::Timestamp>().is_ok()
            && random.len() == 8
            && random.bytes().all(|byte| byte.is_ascii_hexdigit())
    })
}

/// serde refuses a path that is not UTF-8.
fn as_text<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}
