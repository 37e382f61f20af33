use std::path::{Path, PathBuf};

use clap::Args;
use praxis_worm::Result;
use praxis_worm::bundle::{Proof, Proved, Signers};
use serde::Serialize;

use super::verify::signers;
use crate::cli::context::Context;
use crate::cli::{DONE, Exit};

#[derive(Args)]
pub struct Arguments {
    /// The bundle's id, or an unambiguous prefix of it
    #[arg(required_unless_present = "check", requires = "record")]
    bundle: Option<String>,
    /// The record's position, counted from 0
    #[arg(long, value_name = "N")]
    record: Option<u64>,
    /// Check a proof instead, with no store and no credentials
    #[arg(long, value_name = "FILE", conflicts_with_all = ["bundle", "record"])]
    check: Option<PathBuf>,
    /// Require a signature by one of the public keys in this file
    #[arg(long, value_name = "FILE")]
    signer: Option<PathBuf>,
}

#[derive(Serialize)]
struct Document<'a> {
    ok: bool,
    signers_checked: bool,
    #[serde(flatten)]
    proved: &'a Proved,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let signers = signers(arguments.signer.as_deref(), &context.printer)?;
    if let Some(path) = &arguments.check {
        return check(path, signers.as_ref(), context);
    }
    let (source, bundle) = (context.named_source()?, arguments.bundle.as_deref().unwrap_or_default());
    let proof =
        context.auditor(None).await?.prove(source.as_ref(), bundle, arguments.record.unwrap_or_default()).await?;
    proof.check(signers.as_ref())?;
    context.printer.document(&proof);
    Ok(DONE)
}

fn check(path: &Path, signers: Option<&Signers>, context: &Context) -> Result<Exit> {
    let (proved, printer) = (Proof::load(path)?.check(signers)?, &context.printer);
    if signers.is_none() {
        printer.warn("without --signer, anyone could have made this manifest; compare its SHA-256 with the store's");
    }
    printer.result(&Document { ok: true, signers_checked: signers.is_some(), proved: &proved }, || {
        let record = proved.record.map_or_else(|| "a record".into(), |position| format!("record {position}"));
        printer.line(&format!("The proof holds: this is {record} of bundle {} from {}.", proved.id, proved.source));
        printer.line(&format!("  record:    {}", proved.line));
        printer.line(&format!("  trail:     {}, archived at {}", proved.verdict, proved.archived_at));
        printer.line(&format!("  manifest:  SHA-256 {}", proved.manifest_sha256));
        printer.line(&format!("  signed by: {}", proved.signed_by.as_deref().unwrap_or("nobody")));
    });
    Ok(DONE)
}
