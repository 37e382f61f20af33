//! When a bundle supersedes its segments, and what the commands then leave alone.

use std::fs;
use std::path::{Path, PathBuf};

use praxis_worm::Role;
use praxis_worm::archive::{
    Amendments, Archived, Archiver, Checked, HoldAction, HoldOptions, RenewOptions, Selection, Verification,
    VerifyOptions, WatchedTrail,
};
use praxis_worm::retention::{Clock, Policy, Tiers};
use praxis_worm::store::Version;
use serde_json::{Value, json};

use super::busy_host::{BusyHost, source, start_server, write};
use super::fixture::{NO_ALARM, alarms, object};
use crate::support::{FILES, MemoryStoreExt, append, block_on};

impl BusyHost {
    pub fn trail(&self) -> WatchedTrail {
        block_on(self.archiver.auditor().list(&Selection::default())).unwrap().watched.remove(0)
    }

    /// Whether the first watched trail is archived, and whether it is superseded.
    fn standing(&self) -> (bool, bool) {
        let trail = self.trail();
        (trail.archived, trail.superseded_by.is_some())
    }

    pub fn verify(&self, selection: &Selection) -> Verification {
        block_on(self.archiver.auditor().verify(selection, &VerifyOptions::default())).unwrap()
    }

    pub fn versions(&self, part: &str) -> Vec<Version> {
        self.store.inner.all_versions().into_iter().filter(|version| version.key.contains(part)).collect()
    }

    fn destroy(&self, part: &str) {
        assert!(!self.versions(part).is_empty());
        self.versions(part).iter().for_each(|version| self.store.inner.tamper(&version.key, &version.id, None));
    }

    fn edit_manifest(&self, part: &str, edit: impl FnOnce(&mut Value)) {
        let (store, version) = (&self.store.inner, self.versions(&format!("{part}/manifest.json")).remove(0));
        let mut manifest = serde_json::from_slice(&store.read_version(&version.key, &version.id)).unwrap();
        edit(&mut manifest);
        let (mode, until) = store.stat_version(&version.key, &version.id).unwrap().retention.unwrap();
        store.tamper(&version.key, &version.id, None);
        store.put_version(&version.key, manifest.to_string(), praxis_worm::retention::Lock::new(mode, until, false));
    }

    /// Takes out of the newest manifest what the first release did not write.
    pub fn as_first_release(&self, bundle: &Archived) {
        self.edit_manifest(bundle.id.as_str(), |manifest| {
            manifest.as_object_mut().unwrap().remove("shipped");
            manifest["trail"]
                .as_object_mut()
                .unwrap()
                .retain(|name, _| !["earliest_time", "latest_time"].contains(&&**name));
        });
    }

    fn archive_by(&self, folder: &Path, is_first_release: bool) -> Archived {
        let bundle = self.archive(folder);
        if is_first_release {
            self.as_first_release(&bundle);
        }
        bundle
    }

    fn copy_of(&self, folder: &Path) -> PathBuf {
        let copy = self.new_folder();
        for name in FILES.into_iter().filter(|name| folder.join(name).exists()) {
            fs::copy(folder.join(name), copy.join(name)).unwrap();
        }
        copy
    }

    fn recovered(&self) -> PathBuf {
        let folder = self.new_folder();
        block_on(self.archiver.auditor().recover(&source(), Some(self.trail().id.as_str()), &folder)).unwrap();
        folder
    }

    /// One round of a watcher, with nothing written meanwhile.
    fn ship_once(&self, folder: &Path) {
        let trail = praxis_worm::trail::Trail::at(folder.join(FILES[0]));
        let options = praxis_worm::archive::WatchOptions::default();
        let mut watcher = block_on(self.archiver.watch(&trail, &source(), &options)).unwrap();
        assert!(block_on(watcher.ship()).error.is_none());
    }

    pub fn hold(&self, selection: &Selection, action: &HoldAction, segments: bool) -> Amendments {
        let mut options = HoldOptions::default();
        options.apply = true;
        options.segments = segments;
        block_on(self.archiver.hold(selection, action, &options)).unwrap()
    }

