//! Reads a fleet file. Whatever is not understood is refused with its line, since a misspelt limit would be no limit.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::path::Path;
use std::time::Duration;

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::friendly::SpanParser;
use jiff::tz::Offset;
use jiff::{SpanRelativeTo, Timestamp};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::FindingKind;
use crate::assess::fleet::{Accepted, Fleet, Limits, Member, SHORTEST_ID};
use crate::bundle::{BundleId, Source};
use crate::error::quoted;
use crate::{Digest, Error, Result, disk};

const LARGEST_FILE: u64 = 16 << 20;
const EXAMPLE: &str = "Give each host a table such as [sources.web-1]; docs/fleet.md has an example.";

type Value<'a> = Spanned<DeValue<'a>>;

impl Fleet {
    /// Reads a fleet file, which is TOML.
    ///
    /// # Errors
    /// If it is unreadable, lists no source, or has a key or a value that is not understood.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = disk::read_text(path, LARGEST_FILE)?.replace('\r', "\n");
        let line_starts = text.match_indices('\n').map(|(at, _)| at + 1).collect();
        File { path, text: &text, line_starts }.fleet()
    }
}

struct File<'a> {
    path: &'a Path,
    text: &'a str,
    /// Of all lines but the first.
    line_starts: Vec<usize>,
}

