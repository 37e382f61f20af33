//! One line of an audit log.

use serde::de::IgnoredAny;

use praxis_worm::fuzzing::Record;
use praxis_worm::retention::Declared;

/// The scanner never panics, and takes for one whole object just what `serde_json` does.
pub fn check(line: &[u8]) {
    let record = Record::parse(line);
    let has_pythons_numbers = [&b"NaN"[..], b"Infinity"].iter().any(|word| memchr::memmem::find(line, word).is_some());
    if !has_pythons_numbers {
        let is_object = line.trim_ascii_start().starts_with(b"{") && serde_json::from_slice::<IgnoredAny>(line).is_ok();
        assert_eq!(record.is_some(), is_object);
    }
    if let (Some(record), Ok(value)) = (&record, serde_json::from_slice::<serde_json::Value>(line))
        && let Some(seq) = value["seq"].as_u64()
    {
        assert_eq!(record.seq(), Some(seq));
    }
    for record in record.into_iter().chain(Record::sessions_within(line)) {
        record.declare(&mut Declared::default(), drop);
        let _ = (record.claimed_hash(), record.previous_hash(), record.computed_hash(), record.time());
    }
}
