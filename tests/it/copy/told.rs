//! What `verify` tells of a repair, and the records that it has that from.

use praxis_worm::archive::{CopyOptions, HoldAction, Selection, Verification};
use praxis_worm::store::{MemoryStore, Store};
use praxis_worm::{ErrorKind, Role};

use super::fixture::{TwoStores, since_2020};
use super::holds::copy_with_releases;
use crate::audit::fixture::{NO_ALARM, alarms, has, object};
use crate::support::{MemoryStoreExt, block_on};

fn repairs(verification: &Verification) -> String {
    verification.all_findings().filter(|one| one.code == "repaired").map(|one| one.message.as_str()).collect()
}

#[test]
fn an_upload_that_the_source_finished_late_is_no_repair() {
    let stores = TwoStores::new(365, 365);
    let trail = stores.first.trail();
    let bundle = stores.first.archive(&trail);
    for role in [Role::Manifest, Role::Signature] {
        stores.first.destroy(object(&bundle, role));
    }
    stores.copy();
    stores.pass_days(3);
    stores.first.archive(&trail);
    stores.pass_days(3);
    stores.copy();
    for verification in [stores.first.verify(), stores.verify_second()] {
        assert!(verification.ok && !has(&verification, "repaired"), "{verification:#?}");
    }
}

#[test]
fn the_release_of_a_matter_is_put_back_and_told_if_it_was_altered() {
    for (is_altered, in_first) in [(false, true), (false, false), (true, true), (true, false)] {
        let stores = TwoStores::new(30, 30);
        stores.first.bundle();
        stores.hold(&since_2020(), &HoldAction::Place("case".into()));
        stores.pass_days(1);
        stores.copy();
        stores.pass_days(1);
        stores.hold(&Selection::default(), &HoldAction::Release("case".into()));
        stores.pass_days(1);
        copy_with_releases(&stores);
        let store = if in_first { &stores.first.store } else { &stores.store };
        let verify = || if in_first { stores.first.verify() } else { stores.verify_second() };
        assert!(!has(&verify(), "repaired"));
        let release = store.all_versions().into_iter().find(|one| one.key.ends_with("/release.json")).unwrap();
        let text = String::from_utf8(store.read_version(&release.key, &release.id).to_vec()).unwrap();
        store.tamper(&release.key, &release.id, is_altered.then(|| text.replace("2030-", "2029-").into()));
        assert!(!verify().ok);

        let repair = || if in_first { stores.repair_first() } else { stores.copy() };
        repair();
        assert_eq!(repair().objects, 0);
        assert!(alarms(&verify()).is_empty() && has(&verify(), "repaired") == is_altered, "{:#?}", verify());
    }
}

#[test]
fn every_record_of_a_matters_repairs_is_copied_or_named() {
    let stores = TwoStores::new(30, 30);
    stores.first.bundle();
    stores.hold(&since_2020(), &HoldAction::Place("case".into()));
    stores.copy();
    let versions = |store: &MemoryStore, name: &str| {
        store.all_versions().into_iter().filter(|one| one.key.ends_with(name)).collect::<Vec<_>>()
    };
    for _ in 0..20 {
        stores.pass_days(1);
        let matter = &versions(&stores.first.store, "/matter.json")[0];
        block_on(stores.first.store.set_hold(&matter.key, &matter.id, false)).unwrap();
        stores.repair_first();
    }
    let record = &versions(&stores.first.store, "/repair.json")[3];
    stores.copy();
    assert_eq!(versions(&stores.store, "/repair.json").len(), 20);

    let forged = String::from_utf8(stores.first.store.read_version(&record.key, &record.id).to_vec()).unwrap();
    stores.first.store.tamper(&record.key, &record.id, Some(forged.replace("2030-", "2029-").into()));
    assert_eq!(alarms(&stores.first.verify()), ["error altered"]);
    assert_eq!(stores.try_copy(&CopyOptions::default()).unwrap().error.unwrap().kind(), ErrorKind::Finding);
    assert_eq!([stores.repair_first().objects, stores.copy().objects], [1, 0]);
    assert_eq!(alarms(&stores.first.verify()), NO_ALARM);

    stores.first.put(&record.key, "something else");
    assert_eq!(alarms(&stores.first.verify()), ["warning foreign-version"]);
    assert!(stores.copy().warnings.concat().contains("is no record of a repair"));
}

#[test]
fn a_record_of_a_repair_excuses_no_later_replacement() {
    for was_in_first in [true, false] {
        let stores = TwoStores::new(365, 365);
        let bundle = stores.first.bundle();
        let log = object(&bundle, Role::Audit);
        let bytes = stores.first.read(log);
        let lose_log = |store: &MemoryStore| {
            let version = store.all_versions().into_iter().find(|one| one.key == log.key).unwrap();
            store.tamper(&version.key, &version.id, None);
        };
        stores.copy();
        stores.pass_days(1);
        lose_log(if was_in_first { &stores.first.store } else { &stores.store });
        if !was_in_first {
            stores.copy();
        }
        stores.pass_days(1);
        stores.repair_first();
        assert!(has(&stores.first.verify(), "repaired"));

        stores.pass_days(1);
        lose_log(&stores.first.store);
        stores.first.put(&log.key, bytes);
        assert!(has(&stores.first.verify(), "missing"), "{was_in_first}");
        stores.repair_first();
        assert_eq!(alarms(&stores.first.verify()), NO_ALARM, "{was_in_first}");
    }
}

#[test]
fn a_held_log_from_a_mirror_that_lags_is_not_said_to_have_had_no_hold() {
    let stores = TwoStores::new(365, 365);
    let bundle = stores.first.bundle();
    stores.copy();
    stores.hold(&Selection::of_id(bundle.id.as_str()), &HoldAction::Place("case".into()));
    stores.first.destroy(object(&bundle, Role::Audit));
    stores.repair_first();
    let verification = stores.first.verify();
    assert_eq!(alarms(&verification), NO_ALARM);
    assert!(repairs(&verification).ends_with("until then the audit object was gone"), "{verification:#?}");
}
