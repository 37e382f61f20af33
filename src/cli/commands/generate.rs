use std::path::PathBuf;

use clap::Args;
use clap_complete::Shell;
use praxis_worm::{Error, Result};
use serde_json::json;

use crate::cli::context::Context;
use crate::cli::{DONE, Exit, args};

#[derive(Args)]
pub struct Completions {
    /// The shell
    shell: Shell,
}

#[derive(Args)]
pub struct Man {
    /// The folder to write one page for each command into
    #[arg(long, value_name = "DIR")]
    to: PathBuf,
}

pub fn completions(arguments: &Completions, context: &Context) -> Exit {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut args::command(), "praxis-worm", &mut script);
    context.printer.result(&json!({"script": String::from_utf8_lossy(&script)}), || context.printer.raw(&script));
    DONE
}

pub fn man(arguments: &Man, context: &Context) -> Result<Exit> {
    let written =
        std::fs::create_dir_all(&arguments.to).and_then(|()| clap_mangen::generate_to(args::command(), &arguments.to));
    written.map_err(|cause| Error::io("write in", &arguments.to, &cause))?;
    let (folder, printer) = (arguments.to.display().to_string(), &context.printer);
    printer.result(&json!({"folder": folder}), || printer.line(&format!("Wrote the man pages to {folder}")));
    Ok(DONE)
}
