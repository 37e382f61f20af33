//! Matters through the command, on a folder and on a real store.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};

use praxis_worm::retention::{Clock, SystemClock};

use crate::proxy::{Action, Proxy};
use crate::support::{Bucket, TrailSpec, Workdir, Worm, endpoint, id_of};

fn archive(bucket: &Bucket, dir: &Workdir, name: &str) -> Worm {
    bucket.worm(&["archive"]).arg(TrailSpec::default().write(dir.path(name)))
}

fn unheld(bucket: &Bucket) -> usize {
    bucket.versions().iter().filter(|object| !bucket.is_held(object)).count()
}

#[test]
fn hold_list_and_the_report_show_a_matter_and_its_release() {
    let dir = Workdir::new();
    dir.archive("a", &[]);
    dir.worm(&["hold", "--name", "Smith <v> Jones", "--since", "1d"]).exits(0).says("keeps 1 bundle");
    dir.archive("b", &[]);

    dir.worm(&["list"]).exits(0).says("Smith <v> Jones");
    assert_eq!(dir.worm(&["list"]).json(0)["matters"][0]["bundles"], 2);
    dir.worm(&["report", "--html", "report.html"]).exits(0);
    let report = fs::read_to_string(dir.path("report.html")).unwrap();
    assert!(report.contains("Smith &#60;v&#62; Jones") && !report.contains("<v>"));

    dir.worm(&["hold", "--name", "Smith", "--release", "--yes"]).exits(2).says("Smith <v> Jones");
    let release = || dir.worm(&["hold", "--name", "Smith <v> Jones", "--release"]);
    release().exits(0).says("expires after").says("would be released");
    release().arg("--yes").exits(0).says("is released");
    dir.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn a_matters_own_lock_stays_under_the_ceiling_whatever_the_tiers_are() {
    let bucket = Bucket::ready();

    let hold = bucket.worm(&["hold", "--name", "case", "--since", "1d"]);
    hold.env("PRAXIS_WORM_MAX_DAYS", "7").tiers(99_999, 365).exits(0);

    let matter = bucket.only("matter.json");
    let days = bucket.retain_until(&matter).unwrap().duration_since(SystemClock.now()).as_hours() / 24;
    assert!(bucket.is_held(&matter) && (6..=7).contains(&days), "{days}");
}

#[test]
#[ignore = "needs a store"]
fn a_late_arrival_is_held_and_a_writer_that_is_refused_holds_changes_no_promise() {
    let (bucket, dir) = (Bucket::ready(), Workdir::new());
    bucket.worm(&["hold", "--name", "case", "--since", "1d"]).exits(0);
    archive(&bucket, &dir, "a").exits(0);
    assert_eq!((bucket.versions().len(), unheld(&bucket)), (6, 0));
    let proxy = Proxy::start(&endpoint(), |request| {
        let asks =
            request.operation() == "PutObjectLegalHold" || request.header("x-amz-object-lock-legal-hold").is_some();
        if asks { Action::error(403, "AccessDenied") } else { Action::forward() }
    });
    let release = || bucket.worm(&["hold", "--name", "case", "--release", "--yes"]);

    release().env("AWS_ENDPOINT_URL", proxy.url()).exits(2);
    assert_eq!((bucket.versions().len(), unheld(&bucket)), (6, 0));

    let removing = archive(&bucket, &dir, "b").arg("--remove");
    removing.env("AWS_ENDPOINT_URL", proxy.url()).exits(2).says("the matter \"case\" is unmet");
    assert!(dir.path("b/audit.jsonl").exists());
    bucket.worm(&["verify"]).exits(1).says("matter-unmet");
    bucket.worm(&["renew", "--repair", "--yes"]).exits(0);
    assert_eq!((bucket.versions().len(), unheld(&bucket)), (12, 0));

    release().exits(0);
    assert_eq!(unheld(&bucket), bucket.versions().len());
    bucket.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn no_such_key_for_a_listed_manifest_is_retried_and_then_exits_3() {
    let (bucket, dir) = (Bucket::ready(), Workdir::new());
    let id = id_of(&archive(&bucket, &dir, "a").json(0));
    archive(&bucket, &dir, "b").exits(0);
    let failing = |times: usize| {
        let (key, failed) = (format!("{id}/manifest.json"), AtomicUsize::new(0));
        Proxy::start(&endpoint(), move |request| {
            let is_read = request.operation() == "GetObject" && request.key().ends_with(&key);
            if is_read && failed.fetch_add(1, Ordering::SeqCst) < times {
                Action::error(404, "NoSuchKey")
            } else {
                Action::forward()
            }
        })
    };

    for arguments in [&["hold", "--name", "case", "--since", "1d"][..], &["renew", "--yes"]] {
        let through = |proxy: &Proxy| bucket.worm(arguments).tiers(400, 400).env("AWS_ENDPOINT_URL", proxy.url());
        through(&failing(usize::MAX)).exits(3).says(&id);
        through(&failing(2)).exits(0);
    }

    assert_eq!(unheld(&bucket), 0);
    bucket.worm(&["verify", "--strict"]).exits(0);
}
