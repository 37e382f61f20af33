//! Segments, and bundles that hold the same records: each record is found once.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use praxis_worm::archive::{SearchOptions, Searched, Selection};
use praxis_worm::bundle::Signers;
use praxis_worm::retention::Clock;
use praxis_worm::trail::Code;

use super::{everything, failures, lines_in, log_lines, search};
use crate::support::{FILES, Workdir, edit};
use crate::watch::fixture::{WatchFixture, cut, ship, write};

/// A closed copy of the live trail's first records.
fn first_records(fixture: &WatchFixture, records: usize) -> PathBuf {
    let folder = fixture.new_folder();
    for name in FILES {
        fs::copy(fixture.live.join(name), folder.join(name)).unwrap();
    }
    cut(&folder, records);
    folder
}

#[track_caller]
fn assert_each_found_once(fixture: &WatchFixture, folder: &Path) {
    let (matches, searched) = everything(fixture.archiver.auditor());
    let (mut found, mut written) = (lines_in(&matches), log_lines(folder));
    found.sort_unstable();
    written.sort_unstable();
    assert_eq!(found, written);
    assert_eq!(searched.records, written.len() as u64);
    let mut options = SearchOptions::default();
    options.count_only = true;
    assert_eq!(search(fixture.archiver.auditor(), &Selection::default(), &options).1.count, written.len() as u64);
}

#[test]
fn a_record_moves_from_its_segment_to_a_bundle_and_keeps_its_number() {
    let fixture = WatchFixture::new();
    let _running = fixture.shipped(3);
    for archived in [0, 4, 8, 12] {
        if archived > 0 {
            fixture.archive(&first_records(&fixture, archived), true).unwrap();
        }
        assert_each_found_once(&fixture, &fixture.live);
        let lines = log_lines(&fixture.live);
        for found in everything(fixture.archiver.auditor()).0 {
            let record = usize::try_from(found["record"].as_u64().unwrap()).unwrap();
            assert_eq!(found["line"], lines[record]);
            assert_eq!([found["bundle"].is_string(), found["watched"].is_null()], [record < archived; 2]);
        }
    }
}

#[test]
fn segments_are_read_again_only_when_their_bundle_fails() {
    let fixture = WatchFixture::new();
    drop(fixture.shipped(3));
    let bundle = fixture.archive(&first_records(&fixture, 12), false).unwrap();
    assert_eq!(everything(fixture.archiver.auditor()).1.segments, 0);
    fixture.tamper(&format!("{}/audit.jsonl", bundle.id), Some("{}\n"));
    assert_each_found_once(&fixture, &fixture.live);
    assert_eq!(failures(&everything(fixture.archiver.auditor()).1), [1]);
}

#[test]
fn a_rewritten_record_is_found_in_both_forms_and_the_others_once() {
    let fixture = WatchFixture::new();
    let (_writer, mut watcher) = fixture.shipped(2);
    let mut expected = log_lines(&fixture.live);
    edit(&fixture.log(), &format!("{}\n", expected[1]), "");
    edit(&fixture.log(), "probe", "other");
    assert!(!ship(&mut watcher).alarms.is_empty());
    expected.push(log_lines(&fixture.live).remove(1));
    assert_eq!(lines_in(&everything(fixture.archiver.auditor()).0), expected);
}

#[test]
fn a_segment_that_is_lost_or_altered_is_named_and_later_ones_lose_their_numbers() {
    for (part, bytes) in [("/audit.jsonl", None), ("/audit.jsonl", Some("{}\n")), ("/", None), ("/manifest", Some("{"))]
    {
        let fixture = WatchFixture::new();
        let _running = fixture.shipped(3);
        let middle = fixture.versions("/manifest.json")[1].key.replace("/manifest.json", part);
        fixture.tamper(&middle, bytes);
        let (matches, searched) = everything(fixture.archiver.auditor());
        let lacking = if part == "/manifest" { 4 } else { 0 };
        assert_eq!((searched.count, searched.lacking_manifest, failures(&searched)), (8 + lacking, lacking, vec![1]));
        assert!(matches[3]["record"] == 3 && matches[4]["record"].is_null());
    }
}

