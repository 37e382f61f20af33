//! A store that is misnamed, out of reach or unfit gets a cause and a next step, and nothing is written.

use std::fs;

use super::{Sample, bare_bucket, server};
use crate::proxy::{Action, Proxy, Response};
use crate::support::{Bucket, Worm, endpoint, read_trail, worm};

const SECRET: &str = "hush-hush";

#[track_caller]
fn assert_refused(command: Worm, code: i32, cause: &str, next_step: &str) {
    let outcome = command.exits(code);
    outcome.says(cause).says(next_step);
    assert!(outcome.stderr.lines().count() <= 2, "{}", outcome.stderr);
    for noise in ["panicked", "{", "SdkError", SECRET] {
        assert!(!outcome.stderr.contains(noise) && !outcome.stdout.contains(noise), "{outcome:?}");
    }
}

#[test]
fn a_wrong_url_is_refused_and_never_becomes_a_folder() {
    let sample = Sample::small();
    for (url, cause, next_step) in [
        ("s3:/audit", "neither a whole URL nor a plain path", "s3://BUCKET/PREFIX"),
        ("127.0.0.1:9/audit", "neither a whole URL nor a plain path", "s3://BUCKET/PREFIX"),
        ("~/audit", "only a shell expands", "whole path"),
        ("gs://audit", "no kind of store", "s3://BUCKET/PREFIX"),
        ("http://127.0.0.1:9/audit", "HTTP address", "AWS_ENDPOINT_URL"),
        ("s3://127.0.0.1:9/audit", "no bucket name", "AWS_ENDPOINT_URL"),
        ("s3://key:hush-hush@audit", "credentials", "AWS_SECRET_ACCESS_KEY"),
        ("s3://audit/a b", "prefix", "ASCII"),
        ("file://audit", "absolute path", "file:///DIR"),
        ("trail/audit.jsonl", "is not a folder", "Name a folder"),
    ] {
        let mut command = worm(&["archive", "trail", "--store", url]);
        command.0.current_dir(sample.scratch());
        assert_refused(command, 2, cause, next_step);
    }
    assert_eq!(fs::read_dir(sample.scratch()).unwrap().count(), 1);
}

#[test]
fn a_wrong_setting_is_named() {
    for (name, value, next_step) in [
        ("PRAXIS_WORM_SSE", "yes", "kms"),
        ("PRAXIS_WORM_TIMEOUT", "0", "seconds"),
        ("PRAXIS_WORM_MULTIPART_MIB", "4", "from 5"),
        ("PRAXIS_WORM_PATH_STYLE", "maybe", "true or false"),
        ("PRAXIS_WORM_STORAGE_CLASS", "a b", "STANDARD_IA"),
        ("AWS_ENDPOINT_URL", "127.0.0.1:9", "http://"),
        ("AWS_ENDPOINT_URL", "http://key:hush-hush@127.0.0.1:9", "no credentials"),
        ("AWS_ENDPOINT_URL", "\"http://127.0.0.1:9\"", "a quotation mark"),
        ("AWS_ENDPOINT_URL", "http://127.0.0.1:9\u{200b}", "U+200B"),
        ("AWS_ENDPOINT_URL", "http://127.0.0.1:90000", "http://"),
        ("AWS_REGION", "us-east-1 # Virginia", "a comment"),
        ("AWS_REGION", "'us-east-1'", "a quotation mark"),
        ("AWS_ACCESS_KEY_ID", "\u{feff}test", "U+FEFF"),
        ("AWS_SESSION_TOKEN", "hush-hush\nmore", "U+000A"),
        ("PRAXIS_WORM_KMS_KEY_ID", "“alias/audit”", "a quotation mark"),
        ("HTTP_PROXY", "socks5://user:hush-hush@127.0.0.1:9", "http://"),
        ("AWS_PROFILE", "typo", "there is no AWS profile"),
    ] {
        assert_refused(worm(&["list", "--store", "s3://audit"]).env(name, value), 2, name, next_step);
    }
}

#[test]
fn a_malformed_aws_file_is_refused_and_not_quoted() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, format!("[default]\naws_secret_access_key {SECRET}\n")).unwrap();
    let command = worm(&["list", "--store", "s3://audit"]).env("AWS_SHARED_CREDENTIALS_FILE", file.path());
    assert_refused(command.env("AWS_PROFILE", "default"), 2, "is malformed", "Correct it");
}

