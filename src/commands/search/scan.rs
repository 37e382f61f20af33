//! Reads one stored log, and holds its matches back until it has proved to be the sealed one.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::sync::{Arc, Weak};

use tempfile::SpooledTempFile;

use super::{NotSearched, SearchOptions};
use crate::bundle::Place;
use crate::commands::Selection;
use crate::repository::{Download, ExpectedFile, Folder, Repository, StoredBundle};
use crate::retention::Lock;
use crate::trail::check::unreadable;
use crate::trail::filter::{Fields, Filter, Fit, Text};
use crate::trail::lines::{CHUNK_BYTES, Chunks, OverLimit};
use crate::{Digest, Error, ErrorKind, Result, Role};

const MATCHES_IN_MEMORY: usize = 256 << 10;

/// A bundle's log, or a segment's piece of one.
pub(super) struct Log {
    pub place: Place,
    /// Whether another log may hold some of the same records.
    pub overlaps: bool,
    file: ExpectedFile,
    /// `None` if no manifest lists it.
    promised: Option<Lock>,
    is_listed: bool,
    was_damaged: bool,
}

impl Log {
    pub fn of(folder: &Folder, stored: &StoredBundle) -> Option<Self> {
        let pin = stored.manifest.pin(Role::Audit)?;
        Some(Self {
            was_damaged: stored.was_damaged(Role::Audit, &pin.version_id),
            place: folder.place.clone(),
            overlaps: false,
            file: pin.into(),
            promised: Some(stored.promise.lock(Role::Audit)),
            is_listed: folder.versions_of(Role::Audit).next().is_some(),
        })
    }

    pub fn without_manifest(place: &Place, file: ExpectedFile, overlaps: bool) -> Self {
        Self { place: place.clone(), overlaps, file, promised: None, is_listed: true, was_damaged: false }
    }

    pub fn lacks_manifest(&self) -> bool {
        self.promised.is_none()
    }
}

/// What a log with the right digest held.
pub(super) struct Scanned {
    pub records: u64,
    /// How many lines are not JSON and might have matched, and the position of the first.
    pub undecided: Option<(u64, u64)>,
    /// The position of the first line that is too long to be searched.
    pub too_long: Option<u64>,
    matches: u64,
    /// For each match: its position, its length and its bytes.
    held: BufReader<SpooledTempFile>,
}

impl Scanned {
    /// Puts the next match into `line`, and returns its position.
    pub fn next_match(&mut self, line: &mut Vec<u8>) -> io::Result<Option<u64>> {
        let Some(left) = self.matches.checked_sub(1) else { return Ok(None) };
        self.matches = left;
        let mut header = [[0; 8]; 2];
        self.held.read_exact(header.as_flattened_mut())?;
        let [position, length] = header.map(u64::from_le_bytes);
        line.resize(usize::try_from(length).map_err(io::Error::other)?, 0);
        self.held.read_exact(line)?;
        Ok(Some(position))
    }
}

/// Reads that are under way end when this is dropped.
pub(super) struct Scanner {
    filter: Arc<Filter>,
    limit: u64,
    count_only: bool,
}

impl Scanner {
    pub fn new(selection: &Selection, options: &SearchOptions) -> Self {
        let filter = Filter {
            text: options.text.as_ref().map(|text| Text::new(text, options.ignore_case)),
            conditions: options.conditions.clone(),
            since: selection.since,
            until: selection.until,
            fields: Fields::of(&options.conditions),
        };
        Self { filter: Arc::new(filter), limit: options.limit.unwrap_or(u64::MAX), count_only: options.count_only }
    }

    /// The conditions' fields that no line has had so far.
    pub fn absent_fields(&self) -> Vec<String> {
        self.filter.fields.absent()
    }

