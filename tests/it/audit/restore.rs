//! `restore`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use praxis_worm::archive::{Archived, Restored};
use praxis_worm::{Digest, Role};

use super::fixture::{AuditFixture, object};
use crate::support::{Workdir, block_on, read_trail, rewrite};

fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn restore(fixture: &AuditFixture, bundle: &Archived) -> (Restored, Vec<String>) {
    let restored = block_on(fixture.auditor().restore(None, bundle.id.as_str(), &fixture.dir.path("out"))).unwrap();
    let codes = restored.findings.iter().map(|finding| finding.code.clone()).collect();
    (restored, codes)
}

#[test]
fn the_files_come_back_identical_and_owner_only_with_their_sums() {
    for method in ["none", "zstd"] {
        let dir = Workdir::new();
        dir.key("key");
        let id = dir.archive("a", &["--signing-key", "key", "--compress", method]);
        dir.worm(&["restore", &id, "--to", "out"]).exits(0);
        let out = dir.path("out");
        assert_eq!(read_trail(&out), read_trail(&dir.path("a")));
        let sums = fs::read_to_string(out.join("SHA256SUMS")).unwrap();
        assert_eq!(sums.lines().count(), 5);
        for (digest, name) in sums.lines().map(|line| line.split_once("  ").unwrap()) {
            assert_eq!(Digest::of(&fs::read(out.join(name)).unwrap()).to_string(), digest);
        }
        for name in names(&out).into_iter().chain([".".into()]) {
            assert_eq!(out.join(&name).metadata().unwrap().permissions().mode() & 0o077, 0, "{name}");
        }
    }
}

#[test]
fn a_file_or_a_link_in_the_way_stops_it_before_anything_is_written() {
    let dir = Workdir::new();
    let id = dir.archive("a", &[]);
    for name in ["anchor.jsonl", "manifest.json", "manifest.json.sig", "SHA256SUMS"] {
        for is_link in [false, true] {
            let out = dir.path(&format!("{name}-{is_link}"));
            fs::create_dir(&out).unwrap();
            if is_link { symlink("../outside", out.join(name)) } else { fs::write(out.join(name), "mine") }.unwrap();
            dir.worm(&["restore", &id, "--to"]).arg(&out).exits(2).says("nothing is overwritten");
            assert_eq!(names(&out), [name]);
        }
    }
    assert!(!dir.path("outside").exists());
}

#[test]
fn a_second_run_finishes_an_interrupted_one() {
    let dir = Workdir::new();
    let id = dir.archive("a", &[]);
    fs::create_dir(dir.path("out")).unwrap();
    fs::copy(dir.path("a/audit.jsonl"), dir.path("out/audit.jsonl")).unwrap();
    dir.worm(&["restore", &id, "--to", "out"]).exits(0);
    assert_eq!(read_trail(&dir.path("out")), read_trail(&dir.path("a")));
}

#[test]
fn a_forged_manifest_cannot_make_it_write_outside_its_folder() {
    let dir = Workdir::new();
    let id = dir.archive("a", &[]);
    let manifest = dir.stored(&id, "manifest.json");
    rewrite(&manifest, r#""original_name": "audit.jsonl""#, r#""original_name": "../outside""#);
    dir.worm(&["restore", &id, "--to", "out"]).exits(1);
    rewrite(&manifest, r#""key": ""#, r#""key": "../"#);
    dir.worm(&["restore", &id, "--to", "again"]).exits(1);
    assert_eq!(names(&dir.path("")), ["a", "out", "store"]);
}

#[test]
fn an_altered_file_is_not_written_and_neither_are_the_sums() {
    let dir = Workdir::new();
    let id = dir.archive("a", &[]);
    rewrite(&dir.stored(&id, "audit.jsonl"), "node-3", "node-x");
    dir.worm(&["restore", &id, "--to", "out"]).exits(1).says("altered");
    assert_eq!(names(&dir.path("out")), ["anchor.jsonl", "audit.evidence.jsonl", "manifest.json"]);
}

#[test]
fn another_version_with_the_sealed_bytes_stands_in_for_a_lost_one_and_is_said_to() {
    let fixture = AuditFixture::new(30, 30);
    let bundle = fixture.bundle();
    let log = object(&bundle, Role::Audit);
    fixture.put(&log.key, "other");
    fixture.put(&log.key, fixture.read(log));
    fixture.destroy(log);
    let (restored, codes) = restore(&fixture, &bundle);
    assert!(restored.ok);
    assert_eq!((restored.files[0].sha256, codes), (log.sha256, vec!["other-copy".into()]));
}

#[test]
fn a_spoilt_signature_is_not_left_out_in_silence() {
    let fixture = AuditFixture::new(30, 30).signed();
    let bundle = fixture.bundle();
    fixture.flip_a_byte(object(&bundle, Role::Signature));
    assert_eq!(restore(&fixture, &bundle).1, ["signature"]);
}

#[test]
fn the_log_is_restored_after_its_evidence_has_expired() {
    let fixture = AuditFixture::new(30, 3);
    let bundle = fixture.bundle();
    fixture.pass_days(10);
    let (restored, codes) = restore(&fixture, &bundle);
    assert!(restored.ok);
    assert_eq!(codes, ["expired"; 2]);
    assert_eq!(names(&fixture.dir.path("out")), ["SHA256SUMS", "audit.jsonl", "manifest.json"]);
}
