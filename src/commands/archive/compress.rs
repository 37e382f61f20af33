//! Compresses a file on every core, as a run of zstd frames, into a nameless temporary file.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use crate::bundle::Fingerprint;
use crate::digest::Tally;
use crate::error::{OnPath, Result};
use crate::store::{Payload, PayloadHasher};
use crate::workers::Workers;

const LEVEL: i32 = 1;
const FRAME_BYTES: usize = 1 << 20;

pub(super) struct Compressor {
    content: Tally,
    frame: Vec<u8>,
    workers: Workers<io::Result<Vec<u8>>>,
    output: File,
    hasher: PayloadHasher,
}

impl Compressor {
    pub fn new(size: u64, multipart_threshold: Option<u64>) -> Result<Self> {
        let output = tempfile::tempfile().on("write in", &std::env::temp_dir())?;
        let hasher = PayloadHasher::new(size + size / 128 + 1024, multipart_threshold);
        Ok(Self { content: Tally::default(), frame: Vec::new(), workers: Workers::new(), output, hasher })
    }

    pub fn add(&mut self, bytes: &[u8]) -> Result<()> {
        self.content.add(bytes);
        // Frames end at fixed offsets, so that the same file always gives the same object.
        let mut rest = bytes;
        while !rest.is_empty() {
            let (now, later) = rest.split_at(rest.len().min(FRAME_BYTES - self.frame.len()));
            self.frame.extend_from_slice(now);
            if self.frame.len() == FRAME_BYTES {
                self.end_frame(FRAME_BYTES)?;
            }
            rest = later;
        }
        Ok(())
    }

    /// The file's own size and digest, and the compressed bytes.
    pub fn finish(mut self) -> Result<(Fingerprint, Payload)> {
        if !self.frame.is_empty() || self.content.size == 0 {
            self.end_frame(0)?;
        }
        while !self.workers.is_idle() {
            self.write_oldest()?;
        }
        Ok(((&self.content).into(), self.hasher.in_file(Arc::new(self.output), 0)))
    }

    fn end_frame(&mut self, next_capacity: usize) -> Result<()> {
        while self.workers.is_full() {
            self.write_oldest()?;
        }
        let frame = std::mem::replace(&mut self.frame, Vec::with_capacity(next_capacity));
        self.workers.start(frame.len(), move || compress(&frame));
        Ok(())
    }

    fn write_oldest(&mut self) -> Result<()> {
        let written = self.workers.next_result().and_then(Option::transpose).and_then(|frame| {
            let frame = frame.unwrap_or_default();
            self.hasher.add(&frame);
            self.output.write_all(&frame)
        });
        written.on("compress into", &std::env::temp_dir())
    }
}

/// The original may be deleted on the strength of this frame, so it is unpacked again and compared.
fn compress(frame: &[u8]) -> io::Result<Vec<u8>> {
    thread_local! {
        static CONTEXTS: RefCell<(zstd::bulk::Compressor<'static>, zstd::bulk::Decompressor<'static>, Vec<u8>)> = RefCell::default();
    }
    CONTEXTS.with_borrow_mut(|(compressor, decompressor, unpacked)| {
        compressor.set_compression_level(LEVEL)?;
        let packed = compressor.compress(frame)?;
        unpacked.clear();
        unpacked.reserve(FRAME_BYTES);
        decompressor.decompress_to_buffer(&packed, unpacked)?;
        if unpacked == frame { Ok(packed) } else { Err(io::Error::other("a frame does not unpack to its input")) }
    })
}
