//! `docs/findings.md` lists every finding, and says whether it is an alarm or ordinary life.

use std::collections::{BTreeMap, BTreeSet};

/// A code and its severity.
type Kind = (String, String);

/// Each code in the table, with its alert or `None`.
fn table() -> BTreeMap<Kind, Option<String>> {
    let mut table = BTreeMap::new();
    for row in include_str!("../../../docs/findings.md").lines().filter(|line| line.starts_with("| `")) {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        let ["", codes, severity, alert, _, ""] = cells[..] else { panic!("cannot read {row}") };
        let alert = (alert != "none").then(|| alert.to_owned());
        for code in codes.split('`').skip(1).step_by(2) {
            assert!(table.insert((code.into(), severity.into()), alert.clone()).is_none(), "{code} is there twice");
        }
    }
    table
}

/// The findings that reach the metrics, each with its alert's name without the prefix.
pub fn decisions() -> BTreeMap<Kind, Option<String>> {
    table().into_iter().filter(|((_, severity), _)| severity != "status").collect()
}

fn findings_of_the_store() -> BTreeSet<Kind> {
    let source = include_str!("../../../src/commands/finding.rs");
    let table = source.split_once("\nkinds! {").unwrap().1.split_once("\n}").unwrap().0;
    let arms = table.lines().filter(|line| line.contains("=>"));
    let kind = |arm: &str| {
        let (code, severity) = arm.split_once("(\"")?.1.split_once("\", ")?;
        Some((code.into(), severity.strip_suffix("),")?.to_lowercase()))
    };
    arms.map(|arm| kind(arm).unwrap_or_else(|| panic!("cannot read {arm}"))).collect()
}

/// `verify` repeats them as warnings.
fn findings_of_a_trail() -> BTreeSet<Kind> {
    let source = include_str!("../../../src/trail/report.rs");
    let variants = source.split_once("pub enum Code {").unwrap().1.split_once("\n}").unwrap().0;
    let names = variants.lines().map(str::trim).filter(|line| line.starts_with(char::is_uppercase));
    let code = |line: &str| {
        let mut code = String::new();
        for letter in line.chars().take_while(char::is_ascii_alphanumeric) {
            if letter.is_uppercase() && !code.is_empty() {
                code.push('-');
            }
            code.push(letter.to_ascii_lowercase());
        }
        code
    };
    names.map(|line| (code(line), "warning".into())).collect()
}

#[test]
fn every_finding_is_an_alarm_or_ordinary_life_by_decision() {
    let decisions = decisions();
    let known: BTreeSet<_> = findings_of_the_store().into_iter().chain(findings_of_a_trail()).collect();
    let decided: BTreeSet<_> = decisions.keys().cloned().collect();
    let odd: Vec<_> = known.symmetric_difference(&decided).collect();
    assert!(odd.is_empty(), "docs/findings.md lacks these, or has them in vain: {odd:?}");
    let rules = include_str!("../../../deploy/prometheus/alerts.yml");
    for ((code, severity), alert) in decisions {
        assert!(severity != "error" || alert.is_some(), "{code} is an error, and must reach an alert");
        assert!(alert.is_none_or(|name| rules.contains(&format!("alert: PraxisWorm{name}\n"))), "{code}");
    }
}

#[test]
fn the_table_has_every_code_of_status() {
    let sources = [
        include_str!("../../../src/commands/status/attention.rs"),
        include_str!("../../../src/cli/commands/status.rs"),
        include_str!("../../../src/cli/waiting.rs"),
    ];
    let source: String = sources.concat().split_whitespace().collect();
    let after = |call: &'static str| source.split(call).skip(1).filter_map(|rest| rest.split('"').next());
    let known: BTreeSet<_> = after("Attention::new(\"").chain(after("add(\"")).collect();
    let table = table();
    for code in &known {
        assert!(table.keys().any(|(listed, _)| listed == code), "docs/findings.md lacks {code}");
    }
    for (code, _) in table.keys().filter(|(_, severity)| severity == "status") {
        assert!(known.contains(code.as_str()), "status does not report {code}");
    }
}
