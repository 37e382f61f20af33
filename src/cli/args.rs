//! The command line's outline. Each command's own arguments are in its file.

use std::ffi::OsString;
use std::fmt::Write;
use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Args, CommandFactory, Parser, Subcommand, value_parser};

use super::commands::{
    archive, copy, doctor, generate, hold, init, list, prove, recover, renew, report, restore, rotate, run, search,
    status, verify, watch,
};
use super::context::TrailArguments;

const GLOBAL_HEADING: &str = "Options of every command";
const ENV_FILE: &str = "env_file";

const GROUPS: [(&str, &[&str]); 4] = [
    (
        "For administrators, to set up a store and change retention",
        &["init", "doctor", "retention", "renew", "hold", "copy"],
    ),
    ("For operators, on the host that writes the trail", &["run", "check", "rotate", "archive", "watch", "record"]),
    (
        "For auditors, who need only read the store",
        &["status", "list", "search", "verify", "restore", "recover", "prove", "report"],
    ),
    ("For packagers", &["completions", "man"]),
];

const AFTER_HELP: &str = "\
Example:
  praxis-worm archive /var/lib/praxis/audit.jsonl --store s3://audit/praxis

Exit codes:
  0  done, perhaps with warnings
  1  a finding: the evidence, or its protection, is not what it should be
  2  wrong usage, settings, permissions or input: a person must act
  3  the store or the disk failed, or the trail is still open: try again
  4  `check` only: the last records follow the last checkpoint

A COMPLIANCE lock cannot be undone, by anyone. `praxis-worm COMMAND --help` tells more.";

/// Checks praxis audit trails and stores them under S3 Object Lock, so that nobody can change them
#[derive(Parser)]
#[command(name = "praxis-worm", version, after_help = AFTER_HELP, max_term_width = 110)]
pub struct Cli {
    #[command(flatten)]
    pub global: Global,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Args)]
#[command(next_help_heading = GLOBAL_HEADING)]
pub struct Global {
    /// The store: s3://BUCKET/PREFIX, file:///DIR or a path (default: $PRAXIS_WORM_STORE, else ./worm-store)
    #[arg(long, global = true, value_name = "URL")]
    pub store: Option<OsString>,
    /// The host or tenant (default: $PRAXIS_WORM_SOURCE, else the host's name for writing and all for reading)
    #[arg(long, global = true, value_name = "NAME")]
    pub source: Option<String>,
    /// Print one JSON document on stdout
    #[arg(long, global = true)]
    pub json: bool,
    /// Log each step and decision on stderr; with -vv, each request too
    #[arg(short, long, global = true, action = ArgAction::Count)]
    pub verbose: u8,
}

