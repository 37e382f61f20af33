//! `--baseline` and `--save-baseline`, on a store in memory whose time passes.

use std::fs;
use std::ops::ControlFlow;

use praxis_worm::archive::{
    Archived, Archiver, CopyOptions, Finding, GapCause, HoldAction, HoldOptions, SearchOptions, Selection,
    Verification, WatchOptions,
};
use praxis_worm::retention::{Clock, Policy, Tier, Tiers};
use praxis_worm::store::MemoryStore;
use praxis_worm::trail::{Entry, Trail, Writer, WriterOptions};
use praxis_worm::{ErrorKind, Role};

use super::fixture::{AuditFixture, NO_ALARM, alarms, has, object};
use crate::support::{block_on, source};

fn with_baseline(audit: u64, evidence: u64) -> AuditFixture {
    let mut fixture = AuditFixture::new(audit, evidence).signed();
    fixture.demands.save_baseline = Some(fixture.dir.path("baseline.jsonl"));
    fixture
}

fn text(fixture: &AuditFixture) -> String {
    fs::read_to_string(fixture.dir.path("baseline.jsonl")).unwrap()
}

fn verify(fixture: &AuditFixture, selection: &Selection) -> Verification {
    block_on(fixture.auditor().verify(selection, &fixture.demands)).unwrap()
}

fn destroy_keys(fixture: &AuditFixture, part: &str) {
    let doomed: Vec<_> = fixture.versions().into_iter().filter(|one| one.key.contains(part)).collect();
    assert!(!doomed.is_empty(), "no key has {part}");
    for one in doomed {
        fixture.store.tamper(&one.key, &one.id, None);
    }
}

/// A hold on a period, which is stored as a matter.
fn open_matter(fixture: &AuditFixture) {
    let (mut period, mut options) = (Selection::of_source(source()), HoldOptions::default());
    (period.until, options.apply) = (Some(fixture.clock.now()), true);
    block_on(fixture.archiver.hold(&period, &HoldAction::Place("case".into()), &options))
        .unwrap()
        .into_result()
        .unwrap();
}

fn mirror_of(fixture: &AuditFixture) -> Archiver {
    let store = std::sync::Arc::new(MemoryStore::new(fixture.clock.clone()));
    let mirror = Archiver::new(store, Policy::new(Tiers::new(30, 30))).with_clock(fixture.clock.clone());
    block_on(mirror.init()).unwrap();
    copy(fixture.auditor(), &mirror);
    mirror
}

fn copy(from: &praxis_worm::archive::Auditor, to: &Archiver) {
    block_on(to.copy_from(from, &Selection::default(), &CopyOptions::default())).unwrap().into_result().unwrap();
}

fn message_of(verification: &Verification, code: &str) -> String {
    verification.all_findings().filter(|one| one.code == code).last().unwrap().message.clone()
}

#[test]
fn the_newest_bundles_loss_is_told_until_it_is_repaired_and_then_the_repair_is() {
    let fixture = with_baseline(30, 30);
    let [_, newest] = [(); 2].map(|()| fixture.bundle());
    let mirror = mirror_of(&fixture);
    let seen_at = fixture.clock.now();
    assert!(fixture.verify().baselines.unwrap().read.is_none());
    fixture.destroy_all(&newest);
    fixture.pass_days(1);
    let missed_at = fixture.clock.now();
    for _ in 0..2 {
        let verification = fixture.verify();
        assert_eq!(alarms(&verification), ["error bundle-gone"]);
        let message = message_of(&verification, "bundle-gone");
        assert!(
            message.contains(&format!("missing since {missed_at:.0}")) && message.contains(&format!("at {seen_at:.0}"))
        );
        assert_eq!(verification.bundles[1].summary.id, newest.id);
        fixture.pass_days(1);
    }
    copy(mirror.auditor(), &fixture.archiver);
    let verification = fixture.verify();
    assert_eq!(alarms(&verification), NO_ALARM);
    let told = format!("missing since {missed_at:.0}, and in order again since {:.0}", fixture.clock.now());
    assert!(message_of(&verification, "repaired").contains(&told));
}

