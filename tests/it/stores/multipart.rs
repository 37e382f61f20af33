//! Files around the size at which they go up in parts.

use std::fs;

use super::{Sample, assert_immovable};
use crate::copy::parts::unfinished_uploads;
use crate::proxy::{Action, Proxy};
use crate::support::{Bucket, endpoint};

fn count(proxy: &Proxy, operation: &str) -> usize {
    proxy.requests().iter().filter(|request| request.operation() == operation).count()
}

#[test]
#[ignore = "needs a store"]
fn a_file_just_over_the_threshold_goes_in_parts_and_each_write_has_a_checksum() {
    let (bucket, sample) = (Bucket::with_tiers(0, 0), Sample::just_over(5));
    let proxy = Proxy::start(&endpoint(), |_| Action::forward());
    let archived = (sample.archive_in_parts(&bucket).tiers(0, 0).env("AWS_ENDPOINT_URL", proxy.url()))
        .env("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required")
        .json(0);
    assert_eq!((count(&proxy, "UploadPart"), count(&proxy, "PutObject")), (2, 3));
    for write in proxy.requests().iter().filter(|one| matches!(one.operation(), "PutObject" | "UploadPart")) {
        assert!(write.header("x-amz-checksum-sha256").is_some() && write.header("x-amz-trailer").is_none());
    }
    let log = bucket.only("/audit.jsonl");
    assert!(bucket.is_held(&log));
    assert_immovable(&bucket, &log);
    assert!(bucket.read(&log) == fs::read(sample.log()).unwrap());
    assert_eq!((count(&proxy, "CreateMultipartUpload"), unfinished_uploads(&bucket, &proxy.requests())), (1, 0));

    // Under the default threshold the same file has other checksums, and must still be recognised.
    sample.archive(&bucket).tiers(0, 0).exits(0);
    assert_eq!(bucket.versions().len(), 4);
    sample.assert_restored(bucket.worm(&["restore"]), &archived);
}

#[test]
#[ignore = "needs a store"]
fn a_file_just_over_64_mib_goes_in_parts_by_default() {
    let (bucket, sample) = (Bucket::ready(), Sample::just_over(64));
    sample.archive(&bucket).exits(0);
    let log = bucket.only("/audit.jsonl");
    let tag = bucket.head(&log).e_tag.unwrap();
    assert!(tag.ends_with("-5\""), "{tag}");
    assert_immovable(&bucket, &log);
    assert!(bucket.read(&log) == fs::read(sample.log()).unwrap());
}
