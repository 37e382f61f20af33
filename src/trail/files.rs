//! Where a trail's three files lie.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::check::{self, Input, Judged};
use super::lines::OverLimit;
use super::sidecars::Expectations;
use super::{Authorities, Report};
use crate::Role;
use crate::disk::{self, Stretch};
use crate::error::{Error, ErrorKind, OnPath, Result};
use crate::litter::is_litter;

/// The paths of an audit log, its evidence and its anchor.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Trail {
    log: PathBuf,
    evidence: Option<PathBuf>,
    anchor: Option<PathBuf>,
    in_spool: bool,
    pub(super) expectations: Expectations,
}

/// A step that leaves a marker beside the log for as long as the trail is only partly there.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Rotating,
    Removing,
}

impl Trail {
    /// The trail of an audit log, or of a folder that holds `audit.jsonl`. The other two files lie beside the log.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let is_folder = path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/");
        let log = if is_folder { path.join(Role::Audit.file_name()) } else { path };
        Self { log, evidence: None, anchor: None, in_spool: false, expectations: Expectations::default() }
    }

    /// The trail at `path`, or those in its folders if it is a spool, oldest name first. [`Leftovers`](super::Leftovers)
    /// names what this passes over, such as hidden folders, deeper ones and compressed logs.
    ///
    /// # Errors
    /// If a folder cannot be read.
    pub fn all_at(path: impl Into<PathBuf>) -> Result<Vec<Self>> {
        let path = path.into();
        let own = Self::at(&path);
        if own.log.exists() || own.is_half_moved() { Ok(vec![own]) } else { Self::all_in_spool(path) }
    }

    /// Like [`all_at`](Self::all_at), but a trail that lies in the spool itself does not hide those in its folders.
    ///
    /// # Errors
    /// If a folder cannot be read.
    pub fn all_in_spool(path: impl Into<PathBuf>) -> Result<Vec<Self>> {
        let path = path.into();
        let own = Self::at(&path);
        if !path.is_dir() {
            return Ok(vec![own]);
        }
        let mut trails = Vec::new();
        for entry in fs::read_dir(&path).on("read the folder", &path)? {
            let folder = entry.on("read the folder", &path)?.path();
            let name = folder.file_name().unwrap_or_default().to_string_lossy();
            if name.starts_with('.') || is_litter(&name) || !folder.is_dir() {
                continue;
            }
            let trail = Self { in_spool: true, ..Self::at(folder) };
            if trail.has_traces() {
                trails.push(trail);
            }
        }
        if own.has_traces() {
            trails.push(own);
        }
        trails.sort_by(|a, b| a.log.cmp(&b.log));
        Ok(trails)
    }

    /// Names the evidence file, as `PRAXIS_EVIDENCE_PATH` does.
    #[must_use]
    pub fn with_evidence(self, path: impl Into<PathBuf>) -> Self {
        Self { evidence: Some(path.into()), ..self }
    }

    /// Names the anchor, as `PRAXIS_ANCHOR_PATH` does. Its absence is then a finding.
    #[must_use]
    pub fn with_anchor(self, path: impl Into<PathBuf>) -> Self {
        Self { anchor: Some(path.into()), ..self }
    }

    /// The audit log.
    #[must_use]
    pub fn log(&self) -> &Path {
        &self.log
    }

    /// Checks the trail in one pass, on every core.
    ///
    /// # Errors
    /// If a file is unreadable, is past a limit, or is no trail at all. Damage is a finding, not an error.
    pub fn check(&self, authorities: &Authorities) -> Result<Report> {
        let files = self.open()?;
        let readers = files.iter().map(|file| (file.role, Box::new(file.reader()) as Box<dyn Read>));
        let mut report = self.report_on(readers, authorities, OverLimit::Refuse)?;
        if let Err(error) = self.require_sidecars(&files, Some(&report)) {
            report.warn(format!("{error}. {}", error.hint()));
        }
        Ok(report)
    }

    pub(crate) fn path(&self, role: Role) -> PathBuf {
        match role {
            Role::Evidence => self.evidence.clone().unwrap_or_else(|| self.log.with_extension("evidence.jsonl")),
            Role::Anchor => self.anchor.clone().unwrap_or_else(|| {
                let by_stem = self.log.with_extension("anchor.jsonl");
                let has_fixed_name = self.log.ends_with(Role::Audit.file_name());
                if has_fixed_name && !by_stem.exists() { self.log.with_file_name(role.file_name()) } else { by_stem }
            }),
            _ => self.log.clone(),
        }
    }

    /// Whether this sidecar's path was given.
    pub(super) fn names(&self, role: Role) -> bool {
        if role == Role::Evidence { self.evidence.is_some() } else { self.anchor.is_some() }
    }

    pub(crate) fn is_in_spool(&self) -> bool {
        self.in_spool
    }

    pub(super) fn marker(&self, step: Step) -> PathBuf {
        let mut name = OsString::from(".");
        name.push(self.log.file_name().unwrap_or_default());
        name.push(match step {
            Step::Rotating => ".rotating",
            Step::Removing => ".removing",
        });
        self.log.with_file_name(name)
    }

    /// Whether anything of a trail is here. What cannot be looked at counts, so that it is reported.
    pub(crate) fn has_traces(&self) -> bool {
        let paths =
            [self.log.clone(), self.path(Role::Evidence), self.marker(Step::Removing), self.marker(Step::Rotating)];
        paths.iter().any(|path| path.try_exists().unwrap_or(true))
    }

    /// Refuses a trail of which only a part may be here.
    pub(crate) fn require_whole(&self) -> Result<()> {
        for (step, name, command) in
            [(Step::Rotating, "rotation", "rotate"), (Step::Removing, "removal", "archive --remove")]
        {
            if self.marker(step).exists() {
                let message = format!("the {name} of {} is only half done", self.log.display());
                let hint = format!("Run `praxis-worm {command}` again to finish it.");
                return Err(Error::new(ErrorKind::Busy, message, hint));
            }
        }
        Ok(())
    }

    /// Opens the files that exist. The anchor goes first and the log last, so that in a trail that is still
    /// growing no checkpoint runs ahead. They are returned with the log first.
    pub(crate) fn open_present(&self) -> Result<Vec<OpenFile>> {
        let mut files = Vec::<OpenFile>::new();
        for role in Role::FILES.into_iter().rev() {
            let Some(file) = OpenFile::open(role, self.path(role))? else { continue };
            if let Some(twin) = files.iter().find(|other| other.is_same_file(&file.metadata)) {
                let message = format!("{} is given as both the {role} and the {} file", file.path.display(), twin.role);
                return Err(Error::settings(message, "Give each of the three its own path."));
            }
            files.insert(0, file);
        }
        Ok(files)
    }

    /// Opens the files; the log must be there.
    pub(crate) fn open(&self) -> Result<Vec<OpenFile>> {
        let files = self.open_present()?;
        let message = format!("there is no audit log at {}", self.log.display());
        match files.first().map(|file| file.role) {
            Some(Role::Audit) => Ok(files),
            Some(_) => {
                let present: Vec<_> = files.iter().map(|file| file.path.display().to_string()).collect();
                Err(Error::not_found(
                    format!("{message} to go with {}", present.join(" and ")),
                    "Put the log back, unpacked, or name it with --evidence and --anchor. If it is lost, move these away.",
                ))
            }
            None => Err(Error::not_found(message, "Name the log, or a folder that holds audit.jsonl.")),
        }
    }

    pub(crate) fn judge<'a>(
        &self,
        readers: impl IntoIterator<Item = (Role, Box<dyn Read + 'a>)>,
        authorities: &Authorities,
        over_limit: OverLimit,
    ) -> Result<Judged> {
        let paths = Role::FILES.map(|role| self.path(role));
        let mut inputs = [Input::Absent, Input::Absent, self.anchor.as_deref().map_or(Input::Absent, Input::Missing)];
        for (role, reader) in readers {
            inputs[role as usize] = Input::Present(&paths[role as usize], reader);
        }
        check::judge(inputs, authorities, over_limit)
    }

    /// Judges what `readers` yield, and refuses it if it is no trail at all.
    pub(crate) fn report_on<'a>(
        &self,
        readers: impl IntoIterator<Item = (Role, Box<dyn Read + 'a>)>,
        authorities: &Authorities,
        over_limit: OverLimit,
    ) -> Result<Report> {
        let judged = self.judge(readers, authorities, over_limit)?;
        if !judged.is_trail {
            let why = if judged.report.records == 0 { "is empty" } else { "holds no praxis audit record" };
            let message = format!("{} {why} and has no checkpoint beside it, so it is no trail", self.log.display());
            return Err(Error::input(message, "Name the log that PRAXIS_AUDIT_PATH points to."));
        }
        Ok(judged.report)
    }
}

