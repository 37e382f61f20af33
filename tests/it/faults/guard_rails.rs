//! An organisation's policy bounds the length of locks. The proxy plays AWS's example of one.

use std::ops::RangeInclusive;
use std::time::Duration;

use praxis_worm::Timestamp;
use praxis_worm::archive::{ArchiveOptions, Archiver};
use praxis_worm::retention::{Clock, Policy, SystemClock, Tiers};
use praxis_worm::trail::Trail;

use super::fixture::proxy;
use crate::proxy::{Action, Proxy};
use crate::stores::{Sample, assert_check};
use crate::support::{Bucket, TestClock, TrailSpec, Worm, block_on, endpoint};

const INSTEAD: &str = "locked for a tier's 30 days instead";

fn days_until(end: Timestamp) -> f64 {
    end.duration_since(SystemClock.now()).as_secs_f64() / 86400.0
}

fn allowing(days: RangeInclusive<f64>) -> Proxy {
    proxy(move |request| {
        let body = String::from_utf8_lossy(&request.body);
        let in_body = || Some(body.split("RetainUntilDate>").nth(1)?.trim_end_matches("</"));
        match request.header("x-amz-object-lock-retain-until-date").or_else(in_body) {
            Some(end) if !days.contains(&days_until(end.parse().unwrap())) => Action::error(403, "AccessDenied"),
            _ => Action::forward(),
        }
    })
}

/// With no tiers set, as the admin runs it.
fn worm(bucket: &Bucket, proxy: &Proxy, arguments: &[&str]) -> Worm {
    bucket.worm(arguments).env("AWS_ENDPOINT_URL", proxy.url())
}

fn hold(bucket: &Bucket, proxy: &Proxy, name: &str) -> Worm {
    worm(bucket, proxy, &["hold", "--name", name, "--since", "60d"])
}

fn release(bucket: &Bucket, proxy: &Proxy, name: &str) -> Worm {
    worm(bucket, proxy, &["hold", "--name", name, "--release", "--yes"])
}

#[track_caller]
fn assert_all_held(bucket: &Bucket, is_held: bool) {
    let in_bundles = bucket.versions().into_iter().filter(|object| object.key.contains("d/host/"));
    assert_eq!(
        in_bundles.map(|object| bucket.is_held(&object)).collect::<std::collections::BTreeSet<_>>(),
        [is_held].into()
    );
    bucket.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn under_a_maximum_a_matter_is_placed_joined_released_and_placed_again() {
    let (bucket, proxy) = (Bucket::with_tiers(30, 30), allowing(0.0..=31.0));
    // No bundle shows the tier yet, but the rules do.
    hold(&bucket, &proxy, "case").exits(0).says("a matter's own record").says(INSTEAD);
    assert!((30.0..=31.0).contains(&days_until(bucket.retain_until(&bucket.only("matter.json")).unwrap())));
    let sample = Sample::small();
    assert_eq!(worm(&bucket, &proxy, &["archive"]).arg(&sample.path).tiers(30, 30).exits(0).stderr, "");
    assert_all_held(&bucket, true);

    release(&bucket, &proxy, "case").exits(0).says("on a note").says("the record of a release");
    assert_all_held(&bucket, false);
    hold(&bucket, &proxy, "appeal").exits(0);
    assert_all_held(&bucket, true);
    release(&bucket, &proxy, "appeal").exits(0);
    assert_all_held(&bucket, false);

    let mirror = Bucket::with_tiers(30, 30);
    for _ in 0..2 {
        worm(&bucket, &proxy, &["copy", "--to", &mirror.url()]).exits(0);
    }
    assert_all_held(&mirror, false);
}

#[test]
#[ignore = "needs a store"]
fn a_class_from_before_the_maximum_is_passed_over() {
    let (bucket, proxy) = (Bucket::with_tiers(90, 7), allowing(0.0..=31.0));
    bucket.worm(&["init"]).tiers(30, 30).exits(0);
    hold(&bucket, &proxy, "case").exits(0).says(INSTEAD);
}

#[test]
#[ignore = "needs a store"]
fn under_a_minimum_a_bundle_near_its_end_is_held_and_released() {
    let (bucket, proxy) = (Bucket::with_tiers(30, 30), allowing(30.0..=f64::MAX));
    let clock = TestClock::at_present();
    clock.set(SystemClock.now() - Duration::from_hours(25 * 24));
    let sample = Sample::of(&TrailSpec { clock: clock.clone(), ..TrailSpec::default() });
    let archiver = Archiver::new(bucket.store_at(&endpoint()), Policy::new(Tiers::new(30, 30))).with_clock(clock);
    block_on(archiver.archive(&Trail::at(sample.log()), &"host".parse().unwrap(), &ArchiveOptions::default())).unwrap();
    let log = bucket.only("/audit.jsonl");
    let end = bucket.retain_until(&log);

    hold(&bucket, &proxy, "case").exits(0).says(INSTEAD).says("longer than it needs");
    assert_all_held(&bucket, true);
    release(&bucket, &proxy, "case").exits(0);
    assert_all_held(&bucket, false);
    assert_eq!(bucket.retain_until(&log), end);
}

#[test]
#[ignore = "needs a store"]
fn a_refusal_of_every_length_is_still_an_error() {
    let (bucket, proxy) = (Bucket::with_tiers(30, 30), allowing(0.0..=0.0));
    let refused = hold(&bucket, &proxy, "case").exits(2);
    assert!(refused.stderr.contains("s3:PutObject") && !refused.stderr.contains("instead"), "{refused:?}");
    assert_eq!(bucket.versions(), []);
}

#[test]
#[ignore = "needs a store"]
fn under_a_minimum_the_refused_probe_is_one_check_among_the_others() {
    let (bucket, proxy) = (Bucket::ready(), allowing(30.0..=f64::MAX));
    let diagnosis = worm(&bucket, &proxy, &["doctor", "--probe"]).json(2);
    assert_check(&diagnosis, "probe", "failed", "minimum retention");
    for name in ["object-lock", "expiry-365d", "encryption"] {
        assert_check(&diagnosis, name, "ok", "");
    }
}