    pub async fn scan(&self, repo: &Repository, log: &Log) -> Result<Scanned, Box<NotSearched>> {
        let binding = log.promised.filter(|lock| lock.binds_at(repo.now()));
        let expired = || {
            let when = log.promised.map(|lock| format!(" after {}", lock.retain_until)).unwrap_or_default();
            NotSearched::expired(&log.place, &format!("its log expired{when}"))
        };
        if !log.is_listed && binding.is_none() {
            return Err(expired().into());
        }
        let job = Job {
            filter: Arc::downgrade(&self.filter),
            // Any number of its matches may turn out to be repeats.
            most: if log.overlaps { u64::MAX } else { self.limit },
            keep: match (self.count_only, log.overlaps) {
                (false, _) => Keep::Line,
                (true, true) => Keep::Digest,
                (true, false) => Keep::Nothing,
            },
        };
        let _memory = repo.limits.reserve_memory(log.file.content.size).await;
        repo.consume(&log.file, move |download| job.run(download)).await.map_err(|error| {
            Box::new(match (error.kind(), binding) {
                (ErrorKind::NotFound, Some(lock)) => {
                    NotSearched::damaged(&log.place, &format!("its log is gone, though it was promised {lock}"))
                }
                (ErrorKind::NotFound, None) => expired(),
                (ErrorKind::Finding, None) if log.was_damaged => expired(),
                _ => NotSearched::failed(&log.place, &error),
            })
        })
    }
}

#[derive(Clone, Copy)]
enum Keep {
    Line,
    Digest,
    Nothing,
}

#[derive(Clone)]
struct Job {
    filter: Weak<Filter>,
    most: u64,
    keep: Keep,
}

impl Job {
    fn run(&self, download: &mut Download) -> Result<Scanned> {
        let outcome = self.read_lines(download);
        // What cannot be read as lines may have been altered, which only its digest tells.
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Input) {
            io::copy(download, &mut io::sink()).map_err(|cause| unreadable_log(&cause))?;
        }
        outcome
    }

    /// Reads to the end even after the limit, since the digest covers the whole file.
    fn read_lines(&self, download: &mut Download) -> Result<Scanned> {
        let chunks = Chunks::new(download, CHUNK_BYTES).map_err(|cause| unreadable_log(&cause))?;
        let mut chunks = chunks.with_over_limit(OverLimit::Report);
        let mut held = BufWriter::new(SpooledTempFile::new(MATCHES_IN_MEMORY));
        let (mut records, mut matches, mut undecided, mut too_long) = (0, 0, None, None);
        while let Some(chunk) = chunks.next_chunk().map_err(|cause| unreadable_log(&cause))? {
            let filter = self.filter.upgrade().ok_or_else(|| Error::store("the search has ended"))?;
            for line in chunk.lines() {
                if chunk.long_line.is_some() {
                    too_long.get_or_insert(records);
                } else if matches < self.most {
                    match filter.fit(line.text) {
                        Fit::Yes => {
                            in_temporary_file(self.hold(records, line.text, &mut held))?;
                            matches += 1;
                        }
                        Fit::Unknown => undecided.get_or_insert((0, records)).0 += 1,
                        Fit::No => {}
                    }
                }
                records += 1;
            }
        }
        let mut held = in_temporary_file(held.into_inner().map_err(io::IntoInnerError::into_error))?;
        in_temporary_file(held.rewind())?;
        Ok(Scanned { records, undecided, too_long, matches, held: BufReader::new(held) })
    }

    fn hold(&self, position: u64, line: &[u8], held: &mut impl Write) -> io::Result<()> {
        let kept = match self.keep {
            Keep::Line => line,
            Keep::Digest => &Digest::of(line).0,
            Keep::Nothing => &[],
        };
        held.write_all([position, kept.len() as u64].map(u64::to_le_bytes).as_flattened())?;
        held.write_all(kept)
    }
}

fn unreadable_log(cause: &io::Error) -> Error {
    unreadable(Role::Audit.file_name().as_ref(), cause)
}

/// The error is never of the kind `NotFound`, which would pass for a lost log.
pub(super) fn in_temporary_file<T>(outcome: io::Result<T>) -> Result<T> {
    outcome.map_err(|cause| {
        let error = Error::io("hold matches in", &std::env::temp_dir(), &cause);
        let kind = if error.kind() == ErrorKind::Disk { ErrorKind::Disk } else { ErrorKind::Settings };
        Error::new(kind, error.to_string(), "Set TMPDIR to a folder with room, or narrow the search.")
    })
}
