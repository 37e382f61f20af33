//! The first hour on AWS, played by the proxy after AWS's documentation.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use praxis_worm::retention::{Clock, SystemClock};
use serde_json::Value;

use super::fixture::{MANIFEST, UploadFixture, failing, proxy, writes};
use crate::proxy::{Action, Proxy, Response};
use crate::stores::{Sample, assert_check};
use crate::support::{Bucket, FILES, Workdir, Worm, alarms_in, endpoint};

const OWNER: &str = "PRAXIS_WORM_BUCKET_OWNER";
const OWNER_HEADER: &str = "x-amz-expected-bucket-owner";

fn through(proxy: &Proxy, command: Worm) -> Worm {
    command.env("AWS_ENDPOINT_URL", proxy.url())
}

fn has_check(diagnosis: &Value, name: &str) -> bool {
    diagnosis["checks"].as_array().unwrap().iter().any(|check| check["name"] == name)
}

#[test]
#[ignore = "needs a store"]
fn every_request_to_a_bucket_names_its_owner_and_a_mirror_has_its_own() {
    let (bucket, mirror, dir) = (Bucket::absent(), Bucket::ready(), Workdir::new());
    let proxy = proxy(|_| Action::forward());
    let pinned = |command| through(&proxy, command).env(OWNER, "0000-0000-0000");
    let keys =
        ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"].map(|name| format!("{name}={}\n", std::env::var(name).unwrap()));
    let settings = format!("{}AWS_ENDPOINT_URL={}\n{OWNER}=444455556666\n", keys.concat(), proxy.url());
    std::fs::write(dir.path("mirror.env"), settings).unwrap();

    pinned(bucket.worm(&["init"])).exits(0);
    let sample = Sample::just_over(5);
    let archive = sample.archive_in_parts(&bucket).env("PRAXIS_WORM_MIRROR", mirror.url());
    pinned(archive.env("PRAXIS_WORM_MIRROR_ENV_FILE", dir.path("mirror.env"))).exits(0);
    pinned(bucket.worm(&["hold", "--name", "case", "--since", "1d"])).exits(0);
    pinned(bucket.worm(&["verify", "--strict"])).exits(0);

    for request in proxy.requests() {
        let owner = if request.bucket() == mirror.name { "444455556666" } else { "000000000000" };
        let expected = Some(owner).filter(|_| request.operation() != "CreateBucket");
        assert_eq!(request.header(OWNER_HEADER), expected, "{request:?}");
        assert!(expected.is_none() || request.header("authorization").unwrap().contains(OWNER_HEADER));
    }
    assert_eq!(mirror.versions().len(), 4);
    bucket.worm(&["list"]).env(OWNER, "my-account").exits(2).says("12 digits");
}

#[test]
#[ignore = "needs a store"]
fn a_strangers_open_bucket_gets_nothing_once_the_owner_is_named() {
    let bucket = Bucket::ready();
    let fixture = UploadFixture::small(&bucket);
    let proxy = proxy(|request| match request.header(OWNER_HEADER) {
        Some(owner) if owner != "999999999999" => Action::error(403, "AccessDenied"),
        _ => Action::forward(),
    });
    let refused = fixture.archive(&proxy).arg("--remove").env(OWNER, "111122223333").exits(2);
    refused.says("does not belong to the account 111122223333").says(OWNER);
    fixture.assert_untouched();
    assert_eq!(writes(&proxy), 0);
}

#[test]
#[ignore = "needs a store"]
fn both_answers_of_a_strangers_bucket_say_that_the_name_may_be_taken() {
    for (status, code) in [(301, "PermanentRedirect"), (403, "AccessDenied")] {
        let proxy = proxy(move |_| {
            let mut reply = Response::error(status, code);
            reply.headers.set("x-amz-bucket-region", "ap-south-1");
            Action::respond(reply)
        });
        through(&proxy, Bucket::absent().worm(&["init"])).exits(2).says("may be taken by someone else");
    }
}

#[test]
#[ignore = "needs a store"]
fn an_account_regional_name_is_created_in_that_namespace_and_needs_no_owner() {
    let proxy = proxy(|_| Action::forward().edit(|reply| reply.headers.set("Server", "AmazonS3")));
    let (global, mut regional) = (Bucket::absent(), Bucket::absent());
    regional.name += "-000000000000-us-east-1-an";
    for (bucket, namespace, status) in [(&global, None, "warning"), (&regional, Some("account-regional"), "ok")] {
        through(&proxy, bucket.worm(&["init"])).exits(0);
        let creation = proxy.requests().into_iter().rfind(|request| request.operation() == "CreateBucket").unwrap();
        assert_eq!(creation.header("x-amz-bucket-namespace"), namespace);
        assert_check(&through(&proxy, bucket.worm(&["doctor"])).json(0), "bucket-owner", status, "");
    }
    assert_check(
        &through(&proxy, global.worm(&["doctor"])).env(OWNER, "000000000000").json(0),
        "bucket-owner",
        "ok",
        "",
    );
    // Other stores ignore the header, so the advice would mislead.
    assert!(!has_check(&global.worm(&["doctor"]).json(0), "bucket-owner"));
}

