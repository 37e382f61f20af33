//! What is wrong with what the repository loaded, as data and with no I/O. Every command asks here, so that they all
//! give one answer: a command only chooses how much to load, and how to show the result.

pub(crate) mod baseline;
mod bundle;
pub(crate) mod fleet;
mod holds;
mod locks;
mod matters;
mod segments;
mod source;

pub(crate) use self::bundle::{Fault, Remains, faults, faults_in_listing, faults_without_manifest, remains};
pub(crate) use self::holds::{Unfinished, held_by_others, unfinished};
pub(crate) use self::locks::{LAPSING_WITHIN_DAYS, Observation, observe};
pub(crate) use self::matters::{Standing, names_of_lost, standing, standing_of};
pub(crate) use self::segments::{Break, Sighting, break_before};
pub(crate) use self::source::{Grounds, History, Loss, LossKind};
