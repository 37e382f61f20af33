use clap::Args;
use praxis_worm::archive::{Listing, Summary, WatchedTrail};
use praxis_worm::retention::Lock;
use praxis_worm::{Result, Role, Timestamp};

use crate::cli::context::{Concurrency, Context, Period};
use crate::cli::print::Printer;
use crate::cli::short_ids::ShortIds;
use crate::cli::words::{self, FEW};
use crate::cli::{DONE, Exit};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    period: Period,
    /// Show each one's whole id, times, tiers, locks, holds and notes
    #[arg(long)]
    details: bool,
    #[command(flatten)]
    concurrency: Concurrency,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let selection = context.selection(&[], &arguments.period)?;
    let printer = &context.printer;
    let listing = context.auditor(Some(&arguments.concurrency)).await?.list(&selection).await?;
    printer.warn_all(&listing.warnings);
    printer.result(&listing, || {
        if listing.bundles.is_empty() {
            printer.line(&format!("No bundle fits in {}.", context.store_url().display()));
        } else if listing.bundles.len() > FEW {
            summarise(&listing.bundles, printer);
        }
        if arguments.details {
            listing.bundles.iter().for_each(|bundle| detail_bundle(bundle, printer));
            listing.watched.iter().for_each(|trail| detail_watched(trail, printer));
        } else {
            tabulate(&listing, printer);
        }
        for matter in &listing.matters {
            let [name, source, period, state, _] = words::matter_row(matter);
            printer.line(&format!("Matter \"{name}\": {state}, keeps {}", words::count(matter.bundles, "bundle")));
            printer.line(&format!("  {source}, {period}"));
            for line in words::matter_authors(matter) {
                printer.paragraph(&format!("  {line}"));
            }
        }
        let with_notes_shown = listing.bundles.iter().filter(|_| arguments.details || listing.bundles.len() <= FEW);
        if let Some(caveat) = words::own_word(with_notes_shown, &listing.matters) {
            printer.line(caveat);
        }
    });
    Ok(DONE)
}

fn summarise(bundles: &[Summary], printer: &Printer) {
    let sources = words::tally(bundles.iter().map(|bundle| &bundle.source));
    let records = bundles.iter().filter_map(|bundle| bundle.records).fold(0, u64::saturating_add);
    let bytes = bundles.iter().map(|bundle| bundle.stored_bytes).fold(0, u64::saturating_add);
    printer.line(&format!(
        "{} from {}: {}, {}.",
        words::count(bundles.len(), "bundle"),
        words::count(sources.len(), "source"),
        words::count(records, "record"),
        words::size(bytes)
    ));
    let standings = words::tally(bundles.iter().map(words::standing));
    let counts: Vec<_> = standings.iter().map(|(kind, count)| format!("{count} {kind}")).collect();
    printer.line(&format!("{}. `--details` shows tiers, locks and notes.", counts.join(", ")));
    printer.line("");
}

/// One table for each source, whose name can be wider than a column.
fn tabulate(listing: &Listing, printer: &Printer) {
    let (bundles, watched) = (&listing.bundles, &listing.watched);
    let ids = ShortIds::among(bundles.iter().map(|bundle| &bundle.id).chain(watched.iter().map(|trail| &trail.id)));
    for of_source in bundles.chunk_by(|a, b| a.source == b.source) {
        printer.line(&format!("Bundles of {}:", of_source[0].source));
        let rows = of_source.iter().map(|bundle| {
            [
                ids.of(&bundle.id).into(),
                minute(bundle.last_time),
                bundle.records.map_or_else(|| "-".into(), |records| records.to_string()),
                words::size(bundle.stored_bytes),
                words::standing(bundle),
                lock_end(bundle.locks.get(&Role::Audit)),
            ]
        });
        printer.table(["BUNDLE", "LAST RECORD (UTC)", "RECORDS", "SIZE", "TRAIL", "LOG LOCKED UNTIL"], rows);
        for bundle in of_source.iter().filter(|bundle| bundles.len() <= FEW && !bundle.notes.is_empty()) {
            printer.line(&format!("Notes on {}:", ids.of(&bundle.id)));
            print_notes(bundle, printer);
        }
        printer.line("");
    }
    for of_source in watched.chunk_by(|a, b| a.source == b.source) {
        printer.line(&format!("Watched trails of {}:", of_source[0].source));
        let rows = of_source.iter().map(|trail| {
            [
                ids.of(&trail.id).into(),
                minute(trail.last_time),
                about(trail, &trail.segments.to_string()),
                about(trail, &words::size(trail.stored_bytes)),
                trail.alarms.to_string(),
                words::watched_standing(trail).into(),
            ]
        });
        printer.table(["WATCHED TRAIL", "LAST RECORD (UTC)", "SEGMENTS", "SIZE", "ALARMS", "STATE"], rows);
        printer.line("");
    }
}

fn about(trail: &WatchedTrail, figure: &str) -> String {
    if trail.is_estimate { format!("~{figure}") } else { figure.into() }
}

fn minute(time: Option<Timestamp>) -> String {
    time.map_or_else(|| "-".into(), |time| time.strftime("%Y-%m-%d %H:%M").to_string())
}

fn lock_end(lock: Option<&Lock>) -> String {
    match lock {
        None => "-".into(),
        Some(lock) if !lock.legal_hold => words::date(lock.retain_until),
        Some(lock) if lock.retain_until == Timestamp::UNIX_EPOCH => "held".into(),
        Some(lock) => format!("{} + hold", words::date(lock.retain_until)),
    }
}

fn detail_bundle(bundle: &Summary, printer: &Printer) {
    let row = |name: &str, value: &str| printer.line(&format!("  {name:<10} {value}"));
    printer.line(&format!("Bundle {} of {}", bundle.id, bundle.source));
    let records = bundle.records.map_or_else(|| "records unknown".into(), |records| words::count(records, "record"));
    row("trail", &format!("{}, {records}, {}", words::standing(bundle), words::size(bundle.stored_bytes)));
    row("written", &format!("{} to {} UTC", words::time(bundle.first_time), words::time(bundle.last_time)));
    row("archived", &words::time(bundle.archived_at));
    row("tiers", &bundle.tiers.map_or_else(|| "-".into(), words::tiers));
    bundle.locks.iter().for_each(|(role, lock)| row(&role.to_string(), &words::lock(*lock)));
    bundle.holds.iter().for_each(|name| row("held for", &format!("\"{name}\"")));
    print_notes(bundle, printer);
    printer.line("");
}

fn detail_watched(trail: &WatchedTrail, printer: &Printer) {
    let row = |name: &str, value: &str| printer.line(&format!("  {name:<10} {value}"));
    printer.line(&format!("Watched trail {} of {}", trail.id, trail.source));
    let (segments, alarms) = (words::count(trail.segments, "segment"), words::count(trail.alarms, "alarm"));
    let (standing, size) = (words::watched_standing(trail), words::size(trail.stored_bytes));
    row("trail", &format!("{standing}, {}, {alarms}", about(trail, &format!("{segments}, {size}"))));
    row("written", &format!("{} to {} UTC", words::time(trail.first_time), words::time(trail.last_time)));
    row("shipped", &words::time(trail.last_shipped_at));
    row("lock", &trail.lock.map_or_else(|| "-".into(), words::lock));
    trail.holds.iter().for_each(|name| row("held for", &format!("\"{name}\"")));
    printer.line("");
}

fn print_notes(bundle: &Summary, printer: &Printer) {
    for note in &bundle.notes {
        printer.paragraph(&format!("  {}", words::note(note, |at| words::time(Some(at)))));
    }
}
