//! MinIO's own bucket replication, between two real servers. `docs/stores.md` rests on these tests.
//!
//! Run them through one `localstack/run --store minio` within another. The outer server has the replicas.

use std::env::var;
use std::fs;
use std::process::Command;

use aws_sdk_s3::Client;
use aws_sdk_s3::types::{ObjectLockLegalHoldStatus, ReplicationStatus};

use super::users::{by, grant};
use crate::copy::on_store::settings_for;
use crate::stores::{Sample, assert_check, assert_immovable, server};
use crate::support::{Bucket, Listed, Worm, alarms_in, block_on, endpoint, id_of, wait_for};

/// Two buckets of one name.
struct Pair {
    first: Bucket,
    replica: Bucket,
    replica_endpoint: String,
}

impl Pair {
    fn new() -> Self {
        assert_eq!(server(), "minio");
        let replica_endpoint = var("WORM_TEST_ENDPOINTS").unwrap().split_whitespace().next().unwrap().to_owned();
        assert_ne!(replica_endpoint, endpoint(), "run this through one localstack/run within another");
        let first = Bucket::ready();
        let s3 = Client::from_conf(first.s3.config().to_builder().endpoint_url(&replica_endpoint).build());
        let pair = Self { replica: Bucket { name: first.name.clone(), s3 }, first, replica_endpoint };
        pair.on_replica(&["init"]).exits(0);

        let home = tempfile::tempdir().unwrap();
        let keys = format!("://{}:{}@", var("AWS_ACCESS_KEY_ID").unwrap(), var("AWS_SECRET_ACCESS_KEY").unwrap());
        let (name, to) = (&pair.first.name, pair.replica_endpoint.replace("://", &keys));
        let mut mc = Command::new(var("WORM_TEST_MC").unwrap());
        mc.env_clear().env("HOME", home.path()).env("MC_HOST_first", endpoint().replace("://", &keys));
        mc.args(["replicate", "add", &format!("first/{name}"), "--remote-bucket", &format!("{to}/{name}")]);
        let output = mc.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        pair
    }

    fn on_replica(&self, arguments: &[&str]) -> Worm {
        self.first.worm(arguments).env("AWS_ENDPOINT_URL", &self.replica_endpoint)
    }

    fn wait_until(&self, object: &Listed, status: &ReplicationStatus) {
        wait_for(&format!("{} is {status}", object.key), || {
            self.first.head(object).replication_status() == Some(status)
        });
    }

    /// Runs the command, and demands that the replica then has every version with the same lock and hold.
    #[track_caller]
    fn assert_follows(&self, command: Worm) -> serde_json::Value {
        let document = command.json(0);
        for object in self.first.versions() {
            wait_for(&format!("the replica has the lock and the hold of {}", object.key), || {
                protection(&self.replica, &object) == protection(&self.first, &object)
            });
            assert_immovable(&self.replica, &object);
        }
        assert_eq!(alarms_in(&self.on_replica(&["verify", "--strict"]).json(0)), [""; 0]);
        document
    }
}

/// The mode, the date and the hold; `None` if the version is absent.
fn protection(bucket: &Bucket, object: &Listed) -> Option<(Option<String>, Option<i64>, bool)> {
    let request = bucket.s3.head_object().bucket(&bucket.name).key(&object.key).version_id(&object.version);
    let head = block_on(request.send()).ok()?;
    let is_held = head.object_lock_legal_hold_status == Some(ObjectLockLegalHoldStatus::On);
    let until = head.object_lock_retain_until_date.map(|until| until.secs());
    Some((head.object_lock_mode.map(|mode| mode.to_string()), until, is_held))
}

#[test]
#[ignore = "needs two MinIO servers"]
fn the_replica_keeps_its_locks_through_holds_and_releases() {
    let (pair, sample) = (Pair::new(), Sample::small());
    let id = id_of(&pair.assert_follows(sample.archive(&pair.first)));
    let log = pair.first.only("/audit.jsonl");
    let until = pair.first.retain_until(&log);
    for (arguments, is_held) in [
        (&["hold", &id, "--name", "case"][..], true),
        (&["hold", &id, "--name", "case", "--release", "--yes"], false),
        (&["hold", "--since", "1d", "--name", "matter"], true),
        (&["hold", "--name", "matter", "--release", "--yes"], false),
    ] {
        pair.assert_follows(pair.first.worm(arguments));
        assert_eq!((pair.replica.retain_until(&log), pair.replica.is_held(&log)), (until, is_held), "{arguments:?}");
    }
    assert_check(&pair.first.worm(&["doctor"]).json(0), "replication", "ok", "no failure");
}