    fn with_tiers(&self, days: u64) -> Archiver {
        Archiver::new(self.store.clone(), Policy::new(Tiers::new(days, days))).with_clock(self.clock.clone())
    }

    fn held_segments(&self) -> usize {
        let is_held = |one: &Version| self.store.inner.stat_version(&one.key, &one.id).unwrap().legal_hold;
        self.versions("_live/").into_iter().filter(|one| one.key.ends_with("manifest.json") && is_held(one)).count()
    }
}

pub fn renew(archiver: &Archiver, change: impl FnOnce(&mut RenewOptions)) -> Amendments {
    let mut options = RenewOptions::default();
    options.apply = true;
    change(&mut options);
    block_on(archiver.renew(&source(), &options)).unwrap()
}

fn place() -> HoldAction {
    HoldAction::Place("m".into())
}

#[test]
fn a_bundle_supersedes_what_was_shipped_before_it_whether_or_not_that_was_all() {
    for (is_first_release, unshipped) in [(false, 0), (false, 40), (true, 0), (true, 40)] {
        let host = BusyHost::new(365, 365);
        let (folder, mut writer) = host.watched(10);
        assert_eq!(host.standing(), (false, false));
        write(&mut writer, unshipped);
        drop(writer);
        let bundle = host.archive_by(&folder, is_first_release);
        assert_eq!(host.trail().superseded_by, Some(bundle.id));
        // The watcher catches up only afterwards.
        host.ship_once(&folder);
        assert_eq!(host.standing(), (true, true));
    }
}

#[test]
fn a_torn_last_line_does_not_matter_even_if_the_watcher_comes_late() {
    let host = BusyHost::new(365, 365);
    let (folder, mut writer) = host.watched(3);
    write(&mut writer, 2);
    drop(writer);
    append(&folder.join(FILES[0]), b"{\"seq\":");
    host.archive(&folder);
    host.ship_once(&folder);
    assert_eq!((host.trail().segments, host.standing()), (4, (true, true)));
}

#[test]
fn a_bundle_of_the_first_records_hides_nothing() {
    for (is_first_release, more) in [(false, 1), (false, 125), (true, 1), (true, 125)] {
        let host = BusyHost::new(365, 365);
        let (folder, mut writer) = host.watched(1);
        host.archive_by(&host.copy_of(&folder), is_first_release);
        host.ship(&folder, &mut writer, more);
        host.watched(1);
        host.clock.advance_days(2);
        assert_eq!(host.standing(), (false, false));
        for verification in [host.nightly(), host.verify(&Selection::default())] {
            assert!(alarms(&verification).contains(&"warning never-archived".into()));
            assert_eq!(verification.watched[0].checked, Checked::Bytes);
        }
        let whole = host.archive(&host.recovered());
        assert_eq!(host.trail().superseded_by, Some(whole.id));
        assert!(!alarms(&host.nightly()).contains(&"warning never-archived".into()));
    }
}

#[test]
fn a_longer_bundle_with_other_records_hides_nothing() {
    for shipped_before in [0, 1] {
        let host = BusyHost::new(365, 365);
        let (folder, mut writer) = host.watched(shipped_before);
        let forged = host.copy_of(&folder);
        write(&mut start_server(&forged, host.clock.clone()), 20);
        host.archive(&forged);
        host.ship(&folder, &mut writer, 2);
        assert_eq!(host.standing(), (false, false));
    }
}

#[test]
fn a_planted_last_segment_cannot_talk_the_trail_shorter() {
    for more in [2, 20] {
        let host = BusyHost::new(365, 365);
        let (folder, mut writer) = host.watched(1);
        host.archive(&host.copy_of(&folder));
        host.ship(&folder, &mut writer, more);
        let first = host.versions("0000000000/manifest.json").remove(0);
        let first: Value = serde_json::from_slice(&host.store.inner.read_version(&first.key, &first.id)).unwrap();
        host.edit_manifest(&format!("{more:010}"), |last| {
            last["objects"] = json!([]);
            last["segment"]["files"] = first["segment"]["files"].clone();
        });
        assert_eq!(host.standing(), (false, false));
    }
}