#[test]
#[ignore = "needs a store"]
fn the_probe_rides_out_a_new_buckets_404_at_every_step() {
    // Every kind of request for an object fails the first time, and the first HEAD after it too.
    let (seen, is_due) = (std::sync::Mutex::new(std::collections::HashSet::new()), AtomicBool::new(false));
    let proxy = proxy(move |request| {
        let operation = request.operation();
        let is_change = matches!(operation, "PutObject" | "PutObjectRetention" | "PutObjectLegalHold" | "DeleteObject");
        let is_first = is_change && seen.lock().unwrap().insert((operation, request.key()));
        let was_due = is_due.swap(is_change, Ordering::SeqCst) && operation == "HeadObject";
        if is_first || was_due { Action::error(404, "NoSuchKey") } else { Action::forward() }
    });
    let diagnosis = through(&proxy, Bucket::ready().worm(&["doctor", "--probe"])).json(0);
    for name in ["probe-whole", "probe-parts"] {
        assert_check(&diagnosis, name, "ok", "refused to delete");
    }
    assert!(!diagnosis.to_string().contains("Not checked"), "{diagnosis:#}");
}

#[test]
#[ignore = "needs a store"]
fn a_lasting_404_after_a_refusal_is_no_deletion_and_no_shorter_lock() {
    let hidden = std::sync::Mutex::new(Vec::new());
    let proxy = proxy(move |request| {
        let (key, mut hidden) = (request.key(), hidden.lock().unwrap());
        match request.operation() {
            "DeleteObject" if key.ends_with("/whole") => hidden.push(key),
            "PutObjectRetention" if !key.ends_with("/whole") => hidden.push(key),
            "HeadObject" if hidden.contains(&key) => return Action::error(404, "NoSuchKey"),
            _ => {}
        }
        Action::forward()
    });
    let diagnosis = through(&proxy, Bucket::ready().worm(&["doctor", "--probe"])).json(0);
    for name in ["probe-whole", "probe-parts", "probe-bypass"] {
        assert_check(&diagnosis, name, "warning", "404 for 15 minutes");
    }
}

#[test]
#[ignore = "needs a store"]
fn a_lasting_404_for_a_new_object_asks_archive_to_come_back() {
    let bucket = Bucket::ready();
    let fixture = UploadFixture::small(&bucket);
    let proxy = failing("HeadObject", FILES[0], usize::MAX, || Action::error(404, "NoSuchKey"));
    fixture.archive(&proxy).exits(3).says("first 15 minutes");
    fixture.archive_directly().exits(0);
    fixture.assert_stored_once();
}

#[test]
#[ignore = "needs a store"]
fn settings_that_cannot_be_undone_are_warned_of_before_anything_is_stored() {
    let (bucket, sample) = (Bucket::ready(), Sample::small());
    for (name, value, check, words) in [
        ("PRAXIS_WORM_STORAGE_CLASS", "DEEP_ARCHIVE", "storage-class", "cold storage for good"),
        ("PRAXIS_WORM_STORAGE_CLASS", "GLACIER", "storage-class", "cold storage for good"),
        ("PRAXIS_WORM_SSE", "kms", "kms-key", "aws/s3"),
    ] {
        assert_check(&bucket.worm(&["doctor"]).env(name, value).json(0), check, "warning", words);
        bucket.worm(&["init"]).env(name, value).exits(0).says(words);
        sample.archive(&bucket).arg("--dry-run").env(name, value).exits(0).says(words);
    }
    let harmless =
        bucket.worm(&["doctor"]).env("PRAXIS_WORM_STORAGE_CLASS", "GLACIER_IR").env("PRAXIS_WORM_SSE", "kms");
    let diagnosis = harmless.env("PRAXIS_WORM_KMS_KEY_ID", "key").json(0);
    assert!(!has_check(&diagnosis, "storage-class") && !has_check(&diagnosis, "kms-key"));
}

#[test]
#[ignore = "needs a store"]
fn an_auditor_without_the_hosts_settings_is_told_that_no_log_was_read() {
    let bucket = Bucket::ready();
    Sample::small().archive(&bucket).exits(0);
    let proxy = proxy(|request| match request.operation() {
        _ if !FILES.iter().any(|name| request.key().ends_with(name)) => Action::forward(),
        "GetObject" => Action::error(403, "InvalidObjectState"),
        _ => Action::forward().edit(|reply| reply.headers.set("x-amz-storage-class", "DEEP_ARCHIVE")),
    });
    assert_check(&through(&proxy, bucket.worm(&["doctor"])).json(0), "storage-class", "warning", "cold storage");
    let verified = through(&proxy, bucket.worm(&["verify", "--strict"])).exits(0);
    let verdict = verified.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(verdict.contains("Not read: files of 1 bundle, which are in cold storage."), "{verdict}");
}

#[test]
#[ignore = "needs a store"]
fn an_event_hold_is_reported_and_its_moving_date_is_not_copied() {
    let (bucket, mirror) = (Bucket::ready(), Bucket::ready());
    Sample::small().archive(&bucket).exits(0);
    let held_for = |days: u64| {
        let name = bucket.name.clone();
        Proxy::start(&endpoint(), move |request| {
            if request.operation() != "HeadObject" || request.bucket() != name {
                return Action::forward();
            }
            let until = SystemClock.now() + Duration::from_hours(24 * days);
            Action::forward().edit(move |reply| {
                reply.headers.set("x-amz-object-lock-event-hold", "ON");
                reply.headers.set("x-amz-object-lock-retain-until-date", format!("{until:.0}"));
            })
        })
    };
    let verified = through(&held_for(400), bucket.worm(&["verify"])).json(0);
    assert_eq!(alarms_in(&verified), ["warning event-hold"]);
    for days in [400, 401] {
        through(&held_for(days), bucket.worm(&["copy", "--to", &mirror.url()])).exits(0);
        assert_eq!(mirror.retain_until(&mirror.only(MANIFEST)), bucket.retain_until(&bucket.only(MANIFEST)));
    }
}
