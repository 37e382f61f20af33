//! The life of a fleet, as the runbook's procedures 10 to 14 tell it: one MinIO user for each host, the shipped units,
//! and the shipped alerts.

use std::fs;
use std::process::Command;

use praxis_worm::Timestamp;
use praxis_worm::retention::{Clock, SystemClock};
use rustix::process::Signal;
use serde_json::Value;

use super::users::{administer, attach_to_users, by};
use crate::fleet::{open_findings, pasted};
use crate::support::prometheus::{DAY, Scrapes};
use crate::support::systemd::{ARCHIVE, CENTRAL_COPY, CENTRAL_VERIFY, ROTATE, SystemdHost};
use crate::support::{Bucket, Outcome, TrailSpec, Workdir, Worm, append, endpoint, id_of, wait_for};

const FLEET: &str = "/etc/praxis-worm/fleet.toml";
const SIGNERS: &str = "/etc/praxis-worm/signers";

struct Estate {
    bucket: Bucket,
    central: SystemdHost,
    keys: Workdir,
}

struct Host {
    machine: SystemdHost,
    user: String,
    public_key: String,
}

/// Adds a user with the printed policy, and returns its name.
fn add_user(bucket: &Bucket, policy: &[&str]) -> String {
    let user = format!("u{:08x}", fastrand::u32(..));
    administer(&endpoint(), &["user", "add", "store", &user, &user.repeat(2)], &Value::Null);
    let policy = bucket.worm(&[&["init", "--print-policy"], policy].concat()).exits(0).json();
    attach_to_users(&endpoint(), bucket, &[(&user, policy)]);
    user
}

fn credentials(user: &str) -> String {
    format!("AWS_ACCESS_KEY_ID={user}\nAWS_SECRET_ACCESS_KEY={user}{user}\n")
}

impl Estate {
    fn new() -> Self {
        let bucket = Bucket::with_tiers(30, 30);
        let central = SystemdHost::central(&bucket);
        append(&central.path("/etc/praxis-worm/central.env"), credentials(&add_user(&bucket, &["auditor"])));
        Self { bucket, central, keys: Workdir::new() }
    }

    /// A machine with a new user and a new key.
    fn build(&self, source: &str) -> Host {
        let (machine, user) =
            (SystemdHost::new(&self.bucket, source, 30, 30), add_user(&self.bucket, &["host", "--source", source]));
        let public_key = self.keys.key(&user);
        fs::copy(self.keys.path(&user), machine.path("/etc/praxis-worm/signing-key")).unwrap();
        let settings = credentials(&user) + "PRAXIS_WORM_SIGNING_KEY=/etc/praxis-worm/signing-key\n";
        append(&machine.path("/etc/praxis-worm/store.env"), &settings);
        Host { machine, user, public_key }
    }

    fn add(&self, file: &str, lines: &str) {
        append(&self.central.path(file), format!("{lines}\n"));
    }

    fn edit(&self, file: &str, from: &str, to: &str) {
        crate::support::edit(&self.central.path(file), from, to);
    }

    /// Ends the host's key at this second, and returns once that is past.
    fn end_key_of(&self, host: &Host) {
        let end = SystemClock.now();
        let line = format!("valid-before=\"{}\" {}", end.strftime("%Y%m%d%H%M%SZ"), host.public_key);
        self.edit(SIGNERS, &host.public_key, &line);
        wait_for("the next second", || SystemClock.now().as_second() > end.as_second() + 1);
    }

    fn scrape(&self) -> Scrapes {
        let mut scrapes = Scrapes::starting_now();
        scrapes.take(0, &self.central.path("/var/lib/praxis-worm-central"));
        scrapes
    }

    /// Runs the central unit, and demands its exit code and the alerts, each as `NAME SOURCE CODE`.
    #[track_caller]
    fn night(&self, exit: i32, alerts: &[&str]) -> Outcome {
        let outcome = self.central.unit(CENTRAL_VERIFY).exits(exit);
        self.scrape().assert_fire_for([0, 30], alerts);
        outcome
    }

    /// What a thief does with a host's user and key, under a clock that is set back by three minutes.
    fn forge(&self, host: &Host, source: &str) -> Worm {
        let preload =
            Command::new("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]).output().expect("faketime");
        let trail = TrailSpec::default().write(self.keys.path(&format!("{:x}", fastrand::u64(..))));
        let command =
            self.bucket.worm(&["archive", "--source", source, "--signing-key"]).arg(self.keys.path(&host.user));
        let command = by(&host.user, command.arg(trail).tiers(30, 30)).env("FAKETIME", "-3m");
        let command = command.env("LD_PRELOAD", String::from_utf8(preload.stdout).unwrap().trim());
        command.env("FAKETIME_DONT_FAKE_MONOTONIC", "1").env("NO_FAKE_STAT", "1")
    }
}

impl Host {
    fn serve_and_archive(&self) {
        self.machine.start_praxis().stop(Signal::TERM).exited(0);
        self.machine.unit(ROTATE).exits(0);
        self.machine.unit(ARCHIVE).exits(0);
    }

