//! What a bundle is promised: its manifest and its notes together.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::{Action, Manifest, Note};
use crate::Role;
use crate::retention::{Lock, Tiers};

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Promise {
    pub tiers: Tiers,
    /// The matters under which the bundle is held.
    pub holds: BTreeSet<String>,
    pub indefinite_ended: bool,
    /// When an indefinite tier ended, if its note kept locks that had been rolled forward.
    pub kept_at: Option<Timestamp>,
    /// The objects that someone else held before we did.
    pub held_by_others: BTreeSet<Role>,
    /// A hold in these is the one that makes a tier indefinite.
    files: BTreeMap<Role, Lock>,
    manifest: Lock,
    expired: BTreeSet<Role>,
    present: BTreeSet<Role>,
    /// The number of the last note that put our hold on an object.
    held_since_note: Option<u32>,
}

impl Promise {
    pub fn of<'a>(manifest: &Manifest, notes: impl IntoIterator<Item = &'a Note>) -> Self {
        Self::with_files(manifest, notes, BTreeSet::new())
    }

    /// The files of `present` are in this store, though a note from another, or from before a repair, calls them expired.
    pub fn with_files<'a>(
        manifest: &Manifest,
        notes: impl IntoIterator<Item = &'a Note>,
        present: BTreeSet<Role>,
    ) -> Self {
        let mut promise = Self {
            tiers: manifest.tiers.effective,
            holds: BTreeSet::new(),
            indefinite_ended: false,
            kept_at: None,
            held_by_others: BTreeSet::new(),
            files: manifest.objects.iter().map(|pin| (pin.role, pin.lock)).collect(),
            manifest: manifest.lock,
            expired: BTreeSet::new(),
            present,
            held_since_note: None,
        };
        for note in notes {
            promise.apply(note);
        }
        promise
    }

    pub fn apply(&mut self, note: &Note) {
        // A note cannot excuse a file that should still have been there.
        let had_lapsed = |role: &&Role| self.files.get(role).is_some_and(|lock| lock.retain_until <= note.at);
        self.expired.extend(note.expired.iter().filter(had_lapsed).filter(|role| !self.present.contains(role)));
        self.expired.retain(|role| note.restored.iter().all(|one| one.role != *role));
        let unheld: Vec<_> = Role::ALL.into_iter().filter(|role| !self.lock(*role).legal_hold).collect();
        match &note.action {
            Action::Extend { tiers, locks } => {
                if locks.is_empty() {
                    self.held_by_others.extend(&note.already_held);
                }
                self.tiers = self.tiers.joined(*tiers);
                for (role, lock) in locks {
                    self.raise(*role, *lock);
                }
            }
            Action::Hold { name } => drop(self.holds.insert(name.clone())),
            Action::Release { name } => drop(self.holds.remove(name)),
            Action::EndIndefinite => {
                if self.manifest.legal_hold && !note.kept.is_empty() {
                    self.kept_at = self.kept_at.max(Some(note.at));
                    for (role, lock) in &note.kept {
                        self.raise(*role, *lock);
                    }
                }
                self.indefinite_ended = true;
            }
        }
        // Two runs that hold at once give their notes one number, and the later may take the other's holds for foreign.
        if self.held_since_note == Some(note.number) && matches!(note.action, Action::Hold { .. }) {
            self.held_by_others.retain(|role| note.already_held.contains(role));
        }
        for role in unheld.into_iter().filter(|role| self.lock(*role).legal_hold).collect::<Vec<_>>() {
            self.held_since_note = Some(note.number);
            if note.already_held.contains(&role) {
                self.held_by_others.insert(role);
            } else {
                self.held_by_others.remove(&role);
            }
        }
    }

    /// Promises a file or the manifest at least `lock`, unless it has expired.
    pub fn raise(&mut self, role: Role, lock: Lock) {
        let promised = if role == Role::Manifest { Some(&mut self.manifest) } else { self.files.get_mut(&role) };
        if let Some(promised) = promised.filter(|_| !self.expired.contains(&role)) {
            *promised = promised.longer(lock);
        }
    }

    /// The lock that the tier alone gives. Signatures and notes last as long as the manifest.
    pub fn tier_lock(&self, role: Role) -> Lock {
        let lock = *self.files.get(&role).unwrap_or(&self.manifest);
        Lock { legal_hold: lock.legal_hold && !self.indefinite_ended, ..lock }
    }

    /// The least protection that the object must have.
    pub fn lock(&self, role: Role) -> Lock {
        let lock = self.tier_lock(role);
        Lock { legal_hold: lock.legal_hold || (!self.holds.is_empty() && !self.expired.contains(&role)), ..lock }
    }

    /// Promises no more for `role` than the dated lock that it has.
    pub fn cut(&mut self, role: Role, actual: Option<Lock>) {
        let lock = self.files.get_mut(&role).unwrap_or(&mut self.manifest);
        lock.mode = lock.mode.min(actual.map_or(lock.mode, |actual| actual.mode));
        lock.retain_until = lock.retain_until.min(actual.map_or(Timestamp::UNIX_EPOCH, |actual| actual.retain_until));
    }

    pub fn is_indefinite(&self) -> bool {
        self.tier_lock(Role::Manifest).legal_hold
    }
}
