//! An indefinite tier that one store has ended.

use praxis_worm::archive::{Archiver, HoldAction, Selection};

use super::fixture::{TwoStores, contents, verify_strictly};
use super::holds::{change, copy_with_releases, held_logs};
use crate::audit::fixture::{AuditFixture, NO_ALARM, alarms};
use crate::support::MemoryStoreExt;

fn end_indefinite(archiver: &Archiver) {
    change(archiver, &Selection::default(), &HoldAction::EndIndefinite(None));
}

fn indefinite_in_both() -> TwoStores {
    let stores = TwoStores::new(0, 0);
    stores.first.bundle();
    stores.copy();
    stores.pass_days(1);
    stores
}

#[test]
fn an_indefinite_tier_that_only_the_copy_ended_is_held_until_the_source_ends_it() {
    let stores = indefinite_in_both();
    end_indefinite(&stores.second);
    stores.copy();
    assert!(stores.verify_second().bundles[0].summary.holds.contains("indefinite-in-source"));
    assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
    assert!(stores.copy().bundles.is_empty());
    end_indefinite(&stores.first.archiver);
    stores.copy();
    assert_eq!(held_logs(&stores), [true]);
    copy_with_releases(&stores);
    assert_eq!(held_logs(&stores), [false]);
}

#[test]
fn a_repair_from_the_mirror_brings_back_no_indefinite_tier() {
    let stores = indefinite_in_both();
    end_indefinite(&stores.first.archiver);
    let before = contents(&*stores.first.store);
    assert!(stores.repair_first().warnings.concat().contains("is not put back"));
    assert_eq!(contents(&*stores.first.store), before);
}

#[test]
fn the_end_of_an_indefinite_tier_reaches_a_bundle_that_the_source_has_deleted() {
    let stores = indefinite_in_both();
    stores.first.clock.advance_days(400);
    end_indefinite(&stores.first.archiver);
    for version in stores.first.versions().iter().filter(|one| !one.key.starts_with('_')) {
        stores.first.store.tamper(&version.key, &version.id, None);
    }
    assert_eq!(stores.copy().findings[0].code, "holds-differ");
    copy_with_releases(&stores);
    assert_eq!(held_logs(&stores), [false]);
}

#[test]
fn locks_that_were_moved_on_stay_promised_when_an_indefinite_tier_ends() {
    let stores = indefinite_in_both();
    stores.first.clock.advance_days(400);
    super::life::renew(&stores.first.archiver);
    stores.first.clock.advance_days(100);
    end_indefinite(&stores.first.archiver);
    copy_with_releases(&stores);
    for (store, auditor) in [(&stores.first.store, stores.first.auditor()), (&stores.store, stores.second.auditor())] {
        assert_eq!(alarms(&verify_strictly(auditor, &stores.first.demands)), NO_ALARM);
        let log = store.all_versions().into_iter().find(|one| one.key.ends_with("/audit.jsonl")).unwrap();
        store.tamper(&log.key, &log.id, None);
        assert_eq!(alarms(&verify_strictly(auditor, &stores.first.demands)), ["error missing"]);
    }
}

#[test]
fn an_ended_indefinite_bundle_may_be_deleted_once_its_dated_lock_is_over() {
    for (days, expected) in [(100, &["warning bundle-gone"][..]), (300, &[])] {
        let store = AuditFixture::new(0, 0);
        let [first, _] = [(); 2].map(|()| store.bundle());
        store.clock.advance_days(400);
        super::life::renew(&store.archiver);
        store.clock.advance_days(100);
        change(&store.archiver, &Selection::of_id(first.id.as_str()), &HoldAction::EndIndefinite(None));
        store.clock.advance_days(days);
        super::life::renew(&store.archiver);
        for version in store.versions().iter().filter(|one| one.key.contains(&format!("/{}/", first.id))) {
            store.store.tamper(&version.key, &version.id, None);
        }
        assert_eq!(alarms(&store.verify()), expected, "{days}");
    }
}
