//! The command, between buckets and folders.

use std::fs;

use praxis_worm::store::{self, StoreOptions};

use super::fixture::contents;
use crate::proxy::{Action, Proxy};
use crate::support::{Bucket, TrailSpec, Workdir, block_on, endpoint, id_of, names, rewrite};

/// An environment file for the test store at `url`.
pub fn settings_for(url: &str) -> String {
    let own = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION"];
    let lines = own.map(|name| format!("{name}={}\n", std::env::var(name).unwrap())).concat();
    format!("AWS_ENDPOINT_URL={url}\nAWS_EC2_METADATA_DISABLED=true\nPRAXIS_WORM_MULTIPART_MIB=5\n{lines}")
}

#[test]
fn a_folder_is_copied_and_repaired_with_metrics() {
    let dir = Workdir::new();
    let id = dir.archive("trail", &[]);
    dir.worm(&["copy", "--to", "./store/../store"]).exits(2).says("a copy of itself");
    dir.worm(&["copy", "--to", "./mirror", "--dry-run"]).exits(0).says("Would copy 4 objects");
    assert!(!dir.path("mirror/365d").exists());
    dir.worm(&["copy", "--to", "./mirror", "--metrics", "copy.prom"]).exits(0).says("read back as locked");
    assert!(
        fs::read_to_string(dir.path("copy.prom")).unwrap().contains("last_success_timestamp_seconds{command=\"copy\"}")
    );

    rewrite(&dir.stored(&id, "audit.jsonl"), "node-3", "node-4");
    dir.worm(&["verify"]).exits(1);
    dir.worm(&["copy", "--to", "./third"]).exits(1);
    assert!(!dir.path("third/365d").exists());
    dir.worm(&["copy", &id, "--store", "./mirror", "--to", "./store"]).exits(0).says("put back");
    dir.worm(&["verify", "--strict"]).exits(0).says("repaired");
}

#[test]
fn a_file_in_another_class_of_a_folder_is_found() {
    let dir = Workdir::new();
    let id = dir.archive("trail", &[]);
    let other = dir.path(&format!("store/90d/host/{id}"));
    fs::create_dir_all(&other).unwrap();
    let anchor = dir.stored(&id, "anchor.jsonl");
    for name in names(anchor.parent().unwrap()).iter().filter(|name| name.contains("anchor")) {
        fs::rename(anchor.with_file_name(name), other.join(name)).unwrap();
    }
    dir.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn an_archive_goes_from_a_bucket_to_a_folder_and_into_another_bucket() {
    let (first, last, dir) = (Bucket::ready(), Bucket::ready(), Workdir::new());
    dir.key("key");
    let in_parts = TrailSpec { records: 9, padding: (5 << 20) / 8, ..TrailSpec::default() };
    let archive = || first.worm(&["archive", "--signing-key"]).arg(dir.path("key"));
    let id = id_of(&archive().arg(in_parts.write(dir.path("large"))).json(0));
    archive().arg("--compress=zstd").arg(TrailSpec::default().write(dir.path("small"))).exits(0);
    first.worm(&["hold", &id, "--name", "case"]).exits(0);
    // As an expiry rule leaves it.
    first.place_delete_marker(&first.only("/audit.jsonl").key);

    first.worm(&["copy", "--to"]).arg(dir.path("store")).exits(0);
    fs::write(dir.path("to.env"), settings_for(&endpoint())).unwrap();
    dir.worm(&["copy", "--to", &last.url(), "--to-env-file", "to.env"]).exits(0);

    let expected = contents(&*first.store_at(&endpoint()));
    assert_eq!(contents(&*block_on(store::open(dir.path("store"), &StoreOptions::default())).unwrap()), expected);
    assert_eq!(contents(&*last.store_at(&endpoint())), expected);
    last.worm(&["verify", "--strict", "--signer"]).arg(dir.path("key.pub")).exits(0);
    assert_eq!(first.worm(&["copy", "--to", &last.url()]).json(0)["objects"], 0);
}

#[test]
#[ignore = "needs a store"]
fn the_source_is_only_read_and_an_idle_run_reads_no_file() {
    let (first, second, dir) = (Bucket::ready(), Bucket::ready(), Workdir::new());
    first.worm(&["archive"]).arg(TrailSpec::default().write(dir.path("trail"))).exits(0);
    let run = || {
        let sides = [(); 2].map(|()| Proxy::start(&endpoint(), |_| Action::forward()));
        fs::write(dir.path("to.env"), settings_for(&sides[1].url())).unwrap();
        let command = first.worm(&["copy", "--to", &second.url(), "--to-env-file"]).arg(dir.path("to.env"));
        command.env("AWS_ENDPOINT_URL", sides[0].url()).exits(0);
        sides.map(|side| side.requests())
    };
    let [source, target] = run();
    assert!(source.iter().all(|request| request.bucket() == first.name && matches!(&*request.method, "GET" | "HEAD")));
    assert!(target.iter().all(|request| request.bucket() == second.name && request.method != "DELETE"));

    for request in run().concat() {
        let reads_a_file = request.operation() == "GetObject" && !request.key().ends_with("manifest.json");
        assert!(matches!(&*request.method, "GET" | "HEAD") && !reads_a_file, "{request:?}");
    }
}

#[test]
#[ignore = "needs a store"]
fn the_sources_credentials_never_reach_the_other_side() {
    let (first, dir) = (Bucket::ready(), Workdir::new());
    first.worm(&["archive"]).arg(TrailSpec::default().write(dir.path("trail"))).exits(0);
    let other = Proxy::start(&endpoint(), |_| Action::error(403, "AccessDenied"));
    let copy = |settings: &str| {
        let settings = format!("AWS_ENDPOINT_URL={}\nAWS_EC2_METADATA_DISABLED=true\n{settings}", other.url());
        fs::write(dir.path("to.env"), settings).unwrap();
        first.worm(&["copy", "--to", "s3://other", "--to-env-file"]).arg(dir.path("to.env")).exits(2)
    };
    copy("AWS_REGION=eu-west-1\n").says("to.env");
    copy("AWS_REGION=eu-west-1\nAWS_ACCESS_KEY_ID=second\n").says("to.env");
    assert_eq!(other.requests().len(), 0);

    copy("AWS_REGION=eu-west-1\r\nexport AWS_ACCESS_KEY_ID=second\r\nAWS_SECRET_ACCESS_KEY=\"its secret\"\r\n");
    assert!(!other.requests().is_empty());
    for request in other.requests() {
        let signature = request.header("authorization").unwrap();
        assert!(signature.contains("Credential=second/") && signature.contains("/eu-west-1/"), "{signature}");
    }
}

#[test]
#[ignore = "needs a store"]
fn a_mirror_under_the_same_prefix_is_repaired_file_by_file() {
    let (first, mirror, dir) = (Bucket::ready(), Bucket::ready(), Workdir::new());
    let archive = first.worm(&["archive", "--mirror", &mirror.url()]).env("PRAXIS_WORM_MODE", "governance");
    archive.arg(TrailSpec::default().write(dir.path("trail"))).exits(0);
    // What arrives within a second of the manifest counts as having come with it.
    std::thread::sleep(std::time::Duration::from_secs(3));
    for ending in ["/audit.jsonl", "/anchor.jsonl", "/audit.evidence.jsonl"] {
        assert!(mirror.try_to_delete(&mirror.only(ending)));
        mirror.worm(&["verify"]).exits(1);
        first.worm(&["copy", "--to", &mirror.url()]).exits(0).says("put back");
        mirror.worm(&["verify", "--strict"]).exits(0).says("repaired");
    }
}