#[test]
fn a_loss_never_becomes_a_disposal_and_an_empty_store_fails() {
    let fixture = with_baseline(30, 30);
    let [lost, expired] = [(); 2].map(|()| fixture.bundle());
    fixture.verify();
    fixture.destroy_all(&lost);
    fixture.verify();
    fixture.pass_days(40);
    assert!(fixture.versions().is_empty());
    let verification = fixture.verify();
    assert_eq!(alarms(&verification), ["error bundle-gone"]);
    let disposals = verification.baselines.unwrap().disposals;
    assert_eq!(disposals.iter().map(|one| &one.id).collect::<Vec<_>>(), [&expired.id]);
    let lock = object(&expired, Role::Audit).lock;
    assert_eq!((disposals[0].tier, disposals[0].lock_ended_at), (Some(Tier::from_days(30)), lock.retain_until));
    assert_eq!(disposals[0].first_seen_gone.as_second(), fixture.clock.now().as_second());
}

#[test]
fn a_held_bundle_may_go_only_after_a_release() {
    for is_released in [false, true] {
        let fixture = with_baseline(30, 30);
        let bundle = fixture.bundle();
        // The record of an earlier release excuses nothing.
        for action in
            [HoldAction::Place("case".into()), HoldAction::Release("case".into()), HoldAction::Place("case".into())]
        {
            fixture.pass_days(1);
            fixture.hold(&action);
        }
        fixture.pass_days(60);
        assert_eq!(alarms(&fixture.verify()), NO_ALARM);
        if is_released {
            fixture.hold(&HoldAction::Release("case".into()));
        } else {
            destroy_keys(&fixture, &format!("/host/{}/", bundle.id));
        }
        fixture.pass_days(30);
        let verification = fixture.verify();
        assert_eq!(verification.ok, is_released, "{:?}", alarms(&verification));
        let disposals = verification.baselines.unwrap().disposals;
        assert_eq!(
            disposals.iter().filter(|one| one.released_holds.contains("case")).count(),
            usize::from(is_released)
        );
    }
}

#[test]
fn a_lost_note_matter_or_release_record_is_an_error() {
    for part in ["/notes/0001", "matter.json", "release.json", "_releases/"] {
        let fixture = with_baseline(30, 30);
        fixture.bundle();
        open_matter(&fixture);
        fixture.hold(&HoldAction::Release("case".into()));
        assert_eq!(alarms(&fixture.verify()), NO_ALARM);
        destroy_keys(&fixture, part);
        assert!(message_of(&fixture.verify(), "missing").contains("The baseline last saw it"), "{part}");
    }
}

#[test]
fn a_bundle_that_is_replaced_under_the_hosts_own_key_is_found_but_not_one_archived_anew_after_expiry() {
    let fixture = with_baseline(30, 30);
    let trail = fixture.trail();
    let first = fixture.archive(&trail);
    fixture.verify();
    let before = text(&fixture);
    fixture.destroy_all(&first);
    fixture.pass_days(1);
    fixture.archive(&trail);
    assert_eq!(alarms(&fixture.verify()), ["error altered"]);

    fs::write(fixture.dir.path("baseline.jsonl"), before).unwrap();
    fixture.pass_days(40);
    fixture.archive(&trail);
    for _ in 0..2 {
        assert_eq!(alarms(&fixture.verify()), NO_ALARM);
        assert_eq!(text(&fixture).matches(first.id.as_str()).count(), 2);
    }
}

#[test]
fn bytes_that_were_found_altered_are_read_in_every_run_until_they_are_repaired() {
    let mut fixture = with_baseline(30, 30);
    let bundle = fixture.bundle();
    fixture.verify();
    let log = object(&bundle, Role::Audit);
    let original = fixture.read(log);
    fixture.flip_a_byte(log);
    fixture.pass_days(5);
    assert!(has(&fixture.verify(), "altered"));
    fixture.demands.quick = true;
    assert!(has(&fixture.verify(), "altered"));
    fixture.overwrite(log, original);
    assert_eq!(alarms(&fixture.verify()), NO_ALARM);
}

