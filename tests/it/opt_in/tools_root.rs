//! What only root can set up: other users, file attributes, mounts and a disk that is really full.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use crate::support::{Host, codes, id_of, names, open_for_appending};
use crate::support::{TrailSpec, Workdir, Worm};

const SERVER: u32 = 61_001;
const STRANGER: u32 = 61_002;

fn run(words: &[&str], path: &Path) {
    let status = Command::new(words[0]).args(&words[1..]).arg(path).status();
    assert!(status.is_ok_and(|status| status.success()), "{words:?} failed: this test needs it, and root");
}

/// Runs a command on a path when the test ends, however it ends.
struct Undo<'a>(&'static [&'static str], &'a Path);

impl Drop for Undo<'_> {
    fn drop(&mut self) {
        let _ = Command::new(self.0[0]).args(&self.0[1..]).arg(self.1).status();
    }
}

fn give_to_server(host: &Host) {
    run(&["chown", "-R", &format!("{SERVER}:{SERVER}")], host.root.path());
}

/// The command under another user, from a copy that this user can reach.
fn as_user(user: u32, host: &Host, arguments: &[&str]) -> Worm {
    let (own, program) = (host.worm(arguments).0, host.root.path().join("praxis-worm"));
    if !program.exists() {
        // Another process copies it, as a fork here could inherit it open for writing and so make it busy.
        run(&["install", "-m", "755", own.get_program().to_str().unwrap()], &program);
    }
    let mut command = Command::new(program);
    command.args(arguments).env_clear().envs(own.get_envs().filter_map(|(name, value)| Some((name, value?))));
    command.uid(user).gid(user).stdout(std::process::Stdio::piped()).stderr(std::process::Stdio::piped());
    Worm(command)
}

#[test]
#[ignore = "needs root and chattr"]
fn an_append_only_file_or_folder_is_explained_before_anything_moves() {
    let host = Host::with_trail();
    let before = host.live_bytes();
    for path in [&host.files[0], &host.files[2], &host.live] {
        run(&["chattr", "+a"], path);
        let _undo = Undo(&["chattr", "-a"], path);
        host.worm(&["rotate"]).exits(2).says("is append-only (chattr +a)").says("chattr -a");
        host.worm(&["rotate", "--before-start"]).exits(0);
        host.worm(&["archive", "--remove"]).exits(2).says("was not removed").says("append-only");
        assert!(host.live_bytes() == before);
    }
    host.worm(&["rotate"]).exits(0);
    host.assert_rotated(&before);
}

#[test]
#[ignore = "needs root and mount"]
fn an_anchor_that_is_mounted_by_itself_is_refused_before_anything_moves() {
    let host = Host::with_trail();
    let before = host.live_bytes();
    run(&["mount", "--bind", host.files[2].to_str().unwrap()], &host.files[2]);
    let _undo = Undo(&["umount", "--lazy"], &host.files[2]);
    host.worm(&["rotate", "--before-start"]).exits(0).says("mounted by itself");
    assert!(host.live_bytes() == before);
}

#[test]
#[ignore = "needs root and mount"]
fn a_full_spool_loses_nothing_and_can_still_be_emptied() {
    let host = Host::with_trail();
    let before = host.live_bytes();
    fs::create_dir(&host.spool).unwrap();
    run(&["mount", "-t", "tmpfs", "-o", "size=128k", "tmpfs"], &host.spool);
    let _undo = Undo(&["umount", "--lazy"], &host.spool);
    TrailSpec { records: 40, ..TrailSpec::default() }.write(host.spool.join("earlier"));
    fs::write(host.spool.join("filler"), vec![1; 1 << 20]).unwrap_err();

    host.worm(&["rotate"]).exits(3).says("Free some space");
    host.worm(&["rotate", "--before-start"]).exits(0);
    assert!(host.live_bytes() == before);
    host.worm(&["archive", "--spool", "--remove"]).exits(0);
    host.worm(&["rotate"]).exits(0);
    fs::remove_file(host.spool.join("filler")).unwrap();
    host.assert_rotated(&before);
}

