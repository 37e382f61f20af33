//! Reads one line of the audit log by its bytes.

use std::borrow::Cow;
use std::ops::Range;

use jiff::Timestamp;
use memchr::memmem;

use super::json::{self, Expecting, Member, Unreadable};
use crate::digest::HexDigits;
use crate::error::quoted;
use crate::retention::{Declared, Tier};
use crate::{Digest, Role};

/// A line that is one whole JSON object, and where its members of interest lie.
#[derive(Default)]
#[cfg_attr(test, derive(Debug, PartialEq))]
pub struct Record<'a> {
    line: &'a [u8],
    /// From the key's first quote to the value's end.
    hash_member: Option<Range<usize>>,
    entry_hash: &'a [u8],
    prev_hash: &'a [u8],
    seq: &'a [u8],
    ts: &'a [u8],
    args: &'a [u8],
    decision: &'a [u8],
    tool: &'a [u8],
    tier: &'a [u8],
    /// White space between top-level tokens, or keys repeated or out of order.
    pub reformatted: bool,
}

impl<'a> Record<'a> {
    /// `None` for a torn line.
    pub fn parse(line: &'a [u8]) -> Option<Self> {
        Self::scan(line).ok()
    }

    pub(super) fn scan(line: &'a [u8]) -> Result<Self, Unreadable> {
        Self::scan_usual(line).map_or_else(|| Self::scan_any(line), Ok)
    }

