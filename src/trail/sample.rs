//! Tells from a file's first and last bytes whether it is a part of a trail, whatever its name.

use std::io::Read;
use std::path::Path;

use jiff::Timestamp;
use memchr::memmem;
use serde::Deserialize;

use super::lines::{self, Chunks};
use super::names::has_packed_suffix;
use super::packed;
use super::record::Record;
use crate::disk::{self, Stretch};
use crate::error::Result;
use crate::{Digest, Role};

/// How much is read from each end.
pub(super) const SAMPLE_BYTES: u64 = 64 << 10;

/// What a file holds, once it is decompressed.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Content {
    Part(Role),
    /// Records or checkpoints that are no longer one to a line, as `jq` prints them.
    Reformatted,
    /// Compressed, encrypted or an archive, and not simply one part. Only a longer search can tell more.
    Packed,
    Unrelated,
}

/// A checkpoint or a line of an anchor: a statement about some log's first leaves.
#[derive(Deserialize)]
pub(super) struct Checkpoint {
    pub tree_size: u64,
    pub root_sha256: Digest,
    #[serde(rename = "checkpoint_hash")]
    _hash: Digest,
    /// An anchor's lines have neither of these.
    prev: Option<Digest>,
    pub ts: Option<Timestamp>,
}

pub(super) struct Sample {
    pub content: Content,
    /// The tool that compressed the file.
    pub compressor: Option<&'static str>,
    /// The evidence's first and last. Of an anchor only the last counts, since it may begin with an earlier trail's.
    pub checkpoints: Vec<Checkpoint>,
}

impl Sample {
    /// `None` if there is no regular file at `path`, or an empty one.
    pub fn of(path: &Path) -> Result<Option<Self>> {
        let size = path.metadata().ok().filter(std::fs::Metadata::is_file).map_or(0, |metadata| metadata.len());
        if size == 0 {
            return Ok(None);
        }
        let Some(file) = disk::open_if_present(path)? else { return Ok(None) };
        let read = |range| disk::read_range(&file, path, range);
        let head = read(0..SAMPLE_BYTES)?;
        let compressor = lines::compressor_of(&head);
        let text = if let Some(tool) = compressor {
            let mut text = Vec::new();
            if let Some(decoder) = packed::decoder(tool, Stretch { file: &file, range: 0..size }) {
                // A file that is cut short still shows what it began with.
                let _ = decoder.take(SAMPLE_BYTES).read_to_end(&mut text);
            }
            text
        } else if size <= 2 * SAMPLE_BYTES {
            read(0..size)?
        } else {
            [&head[..], &read(size - SAMPLE_BYTES..size)?].join(&b'\n')
        };
        let mut sample = Self::of_text(&text, compressor);
        if sample.content == Content::Unrelated && (packed::is_packed(&head) || has_packed_suffix(path)) {
            sample.content = Content::Packed;
        }
        Ok(Some(sample))
    }

    fn of_text(text: &[u8], compressor: Option<&'static str>) -> Self {
        let mut sample = Self { content: Content::Unrelated, compressor, checkpoints: Vec::new() };
        if packed::is_archive(text) {
            return Self { content: Content::Packed, ..sample };
        }
        let Ok(mut chunks) = Chunks::new(text, text.len() + 1) else { return sample };
        while let Ok(Some(chunk)) = chunks.next_chunk() {
            for line in chunk.lines().filter(|line| line.text.trim_ascii_start().starts_with(b"{")) {
                if is_record(line.text) {
                    return Self { content: Content::Part(Role::Audit), ..sample };
                }
                if let Ok(checkpoint) = serde_json::from_slice::<Checkpoint>(line.text) {
                    let role = if checkpoint.prev.is_some() { Role::Evidence } else { Role::Anchor };
                    sample.content = Content::Part(role);
                    sample.checkpoints.truncate(usize::from(role == Role::Evidence));
                    sample.checkpoints.push(checkpoint);
                }
            }
        }
        let is_json = matches!(text.trim_ascii_start(), [b'{' | b'[', ..]);
        if sample.content == Content::Unrelated && is_json && holds_trail_members(text) {
            sample.content = Content::Reformatted;
        }
        sample
    }
}

/// Whether this is a record, a checkpoint or a line of an anchor.
pub(super) fn is_trail_line(line: &[u8]) -> bool {
    is_record(line) || serde_json::from_slice::<Checkpoint>(line).is_ok()
}

fn is_record(line: &[u8]) -> bool {
    Record::parse(line).is_some_and(|record| record.claimed_hash().is_some() && record.previous_hash().is_some())
}

/// Whether the digests of a record or a checkpoint are anywhere in `bytes`, in any layout.
pub(super) fn holds_trail_members(bytes: &[u8]) -> bool {
    let holds = |key: &str| memmem::find_iter(bytes, key).any(|at| is_digest_value(&bytes[at + key.len()..]));
    (holds(r#""entry_hash""#) && holds(r#""prev_hash""#))
        || (holds(r#""checkpoint_hash""#) && holds(r#""root_sha256""#))
}

fn is_digest_value(after_key: &[u8]) -> bool {
    let value = after_key.trim_ascii_start().strip_prefix(b":").unwrap_or_default().trim_ascii_start();
    matches!(value.get(..66), Some([b'"', digits @ .., b'"']) if digits.iter().all(u8::is_ascii_hexdigit))
}
