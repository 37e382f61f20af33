//! The planner's rules for dated locks.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Planner, plan_object};
use crate::Role;
use crate::bundle::Action;
use crate::locks::Request;
use crate::locks::step::{Change, Refusal};
use crate::retention::{Clock, Lock, SHORTEST_BENEATH_HOLD, Terms, Tier, days_after, lock_end};

/// The lock that a new object of `tier` is uploaded with, and that its manifest promises.
pub fn sealed_lock(terms: &Terms, tier: Tier, archived_at: Timestamp, clock: &dyn Clock) -> Lock {
    terms.lock(tier, archived_at, clock)
}

/// What COMPLIANCE terms do to a GOVERNANCE lock.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum ModeChange {
    Raise,
    Keep,
}

impl Planner<'_> {
    /// The latest end of a lock that counts from `start`.
    fn ceiling(&self, start: Timestamp) -> Timestamp {
        lock_end(&self.time, start, self.policy.ceiling().max(SHORTEST_BENEATH_HOLD))
    }

    fn lock_under(&self, terms: &Terms, role: Role, start: Timestamp) -> Lock {
        sealed_lock(terms, self.before.bundle.manifest.tier_of(role, terms.effective), start, &self.time)
    }

    /// Manifests and notes are untrusted. A promise beyond both the store's own lock and what the request could ask
    /// for is struck out: else whoever planted one could have us lock data for a century.
    pub(super) fn cut_unfounded_promises(&mut self, request: Request<'_>) {
        let bundle = &self.before.bundle;
        // Locks beneath an indefinite tier counted from the day on which they were rolled forward.
        let start =
            self.promise.kept_at.unwrap_or(Timestamp::MIN).min(self.time.now).max(bundle.archived_at(&self.time));
        // Notes and the signature are promised what the manifest is, so it answers for them.
        for role in bundle.manifest.roles() {
            let promised = self.promise.lock(role);
            let most = match request {
                Request::Rerun { terms, archived_at } => self.lock_under(terms, role, archived_at),
                _ => Lock { retain_until: self.ceiling(start), ..promised },
            };
            let actual = self.before.object(role).and_then(|object| object.stat.lock());
            let is_founded = most.covers(promised) || actual.is_some_and(|actual| actual.covers(promised));
            if !is_founded && promised.retain_until > self.time.now {
                self.promise.cut(role, actual);
                self.plan.refusals.push(Refusal::Unfounded { role, promised });
            }
        }
    }

    /// Promises what `terms` give from `start`, where that is more. A conflict of modes on one object stops all of it.
    pub(super) fn extend(&mut self, terms: &Terms, start: Timestamp, mode_change: ModeChange) {
        let mut locks = BTreeMap::new();
        for role in self.before.bundle.manifest.roles().filter(|role| !self.has_expired(*role)) {
            let promised = self.promise.tier_lock(role);
            let mut wanted = self.lock_under(terms, role, start);
            if mode_change == ModeChange::Keep {
                wanted.mode = wanted.mode.min(promised.mode);
            }
            if wanted.retain_until <= self.time.now || promised.covers(wanted) {
                locks.insert(role, Lock { legal_hold: promised.legal_hold || wanted.legal_hold, ..promised });
                continue;
            }
            let conflict = if wanted.covers(promised) {
                self.before.object(role).and_then(|object| plan_object(role, &object.stat, wanted, self.time.now).1)
            } else {
                Some(Refusal::ModesConflict { role, stands: promised, wanted })
            };
            if let Some(conflict) = conflict {
                return self.plan.refusals.push(conflict);
            }
            locks.insert(role, promised.longer(wanted));
        }
        let Some(longest) = locks.values().copied().reduce(Lock::longer) else { return };
        locks.insert(Role::Manifest, longest);

        let (from, to) = (self.promise.tiers, self.promise.tiers.joined(terms.effective));
        let note = self.note(Action::Extend { tiers: to, locks }, None);
        let mut raised = self.promise.clone();
        raised.apply(&note);
        let gains = |role| {
            raised.tier_lock(role) != self.promise.tier_lock(role) && raised.tier_lock(role).binds_at(self.time.now)
        };
        if self.before.bundle.manifest.roles().any(gains) {
            self.add_note(note, if from == to { Change::Lengthened } else { Change::TiersRaised { from, to } });
        }
    }

    pub(super) fn raise(&mut self, locks: &[Lock]) {
        for (index, (one, lock)) in self.before.objects.iter().zip(locks).enumerate() {
            let lacking = |lock| plan_object(one.object.role, &one.stat, lock, self.time.now).0;
            if !lacking(*lock).is_empty() && lacking(*lock) != lacking(self.promise.lock(one.object.role)) {
                self.plan.changes.push(Change::BroughtUpToSource);
            }
            self.beyond_promise[index] = Some(*lock);
        }
    }

    pub(super) fn roll_forward(&mut self, terms: &Terms) {
        let sealed = &self.before.bundle.manifest.tiers;
        let mut furthest = None;
        for (index, state) in self.before.objects.iter().enumerate() {
            let promised = self.promise.tier_lock(state.object.role);
            // Terms have a say only in a lock whose mode they asked for, and the untrusted ones up to the ceiling.
            let asked = [
                (terms.mode, terms.beneath_hold_days),
                (sealed.mode, sealed.beneath_hold_days.min(self.policy.ceiling())),
            ];
            let days = asked.into_iter().filter(|(mode, _)| *mode >= promised.mode).map(|(_, days)| days);
            let until = lock_end(&self.time, self.time.now, days.fold(SHORTEST_BENEATH_HOLD, u64::max));
            let rolled = Lock::new(promised.mode, until, false);
            if promised.legal_hold && !state.stat.retains(&rolled) {
                self.beyond_promise[index] = Some(rolled);
                furthest = furthest.max(Some(until));
            }
        }
        self.plan.changes.extend(furthest.map(|to| Change::RolledForward { to }));
    }

    /// The dates that `roll_forward` has reached. No note has them, so without the hold nothing would promise them.
    pub(super) fn rolled_locks(&self) -> BTreeMap<Role, Lock> {
        let reached = |role| {
            let promised = self.promise.tier_lock(role);
            let actual = self.before.object(role).filter(|_| promised.legal_hold).and_then(|one| one.stat.lock());
            (role, self.lasting_as_long_as(Lock { legal_hold: false, ..promised }, actual))
        };
        let files = self.before.bundle.manifest.objects.iter().map(|pin| reached(pin.role));
        let manifest =
            files.clone().fold(reached(Role::Manifest).1, |lock, (_, file)| self.lasting_as_long_as(lock, Some(file)));
        // No file is promised more than its manifest, whose stricter mode can keep it from following.
        let files = files
            .map(|(role, lock)| (role, Lock { retain_until: lock.retain_until.min(manifest.retain_until), ..lock }));
        let is_more = |(role, lock): &(Role, Lock)| {
            lock.retain_until > self.promise.tier_lock(*role).retain_until.max(self.time.now)
        };
        files.chain([(Role::Manifest, manifest)]).filter(is_more).collect()
    }

    /// Gives a full tier from now to each lock that has less than half of one left.
    pub(super) fn keep_alive(&mut self, terms: &Terms) {
        let now = self.time.now;
        let mut latest = None::<Lock>;
        for (index, state) in self.before.objects.iter().enumerate() {
            let (tier, promised) = (terms.effective.of(state.object.role), self.promise.tier_lock(state.object.role));
            let half =
                days_after(&self.time, now, tier.days().unwrap_or(terms.beneath_hold_days)).duration_since(now) / 2;
            let mut lock =
                state.stat.lock().map(|actual| if self.notes.is_empty() { actual } else { actual.longer(promised) });
            if lock.is_none_or(|lock| lock.retain_until.duration_since(now) < half) {
                let full = sealed_lock(terms, tier, now, &self.time);
                lock = Some(Lock::new(full.mode.min(promised.mode), full.retain_until, false));
                self.beyond_promise[index] = lock;
            }
            if state.object.role != Role::Note {
                latest = latest.into_iter().chain(lock).reduce(Lock::longer);
            }
        }
        // A piece that outlived its manifest would look like one whose segment was never finished.
        let least = Lock::new(terms.mode.min(self.promise.tier_lock(Role::Manifest).mode), now, false);
        let outlasting = self.lasting_as_long_as(least, latest);
        for (index, state) in self.before.objects.iter().enumerate() {
            if !Role::FILES.contains(&state.object.role) {
                self.beyond_promise[index] =
                    Some(self.beyond_promise[index].map_or(outlasting, |own| own.longer(outlasting)));
            }
        }
    }

    /// `lock` with the date of `other`, if that is later, as strict, and under the ceiling.
    pub(super) fn lasting_as_long_as(&self, lock: Lock, other: Option<Lock>) -> Lock {
        let Some(other) = other.filter(|other| other.mode >= lock.mode) else { return lock };
        Lock { retain_until: lock.retain_until.max(other.retain_until.min(self.ceiling(self.time.now))), ..lock }
    }
}
