//! `status`: quiet in ordinary life, and specific otherwise.

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use praxis_worm::archive::{Auditor, HoldAction, Overview, RenewOptions};
use praxis_worm::retention::Clock;
use praxis_worm::{ErrorKind, Role};

use super::trust::Withholding;
use crate::audit::fixture::{AuditFixture, object};
use crate::support::{Host, block_on, source};
use crate::watch::fixture::{WatchFixture, cut, ship};

fn status(auditor: &Auditor) -> Overview {
    block_on(auditor.status(None, None)).unwrap()
}

fn attention(auditor: &Auditor) -> Vec<String> {
    status(auditor).attention.into_iter().map(|item| item.code).collect()
}

#[test]
fn it_sums_up_a_source_without_reading_a_file() {
    let fixture = AuditFixture::new(30, 400);
    fixture.bundle();
    fixture.pass_days(40);
    let [kept, last] = [(); 2].map(|()| fixture.bundle());
    let store = Withholding { store: fixture.store.clone(), part: ".jsonl".into(), kind: ErrorKind::Permission };
    let overview = status(&Auditor::new(Arc::new(store)).with_clock(fixture.clock.clone()));
    let one = &overview.sources[0];
    assert_eq!((one.bundles, one.last_bundle.as_ref()), (3, Some(&last.id)));
    assert_eq!([one.earliest_time, one.latest_time], [Some(kept.archived_at), Some(last.archived_at)]);
    assert_eq!(one.next_expiry, Some(object(&kept, Role::Audit).lock.retain_until));
    assert_eq!(one.stored_bytes, fixture.versions().iter().map(|version| version.size).sum::<u64>());
    assert!(overview.attention.is_empty(), "{overview:?}");

    fixture.hold(&HoldAction::Place("case-17".into()));
    let held = status(fixture.auditor()).sources.remove(0);
    assert!(held.matters.contains("case-17") && held.next_expiry.is_none(), "{held:?}");
}

#[test]
fn a_source_is_late_by_its_own_rhythm_until_it_counts_as_retired() {
    let fixture = AuditFixture::new(365, 365);
    for _ in 0..3 {
        fixture.bundle();
        fixture.pass_days(7);
    }
    for (days, expected) in [(0, &[][..]), (8, &["stale"]), (30, &[])] {
        fixture.pass_days(days);
        assert_eq!(attention(fixture.auditor()), expected);
    }
    let overview = block_on(fixture.auditor().status(None, Some(Duration::from_hours(48)))).unwrap();
    assert_eq!(overview.attention[0].code, "stale");
}

#[test]
fn a_bundle_without_its_manifest_needs_attention_once_it_is_at_rest() {
    let fixture = AuditFixture::new(365, 365);
    fixture.destroy(object(&fixture.bundle(), Role::Manifest));
    assert_eq!(attention(fixture.auditor()), [""; 0]);
    fixture.pass_days(1);
    assert_eq!(attention(fixture.auditor()), ["unfinished"]);
}

#[test]
fn renewing_ends_the_warning_about_a_lapsing_lock() {
    let fixture = AuditFixture::new(0, 0);
    let until = object(&fixture.bundle(), Role::Audit).lock.retain_until;
    assert_eq!(attention(fixture.auditor()), [""; 0]);
    fixture
        .clock
        .advance(until.duration_since(fixture.clock.now()).unsigned_abs().saturating_sub(Duration::from_hours(240)));
    assert_eq!(attention(fixture.auditor()), ["lock-lapsing"]);
    let mut options = RenewOptions::default();
    options.apply = true;
    block_on(fixture.archiver.renew(&source(), &options)).unwrap();
    assert_eq!(attention(fixture.auditor()), [""; 0]);
}