#[test]
fn a_ca_bundle_that_is_missing_or_malformed_is_refused() {
    let scratch = tempfile::tempdir().unwrap();
    let bundle = scratch.path().join("ca.pem");
    let list = || worm(&["list", "--store", "s3://audit"]).env("AWS_CA_BUNDLE", &bundle);
    assert_refused(list(), 2, "cannot read", "Point AWS_CA_BUNDLE");
    let begin = "-----BEGIN CERTIFICATE-----\n";
    for text in
        [String::new(), "text".into(), format!("{begin}AAAA"), format!("{begin}AAAA\n-----END CERTIFICATE-----\n")]
    {
        fs::write(&bundle, text).unwrap();
        assert_refused(list(), 2, "no readable PEM certificate", "Point AWS_CA_BUNDLE");
    }
}

#[test]
fn no_credentials_are_named_as_the_cause() {
    let command = worm(&["archive", "--store", "s3://audit"]).without("AWS_ACCESS_KEY_ID");
    let sample = Sample::small();
    assert_refused(command.without("AWS_SECRET_ACCESS_KEY").arg(&sample.path), 2, "no usable AWS", "AWS_ACCESS_KEY_ID");
}

#[test]
fn an_unreachable_endpoint_is_named_and_the_trail_is_kept() {
    let sample = Sample::small();
    let before = read_trail(&sample.path);
    let command = worm(&["archive", "--remove", "--store", "s3://audit"]).arg(&sample.path);
    assert_refused(command, 3, "http://127.0.0.1:9", "run the same command again");
    assert_eq!(read_trail(&sample.path), before);
}

#[test]
fn a_web_server_that_is_no_store_is_not_written_to() {
    let page = |_: &_| Action::respond(Response::new(200, "<html><body>Sign in</body></html>"));
    let (proxy, sample) = (Proxy::start("http://127.0.0.1:9", page), Sample::small());
    let command = worm(&["archive", "--store", "s3://audit"]).arg(&sample.path).env("AWS_ENDPOINT_URL", proxy.url());
    assert_refused(command, 2, "not as an S3 store", "AWS_ENDPOINT_URL");
    assert!(proxy.requests().iter().all(|request| request.method == "GET"));
}

#[test]
#[ignore = "needs a store"]
fn a_missing_bucket_is_named_by_every_command_and_not_created() {
    let (bucket, sample) = (Bucket::absent(), Sample::small());
    let restore = bucket.worm(&["restore", "2026", "--to"]).arg(sample.scratch().join("out"));
    for command in [sample.archive(&bucket), restore]
        .into_iter()
        .chain(["list", "verify", "doctor"].map(|name| bucket.worm(&[name])))
    {
        assert_refused(command, 2, &format!("there is no bucket {}", bucket.name), "praxis-worm init");
    }
    assert_eq!(sample.archive(&bucket).json(2)["error"]["kind"], "not-found");
}

#[test]
#[ignore = "needs a store"]
fn nothing_is_written_to_a_bucket_without_object_lock() {
    let (bucket, sample) = (bare_bucket(false), Sample::small());
    assert_refused(sample.archive(&bucket).arg("--remove"), 2, "has no Object Lock", "praxis-worm init");
    assert_refused(sample.archive(&bucket).arg("--dry-run"), 2, "has no Object Lock", "praxis-worm init");
    assert_eq!(bucket.versions(), []);
    assert!(sample.log().exists());
}

#[test]
#[ignore = "needs a store"]
fn a_wrong_secret_is_named_as_the_cause_and_not_shown() {
    let bucket = Bucket::ready();
    // LocalStack takes any secret, so the proxy refuses for it.
    let is_lax = server() == "localstack";
    let refuse = move |_: &_| if is_lax { Action::error(403, "SignatureDoesNotMatch") } else { Action::forward() };
    let (proxy, sample) = (Proxy::start(&endpoint(), refuse), Sample::small());
    let command = sample.archive(&bucket).env("AWS_SECRET_ACCESS_KEY", SECRET).env("AWS_ENDPOINT_URL", proxy.url());
    assert_refused(command, 2, "rejects the credentials", "AWS_SECRET_ACCESS_KEY");
    assert_eq!((proxy.requests().len(), bucket.versions()), (1, vec![]));
}
