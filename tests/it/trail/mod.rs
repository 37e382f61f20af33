//! Local trails and the settings around them: nothing here needs a store.

mod bad_input;
mod env_file;
mod findings;
mod help;
mod retention;
mod sound;
mod timestamps;
mod two_processes;
mod writer;

use std::fs;
use std::path::{Path, PathBuf};

use praxis_worm::Digest;
use praxis_worm::trail::{Entry, Session, Trail, Writer, WriterOptions};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{FILES, TrailSpec, Worm, worm};

const LOG: &str = FILES[0];
const EVIDENCE: &str = FILES[1];
const ANCHOR: &str = FILES[2];

type Damage = fn(&Fixture);

/// A trail in a folder of its own.
struct Fixture(TempDir);

impl Fixture {
    fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// 20 records, with checkpoints after 8, 16 and 20.
    fn clean() -> Self {
        Self::of(&TrailSpec::default())
    }

    fn of(spec: &TrailSpec) -> Self {
        let fixture = Self::empty();
        spec.write(fixture.folder());
        fixture
    }

    /// A closed trail of a session record and one call for each of these JSON objects.
    fn with_args(all_args: &[&str]) -> Self {
        let fixture = Self::empty();
        let mut writer = fixture.writer().unwrap();
        writer.bind_session(&session(), None).unwrap();
        for args in all_args {
            writer.append(&call(args)).unwrap();
        }
        writer.close().unwrap();
        fixture
    }

    fn writer(&self) -> praxis_worm::Result<Writer> {
        let mut options = WriterOptions::default();
        (options.checkpoint_every, options.durable) = (8, false);
        Writer::open(&Trail::at(self.folder()), options)
    }

    fn folder(&self) -> &Path {
        self.0.path()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn values(&self, name: &str) -> Vec<Value> {
        self.text(name).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    fn change_lines(&self, name: &str, change: impl FnOnce(&mut Vec<String>)) {
        let mut lines = self.text(name).lines().map(String::from).collect();
        change(&mut lines);
        self.put(name, lines.into_iter().map(|line| line + "\n").collect::<String>());
    }

    #[track_caller]
    fn replace(&self, name: &str, line: usize, from: &str, to: &str) {
        self.change_lines(name, |lines| {
            assert!(lines[line].contains(from), "no {from} in {}", lines[line]);
            lines[line] = lines[line].replacen(from, to, 1);
        });
    }

    /// Changes the log or the evidence as a forger would, who then makes its whole chain right again.
    fn forge(&self, name: &str, change: impl FnOnce(&mut Vec<Value>)) {
        let (link, seal) = if name == LOG { ("prev_hash", "entry_hash") } else { ("prev", "checkpoint_hash") };
        let mut values = self.values(name);
        change(&mut values);
        let mut previous = Digest::default();
        for value in &mut values {
            value.as_object_mut().unwrap().remove(seal);
            value[link] = previous.to_string().into();
            previous = Digest::of(value.to_string().as_bytes());
            value[seal] = previous.to_string().into();
        }
        self.change_lines(name, |lines| *lines = values.iter().map(Value::to_string).collect());
    }

    fn check(&self) -> Worm {
        worm(&["check"]).arg(self.folder())
    }

    /// Demands these findings, each as `CODE` or `CODE RECORD`, with the verdict and exit code that follow from them.
    #[track_caller]
    fn has(&self, expected: &[&str]) -> Value {
        finds(self.check(), expected)
    }
}

#[track_caller]
fn finds(check: Worm, expected: &[&str]) -> Value {
    let (verdict, exit) = match expected {
        [] => ("intact", 0),
        [only] if only.starts_with("uncovered-tail") => ("uncovered", 4),
        _ => ("broken", 1),
    };
    let report = check.json(exit);
    let name = |finding: &Value| {
        let code = finding["code"].as_str().unwrap();
        finding.get("record").map_or(code.into(), |record| format!("{code} {record}"))
    };
    assert_eq!(report["findings"].as_array().unwrap().iter().map(name).collect::<Vec<_>>(), expected);
    assert_eq!(report["verdict"], verdict);
    report
}

fn first_message(report: &Value) -> &str {
    report["findings"][0]["message"].as_str().unwrap()
}

fn session() -> Session {
    Session::new("1.2.3", "a".repeat(64))
}

fn call(args: &str) -> Entry {
    Entry::from_json(format!(r#"{{"tool":"probe","args":{args}}}"#).as_bytes()).unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}
