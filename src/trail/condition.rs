//! Compares one field of a record with a value, as a JSON reader would see it.

use std::str::FromStr;

use memchr::memmem::Finder;

use super::json;
use crate::error::{Error, Result, quoted};

/// A field and the value that it must have, parsed from `FIELD=VALUE`.
///
/// Dots lead from the top of a record into objects and arrays, as in `args.hosts.0`. An array also fits if one of its
/// elements does. Strings are compared after decoding, numbers by their value, and anything else by its spelling.
///
/// `FIELD==VALUE`, a quoted value and jq's `args.hosts[0]` mean what they do in other tools. A record that really has
/// such a key or such a value fits as well.
#[derive(Clone, Debug)]
pub struct Condition {
    /// As it was typed, and then as other tools would read it, if that differs.
    fields: Vec<String>,
    /// Likewise.
    values: Vec<Value>,
}

#[derive(Clone, Debug)]
struct Value {
    text: Finder<'static>,
    number: Option<Number>,
}

impl FromStr for Condition {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let hint = "Write FIELD=VALUE, such as decision=denied or args.host=web-1.";
        let Some((field, value)) = text.split_once('=').filter(|(field, _)| !field.is_empty()) else {
            return Err(Error::settings(format!("{} is not FIELD=VALUE", quoted(text)), hint));
        };
        // Taken as they stand, jq's `.tool` and the operators of other tools would find nothing, and say so with exit 0.
        if field.starts_with(['.', ' ']) || field.starts_with("$.") || field.ends_with(['!', '<', '>', '~', ' ']) {
            let message = format!("{} is no field: only = compares, with no spaces and no leading dot", quoted(field));
            return Err(Error::settings(message, hint));
        }
        let bare = value.strip_prefix('=').unwrap_or(value).trim();
        let mut values = vec![value.to_owned(), unquoted(bare)];
        let mut fields = vec![field.to_owned(), with_dots(field)];
        values.dedup();
        fields.dedup();
        Ok(Self { fields, values: values.iter().map(|text| Value::new(text)).collect() })
    }
}