impl File<'_> {
    fn line(&self, span: &Range<usize>) -> usize {
        self.line_starts.partition_point(|start| *start <= span.start) + 1
    }

    fn refuse(&self, span: &Range<usize>, what: &str, hint: &str) -> Error {
        Error::input(format!("line {} of {}: {what}", self.line(span), self.path.display()), hint)
    }

    fn fleet(&self) -> Result<Fleet> {
        let top = DeTable::parse(self.text).map_err(|cause| {
            let span = cause.span().unwrap_or_default();
            let line = self.text.lines().nth(self.line(&span) - 1).unwrap_or_default();
            let what = format!("{} is not TOML: {}", quoted(line), cause.message());
            self.refuse(
                &span,
                &what,
                "Put text and ages between straight quotation marks, and give each key and table once.",
            )
        })?;
        let top = top.get_ref();
        self.allow_only(top, &["max-age", "max-interval", "sources", "accepted"])?;
        let mut members = BTreeMap::new();
        for (name, value) in top.get("sources").map(|sources| self.table(sources)).transpose()?.into_iter().flatten() {
            let member = self.member(name.get_ref(), value)?;
            members.insert(self.source(name.get_ref(), &name.span())?, member);
        }
        let accepted = top.get("accepted").map(|entries| {
            let refuse =
                || self.refuse(&entries.span(), "accepted is no list of tables", "Begin each entry with [[accepted]].");
            entries.get_ref().as_array().ok_or_else(refuse)?.iter().map(|entry| self.accepted(entry)).collect()
        });
        let (limits, accepted) = (self.limits(top)?, accepted.transpose()?.unwrap_or_default());
        if members.is_empty() {
            return Err(Error::input(format!("{} lists no source", self.path.display()), EXAMPLE));
        }
        Ok(Fleet { sha256: Digest::of(self.text.as_bytes()), limits, members, accepted })
    }

    fn table<'v, 'i>(&self, value: &'v Value<'i>) -> Result<&'v DeTable<'i>> {
        let refuse = || self.refuse(&value.span(), &format!("{} is no table", self.written(value)), EXAMPLE);
        value.get_ref().as_table().ok_or_else(refuse)
    }

    fn written(&self, value: &Value<'_>) -> String {
        quoted(value.get_ref().as_str().or(self.text.get(value.span())).unwrap_or_default())
    }

    fn allow_only(&self, table: &DeTable<'_>, keys: &[&str]) -> Result<()> {
        let unknown = table.keys().filter(|key| !keys.contains(&&**key.get_ref())).min_by_key(|key| key.span().start);
        unknown.map_or(Ok(()), |key| {
            let what = format!("the key {} is unknown here", quoted(key.get_ref()));
            Err(self.refuse(&key.span(), &what, &format!("The keys in this place are {}.", keys.join(", "))))
        })
    }

    fn source(&self, name: &str, span: &Range<usize>) -> Result<Source> {
        let hint = "Write it as `praxis-worm status` does. Patterns work only in the signers file.";
        name.parse().map_err(|cause: Error| self.refuse(span, &cause.to_string(), hint))
    }

    fn member(&self, name: &str, value: &Value<'_>) -> Result<Member> {
        let table = self.table(value)?;
        // TOML reads `[sources.web-1.example.com]` as a table `com` in a table `example` in the source `web-1`.
        let (mut whole, mut inner, mut span) = (name.to_owned(), table, None);
        while let Some((key, nested)) = inner.iter().find_map(|(key, value)| Some((key, value.get_ref().as_table()?))) {
            (whole, inner, span) = (format!("{whole}.{}", key.get_ref()), nested, Some(key.span()));
        }
        if let Some(span) = span {
            let hint = format!("Write [sources.{}].", quoted(&whole));
            return Err(self.refuse(&span, "a source's name with dots in it needs quotation marks", &hint));
        }
        self.allow_only(table, &["since", "retired", "reason", "max-age", "max-interval"])?;
        let day = |key| table.get(key).map(|value| self.day(value)).transpose();
        let (since, retired) = (day("since")?.map(|day| *day.start()), day("retired")?);
        if since.zip(retired.as_ref()).is_some_and(|(since, retired)| since > *retired.end()) {
            let span = table.get("retired").unwrap_or(value).span();
            return Err(self.refuse(&span, "retired is before since", "Correct one of the two dates."));
        }
        let reason = table.get("reason").map(|reason| self.text_of(reason).map(String::from)).transpose()?;
        Ok(Member { limits: self.limits(table)?, since, retired, reason })
    }

    fn limits(&self, table: &DeTable<'_>) -> Result<Limits> {
        let limit = |key| {
            let read = |value: &Value<'_>| {
                let hint =
                    "Give a number and a unit between quotation marks, such as \"26h\", \"2d\" or \"1w\", or \"none\".";
                let refuse = || self.refuse(&value.span(), &format!("{key} cannot be {}", self.written(value)), hint);
                value.get_ref().as_str().and_then(duration).ok_or_else(refuse)
            };
            table.get(key).map(read).transpose()
        };
        Ok(Limits { max_age: limit("max-age")?, max_interval: limit("max-interval")? })
    }

    fn day(&self, value: &Value<'_>) -> Result<RangeInclusive<Timestamp>> {
        let unquoted = value.get_ref().as_datetime().map(ToString::to_string);
        unquoted.as_deref().or(value.get_ref().as_str()).and_then(day_or_instant).ok_or_else(|| {
            let hint = "Give a date such as 2026-01-15, or a time such as 2026-01-15T08:00:00Z.";
            self.refuse(&value.span(), &format!("{} is no date", self.written(value)), hint)
        })
    }

    fn text_of<'v>(&self, value: &'v Value<'_>) -> Result<&'v str> {
        let refuse = || {
            self.refuse(
                &value.span(),
                &format!("{} is no text", self.written(value)),
                "Put it between quotation marks.",
            )
        };
        value.get_ref().as_str().map(str::trim).ok_or_else(refuse)
    }

    fn accepted(&self, entry: &Value<'_>) -> Result<Accepted> {
        const HINT: &str = "Paste the lines that `praxis-worm verify --fleet` prints, and fill in the reason.";
        let table = self.table(entry)?;
        self.allow_only(table, &["source", "bundle", "code", "reason"])?;
        let field = |key: &str, is_valid: fn(&str) -> bool, what: &str| -> Result<(&str, Range<usize>)> {
            let value =
                table.get(key).ok_or_else(|| self.refuse(&entry.span(), &format!("this entry has no {key}"), HINT))?;
            let text = self.text_of(value)?;
            let refuse = || self.refuse(&value.span(), &format!("the {key} {} {what}", quoted(text)), HINT);
            is_valid(text).then(|| (text, value.span())).ok_or_else(refuse)
        };
        let is_id = |text: &str| text.len() >= SHORTEST_ID && BundleId::could_start_with(text);
        let (source, span) = field("source", |_| true, "")?;
        Ok(Accepted {
            source: self.source(source, &span)?,
            bundle: field("bundle", is_id, "is no id, nor its time with at least six more digits")?.0.into(),
            code: field("code", FindingKind::is_code, "is no finding's")?.0.into(),
            reason: field("reason", |text| !text.is_empty(), "is empty")?.0.into(),
            line: self.line(&entry.span()),
        })
    }
}

fn duration(text: &str) -> Option<Duration> {
    let text = text.trim();
    if text.eq_ignore_ascii_case("none") {
        return Some(Duration::MAX);
    }
    // jiff would read `08:30:00` as eight and a half hours and `1,000s` as one second, and `6M` may mean months.
    if text.contains([':', ',']) || text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") {
        return None;
    }
    let span = SpanParser::new().parse_span(text.to_lowercase()).ok().filter(|span| span.is_positive())?;
    span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
}

/// Without an offset it is in UTC, as the trail's times are.
fn day_or_instant(text: &str) -> Option<RangeInclusive<Timestamp>> {
    let (text, in_utc) = (text.trim(), |time: DateTime| Offset::UTC.to_timestamp(time).ok());
    if !text.contains([' ', 'T', 't']) {
        let day: Date = text.parse().ok()?;
        return Some(in_utc(day.to_datetime(Time::MIN))?..=in_utc(day.to_datetime(Time::MAX))?);
    }
    let instant = text.parse().ok().or_else(|| in_utc(text.parse().ok().filter(|_| !text.contains('['))?))?;
    Some(instant..=instant)
}
