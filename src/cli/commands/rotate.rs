use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use praxis_worm::Result;
use praxis_worm::archive::original_source;
use praxis_worm::trail::{RotateOptions, Rotation, Trail};
use serde_json::json;

use super::archive::with_expectations;
use crate::cli::context::{Context, TrailArguments, usage};
use crate::cli::metrics::{Metrics, ROTATE_FAILED};
use crate::cli::{DONE, Exit, environment, gravest, values};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    trail: TrailArguments,
    /// The folder in which trails wait to be archived (default: $PRAXIS_WORM_SPOOL)
    #[arg(long, value_name = "DIR")]
    spool: Option<PathBuf>,
    /// Leave a trail whose first record is younger than this, such as 1d
    #[arg(long, value_name = "AGE", value_parser = values::duration)]
    min_age: Option<Duration>,
    /// Leave a trail whose log is smaller than this, such as 10MiB
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    min_size: Option<u64>,
    /// Go on where the system cannot tell whether the trail has a writer
    #[arg(long)]
    assume_closed: bool,
    /// Exit 0 after a failure that moved nothing, so that only a half-moved trail blocks the server's start
    #[arg(long)]
    before_start: bool,
    /// Write Prometheus metrics to this file, on failure too
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, context: &Context) -> Exit {
    let printer = &context.printer;
    let outcome = rotate_and_tell(arguments, context);
    let mut metrics = Metrics::new("rotate");
    metrics.set_source(context.named_source().ok().flatten().as_ref());
    metrics.set_flag(ROTATE_FAILED, !matches!(outcome, Ok(true)));
    let exit = outcome.map_or_else(|error| printer.failure(&error), |_| DONE);
    match metrics.write(arguments.metrics.as_deref(), exit) {
        Ok(()) => exit,
        Err(error) if arguments.before_start => {
            printer.warn(&error.to_string());
            exit
        }
        Err(error) => gravest([exit, printer.error(&error)]),
    }
}

/// False after a failure that need not keep the server from starting.
fn rotate_and_tell(arguments: &Arguments, context: &Context) -> Result<bool> {
    let printer = &context.printer;
    let trail = context.require_settings().and_then(|()| arguments.trail.trail()).map(with_expectations);
    let origin = trail.as_ref().ok().and_then(|trail| original_source(trail).ok()?);
    let (outcome, folder, sentence) = match trail.clone().and_then(|trail| rotate(&trail, arguments)) {
        Ok(Rotation::Moved { folder, .. }) => {
            if let Some(origin) = origin.filter(|origin| context.own_source().ok().as_ref() != Some(origin)) {
                printer.warn(&format!(
                    "this trail came from the source {origin}, and the spool does not remember that; archive it with --source {origin}"
                ));
            }
            ("moved", Some(folder.display().to_string()), format!("Moved the trail to {}", folder.display()))
        }
        Ok(Rotation::NoTrail) => {
            ("no-trail", None, format!("There is no trail to rotate at {}.", trail?.log().display()))
        }
        Ok(_) => ("not-due", None, "The trail is still too young or too small to rotate.".into()),
        Err(error) if arguments.before_start && !trail.is_ok_and(|trail| trail.is_half_moved()) => {
            printer.warn(&format!("{error}. {}", error.hint()));
            ("failed", None, "The rotation failed, but nothing is half moved, so the server can start.".into())
        }
        Err(error) => return Err(error),
    };
    printer.result(&json!({"rotated": folder.is_some(), "outcome": outcome, "folder": folder}), || {
        printer.line(&sentence);
    });
    Ok(outcome != "failed")
}

fn rotate(trail: &Trail, arguments: &Arguments) -> Result<Rotation> {
    let spool = arguments.spool.clone().or_else(|| environment::path("PRAXIS_WORM_SPOOL"));
    let spool = spool.ok_or_else(|| usage("no spool is named", "Pass --spool, or set PRAXIS_WORM_SPOOL."))?;
    let mut options = RotateOptions::default();
    (options.min_age, options.min_size) =
        (arguments.min_age.unwrap_or_default(), arguments.min_size.unwrap_or_default());
    options.assume_closed = arguments.assume_closed;
    trail.rotate(spool, &options)
}
