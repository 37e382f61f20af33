//! The policy of one host, with a real user of MinIO under it.

use std::time::Duration;

use aws_sdk_s3::types::{ObjectLockRetention, ObjectLockRetentionMode};
use aws_smithy_types::DateTime;
use praxis_worm::retention::{Clock, SystemClock};
use rustix::process::{Pid, Signal, kill_process};

use super::users::{assert_denied, attach_to_users, by, run_by, seen_by};
use crate::stores::{Sample, add_md5, assert_check, server};
use crate::support::{Bucket, Outcome, TrailSpec, block_on, endpoint, wait_for};

/// The user `writer` has the policy of the source `host`.
fn bucket_with_host() -> Bucket {
    assert_eq!(server(), "minio");
    let bucket = Bucket::ready();
    let policy = bucket.worm(&["init", "--print-policy", "host", "--source", "host"]).exits(0).json();
    attach_to_users(&endpoint(), &bucket, &[("writer", policy)]);
    bucket
}

#[test]
#[ignore = "needs MinIO"]
fn a_host_archives_watches_renews_and_verifies_in_any_tier_beside_other_sources() {
    let bucket = bucket_with_host();
    Sample::small().archive(&bucket).env("PRAXIS_WORM_SOURCE", "host-2").exits(0);
    bucket.worm(&["hold", "--name", "theirs", "--since", "1d", "--source", "host-2"]).exits(0);

    assert_eq!(run_by("writer", Sample::just_over(5).archive_in_parts(&bucket), 0).stderr, "");
    for days in [7, 30, 3660, 0] {
        run_by("writer", Sample::small().archive(&bucket).tiers(days, days), 0);
    }
    let live = Sample::of(&TrailSpec { closed: false, ..TrailSpec::default() });
    let mut watcher = by("writer", bucket.worm(&["watch", "--interval", "1s"])).arg(&live.path).spawn();
    let is_shipped =
        || bucket.versions().iter().any(|one| one.key.contains("/_live/") && one.key.ends_with("manifest.json"));
    wait_for("a segment is stored", || is_shipped() || watcher.try_wait().unwrap().is_some());
    if watcher.try_wait().unwrap().is_none() {
        kill_process(Pid::from_child(&watcher), Signal::TERM).unwrap();
    }
    Outcome::from(watcher).exited(0);
    run_by("writer", live.archive(&bucket), 0);

    run_by("writer", bucket.worm(&["renew", "--yes"]).tiers(3660, 3660), 0);
    run_by("writer", bucket.worm(&["verify", "--strict"]), 0);
    bucket.worm(&["init"]).exits(0);
    let diagnosis = run_by("writer", bucket.worm(&["doctor", "--probe", "--json"]), 0).json();
    assert_check(&diagnosis, "probe-hold", "ok", "cannot lift a hold");
}

#[test]
#[ignore = "needs MinIO"]
fn a_host_joins_matters_and_sees_their_release_but_places_none() {
    let bucket = bucket_with_host();
    for source in ["host", "host-2"] {
        run_by("writer", bucket.worm(&["hold", "--name", "own", "--since", "1d", "--source", source]), 2);
    }
    let for_all = |arguments: &[&str]| bucket.worm(arguments).without("PRAXIS_WORM_SOURCE");
    run_by("writer", for_all(&["hold", "--name", "own", "--since", "1d"]), 2);
    assert_eq!(bucket.versions(), []);

    for_all(&["hold", "--name", "everyone", "--since", "1d"]).exits(0);
    bucket.worm(&["hold", "--name", "one", "--since", "1d"]).exits(0);
    run_by("writer", Sample::small().archive(&bucket), 0);
    assert!(bucket.versions().iter().all(|object| bucket.is_held(object)));
    run_by("writer", bucket.worm(&["verify", "--strict"]), 0);

    for name in ["everyone", "one"] {
        for_all(&["hold", "--name", name, "--release", "--yes"]).exits(0);
    }
    run_by("writer", bucket.worm(&["verify", "--strict"]), 0);
}

#[test]
#[ignore = "needs MinIO"]
fn a_host_neither_reads_nor_writes_another_source() {
    let bucket = bucket_with_host();
    Sample::small().archive(&bucket).env("PRAXIS_WORM_SOURCE", "host-2").exits(0);
    let versions = bucket.versions();
    run_by("writer", Sample::small().archive(&bucket).env("PRAXIS_WORM_SOURCE", "host-2"), 2);
    run_by("writer", bucket.worm(&["verify", "--source", "host-2"]), 2);

    let (Bucket { name, s3 }, log) = (&seen_by("writer", &bucket), bucket.only("/audit.jsonl"));
    assert_denied(block_on(s3.get_object().bucket(name).key(&log.key).send()));
    // The host's own name, further down in someone else's folder.
    let beside_log = log.key.replace("audit.jsonl", "host/x");
    for key in [
        &*beside_log,
        "trails/365d/prod/host/x",
        "trails/30d/cd/host/x",
        "trails/1d/prd/_live/host/x",
        "trails/365d/_live/host-2/host/x",
        "trails/_releases/host/x",
        "trails/_matters/host/x",
    ] {
        assert_denied(block_on(s3.put_object().bucket(name).key(key).send()));
    }
    assert_eq!(bucket.versions(), versions);
}

/// MinIO works out the remaining days only when a lock is changed. `docs/stores.md` rests on both halves.
#[test]
#[ignore = "needs MinIO"]
fn a_lock_beyond_the_ceiling_is_refused_as_an_extension_but_not_with_an_upload() {
    let bucket = bucket_with_host();
    run_by("writer", Sample::small().archive(&bucket), 0);
    let (Bucket { name, s3 }, log) = (&seen_by("writer", &bucket), bucket.only("/audit.jsonl"));
    let before = bucket.retain_until(&log);
    let far = DateTime::from_secs((SystemClock.now() + Duration::from_hours(3700 * 24)).as_second());
    let lock = ObjectLockRetention::builder().mode(ObjectLockRetentionMode::Compliance).retain_until_date(far);
    let request = s3.put_object_retention().bucket(name).key(&log.key).version_id(&log.version).retention(lock.build());
    assert_denied(block_on(request.customize().mutate_request(add_md5).send()));
    assert_eq!(bucket.retain_until(&log), before);

    let longer = Sample::small();
    run_by("writer", longer.archive(&bucket).env("PRAXIS_WORM_MAX_DAYS", "3700").tiers(3700, 3700), 0);
}