/// One of a trail's files, and its state when it was opened.
#[derive(Debug)]
pub(crate) struct OpenFile {
    pub role: Role,
    pub path: PathBuf,
    pub file: File,
    pub metadata: Metadata,
}

impl OpenFile {
    pub fn open(role: Role, path: PathBuf) -> Result<Option<Self>> {
        let Some(file) = disk::open_if_present(&path)? else { return Ok(None) };
        let metadata = file.metadata().on("read", &path)?;
        Ok(Some(Self { role, path, file, metadata }))
    }

    /// Reads as many bytes as the file had when it was opened.
    pub fn reader(&self) -> Stretch<'_> {
        Stretch { file: &self.file, range: 0..self.metadata.len() }
    }

    pub fn is_same_file(&self, other: &Metadata) -> bool {
        (self.metadata.dev(), self.metadata.ino()) == (other.dev(), other.ino())
    }

    /// Refuses a file that was written to or replaced since it was opened.
    pub fn require_unchanged(&self) -> Result<()> {
        let state = |metadata: &Metadata| (metadata.len(), metadata.mtime(), metadata.mtime_nsec());
        if fs::metadata(&self.path).is_ok_and(|now| self.is_same_file(&now) && state(&now) == state(&self.metadata)) {
            return Ok(());
        }
        Err(changed(&self.path))
    }
}

pub(crate) fn changed(path: &Path) -> Error {
    let message = format!("{} changed while it was being read", path.display());
    Error::new(ErrorKind::Busy, message, "Stop whatever writes to it, or rotate it first, and try again.")
}
