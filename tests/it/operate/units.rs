//! The units of `deploy/systemd`, run together.

use praxis_worm::Timestamp;
use rustix::process::Signal;

use crate::support::systemd::{ARCHIVE, COPY, RENEW, ROTATE, SystemdHost, VERIFY, WATCH, deployed, settings};
use crate::support::{Bucket, Outcome, append, names, read_trail};

#[test]
fn every_job_runs_as_praxis_with_its_environment_and_a_fixed_source() {
    for name in [ARCHIVE, VERIFY, RENEW, COPY, WATCH, ROTATE] {
        let unit = deployed(name);
        assert_eq!(settings(&unit, "User").next(), (name != ROTATE).then_some("praxis"), "{name}");
        assert!(settings(&unit, "EnvironmentFile").any(|file| file.ends_with("/etc/praxis/praxis.env")), "{name}");
        assert!(unit.contains(" --metrics /var/lib/praxis-worm/"), "{name} can reach no alert");
        assert!(settings(&unit, "Environment").any(|one| one.starts_with("PRAXIS_WORM_SOURCE=")), "{name}");
    }
    assert!(!deployed(ROTATE).contains("store.env"), "the server must not see the store's credentials");
}

#[test]
fn praxis_is_stopped_with_the_signal_on_which_it_writes_its_last_checkpoint() {
    assert_eq!(settings(&deployed(ROTATE), "KillSignal").collect::<Vec<_>>(), ["SIGINT"]);
}

#[test]
#[ignore = "needs a store"]
fn the_units_carry_two_tenants_through_cycles_of_write_stop_rotate_restart_and_archive() {
    let bucket = Bucket::absent();
    let tenants = [("shop", 30, 90), ("bank", 400, 0)];
    let hosts = tenants.map(|(source, audit, evidence)| SystemdHost::new(&bucket, source, audit, evidence));
    let mut servers: Vec<_> = hosts.iter().map(SystemdHost::start_praxis).collect();
    let mut logs = Vec::new();
    // praxis writes no final checkpoint on SIGTERM, like `record` when it is killed.
    for signal in [Signal::INT, Signal::KILL, Signal::TERM] {
        for host in &hosts {
            let mut server = servers.remove(0);
            server.record(5);
            server.stop(signal);
            logs.extend(read_trail(&host.path("/var/lib/praxis"))[0].take());
            servers.push(host.start_praxis());
            host.unit(ARCHIVE).exits(0).says("local files removed");
            assert_eq!(names(&host.path("/var/lib/praxis/spool")).len(), 0);
        }
    }
    for (host, server) in hosts.iter().zip(servers) {
        for unit in [ARCHIVE, RENEW, VERIFY] {
            host.unit(unit).exits(0);
        }
        assert_eq!(
            names(&host.path("/var/lib/praxis-worm")),
            ["archive.prom", "baseline.jsonl", "renew.prom", "rotate", "rotate.prom", "verify.prom"]
        );
        server.stop(Signal::TERM).exited(0);
    }

    let versions = bucket.versions();
    let mut stored: Vec<_> =
        versions.iter().filter(|one| one.key.ends_with("/audit.jsonl")).map(|one| bucket.read(one)).collect();
    stored.sort();
    logs.sort();
    assert!(stored == logs);
    for (folder, count, days, is_held) in [
        ("/30d/shop/", 3, 30, false),
        ("/90d/shop/", 9, 90, false),
        ("/400d/bank/", 3, 400, false),
        ("/indefinite/bank/", 9, 400, true),
    ] {
        let objects: Vec<_> = versions.iter().filter(|one| one.key.contains(folder)).collect();
        assert_eq!(objects.len(), count, "{folder}");
        for object in objects {
            let received = Timestamp::from_second(bucket.head(object).last_modified.unwrap().secs()).unwrap();
            let locked = bucket.retain_until(object).unwrap().duration_since(received).as_hours() / 24;
            assert!((days - 1..=days + 1).contains(&locked), "{}: {locked} days", object.key);
            assert_eq!(bucket.is_held(object), is_held, "{}", object.key);
        }
    }
}

#[test]
#[ignore = "needs a store"]
fn after_a_power_cut_the_server_starts_and_the_damage_is_preserved_and_alarmed() {
    let bucket = Bucket::absent();
    let host = SystemdHost::new(&bucket, "shop", 30, 30);
    host.start_praxis().stop(Signal::KILL);
    append(&host.path("/var/lib/praxis/audit.jsonl"), "{\"args\":");
    let server = host.start_praxis();
    host.unit(ARCHIVE).exits(1).says("torn-record");
    host.unit(ARCHIVE).exits(0);
    host.unit(VERIFY).exits(0).says("recorded at sealing");
    assert!(bucket.read(&bucket.only("/audit.jsonl")).ends_with(b"{\"args\":"));
    server.stop(Signal::TERM).exited(0);
}

#[test]
#[ignore = "needs a store"]
fn the_watch_unit_ships_the_live_trail_and_stops_cleanly() {
    let bucket = Bucket::absent();
    let host = SystemdHost::new(&bucket, "shop", 30, 30);
    let server = host.start_praxis();
    let watcher = host.unit(WATCH).spawn();
    let started = std::time::Instant::now();
    while !host.path("/var/lib/praxis-worm/watch.prom").exists() && started.elapsed().as_secs() < 120 {
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    rustix::process::kill_process(rustix::process::Pid::from_child(&watcher), Signal::TERM).unwrap();
    Outcome::from(watcher).exited(0);
    assert_eq!(bucket.worm(&["list", "--source", "shop"]).json(0)["watched"][0]["segments"], 1);
    server.stop(Signal::TERM).exited(0);
}

#[test]
#[ignore = "needs a store"]
fn the_archive_unit_fills_a_mirror_and_the_copy_unit_brings_it_older_bundles_and_holds() {
    let (bucket, mirror) = (Bucket::absent(), Bucket::absent());
    let host = SystemdHost::new(&bucket, "shop", 30, 30);
    let archive_a_trail = || {
        host.start_praxis().stop(Signal::TERM).exited(0);
        host.unit(ROTATE).exits(0);
        host.unit(ARCHIVE).exits(0).says("local files removed");
    };
    let logs = |store: &Bucket| {
        let logs = store.versions().into_iter().filter(|one| one.key.ends_with("/audit.jsonl"));
        logs.map(|one| (store.read(&one), store.retain_until(&one), store.is_held(&one))).collect::<Vec<_>>()
    };
    archive_a_trail();
    host.unit(COPY).exits(2).says("PRAXIS_WORM_MIRROR");

    host.add_mirror(&mirror);
    archive_a_trail();
    assert_eq!((logs(&bucket).len(), logs(&mirror).len()), (2, 1));

    host.beside(ARCHIVE, &["hold", "--since", "2020-01-01", "--name", "case-17"]).exits(0);
    host.unit(COPY).exits(0);
    assert_eq!(logs(&mirror), logs(&bucket));
    assert!(logs(&mirror).iter().all(|(_, _, is_held)| *is_held));
    mirror.worm(&["verify", "--strict", "--source", "shop"]).exits(0);

    // Without its own file, the mirror must not be reached with the first store's credentials.
    std::fs::remove_file(host.path("/etc/praxis-worm/mirror.env")).unwrap();
    host.unit(COPY).exits(2).says("mirror.env");
}