#[derive(Subcommand)]
pub enum Command {
    /// Create or adopt the bucket, with Object Lock and the expiry rules
    #[command(
        after_help = "Examples:\n  praxis-worm init --store s3://audit/praxis\n  praxis-worm init --store s3://audit/praxis --print-policy host --source web-1"
    )]
    Init(init::Arguments),
    /// Check that the store enforces locks and expires our data, or test it with --probe
    #[command(after_help = "Example:\n  praxis-worm doctor --store s3://audit/praxis --probe")]
    Doctor(doctor::Arguments),
    /// Show the tiers in force, where each came from, and the locks that they give today
    #[command(after_help = "Example:\n  praxis-worm retention --env-file /etc/praxis/praxis.env")]
    Retention,
    /// Extend stored locks to the tiers now in force, or repair them
    #[command(after_help = "Example:\n  PRAXIS_WORM_MIN_DAYS=730 praxis-worm renew --source web-1 --yes")]
    Renew(renew::Arguments),
    /// Place or release a named legal hold
    #[command(
        after_help = "Examples:\n  praxis-worm hold --source web-1 --since 2026-03-01 --until 2026-03-31 --name case-17\n  praxis-worm hold --name case-17 --release --yes"
    )]
    Hold(hold::Arguments),
    /// Copy the archive to another store with its locks and holds, or repair one from its mirror
    #[command(
        after_help = "Examples:\n  praxis-worm copy --store s3://audit/praxis --to s3://audit-2/praxis --to-env-file new.env\n  praxis-worm copy 20260314T08 --store /mnt/mirror --to s3://audit/praxis"
    )]
    Copy(copy::Arguments),
    /// Start praxis with a trail of its own, and lock that trail as it is written
    #[command(
        after_help = "Example:\n  praxis-worm run --env-file /home/me/.config/praxis-worm/store.env -- python -m praxis\n\nThe exit code is the command's if that failed, and otherwise ours. All that we print goes to stderr."
    )]
    Run(run::Arguments),
    /// Check a local trail: its chain, its checkpoints and its anchor
    #[command(after_help = "Example:\n  praxis-worm check /var/lib/praxis/audit.jsonl")]
    Check(TrailArguments),
    /// Move a closed trail into the spool, so that the server can start a fresh one
    #[command(
        after_help = "Example:\n  praxis-worm rotate /var/lib/praxis/audit.jsonl --spool /var/lib/praxis/spool --min-age 1d"
    )]
    Rotate(rotate::Arguments),
    /// Check, upload and lock trails, and read every lock back
    #[command(
        after_help = "Examples:\n  praxis-worm archive audit.jsonl --store s3://audit/praxis --dry-run\n  praxis-worm archive /var/lib/praxis/spool --store s3://audit/praxis --remove --allow-broken"
    )]
    Archive(archive::Arguments),
    /// Upload a live trail's new lines as locked segments
    #[command(
        after_help = "Example:\n  praxis-worm watch /var/lib/praxis/audit.jsonl --store s3://audit/praxis --interval 30s"
    )]
    Watch(watch::Arguments),
    /// Keep a trail for any program: each JSON line on stdin becomes a record
    #[command(
        after_help = "Example:\n  echo '{\"tool\":\"deploy\",\"args\":{\"version\":\"1.4\"}}' | praxis-worm record trail/audit.jsonl"
    )]
    Record(TrailArguments),
    /// See at a glance whether all is well, and what to run if not
    #[command(after_help = "Example:\n  praxis-worm status --store s3://audit/praxis")]
    Status(status::Arguments),
    /// Find records by text, field and time, and print their original lines
    #[command(
        after_help = "Examples:\n  praxis-worm search --where decision=denied --since 2026-03 --until 2026-03 | jq .tool\n  praxis-worm search -i müller --source web-1 --json"
    )]
    Search(search::Arguments),
    /// Show bundles and watched trails, with their time spans and locks
    #[command(after_help = "Example:\n  praxis-worm list --source web-1 --since 2026-03-01")]
    List(list::Arguments),
    /// Verify the stored bytes, trails and locks, or a restored folder offline
    #[command(
        after_help = "Examples:\n  praxis-worm verify --source web-1 --max-age 2d --signer signers.txt\n  praxis-worm verify --dir restored"
    )]
    Verify(verify::Arguments),
    /// Write a bundle's files back to disk, verified
    #[command(after_help = "Example:\n  praxis-worm restore 20260314T08 --to restored")]
    Restore(restore::Arguments),
    /// Rebuild a watched trail from its segments
    #[command(after_help = "Example:\n  praxis-worm recover --source web-1 --to recovered")]
    Recover(recover::Arguments),
    /// Make or check the proof for one record
    #[command(
        after_help = "Examples:\n  praxis-worm prove 20260314T08 --record 17 > proof.json\n  praxis-worm prove --check proof.json --signer signers.txt"
    )]
    Prove(prove::Arguments),
    /// Verify the store and write one page for an auditor
    #[command(after_help = "Example:\n  praxis-worm report --html report.html --signer signers.txt")]
    Report(report::Arguments),
    /// Print a shell's completion script
    #[command(
        after_help = "Example:\n  praxis-worm completions bash > ~/.local/share/bash-completion/completions/praxis-worm"
    )]
    Completions(generate::Completions),
    /// Write the man pages
    #[command(after_help = "Example:\n  praxis-worm man --to /usr/local/share/man/man1")]
    Man(generate::Man),
}

/// The command line, with its commands listed by who uses them; clap itself knows only one list.
pub fn command() -> clap::Command {
    let command = with_env_file(Cli::command());
    let heading = *command.get_styles().get_header();
    let mut groups = String::new();
    for (title, names) in GROUPS {
        let _ = writeln!(groups, "{heading}{title}:{heading:#}");
        for subcommand in names.iter().filter_map(|name| command.find_subcommand(name)) {
            let _ = writeln!(groups, "  {:<12} {}", subcommand.get_name(), subcommand.get_about().unwrap_or_default());
        }
        groups.push('\n');
    }
    command.help_template(format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{groups}{heading}Options:{heading:#}\n{{options}}{{after-help}}"
    ))
}

/// Each level gets its own `--env-file`. Of a global flag, clap would keep only the values after the command.
fn with_env_file(command: clap::Command) -> clap::Command {
    let flag = Arg::new(ENV_FILE)
        .long("env-file")
        .value_name("FILE")
        .value_parser(value_parser!(PathBuf))
        .action(ArgAction::Append)
        .help_heading(GLOBAL_HEADING)
        .help("Take settings from this environment file, over the process's; repeat it, and later files win");
    command.arg(flag).mut_subcommands(with_env_file)
}

/// Every `--env-file`, in the order given.
pub fn env_files(matches: &ArgMatches) -> Vec<PathBuf> {
    let mut files: Vec<PathBuf> = matches.get_many(ENV_FILE).unwrap_or_default().cloned().collect();
    if let Some((_, subcommand)) = matches.subcommand() {
        files.extend(env_files(subcommand));
    }
    files
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_in_one_group_and_has_an_example() {
        let command = command();
        command.clone().debug_assert();
        for subcommand in command.get_subcommands() {
            let name = subcommand.get_name();
            assert_eq!(GROUPS.iter().filter(|(_, names)| names.contains(&name)).count(), 1, "{name}");
            assert!(
                subcommand.get_after_help().unwrap().to_string().contains(&format!("praxis-worm {name} ")),
                "{name}"
            );
        }
    }
}
