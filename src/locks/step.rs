//! A plan, as data.

use std::fmt;

use jiff::Timestamp;

use crate::bundle::{self, Name, Note, Place};
use crate::error::quoted;
use crate::repository::{BundleState, ObjectRef};
use crate::retention::{Lock, Mode, Tiers};
use crate::{Digest, Error, Result, Role};

#[derive(Clone, Debug)]
pub struct Plan {
    /// In order. Protection is raised before its note is written, and lowered only after, so that a kill in between
    /// never leaves the evidence with less than is promised.
    pub steps: Vec<Step>,
    /// What the steps come to, for people.
    pub changes: Vec<Change>,
    pub refusals: Vec<Refusal>,
    /// The state that the steps would leave.
    pub predicted: BundleState,
}

/// Objects are named by their index in the bundle's state. A new note takes the next one.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Step {
    Protect {
        object: usize,
        protection: Protection,
    },
    LiftHold {
        object: usize,
    },
    /// Lifts the hold on a version that is no part of the bundle.
    LiftStray {
        version: ObjectRef,
    },
    WriteNote {
        note: Box<Note>,
        lock: Lock,
    },
    /// Copies the note that ended the last hold to where it outlasts the bundle.
    RecordRelease {
        note: Box<Note>,
        lock: Lock,
    },
}

impl Step {
    pub(super) fn concerns_holds(&self) -> bool {
        match self {
            Self::Protect { protection, .. } => protection.hold,
            Self::WriteNote { note, .. } => note.places().or(note.ends()).is_some(),
            _ => true,
        }
    }

    /// Whether it records for good that someone else has held an object, or has lowered its protection.
    pub(super) fn blames_others(&self) -> bool {
        matches!(self, Self::WriteNote { note, .. } if !note.already_held.is_empty() || !note.repaired.is_empty())
    }
}

/// What one object is to gain.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Protection {
    pub retention: Option<(Mode, Timestamp)>,
    pub hold: bool,
}

impl Protection {
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }
}

#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Change {
    Repaired,
    TiersRaised { from: Tiers, to: Tiers },
    Lengthened,
    BroughtUpToSource,
    Copied { has_manifest: bool },
    Added { role: Role },
    PutBack { role: Role, has_expired: bool },
    RolledForward { to: Timestamp },
    HoldPlaced { name: String },
    HoldReleased { name: String },
    IndefiniteEnded,
    HoldLifted { has_expiry_rule: bool },
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Repaired => f.write_str("protection that was promised is put back"),
            Self::TiersRaised { from, to } => {
                write!(f, "tiers {}/{} become {}/{}", from.audit, from.evidence, to.audit, to.evidence)
            }
            Self::Lengthened => f.write_str("the dated lock is lengthened"),
            Self::BroughtUpToSource => f.write_str("its locks are brought up to the source's"),
            Self::Copied { has_manifest: true } => f.write_str("it is copied"),
            Self::Copied { has_manifest: false } => f.write_str("what is left of it is copied"),
            Self::Added { role } => write!(f, "a {role} is copied"),
            Self::PutBack { role, has_expired: true } => write!(f, "the {role} had expired there, and is copied again"),
            Self::PutBack { role, has_expired: false } => write!(f, "the {role} was lost or altered, and is put back"),
            Self::RolledForward { to } => write!(f, "the lock beneath the hold rolls forward to {to}"),
            Self::HoldPlaced { name } => write!(f, "hold {} is placed", quoted(name)),
            Self::HoldReleased { name } => write!(f, "hold {} is released", quoted(name)),
            Self::IndefiniteEnded => f.write_str("the indefinite tier is ended"),
            Self::HoldLifted { has_expiry_rule: true } => f.write_str("the store's hold is lifted"),
            Self::HoldLifted { has_expiry_rule: false } => f.write_str(
                "the store's hold is lifted; no rule expires its class, so after its lock an administrator must delete it",
            ),
        }
    }
}

/// What was asked for or promised, and will not be done.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Refusal {
    /// The object is gone before its time.
    Missing { role: Role },
    /// Neither the store nor our own settings bear the promise out, so its manifest or note may be planted.
    Unfounded { role: Role, promised: Lock },
    /// The source's lock ends later than we may lock anything.
    OverCeiling { role: Role, lock: Lock },
    /// One lock is stricter and the other longer. The only lock that covers both is one that nobody asked for.
    ModesConflict { role: Role, stands: Lock, wanted: Lock },
    /// A manifest or a note could not be read, so the promise is not wholly known.
    Incomplete,
}

impl Refusal {
    pub fn error(&self, place: &Place) -> Error {
        match *self {
            Self::Missing { role } => Error::finding(
                format!("the {role} of {place} is gone before its time"),
                "Run `praxis-worm verify` on it.",
            ),
            Self::Unfounded { promised, .. } => Error::finding(
                format!(
                    "{place} is promised a lock until {}, beyond the ceiling, and was not given it",
                    promised.retain_until
                ),
                "Find out who wrote its manifest and notes.",
            ),
            Self::OverCeiling { role, lock } => Error::settings(
                format!("the {role} of {place} has {lock}, beyond the ceiling, so it was not copied"),
                "A lock cannot be undone. If that date is meant, raise PRAXIS_WORM_MAX_DAYS.",
            ),
            Self::ModesConflict { role, stands, wanted } => {
                let dated = |lock| Lock { legal_hold: false, ..lock };
                let (stands, wanted) = (dated(stands), dated(wanted));
                let (only_way, hint) = if stands.mode < wanted.mode {
                    (
                        stands.retain_until,
                        "To get the shorter COMPLIANCE lock, archive the trail under another --source or prefix. \
                     To accept what stands, set PRAXIS_WORM_MODE=governance; to make all of it irrevocable, set the tiers that long. \
                     If the lock is the bucket's default retention, remove that, and delete the version with the governance bypass.",
                    )
                } else {
                    (
                        wanted.retain_until,
                        "To get the longer GOVERNANCE lock, archive the trail under another --source or prefix. \
                     To extend what stands, which cannot be undone, set PRAXIS_WORM_MODE=compliance.",
                    )
                };
                let message = format!(
                    "the {role} of {place} keeps {stands}, not {wanted}: the store could only give both as COMPLIANCE until {only_way}, which nobody asked for"
                );
                Error::settings(message, hint)
            }
            Self::Incomplete => {
                Error::store(format!("the store lists a manifest or a note of {place} but does not show it"))
            }
        }
    }
}

/// A note's bytes, and the name that follows from them.
pub(super) fn encode(note: &Note) -> Result<(Name, Vec<u8>)> {
    let bytes = bundle::to_json(note)?;
    Ok((Name::of_note(note.number, &Digest::of(&bytes)), bytes))
}
