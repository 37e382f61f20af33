//! Notices evidence or an anchor that exists but was not found, so that a trail leaves whole or not at all.
//!
//! A file counts as this trail's by what it says, not by its name: an earlier trail's evidence stops nothing.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use jiff::{SignedDuration, Timestamp};

use super::check::unreadable;
use super::lines::{self, CHUNK_BYTES, Chunks, OverLimit};
use super::merkle::{Tree, leaf_hash};
use super::names::is_set_aside;
use super::record::Record;
use super::removal::{leads_to_missing_folder, real_path};
use super::sample::{Checkpoint, Content, Sample};
use super::{OpenFile, Report, Trail, Verdict};
use crate::error::{Error, ErrorKind, Result};
use crate::{Digest, Role, disk};

/// praxis's default for `PRAXIS_EVIDENCE_EVERY`.
pub(super) const USUAL_INTERVAL: u64 = 64;

const SIDECARS: [Role; 2] = [Role::Evidence, Role::Anchor];

/// What is known of a trail's sidecars besides their paths.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(super) struct Expectations {
    checkpoint_interval: u64,
    possible_sidecars: Vec<PathBuf>,
    unassigned_sidecars: Vec<(Role, PathBuf)>,
}

impl Default for Expectations {
    fn default() -> Self {
        Self { checkpoint_interval: USUAL_INTERVAL, possible_sidecars: Vec::new(), unassigned_sidecars: Vec::new() }
    }
}

/// Some trail's evidence or anchor.
struct Candidate {
    path: PathBuf,
    role: Role,
    sample: Sample,
}

/// A sidecar that is absent, or that stops short of the log's end.
struct Gap {
    role: Role,
    /// How many leaves the trail's own file covers; `None` if it is absent or empty.
    covered: Option<u64>,
}

impl Trail {
    /// Says after how many records the writer made a checkpoint, as `PRAXIS_EVIDENCE_EVERY` does: 64 by default, 0
    /// for never. If one was due, an evidence file that is named but absent stops archiving and rotation.
    #[must_use]
    pub fn with_checkpoint_interval(mut self, records: u64) -> Self {
        self.expectations.checkpoint_interval = records;
        self
    }

    /// Names files that may be this trail's evidence or anchor, besides those near its log. If the trail lacks one
    /// and such a file fits its log, archiving and rotation stop rather than leave that file behind.
    #[must_use]
    pub fn with_possible_sidecars(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.expectations.possible_sidecars.extend(paths.into_iter().map(Into::into));
        self
    }

    /// Names a sidecar that is configured without its log, as by `PRAXIS_EVIDENCE_PATH` without `PRAXIS_AUDIT_PATH`.
    /// It is not taken for this trail's. But if the trail lacks that sidecar, archiving and rotation stop where the
    /// file fits the log, or where it is absent though a checkpoint was due.
    #[must_use]
    pub fn with_unassigned_sidecar(mut self, role: Role, path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        self.expectations.possible_sidecars.push(path.clone());
        self.expectations.unassigned_sidecars.push((role, path));
        self
    }

    /// Refuses a trail whose evidence or anchor seems to exist, but is not among `files`, or only in part.
    pub(crate) fn require_sidecars(&self, files: &[OpenFile], report: Option<&Report>) -> Result<()> {
        let Some(log) = files.iter().find(|file| file.role == Role::Audit) else { return Ok(()) };
        self.require_none_nearby(log, files, report)?;
        for role in SIDECARS {
            if !files.iter().any(|file| file.role == role) {
                self.require_ordinary_absence(role, log, files)?;
            }
        }
        Ok(())
    }

