//! Following the log's path from one trail to the next.

use std::fs;
use std::num::NonZeroU64;

use praxis_worm::archive::WatchOptions;
use praxis_worm::trail::{Trail, Verdict};

use super::faulty::Fault;
use super::fixture::{WatchFixture, delete, ship, ship_quietly, verdict, write};
use crate::support::{FILES, TrailBytes, TrailSpec, append, block_on, read_trail, source, wait_for};

fn all_recovered(fixture: &WatchFixture) -> Vec<TrailBytes> {
    fixture.watched().iter().map(|trail| read_trail(&fixture.recover(Some(trail.id.as_str())).1)).collect()
}

#[test]
fn a_rotation_between_two_rounds_loses_no_line() {
    let fixture = WatchFixture::new();
    let (mut writer, mut watcher) = fixture.shipped(2);
    write(&mut writer, 3);
    writer.close().unwrap();
    let old = fixture.contents();
    let folder = fixture.rotate();
    fs::remove_dir_all(folder).unwrap();
    let _writer = fixture.serve(5);
    ship_quietly(&mut watcher);
    assert_eq!(all_recovered(&fixture), [old, fixture.contents()]);
    fixture.assert_sound();
}

#[test]
fn an_outage_across_one_or_several_rotations_loses_no_line() {
    for rotations in [1, 3] {
        let fixture = WatchFixture::new();
        let (mut writer, mut watcher) = fixture.shipped(1);
        fixture.store.fail_always(Fault::Down);
        let mut expected = Vec::new();
        for _ in 0..rotations {
            write(&mut writer, 2);
            writer.close().unwrap();
            expected.push(fixture.contents());
            fs::remove_dir_all(fixture.rotate()).unwrap();
            writer = fixture.serve(5);
            let round = block_on(watcher.ship());
            assert!(round.error.is_some() && round.unshipped_bytes > 0 && round.alarms.is_empty(), "{round:?}");
        }
        fixture.store.heal();
        assert_eq!(ship_quietly(&mut watcher).unshipped_bytes, 0);
        expected.push(fixture.contents());
        assert_eq!(all_recovered(&fixture), expected);
        fixture.assert_sound();
        // They all arrived in the same second, and the live one must not pass for ended.
        assert_eq!(fixture.watched().last().unwrap().ended_at, None);
    }
}

#[test]
fn a_watcher_starts_while_the_store_is_down() {
    let fixture = WatchFixture::new();
    let _writer = fixture.serve(5);
    fixture.store.fail_always(Fault::Down);
    let mut watcher = fixture.watch();
    assert!(block_on(watcher.ship()).error.is_some());
    fixture.store.heal();
    ship_quietly(&mut watcher);
    fixture.assert_sound();
}

#[test]
fn an_anchor_that_stays_behind_belongs_to_the_next_trail() {
    let fixture = WatchFixture::new();
    let (mut writer, mut watcher) = fixture.shipped(2);
    write(&mut writer, 2);
    writer.close().unwrap();
    let old = fixture.contents();
    let by_hand = fixture.new_folder();
    for name in [FILES[1], FILES[0]] {
        fs::rename(fixture.live.join(name), by_hand.join(name)).unwrap();
    }
    let next = TrailSpec { clock: fixture.clock.clone(), ..TrailSpec::default() };
    fixture.clock.advance_days(1);
    let [log, evidence, anchor] = read_trail(&next.write(fixture.new_folder())).map(Option::unwrap);
    fs::write(fixture.log(), log).unwrap();
    ship_quietly(&mut watcher);
    // Until the new trail has a checkpoint, the anchor names only the old one's.
    assert_eq!(verdict(&fixture.recover(None).1), Verdict::Uncovered);

    fs::write(fixture.live.join(FILES[1]), evidence).unwrap();
    append(&fixture.live.join(FILES[2]), &anchor);
    ship_quietly(&mut watcher);
    let (_, first) = fixture.recover(Some(fixture.watched()[0].id.as_str()));
    assert_eq!((verdict(&first), &read_trail(&first)[..2]), (Verdict::Intact, &old[..2]));
    fixture.assert_sound();
    for folder in [&by_hand, &fixture.live] {
        assert_eq!(fixture.archive(folder, false).unwrap().verdict, Verdict::Intact);
    }
}

