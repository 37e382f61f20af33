//! What a bundle is promised: its manifest and its notes together.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::{Action, Hold, Manifest, Note, Purpose};
use crate::Role;
use crate::retention::{Lock, Tiers};

#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Promise {
    pub tiers: Tiers,
    /// The matters under which the bundle is held.
    pub holds: BTreeSet<String>,
    pub indefinite_ended: bool,
    /// When an indefinite tier ended, if its note kept locks that had been rolled forward.
    pub kept_at: Option<Timestamp>,
    /// The objects that someone else held before we did.
    pub held_by_others: BTreeSet<Role>,
    /// The holds that a run began to place and has not promised yet.
    pub announced: BTreeSet<Hold>,
    /// A hold in these is the one that makes a tier indefinite.
    files: BTreeMap<Role, Lock>,
    manifest: Lock,
    expired: BTreeSet<Role>,
    /// For each hold that is on, the files that it found there. A copy can bring a note from a store where one of them
    /// had expired, and that must not excuse its loss here.
    held_files: BTreeMap<String, Vec<Role>>,
    pub present: BTreeSet<Role>,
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
            announced: BTreeSet::new(),
            files: manifest.objects.iter().map(|pin| (pin.role, pin.lock)).collect(),
            manifest: manifest.lock,
            expired: BTreeSet::new(),
            held_files: BTreeMap::new(),
            present,
            held_since_note: None,
        };
        for note in notes {
            promise.apply(note);
        }
        promise
    }

    pub fn apply(&mut self, note: &Note) {
        self.take_expired(note);
        let unheld: Vec<_> = Role::ALL.into_iter().filter(|role| !self.lock(*role).legal_hold).collect();
        match &note.action {
            Action::Extend { tiers, locks } => {
                self.tiers = self.tiers.joined(*tiers);
                for (role, lock) in locks {
                    self.raise(*role, *lock);
                }
            }
            Action::Hold { name } => {
                // Without the manifest, nobody could tell which files there had been.
                let was_found = |role: &Role| !note.is_without_manifest() && !note.expired.contains(role);
                let found = Role::FILES.into_iter().filter(was_found);
                self.held_files.insert(name.clone(), found.collect());
                self.holds.insert(name.clone());
            }
            Action::Release { name } => {
                self.held_files.remove(name);
                self.holds.remove(name);
            }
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
        self.take_holds_of_others(note, &unheld);
    }

    fn take_expired(&mut self, note: &Note) {
        for role in note.expired.iter().copied().filter(|role| !self.present.contains(role)) {
            let lock =
                if role == Role::Signature { Some(self.tier_lock(role)) } else { self.files.get(&role).copied() };
            // A note cannot excuse an object that should still have been there.
            if let Some(lock) = lock.filter(|lock| lock.retain_until <= note.at) {
                // From here on the signature no longer follows its manifest's lock.
                self.files.insert(role, lock);
                self.expired.insert(role);
            }
        }
        self.expired.retain(|role| note.restored.iter().all(|one| one.role != *role));
    }

    /// A note that is about to hold the objects `unheld` says anew which of them someone else holds.
    fn take_holds_of_others(&mut self, note: &Note, unheld: &[Role]) {
        match note.purpose() {
            Purpose::Announces(hold) => drop(self.announced.insert(hold)),
            Purpose::Places(_) => {
                self.announced.clear();
                // Two runs of 0.2.0 that hold at once give their notes one number, and the later may take the other's
                // holds for someone else's.
                if self.held_since_note == Some(note.number) && matches!(note.action, Action::Hold { .. }) {
                    self.held_by_others.retain(|role| note.already_held.contains(role));
                }
                let newly_held = unheld.iter().find(|role| self.lock(**role).legal_hold);
                self.held_since_note = newly_held.map(|_| note.number).or(self.held_since_note);
            }
            purpose => {
                self.announced.retain(|_| !matches!(purpose, Purpose::Ends(_)));
                return self.held_by_others.extend(&note.already_held);
            }
        }
        self.held_by_others.retain(|role| !unheld.contains(role));
        self.held_by_others.extend(unheld.iter().filter(|role| note.already_held.contains(role)));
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
        // A file that nothing pins, such as a log that a copy brings back to files without a manifest, has no tier here.
        let unpinned = Lock::new(self.manifest.mode, Timestamp::UNIX_EPOCH, false);
        let lock =
            *self.files.get(&role).unwrap_or(if Role::FILES.contains(&role) { &unpinned } else { &self.manifest });
        Lock { legal_hold: lock.legal_hold && !self.indefinite_ended, ..lock }
    }

    /// The least protection that the object must have.
    pub fn lock(&self, role: Role) -> Lock {
        let lock = self.tier_lock(role);
        let is_there = !self.expired.contains(&role) || self.held_files.values().any(|files| files.contains(&role));
        Lock { legal_hold: lock.legal_hold || (!self.holds.is_empty() && is_there), ..lock }
    }

    /// Promises no more for `role` than the dated lock that it has.
    pub fn cut(&mut self, role: Role, actual: Option<Lock>) {
        let lock = self.files.get_mut(&role).unwrap_or(&mut self.manifest);
        lock.mode = lock.mode.min(actual.map_or(lock.mode, |actual| actual.mode));
        lock.retain_until = lock.retain_until.min(actual.map_or(Timestamp::UNIX_EPOCH, |actual| actual.retain_until));
    }

    pub fn holds_on(&self) -> BTreeSet<Hold> {
        self.holds.iter().cloned().map(Hold::Named).chain(self.is_indefinite().then_some(Hold::Indefinite)).collect()
    }

    pub fn is_indefinite(&self) -> bool {
        self.tier_lock(Role::Manifest).legal_hold
    }
}
