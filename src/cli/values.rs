//! Durations, sizes and times as people type them.

use std::time::Duration;

use clap::ArgMatches;
use jiff::civil::{Date, Time};
use jiff::fmt::friendly::SpanParser;
use jiff::fmt::temporal::{Pieces, PiecesOffset};
use jiff::tz::{Offset, TimeZone};
use praxis_worm::Timestamp;
use praxis_worm::retention::{Clock, SystemClock};

const OUT_OF_RANGE: &str = "that is too far in the past or the future";

/// A whole number and its unit, in lower case.
fn quantity(text: &str) -> Option<(u64, String)> {
    let text = text.trim();
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    Some((digits.parse().ok()?, unit.trim().to_lowercase()))
}

/// An age. Months and years are counted back from now on the calendar.
pub fn duration(text: &str) -> Result<Duration, String> {
    refuse_capital_m(text)?;
    age(text, SystemClock.now()).ok_or_else(|| "give a number and a unit, such as 30s, 1h30m, 2d, 1w, 6mo or 1y".into())
}

/// Some tools read `6M` as months and others as minutes.
fn refuse_capital_m(text: &str) -> Result<(), String> {
    if text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") {
        return Err("a capital M is ambiguous; write mo for months, or m for minutes".into());
    }
    Ok(())
}

fn age(text: &str, now: Timestamp) -> Option<Duration> {
    fixed_age(text).or_else(|| calendar_age(text, now))
}

/// One unit of a fixed length, which may reach further back than the calendar does.
fn fixed_age(text: &str) -> Option<Duration> {
    let (count, unit) = quantity(text)?;
    let milliseconds = match unit.as_str() {
        "" if count == 0 => 0,
        "ms" => 1,
        "s" | "sec" | "second" | "seconds" => 1000,
        "m" | "min" | "minute" | "minutes" => 60_000,
        "h" | "hour" | "hours" => 3_600_000,
        "d" | "day" | "days" => 86_400_000,
        "w" | "week" | "weeks" => 604_800_000,
        _ => return None,
    };
    count.checked_mul(milliseconds).map(Duration::from_millis)
}

fn calendar_age(text: &str, now: Timestamp) -> Option<Duration> {
    let text = text.trim().to_lowercase();
    // jiff would read `08:30:00` as eight and a half hours, `1,000s` as one second, and `+1d` as `1d`.
    if text.replace(", ", " ").contains([':', ',', '+', '-']) {
        return None;
    }
    let span = SpanParser::new().parse_span(&text).ok()?.abs();
    let end = Offset::UTC.to_datetime(now);
    end.duration_since(end.checked_sub(span).ok()?).try_into().ok()
}

pub fn interval(text: &str) -> Result<Duration, String> {
    let range = Duration::from_millis(100)..=Duration::from_hours(24);
    Some(duration(text)?).filter(|interval| range.contains(interval)).ok_or_else(|| "give from 100ms to 1d".into())
}

pub fn size(text: &str) -> Result<u64, String> {
    let parse = || {
        let (count, unit) = quantity(text)?;
        count.checked_mul(match unit.as_str() {
            "" | "b" => 1,
            "k" | "kib" => 1 << 10,
            "m" | "mib" => 1 << 20,
            "g" | "gib" => 1 << 30,
            "kb" => 1_000,
            "mb" => 1_000_000,
            "gb" => 1_000_000_000,
            _ => return None,
        })
    };
    parse().ok_or_else(|| "give a whole number of bytes, or one with a unit, such as 500KiB or 10MB".into())
}

pub fn concurrency(text: &str) -> Result<usize, String> {
    text.parse().ok().filter(|count| (1..=128).contains(count)).ok_or_else(|| "give a number from 1 to 128".into())
}

/// Which instant of a day or a month is meant.
#[derive(Clone, Copy)]
enum Edge {
    Start,
    End,
}

pub fn start_time(text: &str) -> Result<Timestamp, String> {
    time(text, Edge::Start, SystemClock.now())
}

pub fn end_time(text: &str) -> Result<Timestamp, String> {
    time(text, Edge::End, SystemClock.now())
}

/// A time without an offset or a zone is in UTC, as the trail's are.
fn time(text: &str, edge: Edge, now: Timestamp) -> Result<Timestamp, String> {
    let text = text.trim();
    // jiff's other types take these forms too, but drop what they have no room for, such as the zone or the hour.
    if let Ok(pieces) = Pieces::parse(text) {
        return instant(&pieces, edge);
    }
    if let Some(day) = named_day(text, edge, now) {
        return edge_of_day(day, edge, &TimeZone::UTC);
    }
    refuse_capital_m(text)?;
    age(text, now).and_then(|age| now.checked_sub(age).ok()).ok_or_else(|| {
        "give a date such as 2026-03-01, a month such as 2026-03, a time such as 2026-03-01T08:00:00Z, \
         today, yesterday, or an age such as 30d or 6mo"
            .into()
    })
}