#[test]
fn a_diverged_trail_keeps_its_segments_even_once_it_is_recovered() {
    let host = BusyHost::new(365, 365);
    let (folder, mut writer) = host.watched(1);
    let cut = host.copy_of(&folder);
    host.ship(&folder, &mut writer, 2);
    host.archive(&cut);
    assert_eq!(host.standing(), (false, false));
    host.archive(&host.recovered());
    assert_eq!(host.standing(), (true, false));
}

#[test]
fn an_alarm_keeps_the_segments_although_the_file_was_put_back() {
    for (is_first_release, is_hushed) in [(false, false), (true, false), (false, true)] {
        let host = BusyHost::new(365, 365);
        let (folder, writer) = host.watched(3);
        drop(writer);
        let (log, original) = (folder.join(FILES[0]), fs::read(folder.join(FILES[0])).unwrap());
        fs::write(&log, original.split_inclusive(|byte| *byte == b'\n').next().unwrap()).unwrap();
        host.ship_once(&folder);
        fs::write(&log, original).unwrap();
        host.ship_once(&folder);
        if is_hushed {
            host.edit_manifest("0000000004", |last| {
                last["objects"] = json!([]);
                last["segment"]["alarms_so_far"] = json!(0);
                last["segment"]["files"]["audit"]["generation"] = json!(0);
            });
        }
        host.archive_by(&folder, is_first_release);
        assert_eq!(host.standing(), (true, false));
        assert!(alarms(&host.nightly()).contains(&"warning live-trail-changed".into()));
    }
}

#[test]
fn an_unfinished_last_segment_counts_only_if_it_was_compared() {
    for (is_first_release, is_in_bundle, is_superseded) in
        [(false, true, true), (false, false, false), (true, true, false)]
    {
        let host = BusyHost::new(365, 365);
        let (folder, mut writer) = host.watched(2);
        let shorter = host.copy_of(&folder);
        host.ship(&folder, &mut writer, 1);
        drop(writer);
        host.destroy("0000000002/manifest.json");
        host.archive_by(if is_in_bundle { &folder } else { &shorter }, is_first_release);
        assert_eq!(host.standing(), (is_in_bundle, is_superseded));
    }
}

#[test]
fn a_rivals_piece_keeps_the_segments() {
    let host = BusyHost::new(365, 365);
    let (folder, writer) = host.watched(12);
    drop(writer);
    let lock = praxis_worm::retention::Lock::new(praxis_worm::retention::Mode::Compliance, host.clock.now(), false);
    host.store.inner.put_version(&host.versions("0000000001/audit.jsonl")[0].key, "{}\n", lock);
    host.archive(&folder);
    assert_eq!(host.standing(), (true, false));
}

#[test]
fn segments_count_again_when_their_bundle_is_lost_in_part_or_whole() {
    for lost in [Role::Audit, Role::Evidence, Role::Anchor, Role::Manifest] {
        let host = BusyHost::new(365, 365);
        let bundle = host.archived(9);
        host.destroy(&object(&bundle, lost).key);
        assert_eq!(host.standing(), (lost != Role::Manifest, false));
        assert_eq!(host.nightly().watched[0].checked, Checked::Bytes);
    }
}

#[test]
fn a_night_that_finds_a_bundle_altered_reads_its_segments() {
    let host = BusyHost::new(365, 365);
    let bundle = host.archived(3);
    assert_eq!(host.nightly().watched[0].checked, Checked::Nothing);
    let log = object(&bundle, Role::Audit);
    let mut bytes = host.store.inner.read_version(&log.key, log.version_id.as_ref().unwrap()).to_vec();
    bytes[20] ^= 1;
    host.store.inner.tamper(&log.key, log.version_id.as_ref().unwrap(), Some(bytes.into()));
    let verification = host.nightly();
    assert_eq!((verification.ok, verification.watched[0].checked), (false, Checked::Bytes));
}

