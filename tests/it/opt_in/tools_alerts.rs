//! The shipped alert rules, on metrics that the shipped units' commands wrote. faketime moves their clock on.

use std::fs;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering};

use praxis_worm::retention::{Clock, SystemClock};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::operate::decisions::decisions;
use crate::support::prometheus::{DAY, HOUR, Scrapes};
use crate::support::systemd::{ARCHIVE, COPY, RENEW, ROTATE, SystemdHost, VERIFY, WATCH};
use crate::support::{FILES, Outcome, TrailSpec, Worm, append, names, wait_for};

const METRICS: &str = "/var/lib/praxis-worm";
const LIVE: &str = "/var/lib/praxis";
const LOG: &str = "/var/lib/praxis/audit.jsonl";

struct Monitored {
    host: SystemdHost,
    scrapes: Scrapes,
    preload: String,
}

/// A watcher, which is killed when this is dropped.
struct Watching(Option<Child>);

impl Watching {
    fn stop(mut self) -> Outcome {
        let child = self.0.take().unwrap();
        kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
        child.into()
    }
}

impl Drop for Watching {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

impl Monitored {
    fn new(audit: u64, evidence: u64) -> Self {
        // The wrapper itself would not pass signals on.
        let preload =
            Command::new("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]).output().expect("faketime");
        let preload = String::from_utf8(preload.stdout).unwrap().trim().into();
        Self { host: SystemdHost::with_local_store(audit, evidence), scrapes: Scrapes::starting_now(), preload }
    }

    /// A host whose server has been restarted once, and whose first trail ends in an uncovered tail.
    fn with_a_spooled_trail(audit: u64, evidence: u64) -> Self {
        let monitored = Self::new(audit, evidence);
        monitored.serve();
        monitored.host.unit(ROTATE).exits(0);
        monitored
    }

    fn serve(&self) {
        let mut server = self.host.start_praxis();
        server.record(5);
        server.stop(Signal::KILL);
    }

    fn unit(&self, minute: i64, name: &str) -> Worm {
        self.at(minute, self.host.unit(name))
    }

    fn at(&self, minute: i64, command: Worm) -> Worm {
        let command = command.env("LD_PRELOAD", &self.preload).env("FAKETIME", format!("+{minute}m"));
        command.env("FAKETIME_DONT_FAKE_MONOTONIC", "1").env("NO_FAKE_STAT", "1")
    }

    fn scrape(&mut self, minute: i64) -> &str {
        self.scrapes.take(minute, &self.host.path(METRICS))
    }

    #[track_caller]
    fn run(&mut self, minute: i64, name: &str, exit: i32) -> &str {
        self.unit(minute, name).exits(exit);
        self.scrape(minute)
    }

    /// Runs a job whose metrics nobody collects.
    fn run_unseen(&self, name: &str, file: &str) {
        self.host.unit(name).exits(0);
        self.forget(file);
    }

    fn forget(&self, file: &str) {
        fs::remove_file(self.host.path(METRICS).join(file)).unwrap();
    }

    /// Returns after the watcher's first round.
    fn watch(&self, minute: i64) -> Watching {
        let path = self.host.path(METRICS).join("watch.prom");
        let before = fs::read(&path).ok();
        let watching = Watching(Some(self.unit(minute, WATCH).spawn()));
        wait_for("a round", || fs::read(&path).ok() != before);
        watching
    }

    fn overwrite_live_trail(&self) {
        let other = TrailSpec::default().write(self.host.path("/other"));
        for name in FILES {
            fs::write(self.host.path(LIVE).join(name), fs::read(other.join(name)).unwrap()).unwrap();
        }
    }

    fn stored_log(&self) -> std::path::PathBuf {
        let source = self.host.path("/store/30d/shop");
        source.join(&names(&source)[0]).join(FILES[0])
    }
}

fn value(text: &str, name: &str) -> i64 {
    let line = text.lines().find(|line| line.starts_with(&format!("praxis_worm_{name}")));
    line.unwrap_or_else(|| panic!("no {name} in {text}")).rsplit_once(' ').unwrap().1.parse().unwrap()
}

#[test]
#[ignore = "needs promtool and faketime"]
fn rotations_uncovered_tails_and_every_job_on_its_schedule_fire_nothing() {
    let mut host = Monitored::new(400, 0);
    host.host.add_local_mirror();
    host.serve();
    let watching = host.watch(0);
    host.serve();
    host.host.unit(ROTATE).exits(0);
    watching.stop().exited(0);
    host.scrape(0);
    host.scrapes.assert_fire([0, 10], &[]);
    host.forget("watch.prom");
    host.run(0, RENEW, 0);
    for hour in 0..46 {
        host.run(hour * HOUR, ARCHIVE, 0);
        if hour % 24 == 5 {
            assert!(host.run(hour * HOUR, VERIFY, 0).contains("uncovered-tail"));
        }
        if hour % 24 == 9 {
            assert_eq!(value(host.run(hour * HOUR, COPY, 0), "exit_code{command=\"copy\"}"), 0);
        }
    }
    host.scrapes.assert_fire([0, 46 * HOUR], &[]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn a_busy_trail_and_a_torn_last_line_fire_nothing() {
    for is_torn in [false, true] {
        let mut host = Monitored::new(30, 30);
        host.serve();
        let log = host.host.path(LOG);
        if is_torn {
            append(&log, "{\"args\":");
        }
        for minute in (0..30).step_by(5) {
            // Until a round ends with lines that came during it.
            wait_for("unshipped bytes", || {
                let is_done = AtomicBool::new(is_torn);
                let _ = fs::remove_file(host.host.path(METRICS).join("watch.prom"));
                std::thread::scope(|scope| {
                    scope.spawn(|| {
                        while !is_done.load(Ordering::SeqCst) {
                            append(&log, "{}\n");
                            std::thread::sleep(std::time::Duration::from_millis(1));
                        }
                    });
                    drop(host.watch(minute));
                    is_done.store(true, Ordering::SeqCst);
                });
                value(host.scrape(minute), "watch_unshipped_bytes") > 0
            });
        }
        host.scrapes.assert_fire([0, 30], &[]);
    }
}

#[test]
#[ignore = "needs promtool and faketime"]
fn lines_that_the_store_does_not_take_fire_after_a_quarter_of_an_hour() {
    let mut host = Monitored::new(30, 30);
    host.serve();
    host.watch(0).stop().exited(0);
    host.scrape(0);
    append(&host.host.path(LOG), "{}\n");
    let trails = host.host.path("/store/30d/_live/shop");
    fs::write(trails.join(&names(&trails)[0]).join("0000000001"), "in the way").unwrap();
    drop(host.watch(5));
    let is_for_a_person = value(host.scrape(5), "exit_code{command=\"watch\"}") == 2;
    let others = if is_for_a_person { &["NoRecentSuccess", "NeedsOperator"][..] } else { &["NoRecentSuccess"] };
    host.scrapes.assert_fire([0, 15], others);
    host.scrapes.assert_fire([20, 20], &[others, &["WatchBehind"]].concat());
}

#[test]
#[ignore = "needs promtool and faketime"]
fn a_log_that_never_comes_fires() {
    let mut host = Monitored::new(30, 30);
    let path = host.host.path(METRICS).join("watch.prom");
    let _watching =
        Watching(Some(host.unit(0, WATCH).env("FAKETIME", "+0 x200").without("FAKETIME_DONT_FAKE_MONOTONIC").spawn()));
    let has_failed = |text: String| value(&text, "exit_code") == 2;
    wait_for("a failed round", || fs::read_to_string(&path).is_ok_and(has_failed));
    host.scrape(0);
    host.scrapes.assert_fire([0, 5], &["NeedsOperator"]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn a_replaced_trail_fires_and_outlasts_a_restart_of_the_watcher() {
    let mut host = Monitored::new(30, 30);
    host.serve();
    let watching = host.watch(0);
    host.overwrite_live_trail();
    watching.stop().exited(1).says("ALARM: ").says("procedure 2");
    host.scrape(0);
    host.watch(10).stop().exited(0);
    assert_eq!(value(host.scrape(10), "watch_alarms"), 0);
    host.scrapes.assert_fire([15, 15], &["Finding", "LiveTrailChanged"]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn verify_alone_fires_for_a_day_on_a_changed_trail_and_on_a_lost_one_until_it_is_archived() {
    let mut host = Monitored::with_a_spooled_trail(30, 30);
    host.run_unseen(ARCHIVE, "archive.prom");
    host.serve();
    let watching = host.watch(0);
    host.overwrite_live_trail();
    watching.stop().exited(1);
    host.forget("watch.prom");
    host.run(0, VERIFY, 0);
    host.run(25 * HOUR, VERIFY, 0);
    host.scrapes.assert_fire([0, DAY], &["LiveTrailChanged"]);
    host.scrapes.assert_fire([25 * HOUR, 30 * HOUR], &["TrailNeverArchived"]);

    let run = |arguments: &[&str]| host.host.beside(ARCHIVE, arguments);
    let lost = run(&["list"]).json(0)["watched"].as_array().unwrap().iter().find(|one| one["alarms"] == 1).cloned();
    run(&["recover", lost.unwrap()["id"].as_str().unwrap(), "--to", "/recovered"]).exits(0);
    run(&["archive", "/recovered"]).exits(0);
    host.run(31 * HOUR, VERIFY, 0);
    host.scrapes.assert_fire([31 * HOUR, 40 * HOUR], &[]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn a_broken_trail_outlasts_the_next_clean_run_and_verify_does_not_repeat_it_for_ever() {
    let mut host = Monitored::new(30, 30);
    host.serve();
    append(&host.host.path(LOG), "{\"args\":");
    host.host.unit(ROTATE).exits(0);
    host.run(0, ARCHIVE, 1);
    for hour in (1..40).step_by(4) {
        host.run(hour * HOUR, ARCHIVE, 0);
        host.run(hour * HOUR, VERIFY, 0);
    }
    host.scrapes.assert_fire([23 * HOUR, 23 * HOUR], &["Finding", "NewWarning"]);
    host.scrapes.assert_fire([26 * HOUR, 40 * HOUR], &[]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn damage_in_the_store_fires() {
    let mut host = Monitored::with_a_spooled_trail(30, 30);
    host.run(0, ARCHIVE, 0);
    fs::remove_file(host.stored_log()).unwrap();
    host.run(0, VERIFY, 1);
    host.scrapes.assert_fire([0, HOUR], &["Finding"]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn damage_that_keeps_a_bundle_from_the_mirror_fires_and_outlasts_the_next_clean_copy() {
    let mut host = Monitored::with_a_spooled_trail(30, 30);
    host.run_unseen(ARCHIVE, "archive.prom");
    host.host.add_local_mirror();
    let (log, aside) = (host.stored_log(), host.host.path("/aside"));
    fs::rename(&log, &aside).unwrap();
    host.run(0, COPY, 1);
    fs::rename(&aside, &log).unwrap();
    host.run(HOUR, COPY, 0);
    host.scrapes.assert_fire([23 * HOUR, 23 * HOUR], &["Finding"]);
    host.scrapes.assert_fire([26 * HOUR, 40 * HOUR], &[]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn a_rotation_that_fails_and_lets_the_server_start_fires_until_one_succeeds() {
    let mut host = Monitored::new(30, 30);
    let server = host.host.start_praxis();
    host.run(0, ROTATE, 0);
    server.stop(Signal::TERM);
    host.run(HOUR, ROTATE, 0);
    host.scrapes.assert_fire([0, 0], &["RotationFailed"]);
    host.scrapes.assert_fire([HOUR, 2 * HOUR], &[]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn each_job_fires_on_wrong_settings() {
    for unit in [ARCHIVE, VERIFY, RENEW, COPY, WATCH] {
        let mut host = Monitored::new(30, 30);
        host.host.add_local_mirror();
        host.unit(0, unit).env("PRAXIS_WORM_SOURCE", "no such name").exits(2);
        host.scrape(0);
        host.scrapes.assert_fire([0, HOUR], &["NeedsOperator"]);
        host.scrapes.assert_fire([0, 2 * HOUR], &["NeedsOperator", "NeverSucceeded"]);
    }
}

#[test]
#[ignore = "needs promtool and faketime"]
fn each_job_that_stops_running_fires_after_its_own_time() {
    for (unit, limit) in [(ARCHIVE, 6 * HOUR), (VERIFY, 2 * DAY), (COPY, 2 * DAY), (RENEW, 8 * DAY)] {
        let mut host = Monitored::with_a_spooled_trail(30, 30);
        host.run_unseen(ARCHIVE, "archive.prom");
        host.host.add_local_mirror();
        host.run(0, unit, 0);
        host.scrapes.assert_fire([0, limit - 5], &[]);
        let silent = if unit == VERIFY { &["SourceSilent"][..] } else { &[] };
        host.scrapes.assert_fire([0, limit + 10], &[&["NoRecentSuccess"], silent].concat());
    }
}

#[test]
#[ignore = "needs promtool and faketime"]
fn metrics_that_vanish_or_never_came_fire() {
    let mut host = Monitored::new(30, 30);
    host.scrapes.assert_fire([0, HOUR], &["MetricsMissing"]);
    host.run(0, ROTATE, 0);
    host.run(0, ARCHIVE, 0);
    host.forget("archive.prom");
    host.scrape(HOUR);
    host.scrapes.assert_fire([0, HOUR], &[]);
    host.scrapes.assert_fire([0, 2 * HOUR], &["MetricsMissing"]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn an_indefinite_lock_that_renew_has_not_rolled_forward_fires_a_month_before_its_end() {
    let mut host = Monitored::with_a_spooled_trail(400, 0);
    host.run_unseen(ARCHIVE, "archive.prom");
    for (day, ending) in [(350, &[][..]), (380, &["IndefiniteLockEnding"])] {
        host.unit(day * DAY, VERIFY).exits(1).says("lock-lapsing");
        host.scrapes = Scrapes::starting_at(day * DAY);
        host.scrape(0);
        // It has archived nothing since, either.
        host.scrapes.assert_fire([0, HOUR], &[&["Finding", "SourceSilent"], ending].concat());
    }
}

/// Many findings need a store with real locks, so one that `verify` did report is given each code in turn.
#[test]
#[ignore = "needs promtool and faketime"]
fn each_warning_and_each_info_reaches_the_alert_that_the_manual_names() {
    let mut host = Monitored::with_a_spooled_trail(30, 30);
    host.run_unseen(ARCHIVE, "archive.prom");
    host.run(0, VERIFY, 0);
    for ((code, severity), alert) in decisions() {
        // These two are raised from other metrics, as the tests above show.
        let is_by_code = |name: &&str| !["Finding", "IndefiniteLockEnding"].contains(name);
        if alert.as_deref() == Some("Finding") {
            assert_eq!(severity, "error", "{code}");
            continue;
        }
        let labels = format!("code=\"{code}\",severity=\"{severity}\"");
        let scrapes = host.scrapes.replacing("code=\"uncovered-tail\",severity=\"warning\"", &labels);
        // The local store is reported in every run.
        let scrapes = if code == "local-store" { &host.scrapes } else { &scrapes };
        println!("{labels}");
        scrapes.assert_fire([0, 27 * HOUR], &Vec::from_iter(alert.as_deref().filter(is_by_code)));
    }
}

#[test]
#[ignore = "needs promtool and faketime"]
fn an_alert_names_the_source_and_the_finding_and_links_to_its_procedure() {
    let mut host = Monitored::with_a_spooled_trail(30, 30);
    host.run_unseen(ARCHIVE, "archive.prom");
    fs::remove_file(host.stored_log()).unwrap();
    host.run(0, VERIFY, 1);
    for (code, procedure) in [
        ("missing", "5-evidence-is-lost-or-altered"),
        ("long-interval", "4-a-source-is-silent-or-has-a-hole"),
        ("signature", "12-a-host-is-compromised"),
        ("of-a-later-release", "1-a-job-found-an-error"),
    ] {
        host.scrapes.replacing("code=\"missing\"", &format!("code=\"{code}\"")).assert_says(
            5,
            "Finding",
            &json!({"instance": "a", "command": "verify", "source": "shop", "code": code, "severity": "critical"}),
            &json!({
                "summary": format!("shop: {code}, says verify on a"),
                "runbook_url": format!("file:///usr/share/doc/praxis-worm/docs/runbook.md#{procedure}"),
            }),
        );
    }
    host.scrapes.assert_fire_for([0, 2 * HOUR], &["Finding shop missing", "NeverSucceeded shop"]);
    // As on a host that still has release 0.2.0.
    let older = host.scrapes.replacing("worm_source_findings", "worm_x").replacing("worm_job_source", "worm_y");
    older.assert_fire([0, 2 * HOUR], &["Finding", "NeverSucceeded"]);
}

#[test]
#[ignore = "needs promtool and faketime"]
fn a_fleet_file_decides_when_a_source_is_silent_and_a_warning_of_status_does_not_page() {
    for (fleet, exit, alerts) in [
        ("[sources.shop]\nmax-age = \"2d\"", 1, &["Finding shop stale", "SourceSilent shop"][..]),
        ("[sources.shop]\nmax-age = \"1w\"", 0, &[]),
        ("[sources.shop]\nmax-age = \"none\"", 0, &[]),
        ("[sources.shop]\nretired = TOMORROW", 0, &[]),
        ("[sources.other]\nretired = TOMORROW", 1, &["UnlistedSource shop unlisted-source", "SourceSilent shop"]),
    ] {
        let mut host = Monitored::with_a_spooled_trail(30, 30);
        host.run_unseen(ARCHIVE, "archive.prom");
        host.forget("rotate.prom");
        let tomorrow = SystemClock.now() + std::time::Duration::from_hours(24);
        fs::write(host.host.path("/fleet.toml"), fleet.replace("TOMORROW", &tomorrow.to_string())).unwrap();
        let arguments = ["status", "--fleet", "/fleet.toml", "--metrics", "/var/lib/praxis-worm/status.prom"];
        host.at(3 * DAY, host.host.beside(VERIFY, &arguments)).exits(exit);
        host.scrapes = Scrapes::starting_at(3 * DAY);
        host.scrape(0);
        host.scrapes.assert_fire_for([0, 3 * HOUR], alerts);
    }
}
