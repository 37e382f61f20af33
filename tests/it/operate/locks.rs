//! The commands `renew` and `hold`, and the locks that a real store then has.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use aws_sdk_s3::types::{ObjectLockLegalHold, ObjectLockLegalHoldStatus};
use serde_json::{Value, json};

use crate::proxy::{Action, Proxy};
use crate::support::{Bucket, TrailSpec, block_on, codes, endpoint, worm};

fn archive(bucket: &Bucket, audit: u64, evidence: u64) -> String {
    let folder = tempfile::tempdir().unwrap();
    let command = bucket.worm(&["archive"]).arg(TrailSpec::default().write(folder.path())).tiers(audit, evidence);
    command.json(0)["bundles"][0]["id"].as_str().unwrap().into()
}

fn with_bundle(audit: u64, evidence: u64) -> (Bucket, String) {
    let bucket = Bucket::with_tiers(audit, evidence);
    let id = archive(&bucket, audit, evidence);
    (bucket, id)
}

/// How many versions are held, and how many are not, apart from the records of releases.
fn held(bucket: &Bucket) -> (usize, usize) {
    let mut versions = bucket.versions();
    versions.retain(|object| !object.key.contains("_releases/"));
    let held = versions.iter().filter(|object| bucket.is_held(object)).count();
    (held, versions.len() - held)
}

fn listed(bucket: &Bucket) -> Value {
    bucket.worm(&["list"]).json(0)["bundles"][0].clone()
}

/// Runs the command with one more write allowed each time, until it gets through.
fn run_in_fits(bucket: &Bucket, arguments: &[&str], after_each_failure: impl Fn()) {
    for failures in 0..20 {
        let writes = AtomicUsize::new(0);
        let proxy = Proxy::start(&endpoint(), move |request| {
            if request.method == "PUT" && writes.fetch_add(1, Ordering::SeqCst) >= failures.min(2) {
                Action::error(403, "AccessDenied")
            } else {
                Action::forward()
            }
        });
        let outcome = bucket.worm(arguments).tiers(90, 90).env("AWS_ENDPOINT_URL", proxy.url()).run();
        if outcome.code == Some(0) {
            return assert!(failures > 1, "it was hardly interrupted");
        }
        outcome.exited(2);
        drop(proxy);
        after_each_failure();
    }
    panic!("reruns make no progress");
}

#[test]
fn the_commands_demand_what_cannot_be_guessed() {
    worm(&["renew", "--yes"]).without("PRAXIS_WORM_SOURCE").exits(2).says("no source is named");
    worm(&["renew", "--yes"]).env("PRAXIS_WORM_MIN_DAYS", "7300").exits(2).says("over the ceiling");
    worm(&["hold", "--name", "case"]).exits(2).says("BUNDLE");
    worm(&["hold", "2030"]).exits(2).says("--name");
    worm(&["hold", "2030", "--end-indefinite"]).exits(2).says("--release");
    worm(&["hold", "--name", "case", "--since", "2030-02-01", "--until", "2030-01-01"]).exits(2).says("Swap");
}

