//! What `verify` and `status` make of a fleet over time. The clock starts on 2030-01-01, at ten.

use std::time::Duration;

use praxis_worm::Role;
use praxis_worm::archive::{Archived, Fleet, HoldAction, HoldOptions, Selection, Verification};

use super::{open_findings, write};
use crate::audit::fixture::{AuditFixture, has, object};
use crate::support::block_on;

const LIMITS: &str = "max-age = \"2d\"\nmax-interval = \"26h\"\n";

fn expect(fixture: &mut AuditFixture, text: &str) {
    write(&fixture.dir, "fleet.toml", text);
    fixture.demands.fleet = Some(Fleet::load(fixture.dir.path("fleet.toml")).unwrap());
}

fn bundle_of(fixture: &AuditFixture, source: &str) -> Archived {
    block_on(fixture.archiver.archive(&fixture.trail(), &source.parse().unwrap(), &fixture.sealing)).unwrap()
}

fn daily(fixture: &AuditFixture, days: usize) -> Vec<Archived> {
    let next = |_| {
        fixture.pass_days(1);
        fixture.bundle()
    };
    (0..days).map(next).collect()
}

fn verify(fixture: &AuditFixture) -> Verification {
    block_on(fixture.auditor().verify(&Selection::default(), &fixture.demands)).unwrap()
}

fn found_by_verify(fixture: &AuditFixture) -> Vec<String> {
    open_findings(&serde_json::to_value(verify(fixture)).unwrap())
}

fn found_by_status(fixture: &AuditFixture) -> Vec<String> {
    let (fleet, max_age) = (fixture.demands.fleet.as_ref().unwrap(), fixture.demands.max_age);
    let overview = block_on(fixture.auditor().status_of_fleet(fleet, None, max_age)).unwrap();
    let mut items: Vec<_> =
        overview.attention.iter().map(|one| format!("{} {}", one.source.as_ref().unwrap(), one.code)).collect();
    items.sort();
    items
}

#[track_caller]
fn assert_both_find(fixture: &AuditFixture, expected: &[&str]) {
    assert_eq!(found_by_verify(fixture), expected, "verify");
    assert_eq!(found_by_status(fixture), expected, "status");
}

fn entry(bundle: &Archived, code: &str) -> String {
    let id = &bundle.id.as_str()[..23];
    format!("[[accepted]]\nsource = \"host\"\nbundle = \"{id}\"\ncode = \"{code}\"\nreason = \"INC-123\"\n")
}

#[test]
fn a_host_that_never_reported_a_dead_one_and_one_with_a_hole_all_fail() {
    let mut fixture = AuditFixture::new(365, 365);
    for day in 0..9 {
        for (source, archives) in
            [("good", true), ("dead", day < 3), ("holed", !(2..6).contains(&day)), ("stray", day == 0)]
        {
            if archives {
                bundle_of(&fixture, source);
            }
        }
        fixture.pass_days(1);
    }
    assert!(verify(&fixture).ok);
    let fleet = format!("{LIMITS}[sources.good]\n[sources.dead]\n[sources.holed]\n[sources.never]\n");
    expect(&mut fixture, &fleet);
    assert_both_find(&fixture, &["dead stale", "holed long-interval", "never stale", "stray unlisted-source"]);
}

#[test]
fn a_sources_own_limits_win_over_the_flag_and_the_flag_over_the_files() {
    let mut fixture = AuditFixture::new(365, 365);
    fixture.bundle();
    fixture.pass_days(5);
    fixture.bundle();
    fixture.pass_days(3);
    for (own, flag, expected) in [
        ("", None, &["host long-interval", "host stale"][..]),
        ("", Some(4), &["host long-interval"]),
        ("max-age = \"1w\"\nmax-interval = \"6d\"", Some(1), &[]),
        ("max-age = \"none\"\nmax-interval = \"none\"", Some(1), &[]),
        ("since = 2030-01-08", None, &[]),
        ("since = 2030-01-06", None, &["host stale"]),
    ] {
        expect(&mut fixture, &format!("{LIMITS}[sources.host]\n{own}"));
        fixture.demands.max_age = flag.map(|days| Duration::from_hours(24 * days));
        assert_both_find(&fixture, expected);
    }
}

#[test]
fn a_host_that_joins_has_its_limit_for_the_first_bundle_even_in_an_empty_store() {
    let mut fixture = AuditFixture::new(365, 365);
    expect(&mut fixture, &format!("{LIMITS}[sources.host]\nsince = 2030-01-01"));
    assert_both_find(&fixture, &[]);
    fixture.pass_days(2);
    assert_both_find(&fixture, &["host stale"]);
    fixture.bundle();
    assert_both_find(&fixture, &[]);
}

#[test]
fn max_age_without_a_source_applies_to_each() {
    let mut fixture = AuditFixture::new(365, 365);
    bundle_of(&fixture, "dead");
    daily(&fixture, 3);
    fixture.demands.max_age = Some(Duration::from_hours(48));
    assert_eq!(found_by_verify(&fixture), ["dead stale"]);
}

#[test]
fn expiry_around_held_bundles_makes_no_interval() {
    let mut fixture = AuditFixture::new(4, 4);
    expect(&mut fixture, &format!("{LIMITS}[sources.host]"));
    let mut options = HoldOptions::default();
    options.apply = true;
    for day in 0..25 {
        let bundle = daily(&fixture, 1).remove(0);
        // Some still link to each other, and some are too far apart for that.
        if [0, 2, 5, 12].contains(&day) {
            let (selection, action) = (Selection::of_id(bundle.id.as_str()), HoldAction::Place("case".into()));
            block_on(fixture.archiver.hold(&selection, &action, &options)).unwrap().into_result().unwrap();
        }
        assert_both_find(&fixture, &[]);
    }
    assert!(verify(&fixture).bundles.len() < 13, "nothing has expired");
}

