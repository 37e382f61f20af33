use clap::{ArgGroup, Args};
use praxis_worm::Result;
use praxis_worm::archive::{HoldAction, HoldOptions};
use praxis_worm::retention::Policy;

use super::renew::tell;
use crate::cli::context::{Concurrency, Context, Period};
use crate::cli::{Exit, environment};

#[derive(Args)]
#[command(group(ArgGroup::new("which").args(["bundles", "since", "until"]).multiple(true)))]
pub struct Arguments {
    /// Ids of bundles or watched trails, or unambiguous prefixes of them. With a period instead, what arrives later is held too
    #[arg(value_name = "BUNDLE", required_unless_present_any = ["since", "until", "release"])]
    bundles: Vec<String>,
    #[command(flatten)]
    period: Period,
    /// The hold's name, such as a case number
    #[arg(long, value_name = "MATTER", required_unless_present = "end_indefinite")]
    name: Option<String>,
    /// The reason, which is stored with the hold or the release
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Release the hold, everywhere unless bundles or a period are named; a bundle can expire once its last hold is released
    #[arg(long)]
    release: bool,
    /// With --release, also end the hold that makes a tier indefinite
    #[arg(long, requires_all = ["release", "which"])]
    end_indefinite: bool,
    /// With --release, also lift holds that someone else placed on those bundles
    #[arg(long, requires = "release")]
    lift_all: bool,
    /// Also hold the segments that the bundles supersede; a release always reaches them
    #[arg(long)]
    segments: bool,
    /// Release, rather than only show what would then expire
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    concurrency: Concurrency,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let selection = context.selection(&arguments.bundles, &arguments.period)?;
    let action = match arguments.name.clone() {
        Some(name) if !arguments.release => HoldAction::Place(name),
        Some(name) if !arguments.end_indefinite => HoldAction::Release(name),
        name => HoldAction::EndIndefinite(name),
    };
    let mut options = HoldOptions::default();
    options.apply = arguments.yes || !arguments.release;
    options.reason.clone_from(&arguments.reason);
    options.lift_all = arguments.lift_all;
    options.segments = arguments.segments;
    // Holds do not depend on the tiers, so a wrong one must not stand in their way.
    // The mode and the ceiling are for a matter's own object.
    let policy = Policy::from_vars(|name| match name {
        "PRAXIS_WORM_MODE" | "PRAXIS_WORM_MAX_DAYS" => environment::text(name),
        // No tier and no floor, which any ceiling allows.
        _ => Some("0".into()),
    })?;
    let archiver = context.archiver(policy, Some(&arguments.concurrency)).await?;
    Ok(tell(&archiver.hold(&selection, &action, &options).await?, &context.printer))
}
