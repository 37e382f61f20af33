//! Damage is never copied, and `copy` from a good store puts it right.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use praxis_worm::archive::{Archived, Archiver, CopyOptions, HoldAction, Selection, VerifyOptions};
use praxis_worm::retention::{Lock, Policy};
use praxis_worm::store::MemoryStore;
use praxis_worm::{ErrorKind, Role};

use super::fixture::{TwoStores, contents, since_2020, succeeded, verify_strictly};
use crate::audit::busy_host::BusyHost;
use crate::audit::fixture::{AuditFixture, NO_ALARM, alarms, has, object};
use crate::support::{MemoryStoreExt, Workdir, block_on};

const ROLES: [Role; 5] = [Role::Audit, Role::Evidence, Role::Anchor, Role::Manifest, Role::Signature];

type Damage = Box<dyn Fn(&AuditFixture, &Archived)>;

fn each_damage(roles: &[Role]) -> Vec<(String, Damage)> {
    let mut all: Vec<(String, Damage)> = Vec::new();
    for role in roles.iter().copied() {
        all.push((format!("{role} lost"), Box::new(move |store, bundle| store.destroy(object(bundle, role)))));
        all.push((format!("{role} altered"), Box::new(move |store, bundle| store.flip_a_byte(object(bundle, role)))));
    }
    all
}

#[test]
fn one_bad_bundle_is_a_finding_and_the_rest_are_copied() {
    let mut cases = each_damage(&ROLES);
    // Nothing says that a bundle was signed, and files without a manifest are an unfinished upload.
    cases.retain(|(what, _)| !["signature lost", "manifest lost"].contains(&&**what));
    for (what, damage) in cases {
        let stores = TwoStores::new(365, 365);
        let bundles = [(); 3].map(|()| stores.first.bundle());
        damage(&stores.first, &bundles[1]);
        let report = stores.try_copy(&CopyOptions::default()).unwrap();
        let kinds: Vec<_> = report.bundles.iter().map(|one| one.error.as_ref().map(praxis_worm::Error::kind)).collect();
        assert_eq!(kinds, [None, Some(ErrorKind::Finding), None], "{what}: {report:#?}");
        for (key, digest, _) in contents(&*stores.store) {
            let mut sound = bundles.iter().flat_map(|bundle| &bundle.objects);
            assert!(sound.any(|object| object.sha256 == digest), "{what}: {key} was copied");
        }
    }
}

#[test]
fn a_bundle_that_the_source_has_lost_is_a_finding() {
    for loses_files in [false, true] {
        let stores = TwoStores::new(365, 365);
        let bundles = [(); 3].map(|()| stores.first.bundle());
        let lost = bundles[1].objects.iter().filter(|object| loses_files || object.role == Role::Manifest);
        lost.for_each(|object| stores.first.destroy(object));
        let report = stores.try_copy(&CopyOptions::default()).unwrap();
        let error = report.error.unwrap();
        assert!(error.kind() == ErrorKind::Finding && error.to_string().contains(bundles[1].id.as_str()), "{error}");
    }
}

#[test]
fn a_segment_that_the_source_has_lost_is_a_finding() {
    let host = BusyHost::new(365, 365);
    let _live = host.watched(4);
    let second =
        Archiver::new(Arc::new(MemoryStore::new(host.clock.clone())), Policy::default()).with_clock(host.clock.clone());
    let copy =
        || block_on(second.copy_from(host.archiver.auditor(), &Selection::default(), &CopyOptions::default())).unwrap();
    assert!(copy().error.is_none());
    let versions = host.store.inner.all_versions();
    let second_manifest = versions.iter().filter(|one| one.key.ends_with("manifest.json")).nth(1).unwrap();
    let folder = second_manifest.key.strip_suffix("manifest.json").unwrap();
    for version in versions.iter().filter(|one| one.key.starts_with(folder)) {
        host.store.inner.tamper(&version.key, &version.id, None);
    }
    assert_eq!(copy().error.unwrap().kind(), ErrorKind::Finding);
}

/// The same manifest with another time, so that it is still valid.
fn with_another_time(manifest: &[u8]) -> Vec<u8> {
    let mut manifest: serde_json::Value = serde_json::from_slice(manifest).unwrap();
    let time: jiff::Timestamp = manifest["archived_at"].as_str().unwrap().parse().unwrap();
    manifest["archived_at"] = (time - jiff::SignedDuration::from_secs(1)).to_string().into();
    serde_json::to_vec_pretty(&manifest).unwrap()
}

