mod accept;
pub mod stamps;
mod text;

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::slice;
use std::time::Duration;

use clap::Args;
use praxis_worm::archive::{State, Verification, VerifyOptions, verify_folder};
use praxis_worm::bundle::{Signers, Source};
use praxis_worm::retention::{Clock, SystemClock};
use praxis_worm::{Error, ErrorKind, Result, Timestamp};

pub use self::text::{conclusion, without_baseline};
use crate::cli::context::{Concurrency, Context, FleetFile, Period, block_on, resolved, usage};
use crate::cli::metrics::{EARLIEST_INDEFINITE_LOCK_END, EARLIEST_LOCK_END, Metrics};
use crate::cli::print::Printer;
use crate::cli::{Exit, done_if, values, words};

#[derive(Args)]
pub struct Arguments {
    /// Ids, or unambiguous prefixes of them (default: everything, and each source's chain)
    #[arg(value_name = "BUNDLE")]
    bundles: Vec<String>,
    /// Verify a restored bundle's folder instead, with no store and no credentials
    #[arg(long, value_name = "DIR", conflicts_with_all = ["bundles", "quick", "max_age", "fleet", "spread", "since", "until", "baseline", "save_baseline"])]
    dir: Option<PathBuf>,
    #[command(flatten)]
    period: Period,
    /// The nightly form: check every bundle, read the bytes of new ones and of one Nth of the rest, and skip superseded segments
    #[arg(long, value_name = "N", value_parser = nights, conflicts_with_all = ["bundles", "quick"])]
    spread: Option<NonZeroU32>,
    #[command(flatten)]
    demands: Demands,
    /// Show every bundle and every note, with whole ids, however many there are
    #[arg(long)]
    details: bool,
    /// Write Prometheus metrics to this file, on failure too
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

#[derive(Args)]
pub struct Demands {
    /// Skip the files' bytes; check manifests, sizes, the store's checksums and locks
    #[arg(long)]
    quick: bool,
    /// Fail on warnings too, except uncovered-tail
    #[arg(long)]
    strict: bool,
    /// Require a signature by one of the public keys in this file
    #[arg(long, value_name = "FILE")]
    signer: Option<PathBuf>,
    /// Require it only of bundles that were stored from this time on
    #[arg(long, value_name = "TIME", value_parser = values::start_time, requires = "signer")]
    signed_since: Option<Timestamp>,
    /// Fail if a source's newest bundle is older than this, such as 2d
    #[arg(long, value_name = "AGE", value_parser = values::duration)]
    max_age: Option<Duration>,
    /// Fail if anything that this baseline lists is lost, changed or less protected
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// Save what was seen, for the next --baseline; a loss stays in the file until it is repaired
    #[arg(long, value_name = "FILE")]
    save_baseline: Option<PathBuf>,
    #[command(flatten)]
    fleet: FleetFile,
    #[command(flatten)]
    pub concurrency: Concurrency,
}

impl Demands {
    /// A page or the metrics, written over a baseline, would wipe out all that it has seen.
    pub fn keep_baselines_from(&self, output: Option<&Path>) -> Result<()> {
        let mut baselines = self.baseline.iter().chain(&self.save_baseline);
        match baselines.find(|path| Some(resolved(path)) == output.map(resolved)) {
            Some(path) => {
                Err(usage(format!("{} is the baseline", path.display()), "Write the output to another file."))
            }
            None => Ok(()),
        }
    }

