//! The dated lock and the class of an object in a copy. Each lock keeps its mode and its end.

use crate::Role;
use crate::locks::plan::OUTLASTING_DAYS;
use crate::locks::step::Refusal;
use crate::repository::BundleState;
use crate::retention::{Lock, Moment, Policy, SHORTEST_BENEATH_HOLD, Tier, days_after, lock_end};

/// A rule counts from the upload, so an old object goes into the longest of these that its lock outlasts. The rule then
/// only hides it under a marker, and it goes when the lock ends.
const CLASSES_FOR_OLD_OBJECTS: [u64; 7] = [1, 7, 30, 90, 365, 1095, 2555];
/// An object stays in its own class if that keeps it no more than this beyond its lock.
const DAYS_OVER: u64 = 3;

/// For each of the source's objects, the dated lock that it has, or that it was promised if it has less.
pub fn locks_of_copy(state: &BundleState, policy: &Policy, time: Moment) -> Result<Vec<Lock>, Refusal> {
    let promise = &state.bundle.promise;
    let days = if promise.is_indefinite() { policy.ceiling().max(SHORTEST_BENEATH_HOLD) } else { policy.ceiling() };
    let mut locks = Vec::new();
    for one in &state.objects {
        let (role, promised) = (one.object.role, promise.lock(one.object.role));
        let actual = one.stat.lock().filter(|actual| promised.retain_until <= time.now || actual.covers(promised));
        // Under an event hold the date moves with the clock, and each night's copy would lock the target for a day more.
        let lock = actual.filter(|_| !one.stat.event_hold).unwrap_or(promised);
        let slack = if role == Role::Note { OUTLASTING_DAYS } else { 0 };
        if lock.retain_until > lock_end(&time, time.now, days + slack) {
            return Err(Refusal::OverCeiling { role, lock });
        }
        locks.push(Lock { legal_hold: false, ..lock });
    }
    Ok(locks)
}

/// A store refuses a date in the past, so an object that only a hold keeps goes up with the nearest one.
pub fn uploadable(lock: Lock, time: Moment) -> Lock {
    if lock.retain_until > time.now { lock } else { Lock { retain_until: lock_end(&time, time.now, 1), ..lock } }
}

/// The class for an object from the class `own`.
pub fn class_for(own: Tier, lock: Lock, time: Moment) -> Tier {
    let after = |days| days_after(&time, time.now, days);
    if own.days().is_none_or(|days| after(days.saturating_sub(DAYS_OVER)) <= lock.retain_until) {
        return own;
    }
    let outlasted = CLASSES_FOR_OLD_OBJECTS.into_iter().rfind(|days| after(*days) <= lock.retain_until);
    Tier::from_days(outlasted.unwrap_or(CLASSES_FOR_OLD_OBJECTS[0]))
}
