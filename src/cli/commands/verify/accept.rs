//! The lines that close a finding in the fleet file.

use praxis_worm::archive::Verification;

use crate::cli::print::Printer;
use crate::cli::words::is_ordinary;

const ENTRIES_SHOWN: usize = 5;

/// The reason is left empty, which the fleet file refuses, so that nobody accepts a finding without giving one.
pub fn offer(verification: &Verification, details: bool, printer: &Printer) {
    let bundles = verification.bundles.iter().map(|one| (&one.summary.source, &one.summary.id, &one.findings));
    let watched = verification.watched.iter().map(|one| (&one.summary.source, &one.summary.id, &one.findings));
    let mut open: Vec<_> = bundles
        .chain(watched)
        .flat_map(|(source, id, findings)| findings.iter().map(move |finding| (source, id, finding)))
        .filter(|(.., finding)| finding.accepted.is_none() && !is_ordinary(finding))
        .collect();
    if verification.fleet_sha256.is_none() || open.is_empty() {
        return;
    }
    open.sort_by_key(|(.., finding)| std::cmp::Reverse(finding.severity));
    let shown = if details { open.len() } else { ENTRIES_SHOWN };
    printer.line("To close a finding that you have looked into, add its lines to the fleet file, with a reason:");
    for (source, id, finding) in open.iter().take(shown) {
        printer.line("");
        printer.line("[[accepted]]");
        for (key, value) in
            [("source", source.to_string().as_str()), ("bundle", id.as_str()), ("code", &finding.code), ("reason", "")]
        {
            printer.line(&format!("{key} = \"{value}\""));
        }
    }
    printer.line("");
    if open.len() > shown {
        printer.line(&format!("`--details` shows the lines for {} more.", open.len() - shown));
    }
}
