//! Two stores whose histories differ: one has let expire, held or lost what the other has not.

use std::sync::Arc;

use praxis_worm::archive::{Archiver, CopyOptions, HoldAction, Selection};
use praxis_worm::retention::Policy;
use praxis_worm::store::{MemoryStore, Store};

use super::fixture::{TwoStores, contents, is_complete, since_2020, succeeded, verify_strictly};
use super::holds::{change, copy_with_releases, held_in_both, held_logs, place, release};
use crate::audit::fixture::{NO_ALARM, alarms};
use crate::support::{MemoryStoreExt, Workdir, block_on};

fn hold_as(archiver: &Archiver, selection: &Selection, name: &str) {
    change(archiver, selection, &HoldAction::Place(name.into()));
}

/// One bundle in both stores, whose log has 30 days and the rest a year.
fn with_a_short_log() -> (TwoStores, Selection) {
    let stores = TwoStores::new(30, 365);
    let selection = Selection::of_id(stores.first.bundle().id.as_str());
    stores.copy();
    (stores, selection)
}

fn destroy(store: &MemoryStore, part: &str, bytes: Option<&'static str>) {
    let version = store.all_versions().into_iter().find(|one| one.key.contains(part)).unwrap();
    store.tamper(&version.key, &version.id, bytes.map(Into::into));
}

fn hold_as_counsel(store: &MemoryStore) {
    for version in store.all_versions().iter().filter(|one| !one.key.starts_with('_')) {
        block_on(store.set_hold(&version.key, &version.id, true)).unwrap();
    }
}

#[test]
fn a_log_that_had_expired_in_the_copy_comes_back_held_and_promised() {
    let (stores, selection) = with_a_short_log();
    place(&stores.first.archiver, &selection);
    stores.pass_days(40);
    hold_as(&stores.second, &selection, "own");
    stores.copy();
    hold_as(&stores.first.archiver, &selection, "brief");
    stores.copy();
    change(&stores.first.archiver, &selection, &HoldAction::Release("brief".into()));
    copy_with_releases(&stores);
    stores.pass_days(40);
    assert_eq!(held_logs(&stores), [true]);
    assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
    destroy(&stores.store, "/audit.jsonl", None);
    assert_eq!(alarms(&stores.verify_second()), ["error missing"]);
}

#[test]
fn a_log_that_has_expired_in_the_source_stays_held_in_the_copy() {
    let (stores, selection) = with_a_short_log();
    hold_as(&stores.second, &selection, "own");
    stores.pass_days(40);
    place(&stores.first.archiver, &selection);
    stores.copy();
    release(&stores.first.archiver);
    copy_with_releases(&stores);
    stores.pass_days(10);
    assert_eq!(held_logs(&stores), [true]);
    assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
}

#[test]
fn someone_elses_hold_in_the_copy_outlasts_every_release_of_the_source() {
    for (has_own, copies_each) in [(false, false), (false, true), (true, false), (true, true)] {
        let (stores, selection) = with_a_short_log();
        hold_as_counsel(&stores.store);
        if has_own {
            hold_as(&stores.second, &selection, "own");
        }
        for _ in 0..3 {
            place(&stores.first.archiver, &selection);
            if copies_each {
                stores.copy();
            }
            stores.pass_days(1);
            release(&stores.first.archiver);
            copy_with_releases(&stores);
            stores.pass_days(1);
        }
        assert_eq!(stores.copy().objects, 0);
        if has_own {
            change(&stores.second, &selection, &HoldAction::Release("own".into()));
        }
        assert_eq!(held_logs(&stores), [true], "{has_own} {copies_each}");
        assert_eq!(alarms(&stores.verify_second()), NO_ALARM, "{has_own} {copies_each}");
    }
}

#[test]
fn someone_elses_hold_in_the_source_is_no_unfinished_release_in_the_copy() {
    let (stores, selection) = with_a_short_log();
    hold_as_counsel(&stores.first.store);
    stores.copy();
    place(&stores.first.archiver, &selection);
    stores.copy();
    release(&stores.first.archiver);
    for _ in 0..2 {
        copy_with_releases(&stores);
        assert_eq!(held_logs(&stores), [true]);
        assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
    }
}

