//! Providers that take only some of our lifecycle rules, or none.

use serde_json::Value;

use super::fixture::{UploadFixture, proxy};
use crate::proxy::{Action, Proxy, Response};
use crate::stores::{Sample, assert_check, bare_bucket, expiry_days};
use crate::support::Bucket;

const ABORT: &str = "AbortIncompleteMultipartUpload";
const MARKER: &str = "ExpiredObjectDeleteMarker";

/// Also hides that the store is MinIO, which clears old uploads by itself.
fn lacking(elements: &'static [&'static str], rejection: Option<(u16, &'static str)>) -> Proxy {
    proxy(move |request| {
        let body = String::from_utf8_lossy(&request.body);
        match rejection {
            Some((status, code)) if elements.iter().any(|element| body.contains(element)) => {
                Action::error(status, code)
            }
            _ => Action::forward().edit(move |reply| {
                reply.headers.remove("Server");
                for element in elements {
                    remove(reply, element);
                }
            }),
        }
    })
}

fn remove(reply: &mut Response, element: &str) {
    while let Some((start, end)) =
        reply.text().find(&format!("<{element}>")).zip(reply.text().find(&format!("</{element}>")))
    {
        reply.body.drain(start..end + element.len() + 3);
    }
}

fn warns(done: &Value, words: &str) -> bool {
    done["warnings"].to_string().contains(words)
}

#[track_caller]
fn assert_set_up(elements: &'static [&'static str], rejection: Option<(u16, &'static str)>) {
    let (bucket, proxy) = (Bucket::absent(), lacking(elements, rejection));
    let fixture = UploadFixture::small(&bucket);
    for is_first in [true, false] {
        let done = fixture.worm(&["init"], &proxy.url()).json(0);
        assert_eq!(done["rules_changed"], is_first, "{done:#}");
        assert_eq!(warns(&done, "empty marker"), elements.contains(&MARKER), "{done:#}");
        assert!(warns(&done, "unfinished uploads") || !elements.contains(&ABORT), "{done:#}");
    }
    assert_eq!(expiry_days(&bucket, "trails/365d/x"), [365]);
    fixture.worm(&["doctor"], &proxy.url()).exits(0);
    assert_eq!(fixture.archive(&proxy).exits(0).stderr, "");
}

#[test]
#[ignore = "needs a store"]
fn a_store_that_rejects_the_abort_action_or_the_marker_rule_gets_the_rest() {
    assert_set_up(&[ABORT], Some((400, "MalformedXML")));
    assert_set_up(&[MARKER], Some((400, "InvalidArgument")));
    assert_set_up(&[ABORT, MARKER], Some((501, "NotImplemented")));
}

#[test]
#[ignore = "needs a store"]
fn a_store_that_drops_them_gets_a_warning() {
    assert_set_up(&[ABORT], None);
    assert_set_up(&[MARKER], None);
}

#[test]
#[ignore = "needs a store"]
fn a_store_without_lifecycle_is_set_up_probed_and_used_with_a_warning() {
    let bucket = Bucket::absent();
    let fixture = UploadFixture::small(&bucket);
    let proxy = proxy(|request| match request.param("lifecycle") {
        Some(_) => Action::error(501, "NotImplemented"),
        None => Action::forward(),
    });
    fixture.worm(&["init"], &proxy.url()).exits(0).says("is set up").says("nothing will expire");
    let diagnosis = fixture.worm(&["doctor", "--probe"], &proxy.url()).json(0);
    assert_check(&diagnosis, "expiry", "warning", "has no lifecycle rules");
    assert_check(&diagnosis, "probe-whole", "ok", "");
    fixture.archive(&proxy).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn rules_that_are_rejected_in_every_form_are_an_error() {
    let (bucket, proxy) = (Bucket::absent(), lacking(&["LifecycleConfiguration"], Some((400, "InvalidRequest"))));
    bucket.worm(&["init"]).env("AWS_ENDPOINT_URL", proxy.url()).exits(2).says("InvalidRequest");
}

#[test]
#[ignore = "needs a store"]
fn a_copy_to_a_store_that_takes_no_rules_says_so() {
    let (bucket, mirror) = (Bucket::ready(), bare_bucket(true));
    Sample::small().archive(&bucket).exits(0);
    let proxy = lacking(&["LifecycleConfiguration"], Some((501, "NotImplemented")));
    let copy = bucket.worm(&["copy", "--to", &mirror.url()]);
    copy.env("AWS_ENDPOINT_URL", proxy.url()).exits(0).says("nothing will expire");
}
