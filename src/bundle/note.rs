//! Notes: later changes to what a bundle is promised.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Author, FORMAT, Name};
use crate::retention::{Lock, Mode, Tiers};
use crate::store::VersionId;
use crate::{Digest, Role};

/// A small locked record of a change to a bundle's retention.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Note {
    pub(crate) format: u32,
    /// Binds the note to one manifest; all zeros if the files had none yet.
    pub(crate) manifest_sha256: Digest,
    /// Its place among the bundle's notes, from 1.
    pub number: u32,
    /// When it was written.
    pub at: Timestamp,
    /// What changed.
    #[serde(flatten)]
    pub action: Action,
    /// Why, in the operator's words.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// Who wrote it, in the writer's own word. Releases up to 0.2.0 did not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by: Option<Author>,
    /// Objects that had expired before, and that the change therefore does not cover.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub expired: Vec<Role>,
    /// The digest of the stored matter that a hold was placed for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub matter: Option<Digest>,
    /// If `renew` wrote it: the tiers that it brought the whole source up to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) source_tiers: Option<Tiers>,
    /// Objects that someone else had already put a hold on. Our release leaves theirs on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub already_held: Vec<Role>,
    /// The name of a hold that is about to be placed; empty for an indefinite tier's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) placing: Option<String>,
    /// Objects whose promised protection was put back.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) repaired: Vec<Repair>,
    /// Objects whose bytes were put back from another store.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) restored: Vec<Restoration>,
    /// If it ends an indefinite tier: the dated locks that had been moved on beneath that hold, and are promised now.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) kept: BTreeMap<Role, Lock>,
    /// If it ends the last hold: when each of the others was released. Only this note is copied to `_releases/`, so
    /// a copy that comes after the notes have expired learns of the earlier releases from here.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) released: BTreeMap<String, Timestamp>,
    /// Likewise, whether an indefinite tier was ended before.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) indefinite_ended: bool,
}

/// One reason for the store's legal hold.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Hold {
    Named(String),
    Indefinite,
}

impl Hold {
    /// An indefinite tier ends for good. Where only a copy has ended it, a hold of this name takes its place there.
    pub const FOR_INDEFINITE: &str = "indefinite-in-source";

    pub fn name(&self) -> Option<&str> {
        if let Self::Named(name) = self { Some(name) } else { None }
    }

    /// As in [`Note::placing`].
    pub fn into_name(self) -> String {
        self.name().unwrap_or_default().into()
    }
}

/// What a note is for. Release 0.1.0 refuses an action that it does not know, so the last three are all stored as an
/// `extend` that extends nothing.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Purpose {
    Extension,
    Places(Hold),
    Ends(Hold),
    Announces(Hold),
    Repair,
    HoldsOfOthers,
}

impl Note {
    pub(crate) fn purpose(&self) -> Purpose {
        match (&self.action, &self.placing) {
            (Action::Hold { name }, _) => Purpose::Places(Hold::Named(name.clone())),
            (Action::Release { name }, _) => Purpose::Ends(Hold::Named(name.clone())),
            (Action::EndIndefinite, _) => Purpose::Ends(Hold::Indefinite),
            (Action::Extend { locks, .. }, _) if locks.values().any(|lock| lock.legal_hold) => {
                Purpose::Places(Hold::Indefinite)
            }
            (Action::Extend { locks, .. }, _) if !locks.is_empty() => Purpose::Extension,
            (_, Some(name)) if name.is_empty() => Purpose::Announces(Hold::Indefinite),
            (_, Some(name)) => Purpose::Announces(Hold::Named(name.clone())),
            _ if self.already_held.is_empty() => Purpose::Repair,
            _ => Purpose::HoldsOfOthers,
        }
    }

    pub(crate) fn places(&self) -> Option<Hold> {
        if let Purpose::Places(hold) = self.purpose() { Some(hold) } else { None }
    }