#[test]
fn a_limited_run_judges_only_what_it_looked_at_and_keeps_the_rest() {
    let fixture = with_baseline(30, 30);
    let old = fixture.bundle();
    fixture.pass_days(3);
    let (since, new) = (fixture.clock.now(), fixture.bundle());
    let other =
        block_on(fixture.archiver.archive(&fixture.trail(), &"other".parse().unwrap(), &fixture.sealing)).unwrap();
    verify(&fixture, &Selection::default());
    fixture.destroy_all(&old);
    fixture.destroy_all(&other);
    let mut recent = Selection::of_source(source());
    recent.since = Some(since);
    let lost = |selection: &Selection| -> Vec<String> {
        let bundles = verify(&fixture, selection).bundles;
        let is_told = |findings: &[Finding]| findings.iter().any(|one| one.message.contains("The baseline"));
        bundles.iter().filter(|one| is_told(&one.findings)).map(|one| one.summary.id.to_string()).collect()
    };
    let ids = |bundles: &[&Archived]| bundles.iter().map(|one| one.id.to_string()).collect::<Vec<_>>();
    assert_eq!(lost(&recent), ids(&[]));
    assert_eq!(lost(&Selection::of_id(new.id.as_str())), ids(&[]));
    assert!(!text(&fixture).contains("\"loss\""));
    assert_eq!(lost(&Selection::of_id(other.id.as_str())), ids(&[&other]));
    assert_eq!(lost(&Selection::of_source(source())), ids(&[&old]));
    assert_eq!(lost(&Selection::default()), ids(&[&old, &other]));
    let unknown = block_on(fixture.auditor().verify(&Selection::of_id("1999"), &fixture.demands));
    assert_eq!(unknown.unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_quiet_night_changes_only_the_first_and_the_last_line() {
    let fixture = with_baseline(30, 400);
    fixture.bundle();
    open_matter(&fixture);
    fixture.verify();
    let before = text(&fixture);
    fixture.pass_days(1);
    fixture.verify();
    let changed: Vec<_> = before.lines().zip(text(&fixture).lines()).map(|(one, other)| one != other).collect();
    assert_eq!(changed, [true, false, false, true]);
}

#[test]
fn it_holds_against_a_copy_and_shows_what_a_move_left_out() {
    let mut fixture = with_baseline(30, 30);
    fixture.bundle();
    open_matter(&fixture);
    fixture.pass_days(20);
    let mirror = mirror_of(&fixture);
    let late = fixture.bundle();
    fixture.verify();
    fixture.demands.baseline = fixture.demands.save_baseline.take();
    let compare = || block_on(mirror.auditor().verify(&Selection::default(), &fixture.demands)).unwrap();
    assert_eq!(
        compare().bundles.iter().filter(|one| !one.ok).map(|one| one.summary.id.clone()).collect::<Vec<_>>(),
        [late.id]
    );
    copy(fixture.auditor(), &mirror);
    assert_eq!(alarms(&compare()), NO_ALARM);
}

#[test]
fn what_was_shipped_is_owed_until_a_bundle_has_it() {
    for is_archived in [false, true] {
        let fixture = with_baseline(30, 30);
        fixture.bundle();
        let trail = fixture.trail();
        let mut watcher = block_on(fixture.archiver.watch(&trail, &source(), &WatchOptions::default())).unwrap();
        block_on(watcher.ship()).into_result().unwrap();
        fixture.verify();
        assert!(text(&fixture).contains("\"kind\":\"trail\""));
        if is_archived {
            fixture.archive(&trail);
        }
        destroy_keys(&fixture, "/_live/");
        assert_eq!(alarms(&fixture.verify()), if is_archived { &[][..] } else { &["error lines-lost"] });
        assert_eq!(text(&fixture).contains("\"kind\":\"trail\""), !is_archived);
    }
}

#[test]
fn search_tells_expired_from_lost_from_never_stored() {
    let fixture = with_baseline(30, 30);
    let mut selection = Selection::default();
    selection.since = Some(fixture.clock.now());
    fixture.bundle();
    fixture.verify();
    fixture.pass_days(40);
    fixture.bundle();
    fixture.pass_days(2);
    let lost = fixture.bundle();
    fixture.verify();
    fixture.destroy_all(&lost);
    let mut options = SearchOptions::default();
    options.baseline = fixture.demands.save_baseline.clone();
    fixture.pass_days(1);
    let searched = block_on(fixture.auditor().search(&selection, &options, |_| ControlFlow::Continue(()))).unwrap();
    let causes: Vec<_> = searched.gaps.iter().map(|gap| gap.cause.unwrap()).collect();
    let never = GapCause::NeverStored;
    assert_eq!(causes, [GapCause::Expired, never, never, GapCause::Lost, never]);
    assert_eq!(searched.not_searched.iter().map(|one| one.bundle.clone()).collect::<Vec<_>>(), [Some(lost.id)]);
    assert_eq!(searched.into_result().unwrap_err().kind(), ErrorKind::Finding);
}

#[test]
fn lost_segments_are_made_good_only_by_a_bundle_that_begins_with_their_lines() {
    for is_cleaned in [false, true] {
        let fixture = with_baseline(30, 30);
        let trail = Trail::at(fixture.fresh_folder().join("audit.jsonl"));
        fs::create_dir(trail.log().parent().unwrap()).unwrap();
        let append = |tools: &[&str]| {
            let mut options = WriterOptions::default();
            (options.checkpoint_every, options.clock) = (0, fixture.clock.clone());
            let mut writer = Writer::open(&trail, options).unwrap();
            for tool in tools {
                writer.append(&Entry::new(*tool)).unwrap();
            }
        };
        append(&["first", "secret"]);
        let mut watcher = block_on(fixture.archiver.watch(&trail, &source(), &WatchOptions::default())).unwrap();
        block_on(watcher.ship()).into_result().unwrap();
        fixture.verify();
        destroy_keys(&fixture, "/_live/");
        assert_eq!(alarms(&fixture.verify()), ["error lines-lost"]);
        if is_cleaned {
            let log = fs::read_to_string(trail.log()).unwrap();
            fs::write(trail.log(), log.split_inclusive('\n').next().unwrap()).unwrap();
        }
        append(&["harmless", "harmless"]);
        fixture.archive(&trail);
        assert_eq!(has(&fixture.verify(), "lines-lost"), is_cleaned);
    }
}

#[test]
fn a_segments_lost_piece_is_carried_forward() {
    let fixture = with_baseline(30, 30);
    let mut watcher = block_on(fixture.archiver.watch(&fixture.trail(), &source(), &WatchOptions::default())).unwrap();
    block_on(watcher.ship()).into_result().unwrap();
    fixture.verify();
    destroy_keys(&fixture, "/audit.jsonl");
    for _ in 0..40 {
        assert!(has(&fixture.verify(), "lines-lost"));
        fixture.pass_days(1);
    }
    assert_eq!(alarms(&fixture.verify()), ["error lines-lost"]);
}

#[test]
fn a_bundle_that_was_held_and_destroyed_between_two_runs_is_no_disposal() {
    let fixture = with_baseline(30, 30);
    let bundle = fixture.bundle();
    fixture.verify();
    open_matter(&fixture);
    fixture.pass_days(40);
    destroy_keys(&fixture, &format!("/host/{}/", bundle.id));
    assert_eq!(alarms(&fixture.verify()), ["error bundle-gone"]);
}

#[test]
fn one_run_with_a_fast_clock_does_not_excuse_a_loss() {
    let fixture = with_baseline(30, 30);
    let bundle = fixture.bundle();
    fixture.verify();
    fixture.destroy_all(&bundle);
    fixture.verify();
    // A folder store has no clock of its own to compare with, so such a run would have written this.
    let lost = text(&fixture);
    let excused = lost.replace(r#""loss":{"damage":"missing","#, r#""disposed_at":"2031-01-01T00:00:00Z","was":{"#);
    assert_ne!(lost, excused);
    fs::write(fixture.dir.path("baseline.jsonl"), excused).unwrap();
    assert_eq!(alarms(&fixture.verify()), ["error bundle-gone"]);
}
