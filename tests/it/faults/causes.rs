//! A message holds the store's own answer, and calls a guess a guess. The proxy plays AWS.

use super::fixture::{UploadFixture, count, failing, proxy, writes};
use crate::proxy::{Action, Response};
use crate::support::{Bucket, FILES};

const ALWAYS: usize = usize::MAX;
const REQUEST_ID: &str = "4442587FB7D0A2F9";
const NO_DECRYPT: &str = "User: arn:aws:sts::111122223333:assumed-role/praxis-worm-auditor/i-0123456789abcdef0 is not \
    authorized to perform: kms:Decrypt on resource: arn:aws:kms:us-east-1:111122223333:key/1234abcd-12ab-34cd-56ef-1234567890ab \
    because no identity-based policy allows the kms:Decrypt action";
const NO_SUCH_KEY: &str = "The ciphertext refers to a customer master key that does not exist, does not exist in this \
    region, or you are not allowed to access.";

pub fn aws_error(status: u16, code: &str, message: &str) -> Action {
    let mut response = Response::error_saying(status, code, message);
    response.headers.set("x-amz-request-id", REQUEST_ID);
    Action::respond(response)
}

fn page(status: u16, title: &str) -> Action {
    let mut response = Response::new(status, format!("<html><head><title>{title}</title></head></html>"));
    response.headers.set("Content-Type", "text/html");
    response.headers.set("Server", "awselb/2.0");
    Action::respond(response)
}

fn archived(bucket: &Bucket) -> UploadFixture<'_> {
    let fixture = UploadFixture::small(bucket);
    fixture.archive_directly().exits(0);
    fixture
}

#[test]
#[ignore = "needs a store"]
fn a_denial_keeps_the_stores_words_and_gets_a_guess_only_where_it_names_no_cause() {
    let bucket = Bucket::ready();
    let fixture = archived(&bucket);
    for (code, message, hint, is_guessed) in [
        ("AccessDenied", NO_DECRYPT, "the key's policy", false),
        ("AccessDenied", NO_SUCH_KEY, "whether it still exists", false),
        ("AllAccessDisabled", "All access to this object has been disabled", "its operator", false),
        ("AccessDenied", "Access Denied", "--print-policy", true),
    ] {
        let proxy = failing("GetObject", "", ALWAYS, move || aws_error(403, code, message));
        let outcome = fixture.worm(&["verify"], &proxy.url()).exits(2);
        outcome.says(&format!("403 {code} {message} (request id {REQUEST_ID})")).says(hint);
        assert_eq!(outcome.stderr.contains("probably needs s3:GetObjectVersion"), is_guessed, "{outcome:?}");
        assert_eq!(outcome.stderr.contains("--print-policy"), is_guessed, "{outcome:?}");
    }
}

#[test]
#[ignore = "needs a store"]
fn the_cause_of_a_failed_head_is_asked_for_with_a_get() {
    let bucket = Bucket::ready();
    let fixture = archived(&bucket);
    for (status, code) in [(403, "InvalidAccessKeyId"), (403, "RequestTimeTooSkewed"), (301, "PermanentRedirect")] {
        let proxy = proxy(move |request| {
            if request.key().ends_with(FILES[0]) { aws_error(status, code, "So it is") } else { Action::forward() }
        });
        let outcome = fixture.worm(&["verify", "--quick"], &proxy.url()).exits(2);
        assert!(!outcome.says(&format!("{code} So it is")).stderr.contains("needs s3:"), "{outcome:?}");
        assert_eq!(count(&proxy, "GetObject", FILES[0]), 1);
    }
}

#[test]
#[ignore = "needs a store"]
fn a_load_balancers_page_is_named_and_never_taken_for_a_missing_object() {
    let bucket = Bucket::ready();
    let fixture = archived(&bucket);
    for (status, title, exit) in [(404, "Not Found", 2), (403, "Blocked", 2), (503, "No healthy targets", 3)] {
        let proxy = proxy(
            move |request| {
                if request.key().ends_with(FILES[0]) { page(status, title) } else { Action::forward() }
            },
        );
        let outcome = fixture.worm(&["verify"], &proxy.url()).exits(exit);
        outcome.says(&format!("{status} with a page from awselb/2.0, not as an S3 store"));
        assert!(!outcome.stderr.contains("needs s3:"), "{outcome:?}");
    }
}

