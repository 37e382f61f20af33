//! One object that the store refuses stops only itself. The proxy plays AWS after a KMS key was deleted.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use praxis_worm::archive::{Archiver, WatchOptions};
use praxis_worm::retention::{Policy, Tiers};
use praxis_worm::trail::{Entry, Trail, Writer, WriterOptions};
use serde_json::Value;

use super::causes::aws_error;
use super::fixture::{MANIFEST, proxy, writes};
use super::unreadable::bundle;
use crate::proxy::{Action, Proxy, Request};
use crate::support::{
    Bucket, FILES, Listed, TrailSpec, Workdir, Worm, alarms_in, block_on, codes, id_of, names, source,
};

/// A source with three signed bundles of three records each.
struct Archive {
    bucket: Bucket,
    dir: Workdir,
    ids: [String; 3],
}

impl Archive {
    fn new() -> Self {
        let mut archive = Self { bucket: Bucket::ready(), dir: Workdir::new(), ids: Default::default() };
        archive.dir.key("key");
        archive.ids = ["a", "b", "c"].map(|name| {
            let command = archive.bucket.worm(&["archive"]).env("PRAXIS_WORM_SIGNING_KEY", archive.dir.path("key"));
            id_of(&command.arg(archive.trail(name)).json(0))
        });
        archive
    }

    fn trail(&self, name: &str) -> PathBuf {
        TrailSpec { records: 3, ..TrailSpec::default() }.write(self.dir.path(name))
    }

    fn worm(&self, arguments: &[&str], proxy: &Proxy) -> Worm {
        self.bucket.worm(arguments).env("AWS_ENDPOINT_URL", proxy.url())
    }

    /// The first version whose key holds `part`.
    fn object(&self, part: &str) -> Listed {
        self.bucket.versions().into_iter().find(|one| one.key.contains(part)).unwrap()
    }

    fn of_newest(&self, name: &str) -> Listed {
        self.object(&format!("{}/{name}", self.ids[2]))
    }

    fn hold(&self, name: &str) {
        self.bucket.worm(&["hold", "--since", "2020-01", "--name", name, "--yes"]).exits(0);
    }

    fn held_files(&self) -> usize {
        let is_held_file = |one: &&Listed| FILES.iter().any(|name| one.key.ends_with(name)) && self.bucket.is_held(one);
        self.bucket.versions().iter().filter(is_held_file).count()
    }

    fn copy(&self, proxy: &Proxy, code: i32) -> Value {
        self.worm(&["copy", "--to"], proxy).arg(self.dir.path("store")).json(code)
    }
}

/// With `heads`, not even a HEAD is answered. Without, only what takes the key is refused.
fn refusing_if(heads: bool, is_refused: impl Fn(&Request) -> bool + Send + Sync + 'static) -> Proxy {
    proxy(move |request| {
        let decrypts = request.operation() == "GetObject" || request.header("x-amz-checksum-mode").is_some();
        if is_refused(request) && (decrypts || (heads && request.operation() == "HeadObject")) {
            aws_error(403, "AccessDenied", "The ciphertext refers to a customer master key that does not exist")
        } else {
            Action::forward()
        }
    })
}

fn refusing(objects: &[Listed], heads: bool) -> Proxy {
    let versions: Vec<_> = objects.iter().map(|one| Some(one.version.clone())).collect();
    refusing_if(heads, move |request| versions.contains(&request.param("versionId")))
}

