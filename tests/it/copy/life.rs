//! What a copy keeps, and what becomes of it over the years.

use std::sync::Arc;
use std::time::Duration;

use praxis_worm::archive::{Archiver, Compression, CopyOptions, HoldAction, RenewOptions, Selection, VerifyOptions};
use praxis_worm::retention::{Clock, Mode, Policy, Tiers};
use praxis_worm::store::{MemoryStore, StoreReader};
use praxis_worm::{ErrorKind, Role};

use super::fixture::{TwoStores, contents, since_2020, succeeded, verify_strictly};
use crate::audit::busy_host::BusyHost;
use crate::audit::fixture::{NO_ALARM, alarms, object};
use crate::support::{MemoryStoreExt, block_on, source};

pub fn renew(archiver: &Archiver) {
    let mut options = RenewOptions::default();
    options.apply = true;
    let done = block_on(archiver.renew(&source(), &options)).unwrap();
    assert!(done.bundles.iter().all(|bundle| bundle.error.is_none()), "{done:?}");
}

fn place(name: &str) -> HoldAction {
    HoldAction::Place(name.into())
}

#[test]
fn everything_arrives_byte_for_byte_under_its_own_lock_and_once() {
    for (audit, evidence) in [(365, 365), (30, 90), (30, 0)] {
        let mut stores = TwoStores::new(audit, evidence);
        let plain = stores.first.bundle();
        stores.first.sealing.compression = Compression::Zstd;
        stores.first.bundle();
        stores.hold(&Selection::of_id(plain.id.as_str()), &place("named"));
        stores.hold(&since_2020(), &place("period"));
        assert_eq!(stores.copy().objects, stores.first.versions().len() as u64);
        stores.assert_same();
        let again = stores.copy();
        assert_eq!((again.objects, again.unchanged, again.bundles.len()), (0, 2, 0));
        stores.assert_same();
    }
}

#[test]
fn a_dry_run_counts_what_the_real_run_copies_and_writes_nothing() {
    let stores = TwoStores::new(365, 365);
    stores.first.bundle();
    stores.hold(&since_2020(), &place("period"));
    let mut options = CopyOptions::default();
    options.dry_run = true;
    let planned = succeeded(stores.try_copy(&options));
    assert_eq!(stores.store.all_versions().len(), 0);
    assert!(block_on(stores.store.expiry_rules()).unwrap().is_empty());
    let done = stores.copy();
    assert_eq!((planned.objects, planned.bytes), (done.objects, done.bytes));
    assert_eq!(planned.bundles[0].retain_until, done.bundles[0].retain_until);
}

#[test]
fn a_later_run_brings_new_bundles_extensions_and_holds() {
    let stores = TwoStores::new(30, 30);
    let first = stores.first.bundle();
    stores.copy();
    stores.pass_days(10);
    stores.first.bundle();
    renew(
        &Archiver::new(stores.first.store.clone(), Policy::new(Tiers::new(90, 90)))
            .with_clock(stores.first.clock.clone()),
    );
    stores.hold(&Selection::of_id(first.id.as_str()), &place("case"));
    assert_eq!(stores.copy().bundles.len(), 2);
    stores.assert_same();
}

#[test]
fn a_release_is_followed_only_when_that_is_asked_for() {
    for is_period in [false, true] {
        let stores = TwoStores::new(30, 30);
        let bundle = stores.first.bundle();
        stores.hold(&if is_period { since_2020() } else { Selection::of_id(bundle.id.as_str()) }, &place("case"));
        stores.copy();
        stores.pass_days(1);
        stores.hold(&Selection::default(), &HoldAction::Release("case".into()));
        let held = || contents(&*stores.store).iter().filter(|(.., lock)| lock.unwrap().legal_hold).count();
        let before = held();

        assert!(stores.copy().warnings.iter().any(|warning| warning.contains("--release-holds")));
        assert_eq!(held(), before);
        assert_eq!(alarms(&stores.verify_second()), NO_ALARM);

        let mut options = CopyOptions::default();
        options.release_holds = true;
        succeeded(stores.try_copy(&options));
        assert_eq!(held(), 0);
        assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
        let again = stores.copy();
        assert_eq!((again.objects, again.warnings.len()), (0, 0), "{again:?}");
    }
}

#[test]
fn time_does_not_start_again() {
    for age in [1, 100, 300, 360] {
        let stores = TwoStores::new(365, 365);
        let bundle = stores.first.bundle();
        stores.pass_days(age);
        stores.copy();
        block_on(stores.second.init()).unwrap();
        renew(&stores.second);
        stores.assert_same();
        assert_eq!(stores.verify_second().bundles[0].summary.archived_at, Some(bundle.archived_at));
        stores.pass_days(365 - age);
        assert_eq!(stores.store.all_versions().len(), 5, "copied on day {age}");
        stores.pass_days(7);
        assert_eq!(stores.store.all_versions().len(), 0, "copied on day {age}");
    }
}

#[test]
fn bundles_of_every_age_need_only_a_few_rules() {
    let stores = TwoStores::new(400, 400);
    for _ in 0..40 {
        stores.pass_days(10);
        stores.first.bundle();
    }
    stores.copy();
    stores.assert_same();
    assert_eq!(stores.classes(), ["30d/", "365d/", "400d/", "7d/", "90d/"].map(String::from).into());
    let rules = block_on(stores.store.expiry_rules()).unwrap();
    assert!(stores.classes().iter().all(|class| rules.iter().any(|rule| rule.prefix == *class)), "{rules:?}");
}

