//! Holds, matters and releases that one store has and the other has not.

use std::sync::Arc;

use praxis_worm::archive::{Archiver, CopyOptions, CopyReport, HoldAction, HoldOptions, Selection};
use praxis_worm::retention::{Policy, Tiers};
use praxis_worm::store::MemoryStore;
use praxis_worm::{ErrorKind, Role};

use super::fixture::{TwoStores, contents, since_2020, succeeded};
use crate::audit::busy_host::BusyHost;
use crate::audit::fixture::{NO_ALARM, alarms, object};
use crate::model::failing::{Event, Failing};
use crate::support::{MemoryStoreExt, block_on, source};

pub fn change(archiver: &Archiver, selection: &Selection, action: &HoldAction) {
    let mut options = HoldOptions::default();
    options.apply = true;
    let done = block_on(archiver.hold(selection, action, &options)).unwrap();
    assert!(done.bundles.iter().all(|bundle| bundle.error.is_none()), "{done:?}");
}

pub fn place(archiver: &Archiver, selection: &Selection) {
    change(archiver, selection, &HoldAction::Place("case".into()));
}

pub fn release(archiver: &Archiver) {
    change(archiver, &Selection::default(), &HoldAction::Release("case".into()));
}

pub fn copy_with_releases(stores: &TwoStores) -> CopyReport {
    let mut options = CopyOptions::default();
    options.release_holds = true;
    succeeded(stores.try_copy(&options))
}

/// For each log in the second store, whether it is held.
pub fn held_logs(stores: &TwoStores) -> Vec<bool> {
    let logs = contents(&*stores.store).into_iter().filter(|(key, ..)| key.ends_with("/audit.jsonl"));
    logs.map(|(.., lock)| lock.unwrap().legal_hold).collect()
}

/// One bundle that is held in both stores, by a matter or by its id.
pub fn held_in_both(is_matter: bool) -> (TwoStores, Selection) {
    let stores = TwoStores::new(30, 30);
    let bundle = stores.first.bundle();
    let selection = if is_matter { since_2020() } else { Selection::of_id(bundle.id.as_str()) };
    place(&stores.first.archiver, &selection);
    stores.copy();
    stores.pass_days(1);
    (stores, selection)
}

#[test]
fn a_release_ends_no_later_hold_of_the_same_name() {
    for is_matter in [false, true] {
        let (stores, selection) = held_in_both(is_matter);
        release(&stores.first.archiver);
        copy_with_releases(&stores);
        stores.pass_days(1);
        place(&stores.second, &selection);
        assert!(copy_with_releases(&stores).bundles.is_empty());
        assert_eq!(held_logs(&stores), [true]);
    }
}

#[test]
fn the_record_of_a_release_stays_behind_while_the_copy_is_held() {
    let (stores, _) = held_in_both(false);
    release(&stores.first.archiver);
    let records = || stores.store.all_versions().iter().filter(|one| one.key.starts_with("_releases/")).count();
    stores.copy();
    assert_eq!((held_logs(&stores), records()), (vec![true], 0));
    copy_with_releases(&stores);
    assert!(held_logs(&stores) == [false] && records() > 0);
}

#[test]
fn a_release_ends_no_hold_that_a_matter_of_the_copy_wants() {
    let (stores, _) = held_in_both(false);
    place(&stores.second, &since_2020());
    stores.pass_days(1);
    release(&stores.first.archiver);
    assert!(copy_with_releases(&stores).warnings.concat().contains("stays on"));
    assert_eq!(held_logs(&stores), [true]);
}

#[test]
fn a_release_reaches_a_bundle_that_has_expired_in_the_source() {
    for is_matter in [false, true] {
        let (stores, _) = held_in_both(is_matter);
        stores.pass_days(60);
        release(&stores.first.archiver);
        stores.pass_days(20);
        stores.first.bundle();
        assert!(stores.copy().warnings.concat().contains("--release-holds"));
        assert_eq!(held_logs(&stores), [true, is_matter]);
        copy_with_releases(&stores);
        assert_eq!(held_logs(&stores), [false, false]);
        stores.pass_days(20);
        assert_eq!(held_logs(&stores), [false]);
        assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
    }
}

#[test]
fn a_repair_from_the_mirror_undoes_no_release() {
    for (is_matter, days) in [(false, 1), (true, 1), (false, 50), (true, 50)] {
        let (stores, _) = held_in_both(is_matter);
        release(&stores.first.archiver);
        stores.pass_days(days);
        let before = contents(&*stores.first.store);
        stores.repair_first();
        assert_eq!(contents(&*stores.first.store), before, "{is_matter} {days}");
    }
}

