//! Names a live trail by its log's first line.

use std::io;

use super::file::WatchedFile;
use crate::bundle::BundleId;
use crate::error::OnPath;
use crate::trail::lines::Chunks;
use crate::trail::record::Record;
use crate::{Digest, Result};

/// What a log's first line says.
pub(super) struct Beginning {
    pub id: BundleId,
    pub starts_chain: bool,
}

impl Beginning {
    /// More than any record of praxis has, and little enough to hold in memory.
    pub const ANY_RECORD: u64 = 24 << 20;
    /// More than the session record that starts a trail has, and little enough to read in every round.
    pub const SESSION_RECORD: u64 = 256 << 10;

    /// Reads no more than `most` bytes. `None` until the log has a complete line.
    pub fn of(log: &WatchedFile, most: u64) -> Result<Option<Self>> {
        // What cannot be read as lines is still worth preserving.
        let unreadable = || Self { id: BundleId::of_digest(None, &Digest::default()), starts_chain: false };
        let (size, content) = (log.size()?, log.content());
        let chunk =
            Chunks::new(content.stretch(0..size.min(most)), 64 << 10).and_then(|mut chunks| chunks.next_chunk());
        let chunk = match chunk {
            Err(cause) if cause.kind() == io::ErrorKind::InvalidData => return Ok(Some(unreadable())),
            outcome => outcome.on("read", &log.path)?,
        };
        let first = chunk.as_ref().filter(|chunk| chunk.bytes.contains(&b'\n')).and_then(|chunk| chunk.lines().next());
        let Some(line) = first else { return Ok((size > most).then(unreadable)) };
        let record = Record::parse(line.text).unwrap_or_default();
        let claimed = record.claimed_hash().and_then(|digits| Digest::parse(str::from_utf8(&digits).ok()?));
        let id = BundleId::of_digest(record.time(), &claimed.unwrap_or_else(|| Digest::of(line.text)));
        Ok(Some(Self { id, starts_chain: record.seq() == Some(0) }))
    }
}
