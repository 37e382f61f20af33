//! A backlog goes through under a low limit on open files.

use std::io;

use praxis_worm::{Error, ErrorKind};

use super::limited;
use crate::support::{Bucket, Workdir, Worm};

fn empties_a_spool(dir: &Workdir, trails: usize, worm: impl Fn(&[&str]) -> Worm) {
    for number in 0..trails {
        dir.trail(&format!("spool/{number:03}"));
    }
    let run = |arguments: &[&str]| limited("-n 64", worm(arguments).env("PRAXIS_WORM_CONCURRENCY", "128")).json(0);
    let spool = dir.path("spool");
    let archived = run(&["archive", "--remove", "--spool", spool.to_str().unwrap()]);
    assert_eq!(archived["bundles"].as_array().unwrap().len(), trails);
    assert!(dir.files("spool").is_empty());
    for arguments in [&["verify"][..], &["list"], &["hold", "--since", "1d", "--name", "case", "--reason", "letter"]] {
        assert_eq!(run(arguments)["bundles"].as_array().unwrap().len(), trails, "{arguments:?}");
    }
}

#[test]
fn hundreds_of_trails_reach_a_folder_with_64_open_files() {
    let dir = Workdir::new();
    empties_a_spool(&dir, 200, |arguments| dir.worm(arguments));
}

#[test]
#[ignore = "needs a store"]
fn a_backlog_reaches_a_bucket_with_64_open_files() {
    let bucket = Bucket::ready();
    empties_a_spool(&Workdir::new(), 60, |arguments| bucket.worm(arguments));
}

#[test]
fn a_limit_that_is_too_low_for_one_trail_is_named_and_costs_nothing() {
    let mut failures = 0;
    for limit in 10..32 {
        let dir = Workdir::new();
        dir.trail("spool/a");
        let before = dir.files("spool");
        let command = || dir.worm(&["archive", "--spool", "spool", "--remove"]);
        let outcome = limited(&format!("-n {limit}"), command()).run();
        if outcome.code != Some(0) {
            failures += 1;
            let outcome = outcome.exited(2);
            assert!(
                !outcome.says(&format!("limit of {limit} open files")).says("ulimit -n").stderr.contains("the disk")
            );
            let is_stored = dir.worm(&["list"]).json(0)["bundles"][0]["state"].is_string();
            assert!(is_stored || dir.files("spool") == before);
            command().exits(0);
        }
        assert!(dir.files("spool").is_empty());
        dir.worm(&["verify"]).exits(0);
    }
    assert!((1..22).contains(&failures), "{failures}");
}

#[test]
fn the_systems_own_limit_is_named_too() {
    let error = Error::io("read", "audit.jsonl".as_ref(), &io::Error::from(rustix::io::Errno::NFILE));
    assert_eq!(error.kind(), ErrorKind::Busy);
    assert!(error.hint().contains("fs.file-max"));
}