#[test]
fn a_hold_that_was_released_in_the_copy_alone_comes_back() {
    let (stores, _) = held_in_both(false);
    release(&stores.second);
    stores.pass_days(1);
    stores.copy();
    assert_eq!(held_logs(&stores), [true]);
}

#[test]
fn a_lapsed_bundle_in_the_period_of_the_copys_matter_is_copied_and_held() {
    let stores = TwoStores::new(30, 30);
    stores.first.bundle();
    place(&stores.second, &since_2020());
    stores.first.clock.advance_days(40);
    assert_eq!(stores.copy().expired, 0);
    assert_eq!(held_logs(&stores), [true]);
    assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
    assert!(stores.copy().bundles.is_empty());
    release(&stores.second);
    stores.pass_days(20);
    assert!(stores.store.all_versions().iter().all(|one| one.key.starts_with('_')));
}

#[test]
fn a_matter_that_arrives_holds_what_only_the_copy_has() {
    let stores = TwoStores::new(30, 30);
    block_on(stores.second.archive(&stores.first.trail(), &source(), &stores.first.sealing)).unwrap();
    place(&stores.first.archiver, &since_2020());
    stores.copy();
    assert_eq!(held_logs(&stores), [true]);
    assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
}

#[test]
fn a_recorded_release_ends_the_holds_that_the_source_had_and_no_other() {
    for has_own in [false, true] {
        let (stores, selection) = held_in_both(false);
        change(&stores.first.archiver, &selection, &HoldAction::Place("second".into()));
        stores.copy();
        if has_own {
            change(&stores.second, &selection, &HoldAction::Place("own".into()));
        }
        stores.pass_days(40);
        release(&stores.first.archiver);
        change(&stores.first.archiver, &selection, &HoldAction::Release("second".into()));
        stores.pass_days(20);
        // The source has no bundle left.
        let warnings = stores.copy().warnings.concat();
        assert!(warnings.contains("\"case\"") && warnings.contains("\"second\"") && !warnings.contains("\"own\""));
        assert_eq!(copy_with_releases(&stores).warnings, [""; 0]);
        assert_eq!(held_logs(&stores), [has_own]);
    }
}

#[test]
fn a_recorded_release_is_not_followed_where_the_source_has_lost_a_bundle() {
    let stores = TwoStores::new(30, 30);
    let bundle = stores.first.bundle();
    let selection = Selection::of_id(bundle.id.as_str());
    place(&stores.first.archiver, &selection);
    stores.copy();
    release(&stores.first.archiver);
    stores.pass_days(1);
    place(&stores.first.archiver, &selection);
    stores.pass_days(40);
    stores.first.bundle();
    for version in stores.first.versions().iter().filter(|one| one.key.contains(&format!("/{}/", bundle.id))) {
        stores.first.store.tamper(&version.key, &version.id, None);
    }
    for days in [0, 20] {
        stores.pass_days(days);
        let mut options = CopyOptions::default();
        options.release_holds = true;
        assert_eq!(stores.try_copy(&options).unwrap().error.unwrap().kind(), ErrorKind::Finding, "{days}");
        assert!(held_logs(&stores)[0]);
    }
}

#[test]
fn a_hold_that_came_back_is_ours_to_release_in_both_stores() {
    let (stores, _) = held_in_both(false);
    release(&stores.second);
    stores.pass_days(1);
    stores.copy();
    stores.repair_first();
    stores.pass_days(1);
    release(&stores.first.archiver);
    copy_with_releases(&stores);
    for store in [&stores.first.store, &stores.store] {
        assert!(contents(&**store).iter().all(|(.., lock)| !lock.unwrap().legal_hold));
    }
}

#[test]
fn a_release_reaches_segments_that_a_bundle_has_since_superseded() {
    for is_matter in [false, true] {
        let host = BusyHost::new(30, 30);
        let store = Arc::new(MemoryStore::new(host.clock.clone()));
        let second = Archiver::new(store.clone(), Policy::default()).with_clock(host.clock.clone());
        let mut options = CopyOptions::default();
        options.release_holds = true;
        let copy = || succeeded(block_on(second.copy_from(host.archiver.auditor(), &Selection::default(), &options)));
        let is_any_held = || contents(&*store).iter().any(|(.., lock)| lock.unwrap().legal_hold);

        let (folder, writer) = host.watched(3);
        let trail = block_on(host.archiver.auditor().list(&Selection::default())).unwrap().watched.remove(0).id;
        place(&host.archiver, &if is_matter { since_2020() } else { Selection::of_id(trail.as_str()) });
        copy();
        writer.close().unwrap();
        host.archive(&folder);
        copy();
        assert!(is_any_held());
        release(&host.archiver);
        copy();
        assert!(!is_any_held(), "{is_matter}");
    }
}

