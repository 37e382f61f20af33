use clap::{Args, ValueEnum};
use praxis_worm::Result;
use praxis_worm::archive::LifecycleRules;
use praxis_worm::retention::{Mode, Tier};
use praxis_worm::store::{Audience, Policies, StoreOptions};

use super::retention::GOVERNANCE_LIMITS;
use crate::cli::context::{Context, usage};
use crate::cli::{DONE, Exit, environment};

#[derive(Args)]
pub struct Arguments {
    /// Only print the least IAM policy for this user of the store
    #[arg(long, value_name = "WHO")]
    print_policy: Option<Who>,
    /// Whose store the policy is for (default: aws if a region is set and no other endpoint)
    #[arg(long, value_name = "WHOSE", requires = "print_policy")]
    provider: Option<Provider>,
    /// With `--print-policy bucket`: an account, role or user elsewhere that may read; can be repeated
    #[arg(long, value_name = "ARN", requires = "print_policy")]
    auditor: Vec<String>,
    /// Only print the lifecycle rules, as JSON for `aws s3api put-bucket-lifecycle-configuration`
    #[arg(long, conflicts_with = "print_policy")]
    print_rules: bool,
    /// With --print-rules: ask no store, and print the rules for the configured tiers
    #[arg(long, requires = "print_rules")]
    offline: bool,
    /// With --offline: another class that holds data, such as an earlier tier; can be repeated
    #[arg(long, value_name = "DAYS", requires = "offline", value_parser = clap::value_parser!(u64).range(..=36500))]
    other_tier: Vec<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Who {
    /// For one host, named by --source: it reads and writes that source alone
    Host,
    /// For a user who archives every source. On MinIO it can lift a hold
    Writer,
    /// The same, but it can neither place nor lift a hold on a stored object: for MinIO
    WriterNoHolds,
    /// For those who only read
    Auditor,
    /// For `init`, `hold` and `doctor --probe`
    Admin,
    /// The bucket's own policy on AWS: it demands TLS, and admits each --auditor
    Bucket,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Provider {
    Aws,
    Other,
}

async fn print_policy(who: Who, arguments: &Arguments, context: &Context) -> Result<Exit> {
    if !arguments.auditor.is_empty() && !matches!(who, Who::Bucket) {
        return Err(usage("--auditor belongs to the bucket's policy", "Pass --print-policy bucket."));
    }
    if context.has_source_flag() && !matches!(who, Who::Host) {
        context.printer.warn("this policy reaches every source; `--print-policy host` is the one for --source");
    }
    let mut policies = Policies::new(context.store_url(), &StoreOptions::from_vars(environment::text)?).await?;
    if let Some(provider) = arguments.provider {
        policies = policies.on_aws(provider == Provider::Aws);
    }
    let text = match who {
        Who::Host => {
            let source = context.required_source("a host's policy is for one source")?;
            policies.host(&source.to_string(), &context.policy()?)?
        }
        Who::Writer => policies.user(Audience::Writer),
        Who::WriterNoHolds => policies.user(Audience::WriterWithoutHolds),
        Who::Auditor => policies.user(Audience::Auditor),
        Who::Admin => policies.user(Audience::Admin),
        Who::Bucket => policies.bucket(&arguments.auditor)?,
    };
    context.printer.warn_all(&policies.warnings());
    context.printer.raw(text.as_bytes());
    Ok(DONE)
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let printer = &context.printer;
    if let Some(who) = arguments.print_policy {
        return print_policy(who, arguments, context).await;
    }
    let policy = context.policy()?;
    if arguments.print_rules {
        let rules = if arguments.offline {
            let others: Vec<_> = arguments.other_tier.iter().copied().map(Tier::from_days).collect();
            LifecycleRules::offline(context.store_url(), &policy, &others)?
        } else {
            context.archiver(policy, None).await?.lifecycle_rules().await?
        };
        printer.warn_all(&rules.warnings);
        printer.raw(rules.json.as_bytes());
        return Ok(DONE);
    }
    let mode = policy.terms()?.mode;
    let mut done = context.archiver(policy, None).await?.init().await?;
    if mode == Mode::Governance {
        done.warnings.push(GOVERNANCE_LIMITS.into());
    }
    printer.warn_all(&done.warnings);
    printer.result(&done, || {
        let what = match (done.created, done.rules_changed) {
            (true, _) => "is set up",
            (false, true) => "has new expiry rules",
            (false, false) => "needed no change",
        };
        let classes: Vec<_> = done.classes.iter().map(ToString::to_string).collect();
        printer.line(&format!("{} {what}. Classes: {}.", done.store, classes.join(", ")));
        if done.rules_changed && !done.created {
            let kept: Vec<_> = done.kept_rules.iter().map(|name| format!("{name:?}")).collect();
            printer
                .line(&format!("Other rules kept: {}.", if kept.is_empty() { "none".into() } else { kept.join(", ") }));
            printer
                .line("A rule that someone added in the last few minutes and is not named here is lost: add it again.");
        }
    });
    Ok(DONE)
}
