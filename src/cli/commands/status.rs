use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use praxis_worm::archive::{Accepted, Attention, Overview, SourceOverview};
use praxis_worm::trail::{Leftovers, Trail};
use praxis_worm::{Error, Result, Timestamp};
use serde::Serialize;

use crate::cli::context::{Concurrency, Context, FleetFile, block_on};
use crate::cli::metrics::Metrics;
use crate::cli::print::Printer;
use crate::cli::run_folder::RunFolder;
use crate::cli::short_ids::short;
use crate::cli::waiting::{self, Runs};
use crate::cli::{Exit, done_if, environment, values, words};

/// What fits one screen: sources with a paragraph each, sources with a line each, and items for attention.
const PARAGRAPHS: usize = 2;
const ROWS: usize = 10;
const ITEMS: usize = 4;
const NAME_COLUMNS: usize = 21;
/// The shipped timer archives far more often.
const LONGEST_WAIT: Duration = Duration::from_hours(24);

#[derive(Args)]
pub struct Arguments {
    /// Show what waits in this spool (default: $PRAXIS_WORM_SPOOL, else that of `run`)
    #[arg(long, value_name = "DIR")]
    spool: Option<PathBuf>,
    /// Ask for attention if a source's last bundle is older than this (default: twice its usual pause, at least 2d)
    #[arg(long, value_name = "AGE", value_parser = values::duration)]
    max_age: Option<Duration>,
    #[command(flatten)]
    fleet: FleetFile,
    /// Write Prometheus metrics to this file, on failure too
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
    /// Show every source and every item in full, however long that is
    #[arg(long)]
    details: bool,
    #[command(flatten)]
    concurrency: Concurrency,
}

#[derive(Serialize)]
struct Document<'a> {
    ok: bool,
    /// Always false: this is no verification.
    verified: bool,
    #[serde(flatten)]
    overview: &'a Overview,
    spool: Option<&'a Spool>,
}

#[derive(Serialize)]
struct Spool {
    path: String,
    trails: usize,
    /// Trails that a command under `run` is still writing, which are not among those.
    live: usize,
    /// The size of the waiting trails' logs.
    bytes: u64,
    /// When the trail that has waited longest was put there.
    waiting_since: Option<Timestamp>,
}

pub fn run(arguments: &Arguments, context: &Context) -> Exit {
    Metrics::around("status", arguments.metrics.as_deref(), context, |metrics| {
        block_on(status(arguments, context, metrics))
    })
}

async fn status(arguments: &Arguments, context: &Context, metrics: &mut Metrics) -> Result<Exit> {
    let (printer, source, fleet) = (&context.printer, context.named_source()?, arguments.fleet.load()?);
    metrics.add_fleet(fleet.as_ref(), arguments.max_age);
    let runs = Runs::find(arguments.spool.clone().or_else(|| environment::path("PRAXIS_WORM_SPOOL")));
    let overview = async {
        let auditor = context.auditor(Some(&arguments.concurrency)).await?;
        match &fleet {
            Some(fleet) => auditor.status_of_fleet(fleet, source.as_ref(), arguments.max_age).await,
            None => auditor.status(source.as_ref(), arguments.max_age).await,
        }
    };
    let mut overview = match overview.await {
        Err(error) if !runs.attention.is_empty() => return Ok(runs.tell_beside(&error, printer)),
        outcome => outcome?,
    };
    overview.attention.extend(runs.attention);
    let spool = runs.spool.map(|path| look_into(&path, &mut overview)).transpose()?;
    for one in &overview.sources {
        metrics.add_bundles(&one.source, one.bundles, one.stored_bytes, one.last_archived_at);
    }
    for item in &overview.attention {
        metrics.add_finding(item.source.as_ref(), &item.code, item.severity(), 1);
    }
    let ok = overview.attention.is_empty();
    printer.result(&Document { ok, verified: false, overview: &overview, spool: spool.as_ref() }, || {
        if arguments.details || overview.sources.len() <= PARAGRAPHS {
            overview.sources.iter().for_each(|source| describe_source(source, overview.at, printer));
        } else {
            tabulate(&overview, printer);
        }
        if let Some(spool) = &spool {
            describe_spool(spool, overview.at, printer);
        }
        printer.line("This is not a verification: files and locks were not checked. `praxis-worm verify` does that.");
        let most = if arguments.details { usize::MAX } else { ITEMS };
        describe_accepted(&overview.accepted, most, printer);
        describe_attention(&overview.attention, most, printer);
    });
    Ok(done_if(ok))
}

fn look_into(path: &Path, overview: &mut Overview) -> Result<Spool> {
    // A spool is absent until the first rotation, but its parent is not.
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    parent.map(Path::metadata).transpose().map_err(|cause| Error::io("read", path, &cause))?;
    let exists = path.try_exists().map_err(|cause| Error::io("read", path, &cause))?;
    let trails = if exists { Trail::all_in_spool(path)? } else { Vec::new() };
    let leftovers = exists.then(|| Leftovers::find(&[path.into()], &trails, Some(path)));
    let trails: Vec<_> = trails.into_iter().filter(waiting::is_waiting).collect();
    let arrived = |trail: &Trail| Timestamp::try_from(trail.log().parent()?.metadata().ok()?.modified().ok()?).ok();
    let spool = Spool {
        path: path.display().to_string(),
        trails: trails.len(),
        live: waiting::count_live(path),
        bytes: trails.iter().filter_map(|trail| trail.log().metadata().ok()).map(|metadata| metadata.len()).sum(),
        waiting_since: trails.iter().filter_map(arrived).min(),
    };
    let archive = format!("archive --spool {}", shell_word(&spool.path));
    // A trail of `run` has an item of its own, whose command has the right settings.
    let rotated = trails.iter().filter(|trail| RunFolder::of(trail).is_none());
    if rotated.filter_map(arrived).any(|since| since < overview.at - LONGEST_WAIT) {
        let message = "a trail has been in the spool for over a day";
        overview.attention.push(Attention::new("spool-waiting", None, message, &format!("{archive} --remove")));
    }
    if let Some(first) = leftovers.unwrap_or_default().skipped.first() {
        let message = format!("the spool holds {}, which cannot be archived as it is", first.path.display());
        overview.attention.push(Attention::new("spool-leftover", None, message, &format!("{archive} --dry-run")));
    }
    Ok(spool)
}

