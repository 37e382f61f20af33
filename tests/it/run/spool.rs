//! What a run leaves in the spool, who takes it from there, and what `status` says meanwhile.

use std::fs::{self, File};
use std::time::SystemTime;

use super::fixture::{RECORD, Workstation, intact, wait_until_released};
use crate::support::{codes, names, wait_for};

#[test]
fn what_a_kill_leaves_shows_in_status_and_is_archived_by_the_next_run() {
    let station = Workstation::new();
    station.leave_trail(station.worm(&["run", "--source", "earlier"]));
    // The store is still empty, which must not hide the spool.
    station.worm(&["status"]).exits(2).says("waits in the spool: its run was killed");
    assert_eq!(codes(&station.worm(&["status"]).json(2)["attention"]), ["run-waiting"]);
    let window = station.window();
    wait_for("the earlier trail to go", || station.waiting().len() == 1);
    station.worm(&["verify", "--strict", "--source", "earlier"]).exits(0).says("1 bundle");
    window.close().exited(0);
    station.worm(&["status"]).exits(0).says("spool: empty");
}

#[test]
fn archive_finds_the_default_spool_and_clears_it() {
    let station = Workstation::new();
    station.dir.archive("other", &[]);
    station.leave_trail(station.worm(&["run", "--source", "earlier"]));
    // A client passes on HOME, but not the XDG_STATE_HOME that the user's shell has.
    fs::create_dir_all(station.dir.path("state/praxis-worm/spool")).unwrap();
    let in_shell = |arguments| station.worm(arguments).env("XDG_STATE_HOME", station.dir.path("state"));
    let status = in_shell(&["status"]).json(1);
    assert_eq!((codes(&status["attention"]), &status["spool"]["trails"]), (vec!["run-waiting"], &1.into()));
    let report = in_shell(&["archive", "--spool", "--remove"]).env("PRAXIS_ANCHOR_PATH", "/nowhere").json(0);
    assert_eq!(report["bundles"][0]["source"], "earlier");
    assert_eq!(station.waiting(), [""; 0]);
    in_shell(&["status"]).exits(0);
    in_shell(&["run", "--", "env"]).exits(0).says(station.dir.path("state/praxis-worm/spool").to_str().unwrap());
}

#[test]
fn a_folder_is_left_alone_while_its_command_lives_though_its_log_is_closed_and_its_run_killed() {
    let station = Workstation::new();
    let mut window = station.open(station.run(&[], r#""$WORM" record </dev/null; touch closed; cat; "$WORM" record"#));
    wait_for("the log to be closed", || station.dir.path("closed").exists());
    station.wait_until_shipped(1);
    let folder = window.folder.clone();
    for is_killed in [false, true] {
        if is_killed {
            window.kill_run();
        }
        station.run(&[], ":").exits(0);
        station.worm(&["archive", "--spool", "--remove"]).exits(0).says("is in use by `run`");
        station.worm(&["archive", "--remove"]).arg(&folder).exits(3);
        assert_eq!(station.bundles(), []);
        let status = station.worm(&["status"]).json(is_killed.into());
        assert_eq!((&status["spool"]["trails"], &status["spool"]["live"]), (&0.into(), &1.into()));
        assert_eq!(codes(&status["attention"]), ["run-not-shipping"][..usize::from(is_killed)]);
    }
    window.close();
    wait_until_released(&folder);
    station.run(&[], ":").exits(0);
    assert_eq!((station.bundles(), station.waiting()), (vec![intact(2)], vec![]));
}

#[test]
fn a_run_does_not_lock_another_stores_trail_in_its_own() {
    let station = Workstation::new();
    station.leave_trail(station.worm(&["run", "--store", "./work"]));
    station.run(&[], RECORD).exits(0).says("is not known to be meant for");
    assert_eq!((station.bundles(), station.waiting().len()), (vec![intact(1)], 1));
    let status = station.worm(&["status"]).json(1);
    let command = status["attention"][0]["command"].as_str().unwrap();
    station.worm(&command.split(' ').skip(1).collect::<Vec<_>>()).exits(0);
    assert_eq!((names(&station.dir.path("work/365d/host")).len(), station.waiting().len()), (1, 0));
}

#[test]
fn what_a_kill_leaves_without_a_record_is_cleared_away() {
    for clear in [&["run", "--", "true"][..], &["archive", "--spool", "--remove"]] {
        let station = Workstation::new();
        station.run(&[], r#": > "$PRAXIS_AUDIT_PATH"; kill -KILL $PPID"#).run();
        wait_until_released(&station.spool().join(&station.waiting()[0]));
        station.worm(clear).exits(0);
        assert!(station.waiting().is_empty() && station.listed("bundles").is_empty());
    }
}

#[test]
fn a_trail_that_cannot_be_archived_stays_with_its_reason_and_fails_no_later_run() {
    let station = Workstation::new();
    station
        .run(&[], r#"PRAXIS_WORM_MAX_DAYS=400 PRAXIS_AUDIT_RETENTION_DAYS=400 "$WORM" record"#)
        .env("PRAXIS_WORM_MAX_DAYS", "399")
        .exits(2);
    station.run(&[], RECORD).env("PRAXIS_WORM_MAX_DAYS", "399").exits(0);
    station.worm(&["status"]).exits(1).says("waits in the spool").says("ceiling");
    station.run(&[], ":").exits(0);
    assert_eq!((station.bundles().len(), station.waiting().len()), (2, 0));
}

#[test]
fn the_command_that_status_gives_stores_that_trail_alone_and_as_its_run_would_have() {
    let station = Workstation::new();
    station.dir.key("key");
    station.write("my.env", "PRAXIS_AUDIT_RETENTION_DAYS=30\nPRAXIS_EVIDENCE_RETENTION_DAYS=30\n");
    let others = station.leave_trail(station.worm(&["run", "--store", "./other"]));
    let settings = ["run", "--env-file=my.env", "--signing-key=key", "--compress=zstd", "--mirror=./mirror"];
    let own = station.leave_trail(station.worm(&settings));
    station.dir.archive("earlier", &[]);
    File::open(own).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();

    let status = station.worm(&["status"]).json(1);
    assert_eq!(codes(&status["attention"]), ["run-waiting"; 2]);
    let command = status["attention"][0]["command"].as_str().unwrap();
    let mut elsewhere = station.worm(&command.split(' ').skip(1).collect::<Vec<_>>());
    elsewhere.0.current_dir(station.spool());
    elsewhere.exits(0);
    assert_eq!(station.waiting(), [others.file_name().unwrap().to_str().unwrap()]);
    for store in ["./store", "./mirror"] {
        let source = station.dir.path(store).join("30d/host");
        let id = &names(&source)[0];
        assert!(source.join(id).join("audit.jsonl.zst").exists());
        station.worm(&["verify", id, "--strict", "--signer", "key.pub", "--store", store]).exits(0);
    }
}
