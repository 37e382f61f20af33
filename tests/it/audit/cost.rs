//! What routine work costs, and that it still finds what it should.

use std::collections::BTreeSet;
use std::time::Duration;

use praxis_worm::Role;
use praxis_worm::archive::{Archived, Archiver, Checked, HoldAction, Selection};
use praxis_worm::retention::{Clock, Policy, SystemClock};
use serde_json::Value;

use super::busy_host::{BusyHost, ship, start_server};
use super::fixture::{AuditFixture, alarms, has, object};
use super::superseded::renew;
use crate::proxy::{Action, Proxy};
use crate::support::{Bucket, MemoryStoreExt, TrailSpec, Workdir, block_on, endpoint, id_of, worm};

/// `verify --spread 30`, `list`, `renew --yes`, `verify` of a period without the trail, and `hold`.
fn costs(host: &BusyHost, bundle: &Archived) -> [u32; 5] {
    let mut earlier = Selection::default();
    earlier.until = Some("2029-01-01T00:00:00Z".parse().unwrap());
    [
        host.cost(|| assert_eq!(host.nightly().watched[0].checked, Checked::Nothing)),
        host.cost(|| host.trail()),
        host.cost(|| renew(&host.archiver, |_| ())),
        host.cost(|| host.verify(&earlier)),
        host.cost(|| host.hold(&Selection::of_id(bundle.id.as_str()), &HoldAction::Place("m".into()), false)),
    ]
}

#[test]
fn an_archived_trail_costs_the_same_whatever_its_number_of_segments() {
    for segments in [10, 1000] {
        let host = BusyHost::new(365, 365);
        let bundle = host.archived(segments);
        assert_eq!(costs(&host, &bundle), [17, 8, 11, 10, 32]);
        let bytes = host.versions("_live/").iter().map(|version| version.size).sum();
        assert_eq!((host.trail().segments, host.trail().stored_bytes), (segments.into(), bytes));
    }
}

#[test]
fn a_trail_that_the_first_release_archived_is_within_the_limits_too() {
    for (segments, is_estimate) in [(100, false), (1000, false), (2880, true)] {
        let host = BusyHost::new(365, 365);
        let bundle = host.archived(segments);
        host.as_first_release(&bundle);
        let (costs, trail) = (costs(&host, &bundle), host.trail());
        assert!(costs.iter().zip([30, 12, 15, 30, 45]).all(|(cost, limit)| *cost <= limit), "{segments}: {costs:?}");
        let bytes: u64 = host.versions("_live/").iter().map(|version| version.size).sum();
        assert_eq!((trail.segments, trail.is_estimate), (segments.into(), is_estimate));
        assert!(trail.stored_bytes.abs_diff(bytes) <= if is_estimate { bytes / 100 } else { 0 }, "{trail:?} {bytes}");
    }
}

#[test]
fn the_end_of_a_long_trail_is_found_from_a_poor_guess() {
    // A long unshipped tail makes the guess too high; with no bundle it is too low.
    let host = BusyHost::new(365, 365);
    let (folder, mut writer) = host.watched(1600);
    let mut later = Selection::default();
    later.since = Some(host.clock.now() + Duration::from_secs(1));
    assert!(host.cost(|| assert!(host.verify(&later).watched.is_empty())) <= 12);
    later.since = Some(host.clock.now());
    assert_eq!(host.verify(&later).watched[0].summary.segments, 1600);
    super::busy_host::write(&mut writer, 20_000);
    drop(writer);
    host.as_first_release(&host.archive(&folder));
    assert!(host.cost(|| assert!(host.trail().superseded_by.is_some())) <= 14);
    assert_eq!(host.trail().segments, 1600);
}

#[test]
fn each_further_day_adds_seven_requests_to_a_night_and_three_when_it_is_read() {
    let host = BusyHost::new(365, 365);
    for _ in 0..20 {
        host.archived(9);
        host.clock.advance_days(1);
    }
    let read = host.nightly().bundles.iter().filter(|bundle| bundle.checked == Checked::Bytes).count();
    assert_eq!(host.cost(|| host.nightly()) as usize, 7 + 20 * 7 + read * 3);
}

