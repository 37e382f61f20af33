//! The fleet at the command line: output, metrics, the report, and `renew --all-sources`.

use std::fs;

use jiff::SignedDuration;
use praxis_worm::archive::{ArchiveOptions, Archiver};
use praxis_worm::retention::{Clock, Policy, Tiers};
use praxis_worm::store::{self, StoreOptions};
use praxis_worm::trail::Trail;

use super::{archive_as, central, pasted, write};
use crate::support::{TestClock, TrailSpec, Workdir, append, block_on, source};

const FLEET: &str = "max-age = \"2d\"\n[sources.web-1]\n[sources.old-db]\nretired = 2020-01-01\n";

fn read(dir: &Workdir, name: &str) -> String {
    fs::read_to_string(dir.path(name)).unwrap()
}

#[test]
fn the_lines_that_verify_prints_close_the_incident_which_is_still_shown() {
    let dir = Workdir::new();
    write(&dir, "signers", &format!("web-1 {}", dir.key("key")));
    write(&dir, "fleet.toml", FLEET);
    for _ in 0..11 {
        archive_as(&dir, "web-1", &["--signing-key", "key"]);
    }
    let unsigned = archive_as(&dir, "web-1", &[]);
    let run = |command: &[&str]| {
        central(&dir, &[command, &["--strict", "--signer", "signers"]].concat()).env("PRAXIS_WORM_FLEET", "fleet.toml")
    };
    let verify = || run(&["verify", "--metrics", "verify.prom"]);
    let entry = pasted(&verify().exits(1).stdout);
    assert!(entry.contains(&unsigned));
    assert!(read(&dir, "verify.prom").contains("code=\"signature\",severity=\"error\",source=\"web-1\"} 1"));

    write(&dir, "fleet.toml", &format!("{FLEET}{}", entry.replace("INC-123", "")));
    verify().exits(2).says("line 9 of fleet.toml");
    write(&dir, "fleet.toml", &format!("{FLEET}{entry}"));
    verify().exits(0).says("accepted [signature]").says("(reason: INC-123)").says("0 errors, 0 warnings, 1 accepted");
    assert!(!read(&dir, "verify.prom").contains("signature"));
    run(&["report", "--html", "page"]).exits(0);
    assert!(
        ["(reason: INC-123)", "1 finding accepted", "web-1 (SHA256:"]
            .iter()
            .all(|text| read(&dir, "page").contains(text))
    );

    write(&dir, "fleet.toml", &format!("{FLEET}{}", entry.replace("\"signature\"", "\"missing\"")));
    verify().exits(1).says("line 5 of the fleet file accepts missing");
}

#[test]
fn a_source_that_has_nothing_fails_every_command_and_only_its_own_runs() {
    let dir = Workdir::new();
    archive_as(&dir, "web-1", &[]);
    archive_as(&dir, "stray", &[]);
    write(&dir, "fleet.toml", &format!("{FLEET}[sources.web-2]\n"));
    for command in [&["verify"][..], &["status"], &["report", "--html", "page"]] {
        let run = |flags: &[&str]| central(&dir, &[command, &["--fleet", "fleet.toml"], flags].concat());
        run(&["--source", "web-1"]).exits(0);
        run(&["--source", "web-2"]).exits(1);
        run(&["--source", "web-3"]).exits(2);
        run(&[]).exits(1);
    }
    assert!(read(&dir, "page").contains("the source web-2 has no committed bundle"));
    let row = |name: &str| {
        read(&dir, "page").lines().find(|line| line.contains(&format!("#source-{name}"))).unwrap().to_owned()
    };
    assert!(row("web-2").contains("no record"));
    assert!(row("web-2").contains("failed") && row("stray").contains("warning") && row("web-1").contains("ok"));
    write(&dir, "fleet.toml", FLEET);
    central(&dir, &["verify", "--fleet", "fleet.toml"]).exits(0).says("warning [unlisted-source]");
    central(&dir, &["verify", "--fleet", "fleet.toml", "--strict"]).exits(1);
}

#[test]
fn status_writes_metrics_on_failure_too() {
    let dir = Workdir::new();
    archive_as(&dir, "web-1", &[]);
    write(&dir, "fleet.toml", &format!("{FLEET}[sources.web-2]\n"));
    let status = || central(&dir, &["status", "--fleet", "fleet.toml", "--metrics", "status.prom"]);
    status().exits(1).says("web-2: there is no bundle");
    for series in [
        "source_findings{command=\"status\",code=\"stale\",severity=\"error\",source=\"web-2\"} 1",
        "source_retired{command=\"status\",source=\"old-db\"} 1",
        "source_max_age_seconds{command=\"status\",source=\"web-1\"} 172800",
        "newest_bundle_timestamp_seconds{command=\"status\",source=\"web-1\"}",
    ] {
        assert!(read(&dir, "status.prom").contains(series), "{series}");
    }
    fs::remove_file(dir.path("fleet.toml")).unwrap();
    status().exits(2).says("fleet.toml");
    assert!(read(&dir, "status.prom").contains("exit_code{command=\"status\"} 2"));
}

