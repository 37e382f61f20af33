use clap::Args;
use praxis_worm::Result;
use praxis_worm::archive::Check;

use crate::cli::context::Context;
use crate::cli::{Exit, done_if, words};

#[derive(Args)]
pub struct Arguments {
    /// Also upload small objects, locked for a minute, and try to delete, unlock and backdate them
    #[arg(long)]
    probe: bool,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let (policy, printer) = (context.policy()?, &context.printer);
    let diagnosis = if arguments.probe {
        context.archiver(policy, None).await?.probe().await?
    } else {
        context.auditor(None).await?.doctor(&policy).await?
    };
    printer.result(&diagnosis, || {
        let row = |check: &Check| [check.name.clone(), words::status(check.status).into(), check.message.clone()];
        printer.table(["CHECK", "STATUS", "WHAT WAS SEEN"], diagnosis.checks.iter().map(row));
    });
    Ok(diagnosis.error.as_ref().map_or(done_if(diagnosis.ok), |error| error.kind().exit_code()))
}
