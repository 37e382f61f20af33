//! Each of `doctor`'s checks, going right and going wrong.

use std::time::Duration;

use praxis_worm::archive::Auditor;
use praxis_worm::retention::{Clock, Policy, SystemClock, Tiers};
use serde_json::{Value, json};

use super::{Sample, assert_check, bare_bucket, check, expiring, rules, set_default_retention, set_rules};
use crate::proxy::{Action, Proxy, Response};
use crate::support::{Bucket, TestClock, block_on, endpoint};

/// `doctor`'s answers when `action` meets each request for one operation.
#[track_caller]
fn diagnosis_with(bucket: &Bucket, operation: &'static str, action: fn() -> Action, code: i32) -> Value {
    let proxy = Proxy::start(
        &endpoint(),
        move |request| if request.operation() == operation { action() } else { Action::forward() },
    );
    bucket.worm(&["doctor"]).env("AWS_ENDPOINT_URL", proxy.url()).json(code)
}

#[test]
#[ignore = "needs a store"]
fn a_bucket_from_init_passes_every_check_and_is_only_read() {
    let (bucket, proxy) = (Bucket::with_tiers(30, 0), Proxy::start(&endpoint(), |_| Action::forward()));
    Sample::small().archive(&bucket).tiers(30, 0).exits(0);
    let diagnosis = bucket.worm(&["doctor"]).tiers(30, 0).env("AWS_ENDPOINT_URL", proxy.url()).json(0);
    let names =
        "object-lock clock default-retention versioning expiry-30d expiry-indefinite foreign-rules encryption overdue";
    for name in names.split(' ') {
        assert_check(&diagnosis, name, "ok", "");
    }
    assert_eq!((&diagnosis["ok"], diagnosis["checks"].as_array().unwrap().len()), (&json!(true), 9));
    assert!(proxy.requests().iter().all(|request| matches!(&*request.method, "GET" | "HEAD")));
}

#[test]
#[ignore = "needs a store"]
fn a_plain_bucket_fails_for_its_lock_its_versioning_and_its_rules() {
    let diagnosis = bare_bucket(false).worm(&["doctor"]).json(1);
    for name in ["object-lock", "versioning", "expiry-365d"] {
        assert_check(&diagnosis, name, "failed", "Run `praxis-worm init`");
    }
}

#[test]
#[ignore = "needs a store"]
fn a_clock_that_is_off_fails_and_an_unknown_one_warns() {
    let (bucket, operation) = (Bucket::ready(), "GetObjectLockConfiguration");
    let off = || Action::forward().edit(|reply| reply.headers.set("Date", "Mon, 01 Jan 2024 00:00:00 GMT"));
    assert_check(&diagnosis_with(&bucket, operation, off, 1), "clock", "failed", "ahead of the store's");
    let unknown = || Action::forward().edit(|reply| reply.headers.remove("Date"));
    assert_check(&diagnosis_with(&bucket, operation, unknown, 0), "clock", "warning", "NTP");
}

#[test]
#[ignore = "needs a store"]
fn a_rule_that_frees_nothing_fails_and_one_that_leaves_markers_warns() {
    let bucket = Bucket::with_tiers(30, 400);
    let mut changed = rules(&bucket);
    changed.retain(|rule| rule.id() != Some("praxis-worm markers trails/400d/"));
    let expire = changed.iter_mut().find(|rule| rule.id() == Some("praxis-worm expire trails/30d/"));
    expire.unwrap().noncurrent_version_expiration = None;
    set_rules(&bucket, changed);
    let diagnosis = bucket.worm(&["doctor"]).tiers(30, 400).json(1);
    assert_check(&diagnosis, "expiry-30d", "failed", "stay for ever");
    assert_check(&diagnosis, "expiry-400d", "warning", "delete markers");
    bucket.worm(&["init"]).tiers(30, 400).exits(0);
    assert_eq!(check(&bucket.worm(&["doctor"]).tiers(30, 400).json(0), "expiry-400d").0, "ok");
}

#[test]
#[ignore = "needs a store"]
fn rules_that_remove_late_fail_and_say_how_late() {
    let bucket = Bucket::with_tiers(30, 30);
    let ours = rules(&bucket);
    for (days, noncurrent_days, says) in [(30, 3000, "2999 day(s) late"), (31, 1, "1 day(s) late")] {
        let mut changed = ours.clone();
        let rule = changed.iter_mut().find(|rule| rule.id() == Some("praxis-worm expire trails/30d/")).unwrap();
        rule.expiration.as_mut().unwrap().days = Some(days);
        rule.noncurrent_version_expiration.as_mut().unwrap().noncurrent_days = Some(noncurrent_days);
        set_rules(&bucket, changed);
        assert_check(&bucket.worm(&["doctor"]).tiers(30, 30).json(1), "expiry-30d", "failed", says);
    }
}

#[test]
#[ignore = "needs a store"]
fn a_foreign_rule_is_named_if_it_reaches_a_class_early() {
    let bucket = Bucket::with_tiers(30, 400);
    let ours = rules(&bucket);
    for (prefix, days, is_named) in
        [("", 90, true), ("trails/400d/web/", 90, true), ("trails/30d/web/", 90, false), ("logs/", 1, false)]
    {
        set_rules(&bucket, [ours.clone(), vec![expiring("theirs", prefix, days).build().unwrap()]].concat());
        let diagnosis = bucket.worm(&["doctor"]).tiers(30, 400).json(0);
        let (status, says) =
            if is_named { ("warning", "\"theirs\" puts delete markers on the class 400d") } else { ("ok", "") };
        assert_check(&diagnosis, "foreign-rules", status, says);
        assert_eq!(bucket.worm(&["init"]).tiers(30, 400).exits(0).stderr.contains("\"theirs\""), is_named);
    }
}

