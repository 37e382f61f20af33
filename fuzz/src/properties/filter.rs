//! `search`'s filter, against a reading that has `serde_json` build every value first.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use praxis_worm::Timestamp;
use praxis_worm::fuzzing::{Filter, Fit, Text};
use praxis_worm::trail::Condition;

const MOST_DEPTH: usize = 12;

/// The input is a question, a line feed and a line. The question serves as a condition, a text and a time.
pub fn check(input: &[u8]) {
    let Some(end) = memchr::memchr(b'\n', input) else { return };
    let (Ok(question), line) = (str::from_utf8(&input[..end]), &input[end + 1..]) else { return };
    let condition = question.parse().ok().map(with_condition);
    let fit = condition.as_ref().map(|filter| filter.fit(line));
    let [exact, any_case] = [false, true].map(|ignore_case| with_text(question, ignore_case).fit(line) == Fit::Yes);
    assert!(any_case || !exact);
    assert!(exact || memchr::memmem::find(line, question.as_bytes()).is_none());
    assert!(!exact || line.contains(&b'\\') || memchr::memmem::find(line, question.as_bytes()).is_some());

    let record = serde_json::from_slice(line).ok().and_then(|raw| Json::read(raw, 0));
    let Some(record @ Json::Object(members, _)) = &record else { return };
    let mut fields = Vec::new();
    record.scalars("", &mut fields);

    if let (Some(filter), Some((field, value))) = (&condition, question.split_once('=')) {
        // The forms of other tools, such as `a[0]=="b"`, fit more than their literal reading does.
        if field.contains('[') || value.trim() != value || value.starts_with(['=', '"', '\'', '“', '‘']) {
            assert!(fit == Some(Fit::Yes) || is_extreme_number(value) || !record.has(field, value));
        } else if !is_extreme_number(value) {
            assert_eq!(fit, Some(if record.has(field, value) { Fit::Yes } else { Fit::No }));
        }
        // After a power cut the next record is glued to whatever was written, which may lack only its line feed.
        for torn in [&b"{}"[..], &line[..line.len() / 2]] {
            assert!(fit == Some(Fit::No) || filter.fit(&[torn, line].concat()) != Fit::No);
        }
    }
    for (field, value) in fields.iter().take(8) {
        assert_eq!(with_text(value, false).fit(line), Fit::Yes, "{value:?}");
        assert_eq!(with_text(&value.to_uppercase(), true).fit(line), Fit::Yes, "{value:?}");
        if let Some(condition) = format!("{field}={value}").parse().ok().filter(|_| !field.contains('=')) {
            assert_eq!(with_condition(condition).fit(line), Fit::Yes, "{field:?} {value:?}");
        }
    }
    if let Ok(bound) = question.parse() {
        check_period(bound, members.get("ts"), line);
    }
}

fn check_period(bound: Timestamp, ts: Option<&Json>, line: &[u8]) {
    // The record scanner takes neither an escaped time nor one before 1970, and what has no time is shown.
    let time = match ts {
        Some(Json::Text { text, is_escaped: false }) => {
            text.parse::<Timestamp>().ok().filter(|time| *time >= Timestamp::UNIX_EPOCH)
        }
        _ => None,
    };
    let is_shown = |since, until| Filter { since, until, ..Filter::default() }.fit(line) == Fit::Yes;
    assert_eq!(is_shown(Some(bound), None), time.is_none_or(|time| time >= bound));
    assert_eq!(is_shown(None, Some(bound)), time.is_none_or(|time| time <= bound));
}

fn with_condition(condition: Condition) -> Filter {
    Filter { conditions: vec![condition], ..Filter::default() }
}

fn with_text(text: &str, ignore_case: bool) -> Filter {
    Filter { text: Some(Text::new(text, ignore_case)), ..Filter::default() }
}