#[test]
fn segments_that_are_promised_longer_than_their_bundle_are_kept_in_care() {
    let mut host = BusyHost::new(365, 365);
    let (folder, writer) = host.watched(3);
    drop(writer);
    host.archiver = host.with_tiers(30);
    host.archive(&folder);
    assert_eq!(host.standing(), (true, false));
    renew(&host.with_tiers(365), |_| ());
    assert_eq!(host.standing(), (true, true));
}

#[test]
fn the_totals_stay_true_and_the_trail_superseded_while_it_expires() {
    for (audit, evidence) in [(3, 3), (2, 9), (9, 2)] {
        let host = BusyHost::new(audit, evidence);
        host.archived(20);
        while !host.versions("_live/").is_empty() {
            let (trail, versions) = (host.trail(), host.versions("_live/"));
            let manifests = versions.iter().filter(|version| version.key.ends_with("manifest.json")).count() as u64;
            let bytes = versions.iter().map(|version| version.size).sum();
            assert_eq!((trail.segments, trail.stored_bytes, trail.is_estimate), (manifests, bytes, false));
            assert!(trail.superseded_by.is_some());
            assert_eq!(alarms(&host.nightly()), NO_ALARM);
            host.store.inner.pass_days(&host.clock, 1);
        }
    }
}

#[test]
fn a_hold_reaches_superseded_segments_only_if_asked_and_a_release_always() {
    let host = BusyHost::new(365, 365);
    let bundle = Selection::of_id(host.archived(3).id.as_str());
    let trail = host.trail().id;
    assert_eq!(host.hold(&bundle, &place(), false).superseded, std::slice::from_ref(&trail));
    assert_eq!(host.held_segments(), 0);
    for (selection, segments) in [(&bundle, true), (&Selection::of_id(trail.as_str()), false)] {
        host.hold(selection, &place(), segments);
        assert_eq!(host.held_segments(), 3);
        assert_eq!(host.trail().stored_bytes, host.versions("_live/").iter().map(|one| one.size).sum::<u64>());
        host.hold(&bundle, &HoldAction::Release("m".into()), false);
        assert_eq!(host.held_segments(), 0);
    }
}

#[test]
fn a_matter_holds_the_segments_that_are_the_only_copy_and_asks_nothing_of_the_others() {
    let host = BusyHost::new(365, 365);
    let mut period = Selection::default();
    period.since = Some(host.clock.now());
    let bundle = host.archived(3);
    host.watched(2);
    host.hold(&period, &place(), false);
    let repair = |segments| renew(&host.archiver, |options| (options.repair, options.segments) = (true, segments));
    assert!(repair(false).bundles.is_empty());
    assert_eq!(host.held_segments(), 2);
    for verification in
        [host.nightly(), host.verify(&Selection::default()), host.verify(&Selection::of_id(host.trail().id.as_str()))]
    {
        assert_eq!(alarms(&verification), NO_ALARM);
    }
    host.destroy(&object(&bundle, Role::Audit).key);
    assert!(alarms(&host.nightly()).contains(&"error matter-unmet".into()));
    repair(false);
    assert_eq!(host.held_segments(), 5);
}

#[test]
fn renew_extends_superseded_segments_only_if_asked() {
    let host = BusyHost::new(365, 365);
    host.archived(3);
    host.watched(2);
    let segments = |done: &Amendments| done.bundles.iter().filter(|one| one.segment.is_some()).count();
    let done = renew(&host.with_tiers(400), |_| ());
    assert_eq!((done.bundles.len(), segments(&done), done.superseded.len()), (3, 2, 1));
    assert_eq!(segments(&renew(&host.with_tiers(400), |options| options.segments = true)), 3);
}

#[test]
fn the_lock_beneath_superseded_indefinite_segments_may_lapse() {
    let host = BusyHost::new(0, 0);
    host.archived(2);
    for _ in 0..40 {
        host.clock.advance_days(30);
        renew(&host.archiver, |options| options.indefinite_only = true);
    }
    let verification = host.verify(&Selection::default());
    assert_eq!((alarms(&verification).len(), verification.watched[0].earliest_indefinite_lock_end), (0, None));
    assert_eq!(host.held_segments(), 2);
}
