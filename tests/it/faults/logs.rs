//! `-v` and `-vv`.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::process::{Command, Stdio};

use super::causes::aws_error;
use super::fixture::{UploadFixture, failing, proxy};
use crate::proxy::{Action, Proxy};
use crate::support::{Bucket, FILES, Host, Outcome, Worm, endpoint, wait_for, worm};

#[test]
#[ignore = "needs a store"]
fn steps_come_with_v_and_every_request_with_vv_beside_intact_json() {
    let bucket = Bucket::ready();
    let fixture = UploadFixture::small(&bucket);
    let proxy = failing("HeadObject", FILES[0], 1, || aws_error(503, "SlowDown", "Reduce your request rate"));
    let outcome = fixture.archive(&proxy).arg("-vv").arg("--json").exits(0);
    assert_eq!(outcome.json()["bundles"].as_array().unwrap().len(), 1);
    let requests: Vec<_> = outcome.stderr.lines().filter(|line| line.contains(" debug: request ")).collect();
    assert_eq!(requests.len(), proxy.requests().len(), "{}", outcome.stderr);
    let has_line = |parts: &[&str]| requests.iter().any(|line| parts.iter().all(|part| line.contains(part)));
    let head = ["operation=\"HeadObject\"", "/audit.jsonl\"", " ms="];
    assert!(has_line(&[&head[..], &["status=503", "attempt=1", "request_id=\"4442587FB7D0A2F9\""]].concat()));
    assert!(has_line(&[&head[..], &["status=200", "attempt=2"]].concat()));
    outcome.says("info: retrying to read").says("info: uploading");

    let steps = fixture.worm(&["verify", "-v"], &endpoint()).exits(0);
    assert!(!steps.says("info: opened the store").stderr.contains("debug:"), "{}", steps.stderr);
    assert_eq!(fixture.worm(&["verify"], &endpoint()).exits(0).stderr, "");
}

#[test]
#[ignore = "needs a store"]
fn no_secret_signature_or_record_reaches_the_log() {
    let bucket = Bucket::ready();
    let (fixture, proxy) = (UploadFixture::small(&bucket), proxy(|_| Action::forward()));
    let run = |command: Worm| command.arg("-vvv").env("RUST_LOG", "trace").exits(0).stderr;
    let log = run(fixture.archive(&proxy)) + &run(fixture.worm(&["verify"], &proxy.url()));
    let mut hidden = vec![std::env::var("AWS_SECRET_ACCESS_KEY").unwrap()];
    let signature = |header: &str| header.rsplit("Signature=").next().unwrap().to_owned();
    hidden.extend(proxy.requests().iter().map(|request| signature(request.header("authorization").unwrap())));
    for line in fs::read_to_string(fixture.trail.join(FILES[0])).unwrap().lines() {
        let record: serde_json::Value = serde_json::from_str(line).unwrap();
        hidden.extend([record["tool"].to_string(), record["args"].to_string()]);
    }
    assert_eq!(hidden.iter().find(|text| log.contains(*text)), None, "{log}");
    assert!(log.contains("PutObject") && log.contains("GetObject"));
}