/// Unlike `serde_json::Value`, it keeps spellings and does not round numbers.
enum Json<'a> {
    Object(BTreeMap<String, Json<'a>>, &'a str),
    Array(Vec<Json<'a>>, &'a str),
    Text { text: String, is_escaped: bool },
    Other(&'a str),
}

impl<'a> Json<'a> {
    fn read(raw: &'a RawValue, depth: usize) -> Option<Self> {
        let raw = Some(raw.get()).filter(|raw| depth < MOST_DEPTH && !is_extreme_number(raw))?;
        Some(match raw.as_bytes()[0] {
            b'{' => {
                let members: BTreeMap<String, &RawValue> = serde_json::from_str(raw).ok()?;
                let read = |(key, value)| Some((key, Self::read(value, depth + 1)?));
                Self::Object(members.into_iter().map(read).collect::<Option<_>>()?, raw)
            }
            b'[' => {
                let elements: Vec<&RawValue> = serde_json::from_str(raw).ok()?;
                Self::Array(elements.into_iter().map(|one| Self::read(one, depth + 1)).collect::<Option<_>>()?, raw)
            }
            b'"' => Self::Text { text: serde_json::from_str(raw).ok()?, is_escaped: raw.contains('\\') },
            _ => Self::Other(raw),
        })
    }

    fn children(&self) -> Vec<(String, &Self)> {
        match self {
            Self::Object(members, _) => members.iter().map(|(key, value)| (key.clone(), value)).collect(),
            Self::Array(elements, _) => elements.iter().enumerate().map(|(at, one)| (at.to_string(), one)).collect(),
            _ => Vec::new(),
        }
    }

    /// Collects the path and the text of every string, number and word.
    fn scalars(&self, prefix: &str, found: &mut Vec<(String, String)>) {
        for (key, child) in self.children() {
            match child {
                Self::Text { text, .. } => found.push((format!("{prefix}{key}"), text.clone())),
                Self::Other(raw) => found.push((format!("{prefix}{key}"), (*raw).into())),
                _ => child.scalars(&format!("{prefix}{key}."), found),
            }
        }
    }

    fn has(&self, path: &str, value: &str) -> bool {
        self.children().into_iter().any(|(key, child)| {
            let by_key = match path.strip_prefix(&key) {
                Some("") => {
                    child.is(value) || matches!(child, Self::Array(all, _) if all.iter().any(|one| one.is(value)))
                }
                Some(rest) => rest.strip_prefix('.').is_some_and(|rest| child.has(rest, value)),
                None => false,
            };
            by_key || (matches!((self, child), (Self::Array(..), Self::Object(..))) && child.has(path, value))
        })
    }

    fn is(&self, value: &str) -> bool {
        match self {
            Self::Text { text, .. } => text == value,
            Self::Other(raw) => {
                *raw == value || digits_by_place(raw).is_some_and(|own| Some(own) == digits_by_place(value))
            }
            Self::Object(_, raw) | Self::Array(_, raw) => *raw == value,
        }
    }
}

/// Whether it could have an exponent near the limits of 64 bits, where numbers are compared by their spelling.
fn is_extreme_number(text: &str) -> bool {
    text.bytes().all(|byte| b"0123456789+-.eE".contains(&byte))
        && text.split_once(['e', 'E']).is_some_and(|(_, exponent)| exponent.len() > 18)
}

/// A decimal number as its digits other than zero, each with its sign and its power of ten.
fn digits_by_place(text: &str) -> Option<Vec<(bool, u32, i64)>> {
    let (is_negative, text) = text.strip_prefix('-').map_or((false, text), |rest| (true, rest));
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let whole_digits = Some(digits.find('.').unwrap_or(digits.len())).filter(|count| *count > 0)?;
    let mut place = exponent.parse::<i64>().ok()? + whole_digits as i64;
    let mut found = Vec::new();
    for digit in digits.replacen('.', "", 1).chars() {
        place -= 1;
        if digit != '0' {
            found.push((is_negative, digit.to_digit(10)?, place));
        }
    }
    Some(found)
}
