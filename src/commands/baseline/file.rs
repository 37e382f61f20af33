//! Reads and writes a baseline's file, one entry at a time.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::BaselineFile;
use crate::Digest;
use crate::bundle::Source;
use crate::bundle::baseline::{Damage, Entry, Footer, Header, Key, Kind, VERSION};
use crate::digest::Tally;
use crate::disk::{self, FileId};
use crate::error::{Error, ErrorKind, OnPath, Result};

/// A bundle with a thousand notes takes a tenth of this.
const LONGEST_LINE: u64 = 2 << 20;
const ADVICE: &str = "Take the baseline from git or a backup. A new one would forget all that it has seen.";

/// The lines of a file as Windows, an editor or git may have saved it.
struct Lines {
    path: PathBuf,
    reader: BufReader<DecodeReaderBytes<File, Vec<u8>>>,
    number: u64,
    text: Vec<u8>,
}

impl Lines {
    fn from_start(path: &Path, file: &File) -> Result<Self> {
        let mut file = file.try_clone().on("read", path)?;
        file.rewind().on("read", path)?;
        let decoder = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file);
        Ok(Self { path: path.into(), reader: BufReader::new(decoder), number: 0, text: Vec::new() })
    }

    /// Moves to the next line that is not blank, and tells whether there is one.
    fn advance(&mut self) -> Result<bool> {
        loop {
            self.text.clear();
            self.number += 1;
            if (&mut self.reader).take(LONGEST_LINE).read_until(b'\n', &mut self.text).on("read", &self.path)? == 0 {
                return Ok(false);
            }
            if !self.text.trim_ascii().is_empty() {
                return Ok(true);
            }
        }
    }

    fn parse<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        serde_json::from_slice(&self.text).map_err(|cause| {
            let number = self.number;
            self.refusal(&if self.text.starts_with(b"<<<<<<<") {
                format!("has the marks of a merge conflict in line {number}")
            } else if cause.is_eof() {
                format!("is cut off in line {number}")
            } else {
                let cause: String =
                    cause.to_string().split(" at line ").next().unwrap_or("").chars().take(200).collect();
                format!("is damaged in line {number} ({cause})")
            })
        })
    }

    fn refusal(&self, why: &str) -> Error {
        Error::input(format!("the baseline {} {why}", self.path.display()), ADVICE)
    }

    fn header(&mut self) -> Result<Header> {
        #[derive(Deserialize)]
        struct Versioned {
            baseline: u64,
        }
        if !self.advance()? {
            return Err(self
                .refusal("is empty")
                .with_hint(format!("To begin a baseline, delete the file. Otherwise: {ADVICE}")));
        }
        match self.parse() {
            Ok(Versioned { baseline }) if baseline == u64::from(VERSION) => self.parse(),
            Ok(Versioned { baseline }) => Err(self
                .refusal(&format!("has version {baseline}, and this release reads version {VERSION}"))
                .with_hint("Use the release of praxis-worm that saved it, or a later one.")),
            Err(error) if self.text.starts_with(b"{\"baseline\"") || self.text.starts_with(b"<<<<<<<") => Err(error),
            Err(_) => Err(Error::input(
                format!("{} is not a baseline", self.path.display()),
                "Name a file that `verify --save-baseline` wrote, or a new one to save to.",
            )),
        }
    }
}

/// A baseline that was read to its end once, so that a damaged one is refused before anything is judged by it.
pub struct Reader {
    pub file: BaselineFile,
    pub header: Header,
    pub footer: Footer,
    pub sources: BTreeSet<Source>,
    pub has_loss: bool,
    /// The few entries that a run must know before it meets them: matters, trails, and bundles with altered bytes.
    pub ahead: Vec<Entry>,
    lines: Lines,
    unread: u64,
    next: Option<Entry>,
}