#[test]
fn a_trail_that_is_withheld_shows_until_it_is_archived_or_accepted() {
    let mut fixture = AuditFixture::new(365, 365);
    let fleet = format!("{LIMITS}[sources.host]\n");
    daily(&fixture, 2);
    fixture.pass_days(1);
    let withheld = fixture.trail();
    let later = daily(&fixture, 2);
    expect(&mut fixture, &fleet);
    assert_both_find(&fixture, &["host long-interval"]);
    expect(&mut fixture, &format!("{fleet}{}", entry(&later[0], "long-interval")));
    assert_both_find(&fixture, &[]);
    assert!(!has(&verify(&fixture), "unused-acceptance"));

    fixture.archive(&withheld);
    assert_both_find(&fixture, &[]);
    assert!(has(&verify(&fixture), "unused-acceptance"));
    fixture.pass_days(1);
    daily(&fixture, 1);
    assert_both_find(&fixture, &["host long-interval"]);
}

#[test]
fn a_retired_source_is_never_stale_keeps_its_checks_and_may_get_no_later_record() {
    let mut fixture = AuditFixture::new(365, 365);
    let bundles = daily(&fixture, 2);
    let from_its_last_day = fixture.trail();
    expect(
        &mut fixture,
        &format!("{LIMITS}[sources.host]\nretired = 2030-01-03\n[sources.long-gone]\nretired = 2020-01-01"),
    );
    fixture.pass_days(60);
    assert_both_find(&fixture, &[]);
    fixture.archive(&from_its_last_day);
    assert_both_find(&fixture, &[]);
    fixture.destroy(object(&bundles[0], Role::Audit));
    fixture.bundle();
    assert_both_find(&fixture, &["host after-retirement", "host missing"]);
}

#[test]
fn with_a_fleet_file_status_retires_no_source_by_itself() {
    let mut fixture = AuditFixture::new(365, 365);
    daily(&fixture, 3);
    fixture.pass_days(60);
    assert!(block_on(fixture.auditor().status(None, None)).unwrap().attention.is_empty());
    expect(&mut fixture, "[sources.host]");
    assert_eq!(found_by_status(&fixture), ["host stale"]);
}

#[test]
fn an_entry_covers_one_finding_and_no_later_one() {
    let mut fixture = AuditFixture::new(365, 365);
    fixture.demands.strict = true;
    let bundles = daily(&fixture, 3);
    fixture.destroy(object(&bundles[0], Role::Evidence));
    expect(&mut fixture, &format!("[sources.host]\n{}", entry(&bundles[0], "missing")));
    assert_both_find(&fixture, &[]);
    let verification = verify(&fixture).into_result().unwrap();
    let finding = verification.all_findings().find(|finding| finding.code == "missing").unwrap();
    assert_eq!(finding.accepted.as_deref(), Some("INC-123"));

    fixture.destroy(object(&bundles[0], Role::Anchor));
    assert_eq!(found_by_verify(&fixture), ["host missing"]);
    expect(&mut fixture, &format!("[sources.host]\n{}", entry(&bundles[0], "missing").repeat(2)));
    assert_both_find(&fixture, &[]);
    fixture.destroy(object(&bundles[1], Role::Evidence));
    assert_both_find(&fixture, &["host missing"]);
}

#[test]
fn a_lost_bundle_can_be_accepted_also_where_a_census_counts_it() {
    // After a shorter tier, new manifests count the older bundles, since those will outlive them.
    for later_tier in [365, 30] {
        let mut fixture = AuditFixture::new(365, 365);
        let bundles = daily(&fixture, 6);
        fixture.change_tiers(later_tier);
        daily(&fixture, 5);
        fixture.destroy_all(&bundles[1]);
        expect(&mut fixture, &format!("{LIMITS}[sources.host]\n"));
        assert!(!verify(&fixture).ok);
        expect(&mut fixture, &format!("{LIMITS}[sources.host]\n{}", entry(&bundles[1], "bundle-gone")));
        assert_both_find(&fixture, &[]);
        fixture.destroy_all(&bundles[3]);
        assert!(!verify(&fixture).ok);
        assert_eq!(found_by_status(&fixture), ["host bundle-gone"]);
    }
}

#[test]
fn a_loss_that_only_the_baseline_shows_can_be_accepted_and_stays_on_record() {
    let mut fixture = AuditFixture::new(365, 365);
    fixture.demands.save_baseline = Some(fixture.dir.path("baseline"));
    let bundles = daily(&fixture, 3);
    assert!(verify(&fixture).ok);
    fixture.destroy_all(&bundles[2]);
    fixture.destroy(object(&bundles[0], Role::Evidence));
    expect(&mut fixture, "[sources.host]");
    assert_eq!(found_by_verify(&fixture), ["host bundle-gone", "host missing"]);
    expect(
        &mut fixture,
        &format!("[sources.host]\n{}{}", entry(&bundles[2], "bundle-gone"), entry(&bundles[0], "missing")),
    );
    for _ in 0..2 {
        daily(&fixture, 1);
        assert!(verify(&fixture).ok && !has(&verify(&fixture), "unused-acceptance"));
    }
    fixture.destroy(object(&bundles[0], Role::Anchor));
    assert_eq!(found_by_verify(&fixture), ["host missing"]);
    expect(&mut fixture, "[sources.host]");
    assert_eq!(found_by_verify(&fixture), ["host bundle-gone", "host missing", "host missing"]);
}