#[test]
fn the_watchers_progress_and_its_alarms_are_shown() {
    let fixture = WatchFixture::new();
    let (writer, mut watcher) = fixture.shipped(2);
    let overview = status(fixture.archiver.auditor());
    assert!(overview.sources[0].shipped_until == Some(fixture.clock.now()) && overview.attention.is_empty());
    cut(&fixture.live, 4);
    ship(&mut watcher);
    assert_eq!(attention(fixture.archiver.auditor()), ["live-trail-changed"]);
    drop(writer);
    fixture.rotate();
    fixture.ship_until_ended(&mut watcher, 1);
    fixture.clock.advance_days(2);
    assert_eq!(attention(fixture.archiver.auditor()), ["live-trail-changed", "never-archived"]);
}

#[test]
fn a_trail_that_stays_in_the_spool_gets_the_command_that_archives_it() {
    let host = Host::with_trail();
    host.worm(&["archive"]).exits(0);
    host.worm(&["status"]).exits(0).says("empty").says("not a verification").says("Nothing needs attention.");
    host.worm(&["rotate"]).exits(0);
    assert_eq!(host.worm(&["status"]).json(0)["spool"]["trails"], 1);

    let folder = File::open(&host.spooled()[0]).unwrap();
    folder.set_modified(folder.metadata().unwrap().modified().unwrap() - Duration::from_hours(25)).unwrap();
    let stdout = host.worm(&["status"]).exits(1).stdout;
    let command: Vec<_> = stdout.lines().last().unwrap().split_whitespace().collect();
    host.worm(&command[1..]).exits(0);
    let document = host.worm(&["status"]).json(0);
    assert!(document["ok"] == true && document["verified"] == false && document["spool"]["trails"] == 0, "{document}");
}

#[test]
fn bundles_that_later_manifests_miss_need_attention_until_they_would_have_expired() {
    let fixture = AuditFixture::new(30, 30);
    let bundles = [(); 6].map(|()| fixture.bundle());
    bundles[2..5].iter().for_each(|bundle| fixture.destroy_all(bundle));
    let [item] = &status(fixture.auditor()).attention[..] else { panic!() };
    assert!(item.code == "bundle-gone" && item.message.ends_with(": 3"), "{item:?}");
    for _ in 0..20 {
        fixture.pass_days(2);
        fixture.bundle();
    }
    assert_eq!(attention(fixture.auditor()), [""; 0]);
}

#[test]
fn a_dead_host_with_an_unarchived_trail_goes_stale_and_is_not_retired() {
    for bundles in 0..3 {
        let fixture = WatchFixture::new();
        (0..bundles).for_each(|_| fixture.archive_unwatched());
        drop(fixture.shipped(2));
        for (days, expected) in [(1, &[][..]), (2, &["stale"]), (100, &["stale"]), (200, &["never-archived"])] {
            fixture.clock.advance_days(days);
            assert_eq!(attention(fixture.archiver.auditor()), expected, "{bundles} bundles, {days} days");
        }
    }
}

#[test]
fn records_whose_locks_the_watcher_extended_count_as_stored() {
    let fixture = WatchFixture::with_tiers(30, 30);
    let (_writer, mut watcher) = fixture.shipped(2);
    let written = fixture.clock.now();
    for _ in 0..60 {
        fixture.pass_day();
        ship(&mut watcher);
    }
    assert_eq!(status(fixture.archiver.auditor()).sources[0].latest_time, Some(written));
    assert_eq!(attention(fixture.archiver.auditor()), [""; 0]);
}

#[test]
fn a_lost_host_is_cleared_by_recovering_its_trail_and_archiving_that() {
    for (days, code) in [(3, "stale"), (300, "never-archived")] {
        let fixture = WatchFixture::new();
        drop(fixture.shipped(2));
        fixture.clock.advance_days(days);
        let [item] = &status(fixture.archiver.auditor()).attention[..] else { panic!() };
        let words: Vec<_> = item.command.split(' ').collect();
        assert_eq!((&*item.code, words[1]), (code, "recover"));
        assert_eq!(item.then, Some(format!("praxis-worm archive {} --allow-broken", words[4])));
        fixture.archive(&fixture.recover(Some(words[2])).1, true).unwrap();
        assert_eq!(attention(fixture.archiver.auditor()), [""; 0]);
    }
}