#[test]
#[ignore = "needs a store"]
fn a_health_checks_answer_is_not_taken_for_a_broken_connection() {
    let bucket = Bucket::ready();
    let proxy = proxy(|_| Action::respond(Response::new(200, r#"{"ok":true}"#.to_owned())));
    bucket.worm(&["list"]).env("AWS_ENDPOINT_URL", proxy.url()).exits(2).says("not as an S3 store");
}

#[test]
#[ignore = "needs a store"]
fn a_gateways_plain_or_empty_answer_to_a_head_is_not_taken_for_a_missing_object() {
    let bucket = Bucket::ready();
    let fixture = archived(&bucket);
    for (status, body, operations, cause) in [
        (404, "404 page not found", "HeadObject GetObject", "not as an S3 store: 404 page not found"),
        (404, "", "HeadObject GetObject", "answered 404"),
        (405, "", "HeadObject", "yet allows the same GET"),
    ] {
        let proxy = proxy(move |request| {
            let is_stopped = request.key().ends_with(FILES[0]) && operations.contains(request.operation());
            if is_stopped { Action::respond(Response::new(status, body)) } else { Action::forward() }
        });
        fixture.worm(&["verify", "--quick"], &proxy.url()).exits(2).says(cause);
    }
}

#[test]
#[ignore = "needs a store"]
fn a_bucket_name_that_is_taken_is_named() {
    let proxy = failing("CreateBucket", "", ALWAYS, || aws_error(409, "BucketAlreadyExists", "Not available"));
    Bucket::absent().worm(&["init"]).env("AWS_ENDPOINT_URL", proxy.url()).exits(2).says("Choose another");
}

#[test]
#[ignore = "needs a store"]
fn white_space_around_settings_is_dropped_and_a_quoted_secret_is_pointed_out() {
    let bucket = Bucket::ready();
    let mut doctor = bucket.worm(&["doctor"]);
    for name in ["AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION"] {
        doctor = doctor.env(name, format!(" {}\r\n", std::env::var(name).unwrap()));
    }
    doctor.exits(0);
    let proxy = proxy(|_| Action::error(403, "SignatureDoesNotMatch"));
    let list = bucket.worm(&["list"]).env("AWS_ENDPOINT_URL", proxy.url());
    list.env("AWS_SECRET_ACCESS_KEY", "\"pasted\"").exits(2).says("AWS_SECRET_ACCESS_KEY holds a quotation mark");
}

#[test]
#[ignore = "needs a store"]
fn an_answer_that_is_not_about_locks_is_not_taken_for_their_absence() {
    let bucket = Bucket::ready();
    for (status, code, message, hint) in [
        (400, "InvalidRequest", "The authorization mechanism you have provided is not supported", "doctor"),
        (307, "TemporaryRedirect", "Please re-send this request", "Probably the bucket is in another region"),
    ] {
        let proxy = failing("GetObjectLockConfiguration", "", ALWAYS, move || aws_error(status, code, message));
        let outcome = UploadFixture::small(&bucket).archive(&proxy).exits(2);
        assert!(!outcome.says(message).says(hint).stderr.contains("has no Object Lock"), "{outcome:?}");
        assert_eq!(writes(&proxy), 0);
    }
}

#[test]
#[ignore = "needs a store"]
fn a_refusal_to_turn_on_object_lock_keeps_the_stores_words() {
    let bucket = crate::stores::bare_bucket(false);
    let refusal = || aws_error(409, "InvalidBucketState", "Versioning must be enabled");
    let proxy = failing("PutObjectLockConfiguration", "", ALWAYS, refusal);
    let outcome = bucket.worm(&["init"]).env("AWS_ENDPOINT_URL", proxy.url()).exits(2);
    outcome.says("probably this store").says(&format!("Versioning must be enabled (request id {REQUEST_ID})"));
}

#[test]
#[ignore = "needs a store"]
fn throttling_with_status_400_is_waited_out() {
    let bucket = Bucket::ready();
    let proxy = failing("GetObject", FILES[0], 1, || aws_error(400, "ThrottlingException", "Rate exceeded"));
    archived(&bucket).worm(&["verify"], &proxy.url()).exits(0);
    assert_eq!(count(&proxy, "GetObject", FILES[0]), 2);
}

#[test]
#[ignore = "needs a store"]
fn doctor_tells_of_a_default_event_hold() {
    let configuration = "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention>\
        <Mode>COMPLIANCE</Mode><DefaultEventHold><Years>2</Years></DefaultEventHold></DefaultRetention></Rule>\
        </ObjectLockConfiguration>";
    let proxy = failing("GetObjectLockConfiguration", "", ALWAYS, || {
        Action::respond(Response::new(200, configuration.as_bytes()))
    });
    Bucket::ready().worm(&["doctor"]).env("AWS_ENDPOINT_URL", proxy.url()).exits(0).says("730");
}

#[test]
#[ignore = "needs a store"]
fn a_full_store_and_a_used_up_quota_are_named_as_such() {
    let bucket = Bucket::ready();
    let fixture = UploadFixture::small(&bucket);
    for (status, code, exit, cause) in [
        (403, "QuotaExceeded", 2, "the quota for the bucket"),
        (400, "XMinioAdminBucketQuotaExceeded", 2, "the quota for the bucket"),
        (507, "XMinioStorageFull", 3, "are full"),
    ] {
        let proxy = failing("PutObject", "", ALWAYS, move || aws_error(status, code, "No room"));
        fixture.archive(&proxy).exits(exit).says(cause).says("the store's operator");
    }
}