#[test]
#[ignore = "needs a store"]
fn a_refused_newest_manifest_is_named_by_every_command_and_keeps_nothing_out() {
    let archive = Archive::new();
    let manifest = archive.of_newest(MANIFEST);
    let proxy = refusing(std::slice::from_ref(&manifest), true);
    let metrics = archive.dir.path("verify.prom");
    let verified = archive.worm(&["verify", "--metrics"], &proxy).arg(&metrics).json(1);
    assert_eq!(alarms_in(&verified), ["error unreadable"]);
    assert_eq!(archive.ids.each_ref().map(|id| &bundle(&verified, id)["checked"]), ["bytes", "bytes", "nothing"]);
    let metrics = fs::read_to_string(metrics).unwrap();
    assert!(metrics.lines().any(|line| line.contains("code=\"unreadable\"") && line.ends_with(" 1")), "{metrics}");
    assert_eq!(bundle(&archive.worm(&["list"], &proxy).json(0), &archive.ids[2])["state"], "unreadable");
    archive.worm(&["status"], &proxy).exits(1).says("last bundle").says(&manifest.version);
    assert_eq!(archive.worm(&["search"], &proxy).exits(2).says(&manifest.key).stdout.lines().count(), 6);
    assert_eq!(archive.copy(&proxy, 2)["objects"], 10);
    archive.worm(&["doctor"], &proxy).exits(0);

    let log = archive.of_newest(FILES[0]);
    let before = archive.bucket.retain_until(&log);
    archive.worm(&["renew", "--yes"], &proxy).tiers(400, 400).exits(2).says(&manifest.key);
    assert!(archive.bucket.retain_until(&log) > before);
    let hold = |proxy| archive.worm(&["hold", "--since", "2020-01", "--name", "case", "--yes"], proxy).exits(2);
    hold(&proxy).says(&manifest.key);
    assert_eq!(archive.held_files(), 9);
    // Where the store still tells of the manifest's lock, that is held too, and nothing is amiss once the key is back.
    let telling = refusing(std::slice::from_ref(&manifest), false);
    archive.worm(&["renew", "--yes"], &telling).tiers(400, 400).exits(2);
    hold(&telling);
    assert!(archive.bucket.is_held(&manifest));
    assert_eq!(alarms_in(&archive.bucket.worm(&["verify"]).json(0)), [""; 0]);

    archive.worm(&["archive"], &proxy).arg(archive.trail("d")).exits(0).says(&manifest.key);
    // The manifest may be true, so its trail gets no second one and stays on the host.
    archive.worm(&["archive", "--remove"], &proxy).arg(archive.dir.path("c")).exits(2).says(&manifest.key);
    assert_eq!(archive.bucket.only(&manifest.key), manifest);
}

#[test]
#[ignore = "needs a store"]
fn a_refused_file_note_or_signature_leaves_the_rest_of_its_bundle_usable() {
    let archive = Archive::new();
    archive.bucket.worm(&["renew", "--yes"]).tiers(366, 366).exits(0);
    for (name, restore_code, found) in [(FILES[0], 1, 6), ("notes/", 0, 9), ("manifest.json.sig", 0, 9)] {
        let object = archive.of_newest(name);
        for heads in [false, true] {
            let proxy = refusing(std::slice::from_ref(&object), heads);
            for arguments in [&["verify"][..], &["verify", "--quick"]] {
                let verified = archive.worm(arguments, &proxy).json(1);
                assert_eq!(alarms_in(&verified), ["error unreadable"], "{name} {heads} {verified}");
                assert!(
                    bundle(&verified, &archive.ids[2])["findings"][0]["message"]
                        .as_str()
                        .unwrap()
                        .contains(&object.key)
                );
            }
        }
        let proxy = refusing(std::slice::from_ref(&object), true);
        let out = archive.dir.path(&format!("out-{name}"));
        archive.worm(&["restore", &archive.ids[2], "--to"], &proxy).arg(&out).exits(restore_code).says(&object.key);
        assert_eq!(FILES.map(|file| out.join(file).exists()), [name != FILES[0], true, true]);
        assert_eq!(archive.worm(&["search"], &proxy).run().stdout.lines().count(), found);
        archive.copy(&proxy, 2);
        assert_eq!(archive.dir.stored(&archive.ids[2], MANIFEST).exists(), name != FILES[0]);
    }
    let proxy = refusing(&[archive.of_newest(FILES[0])], true);
    archive.worm(&["hold", "--since", "2020-01", "--name", "case", "--yes"], &proxy).exits(2);
    assert_eq!(archive.held_files(), 8);
}