#[test]
#[ignore = "needs two MinIO servers"]
fn the_replica_keeps_a_hold_that_came_with_the_upload_when_the_lock_is_extended() {
    let (pair, sample) = (Pair::new(), Sample::small());
    pair.first.worm(&["hold", "--since", "1d", "--name", "matter"]).exits(0);
    pair.assert_follows(sample.archive(&pair.first));
    let log = pair.first.only("/audit.jsonl");
    for days in [400, 500] {
        let before = pair.replica.retain_until(&log);
        let renewed = pair.assert_follows(pair.first.worm(&["renew", "--yes"]).tiers(days, days));
        assert!(pair.replica.retain_until(&log) > before && pair.replica.is_held(&log));
        assert!(!renewed["warnings"].to_string().contains("replica"), "{renewed:#}");
    }
}

#[test]
#[ignore = "needs two MinIO servers"]
fn a_writer_who_cannot_keep_the_replicas_hold_extends_the_lock_and_says_so() {
    let (pair, sample) = (Pair::new(), Sample::small());
    grant(&pair.first, &[("writer", "writer-no-holds")]);
    pair.first.worm(&["hold", "--since", "1d", "--name", "matter"]).exits(0);
    pair.assert_follows(sample.archive(&pair.first));
    let log = pair.first.only("/audit.jsonl");
    let before = pair.first.retain_until(&log);
    by("writer", pair.first.worm(&["renew", "--yes"]).tiers(400, 400)).exits(0).says("its replica may have lost");
    assert!(pair.first.retain_until(&log) > before && pair.first.is_held(&log));
    for object in pair.first.versions() {
        pair.wait_until(&object, &ReplicationStatus::Completed);
    }
    pair.on_replica(&["verify"]).exits(1).says("hold-lifted");
    pair.on_replica(&["renew", "--repair", "--yes"]).exits(0);
    assert_eq!(protection(&pair.replica, &log), protection(&pair.first, &log));
}

#[test]
#[ignore = "needs two MinIO servers"]
fn verify_and_doctor_warn_of_a_log_in_parts_that_never_arrives() {
    let pair = Pair::new();
    let samples = [Sample::just_over(5), Sample::just_over(5), Sample::small()];
    // Of the same size, but in one piece.
    pair.assert_follows(samples[0].archive(&pair.first));
    let archived = samples[1].archive_in_parts(&pair.first).json(0);
    let id = id_of(&archived);
    samples[2].archive(&pair.first).exits(0);
    let log = pair.first.only(&format!("{id}/audit.jsonl"));
    pair.wait_until(&log, &ReplicationStatus::Failed);
    pair.wait_until(&pair.first.only(&format!("{id}/manifest.json")), &ReplicationStatus::Completed);
    assert_eq!(protection(&pair.replica, &log), None);

    assert_eq!(alarms_in(&pair.first.worm(&["verify", "--quick"]).json(0)), ["warning replication-failed"]);
    pair.first.worm(&["verify", "--strict"]).exits(1).says("failed to replicate the audit object");
    let diagnosis = pair.first.worm(&["doctor"]).json(0);
    assert_check(&diagnosis, "replication", "warning", "failed for 1 of the 12 versions");
    assert_check(&diagnosis, "replication", "warning", &log.key);
    pair.on_replica(&["verify"]).exits(1).says("missing");

    let settings = samples[1].scratch().join("replica.env");
    fs::write(&settings, settings_for(&pair.replica_endpoint)).unwrap();
    pair.first.worm(&["copy", "--read-target", "--to", &pair.first.url(), "--to-env-file"]).arg(settings).exits(0);
    samples[1].assert_restored(pair.on_replica(&["restore"]), &archived);
    pair.on_replica(&["verify"]).exits(0);
}