fn instant(pieces: &Pieces<'_>, edge: Edge) -> Result<Timestamp, String> {
    const WRITE_OFFSET: &str = "write the time with its offset, such as 2026-03-01T08:00+01:00";
    let zone = pieces.to_time_zone();
    let civil = pieces.date().to_datetime(pieces.time().unwrap_or(Time::MIN));
    if let Some(offset) = pieces.to_numeric_offset() {
        let instant = offset.to_timestamp(civil).map_err(|_| OUT_OF_RANGE)?;
        // `Z` gives the instant, and claims nothing about the clocks in the zone.
        let in_zone = zone.ok().flatten().filter(|_| !matches!(pieces.offset(), Some(PiecesOffset::Zulu)));
        return match in_zone.map(|zone| zone.to_offset(instant)) {
            Some(own) if own != offset => {
                Err(format!("that zone is at {own} then, not {offset}; give only one of the two"))
            }
            _ => Ok(instant),
        };
    }
    let zone = zone.map_err(|_| format!("this host knows no such time zone; {WRITE_OFFSET}"))?.unwrap_or(TimeZone::UTC);
    if pieces.time().is_none() {
        return edge_of_day(pieces.date(), edge, &zone);
    }
    let time = zone.to_ambiguous_timestamp(civil);
    if time.is_ambiguous() {
        return Err(format!("the clocks in that zone skip or repeat this time; {WRITE_OFFSET}"));
    }
    time.unambiguous().map_err(|_| OUT_OF_RANGE.into())
}

fn edge_of_day(day: Date, edge: Edge, zone: &TimeZone) -> Result<Timestamp, String> {
    let start = |day: Date| zone.to_timestamp(day.to_datetime(Time::MIN));
    let instant = match edge {
        Edge::Start => start(day),
        Edge::End => day.tomorrow().and_then(start).and_then(|next| next.checked_sub(Duration::from_nanos(1))),
    };
    instant.map_err(|_| OUT_OF_RANGE.into())
}

fn named_day(text: &str, edge: Edge, now: Timestamp) -> Option<Date> {
    let today = Offset::UTC.to_datetime(now).date();
    match text.to_lowercase().as_str() {
        "today" => Some(today),
        "yesterday" => today.yesterday().ok(),
        _ => day_of_month(text, edge),
    }
}

fn day_of_month(text: &str, edge: Edge) -> Option<Date> {
    // With anything more, as in `2026-03-01T08`, the `-01` would pass for an offset.
    let first: Date = format!("{text}-01").parse().ok().filter(|_| text.len() == "2026-03".len())?;
    Some(match edge {
        Edge::Start => first,
        Edge::End => first.last_of_month(),
    })
}

/// A line for each flag of the chosen command that was given a time or an `AGE`, with the instant that it came to.
pub fn resolved_times(command: &clap::Command, matches: &ArgMatches) -> Vec<String> {
    let mut lines: Vec<_> = command.get_arguments().filter_map(|flag| resolved_time(flag, matches)).collect();
    if let Some((name, matches)) = matches.subcommand()
        && let Some(subcommand) = command.find_subcommand(name)
    {
        lines.extend(resolved_times(subcommand, matches));
    }
    lines
}