/// Double quotes are JSON's, with its escapes.
fn unquoted(text: &str) -> String {
    let within = |(open, close): (char, char)| text.strip_prefix(open)?.strip_suffix(close);
    let plain = || [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')].into_iter().find_map(within).unwrap_or(text);
    serde_json::from_str(text).unwrap_or_else(|_| plain().into())
}

/// Turns `rows[0]["a"]` into `rows.0.a`. An array fits if any element does, so `[]` and `[*]` are left out.
fn with_dots(field: &str) -> String {
    let (mut path, mut rest) = (String::new(), field);
    while let Some((before, (inside, after))) =
        rest.split_once('[').and_then(|(before, rest)| Some((before, rest.split_once(']')?)))
    {
        path.push_str(before.trim_end_matches('.'));
        if !matches!(inside, "" | "*") {
            path.push_str(if path.is_empty() { "" } else { "." });
            path.push_str(&unquoted(inside));
        }
        rest = after;
    }
    path + rest
}

impl Condition {
    /// What to tell someone who found nothing, if the value looks like a pattern, a list or Python.
    #[must_use]
    pub fn advice(&self) -> Option<String> {
        let value = String::from_utf8_lossy(self.values.last()?.text.needle());
        let has_word = |word: &str| ["and", "or"].contains(&word.to_lowercase().as_str());
        let why = if ["True", "False", "None", "TRUE", "FALSE", "NULL"].contains(&&*value) {
            "JSON's words are true, false and null"
        } else if value.contains(['*', '%', '|', ',', '&', '~', '^', '<', '>', '=']) || value.split(' ').any(has_word) {
            "there are no patterns, lists or operators. Repeat --where for several fields, or search for a part as TEXT"
        } else {
            return None;
        };
        Some(format!("{} was compared with the whole of {}: {why}.", quoted(self.field()), quoted(&value)))
    }

    pub(super) fn field(&self) -> &str {
        &self.fields[0]
    }

    /// Whether `line` could fit if it has no escapes. A number has many spellings.
    pub(super) fn is_spelt_in(&self, line: &[u8]) -> bool {
        self.values.iter().any(|value| value.number.is_some() || value.text.find(line).is_some())
    }

    /// `None` if `line` is not one JSON object. What follows a first one may be a record that fits.
    pub(super) fn holds_for(&self, line: &[u8]) -> Option<bool> {
        self.has_field_where(line, &|found| self.values.iter().any(|value| value.equals(found)))
    }

    /// Whether `line` has the field, with any value.
    pub(super) fn has_field(&self, line: &[u8]) -> bool {
        self.has_field_where(line, &|_| true) == Some(true)
    }

    fn has_field_where(&self, line: &[u8], fits: &impl Fn(&[u8]) -> bool) -> Option<bool> {
        self.fields.iter().try_fold(false, |holds, field| Some(holds || holds_in_object(line, field.as_bytes(), fits)?))
    }
}

fn holds_in_object(object: &[u8], path: &[u8], fits: &impl Fn(&[u8]) -> bool) -> Option<bool> {
    // A key can hold dots itself, so several may begin the path. Of a repeated key the last counts.
    let mut steps: Vec<(usize, bool)> = Vec::new();
    let scanned = json::scan_object(object, |member| {
        let key = &object[member.key.start + 1..member.key.end - 1];
        let key = if member.key_has_escapes { json::unescape(key) } else { key.into() };
        if let Some(holds) = step(&key, &object[member.value], path, fits) {
            steps.retain(|(length, _)| *length != key.len());
            steps.push((key.len(), holds));
        }
    })
    .ok()?;
    object[scanned.end..].iter().copied().all(json::is_space).then(|| steps.iter().any(|(_, holds)| *holds))
}

/// Follows `path` into `value`; `None` if it does not begin with `key`.
fn step(key: &[u8], value: &[u8], path: &[u8], fits: &impl Fn(&[u8]) -> bool) -> Option<bool> {
    let is_array = value.starts_with(b"[");
    match path.strip_prefix(key)? {
        [] => Some(fits(value) || (is_array && json::elements(value).any(fits))),
        [b'.', rest @ ..] if is_array => Some(holds_in_array(value, rest, fits)),
        [b'.', rest @ ..] => holds_in_object(value, rest, fits).or(Some(false)),
        _ => None,
    }
}

fn holds_in_array(array: &[u8], path: &[u8], fits: &impl Fn(&[u8]) -> bool) -> bool {
    json::elements(array).enumerate().any(|(index, element)| {
        step(index.to_string().as_bytes(), element, path, fits) == Some(true)
            || holds_in_object(element, path, fits) == Some(true)
    })
}

impl Value {
    fn new(text: &str) -> Self {
        Self { text: Finder::new(text).into_owned(), number: Number::parse(text.as_bytes()) }
    }

    fn equals(&self, found: &[u8]) -> bool {
        match found {
            [b'"', content @ .., b'"'] => *json::unescape(content) == *self.text.needle(),
            _ => found == self.text.needle() || (self.number.is_some() && Number::parse(found) == self.number),
        }
    }
}

/// A decimal number in one spelling. It is exact: as floats, neighbouring large ids would be equal.
#[derive(Clone, Debug, Default, PartialEq)]
struct Number {
    is_negative: bool,
    /// With no zero at either end.
    digits: String,
    exponent: i64,
}

impl Number {
    fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?;
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = [whole, fraction].concat();
        if whole.is_empty() || !all.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let exponent: i64 = exponent.parse().ok()?;
        let digits = all.trim_end_matches('0');
        if digits.is_empty() {
            return Some(Self::default());
        }
        let shift = i64::try_from(whole.len()).ok()? - i64::try_from(digits.len()).ok()?;
        Some(Self {
            is_negative: text.starts_with('-'),
            digits: digits.trim_start_matches('0').into(),
            exponent: exponent.checked_add(shift)?,
        })
    }
}
