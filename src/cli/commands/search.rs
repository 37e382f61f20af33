use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;

use clap::Args;
use praxis_worm::archive::{BrokenTrail, Match, SearchOptions, Searched};
use praxis_worm::trail::Condition;
use praxis_worm::{Error, Result, Timestamp};
use serde::Serialize;

use super::verify::signers;
use crate::cli::context::{Concurrency, Context, Period};
use crate::cli::print::{Printer, visible, visible_json};
use crate::cli::short_ids::short;
use crate::cli::{Exit, gravest, values, words};

#[derive(Args)]
pub struct Arguments {
    /// Text that the record must hold; a literal, not a pattern
    text: Option<String>,
    /// Find TEXT in any case
    #[arg(short, long, requires = "text")]
    ignore_case: bool,
    /// A field and its value, such as decision=denied or args.host=web-1; repeat it, and all must hold
    #[arg(long = "where", value_name = "FIELD=VALUE")]
    conditions: Vec<Condition>,
    #[command(flatten)]
    period: Period,
    /// Stop after this many matches
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    limit: Option<u64>,
    /// Print only the number of matches
    #[arg(long)]
    count: bool,
    /// Search only what one of the public keys in this file signed, which leaves out segments
    #[arg(long, value_name = "FILE")]
    signer: Option<PathBuf>,
    /// Require a signature only of bundles that were stored from this time on
    #[arg(long, value_name = "TIME", value_parser = values::start_time, requires = "signer")]
    signed_since: Option<Timestamp>,
    /// A baseline that verify saved: fail for a log that is lost, and tell why each gap is there
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    #[command(flatten)]
    concurrency: Concurrency,
}

impl Arguments {
    fn options(&self, printer: &Printer) -> Result<SearchOptions> {
        let mut options = SearchOptions::default();
        options.text.clone_from(&self.text);
        options.ignore_case = self.ignore_case;
        options.conditions.clone_from(&self.conditions);
        options.limit = self.limit;
        options.count_only = self.count;
        options.signers = signers(self.signer.as_deref(), printer)?;
        options.signed_since = self.signed_since;
        options.baseline.clone_from(&self.baseline);
        Ok(options)
    }
}

/// What follows the matches in the JSON document.
#[derive(Serialize)]
struct Ending<'a> {
    #[serde(flatten)]
    searched: &'a Searched,
    signers_checked: bool,
    /// The gravest of the failures, where any command's failure is.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a Error>,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let (selection, options) = (context.selection(&[], &arguments.period)?, arguments.options(&context.printer)?);
    let printer = &context.printer;
    let auditor = context.auditor(Some(&arguments.concurrency)).await?;
    let mut output = Output::new(printer);
    let searched = auditor.search(&selection, &options, |found| output.add(found)).await?;

    let errors = || searched.not_searched.iter().filter_map(|skipped| skipped.error.as_ref());
    let error = errors().min_by_key(|error| error.kind().exit_code());
    let ending = Ending { searched: &searched, signers_checked: options.signers.is_some(), error };
    let written = output.finish(&ending, arguments.count);
    let is_read = written.is_ok();
    printer.note_written(written);
    let exit = gravest(errors().map(|error| printer.error(error)));
    // Also if the reader has gone: it saw some of the lines, or choked on one.
    searched.broken.iter().for_each(|broken| printer.paragraph_aside(&warning_about(broken)));
    if searched.lacking_manifest > 0 {
        printer.paragraph_aside(&format!(
            "warning: no manifest vouches for {} of the matches, as when a watcher was killed. --json marks them.",
            searched.lacking_manifest
        ));
    }
    if let Some((count, first)) = &output.torn {
        let others = if *count > 1 { format!(", like {} more,", count - 1) } else { String::new() };
        printer.paragraph_aside(&format!(
            "warning: a printed line{others} is not JSON: {first}. `jq -R 'fromjson?'` skips such lines."
        ));
    }
    if is_read {
        describe(&searched, arguments, printer);
        output.first.iter().for_each(|hint| hint.lines().for_each(|line| printer.aside(line)));
    }
    Ok(exit)
}

/// Writes each match as it comes, so that none is kept.
struct Output<'a> {
    printer: &'a Printer,
    stdout: BufWriter<Stdout>,
    is_terminal: bool,
    /// How to prove the first match.
    first: Option<String>,
    /// How many of the lines are not JSON, and where the first is.
    torn: Option<(u64, String)>,
    failure: Option<io::Error>,
}

impl<'a> Output<'a> {
    fn new(printer: &'a Printer) -> Self {
        let stdout = BufWriter::with_capacity(64 << 10, io::stdout());
        Self { printer, is_terminal: stdout.get_ref().is_terminal(), stdout, first: None, torn: None, failure: None }
    }

