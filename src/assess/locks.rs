//! How the store's locks differ from what a bundle is promised.

use jiff::Timestamp;

use super::{Standing, Unfinished, standing_of, unfinished};
use crate::Role;
use crate::repository::BundleState;
use crate::retention::{Lock, Moment, days_after};

/// `renew` is meant to run weekly, so this leaves time to notice that it has stopped.
pub const LAPSING_WITHIN_DAYS: u64 = 60;

#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Observation {
    /// The dated lock is shorter or weaker than promised, or there is none.
    LockShort {
        object: usize,
        role: Role,
        promised: Lock,
        actual: Option<Lock>,
    },
    HoldLifted {
        object: usize,
        role: Role,
    },
    /// The dated lock beneath an indefinite tier's hold ends soon.
    Lapsing {
        until: Timestamp,
    },
    HoldUnfinished,
    ReleaseUnfinished,
    /// It has a record in the period of an open matter, and not its hold.
    MatterUnmet {
        name: String,
    },
    /// It was released by itself from a matter that is still open.
    ReleasedFromMatter {
        name: String,
    },
    /// A hold is on that nothing of ours asks for.
    HeldByOthers,
}

pub fn observe(state: &BundleState, time: Moment) -> Vec<Observation> {
    let promise = &state.bundle.promise;
    let mut observations = Vec::new();
    for (object, one) in state.objects.iter().enumerate() {
        let role = one.object.role;
        let promised = promise.lock(role);
        // Without a manifest, each file is promised the date that it has, and nothing gives one for the rest.
        let has_a_date = Role::FILES.contains(&role) || !state.bundle.is_stand_in();
        if has_a_date && promised.retain_until > time.now && !one.stat.retains(&promised) {
            observations.push(Observation::LockShort { object, role, promised, actual: one.stat.lock() });
        }
        if promised.legal_hold && !one.stat.legal_hold {
            observations.push(Observation::HoldLifted { object, role });
        }
    }
    let indefinite = state.objects.iter().filter(|one| promise.tier_lock(one.object.role).legal_hold);
    let earliest_end = indefinite.filter_map(|one| Some(one.stat.lock()?.retain_until)).min();
    if let Some(until) = earliest_end.filter(|until| *until < days_after(&time, time.now, LAPSING_WITHIN_DAYS)) {
        observations.push(Observation::Lapsing { until });
    }
    let is_held_unasked =
        state.objects.iter().any(|one| one.stat.legal_hold && !promise.lock(one.object.role).legal_hold);
    let is_matter_over = !state.matters.is_empty() && state.matters.iter().all(|one| !one.is_open());
    observations.extend(match unfinished(state, time) {
        Some(Unfinished::Hold) => Some(Observation::HoldUnfinished),
        Some(Unfinished::Release) => Some(Observation::ReleaseUnfinished),
        Some(Unfinished::Upload) if is_matter_over => Some(Observation::ReleaseUnfinished),
        _ => is_held_unasked.then_some(Observation::HeldByOthers),
    });
    for stored in &state.matters {
        let name = stored.matter.name.clone();
        observations.extend(match standing_of(state, stored, time) {
            Standing::InOrder => None,
            Standing::Unmet => Some(Observation::MatterUnmet { name }),
            Standing::ReleasedAlone => Some(Observation::ReleasedFromMatter { name }),
            Standing::StillHeld => Some(Observation::ReleaseUnfinished),
        });
    }
    observations.dedup();
    observations
}
