//! What every backend must do. Each clause runs over memory, a folder and S3.

use std::collections::BTreeSet;
use std::time::Duration;

use praxis_worm::retention::{Clock, Lock, Mode, SystemClock};
use praxis_worm::store::{self, Backend, Expiry, Page, Payload, Put, Stat, Store, StoreOptions, VersionId};
use praxis_worm::{Digest, ErrorKind, Timestamp};

use crate::proxy::{Action, Proxy};
use crate::support::{Bucket, block_on, endpoint};

pub type Clause = fn(&dyn Store);

macro_rules! over_every_backend {
    ($($clause:ident),* $(,)?) => {
        pub const CLAUSES: &[(&str, Clause)] = &[$((stringify!($clause), |store| block_on($clause(store)))),*];
        $(over_every_backend!(@tests $clause);)*
    };
    (@tests $clause:ident) => {
        mod $clause {
            use super::*;

            #[test]
            fn in_memory() {
                block_on(async { $clause(&*store::open("memory://", &StoreOptions::default()).await.unwrap()).await });
            }

            #[test]
            fn in_a_folder() {
                let folder = tempfile::tempdir().unwrap();
                let store = block_on(store::open(folder.path().join("store"), &StoreOptions::default())).unwrap();
                assert!(block_on(store.create()).unwrap());
                block_on($clause(&*store));
            }

            #[test]
            #[ignore = "needs a store"]
            fn on_s3() {
                let store = Bucket::absent().store_at(&endpoint());
                assert!(block_on(store.create()).unwrap());
                block_on($clause(&*store));
            }
        }
    };
}

over_every_backend!(
    a_new_store_is_empty_versioned_and_locking,
    a_version_has_the_bytes_and_the_lock_that_it_was_given,
    a_read_gives_the_range_and_stops_at_the_end,
    an_empty_object_is_an_object,
    parts_are_joined_in_order,
    a_second_write_hides_nothing,
    a_conditional_write_never_replaces_a_version,
    an_unknown_version_is_absent,
    a_lock_grows_and_never_shrinks,
    a_hold_is_placed_and_lifted_apart_from_the_lock,
    a_listing_is_in_key_order_and_keeps_to_its_prefix,
    expiry_rules_are_added_once_and_kept,
);

fn in_hours(hours: u64) -> Timestamp {
    Timestamp::from_second(SystemClock.now().as_second()).unwrap() + Duration::from_hours(hours)
}

fn locked(key: &str, bytes: &[u8]) -> Put {
    Put::new(key, Payload::from_bytes(bytes.to_vec(), Some(5 << 20)), Lock::new(Mode::Compliance, in_hours(2), false))
}

async fn stat(store: &dyn Store, key: &str, version: &VersionId) -> Stat {
    store.stat(key, version, true).await.unwrap().unwrap()
}

pub async fn list_all(store: &dyn Store, prefix: &str, folders: bool) -> Page {
    let mut all = Page::default();
    loop {
        let page = store.list(prefix, folders, all.next).await.unwrap();
        all.versions.extend(page.versions);
        all.folders.extend(page.folders);
        all.next = page.next;
        if all.next.is_none() {
            return all;
        }
    }
}

fn keys(page: &Page) -> Vec<&str> {
    page.versions.iter().map(|version| &*version.key).collect()
}

async fn a_new_store_is_empty_versioned_and_locking(store: &dyn Store) {
    assert!(!store.create().await.unwrap());
    let (protection, settings) = (store.protection().await.unwrap(), store.settings().await.unwrap());
    assert!(protection.object_lock && protection.default_retention.is_none());
    assert!(settings.versioning.unwrap() && settings.kms_key.unwrap().is_none());
    assert_eq!(store.expiry_rules().await.unwrap(), []);
    store.abandon_uploads("a/").await.unwrap();
    let page = list_all(store, "", true).await;
    assert!(page.versions.is_empty() && page.folders.is_empty());
}

