//! `init --print-rules`: the rules that `init` would write, for another tool to apply.

use std::collections::BTreeSet;
use std::ffi::OsStr;

use super::{expiry, expiry_of, other_rules, survey};
use crate::bucket::ownership::Area;
use crate::bundle::Layout;
use crate::commands::WriteContext;
use crate::error::quoted;
use crate::retention::{Policy, Tier, Tiers};
use crate::store::{Backend, Expiry, lifecycle_json, prefix_in_bucket};
use crate::{Error, ErrorKind, Result};

/// What [`Archiver::lifecycle_rules`](crate::archive::Archiver::lifecycle_rules) found to be needed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LifecycleRules {
    /// Our rules alone, as `aws s3api put-bucket-lifecycle-configuration` takes them.
    pub json: String,
    /// What to know before applying them.
    pub warnings: Vec<String>,
}

impl LifecycleRules {
    /// The rules for the tiers of `policy` and for `other_tiers`, under the prefix of `url`. It needs no store, and so
    /// cannot know which other classes hold data there.
    ///
    /// # Errors
    /// If `url` names no S3 store, or a tier of `policy` is over the ceiling.
    pub fn offline(url: impl AsRef<OsStr>, policy: &Policy, other_tiers: &[Tier]) -> Result<Self> {
        let layout = Layout { prefix: prefix_in_bucket(url.as_ref())?.ok_or_else(no_bucket)? };
        let json = lifecycle_json(&configured(&layout, policy.terms()?.effective, other_tiers))?;
        Ok(Self { json, warnings: Vec::new() })
    }
}

fn no_bucket() -> Error {
    Error::settings("only an S3 store has lifecycle rules", "Give --store s3://BUCKET/PREFIX.")
}

pub(crate) async fn run(writing: &WriteContext) -> Result<LifecycleRules> {
    let writer = writing.writer();
    let tiers = writing.policy.terms()?.effective;
    if writer.store.describe().backend != Backend::S3 {
        return Err(no_bucket());
    }
    let areas = match survey(writer, tiers).await {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let warning = "the bucket does not exist yet, so these rules are for the configured tiers alone".into();
            return Ok(LifecycleRules {
                json: lifecycle_json(&configured(&writer.repo.layout, tiers, &[]))?,
                warnings: vec![warning],
            });
        }
        areas => areas?,
    };
    let (foreign, ours): (Vec<_>, Vec<_>) = areas.into_iter().partition(Area::is_foreign);
    if let Some(fault) = foreign.iter().find(|area| area.is_needed(tiers)).and_then(Area::describe_others) {
        let message = format!("praxis-worm needs a folder that is taken: {fault}");
        return Err(Error::settings(message, Area::suggest_prefix(writer.repo)));
    }
    let wanted: Vec<_> = ours.iter().filter_map(expiry_of).collect();
    let strays = ours.iter().filter(|area| expiry_of(area).is_some()).filter_map(Area::describe_others);
    let mut warnings: Vec<_> = strays.map(|strays| format!("{strays}; these rules expire them with ours")).collect();
    let others: Vec<_> =
        other_rules(writer.store.rule_names().await?, &wanted).iter().map(|name| quoted(name)).collect();
    if !others.is_empty() {
        warnings.push(format!("applying these alone would remove the bucket's other rules: {}", others.join(", ")));
    }
    Ok(LifecycleRules { json: lifecycle_json(&wanted)?, warnings })
}

fn configured(layout: &Layout, tiers: Tiers, others: &[Tier]) -> Vec<Expiry> {
    let classes: BTreeSet<_> = others.iter().copied().chain([tiers.audit, tiers.evidence]).collect();
    let of_classes = classes.into_iter().filter_map(|class| expiry(Some(class), &layout.class_prefix(class)));
    of_classes.chain(expiry(None, &layout.probe_prefix())).collect()
}
