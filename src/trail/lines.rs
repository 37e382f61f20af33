//! Cuts a trail's file into runs of whole lines, whatever encoding it was saved in.

use std::io::{self, Read};
use std::sync::Arc;

use bytes::Bytes;
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use memchr::{memchr, memchr_iter, memrchr};

use super::long_line::LongLine;
use super::sample::{SAMPLE_BYTES, is_trail_line};
use crate::Digest;
use crate::workers::Workers;

/// A longer line is never held in memory. A praxis tool call is 16 MiB at most.
pub(crate) const LONGEST_LINE: usize = 128 << 20;
/// Small enough to stay in a core's cache from scanning to hashing.
pub(crate) const CHUNK_BYTES: usize = 512 << 10;
/// Bounds what the results for one chunk take, however short its lines are.
const CHUNK_LINES: usize = 4096;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// What to do about a line that is too long or too deeply nested to be judged.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum OverLimit {
    /// Stop at once with an error.
    Refuse,
    /// Read past it and call the trail broken, so that such a line cannot keep the others out of the store.
    Report,
}

/// Whole lines, and the number of the first.
pub(crate) struct Chunk {
    pub bytes: Bytes,
    pub line_count: usize,
    /// The leaf hash of a line past the limit. `bytes` then hold only that line's two ends, which never parse as JSON.
    pub long_line: Option<Digest>,
    first_line: u64,
    utf16: bool,
}

/// A line that is not blank, without its line end, or a byte-order mark before its text.
pub(crate) struct Line<'a> {
    /// Counted from 1, as editors do.
    pub number: u64,
    pub text: &'a [u8],
    /// What shows that an editor saved the file again.
    pub resaved: Option<&'static str>,
}

impl Chunk {
    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        let (mut rest, mut number) = (&self.bytes[..], self.first_line - 1);
        std::iter::from_fn(move || {
            while !rest.is_empty() {
                let (line, after) = rest.split_at(memchr(b'\n', rest).map_or(rest.len(), |end| end + 1));
                (rest, number) = (after, number + 1);
                let text = without_line_end(line);
                if let Some(unmarked) = text.strip_prefix(BYTE_ORDER_MARK) {
                    // A mark is no white space, so it makes a line even with nothing after it.
                    let text = if is_blank(unmarked) { text } else { unmarked };
                    let resaved = if self.utf16 { "is UTF-16" } else { "has a byte-order mark" };
                    return Some(Line { number, text, resaved: Some(resaved) });
                }
                if !is_blank(text) {
                    return Some(Line { number, text, resaved: None });
                }
            }
            None
        })
    }
}

pub(crate) fn without_line_end(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\r\n").or_else(|| line.strip_suffix(b"\n")).unwrap_or(line)
}

/// Whether Python's `strip` would leave nothing.
pub(crate) fn is_blank(text: &[u8]) -> bool {
    let is_space = |c: char| c.is_whitespace() || ('\u{1c}'..='\u{1f}').contains(&c);
    !text.first().is_some_and(u8::is_ascii_graphic) && str::from_utf8(text).is_ok_and(|text| text.chars().all(is_space))
}

/// The Merkle leaves of a line. praxis also breaks at three Unicode line separators.
pub fn leaves(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(line);
    let pieces = std::iter::from_fn(move || {
        let text = rest?;
        let separator = memchr::memchr2_iter(0xc2, 0xe2, text).find_map(|at| match text[at..] {
            [0xc2, 0x85, ..] => Some((at, 2)),
            [0xe2, 0x80, 0xa8 | 0xa9, ..] => Some((at, 3)),
            _ => None,
        });
        rest = separator.map(|(at, length)| &text[at + length..]);
        Some(separator.map_or(text, |(at, _)| &text[..at]))
    });
    pieces.filter(|piece| !is_blank(piece))
}

/// Input that cannot be judged at all, as opposed to a failing disk.
#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("it is compressed with {0}; unpack it with `{0} -d` first")]
    Compressed(&'static str),
    #[error("line {line} {limit}")]
    OverLimit { line: u64, limit: Limit },
}

impl From<Refusal> for io::Error {
    fn from(refusal: Refusal) -> Self {
        Self::new(io::ErrorKind::InvalidData, refusal)
    }
}

/// The limit that a line is past.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Limit {
    #[error("is longer than the limit of {} MiB", LONGEST_LINE >> 20)]
    Length,
    #[error("is nested deeper than the limit of {}", super::json::MOST_DEPTH)]
    Depth,
}

/// The tool that compressed a file which begins with `start`.
pub(super) fn compressor_of(start: &[u8]) -> Option<&'static str> {
    match start {
        [0x1f, 0x8b, ..] => Some("gzip"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Some("zstd"),
        [0xfd, b'7', b'z', b'X', ..] => Some("xz"),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some("bzip2"),
        _ => None,
    }
}

pub(crate) struct Chunks<'a> {
    reader: Box<dyn Read + 'a>,
    chunk_bytes: usize,
    over_limit: OverLimit,
    whole_lines: Bytes,
    /// Set while `whole_lines` stands in for a line past the limit.
    long_line: Option<Digest>,
    partial_line: Vec<u8>,
    next_line: u64,
    utf16: bool,
    ended: bool,
}

