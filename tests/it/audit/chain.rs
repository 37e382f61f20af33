//! The chain of manifests: bundles that have gone before their time.

use std::collections::BTreeSet;
use std::time::Duration;

use praxis_worm::Role;
use praxis_worm::archive::{Archived, State, Verification};
use praxis_worm::store::{Payload, Put, Store};
use praxis_worm::trail::Trail;
use serde_json::json;

use super::fixture::{AuditFixture, NO_ALARM, alarms, object};
use crate::support::{Workdir, block_on, source};

fn gone(verification: &Verification) -> Vec<&str> {
    let gone = verification.bundles.iter().filter(|bundle| bundle.summary.state == State::Gone && !bundle.ok);
    gone.map(|bundle| bundle.summary.id.as_str()).collect()
}

fn ids(bundles: &[Archived]) -> Vec<&str> {
    bundles.iter().map(|bundle| bundle.id.as_str()).collect()
}

fn spool(fixture: &AuditFixture, count: usize) -> Vec<Archived> {
    let trails: Vec<Trail> = (0..count).map(|_| fixture.trail()).collect();
    let report = block_on(fixture.archiver.archive_all(&trails, &source(), &fixture.sealing)).unwrap();
    assert_eq!(report.bundles.len(), count);
    report.bundles
}

/// The bundles that no manifest names.
fn unnamed<'a>(fixture: &AuditFixture, bundles: &'a [Archived]) -> Vec<&'a str> {
    let links =
        bundles.iter().flat_map(|bundle| fixture.manifest(bundle)["chain"]["previous"].as_array().unwrap().clone());
    let named: BTreeSet<_> = links.map(|link| link["id"].as_str().unwrap().to_owned()).collect();
    ids(bundles).into_iter().filter(|id| !named.contains(*id)).collect()
}

#[test]
fn up_to_three_bundles_that_go_in_a_row_are_each_named() {
    for run in [0..1, 2..3, 2..4, 0..3, 2..5] {
        let fixture = AuditFixture::new(30, 30);
        let bundles: Vec<_> = (0..6).map(|_| fixture.bundle()).collect();
        bundles[run.clone()].iter().for_each(|bundle| fixture.destroy_all(bundle));
        let verification = fixture.verify();
        assert_eq!(alarms(&verification), vec!["error bundle-gone"; run.len()]);
        assert_eq!(gone(&verification), ids(&bundles[run]));
    }
}

#[test]
fn a_longer_run_is_a_gap_of_known_length() {
    let fixture = AuditFixture::new(30, 30);
    let bundles: Vec<_> = (0..10).map(|_| fixture.bundle()).collect();
    bundles[2..9].iter().for_each(|bundle| fixture.destroy_all(bundle));
    let verification = fixture.verify();
    assert_eq!(gone(&verification), ids(&bundles[6..9]));
    let gaps: Vec<_> = verification.all_findings().filter(|finding| finding.code == "chain-gap").collect();
    assert!(gaps.len() == 1 && gaps[0].message.contains("at least 4 more"), "{gaps:?}");
}

#[test]
fn a_manifest_that_was_removed_or_replaced_is_found_by_the_next() {
    let fixture = AuditFixture::new(30, 30);
    let first = fixture.bundle();
    let _second = fixture.bundle();
    let mut forged = fixture.manifest(&first);
    let manifest = object(&first, Role::Manifest);
    fixture.destroy(manifest);
    assert_eq!(alarms(&fixture.verify()), ["error bundle-gone", "warning unfinished"]);
    forged["written_by"] = json!("someone else");
    fixture.put(&manifest.key, forged.to_string());
    assert_eq!(alarms(&fixture.verify()), ["error chain-altered"]);
}

#[test]
fn bundles_that_expire_one_after_another_raise_no_alarm() {
    let fixture = AuditFixture::new(2, 4);
    for day in 0..15 {
        fixture.bundle();
        fixture.pass_days(1);
        assert_eq!(alarms(&fixture.verify()), NO_ALARM, "day {day}");
    }
    assert!(fixture.verify().bundles.len() < 7);
}