#[test]
#[ignore = "needs a store"]
fn a_refused_matter_leaves_the_other_matters_at_work() {
    let archive = Archive::new();
    archive.hold("lost");
    let matter = archive.object("matter.json");
    archive.hold("kept");
    let proxy = refusing(std::slice::from_ref(&matter), true);
    let verified = archive.worm(&["verify"], &proxy).json(1);
    assert_eq!((codes(&verified["findings"]), &verified["matters"][0]["name"]), (vec!["unreadable"], &"kept".into()));
    assert_eq!(archive.worm(&["list"], &proxy).json(0)["matters"][0]["name"], "kept");
    archive.worm(&["archive"], &proxy).arg(archive.trail("d")).exits(2).says("is stored and locked");
    assert_eq!(archive.held_files(), 12);
    archive.worm(&["renew", "--yes"], &proxy).tiers(400, 400).exits(2).says("Changed 4").says(&matter.key);
    archive.worm(&["hold", "--since", "2020-01", "--name", "third", "--yes"], &proxy).exits(0).says(&matter.key);
    archive.worm(&["hold", "--name", "third", "--release", "--yes"], &proxy).exits(2).says("is released");
    archive.copy(&proxy, 2);
    assert_eq!(archive.dir.worm(&["list"]).json(0)["matters"].as_array().unwrap().len(), 2);
}

#[test]
#[ignore = "needs a store"]
fn a_refused_release_raises_no_other_alarm_and_holds_nothing_again() {
    let archive = Archive::new();
    archive.hold("case");
    archive.bucket.worm(&["hold", "--name", "case", "--release", "--yes"]).exits(0);
    let proxy = refusing(&[archive.object("_releases/"), archive.object("/release.json")], true);
    let verified = archive.worm(&["verify"], &proxy).json(1);
    assert_eq!((codes(&verified["findings"]), alarms_in(&verified)), (vec!["unreadable"; 2], vec![]));
    archive.worm(&["archive"], &proxy).arg(archive.trail("d")).exits(0);
    archive.worm(&["renew", "--repair", "--yes"], &proxy).exits(0);
    assert_eq!(archive.held_files(), 0);
    archive.copy(&proxy, 2);
    let records = names(&archive.dir.path("store/_releases/host"));
    assert_eq!(records.iter().filter(|name| !name.starts_with('.')).count(), 2);
}

#[test]
#[ignore = "needs a store"]
fn new_evidence_gets_in_when_every_old_object_is_refused() {
    let archive = Archive::new();
    let proxy = refusing(&archive.bucket.versions(), true);
    archive.worm(&["archive"], &proxy).arg(archive.trail("d")).exits(0);
    assert_eq!(alarms_in(&archive.worm(&["verify"], &proxy).json(1)), ["error unreadable"; 3]);
    // Other bundles show that the credentials are not at fault.
    assert_eq!(alarms_in(&archive.worm(&["verify", &archive.ids[0]], &proxy).json(1)), ["error unreadable"]);
}

#[test]
#[ignore = "needs a store"]
fn credentials_that_can_read_nothing_get_one_message_and_lock_nothing() {
    let archive = Archive::new();
    let proxy = refusing_if(true, |_| true);
    let [new, out] = [archive.trail("d"), archive.dir.path("out")].map(|path| path.to_str().unwrap().to_owned());
    for arguments in [
        &["verify"][..],
        &["list"],
        &["status"],
        &["search"],
        &["renew", "--yes"],
        &["restore", &archive.ids[0], "--to", &out],
        &["copy", "--to", &out],
        &["archive", &new],
    ] {
        let outcome = archive.worm(arguments, &proxy).exits(2);
        assert_eq!(outcome.stderr.matches("403 AccessDenied").count(), 1, "{outcome:?}");
    }
    assert_eq!(archive.worm(&["verify"], &proxy).json(2)["error"]["kind"], "permission");
    assert_eq!(writes(&proxy), 0);
}