async fn a_version_has_the_bytes_and_the_lock_that_it_was_given(store: &dyn Store) {
    for (key, mode, hold) in [("a/compliance", Mode::Compliance, false), ("a/governance", Mode::Governance, true)] {
        let mut put = locked(key, b"\0\xff\r\n");
        (put.lock.mode, put.lock.legal_hold) = (mode, hold);
        let version = store.put(&put).await.unwrap();
        assert!(!store.attempt_delete(key, &version).await.unwrap());
        let stat = stat(store, key, &version).await;
        assert_eq!((stat.size, stat.retention, stat.legal_hold), (4, Some((mode, put.lock.retain_until)), hold));
        assert_eq!((stat.label, stat.cold), (Some(Digest::of(b"\0\xff\r\n")), false));
        assert_eq!(store.read(key, &version, 0..4).await.unwrap(), b"\0\xff\r\n"[..]);
    }
}

async fn a_read_gives_the_range_and_stops_at_the_end(store: &dyn Store) {
    let version = store.put(&locked("a/digits", b"0123456789")).await.unwrap();
    for (range, expected) in
        [(2..5, "234"), (7..99, "789"), (0..99, "0123456789"), (4..4, ""), (10..12, ""), (50..60, "")]
    {
        assert_eq!(store.read("a/digits", &version, range.clone()).await.unwrap(), expected, "{range:?}");
    }
}

async fn an_empty_object_is_an_object(store: &dyn Store) {
    let version = store.put(&locked("a/empty", b"")).await.unwrap();
    assert_eq!(stat(store, "a/empty", &version).await.size, 0);
    assert_eq!(store.read("a/empty", &version, 0..8).await.unwrap(), "");
    assert_eq!(keys(&list_all(store, "a/", false).await), ["a/empty"]);
}

async fn parts_are_joined_in_order(store: &dyn Store) {
    let bytes = [vec![b'a'; 5 << 20], vec![b'b'; 3]].concat();
    let version = store.put(&locked("a/large", &bytes)).await.unwrap();
    assert_eq!(store.read("a/large", &version, (5 << 20) - 2..6 << 20).await.unwrap(), "aabbb");
    assert_eq!(stat(store, "a/large", &version).await.label, Some(Digest::of(&bytes)));
    assert_eq!(keys(&list_all(store, "", false).await), ["a/large"]);
}

async fn a_second_write_hides_nothing(store: &dyn Store) {
    let old = store.put(&locked("a/key", b"old")).await.unwrap();
    let new = store.put(&locked("a/key", b"newer")).await.unwrap();
    let listed: Vec<_> =
        list_all(store, "a/", false).await.versions.into_iter().map(|one| (one.id, one.size)).collect();
    assert_eq!(listed, [(new, 5), (old.clone(), 3)]);
    assert_eq!(store.read("a/key", &old, 0..9).await.unwrap(), "old");
}

/// Ceph ignores the condition, so a second version is within the contract.
async fn a_conditional_write_never_replaces_a_version(store: &dyn Store) {
    let conditional = |bytes| {
        let mut put = locked("a/key", bytes);
        put.only_if_new = true;
        put
    };
    let first = store.put(&conditional(b"first")).await.unwrap();
    let second = store.put(&conditional(b"second")).await.map_err(|error| error.kind());
    if store.describe().backend != Backend::S3 || super::server() != "ceph" {
        assert_eq!(second, Err(ErrorKind::Store));
    }
    assert_eq!(list_all(store, "a/", false).await.versions.len(), 1 + usize::from(second.is_ok()));
    assert_eq!(store.read("a/key", &first, 0..9).await.unwrap(), "first");
}

async fn an_unknown_version_is_absent(store: &dyn Store) {
    let version = store.put(&locked("a/key", b"bytes")).await.unwrap();
    for (key, version) in [("a/other", version.clone()), ("a/key/below", version), ("a/key", "77".to_owned().into())] {
        assert!(store.stat(key, &version, true).await.unwrap().is_none(), "{key}");
        assert_eq!(store.read(key, &version, 0..1).await.unwrap_err().kind(), ErrorKind::NotFound, "{key}");
    }
}