    /// Refuses if another file covers more of the log than the trail's own sidecar does.
    fn require_none_nearby(&self, log: &OpenFile, files: &[OpenFile], report: Option<&Report>) -> Result<()> {
        let gaps = gaps(files, report)?;
        if gaps.is_empty() {
            return Ok(());
        }
        let candidates = self.candidates(&gaps, files)?;
        let roots = roots_at(log, candidates.iter().flat_map(|candidate| &candidate.sample.checkpoints))?;
        let covers_log = |one: &Checkpoint| roots.contains(&(one.tree_size, one.root_sha256));
        let filling = |gap: &Gap| {
            candidates.iter().filter(|candidate| candidate.role == gap.role).find(|candidate| {
                candidate.sample.checkpoints.iter().any(covers_log)
                    || (gap.covered.is_none() && report.is_some_and(|report| candidate.is_dated_in(report)))
            })
        };
        let found: Vec<_> = gaps.iter().filter_map(filling).collect();
        if found.is_empty() { Ok(()) } else { Err(self.left_behind(&found)) }
    }

    /// Refuses if a link or a setting promises a sidecar that should have been written by now.
    fn require_ordinary_absence(&self, role: Role, log: &OpenFile, files: &[OpenFile]) -> Result<()> {
        let shown = self.log().display();
        let interval = self.expectations.checkpoint_interval;
        if let Some(link) = self.dangling_link(role)
            && (leads_to_missing_folder(&link) || self.had_checkpoint(log, files)?)
        {
            let target = link.read_link().unwrap_or_default();
            return Err(Error::not_found(
                format!(
                    "a part of the trail {shown} would be left behind: its {role} {} is a link to {}, which is not there",
                    link.display(),
                    target.display()
                ),
                "Mount the disk that holds it. If the file is lost, or was never written, delete the link.",
            ));
        }
        if role == Role::Evidence && self.names(role) && self.was_checkpoint_due(log)? {
            return Err(Error::not_found(
                format!(
                    "{shown} has over {interval} records in one session, so a checkpoint was due, but there is no evidence at {}",
                    self.path(role).display()
                ),
                "Correct PRAXIS_EVIDENCE_PATH. If the evidence is lost, or was never written, run this with PRAXIS_EVIDENCE_EVERY=0.",
            ));
        }
        if let Some(path) = self.unassigned(role)
            && !path.is_file()
            && self.had_checkpoint(log, files)?
        {
            let setting = setting_of(role);
            return Err(Error::not_found(
                format!(
                    "{shown} has no {role} though a checkpoint was due, and {setting} names {}, which is no file",
                    path.display()
                ),
                format!(
                    "Correct {setting} and set PRAXIS_AUDIT_PATH to {shown} too, or pass --{role}. If this trail has no {role}, unset {setting}."
                ),
            ));
        }
        Ok(())
    }

    fn unassigned(&self, role: Role) -> Option<&Path> {
        let (_, path) = self.expectations.unassigned_sidecars.iter().find(|(other, _)| *other == role)?;
        (!self.names(role)).then_some(path.as_path())
    }

    /// The link that lies where the absent sidecar would.
    fn dangling_link(&self, role: Role) -> Option<PathBuf> {
        let mut paths = vec![self.path(role)];
        if role == Role::Anchor && !self.names(role) {
            paths.push(self.log().with_extension("anchor.jsonl"));
        }
        paths.into_iter().find(|path| path.is_symlink())
    }

    fn was_checkpoint_due(&self, log: &OpenFile) -> Result<bool> {
        let interval = self.expectations.checkpoint_interval;
        Ok(interval > 0 && has_session_over(log, interval)?)
    }

    /// Whether a checkpoint of this log was due, or one of the trail's files shows that one was made.
    fn had_checkpoint(&self, log: &OpenFile, files: &[OpenFile]) -> Result<bool> {
        let mut checkpoints = Vec::new();
        for file in files.iter().filter(|file| file.role != Role::Audit) {
            checkpoints.extend(checkpoints_in(file)?);
        }
        let roots = roots_at(log, checkpoints.iter())?;
        Ok(checkpoints.iter().any(|one| roots.contains(&(one.tree_size, one.root_sha256)))
            || self.was_checkpoint_due(log)?)
    }

