//! What 0.2.0 added to format 1, which every later release must understand. Never change the fixtures.
//!
//! `make.sh` in each shows how each object came about.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use praxis_worm::archive::{
    ArchiveOptions, Archiver, Auditor, Checked, CopyOptions, HoldAction, Selection, Severity, Summary, Verification,
    VerifyOptions,
};
use praxis_worm::bundle::Signers;
use praxis_worm::retention::{Policy, Tiers};
use praxis_worm::store::{self, MemoryStore, StoreOptions};
use praxis_worm::trail::Trail;
use serde_json::Value;

use crate::copy::fixture::contents;
use crate::copy::holds::change;
use crate::format_1::assert_original;
use crate::support::{MemoryStoreExt, TestClock, TrailSpec, block_on, names, worm};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1-0.2.0");
const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1-0.2.0-releases/store");
const OTHERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1-0.2.0-others/store");
/// Every lock still binds.
const NEXT_DAY: &str = "2026-12-25T00:00:00Z";
const BUNDLES: usize = 12;

fn stored(key: &str) -> PathBuf {
    Path::new(FIXTURE).join("store").join(key)
}

fn auditor_of(folder: &Path, now: &str) -> Auditor {
    Auditor::new(block_on(store::open(folder, &StoreOptions::default())).unwrap()).with_clock(TestClock::at(now))
}

fn auditor() -> Auditor {
    auditor_of(&stored(""), NEXT_DAY)
}

fn verify(auditor: &Auditor, selection: &Selection) -> Verification {
    let mut options = VerifyOptions::default();
    options.signers = Some(Signers::load(Path::new(FIXTURE).join("signers")).unwrap());
    options.strict = true;
    block_on(auditor.verify(selection, &options)).unwrap()
}

fn of_source(source: &str) -> Selection {
    Selection::of_source(source.parse().unwrap())
}

fn bundles(selection: &Selection) -> Vec<Summary> {
    block_on(auditor().list(selection)).unwrap().bundles
}

/// Each file below `folder`, without the hidden ones that hold the locks.
fn keys_below(folder: &str) -> Vec<String> {
    let keys = names(&stored(folder)).into_iter().filter(|name| !name.starts_with('.'));
    let keys = keys.map(|name| format!("{folder}{name}"));
    keys.flat_map(|key| if stored(&key).is_dir() { keys_below(&format!("{key}/")) } else { vec![key] }).collect()
}

/// The errors and warnings about `source` once `folders` are gone, when class `1d` and its notes have expired.
fn alarms_without(source: &str, folders: &[&str]) -> Vec<String> {
    let scratch = tempfile::tempdir().unwrap();
    let store = scratch.path().join("store");
    assert!(Command::new("cp").arg("-r").arg(stored("")).arg(&store).status().unwrap().success());
    for folder in folders {
        fs::remove_dir_all(store.join(folder)).unwrap();
    }
    let verification = verify(&auditor_of(&store, "2027-01-10T00:00:00Z"), &of_source(source));
    let alarms = verification.all_findings().filter(|finding| finding.severity != Severity::Info);
    alarms.map(|finding| finding.code.clone()).collect()
}

fn copy_in_memory() -> (Arc<MemoryStore>, Archiver) {
    let clock = TestClock::at(NEXT_DAY);
    let store = Arc::new(MemoryStore::new(clock.clone()));
    let archiver = Archiver::new(store.clone(), Policy::new(Tiers::new(30, 30))).with_clock(clock);
    block_on(archiver.init()).unwrap();
    let copied = block_on(archiver.copy_from(&auditor(), &Selection::default(), &CopyOptions::default())).unwrap();
    assert!(copied.error.is_none() && copied.bundles.iter().all(|one| one.error.is_none()), "{copied:#?}");
    (store, archiver)
}

#[test]
fn it_verifies_with_its_matters_repairs_and_superseded_segments() {
    let verification = verify(&auditor(), &Selection::default());
    assert!(verification.ok, "{verification:#?}");
    assert_eq!(verification.bundles.len(), BUNDLES);
    assert!(verification.bundles.iter().all(|one| one.checked == Checked::Bytes && one.signed_by.is_some()));

    let mut codes: Vec<_> = verification.all_findings().map(|finding| finding.code.as_str()).collect();
    codes.sort_unstable();
    // The repairs are of a lock, of a file's bytes, and of a matter's hold.
    assert_eq!(codes, ["foreign-hold", "local-store", "repaired", "repaired", "repaired"]);

    let matters = verification.matters.iter().map(|one| (one.name.as_str(), one.released_at.is_some(), one.bundles));
    assert_eq!(matters.collect::<BTreeSet<_>>(), [("closed", true, 0), ("open", false, 2)].into());
    let watched = &verification.watched[0].summary;
    assert_eq!((watched.segments, &watched.superseded_by), (2, &Some(bundles(&of_source("watched"))[0].id.clone())));
}

#[test]
fn every_member_of_every_note_is_read() {
    let mut members = BTreeSet::new();
    for bundle in bundles(&Selection::default()) {
        let mut keys = keys_below("");
        keys.retain(|key| key.contains(&format!("/{}/notes/", bundle.id)));
        let read = |key: &String| serde_json::from_slice(&fs::read(stored(key)).unwrap()).unwrap();
        let notes: Vec<Value> = keys.iter().map(read).collect();
        assert_eq!(serde_json::to_value(&bundle.notes).unwrap(), Value::from(notes.clone()));
        members.extend(notes.iter().flat_map(|note| note.as_object().unwrap().keys().cloned()));
    }
    for member in ["already_held", "matter", "repaired", "restored", "source_tiers"] {
        assert!(members.contains(member), "{member}");
    }
}

