//! What was released keeps working. Each release has a folder `tests/fixtures/release-VERSION`; see `.ci/compat`.

mod defaults;
mod facts;
mod runs;
mod unusual;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

// These only have to compile. An error in them means that the library has broken a released program.
#[rustfmt::skip]
#[allow(warnings, clippy::all, clippy::pedantic)]
#[path = "../../fixtures/release-0.1.0/api.rs"]
mod api_0_1_0;
#[rustfmt::skip]
#[allow(warnings, clippy::all, clippy::pedantic)]
#[path = "../../fixtures/release-0.1.0/service.rs"]
mod service_0_1_0;
#[rustfmt::skip]
#[allow(warnings, clippy::all, clippy::pedantic)]
#[path = "../../fixtures/release-0.2.0/api.rs"]
mod api_0_2_0;
#[rustfmt::skip]
#[allow(warnings, clippy::all, clippy::pedantic)]
#[path = "../../fixtures/release-0.2.0/service.rs"]
mod service_0_2_0;

const RELEASES: [&str; 2] = ["0.1.0", "0.2.0"];
/// The night follows from the date, so this line of 0.2.0's snapshot is true on one day in 30, of 0.2.0 itself too.
const TRUE_BY_CHANCE: &str = "search 08 verify: $.spread.night = 22";

/// Demands that every line of each release's snapshot `name` is still true.
fn assert_kept(name: &str, facts: &BTreeSet<String>) {
    if let Some(folder) = std::env::var_os("WORM_TEST_SNAPSHOT_TO") {
        let lines: Vec<_> = facts.iter().map(String::as_str).collect();
        fs::write(Path::new(&folder).join(name), lines.join("\n") + "\n").unwrap();
    }
    for release in RELEASES {
        let path = format!("{}/tests/fixtures/release-{release}/{name}", env!("CARGO_MANIFEST_DIR"));
        let snapshot = fs::read_to_string(&path).unwrap();
        assert!(!snapshot.is_empty(), "{path} is empty");
        let lost: Vec<_> = snapshot.lines().filter(|line| !facts.contains(*line) && *line != TRUE_BY_CHANCE).collect();
        assert!(lost.is_empty(), "true of release {release}, but no longer:\n{}", lost.join("\n"));
    }
}

#[test]
fn every_released_command_and_flag_is_still_offered() {
    assert_kept("flags.txt", &facts::of_help());
}

#[test]
fn released_commands_and_settings_give_the_same_exit_codes_json_and_metrics() {
    assert_kept("runs.txt", &runs::facts());
}