    /// The files that lie where a sidecar might, each with those of its checkpoints that would fill a gap.
    fn candidates(&self, gaps: &[Gap], own: &[OpenFile]) -> Result<Vec<Candidate>> {
        let mut usual_paths = Role::FILES.map(|role| self.path(role)).to_vec();
        usual_paths.extend(self.log().is_symlink().then(|| real_path(self.log())));
        let folders: BTreeSet<_> = usual_paths.iter().map(|path| disk::parent(path)).collect();
        let mut paths = self.expectations.possible_sidecars.clone();
        for folder in folders {
            paths.extend(if_readable(disk::entries(folder))?);
        }
        for folder in if_readable(disk::entries(disk::parent(self.log())))? {
            paths.extend(if_readable(disk::entries(&folder))?);
        }
        let mut candidates = Vec::new();
        for path in paths {
            let is_own = path.metadata().is_ok_and(|metadata| own.iter().any(|file| file.is_same_file(&metadata)));
            if is_own || is_staged(&path) || is_set_aside(&path) {
                continue;
            }
            let Some(mut sample) = if_readable(Sample::of(&path))? else { continue };
            let may_fill = |gap: &&Gap| match sample.content {
                Content::Part(role) => role == gap.role,
                Content::Packed => path.with_extension("") == self.path(gap.role),
                Content::Reformatted | Content::Unrelated => false,
            };
            if let Some(gap) = gaps.iter().find(may_fill) {
                sample.checkpoints.retain(|checkpoint| Some(checkpoint.tree_size) > gap.covered);
                candidates.push(Candidate { path, role: gap.role, sample });
            }
        }
        Ok(candidates)
    }

    fn left_behind(&self, found: &[&Candidate]) -> Error {
        let mut places = Vec::new();
        let mut steps = Vec::new();
        for Candidate { path, role, sample } in found {
            let (shown, expected) = (path.display(), self.path(*role));
            places.push(format!("its {role} seems to be {shown}, not {}", expected.display()));
            let setting = setting_of(*role);
            let log = self.log().display();
            steps.push(match sample.compressor {
                Some(tool) => format!("Unpack {shown} with `{tool} -d`."),
                None if sample.content == Content::Packed => format!("Decrypt or unpack {shown}."),
                None if self.unassigned(*role).is_some_and(|named| real_path(named) == real_path(path)) => {
                    format!("{setting} needs PRAXIS_AUDIT_PATH too: set that to {log}, or pass --{role} {shown}.")
                }
                None if self.names(*role) => format!("Pass --{role} {shown}, or name that file in {setting}."),
                None => format!("Pass --{role} {shown}; {setting} counts only where PRAXIS_AUDIT_PATH names this log."),
            });
        }
        let message =
            format!("a part of the trail {} would be left behind: {}", self.log().display(), places.join("; "));
        Error::input(message, format!("{} If it is another trail's, move it away.", steps.join(" ")))
    }
}

impl Candidate {
    /// Whether it dates from the log's time, in the two cases where roots cannot tell: a file that we cannot unpack,
    /// and a damaged log, which no longer gives the roots of its own checkpoints.
    fn is_dated_in(&self, report: &Report) -> bool {
        let Some((first, last)) = report.first_time.zip(report.last_time) else { return false };
        if self.sample.content == Content::Packed {
            let modified = self.path.metadata().and_then(|metadata| metadata.modified()).ok();
            // A file's time comes from a coarser clock than a record's.
            return modified
                .and_then(|time| Timestamp::try_from(time).ok())
                .is_none_or(|time| first.duration_since(time) < SignedDuration::from_secs(1));
        }
        let is_in_span = |time: Timestamp| time >= first && time.duration_since(last) < SignedDuration::from_secs(1);
        let has_own_log = self.path.with_extension("").with_extension("jsonl").is_file()
            && self.path.as_os_str().as_encoded_bytes().ends_with(b".evidence.jsonl");
        report.verdict == Verdict::Broken
            && !has_own_log
            && self.sample.checkpoints.iter().filter_map(|checkpoint| checkpoint.ts).any(is_in_span)
    }
}

