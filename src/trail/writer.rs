//! Writes a trail in praxis's format.

use std::fs::{File, OpenOptions};
use std::io::{Read, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde_json::json;
use serde_json::value::to_raw_value;

use super::canonical::{self, Members, Text};
use super::entry::unfit;
use super::lines::{self, LONGEST_LINE, OverLimit};
use super::merkle::{Tree, leaf_hash};
use super::sidecars::USUAL_INTERVAL;
use super::{Authorities, Code, Entry, Report, Session, Trail, openness};
use crate::error::{Error, ErrorKind, OnPath, Result};
use crate::retention::{Clock, SystemClock, Tiers, parse_natural};
use crate::{Digest, Role, disk};

/// How a [`Writer`] works.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WriterOptions {
    /// Records from one checkpoint to the next; 64 by default. 0 turns checkpoints off.
    pub checkpoint_every: u64,
    /// Whether each line is synced to the disk before its call returns; on by default.
    pub durable: bool,
    /// Where the times come from.
    pub clock: Arc<dyn Clock>,
}

impl Default for WriterOptions {
    fn default() -> Self {
        Self { checkpoint_every: USUAL_INTERVAL, durable: true, clock: Arc::new(SystemClock) }
    }
}

impl WriterOptions {
    /// Reads `PRAXIS_EVIDENCE_EVERY` through `lookup`, as praxis reads it.
    pub fn from_vars(lookup: impl Fn(&str) -> Option<String>) -> Self {
        let every = lookup("PRAXIS_EVIDENCE_EVERY").and_then(|text| parse_natural(&text));
        Self { checkpoint_every: every.unwrap_or(USUAL_INTERVAL), ..Self::default() }
    }
}

/// Appends to an owner-only, hash-chained log with checkpoints and an anchor. It cannot delete or truncate.
///
/// Call [`Writer::close`] at the end; a writer that is just dropped leaves an `uncovered` trail.
#[derive(Debug)]
pub struct Writer {
    trail: Trail,
    options: WriterOptions,
    /// Log, evidence and anchor; the last two are created with the first checkpoint.
    files: [Option<File>; 3],
    /// Set while a write is under way: after a failed one the file may end in a torn line.
    torn: bool,
    /// The one file that has lines which may not be on the disk yet.
    unsynced: Option<Role>,
    records: u64,
    head: Digest,
    tree: Tree,
    checkpoints: u64,
    last_checkpoint: Digest,
    covered_leaves: u64,
    records_since_checkpoint: u64,
}

#[derive(Serialize)]
struct Unsealed<'a> {
    #[serde(flatten)]
    entry: &'a Entry,
    seq: u64,
    prev_hash: Digest,
    ts: String,
}

impl Writer {
    /// Starts a trail, or continues its chain after checking it.
    ///
    /// # Errors
    /// If the trail has another writer, is half rotated, or is torn or otherwise broken.
    pub fn open(trail: &Trail, options: WriterOptions) -> Result<Self> {
        let _lock = trail.lock_folder(true)?;
        trail.require_whole()?;
        openness::require_no_writer(&trail.open_present()?)?;
        let log = open_for_appending(&trail.path(Role::Audit))?;
        openness::lock_file(&log, trail.log(), Duration::from_millis(200))?;
        let files = trail.open()?;
        let readers = files.iter().map(|file| (file.role, Box::new(file.reader()) as Box<dyn Read>));
        let judged = trail.judge(readers, &Authorities::default(), OverLimit::Refuse)?;
        require_sound(trail, &judged.report)?;
        prepare(&log, trail.log())?;
        Ok(Self {
            trail: trail.clone(),
            options,
            files: [Some(log), None, None],
            torn: false,
            unsynced: None,
            records: judged.report.records,
            head: judged.report.head_hash.unwrap_or_default(),
            checkpoints: judged.report.checkpoints,
            last_checkpoint: judged.last_checkpoint.unwrap_or_default(),
            covered_leaves: judged.covered_leaves,
            records_since_checkpoint: judged.tree.size() - judged.covered_leaves,
            tree: judged.tree,
        })
    }

