//! Tells of the holds on which the two stores differ, each once, with the command that settles it.

use std::collections::BTreeMap;

use crate::bundle::{BundleId, Hold};
use crate::commands::{Finding, FindingKind};
use crate::error::quoted;
use crate::locks::Decision;

/// Each with the first bundle that it was met on, unless it is about a matter alone.
#[derive(Default)]
pub(super) struct Disputes(BTreeMap<(Hold, Decision), Option<BundleId>>);

impl Disputes {
    pub fn add(&mut self, hold: Hold, decision: Decision, bundle: Option<&BundleId>) {
        if decision.is_dispute() {
            let first = self.0.entry((hold, decision)).or_default();
            *first = first.take().or(bundle.cloned());
        }
    }

    pub fn findings(&self, from: &str, to: &str) -> Vec<Finding> {
        let describe = |((hold, decision), bundle): (&(Hold, Decision), &Option<BundleId>)| {
            let id = bundle.as_ref().map_or("BUNDLE", BundleId::as_str);
            let (what, release) = match hold.name() {
                Some(name) if name == Hold::FOR_INDEFINITE && *decision == Decision::BringBack => {
                    (format!("the hold {}", quoted(name)), format!("{id} --end-indefinite"))
                }
                Some(name) => (format!("the hold {}", quoted(name)), format!("--name={}", shell_word(name))),
                None => (format!("the indefinite tier of bundle {id}"), format!("{id} --end-indefinite")),
            };
            let release_in =
                |store| format!("`praxis-worm hold {release} --release --yes --store {}`", shell_word(store));
            let in_target = |outcome| {
                format!(
                    "{what} is on in the source, but was released in the target, and {outcome}; to end it in the source too, run {}",
                    release_in(from)
                )
            };
            let message = match decision {
                Decision::Keep => format!(
                    "{what} was released in the source, and stays on in the copy; to end it there too, run this `copy` with --release-holds"
                ),
                Decision::KeepForMatter => format!(
                    "{what} was released in the source, and stays on in the copy for a matter of its own; to end that, run {}",
                    release_in(to)
                ),
                Decision::BringBack => in_target("comes back with its bundles"),
                _ => in_target("is not put back"),
            };
            Finding::new(FindingKind::HoldsDiffer, message)
        };
        // A matter is never opened again, but "is not put back" would be untrue if its bundles' holds are.
        let is_told = |(hold, decision): &(Hold, Decision), bundle: &Option<BundleId>| {
            bundle.is_none()
                && *decision == Decision::LeaveOut
                && self.0.contains_key(&(hold.clone(), Decision::BringBack))
        };
        self.0.iter().filter(|(key, bundle)| !is_told(key, bundle)).map(describe).collect()
    }
}

/// A name comes from the bucket, and the command is there to be pasted.
fn shell_word(text: &str) -> String {
    let is_plain = |one: char| one.is_ascii_alphanumeric() || "-_./:".contains(one);
    if text.chars().all(is_plain) { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