#[test]
fn a_release_of_another_name_keeps_no_held_bundle_out() {
    let (stores, _) = held_in_both(false);
    hold_as(&stores.second, &since_2020(), "own");
    stores.pass_days(60);
    release(&stores.first.archiver);
    stores.pass_days(20);
    assert_eq!(stores.repair_first().expired, 0);
    let logs = contents(&*stores.first.store).into_iter().filter(|(key, ..)| key.ends_with("/audit.jsonl"));
    assert_eq!(logs.map(|(.., lock)| lock.unwrap().legal_hold).collect::<Vec<_>>(), [true]);
}

#[test]
fn a_bundle_that_a_repair_leaves_out_is_named() {
    let (stores, _) = held_in_both(false);
    release(&stores.first.archiver);
    stores.pass_days(50);
    assert!(stores.repair_first().warnings.concat().contains("is not put back"));
}

#[test]
fn a_held_bundle_comes_back_to_a_folder_that_alone_let_it_go() {
    let dir = Workdir::new();
    let id = dir.archive("trail", &[]);
    dir.worm(&["hold", &id, "--name", "case"]).exits(0);
    dir.worm(&["copy", "--to", "./mirror"]).exits(0);
    dir.worm(&["hold", &id, "--name", "case", "--release", "--yes", "--store", "./mirror"]).exits(0);
    std::fs::remove_dir_all(dir.path("mirror/365d")).unwrap();
    dir.worm(&["copy", "--to", "./mirror"]).exits(0).says("and held");
}

#[test]
fn an_altered_release_brings_the_hold_back_in_neither_store() {
    let (stores, _) = held_in_both(false);
    release(&stores.first.archiver);
    copy_with_releases(&stores);
    destroy(&stores.first.store, "/notes/0002-", Some("{}"));
    assert!(!is_complete(&stores.try_copy(&CopyOptions::default()).unwrap()));
    assert_eq!(stores.repair_first().warnings, [""; 0]);
    assert!(
        verify_strictly(stores.first.auditor(), &stores.first.demands).all_findings().any(|one| one.code == "repaired")
    );
    for store in [&stores.first.store, &stores.store] {
        assert!(contents(&**store).iter().all(|(.., lock)| !lock.unwrap().legal_hold));
    }
}

#[test]
fn a_bundle_that_expired_just_after_its_release_is_no_loss() {
    let (stores, _) = held_in_both(false);
    stores.pass_days(100);
    stores.first.bundle();
    release(&stores.first.archiver);
    for _ in 0..10 {
        stores.pass_days(1);
        copy_with_releases(&stores);
    }
    assert_eq!(held_logs(&stores), [false]);
}

#[test]
fn one_hold_gives_way_to_the_next_without_a_gap() {
    let (stores, selection) = held_in_both(false);
    stores.pass_days(40);
    hold_as(&stores.first.archiver, &selection, "next");
    release(&stores.first.archiver);
    let changes = copy_with_releases(&stores).bundles.remove(0).changes.join("; ");
    assert!(changes.contains("is released") && !changes.contains("lifted"), "{changes}");
    change(&stores.first.archiver, &selection, &HoldAction::Release("next".into()));
    copy_with_releases(&stores);
    assert_eq!(held_logs(&stores), [false]);
}

#[test]
fn someone_elses_hold_is_no_unfinished_release_while_our_notes_expire() {
    let stores = TwoStores::new(30, 30);
    let selection = Selection::of_id(stores.first.bundle().id.as_str());
    stores.copy();
    hold_as_counsel(&stores.first.store);
    place(&stores.first.archiver, &selection);
    stores.pass_days(60);
    release(&stores.first.archiver);
    for day in 0..10 {
        stores.pass_days(1);
        assert_eq!(alarms(&verify_strictly(stores.first.auditor(), &stores.first.demands)), NO_ALARM, "{day}");
    }
}

