//! `search` as a person runs it.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::json;

use super::log_lines;
use crate::support::{Bucket, Outcome, TrailSpec, Workdir, Worm, append, edit, id_of};

const EVENTS: &str = r#"{"tool":"ssh","decision":"denied","args":{"subject":"Müller","note":"say \"hi\"\n"}}
{"tool":"ssh","args":{"decision":"denied","subject":"MÜLLER","seq":1}}
{"tool":"scp","decision":"denied","args":{"text":"a\u2028b\u009b[2J"}}
"#;

fn with_events(arguments: &[&str]) -> (Workdir, Vec<String>) {
    let dir = Workdir::new();
    dir.worm(&["record", "trail/audit.jsonl"]).feed(EVENTS.as_bytes()).exited(0);
    dir.worm(&[&["archive", "trail"], arguments].concat()).exits(0);
    let lines = log_lines(&dir.path("trail"));
    (dir, lines)
}

#[test]
fn stdout_holds_the_original_lines_and_nothing_else() {
    for method in ["none", "zstd"] {
        let (dir, lines) = with_events(&["--compress", method]);
        let cases: [(&[&str], &[usize]); 9] = [
            (&[], &[0, 1, 2, 3]),
            (&["--where", "decision=denied"], &[1, 3]),
            (&["--where", "decision=denied", "--where", "tool=ssh"], &[1]),
            (&["--where", "seq=1"], &[1]),
            (&["--where", "args.subject=Müller"], &[1]),
            (&["müller", "-i"], &[1, 2]),
            (&["say \"hi\"\n"], &[1]),
            (&["denied", "--where", "tool=ssh"], &[1, 2]),
            (&["--where", "tool=ssh", "--limit", "1"], &[1]),
        ];
        for (arguments, wanted) in cases {
            let expected: String = wanted.iter().flat_map(|at| [&lines[*at], "\n"]).collect();
            let search = || dir.worm(&[&["search"], arguments].concat());
            assert_eq!(search().exits(0).stdout, expected, "{arguments:?}");
            assert_eq!(search().arg("--count").exits(0).stdout, format!("{}\n", wanted.len()), "{arguments:?}");
        }
    }
}