impl Reader {
    /// `None` if there is no such file.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let Some(file) = disk::open_if_present(path)? else { return Ok(None) };
        let (_, sha256) = Digest::of_reader(&file).on("read", path)?;
        let mut lines = Lines::from_start(path, &file)?;
        let header = lines.header()?;
        let (mut sources, mut ahead, mut has_loss) = (BTreeSet::new(), Vec::new(), false);
        let (mut count, mut last) = (0, None::<Key>);
        let footer: Footer = loop {
            if !lines.advance()? {
                return Err(lines.refusal("is cut off: it lacks the last line, which counts the entries"));
            }
            let entry: Entry = match lines.parse() {
                Ok(entry) => entry,
                Err(error) => break lines.parse().map_err(|_| error)?,
            };
            if last.as_ref().is_some_and(|last| *last > entry.key) {
                return Err(lines.refusal(&format!("is out of order in line {}", lines.number)));
            }
            (count, last) = (count + 1, Some(entry.key.clone()));
            has_loss |= entry.has_loss();
            sources.extend(entry.key.source.clone().filter(|_| entry.key.kind != Kind::Matter));
            let is_altered =
                entry.objects.values().any(|one| one.loss.is_some_and(|loss| loss.damage == Damage::Altered));
            ahead.extend((is_altered || matches!(entry.key.kind, Kind::Matter | Kind::Trail)).then_some(entry));
        };
        if lines.advance()? {
            return Err(lines.refusal(&format!("goes on after its end, in line {}", lines.number)));
        }
        if footer.entries != count {
            return Err(lines.refusal(&format!("has {count} entries, but its last line counts {}", footer.entries)));
        }
        let mut lines = Lines::from_start(path, &file)?;
        lines.header()?;
        let file = BaselineFile::new(path, sha256, &header);
        Ok(Some(Self { file, header, footer, sources, has_loss, ahead, lines, unread: count, next: None }))
    }

    /// The next entry, if its key is one that `is_due`.
    pub fn next_if(&mut self, is_due: impl Fn(&Key) -> bool) -> Result<Option<Entry>> {
        if self.next.is_none() && self.unread > 0 {
            self.unread -= 1;
            self.lines.advance()?;
            self.next = Some(self.lines.parse()?);
        }
        Ok(self.next.take_if(|entry| is_due(&entry.key)))
    }
}

/// A new baseline, which takes the old one's place in one step.
pub struct Writer {
    named: PathBuf,
    /// Where a link leads.
    path: PathBuf,
    /// The file that was there when the run began.
    earlier: Option<FileId>,
    draft: BufWriter<NamedTempFile>,
    tally: Tally,
    entries: u64,
}

impl Writer {
    pub fn create(named: &Path) -> Result<Self> {
        let path = named.canonicalize().unwrap_or_else(|_| named.into());
        let draft = disk::draft_in(disk::parent(&path))?;
        // One run by hand as root must not take the file away from the nightly job's user.
        if let Ok(earlier) = fs::metadata(&path) {
            let _ = fchown(draft.as_file(), Some(earlier.uid()), Some(earlier.gid()));
            let _ = draft.as_file().set_permissions(earlier.permissions());
        }
        let (earlier, draft) = (disk::file_id(&path), BufWriter::new(draft));
        Ok(Self { named: named.into(), path, earlier, draft, tally: Tally::default(), entries: 0 })
    }

    pub fn line(&mut self, value: &impl Serialize) -> Result<()> {
        let mut line = serde_json::to_vec(value).map_err(std::io::Error::other).on("write", &self.named)?;
        line.push(b'\n');
        self.tally.add(&line);
        self.draft.write_all(&line).on("write", &self.named)
    }

    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        self.entries += 1;
        self.line(entry)
    }

    pub fn finish(mut self, header: &Header, footer: Footer) -> Result<BaselineFile> {
        self.line(&Footer { entries: self.entries, ..footer })?;
        let draft = self.draft.into_inner().map_err(std::io::IntoInnerError::into_error).on("write", &self.named)?;
        disk::try_sync(draft.as_file()).on("write", &self.named)?;
        if disk::file_id(&self.path) != self.earlier {
            let message = format!("another run has saved {} meanwhile, so this one did not", self.named.display());
            return Err(Error::new(ErrorKind::Busy, message, "Run it again. Jobs that run together need a file each."));
        }
        draft.persist(&self.path).map_err(|failure| failure.error).on("write", &self.named)?;
        disk::sync_folder(disk::parent(&self.path))?;
        Ok(BaselineFile::new(&self.named, self.tally.digest(), header))
    }
}