#[test]
#[ignore = "needs a store"]
fn renew_lengthens_every_lock_only_with_yes_and_only_once() {
    let (bucket, _) = with_bundle(30, 30);
    let before = bucket.retain_until(&bucket.only("manifest.json")).unwrap();
    let ends = || bucket.versions().iter().map(|object| bucket.retain_until(object).unwrap()).collect::<Vec<_>>();
    let renew = || bucket.worm(&["renew"]).tiers(30, 30).env("PRAXIS_WORM_MIN_DAYS", "90");
    renew().exits(0).says("tiers 30d/30d become 90d/90d").says("pass --yes");
    assert_eq!(ends(), [before; 4]);
    renew().arg("--yes").exits(0).says("Changed 1");
    renew().arg("--yes").exits(0).says("Nothing to change");
    bucket.worm(&["renew", "--yes"]).tiers(1, 1).exits(0).says("Nothing to change");
    assert_eq!(ends(), [before + Duration::from_hours(24 * 60); 5]);
    bucket.worm(&["list"]).exits(0).says("tiers raised to 90d");
    bucket.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn the_lock_beneath_a_hold_rolls_forward_with_no_note() {
    let (bucket, _) = with_bundle(0, 0);
    let before = bucket.retain_until(&bucket.only("manifest.json")).unwrap();
    bucket.worm(&["renew", "--indefinite-only", "--yes"]).env("PRAXIS_WORM_MIN_DAYS", "400").exits(0).says("rolls");
    let later = before + Duration::from_hours(24 * 35);
    assert!(bucket.versions().iter().all(|object| bucket.retain_until(object).unwrap() >= later));
    assert_eq!(held(&bucket), (4, 0));
}

#[test]
#[ignore = "needs a store"]
fn the_stores_hold_is_lifted_with_the_last_matter_and_each_step_is_listed() {
    let (bucket, id) = with_bundle(30, 90);
    bucket.worm(&["hold", &id[..20], "--name", "tax", "--reason", "letter of 3 May"]).exits(0);
    bucket.worm(&["hold", "--since", "1d", "--name", "fraud"]).exits(0);
    // Four objects, the first hold's announcement, a note for each hold, and the matter that a hold on a period stores.
    assert_eq!((held(&bucket), &listed(&bucket)["holds"]), ((8, 0), &json!(["fraud", "tax"])));
    bucket.worm(&["hold", &id, "--name", "tax", "--release", "--yes", "--reason", "settled"]).exits(0).says("held");
    let release = || bucket.worm(&["hold", &id, "--name", "fraud", "--release"]);
    release().exits(0).says("part expires after").says("pass --yes");
    assert_eq!(held(&bucket), (9, 0));
    release().arg("--yes").exits(0).says("stays open");
    assert_eq!(held(&bucket), (1, 9));
    let listing = bucket.worm(&["list"]).exits(0);
    listing.says("hold \"tax\" placed: letter of 3 May").says("hold \"tax\" released: settled");
    bucket.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn an_indefinite_tiers_hold_is_lifted_only_with_end_indefinite() {
    let (bucket, id) = with_bundle(0, 0);
    bucket.worm(&["hold", &id, "--name", "case"]).exits(0);
    bucket.worm(&["hold", &id, "--name", "case", "--release", "--yes"]).exits(0);
    let end = || bucket.worm(&["hold", &id, "--release", "--end-indefinite"]);
    end().exits(0).says("an administrator must delete it");
    assert_eq!(held(&bucket), (6, 0));
    end().arg("--yes").exits(0);
    assert_eq!(held(&bucket), (0, 7));
    assert!(!bucket.try_to_delete(&bucket.only("audit.jsonl")), "the dated lock stays");
    bucket.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn a_hold_lifted_without_a_note_is_a_finding_until_it_is_placed_again() {
    let (bucket, id) = with_bundle(30, 30);
    bucket.worm(&["hold", &id, "--name", "case"]).exits(0);
    let log = bucket.only("audit.jsonl");
    let off = ObjectLockLegalHold::builder().status(ObjectLockLegalHoldStatus::Off);
    let lift = bucket.s3.put_object_legal_hold().bucket(&bucket.name).key(log.key).version_id(log.version);
    block_on(lift.legal_hold(off.build()).send()).unwrap();
    assert_eq!(codes(&bucket.worm(&["verify"]).json(1)["bundles"][0]["findings"]), ["hold-lifted"]);
    bucket.worm(&["hold", &id, "--name", "case"]).exits(0).says("put back");
    bucket.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn an_interrupted_hold_or_renewal_is_no_error_an_interrupted_release_is_and_a_rerun_finishes_each() {
    let (bucket, id) = with_bundle(30, 30);
    let verify = || drop(bucket.worm(&["verify", "--quick", "--strict"]).exits(0));
    run_in_fits(&bucket, &["hold", &id, "--name", "case"], || {
        let findings = &bucket.worm(&["verify", "--quick"]).json(0)["bundles"][0]["findings"];
        assert!(codes(findings).iter().all(|code| *code == "hold-unfinished"), "{findings}");
    });
    assert_eq!(held(&bucket), (6, 0));
    run_in_fits(&bucket, &["renew", "--yes"], verify);
    assert_eq!((held(&bucket), &listed(&bucket)["tiers"]["audit"]), ((7, 0), &json!(90)));
    let seen = std::cell::RefCell::new(Vec::new());
    run_in_fits(&bucket, &["hold", &id, "--name", "case", "--release", "--yes"], || {
        let verified = bucket.worm(&["verify", "--quick", "--json"]).run().json();
        seen.borrow_mut().push(codes(&verified["bundles"][0]["findings"]).join(" "));
    });
    let mut seen = seen.into_inner();
    seen.dedup();
    // Nothing has changed; the hold of the first note is lifted; the release is recorded.
    assert_eq!(seen, ["", "hold-lifted", "release-unfinished"]);
    assert_eq!(held(&bucket), (0, 8));
    verify();
}

#[test]
#[ignore = "needs a store"]
fn a_matter_placed_while_another_is_being_released_keeps_its_hold() {
    let (bucket, id) = with_bundle(30, 30);
    bucket.worm(&["hold", &id, "--name", "old"]).exits(0);
    let rival = std::sync::Mutex::new(Some(bucket.worm(&["hold", &id, "--name", "new"])));
    let proxy = Proxy::start(&endpoint(), move |request| {
        if request.operation() == "PutObjectLegalHold"
            && let Some(rival) = rival.lock().unwrap().take()
        {
            rival.exits(0);
        }
        Action::forward()
    });
    bucket.worm(&["hold", &id, "--name", "old", "--release", "--yes"]).env("AWS_ENDPOINT_URL", proxy.url()).exits(0);
    assert_eq!((held(&bucket), &listed(&bucket)["holds"]), ((8, 0), &json!(["new"])));
}

#[test]
#[ignore = "needs a store"]
fn a_matter_placed_just_as_another_was_released_gets_its_hold() {
    let (bucket, id) = with_bundle(30, 30);
    bucket.worm(&["hold", &id, "--name", "old"]).exits(0);
    let rival = std::sync::Mutex::new(Some(bucket.worm(&["hold", &id, "--name", "old", "--release", "--yes"])));
    let proxy = Proxy::start(&endpoint(), move |request| {
        if request.operation() == "PutObject"
            && let Some(rival) = rival.lock().unwrap().take()
        {
            rival.exits(0);
        }
        Action::forward()
    });
    bucket.worm(&["hold", &id, "--name", "new"]).env("AWS_ENDPOINT_URL", proxy.url()).exits(0);
    assert_eq!((held(&bucket), &listed(&bucket)["holds"]), ((8, 0), &json!(["new"])));
}