impl<'a> Chunks<'a> {
    pub fn new(mut reader: impl Read + 'a, chunk_bytes: usize) -> io::Result<Self> {
        let mut start = Vec::new();
        reader.by_ref().take(4).read_to_end(&mut start)?;
        if let Some(tool) = compressor_of(&start) {
            // Anyone who can append to a new file can give it these bytes. Plain lines after them show that up.
            reader.by_ref().take(SAMPLE_BYTES).read_to_end(&mut start)?;
            if !start.split(|byte| *byte == b'\n').any(is_trail_line) {
                return Err(Refusal::Compressed(tool).into());
            }
        }
        let utf16 = match start[..] {
            [0xff, 0xfe, ..] | [1..0x80, 0, 1..0x80, 0] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..0x80, 0, 1..0x80] => Some(UTF_16BE),
            _ => None,
        };
        let raw = io::Cursor::new(start).chain(reader);
        let reader: Box<dyn Read> = match utf16 {
            // The decoder drops the file's own mark, if it has one. This one makes the first line tell.
            Some(encoding) => {
                Box::new(BYTE_ORDER_MARK.chain(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(raw)))
            }
            None => Box::new(raw),
        };
        Ok(Self {
            reader,
            chunk_bytes,
            over_limit: OverLimit::Refuse,
            whole_lines: Bytes::new(),
            long_line: None,
            partial_line: Vec::new(),
            next_line: 1,
            utf16: utf16.is_some(),
            ended: false,
        })
    }

    pub fn with_over_limit(self, over_limit: OverLimit) -> Self {
        Self { over_limit, ..self }
    }

    pub fn next_chunk(&mut self) -> io::Result<Option<Chunk>> {
        if self.whole_lines.is_empty() {
            self.whole_lines = self.read_whole_lines()?;
        }
        if self.whole_lines.is_empty() {
            return Ok(None);
        }
        let count = memchr_iter(b'\n', &self.whole_lines).count().min(CHUNK_LINES);
        let last_end = (count == CHUNK_LINES).then(|| memchr_iter(b'\n', &self.whole_lines).nth(count - 1)).flatten();
        let bytes = self.whole_lines.split_to(last_end.map_or(self.whole_lines.len(), |at| at + 1));
        let long_line = self.long_line.take();
        let chunk = Chunk { bytes, line_count: count + 1, long_line, first_line: self.next_line, utf16: self.utf16 };
        self.next_line += count as u64;
        Ok(Some(chunk))
    }

    fn is_exhausted(&self) -> bool {
        self.ended && self.whole_lines.is_empty() && self.partial_line.is_empty()
    }

    fn read_whole_lines(&mut self) -> io::Result<Bytes> {
        let mut buffer = std::mem::take(&mut self.partial_line);
        // What followed a long line may hold whole lines already.
        if let Some(end) = memrchr(b'\n', &buffer) {
            self.partial_line = buffer.split_off(end + 1);
            return Ok(buffer.into());
        }
        while !self.ended {
            let searched = buffer.len();
            buffer.reserve_exact(self.chunk_bytes);
            let count = self.reader.by_ref().take(self.chunk_bytes as u64).read_to_end(&mut buffer)?;
            self.ended = count < self.chunk_bytes;
            if searched + memchr(b'\n', &buffer[searched..]).unwrap_or(count) > LONGEST_LINE {
                return match self.over_limit {
                    OverLimit::Refuse => Err(Refusal::OverLimit { line: self.next_line, limit: Limit::Length }.into()),
                    OverLimit::Report => self.read_past_long_line(buffer),
                };
            }
            if let Some(end) = memrchr(b'\n', &buffer[searched..]).filter(|_| !self.ended) {
                self.partial_line = buffer.split_off(searched + end + 1);
                break;
            }
        }
        Ok(buffer.into())
    }

    /// Hashes the line that `buffer` begins, up to its end, and returns a short stand-in for it.
    fn read_past_long_line(&mut self, mut buffer: Vec<u8>) -> io::Result<Bytes> {
        let mut line = LongLine::new();
        let has_line_end = loop {
            if let Some(end) = memchr(b'\n', &buffer) {
                line.add(&buffer[..end]);
                self.partial_line = buffer.split_off(end + 1);
                break true;
            }
            line.add(&buffer);
            if self.ended {
                break false;
            }
            buffer.clear();
            buffer.shrink_to(self.chunk_bytes);
            self.ended =
                self.reader.by_ref().take(self.chunk_bytes as u64).read_to_end(&mut buffer)? < self.chunk_bytes;
        };
        let (leaf, stand_in) = line.finish(has_line_end);
        self.long_line = Some(leaf);
        Ok(stand_in.into())
    }
}

/// Applies a function to a file's chunks on every core, and yields the results in order.
pub(super) struct Scanned<'a, T> {
    chunks: Chunks<'a>,
    workers: Workers<T>,
    scan: Arc<dyn Fn(&Chunk) -> T + Send + Sync>,
}

impl<'a, T: Send + 'static> Scanned<'a, T> {
    pub fn new(chunks: Chunks<'a>, scan: impl Fn(&Chunk) -> T + Send + Sync + 'static) -> Self {
        Self { chunks, workers: Workers::new(), scan: Arc::new(scan) }
    }

    pub fn next_result(&mut self) -> io::Result<Option<T>> {
        while !self.workers.is_full() {
            let Some(chunk) = self.chunks.next_chunk()? else { break };
            if self.workers.is_idle() && self.chunks.is_exhausted() {
                return Ok(Some((self.scan)(&chunk)));
            }
            let scan = self.scan.clone();
            self.workers.start(chunk.bytes.len(), move || scan(&chunk));
        }
        self.workers.next_result()
    }
}
