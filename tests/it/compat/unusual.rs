//! What 0.2.0 stores in less usual cases, which every later release must understand. Never change the fixture.
//!
//! Its `make.sh` shows how each source came about.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::sync::Arc;

use praxis_worm::Digest;
use praxis_worm::archive::{Archiver, Auditor, Checked, CopyOptions, Selection, Severity, Verification, VerifyOptions};
use praxis_worm::retention::{Mode, Policy};
use praxis_worm::store::{self, MemoryStore, StoreOptions};
use serde_json::Value;

use crate::copy::fixture::contents;
use crate::support::{TestClock, Worm, block_on, worm};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1-0.2.0-unusual");
/// Every lock still binds, but for that of the one log that has expired.
const NEXT_DAY: &str = "2026-12-25T12:00:00Z";

fn auditor() -> Auditor {
    let store = block_on(store::open(Path::new(FIXTURE).join("store"), &StoreOptions::default())).unwrap();
    Auditor::new(store).with_clock(TestClock::at(NEXT_DAY))
}

fn in_fixture(arguments: &[&str]) -> Worm {
    let mut command = worm(arguments).env("PRAXIS_WORM_STORE", "store").without("PRAXIS_WORM_SOURCE");
    command.0.current_dir(FIXTURE);
    command
}

/// Demands that all was read, and that each source has just the warnings that were recorded at its sealing.
fn verified(auditor: &Auditor) -> Verification {
    let verification = block_on(auditor.verify(&Selection::default(), &VerifyOptions::default())).unwrap();
    assert!(verification.ok, "{verification:#?}");
    let of_sources = verification.bundles.iter().map(|bundle| {
        assert_eq!(bundle.checked, Checked::Bytes);
        let warnings = bundle.findings.iter().filter(|finding| finding.severity != Severity::Info);
        let codes: BTreeSet<_> = warnings.map(|finding| finding.code.as_str()).collect();
        format!("{}: {}", bundle.summary.source, Vec::from_iter(codes).join(" "))
    });
    let expected = [
        "branched: chain-link uncovered-tail",
        "deep: over-limit uncovered-tail",
        "diverged: diverged entry-hash merkle-root",
        "expired: ",
        "governed: ",
        "resumed: ",
        "stamped: ",
        "torn: torn-record uncovered-tail",
        "unchecked: ",
        "uncovered: uncovered-tail",
    ];
    assert_eq!(of_sources.collect::<Vec<_>>(), expected);
    verification
}

#[test]
fn it_verifies_with_its_holds_matters_and_segments() {
    let verification = verified(&auditor());
    let bundles = || verification.bundles.iter().map(|bundle| &bundle.summary);
    let holds = bundles().flat_map(|one| one.holds.iter().map(|name| format!("{} {name}", one.source)));
    assert_eq!(holds.collect::<Vec<_>>(), ["diverged ever", "expired late", "resumed early"]);
    let tiers = bundles().find(|one| one.source.to_string() == "governed").unwrap().tiers.unwrap();
    assert_eq!((tiers.audit.days(), tiers.evidence.days()), (Some(100), Some(50)));

    let matters = verification.matters.iter().map(|one| (one.name.as_str(), one.released_at.is_some()));
    assert_eq!(matters.collect::<BTreeMap<_, _>>(), [("brief", true), ("ever", false)].into());
    // The segments of `diverged` have the lines that its bundle lacks. A bundle has the unfinished piece of `torn`.
    let superseded = verification.watched.iter().map(|one| one.summary.superseded_by.is_some());
    assert_eq!(superseded.collect::<Vec<_>>(), [false, true]);
}

#[test]
fn every_member_of_every_note_is_read() {
    let mut count = 0;
    for bundle in block_on(auditor().list(&Selection::default())).unwrap().bundles {
        let classes = fs::read_dir(Path::new(FIXTURE).join("store")).unwrap();
        let folders = classes.map(|class| class.unwrap().path().join(format!("{}/{}/notes", bundle.source, bundle.id)));
        let files = folders.flat_map(fs::read_dir).flatten().map(|entry| entry.unwrap().path());
        let paths: BTreeSet<_> = files.filter(|path| path.extension().unwrap() == "json").collect();
        let notes: Vec<Value> = paths.iter().map(|path| fs::read_to_string(path).unwrap().parse().unwrap()).collect();
        count += notes.len();
        assert_eq!(serde_json::to_value(&bundle.notes).unwrap(), Value::from(notes));
    }
    assert_eq!(count, 5);
}

#[test]
fn each_file_that_has_not_expired_is_restored_byte_for_byte() {
    let to = tempfile::tempdir().unwrap();
    for bundle in block_on(auditor().list(&Selection::default())).unwrap().bundles {
        let source = bundle.source.to_string();
        in_fixture(&["restore", bundle.id.as_str(), "--source", &source, "--to"]).arg(to.path().join(&source)).run();
    }
    for line in fs::read_to_string(Path::new(FIXTURE).join("SHA256SUMS")).unwrap().lines() {
        let (sum, name) = line.split_once("  ").unwrap();
        let restored = fs::read(to.path().join(name)).ok().map(|bytes| Digest::of(&bytes).to_string());
        assert_eq!(restored.as_deref(), (name != "expired/audit.jsonl").then_some(sum), "{name}");
    }
}

#[test]
fn its_unsigned_proof_of_a_record_with_two_leaves_holds() {
    let proved = in_fixture(&["prove", "--check", "proof.json"]).json(0);
    assert!(proved["record"] == 1 && proved["line"].as_str().unwrap().contains("one\u{2028}two"), "{proved}");
}

#[test]
fn a_copy_means_the_same_and_keeps_each_mode() {
    let clock = TestClock::at(NEXT_DAY);
    let store = Arc::new(MemoryStore::new(clock.clone()));
    let archiver = Archiver::new(store.clone(), Policy::default()).with_clock(clock);
    block_on(archiver.init()).unwrap();
    let copied = block_on(archiver.copy_from(&auditor(), &Selection::default(), &CopyOptions::default())).unwrap();
    assert!(copied.error.is_none() && copied.bundles.iter().all(|one| one.error.is_none()), "{copied:#?}");
    verified(archiver.auditor());
    for (key, .., lock) in contents(&*store) {
        assert_eq!(lock.unwrap().mode == Mode::Governance, key.starts_with("governed/"), "{key}");
    }
}
