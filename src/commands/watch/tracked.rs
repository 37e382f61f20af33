//! One followed file: how much of it is shipped, and whether that much is still as it was.

use std::io::{self, BufRead, Write};
use std::ops::Range;
use std::sync::Arc;

use super::file::{Stamp, WatchedFile};
use crate::bundle::{Extent, Fingerprint};
use crate::digest::Tally;
use crate::error::{OnPath, Result};

/// So much of the shipped end is compared in every round.
const TAIL_BYTES: u64 = 4096;
/// So much more of the rest is, so that work does not grow with the file.
const SCRUB_BYTES: u64 = 4 << 20;
const BLOCK_BYTES: u64 = 64 << 10;

#[derive(Clone, Default)]
pub(super) struct Tracked {
    generation: u64,
    pub shipped: Tally,
    /// What the store says was shipped, until the file has been compared with it.
    unconfirmed: Option<Fingerprint>,
    tail: Vec<u8>,
    file: Option<Arc<WatchedFile>>,
    stamp: Stamp,
    /// A comparison under way: how far it has come, what it must arrive at, and the stamp when it began.
    scrub: Option<(Tally, Fingerprint, Stamp)>,
    scrubbed_at: Stamp,
}

impl Tracked {
    pub fn resumed(extent: &Extent) -> Self {
        Self { generation: extent.generation, unconfirmed: Some(extent.shipped), ..Self::default() }
    }

    pub fn extent(&self) -> Extent {
        Extent { generation: self.generation, shipped: self.unconfirmed.unwrap_or_else(|| (&self.shipped).into()) }
    }

    pub fn has_inspected(&self, file: &Arc<WatchedFile>) -> bool {
        self.file.as_ref().is_some_and(|known| Arc::ptr_eq(known, file))
    }

    /// Says so if shipped bytes have shrunk or changed; the file then counts as unshipped, in a new generation.
    pub fn inspect(&mut self, file: &Arc<WatchedFile>) -> Result<Option<String>> {
        let (stamp, shipped) = (file.stamp()?, self.extent().shipped);
        // Appending makes a file grow, so any other change is worth reading it all for.
        let is_suspect = !self.has_inspected(file) || (stamp != self.stamp && stamp.0 <= self.stamp.0);
        let fault = if stamp.0 < shipped.size {
            Some(format!("shrank from {} to {} bytes, the mark of copytruncate or a trim", shipped.size, stamp.0))
        } else {
            let holds =
                if is_suspect { self.compare_all(file, shipped, stamp) } else { self.compare_some(file, stamp) };
            (!holds.on("read", &file.path)?)
                .then(|| format!("was changed within the {} bytes that were already shipped", shipped.size))
        };
        if fault.is_some() {
            *self = Self { generation: self.generation.saturating_add(1), ..Self::default() };
        }
        (self.file, self.stamp) = (Some(file.clone()), stamp);
        Ok(fault.map(|fault| format!("{} {fault}", file.path.display())))
    }

    fn compare_all(&mut self, file: &WatchedFile, shipped: Fingerprint, stamp: Stamp) -> io::Result<bool> {
        let mut tally = Tally::default();
        copy(file, 0..shipped.size, &mut tally)?;
        self.tail.clear();
        copy(file, shipped.size.saturating_sub(TAIL_BYTES)..shipped.size, &mut self.tail)?;
        (self.shipped, self.unconfirmed, self.scrub, self.scrubbed_at) = (tally, None, None, stamp);
        Ok(Fingerprint::from(&self.shipped) == shipped)
    }

    fn compare_some(&mut self, file: &WatchedFile, stamp: Stamp) -> io::Result<bool> {
        let mut tail = Vec::new();
        copy(file, self.shipped.size - self.tail.len() as u64..self.shipped.size, &mut tail)?;
        if tail != self.tail || (self.scrub.is_none() && stamp == self.scrubbed_at) {
            return Ok(tail == self.tail);
        }
        let (mut tally, target, began) =
            self.scrub.take().unwrap_or_else(|| (Tally::default(), (&self.shipped).into(), stamp));
        let end = target.size.min(tally.size + SCRUB_BYTES);
        copy(file, tally.size..end, &mut tally)?;
        if end < target.size {
            self.scrub = Some((tally, target, began));
            return Ok(true);
        }
        self.scrubbed_at = began;
        Ok(Fingerprint::from(&tally) == target)
    }

    /// The complete lines within `most` bytes after the shipped ones, as of the last inspection.
    pub fn fresh(&self, file: &WatchedFile, most: u64) -> Result<Range<u64>> {
        let start = self.shipped.size;
        complete_lines(file, start..self.stamp.0.min(start.saturating_add(most)))
    }

    /// The next complete line, however long it is.
    pub fn next_line(&self, file: &WatchedFile) -> Result<Range<u64>> {
        let start = self.shipped.size;
        let content = file.content();
        let complete = content.stretch(self.fresh(file, u64::MAX)?);
        let length = io::BufReader::with_capacity(64 << 10, complete).skip_until(b'\n').on("read", &file.path)?;
        Ok(start..start + length as u64)
    }

    /// Counts `bytes` as shipped.
    pub fn advance(&mut self, bytes: &[u8]) {
        let keep = usize::try_from(TAIL_BYTES).unwrap_or(usize::MAX);
        self.shipped.add(bytes);
        self.tail.extend_from_slice(&bytes[bytes.len().saturating_sub(keep)..]);
        self.tail.drain(..self.tail.len().saturating_sub(keep));
    }
}

/// `range` without what follows its last line break.
pub(super) fn complete_lines(file: &WatchedFile, range: Range<u64>) -> Result<Range<u64>> {
    let Range { start, mut end } = range;
    while end > start {
        let (from, mut block) = (start.max(end.saturating_sub(BLOCK_BYTES)), Vec::new());
        copy(file, from..end, &mut block).on("read", &file.path)?;
        if let Some(at) = memchr::memrchr(b'\n', &block) {
            return Ok(start..from + at as u64 + 1);
        }
        end = from;
    }
    Ok(start..start)
}

fn copy(file: &WatchedFile, range: Range<u64>, sink: &mut impl Write) -> io::Result<()> {
    io::copy(&mut io::BufReader::with_capacity(64 << 10, file.content().stretch(range)), sink).map(drop)
}
