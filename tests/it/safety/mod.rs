//! Exit code 0 means that the local files are safe to delete.

mod backlog;
mod last_copy;
mod leftovers;
mod over_limit;
mod packed;
mod strays;
mod whole_trail;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::{TrailSpec, Workdir, Worm};

/// What these tests do to files.
impl Workdir {
    fn trail(&self, folder: &str) -> PathBuf {
        TrailSpec::default().write(self.path(folder))
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn rename(&self, from: &str, to: &str) {
        fs::create_dir_all(self.path(to).parent().unwrap()).unwrap();
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    /// Runs gzip or tar, as an administrator would.
    fn run_tool(&self, words: &[&str]) {
        assert!(Command::new(words[0]).args(&words[1..]).current_dir(self.path("")).status().unwrap().success());
    }

    /// Every file below `folder`, with its bytes.
    fn files(&self, folder: impl AsRef<Path>) -> Vec<(PathBuf, Vec<u8>)> {
        let mut files = Vec::new();
        for entry in fs::read_dir(self.path("").join(folder)).into_iter().flatten() {
            let path = entry.unwrap().path();
            if path.is_dir() {
                files.extend(self.files(&path));
            } else {
                let is_dangling = !path.exists();
                files.push((path.clone(), if is_dangling { Vec::new() } else { fs::read(path).unwrap() }));
            }
        }
        files.sort();
        files
    }
}

/// The same command under a shell's `ulimit`, such as `-n 64`.
pub fn limited(limit: &str, Worm(command): Worm) -> Worm {
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", &format!(r#"ulimit {limit} && exec "$@""#), "sh"]);
    shell.arg(command.get_program()).args(command.get_args());
    shell.env_clear().envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    shell.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    if let Some(folder) = command.get_current_dir() {
        shell.current_dir(folder);
    }
    Worm(shell)
}

/// The member `key` of each element of a JSON array.
fn each<'a>(array: &'a Value, key: &str) -> Vec<&'a str> {
    array.as_array().unwrap().iter().map(|element| element[key].as_str().unwrap()).collect()
}
