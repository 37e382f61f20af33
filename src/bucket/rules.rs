//! Whether the bucket's lifecycle rules expire our classes, and whether other people's reach them.

use crate::error::{Result, quoted};
use crate::repository::Repository;
use crate::retention::Tier;
use crate::store::{Backend, ExpiryRule};

/// Whether some rule hides a class's objects at the right age, and that one or another then removes them.
pub fn expires(repo: &Repository, rules: &[ExpiryRule], class: Tier) -> bool {
    let prefix = repo.layout.class_prefix(class);
    let covering = || rules.iter().filter(|rule| rule.covers(&prefix));
    covering().any(|rule| rule.days == class.days()) && covering().any(|rule| rule.noncurrent_days.is_some())
}

/// A warning if nothing will ever remove what is stored in `class`.
pub fn expiry_warning(repo: &Repository, rules: &Result<Vec<ExpiryRule>>, class: Tier) -> Option<String> {
    if class == Tier::Indefinite || repo.store.describe().backend != Backend::S3 {
        return None;
    }
    match rules {
        Ok(rules) if expires(repo, rules, class) => None,
        Ok(_) => Some(format!(
            "the class {class} has no expiry rule, so it is kept but never removed; run `praxis-worm init`, which writes one unless the folder is someone else's, and then suggests a prefix"
        )),
        Err(error) => Some(format!("whether the class {class} expires is unknown: {error}")),
    }
}

/// Says which of other people's rules hide our objects early or move them, and what to do.
pub fn foreign_rules(repo: &Repository, rules: &[ExpiryRule], classes: &[Tier]) -> Vec<String> {
    let describe = |rule: &ExpiryRule| {
        let reaches = |class: &&Tier| {
            let prefix = repo.layout.class_prefix(**class);
            prefix.starts_with(&rule.prefix) || rule.prefix.starts_with(&prefix)
        };
        let is_early = |class: &&Tier| rule.days.is_some_and(|days| class.days().is_none_or(|own| days < own));
        let effect = match classes.iter().filter(reaches).find(is_early) {
            Some(class) => format!("puts delete markers on the class {class} before its time"),
            None if rule.transitions => format!(
                "moves the class {} to other storage, where it may be unreadable",
                classes.iter().find(reaches)?
            ),
            None => return None,
        };
        Some(format!("the lifecycle rule {} {effect}: narrow its prefix", quoted(&rule.id)))
    };
    rules.iter().filter_map(describe).collect()
}
