use std::path::PathBuf;

use clap::Args;
use praxis_worm::archive::{Amendment, Amendments, RenewOptions};
use praxis_worm::retention::{Clock, SystemClock};
use praxis_worm::{Result, Timestamp};

use crate::cli::context::{Concurrency, Context, block_on, usage};
use crate::cli::metrics::Metrics;
use crate::cli::print::Printer;
use crate::cli::short_ids::ShortIds;
use crate::cli::{Exit, gravest, words};

/// A watched trail can have thousands of segments, and all change alike.
const SEGMENTS_SHOWN: usize = 3;

#[derive(Args)]
pub struct Arguments {
    /// Only put back the locks and holds that were promised or that an open matter asks for; extend nothing
    #[arg(long, conflicts_with = "indefinite_only")]
    repair: bool,
    /// Only roll forward the dated lock beneath indefinite bundles
    #[arg(long)]
    indefinite_only: bool,
    /// Also renew the segments that a bundle supersedes
    #[arg(long)]
    segments: bool,
    /// Work on every source in the store, and give them all these tiers
    #[arg(long)]
    all_sources: bool,
    /// Act, rather than only show the plan; a longer COMPLIANCE lock cannot be undone
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    concurrency: Concurrency,
    /// With --yes, write Prometheus metrics to this file, on failure too
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, context: &Context) -> Exit {
    // A plan must not pass for a renewal.
    let path = arguments.metrics.as_deref().filter(|_| arguments.yes);
    Metrics::around("renew", path, context, |metrics| block_on(renew(arguments, context, metrics)))
}

async fn renew(arguments: &Arguments, context: &Context, metrics: &mut Metrics) -> Result<Exit> {
    if arguments.all_sources && context.has_source_flag() {
        return Err(usage("--all-sources and --source exclude each other", "Leave one of the two out."));
    }
    let source = context.named_source()?.filter(|_| !arguments.all_sources);
    if source.is_none() && !arguments.all_sources {
        let hint = "Pass --source, or set PRAXIS_WORM_SOURCE. If all have the same tiers, pass --all-sources.";
        return Err(usage("no source is named, and tenants' tiers differ", hint));
    }
    let mut options = RenewOptions::default();
    options.apply = arguments.yes;
    options.indefinite_only = arguments.indefinite_only;
    options.repair = arguments.repair;
    options.segments = arguments.segments;
    let archiver = context.archiver(context.policy()?, Some(&arguments.concurrency)).await?;
    let amendments = match &source {
        Some(source) => archiver.renew(source, &options).await?,
        None => archiver.renew_all(&options).await?,
    };
    metrics.set_source(source.as_ref());
    for one in &amendments.bundles {
        metrics.add_error(Some(&one.source), "not-renewed", one.error.as_ref());
    }
    Ok(tell(&amendments, &context.printer))
}

/// Prints what `renew` or `hold` did or would do.
pub fn tell(amendments: &Amendments, printer: &Printer) -> Exit {
    printer.warn_all(&amendments.warnings);
    printer.result(amendments, || {
        if !amendments.bundles.is_empty() {
            printer.line(if amendments.applied { "As read back after the change:" } else { "As it would be after the planned change:" });
        }
        let ids = ShortIds::among(amendments.bundles.iter().map(|amendment| &amendment.id));
        for run in amendments.bundles.chunk_by(are_alike) {
            let shown = if run.len() > SEGMENTS_SHOWN { &run[..1] } else { run };
            for first in shown {
                printer.paragraph(&entry(first, ids.of(&first.id), run.len() - shown.len()));
            }
        }
        for matter in &amendments.matters {
            let state = match (matter.released_at, amendments.applied) {
                (Some(_), _) => "is released".into(),
                (None, true) => format!("keeps {}, and whatever arrives later", words::count(matter.bundles, "bundle")),
                (None, false) => "would be released".into(),
            };
            let (source, period) = (words::matter_source(matter), words::period(matter.since, matter.until));
            printer.paragraph(&format!("The matter \"{}\" ({source}, {period}) {state}.", matter.name));
        }
        if !amendments.superseded.is_empty() {
            let trails = words::count(amendments.superseded.len(), "watched trail");
            printer.line(&format!("Left alone: the segments of {trails} that a bundle supersedes (see --segments)."));
        }
        let (changing, unchanged) = (amendments.bundles.len(), amendments.unchanged);
        let failed = amendments.bundles.iter().filter(|amendment| amendment.error.is_some()).count();
        printer.paragraph(&match (amendments.applied, changing) {
            (true, 0) if !amendments.matters.is_empty() => format!("No bundle had to change; {unchanged} already as asked."),
            (false, 0) if !amendments.matters.is_empty() => "Nothing was changed: pass --yes to do it.".into(),
            (_, 0) => format!("Nothing to change; {unchanged} already as asked."),
            (true, _) => format!("Changed {}; {unchanged} already as asked.", changing - failed),
            (false, _) => format!("This is the plan for {changing}; {unchanged} already as asked. Nothing was changed: pass --yes to do it."),
        });
    });
    let errors = amendments.bundles.iter().filter_map(|amendment| amendment.error.as_ref());
    gravest(errors.chain(&amendments.error).map(|error| printer.error(error)))
}

fn are_alike(a: &Amendment, b: &Amendment) -> bool {
    (&a.source, &a.id, &a.changes, a.error.is_some()) == (&b.source, &b.id, &b.changes, b.error.is_some())
}

fn entry(amendment: &Amendment, id: &str, more_segments: usize) -> String {
    let name = match (amendment.segment, more_segments) {
        (None, _) => id.into(),
        (Some(number), 0) => format!("{id} segment {number}"),
        (Some(number), more) => format!("{id} segment {number} and {more} more"),
    };
    let expiry = |until: Option<Timestamp>| match until {
        Some(until) if until > SystemClock.now() => format!("expires after {}", words::date(until)),
        _ => "EXPIRES AT ONCE: its lock has ended".to_owned(),
    };
    let whole = if amendment.legal_hold { "held".into() } else { expiry(amendment.retain_until) };
    let then = match amendment.first_expiry.map(|first| expiry(Some(first))) {
        _ if amendment.error.is_some() => "FAILED".into(),
        Some(part) if part != whole => format!("part {part}; the rest: {whole}"),
        _ => whole,
    };
    let changes =
        if amendment.changes.is_empty() { String::new() } else { format!(" ({})", amendment.changes.join("; ")) };
    format!("{name}  {}  {then}{changes}", amendment.source)
}
