use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use praxis_worm::Result;
use praxis_worm::archive::{Amendment, CopyOptions, CopyReport};

use crate::cli::context::{Concurrency, Context, Period, block_on, usage};
use crate::cli::metrics::Metrics;
use crate::cli::other_store::OtherStore;
use crate::cli::print::Printer;
use crate::cli::{Exit, gravest, words};

/// With more changes than this, only the failures are shown.
const CHANGES_SHOWN: usize = 20;

#[derive(Args)]
pub struct Arguments {
    /// Ids, or unambiguous prefixes of them (default: everything)
    #[arg(value_name = "BUNDLE")]
    bundles: Vec<String>,
    /// The store to copy to: s3://BUCKET/PREFIX, file:///DIR or a path (default: $PRAXIS_WORM_MIRROR)
    #[arg(long, value_name = "URL")]
    to: Option<OsString>,
    /// Take that store's endpoint, region and credentials from this file alone (default: the same as the source's)
    #[arg(long, value_name = "FILE")]
    to_env_file: Option<PathBuf>,
    #[command(flatten)]
    period: Period,
    /// Show what would be copied, but write nothing
    #[arg(long)]
    dry_run: bool,
    /// Also read the files that are there already, to find and repair silent damage; always done for named bundles
    #[arg(long)]
    read_target: bool,
    /// Release there the holds that were released here
    #[arg(long)]
    release_holds: bool,
    /// Show each bundle, however many there are
    #[arg(long)]
    details: bool,
    #[command(flatten)]
    concurrency: Concurrency,
    /// Write Prometheus metrics to this file, on failure too
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, context: &Context) -> Exit {
    let printer = &context.printer;
    // A dry run must not pass for a success at copying.
    Metrics::around("copy", arguments.metrics.as_deref().filter(|_| !arguments.dry_run), context, |metrics| {
        let selection = context.selection(&arguments.bundles, &arguments.period)?;
        let to = arguments.target()?;
        let mut options = CopyOptions::default();
        options.dry_run = arguments.dry_run;
        options.read_target = arguments.read_target;
        options.release_holds = arguments.release_holds;
        let report = block_on(async {
            let source = context.auditor(Some(&arguments.concurrency)).await?;
            let target =
                context.archiver_on(to.open(printer).await?, context.policy()?, Some(&arguments.concurrency))?;
            target.copy_from(&source, &selection, &options).await
        })?;
        let errors = || report.bundles.iter().filter_map(|one| one.error.as_ref()).chain(&report.error);
        for one in &report.bundles {
            metrics.add_error(Some(&one.source), "not-copied", one.error.as_ref());
        }
        metrics.add_error(selection.source.as_ref(), "not-copied", report.error.as_ref());
        for finding in &report.findings {
            metrics.add_finding(
                finding.source.as_ref().or(selection.source.as_ref()),
                &finding.code,
                finding.severity,
                1,
            );
        }
        for bundle in report.bundles.iter().filter(|one| one.segment.is_none() && one.error.is_none()) {
            metrics.add_bundles(&bundle.source, 1, 0, None);
        }
        printer.warn_all(&report.warnings);
        printer.result(&report, || describe(&report, &to, arguments.details, printer));
        Ok(gravest(errors().map(|error| printer.error(error))))
    })
}

impl Arguments {
    fn target(&self) -> Result<OtherStore> {
        let env_file = self.to_env_file.clone();
        match &self.to {
            // The mirror's credentials are not sent to another store.
            Some(url) => Ok(OtherStore { url: url.clone(), env_file }),
            None => OtherStore::mirror(None, env_file)?
                .ok_or_else(|| usage("no store to copy to is named", "Pass --to, or set PRAXIS_WORM_MIRROR.")),
        }
    }
}

fn describe(report: &CopyReport, to: &OtherStore, details: bool, printer: &Printer) {
    let failed = report.bundles.iter().filter(|one| one.error.is_some()).count();
    let verb = match (report.dry_run, failed > 0 || report.error.is_some()) {
        (true, _) => "Would copy",
        (false, true) => "FAILED in part. Copied",
        (false, false) => "Copied",
    };
    let (objects, size) = (words::count(report.objects, "object"), words::size(report.bytes));
    printer.line(&format!("{verb} {objects} ({size}) to {}", to.url.display()));
    printer.line(&format!(
        "Bundles and segments: {} changed, {} already there, {} expired, {failed} failed.",
        report.bundles.len() - failed,
        report.unchanged,
        report.expired
    ));
    let shows_all = details || report.bundles.len() <= CHANGES_SHOWN;
    for one in report.bundles.iter().filter(|one| shows_all || one.error.is_some()) {
        printer.line(&format!("  {}", outcome(one, report.dry_run)));
    }
}

fn outcome(one: &Amendment, dry_run: bool) -> String {
    let segment = one.segment.map(|number| format!(" segment {number}")).unwrap_or_default();
    let name = format!("{} {}{segment}", one.source, one.id);
    if one.error.is_some() {
        return format!("{name}: FAILED");
    }
    let until = one.retain_until.map_or_else(|| "-".into(), words::date);
    let (state, hold) =
        (if dry_run { "to be locked" } else { "read back as locked" }, if one.legal_hold { ", and held" } else { "" });
    format!("{name}: {}; {state} until {until}{hold}", one.changes.join("; "))
}
