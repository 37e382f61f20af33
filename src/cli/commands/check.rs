use praxis_worm::Result;
use praxis_worm::trail::Verdict;

use super::archive::with_expectations;
use crate::cli::context::{Context, TrailArguments};
use crate::cli::{DONE, Exit, FINDING, words};

const UNCOVERED: Exit = 4;

pub fn run(arguments: &TrailArguments, context: &Context) -> Result<Exit> {
    arguments.sidecars.require_named_evidence()?;
    let (trail, printer) = (with_expectations(arguments.trail()?), &context.printer);
    let report = trail.check(&Context::authorities()?)?;
    printer.warn_all(&report.warnings);
    printer.result(&report, || {
        let (records, checkpoints) =
            (words::count(report.records, "record"), words::count(report.checkpoints, "checkpoint"));
        let anchor = if report.last_anchor.is_some() { "an anchor" } else { "no anchor" };
        printer.line(&format!("{}: {} ({records}, {checkpoints}, {anchor})", report.verdict, trail.log().display()));
        for finding in &report.findings {
            printer.line(&format!("  {}: {}", finding.code, finding.message));
        }
        for (code, count) in &report.more_findings {
            printer.line(&format!("  {code}: and {count} more"));
        }
    });
    Ok(match report.verdict {
        Verdict::Intact => DONE,
        Verdict::Uncovered => UNCOVERED,
        Verdict::Broken => FINDING,
    })
}