#[test]
fn damage_in_a_bundle_that_only_the_copy_has_is_not_passed_over() {
    let (stores, _) = held_in_both(true);
    let own = block_on(stores.second.archive(&stores.first.trail(), &source(), &stores.first.sealing)).unwrap();
    let log = object(&own, Role::Audit);
    stores.store.tamper(&log.key, log.version_id.as_ref().unwrap(), None);
    let report = stores.try_copy(&CopyOptions::default()).unwrap();
    assert_eq!(
        (&report.bundles[0].id, report.bundles[0].error.as_ref().unwrap().kind()),
        (&own.id, ErrorKind::Finding)
    );
}

#[test]
fn a_release_that_is_cut_short_at_any_call_is_finished_by_the_next_run() {
    for (is_matter, days, store_acts) in [(false, 0, false), (false, 50, true), (true, 0, true), (true, 50, false)] {
        for nth in 0.. {
            let (stores, _) = held_in_both(is_matter);
            release(&stores.first.archiver);
            stores.pass_days(days);
            let failing = Failing::at(nth, Event::Crash { store_acts }, &stores.store);
            let target = Archiver::new(failing.clone(), Policy::default()).with_clock(stores.first.clock.clone());
            let mut options = CopyOptions::default();
            options.release_holds = true;
            let _ = block_on(target.copy_from(stores.first.auditor(), &Selection::default(), &options));
            copy_with_releases(&stores);
            let held: Vec<_> = contents(&*stores.store).into_iter().filter(|one| one.2.unwrap().legal_hold).collect();
            assert_eq!(held, [], "{is_matter} {days} call {nth}");
            if !failing.has_struck() {
                assert!(nth > 10);
                break;
            }
        }
    }
}

#[test]
fn dated_locks_are_raised_before_a_release_is_followed() {
    for nth in 0.. {
        let (stores, _) = held_in_both(false);
        stores.pass_days(40);
        let longer = Policy::new(Tiers::new(365, 365));
        super::life::renew(&Archiver::new(stores.first.store.clone(), longer).with_clock(stores.first.clock.clone()));
        release(&stores.first.archiver);
        let failing = Failing::at(nth, Event::Crash { store_acts: true }, &stores.store);
        let target = Archiver::new(failing.clone(), Policy::default()).with_clock(stores.first.clock.clone());
        let mut options = CopyOptions::default();
        options.release_holds = true;
        let _ = block_on(target.copy_from(stores.first.auditor(), &Selection::default(), &options));
        stores.pass_days(20);
        let kept = stores.store.all_versions().into_iter().filter(|one| !one.key.starts_with('_'));
        assert_eq!(kept.filter(|one| !one.key.contains("/notes/")).count(), 5, "call {nth}");
        if !failing.has_struck() {
            assert!(nth > 10);
            break;
        }
    }
}

#[test]
fn a_log_that_expired_in_the_copy_before_its_hold_came_is_not_called_lost() {
    let stores = TwoStores::new(30, 365);
    let bundle = stores.first.bundle();
    stores.copy();
    place(&stores.first.archiver, &Selection::of_id(bundle.id.as_str()));
    stores.pass_days(50);
    let changes = stores.copy().bundles[0].changes.join("; ");
    assert!(changes.contains("had expired") && !changes.contains("lost"), "{changes}");
    assert_eq!(held_logs(&stores), [true]);
    assert!(stores.verify_second().all_findings().all(|finding| !finding.message.contains("lost")));
}

#[test]
fn one_run_puts_a_log_back_and_follows_a_release() {
    let (stores, _) = held_in_both(false);
    release(&stores.first.archiver);
    let log = stores.store.all_versions().into_iter().find(|one| one.key.ends_with("/audit.jsonl")).unwrap();
    stores.store.tamper(&log.key, &log.id, None);
    copy_with_releases(&stores);
    assert_eq!(held_logs(&stores), [false]);
    assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
}
