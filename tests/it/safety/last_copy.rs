//! `--remove` never removes the last copy.

use std::fs;
use std::os::unix::fs::symlink;

use praxis_worm::ErrorKind;
use praxis_worm::archive::{ArchiveOptions, Archiver};
use praxis_worm::retention::Policy;
use praxis_worm::store::{self, StoreOptions};
use praxis_worm::trail::Trail;

use crate::support::{FILES, Workdir, block_on, read_trail};

/// A host that has archived `trail`, and its bundle's folder.
fn archived() -> (Workdir, String) {
    let dir = Workdir::new();
    dir.trail("trail");
    let document = dir.worm(&["archive", "trail"]).json(0);
    let folder = format!("store/365d/host/{}", document["bundles"][0]["id"].as_str().unwrap());
    (dir, folder)
}

#[test]
fn the_stores_own_files_are_kept_however_the_paths_are_spelt() {
    let (dir, bundle) = archived();
    symlink("store", dir.path("link")).unwrap();
    let (stored, url) = (dir.files("store"), format!("file://{}/st%6Fre/", dir.path("").display()));
    let log = format!("{bundle}/audit.jsonl");
    for trails in ["store/365d/host", "link/365d/host/", "trail/../store/365d/./host", &bundle, &log] {
        for store in ["store", "./link", "trail/../store", &url] {
            dir.worm(&["archive", trails, "--remove", "--store", store]).exits(2).says("is the stored copy");
        }
    }
    for more in [&["--dry-run"][..], &["--source", "other"], &["--store", "./second"]] {
        dir.worm(&[&["archive", &bundle, "--remove"], more].concat()).exits(2).says("is the stored copy");
    }
    dir.worm(&["rotate", &bundle, "--spool", "spool"]).exits(2).says("is the stored copy");
    assert!(dir.files("store") == stored && !dir.path("second").exists());
    dir.worm(&["archive", &bundle]).exits(0).says("Already archived");
}

#[test]
fn a_link_to_one_stored_file_is_enough_to_refuse() {
    for name in FILES {
        for kind in ["symbolic", "hard", "from the store"] {
            let (dir, bundle) = archived();
            let (local, stored) = (dir.path("trail").join(name), dir.path(&bundle).join(name));
            match kind {
                "symbolic" => fs::remove_file(&local).and_then(|()| symlink(&stored, &local)),
                "hard" => fs::remove_file(&local).and_then(|()| fs::hard_link(&stored, &local)),
                _ => fs::remove_file(&stored).and_then(|()| symlink(&local, &stored)),
            }
            .unwrap();
            dir.worm(&["archive", "trail", "--remove"]).exits(2).says("is the stored copy").says(name);
            assert!(read_trail(&dir.path("trail")).iter().all(Option::is_some) && stored.exists());
        }
    }
}

#[test]
fn a_removal_that_was_begun_in_the_store_is_not_finished() {
    let (dir, bundle) = archived();
    fs::remove_file(dir.path(&bundle).join("audit.jsonl")).unwrap();
    dir.put(&format!("{bundle}/.audit.jsonl.removing"), "");
    let stored = dir.files("store");
    dir.worm(&["archive", &bundle, "--remove"]).exits(2).says("is the stored copy");
    dir.worm(&["rotate", &bundle, "--spool", "spool"]).exits(2).says("is the stored copy");
    assert!(dir.files("store") == stored);
}

#[test]
fn a_real_copy_may_go_and_so_may_a_trail_that_shares_the_stores_folder() {
    let (dir, bundle) = archived();
    dir.run_tool(&["cp", "-r", &bundle, "copy"]);
    dir.trail("store/spool/one");
    for trails in ["copy", "store/spool"] {
        dir.worm(&["archive", trails, "--remove"]).exits(0).says("local files removed");
    }
    dir.worm(&["verify"]).exits(0);
}

#[test]
fn a_store_inside_the_given_folder_is_neither_archived_nor_an_alarm() {
    let dir = Workdir::new();
    for name in ["a", "b"] {
        dir.trail(name);
        dir.worm(&["archive", ".", "--remove"]).exits(0).says("local files removed");
    }
    dir.worm(&["archive", "--spool", ".", "--remove"]).exits(0).says("is a store");
    assert_eq!(dir.worm(&["verify"]).json(0)["bundles"].as_array().unwrap().len(), 2);
}

