//! Reads a live trail's new lines into the pieces of one segment.

use std::io::{BufRead, BufReader};
use std::ops::Range;

use jiff::Timestamp;

use super::file::WatchedFile;
use super::observer::Files;
use super::predecessor::identity;
use super::tracked::Tracked;
use crate::Role;
use crate::bundle::{Name, Span};
use crate::error::{OnPath, Result};
use crate::repository::{Folder, Upload};
use crate::retention::Declared;
use crate::store::PayloadHasher;
use crate::trail::record::Record;

/// Longer records are shipped but not looked into; session records are far shorter.
const LONGEST_LINE_READ: usize = 1 << 20;
/// A backlog goes up in pieces of this size, so that a stop or an outage loses little work, and reading a piece back
/// takes little memory.
const PIECE_BYTES: u64 = 2 << 20;

/// How far a trail is shipped, and what it has said so far.
#[derive(Clone, Default)]
pub(super) struct Position {
    pub files: [Tracked; 3],
    pub declared: Declared,
    pub last_time: Option<Timestamp>,
    /// The times of all its records; `None` before the first.
    pub span: Option<Span>,
    /// Which file the log is.
    pub log_file: Option<String>,
}

/// A piece of one file, and that file's name.
pub(super) type Piece = (Upload, String);

/// Shipped bytes of one file that have shrunk or changed.
pub(super) struct Change {
    pub role: Role,
    /// The file's generation from now on.
    pub generation: u64,
    pub message: String,
}

/// What one segment takes.
#[derive(Default)]
pub(super) struct Load {
    /// The log's first.
    pub pieces: Vec<Piece>,
    /// Whether complete lines may be left for the next.
    pub is_partial: bool,
}

impl Position {
    /// Looks at the anchor, then the evidence, then the log, so that no checkpoint runs ahead.
    pub fn inspect(&mut self, files: &Files) -> Result<Vec<Change>> {
        let mut changes = Vec::new();
        self.log_file = files[0].as_deref().and_then(identity);
        for file in files.iter().flatten().rev() {
            let tracked = &mut self.files[file.role as usize];
            if let Some(message) = tracked.inspect(file)? {
                changes.insert(0, Change { role: file.role, generation: tracked.extent().generation, message });
            }
        }
        Ok(changes)
    }

    /// Moves past new lines and returns them. If `begun` holds pieces of an attempt that was cut short, exactly
    /// those are taken again, so that they are adopted rather than written a second time.
    pub fn take(&mut self, files: &Files, begun: &Folder, multipart_threshold: Option<u64>) -> Result<Load> {
        let is_begun = begun.versions().any(|found| Role::FILES.contains(&found.name.role));
        let mut load = Load { pieces: Vec::new(), is_partial: is_begun };
        for file in files.iter().flatten() {
            let tracked = &self.files[file.role as usize];
            if !tracked.has_inspected(file) {
                continue;
            }
            let all = tracked.fresh(file, u64::MAX)?;
            let stored = begun.versions_of(file.role).next().map_or(0, |found| found.version.size);
            let mut range = tracked.fresh(file, if is_begun { stored } else { PIECE_BYTES })?;
            if range.is_empty() && !is_begun {
                range = tracked.next_line(file)?;
            }
            let is_behind = range.end < all.end;
            if !range.is_empty() {
                let name = file.path.file_name().unwrap_or_default().to_string_lossy().into_owned();
                load.pieces.push((self.read(file, range, multipart_threshold)?, name));
            }
            // The later files wait for this one, or their checkpoints would run ahead.
            if is_behind && !is_begun {
                load.is_partial = true;
                break;
            }
        }
        Ok(load)
    }

    fn read(&mut self, file: &WatchedFile, range: Range<u64>, multipart_threshold: Option<u64>) -> Result<Upload> {
        let mut hasher = PayloadHasher::new(range.end - range.start, multipart_threshold);
        let content = file.content();
        let mut reader = BufReader::with_capacity(256 << 10, content.stretch(range.clone()));
        let mut line = Vec::new();
        loop {
            let block = reader.fill_buf().on("read", &file.path)?;
            if block.is_empty() {
                break;
            }
            hasher.add(block);
            self.files[file.role as usize].advance(block);
            for part in block.split_inclusive(|byte| *byte == b'\n').filter(|_| file.role == Role::Audit) {
                line.extend_from_slice(&part[..part.len().min(LONGEST_LINE_READ - line.len())]);
                if part.ends_with(b"\n") {
                    self.note(&line);
                    line.clear();
                }
            }
            let count = block.len();
            reader.consume(count);
        }
        Ok(Upload::plain(Name::of(file.role, false), content.payload(hasher, range.start)))
    }

    fn note(&mut self, line: &[u8]) {
        let line = line.trim_ascii_end();
        match Record::parse(line) {
            Some(record) => {
                record.declare(&mut self.declared, drop);
                if let Some(time) = record.time() {
                    let own = Span::new(Some(time), Some(time));
                    self.span = Some(self.span.map_or(own, |span| span.union(own)));
                    self.last_time = Some(time);
                }
            }
            None => Record::sessions_within(line).for_each(|session| session.declare(&mut self.declared, drop)),
        }
    }
}
