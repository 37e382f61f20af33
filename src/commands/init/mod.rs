//! `init`: the only operation that changes a bucket's settings.

pub(crate) mod print;

use serde::Serialize;

use super::WriteContext;
use crate::bucket::ownership::{self, Area};
use crate::bucket::preflight::{LOCAL_STORE_LIMITS, lasting_settings, new_folder_warning};
use crate::bucket::rules::foreign_rules;
use crate::repository::Writer;
use crate::retention::{HIGHEST_CEILING, Tier, Tiers};
use crate::store::{Backend, Expiry, ExpiryRule, means_no_lifecycle};
use crate::{Error, ErrorKind, Result};

const PROBES_EXPIRE_AFTER_DAYS: u64 = 1;
pub(super) const NO_LIFECYCLE: &str = "the store has no lifecycle rules, so nothing will expire: what is stored stays after its lock ends, until you delete it";

/// What [`Archiver::init`](crate::archive::Archiver::init) did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Initialised {
    /// The store.
    pub store: String,
    /// Whether the bucket was created, or had Object Lock turned on.
    pub created: bool,
    /// Whether its lifecycle rules had to be changed.
    pub rules_changed: bool,
    /// The names of the bucket's other rules, as read back.
    pub kept_rules: Vec<String>,
    /// The configured classes and those already in the store. Each finite one has its rules.
    pub classes: Vec<Tier>,
    /// What else the operator should know.
    pub warnings: Vec<String>,
}

pub(crate) async fn run(writing: &WriteContext) -> Result<Initialised> {
    let writer = writing.writer();
    let (tiers, store) = (writing.policy.terms()?.effective, writer.store.describe());
    let new_folder = new_folder_warning(&store.url);
    // Object Lock cannot be turned off again, so a bucket that is there is looked at first.
    let (areas, created) = match survey(writer, tiers).await {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let created = writer.store.create().await?;
            (survey(writer, tiers).await?, created)
        }
        areas => (areas?, false),
    };
    let (foreign, ours): (Vec<_>, Vec<_>) = areas.into_iter().partition(Area::is_foreign);
    let mut warnings = withdraw_rules(writer, &foreign).await?;
    let has_withdrawn = !warnings.is_empty();
    let taken = foreign.iter().find(|area| area.is_needed(tiers) && store.backend != Backend::Local);
    if let Some(fault) = taken.and_then(Area::describe_others) {
        warnings.insert(0, format!("praxis-worm needs a folder that is taken: {fault}"));
        return Err(Error::settings(warnings.join("; "), Area::suggest_prefix(writer.repo)));
    }
    let created = created || writer.store.create().await?;
    let wanted: Vec<_> = ours.iter().filter_map(expiry_of).collect();
    let has_written = if_store_has_rules(writer.store.ensure_expiry(&wanted).await)?;
    let rules_changed = has_written == Some(true) || has_withdrawn;
    warnings.extend(lasting_settings(&store).into_iter().map(|(_, warning)| warning));
    let classes: Vec<_> = ours.iter().filter_map(|area| area.class).collect();
    if store.backend == Backend::Local {
        warnings.push(LOCAL_STORE_LIMITS.into());
        warnings.extend(new_folder);
    } else if has_written.is_none() {
        warnings.push(NO_LIFECYCLE.into());
    } else {
        warnings.extend(writer.store.warnings());
        let strays = ours.iter().filter(|area| expiry_of(area).is_some()).filter_map(Area::describe_others);
        warnings.extend(strays.map(|strays| format!("{strays}; they expire with ours, so move out what must stay")));
        let shared = foreign.iter().filter(|area| area.holds_ours).filter_map(Area::describe_others);
        warnings.extend(shared.map(|fault| format!("{fault}, so it gets no rule, and our objects in it never expire")));
        warnings.extend(foreign_rules(writer.repo, &writer.store.expiry_rules().await?, &classes));
    }
    let kept_rules = other_rules(if_store_has_rules(writer.store.rule_names().await)?.unwrap_or_default(), &wanted);
    Ok(Initialised { store: store.url, created, rules_changed, kept_rules, classes, warnings })
}

fn other_rules(mut names: Vec<String>, wanted: &[Expiry]) -> Vec<String> {
    names.retain(|name| !wanted.iter().any(|expiry| ExpiryRule::is_own_id(name, &expiry.prefix)));
    names
}

async fn survey(writer: Writer<'_>, tiers: Tiers) -> Result<Vec<Area>> {
    writer.store.protection().await?;
    ownership::areas(writer.repo, tiers, &if_store_has_rules(writer.store.expiry_rules().await)?.unwrap_or_default())
        .await
}

fn if_store_has_rules<T>(answer: Result<T>) -> Result<Option<T>> {
    match answer {
        Err(error) if means_no_lifecycle(&error) => Ok(None),
        answer => answer.map(Some),
    }
}

/// Removes the rules that an earlier `init` wrote over other people's folders, and tells of each.
async fn withdraw_rules(writer: Writer<'_>, foreign: &[Area]) -> Result<Vec<String>> {
    let covered: Vec<_> = foreign.iter().filter(|area| area.has_our_rule).collect();
    if !covered.is_empty() {
        let prefixes: Vec<_> = covered.iter().map(|area| area.prefix.clone()).collect();
        writer.store.remove_expiry(&prefixes).await?;
    }
    let faults = covered.into_iter().filter_map(Area::describe_others);
    Ok(faults
        .map(|fault| format!("the expiry rules of an earlier `init` were removed, since {fault}; tell its owner, who may have lost objects"))
        .collect())
}

fn expiry_of(area: &Area) -> Option<Expiry> {
    expiry(area.class, &area.prefix)
}

/// `None` for a class stands for the probes.
fn expiry(class: Option<Tier>, prefix: &str) -> Option<Expiry> {
    let days = match class {
        None => PROBES_EXPIRE_AFTER_DAYS,
        // Anyone who can write can make up a class; one beyond the highest ceiling is not ours, and stores choke on it.
        Some(class) => class.days().filter(|days| *days <= HIGHEST_CEILING)?,
    };
    Some(Expiry::new(prefix, days))
}