fn setting_of(role: Role) -> &'static str {
    if role == Role::Evidence { "PRAXIS_EVIDENCE_PATH" } else { "PRAXIS_ANCHOR_PATH" }
}

/// Without a report the log's length is unknown, so any sidecar may stop short of it.
fn gaps(files: &[OpenFile], report: Option<&Report>) -> Result<Vec<Gap>> {
    let mut gaps = Vec::new();
    for role in SIDECARS {
        let covered = match files.iter().find(|file| file.role == role && file.metadata.len() > 0) {
            Some(file) => Some(checkpoints_in(file)?.last().map_or(0, |checkpoint| checkpoint.tree_size)),
            None => None,
        };
        let reaches_end = covered.zip(report).is_some_and(|(covered, report)| covered >= report.leaves);
        if !reaches_end {
            gaps.push(Gap { role, covered });
        }
    }
    Ok(gaps)
}

fn checkpoints_in(file: &OpenFile) -> Result<Vec<Checkpoint>> {
    Ok(Sample::of(&file.path)?.map(|sample| sample.checkpoints).unwrap_or_default())
}

/// A rotation's hidden folders hold links to, or copies of, the files that it moves.
fn is_staged(path: &Path) -> bool {
    let folder = disk::parent(path).file_name().unwrap_or_default().as_encoded_bytes();
    folder.starts_with(b".staging-") || folder.starts_with(b".rotating-")
}

/// A neighbour that cannot be read must not keep this trail out, unless the fault is ours: a lack of open files.
fn if_readable<T: Default>(outcome: Result<T>) -> Result<T> {
    match outcome {
        Err(error) if !matches!(error.kind(), ErrorKind::Settings | ErrorKind::Busy) => Ok(T::default()),
        outcome => outcome,
    }
}

/// The log's Merkle roots at the sizes that `checkpoints` name.
fn roots_at<'a>(log: &OpenFile, checkpoints: impl Iterator<Item = &'a Checkpoint>) -> Result<BTreeSet<(u64, Digest)>> {
    let sizes: BTreeSet<_> = checkpoints.map(|checkpoint| checkpoint.tree_size).collect();
    let mut roots = BTreeSet::new();
    let Some(&largest) = sizes.last() else { return Ok(roots) };
    let mut tree = Tree::default();
    read_lines_until(log, |line| {
        for leaf in lines::leaves(line) {
            tree.push(leaf_hash(leaf));
            if sizes.contains(&tree.size()) {
                roots.insert((tree.size(), tree.root()));
            }
        }
        tree.size() >= largest
    })?;
    Ok(roots)
}

/// Sessions are counted apart, since a run of short ones that each end by SIGTERM may leave no checkpoint.
fn has_session_over(log: &OpenFile, records: u64) -> Result<bool> {
    let mut in_session = 0;
    read_lines_until(log, |line| {
        in_session = if Record::parse(line).is_some_and(|record| record.is_session()) { 1 } else { in_session + 1 };
        in_session > records
    })?;
    Ok(in_session > records)
}

fn read_lines_until(log: &OpenFile, mut is_enough: impl FnMut(&[u8]) -> bool) -> Result<()> {
    let failed = |cause| unreadable(&log.path, &cause);
    let mut chunks = match Chunks::new(log.reader(), CHUNK_BYTES) {
        // A compressed log has no lines. It can still be rotated, and the checker says what is wrong with it.
        Err(cause) if cause.kind() == std::io::ErrorKind::InvalidData => return Ok(()),
        outcome => outcome.map_err(failed)?.with_over_limit(OverLimit::Report),
    };
    while let Some(chunk) = chunks.next_chunk().map_err(failed)? {
        if chunk.lines().any(|line| is_enough(line.text)) {
            break;
        }
    }
    Ok(())
}
