//! A workstation with a home folder, and the windows of a client on it.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, ChildStdin, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;

use crate::support::{Bucket, Outcome, Workdir, Worm, line_count, names, wait_for};

/// A server: it writes a session record and one for each line of input, and a checkpoint at the end of that or at SIGINT.
pub const RECORD: &str = r#"exec "$WORM" record"#;

pub struct Workstation {
    pub dir: Workdir,
    bucket: Option<Bucket>,
}

/// A `run` in a process group of its own, as a client starts it.
pub struct Window {
    pub child: Child,
    pub folder: PathBuf,
    input: Option<ChildStdin>,
}

impl Workstation {
    pub fn new() -> Self {
        Self { dir: Workdir::new(), bucket: None }
    }

    pub fn with_bucket() -> Self {
        Self { bucket: Some(Bucket::ready()), ..Self::new() }
    }

    pub fn spool(&self) -> PathBuf {
        self.dir.path(".local/state/praxis-worm/spool")
    }

    pub fn waiting(&self) -> Vec<String> {
        names(&self.spool())
    }

    pub fn worm(&self, arguments: &[&str]) -> Worm {
        let mut command =
            self.bucket.as_ref().map_or_else(|| self.dir.worm(arguments), |bucket| bucket.worm(arguments));
        command.0.current_dir(self.dir.path(""));
        command
            .env("HOME", self.dir.path(""))
            .env("PATH", "/usr/bin:/bin")
            .env("WORM", env!("CARGO_BIN_EXE_praxis-worm"))
    }

    pub fn run(&self, flags: &[&str], script: &str) -> Worm {
        self.worm(&[&["run", "--interval", "100ms"], flags, &["--", "sh", "-c", script]].concat())
    }

    /// Starts `run`, and waits for its command's first record.
    pub fn open(&self, mut run: Worm) -> Window {
        let before = self.waiting();
        run.0.stdin(Stdio::piped()).process_group(0);
        let (mut child, mut folder) = (run.spawn(), None);
        wait_for("the session record", || {
            let mut new =
                self.waiting().into_iter().filter(|name| !before.contains(name)).map(|name| self.spool().join(name));
            folder = new.find(|folder| line_count(&folder.join("audit.jsonl")) > 0);
            folder.is_some()
        });
        Window { input: child.stdin.take(), child, folder: folder.unwrap() }
    }

    pub fn window(&self) -> Window {
        self.open(self.run(&[], RECORD))
    }

    /// Leaves a trail of two records in the spool, as a `run` does that is killed before it has shipped anything.
    pub fn leave_trail(&self, mut run: Worm) -> PathBuf {
        run = run.arg("--interval=1d").arg("--").arg(env!("CARGO_BIN_EXE_praxis-worm")).arg("record");
        let mut window = self.open(run);
        window.call();
        let folder = window.folder.clone();
        window.kill_run();
        window.close();
        wait_until_released(&folder);
        folder
    }

    /// The list `key` of `list`, which is empty while nothing is stored.
    pub fn listed(&self, key: &str) -> Vec<Value> {
        self.worm(&["list", "--json"]).run().json()[key].as_array().cloned().unwrap_or_default()
    }

    /// The verdict and the number of records of each bundle.
    pub fn bundles(&self) -> Vec<(String, u64)> {
        let summary = |one: &Value| (one["verdict"].as_str().unwrap().into(), one["records"].as_u64().unwrap());
        self.listed("bundles").iter().map(summary).collect()
    }

    pub fn wait_until_shipped(&self, trails: usize) {
        wait_for("a segment of each trail", || {
            self.listed("watched").iter().filter(|trail| trail["segments"] != 0).count() == trails
        });
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.dir.path(name), text).unwrap();
    }
}

pub fn intact(records: u64) -> (String, u64) {
    ("intact".into(), records)
}

pub fn wait_until_released(folder: &std::path::Path) {
    wait_for("the command's end", || File::open(folder.join(".command.lock")).unwrap().try_lock_shared().is_ok());
}

impl Window {
    /// Has the server write one record.
    pub fn call(&mut self) {
        let log = self.folder.join("audit.jsonl");
        let before = line_count(&log);
        writeln!(self.input.as_ref().unwrap(), r#"{{"tool":"probe"}}"#).unwrap();
        wait_for("the record", || line_count(&log) > before);
    }

    pub fn signal_group(&self, signal: Signal) {
        kill_process_group(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn kill_run(&mut self) {
        self.signal_group(Signal::KILL);
        self.child.wait().unwrap();
    }

    pub fn end_input(&mut self) {
        self.input = None;
    }

    pub fn close(mut self) -> Outcome {
        self.end_input();
        self.wait()
    }

    /// With the input still open.
    pub fn wait(self) -> Outcome {
        self.child.into()
    }
}