#[test]
fn an_altered_manifest_that_is_still_valid_is_not_copied_and_is_put_back() {
    let dir = Workdir::new();
    let id = dir.archive("trail", &[]);
    dir.worm(&["copy", "--to", "./mirror"]).exits(0);
    let path = dir.stored(&id, "manifest.json");
    let sealed = fs::read(&path).unwrap();
    fs::remove_file(&path).unwrap();
    fs::write(&path, with_another_time(&sealed)).unwrap();
    dir.worm(&["copy", "--to", "./third"]).exits(1);
    assert!(!dir.path("third/365d").exists());
    dir.worm(&["copy", "--store", "./mirror", "--to", "./store"]).exits(0).says("put back");
    dir.worm(&["verify"]).exits(0).says("repaired");
}

#[test]
fn a_segment_that_the_next_does_not_name_is_a_finding() {
    let host = BusyHost::new(365, 365);
    let _live = host.watched(4);
    let store = &host.store.inner;
    let manifest = store.all_versions().into_iter().find(|one| one.key.ends_with("manifest.json")).unwrap();
    let forged = with_another_time(&store.read_version(&manifest.key, &manifest.id));
    let (mode, until) = store.stat_version(&manifest.key, &manifest.id).unwrap().retention.unwrap();
    store.tamper(&manifest.key, &manifest.id, None);
    store.put_version(&manifest.key, forged, Lock::new(mode, until, false));
    let second =
        Archiver::new(Arc::new(MemoryStore::new(host.clock.clone())), Policy::default()).with_clock(host.clock.clone());
    let report = block_on(second.copy_from(host.archiver.auditor(), &Selection::default(), &CopyOptions::default()));
    assert!(report.unwrap().error.unwrap().to_string().contains("does not link to the segment before it"));
}

#[test]
fn files_without_a_manifest_are_copied_with_a_warning() {
    let stores = TwoStores::new(365, 365);
    stores.first.destroy(object(&stores.first.bundle(), Role::Manifest));
    let report = stores.copy();
    assert!(report.objects == 4 && report.warnings.concat().contains("has no manifest"), "{report:?}");
}

#[test]
fn what_one_store_lost_or_altered_is_put_back_and_told() {
    let mut cases = each_damage(&ROLES);
    cases.push(("all lost".into(), Box::new(AuditFixture::destroy_all)));
    for (what, damage) in cases {
        let stores = TwoStores::new(365, 365);
        let bundles = [(); 3].map(|()| stores.first.bundle());
        stores.copy();
        stores.pass_days(100);
        damage(&stores.first, &bundles[1]);
        assert!(!stores.first.verify().ok, "{what}");

        stores.repair_first();
        let verification = verify_strictly(stores.first.auditor(), &stores.first.demands);
        assert_eq!(alarms(&verification), NO_ALARM, "{what}");
        // Nothing in the store shows that it ever had these two.
        assert_eq!(has(&verification, "repaired"), !["signature lost", "all lost"].contains(&&*what), "{what}");
        let repaired = contents(&*stores.first.store);
        assert!(contents(&*stores.store).iter().all(|object| repaired.contains(object)), "{what}");
        let to = stores.first.fresh_folder();
        block_on(stores.first.auditor().restore(None, bundles[1].id.as_str(), &to)).unwrap();

        assert_eq!(stores.repair_first().objects, 0, "{what}");
        stores.copy();
        assert_eq!(alarms(&stores.verify_second()), NO_ALARM, "{what}");
        stores.pass_days(280);
        // The record of the repair goes by its class's rule, counted from when it was written.
        assert!(stores.first.versions().iter().all(|one| one.key.contains("/notes/")), "{what}");
    }
}

#[test]
fn the_copy_is_repaired_from_the_original_too() {
    let endings = ["/audit.jsonl", "/audit.evidence.jsonl", "/anchor.jsonl", "/manifest.json", "/manifest.json.sig"];
    // A file goes back under its old key while the bundle is young, and in an indefinite tier.
    for (tier, days) in [(365, 2), (365, 5), (0, 100)] {
        for ending in endings {
            for bytes in [None, Some("other bytes".into())] {
                let case = format!("{tier} {days} {ending} {bytes:?}");
                let stores = TwoStores::new(tier, tier);
                stores.first.bundle();
                stores.copy();
                stores.pass_days(days);
                let version = stores.store.all_versions().into_iter().find(|one| one.key.ends_with(ending)).unwrap();
                let is_evident = bytes.is_some() || !ending.contains("manifest");
                stores.store.tamper(&version.key, &version.id, bytes);
                assert_eq!([stores.copy().objects, stores.copy().objects], [1, 0], "{case}");
                let verification = stores.verify_second();
                assert_eq!(alarms(&verification), NO_ALARM, "{case}: {verification:#?}");
                let repairs = verification.all_findings().filter(|finding| finding.code == "repaired");
                assert_eq!(repairs.count(), usize::from(is_evident), "{case}");
            }
        }
    }
}

