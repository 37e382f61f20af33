//! The printed policies, on the stores that enforce policies.

use aws_sdk_s3::types::{ObjectLockLegalHold, ObjectLockLegalHoldStatus};
use serde_json::Value;

use super::users::{assert_denied, by, governed_bucket, grant, grant_all_but, run_by, seen_by};
use crate::stores::{Sample, add_md5, assert_check, assert_immovable, server};
use crate::support::{Bucket, block_on};

#[test]
#[ignore = "needs MinIO, SeaweedFS or Ceph"]
fn the_writer_can_archive_whole_and_in_parts_and_can_renew() {
    let (bucket, sample) = (governed_bucket(), Sample::just_over(5));
    for _ in 0..2 {
        assert_eq!(run_by("writer", sample.archive_in_parts(&bucket), 0).stderr, "");
    }
    assert_eq!(bucket.versions().len(), 4);
    let log = bucket.only("/audit.jsonl");
    assert_immovable(&bucket, &log);
    let before = bucket.retain_until(&log);
    run_by("writer", bucket.worm(&["renew", "--yes"]).tiers(400, 400), 0);
    assert!(bucket.retain_until(&log) > before);
}

#[test]
#[ignore = "needs MinIO, SeaweedFS or Ceph"]
fn the_writer_cannot_delete_lift_a_hold_or_change_the_rules() {
    let bucket = governed_bucket();
    // The writer's own objects, over which Ceph gives it an owner's rights.
    run_by("writer", Sample::small().archive(&bucket).env("PRAXIS_WORM_MODE", "governance"), 0);
    bucket.worm(&["hold", "2", "--name", "case"]).exits(0);
    let (held, unlocked) = (bucket.only("/audit.jsonl"), seen_by("writer", &bucket).put("trails/unlocked", b"x"));
    let Bucket { name, s3 } = &seen_by("writer", &bucket);
    for version in [None, Some(unlocked.version)] {
        assert_denied(block_on(s3.delete_object().bucket(name).key(&unlocked.key).set_version_id(version).send()));
    }
    let off = ObjectLockLegalHold::builder().status(ObjectLockLegalHoldStatus::Off).build();
    let lift = s3.put_object_legal_hold().bucket(name).key(&held.key).version_id(&held.version).legal_hold(off);
    assert_denied(block_on(lift.customize().mutate_request(add_md5).send()));
    assert!(bucket.is_held(&held));
    assert!(!seen_by("writer", &bucket).try_to_delete(&held));
    // MinIO lets the writer shorten a GOVERNANCE lock, as `minio_writer` shows.
    if server() != "minio" {
        assert_immovable(&seen_by("writer", &bucket), &held);
    }
    assert_denied(block_on(s3.put_object().bucket(name).key("elsewhere").send()));
    run_by("writer", bucket.worm(&["init"]).tiers(7, 7), 2).says("s3:PutLifecycleConfiguration");
}

/// None of the stores can tell placing a hold from lifting one, so the writer's own call for a hold is refused.
#[test]
#[ignore = "needs MinIO, SeaweedFS or Ceph"]
fn the_writer_is_told_what_a_hold_needs() {
    let (bucket, sample) = (governed_bucket(), Sample::small());
    let archived = run_by("writer", sample.archive(&bucket).arg("--json"), 0).json();
    let hold = bucket.worm(&["hold", archived["bundles"][0]["id"].as_str().unwrap(), "--name", "case"]);
    run_by("writer", hold, 2).says("s3:PutObjectLegalHold");
    // Only Ceph drops the hold of an upload in parts, which then takes such a call.
    if server() != "ceph" {
        return;
    }
    let indefinite = Sample::just_over(5);
    run_by("writer", indefinite.archive_in_parts(&bucket).tiers(0, 0), 2).says("s3:PutObjectLegalHold");
    assert!(
        bucket.versions().iter().all(|one| !one.key.contains("/indefinite/") || !one.key.ends_with("manifest.json"))
    );
}

