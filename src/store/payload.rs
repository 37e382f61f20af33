//! Bytes to upload, with their checksums computed beforehand.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::Checksum;
use crate::digest::Tally;
use crate::disk::Stretch;
use crate::{Digest, Error, ErrorKind};

const SMALLEST_PART: u64 = 5 << 20;
const MOST_PARTS: u64 = 10_000;

#[derive(Clone, Debug)]
enum Origin {
    Memory(Bytes),
    File { file: Arc<File>, offset: u64 },
}

impl Origin {
    fn part(&self, (range, sha256): &(Range<u64>, Digest)) -> Payload {
        let origin = match self {
            Self::Memory(bytes) => {
                Self::Memory(bytes.slice(usize::try_from(range.start).map_or(bytes.len(), |at| at.min(bytes.len()))..))
            }
            Self::File { file, offset } => Self::File { file: file.clone(), offset: offset + range.start },
        };
        Payload { origin, size: range.end - range.start, sha256: *sha256, parts: Arc::default() }
    }
}

/// Bytes to upload, in memory or in a file, with their SHA-256. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Payload {
    origin: Origin,
    size: u64,
    sha256: Digest,
    /// Empty if it goes up whole.
    parts: Arc<[(Range<u64>, Digest)]>,
}

impl Payload {
    /// Bytes that go up in parts if they are more than `multipart_threshold`.
    pub fn from_bytes(bytes: impl Into<Bytes>, multipart_threshold: Option<u64>) -> Self {
        let bytes = bytes.into();
        let mut hasher = PayloadHasher::new(bytes.len() as u64, multipart_threshold);
        hasher.add(&bytes);
        hasher.finish(Origin::Memory(bytes))
    }

    /// The number of bytes.
    #[must_use]
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Their digest.
    #[must_use]
    pub fn sha256(&self) -> Digest {
        self.sha256
    }

    /// Reads them from the start. This may block on a file.
    #[must_use]
    pub fn reader(&self) -> Box<dyn Read + Send + '_> {
        self.read_range(0..self.size)
    }

    pub(super) fn read_range(&self, range: Range<u64>) -> Box<dyn Read + Send + '_> {
        match &self.origin {
            Origin::Memory(bytes) => {
                let mut cursor = io::Cursor::new(bytes);
                cursor.set_position(range.start);
                Box::new(cursor.take(range.end - range.start))
            }
            Origin::File { file, offset } => {
                Box::new(Stretch { file, range: offset + range.start..offset + range.end })
            }
        }
    }

    /// Each part as a payload of its own. There are none if it goes up whole.
    pub(crate) fn parts(&self) -> impl ExactSizeIterator<Item = Self> + Send {
        self.parts.iter().map(|part| self.origin.part(part))
    }

    pub(crate) fn is_in_parts(&self) -> bool {
        !self.parts.is_empty()
    }

    /// Whether a store's checksum proves that it holds exactly these bytes.
    pub(crate) fn is_attested_by(&self, checksum: Checksum) -> bool {
        match checksum {
            Checksum::Whole(digest) => digest == self.sha256,
            Checksum::OfParts(digest) => {
                let digests: Vec<&[u8]> = self.parts.iter().map(|(_, part)| &part.0[..]).collect();
                self.is_in_parts() && digest == Digest::of_pieces(&digests)
            }
        }
    }

    pub(super) fn changed(key: &str) -> Error {
        Error::new(
            ErrorKind::Busy,
            format!("the file for {key} changed while it was being read"),
            "Stop whatever writes to it, and try again.",
        )
    }
}

/// Computes a payload's checksums from bytes that are being read anyway.
pub(crate) struct PayloadHasher {
    whole: Tally,
    threshold: u64,
    /// `None` if the payload cannot exceed the threshold.
    part_size: Option<u64>,
    part: Tally,
    parts: Vec<(Range<u64>, Digest)>,
}

impl PayloadHasher {
    pub fn new(largest_size: u64, multipart_threshold: Option<u64>) -> Self {
        let threshold = multipart_threshold.unwrap_or(u64::MAX);
        let part_size = (threshold / 4).max(SMALLEST_PART).max(largest_size.div_ceil(MOST_PARTS));
        let part_size = (largest_size > threshold).then_some(part_size);
        Self { whole: Tally::default(), threshold, part_size, part: Tally::default(), parts: Vec::new() }
    }

    pub fn add(&mut self, mut bytes: &[u8]) {
        let Some(part_size) = self.part_size else { return self.whole.add(bytes) };
        while !bytes.is_empty() {
            let room = usize::try_from(part_size - self.part.size).unwrap_or(usize::MAX);
            let (now, later) = bytes.split_at(room.min(bytes.len()));
            self.whole.add_with(&mut self.part, now);
            if self.part.size == part_size {
                self.end_part();
            }
            bytes = later;
        }
    }

    fn end_part(&mut self) {
        let part = std::mem::take(&mut self.part);
        let start = self.parts.last().map_or(0, |(range, _)| range.end);
        self.parts.push((start..start + part.size, part.digest()));
    }

    /// The part with this index, if it is whole by now, of a payload that `file` holds from its start.
    pub fn part_in(&self, file: &Arc<File>, index: usize) -> Option<Payload> {
        self.parts.get(index).map(|part| Origin::File { file: file.clone(), offset: 0 }.part(part))
    }

    /// The payload that lies in `file` from `offset`.
    pub fn in_file(self, file: Arc<File>, offset: u64) -> Payload {
        self.finish(Origin::File { file, offset })
    }

    fn finish(mut self, origin: Origin) -> Payload {
        if self.part.size > 0 {
            self.end_part();
        }
        let parts = if self.whole.size > self.threshold { self.parts } else { Vec::new() };
        Payload { origin, size: self.whole.size, sha256: self.whole.digest(), parts: parts.into() }
    }
}