pub fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

fn ago(time: Option<Timestamp>, now: Timestamp) -> String {
    match time.map(|time| now.duration_since(time).as_mins()) {
        None => "-".into(),
        Some(..1) => "just now".into(),
        Some(minutes @ ..120) => format!("{minutes}m ago"),
        Some(minutes @ ..2880) => format!("{}h ago", minutes / 60),
        Some(minutes) => format!("{}d ago", minutes / 1440),
    }
}

fn stored_span(source: &SourceOverview, joint: &str) -> Option<String> {
    Some(format!("{}{joint}{}", words::date(source.earliest_time?), words::date(source.latest_time?)))
}

fn describe_source(source: &SourceOverview, now: Timestamp, printer: &Printer) {
    let row = |name: &str, value: Option<String>| {
        printer.line(&format!("  {name:<13} {}", value.as_deref().unwrap_or("none")));
    };
    let (bundles, size) = (words::count(source.bundles, "bundle"), words::size(source.stored_bytes));
    printer.line(&format!("{}: {bundles}, {size}", source.source));
    let archived = ago(source.last_archived_at, now);
    let last = source.last_bundle.as_ref().map(short);
    row("last bundle", last.map(|id| format!("{id}, archived {archived}")));
    let reach = source.shipped_until.map(|time| format!("shipped up to {} UTC; ", words::time(Some(time))));
    let (reach, shipped) = (reach.unwrap_or_default(), ago(source.last_shipped_at, now));
    row("watcher", source.last_shipped_at.map(|_| format!("{reach}last segment {shipped}")));
    row("records", stored_span(source, " to "));
    row("next expiry", source.next_expiry.map(words::date));
    let matters: Vec<_> = source.matters.iter().map(|name| format!("\"{name}\"")).collect();
    row("open matters", (!matters.is_empty()).then(|| matters.join(", ")));
}

/// Those that need attention come first.
fn tabulate(overview: &Overview, printer: &Printer) {
    let mut sources: Vec<_> = overview.sources.iter().collect();
    sources.sort_by_key(|one| !overview.attention.iter().any(|item| item.source.as_ref() == Some(&one.source)));
    if sources.len() > ROWS {
        let bundles = words::count(sources.iter().map(|source| source.bundles).sum::<u64>(), "bundle");
        let size = words::size(sources.iter().map(|source| source.stored_bytes).fold(0, u64::saturating_add));
        printer.line(&format!("{} sources: {bundles}, {size}. These are {ROWS}; --details shows all.", sources.len()));
    }
    let rows = sources.iter().take(ROWS).map(|source| {
        let name = source.source.to_string();
        [
            if name.len() > NAME_COLUMNS { format!("{name:.*}…", NAME_COLUMNS - 1) } else { name },
            ago(source.last_archived_at, overview.at),
            ago(source.shipped_until, overview.at),
            stored_span(source, "..").unwrap_or_else(|| "-".into()),
            words::size(source.stored_bytes),
            source.next_expiry.map_or_else(|| "-".into(), words::date),
            source.matters.len().to_string(),
        ]
    });
    printer.table(["SOURCE", "LAST BUNDLE", "SHIPPED", "RECORDS", "SIZE", "EXPIRY", "MATTERS"], rows);
}

fn describe_spool(spool: &Spool, now: Timestamp, printer: &Printer) {
    let (trails, size) = (words::count(spool.trails, "trail"), words::size(spool.bytes));
    let waiting = match spool.waiting_since {
        None if spool.trails == 0 => "empty".into(),
        since => format!("{trails}, {size}; the oldest came {}", ago(since, now)),
    };
    let live =
        if spool.live == 0 { String::new() } else { format!(" (besides {})", words::count(spool.live, "live trail")) };
    printer.line(&format!("Spool {}: {waiting}{live}", spool.path));
}

fn describe_accepted(entries: &[Accepted], most: usize, printer: &Printer) {
    for Accepted { source, bundle, code, reason, .. } in entries.iter().take(most) {
        printer.paragraph(&format!("Accepted: {code} in {bundle} of {source}: {reason}"));
    }
    if entries.len() > most {
        printer.line(&format!("Accepted: {} more; --details shows all.", entries.len() - most));
    }
}

pub fn describe_attention(items: &[Attention], most: usize, printer: &Printer) {
    match items.len() {
        0 => printer.line("Nothing needs attention."),
        count if count > most => printer.line(&format!("Needs attention ({most} of {count}; --details shows all):")),
        _ => printer.line("Needs attention:"),
    }
    for item in items.iter().take(most) {
        let source = item.source.as_ref().map(|source| format!("{source}: ")).unwrap_or_default();
        printer.line(&format!("  {source}{}", item.message));
        [&item.command].into_iter().chain(&item.then).for_each(|command| printer.line(&format!("    {command}")));
    }
}