#[test]
fn a_mirror_that_loses_its_files_one_after_another_is_repaired_each_time() {
    let stores = TwoStores::new(0, 0);
    stores.first.bundle();
    stores.copy();
    for ending in ["/audit.jsonl", "/anchor.jsonl", "/audit.evidence.jsonl", "/audit.jsonl", "/manifest.json"] {
        stores.pass_days(10);
        let version = stores.store.all_versions().into_iter().find(|one| one.key.ends_with(ending)).unwrap();
        stores.store.tamper(&version.key, &version.id, None);
        assert_eq!([stores.copy().objects, stores.copy().objects], [1, 0], "{ending}");
        assert_eq!(alarms(&stores.verify_second()), NO_ALARM, "{ending}");
    }
}

#[test]
fn a_lost_note_is_put_back_with_its_hold() {
    let stores = TwoStores::new(30, 30);
    let bundle = stores.first.bundle();
    stores.hold(&Selection::of_id(bundle.id.as_str()), &HoldAction::Place("case".into()));
    stores.pass_days(1);
    stores.copy();
    for note in stores.first.versions().into_iter().filter(|one| one.key.contains("note")) {
        stores.first.store.tamper(&note.key, &note.id, None);
    }
    stores.repair_first();
    assert!(stores.first.verify().bundles[0].summary.holds.contains("case"));
    assert_eq!(alarms(&stores.first.verify()), NO_ALARM);
}

#[test]
fn a_trail_that_was_archived_to_each_store_by_itself_is_refused() {
    let stores = TwoStores::new(30, 30);
    let trail = stores.first.trail();
    stores.first.archive(&trail);
    stores.pass_days(1);
    block_on(stores.second.archive(&trail, &crate::support::source(), &stores.first.sealing)).unwrap();
    let before = contents(&*stores.store);
    let report = stores.try_copy(&CopyOptions::default()).unwrap();
    assert!(report.bundles[0].error.as_ref().unwrap().to_string().contains("different manifests"));
    assert_eq!(contents(&*stores.store), before);
}

#[test]
fn a_matter_that_is_lost_or_altered_is_a_finding_and_is_put_back() {
    for bytes in [None, Some("other bytes".into())] {
        let stores = TwoStores::new(30, 30);
        stores.first.bundle();
        stores.hold(&since_2020(), &HoldAction::Place("case".into()));
        stores.copy();
        assert!(!has(&stores.verify_second(), "repaired"));
        let matter = stores.first.versions().into_iter().find(|one| one.key.ends_with("/matter.json")).unwrap();
        let is_evident = Option::is_some(&bytes);
        stores.first.store.tamper(&matter.key, &matter.id, bytes);
        assert_eq!(stores.try_copy(&CopyOptions::default()).unwrap().error.unwrap().kind(), ErrorKind::Finding);

        stores.repair_first();
        assert!(stores.first.verify().ok && has(&stores.first.verify(), "repaired") == is_evident);
        assert_eq!([stores.copy().objects, stores.copy().objects], [is_evident.into(), 0]);
        assert_eq!(has(&stores.verify_second(), "repaired"), is_evident);
    }
}

#[test]
fn an_altered_record_of_a_release_is_not_copied_and_is_put_back() {
    let stores = TwoStores::new(30, 30);
    let selection = Selection::of_id(stores.first.bundle().id.as_str());
    stores.hold(&selection, &HoldAction::Place("case".into()));
    stores.hold(&selection, &HoldAction::Release("case".into()));
    stores.copy();
    let record = stores.first.versions().into_iter().find(|one| one.key.starts_with("_releases/")).unwrap();
    stores.first.store.tamper(&record.key, &record.id, Some("other bytes".into()));
    let copy_to_a_third = || {
        let clock = stores.first.clock.clone();
        let third = Archiver::new(Arc::new(MemoryStore::new(clock.clone())), Policy::default()).with_clock(clock);
        block_on(third.copy_from(stores.first.auditor(), &Selection::default(), &CopyOptions::default())).unwrap()
    };
    assert_eq!(copy_to_a_third().error.unwrap().kind(), ErrorKind::Finding);
    assert_eq!(alarms(&stores.first.verify()), ["error altered"]);
    let mut spread = VerifyOptions::default();
    spread.spread = std::num::NonZeroU32::new(4);
    let is_noticed = |_: &u32| {
        stores.pass_days(1);
        has(&verify_strictly(stores.first.auditor(), &spread), "altered")
    };
    assert_eq!((0..4).filter(is_noticed).count(), 1);
    assert_eq!([stores.repair_first().objects, stores.repair_first().objects], [1, 0]);
    assert!(copy_to_a_third().error.is_none());
    assert!(stores.first.verify().ok && has(&stores.first.verify(), "repaired"));
}

