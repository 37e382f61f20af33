//! Whether the lifecycle rules remove our objects in time, and nobody else's.

use std::collections::BTreeSet;

use super::{Diagnosis, Status};
use crate::bucket::ownership::Area;
use crate::bucket::rules::{expires, foreign_rules};
use crate::repository::Repository;
use crate::retention::{HIGHEST_CEILING, Tier, Tiers};
use crate::store::ExpiryRule;

/// Removal may be this much later than by our own rules.
const DAYS_OF_GRACE: u64 = 6;

/// Without `areas`, which takes the right to list, only the classes of `tiers` are checked.
pub(super) fn check(
    repo: &Repository,
    rules: &[ExpiryRule],
    areas: Option<&[Area]>,
    tiers: Tiers,
    diagnosis: &mut Diagnosis,
) {
    let classes: Vec<_> = match areas {
        Some(areas) => areas.iter().filter(|area| !area.is_foreign()).filter_map(|area| area.class).collect(),
        None => BTreeSet::from([tiers.audit, tiers.evidence]).into_iter().collect(),
    };
    check_classes(repo, rules, &classes, diagnosis);
    for area in areas.unwrap_or_default() {
        if let Some(others) = area.describe_others() {
            let (status, advice) = advise_on_others(repo, area, tiers);
            let name = area.class.map_or_else(|| "probe".into(), |class| class.to_string());
            diagnosis.add(format!("foreign-data-{name}"), status, format!("{others}. {advice}"));
        }
    }
}

fn advise_on_others(repo: &Repository, area: &Area, tiers: Tiers) -> (Status, String) {
    let (status, advice) = match (area.is_foreign(), area.has_our_rule) {
        (true, true) => (Status::Failed, "A rule of ours expires it. Run `praxis-worm init`, which removes that rule."),
        (true, false) if area.is_needed(tiers) => {
            return (Status::Failed, format!("praxis-worm needs that folder. {}", Area::suggest_prefix(repo)));
        }
        (true, false) if area.holds_ours => (
            Status::Warning,
            "It gets no rule, so our objects in it never expire. Move the others out, and run `praxis-worm init`.",
        ),
        (true, false) => (Status::Ok, "It is no class, and no rule of ours reaches it."),
        (false, _) if area.class == Some(Tier::Indefinite) => (Status::Ok, "No rule of ours reaches them."),
        (false, _) => (Status::Warning, "Our rule expires them too, so move out what must stay."),
    };
    (status, advice.into())
}

fn check_classes(repo: &Repository, rules: &[ExpiryRule], classes: &[Tier], diagnosis: &mut Diagnosis) {
    for class in classes {
        let prefix = repo.layout.class_prefix(*class);
        let clears_markers = rules.iter().any(|rule| rule.clears_markers && rule.covers(&prefix));
        let late = days_late(rules, &prefix, *class);
        if late > DAYS_OF_GRACE || (late > 0 && !expires(repo, rules, *class)) {
            let message = format!("The rules remove this class's objects {late} day(s) late. Run `praxis-worm init`.");
            diagnosis.add(format!("expiry-{class}"), Status::Failed, message);
            continue;
        }
        let (status, message) = match class {
            Tier::Indefinite => (Status::Ok, "The class is meant never to expire, and has no rule of ours."),
            _ if class.days() > Some(HIGHEST_CEILING) => (
                Status::Warning,
                "No tier can be this long, so someone else wrote here, and `init` gives it no rule. Find out who.",
            ),
            _ if !expires(repo, rules, *class) => (
                Status::Failed,
                "No rule hides this class's objects at their age and then removes them, so they stay for ever. Run `praxis-worm init`.",
            ),
            _ if !clears_markers => (
                Status::Warning,
                "No rule clears this class's delete markers, so they pile up. Run `praxis-worm init`, which adds one if the store takes it.",
            ),
            Tier::Days(_) => {
                (Status::Ok, "Rules remove this class's objects after their time, and then their markers.")
            }
        };
        diagnosis.add(format!("expiry-{class}"), status, message);
    }
    let (status, message) = match foreign_rules(repo, rules, classes).as_slice() {
        [] => (Status::Ok, "No other rule hides our classes early, or moves them.".into()),
        overlaps => (Status::Warning, format!("Locks hold regardless, but {}.", overlaps.join("; and "))),
    };
    diagnosis.add("foreign-rules", status, message);
}

/// How much later than our own rules the earliest ones remove a class's objects; 0 if none do.
fn days_late(rules: &[ExpiryRule], prefix: &str, class: Tier) -> u64 {
    let earliest =
        |days: fn(&ExpiryRule) -> Option<u64>| rules.iter().filter(|rule| rule.covers(prefix)).filter_map(days).min();
    match (class.days(), earliest(|rule| rule.days), earliest(|rule| rule.noncurrent_days)) {
        (Some(own), Some(hidden), Some(removed)) => {
            hidden.saturating_add(removed).saturating_sub(own.saturating_add(1))
        }
        _ => 0,
    }
}
