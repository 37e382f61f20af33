//! What `archive` did, in words.

use std::collections::BTreeMap;

use praxis_worm::archive::{ArchiveReport, Archived};
use praxis_worm::trail::Verdict;

use super::print::Printer;
use super::short_ids::ShortIds;
use super::words::{self, FEW};

pub fn describe(report: &ArchiveReport, skipped: usize, details: bool, printer: &Printer) {
    let ids = ShortIds::among(report.bundles.iter().map(|bundle| &bundle.id));
    let (is_long, totals) = (report.bundles.len() > FEW, totals(report, skipped));
    if let Some(totals) = totals.as_ref().filter(|_| is_long) {
        printer.line(totals);
    }
    if is_long && !details {
        return tabulate(report, &ids, printer);
    }
    for bundle in &report.bundles {
        print_outcome(bundle, if details { bundle.id.as_str() } else { ids.of(&bundle.id) }, report.dry_run, printer);
        if details {
            print_objects(bundle, report.dry_run, printer);
        } else {
            print_locks(bundle, report.dry_run, printer);
        }
    }
    if let Some(totals) = totals.filter(|_| !is_long) {
        printer.line(&totals);
    }
}

fn totals(report: &ArchiveReport, skipped: usize) -> Option<String> {
    let (done, failed) = (report.bundles.len(), report.failures.len());
    let trails = format!("{} {}", words::count(done, "trail"), if report.dry_run { "to archive" } else { "archived" });
    match done + failed {
        _ if skipped > 0 => Some(format!("{trails}, {failed} failed, {skipped} skipped.")),
        0 => Some("There is no trail to archive.".into()),
        1 => None,
        _ => Some(format!("{trails}, {failed} failed.")),
    }
}

fn lock_label(dry_run: bool) -> &'static str {
    if dry_run { "lock to be" } else { "lock read back" }
}

fn tabulate(report: &ArchiveReport, ids: &ShortIds<'_>, printer: &Printer) {
    let count = |is_so: fn(&Archived) -> bool| report.bundles.iter().filter(|bundle| is_so(bundle)).count();
    let (earlier, removed) = (count(|bundle| bundle.already_archived), count(|bundle| bundle.removed));
    printer.line(&format!("  already archived: {earlier}; removed from this host: {removed}"));
    for (source, trails) in words::tally(report.bundles.iter().map(|bundle| &bundle.source)) {
        printer.line(&format!("  source: {source} ({})", words::count(trails, "trail")));
    }
    let objects = report.bundles.iter().flat_map(|bundle| &bundle.objects);
    for (lock, objects) in words::tally(objects.map(|object| words::lock(object.lock))) {
        printer.line(&format!("  {}: {lock} ({})", lock_label(report.dry_run), words::count(objects, "object")));
    }
    let rows = report.bundles.iter().map(|bundle| {
        let log = bundle.trail.display().to_string();
        [ids.of(&bundle.id).into(), bundle.verdict.to_string(), bundle.records.to_string(), log]
    });
    printer.table(["BUNDLE", "TRAIL", "RECORDS", "LOG"], rows);
    for bundle in report.bundles.iter().filter(|bundle| bundle.verdict == Verdict::Broken || !bundle.holds.is_empty()) {
        print_outcome(bundle, ids.of(&bundle.id), report.dry_run, printer);
    }
}

fn print_outcome(bundle: &Archived, id: &str, dry_run: bool, printer: &Printer) {
    let done = match (bundle.already_archived, dry_run) {
        (true, _) => "Already archived",
        (false, true) => "Would archive",
        (false, false) => "Archived",
    };
    let removed = if bundle.removed { "; local files removed" } else { "" };
    printer.line(&format!("{done} {}", bundle.trail.display()));
    printer.line(&format!("  as {id} ({}, {}{removed})", bundle.verdict, words::count(bundle.records, "record")));
    printer.line(&format!("  source: {}", bundle.source));
    for finding in &bundle.findings {
        printer.line(&format!("  {}: {}", finding.code, finding.message));
    }
    for name in &bundle.holds {
        printer.line(&format!("  held for the matter \"{name}\""));
    }
}

/// Objects with the same lock share a line.
fn print_locks(bundle: &Archived, dry_run: bool, printer: &Printer) {
    let mut locks = BTreeMap::<_, Vec<_>>::new();
    for object in &bundle.objects {
        locks.entry(words::lock(object.lock)).or_default().push(object.role.to_string());
    }
    for (lock, roles) in locks {
        let roles = if roles.len() == bundle.objects.len() { "every object".into() } else { roles.join(", ") };
        printer.line(&format!("  {}: {lock} ({roles})", lock_label(dry_run)));
    }
}

fn print_objects(bundle: &Archived, dry_run: bool, printer: &Printer) {
    for object in &bundle.objects {
        let (size, lock) = (words::size(object.stored_size), words::lock(object.lock));
        printer.line(&format!("  {}, {size}, {}: {lock}", object.role, lock_label(dry_run)));
        printer.line(&format!("    {}", object.key));
    }
}
