//! How `copy` decides each hold of a bundle. Only a hold that is on in one store and not in the other needs deciding.
//!
//! | On in | The other store | And | Decision |
//! |---|---|---|---|
//! | `from` | has not released it | | `Bring` |
//! | `from` | has released it | the run is a repair | `LeaveOut`, with a warning |
//! | `from` | has released it | it is no repair | `BringBack`, with a warning |
//! | `to` | has not released it | | none: the hold is the target's own |
//! | `to` | has released it | there is no `--release-holds` | `Keep`, with a warning |
//! | `to` | has released it | an open matter that only `to` has wants it | `KeepForMatter`, with a warning |
//! | `to` | has released it | otherwise | `Release` |
//!
//! A run is a repair if it has `--read-target` or names bundles, or if the target has the versions that the manifest pins.
//! It also acts as one where a note of the source is damaged, since that note may be a release. `Side::has_released` says
//! what counts as released. An indefinite tier ends for good, so its hold comes back as [`Hold::FOR_INDEFINITE`].

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;

use crate::bundle::{Hold, Note};
use crate::repository::StoredMatter;

/// What one store knows about the holds of one bundle.
#[derive(Default)]
pub struct Side<'a> {
    pub on: BTreeSet<Hold>,
    /// In order. They can outlast their bundle.
    pub notes: Vec<&'a Note>,
    /// The releases in `_releases/`, which outlast the notes.
    pub records: &'a [(Hold, Timestamp)],
    /// The matters that cover the bundle, as they are once this run has copied them.
    pub matters: &'a [Arc<StoredMatter>],
}

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Decision {
    Bring,
    BringBack,
    LeaveOut,
    Release,
    /// For want of `--release-holds`.
    Keep,
    /// An open matter that only the target has wants it.
    KeepForMatter,
}

impl Decision {
    /// Whether the two stores' operators have decided differently, so that a person must settle it.
    pub fn is_dispute(self) -> bool {
        !matches!(self, Self::Bring | Self::Release)
    }
}

pub fn decide(from: &Side<'_>, to: &Side<'_>, is_repair: bool, release_holds: bool) -> Vec<(Hold, Decision)> {
    let for_indefinite = Hold::Named(Hold::FOR_INDEFINITE.into());
    let mut decisions = Vec::new();
    for hold in from.on.difference(&to.on) {
        decisions.extend(match to.has_released(hold, from) {
            _ if *hold == for_indefinite && to.on.contains(&Hold::Indefinite) => None,
            false => Some((hold.clone(), Decision::Bring)),
            true if is_repair => Some((hold.clone(), Decision::LeaveOut)),
            true if *hold == Hold::Indefinite => {
                (!to.on.contains(&for_indefinite)).then(|| (for_indefinite.clone(), Decision::BringBack))
            }
            true => Some((hold.clone(), Decision::BringBack)),
        });
    }
    for hold in to.on.difference(&from.on) {
        let is_released =
            from.has_released(hold, to) || (*hold == for_indefinite && from.has_released(&Hold::Indefinite, to));
        let is_unknown_to_source = |one: &StoredMatter| from.open_matters(hold).all(|other| other.digest != one.digest);
        decisions.extend(match is_released {
            false => None,
            true if !release_holds => Some((hold.clone(), Decision::Keep)),
            true if to.open_matters(hold).any(is_unknown_to_source) => Some((hold.clone(), Decision::KeepForMatter)),
            true => Some((hold.clone(), Decision::Release)),
        });
    }
    decisions
}

impl Side<'_> {
    fn open_matters(&self, hold: &Hold) -> impl Iterator<Item = &StoredMatter> {
        self.matters.iter().map(|one| &**one).filter(move |one| one.is_open() && Some(&*one.matter.name) == hold.name())
    }

    fn times_of_release(&self, hold: &Hold) -> impl Iterator<Item = Timestamp> {
        let noted = self.notes.iter().filter(move |note| note.ends().as_ref() == Some(hold)).map(|note| note.at);
        noted.chain(self.records.iter().filter(move |(own, _)| own == hold).map(|(_, at)| *at))
    }

    /// The notes that have placed or announced the hold since it was last released here, the newest first.
    fn placings(&self, hold: &Hold) -> Vec<&Note> {
        let since_release = self.notes.iter().rev().take_while(|note| note.ends().as_ref() != Some(hold));
        since_release.filter(|note| note.places().or(note.announces()).as_ref() == Some(hold)).copied().collect()
    }

    /// Whether this store has released the very hold that is on in `holder`. A name can be used again, so an earlier
    /// release of it does not count.
    fn has_released(&self, hold: &Hold, holder: &Self) -> bool {
        if *hold == Hold::Indefinite {
            return self.times_of_release(hold).next().is_some();
        }
        let is_wanted = |one: &StoredMatter| self.times_of_release(hold).all(|at| at < one.matter.placed_at);
        if self.open_matters(hold).any(is_wanted) {
            return false;
        }
        let placings = holder.placings(hold);
        let has_released_its_matter =
            |note: &Note| self.matters.iter().any(|one| !one.is_open() && Some(one.digest) == note.matter);
        let was_released_after = |note: &Note| {
            self.notes.iter().skip_while(|own| **own != note).any(|later| later.ends().as_ref() == Some(hold))
        };
        if placings.iter().any(|note| has_released_its_matter(note) || was_released_after(note)) {
            return true;
        }
        // The two notes were written in different stores, or ours have expired, so only their times order them. A
        // release that the holder has too came before its hold, whatever the clocks say.
        let placed_at = placings.first().map(|note| note.at);
        let known: Vec<_> = holder.times_of_release(hold).collect();
        let namesakes = self.matters.iter().filter(|one| Some(&*one.matter.name) == hold.name());
        let of_matters = namesakes.filter_map(|one| Some(one.release.as_ref()?.at));
        self.times_of_release(hold).filter(|at| !known.contains(at)).chain(of_matters).any(|at| Some(at) >= placed_at)
    }
}
