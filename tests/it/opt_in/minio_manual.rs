//! Runs the manual's `console` blocks as written, in one shell for each page, on a MinIO of its own.
//!
//! A command follows `$ `, and must exit 0 unless it ends in `# exits N`. Each line below it must be in its output, in
//! that order. There, `…` stands for any text, and a date for any date.

use std::fmt::Write;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use crate::support::{Workdir, Worm};

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");
const END_OF_OUTPUT: char = '\x1e';

struct Step {
    command: String,
    shown: Vec<String>,
}

fn page(name: &str) -> String {
    fs::read_to_string(Path::new(CHECKOUT).join(name)).unwrap()
}

fn section(name: &str, heading: &str) -> String {
    let page = page(name);
    let (_, rest) = page.split_once(&format!("\n## {heading}\n")).unwrap();
    rest.split("\n## ").next().unwrap().into()
}

fn steps(text: &str) -> Vec<Step> {
    let blocks = text.split("```console\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let mut steps: Vec<Step> = Vec::new();
    for line in blocks.flat_map(str::lines) {
        match (line.strip_prefix("$ "), steps.last_mut()) {
            (Some(command), _) => steps.push(Step { command: command.into(), shown: Vec::new() }),
            (None, Some(last)) if last.command.ends_with('\\') => write!(last.command, "\n{line}").unwrap(),
            (None, last) => last.unwrap().shown.push(line.into()),
        }
    }
    assert!(!steps.is_empty(), "there is no console block");
    steps
}

/// The line with single spaces, and with zeros for the digits of each date.
fn normalised(line: &str) -> String {
    const DATE: &str = "0000-00-00";
    let mut line = line.split_whitespace().collect::<Vec<_>>().join(" ");
    let shape = line.replace(|letter: char| letter.is_ascii_digit(), "0");
    for (start, _) in shape.match_indices(DATE) {
        line.replace_range(start..start + DATE.len(), DATE);
    }
    line
}

fn fits(shown: &str, printed: &str) -> bool {
    let Some((start, rest)) = shown.split_once('…') else { return shown == printed };
    let Some(tail) = printed.strip_prefix(start) else { return false };
    (0..=tail.len()).any(|skipped| tail.get(skipped..).is_some_and(|tail| fits(rest, tail)))
}

/// `setup` brings about what the text takes for given.
fn run(setup: &str, text: &str) {
    let (steps, dir) = (steps(text), Workdir::new());
    symlink(Path::new(CHECKOUT).join("examples"), dir.path("examples")).unwrap();
    dir.key("key");
    let mut script = format!("set -eo pipefail\n{{ :\n{setup}\n}} >&2\nset +e\nexec 2>&1\n");
    for step in &steps {
        writeln!(script, "{}\necho \"{END_OF_OUTPUT}$?{END_OF_OUTPUT}\"", step.command).unwrap();
    }
    let programs = Path::new(env!("CARGO_BIN_EXE_praxis-worm")).parent().unwrap();
    let mut shell = Command::new(Path::new(CHECKOUT).join("localstack/run"));
    shell.args(["--store", "minio", "bash", "-c", &script]).current_dir(dir.path(""));
    shell.env("PATH", format!("{}:{}", programs.display(), env::var("PATH").unwrap())).env("TMPDIR", dir.path(""));
    for (name, _) in env::vars().filter(|(name, _)| name.starts_with("PRAXIS_")) {
        shell.env_remove(name);
    }
    shell.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let output = Worm(shell).run().exited(0).stdout;
    let mut parts = output.split(END_OF_OUTPUT);
    for Step { command, shown } in steps {
        let (printed, code) = (parts.next().unwrap(), parts.next().unwrap());
        assert_eq!(code, command.split_once("# exits ").map_or("0", |(_, code)| code), "$ {command}\n{printed}");
        let mut lines = printed.lines().map(normalised);
        for shown in shown.iter().map(|line| normalised(line)) {
            assert!(lines.any(|line| fits(&shown, &line)), "no {shown:?} in\n$ {command}\n{printed}");
        }
    }
}

/// A signed and held bundle in the first server, and the settings of both servers.
const TWO_STORES: &str = r#"
    export PRAXIS_WORM_STORE=s3://example-audit/praxis
    env | grep ^AWS_ > main.env
    { cat main.env; echo "AWS_ENDPOINT_URL=$WORM_TEST_TLS_ENDPOINT"; echo "AWS_CA_BUNDLE=$WORM_TEST_TLS_CA"; } > new.env
    cp new.env mirror.env
    cp key.pub signers
    chmod 600 key
    praxis-worm init"#;

#[test]
#[ignore = "needs MinIO"]
fn the_readme() {
    let readme = page("README.md");
    run("", &readme);
    // Its two commands for a checkout take a build each, so CI runs them by themselves.
    let (_, from_checkout) = readme.split_once("From a checkout").unwrap();
    let first = from_checkout.split_once("```sh\n").unwrap().1.split_once("```").unwrap().0;
    for command in first.lines().map(|line| line.split('#').next().unwrap().trim()) {
        assert!(page(".ci/run").lines().any(|line| line == command), ".ci/run does not run {command}");
    }
}

#[test]
#[ignore = "needs MinIO"]
fn the_tutorial() {
    run("", &page("docs/tutorial.md"));
}

#[test]
#[ignore = "needs MinIO"]
fn on_a_workstation() {
    let page = page("docs/workstation.md");
    let settings = page.split_once("```ini\n").unwrap().1.split_once("```").unwrap().0;
    // The server's own AWS settings stand in for those on the page.
    let setup = format!(
        "export HOME=$PWD; unset XDG_STATE_HOME; mkdir -p .config/praxis-worm
        grep -v ^AWS_ > .config/praxis-worm/store.env <<'END'\n{settings}END"
    );
    run(&setup, &page);
}

#[test]
#[ignore = "needs MinIO"]
fn move_to_another_store() {
    let setup = "
        praxis-worm archive examples/sample-trail --signing-key key
        praxis-worm hold --name case-17 --since 2026-12";
    run(&[TWO_STORES, setup].concat(), &section("docs/runbook.md", "Move to another store"));
}

#[test]
#[ignore = "needs MinIO"]
fn repair_from_a_mirror() {
    // Only a GOVERNANCE lock lets the test destroy the log.
    let setup = r#"
        export PRAXIS_WORM_MODE=governance MC_CONFIG_DIR=$PWD/mc
        export MC_HOST_main=${AWS_ENDPOINT_URL/:\/\//://$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY@}
        praxis-worm init --store s3://mirror-audit/praxis --env-file mirror.env
        praxis-worm archive examples/sample-trail --mirror s3://mirror-audit/praxis --mirror-env-file mirror.env
        "$WORM_TEST_MC" rm --versions --force --bypass "$("$WORM_TEST_MC" find main/example-audit --name audit.jsonl)""#;
    run(&[TWO_STORES, setup].concat(), &section("docs/runbook.md", "Repair from a mirror"));
}

#[test]
fn shown_output_must_fit_but_for_dates_and_ellipses() {
    let fit = |shown, printed| fits(&normalised(shown), &normalised(printed));
    assert!(fit("until  2026-12-25 … ok", "until 2031-01-02 00:00 ok"));
    assert!(!fit("2 matches", "3 matches") && !fit("2 matches", "2 matches, FAILED") && !fit("a … c", "a b d"));
}
