//! Keys as a listing shows them. Anyone who can write to the bucket chooses these.

use praxis_worm::fuzzing::{FILES, Layout, MATTERS, ReleaseRecord, parse_folder, source_folder, time_of};

const PREFIX: &str = "praxis/";
/// Segment numbers are padded to ten digits, and only those sort as their keys do.
const PADDED_BELOW: u64 = 10_000_000_000;

/// The input is keys, one on each line.
pub fn check(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    let layout = Layout { prefix: PREFIX.into() };
    let mut ours = Vec::new();
    for key in text.split('\n') {
        let parsed = layout.parse(key);
        assert_eq!(parsed.is_some(), is_ours(key), "{key:?}");
        let in_matters = key.strip_prefix(&format!("{PREFIX}{MATTERS}/")).and_then(|path| path.rsplit_once('/'));
        if let Some((folder, _)) = in_matters
            && let Some((source, _)) = parse_folder(&format!("{folder}/"))
        {
            assert!(folder.starts_with(&source_folder(source.as_ref())) && parsed.is_none());
            assert_eq!(folder.matches('/').count(), 1, "{key:?}");
        }
        if let Some(record) = key.strip_prefix(PREFIX).and_then(ReleaseRecord::parse) {
            // `copy` goes by this path, to tell which records the other store has.
            let again = ReleaseRecord::parse(&record.path()).expect("its own path is read");
            assert!(again.path() == record.path() && parsed.is_none(), "{key:?}");
        }
        let Some((class, place, name)) = parsed else { continue };
        assert_eq!(layout.key(class, &place, &name), key);
        assert!(!name.compressed || FILES.contains(&name.role));
        let _ = time_of(&place.id);

        // A copy under another prefix is the same object.
        let bare = Layout { prefix: String::new() };
        assert_eq!(bare.parse(&bare.key(class, &place, &name)), Some((class, place.clone(), name)));
        if place.segment.is_none_or(|number| number < PADDED_BELOW) {
            ours.push((key, (class, place.source.clone(), place.segment.is_some()), place));
        }
    }
    // The listings of several classes are merged by place, so each must come in that order.
    ours.sort_by_key(|(key, ..)| *key);
    for pair in ours.windows(2).filter(|pair| pair[0].1 == pair[1].1) {
        assert!(pair[0].2 <= pair[1].2, "{pair:?}");
    }
}

/// The layout of keys, stated a second time.
fn is_ours(key: &str) -> bool {
    let Some(path) = key.strip_prefix(PREFIX) else { return false };
    match &path.split('/').collect::<Vec<_>>()[..] {
        [class, "_live", source, id, number, name @ ..] => {
            let is_number = number.parse::<u64>().is_ok_and(|parsed| format!("{parsed:010}") == *number);
            is_class(class) && is_source(source) && is_id(id) && is_number && is_name(name)
        }
        [class, source, id, name @ ..] => is_class(class) && is_source(source) && is_id(id) && is_name(name),
        _ => false,
    }
}

fn is_class(text: &str) -> bool {
    let is_days = |days: &str| days.starts_with(|c| matches!(c, '1'..='9')) && days.parse::<u64>().is_ok();
    text == "indefinite" || text.strip_suffix('d').is_some_and(is_days)
}

fn is_source(text: &str) -> bool {
    let is_allowed = |(at, byte): (usize, u8)| byte.is_ascii_alphanumeric() || (at > 0 && b"._-".contains(&byte));
    (1..=253).contains(&text.len()) && text.bytes().enumerate().all(is_allowed)
}

fn is_id(text: &str) -> bool {
    let is_allowed = |(at, byte): (usize, u8)| match at {
        8 => byte == b'T',
        15 => byte == b'Z',
        16 => byte == b'-',
        ..15 => byte.is_ascii_digit(),
        _ => b"0123456789abcdef".contains(&byte),
    };
    text.len() == 49 && text.bytes().enumerate().all(is_allowed)
}

/// Whatever lies in `notes/` counts, so that `verify` can name it.
fn is_name(parts: &[&str]) -> bool {
    match parts {
        ["notes", _, ..] | ["manifest.json" | "manifest.json.sig"] => true,
        [file] => {
            ["audit.jsonl", "audit.evidence.jsonl", "anchor.jsonl"].contains(&file.strip_suffix(".zst").unwrap_or(file))
        }
        _ => false,
    }
}
