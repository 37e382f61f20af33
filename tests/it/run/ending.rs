//! However a run ends, its trail is locked or its exit code says that it is not.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use rustix::process::Signal;

use super::fixture::{RECORD, Workstation, intact};
use crate::support::{Outcome, append, line_count, wait_for};

#[test]
fn the_trail_is_shipped_while_the_command_runs_and_then_archived_and_removed() {
    let station = Workstation::new();
    let mut window = station.window();
    window.call();
    station.wait_until_shipped(1);
    assert_eq!(station.bundles(), []);
    let outcome = window.close().exited(0);
    assert!(outcome.stderr.contains("lock read back: COMPLIANCE until"), "{outcome:?}");
    assert!(outcome.stdout.starts_with("Recorded 1 line") && outcome.stdout.lines().count() == 1, "{outcome:?}");
    assert_eq!((station.bundles(), station.waiting()), (vec![intact(2)], vec![]));
    assert!(station.listed("watched")[0]["superseded_by"].is_string());
    station.worm(&["verify", "--strict"]).exits(0);
}

#[test]
fn any_stop_of_the_group_reaches_the_command_as_one_sigint() {
    // SIGTERM and SIGHUP would kill this shell, and the `wait` ends at each SIGINT.
    let script =
        r#"trap 'echo INT' INT; exec 3<&0; env --default-signal "$WORM" record <&3 & until wait $!; do :; done"#;
    for signal in [Signal::TERM, Signal::INT, Signal::HUP, Signal::QUIT] {
        let station = Workstation::new();
        let mut window = station.open(station.run(&[], script));
        window.call();
        window.signal_group(signal);
        assert_eq!(window.wait().exited(0).stdout.matches("INT").count(), 1, "{signal:?}");
        assert_eq!((station.bundles(), station.waiting()), (vec![intact(2)], vec![]));
    }
}

#[test]
fn a_later_stop_is_passed_on_as_it_is() {
    let station = Workstation::new();
    let mut window = station.open(station.run(&[], r#"trap '' INT; "$WORM" record </dev/null; exec cat"#));
    wait_for("the command's end", || {
        window.signal_group(Signal::TERM);
        !window.folder.exists() || window.folder.join(".problem").exists()
    });
    window.end_input();
    window.wait().exited(128 + 15);
}

#[test]
fn under_nohup_a_hangup_stops_nothing() {
    let station = Workstation::new();
    let script = r#"trap '' HUP; exec "$WORM" run -- "$WORM" record"#;
    let mut run = station.worm(&[]);
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", script]).env_clear().envs(run.0.get_envs().map(|(name, value)| (name, value.unwrap())));
    shell.stdout(Stdio::piped()).stderr(Stdio::piped());
    run.0 = shell;
    let mut window = station.open(run);
    let status = fs::read_to_string(format!("/proc/{}/status", window.child.id())).unwrap();
    let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
    assert_eq!(u64::from_str_radix(caught.trim(), 16).unwrap() & 1, 0);
    window.signal_group(Signal::HUP);
    window.call();
    window.close().exited(0);
}

#[test]
fn on_a_terminal_the_command_reads_what_is_typed_and_ctrl_c_ends_it_well() {
    let station = Workstation::new();
    let mut terminal = Command::new("/usr/bin/script");
    terminal.args(["--quiet", "--return", "--command", r#"exec "$WORM" run -- "$WORM" record"#, "/dev/null"]);
    terminal.env_clear().envs(station.worm(&[]).0.get_envs().map(|(name, value)| (name, value.unwrap())));
    let mut terminal = terminal.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut keys = terminal.stdin.take().unwrap();
    keys.write_all(b"{\"tool\":\"typed\"}\n").unwrap();
    let has_both = |name: &String| line_count(&station.spool().join(name).join("audit.jsonl")) == 2;
    wait_for("the typed record", || station.waiting().iter().any(has_both));
    keys.write_all(b"\x03").unwrap();
    Outcome::from(terminal).exited(0).says("lock read back");
    assert_eq!(station.bundles(), [intact(2)]);
}

#[test]
fn ctrl_z_stops_the_command_too_until_run_goes_on() {
    let station = Workstation::new();
    let mut window = station.open(station.run(&[], &format!("echo $$ > pid; {RECORD}")));
    let command = fs::read_to_string(station.dir.path("pid")).unwrap();
    let is_stopped = |id: &str| fs::read_to_string(format!("/proc/{id}/status")).unwrap().contains("T (stopped)");
    window.signal_group(Signal::TSTP);
    wait_for("both to stop", || is_stopped(command.trim()) && is_stopped(&window.child.id().to_string()));
    window.signal_group(Signal::CONT);
    window.call();
    window.close().exited(0);
}

#[test]
fn a_failed_commands_exit_code_is_ours_and_its_trail_is_archived_all_the_same() {
    for (end, code) in [("exit 7", 7), ("kill -KILL $$", 137)] {
        let station = Workstation::new();
        station.run(&[], &format!(r#""$WORM" record; {end}"#)).exits(code);
        assert_eq!((station.bundles(), station.waiting()), (vec![intact(1)], vec![]));
    }
}

#[test]
fn a_broken_trail_is_preserved_and_labelled() {
    let station = Workstation::new();
    let window = station.window();
    append(&window.folder.join("audit.jsonl"), "{\"torn");
    window.close().exited(1).says("torn-record");
    assert_eq!((station.bundles(), station.waiting()), (vec![("broken".into(), 2)], vec![]));
}

#[test]
fn a_start_that_wrote_no_record_stores_nothing() {
    for script in [":", r#": > "$PRAXIS_AUDIT_PATH"; : > "$PRAXIS_ANCHOR_PATH"; sleep 0.3"#] {
        let station = Workstation::new();
        station.run(&[], script).exits(0).says("wrote no record");
        assert!(station.waiting().is_empty() && !station.dir.path("store").exists());
    }
}

#[test]
fn a_trail_that_is_deleted_is_no_success_and_all_of_it_is_shipped() {
    let station = Workstation::new();
    let mut window = station.open(station.run(&[], r#""$WORM" record; rm "${PRAXIS_AUDIT_PATH%/*}"/*"#));
    station.wait_until_shipped(1);
    window.call();
    window.close().exited(1).says("was deleted or emptied");
    station.worm(&["recover", "--to", "recovered"]).exits(0);
    assert_eq!(line_count(&station.dir.path("recovered/audit.jsonl")), 2);
}

#[test]
fn a_process_that_outlives_the_command_keeps_the_trail() {
    let station = Workstation::new();
    let script = r#"exec 3<&0; "$WORM" record </dev/null >/dev/null; (cat <&3 >/dev/null 2>&1) >/dev/null 2>&1 &"#;
    let mut window = station.open(station.run(&[], script));
    assert_eq!(window.child.wait().unwrap().code(), Some(3));
    assert_eq!(station.bundles(), []);
    let folder = window.folder.clone();
    window.close().says("a process that it started may still write");
    super::fixture::wait_until_released(&folder);
    station.run(&[], ":").exits(0);
    assert_eq!((station.bundles(), station.waiting()), (vec![intact(1)], vec![]));
}
