//! Notes and matters say who made them.

use std::fs;

use serde_json::Value;

use super::archive_as;
use crate::support::{Bucket, TrailSpec, Workdir};

#[test]
fn list_and_the_report_show_who_asked_as_the_writers_own_word() {
    let dir = Workdir::new();
    archive_as(&dir, "host", &[]);
    dir.worm(&["hold", "--name", "case", "--since", "2020-01-01"]).env("SUDO_USER", "ann").exits(0);
    dir.worm(&["hold", "--name", "case", "--release", "--yes"]).env("SUDO_USER", "<b>\x1b[2J").exits(0);
    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();

    let listed = dir.worm(&["list"]).exits(0);
    listed.says("placed (by ann as ").says("placed by ann as ").says(&format!(" on {host}")).says("access log");
    assert!(listed.stdout.contains("released by <b>") && !listed.stdout.contains('\x1b'));
    dir.worm(&["report", "--html", "page"]).exits(0);
    let page = fs::read_to_string(dir.path("page")).unwrap();
    assert!(page.contains("placed by ann as ") && page.contains("placed (by ann as ") && page.contains("access log"));
    assert!(!page.contains("<b>\\") && !page.contains('\x1b'));
}

#[test]
#[ignore = "needs a store"]
fn on_a_bucket_they_have_the_key_id_and_a_release_record_is_still_a_copy_of_its_note() {
    let (dir, bucket) = (Workdir::new(), Bucket::ready());
    bucket.worm(&["archive"]).arg(TrailSpec::default().write(dir.path("a"))).exits(0);
    bucket.worm(&["hold", "--name", "case", "--since", "2020-01-01"]).exits(0);
    bucket.worm(&["hold", "--name", "case", "--release", "--yes"]).exits(0);
    let stored = |part: &str| -> Vec<_> {
        bucket.versions().iter().filter(|one| one.key.contains(part)).map(|one| bucket.read(one)).collect()
    };
    let [notes, matters, releases] = ["/notes/", "/_matters/", "/_releases/"].map(stored);
    assert_eq!((matters.len(), releases.len()), (2, 1));
    assert!(notes.contains(&releases[0]));
    for bytes in [notes, matters].concat() {
        let document: Value = serde_json::from_slice(&bytes).unwrap();
        assert_eq!(document["by"]["key_id"], std::env::var("AWS_ACCESS_KEY_ID").unwrap());
    }
    bucket.worm(&["verify", "--strict"]).exits(0);
}
