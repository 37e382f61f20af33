//! Two praxis processes on one log are named as the cause of its broken links, and nothing else is mistaken for them.

use praxis_worm::Digest;
use serde_json::{Value, json};

use super::{Fixture, LOG};

const TWO: &str = "two praxis processes wrote to this log at once";
const SECOND_CHAIN: &str = "two praxis processes began this log at once";
const REMOVED: &str = "records were removed";

/// The lines that processes write as praxis does. In `script`, a capital letter starts that process, which reads the
/// log's last record. Each small letter is a record of that process, and its first is a session record.
fn written(script: &str) -> Vec<String> {
    let mut lines = Vec::new();
    let mut last = (0, Digest::default());
    let mut processes = [(last, true); 3];
    for letter in script.bytes().filter(u8::is_ascii_alphabetic) {
        let process = &mut processes[usize::from(letter.to_ascii_lowercase() - b'a')];
        if letter.is_ascii_uppercase() {
            *process = (last, true);
            continue;
        }
        let ((seq, previous), is_new) = *process;
        let decision = if is_new { "session" } else { "allowed" };
        let mut record = json!({
            "args": {"line": lines.len()}, "decision": decision, "prev_hash": previous, "seq": seq, "tier": "T0", "tool": "praxis",
        });
        last = (seq + 1, Digest::of(record.to_string().as_bytes()));
        record["entry_hash"] = json!(last.1);
        lines.push(record.to_string());
        *process = (last, false);
    }
    lines
}

fn report_on(lines: &[String]) -> Value {
    let trail = Fixture::empty();
    trail.put(LOG, lines.join("\n") + "\n");
    trail.check().json(1)
}

#[track_caller]
fn assert_causes(lines: &[String], expected: &[(u64, &str)]) {
    let report = report_on(lines);
    let breaks = report["findings"].as_array().unwrap().iter().filter(|finding| finding["code"] == "chain-link");
    let causes = breaks.map(|finding| {
        let message = finding["message"].as_str().unwrap();
        let named: Vec<_> = [TWO, SECOND_CHAIN, REMOVED].into_iter().filter(|cause| message.contains(cause)).collect();
        assert_eq!(named.len(), 1, "{message}");
        (finding["record"].as_u64().unwrap(), named[0])
    });
    assert_eq!(causes.collect::<Vec<_>>(), expected);
}

#[test]
fn each_change_of_branch_names_them() {
    assert_causes(&written("Aaa Bbb a b aa"), &[(4, TWO), (5, TWO), (6, TWO)]);
    assert_causes(&written("Aaa Bb Cc a b c"), &[(4, TWO), (5, TWO), (6, TWO)]);
}

#[test]
fn so_does_a_start_while_the_other_writes() {
    assert_causes(&written("Aaa B aa b a"), &[(4, TWO), (5, TWO)]);
}

#[test]
fn so_does_a_process_that_was_idle_for_long() {
    let busy = "b".repeat(1000);
    assert_causes(&written(&format!("Aaa B{busy} a {busy} a")), &[(1002, TWO), (1003, TWO), (2003, TWO)]);
}

#[test]
fn two_that_find_the_log_empty_each_start_a_chain() {
    assert_causes(&written("AB a b a b"), &[(1, SECOND_CHAIN), (2, TWO), (3, TWO)]);
}

#[test]
fn records_that_were_removed_swapped_or_repeated_around_a_restart_are_not_put_down_to_them() {
    let sound = written("Aaaa Bbbb");
    let reordered = |order: &[usize]| order.iter().map(|at| sound[*at].clone()).collect::<Vec<_>>();
    assert_causes(&reordered(&[0, 1, 3, 4, 5]), &[(2, REMOVED)]);
    assert_causes(&reordered(&[0, 1, 2, 4, 5]), &[(3, REMOVED)]);
    assert_causes(&reordered(&[0, 1, 2, 4, 3, 5]), &[(3, REMOVED), (4, REMOVED), (5, REMOVED)]);
    assert_causes(&reordered(&[0, 1, 2, 3, 3, 4]), &[(4, REMOVED)]);
    assert_causes(&reordered(&[0, 1, 2, 0, 1, 2]), &[(3, REMOVED)]);
}

#[test]
fn a_record_that_was_removed_from_a_branch_is_still_named() {
    let mut lines = written("Aaa Bb a b aa b");
    lines.remove(5);
    assert_causes(&lines, &[(3, TWO), (4, TWO), (5, REMOVED), (6, TWO)]);

    let mut lines = written("Aaa Bb abababab aaa");
    assert_eq!(report_on(&lines)["warnings"], json!([]));
    lines.remove(12);
    let warning = report_on(&lines)["warnings"][0].to_string();
    assert!(warning.contains("record 12 (line 13)") && warning.contains(REMOVED), "{warning}");
}