#[test]
fn each_bundle_is_restored_byte_for_byte() {
    let bundles = bundles(&Selection::default());
    assert_eq!(bundles.len(), BUNDLES);
    for Summary { id, source, .. } in bundles {
        let folder = tempfile::tempdir().unwrap();
        let restore = worm(&["restore", id.as_str(), "--source", &source.to_string(), "--to"]).arg(folder.path());
        restore.env("PRAXIS_WORM_STORE", stored("")).exits(0);
        assert_original(FIXTURE, id.as_str(), folder.path());
    }
}

#[test]
fn a_period_reaches_the_records_of_a_clock_that_was_set_back() {
    let mut day = Selection::default();
    day.since = Some("2026-03-15T00:00:00Z".parse().unwrap());
    day.until = Some("2026-03-16T00:00:00Z".parse().unwrap());
    assert_eq!(bundles(&day).iter().map(|one| &one.id.as_str()[..8]).collect::<Vec<_>>(), ["20260402"]);
}

#[test]
fn the_census_misses_a_bundle_that_no_manifest_names_any_more() {
    assert_eq!(alarms_without("counted", &["1d"]), [""; 0]);
    assert_eq!(alarms_without("counted", &["1d", "400d"]), ["bundle-gone"]);
}

#[test]
fn the_record_of_a_release_tells_expiry_from_loss() {
    assert_eq!(alarms_without("released", &["1d"]), [""; 0]);
    assert_eq!(alarms_without("released", &["1d", "_releases"]), ["bundle-gone"]);
}

#[test]
fn a_copy_has_every_object_that_still_counts() {
    let (store, archiver) = copy_in_memory();
    let copied: BTreeSet<_> = store.all_versions().into_iter().map(|version| version.key).collect();
    // Segments are superseded, and a second version has the first's key.
    let counts = |key: &String| !key.contains("/_live/") && !key.ends_with('~');
    assert_eq!(copied, keys_below("").into_iter().filter(counts).collect());
    let verification = verify(archiver.auditor(), &Selection::default());
    assert!(verification.ok, "{verification:#?}");
}

#[test]
fn its_open_matter_holds_what_arrives_and_its_released_one_does_not() {
    let (_, archiver) = copy_in_memory();
    let is_held = |time| {
        let folder = tempfile::tempdir().unwrap();
        let trail = Trail::at(TrailSpec { clock: TestClock::at(time), ..TrailSpec::default() }.write(folder.path()));
        let archived = block_on(archiver.archive(&trail, &"held".parse().unwrap(), &ArchiveOptions::default()));
        archived.unwrap().objects.iter().any(|object| object.lock.legal_hold)
    };
    assert_eq!(["2026-03-31T23:00:00Z", "2026-05-02T00:00:00Z"].map(is_held), [true, false]);
}

#[test]
fn earlier_releases_and_a_restored_matter_are_read() {
    let verification =
        block_on(auditor_of(Path::new(RELEASES), NEXT_DAY).verify(&Selection::default(), &VerifyOptions::default()))
            .unwrap();
    assert!(verification.ok, "{verification:#?}");
    let repair = verification.all_findings().find(|finding| finding.code == "repaired").unwrap();
    assert!(repair.message.contains("absent or altered"), "{repair:?}");
    let last = serde_json::to_value(verification.bundles[0].summary.notes.last()).unwrap();
    assert_eq!(last["released"]["first"], "2026-12-24T14:57:36Z");
    assert_eq!(last["indefinite_ended"], true);
}

#[test]
fn the_locks_that_an_ended_indefinite_tier_kept_are_promised() {
    let scratch = tempfile::tempdir().unwrap();
    let store = scratch.path().join("store");
    assert!(Command::new("cp").args(["-r", RELEASES]).arg(&store).status().unwrap().success());
    fs::remove_file(store.join("indefinite/ended/20260110T100000Z-bb3606d2573a632db5b543fdc019fccf/audit.jsonl"))
        .unwrap();
    // The lock that it was sealed with ended in January 2027.
    let is_missing = |now| {
        let verification = block_on(auditor_of(&store, now).verify(&of_source("ended"), &VerifyOptions::default()));
        verification.unwrap().all_findings().any(|finding| finding.code == "missing")
    };
    assert_eq!(["2027-12-01T00:00:00Z", "2028-01-01T00:00:00Z"].map(is_missing), [true, false]);
}

#[test]
fn a_hold_that_copy_recorded_as_someone_elses_outlasts_our_release() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path().join("store");
    assert!(Command::new("cp").args(["-r", OTHERS]).arg(&folder).status().unwrap().success());
    let store = block_on(store::open(&folder, &StoreOptions::default())).unwrap();
    let archiver = Archiver::new(store.clone(), Policy::default()).with_clock(TestClock::at(NEXT_DAY));
    change(&archiver, &Selection::default(), &HoldAction::Release("ours".into()));
    let held = contents(&*store).into_iter().filter(|(.., lock)| lock.unwrap().legal_hold);
    assert_eq!(held.map(|(key, ..)| key.rsplit('/').next().unwrap().to_owned()).collect::<Vec<_>>(), ["audit.jsonl"]);
}
