//! `archive --mirror`.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use praxis_worm::archive::{ArchiveOptions, HoldAction};

use super::fixture::{TwoStores, contents, since_2020};
use crate::model::failing::{Event, Failing};
use crate::proxy::{Action, Proxy};
use crate::support::{Bucket, TrailSpec, Workdir, block_on, endpoint, id_of, names, read_trail, rewrite, source};

#[test]
fn both_stores_get_the_same_bundle_and_the_matter_that_holds_it() {
    let mut stores = TwoStores::new(30, 365);
    stores.hold(&since_2020(), &HoldAction::Place("case".into()));
    stores.first.archiver = stores.first.archiver.clone().with_mirror(stores.store.clone());
    for _ in 0..3 {
        assert!(stores.first.bundle().holds.contains("case"));
    }
    stores.assert_same();
}

#[test]
fn a_mirror_that_fails_at_any_call_keeps_nothing_out_and_a_rerun_finishes() {
    for nth in 0.. {
        let stores = TwoStores::new(30, 30);
        let (trail, first) = (stores.first.trail(), &stores.first.archiver);
        let failing = Failing::at(nth, Event::Crash { store_acts: true }, &stores.store);
        let archiver = first.clone().with_mirror(failing.clone());
        let report =
            block_on(archiver.archive_all(std::slice::from_ref(&trail), &source(), &stores.first.sealing)).unwrap();
        assert_eq!((report.bundles.len(), stores.first.versions().len()), (1, 5));
        if report.failures.is_empty() {
            stores.assert_same();
        }
        block_on(first.clone().with_mirror(stores.store.clone()).archive(&trail, &source(), &stores.first.sealing))
            .unwrap();
        stores.assert_same();
        if !failing.has_struck() {
            assert!(nth > 10);
            break;
        }
    }
}

#[test]
fn a_dry_run_writes_to_neither() {
    let stores = TwoStores::new(30, 30);
    let mut options = ArchiveOptions::default();
    options.dry_run = true;
    let archiver = stores.first.archiver.clone().with_mirror(Arc::clone(&stores.store) as _);
    block_on(archiver.archive(&stores.first.trail(), &source(), &options)).unwrap();
    assert_eq!((contents(&*stores.first.store), contents(&*stores.store)), (vec![], vec![]));
}

#[test]
fn a_mirror_that_cannot_be_used_fails_the_run_and_removes_nothing() {
    let dir = Workdir::new();
    let written = read_trail(&TrailSpec::default().write(dir.path("trail")));
    let archive = || dir.worm(&["archive", "trail", "--remove"]);
    archive().env("PRAXIS_WORM_MIRROR_ENV_FILE", "mirror.env").exits(2).says("none is named");
    archive()
        .env("PRAXIS_WORM_MIRROR", "s3://b")
        .env("PRAXIS_WORM_MIRROR_ENV_FILE", "absent.env")
        .exits(2)
        .says("absent.env");
    archive().env("PRAXIS_WORM_MIRROR", "./store").exits(2).says("a copy of itself");
    archive().env("PRAXIS_WORM_MIRROR", "bucket/prefix").exits(2).says("s3://bucket/prefix");
    archive().env("PRAXIS_WORM_MIRROR", "./disk/mirror").exits(2).says("Mount its disk");
    archive().env("PRAXIS_WORM_MIRROR", "memory://").exits(2);
    assert!(read_trail(&dir.path("trail")) == written);
    assert_eq!(names(&dir.path("store/365d/host")).len(), 1);

    archive()
        .env("PRAXIS_WORM_MIRROR", "./mirror")
        .exits(0)
        .says("removed")
        .says("a new folder")
        .says("Also in the mirror");
    dir.worm(&["verify", "--strict", "--store", "./mirror"]).exits(0);
    dir.archive("later", &[]);
    dir.worm(&["copy"]).exits(2).says("--to");
    assert_eq!(dir.worm(&["copy"]).env("PRAXIS_WORM_MIRROR", "./mirror").json(0)["objects"], 4);
}

