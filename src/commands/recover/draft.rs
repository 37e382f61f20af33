//! An unbroken stretch of one file, and how a later stretch can go on from it.

use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::path::Path;

use serde::Deserialize;
use tempfile::NamedTempFile;

use crate::bundle::Fingerprint;
use crate::digest::{Observed, Tally};
use crate::trail::lines::LONGEST_LINE;
use crate::trail::record::Record;
use crate::{Digest, Result, Role, disk};

pub(super) struct Draft {
    pub file: NamedTempFile,
    pub tally: Tally,
}

/// How a later generation of a file goes on from an earlier one.
pub(super) enum Sequel {
    /// All of it does, as after `copytruncate`, and so many lines in between were never shipped.
    Whole { lost: u64 },
    /// Its records from this offset on do, as after an edit under a writer that knew nothing of it.
    From(u64),
}

impl Draft {
    pub fn new(folder: &Path) -> Result<Self> {
        Ok(Self { file: disk::draft_in(folder)?, tally: Tally::default() })
    }

    pub fn append(&mut self, mut source: impl Read + Seek, offset: u64) -> io::Result<()> {
        source.seek(SeekFrom::Start(offset))?;
        self.append_all(source)
    }

    pub fn append_all(&mut self, source: impl Read) -> io::Result<()> {
        let observed = Observed { reader: source, observe: |bytes: &[u8]| self.tally.write_all(bytes) };
        io::copy(&mut io::BufReader::with_capacity(256 << 10, observed), self.file.as_file_mut()).map(drop)
    }

    /// Appends, unless the file would then not be as `stated`.
    pub fn append_proved(&mut self, source: impl Read + Seek, offset: u64, stated: Fingerprint) -> io::Result<bool> {
        let before = self.tally.clone();
        self.append(source, offset)?;
        if Fingerprint::from(&self.tally) == stated {
            return Ok(true);
        }
        self.file.as_file().set_len(before.size)?;
        self.tally = before;
        self.file.seek(SeekFrom::End(0)).map(|_| false)
    }

    pub fn sequel_in(&self, later: &Self) -> io::Result<Option<Sequel>> {
        let (mut last, mut lowest, mut link) = (None, None, None);
        self.each_line(|_, line| {
            last = Record::parse(line).and_then(|record| Some((record.seq()?, record.claimed_hash()))).or(last);
        })?;
        let Some((last_seq, last_hash)) = last else { return Ok(None) };
        later.each_line(|offset, line| {
            let Some(record) = Record::parse(line) else { return };
            lowest = lowest.into_iter().chain(record.seq()).min();
            link = link.or((last_hash.is_some() && record.previous_hash() == last_hash).then_some(offset));
        })?;
        let lost = lowest.and_then(|next: u64| next.checked_sub(last_seq)?.checked_sub(1));
        Ok(lost.map(|lost| Sequel::Whole { lost }).or(link.map(Sequel::From)))
    }

    /// Whether `later` takes up where this file ends, and is not its start again after it was rewritten.
    pub fn is_continued_by(&self, role: Role, later: &Self) -> io::Result<bool> {
        #[derive(Deserialize)]
        struct Checkpoint {
            tree_size: u64,
        }
        if role == Role::Audit {
            return Ok(matches!(self.sequel_in(later)?, Some(Sequel::Whole { lost: 0 } | Sequel::From(0))));
        }
        let size = |line: &[u8]| serde_json::from_slice(line).ok().map(|one: Checkpoint| one.tree_size);
        let (mut last, mut next) = (None, None);
        self.each_line(|_, line| last = size(line).or(last))?;
        later.each_line(|_, line| next = next.or(size(line)))?;
        Ok(next.is_some() && next >= last)
    }

    pub fn lines(&self) -> io::Result<u64> {
        let mut count = 0;
        self.each_line(|_, _| count += 1).map(|()| count)
    }

    /// Whether this evidence holds the checkpoint that the anchor's last line names.
    pub fn is_anchored_by(&self, anchor: &Self) -> io::Result<bool> {
        #[derive(Deserialize)]
        struct Named {
            checkpoint_hash: Digest,
        }
        let hash = |line: &[u8]| serde_json::from_slice(line).ok().map(|named: Named| named.checkpoint_hash);
        let (mut target, mut is_found) = (None, false);
        anchor.each_line(|_, line| target = hash(line).or(target))?;
        self.each_line(|_, line| is_found |= hash(line) == target)?;
        Ok(is_found)
    }

    fn each_line(&self, mut visit: impl FnMut(u64, &[u8])) -> io::Result<()> {
        let (mut reader, mut line, mut offset) = (io::BufReader::new(self.file.reopen()?), Vec::new(), 0);
        while reader.by_ref().take(LONGEST_LINE as u64).read_until(b'\n', &mut line)? > 0 {
            visit(offset, line.trim_ascii_end());
            offset += line.len() as u64;
            line.clear();
        }
        Ok(())
    }
}
