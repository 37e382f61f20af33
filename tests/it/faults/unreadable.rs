//! Objects that are there but cannot be read: in cold storage, or under a dying key. The proxy plays AWS.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use jiff::{SignedDuration, Timestamp};
use praxis_worm::archive::{Archiver, WatchOptions};
use praxis_worm::retention::{Clock, Policy, SystemClock, Tiers};
use praxis_worm::trail::{Entry, Trail, Writer, WriterOptions};
use serde_json::Value;
use tempfile::TempDir;

use super::causes::aws_error;
use super::fixture::{MANIFEST, count, proxy};
use crate::proxy::{Action, Proxy, Request, Response};
use crate::support::{Bucket, FILES, TrailSpec, Worm, block_on, endpoint, read_trail, source};

const KEY: &str = "arn:aws:kms:us-east-1:111122223333:key/1234abcd-12ab-34cd-56ef-1234567890ab";

/// A source with two bundles.
struct Archive {
    bucket: Bucket,
    scratch: TempDir,
    old: String,
    new: String,
}

impl Archive {
    fn new() -> Self {
        let mut archive =
            Self { bucket: Bucket::ready(), scratch: TempDir::new().unwrap(), old: String::new(), new: String::new() };
        let id = |records| {
            let done = archive.bucket.worm(&["archive"]).arg(archive.trail(records)).json(0);
            done["bundles"][0]["id"].as_str().unwrap().to_owned()
        };
        let (old, new) = (id(3), id(4));
        archive.old = old;
        archive.new = new;
        archive
    }

    fn trail(&self, records: u64) -> PathBuf {
        TrailSpec { records, ..TrailSpec::default() }.write(self.scratch.path().join(records.to_string()))
    }

    fn worm(&self, arguments: &[&str], proxy: &Proxy) -> Worm {
        self.bucket.worm(arguments).env("AWS_ENDPOINT_URL", proxy.url())
    }

    /// Whether a request is about the old bundle's objects whose names hold `name`.
    fn is_old(&self, name: &'static str) -> impl Fn(&Request) -> bool + use<> {
        let folder = format!("/{}/", self.old);
        move |request| request.key().split_once(&folder).is_some_and(|(_, rest)| rest.contains(name))
    }

    fn log_of(&self, id: &str) -> crate::support::Listed {
        self.bucket.only(&format!("{id}/{}", FILES[0]))
    }
}

pub fn bundle<'a>(report: &'a Value, id: &str) -> &'a Value {
    report["bundles"].as_array().unwrap().iter().find(|bundle| bundle["id"] == id).unwrap()
}

fn codes(bundle: &Value) -> Vec<&str> {
    let mut codes: Vec<_> =
        bundle["findings"].as_array().unwrap().iter().map(|one| one["code"].as_str().unwrap()).collect();
    codes.dedup();
    codes
}

/// For each key whose thaw was asked for, whether it is over.
type Thaws = Arc<Mutex<BTreeMap<String, bool>>>;

fn glacier(class: &'static str, is_cold: impl Fn(&Request) -> bool + Send + Sync + 'static) -> (Proxy, Thaws) {
    let thaws = Thaws::default();
    let shared = thaws.clone();
    let proxy = proxy(move |request| {
        let is_over = shared.lock().unwrap().get(&request.key()).copied();
        match request.operation() {
            _ if !is_cold(request) => Action::forward(),
            "GetObject" if is_over != Some(true) => {
                aws_error(403, "InvalidObjectState", "The operation is not valid for the object's storage class")
            }
            "HeadObject" => Action::forward().edit(move |reply| {
                reply.headers.set("x-amz-storage-class", class);
                if let Some(is_over) = is_over {
                    reply.headers.set("x-amz-restore", format!("ongoing-request=\"{}\"", !is_over));
                }
            }),
            "RestoreObject" => {
                assert!(String::from_utf8_lossy(&request.body).contains("<Days>7</Days>"));
                shared.lock().unwrap().insert(request.key(), false);
                if request.key().ends_with(FILES[1]) {
                    return aws_error(409, "RestoreAlreadyInProgress", "Object restore is already in progress");
                }
                Action::respond(Response::new(202, ""))
            }
            _ => Action::forward(),
        }
    });
    (proxy, thaws)
}