    /// Writes a session record and returns its `seq`. With `retention` it declares the tiers, which archiving
    /// then never goes below; without, it holds the provenance alone.
    ///
    /// # Errors
    /// If the disk fails.
    pub fn bind_session(&mut self, session: &Session, retention: Option<Tiers>) -> Result<u64> {
        let mut args = json!({"praxis_version": session.version, "binary_sha256": session.binary_sha256, "started_at": self.now()});
        if let Some(tiers) = retention {
            args["audit_retention_days"] = json!(tiers.audit);
            args["evidence_retention_days"] = json!(tiers.evidence);
        }
        let mut entry = Entry::new("praxis").with_args(&args)?;
        entry.decision = "session".into();
        let seq = self.write_record(&entry)?;
        self.sync().map(|()| seq)
    }

    /// Writes a record, and a checkpoint if one is due. Returns the record's `seq`.
    ///
    /// # Errors
    /// [`ErrorKind::Input`] if the entry is unfit or poses as a session record; the writer stays usable.
    /// After any other error it writes no more.
    pub fn append(&mut self, entry: &Entry) -> Result<u64> {
        let seq = self.append_unsynced(entry)?;
        self.sync().map(|()| seq)
    }

    /// Like [`Writer::append`], but a power cut can lose the record until the next sync or checkpoint. For bursts.
    ///
    /// # Errors
    /// As for [`Writer::append`].
    pub fn append_unsynced(&mut self, entry: &Entry) -> Result<u64> {
        entry.validate()?;
        self.write_record(entry)
    }

    /// Waits until all that is written is on the disk, if the writer is durable.
    ///
    /// # Errors
    /// If the disk fails.
    pub fn sync(&mut self) -> Result<()> {
        let Some(role) = self.unsynced.take().filter(|_| self.options.durable) else { return Ok(()) };
        let synced = self.files[role as usize].iter().try_for_each(File::sync_data);
        self.torn |= synced.is_err();
        synced.on("sync", &self.trail.path(role))
    }

    /// Covers all records so far with a checkpoint and anchors it. Does nothing if they are covered.
    ///
    /// # Errors
    /// If the disk fails.
    pub fn checkpoint(&mut self) -> Result<()> {
        if self.covered_leaves == self.tree.size() {
            return Ok(());
        }
        let (root, ts) = (self.tree.root(), self.now());
        let mut anchor = json!({"seq": self.checkpoints, "tree_size": self.tree.size(), "root_sha256": root});
        let mut checkpoint = anchor.clone();
        checkpoint["ts"] = json!(ts);
        checkpoint["prev"] = json!(self.last_checkpoint);
        checkpoint["token"] = json!({"tsa": "local", "digest": root, "ts": self.now()});
        let (line, hash) = seal(&checkpoint, "checkpoint_hash", Text::Ascii).map_err(unfit)?;
        self.write_line(Role::Evidence, line)?;
        self.checkpoints += 1;
        self.last_checkpoint = hash;
        self.covered_leaves = self.tree.size();
        self.records_since_checkpoint = 0;
        anchor["checkpoint_hash"] = json!(hash);
        let line =
            serde_json::from_str(&anchor.to_string()).and_then(|members| canonical::object(&members, Text::Ascii));
        self.write_line(Role::Anchor, line.map_err(unfit)?)?;
        self.sync()
    }

    /// Writes the final checkpoint, unless checkpoints are off, and syncs and closes the files.
    ///
    /// # Errors
    /// If the disk fails.
    pub fn close(mut self) -> Result<()> {
        if self.options.checkpoint_every > 0 {
            self.checkpoint()?;
        }
        self.files.iter().flatten().try_for_each(|file| file.sync_data().on("sync", self.trail.log()))
    }

    fn now(&self) -> String {
        format!("{:.6}", self.options.clock.now())
    }

