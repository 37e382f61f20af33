//! What a file's name says about it.

use std::path::Path;

use memchr::memmem;

/// Endings of files that are named after a trail's file without holding any of it.
const COMPANIONS: [&str; 14] = [
    "asc",
    "lock",
    "md5",
    "minisig",
    "pid",
    "removing",
    "rotating",
    "sha1",
    "sha256",
    "sha256sum",
    "sha512",
    "sig",
    "swo",
    "swp",
];
/// Suffixes of files that are compressed, encrypted or archives.
const PACKED: [&str; 29] = [
    "7z", "aes", "age", "br", "bz2", "cpio", "enc", "gpg", "gz", "iso", "lz", "lz4", "lzma", "lzo", "pgp", "rar",
    "tar", "taz", "tbz", "tbz2", "tgz", "tlz", "txz", "tzst", "xz", "z", "zip", "zst", "zstd",
];
const TRAIL_WORDS: [&str; 4] = ["audit", "praxis", "trail", "trails"];
const COPY_WORDS: [&str; 5] = ["bak", "backup", "copy", "old", "orig"];

fn lowercase_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn is_companion(path: &Path) -> bool {
    path.extension().is_some_and(|ending| COMPANIONS.iter().any(|companion| ending == *companion))
}

/// Whether `bytes` hold the usual name of one of a trail's files.
pub(super) fn mentions_trail(bytes: &[u8]) -> bool {
    ["audit.jsonl", "evidence.jsonl", "anchor.jsonl"].iter().any(|name| memmem::find(bytes, name.as_bytes()).is_some())
}

pub(super) fn has_trail_name(path: &Path) -> bool {
    !is_companion(path) && mentions_trail(lowercase_name(path).as_bytes())
}

/// Whether `recover` gave this name to lines that would make a sound trail look broken, as in `audit.jsonl.rival-1`.
pub(super) fn is_set_aside(path: &Path) -> bool {
    let name = lowercase_name(path);
    let Some((_, ending)) = name.split_once(".jsonl.") else { return false };
    let number = ["rewritten-", "rival-", "from-segment-"].iter().find_map(|start| ending.strip_prefix(start));
    matches!(ending, "unmatched" | "no-manifest") || number.is_some_and(|number| number.parse::<u64>().is_ok())
}

/// Any suffix counts, for the pieces of a split archive such as `old.tar.aa`.
pub(super) fn has_packed_suffix(path: &Path) -> bool {
    !is_companion(path) && lowercase_name(path).split('.').skip(1).any(|suffix| PACKED.contains(&suffix))
}

/// `praxis-2025.tar.xz` and `audit-web1.jsonl.xz` suggest a trail. `audit-report.pdf.xz` says that it is something else.
pub(super) fn suggests_trail(path: &Path) -> bool {
    let name = lowercase_name(path);
    let words: Vec<_> = name.split(|c: char| !c.is_alphanumeric()).collect();
    let says_nothing_else = |word: &&str| {
        !word.starts_with(char::is_alphabetic)
            || TRAIL_WORDS.contains(word)
            || COPY_WORDS.contains(word)
            || PACKED.contains(word)
    };
    words.iter().any(|word| TRAIL_WORDS.contains(word))
        && (words.contains(&"jsonl") || words.iter().all(says_nothing_else))
}

/// `audit.jsonl.1`, `audit.jsonl~`, `#audit.jsonl#` and `audit-20250301.jsonl` are all named after `audit.jsonl`.
pub(super) fn is_named_after(path: &Path, original: &Path) -> bool {
    let [name, original] = [path, original].map(|path| path.file_name().unwrap_or_default().to_string_lossy());
    let name = name.trim_start_matches(['.', '#']);
    let has_ending = name.strip_prefix(&*original).is_some_and(|rest| !rest.starts_with(char::is_alphanumeric));
    let infix =
        original.strip_suffix(".jsonl").and_then(|stem| name.strip_prefix(stem)?.strip_prefix(['.', '-', '_', ' ']));
    let marks_copy = |infix: &str| {
        infix.starts_with(|c: char| c.is_ascii_digit()) || COPY_WORDS.iter().any(|word| infix.starts_with(word))
    };
    has_ending || infix.is_some_and(marks_copy)
}
