//! What `verify` finds in a folder store also fails the other commands that read the same object.

use std::fs;

use crate::support::{Workdir, alarms_in, codes, read_trail, rewrite};

/// Two bundles, and the id of the newer, which no later manifest names.
fn with_newest_manifest(from: &str, to: &str) -> (Workdir, String) {
    let dir = Workdir::new();
    dir.archive("older", &[]);
    let id = dir.archive("newest", &[]);
    rewrite(&dir.stored(&id, "manifest.json"), from, to);
    (dir, id)
}

/// The manifest keeps its size, and stays valid.
fn edited() -> (Workdir, String) {
    with_newest_manifest("praxis-worm", "praxis-WORM")
}

#[test]
fn verify_fails_on_an_edited_newest_manifest() {
    let (dir, _) = edited();
    for arguments in [&["verify"][..], &["verify", "--quick"]] {
        assert_eq!(alarms_in(&dir.worm(arguments).json(1)), ["error altered"]);
    }
}

#[test]
fn restore_and_prove_do_not_vouch_for_an_edited_manifest() {
    let (dir, id) = edited();
    assert_eq!(codes(&dir.worm(&["restore", &id, "--to", "out"]).json(1)["findings"]), ["altered"]);
    assert_eq!(read_trail(&dir.path("out")), read_trail(&dir.path("newest")));
    assert!(!dir.path("out/SHA256SUMS").exists());
    dir.worm(&["prove", &id, "--record", "1"]).exits(1).says("manifest.json");
}

#[test]
fn hold_keeps_the_files_of_a_ruined_manifest_and_fails() {
    let (dir, id) = with_newest_manifest("{", "junk");
    let held = &dir.worm(&["hold", &id, "--name", "case"]).json(1)["bundles"][0];
    assert!(held["legal_hold"] == true && held["error"]["kind"] == "finding", "{held}");
}

#[test]
fn status_reports_a_lost_matter_until_it_is_placed_again() {
    for lost in ["store/_matters", "store/_matters/host"] {
        let dir = Workdir::new();
        dir.archive("trail", &[]);
        let hold = || dir.worm(&["hold", "--name", "case", "--since", "2020-01-01"]).exits(0);
        hold();
        fs::remove_dir_all(dir.path(lost)).unwrap();
        dir.worm(&["verify"]).exits(1);
        assert_eq!(codes(&dir.worm(&["status"]).json(1)["attention"]), ["missing"]);
        hold();
        dir.worm(&["status"]).exits(0);
    }
}
