//! Folder stores, restored folders and reports on file systems that lack something, or are full. strace plays them.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::support::{Outcome, TrailSpec, Workdir, Worm, id_of, names, read_trail, wait_for};

const CHMOD: &str = "?chmod,fchmod,fchmodat";
const NO_LINKS: [&str; 2] = ["renameat2:error=EINVAL", "?link,linkat:error=EPERM"];

/// Runs the command with these faults, such as `fsync:error=EIO`; if `only` is given, on that path alone.
fn with_faults(command: Worm, faults: &[&str], only: Option<&Path>) -> Outcome {
    start_with_faults(command, faults, only).into()
}

/// With `-D`, the child is the command itself and not strace.
fn start_with_faults(Worm(command): Worm, faults: &[&str], only: Option<&Path>) -> Child {
    let calls: Vec<_> = faults.iter().map(|fault| fault.split(':').next().unwrap()).collect();
    let mut strace = Command::new("/usr/bin/strace");
    strace.args(["-D", "-f", "-o", "/dev/null", &format!("--trace={}", calls.join(","))]);
    strace.args(faults.iter().map(|fault| format!("--inject={fault}")));
    strace.args(only.iter().flat_map(|path| ["-P".as_ref(), path.as_os_str()]));
    strace.arg(command.get_program()).args(command.get_args()).current_dir(command.get_current_dir().unwrap());
    strace.env_clear().envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    strace.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().expect("needs strace")
}

#[test]
#[ignore = "needs strace"]
fn evidence_gets_in_and_comes_back_with_a_warning_of_what_the_file_system_lacks() {
    let [refused, unknown, ignored] =
        ["error=EPERM", "error=EOPNOTSUPP", "retval=0"].map(|how| format!("{CHMOD}:{how}"));
    for (faults, warning) in [
        (&[&*refused][..], "does not keep our permissions"),
        (&[&*unknown], "does not keep our permissions"),
        (&[&*ignored], "does not keep our permissions"),
        (&["fsync:error=EINVAL"], "cannot sync"),
        (&NO_LINKS, "has no hard links"),
    ] {
        let dir = Workdir::new();
        let written = read_trail(&TrailSpec::default().write(dir.path("trail")));
        let run = |arguments: &[&str]| with_faults(dir.worm(arguments), faults, None).exited(0);
        let archived = run(&["archive", "trail", "--remove", "--mirror", "./mirror", "--metrics", "m.prom", "--json"]);
        assert_eq!(archived.stderr.matches(warning).count(), 2, "once for each store: {archived:?}");
        let id = id_of(&archived.json());
        run(&["hold", &id, "--name", "case"]).says(warning);
        run(&["copy", "--to", "./copy"]).says(&format!("the file system of ./copy {warning}"));
        let restored = run(&["restore", &id, "--store", "./copy", "--to", "back"]);
        // Restored files are made with the mode that they keep.
        assert_eq!(restored.stderr.contains(warning), !faults[0].starts_with(CHMOD), "{restored:?}");
        assert!(read_trail(&dir.path("back")) == written);
        run(&["report", "--html", "report.html"]);
        for store in ["./store", "./mirror", "./copy"] {
            let verified = dir.worm(&["verify", "--strict", "--store", store]).exits(0);
            assert!(!verified.stderr.contains("file system"));
        }
    }
}

#[test]
#[ignore = "needs strace"]
fn without_hard_links_a_version_is_still_never_overwritten() {
    let dir = Workdir::new();
    let id = dir.archive("trail", &["--mirror", "./mirror"]);
    crate::support::rewrite(&dir.stored(&id, "audit.jsonl"), "node-3", "node-x");
    let damaged = fs::read(dir.stored(&id, "audit.jsonl")).unwrap();
    with_faults(dir.worm(&["copy", &id, "--store", "./mirror", "--to", "./store"]), &NO_LINKS, None).exited(0);
    assert!(fs::read(dir.stored(&id, "audit.jsonl")).unwrap() == damaged);
    assert!(fs::read(dir.stored(&id, "audit.jsonl.~2~")).unwrap() == fs::read(dir.path("trail/audit.jsonl")).unwrap());
}

#[test]
#[ignore = "needs strace"]
fn a_folder_that_cannot_be_synced_is_a_warning_but_a_failing_disk_is_an_error() {
    let dir = Workdir::new();
    let id = dir.archive("trail", &[]);
    for (errno, code, says) in
        [("EBADF", 0, "cannot sync all"), ("EACCES", 0, "cannot sync all"), ("EIO", 3, "the disk")]
    {
        fs::create_dir(dir.path(errno)).unwrap();
        let restore = dir.worm(&["restore", &id, "--to", errno]);
        with_faults(restore, &[&format!("fsync:error={errno}")], Some(&dir.path(errno))).exited(code).says(says);
    }
}

#[test]
#[ignore = "needs strace"]
fn a_quota_is_named_and_leaves_the_earlier_report_whole() {
    let dir = Workdir::new();
    dir.archive("trail", &[]);
    fs::create_dir(dir.path("out")).unwrap();
    fs::write(dir.path("out/earlier.html"), "earlier").unwrap();
    for name in ["out/earlier.html", "out/new.html"] {
        let failed = with_faults(dir.worm(&["report", "--html", name]), &["fsync:error=EDQUOT"], None).exited(3);
        failed.says(&format!("cannot write {name}")).says("the quota on the disk at /").says("have the quota raised");
    }
    assert_eq!(names(&dir.path("out")), ["earlier.html"]);
    assert_eq!(fs::read_to_string(dir.path("out/earlier.html")).unwrap(), "earlier");
}

#[test]
#[ignore = "needs strace"]
fn a_watcher_warns_once_and_so_does_recover() {
    let dir = Workdir::new();
    TrailSpec::default().write(dir.path("live"));
    let watch = dir.worm(&["watch", "live", "--interval", "1s", "--metrics", "m.prom"]);
    let mut watcher = start_with_faults(watch, &NO_LINKS, None);
    for _ in 0..2 {
        wait_for("a round", || fs::remove_file(dir.path("m.prom")).is_ok());
    }
    watcher.kill().unwrap();
    assert_eq!(Outcome::from(watcher).stderr.matches("has no hard links").count(), 1);
    with_faults(dir.worm(&["recover", "--to", "back"]), &NO_LINKS, None).exited(0).says("of back has no hard links");
    assert!(read_trail(&dir.path("back")) == read_trail(&dir.path("live")));
}
