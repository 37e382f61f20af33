//! What a NAS, a Mac or a console leaves in a store or a spool is neither tampering nor a trail.

use crate::support::{Bucket, FILES, Workdir, id_of};

const APPLE_DOUBLE: &[u8] = b"\0\x05\x16\x07\0\x02\0\0Mac OS X        com.apple.quarantine";
const IN_ANY_FOLDER: [&str; 9] = [
    ".DS_Store",
    "._audit.jsonl",
    "._old.tar.gz",
    "Icon\r",
    "Thumbs.db",
    "desktop.ini",
    "audit.jsonl:Zone.Identifier",
    "@eaDir/audit.jsonl@SynoEAStream",
    ".AppleDouble/audit.jsonl",
];

/// Each folder above `key`, with its slash.
fn folders_above(key: &str) -> impl Iterator<Item = &str> {
    key.match_indices('/').map(|(slash, _)| &key[..=slash])
}

#[test]
fn litter_in_every_folder_of_a_folder_store_is_no_finding() {
    let dir = Workdir::new();
    let id = dir.archive("a", &[]);
    dir.worm(&["hold", "--since", "2020-01", "--name", "case", "--yes"]).exits(0);
    for (path, _) in dir.files("store") {
        for folder in folders_above(path.strip_prefix(dir.path("")).unwrap().to_str().unwrap()) {
            for name in IN_ANY_FOLDER {
                dir.put(&format!("{folder}{name}"), APPLE_DOUBLE);
            }
        }
    }
    dir.put(&format!("store/365d/host/{id}/notes/0001 (conflicted copy).json"), "{}");
    dir.worm(&["verify", "--strict"]).exits(0);
    dir.worm(&["status"]).exits(0);
    assert_eq!(dir.worm(&["copy", "--to", "./mirror"]).json(0)["objects"], 7);
    dir.worm(&["hold", "--name", "case", "--release", "--yes"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn a_migration_tools_folder_keys_in_a_bucket_are_no_finding() {
    let (bucket, dir) = (Bucket::ready(), Workdir::new());
    let id = id_of(&bucket.worm(&["archive"]).arg(dir.trail("a")).json(0));
    bucket.worm(&["hold", "--since", "2020-01", "--name", "case", "--yes"]).exits(0);
    let stored = bucket.versions();
    let folders: std::collections::BTreeSet<_> = stored.iter().flat_map(|one| folders_above(&one.key)).collect();
    assert!(folders.contains(&*format!("trails/365d/host/{id}/notes/")));
    for folder in folders {
        bucket.put(folder, b"");
        bucket.put(&format!("{}_$folder$", folder.trim_end_matches('/')), b"");
        bucket.put(&format!("{folder}.DS_Store"), APPLE_DOUBLE);
    }
    for arguments in [&["verify", "--strict"][..], &["status"], &["list"], &["init"]] {
        assert_eq!(bucket.worm(arguments).exits(0).stderr, "", "{arguments:?}");
    }
    assert_eq!(bucket.worm(&["copy", "--to"]).arg(dir.path("mirror")).json(0)["objects"], 7);
}

#[test]
fn someones_file_among_the_matters_is_a_warning_that_needs_no_attention() {
    let dir = Workdir::new();
    dir.archive("a", &[]);
    dir.put("store/_matters/README.txt", "Ask the legal department.");
    dir.worm(&["list"]).exits(0).says("is no matter");
    dir.worm(&["status"]).exits(0).says("Nothing needs attention");
}

#[test]
fn a_note_with_a_notes_name_and_other_bytes_is_still_altered() {
    let dir = Workdir::new();
    let id = dir.archive("a", &[]);
    dir.put(&format!("store/365d/host/{id}/notes/0001-{}.json", "0".repeat(32)), "");
    dir.worm(&["verify"]).exits(1).says("does not match the digest in its name");
}

#[test]
fn litter_in_a_spool_is_no_trail() {
    let dir = Workdir::new();
    dir.trail("spool/a");
    for folder in ["spool", "spool/a", "spool/__MACOSX/a"] {
        for name in IN_ANY_FOLDER {
            dir.put(&format!("{folder}/{name}"), APPLE_DOUBLE);
        }
    }
    dir.put("spool/@eaDir/audit.jsonl/SYNOINDEX_MEDIA_INFO", "22 serialization::archive");
    for bundles in [1, 0] {
        let done = dir.worm(&["archive", "--spool", "--remove"]).env("PRAXIS_WORM_SPOOL", dir.path("spool")).json(0);
        assert_eq!(done["bundles"].as_array().unwrap().len(), bundles);
    }
}

#[test]
fn a_recycle_bin_is_a_warning_and_a_snapshot_is_passed_over() {
    let dir = Workdir::new();
    for folder in ["a", "#recycle", "@Recycle/old", ".Trash-1000/files/old", "#snapshot/monday/a"] {
        dir.trail(&format!("spool/{folder}"));
    }
    let outcome = dir.worm(&["archive", "spool", "--remove"]).exits(0);
    assert_eq!(outcome.stderr.matches("is a recycle bin").count(), 3, "{outcome:?}");
    assert_eq!(dir.worm(&["list"]).json(0)["bundles"].as_array().unwrap().len(), 1);
    assert!(dir.path("spool/#recycle").join(FILES[0]).exists());
}

#[test]
fn records_under_the_name_of_litter_are_still_not_overlooked() {
    let dir = Workdir::new();
    dir.trail("spool/a");
    dir.trail("other");
    dir.rename("other/audit.jsonl", "spool/a/._audit.jsonl");
    dir.worm(&["archive", "spool"]).exits(2).says("._audit.jsonl is the log of another trail");
}
