//! Pieces that no manifest lists: their lines are returned, and warned of until a bundle holds them.

use std::fs;

use praxis_worm::archive::Severity;
use praxis_worm::trail::Verdict;

use super::faulty::Fault;
use super::fixture::{WatchFixture, cut, delete, interrupt, open_writer, ship, verdict, write};
use crate::search::{everything, lines_in, log_lines};
use crate::support::{FILES, block_on, read_trail};

/// A trail of so many whole segments, whose watcher was killed after so many calls of the next.
fn killed(segments: usize, calls: usize) -> (WatchFixture, bool) {
    let fixture = WatchFixture::new();
    let mut writer = if segments == 0 { fixture.serve(4) } else { fixture.shipped(segments).0 };
    write(&mut writer, 100);
    drop(writer);
    let was_cut = interrupt(&fixture, &mut fixture.watch(), calls, Fault::SilentAfterActing);
    (fixture, was_cut)
}

/// Every state in which the log's piece is stored, and its manifest is not.
fn unfinished(segments: usize) -> Vec<WatchFixture> {
    let states = (0..).map(|calls| killed(segments, calls)).take_while(|(_, was_cut)| *was_cut);
    let is_unfinished = |fixture: &WatchFixture| {
        fixture.versions("/audit.jsonl").len() > segments && fixture.versions("/manifest.json").len() == segments
    };
    let states: Vec<_> = states.map(|(fixture, _)| fixture).filter(is_unfinished).collect();
    assert!(states.len() >= 3);
    states
}

fn attention(fixture: &WatchFixture) -> Vec<String> {
    let overview = block_on(fixture.archiver.auditor().status(None, None)).unwrap();
    overview.attention.into_iter().map(|item| item.code).collect()
}

#[test]
fn after_a_kill_at_any_step_the_stored_lines_are_found_recovered_and_archived() {
    for fixture in [0, 2].into_iter().flat_map(unfinished) {
        let (lines, log) = (log_lines(&fixture.live), fixture.contents()[0].clone());
        let committed = fixture.versions("/manifest.json").len() * 4;
        delete(&fixture.live);
        fixture.pass_day();
        assert_eq!([fixture.complaints(), attention(&fixture)], [["unfinished"]; 2]);
        let (matches, searched) = everything(fixture.archiver.auditor());
        assert_eq!(lines_in(&matches), lines);
        assert_eq!(searched.lacking_manifest, (lines.len() - committed) as u64);

        let (recovered, folder) = fixture.recover(None);
        let told = format!("at the end of audit.jsonl: {}", lines.len() - committed);
        let is_told =
            recovered.findings.iter().any(|one| one.severity == Severity::Warning && one.message.ends_with(&told));
        assert!(recovered.ok && is_told, "{recovered:?}");
        assert!(read_trail(&folder)[0] == log && verdict(&folder) != Verdict::Broken);
        fixture.archive(&folder, false).unwrap();
        assert_eq!([fixture.complaints(), attention(&fixture)], [[""; 0]; 2]);
        let (matches, searched) = everything(fixture.archiver.auditor());
        assert_eq!((matches.len(), searched.lacking_manifest), (lines.len(), 0));
    }
}

#[test]
fn a_bundle_without_those_lines_does_not_end_the_warning() {
    // One that is shorter, and one that is longer but goes on otherwise.
    for other_records in [0, 200] {
        let fixture = unfinished(2).remove(0);
        cut(&fixture.live, 8);
        write(&mut open_writer(&fixture.live, fixture.clock.clone()), other_records);
        let archived = fixture.archive(&fixture.live, false).unwrap();
        assert!(archived.warnings.concat().contains("lines that these files lack"), "{archived:?}");
        fixture.pass_day();
        assert!(!fixture.watched()[0].archived);
        assert_eq!([fixture.complaints(), attention(&fixture)], [["unfinished"]; 2]);
        fixture.archive(&fixture.recover(None).1, false).unwrap();
        assert_eq!(fixture.complaints(), [""; 0]);
    }
}

#[test]
fn a_trail_that_has_only_a_piece_is_the_newest_and_is_missed_once_it_has_ended() {
    let fixture = WatchFixture::new();
    drop(fixture.shipped(1));
    fixture.archive(&fixture.rotate(), false).unwrap();
    drop(fixture.shipped(1));
    fixture.tamper(&fixture.versions("0000000000/manifest.json")[1].key, None);
    assert_eq!(fixture.recovered(), fixture.contents());
    delete(&fixture.live);
    fixture.pass_day();
    fixture.archive_unwatched();
    fixture.pass_day();
    assert_eq!(fixture.complaints(), ["unfinished", "never-archived"]);
}

#[test]
fn a_piece_that_the_next_watcher_no_longer_finds_in_the_log_is_set_aside() {
    let fixture = unfinished(2).remove(0);
    let lines = log_lines(&fixture.live);
    cut(&fixture.live, 8);
    write(&mut open_writer(&fixture.live, fixture.clock.clone()), 100);
    ship(&mut fixture.watch());
    let (_, folder) = fixture.recover(None);
    assert_eq!(read_trail(&folder)[0], fixture.contents()[0]);
    assert!(fs::read_to_string(folder.join("audit.jsonl.no-manifest")).unwrap().lines().eq(&lines[8..]));
    let (matches, searched) = everything(fixture.archiver.auditor());
    assert_eq!(lines_in(&matches)[108..], lines[8..]);
    assert_eq!(searched.lacking_manifest, 100);
}

#[test]
fn pieces_whose_manifest_is_lost_or_that_do_not_go_on_from_the_log_are_set_aside() {
    let fixture = WatchFixture::new();
    let (writer, mut watcher) = fixture.shipped(3);
    let lines = log_lines(&fixture.live);
    drop(writer);
    cut(&fixture.live, 4);
    ship(&mut watcher);
    fixture.tamper("0000000003/manifest.json", None);
    let aside = || fs::read_to_string(fixture.recover(None).1.join(format!("{}.no-manifest", FILES[0]))).unwrap();
    assert!(aside().lines().eq(&lines[..4]));
    assert_eq!(verdict(&fixture.recover(None).1), Verdict::Intact);
    fixture.tamper("0000000001/manifest.json", None);
    assert!(aside().lines().eq(lines[4..8].iter().chain(&lines[..4])));
}

#[test]
fn a_piece_that_is_not_as_it_was_stored_is_not_returned() {
    let fixture = unfinished(1).remove(0);
    fixture.tamper("0000000001/audit.jsonl", Some("forged\n"));
    let (recovered, folder) = fixture.recover(None);
    assert!(!recovered.ok && recovered.findings.iter().any(|finding| finding.code == "altered"), "{recovered:?}");
    assert_eq!(log_lines(&folder).len(), 4);
    let (matches, searched) = everything(fixture.archiver.auditor());
    assert!(matches.len() == 4 && !searched.complete, "{searched:?}");
}
