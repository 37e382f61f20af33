//! Many hosts in one store: the signers' principals, the fleet file, and who asked for a change.

mod authors;
mod command;
mod file;
mod judging;
mod signers;

use std::fs;

use serde_json::Value;

use crate::support::{TrailSpec, Workdir, Worm, id_of};

/// The command with no source of its own, as on the auditor's machine.
fn central(dir: &Workdir, arguments: &[&str]) -> Worm {
    dir.worm(arguments).without("PRAXIS_WORM_SOURCE")
}

/// Archives a new trail as `source`, and returns the bundle's id.
fn archive_as(dir: &Workdir, source: &str, arguments: &[&str]) -> String {
    let folder = TrailSpec::default().write(dir.path(&format!("{:x}", fastrand::u64(..))));
    id_of(&dir.worm(&[&["archive", "--source", source], arguments].concat()).arg(folder).json(0))
}

fn write(dir: &Workdir, name: &str, text: &str) {
    fs::write(dir.path(name), text).unwrap();
}

/// The errors and warnings in the JSON of `verify`, each as `SOURCE CODE`.
pub fn open_findings(document: &Value) -> Vec<String> {
    let list = |value: &Value| value.as_array().unwrap().clone();
    let holders = [vec![document.clone()], list(&document["bundles"]), list(&document["watched"])].concat();
    let mut found = Vec::new();
    for holder in holders {
        for finding in list(&holder["findings"]).iter().filter(|finding| finding["severity"] != "info") {
            let source = finding["source"].as_str().or(holder["source"].as_str()).unwrap_or("-");
            found.push(format!("{source} {}", finding["code"].as_str().unwrap()));
        }
    }
    found.sort();
    found
}

/// The entries that `verify` offers to paste, with a reason filled in.
pub fn pasted(output: &str) -> String {
    let is_entry =
        |line: &&str| *line == "[[accepted]]" || line.split_once(" = \"").is_some_and(|(key, _)| !key.contains(' '));
    let lines: Vec<_> = output.lines().filter(is_entry).collect();
    assert!(!lines.is_empty(), "{output}");
    lines.join("\n").replace("reason = \"\"", "reason = \"INC-123\"") + "\n"
}
