//! Streams a stored file to blocking code, in parallel ranges, and proves it on the way.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, Read, Write};
use std::sync::Arc;

use bytes::{Buf, Bytes};
use tokio::runtime::Handle;
use tokio::sync::mpsc::Sender;
use tokio::task::JoinHandle;

use super::Repository;
use super::unpack::Unpacked;
use crate::bundle::{Fingerprint, Pin};
use crate::digest::Tally;
use crate::error::OnPath;
use crate::store::{MOST_PARTS, Payload, PayloadHasher, VersionId};
use crate::workers::blocking;
use crate::{Digest, Error, ErrorKind, Result, Role};

const RANGE_BYTES: u64 = 8 << 20;
/// Evidence and anchor are read beside a log that is a hundred times their size.
const SIDECAR_RANGE_BYTES: u64 = 1 << 20;
const RANGES_AHEAD: usize = 3;

/// A version, and the file that it should hold.
#[derive(Clone, Debug)]
pub struct ExpectedFile {
    pub key: String,
    pub version: VersionId,
    pub stored_size: u64,
    /// For a compressed object whose own bytes are pinned too.
    pub stored_sha256: Option<Digest>,
    pub compressed: bool,
    pub content: Fingerprint,
}

impl From<&Pin> for ExpectedFile {
    fn from(pin: &Pin) -> Self {
        let (key, version, stored) = (pin.key.clone(), pin.version_id.clone(), pin.stored());
        Self {
            key,
            version,
            stored_size: stored.size,
            stored_sha256: Some(stored.sha256),
            compressed: pin.compressed.is_some(),
            content: pin.content,
        }
    }
}

/// What a version turned out to hold.
pub enum Content {
    /// The expected file, in these stored bytes.
    Intact(Fingerprint),
    Altered(Error),
    Absent,
}

/// The stored bytes.
struct Ranges {
    repo: Repository,
    runtime: Handle,
    expected: ExpectedFile,
    range_bytes: u64,
    requested: u64,
    ahead: VecDeque<JoinHandle<Result<Bytes>>>,
    current: Bytes,
    /// Kept only where the stored bytes are not the file's.
    tally: Tally,
}

impl Ranges {
    fn request_more(&mut self) {
        while self.ahead.len() < RANGES_AHEAD && self.requested < self.expected.stored_size {
            let range = self.requested..self.expected.stored_size.min(self.requested.saturating_add(self.range_bytes));
            self.requested = range.end;
            let (store, key, version) =
                (self.repo.store.clone(), self.expected.key.clone(), self.expected.version.clone());
            self.ahead.push_back(self.runtime.spawn(async move { store.read(&key, &version, range).await }));
        }
    }
}

impl BufRead for Ranges {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.current.is_empty()
            && let Some(next) = self.ahead.pop_front()
        {
            self.current = Bytes::new();
            self.request_more();
            self.current = self.runtime.block_on(next)?.map_err(io::Error::other)?;
            self.repo.progress.advance(self.current.len() as u64);
            if self.expected.compressed {
                self.tally.add(&self.current);
            }
        }
        Ok(&self.current)
    }

    fn consume(&mut self, count: usize) {
        self.current.advance(count);
    }
}

impl Read for Ranges {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl Drop for Ranges {
    fn drop(&mut self) {
        self.ahead.iter().for_each(JoinHandle::abort);
    }
}

enum Stream {
    Plain(Box<Ranges>),
    Zstd(Unpacked),
}

/// A stored file's own bytes. Reading ends in an error of kind `Finding` if they are not the expected ones.
pub struct Download {
    stream: Stream,
    expected: ExpectedFile,
    content: Tally,
}

impl Download {
    fn stored(&self) -> Fingerprint {
        match &self.stream {
            Stream::Zstd(unpacked) => unpacked.packed,
            Stream::Plain(_) => (&self.content).into(),
        }
    }

    fn altered(&self) -> io::Error {
        self.altered_to(self.stored())
    }

    /// Names what was read, so that two readings can be told apart.
    fn altered_to(&self, Fingerprint { size, sha256 }: Fingerprint) -> io::Error {
        let key = &self.expected.key;
        let message =
            format!("{key} does not hold the bytes that were sealed: the {size} bytes read have the SHA-256 {sha256}");
        io::Error::other(Error::finding(message, "Treat the store as compromised or faulty, and keep any other copy."))
    }

    /// Writes a verbatim version to `file`. The digest that its upload needs also proves it, so it is hashed only once.
    fn write_payload(&mut self, mut file: File, threshold: Option<u64>) -> io::Result<Payload> {
        let Stream::Plain(ranges) = &mut self.stream else { return Err(io::ErrorKind::Unsupported.into()) };
        let mut hasher = PayloadHasher::new(self.expected.stored_size, threshold);
        while let range @ [_, ..] = ranges.fill_buf()? {
            // In pieces that are still in the processor's cache when they are written.
            for piece in range.chunks(256 << 10) {
                hasher.add(piece);
                file.write_all(piece).on("write in", &std::env::temp_dir()).map_err(io::Error::other)?;
            }
            let count = range.len();
            ranges.consume(count);
        }
        let payload = hasher.in_file(Arc::new(file), 0);
        let read = Fingerprint::from(&payload);
        if read == self.expected.content { Ok(payload) } else { Err(self.altered_to(read)) }
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // One byte more than declared shows an excess without unpacking it.
        let room = usize::try_from((self.expected.content.size.saturating_sub(self.content.size)).saturating_add(1))
            .unwrap_or(usize::MAX);
        let room = room.min(buffer.len());
        let outcome = match &mut self.stream {
            Stream::Plain(ranges) => ranges.read(&mut buffer[..room]),
            Stream::Zstd(unpacked) => unpacked.read(&mut buffer[..room]),
        };
        let count =
            outcome.map_err(|cause| if Error::carried_by(&cause).is_some() { cause } else { self.altered() })?;
        self.content.add(&buffer[..count]);
        let is_right = || {
            Fingerprint::from(&self.content) == self.expected.content
                && self.expected.stored_sha256.is_none_or(|sha256| sha256 == self.stored().sha256)
        };
        if self.content.size > self.expected.content.size || (count == 0 && room > 0 && !is_right()) {
            return Err(self.altered());
        }
        Ok(count)
    }
}

impl Repository {
    /// Starts fetching. The result blocks, so it must be read off the async threads.
    pub fn download(&self, pin: &Pin) -> Result<Download> {
        self.download_in(&pin.into(), if pin.role == Role::Audit { RANGE_BYTES } else { SIDECAR_RANGE_BYTES })
    }