fn resolved_time(flag: &clap::Arg, matches: &ArgMatches) -> Option<String> {
    let id = flag.get_id().as_str();
    let typed = matches.try_get_raw(id).ok()??.next()?.to_string_lossy();
    let given = format!("--{} {}", flag.get_long()?, typed.trim());
    if let Ok(Some(time)) = matches.try_get_one::<Timestamp>(id) {
        return Some(format!("{given} is {time:.0}"));
    }
    if flag.get_value_names()? != ["AGE"] {
        return None;
    }
    let start = SystemClock.now().checked_sub(*matches.try_get_one::<Duration>(id).ok()??).ok()?;
    Some(format!("{given} reaches back to {start:.0}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_covers_its_whole_day() {
        assert_eq!(start_time("2026-03-01").unwrap().to_string(), "2026-03-01T00:00:00Z");
        assert_eq!(end_time("2026-03-01").unwrap().to_string(), "2026-03-01T23:59:59.999999999Z");
        assert_eq!(end_time("2026-03-01 08:30").unwrap().to_string(), "2026-03-01T08:30:00Z");
        assert_eq!(end_time("2026-03-01T08:30:00+02:00").unwrap().to_string(), "2026-03-01T06:30:00Z");
        assert!(start_time("03/01/2026").is_err());
    }

    #[test]
    fn words_months_and_ages_follow_the_calendar_in_utc() {
        let now = "2028-03-31T00:30:00Z".parse().unwrap();
        for (text, start, end) in [
            ("today", "2028-03-31T00:00:00Z", "2028-03-31T23:59:59.999999999Z"),
            (" Yesterday ", "2028-03-30T00:00:00Z", "2028-03-30T23:59:59.999999999Z"),
            ("2026-12", "2026-12-01T00:00:00Z", "2026-12-31T23:59:59.999999999Z"),
            ("2028-02", "2028-02-01T00:00:00Z", "2028-02-29T23:59:59.999999999Z"),
            ("20260301", "2026-03-01T00:00:00Z", "2026-03-01T23:59:59.999999999Z"),
        ] {
            assert_eq!([Edge::Start, Edge::End].map(|edge| time(text, edge, now).unwrap().to_string()), [start, end]);
        }
        for (texts, instant) in [
            (&["6m", "6 min", "6MIN", "6 Minutes", "360s", "360000MS"][..], "2028-03-31T00:24:00Z"),
            (&["6mo", "6MO", "6 months", "6 Months ago"], "2027-09-30T00:30:00Z"),
            (&["1mo", "31d", "4w 3d", "31D"], "2028-02-29T00:30:00Z"),
            (&["1y", "1 year", "12mo", "366d"], "2027-03-31T00:30:00Z"),
            (&["1h30m", "1.5h", "1 hour, 30 minutes"], "2028-03-30T23:00:00Z"),
            (&["0", "0d"], "2028-03-31T00:30:00Z"),
        ] {
            for text in texts {
                for edge in [Edge::Start, Edge::End] {
                    assert_eq!(time(text, edge, now).unwrap().to_string(), instant, "{text}");
                }
            }
        }
    }

    #[test]
    fn no_part_of_a_time_is_dropped() {
        for (text, start, end) in [
            ("2026-07-01T05:30[Asia/Kolkata]", "2026-07-01T00:00:00Z", None),
            ("2026-07-01 05:30[+05:30]", "2026-07-01T00:00:00Z", None),
            ("2026-07-01T05:30+05:30[Asia/Kolkata]", "2026-07-01T00:00:00Z", None),
            ("2026-07-01T05:30Z[Asia/Kolkata]", "2026-07-01T05:30:00Z", None),
            ("2026-10-25T02:30+01:00[Europe/Vienna]", "2026-10-25T01:30:00Z", None),
            ("2026-07-01 0530", "2026-07-01T05:30:00Z", None),
            ("2026-07-01 05", "2026-07-01T05:00:00Z", None),
            ("2026-10-25[Europe/Vienna]", "2026-10-24T22:00:00Z", Some("2026-10-25T22:59:59.999999999Z")),
        ] {
            let read = [start_time(text), end_time(text)].map(|time| time.unwrap().to_string());
            assert_eq!(read, [start, end.unwrap_or(start)], "{text}");
        }
        for (text, cause) in [
            ("2026-07-01T05:30[Asia/Kolkatta]", "no such time zone"),
            ("2026-07-01T05:30+02:00[Asia/Kolkata]", "+05:30"),
            ("2026-10-25T02:30[Europe/Vienna]", "skip or repeat"),
            ("2026-03-29T02:30[Europe/Vienna]", "skip or repeat"),
            ("2026-07-01 05:30 IST", "give a date"),
            ("2026-07-01+05:30", "give a date"),
            ("2026-07[Asia/Kolkata]", "give a date"),
        ] {
            assert!(start_time(text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for text in ["6M", "6 M", "1y6M", "1h30M", "6M ago", "P6M"] {
            assert!(duration(text).unwrap_err().contains("ambiguous"), "{text}");
            assert!(start_time(text).unwrap_err().contains("ambiguous"), "{text}");
        }
        for text in ["", "6", "08:30:00", "1,000s", "+1d", "-6mo", "1.5y", "2026", "2026-13", "202612", "19999y", "mo"]
        {
            assert!(duration(text).is_err() && end_time(text).is_err(), "{text}");
        }
    }

    #[test]
    fn an_age_in_fixed_units_may_be_older_than_the_calendar() {
        assert_eq!(duration("999999999d"), Ok(Duration::from_hours(24 * 999_999_999)));
    }

    #[test]
    fn quantities_need_a_known_unit_and_cannot_overflow() {
        assert_eq!(
            (duration("2d"), size("10 MiB"), size("10MB")),
            (Ok(Duration::from_hours(48)), Ok(10 << 20), Ok(10_000_000))
        );
        assert!(["30", "1.5d", "-1d", "99999999999999999w"].iter().all(|text| duration(text).is_err()));
    }
}