#[test]
#[ignore = "needs MinIO, SeaweedFS or Ceph"]
fn the_auditor_can_verify_restore_and_run_doctor_but_cannot_write() {
    let (bucket, sample) = (governed_bucket(), Sample::small());
    let archived = run_by("writer", sample.archive(&bucket).arg("--json"), 0).json();
    let versions = bucket.versions();
    run_by("auditor", bucket.worm(&["list"]), 0);
    run_by("auditor", bucket.worm(&["verify", "--strict"]), 0);
    sample.assert_restored(by("auditor", bucket.worm(&["restore"])), &archived);
    let diagnosis = run_by("auditor", bucket.worm(&["doctor", "--json"]), 0).json();
    for check in diagnosis["checks"].as_array().unwrap() {
        // SeaweedFS does not show a bucket's encryption to a user with this policy.
        let is_hidden = server() == "seaweedfs" && check["name"] == "encryption";
        assert!(check["status"] == "ok" || is_hidden, "{diagnosis:#}");
    }

    run_by("auditor", Sample::small().archive(&bucket), 2).says("s3:PutObject");
    run_by("auditor", bucket.worm(&["doctor", "--probe"]), 2).says("s3:PutObject");
    run_by("auditor", bucket.worm(&["renew", "--yes"]).tiers(400, 400), 2).says("s3:PutObject");
    let Bucket { name, s3 } = &seen_by("auditor", &bucket);
    assert_denied(block_on(s3.delete_object().bucket(name).key(&versions[0].key).send()));
    assert_eq!(bucket.versions(), versions);
}

#[test]
#[ignore = "needs MinIO, SeaweedFS or Ceph"]
fn the_auditor_sees_a_missing_object_as_a_finding() {
    let bucket = governed_bucket();
    Sample::small().archive(&bucket).env("PRAXIS_WORM_MODE", "governance").exits(0);
    assert!(bucket.try_to_delete(&bucket.only("/audit.jsonl")));
    run_by("auditor", bucket.worm(&["verify"]), 1).says("missing");
}

#[test]
#[ignore = "needs MinIO, SeaweedFS or Ceph"]
fn the_admin_can_set_up_probe_and_release_but_delete_only_probes() {
    let bucket = Bucket::ready();
    grant(&bucket, &[("admin", "admin")]);
    run_by("admin", bucket.worm(&["init"]).tiers(30, 400), 0).says("has new expiry rules");
    let diagnosis: Value = run_by("admin", bucket.worm(&["doctor", "--probe", "--json"]), 0).json();
    assert_check(&diagnosis, "probe-parts", "ok", "refused to delete");
    let sample = Sample::small();
    let archived = run_by("admin", sample.archive(&bucket).arg("--json"), 0).json();
    let hold = || bucket.worm(&["hold", archived["bundles"][0]["id"].as_str().unwrap(), "--name", "case"]);
    run_by("admin", hold(), 0);
    assert!(bucket.is_held(&bucket.only("/audit.jsonl")));
    run_by("admin", hold().arg("--release").arg("--yes"), 0);
    assert!(!bucket.is_held(&bucket.only("/audit.jsonl")));
    assert!(!seen_by("admin", &bucket).try_to_delete(&bucket.put("trails/unlocked", b"x")));
}

#[test]
#[ignore = "needs MinIO, SeaweedFS or Ceph"]
fn a_missing_permission_is_named_and_nothing_is_written() {
    let (bucket, sample) = (Bucket::ready(), Sample::small());
    // MinIO lists versions for either right.
    let listing = ["s3:ListBucketVersions", "s3:ListBucket"];
    for withheld in [&["s3:GetBucketObjectLockConfiguration"][..], &listing, &["s3:PutObject"]] {
        grant_all_but(&bucket, &[("writer", "writer")], withheld);
        run_by("writer", sample.archive(&bucket), 2).says(withheld[0]).says("--print-policy");
        assert_eq!(bucket.versions(), []);
    }
}