#[test]
fn a_log_that_is_moved_under_its_writer_is_followed_to_its_end() {
    let fixture = WatchFixture::new();
    let (mut writer, mut watcher) = fixture.shipped(1);
    let moved = fixture.live.join("audit.jsonl.1");
    fs::rename(fixture.log(), &moved).unwrap();
    ship_quietly(&mut watcher);
    assert_eq!(fixture.watched()[0].ended_at, None);
    write(&mut writer, 2);
    drop(writer);
    fixture.ship_until_ended(&mut watcher, 1);
    assert_eq!(fixture.recovered()[0], fs::read(moved).ok());
}

#[test]
fn a_log_that_is_deleted_under_its_writer_is_an_alarm_and_still_followed() {
    let fixture = WatchFixture::new();
    let (mut writer, mut watcher) = fixture.shipped(1);
    delete(&fixture.live);
    assert!(ship(&mut watcher).alarms[0].contains("deleted or replaced"));
    write(&mut writer, 8);
    ship_quietly(&mut watcher);
    assert_eq!(fixture.complaints(), ["live-trail-changed"]);
    let archived = fixture.archive(&fixture.recover(None).1, false).unwrap();
    assert_eq!((archived.verdict, archived.records), (Verdict::Intact, 12));
}

#[test]
fn a_log_that_is_replaced_under_its_writer_is_an_alarm_and_both_are_preserved() {
    for keeps_a_name in [false, true] {
        let fixture = WatchFixture::new();
        let (mut writer, mut watcher) = fixture.shipped(2);
        let forged = fs::read_to_string(fixture.log()).unwrap().replace("probe", "other");
        if keeps_a_name {
            fs::hard_link(fixture.log(), fixture.live.join("kept")).unwrap();
        }
        fs::write(fixture.live.join("new"), &forged).unwrap();
        fs::rename(fixture.live.join("new"), fixture.log()).unwrap();
        assert_eq!(ship(&mut watcher).alarms.len(), 1);
        write(&mut writer, 4);
        ship_quietly(&mut watcher);
        assert_eq!(fixture.watched()[0].alarms, 1);

        drop(writer);
        wait_for("the forged log", || !ship(&mut watcher).alarms.is_empty());
        let (_, folder) = fixture.recover(None);
        assert_eq!(fs::read_to_string(folder.join("audit.jsonl.rewritten-1")).unwrap(), forged);
        assert_eq!(verdict(&folder), Verdict::Intact);
        assert_eq!(fs::read_to_string(folder.join(FILES[0])).unwrap().lines().count(), 12);
    }
}

#[test]
fn a_trail_that_is_moved_away_and_back_has_not_ended() {
    let fixture = WatchFixture::new();
    let (writer, mut watcher) = fixture.shipped(1);
    drop(writer);
    let folder = fixture.rotate();
    fixture.ship_until_ended(&mut watcher, 1);
    for name in FILES.into_iter().rev() {
        fs::rename(folder.join(name), fixture.live.join(name)).unwrap();
    }
    ship_quietly(&mut watcher);
    assert_eq!(fixture.watched()[0].ended_at, None);
    fixture.assert_sound();
}

#[test]
fn short_rounds_show_a_backlog_shrinking_and_end_no_trail_early() {
    let fixture = WatchFixture::new();
    let mut options = WatchOptions::default();
    options.segments_per_round = NonZeroU64::new(1);
    let mut watcher = block_on(fixture.archiver.watch(&Trail::at(fixture.log()), &source(), &options)).unwrap();
    fixture.store.fail_always(Fault::Down);
    let large = TrailSpec { records: 6, padding: 500_000, clock: fixture.clock.clone(), ..TrailSpec::default() };
    let old = read_trail(&large.write(&fixture.live));
    assert!(block_on(watcher.ship()).error.is_some());
    delete(&fixture.live);
    let _writer = fixture.serve(5);
    fixture.store.heal();
    let rounds = [(); 3].map(|()| ship_quietly(&mut watcher));
    assert!(rounds.iter().all(|round| round.segments == 1), "{rounds:?}");
    assert!(
        rounds.is_sorted_by(|a, b| a.backlog_bytes > b.backlog_bytes) && rounds[2].backlog_bytes == 0,
        "{rounds:?}"
    );
    assert!(all_recovered(&fixture) == [old, fixture.contents()]);
}
