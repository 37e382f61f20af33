//! Locks a matter, a note or a release record where the store's policy bounds the length of locks.
//!
//! These ask for other lengths than a bundle does: a matter for a year, a release for a week more than its bundle, and
//! a note on an old bundle for the few days that it has left. A policy that allows 31 days at most, or 30 at least,
//! refuses them and takes the bundles. So each gets a tier's lock instead, and a hold works wherever archiving does.

use std::collections::BTreeSet;

use crate::repository::Writer;
use crate::retention::{Lock, Policy, SHORTEST_BENEATH_HOLD, Tier, lock_end};
use crate::workers::locked;
use crate::{ErrorKind, Result};

/// What is being locked.
#[derive(Clone, Copy)]
pub enum Record {
    Matter,
    Note,
    Release,
}

impl Record {
    fn warning(self, days: u64, is_shorter: bool) -> String {
        let (what, loss) = match self {
            Self::Matter => (
                "a matter's own record",
                "a hold keeps an open matter beyond that, but whoever may lift the hold and delete can then remove the record",
            ),
            Self::Note => (
                "a note",
                "it may not outlast its bundle, so `verify` can report that bundle's lock or hold as lacking until it has expired",
            ),
            Self::Release => {
                ("the record of a release", "no rule expires it, but whoever may delete can then remove it")
            }
        };
        let loss = if is_shorter { loss } else { "that is longer than it needs" };
        format!("the store refused the usual lock on {what}, so it is locked for a tier's {days} days instead: {loss}")
    }
}

/// Calls `write` with `wanted`, and if that is refused, with the lock of each tier in use: the longest that is shorter
/// first, and then the longer ones. The error is the first refusal.
pub async fn within_bounds<T, F: Future<Output = Result<T>>>(
    writer: Writer<'_>,
    policy: &Policy,
    record: Record,
    wanted: Lock,
    write: impl Fn(Lock) -> F,
) -> Result<T> {
    let refusal = match write(wanted).await {
        Err(error) if error.kind() == ErrorKind::Permission => error,
        outcome => return outcome,
    };
    let lock_of = |days| Lock { retain_until: lock_end(&*writer.repo.clock, writer.repo.now(), days), ..wanted };
    let tiers = Box::pin(tiers_in_use(writer)).await.into_iter().filter(|days| *days <= policy.ceiling());
    let others = tiers.map(|days| (days, lock_of(days))).filter(|(_, lock)| *lock != wanted);
    let (shorter, longer): (Vec<_>, Vec<_>) = others.partition(|(_, lock)| lock.retain_until < wanted.retain_until);
    for (days, lock) in shorter.into_iter().rev().chain(longer) {
        match write(lock).await {
            Err(error) if error.kind() == ErrorKind::Permission => {}
            Err(error) => return Err(error),
            Ok(written) => {
                locked(writer.warnings).insert(record.warning(days, lock.retain_until < wanted.retain_until));
                return Ok(written);
            }
        }
    }
    Err(refusal)
}

/// In days, by the store's classes and rules. Whoever places a hold seldom has the hosts' settings.
async fn tiers_in_use(writer: Writer<'_>) -> BTreeSet<u64> {
    let (classes, rules) = tokio::join!(writer.repo.classes(), writer.store.expiry_rules());
    let with_rule = rules
        .into_iter()
        .flatten()
        .filter_map(|rule| Tier::from_class(rule.prefix.strip_prefix(&writer.repo.layout.prefix)?.strip_suffix('/')?));
    classes.into_iter().flatten().chain(with_rule).map(|class| class.days().unwrap_or(SHORTEST_BENEATH_HOLD)).collect()
}
