use std::path::{Path, PathBuf};

use clap::Args;
use praxis_worm::archive::{Finding, RestoredFile};
use praxis_worm::trail::Verdict;
use praxis_worm::{Error, ErrorKind, Result};

use crate::cli::context::Context;
use crate::cli::print::Printer;
use crate::cli::{Exit, done_if, words};

#[derive(Args)]
pub struct Arguments {
    /// Its id, or an unambiguous prefix of it
    bundle: String,
    /// The folder to write into; nothing in it is overwritten
    #[arg(long, value_name = "DIR")]
    to: PathBuf,
    /// If the bundle is in cold storage, ask for its thaw, which the store charges for, and exit 3 until it is over
    #[arg(long)]
    thaw: bool,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let (source, printer) = (context.named_source()?, &context.printer);
    let auditor = context.auditor(None).await?;
    if arguments.thaw
        && let Some(thaw) = auditor.thaw(source.as_ref(), &arguments.bundle).await?
    {
        return Err(Error::new(
            ErrorKind::Busy,
            format!("bundle {} is thawing; objects still in cold storage: {}", thaw.id, thaw.objects),
            format!("Run the same command again at {}; it may be ready sooner.", thaw.ready_by),
        ));
    }
    let restored = auditor.restore(source.as_ref(), &arguments.bundle, &arguments.to).await?;
    if restored.verdict == Some(Verdict::Broken) {
        printer.warn("this trail was already broken when it was archived; `praxis-worm check` says how");
    }
    printer.warn_all(&restored.warnings);
    printer.result(&restored, || {
        let what = format!("bundle {}", restored.id);
        describe(restored.ok, &what, &arguments.to, &restored.files, &restored.findings, printer);
    });
    Ok(done_if(restored.ok))
}

/// What `restore` or `recover` wrote.
pub fn describe(ok: bool, what: &str, folder: &Path, files: &[RestoredFile], findings: &[Finding], printer: &Printer) {
    let outcome = if ok { "Wrote and verified" } else { "FAILED: wrote only what could be verified of" };
    printer.line(&format!("{outcome} {what} in {}", folder.display()));
    printer.table(
        ["  FILE", "SIZE", "SHA-256"],
        files.iter().map(|file| [format!("  {}", file.name), words::size(file.size), file.sha256.to_string()]),
    );
    for finding in findings {
        printer.line(&words::finding(finding));
    }
}
