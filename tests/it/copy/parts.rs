//! A large file's parts go up while it is still being downloaded, and are locked only once all of the bundle is proved.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use super::fixture::contents;
use super::on_store::settings_for;
use crate::proxy::{Action, Proxy, Request};
use crate::support::{Bucket, Outcome, TrailSpec, Workdir, block_on, endpoint};

/// A log in two parts, which is downloaded in two ranges.
pub fn in_parts() -> TrailSpec {
    TrailSpec { records: 9, padding: 1 << 20, ..TrailSpec::default() }
}

/// Under the key that `requests` began an upload to. Asked without one, MinIO lists other buckets' too.
pub fn unfinished_uploads(bucket: &Bucket, requests: &[Request]) -> usize {
    let Some(create) = requests.iter().find(|request| request.operation() == "CreateMultipartUpload") else { return 0 };
    block_on(bucket.s3.list_multipart_uploads().bucket(&bucket.name).prefix(create.key()).send())
        .unwrap()
        .uploads()
        .len()
}

struct Copied {
    first: Bucket,
    second: Bucket,
    outcome: Outcome,
    requests: Vec<Request>,
}

fn copy_through(decide: impl Fn(&Request) -> Action + Send + Sync + 'static) -> Copied {
    let (first, second, dir) = (Bucket::ready(), Bucket::ready(), Workdir::new());
    first.worm(&["archive"]).arg(in_parts().write(dir.path("trail"))).exits(0);
    let proxy = Proxy::start(&endpoint(), decide);
    fs::write(dir.path("to.env"), settings_for(&proxy.url())).unwrap();
    let command = first.worm(&["copy", "--to", &second.url(), "--to-env-file"]).arg(dir.path("to.env"));
    let outcome = Outcome::from(command.env("AWS_ENDPOINT_URL", proxy.url()).spawn());
    Copied { first, second, outcome, requests: proxy.requests() }
}

impl Copied {
    fn count(&self, operation: &str) -> usize {
        self.requests.iter().filter(|request| request.operation() == operation).count()
    }

    #[track_caller]
    fn assert_whole(&self) {
        assert_eq!(self.outcome.code, Some(0), "{:?}", self.outcome);
        assert_eq!(contents(&*self.second.store_at(&endpoint())), contents(&*self.first.store_at(&endpoint())));
        assert_eq!(unfinished_uploads(&self.second, &self.requests), 0);
    }
}

fn reads(request: &Request, file: &str) -> bool {
    request.operation() == "GetObject" && request.key().ends_with(file)
}

fn is_last_range(request: &Request) -> bool {
    reads(request, "/audit.jsonl") && request.header("range").is_some_and(|range| range.starts_with("bytes=8388608-"))
}

#[test]
#[ignore = "needs a store"]
fn a_part_goes_up_before_the_last_range_has_come() {
    let has_sent_a_part = AtomicBool::new(false);
    let copied = copy_through(move |request| {
        has_sent_a_part.fetch_or(request.operation() == "UploadPart", Ordering::SeqCst);
        // If the two did not overlap, the download would never end.
        let is_too_early = is_last_range(request) && !has_sent_a_part.load(Ordering::SeqCst);
        if is_too_early {
            Action::error(503, "SlowDown").delayed(std::time::Duration::from_secs(2))
        } else {
            Action::forward()
        }
    });
    copied.assert_whole();
    assert_eq!(["CreateMultipartUpload", "CompleteMultipartUpload"].map(|name| copied.count(name)), [1, 1]);
}

#[test]
#[ignore = "needs a store"]
fn parts_that_were_spoilt_on_the_way_down_are_not_used() {
    let has_flipped = AtomicBool::new(false);
    let copied = copy_through(move |request| {
        let flips = is_last_range(request) && !has_flipped.swap(true, Ordering::SeqCst);
        if flips { Action::flip_response_byte() } else { Action::forward() }
    });
    copied.assert_whole();
    assert_eq!(["CreateMultipartUpload", "CompleteMultipartUpload"].map(|name| copied.count(name)), [2, 1]);
}

#[test]
#[ignore = "needs a store"]
fn parts_that_the_target_has_lost_are_sent_again() {
    let has_struck = AtomicBool::new(false);
    let copied = copy_through(move |request| {
        let strikes = request.operation() == "CompleteMultipartUpload" && !has_struck.swap(true, Ordering::SeqCst);
        if strikes { Action::error(404, "NoSuchUpload") } else { Action::forward() }
    });
    copied.assert_whole();
    assert_eq!(copied.count("CreateMultipartUpload"), 2);
}

#[test]
#[ignore = "needs a store"]
fn damage_in_any_file_leaves_neither_an_object_nor_a_part() {
    for is_damaged in [is_last_range, |request: &Request| reads(request, "/anchor.jsonl")] {
        let copied = copy_through(
            move |request| if is_damaged(request) { Action::flip_response_byte() } else { Action::forward() },
        );
        assert_eq!(copied.outcome.code, Some(1), "{:?}", copied.outcome);

        assert_eq!((copied.second.versions(), unfinished_uploads(&copied.second, &copied.requests)), (vec![], 0));
    }
}