#[test]
fn damage_to_any_bundle_is_found_within_the_nights_of_a_spread() {
    let mut fixture = AuditFixture::new(365, 365);
    fixture.demands.spread = 7.try_into().ok();
    let bundles: Vec<_> = (0..40).map(|_| fixture.bundle()).collect();
    fixture.pass_days(2);
    for (bundle, role) in bundles.iter().zip([Role::Audit, Role::Evidence, Role::Anchor].into_iter().cycle()) {
        fixture.flip_a_byte(object(bundle, role));
    }
    // Whichever night the round begins on.
    for _ in 0..3 {
        let mut found = Vec::new();
        for _ in 0..7 {
            fixture.pass_days(1);
            let verification = fixture.verify();
            assert!(verification.bundles.iter().all(|bundle| bundle.ok == (bundle.checked == Checked::Locks)));
            let failed: Vec<_> = verification.bundles.into_iter().filter(|bundle| !bundle.ok).collect();
            assert!(failed.len() < 20);
            found.extend(failed.into_iter().map(|bundle| bundle.summary.id));
        }
        found.sort();
        assert!(found.iter().eq(bundles.iter().map(|bundle| &bundle.id)));
        fixture.pass_days(2);
    }
}

#[test]
fn every_night_reads_what_is_new_and_checks_locks_holds_and_the_chain() {
    let mut fixture = AuditFixture::new(365, 365);
    fixture.demands.spread = u32::MAX.try_into().ok();
    let bundles: Vec<_> = (0..3).map(|_| fixture.bundle()).collect();
    fixture.hold(&HoldAction::Place("m".into()));
    fixture.pass_days(5);
    let new = fixture.bundle();
    fixture.pass_days(1);
    fixture.destroy_all(&bundles[0]);
    fixture.destroy(object(&bundles[1], Role::Anchor));
    fixture.flip_a_byte(object(&new, Role::Audit));
    let verification = fixture.verify_seeing(Some(|stat| (stat.retention, stat.legal_hold) = (None, false)));
    for code in ["bundle-gone", "missing", "lock-missing", "hold-lifted", "altered"] {
        assert!(has(&verification, code), "{code}");
    }
    assert_eq!(verification.bundles.iter().filter(|bundle| bundle.checked == Checked::Bytes).count(), 1);
}

#[test]
fn a_bundle_outside_the_period_costs_its_manifest_and_still_names_those_inside() {
    let host = BusyHost::new(365, 365);
    let inside = [host.archive(&host.closed()), host.archive(&host.closed())];
    let mut period = Selection::default();
    period.until = Some(host.clock.now());
    let before = host.cost(|| host.verify(&period));
    host.clock.advance_days(1);
    (0..5).for_each(|_| drop(host.archive(&host.closed())));
    assert_eq!(host.cost(|| assert_eq!(host.verify(&period).bundles.len(), 2)), before + 5);
    for version in host.versions(inside[1].id.as_str()) {
        host.store.inner.tamper(&version.key, &version.id, None);
    }
    assert_eq!(alarms(&host.verify(&period)), ["error bundle-gone"]);
}

#[test]
fn a_long_source_is_listed_in_full_once_a_day_and_its_late_arrivals_are_named() {
    let host = BusyHost::new(365, 365);
    let old_trail = host.closed();
    host.add_hourly_keys("365d", 2500);
    let mut manifests = Vec::<Value>::new();
    let (mut costs, mut late) = (Vec::new(), None);
    for hour in 0..52 {
        host.clock.advance(Duration::from_hours(1));
        let folder = if hour == 8 { old_trail.clone() } else { host.closed() };
        costs.push(host.cost(|| {
            let bundle = host.archive(&folder);
            let manifest = object(&bundle, Role::Manifest);
            let bytes = host.store.inner.read_version(&manifest.key, manifest.version_id.as_ref().unwrap());
            manifests.push(serde_json::from_slice(&bytes).unwrap());
            late = late.take().or((hour == 8).then_some(bundle.id));
        }));
    }
    let censuses: BTreeSet<_> =
        manifests[4..].iter().map(|one| one["chain"]["census"]["taken_at"].to_string()).collect();
    assert_eq!(censuses.len(), 3);
    assert_eq!(costs[5..].iter().filter(|cost| **cost > 26).count(), 2, "{costs:?}");
    let mentions = |id: &Value| {
        let links = manifests.iter().flat_map(|manifest| manifest["chain"]["previous"].as_array().unwrap());
        links.filter(|link| link["id"] == *id).count()
    };
    assert_eq!(manifests[8]["id"], late.unwrap().as_str());
    assert!(manifests[..49].iter().all(|manifest| mentions(&manifest["id"]) >= 3));
    assert!(manifests[51]["chain"]["previous"].as_array().unwrap().len() <= 4);
}