#[test]
fn a_held_bundle_whose_date_has_lapsed_is_held_and_an_expired_one_is_left() {
    let stores = TwoStores::new(30, 30);
    let (held, expired) = (stores.first.bundle(), stores.first.bundle());
    stores.hold(&Selection::of_id(held.id.as_str()), &place("case"));
    // The store's rules have not yet come round to the other.
    stores.first.clock.advance_days(400);
    assert_eq!(stores.copy().expired, 1);
    stores.pass_days(60);
    let copied = contents(&*stores.store);
    assert_eq!(copied.len(), 7);
    assert!(copied.iter().all(|(key, _, lock)| lock.unwrap().legal_hold && !key.contains(expired.id.as_str())));
    assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
    assert_eq!(stores.copy().objects, 0);
}

#[test]
fn a_bundle_whose_log_has_expired_is_copied_without_it() {
    let stores = TwoStores::new(30, 365);
    stores.first.bundle();
    stores.pass_days(40);
    assert_eq!(stores.copy().objects, 4);
    stores.assert_same();
}

#[test]
fn the_mode_is_the_sources_and_the_ceiling_is_ours() {
    let mut stores = TwoStores::new(365, 365);
    let policy = Policy::new(Tiers::new(365, 365)).with_mode(Mode::Governance);
    stores.first.archiver = Archiver::new(stores.first.store.clone(), policy).with_clock(stores.first.clock.clone());
    stores.first.bundle();

    let low = Policy::new(Tiers::new(30, 30)).with_ceiling(100);
    let cautious = Archiver::new(stores.store.clone(), low).with_clock(stores.first.clock.clone());
    let refused =
        block_on(cautious.copy_from(stores.first.auditor(), &Selection::default(), &CopyOptions::default())).unwrap();
    let error = refused.bundles[0].error.as_ref().unwrap();
    assert_eq!(error.kind().exit_code(), 2, "{error}");
    assert_eq!(stores.store.all_versions().len(), 0);

    stores.copy();
    assert!(contents(&*stores.store).iter().all(|(.., lock)| lock.unwrap().mode == Mode::Governance));
}

#[test]
fn max_age_and_signed_since_mean_the_same_in_the_copy() {
    let mut stores = TwoStores::new(365, 365);
    let key = stores.first.sealing.signing_key.take();
    stores.first.bundle();
    stores.pass_days(10);
    stores.first.demands.signed_since = Some(stores.first.clock.now());
    stores.first.sealing.signing_key = key;
    stores.first.bundle();
    stores.pass_days(100);
    stores.copy();
    stores.assert_same();

    let mut demands = stores.first.demands.clone();
    for (days, expected) in [(99, false), (101, true)] {
        demands.max_age = Some(Duration::from_hours(24 * days));
        for auditor in [stores.first.auditor(), stores.second.auditor()] {
            assert_eq!(block_on(auditor.verify(&Selection::of_source(source()), &demands)).unwrap().ok, expected);
        }
    }
}

#[test]
fn what_is_archived_into_the_copy_continues_its_chain_and_joins_its_matters() {
    let stores = TwoStores::new(365, 365);
    stores.first.bundle();
    stores.hold(&since_2020(), &place("period"));
    stores.pass_days(200);
    stores.copy();
    let later = block_on(stores.second.archive(&stores.first.trail(), &source(), &stores.first.sealing)).unwrap();
    assert!(later.holds.contains("period"));
    assert_eq!(alarms(&stores.verify_second()), NO_ALARM);
    let manifest = object(&later, Role::Manifest);
    let bytes = stores.store.read_version(&manifest.key, manifest.version_id.as_ref().unwrap());
    let first = stores.verify_second().bundles[0].summary.id.clone();
    assert!(String::from_utf8_lossy(&bytes).contains(first.as_str()));
}

#[test]
fn live_segments_go_too_and_superseded_ones_stay_behind() {
    let host = BusyHost::new(365, 365);
    host.archived(5);
    let (live, _writer) = host.watched(3);
    let store = Arc::new(MemoryStore::new(host.clock.clone()));
    let second = Archiver::new(store, Policy::default()).with_clock(host.clock.clone());
    let report =
        succeeded(block_on(second.copy_from(host.archiver.auditor(), &Selection::default(), &CopyOptions::default())));
    assert_eq!(report.bundles.iter().map(|one| one.segment.is_some()).collect::<Vec<_>>(), [false, true, true, true]);
    assert!(verify_strictly(second.auditor(), &VerifyOptions::default()).ok);
    let to = host.new_folder();
    block_on(second.auditor().recover(&source(), None, &to)).unwrap();
    assert_eq!(std::fs::read(to.join("audit.jsonl")).unwrap(), std::fs::read(live.join("audit.jsonl")).unwrap());
}

#[test]
fn an_empty_source_is_no_success() {
    assert_eq!(TwoStores::new(30, 30).try_copy(&CopyOptions::default()).unwrap_err().kind(), ErrorKind::NotFound);
}