#[test]
fn a_segment_is_put_back() {
    for (ending, in_copy) in [("manifest.json", false), ("", false), ("manifest.json", true), ("", true)] {
        let host = BusyHost::new(365, 365);
        let _live = host.watched(4);
        let store = Arc::new(MemoryStore::new(host.clock.clone()));
        let second = Archiver::new(store.clone(), Policy::default()).with_clock(host.clock.clone());
        let copy = |from: &Archiver, to: &Archiver| {
            succeeded(block_on(to.copy_from(from.auditor(), &Selection::default(), &CopyOptions::default())));
            verify_strictly(to.auditor(), &VerifyOptions::default())
        };
        assert!(!has(&copy(&host.archiver, &second), "repaired"));
        let is_lost = |key: &str| key.contains("/0000000002/") && key.ends_with(ending);
        let damaged: &MemoryStore = if in_copy { &store } else { &host.store.inner };
        for version in damaged.all_versions().iter().filter(|one| is_lost(&one.key)) {
            damaged.tamper(&version.key, &version.id, None);
        }
        host.clock.advance_days(2);
        let verification = if in_copy { copy(&host.archiver, &second) } else { copy(&second, &host.archiver) };
        assert_eq!(alarms(&verification), NO_ALARM, "{ending} {in_copy}");
        assert_eq!(has(&verification, "repaired"), !in_copy && !ending.is_empty(), "{ending} {in_copy}");
    }
}

#[test]
fn one_run_puts_back_any_set_of_objects_in_either_store() {
    for (tier, in_first) in [(365, true), (365, false), (0, true), (0, false)] {
        for set in 1..1 << ROLES.len() {
            let lost: Vec<_> =
                ROLES.iter().enumerate().filter(|(bit, _)| set >> bit & 1 == 1).map(|one| *one.1).collect();
            let stores = TwoStores::new(tier, tier);
            let bundles = [(); 2].map(|()| stores.first.bundle());
            stores.first.clock.advance(Duration::from_secs(5));
            stores.copy();
            stores.pass_days(2);
            let store = if in_first { &stores.first.store } else { &stores.store };
            for role in &lost {
                let version =
                    store.all_versions().into_iter().find(|one| one.key == object(&bundles[0], *role).key).unwrap();
                store.tamper(&version.key, &version.id, None);
            }
            let repair = || if in_first { stores.repair_first() } else { stores.copy() };
            assert_eq!([repair().objects, repair().objects], [lost.len() as u64, 0], "{tier} {in_first} {lost:?}");
            let verification = if in_first { stores.first.verify() } else { stores.verify_second() };
            assert_eq!(alarms(&verification), NO_ALARM, "{tier} {in_first} {lost:?}");
            // The evidence is a manifest that pins a lost file, or a file that is left where the manifest pins it.
            let files = lost.iter().filter(|role| ROLES[..3].contains(role)).count();
            let is_evident = if lost.contains(&Role::Manifest) { in_first && files < 3 } else { files > 0 };
            assert_eq!(has(&verification, "repaired"), is_evident, "{tier} {in_first} {lost:?}");
        }
    }
}

#[test]
fn a_locked_signature_with_nothing_beside_it_is_not_taken_for_expiry() {
    let stores = TwoStores::new(365, 365);
    let bundle = stores.first.bundle();
    bundle.objects.iter().filter(|one| one.role != Role::Signature).for_each(|one| stores.first.destroy(one));
    assert_eq!(alarms(&stores.first.verify()), ["warning unfinished"]);
    let report = stores.try_copy(&CopyOptions::default()).unwrap();
    assert_eq!(report.bundles[0].error.as_ref().unwrap().kind(), ErrorKind::Finding);
}

#[test]
fn an_altered_note_that_the_mirror_never_had_is_named() {
    let stores = TwoStores::new(30, 30);
    let bundle = stores.first.bundle();
    stores.copy();
    stores.hold(&Selection::of_id(bundle.id.as_str()), &HoldAction::Place("case".into()));
    let note = stores.first.versions().into_iter().find(|one| one.key.contains("/notes/")).unwrap();
    stores.first.store.tamper(&note.key, &note.id, Some("other bytes".into()));
    assert!(stores.repair_first().warnings.concat().contains("the source has no good one"));
}
