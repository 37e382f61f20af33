use std::path::PathBuf;

use clap::Args;
use praxis_worm::Result;

use super::restore::describe;
use super::status::shell_word;
use crate::cli::context::Context;
use crate::cli::{Exit, done_if, words};

#[derive(Args)]
pub struct Arguments {
    /// The watched trail's id, or an unambiguous prefix of it (default: the source's newest)
    #[arg(value_name = "TRAIL-ID")]
    trail: Option<String>,
    /// The folder to write into; nothing in it is overwritten
    #[arg(long, value_name = "DIR")]
    to: PathBuf,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let (source, printer) = (context.required_source("each has trails of its own")?, &context.printer);
    let recovered = context.auditor(None).await?.recover(&source, arguments.trail.as_deref(), &arguments.to).await?;
    printer.warn_all(&recovered.warnings);
    printer.result(&recovered, || {
        let what = format!("the trail {} from {}", recovered.id, words::count(recovered.segments, "segment"));
        describe(recovered.ok, &what, &arguments.to, &recovered.files, &recovered.findings, printer);
        if recovered.files.iter().any(|file| file.name == "audit.jsonl") {
            let folder = shell_word(&arguments.to.display().to_string());
            printer.line(&format!("To store it as a bundle of {source}: praxis-worm archive {folder} --allow-broken"));
        }
    });
    Ok(done_if(recovered.ok))
}
