//! Expiry, seen to happen: a lifecycle day lasts ten seconds on the test Ceph, and so does ours here.

use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use praxis_worm::Timestamp;
use praxis_worm::archive::{
    ArchiveOptions, Archiver, HoldAction, HoldOptions, RenewOptions, Selection, Severity, VerifyOptions,
};
use praxis_worm::retention::{Clock, Policy, SystemClock, Tiers};
use praxis_worm::trail::Trail;

use crate::stores::{Sample, server};
use crate::support::{Bucket, block_on, endpoint};

#[derive(Debug)]
struct ShortDays;

impl Clock for ShortDays {
    fn now(&self) -> Timestamp {
        SystemClock.now()
    }

    fn day(&self) -> Duration {
        Duration::from_secs(10)
    }
}

/// How many versions and how many delete markers a source has in the finite class.
fn count(bucket: &Bucket, source: &str) -> (usize, usize) {
    let request = bucket.s3.list_object_versions().bucket(&bucket.name).prefix(format!("trails/2d/{source}/"));
    let page = block_on(request.send()).unwrap();
    (page.versions().len(), page.delete_markers().len())
}

#[track_caller]
fn wait_until(what: &str, is_so: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_mins(8);
    while !is_so() {
        assert!(Instant::now() < deadline, "still waiting until {what}");
        sleep(Duration::from_millis(500));
    }
}

fn of_source(source: &str) -> Selection {
    let mut selection = Selection::default();
    selection.source = Some(source.parse().unwrap());
    selection
}

#[test]
#[ignore = "needs a Ceph of its own"]
fn a_bundle_outlives_its_delete_markers_while_locked_and_then_vanishes_but_held_ones_stay() {
    assert_eq!(server(), "ceph");
    let (bucket, sample) = (Bucket::absent(), Sample::small());
    let others = block_on(bucket.s3.list_buckets().send()).unwrap().buckets().len();
    assert!(others < 10, "Ceph's lifecycle cannot keep up with {others} buckets: give this test a run of its own");
    let archiver = |days: u64| {
        Archiver::new(bucket.store_at(&endpoint()), Policy::new(Tiers::new(days, days))).with_clock(Arc::new(ShortDays))
    };
    let archive = |source: &str, days| {
        let (trail, source) = (Trail::at(sample.log()), source.parse().unwrap());
        block_on(archiver(days).archive(&trail, &source, &ArchiveOptions::default())).unwrap();
    };
    let verify = |source: &str| {
        let found = block_on(archiver(2).auditor().verify(&of_source(source), &VerifyOptions::default())).unwrap();
        // Sixty of these days are soon over, so the lock beneath a hold may be said to lapse.
        let alarms = found.all_findings().filter(|one| one.severity > Severity::Info && one.code != "lock-lapsing");
        assert_eq!(alarms.count(), 0, "{found:#?}");
        found.all_findings().map(|finding| finding.code.clone()).collect::<Vec<_>>()
    };
    block_on(archiver(2).init()).unwrap();
    archive("indefinite", 0);
    archive("held", 2);
    let mut hold = HoldOptions::default();
    hold.apply = true;
    block_on(archiver(2).hold(&of_source("held"), &HoldAction::Place("case".into()), &hold)).unwrap();
    archive("plain", 2);
    // A lock ends about when its marker comes. A longer one leaves time to look.
    archive("extended", 2);
    let mut renew = RenewOptions::default();
    renew.apply = true;
    block_on(archiver(9).renew(&"extended".parse().unwrap(), &renew)).unwrap();
    let log_of = |source: &str| {
        let prefix = format!("trails/2d/{source}/");
        bucket.versions().into_iter().find(|one| one.key.starts_with(&prefix) && one.key.ends_with("/audit.jsonl"))
    };
    let lock_end = bucket.retain_until(&log_of("extended").unwrap()).unwrap();

    wait_until("markers cover the extended bundle", || count(&bucket, "extended").1 >= 4);
    assert!(SystemClock.now() < lock_end, "the markers came too late to show anything");
    assert!(verify("extended").contains(&"expiry-marker".into()));

    wait_until("the extended log is gone", || log_of("extended").is_none());
    assert!(SystemClock.now() >= lock_end);
    wait_until("nothing is left", || [count(&bucket, "plain"), count(&bucket, "extended")] == [(0, 0); 2]);
    assert!(bucket.versions().iter().all(|one| one.key.contains("/held/") || one.key.contains("/indefinite/")));

    assert!(bucket.retain_until(&log_of("held").unwrap()).unwrap() < SystemClock.now());
    assert_eq!(verify("held"), ["expiry-marker"]);
    assert_eq!(verify("indefinite"), [""; 0]);
    // Four objects each, and the hold's announcement and note.
    assert_eq!(bucket.versions().len(), 10);
}