#[test]
#[ignore = "needs a store"]
fn a_cold_manifest_is_named_and_stops_neither_list_nor_verify_nor_new_evidence() {
    let archive = Archive::new();
    let (proxy, _) = glacier("GLACIER", archive.is_old(MANIFEST));
    archive.worm(&["archive"], &proxy).arg(archive.trail(5)).exits(0);
    let listed = archive.worm(&["list"], &proxy).json(0);
    assert_eq!(
        [&bundle(&listed, &archive.old)["state"], &bundle(&listed, &archive.new)["state"]],
        ["cold", "committed"]
    );
    let verified = archive.worm(&["verify"], &proxy).json(0);
    assert_eq!(codes(bundle(&verified, &archive.old)), ["cold-storage"]);
    assert_eq!(verified["bundles"].as_array().unwrap().len(), 3);
    archive.worm(&["verify", "--strict"], &proxy).exits(1).says("restore --thaw");
    // What was written meanwhile fits the chain once all is readable again.
    archive.bucket.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn search_copy_report_status_and_doctor_go_on_past_a_cold_manifest() {
    let archive = Archive::new();
    let (proxy, _) = glacier("GLACIER", archive.is_old(MANIFEST));
    let found = archive.worm(&["search"], &proxy).exits(2);
    assert_eq!(found.says(&archive.old).says("is in cold storage").stdout.lines().count(), 4);

    let mirror = archive.scratch.path().join("mirror");
    archive.worm(&["copy", "--to"], &proxy).arg(&mirror).exits(2).says(&archive.old).says("is in cold storage");
    let copied = crate::support::worm(&["list", "--store"]).arg(&mirror).json(0);
    assert_eq!(bundle(&copied, &archive.new)["state"], "committed");

    let page = archive.scratch.path().join("report.html");
    archive.worm(&["report", "--html"], &proxy).arg(&page).exits(0);
    assert!(std::fs::read_to_string(page).unwrap().contains("cold storage"));
    archive.worm(&["status"], &proxy).exits(1).says("last bundle").says("is in cold storage");
    archive.worm(&["doctor"], &proxy).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn a_cold_manifest_that_is_not_the_one_named_hides_no_loss() {
    let archive = Archive::new();
    let is_manifest = archive.is_old(MANIFEST);
    let proxy = proxy(move |request| match request.operation() {
        "GetObject" if is_manifest(request) => aws_error(403, "InvalidObjectState", "Cold"),
        "HeadObject" if is_manifest(request) => Action::forward().edit(|reply| {
            reply.headers.remove_prefixed("x-amz-checksum-");
            reply.headers.set("x-amz-meta-sha256", "0".repeat(64));
        }),
        _ => Action::forward(),
    });
    let verified = archive.worm(&["verify"], &proxy).json(1);
    assert_eq!(codes(bundle(&verified, &archive.old)), ["chain-altered", "cold-storage"]);
}

#[test]
#[ignore = "needs a store"]
fn an_unknown_promise_fails_hold_and_renew_for_that_bundle_alone_and_no_release_lifts_it() {
    for name in [MANIFEST, "note"] {
        let archive = Archive::new();
        let (old, new) = (archive.log_of(&archive.old), archive.log_of(&archive.new));
        if name == "note" {
            archive.bucket.worm(&["renew", "--yes"]).tiers(366, 366).exits(0);
        }
        let (proxy, _) = glacier("GLACIER", archive.is_old(name));
        let fails = |arguments: &[&str]| {
            archive.worm(arguments, &proxy).tiers(400, 400).exits(2).says(&archive.old).says("is in cold storage");
        };
        let before = archive.bucket.retain_until(&old);
        fails(&["renew", "--yes"]);
        assert!(archive.bucket.retain_until(&old) == before && archive.bucket.retain_until(&new) > before);
        fails(&["hold", &archive.old, &archive.new, "--name", "case", "--yes"]);
        assert!(archive.bucket.is_held(&old) && archive.bucket.is_held(&new));
        fails(&["hold", &archive.old, &archive.new, "--name", "case", "--release", "--yes"]);
        assert!(archive.bucket.is_held(&old) && !archive.bucket.is_held(&new));
    }
}

#[test]
#[ignore = "needs a store"]
fn restore_asks_once_for_the_thaw_of_each_pinned_version_and_tells_when_to_come_back() {
    for (class, hours, name, objects) in [("GLACIER", 5, ".jsonl", 3), ("DEEP_ARCHIVE", 12, "", 4)] {
        let archive = Archive::new();
        let pinned = archive.log_of(&archive.old);
        if objects == 3 {
            archive.bucket.put(&pinned.key, b"someone else's");
        }
        let (proxy, thaws) = glacier(class, archive.is_old(name));
        let out = archive.scratch.path().join("out");
        let restore = || archive.worm(&["restore", &archive.old, "--to"], &proxy).arg(&out);
        restore().exits(2).says("restore --thaw");
        assert_eq!(count(&proxy, "RestoreObject", ""), 0);

        restore().arg("--thaw").exits(3).says("is thawing");
        let hint = restore().arg("--thaw").json(3)["error"]["hint"].as_str().unwrap().to_owned();
        let time: Timestamp = hint.split([' ', ';']).find_map(|word| word.parse().ok()).unwrap();
        assert!(
            time.duration_until(SystemClock.now() + SignedDuration::from_hours(hours)).abs().as_mins() < 30,
            "{hint}"
        );
        let asked: Vec<_> = proxy.requests().into_iter().filter(|one| one.operation() == "RestoreObject").collect();
        assert_eq!(asked.len(), objects);
        assert!(asked.iter().any(|one| one.param("versionId").as_ref() == Some(&pinned.version)));

        thaws.lock().unwrap().values_mut().for_each(|is_over| *is_over = true);
        restore().arg("--thaw").exits(0);
        assert!(read_trail(&out) == read_trail(&archive.scratch.path().join("3")));
    }
}

#[test]
#[ignore = "needs a store"]
fn a_dying_key_is_a_finding_with_its_name_and_the_step_and_the_other_bundles_are_verified() {
    let archive = Archive::new();
    for (code, state, step, name) in [
        ("KMS.KMSInvalidStateException", "pending deletion", "cancel-key-deletion", ""),
        ("KMS.DisabledException", "disabled", "enable-key", FILES[0]),
    ] {
        let is_under_key = archive.is_old(name);
        let proxy = proxy(move |request| {
            let decrypts = request.operation() == "GetObject" || request.header("x-amz-checksum-mode").is_some();
            if decrypts && is_under_key(request) {
                aws_error(400, code, &format!("{KEY} is {state}."))
            } else {
                Action::forward()
            }
        });
        for arguments in [&["verify"][..], &["verify", "--quick"]] {
            let verified = archive.worm(arguments, &proxy).json(1);
            let (old, new) = (bundle(&verified, &archive.old), bundle(&verified, &archive.new));
            assert_eq!((codes(old), codes(new)), (vec!["key-unusable"], vec![]));
            let message = old["findings"][0]["message"].as_str().unwrap();
            assert!(message.contains(KEY) && message.contains(step), "{message}");
        }
        let metrics = archive.scratch.path().join("verify.prom");
        archive.worm(&["verify", "--metrics"], &proxy).arg(&metrics).exits(1);
        let text = std::fs::read_to_string(metrics).unwrap();
        assert!(text.lines().any(|line| line.contains("code=\"key-unusable\"") && !line.ends_with(" 0")), "{text}");
        archive.worm(&["archive"], &proxy).arg(archive.trail(5 + name.len() as u64)).exits(0);
    }
}

#[test]
#[ignore = "needs a store"]
fn minios_404_for_a_lost_key_is_not_taken_for_a_missing_object() {
    let archive = Archive::new();
    let is_log = archive.is_old(FILES[0]);
    let proxy = proxy(move |request| {
        let lost = aws_error(404, "kms:KeyNotFound", "key with given key ID does not exist");
        if is_log(request) {
            lost.edit(|reply| reply.headers.set("x-minio-error-code", "kms:KeyNotFound"))
        } else {
            Action::forward()
        }
    });
    assert_eq!(codes(bundle(&archive.worm(&["verify"], &proxy).json(1), &archive.old)), ["key-unusable"]);
}

#[test]
#[ignore = "needs a store"]
fn a_key_that_is_wrong_for_a_write_is_a_setting_and_no_finding() {
    let archive = Archive::new();
    let proxy = proxy(|request| match request.operation() {
        "PutObject" => aws_error(400, "KMS.NotFoundException", "Invalid keyId"),
        _ => Action::forward(),
    });
    archive.worm(&["archive"], &proxy).arg(archive.trail(5)).exits(2).says("PRAXIS_WORM_KMS_KEY_ID");
}

#[test]
#[ignore = "needs a store"]
fn a_cold_signature_beside_rival_manifests_stops_only_its_own_bundle() {
    let archive = Archive::new();
    let manifest = archive.bucket.only(&format!("{}/{MANIFEST}", archive.old));
    archive.bucket.put(&manifest.key, &[archive.bucket.read(&manifest), b" ".into()].concat());
    archive.bucket.put(&format!("{}.sig", manifest.key), b"planted");
    let (proxy, _) = glacier("GLACIER", archive.is_old(".sig"));
    assert_eq!(bundle(&archive.worm(&["list"], &proxy).json(0), &archive.old)["state"], "cold");
    archive.worm(&["archive"], &proxy).arg(archive.trail(5)).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn a_watcher_goes_on_after_cold_segments_and_the_trail_is_whole_once_they_thaw() {
    let (bucket, scratch) = (Bucket::ready(), TempDir::new().unwrap());
    let live = TrailSpec::default().write(scratch.path().join("live"));
    let trail = Trail::at(live.join(FILES[0]));
    let ship_through = |url: &str| {
        let archiver = Archiver::new(bucket.store_at(url), Policy::new(Tiers::new(365, 365)));
        let mut watcher = block_on(archiver.watch(&trail, &source(), &WatchOptions::default())).unwrap();
        let round = block_on(watcher.ship());
        assert!(round.error.is_none() && round.alarms.is_empty() && round.segments == 1, "{round:?}");
        round.warnings.concat()
    };
    ship_through(&endpoint());
    let mut writer = Writer::open(&trail, WriterOptions::default()).unwrap();
    writer.append(&Entry::new("later")).unwrap();
    drop(writer);
    let (proxy, _) = glacier("GLACIER", |request| request.key().contains("/0000000000/"));
    assert!(ship_through(&proxy.url()).contains("is in cold storage"));

    bucket.worm(&["verify"]).exits(0);
    let recovered = scratch.path().join("recovered");
    bucket.worm(&["recover", "--source", "host", "--to"]).arg(&recovered).exits(0);
    assert!(read_trail(&recovered) == read_trail(&live));
}