    fn write_record(&mut self, entry: &Entry) -> Result<u64> {
        let seq = self.records;
        let unsealed = Unsealed { entry, seq, prev_hash: self.head, ts: self.now() };
        let (line, hash) = seal(&unsealed, "entry_hash", Text::Utf8).map_err(unfit)?;
        if line.len() > LONGEST_LINE {
            return Err(unfit(format!("it is longer than the limit of {} MiB", LONGEST_LINE >> 20)));
        }
        for leaf in lines::leaves(line.as_bytes()) {
            self.tree.push(leaf_hash(leaf));
        }
        self.write_line(Role::Audit, line)?;
        self.records = seq + 1;
        self.head = hash;
        self.records_since_checkpoint += 1;
        if (1..=self.records_since_checkpoint).contains(&self.options.checkpoint_every) {
            self.checkpoint()?;
        }
        Ok(seq)
    }

    fn write_line(&mut self, role: Role, mut line: String) -> Result<()> {
        // No checkpoint may reach the disk before the records that it covers, nor an anchor before its checkpoint.
        if self.unsynced != Some(role) {
            self.sync()?;
        }
        let path = || self.trail.path(role);
        if std::mem::replace(&mut self.torn, true) {
            let message = format!("an earlier write to the trail {} failed", self.trail.log().display());
            return Err(Error::new(
                ErrorKind::Disk,
                message,
                "Open it again; if it is torn, run `praxis-worm rotate` first.",
            ));
        }
        let file = match &mut self.files[role as usize] {
            Some(file) => file,
            unopened => {
                let file = unopened.insert(open_for_appending(&path())?);
                prepare(file, &path())?;
                file
            }
        };
        line.push('\n');
        file.write_all(line.as_bytes()).map_err(|cause| Error::io("append to", &path(), &cause))?;
        self.torn = false;
        self.unsynced = Some(role);
        Ok(())
    }
}

/// The canonical line of `body` with its own hash under `key`.
fn seal(body: &impl Serialize, key: &str, text: Text) -> serde_json::Result<(String, Digest)> {
    let json = serde_json::to_string(body)?;
    let mut members: Members<'_> = serde_json::from_str(&json)?;
    let hash = Digest::of(canonical::object(&members, text)?.as_bytes());
    let raw_hash = to_raw_value(&hash)?;
    members.insert(key.into(), &raw_hash);
    Ok((canonical::object(&members, text)?, hash))
}

fn open_for_appending(path: &Path) -> Result<File> {
    disk::create_folder(disk::parent(path))?;
    let file = OpenOptions::new().read(true).append(true).create(true).mode(0o600).open(path).on("append to", path)?;
    disk::sync_folder(disk::parent(path))?;
    Ok(file)
}

/// Takes away others' access, and ends a last line that lacks its line end, so that the next is not glued to it.
fn prepare(mut file: &File, path: &Path) -> Result<()> {
    let metadata = file.metadata().on("read", path)?;
    if metadata.permissions().mode() & 0o077 != 0 {
        file.set_permissions(PermissionsExt::from_mode(0o600)).on("restrict", path)?;
    }
    let mut last = [b'\n'];
    if let Some(offset) = metadata.len().checked_sub(1) {
        file.read_exact_at(&mut last, offset).on("read", path)?;
    }
    if last != [b'\n'] {
        file.write_all(b"\n").on("append to", path)?;
    }
    Ok(())
}

/// Appending to a damaged trail would bury the damage. An anchor that has not begun yet, or is left from an
/// earlier trail beside an empty log, is no damage.
fn require_sound(trail: &Trail, report: &Report) -> Result<()> {
    let anchor_is_idle = report.last_anchor.is_none() || report.records + report.checkpoints == 0;
    let is_harmless = |code| code == Code::UncoveredTail || (code == Code::Anchor && anchor_is_idle);
    let Some(finding) = report.findings.iter().find(|finding| !is_harmless(finding.code)) else { return Ok(()) };
    Err(Error::finding(
        format!("nothing can be appended to {}: {}: {}", trail.log().display(), finding.code, finding.message),
        "Run `praxis-worm rotate` to move it aside as it is, then start a fresh trail.",
    ))
}