    fn lock_out(&self) {
        administer(&endpoint(), &["user", "disable", "store", &self.user], &Value::Null);
    }
}

fn day(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d").to_string()
}

#[test]
#[ignore = "needs MinIO, promtool and faketime"]
fn a_host_joins_is_rebuilt_is_compromised_and_contained_and_is_retired() {
    let (estate, today) = (Estate::new(), day(SystemClock.now()));
    let web_1 = estate.build("web-1");
    estate.add(SIGNERS, &format!("web-1 {}", web_1.public_key));
    estate.add(FLEET, &format!("[sources.web-1]\nsince = {today}"));
    estate.night(0, &[]);
    web_1.serve_and_archive();
    estate.night(0, &[]).says("signed by web-1 (SHA256:");

    // A host joins. One that was due long ago is an error, and one that nobody announced is pointed out.
    estate.add(FLEET, "[sources.web-2]\nsince = 2020-01-01");
    estate.night(1, &["Finding web-2 stale"]);
    estate.edit(FLEET, "[sources.web-2]\nsince = 2020-01-01", "");
    let first = estate.build("web-2");
    first.serve_and_archive();
    estate.night(1, &["Finding web-2 signature", "UnlistedSource web-2 unlisted-source"]);
    estate.add(SIGNERS, &format!("web-2 {}", first.public_key));
    estate.night(0, &["UnlistedSource web-2 unlisted-source"]);
    estate.add(FLEET, "[sources.web-2]");
    estate.night(0, &[]);

    // It is rebuilt with a new key. The old one ends, and keeps its bundle.
    first.lock_out();
    let second = estate.build("web-2");
    second.serve_and_archive();
    estate.night(1, &["Finding web-2 signature"]).says("not among the signers");
    estate.add(SIGNERS, &format!("web-2 {}", second.public_key));
    estate.end_key_of(&first);
    estate.night(0, &[]);

    // It is compromised. The store refuses another host's name, and where a policy is too wide, the signers do.
    estate.forge(&second, "web-1").exits(2);
    estate.night(0, &[]);
    let as_web_1 = id_of(&by(&web_1.user, estate.forge(&second, "web-1")).json(0));
    estate.night(1, &["Finding web-1 signature"]).says("does not sign for web-1");

    // Its key is ended. A bundle that is dated before that, and arrives after the next run, fails all the same.
    estate.end_key_of(&second);
    estate.night(1, &["Finding web-1 signature"]);
    let backdated = id_of(&estate.forge(&second, "web-2").json(0));
    let both = ["Finding web-1 signature", "Finding web-2 signature"];
    estate.night(1, &both);
    let report = estate.central.unit(CENTRAL_VERIFY).json(1);
    assert_eq!(open_findings(&report), ["web-1 signature", "web-2 signature"]);
    let failed = report["bundles"].as_array().unwrap().iter().filter(|one| one["ok"] == false);
    assert_eq!(failed.map(|one| one["id"].as_str().unwrap()).collect::<Vec<_>>(), [&as_web_1, &backdated]);
    assert!(report.to_string().contains("by the baseline it was not yet stored"));

    // It is contained, and the incident is closed.
    second.lock_out();
    estate.forge(&second, "web-2").exits(2);
    estate.add(FLEET, &pasted(&estate.night(1, &both).stdout));
    estate.night(0, &[]).says("2 accepted");
    let third = estate.build("web-2");
    estate.add(SIGNERS, &format!("web-2 {}", third.public_key));
    third.serve_and_archive();
    estate.night(0, &[]);

    // It is retired. Two days on, only web-1 is missed, and the central job itself.
    estate.edit(FLEET, "[sources.web-2]", "[sources.web-2]\nmax-age = \"1ms\"");
    estate.night(1, &["Finding web-2 stale"]);
    let retired = format!("[sources.web-2]\nretired = {:.3}", SystemClock.now());
    estate.edit(FLEET, "[sources.web-2]", &retired);
    estate.night(0, &[]);
    estate.scrape().assert_fire_for([0, 2 * DAY + 30], &["SourceSilent web-1", "NoRecentSuccess"]);
    third.serve_and_archive();
    estate.night(1, &["Finding web-2 after-retirement"]);
}

#[test]
#[ignore = "needs MinIO, promtool and faketime"]
fn the_central_copy_brings_a_legal_hold_to_the_mirror_with_no_admins_key_on_a_host() {
    let (estate, mirror) = (Estate::new(), Bucket::with_tiers(30, 30));
    for source in ["web-1", "web-2"] {
        estate.build(source).serve_and_archive();
    }
    estate.central.name_mirror_in("/etc/praxis-worm/central.env", &mirror);
    estate.add("/etc/praxis-worm/mirror.env", &credentials(&add_user(&mirror, &["admin"])));
    estate.central.unit(CENTRAL_COPY).exits(0);
    estate.bucket.worm(&["hold", "--name", "case-17", "--since", "1d"]).without("PRAXIS_WORM_SOURCE").exits(0);
    estate.central.unit(CENTRAL_COPY).exits(0);
    estate.scrape().assert_fire([0, 30], &[]);
    let logs: Vec<_> = mirror.versions().into_iter().filter(|one| one.key.ends_with("/audit.jsonl")).collect();
    assert_eq!(logs.iter().map(|log| mirror.is_held(log)).collect::<Vec<_>>(), [true, true]);
    mirror.worm(&["verify", "--strict"]).without("PRAXIS_WORM_SOURCE").exits(0);
}
