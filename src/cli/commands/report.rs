use std::path::PathBuf;

use askama::Template;
use clap::Args;
use praxis_worm::archive::Verification;
use praxis_worm::retention::{Clock, Origin, Policy, SystemClock};
use praxis_worm::{Error, Result, Role};
use serde_json::json;

use super::verify::{Demands, conclusion};
use crate::cli::context::{Context, Period};
use crate::cli::html::Page;
use crate::cli::{Exit, done_if, file};

const HIGHEST_CEILING: u64 = 36_500;

#[derive(Args)]
pub struct Arguments {
    /// The page to write: one file, with no scripts or outside requests
    #[arg(long, value_name = "FILE")]
    html: PathBuf,
    #[command(flatten)]
    period: Period,
    #[command(flatten)]
    demands: Demands,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    arguments.demands.keep_baselines_from(Some(&arguments.html))?;
    let selection = context.selection(&[], &arguments.period)?;
    let printer = &context.printer;
    let mut options = arguments.demands.options(printer)?;
    options.lists_disposals = true;
    let policy = context.policy()?;
    let auditor = context.auditor(Some(&arguments.demands.concurrency)).await?;
    let verification = auditor.verify(&selection, &options).await?;
    let diagnosis = auditor.doctor(&tiers_in_use(policy, &verification)).await?;
    let store = context.store_url();
    let page = Page::new(&store.to_string_lossy(), &selection, &options, &verification, &diagnosis, SystemClock.now());
    let written =
        page.render().map_err(std::io::Error::other).and_then(|html| file::write_whole(&arguments.html, &html));
    written.map_err(|cause| Error::io("write", &arguments.html, &cause))?;
    let path = arguments.html.display().to_string();
    let document = json!({"ok": verification.ok, "html": path, "verify": verification, "doctor": diagnosis});
    printer.result(&document, || printer.line(&format!("{} The report is in {path}", conclusion(&verification))));
    Ok(done_if(verification.ok))
}

/// An auditor rarely has the server's settings, and the store needs no rule for a default that nobody uses.
fn tiers_in_use(policy: Policy, verification: &Verification) -> Policy {
    let is_unset = [Role::Audit, Role::Evidence].iter().all(|role| policy.origin(*role) == Origin::Default);
    let bundles = verification.bundles.iter().map(|bundle| &bundle.summary);
    let newest = bundles.max_by_key(|bundle| bundle.archived_at).and_then(|bundle| bundle.sealed_tiers.as_ref());
    let stored = newest.filter(|_| is_unset).map(|terms| Policy::new(terms.effective).with_ceiling(HIGHEST_CEILING));
    stored.filter(|stored| stored.terms().is_ok()).unwrap_or(policy)
}
