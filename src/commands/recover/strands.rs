//! Fits the pieces of rival watchers together. Each cut the file at places of its own, so their pieces overlap; on
//! two hosts they can also disagree.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use tempfile::SpooledTempFile;

use super::draft::Draft;
use crate::bundle::Fingerprint;
use crate::disk::Stretch;
use crate::error::OnPath;
use crate::{Digest, Result};

/// Each costs a copy of the file, and whoever can write to the store can forge them.
const MOST_BRANCHES: usize = 8;

/// A piece, and what its segment says of the file up to the piece's end.
pub(super) struct Claimed<'a> {
    pub piece: &'a mut SpooledTempFile,
    pub size: u64,
    pub stated: Fingerprint,
    /// Whether it comes from its folder's true manifest.
    pub is_true: bool,
}

/// The versions of one file, each from its first byte and as far as the running digests prove it.
pub(super) struct Strands {
    pub main: Draft,
    pub branches: Vec<Draft>,
    /// How far true manifests bear out `main`. What only a rival added gives way to them.
    pub confirmed: u64,
}

impl Strands {
    pub fn new(folder: &Path) -> Result<Self> {
        Ok(Self { main: Draft::new(folder)?, branches: Vec::new(), confirmed: 0 })
    }

    pub fn longest(&self) -> u64 {
        self.branches.iter().map(|branch| branch.tally.size).fold(self.main.tally.size, u64::max)
    }

    /// Whether the piece has found a place.
    pub fn fit(&mut self, claimed: &mut Claimed, folder: &Path) -> Result<bool> {
        if claimed.merge_into(&mut self.main).on("write in", folder)? {
            if claimed.is_true {
                self.confirmed = self.confirmed.max(claimed.stated.size);
            }
            return Ok(true);
        }
        for branch in &mut self.branches {
            if claimed.merge_into(branch).on("write in", folder)? {
                return Ok(true);
            }
        }
        if self.branches.len() >= MOST_BRANCHES {
            return Ok(false);
        }
        let Some(mut branch) = self.branch_off(claimed, folder)? else { return Ok(false) };
        if claimed.is_true && start_alike(&self.main, &branch, self.confirmed).on("read in", folder)? {
            std::mem::swap(&mut self.main, &mut branch);
            self.confirmed = self.confirmed.max(claimed.stated.size);
        }
        self.branches.push(branch);
        Ok(true)
    }

    /// Whether the piece begins with bytes that `main` has already, as after a segment that the watcher could not read.
    pub fn take_repeat(&mut self, claimed: &mut Claimed) -> io::Result<bool> {
        Ok(claimed.start() < self.main.tally.size && claimed.merge_into(&mut self.main)?)
    }

    fn branch_off(&self, claimed: &mut Claimed, folder: &Path) -> Result<Option<Draft>> {
        let start = claimed.start();
        for stem in [&self.main].into_iter().chain(&self.branches).filter(|stem| stem.tally.size >= start) {
            let mut branch = Draft::new(folder)?;
            branch.append_all(stretch(stem, 0, start)).on("write in", folder)?;
            if claimed.merge_into(&mut branch).on("write in", folder)? {
                return Ok(Some(branch));
            }
        }
        Ok(None)
    }
}

impl Claimed<'_> {
    fn start(&self) -> u64 {
        self.stated.size.saturating_sub(self.size)
    }

    /// Whether the draft holds the piece, once it has been given what it lacked of it.
    fn merge_into(&mut self, draft: &mut Draft) -> io::Result<bool> {
        let Some(overlap) = draft.tally.size.checked_sub(self.start()) else { return Ok(false) };
        let overlap = overlap.min(self.size);
        self.piece.seek(SeekFrom::Start(0))?;
        if !are_alike(stretch(draft, self.start(), overlap), self.piece.by_ref().take(overlap))? {
            return Ok(false);
        }
        Ok(overlap == self.size || draft.append_proved(&mut *self.piece, overlap, self.stated)?)
    }
}

fn stretch(draft: &Draft, start: u64, length: u64) -> Stretch<'_> {
    Stretch { file: draft.file.as_file(), range: start..start + length }
}

fn start_alike(one: &Draft, other: &Draft, length: u64) -> io::Result<bool> {
    Ok(other.tally.size >= length && are_alike(stretch(one, 0, length), stretch(other, 0, length))?)
}

fn are_alike(one: impl Read, other: impl Read) -> io::Result<bool> {
    Ok(Digest::of_reader(one)? == Digest::of_reader(other)?)
}
