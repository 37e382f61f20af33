use std::path::{Path, PathBuf};

use clap::Args;
use praxis_worm::bundle::{Proof, Proved, Signers};
use praxis_worm::trail::Authorities;
use praxis_worm::{Error, ErrorKind, Result};
use serde::Serialize;

use super::verify::{signers, stamps};
use crate::cli::context::Context;
use crate::cli::{DONE, Exit, words};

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
    /// Fail, rather than warn, if that file gives the record's source a different key
    #[arg(long, requires = "signer")]
    strict: bool,
}

#[derive(Serialize)]
struct Document<'a> {
    ok: bool,
    signers_checked: bool,
    authorities_given: bool,
    #[serde(flatten)]
    proved: &'a Proved,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let signers = signers(arguments.signer.as_deref(), &context.printer)?;
    let authorities = Context::authorities()?;
    if let Some(path) = &arguments.check {
        return check(path, signers.as_ref(), &authorities, arguments.strict, context);
    }
    let (source, bundle) = (context.named_source()?, arguments.bundle.as_deref().unwrap_or_default());
    let proof =
        context.auditor(None).await?.prove(source.as_ref(), bundle, arguments.record.unwrap_or_default()).await?;
    judge_signer(&proof.check(signers.as_ref())?, arguments.strict, context)?;
    // The proof is still of use to a reader who trusts other authorities than this host.
    if let Err(error) = proof.check_with(None, &authorities) {
        context.printer.warn(&format!("by the certificates in PRAXIS_TSA_CERT, {error}"));
    }
    context.printer.document(&proof);
    Ok(DONE)
}

fn judge_signer(proved: &Proved, strict: bool, context: &Context) -> Result<()> {
    match &proved.signer_doubt {
        Some(doubt) if strict => {
            let hint = "Do not rely on it: another host may have made this bundle.";
            return Err(Error::new(ErrorKind::Finding, format!("the proof does not hold: {doubt}"), hint));
        }
        Some(doubt) => context.printer.warn(&format!("another host may have made this bundle: {doubt}")),
        None => {}
    }
    Ok(())
}

fn check(
    path: &Path,
    signers: Option<&Signers>,
    authorities: &Authorities,
    strict: bool,
    context: &Context,
) -> Result<Exit> {
    let (proved, printer) = (Proof::load(path)?.check_with(signers, authorities)?, &context.printer);
    judge_signer(&proved, strict, context)?;
    if signers.is_none() {
        printer.warn("without --signer, anyone could have made this manifest; compare its SHA-256 with the store's");
    }
    let authorities_given = !authorities.is_empty();
    if authorities_given && proved.timestamp.is_none() {
        printer.warn(
            "the time-stamp was not checked: no checkpoint covers the whole log, so the proof cannot show one; \
             `praxis-worm verify` checks the bundle's stamps",
        );
    }
    let document = Document { ok: true, signers_checked: signers.is_some(), authorities_given, proved: &proved };
    printer.result(&document, || {
        let record = proved.record.map_or_else(|| "a record".into(), |position| format!("record {position}"));
        printer.line(&format!("The proof holds: this is {record} of bundle {} from {}.", proved.id, proved.source));
        printer.line(&format!("  record:    {}", proved.line));
        printer.line(&format!("  trail:     {}, archived at {}", proved.verdict, proved.archived_at));
        printer.line(&format!("  manifest:  SHA-256 {}", proved.manifest_sha256));
        let signer = proved.signed_by.as_ref().map(|key| words::signer(key, proved.signer_name.as_deref()));
        printer.line(&format!("  signed by: {}", signer.as_deref().unwrap_or("nobody")));
        if let Some(stamp) = &proved.timestamp {
            printer.line(&format!("  time:      the record existed by {:.0}", stamp.time));
            printer.paragraph(&format!("  authority: {}", stamps::authority(stamp)));
        } else {
            printer.line("  time:      not checked, so the record's time is the host's own word");
        }
    });
    Ok(DONE)
}