#[test]
#[ignore = "needs a store"]
fn an_upload_that_cannot_be_read_back_is_not_locked_again_by_each_run() {
    for heads in [false, true] {
        let (bucket, dir) = (Bucket::ready(), Workdir::new());
        let (trail, proxy) = (TrailSpec::default().write(dir.path("a")), refusing_if(heads, |_| true));
        for _ in 0..2 {
            bucket.worm(&["archive"]).arg(&trail).env("AWS_ENDPOINT_URL", proxy.url()).exits(2);
            assert_eq!(bucket.versions().len(), 3);
        }
    }
}

#[test]
#[ignore = "needs a store"]
fn a_refused_segment_costs_only_its_own_lines_and_a_planted_one_does_not_stop_the_watcher() {
    let (bucket, dir) = (Bucket::ready(), Workdir::new());
    let trail = Trail::at(TrailSpec::default().write(dir.path("live")));
    let planted = Arc::new(OnceLock::<String>::new());
    let refused = planted.clone();
    let proxy = refusing_if(true, move |request| {
        refused.get().is_some_and(|id| request.param("versionId").as_ref() == Some(id))
    });
    let archiver = Archiver::new(bucket.store_at(&proxy.url()), Policy::new(Tiers::new(365, 365)));
    let mut watcher = block_on(archiver.watch(&trail, &source(), &WatchOptions::default())).unwrap();
    assert_eq!(block_on(watcher.ship()).segments, 1);
    let next = bucket.put(&bucket.only(MANIFEST).key.replace("/0000000000/", "/0000000001/"), b"planted");
    planted.set(next.version).unwrap();
    Writer::open(&trail, WriterOptions::default()).unwrap().append(&Entry::new("later")).unwrap();
    let round = block_on(watcher.ship());
    assert!(round.error.is_none() && round.segments == 1 && round.warnings.concat().contains(&next.key), "{round:?}");

    let worm = |arguments| bucket.worm(arguments).env("AWS_ENDPOINT_URL", proxy.url());
    assert_eq!(codes(&worm(&["verify"]).json(1)["watched"][0]["findings"]), ["unreadable"]);
    // The piece that went up before the manifest was refused has the line too.
    let found = worm(&["search", "later"]).exits(2);
    assert_eq!(found.says(&next.key).stdout.lines().collect::<BTreeSet<_>>().len(), 1);

    let recover = || bucket.worm(&["recover", "--source", "host", "--to"]).arg(dir.path("out"));
    let blind = refusing_if(true, |_| true);
    assert_eq!(recover().env("AWS_ENDPOINT_URL", blind.url()).json(2)["error"]["kind"], "permission");
    recover().env("AWS_ENDPOINT_URL", proxy.url()).exits(1).says(&next.key);
    assert!(fs::read_to_string(dir.path("out").join(FILES[0])).unwrap().contains("later"));

    // Nor does a refused piece without a manifest keep the trail's bundle out.
    drop(watcher);
    let piece = bucket.put(&next.key.replace("0000000001/manifest.json", "0000000003/audit.jsonl"), b"planted");
    let proxy = refusing(&[piece], true);
    bucket.worm(&["archive"]).arg(dir.path("live")).env("AWS_ENDPOINT_URL", proxy.url()).exits(0);
}

#[test]
fn in_a_folder_store_a_file_that_cannot_be_opened_stops_only_itself() {
    for name in [MANIFEST, ".manifest.json.lock", FILES[0]] {
        let dir = Workdir::new();
        let path = dir.stored(&dir.archive("a", &[]), name);
        // Permissions would not stop root, but a link to itself does.
        fs::remove_file(&path).unwrap();
        std::os::unix::fs::symlink(&path, &path).unwrap();
        let other = dir.archive("b", &[]);
        let verified = dir.worm(&["verify"]).json(1);
        assert_eq!(alarms_in(&verified), ["error unreadable"], "{name}");
        assert_eq!(bundle(&verified, &other)["checked"], "bytes");
    }
}