#[test]
fn verify_fits_100_columns_and_says_what_it_read() {
    let dir = Workdir::new();
    let store = format!("file://{}", dir.path("store").display());
    let run = |arguments: &[&str]| worm(arguments).env("PRAXIS_WORM_STORE", &store);
    run(&["init"]).exits(0);
    let trail = |name: &str| TrailSpec { closed: false, ..TrailSpec::default() }.write(dir.path(name));
    let id = id_of(&run(&["archive"]).arg(trail("first")).json(0));
    let short = run(&["verify", "--spread", "30"]).exits(0);
    short.says("of 30. Read: the bytes of 1 bundle").says("[uncovered-tail]");
    assert!(short.stdout.lines().last().unwrap().starts_with("Verified: 1 bundle"));
    run(&["verify", short.stdout.split_whitespace().nth(1).unwrap()]).exits(0);

    (0..11).for_each(|number| drop(trail(&format!("spool/{number}"))));
    run(&["archive"]).arg(dir.path("spool")).exits(0);
    std::fs::remove_file(dir.path(&format!("store/365d/host/{id}/anchor.jsonl"))).unwrap();
    let long = run(&["verify"]).exits(1);
    assert!(long.stdout.starts_with("FAILED: 12 bundles; 1 error"), "{}", long.stdout);
    long.says(&format!("FAILED  {}", &id[..23])).says("Not shown: 11 in order (11 uncovered-tail)");
    let details = run(&["verify", "--details"]).exits(1);
    assert_eq!(details.says(&id).stdout.lines().filter(|line| line.starts_with("ok ")).count(), 11);
    for output in [short, long, details] {
        assert!(output.stdout.lines().all(|line| line.chars().count() <= 100), "{}", output.stdout);
    }
    for refused in [&["--spread", "0"][..], &["--spread", "3", "--quick"], &["--since", "2031", "--until", "2030-01"]] {
        run(&[&["verify"], refused].concat()).exits(2);
    }
}

#[test]
#[ignore = "needs a store"]
fn the_limits_hold_on_a_real_store() {
    let (bucket, dir) = (Bucket::ready(), Workdir::new());
    let archiver = Archiver::new(bucket.store_at(&endpoint()), Policy::default());
    let mut writer = start_server(&dir.path("trail"), std::sync::Arc::new(SystemClock));
    ship(&archiver, &dir.path("trail"), &mut writer, 30, || ());
    writer.close().unwrap();
    let id = id_of(&bucket.worm(&["archive"]).arg(dir.path("trail")).json(0));
    let listed = block_on(archiver.auditor().list(&Selection::default())).unwrap();
    assert_eq!((listed.watched[0].segments, listed.watched[0].superseded_by.is_some()), (30, true));
    let page = dir.path("report.html").display().to_string();
    let limits: [(&[&str], usize); 5] = [
        (&["verify", "--spread", "30"], 30),
        (&["list"], 12),
        (&["renew", "--yes"], 15),
        (&["report", "--html", &page, "--until", "2020-01-01"], 30),
        (&["hold", &id, "--name", "m"], 45),
    ];
    for (arguments, limit) in limits {
        let proxy = Proxy::start(&endpoint(), |_| Action::forward());
        bucket.worm(arguments).env("AWS_ENDPOINT_URL", proxy.url()).exits(0);
        assert!(proxy.requests().len() <= limit, "{arguments:?}: {:#?}", proxy.requests());
    }
}