#[test]
fn a_late_backfill_raises_no_alarm_and_joins_the_chain() {
    let fixture = AuditFixture::new(30, 30);
    let old = fixture.trail();
    for _ in 0..5 {
        fixture.bundle();
    }
    fixture.pass_days(3);
    let late = fixture.archive(&old);
    fixture.bundle();
    assert_eq!(alarms(&fixture.verify()), NO_ALARM);
    fixture.destroy_all(&late);
    assert_eq!(gone(&fixture.verify()), [late.id.as_str()]);
}

#[test]
fn two_archivers_that_did_not_see_each_other_raise_no_alarm_and_the_next_names_both() {
    let fixture = AuditFixture::new(30, 30);
    let mut bundles = vec![fixture.bundle(), fixture.bundle()];
    // The first racer's manifest lands only after the second has looked.
    let manifest = object(&bundles[1], Role::Manifest).clone();
    let bytes = fixture.read(object(&bundles[1], Role::Manifest));
    fixture.destroy(&manifest);
    bundles.push(fixture.bundle());
    let put = Put::new(&manifest.key, Payload::from_bytes(bytes, None), manifest.lock);
    let version = block_on(fixture.store.put(&put)).unwrap();
    bundles[1].objects.iter_mut().find(|object| object.role == Role::Manifest).unwrap().version_id = Some(version);
    assert_eq!(unnamed(&fixture, &bundles), ids(&bundles[1..]));
    assert_eq!(alarms(&fixture.verify()), NO_ALARM);

    bundles.push(fixture.bundle());
    assert_eq!(unnamed(&fixture, &bundles), ids(&bundles[3..]));
    assert_eq!(alarms(&fixture.verify()), NO_ALARM);
}

#[test]
fn a_spool_raises_no_alarm_and_the_next_run_leaves_none_of_it_unnamed() {
    let mut fixture = AuditFixture::new(30, 30);
    fixture.archiver = fixture.archiver.clone().with_concurrency(128);
    let mut bundles = spool(&fixture, 150);
    assert_eq!(alarms(&fixture.verify()), NO_ALARM);
    bundles.push(fixture.bundle());
    assert_eq!(unnamed(&fixture, &bundles), ids(&bundles[150..]));
}

/// On disk, where writes take long enough to overlap.
#[test]
fn any_bundle_of_a_spool_but_its_newest_is_missed_if_it_goes() {
    let dir = Workdir::new();
    for number in 0..12 {
        crate::support::TrailSpec::default().write(dir.path(&format!("spool/{number:02}")));
    }
    let archived = dir.worm(&["archive", "spool"]).json(0);
    let goes_unnoticed = |bundle: &&serde_json::Value| {
        let folder = dir.stored(bundle["id"].as_str().unwrap(), "");
        std::fs::rename(&folder, dir.path("aside")).unwrap();
        let code = dir.worm(&["verify", "--quick"]).run().code;
        std::fs::rename(dir.path("aside"), &folder).unwrap();
        code != Some(1)
    };
    assert_eq!(archived["bundles"].as_array().unwrap().iter().filter(goes_unnoticed).count(), 1);
}

#[test]
fn the_loss_of_the_newest_bundle_shows_as_silence() {
    let mut fixture = AuditFixture::new(30, 30);
    fixture.demands.max_age = Some(Duration::from_hours(48));
    fixture.bundle();
    fixture.pass_days(3);
    assert_eq!(alarms(&fixture.verify()), ["error stale"]);
    let newest = fixture.bundle();
    assert_eq!(alarms(&fixture.verify()), NO_ALARM);
    fixture.destroy_all(&newest);
    assert_eq!(alarms(&fixture.verify()), ["error stale"]);
}

#[test]
fn max_age_needs_whole_sources() {
    let dir = Workdir::new();
    let id = dir.archive("a", &[]);
    dir.worm(&["verify", "--max-age", "2d"]).exits(0);
    dir.worm(&["verify", "--max-age", "2d", &id]).exits(2);
    dir.worm(&["verify", "--max-age", "2d"]).without("PRAXIS_WORM_SOURCE").exits(0);
}