#[test]
#[ignore = "needs a store"]
fn a_foreign_rule_that_moves_objects_is_named() {
    let moves = || {
        let rule = "<Rule><ID>cold</ID><Status>Enabled</Status><Filter/>\
            <Transition><Days>9</Days><StorageClass>GLACIER</StorageClass></Transition></Rule></LifecycleConfiguration>";
        Action::forward().edit(|reply| reply.replace("</LifecycleConfiguration>", rule))
    };
    let diagnosis = diagnosis_with(&Bucket::ready(), "GetBucketLifecycleConfiguration", moves, 0);
    assert_check(&diagnosis, "foreign-rules", "warning", "\"cold\" moves the class 365d");
}

#[test]
#[ignore = "needs a store"]
fn a_default_retention_warns_and_does_not_lengthen_our_locks() {
    let bucket = Bucket::with_tiers(30, 30);
    set_default_retention(&bucket);
    let diagnosis = bucket.worm(&["doctor"]).tiers(30, 30).json(0);
    assert_check(&diagnosis, "default-retention", "warning", "GOVERNANCE for 730 days");
    Sample::small().archive(&bucket).tiers(30, 30).exits(0);
    let until = bucket.retain_until(&bucket.only("/audit.jsonl")).unwrap();
    assert!(until < SystemClock.now() + Duration::from_hours(24 * 31));
}

#[test]
#[ignore = "needs a store"]
fn encryption_under_a_key_that_can_be_deleted_warns() {
    let bucket = Bucket::ready();
    let under_kms = || {
        let body = "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>\
            <SSEAlgorithm>aws:kms</SSEAlgorithm><KMSMasterKeyID>alias/ours</KMSMasterKeyID>\
            </ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>";
        Action::respond(Response::new(200, body))
    };
    assert_check(&diagnosis_with(&bucket, "GetBucketEncryption", under_kms, 0), "encryption", "warning", "alias/ours");
    let named = bucket.worm(&["doctor"]).env("PRAXIS_WORM_KMS_KEY_ID", "alias/ours").json(0);
    assert_check(&named, "encryption", "warning", "kms:ScheduleKeyDeletion");
}

#[test]
#[ignore = "needs a store"]
fn a_right_that_is_lacking_is_named_and_the_other_checks_go_on() {
    let bucket = Bucket::ready();
    for (operation, name, permission) in [
        ("GetBucketVersioning", "versioning", "s3:GetBucketVersioning"),
        ("GetBucketLifecycleConfiguration", "expiry", "s3:GetLifecycleConfiguration"),
        ("GetBucketEncryption", "encryption", "s3:GetEncryptionConfiguration"),
        ("ListObjectVersions", "classes", "s3:ListBucketVersions"),
    ] {
        let diagnosis = diagnosis_with(&bucket, operation, || Action::error(403, "AccessDenied"), 0);
        assert_check(&diagnosis, name, "warning", permission);
        assert_check(&diagnosis, "object-lock", "ok", "");
    }
}

#[test]
#[ignore = "needs a store"]
fn only_what_is_unheld_and_well_past_its_lock_is_overdue() {
    let (bucket, clock) = (Bucket::with_tiers(300, 0), TestClock::at_present());
    Sample::small().archive(&bucket).tiers(300, 0).exits(0);
    let auditor = Auditor::new(bucket.store_at(&endpoint())).with_clock(clock.clone());
    for (days, status, says) in [(303, "ok", "Nothing"), (400, "warning", "/audit.jsonl")] {
        clock.advance_days(days);
        let diagnosis = json!(block_on(auditor.doctor(&Policy::new(Tiers::new(300, 0)))).unwrap());
        assert_check(&diagnosis, "overdue", status, says);
    }
}

#[test]
#[ignore = "needs a store"]
fn encryption_is_judged_by_the_oldest_and_the_newest_objects() {
    let bucket = Bucket::ready();
    assert_check(&bucket.worm(&["doctor"]).json(0), "encryption", "ok", "no object to check");
    for source in ["first", "second", "third"] {
        Sample::small().archive(&bucket).env("PRAXIS_WORM_SOURCE", source).exits(0);
    }
    for (source, kind, software, status, says) in [
        ("/first/", "aws:kms", "any", "warning", "under the KMS key \"ours\""),
        ("/third/", "aws:kms:dsse", "any", "warning", "under the KMS key \"ours\""),
        ("/", "AES256", "MinIO", "warning", "SSE-S3"),
        ("/", "AES256", "AmazonS3", "ok", "objects sampled is under one"),
    ] {
        let proxy = Proxy::start(&endpoint(), move |request| {
            let is_encrypted = request.key().contains(source);
            Action::forward().edit(move |reply| {
                reply.headers.set("Server", software);
                if is_encrypted {
                    reply.headers.set("x-amz-server-side-encryption", kind);
                    reply.headers.set("x-amz-server-side-encryption-aws-kms-key-id", "ours");
                }
            })
        });
        assert_check(
            &bucket.worm(&["doctor"]).env("AWS_ENDPOINT_URL", proxy.url()).json(0),
            "encryption",
            status,
            says,
        );
    }
}