#[test]
fn a_released_bundle_that_was_lost_whole_comes_back_without_its_hold() {
    let (stores, _) = held_in_both(false);
    release(&stores.first.archiver);
    for version in stores.first.versions().iter().filter(|one| !one.key.starts_with('_')) {
        stores.first.store.tamper(&version.key, &version.id, None);
    }
    stores.pass_days(1);
    let report = stores.repair_first();
    assert!(report.warnings.concat().contains("is not put back") && !report.bundles[0].legal_hold, "{report:#?}");
    assert_eq!(report.bundles[0].changes, ["it is copied"]);
    assert_eq!(alarms(&stores.first.verify()), NO_ALARM);
    copy_with_releases(&stores);
    assert_eq!(held_logs(&stores), [false]);
}

#[test]
fn a_store_that_was_moved_to_keeps_its_release_in_a_repair_and_only_then() {
    let (stores, _) = held_in_both(false);
    let clock = stores.first.clock.clone();
    let mirror = Archiver::new(Arc::new(MemoryStore::new(clock.clone())), Policy::default()).with_clock(clock);
    let copy = |from: &Archiver, to: &Archiver, read_target| {
        let mut options = CopyOptions::default();
        options.read_target = read_target;
        succeeded(block_on(to.copy_from(from.auditor(), &Selection::default(), &options)))
    };
    copy(&stores.second, &mirror, false);
    stores.pass_days(1);
    release(&stores.second);
    for read_target in [true, false] {
        let findings = copy(&mirror, &stores.second, read_target).findings;
        assert_eq!(findings.iter().map(|one| &*one.code).collect::<Vec<_>>(), ["holds-differ"]);
        assert!(findings[0].message.contains("`praxis-worm hold --name=case --release --yes --store memory://`"));
        assert_eq!(held_logs(&stores), [!read_target]);
    }
}

#[test]
fn a_release_stands_where_its_note_has_outlived_the_manifest() {
    for (is_matter, lost) in [(false, "/manifest.json"), (true, "/manifest.json"), (false, "")] {
        let (stores, _) = held_in_both(is_matter);
        release(&stores.first.archiver);
        stores.pass_days(1);
        let is_lost = |key: &str| key.starts_with("30d/") && !key.contains("/notes/") && key.ends_with(lost);
        for version in stores.first.versions().iter().filter(|one| is_lost(&one.key)) {
            stores.first.store.tamper(&version.key, &version.id, None);
        }
        assert!(stores.repair_first().warnings.concat().contains("is not put back"));
        assert!(
            contents(&*stores.first.store).iter().all(|(.., lock)| !lock.unwrap().legal_hold),
            "{is_matter} {lost}"
        );
        assert_eq!(alarms(&stores.first.verify()), NO_ALARM);
    }
}

#[test]
fn a_second_repair_undoes_no_release_once_the_bundle_has_come_back() {
    let stores = TwoStores::new(30, 30);
    let [bundle, _] = [(); 2].map(|()| stores.first.bundle());
    stores.copy();
    stores.pass_days(1);
    place(&stores.first.archiver, &Selection::of_id(bundle.id.as_str()));
    stores.copy();
    release(&stores.first.archiver);
    stores.pass_days(1);
    bundle.objects.iter().for_each(|object| stores.first.destroy(object));
    for _ in 0..2 {
        stores.repair_first();
        assert!(contents(&*stores.first.store).iter().all(|(.., lock)| !lock.unwrap().legal_hold));
        stores.pass_days(1);
        stores.copy();
    }
}

#[test]
fn one_run_puts_a_manifest_back_and_follows_the_releases() {
    for tier in [30, 0] {
        let stores = TwoStores::new(30, tier);
        let selection = Selection::of_id(stores.first.bundle().id.as_str());
        place(&stores.first.archiver, &selection);
        stores.copy();
        if tier == 0 {
            change(&stores.first.archiver, &selection, &HoldAction::EndIndefinite(None));
        }
        release(&stores.first.archiver);
        let manifest = stores.store.all_versions().into_iter().find(|one| one.key.ends_with("/manifest.json")).unwrap();
        stores.store.tamper(&manifest.key, &manifest.id, None);
        copy_with_releases(&stores);
        assert!(contents(&*stores.store).iter().all(|(.., lock)| !lock.unwrap().legal_hold), "{tier}");
        assert_eq!(alarms(&stores.verify_second()), NO_ALARM, "{tier}");
    }
}
