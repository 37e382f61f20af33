//! What reaches the command, and what keeps it from starting.

use std::collections::HashMap;

use super::fixture::{RECORD, Workstation};
use crate::support::{mode, names};

#[test]
fn the_three_streams_are_the_commands_own() {
    let station = Workstation::new();
    let script = r#""$WORM" record </dev/null >/dev/null; cat; printf 'token\033[0m' >&2"#;
    let outcome = station.run(&["--json", "-vv"], script).feed("π\r\n\0 no line end".as_bytes()).exited(0);
    assert_eq!(outcome.stdout, "π\r\n\0 no line end");
    assert!(outcome.stderr.contains("token\x1b[0m"));
}

#[test]
fn the_command_gets_its_paths_and_tiers_and_none_of_the_files_store_settings() {
    let station = Workstation::new();
    station.write(
        "store.env",
        "PRAXIS_WORM_STORE=./from-file\nPRAXIS_WORM_MIN_DAYS=9\nAWS_ACCESS_KEY_ID=from-file\nAWS_SESSION_TOKEN=from-file\n\
         https_proxy=http://from-file@127.0.0.1:9\nOTHER=from-file\nPRAXIS_AUDIT_RETENTION_DAYS=+30\nPRAXIS_MODE=readonly\n",
    );
    station.write("later.env", "AWS_ACCESS_KEY_ID=from-file-too\nAWS_REGION=from-file\n");
    let run = station.run(&["--env-file", "store.env", "--env-file", "later.env"], "env");
    let outcome = run.env("AWS_REGION", "").env("PRAXIS_AUDIT_PATH", "/nowhere/audit.jsonl").exits(0);
    outcome.says("PRAXIS_AUDIT_PATH is not used");
    assert!(!outcome.stdout.contains("from-file") && !outcome.stdout.contains("_PRAXIS"), "{}", outcome.stdout);
    let got: HashMap<_, _> = outcome.stdout.lines().filter_map(|line| line.split_once('=')).collect();
    for (name, value) in [
        ("AWS_ACCESS_KEY_ID", Some("test")),
        ("AWS_REGION", Some("")),
        ("PRAXIS_WORM_MIN_DAYS", None),
        ("PRAXIS_MODE", Some("readonly")),
        ("PRAXIS_AUDIT_RETENTION_DAYS", Some("30")),
        ("PRAXIS_EVIDENCE_RETENTION_DAYS", Some("365")),
    ] {
        assert_eq!(got.get(name).copied(), value, "{name}");
    }
    let folder = got["PRAXIS_AUDIT_PATH"].strip_suffix("audit.jsonl").unwrap();
    assert!(folder.starts_with(station.spool().to_str().unwrap()));
    assert_eq!(got["PRAXIS_EVIDENCE_PATH"], format!("{folder}audit.evidence.jsonl"));
    assert_eq!(got["PRAXIS_ANCHOR_PATH"], format!("{folder}anchor.jsonl"));
    assert_eq!(mode(&station.spool()), 0o700);
}

#[test]
fn settings_that_can_never_work_keep_the_command_from_starting() {
    let station = Workstation::new();
    for (name, value, says) in [
        ("PRAXIS_WORM_STORE", "", "no store is named"),
        ("PRAXIS_WORM_STORE", "s3:/audit", "neither a whole URL"),
        ("PRAXIS_WORM_STORE", "memory://", "only copy in memory"),
        ("PRAXIS_WORM_STORE", "audit/praxis", "Write s3://audit/praxis"),
        ("PRAXIS_WORM_STORE", "./not/mounted/store", "Mount its disk"),
        ("PRAXIS_WORM_MIRROR", "gs://audit", "no kind of store"),
        ("PRAXIS_WORM_MIRROR", "./store", "a copy of itself"),
        ("PRAXIS_WORM_SOURCE", "a b", "source"),
        ("PRAXIS_WORM_SIGNING_KEY", "absent.key", "absent.key"),
        ("PRAXIS_WORM_COMPRESS", "gzip", "zstd or none"),
        ("PRAXIS_WORM_SPOOL", "~/spool", "only a shell expands"),
        ("PRAXIS_WORM_SPOOL", "/dev/null/spool", "cannot make a folder"),
        ("PRAXIS_AUDIT_RETENTION_DAYS", "99999", "ceiling"),
        ("HOME", "", "no home folder"),
    ] {
        let outcome = station.run(&["--json"], "echo started").env(name, value).exits(2);
        assert_eq!(outcome.says(says).stdout, "", "{name}={value}");
    }
    for arguments in [
        &["run", "--env-file", "absent.env", "--json", "--", "echo", "started"][..],
        &["run", "--unknown", "--", "echo", "--json"],
        &["run", "--", "no-such-program"],
        &["run"],
    ] {
        assert_eq!(station.worm(arguments).exits(2).stdout, "", "{arguments:?}");
    }
    assert_eq!(station.waiting(), [""; 0]);
}

#[test]
fn signing_compression_and_the_mirror_are_honoured() {
    let station = Workstation::new();
    station.dir.key("key");
    station.write("store.env", "PRAXIS_WORM_SIGNING_KEY=key\nPRAXIS_WORM_COMPRESS=zstd\nPRAXIS_WORM_MIRROR=./mirror\n");
    station.run(&["--env-file", "store.env"], RECORD).exits(0);
    for store in ["./store", "./mirror"] {
        station.worm(&["verify", "--strict", "--signer", "key.pub", "--store", store]).exits(0);
        let source = station.dir.path(store).join("365d/host");
        assert!(source.join(&names(&source)[0]).join("audit.jsonl.zst").exists());
    }
}

#[test]
fn a_warning_that_shipping_and_archiving_share_is_printed_once() {
    let station = Workstation::new();
    let window = station.window();
    station.wait_until_shipped(1);
    let stderr = window.close().exited(0).stderr;
    assert_eq!(stderr.matches("a folder store is not WORM").count(), 1, "{stderr}");
}