#[test]
fn an_altered_mirror_is_repaired_before_the_trail_is_removed() {
    let dir = Workdir::new();
    TrailSpec::default().write(dir.path("trail"));
    let id = id_of(&dir.worm(&["archive", "trail", "--mirror", "./mirror"]).json(0));
    rewrite(&dir.path(&format!("mirror/365d/host/{id}/audit.jsonl")), "node-3", "node-4");
    dir.worm(&["archive", "trail", "--mirror", "./mirror", "--remove"]).exits(0).says("removed");
    dir.worm(&["verify", "--strict", "--store", "./mirror"]).exits(0).says("repaired");
    dir.worm(&["copy", "--to", "memory://"]).exits(2).says("in memory");
}

#[test]
#[ignore = "needs a store"]
fn a_bucket_under_a_second_name_is_no_copy() {
    let (bucket, dir) = (Bucket::ready(), Workdir::new());
    let trail = TrailSpec::default().write(dir.path("trail"));
    let alias = Proxy::start(&endpoint(), |_| Action::forward());
    let settings = dir.path("alias.env");
    fs::write(&settings, super::on_store::settings_for(&alias.url())).unwrap();
    let archive = bucket.worm(&["archive", "--remove", "--mirror", &bucket.url(), "--mirror-env-file"]);
    archive.arg(&settings).arg(&trail).exits(2).says("one store or replicas");
    assert_eq!(names(&trail).len(), 3);
    bucket
        .worm(&["copy", "--to", &bucket.url(), "--to-env-file"])
        .arg(&settings)
        .exits(2)
        .says("one store or replicas");
}

#[test]
#[ignore = "needs a store"]
fn a_mirror_that_is_down_is_caught_up_by_the_same_command() {
    let (first, second, dir) = (Bucket::ready(), Bucket::ready(), Workdir::new());
    let trail = TrailSpec::default().write(dir.path("trail"));
    let archive = |url: &str| {
        fs::write(dir.path("mirror.env"), super::on_store::settings_for(url)).unwrap();
        let command = first.worm(&["archive", "--remove", "--mirror", &second.url(), "--mirror-env-file"]);
        command.arg(dir.path("mirror.env")).arg(&trail)
    };
    let down = Proxy::start(&endpoint(), |_| Action::error(503, "ServiceUnavailable"));
    archive(&down.url()).exits(3).says("not in the mirror");
    assert_eq!((first.versions().len(), second.versions().len(), names(&trail).len()), (4, 0, 3));

    archive(&endpoint()).exits(0);
    assert_eq!(names(&trail).len(), 0);
    assert_eq!(contents(&*second.store_at(&endpoint())), contents(&*first.store_at(&endpoint())));
}

#[test]
#[ignore = "needs a store"]
fn a_replica_that_lags_is_refused_before_anything_is_written_to_it() {
    let (bucket, dir) = (Bucket::ready(), Workdir::new());
    let mut ids = ["a", "b"].map(|name| {
        let trail =
            TrailSpec { records: 9 + u64::from(name.as_bytes()[0]), ..TrailSpec::default() }.write(dir.path(name));
        (id_of(&bucket.worm(&["archive"]).arg(&trail).json(0)), trail)
    });
    ids.sort();
    let copy = ["copy", "--concurrency", "1", "--to", &bucket.url(), "--to-env-file"];
    let archive = ["archive", ids[1].1.to_str().unwrap(), "--mirror", &bucket.url(), "--mirror-env-file"];
    for (arguments, lacking) in [(&copy[..], &ids[0].0), (&archive[..], &ids[1].0)] {
        let (lacking, writes) = (lacking.clone(), Arc::new(AtomicUsize::new(0)));
        let replica = Proxy::start(&endpoint(), {
            let writes = writes.clone();
            move |request| {
                if request.operation().starts_with("Put") {
                    writes.fetch_add(1, Ordering::Relaxed);
                    return Action::error(403, "AccessDenied");
                }
                let lacking = lacking.clone();
                Action::forward().edit(move |response| {
                    let text = response.text().into_owned();
                    let entries = text.split("<Version>").skip(1).filter_map(|rest| rest.split_once("</Version>"));
                    for (entry, _) in entries.filter(|(entry, _)| entry.contains(&lacking)) {
                        response.replace(&format!("<Version>{entry}</Version>"), "");
                    }
                })
            }
        });
        fs::write(dir.path("replica.env"), super::on_store::settings_for(&replica.url())).unwrap();
        bucket.worm(arguments).arg(dir.path("replica.env")).exits(2).says("one store or replicas");
        assert_eq!(writes.load(Ordering::Relaxed), 0, "{arguments:?}");
    }
}
