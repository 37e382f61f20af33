//! Several windows share a spool and a source.

use std::fs;
use std::path::PathBuf;

use praxis_worm::archive::{WatchOptions, Watcher};
use praxis_worm::trail::{Trail, Writer};

use super::fixture::{Workstation, intact};
use crate::support::{block_on, source};
use crate::watch::fixture::{WatchFixture, bind, open_writer, ship_quietly, write};

#[test]
#[ignore = "needs a store"]
fn windows_that_overlap_and_close_together_each_get_a_sound_bundle() {
    let station = Workstation::with_bucket();
    let mut windows: Vec<_> = (0..4).map(|_| station.window()).collect();
    windows.iter_mut().for_each(super::fixture::Window::call);
    station.wait_until_shipped(4);
    windows.pop().unwrap().close().exited(0);
    assert_eq!(station.listed("watched").iter().filter(|trail| trail["ended_at"].is_null()).count(), 3);
    station.worm(&["status"]).exits(0);
    station.worm(&["verify", "--strict", "--quick"]).exits(0);
    windows.iter_mut().for_each(super::fixture::Window::end_input);
    for window in windows {
        window.wait().exited(0);
    }
    assert_eq!((station.bundles(), station.waiting()), (vec![intact(2); 4], vec![]));
    station.worm(&["status"]).exits(0);
    station.worm(&["verify", "--strict"]).exits(0);
}

fn watch(fixture: &WatchFixture, folder: &std::path::Path, concurrent: bool) -> Watcher {
    let mut options = WatchOptions::default();
    options.concurrent = concurrent;
    block_on(fixture.archiver.watch(&Trail::at(folder), &source(), &options)).unwrap()
}

fn shipped(fixture: &WatchFixture, concurrent: bool) -> (PathBuf, Writer) {
    let folder = fixture.new_folder();
    let mut writer = bind(open_writer(&folder, fixture.clock.clone()), None);
    write(&mut writer, 3);
    ship_quietly(&mut watch(fixture, &folder, concurrent));
    (folder, writer)
}

#[test]
fn an_idle_window_is_neither_lost_nor_stale_while_later_ones_come_and_go() {
    for (concurrent, expected) in [(true, &[][..]), (false, &["never-archived", "stale"])] {
        let fixture = WatchFixture::new();
        let _idle = shipped(&fixture, concurrent);
        for _ in 0..3 {
            fixture.pass_day();
            let (folder, writer) = shipped(&fixture, concurrent);
            writer.close().unwrap();
            fixture.archive(&folder, false).unwrap();
        }
        fixture.clock.advance_days(4);
        let overview = block_on(fixture.archiver.auditor().status(None, None)).unwrap();
        assert_eq!(overview.attention.iter().map(|item| &item.code).collect::<Vec<_>>(), expected);
        assert_eq!(fixture.complaints(), expected[..expected.len().min(1)]);
        assert_eq!(fixture.watched()[0].ended_at.is_none(), concurrent);
    }
}

#[test]
fn a_window_that_is_lost_is_still_pointed_out_before_it_expires() {
    let fixture = WatchFixture::with_tiers(30, 30);
    drop(shipped(&fixture, true));
    fixture.clock.advance_days(26);
    assert_eq!(fixture.complaints(), ["never-archived"]);
}

#[test]
fn a_log_without_its_head_is_not_taken_for_the_rest_of_a_windows_trail() {
    for (first, second) in [(true, true), (true, false), (false, true)] {
        let fixture = WatchFixture::new();
        let (folder, _writer) = shipped(&fixture, first);
        let text = fs::read_to_string(folder.join("audit.jsonl")).unwrap();
        fs::write(fixture.log(), text.split_once('\n').unwrap().1).unwrap();
        ship_quietly(&mut watch(&fixture, &fixture.live, second));
        assert_eq!(fixture.watched().len(), 2);
    }
}
