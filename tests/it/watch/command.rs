//! The commands themselves, against a real store where one is needed.

use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use praxis_worm::archive::{Archiver, WatchOptions};
use praxis_worm::retention::{Policy, SystemClock};
use praxis_worm::trail::{Trail, Writer};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::fixture::{bind, cut, delete, open_writer, ship_quietly, tiers, write};
use crate::proxy::{Action, Proxy};
use crate::safety::limited;
use crate::support::{
    Bucket, FILES, Outcome, TrailBytes, TrailSpec, Worm, block_on, endpoint, read_trail, source, wait_for, worm,
};

struct Host {
    root: TempDir,
    live: PathBuf,
}

/// A watcher, which is killed when this is dropped.
struct Running(Option<Child>);

impl Host {
    fn new() -> (Self, Writer) {
        let root = TempDir::new().unwrap();
        let live = root.path().join("live");
        let mut writer = bind(open_writer(&live, Arc::new(SystemClock)), None);
        write(&mut writer, 7);
        (Self { root, live }, writer)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    fn watch(&self, command: Worm, interval: &str) -> Running {
        let mut command = command.arg(&self.live).arg("--interval").arg(interval);
        command.0.arg("--metrics").arg(self.path("watch.prom")).stderr(fs::File::create(self.path("stderr")).unwrap());
        Running(Some(command.spawn()))
    }

    #[track_caller]
    fn wait_for_text(&self, name: &str, text: &str) {
        wait_for(text, || fs::read_to_string(self.path(name)).is_ok_and(|all| all.contains(text)));
    }

    /// Waits for a round that began after this call.
    #[track_caller]
    fn wait_until_shipped(&self) {
        for _ in 0..2 {
            let _ = fs::remove_file(self.path("watch.prom"));
            self.wait_for_text("watch.prom", "exit_code{command=\"watch\"} 0");
        }
    }
}

impl Host {
    /// Replaces the live trail so many times, each once the watcher has opened it. Only the watcher has the old ones.
    fn rotate_under(&self, watcher: &Running, times: usize) -> Vec<TrailBytes> {
        let replace = |_| {
            let next = TrailSpec::default().write(self.path("next"));
            delete(&self.live);
            fs::rename(next, &self.live).unwrap();
            wait_for("the watcher to open the trail", || {
                FILES.iter().all(|name| watcher.has_open(&self.live.join(name)))
            });
            read_trail(&self.live)
        };
        (0..times).map(replace).collect()
    }

    /// Demands that the store's watched trails hold each of these.
    #[track_caller]
    fn assert_shipped(&self, worm: impl Fn(&[&str]) -> Worm, trails: &[TrailBytes]) {
        let listed = worm(&["list"]).json(0);
        let recover = |trail: &serde_json::Value| {
            let id = trail["id"].as_str().unwrap();
            worm(&["recover", id, "--to"]).arg(self.path(id)).exits(0);
            read_trail(&self.path(id))
        };
        let recovered: Vec<_> = listed["watched"].as_array().unwrap().iter().map(recover).collect();
        assert_eq!(trails.iter().filter(|trail| recovered.contains(trail)).count(), trails.len());
    }
}

impl Running {
    fn has_open(&self, path: &Path) -> bool {
        let mut open = fs::read_dir(format!("/proc/{}/fd", self.0.as_ref().unwrap().id())).unwrap().flatten();
        open.any(|entry| entry.path().read_link().is_ok_and(|target| target == path))
    }