    fn add(&mut self, found: &Match<'_>) -> ControlFlow<()> {
        self.failure = self.write(found).err();
        self.first.get_or_insert_with(|| how_to_prove(found));
        if found.torn {
            self.torn.get_or_insert_with(|| (0, place_of(found))).0 += 1;
        }
        if self.failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn write(&mut self, found: &Match<'_>) -> io::Result<()> {
        if self.printer.wants_json() {
            let lead = if self.first.is_none() { "{\n  \"matches\": [" } else { "," };
            write!(self.stdout, "{lead}\n    {}", visible_json(&serde_json::to_string(found)?))?;
        } else if self.is_terminal {
            writeln!(self.stdout, "{}", visible(&String::from_utf8_lossy(found.line)))?;
        } else {
            self.stdout.write_all(found.line)?;
            self.stdout.write_all(b"\n")?;
        }
        if self.is_terminal { self.flush() } else { Ok(()) }
    }

    fn finish(&mut self, ending: &Ending<'_>, count_only: bool) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        if self.printer.wants_json() {
            let lead = if self.first.is_none() { "{\n  \"matches\": []," } else { "\n  ]," };
            let members = visible_json(&serde_json::to_string_pretty(ending)?);
            writeln!(self.stdout, "{lead}{}", members.trim_start_matches('{'))?;
        } else if count_only {
            writeln!(self.stdout, "{}", ending.searched.count)?;
        }
        self.flush()
    }

    fn flush(&mut self) -> io::Result<()> {
        // Takes the progress bar off the screen.
        self.printer.raw(b"");
        self.stdout.flush()
    }
}

fn place_of(found: &Match<'_>) -> String {
    let record = found.record.map_or_else(|| "a record".into(), |record| format!("record {record}"));
    let kind = if found.bundle.is_some() { "bundle" } else { "the watched trail" };
    format!("{record} in {kind} {} of {}", found.bundle.or(found.watched).map_or("", short), found.source)
}

fn warning_about(broken: &BrokenTrail) -> String {
    let source = &broken.source;
    let codes: Vec<_> = broken.findings.iter().map(ToString::to_string).collect();
    let what = match (broken.watched.as_ref().map(short), broken.bundle.as_ref().map(short)) {
        (Some(trail), Some(bundle)) => {
            format!("the watched trail {trail} of {source}, from which its bundle {bundle} diverged")
        }
        (Some(trail), None) => format!("the watched trail {trail} of {source}, which was changed on its host"),
        (None, bundle) => {
            format!("bundle {} of {source}, which is broken ({})", bundle.unwrap_or(""), codes.join(", "))
        }
    };
    format!("warning: matches came from {what}. Some of its records may be forged.")
}

/// A proof from a broken trail fails, or vouches for what may be a forgery.
fn how_to_prove(found: &Match<'_>) -> String {
    let source = found.source;
    match (found.bundle.map(short).zip(found.record), found.watched.map(short)) {
        (Some((id, _)), _) if found.broken => {
            format!("The first is in a broken bundle. To see why:\n  praxis-worm verify {id} --source {source}")
        }
        (Some((id, record)), _) => {
            format!("To prove the first: praxis-worm prove {id} --record {record} --source {source}")
        }
        (None, Some(id)) if found.broken => format!(
            "The first is only in a segment. To get its trail as it was shipped:\n  praxis-worm recover {id} --to recovered --source {source}"
        ),
        (None, _) => "The first is only in a segment, and can be proved once a bundle holds it.".into(),
    }
}

fn describe(searched: &Searched, arguments: &Arguments, printer: &Printer) {
    let (expired, others): (Vec<_>, Vec<_>) = searched.not_searched.iter().partition(|skipped| skipped.expired);
    others.iter().filter(|skipped| skipped.error.is_none()).for_each(|skipped| printer.warn(&skipped.message));
    let matches = match searched.count {
        0 => "No match".into(),
        1 => "1 match".into(),
        count => format!("{count} matches"),
    };
    let mut places = words::count(searched.bundles, "bundle");
    if searched.segments > 0 {
        places = format!("{places} and {}", words::count(searched.segments, "segment"));
    }
    printer.aside(&format!("{matches}. Searched {} in {places}.", words::count(searched.records, "record")));
    if !others.is_empty() {
        printer.aside("The answer is incomplete: what is named above was not searched.");
    }
    if searched.stopped_early && arguments.limit == Some(searched.count) {
        printer.aside("Stopped at --limit: there may be more matches, and later logs were not checked.");
    } else if searched.stopped_early {
        printer.aside("Stopped because the store keeps failing: the rest was not searched.");
    }
    if !expired.is_empty() {
        printer.aside(&format!("Expired, and so not searched: {}.", words::count(expired.len(), "log")));
    }
    for field in &searched.absent_fields {
        printer.paragraph_aside(&format!(
            "warning: no searched record has the field {field:?}. A field is a path from the top of the record, such as args.host."
        ));
    }
    if searched.count == 0 {
        let advice = arguments.conditions.iter().filter_map(Condition::advice);
        advice.for_each(|advice| printer.paragraph_aside(&format!("note: {advice}")));
    }
    if searched.count == 0 || arguments.baseline.is_some() {
        searched.describe_gaps().iter().for_each(|gap| printer.paragraph_aside(&format!("note: {gap}")));
    }
}