    pub(crate) fn ends(&self) -> Option<Hold> {
        if let Purpose::Ends(hold) = self.purpose() { Some(hold) } else { None }
    }

    pub(crate) fn announces(&self) -> Option<Hold> {
        if let Purpose::Announces(hold) = self.purpose() { Some(hold) } else { None }
    }

    /// The store removes a bundle's objects in any order. If this note went first, a released hold would seem to have
    /// been lifted, or a repaired file to be damaged.
    pub(crate) fn must_expire_last(&self) -> bool {
        self.ends().is_some() || !self.restored.is_empty()
    }

    /// Notes count in this order in every store. An announcement shares its number with the note that follows it. So do
    /// the notes of two runs that race, and then a hold outweighs a release.
    pub(crate) fn order(&self) -> (u32, u8, Timestamp) {
        let rank = match self.purpose() {
            Purpose::Announces(_) => 0,
            Purpose::Ends(_) => 1,
            _ => 2,
        };
        (self.number, rank, self.at)
    }

    /// Adds to `released` the holds that `others` release, but for its own.
    pub(crate) fn name_releases_among<'a>(&mut self, others: impl Iterator<Item = &'a Self>) {
        for other in others.filter(|other| other.action != self.action) {
            if let Action::Release { name } = &other.action {
                self.released.insert(name.clone(), other.at);
            }
        }
    }

    /// Whether it was written for files that had no manifest.
    pub(crate) fn is_without_manifest(&self) -> bool {
        self.manifest_sha256 == Digest::default()
    }

    /// Reads a note that agrees with the name of its object.
    pub(crate) fn parse(bytes: &[u8], name: &Name) -> Option<Self> {
        let note: Self = serde_json::from_slice(bytes).ok()?;
        (note.format == FORMAT && *name == Name::of_note(note.number, &Digest::of(bytes))).then_some(note)
    }

    /// If the note records a repair: what had been wrong, in a clause for each object.
    #[must_use]
    pub fn repairs(&self) -> Vec<String> {
        let restored = self.restored.iter().filter(|one| !one.had_expired).map(|one| {
            format!("the {} object was {}", one.role, if one.damaged.is_empty() { "gone" } else { "altered" })
        });
        restored.chain(self.repaired.iter().map(ToString::to_string)).collect()
    }
}

/// An object that was lost or altered.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
pub struct Restoration {
    pub role: Role,
    /// The versions that had other bytes.
    pub damaged: Vec<VersionId>,
    /// Whether it had merely expired in this store, while another kept it. That is no repair.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub had_expired: bool,
}

/// What an object had before its protection was put back.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
pub struct Repair {
    /// The object.
    pub role: Role,
    /// The mode of its dated lock, if it had one.
    pub mode: Option<Mode>,
    /// The end of that lock.
    pub retain_until: Option<Timestamp>,
    /// Whether it was under a legal hold.
    pub legal_hold: bool,
}

impl fmt::Display for Repair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} object had ", self.role)?;
        match self.mode.zip(self.retain_until) {
            Some((mode, until)) => write!(f, "{mode} until {until}")?,
            None => f.write_str("no dated lock")?,
        }
        f.write_str(if self.legal_hold { " and a hold" } else { " and no hold" })
    }
}

/// The change that a [`Note`] records.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "action")]
#[non_exhaustive]
pub enum Action {
    /// The tiers were raised.
    #[non_exhaustive]
    Extend {
        /// The effective tiers from now on.
        tiers: Tiers,
        /// The locks from now on.
        locks: BTreeMap<Role, Lock>,
    },
    /// A legal hold was placed.
    #[non_exhaustive]
    Hold {
        /// The matter.
        name: String,
    },
    /// A legal hold was released.
    #[non_exhaustive]
    Release {
        /// The matter.
        name: String,
    },
    /// The hold that made a tier indefinite was ended.
    EndIndefinite,
}