    fn download_in(&self, expected: &ExpectedFile, range_bytes: u64) -> Result<Download> {
        self.progress.expect(expected.stored_size);

        let mut ranges = Ranges {
            repo: self.clone(),
            runtime: Handle::current(),
            expected: expected.clone(),
            range_bytes,
            requested: 0,
            ahead: VecDeque::new(),
            current: Bytes::new(),
            tally: Tally::default(),
        };
        ranges.request_more();
        let stream = if expected.compressed {
            let unpacked = Unpacked::start(ranges, |ranges| (&ranges.tally).into());
            Stream::Zstd(unpacked.map_err(|cause| Error::io("unpack", expected.key.as_ref(), &cause))?)
        } else {
            Stream::Plain(Box::new(ranges))
        };
        Ok(Download { stream, expected: expected.clone(), content: Tally::default() })
    }

    /// Runs `consume` on the file, which must read it to its end. A byte can flip on the way, so wrong bytes are
    /// a finding only once they have come the same twice.
    pub async fn consume<T: Send + 'static>(
        &self,
        expected: &ExpectedFile,
        consume: impl Fn(&mut Download) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        let mut seen = Vec::new();
        while seen.len() < 4 {
            let (mut download, consume) = (self.download_in(expected, RANGE_BYTES)?, consume.clone());
            match blocking(move || consume(&mut download)).await {
                Err(error) if error.kind() == ErrorKind::Finding && !seen.contains(&error.to_string()) => {
                    seen.push(error.to_string());
                }
                outcome => return outcome,
            }
        }
        Err(Error::store(format!("{} came with other bytes each time it was read", expected.key)))
    }

    /// Writes the file into a fresh sink, and tells what the stored bytes were. A sink that is neither in memory nor
    /// in the temporary folder must name its own place in its errors.
    pub async fn fetch<W: Write + Send + 'static>(
        &self,
        expected: &ExpectedFile,
        new_sink: impl Fn() -> Result<W> + Clone + Send + 'static,
    ) -> Result<(W, Fingerprint)> {
        self.consume(expected, move |download| {
            let mut sink = new_sink()?;
            let capacity = usize::try_from(download.expected.content.size).unwrap_or(usize::MAX).clamp(1, 1 << 20);
            let copied = io::copy(&mut io::BufReader::with_capacity(capacity, &mut *download), &mut sink);
            copied.on("write in", &std::env::temp_dir())?;
            Ok((sink, download.stored()))
        })
        .await
    }

    /// A [`verbatim`](super::verbatim) version in a nameless temporary file, for a store that takes parts above `threshold`.
    pub async fn fetch_payload(&self, expected: &ExpectedFile, threshold: Option<u64>) -> Result<Payload> {
        self.consume(expected, move |download| {
            let file = tempfile::tempfile().on("write in", &std::env::temp_dir())?;
            let payload = download.write_payload(file, threshold);
            payload.map_err(|cause| Error::io("write out", download.expected.key.as_ref(), &cause))
        })
        .await
    }

    /// Hands each range of a verbatim version to `parts`, and keeps none. Nothing has proved them by then: only the
    /// payload that is returned does. `None` if they were wrong, too many, or not all taken.
    pub async fn relay(&self, expected: &ExpectedFile, parts: Sender<Payload>) -> Result<Option<Payload>> {
        if expected.stored_size > MOST_PARTS * RANGE_BYTES {
            return Ok(None);
        }
        let Download { stream: Stream::Plain(mut ranges), expected, .. } = self.download_in(expected, RANGE_BYTES)?
        else {
            return Ok(None);
        };
        blocking(move || {
            let mut hasher = PayloadHasher::new(expected.stored_size, None);
            while !ranges.fill_buf().map_err(|cause| Error::io("read", expected.key.as_ref(), &cause))?.is_empty() {
                if parts.blocking_send(hasher.add_part(std::mem::take(&mut ranges.current))).is_err() {
                    return Ok(None);
                }
            }
            let payload = hasher.sent();
            Ok((Fingerprint::from(&payload) == expected.content).then_some(payload))
        })
        .await
    }

    /// Reads the file through.
    pub async fn check_content(&self, expected: &ExpectedFile) -> Result<Content> {
        match self.fetch(expected, || Ok(io::sink())).await {
            Ok((_, stored)) => Ok(Content::Intact(stored)),
            Err(error) if error.kind() == ErrorKind::Finding => Ok(Content::Altered(error)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Content::Absent),
            Err(error) => Err(error),
        }
    }
}
