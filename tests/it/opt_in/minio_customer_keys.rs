//! Over TLS a writer can store a version under a key of its own (SSE-C), which nobody else can read.

use std::env::var;

use aws_sdk_s3::error::SdkError;
use aws_sdk_s3::operation::put_object::{PutObjectError, PutObjectOutput};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use md5::{Digest, Md5};
use serde_json::Value;

use super::tls::{tls_bucket, trusting};
use super::users::{administer, assert_denied, attach_to_users, by, seen_by};
use crate::stores::Sample;
use crate::support::{Bucket, TrailSpec, Workdir, block_on, codes, id_of, read_trail, wait_for};

fn plant(bucket: &Bucket, key: &str) -> Result<PutObjectOutput, Box<SdkError<PutObjectError>>> {
    let secret = [7; 32];
    let request = bucket.s3.put_object().bucket(&bucket.name).key(key).body(b"planted".to_vec().into());
    let request = request.sse_customer_algorithm("AES256").sse_customer_key(BASE64.encode(secret));
    block_on(request.sse_customer_key_md5(BASE64.encode(Md5::digest(secret))).send()).map_err(Box::new)
}

#[test]
#[ignore = "needs MinIO"]
fn a_version_under_a_customers_key_on_every_kind_of_object_is_an_error_that_stops_nothing() {
    let (bucket, dir) = (tls_bucket(), Workdir::new());
    dir.key("key");
    let worm = |arguments: &[&str]| trusting(bucket.worm(arguments)).env("PRAXIS_WORM_SIGNING_KEY", dir.path("key"));
    let trail = TrailSpec::default().write(dir.path("a"));
    let id = id_of(&worm(&["archive"]).arg(&trail).json(0));
    worm(&["hold", "--since", "2020-01", "--name", "old", "--yes"]).exits(0);
    worm(&["hold", "--name", "old", "--release", "--yes"]).exits(0);
    worm(&["hold", "--since", "2020-01", "--name", "case", "--yes"]).exits(0);
    let log = bucket.only("/audit.jsonl");
    let mut keys: Vec<_> = bucket.versions().into_iter().map(|one| one.key).collect();
    // And under names that are new: a note, a matter, and the manifest and the log of a trail that is yet to come.
    let later = TrailSpec::default().write(dir.path("b"));
    let later_id = id_of(&worm(&["archive", "--dry-run"]).arg(&later).json(0));
    let matter = keys.iter().find(|key| key.ends_with("/matter.json")).unwrap().rsplit_once('_').unwrap().0.to_owned();
    keys.push(format!("{matter}_{}/matter.json", "0".repeat(32)));
    keys.push(format!("trails/365d/host/{id}/notes/0009-{}.json", "0".repeat(32)));
    keys.extend(["manifest.json", "audit.jsonl"].map(|name| format!("trails/365d/host/{later_id}/{name}")));
    for key in &keys {
        plant(&bucket, key).unwrap();
    }

    worm(&["archive", "--remove"]).arg(&trail).arg(&later).exits(0).says("was stored with SSE-C");
    let verified = worm(&["verify"]).json(1);
    let all = [&verified, &verified["bundles"][0], &verified["bundles"][1]].map(|one| &one["findings"]);
    let errors = all.iter().flat_map(|findings| findings.as_array().unwrap()).filter(|one| one["severity"] == "error");
    let errors: Value = errors.cloned().collect();
    assert_eq!(codes(&errors), vec!["unreadable"; keys.len()], "{errors:#}");
    assert!(keys.iter().all(|key| errors.to_string().contains(key)), "{errors:#}");

    let listed = worm(&["list"]).json(0);
    assert_eq!([0, 1].map(|index| &listed["bundles"][index]["holds"][0]), ["case"; 2]);
    worm(&["status"]).exits(1).says("last bundle").says("SSE-C");
    assert_eq!(worm(&["search"]).exits(0).stdout.lines().count(), 40);
    worm(&["restore", &id, "--to"]).arg(dir.path("out")).exits(0);
    assert!(read_trail(&dir.path("out")).iter().all(Option::is_some));
    worm(&["prove", &id, "--record", "1"]).exits(0);
    worm(&["doctor"]).exits(0);
    worm(&["renew", "--yes"]).tiers(400, 400).exits(0).says("Changed 2");
    worm(&["copy", "--to"]).arg(dir.path("store")).exits(1).says("holds nothing");
    assert_eq!(dir.worm(&["verify", "--strict"]).json(0)["bundles"].as_array().unwrap().len(), 2);
    worm(&["hold", "--name", "case", "--release", "--yes"]).exits(0);
    assert!(!bucket.is_held(&log));
}

#[test]
#[ignore = "needs MinIO"]
fn neither_writer_may_use_a_key_of_its_own() {
    let (bucket, endpoint) = (tls_bucket(), var("WORM_TEST_TLS_ENDPOINT").unwrap());
    for user in ["writer", "writer-no-holds"] {
        administer(&endpoint, &["user", "add", "store", user, &user.repeat(2)], &Value::Null);
        attach_to_users(&endpoint, &bucket, &[(user, bucket.worm(&["init", "--print-policy", user]).exits(0).json())]);
        assert_denied(plant(&seen_by(user, &bucket), "trails/365d/host/planted").map_err(|refusal| *refusal));
        by(user, trusting(Sample::just_over(5).archive_in_parts(&bucket))).exits(0);
    }
}

#[test]
#[ignore = "needs MinIO"]
fn a_version_under_a_customers_key_among_segments_hides_no_line() {
    let (bucket, dir) = (tls_bucket(), Workdir::new());
    let worm = |arguments: &[&str]| trusting(bucket.worm(arguments));
    let mut watcher = worm(&["watch", "--interval", "1s"]).arg(TrailSpec::default().write(dir.path("a"))).spawn();
    wait_for("a segment", || bucket.versions().iter().any(|one| one.key.ends_with("/manifest.json")));
    watcher.kill().unwrap();
    watcher.wait().unwrap();
    let piece = bucket.only("/audit.jsonl").key;
    for key in [piece.replace("/0000000000/", "/0000000001/"), piece] {
        plant(&bucket, &key).unwrap();
    }

    let searched = worm(&["search"]).json(0);
    assert_eq!((&searched["count"], &searched["complete"]), (&20.into(), &true.into()));
    worm(&["recover", "--to"]).arg(dir.path("out")).exits(0).says("SSE-C");
    assert!(read_trail(&dir.path("out")) == read_trail(&dir.path("a")));
}