#[test]
fn no_match_says_if_the_question_was_at_fault() {
    let (dir, _) = with_events(&[]);
    let search = |condition| dir.worm(&["search", "--where", "tool=scp", "--where", condition]);
    assert_eq!(search(r#"decision=="denied""#).json(0)["count"], 1);
    assert_eq!(search("subject=Müller").json(0)["absent_fields"], json!(["subject"]));
    search("subject=Müller").exits(0).says(r#"no searched record has the field "subject""#);
    assert_eq!(search("args.subject=nobody").json(0)["absent_fields"], json!([]));
    search("decision=den*").exits(0).says("no patterns");
    search("error=None").exits(0).says("true, false and null");
}

#[test]
fn a_terminal_gets_control_characters_spelt_out() {
    let (dir, lines) = with_events(&[]);
    assert!(lines[3].contains('\u{9b}'));
    let Worm(search) = dir.worm(&[]);
    let mut script = Command::new("script");
    script.args(["--quiet", "--return", "--command", r#""$WORM" search --where tool=scp"#, "/dev/null"]).env_clear();
    script.envs(search.get_envs().filter_map(|(name, value)| Some((name, value?)))).env("WORM", search.get_program());
    let shown = Outcome::from(script.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().unwrap()).exited(0).stdout;
    assert!(shown.contains(r"a\u{2028}b\u{9b}[2J") && !shown.contains(['\u{9b}', '\u{2028}']), "{shown:?}");
}

#[test]
fn a_match_is_proved_with_its_values_as_they_are_or_with_the_printed_command() {
    let (dir, lines) = with_events(&[]);
    let document = dir.worm(&["search", "--where", "tool=scp"]).json(0);
    let found = &document["matches"][0];
    assert_eq!(
        [&found["source"], &found["line"], &document["complete"]],
        [&json!("host"), &json!(lines[3]), &json!(true)]
    );
    let proof = dir.worm(&["prove", found["bundle"].as_str().unwrap(), "--record", &found["record"].to_string()]);
    assert_eq!(proof.json(0)["line"], lines[3]);

    let stderr = dir.worm(&["search", "--where", "tool=scp"]).exits(0).stderr;
    let printed: Vec<_> = stderr.split_once("praxis-worm ").unwrap().1.split_whitespace().collect();
    assert_eq!(dir.worm(&printed).json(0)["line"], lines[3]);
}

#[test]
fn no_match_says_what_was_searched_and_where_nothing_is_stored() {
    let (dir, _) = with_events(&[]);
    let outcome = dir.worm(&["search", "absent", "--since", "2020-01-01"]).exits(0);
    outcome.says("No match. Searched 4 records in 1 bundle.").says("no stored record from 2020-01-01T00:00:00Z");
    assert_eq!(outcome.stdout, "");
    let document = dir.worm(&["search", "absent", "--until", "2020-01-01"]).json(0);
    assert_eq!([&document["matches"], &document["records"]], [&json!([]), &json!(0)]);
    assert_eq!(document["gaps"], json!([{"source": "host", "since": null, "until": "2020-01-01T23:59:59.999999999Z"}]));
}

#[test]
fn the_wrong_place_is_an_error_that_names_the_store() {
    let (dir, _) = with_events(&[]);
    for command in ["search", "status"] {
        dir.worm(&[command, "--source", "nosuch"]).exits(2).says("from the source nosuch").says("/store");
        dir.worm(&[command, "--store", "typo"]).exits(2).says("typo");
        dir.worm(&[command]).without("PRAXIS_WORM_STORE").without("PRAXIS_WORM_SOURCE").exits(2).says("worm-store");
        assert_eq!(dir.worm(&[command, "--store", "trail"]).json(2)["error"]["kind"], "not-found");
    }
}

#[test]
fn an_empty_period_is_nothing_to_verify_but_can_be_reported() {
    let (dir, _) = with_events(&[]);
    dir.worm(&["verify", "--until", "2020-01"]).exits(2).says("no bundle with a record").says("/store");
    dir.worm(&["verify", "--since", "2020-01"]).exits(0);
    dir.worm(&["report", "--html", "page.html", "--until", "2020-01"]).exits(0);
}

#[test]
fn a_match_in_a_broken_bundle_gets_a_warning_and_no_offer_of_proof() {
    let dir = Workdir::new();
    edit(&TrailSpec::default().write(dir.path("trail")).join("audit.jsonl"), "node-19", "evil");
    let id = id_of(&dir.worm(&["archive", "trail", "--allow-broken"]).json(1));
    let stderr = dir.worm(&["search", "evil"]).exits(0).stderr;
    assert!(stderr.contains(&format!("bundle {} of host, which is broken", &id[..23])), "{stderr}");
    assert!(!stderr.contains("prove") && !stderr.contains("not JSON"), "{stderr}");
    let printed: Vec<_> = stderr.lines().last().unwrap().split_whitespace().skip(1).collect();
    dir.worm(&printed).exits(0).says("entry-hash");
    let document = dir.worm(&["search", "evil", "--count"]).json(0);
    assert!(document["broken"][0]["bundle"] == id && document["broken"][0]["findings"][0] == "entry-hash");
}

#[test]
fn a_condition_that_could_never_hold_is_refused() {
    let dir = Workdir::new();
    for condition in ["denied", "=denied", "decision!=denied", "seq>=4", ".tool=ssh", "tool = ssh"] {
        dir.worm(&["search", "--where", condition]).exits(2).says("--where");
    }
    dir.worm(&["search", "--limit", "0"]).exits(2);
}

#[test]
fn an_altered_log_is_named_and_shows_no_match_even_under_a_limit() {
    let dir = Workdir::new();
    let ids = [dir.archive("one", &[]), dir.archive("two", &[])];
    let (first, second) = (ids.iter().min().unwrap(), ids.iter().max().unwrap());
    edit(&dir.stored(first, "audit.jsonl"), "node-19", "node-91");
    let document = dir.worm(&["search", "probe", "--limit", "1"]).json(1);
    assert_eq!([&document["matches"][0]["bundle"], &document["not_searched"][0]["bundle"]], [second, first]);
    assert_eq!(document["error"]["kind"], "finding");
    let outcome = dir.worm(&["search", "node-91"]).exits(1);
    assert!(outcome.stdout.is_empty() && outcome.stderr.contains(first.as_str()), "{outcome:?}");
    outcome.says("incomplete");
}

#[test]
fn a_broken_trail_is_searched_and_its_torn_line_is_not_passed_over() {
    let dir = Workdir::new();
    let log = TrailSpec::default().write(dir.path("trail")).join("audit.jsonl");
    append(&log, "\n{\"tool\":\"torn\",\"ts");
    dir.worm(&["archive", "trail", "--allow-broken"]).exits(1);
    assert_eq!(dir.worm(&["search", "torn", "--since", "1d"]).json(0)["matches"][0]["record"], 20);
    for arguments in [&["search"][..], &["search", "torn"], &["search", "--since", "1d"]] {
        dir.worm(arguments).exits(0).says("a printed line is not JSON: record 20 in bundle");
    }
    dir.worm(&["search", "--where", "tool=torn"]).exits(0).says("record 20 is not JSON").says("incomplete");
    assert_eq!(dir.worm(&["search", "--where", "tool=probe"]).json(0)["count"], 19);
}

#[test]
fn many_matches_wait_on_disk_and_a_closed_pipe_ends_it_quietly() {
    let dir = Workdir::new();
    let trail = TrailSpec { records: 200, padding: 20_000, ..TrailSpec::default() }.write(dir.path("trail"));
    dir.worm(&["archive", "trail"]).exits(0);
    assert!(dir.worm(&["search"]).exits(0).stdout == fs::read_to_string(trail.join("audit.jsonl")).unwrap());
    dir.worm(&["search"]).env("TMPDIR", dir.path("absent")).exits(2).says("TMPDIR");

    let mut child = dir.worm(&["search"]).spawn();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    assert_eq!(Outcome::from(child).exited(0).stderr, "");
}

#[test]
#[ignore = "needs a store"]
fn a_log_of_several_ranges_is_searched_beneath_a_newer_version_and_a_marker() {
    for (method, name) in [("none", "/audit.jsonl"), ("zstd", "/audit.jsonl.zst")] {
        let (bucket, dir) = (Bucket::ready(), Workdir::new());
        let trail = TrailSpec { records: 100, padding: 100_000, ..TrailSpec::default() }.write(dir.path("trail"));
        let id = id_of(&bucket.worm(&["archive", "--compress", method]).arg(&trail).json(0));
        let key = bucket.only(name).key;
        bucket.put(&key, br#"{"args":{"host":"node-99"}}"#);
        bucket.place_delete_marker(&key);
        let document = bucket.worm(&["search", "--where", "args.host=node-99"]).json(0);
        let expected = json!([{"source": "host", "bundle": id, "record": 99, "broken": false, "torn": false, "line": log_lines(&trail)[99]}]);
        assert!(document["matches"] == expected, "{}", document["count"]);
    }
}