#[test]
#[ignore = "needs root"]
fn a_writer_of_another_user_is_seen() {
    let host = Host::with_trail();
    give_to_server(&host);
    let _roots = open_for_appending(host.log());
    as_user(SERVER, &host, &["rotate"]).exits(3).says("open for writing by another process");
}

#[test]
#[ignore = "needs root"]
fn where_writers_cannot_be_seen_archive_warns_and_moving_needs_a_word() {
    let host = Host::with_trail();
    let before = host.live_bytes();
    give_to_server(&host);
    run(&["chmod", "-R", "a+rwX"], host.root.path());
    let stranger = |arguments: &[&str]| as_user(STRANGER, &host, arguments);
    stranger(&["archive"]).exits(0).says("cannot tell whether");
    stranger(&["archive", "--remove"]).exits(2).says("--assume-closed");
    stranger(&["rotate"]).exits(2).says("--assume-closed");

    let mut visible_writer = stranger(&["rotate", "--assume-closed"]);
    visible_writer.0.stdin(open_for_appending(host.log()));
    visible_writer.exits(3).says("open for writing by process");
    stranger(&["rotate", "--assume-closed"]).exits(0);
    host.assert_rotated(&before);
}

#[test]
#[ignore = "needs root"]
fn what_root_rotates_stays_the_servers_to_archive() {
    let host = Host::with_anchor_on_another_file_system();
    give_to_server(&host);
    run(&["chown", &SERVER.to_string()], &host.files[2]);
    host.worm(&["rotate"]).exits(0);
    assert_eq!(host.spool.metadata().unwrap().uid(), SERVER);
    as_user(SERVER, &host, &["archive", "--spool", "--remove"]).exits(0);
    assert_eq!((names(&host.spool).len(), host.bundles().len()), (0, 1));
}

#[test]
#[ignore = "needs root"]
fn a_spool_that_is_out_of_reach_is_not_taken_for_an_empty_one() {
    let mut host = Host::empty();
    host.spool = host.live.join("spool");
    TrailSpec::default().write(host.spool.join("waiting"));
    fs::set_permissions(host.root.path(), PermissionsExt::from_mode(0o755)).unwrap();
    fs::set_permissions(&host.live, PermissionsExt::from_mode(0o700)).unwrap();
    as_user(STRANGER, &host, &["archive", "--spool", "--remove"]).exits(2).says("Permission denied");
}

#[test]
#[ignore = "needs root"]
fn what_root_writes_into_a_folder_store_stays_the_servers_to_use() {
    for is_roots_folder in [false, true] {
        let host = Host::with_trail();
        let store = host.root.path().join("store");
        give_to_server(&host);
        if is_roots_folder {
            run(&["install", "-d", "-m", "770", "-g", &SERVER.to_string()], &store);
        }
        as_user(SERVER, &host, &["archive"]).exits(0);
        host.worm(&["hold", "--since", "2020-01", "--name", "case"]).exits(0);
        host.worm(&["renew", "--yes"]).env("PRAXIS_WORM_MIN_DAYS", "400").exits(0);
        host.worm(&["archive", "--source", "other"]).tiers(800, 800).exits(0);

        let roots = Command::new("find").arg(&store).args(["-mindepth", "1", "-user", "0"]).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&roots.stdout), "");
        as_user(SERVER, &host, &["verify"]).without("PRAXIS_WORM_SOURCE").exits(0).says("2 bundles");
        as_user(SERVER, &host, &["hold", "--name", "case", "--release", "--yes"]).exits(0);
    }
}

