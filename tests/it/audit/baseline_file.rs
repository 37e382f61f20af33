//! The baseline's file and flags, through the command.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use praxis_worm::Digest;

use crate::support::{Workdir, mode};

fn saved() -> (Workdir, String) {
    let dir = Workdir::new();
    dir.archive("a", &[]);
    dir.archive("b", &["--source", "other"]);
    let first = dir.worm(&["verify", "--strict", "--baseline", "seen", "--save-baseline", "./seen"]);
    first.without("PRAXIS_WORM_SOURCE").exits(0).says("no baseline to compare with");
    let text = fs::read_to_string(dir.path("seen")).unwrap();
    (dir, text)
}

#[test]
fn a_verdict_without_a_baseline_says_what_would_not_show() {
    let (dir, _) = saved();
    dir.worm(&["verify", "--strict"]).exits(0).says("Not checked: the loss of the newest bundles");
    assert!(!dir.worm(&["verify", "--baseline", "seen"]).exits(0).stdout.contains("Not checked"));
}

#[test]
fn a_store_that_is_empty_or_gone_fails_and_no_saving_clears_that() {
    let (dir, text) = saved();
    fs::write(dir.path("old"), text).unwrap();
    fs::remove_dir_all(dir.path("store/365d")).unwrap();
    dir.worm(&["verify"]).exits(2);
    for _ in 0..2 {
        dir.worm(&["verify", "--save-baseline", "seen"]).exits(1).says("bundle-gone");
    }
    dir.worm(&["verify", "--baseline", "old", "--save-baseline", "seen"]).exits(2).says("records a loss");
    dir.worm(&["search", "--baseline", "old"]).exits(1).says("they are lost");
}

#[test]
fn a_file_as_windows_or_git_saves_it_gives_the_same_result() {
    let (dir, text) = saved();
    fs::remove_dir_all(dir.path("store/365d/host")).unwrap();
    let crlf = text.replace('\n', "\r\n");
    let utf16 = format!("\u{feff}{crlf}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [format!("\u{feff}{crlf}"), text.trim_end().into(), text.replace('\n', "\n\n")];
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        fs::write(dir.path("seen"), &bytes).unwrap();
        let json = dir.worm(&["verify", "--baseline", "seen"]).json(1);
        assert_eq!(json["bundles"][0]["findings"][0]["code"], "bundle-gone");
        assert_eq!(json["baselines"]["read"]["sha256"], Digest::of(&bytes).to_string());
    }
}

#[test]
fn a_damaged_file_is_refused_with_its_cause_and_left_alone() {
    let (dir, text) = saved();
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let cases = [
        (String::new(), "is empty"),
        (text[..text.len() / 2].into(), "is cut off"),
        (lines[..3].concat(), "is cut off"),
        ([lines[0], lines[1], lines[3]].concat(), "has 1 entries, but its last line counts 2"),
        ([lines[0], lines[2], lines[1], lines[3]].concat(), "out of order in line 3"),
        ([lines[0], "<<<<<<< HEAD\n", lines[1]].concat(), "merge conflict in line 2"),
        (text.repeat(2), "goes on after its end"),
        (text.replace("\"baseline\":1", "\"baseline\":2"), "has version 2"),
        (text.replace("COMPLIANCE", "STRICT"), "is damaged in line 2"),
        ("notes for the audit\n".into(), "is not a baseline"),
    ];
    for (damaged, cause) in cases {
        fs::write(dir.path("seen"), &damaged).unwrap();
        dir.worm(&["verify", "--save-baseline", "seen"]).exits(2).says(cause);
        assert_eq!(fs::read_to_string(dir.path("seen")).unwrap(), damaged);
    }
    dir.worm(&["verify", "--baseline", "absent"]).exits(2).says("there is no baseline");
    dir.worm(&["verify", "--baseline", "absent", "--save-baseline", "new"]).exits(2);
    assert!(!dir.path("new").exists());
}

#[test]
fn saving_keeps_a_link_and_the_files_mode() {
    let (dir, _) = saved();
    fs::set_permissions(dir.path("seen"), fs::Permissions::from_mode(0o640)).unwrap();
    symlink("seen", dir.path("link")).unwrap();
    let id = dir.archive("c", &[]);
    dir.worm(&["verify", "--save-baseline", "link"]).exits(0);
    assert!(dir.path("link").is_symlink() && fs::read_to_string(dir.path("seen")).unwrap().contains(&id));
    assert_eq!(mode(&dir.path("seen")), 0o640);
}

#[test]
fn the_report_names_the_baselines_and_counts_gaps_from_the_periods_edges() {
    let (dir, text) = saved();
    let report = |arguments: &[&str]| {
        dir.worm(&[&["report", "--html", "page.html"], arguments].concat()).exits(0);
        fs::read_to_string(dir.path("page.html")).unwrap()
    };
    let page = report(&["--baseline", "seen", "--save-baseline", "next one", "--since", "60d"]);
    for digest in [text.into_bytes(), fs::read(dir.path("next one")).unwrap()].map(|bytes| Digest::of(&bytes)) {
        assert!(page.contains(&digest.to_string()));
    }
    assert!(page.contains("--since 60d") && page.contains("never stored") && !page.contains("No gap"));
    let empty = report(&["--since", "2020-01", "--until", "2020-02"]);
    assert!(empty.contains("<td class=\"tight\">59 d 23 h</td>") && empty.contains("Not checked: the loss"));
}

#[test]
fn nothing_is_written_over_what_a_baseline_has_seen() {
    let (dir, text) = saved();
    dir.worm(&["report", "--html", "./seen", "--baseline", "seen"]).exits(2);
    dir.worm(&["verify", "--metrics", "seen", "--save-baseline", "seen"]).exits(2);
    assert_eq!(fs::read_to_string(dir.path("seen")).unwrap(), text);
    for _ in 0..2 {
        dir.worm(&["verify", "--baseline", "seen", "--save-baseline", "next"]).exits(0).says("Not compared: 1 of");
    }
    dir.archive("c", &[]);
    dir.worm(&["verify", "--save-baseline", "next"]).exits(0);
    dir.worm(&["verify", "--baseline", "seen", "--save-baseline", "next"]).exits(2).says("would forget");
}

#[test]
fn a_mistyped_store_is_no_evidence_of_disposal() {
    let (dir, text) = saved();
    let year = text.split_once("\"retain_until\":\"").unwrap().1[..4].to_owned();
    let expired = text.replace(&format!("\"retain_until\":\"{year}"), "\"retain_until\":\"2020");
    fs::write(dir.path("seen"), &expired).unwrap();
    dir.worm(&["report", "--html", "page.html", "--store", "typo", "--save-baseline", "seen"]).exits(2);
    assert_eq!(fs::read_to_string(dir.path("seen")).unwrap(), expired);
}
