//! What is recovered or restored on another machine is archived under the source that it came from.

use std::fs;

use praxis_worm::archive::{Archiver, WatchOptions};
use praxis_worm::retention::Policy;
use praxis_worm::store::{self, StoreOptions};
use praxis_worm::trail::Trail;
use serde_json::Value;

use super::fixture::{WatchFixture, cut, ship, tiers};
use crate::support::{FILES, TrailSpec, Workdir, block_on, id_of};

/// Ships the folder `name` as the source `b`, in one round of a new watcher.
fn ship_as_b(dir: &Workdir, name: &str) {
    let store = block_on(store::open(dir.path("store"), &StoreOptions::default())).unwrap();
    let (archiver, trail) = (Archiver::new(store, Policy::new(tiers(365, 365))), Trail::at(dir.path(name)));
    ship(&mut block_on(archiver.watch(&trail, &"b".parse().unwrap(), &WatchOptions::default())).unwrap());
}

/// A machine whose own source is `host`, with a trail of `b` in the folder `to`.
fn recovered(to: &str) -> Workdir {
    let dir = Workdir::new();
    TrailSpec::default().write(dir.path("live"));
    ship_as_b(&dir, "live");
    dir.worm(&["recover", "--source", "b", "--to", to]).exits(0).says(&format!("praxis-worm archive {to}"));
    dir
}

fn sources(document: &Value) -> Vec<&str> {
    document["bundles"].as_array().unwrap().iter().map(|bundle| bundle["source"].as_str().unwrap()).collect()
}

fn listed(dir: &Workdir) -> Value {
    dir.worm(&["list"]).without("PRAXIS_WORM_SOURCE").json(0)
}

#[test]
fn the_folders_source_wins_over_the_machines_and_only_the_flag_wins_over_that() {
    let dir = recovered("recovered");
    dir.worm(&["archive", "recovered", "--dry-run"]).without("PRAXIS_WORM_SOURCE").exits(0).says("source: b");
    dir.worm(&["archive", "recovered/audit.jsonl"]).exits(0).says("source: b");
    assert_eq!((sources(&listed(&dir)), &listed(&dir)["watched"][0]["archived"]), (vec!["b"], &true.into()));
    dir.worm(&["archive", "recovered", "--source", "c"]).exits(0).says("source: c").says("came from the source b");
}

#[test]
fn each_trail_of_a_spool_keeps_its_own_source_and_a_later_trail_in_the_folder_is_the_machines() {
    let dir = recovered("spool/one");
    TrailSpec::default().write(dir.path("spool/two"));
    assert_eq!(sources(&dir.worm(&["archive", "spool", "--remove"]).json(0)), ["b", "host"]);
    TrailSpec::default().write(dir.path("spool/one"));
    assert_eq!(sources(&dir.worm(&["archive", "spool"]).json(0)), ["host"]);
}

#[test]
fn a_damaged_note_keeps_only_its_own_trail_out_until_the_source_is_named() {
    let dir = recovered("spool/one");
    TrailSpec::default().write(dir.path("spool/two"));
    fs::write(dir.path("spool/one/recovered-from.json"), "{").unwrap();
    dir.worm(&["archive", "spool"]).exits(2).says("recovered-from.json").says("--source");
    assert_eq!(sources(&listed(&dir)), ["host"]);
    dir.worm(&["archive", "spool/one", "--source", "b"]).exits(0);
}

#[test]
fn a_restored_bundle_keeps_its_source_too() {
    let dir = Workdir::new();
    let id = dir.archive("trail", &["--source", "b"]);
    dir.worm(&["restore", &id, "--source", "b", "--to", "restored"]).exits(0);
    let archived = dir.worm(&["archive", "restored", "--store", "other"]).json(0);
    assert_eq!((id_of(&archived), sources(&archived)), (id, vec!["b"]));
}

#[test]
fn the_files_that_recover_sets_aside_are_warnings_and_other_copies_still_are_not() {
    let dir = recovered("recovered");
    let copy = |name: &str, ending: &str| {
        fs::copy(dir.path("live").join(name), dir.path(&format!("recovered/{name}.{ending}"))).unwrap();
    };
    for ending in ["rewritten-1", "rival-2", "from-segment-3", "no-manifest", "unmatched"] {
        for name in FILES {
            copy(name, ending);
        }
    }
    for path in ["recovered", "recovered/audit.jsonl"] {
        dir.worm(&["archive", path]).exits(0).says("audit.jsonl.rival-2 was set aside by `recover`");
    }
    copy(FILES[0], "rewritten-by-me");
    dir.worm(&["archive", "recovered"]).exits(2).says("rewritten-by-me");
}

#[test]
fn the_commands_that_status_prints_clear_what_it_reports() {
    let dir = Workdir::new();
    for name in ["first", "second"] {
        TrailSpec::default().write(dir.path(name));
        ship_as_b(&dir, name);
        cut(&dir.path(name), 4);
        ship_as_b(&dir, name);
    }
    let status = || dir.worm(&["status"]).without("PRAXIS_WORM_SOURCE");
    for left in [2, 1] {
        let stdout = status().exits(1).says(&format!("while they were watched: {left}")).stdout.clone();
        for command in stdout.lines().filter_map(|line| line.strip_prefix("    praxis-worm ")) {
            dir.worm(&command.split(' ').collect::<Vec<_>>()).exits(0);
        }
    }
    status().exits(0).says("Nothing needs attention.");
    assert_eq!(sources(&listed(&dir)), ["b", "b"]);
}

#[test]
fn a_log_that_is_emptied_after_it_was_archived_leaves_no_warning_that_nothing_could_clear() {
    let fixture = WatchFixture::new();
    let (writer, mut watcher) = fixture.shipped(2);
    drop(writer);
    fixture.archive(&fixture.live, false).unwrap();
    cut(&fixture.live, 0);
    assert_eq!(ship(&mut watcher).alarms.len(), 3);
    fixture.clock.advance_days(8);
    assert_eq!(fixture.complaints(), ["live-trail-changed"]);
}

#[test]
fn rotate_warns_that_the_spool_forgets_another_machines_source() {
    let rotate = |dir: &Workdir| dir.worm(&["rotate", "recovered", "--spool", "spool"]);
    rotate(&recovered("recovered")).exits(0).says("--source b");
    assert_eq!(rotate(&recovered("recovered")).env("PRAXIS_WORM_SOURCE", "b").exits(0).stderr, "");
}