    fn terminate(mut self) -> Outcome {
        let child = self.0.as_mut().unwrap();
        kill_process(Pid::from_child(child), Signal::TERM).unwrap();
        wait_for("the watcher's end", || child.try_wait().unwrap().is_some());
        self.0.take().unwrap().into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

fn recover(bucket: &Bucket, to: &Path) -> [Option<Vec<u8>>; 3] {
    bucket.worm(&["recover", "--source", "host", "--to"]).arg(to).exits(0);
    read_trail(to)
}

#[test]
#[ignore = "needs a store"]
fn a_trail_outlives_a_killed_watcher_and_the_deletion_of_all_its_files() {
    let bucket = Bucket::ready();
    let (host, mut writer) = Host::new();
    let watcher = host.watch(bucket.worm(&["watch"]), "1s");
    host.wait_until_shipped();
    write(&mut writer, 6);
    drop(watcher);
    write(&mut writer, 6);
    let watcher = host.watch(bucket.worm(&["watch"]), "1s");
    host.wait_until_shipped();
    drop((watcher, writer));
    let original = read_trail(&host.live);
    delete(&host.live);

    let recovered = host.path("recovered");
    assert_eq!(recover(&bucket, &recovered), original);
    let versions = bucket.versions();
    assert!(versions.windows(2).all(|pair| pair[0].key != pair[1].key));
    assert!(versions.iter().all(|version| !bucket.try_to_delete(version)));
    worm(&["check"]).arg(&recovered).exits(0);
    bucket.worm(&["archive"]).arg(&recovered).exits(0);
    bucket.worm(&["verify", "--strict"]).exits(0);

    let listed = bucket.worm(&["list"]).json(0);
    let id = listed["watched"][0]["id"].as_str().unwrap();
    assert_eq!(listed["watched"][0]["archived"], true);
    bucket.worm(&["list"]).exits(0).says(&id[..20]);
    bucket.worm(&["report", "--html"]).arg(host.path("report.html")).exits(0);
    assert!(fs::read_to_string(host.path("report.html")).unwrap().contains(&id[..20]));
}

#[test]
#[ignore = "needs a store"]
fn a_consistent_rewrite_passes_check_and_is_caught_by_archive() {
    let bucket = Bucket::ready();
    let (host, mut writer) = Host::new();
    let watcher = host.watch(bucket.worm(&["watch", "--json"]), "1h");
    host.wait_for_text("watch.prom", "exit_code{command=\"watch\"} 0");
    // Only the signal can ship these.
    write(&mut writer, 8);
    drop(writer);
    assert_eq!(watcher.terminate().exited(0).json()["segments"], 2);
    let original = read_trail(&host.live);

    cut(&host.live, 10);
    write(&mut open_writer(&host.live, Arc::new(SystemClock)), 6);
    worm(&["check"]).arg(&host.live).exits(0);
    bucket.worm(&["archive"]).arg(&host.live).exits(1).says("record 10 differs from what was shipped");
    assert_eq!(recover(&bucket, &host.path("recovered")), original);
}

#[test]
#[ignore = "needs a store"]
fn the_alarm_reaches_stderr_and_the_metrics_while_the_store_is_silent() {
    let bucket = Bucket::ready();
    let (host, mut writer) = Host::new();
    let is_silent = Arc::new(AtomicBool::new(false));
    let has_hung = Arc::new(AtomicBool::new(false));
    let proxy = Proxy::start(&endpoint(), {
        let is_silent = is_silent.clone();
        let has_hung = has_hung.clone();
        move |_| {
            let hangs = is_silent.load(Ordering::SeqCst);
            has_hung.fetch_or(hangs, Ordering::SeqCst);
            if hangs { Action::silence() } else { Action::forward() }
        }
    });
    let command = bucket.worm(&["watch"]).env("AWS_ENDPOINT_URL", proxy.url()).env("PRAXIS_WORM_TIMEOUT", "3600");
    let watcher = host.watch(command, "1s");
    host.wait_until_shipped();
    is_silent.store(true, Ordering::SeqCst);
    write(&mut writer, 1);
    wait_for("a request", || has_hung.load(Ordering::SeqCst));
    fs::write(host.live.join(FILES[0]), "").unwrap();
    host.wait_for_text("stderr", "ALARM: ");
    host.wait_for_text("watch.prom", "watch_alarms{command=\"watch\",source=\"host\"} 1");
    drop(watcher);

    let watcher = host.watch(bucket.worm(&["watch"]), "1s");
    host.wait_until_shipped();
    watcher.terminate().exited(1).says("1 alarm");
    bucket.worm(&["verify", "--strict"]).exits(1).says("copytruncate");
}

#[test]
#[ignore = "needs a store"]
fn a_segment_costs_three_requests_and_a_few_for_each_object() {
    let bucket = Bucket::ready();
    let (host, mut writer) = Host::new();
    let proxy = Proxy::start(&endpoint(), |_| Action::forward());
    let archiver = Archiver::new(bucket.store_at(&proxy.url()), Policy::new(tiers(365, 365)));
    let mut watcher = block_on(archiver.watch(&Trail::at(&host.live), &source(), &WatchOptions::default())).unwrap();
    ship_quietly(&mut watcher);
    // Ceph and SeaweedFS attest no checksum, so each object is read back as well.
    let each = if matches!(&*std::env::var("WORM_TEST_SERVER").unwrap(), "ceph" | "seaweedfs") { 3 } else { 2 };
    // The bucket's Object Lock is read for each segment, and the matters are listed before and after each round.
    for (records, requests) in [(0, 0), (1, 3 + 2 * each), (3, 3 + 4 * each)] {
        write(&mut writer, records);
        let before = proxy.requests().len();
        ship_quietly(&mut watcher);
        assert_eq!(proxy.requests().len() - before, requests);
    }
}

#[test]
fn a_signal_ends_the_watcher_even_if_the_store_never_answers() {
    let (host, _writer) = Host::new();
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    silent.set_nonblocking(true).unwrap();
    let command = worm(&["watch", "--store", "s3://bucket"]).env("PRAXIS_WORM_TIMEOUT", "3600");
    let watcher = host.watch(command.env("AWS_ENDPOINT_URL", format!("http://{}", silent.local_addr().unwrap())), "1s");
    let mut connection = None;
    wait_for("a request", || {
        connection = silent.accept().ok();
        connection.is_some()
    });
    watcher.terminate().exited(3);
    host.wait_for_text("stderr", "were not shipped");
}

#[test]
fn a_second_watcher_exits_3_and_names_the_first_which_blocks_no_other_command_and_leaves_nothing_stale() {
    let (host, writer) = Host::new();
    let local = |arguments: &[&str]| worm(arguments).env("PRAXIS_WORM_STORE", host.path("store"));
    let first = host.watch(local(&["watch"]), "1h");
    host.wait_for_text("watch.prom", "exit_code{command=\"watch\"} 0");
    let (process, metrics) = (first.0.as_ref().unwrap().id(), fs::read(host.path("watch.prom")).unwrap());
    let assert_refused = || {
        let second = local(&["watch"]).arg(host.live.join(FILES[0])).arg("--metrics").arg(host.path("watch.prom"));
        second.exits(3).says(&format!("already being watched by process {process} "));
    };
    assert_refused();
    assert_eq!(fs::read(host.path("watch.prom")).unwrap(), metrics);

    drop(writer);
    local(&["archive"]).arg(&host.live).exits(0);
    local(&["rotate", "--spool"]).arg(host.path("spool")).arg(host.live.join(FILES[0])).exits(0).says("Moved");
    let _writer = bind(open_writer(&host.live, Arc::new(SystemClock)), None);
    assert_refused();

    drop(first);
    let next = host.watch(local(&["watch"]), "1s");
    host.wait_until_shipped();
    next.terminate().exited(0);
}

#[test]
#[ignore = "needs a store"]
fn a_writer_that_may_not_place_holds_ships_all_the_same_and_names_the_unmet_matter() {
    let bucket = Bucket::ready();
    bucket.worm(&["hold", "--name", "case 7", "--since", "2020-01-01"]).exits(0);
    let (host, mut writer) = Host::new();
    let proxy = Proxy::start(&endpoint(), |request| {
        let asks_for_hold =
            request.header("x-amz-object-lock-legal-hold") == Some("ON") || request.param("legal-hold").is_some();
        if request.method == "PUT" && asks_for_hold { Action::error(403, "AccessDenied") } else { Action::forward() }
    });
    let watcher = host.watch(bucket.worm(&["watch"]).env("AWS_ENDPOINT_URL", proxy.url()), "1s");
    host.wait_for_text("watch.prom", "exit_code{command=\"watch\"} 2");
    host.wait_for_text("stderr", "the matter \"case 7\" is unmet");
    write(&mut writer, 4);
    watcher.terminate().exited(2);
    assert_eq!(recover(&bucket, &host.path("recovered")), read_trail(&host.live));
    bucket.worm(&["verify"]).exits(1).says("matter-unmet");
    bucket.worm(&["renew", "--repair", "--yes"]).exits(0);
    bucket.worm(&["verify", "--strict"]).exits(0);
}

#[test]
#[ignore = "needs a store"]
fn more_rotations_in_one_outage_than_files_can_be_open_are_all_shipped() {
    let bucket = Bucket::ready();
    let (host, writer) = Host::new();
    drop(writer);
    let is_down = Arc::new(AtomicBool::new(false));
    let proxy = Proxy::start(&endpoint(), {
        let is_down = is_down.clone();
        move |_| {
            if is_down.load(Ordering::SeqCst) { Action::error(503, "ServiceUnavailable") } else { Action::forward() }
        }
    });
    let watcher = host.watch(limited("-n 64", bucket.worm(&["watch"]).env("AWS_ENDPOINT_URL", proxy.url())), "1s");
    host.wait_until_shipped();
    is_down.store(true, Ordering::SeqCst);
    let trails = host.rotate_under(&watcher, 24);
    is_down.store(false, Ordering::SeqCst);
    host.wait_until_shipped();
    watcher.terminate().exited(0).says("0 B left unshipped");
    host.assert_shipped(|arguments| bucket.worm(arguments), &trails);
}

#[test]
fn trails_that_wait_for_a_round_stay_within_the_limit_on_open_files_and_a_stop_ships_them_all() {
    // A soft limit is raised, so that nothing needs to be copied.
    for (limit, temporary) in [("-n 64", "."), ("-Sn 64", "absent")] {
        let (host, writer) = Host::new();
        drop(writer);
        let local = |arguments: &[&str]| worm(arguments).env("PRAXIS_WORM_STORE", host.path("store"));
        let watcher = host.watch(limited(limit, local(&["watch"]).env("TMPDIR", host.path(temporary))), "1h");
        host.wait_for_text("watch.prom", "exit_code{command=\"watch\"} 0");
        let trails = host.rotate_under(&watcher, 24);
        watcher.terminate().exited(0).says("0 B left unshipped");
        host.assert_shipped(local, &trails);
    }
}

#[test]
fn without_room_for_copies_the_watcher_says_so_and_ships_what_it_has_open() {
    let (host, writer) = Host::new();
    drop(writer);
    let local = |arguments: &[&str]| worm(arguments).env("PRAXIS_WORM_STORE", host.path("store"));
    let watcher = host.watch(limited("-n 64", local(&["watch"]).env("TMPDIR", host.path("absent"))), "1s");
    host.wait_until_shipped();
    // A file in its place keeps the store down.
    fs::rename(host.path("store"), host.path("away")).unwrap();
    fs::write(host.path("store"), "").unwrap();
    let mut trails = host.rotate_under(&watcher, 9);
    delete(&host.live);
    fs::rename(TrailSpec::default().write(host.path("next")), &host.live).unwrap();
    trails.push(read_trail(&host.live));
    host.wait_for_text("stderr", "new logs are not followed, since 10 trails wait");

    fs::remove_file(host.path("store")).unwrap();
    fs::rename(host.path("away"), host.path("store")).unwrap();
    host.wait_until_shipped();
    watcher.terminate().exited(0);
    host.assert_shipped(local, &trails);
}