#[test]
fn a_forgotten_scheme_costs_no_trail() {
    let dir = Workdir::new();
    let before = read_trail(&dir.trail("trail"));
    let remove = |store| dir.worm(&["archive", "trail", "--remove", "--store", store]);
    let refused = || {
        remove("example-audit/praxis").exits(2).says("s3://example-audit/praxis").says("./example-audit/praxis");
        assert!(read_trail(&dir.path("trail")) == before);
    };
    refused();
    dir.worm(&["archive", "trail", "--remove"]).env("PRAXIS_WORM_STORE", "example-audit").exits(2);
    assert!(!dir.path("example-audit").exists());
    // The same slip in `init` makes an empty folder, which proves nothing.
    dir.worm(&["init", "--store", "example-audit/praxis"]).exits(0);
    refused();

    remove("./example-audit/praxis").exits(0);
    dir.trail("trail");
    remove("example-audit/praxis").exits(0).says("local files removed");
}

#[test]
fn the_library_refuses_too() {
    let (dir, bundle) = archived();
    let mut options = ArchiveOptions::default();
    options.remove = true;
    let error = block_on(async {
        let store = store::open(dir.path("store"), &StoreOptions::default()).await.unwrap();
        let archiver = Archiver::new(store, Policy::default());
        archiver.archive(&Trail::at(dir.path(&bundle)), &"host".parse().unwrap(), &options).await.unwrap_err()
    });
    assert_eq!(error.kind(), ErrorKind::Settings);
    assert!(read_trail(&dir.path(&bundle)) == read_trail(&dir.path("trail")));
}

#[test]
fn a_store_inside_the_given_folder_is_named_from_the_first_run_on() {
    let dir = Workdir::new();
    let url = format!("file://{}", dir.path("old/st").display());
    for (store, flag) in [("./old/st", "--dry-run"), (&url, "--dry-run"), ("./old/st", "--remove"), (&url, "--remove")]
    {
        dir.trail("old/a");
        let outcome = dir.worm(&["archive", "old", flag, "--store", store]).exits(0);
        assert_eq!(outcome.stderr.matches("old/st is a store").count(), 1, "{}", outcome.stderr);
    }
    dir.trail("o");
    assert!(!dir.worm(&["archive", "o", "--store", "./old/st"]).exits(0).stderr.contains("is a store"));
}

#[test]
fn a_disk_that_is_not_mounted_costs_no_trail() {
    let dir = Workdir::new();
    let before = read_trail(&dir.trail("trail"));
    fs::create_dir(dir.path("usb")).unwrap();
    symlink("usb/audit/store", dir.path("link")).unwrap();
    let absolute = dir.path("usb/audit/store").display().to_string();
    for store in ["./usb/audit/store", "./usb/audit/store/", &absolute, &format!("file://{absolute}"), "./link"] {
        for more in [&["trail"][..], &["trail", "--dry-run"], &["--spool", "."]] {
            let refused = dir.worm(&[&["archive", "--remove", "--store", store], more].concat()).exits(2);
            refused.says("since there is no").says("usb/audit").says("Mount its disk");
        }
    }
    assert!(read_trail(&dir.path("trail")) == before && !dir.path("usb/audit").exists());

    fs::create_dir(dir.path("usb/audit")).unwrap();
    dir.worm(&["archive", "trail", "--remove", "--store", &absolute]).exits(0).says("removed").says("is a new folder");
}

#[test]
fn plain_archive_and_the_library_make_the_whole_path_and_say_so_once() {
    let dir = Workdir::new();
    dir.trail("trail");
    let archive = || dir.worm(&["archive", "trail", "--store", "./usb/audit/store"]).exits(0);
    archive().says("./usb/audit/store is a new folder");
    assert!(!archive().stderr.contains("new folder"));

    let mut options = ArchiveOptions::default();
    options.remove = true;
    let archived = block_on(async {
        let store = store::open(dir.path("other/audit/store"), &StoreOptions::default()).await.unwrap();
        let archiver = Archiver::new(store, Policy::default());
        archiver.archive(&Trail::at(dir.path("trail")), &"host".parse().unwrap(), &options).await.unwrap()
    });
    assert!(archived.removed && archived.warnings.iter().any(|warning| warning.contains("is a new folder")));
}

#[test]
fn init_says_so_when_it_makes_the_folder() {
    let dir = Workdir::new();
    let init = || dir.worm(&["init", "--store", "./usb/audit/store"]).exits(0);
    init().says("./usb/audit/store is a new folder");
    assert!(!init().stderr.contains("new folder"));
}
