//! Reduces the command's output to lines that stay true when something is added, and from one run to the next.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

use praxis_worm::Timestamp;
use serde_json::Value;

use crate::support::{Worm, worm};

/// The command under test, or the one at `WORM_TEST_PROGRAM`, such as a release's own binary.
pub fn program(arguments: &[&str]) -> Worm {
    let built = worm(arguments);
    let Some(path) = std::env::var_os("WORM_TEST_PROGRAM") else { return built };
    let mut command = Command::new(path);
    command.args(arguments).env_clear().stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command.envs(built.0.get_envs().filter_map(|(name, value)| Some((name, value?))));
    Worm(command)
}

/// Each command's flags: whether they take a value, their default and their choices.
pub fn of_help() -> BTreeSet<String> {
    let mut facts = BTreeSet::new();
    let overview = program(&["-h"]).exits(0).stdout;
    add_flags("praxis-worm", &overview, &mut facts);
    let (commands, _) = overview.split_once("Options:").unwrap();
    for line in commands.lines().filter(|line| line.starts_with("  ")) {
        let command = line.split_whitespace().next().unwrap();
        add_flags(command, &program(&[command, "-h"]).exits(0).stdout, &mut facts);
    }
    facts
}

fn add_flags(command: &str, help: &str, facts: &mut BTreeSet<String>) {
    // An entry starts near the margin, and the further lines of its description far from it.
    let mut entries: Vec<String> = Vec::new();
    for line in help.lines() {
        match entries.last_mut() {
            Some(entry) if line.starts_with("        ") => entry.extend([" ", line.trim()]),
            _ => entries.push(line.trim().into()),
        }
    }
    for entry in entries.iter().filter(|entry| entry.starts_with(['-', '<', '['])) {
        let words: Vec<_> = entry.split_whitespace().map(|word| word.trim_end_matches(',')).collect();
        let count = words.iter().take_while(|word| word.starts_with('-')).count();
        let takes = match words.get(count).copied().unwrap_or_default() {
            value if value.starts_with('<') => "a value",
            value if value.starts_with("[<") => "a value or none",
            _ => "no value",
        };
        for flag in &words[..count] {
            facts.insert(format!("{command} {flag} takes {takes}"));
        }
        let name = if count == 0 { "argument" } else { words[count - 1] };
        for label in ["default", "possible values"] {
            let Some((_, rest)) = entry.split_once(&format!("[{label}: ")) else { continue };
            for value in rest.split_once(']').unwrap().0.split(", ") {
                facts.insert(format!("{command} {name} {label}: {value}"));
            }
        }
    }
}

/// Every key with its type, and with its value unless that is prose or differs between runs.
pub fn of_json(path: &str, value: &Value) -> Vec<String> {
    let mut facts = vec![format!("{path} is present")];
    match value {
        Value::Null => {}
        Value::Number(number) if is_size(path) || path.ends_with(".spread.night") => {
            facts.push(format!("{path} is whole: {}", number.is_u64()));
        }
        Value::Bool(_) | Value::Number(_) => facts.push(format!("{path} = {value}")),
        Value::String(text) => facts.extend(of_text(path, text)),
        Value::Array(items) => {
            facts.push(format!("{path} is an array"));
            for item in items.iter().filter(|_| !path.ends_with(".warnings")) {
                let name = ["role", "code", "name"].iter().find_map(|key| item[key].as_str()).unwrap_or_default();
                facts.extend(of_json(&format!("{path}[{name}]"), item));
            }
        }
        Value::Object(members) => {
            facts.push(format!("{path} is an object"));
            for (key, member) in members {
                facts.extend(of_json(&format!("{path}.{key}"), member));
            }
        }
    }
    facts
}

/// A manifest grows with each new member.
fn is_size(name: &str) -> bool {
    name.ends_with("size") || name.ends_with("bytes")
}

fn of_text(path: &str, text: &str) -> Vec<String> {
    let mut facts = vec![format!("{path} is a string")];
    let is_word = text.len() < 28 && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c));
    let is_prose = [".message", ".hint", ".changes[]"].iter().any(|key| path.ends_with(key));
    if text.ends_with('Z') && text.parse::<Timestamp>().is_ok() {
        facts.push(format!("{path} is a time in UTC"));
    } else if text.len() == 64 && hex::decode(text).is_ok() {
        facts.push(format!("{path} is a digest in hex"));
    } else if is_word && !is_prose && !path.ends_with("version_id") && !path.ends_with("tool") {
        facts.push(format!("{path} = {text:?}"));
    }
    facts
}

/// Each series with its labels and type, and its value or else its unit.
pub fn of_metrics(text: &str) -> Vec<String> {
    let mut facts: Vec<_> = text.lines().filter(|line| line.starts_with("# TYPE")).map(String::from).collect();
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let (series, value) = line.rsplit_once(' ').unwrap();
        let name = series.split('{').next().unwrap();
        facts.push(if name.ends_with("_timestamp_seconds") {
            format!("{series} has {} digits", value.len())
        } else if name.ends_with("_age_seconds") || is_size(name) {
            format!("{series} is present")
        } else {
            line.into()
        });
    }
    facts
}

#[test]
fn an_addition_loses_no_fact_and_a_change_does() {
    let facts = |text: &str| BTreeSet::from_iter(of_json("", &text.parse().unwrap()));
    let released = facts(r#"{"ok":true,"size":1,"gone":null,"objects":[{"role":"audit","days":30}]}"#);
    let grown = r#"{"ok":true,"size":2,"gone":null,"new":1,"objects":[{"role":"new"},{"role":"audit","days":30}]}"#;
    assert!(released.is_subset(&facts(grown)));
    for (from, to) in [("true", "false"), (":2", ":\"2\""), ("gone", "left"), ("30", "31"), ("audit", "log")] {
        assert!(!released.is_subset(&facts(&grown.replace(from, to))), "{from}");
    }
}
