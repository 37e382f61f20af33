//! Times and ages, in every flag that takes one.

use std::fs;
use std::time::Duration;

use praxis_worm::Timestamp;
use praxis_worm::retention::{Clock, SystemClock};

use crate::support::{TestClock, TrailSpec, Workdir};

const DAY: Duration = Duration::from_hours(24);

fn write_at(dir: &Workdir, name: &str, time: &str) {
    TrailSpec { clock: TestClock::at(time), ..TrailSpec::default() }.write(dir.path(name));
}

fn days_ago(days: u32) -> String {
    (SystemClock.now() - DAY * days).to_string()
}

/// A store with one bundle for each of these times.
fn with_bundles(times: &[&str]) -> Workdir {
    let dir = Workdir::new();
    for (number, time) in times.iter().enumerate() {
        write_at(&dir, &format!("trails/{number}"), time);
    }
    dir.worm(&["archive", "trails"]).exits(0);
    dir
}

fn count(dir: &Workdir, arguments: &[&str]) -> usize {
    dir.worm(arguments).json(0)["bundles"].as_array().unwrap().len()
}

#[test]
fn a_hold_keeps_the_period_in_the_zone_that_was_named() {
    let dir = with_bundles(&["2026-06-30T23:00:00Z", "2026-07-01T01:00:00Z"]);
    let period = ["--since", "2026-07-01T05:30[Asia/Kolkata]", "--until", "2026-07-01[Asia/Kolkata]"];
    assert_eq!(count(&dir, &[&["hold", "--name", "case"][..], &period].concat()), 1);
}

#[test]
fn a_capital_m_is_refused_by_every_flag() {
    let dir = Workdir::new();
    for command in [
        "list --since",
        "list --until",
        "hold --name case --since",
        "hold --name case --until",
        "report --html page --since",
        "report --html page --until",
        "report --html page --max-age",
        "report --html page --signer key --signed-since",
        "verify --max-age",
        "verify --signer key --signed-since",
        "rotate trail --spool spool --min-age",
        "watch trail --store memory: --interval",
    ] {
        for value in ["6M", "1h 30 M"] {
            let arguments: Vec<_> = command.split(' ').collect();
            dir.worm(&arguments).arg(value).exits(2).says("ambiguous").says("mo for months");
        }
    }
}

#[test]
fn a_hold_for_six_months_holds_six_months() {
    let dir = with_bundles(&[&days_ago(400), &days_ago(190), &days_ago(175), &days_ago(3)]);
    for (age, bundles) in [("6m", 0), ("1h30m", 0), ("6 months", 2), ("1y", 3), ("1y 2mo", 4)] {
        assert_eq!(count(&dir, &["list", "--since", age]), bundles, "{age}");
    }
    assert_eq!(count(&dir, &["hold", "--name", "case", "--since", "6mo"]), 2);
}

#[test]
fn a_month_is_taken_whole() {
    let times = ["2025-11-30T23:59:59Z", "2025-12-01T00:00:00Z", "2025-12-31T23:59:59.5Z", "2026-01-01T00:00:00Z"];
    let listed = with_bundles(&times).worm(&["list", "--since", "2025-12", "--until", "2025-12", "--json"]).exits(0);
    assert_eq!(listed.json()["bundles"].as_array().unwrap().len(), 2);
    assert_eq!(listed.stderr, "--since 2025-12 is 2025-12-01T00:00:00Z\n--until 2025-12 is 2025-12-31T23:59:59Z\n");
}

#[test]
fn every_command_tells_its_instants_once_on_stderr() {
    let dir = with_bundles(&[&days_ago(3)]);
    dir.key("key");
    fs::write(dir.path("praxis.env"), "PRAXIS_WORM_SPOOL=spool\n").unwrap();
    // The command, and how many days ago its instant may be.
    for (command, days) in [
        ("list --since yesterday", 1..2),
        ("list --since today", 0..1),
        ("hold --name case --since 1y", 365..366),
        ("report --html page --until 1w", 7..7),
        ("verify --max-age 1mo", 28..31),
        ("verify --signer key.pub --signed-since 2w", 14..14),
        ("rotate trails/0 --min-age 6mo", 181..184),
    ] {
        let arguments: Vec<_> = command.split(' ').collect();
        let given = arguments[arguments.len() - 2..].join(" ");
        let earliest = SystemClock.now() - DAY * days.end - Duration::from_secs(1);
        let outcome = dir.worm(&arguments).arg("--env-file=praxis.env").run();
        let latest = SystemClock.now() - DAY * days.start;
        let told: Vec<_> = outcome.stderr.lines().filter(|line| line.starts_with(&given)).collect();
        assert!(told.len() == 1 && !outcome.stdout.contains(&given), "{outcome:?}");
        let instant: Timestamp = told[0].rsplit(' ').next().unwrap().parse().unwrap();
        assert!((earliest..=latest).contains(&instant), "{told:?}");
    }
}

#[test]
fn a_trail_is_rotated_by_its_age_in_months() {
    let dir = Workdir::new();
    write_at(&dir, "live", &days_ago(45));
    for (age, outcome) in [("2mo", "not-due"), ("1 month", "moved")] {
        assert_eq!(dir.worm(&["rotate", "live", "--spool", "spool", "--min-age", age]).json(0)["outcome"], outcome);
    }
}