#[test]
#[ignore = "needs a store"]
fn on_a_terminal_no_log_line_is_written_into_the_progress_bar() {
    const ERASE_LINE: &str = "\u{1b}[2K";
    let bucket = Bucket::ready();
    let fixture = UploadFixture::large(&bucket);
    let Worm(archive) = fixture.worm(&[], &endpoint()).env("TERM", "xterm").env("TRAIL", &fixture.trail);
    let mut script = Command::new("script");
    script.args(["--quiet", "--return", "--command", r#""$WORM" archive -vv "$TRAIL""#, "/dev/null"]).env_clear();
    script.envs(archive.get_envs().filter_map(|(name, value)| Some((name, value?)))).env("WORM", archive.get_program());
    let shown = Outcome::from(script.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().unwrap()).exited(0).stdout;
    let after_first_bar = shown.split_once("checked and moved").unwrap().1;
    assert!(after_first_bar.contains("debug: request"), "{shown:?}");
    let left_on_screen = shown.lines().filter_map(|line| line.rsplit(ERASE_LINE).next());
    for line in left_on_screen.filter(|line| line.contains("Z debug: ") || line.contains("Z info: ")) {
        assert!(!line.contains("checked and moved"), "{line:?}");
    }
}

#[test]
fn secrets_that_a_gateway_repeats_are_blotted_out() {
    let proxy = Proxy::start("http://127.0.0.1:9", |request| {
        let [signed, token] = ["authorization", "x-amz-security-token"].map(|name| request.header(name).unwrap());
        aws_error(400, "InvalidArgument", &format!("Unknown: {signed} and {token}&#27;[2J"))
    });
    let list = worm(&["list", "-vv", "--store", "s3://audit"]).env("AWS_ENDPOINT_URL", proxy.url());
    let outcome = list.env("AWS_SESSION_TOKEN", "hush-hush-token").exits(2);
    let requests = proxy.requests();
    let signature = requests[0].header("authorization").unwrap().rsplit('=').next().unwrap();
    for hidden in ["hush-hush", signature, "\u{1b}"] {
        assert!(!outcome.says("Unknown: AWS4").stderr.contains(hidden), "{}", outcome.stderr);
    }
}

#[test]
fn lines_for_the_journal_have_a_priority_and_no_time() {
    let proxy = Proxy::start("http://127.0.0.1:9", |_| Action::error(404, "NoSuchBucket"));
    let stream = tempfile::NamedTempFile::new().unwrap();
    let metadata = stream.path().metadata().unwrap();
    let list = || {
        let command = worm(&["list", "-vv", "--store", "s3://audit"]).env("AWS_ENDPOINT_URL", proxy.url());
        command.env("JOURNAL_STREAM", format!("{}:{}", metadata.dev(), metadata.ino()))
    };
    let mut in_unit = list();
    in_unit.0.stderr(File::create(&stream).unwrap());
    in_unit.exits(2);
    let text = fs::read_to_string(&stream).unwrap();
    assert!(text.starts_with("<6>opened the store") && text.contains("\n<7>request "), "{text}");
    list().exits(2).says("Z info: opened the store");
}

#[test]
fn each_step_that_touches_a_lock_or_the_local_files_is_logged_in_order() {
    let host = Host::with_trail();
    let assert_steps = |command: Worm, steps: &[&str]| {
        let log = command.arg("-v").exits(0).stderr;
        let mut lines = log.lines();
        for step in steps {
            assert!(lines.any(|line| line.contains(&format!(" info: {step}"))), "no {step:?} in its place in\n{log}");
        }
    };
    let (mut watch, log) = (host.worm(&["watch", "-v"]), host.root.path().join("stderr"));
    watch.0.stderr(File::create(&log).unwrap());
    let mut watcher = watch.spawn();
    wait_for("a segment", || fs::read_to_string(&log).unwrap().contains("info: shipped a segment"));
    watcher.kill().unwrap();
    watcher.wait().unwrap();
    assert!(fs::read_to_string(&log).unwrap().contains("info: following the trail"));

    let archive = || host.worm(&["archive"]).arg(&host.live);
    assert_steps(
        archive(),
        &["checked the trail", "chose the tiers", "compared the trail", "read the lock back", "committed"],
    );
    assert_steps(archive().arg("--remove"), &["archived before", "removing the local files"]);
    assert_steps(host.worm(&["verify"]), &["read the manifest", "checked the locks", "verified"]);
    let renew = host.worm(&["renew", "--yes"]).tiers(400, 400);
    assert_steps(renew, &["planned the locks", "setting the lock", "read the lock back", "writing a note"]);
    let hold = || host.worm(&["hold", "--since", "2000-01-01", "--name", "case", "--yes"]);
    assert_steps(hold(), &["storing matter.json", "placing a hold", "read the lock back"]);
    let release = host.worm(&["hold", "--name", "case", "--release", "--yes"]);
    assert_steps(release, &["lifting the hold", "storing release.json"]);
}