#[test]
#[ignore = "needs root"]
fn a_link_out_of_a_store_gains_its_owner_nothing_from_root() {
    let host = Host::with_trail();
    give_to_server(&host);
    as_user(SERVER, &host, &["archive"]).exits(0);
    let elsewhere = host.root.path().join("roots");
    fs::create_dir(&elsewhere).unwrap();
    std::os::unix::fs::symlink(&elsewhere, host.root.path().join("store/_matters")).unwrap();
    host.worm(&["hold", "--since", "2020-01", "--name", "case"]).run();
    assert_eq!(elsewhere.join("host").metadata().unwrap().uid(), 0);
}

#[test]
#[ignore = "needs root and mount"]
fn a_full_disk_is_named_with_its_place_and_leaves_nothing_half_written() {
    let dir = Workdir::new();
    let (id, disk) = (dir.archive("trail", &[]), dir.path("disk"));
    fs::create_dir(&disk).unwrap();
    run(&["mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs"], &disk);
    let _undo = Undo(&["umount", "--lazy"], &disk);
    fs::write(disk.join("report.html"), "earlier").unwrap();
    fs::write(disk.join("spare"), "one page").unwrap();
    fs::write(disk.join("filler"), vec![1; 1 << 20]).unwrap_err();
    fs::remove_file(disk.join("spare")).unwrap();
    let commands = [
        &["report", "--html", "disk/report.html"][..],
        &["restore", &id, "--to", "disk/back"],
        &["copy", "--to", "./disk/copy"],
        &["archive", "trail", "--remove", "--store", "./disk/store"],
    ];
    for arguments in commands {
        dir.worm(arguments).exits(3).says(&format!("the disk at {} is full", disk.display()));
    }
    dir.worm(&["archive", "trail", "--compress", "zstd", "--source", "packed"])
        .env("TMPDIR", &disk)
        .exits(3)
        .says("TMPDIR");
    assert_eq!(fs::read_to_string(disk.join("report.html")).unwrap(), "earlier");
    assert_eq!(names(&disk), ["back", "copy", "filler", "report.html", "store"]);

    fs::remove_file(disk.join("filler")).unwrap();
    for arguments in commands {
        dir.worm(arguments).exits(0);
    }
    dir.worm(&["verify", "--strict", "--store", "./disk/store"]).exits(0);
}

#[test]
#[ignore = "needs root"]
fn a_folder_that_cannot_be_opened_stops_only_its_own_bundle() {
    for below in ["", "notes"] {
        let host = Host::with_trail();
        let server = |arguments: &[&str]| as_user(SERVER, &host, arguments);
        let [second, third] = ["b", "c"].map(|name| TrailSpec::default().write(host.root.path().join(name)));
        give_to_server(&host);
        let id = id_of(&server(&["archive"]).json(0));
        server(&["archive"]).arg(&second).exits(0);
        let source = host.root.path().join("store/365d/host");
        let closed = source.join(&id).join(below);
        for folder in [&closed, &source.join("a stray")] {
            run(&["install", "-d", "-m", "700", "-o", "0"], folder);
        }

        server(&["archive", "--remove"]).arg(&third).exits(0);
        let verified = server(&["verify"]).json(1);
        let bundles = verified["bundles"].as_array().unwrap();
        let failed: Vec<_> = bundles.iter().filter(|bundle| bundle["ok"] == false).collect();
        assert_eq!((bundles.len(), failed.len(), &failed[0]["id"]), (3, 1, &id.as_str().into()), "{verified:#}");
        assert_eq!(codes(&failed[0]["findings"]), ["unreadable"], "{verified:#}");
        server(&["status"]).exits(1).says("cannot read the folder");
        server(&["hold", "--since", "2020-01", "--name", "case"]).exits(2).says("Changed 2");
        server(&["hold", "--name", "case", "--release"]).exits(2).says("cannot read the folder");

        give_to_server(&host);
        server(&["hold", "--since", "2020-01", "--name", "case"]).exits(0).says("keeps 3 bundles");
        server(&["verify", "--strict"]).exits(0);
    }
}