async fn a_lock_grows_and_never_shrinks(store: &dyn Store) {
    let mut put = locked("a/key", b"bytes");
    put.lock.mode = Mode::Governance;
    let (version, sooner, later) = (store.put(&put).await.unwrap(), in_hours(1), in_hours(3));
    for (mode, until, is_allowed) in [
        (Mode::Governance, sooner, false),
        (Mode::Governance, later, true),
        (Mode::Compliance, sooner, false),
        (Mode::Compliance, later, true),
        (Mode::Compliance, later, true),
        (Mode::Compliance, sooner, false),
        (Mode::Governance, later, false),
    ] {
        let before = stat(store, "a/key", &version).await.retention;
        let outcome = store.set_retention("a/key", &version, mode, until).await.map_err(|error| error.kind());
        let expected = if is_allowed { (Ok(()), Some((mode, until))) } else { (Err(ErrorKind::Permission), before) };
        assert_eq!((outcome, stat(store, "a/key", &version).await.retention), expected, "{mode} {until}");
    }
}

async fn a_hold_is_placed_and_lifted_apart_from_the_lock(store: &dyn Store) {
    let put = locked("a/key", b"bytes");
    let (version, newer) = (store.put(&put).await.unwrap(), store.put(&put).await.unwrap());
    for on in [true, true, false] {
        store.set_hold("a/key", &version, on).await.unwrap();
        let after = stat(store, "a/key", &version).await;
        assert_eq!((after.legal_hold, after.retention), (on, Some((put.lock.mode, put.lock.retain_until))));
        assert!(!stat(store, "a/key", &newer).await.legal_hold);
    }
}

const SIBLINGS: [&str; 7] =
    ["a/top", "a/web-2/x", "a/web.b/x", "a/web/m.json", "a/web/m.json.sig", "a/web/notes/1", "a/web0/x"];

async fn a_listing_is_in_key_order_and_keeps_to_its_prefix(store: &dyn Store) {
    for key in SIBLINGS.into_iter().rev().chain(["ab/x"]) {
        store.put(&locked(key, b"x")).await.unwrap();
    }
    assert_eq!(keys(&list_all(store, "a/", false).await), SIBLINGS);
    assert_eq!(keys(&list_all(store, "a/web/m", false).await), SIBLINGS[3..5]);
    assert_eq!(keys(&list_all(store, "b/", false).await), [""; 0]);
    let top = list_all(store, "a/", true).await;
    assert_eq!(keys(&top), ["a/top"]);
    assert_eq!(top.folders, ["a/web-2/", "a/web.b/", "a/web/", "a/web0/"]);
    assert_eq!(list_all(store, "a/web-", true).await.folders, ["a/web-2/"]);
}

async fn expiry_rules_are_added_once_and_kept(store: &dyn Store) {
    let expires = store.describe().backend != Backend::Local;
    assert_eq!(store.ensure_expiry(&[Expiry::new("a/", 30)]).await.unwrap(), expires);
    assert_eq!(store.ensure_expiry(&[Expiry::new("b/", 400)]).await.unwrap(), expires);
    assert!(!store.ensure_expiry(&[Expiry::new("a/", 30), Expiry::new("b/", 400)]).await.unwrap());
    let rules = store.expiry_rules().await.unwrap();
    for (prefix, days) in [("a/", 30), ("b/", 400)] {
        let own = || rules.iter().filter(|rule| rule.prefix == prefix);
        assert_eq!(own().any(|rule| rule.days == Some(days) && rule.noncurrent_days == Some(1)), expires);
        assert_eq!(own().any(|rule| rule.clears_markers), expires);
    }
}

#[test]
#[ignore = "needs a store"]
fn short_pages_lose_no_version_and_no_folder() {
    let bucket = super::bare_bucket(true);
    let keys_put = ["a/1/log", "a/1/manifest", "a/1/manifest", "a/1/notes/1", "a/2/log", "a/2/manifest", "a/3/log"];
    let folders = ["b/web-1-a/", "b/web-1/", "b/web-2/", "b/web/", "b/z/"];
    for key in keys_put.map(String::from).into_iter().chain(folders.map(|folder| format!("{folder}x"))) {
        bucket.put(&key, b"x");
    }
    for entries in 1..=4 {
        let proxy = Proxy::start(&endpoint(), move |_| Action::short_page(entries));
        let store = bucket.store_at(&proxy.url());
        assert_eq!(keys(&block_on(list_all(&*store, "a/", false))), keys_put, "{entries}");
        let found: BTreeSet<_> = block_on(list_all(&*store, "b/", true)).folders.into_iter().collect();
        assert_eq!(Vec::from_iter(found), folders, "{entries}");
    }
}