#[test]
fn a_broken_trail_is_not_called_ok_and_can_be_accepted() {
    let dir = Workdir::new();
    append(&TrailSpec::default().write(dir.path("a")).join("audit.jsonl"), "{\"args\":");
    dir.worm(&["archive", "a", "--allow-broken"]).exits(1);
    write(&dir, "fleet.toml", "[sources.host]\n");
    let run = |command| dir.worm(&[command, "--fleet", "fleet.toml"]);
    let said = run("verify").exits(0).stdout;
    assert!(said.starts_with("WARN  ") && said.contains("sealed as broken"), "{said}");
    run("status").exits(1);
    append(&dir.path("fleet.toml"), pasted(&said));
    run("verify").arg("--strict").exits(0).says("KNOWN ");
    run("status").exits(0).says("Accepted: torn-record");
}

#[test]
fn renew_plans_and_applies_a_change_of_tier_for_all_sources() {
    let dir = Workdir::new();
    for source in ["web-1", "web-2"] {
        archive_as(&dir, source, &[]);
    }
    let tiers = || {
        let listing = central(&dir, &["list"]).json(0);
        listing["bundles"].as_array().unwrap().iter().map(|one| one["tiers"]["audit"].to_string()).collect::<Vec<_>>()
    };
    // The host's own source, which its settings name, does not limit it.
    let renew = |flags: &[&str]| dir.worm(&[&["renew", "--all-sources"], flags].concat()).tiers(400, 400);
    renew(&[]).exits(0).says("web-1").says("web-2").says("This is the plan for 2");
    assert_eq!(tiers(), ["365", "365"]);
    renew(&["--source", "web-1", "--yes"]).exits(2).says("exclude each other");
    central(&dir, &["renew"]).exits(2).says("--all-sources");
    renew(&["--yes"]).exits(0).says("Changed 2");
    assert_eq!(tiers(), ["400", "400"]);
    renew(&["--yes"]).exits(0).says("Nothing to change");
}

#[test]
fn a_bundle_that_is_dated_ahead_does_not_keep_a_dead_host_alive() {
    let dir = Workdir::new();
    let (clock, store) = (TestClock::at_present(), block_on(store::open(dir.path("store"), &StoreOptions::default())));
    let archiver = Archiver::new(store.unwrap(), Policy::new(Tiers::new(365, 365))).with_clock(clock.clone());
    block_on(archiver.init()).unwrap();
    let now = clock.now();
    let [honest, ahead] = [-5, 100].map(|days| {
        clock.set(now + SignedDuration::from_hours(24 * days));
        let folder = TrailSpec { clock: clock.clone(), ..TrailSpec::default() }.write(dir.path(&days.to_string()));
        block_on(archiver.archive(&Trail::at(folder.join("audit.jsonl")), &source(), &ArchiveOptions::default()))
            .unwrap()
    });
    // A writer sets the time of receipt too: in a folder by its own clock, and on MinIO with a header.
    for bundle in [&honest, &ahead] {
        let name = format!("store/365d/host/{}/.manifest.json.lock", bundle.id);
        let mut sidecar: serde_json::Value = serde_json::from_str(&read(&dir, &name)).unwrap();
        sidecar["modified"] = bundle.archived_at.to_string().into();
        fs::remove_file(dir.path(&name)).unwrap();
        write(&dir, &name, &sidecar.to_string());
    }
    write(&dir, "fleet.toml", "max-age = \"2d\"\n[sources.host]\n");
    for limit in ["--fleet=fleet.toml", "--max-age=2d"] {
        central(&dir, &["status", limit, "--metrics", "status"]).exits(1).says("no bundle has come since");
    }
    central(&dir, &["verify", "--max-age=2d", "--metrics", "verify"]).exits(1);
    for command in ["status", "verify"] {
        let second = honest.archived_at.as_second();
        let series = format!("newest_bundle_timestamp_seconds{{command=\"{command}\",source=\"host\"}} {second}");
        assert!(read(&dir, command).contains(&series), "{}", read(&dir, command));
    }
}
