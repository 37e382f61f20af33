//! `--metrics`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

use crate::support::{Outcome, Workdir, rewrite};

/// The value of the one series whose name and labels hold all these parts.
fn value(dir: &Workdir, parts: &[&str]) -> Option<i64> {
    let text = fs::read_to_string(dir.path("m.prom")).unwrap();
    let mut lines = text.lines().filter(|line| !line.starts_with('#') && parts.iter().all(|part| line.contains(part)));
    let value = lines.next().map(|line| line.rsplit(' ').next().unwrap().parse().unwrap());
    assert_eq!(lines.next(), None);
    value
}

#[test]
fn verify_counts_bundles_bytes_and_findings_and_keeps_its_last_success_when_it_fails() {
    let dir = Workdir::new();
    let verify = |code| dir.worm(&["verify", "--metrics", "m.prom"]).json(code);
    verify(2);
    assert_eq!((value(&dir, &["exit_code"]), value(&dir, &["last_success"])), (Some(2), None));

    let id = dir.archive("a", &[]);
    let bundle = verify(0)["bundles"][0].clone();
    let second = |key: &str| bundle[key].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second();
    assert_eq!(value(&dir, &["_bundles{", r#"source="host""#]), Some(1));
    assert_eq!(value(&dir, &["_bytes{"]), bundle["stored_bytes"].as_i64());
    assert_eq!(value(&dir, &["earliest_lock_end"]), Some(second("earliest_lock_end")));
    assert_eq!(value(&dir, &["newest_bundle_timestamp"]), Some(second("archived_at")));
    let success = value(&dir, &["last_success"]).unwrap();
    assert_eq!(value(&dir, &["newest_bundle_age"]), Some(success - second("archived_at")));

    rewrite(&dir.stored(&id, "audit.jsonl"), "node-3", "node-x");
    verify(1);
    assert_eq!((value(&dir, &["exit_code"]), value(&dir, &["worm_findings", "error"])), (Some(1), Some(1)));
    assert_eq!(value(&dir, &["last_success"]), Some(success));
}

#[test]
fn archive_keeps_the_newest_bundle_through_a_failure_and_a_rerun_of_an_older_trail() {
    let dir = Workdir::new();
    dir.archive("a", &["--metrics", "m.prom"]);
    let newest = value(&dir, &["newest_bundle_timestamp"]).unwrap();
    let line = |second| format!(r#"newest_bundle_timestamp_seconds{{command="archive",source="host"}} {second}"#);
    rewrite(&dir.path("m.prom"), &line(newest), &line(newest + 1));
    for (trail, code) in [("absent", 2), ("a", 0)] {
        dir.worm(&["archive", trail, "--metrics", "m.prom"]).exits(code);
        assert_eq!(value(&dir, &["exit_code"]), Some(code.into()));
        assert_eq!(value(&dir, &["newest_bundle_timestamp"]), Some(newest + 1));
    }
}

#[test]
fn the_file_is_replaced_in_one_step_and_others_may_read_it() {
    let dir = Workdir::new();
    fs::create_dir(dir.path("out")).unwrap();
    fs::write(dir.path("out/m.prom"), "before").unwrap();
    let reader = fs::File::open(dir.path("out/m.prom")).unwrap();
    dir.archive("a", &["--metrics", "out/m.prom"]);
    assert_eq!(std::io::read_to_string(reader).unwrap(), "before");
    assert_eq!(dir.path("out/m.prom").metadata().unwrap().permissions().mode() & 0o777, 0o644);
    assert_eq!(fs::read_dir(dir.path("out")).unwrap().count(), 1);
}

#[test]
fn a_link_is_followed_and_what_is_no_regular_file_is_left_alone() {
    let dir = Workdir::new();
    fs::write(dir.path("m.prom"), "").unwrap();
    symlink("m.prom", dir.path("link")).unwrap();
    dir.archive("a", &["--metrics", "link"]);
    assert_eq!(value(&dir, &["exit_code"]), Some(0));

    assert!(std::process::Command::new("mkfifo").arg(dir.path("pipe")).status().unwrap().success());
    dir.worm(&["verify", "--metrics", "pipe"]).exits(2).says("not a regular file");
    assert!(dir.path("pipe").metadata().unwrap().file_type().is_fifo());
    dir.worm(&["verify", "--metrics", "absent/m.prom"]).exits(2).says("cannot write the metrics");
}

#[test]
fn the_alert_rules_use_only_metrics_that_are_written() {
    let dir = Workdir::new();
    crate::support::TrailSpec::default().write(dir.path("a"));
    let mut written = String::new();
    fs::write(dir.path("fleet.toml"), "max-age = \"2d\"\n[sources.host]").unwrap();
    for arguments in [
        &["archive", "a"][..],
        &["verify", "--fleet", "fleet.toml"],
        &["rotate", "none/audit.jsonl", "--spool", "spool"],
    ] {
        dir.worm(arguments).arg("--metrics=m.prom").tiers(0, 0).exits(0);
        written += &fs::read_to_string(dir.path("m.prom")).unwrap();
    }
    let mut watcher = dir.worm(&["watch", "a", "--metrics", "watch.prom"]).spawn();
    let shipped = (0..1200).find_map(|_| {
        std::thread::sleep(std::time::Duration::from_millis(50));
        fs::read_to_string(dir.path("watch.prom")).ok().filter(|text| text.contains("last_success"))
    });
    watcher.kill().and_then(|()| watcher.wait()).unwrap();
    written += &shipped.unwrap();
    let names = |text: &str| -> BTreeSet<String> {
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        words.filter(|word| word.starts_with("praxis_worm_")).map(String::from).collect()
    };
    let used =
        names(&fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/prometheus/alerts.yml")).unwrap());
    assert!(used.len() > 5 && used.is_subset(&names(&written)), "{used:?}\n{written}");
}

/// Each series in a file, with its value.
fn series(dir: &Workdir, name: &str) -> BTreeMap<String, String> {
    let text = fs::read_to_string(dir.path(name)).unwrap();
    let samples = text.lines().filter(|line| !line.starts_with('#')).map(|line| line.rsplit_once(' ').unwrap());
    samples.map(|(series, value)| (series.into(), value.into())).collect()
}

#[track_caller]
fn assert_no_series_twice(dir: &Workdir, names: &[&str]) {
    let mut seen = BTreeSet::new();
    for one in names.iter().flat_map(|name| series(dir, name).into_keys()) {
        assert!(seen.insert(one.clone()), "{one} is in two files");
    }
}

#[test]
fn a_second_job_gets_series_of_its_own_and_the_first_keeps_its_series() {
    let dir = Workdir::new();
    let id = dir.archive("a", &["--mirror", "./mirror", "--metrics", "archive.prom"]);
    rewrite(&dir.stored(&id, "audit.jsonl"), "node-3", "node-x");
    let verify = |store, file, code| dir.worm(&["verify", "--store", store, "--metrics", file]).exits(code);
    for _ in 0..2 {
        verify("./store", "verify.prom", 1);
        verify("./mirror", "verify-mirror.prom", 0);
        verify("./mirror", "a \"b\"\n.prom", 0);
        assert_no_series_twice(&dir, &["archive.prom", "verify.prom", "verify-mirror.prom", "a \"b\"\n.prom"]);
        assert_eq!(series(&dir, "verify.prom")[r#"praxis_worm_exit_code{command="verify"}"#], "1");
    }
    let odd = r#"praxis_worm_exit_code{command="verify",file="a%20%22b%22%0A.prom"}"#;
    assert_eq!(series(&dir, "a \"b\"\n.prom")[odd], "0");

    // The label outlasts the first job's file, and a failure carries over what it always did.
    let before = series(&dir, "verify-mirror.prom");
    fs::remove_file(dir.path("verify.prom")).unwrap();
    verify("./absent", "verify-mirror.prom", 2);
    for kept in [
        r#"praxis_worm_last_success_timestamp_seconds{command="verify",file="verify-mirror.prom"}"#,
        r#"praxis_worm_newest_bundle_timestamp_seconds{command="verify",source="host",file="verify-mirror.prom"}"#,
    ] {
        assert_eq!(series(&dir, "verify-mirror.prom")[kept], before[kept]);
    }
}

#[test]
fn files_that_clash_already_are_parted_by_the_next_run_and_a_link_is_no_second_job() {
    let dir = Workdir::new();
    dir.archive("a", &["--metrics", "one.prom"]);
    symlink("one.prom", dir.path("link.prom")).unwrap();
    fs::copy(dir.path("one.prom"), dir.path("one.prom.bak")).unwrap();
    assert!(std::process::Command::new("mkfifo").arg(dir.path("pipe.prom")).status().unwrap().success());
    dir.worm(&["archive", "a", "--metrics", "one.prom"]).exits(0);
    assert!(series(&dir, "one.prom").keys().all(|series| !series.contains("file=")));

    fs::copy(dir.path("one.prom"), dir.path("two.prom")).unwrap();
    dir.worm(&["archive", "a", "--metrics", "two.prom"]).exits(0);
    assert_no_series_twice(&dir, &["one.prom", "two.prom"]);
}

#[test]
fn jobs_that_first_run_side_by_side_differ_too() {
    let dir = Workdir::new();
    let names = ["a.prom", "b.prom", "c.prom", "d.prom"];
    let jobs = names.map(|name| dir.worm(&["verify", "--metrics", name]).spawn());
    for job in jobs {
        Outcome::from(job).exited(2);
    }
    assert_no_series_twice(&dir, &names);
}