    /// A record with just the keys that praxis writes today, in canonical form.
    fn scan_usual(line: &'a [u8]) -> Option<Self> {
        let mut members = Expecting::new(line);
        let args = members.value(br#"{"args":"#)?;
        members.value(br#","client_id":"#)?;
        let decision = members.value(br#","decision":"#)?;
        let hash_start = members.position() + 1;
        let entry_hash = members.hash(br#","entry_hash":"#)?;
        let hash_member = Some(hash_start..members.position());
        members.value(br#","error":"#)?;
        members.value(br#","output_len":"#)?;
        members.hash(br#","output_sha256":"#)?;
        members.value(br#","patterns_version":"#)?;
        let prev_hash = members.hash(br#","prev_hash":"#)?;
        members.value(br#","request_id":"#)?;
        let seq = members.value(br#","seq":"#)?;
        members.value(br#","target":"#)?;
        let tier = members.value(br#","tier":"#)?;
        let tool = members.value(br#","tool":"#)?;
        let ts = members.value(br#","ts":"#)?;
        let record =
            Self { line, hash_member, entry_hash, prev_hash, seq, ts, args, decision, tool, tier, reformatted: false };
        members.is_at_end().then_some(record)
    }

    fn scan_any(line: &'a [u8]) -> Result<Self, Unreadable> {
        let (mut record, end) = Self::scan_start(line)?;
        if !line[end..].iter().copied().all(json::is_space) {
            return Err(Unreadable::Malformed);
        }
        record.reformatted |= end < line.len();
        Ok(record)
    }

    fn scan_start(line: &'a [u8]) -> Result<(Self, usize), Unreadable> {
        let mut record = Self { line, ..Self::default() };
        let mut previous_key = None;
        let object = json::scan_object(line, |member| {
            let key = key_of(line, &member);
            let value = &line[member.value.clone()];
            match &*key {
                b"entry_hash" => {
                    (record.entry_hash, record.hash_member) = (value, Some(member.key.start..member.value.end));
                }
                b"prev_hash" => record.prev_hash = value,
                b"seq" => record.seq = value,
                b"ts" => record.ts = value,
                b"args" => record.args = value,
                b"decision" => record.decision = value,
                b"tool" => record.tool = value,
                b"tier" => record.tier = value,
                _ => {}
            }
            record.reformatted |=
                previous_key.as_ref().is_some_and(|previous: &Cow<[u8]>| previous.iter().ge(key.iter()));
            previous_key = Some(key);
        })?;
        record.reformatted |= object.spaced;
        Ok((record, object.end))
    }

    /// Whether this belongs to a hash chain at all, rather than being just any JSON.
    pub fn is_chained(&self) -> bool {
        !self.entry_hash.is_empty() || !self.prev_hash.is_empty()
    }

    pub fn seq(&self) -> Option<u64> {
        whole_number(self.seq)
    }

    pub fn claimed_hash(&self) -> Option<HexDigits> {
        string_content(self.entry_hash)?.try_into().ok()
    }

    pub fn previous_hash(&self) -> Option<HexDigits> {
        string_content(self.prev_hash)?.try_into().ok()
    }

    pub fn computed_hash(&self) -> Digest {
        Digest::of_pieces(&self.hashed_pieces())
    }

    /// The line with its `entry_hash` member and one comma cut out.
    pub(super) fn hashed_pieces(&self) -> [&'a [u8]; 2] {
        let Some(member) = &self.hash_member else { return [self.line, &[]] };
        let (before, after) = (&self.line[..member.start], &self.line[member.end..]);
        match after.strip_prefix(b",") {
            Some(after) => [before, after],
            None => [before.strip_suffix(b",").unwrap_or(before), after],
        }
    }

    pub fn time(&self) -> Option<Timestamp> {
        Self::parse_time(self.time_text()?)
    }

    pub fn time_text(&self) -> Option<&'a [u8]> {
        string_content(self.ts)
    }

    pub fn parse_time(text: &[u8]) -> Option<Timestamp> {
        let time: Timestamp = str::from_utf8(text).ok()?.parse().ok()?;
        (time >= Timestamp::UNIX_EPOCH).then_some(time)
    }

    pub fn is_session(&self) -> bool {
        (self.decision, self.tool, self.tier) == (br#""session""#, br#""praxis""#, br#""T0""#)
    }

    /// Adds the tiers that this declares, if it is a session record, and warns of those that are unusable.
    pub fn declare(&self, declared: &mut Declared, mut warn: impl FnMut(String)) {
        if !self.is_session() {
            return;
        }
        // `args` was scanned as part of the record; if it is no object, it has no members to visit.
        let _ = json::scan_object(self.args, |member| {
            let role = match &*key_of(self.args, &member) {
                b"audit_retention_days" => Role::Audit,
                b"evidence_retention_days" => Role::Evidence,
                _ => return,
            };
            let value = &self.args[member.value];
            if let Some(days) = whole_number(if value == b"-0" { b"0" } else { value }) {
                declared.add(role, Tier::from_days(days));
            } else {
                let value = quoted(&String::from_utf8_lossy(value));
                warn(format!(
                    "a session record declares the {role} tier {value}, which is no whole number from 0 up; ignored"
                ));
            }
        });
    }

    /// The session records inside a torn line: after a power cut, praxis glues its next one to the torn bytes.
    pub fn sessions_within(line: &'a [u8]) -> impl Iterator<Item = Self> {
        const WINDOW: usize = 4096;
        const MOST_MENTIONS: usize = 4096;
        const MENTION: &[u8] = br#""session""#;
        // However many mentions the torn bytes hold, the glued record has the last.
        let mentions = memmem::find_iter(line, MENTION).take(MOST_MENTIONS).chain(memmem::rfind(line, MENTION));
        mentions.filter_map(move |mention| {
            let from = mention.saturating_sub(WINDOW);
            memchr::memrchr_iter(b'{', &line[from..mention]).take(4).find_map(|offset| {
                let start = from + offset;
                let (record, length) = Self::scan_start(&line[start..line.len().min(mention + WINDOW)]).ok()?;
                // A look-alike in some record's `args` would be followed by a comma or a closing bracket.
                let stands_alone = start == 0 || !matches!(line.get(start + length), Some(b',' | b'}' | b']'));
                (start + length > mention && stands_alone).then_some(record)
            })
        })
    }
}

fn key_of<'a>(bytes: &'a [u8], member: &Member) -> Cow<'a, [u8]> {
    let quoted = &bytes[member.key.clone()];
    if member.key_has_escapes
        && let Ok(key) = serde_json::from_slice::<String>(quoted)
    {
        return key.into_bytes().into();
    }
    quoted[1..quoted.len() - 1].into()
}

fn string_content(value: &[u8]) -> Option<&[u8]> {
    value.strip_prefix(b"\"")?.strip_suffix(b"\"")
}

/// A run of digits. One too large to hold becomes `u64::MAX`.
fn whole_number(value: &[u8]) -> Option<u64> {
    let add = |sum: u64, digit: &u8| {
        digit.is_ascii_digit().then(|| sum.saturating_mul(10).saturating_add((digit - b'0').into()))
    };
    value.iter().try_fold(0, add).filter(|_| !value.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_way_reads_a_line_as_the_long_way_does() {
        let sample = include_bytes!("../../examples/sample-trail/audit.jsonl");
        let line = sample.split(|byte| *byte == b'\n').nth(1).unwrap();
        assert!(Record::scan_usual(line).is_some());
        for at in 0..=line.len() {
            for (byte, removed) in
                b" \t\"\\,:{}[]0-en\0\xff".iter().flat_map(|byte| [(*byte, 0), (*byte, 1), (*byte, 2)])
            {
                let changed = [&line[..at], &[byte], line.get(at + removed..).unwrap_or_default()].concat();
                if let Some(record) = Record::scan_usual(&changed) {
                    assert_eq!(Ok(record), Record::scan_any(&changed));
                }
            }
        }
    }
}