#[test]
fn a_limit_counts_records_and_not_their_copies() {
    let fixture = WatchFixture::new();
    let mut writer = fixture.serve(8);
    fixture.archive(&first_records(&fixture, 8), false).unwrap();
    write(&mut writer, 4);
    ship(&mut fixture.watch());
    let mut options = SearchOptions::default();
    options.limit = Some(10);
    let (matches, searched) = search(fixture.archiver.auditor(), &Selection::default(), &options);
    assert!(lines_in(&matches) == log_lines(&fixture.live)[..10] && searched.stopped_early);
}

#[test]
fn signers_leave_out_the_segments_and_say_so() {
    let (fixture, dir) = (WatchFixture::new(), Workdir::new());
    let _running = fixture.shipped(1);
    dir.key("key");
    let mut options = SearchOptions::default();
    options.signers = Some(Signers::load(dir.path("key.pub")).unwrap());
    let (matches, searched) = search(fixture.archiver.auditor(), &Selection::default(), &options);
    assert!(matches.is_empty() && !searched.complete && searched.not_searched[0].watched.is_some(), "{searched:?}");
}

#[test]
fn a_forgery_and_its_original_are_both_found_and_their_trails_named() {
    let fixture = WatchFixture::new();
    drop(fixture.shipped(3));
    edit(&fixture.log(), "probe", "evil!");
    let bundle = Some(fixture.archive(&first_records(&fixture, 12), true).unwrap().id);
    let watched = Some(fixture.watched().remove(0).id);
    let named = |searched: &Searched| -> Vec<_> {
        searched.broken.iter().map(|broken| (broken.bundle.clone(), broken.watched.clone())).collect()
    };
    let (matches, searched) = everything(fixture.archiver.auditor());
    assert!(matches.len() > 12 && matches.iter().all(|found| found["broken"] == true));
    assert_eq!(searched.records, searched.count);
    assert_eq!(named(&searched), [(bundle.clone(), None), (bundle.clone(), watched)]);
    assert!(searched.broken[0].findings.contains(&Code::Diverged));

    fixture.archive(&fixture.recover(None).1, false).unwrap();
    for (text, expected) in [("evil", vec![(bundle, None)]), ("probe", vec![]), ("absent", vec![])] {
        let mut options = SearchOptions::default();
        options.text = Some(text.into());
        assert_eq!(named(&search(fixture.archiver.auditor(), &Selection::default(), &options).1), expected);
    }
}

#[test]
fn a_trail_that_raised_an_alarm_is_named_before_it_is_archived() {
    let fixture = WatchFixture::new();
    let (_writer, mut watcher) = fixture.shipped(2);
    assert!(everything(fixture.archiver.auditor()).1.broken.is_empty());
    edit(&fixture.log(), "probe", "evil");
    ship(&mut watcher);
    let [broken] = &everything(fixture.archiver.auditor()).1.broken[..] else { panic!() };
    assert!(broken.watched.is_some() && broken.bundle.is_none());
}

#[test]
fn a_last_segment_without_its_manifest_is_searched_and_its_matches_are_marked() {
    for earlier in [0, 2] {
        let fixture = WatchFixture::new();
        let (mut writer, mut watcher) = (fixture.serve(1), fixture.watch());
        for _ in 0..=earlier {
            fixture.clock.advance_days(1);
            write(&mut writer, 4);
            ship(&mut watcher);
        }
        fixture.tamper(&fixture.versions("/manifest.json")[earlier].key, None);
        let mut selection = Selection::default();
        let in_last = if earlier == 0 { 5 } else { 4 };
        for (since, lacking) in [(None, in_last), (Some(0), 4), (Some(1), 0)] {
            selection.since = since.map(|hours| fixture.clock.now() + Duration::from_hours(hours));
            let (matches, searched) = search(fixture.archiver.auditor(), &selection, &SearchOptions::default());
            assert_eq!(matches.iter().filter(|found| found["lacks_manifest"] == true).count(), lacking);
            assert!(searched.complete && searched.not_searched.is_empty(), "{searched:?}");
            assert!(since.is_some() || lines_in(&matches) == log_lines(&fixture.live));
        }
    }
}