    pub fn options(&self, printer: &Printer) -> Result<VerifyOptions> {
        let mut options = VerifyOptions::default();
        options.quick = self.quick;
        options.strict = self.strict;
        options.signed_since = self.signed_since;
        options.max_age = self.max_age;
        options.baseline.clone_from(&self.baseline);
        options.save_baseline.clone_from(&self.save_baseline);
        options.fleet = self.fleet.load()?;
        options.signers = signers(self.signer.as_deref(), printer)?;
        options.authorities = Context::authorities()?;
        Ok(options)
    }
}

/// The keys that `--signer` names, with a warning for each line that has no effect.
pub fn signers(path: Option<&Path>, printer: &Printer) -> Result<Option<Signers>> {
    let signers = path.map(Signers::load).transpose()?;
    printer.warn_all(signers.iter().flat_map(Signers::warnings));
    Ok(signers)
}

fn nights(text: &str) -> Result<NonZeroU32, String> {
    text.trim().parse().map_err(|_| "give a number of nights from 1 up, such as 30".into())
}

pub fn run(arguments: &Arguments, context: &Context) -> Exit {
    let printer = &context.printer;
    if let Err(error) = arguments.demands.keep_baselines_from(arguments.metrics.as_deref()) {
        return printer.failure(&error);
    }
    Metrics::around("verify", arguments.metrics.as_deref(), context, |metrics| {
        let mut options = arguments.demands.options(printer)?;
        options.spread = arguments.spread;
        metrics.add_fleet(options.fleet.as_ref(), options.max_age);
        let verification = match &arguments.dir {
            Some(folder) => verify_folder(folder, &options, &SystemClock)?,
            None => block_on(async {
                let selection = context.selection(&arguments.bundles, &arguments.period)?;
                context.auditor(Some(&arguments.demands.concurrency)).await?.verify(&selection, &options).await
            })?,
        };
        // `report` shares the library's answer, and may well show an empty period.
        // Nor is it an error that a fleet's first bundle is not yet due.
        let may_be_empty = options.fleet.is_some() && arguments.period.since.or(arguments.period.until).is_none();
        if verification.ok && verification.bundles.is_empty() && verification.watched.is_empty() && !may_be_empty {
            let period = words::period(arguments.period.since, arguments.period.until);
            let message = format!("there is no bundle with a record {period} in {}", context.store_url().display());
            let hint = match verification.baselines.as_ref().map_or(0, |baselines| baselines.disposals.len()) {
                0 => "`praxis-worm list` shows which periods are stored.".into(),
                count => format!(
                    "By the baseline, {} expired in good order; `report` lists them.",
                    words::count(count, "log")
                ),
            };
            return Err(Error::new(ErrorKind::NotFound, message, hint));
        }
        measure(&verification, context.named_source()?.as_ref(), metrics);
        printer.result(&verification, || text::describe(&verification, arguments.details, printer));
        Ok(done_if(verification.ok))
    })
}

/// `source` is the one that the run is limited to.
fn measure(verification: &Verification, source: Option<&Source>, metrics: &mut Metrics) {
    let of_store =
        verification.findings.iter().map(|finding| (finding.source.as_ref().or(source), slice::from_ref(finding)));
    let of_bundles = verification.bundles.iter().map(|one| (Some(&one.summary.source), &one.findings[..]));
    let of_trails = verification.watched.iter().map(|one| (Some(&one.summary.source), &one.findings[..]));
    for (source, findings) in of_store.chain(of_bundles).chain(of_trails) {
        for finding in findings.iter().filter(|finding| finding.accepted.is_none()) {
            metrics.add_finding(source, &finding.code, finding.severity, 1);
        }
    }
    // A bundle that is dated next year would keep the alert for a silent source off till then.
    let latest = SystemClock.now().checked_add(SystemClock.allowed_skew()).unwrap_or(Timestamp::MAX);
    for bundle in &verification.bundles {
        let summary = &bundle.summary;
        let count = (summary.state != State::Gone).into();
        metrics.add_bundles(
            &summary.source,
            count,
            summary.stored_bytes,
            summary.archived_at.filter(|time| *time <= latest),
        );
        metrics.keep_earliest(EARLIEST_LOCK_END, &summary.source, bundle.earliest_lock_end);
        metrics.keep_earliest(EARLIEST_INDEFINITE_LOCK_END, &summary.source, bundle.earliest_indefinite_lock_end);
    }
    for trail in &verification.watched {
        metrics.keep_earliest(EARLIEST_INDEFINITE_LOCK_END, &trail.summary.source, trail.earliest_indefinite_lock_end);
    }
}
