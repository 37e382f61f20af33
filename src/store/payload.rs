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
pub(crate) const MOST_PARTS: u64 = 10_000;

#[derive(Clone, Debug)]
enum Origin {
    Memory(Bytes),
    File {
        file: Arc<File>,
        offset: u64,
    },
    /// The bytes were handed on part by part, and not kept.
    Sent,
}

impl Origin {
    fn part(&self, (range, sha256): &(Range<u64>, Digest)) -> Payload {
        let origin = match self {
            Self::Memory(bytes) => {
                Self::Memory(bytes.slice(usize::try_from(range.start).map_or(bytes.len(), |at| at.min(bytes.len()))..))
            }
            Self::File { file, offset } => Self::File { file: file.clone(), offset: offset + range.start },
            Self::Sent => Self::Sent,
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
            Origin::Sent => Box::new(io::empty()),
        }
    }

    /// The same without a copy, if the bytes are in memory.
    pub(super) fn slice(&self, range: &Range<u64>) -> Option<Bytes> {
        let Origin::Memory(bytes) = &self.origin else { return None };
        let (start, end) = (usize::try_from(range.start).ok()?, usize::try_from(range.end).ok()?);
        Some(bytes.slice_ref(bytes.get(start..end)?))
    }

    /// Whether only its checksums are left, so that nothing but its staged parts can store it.
    pub(crate) fn is_sent(&self) -> bool {
        matches!(self.origin, Origin::Sent)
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

    /// Adds one whole part, whatever the threshold, and returns it.
    pub fn add_part(&mut self, bytes: Bytes) -> Payload {
        self.whole.add_with(&mut self.part, &bytes);
        let (size, sha256) = (self.part.size, self.end_part());
        Payload { origin: Origin::Memory(bytes), size, sha256, parts: Arc::default() }
    }

    /// The payload of the parts that `add_part` has returned.
    pub fn sent(self) -> Payload {
        Self { threshold: 0, ..self }.finish(Origin::Sent)
    }

    fn end_part(&mut self) -> Digest {
        let part = std::mem::take(&mut self.part);
        let start = self.parts.last().map_or(0, |(range, _)| range.end);
        let digest = part.digest();
        self.parts.push((start..start + part.size, digest));
        digest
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
