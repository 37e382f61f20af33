//! Searches compressed files and archives for a trail, and says so when it could not see all of one.

use std::io::Read;
use std::path::Path;

use flate2::read::{DeflateDecoder, MultiGzDecoder};
use memchr::memmem;

use super::lines::compressor_of;
use super::names::{has_packed_suffix, mentions_trail};
use super::sample::{SAMPLE_BYTES, holds_trail_members};
use crate::disk;
use crate::error::{OnPath, Result};

/// How much of a file is read, and how much is unpacked from it in all.
const MOST_BYTES: u64 = 16 << 20;
/// How many layers are unpacked: a `.tgz` in a `.tar` has three.
const MOST_LAYERS: u32 = 6;
const TAR_BLOCK: usize = 512;
const ZIP_MEMBER: &[u8] = b"PK\x03\x04";
/// How the formats begin that we cannot unpack, besides xz and bzip2.
const OPAQUE_FORMATS: [&[u8]; 15] = [
    b"7z\xbc\xaf\x27\x1c",
    b"Rar!\x1a\x07",
    b"\x04\x22\x4d\x18", // lz4
    b"LZIP",
    b"\x89LZO",
    b"\x5d\0\0", // lzma
    b"\x1f\x9d", // compress
    b"07070",    // cpio
    b"\xc7\x71", // binary cpio
    b"hsqs",     // SquashFS
    b"LUKS\xba\xbe",
    b"Salted__", // openssl enc
    b"age-encryption.org/",
    b"-----BEGIN AGE ENCRYPTED",
    b"-----BEGIN PGP MESSAGE",
];

/// What a search came to. Of several members, the greatest counts.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Found {
    Nothing,
    /// No trail was seen, but not all could be searched.
    Incomplete,
    Trail,
}

/// Whether a file that begins with `head` is compressed, encrypted or an archive.
pub(super) fn is_packed(head: &[u8]) -> bool {
    compressor_of(head).is_some() || is_archive(head) || OPAQUE_FORMATS.iter().any(|magic| head.starts_with(magic))
}

/// Whether it is a tar or zip file, whose members' lines are not its own.
pub(super) fn is_archive(head: &[u8]) -> bool {
    is_tar(head) || head.starts_with(ZIP_MEMBER)
}

fn is_tar(head: &[u8]) -> bool {
    head.get(257..262) == Some(b"ustar")
}

/// `None` unless it is gzip or zstd.
pub(super) fn decoder<'a>(compressor: &str, packed: impl Read + 'a) -> Option<Box<dyn Read + 'a>> {
    match compressor {
        "gzip" => Some(Box::new(MultiGzDecoder::new(packed))),
        "zstd" => Some(Box::new(zstd::Decoder::new(packed).ok()?)),
        _ => None,
    }
}

/// Searches a file that is packed by its first bytes or by its name.
pub(super) fn search(path: &Path) -> Result<Found> {
    let Some(file) = disk::open_if_present(path)? else { return Ok(Found::Nothing) };
    let size = file.metadata().on("read", path)?.len();
    let read = |range| disk::read_range(&file, path, range);
    let bytes = read(0..MOST_BYTES)?;
    if !is_packed(&bytes) {
        return Ok(Found::Incomplete);
    }
    // A zip file lists its names, uncompressed, at its end.
    if bytes.starts_with(ZIP_MEMBER) && mentions_trail(&read(size.saturating_sub(SAMPLE_BYTES)..size)?) {
        return Ok(Found::Trail);
    }
    let found = Search { bytes_left: MOST_BYTES }.bytes(&bytes, MOST_LAYERS);
    Ok(if size > MOST_BYTES { found.max(Found::Incomplete) } else { found })
}

struct Search {
    bytes_left: u64,
}

impl Search {
    fn bytes(&mut self, bytes: &[u8], layers_left: u32) -> Found {
        if holds_trail_members(bytes) {
            return Found::Trail;
        }
        if !is_packed(bytes) {
            return Found::Nothing;
        }
        let Some(layers_left) = layers_left.checked_sub(1) else { return Found::Incomplete };
        if is_tar(bytes) {
            self.tar(bytes, layers_left)
        } else if bytes.starts_with(ZIP_MEMBER) {
            self.zip(bytes, layers_left)
        } else if let Some(decoder) = compressor_of(bytes).and_then(|tool| decoder(tool, bytes)) {
            self.stream(decoder, layers_left)
        } else {
            Found::Incomplete
        }
    }

    fn stream(&mut self, decoder: impl Read, layers_left: u32) -> Found {
        let mut bytes = Vec::new();
        // A file that is cut short still shows what it began with.
        let outcome = decoder.take(self.bytes_left).read_to_end(&mut bytes);
        self.bytes_left -= bytes.len() as u64;
        let is_whole = outcome.is_ok() && self.bytes_left > 0;
        let found = self.bytes(&bytes, layers_left);
        if is_whole { found } else { found.max(Found::Incomplete) }
    }

    fn tar(&mut self, mut rest: &[u8], layers_left: u32) -> Found {
        let mut found = Found::Nothing;
        while found != Found::Trail && is_tar(rest) {
            let Some((header, after)) = rest.split_at_checked(TAR_BLOCK) else { break };
            let name = tar_field(&header[..100]);
            // Only a member's header counts for a name: any manual or script may mention one.
            if mentions_trail(name.as_bytes()) {
                return Found::Trail;
            }
            let Ok(size) = usize::from_str_radix(tar_field(&header[124..136]).trim(), 8) else { break };
            let member = after.get(..size).unwrap_or(after);
            if is_packed(member) {
                found = found.max(self.bytes(member, layers_left));
            } else if member.len() < size || (size > 0 && has_packed_suffix(Path::new(&name))) {
                found = found.max(Found::Incomplete);
            }
            rest = after.get(member.len().next_multiple_of(TAR_BLOCK)..).unwrap_or_default();
        }
        let is_at_end = rest.iter().all(|byte| *byte == 0);
        if is_at_end { found } else { found.max(Found::Incomplete) }
    }

    /// Tries each member as a deflate stream. Others may be encrypted or packed otherwise, so a zip is never cleared.
    fn zip(&mut self, bytes: &[u8], layers_left: u32) -> Found {
        for start in memmem::find_iter(bytes, ZIP_MEMBER) {
            let Some(data) = zip_member_data(&bytes[start..]) else { continue };
            if self.bytes_left > 0 && self.stream(DeflateDecoder::new(data), layers_left) == Found::Trail {
                return Found::Trail;
            }
        }
        Found::Incomplete
    }
}

fn tar_field(field: &[u8]) -> String {
    String::from_utf8_lossy(field.split(|byte| *byte == 0).next().unwrap_or_default()).into_owned()
}

/// What follows a member's header, which is 30 bytes, a name and an extra field.
fn zip_member_data(member: &[u8]) -> Option<&[u8]> {
    let length_at = |at: usize| Some(usize::from(u16::from_le_bytes(*member.get(at..)?.first_chunk()?)));
    member.get(30 + length_at(26)? + length_at(28)?..)
}
