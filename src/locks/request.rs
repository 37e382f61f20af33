//! What can be asked of the planner.

use std::collections::BTreeSet;

use jiff::Timestamp;

use crate::retention::{Lock, Terms};
use crate::{Digest, Role};

#[derive(Clone, Copy, Debug)]
pub enum Request<'a> {
    /// Put back what was promised, and meet the open matters.
    Repair,
    /// The same for a bundle that was just stored, where what is lacking is no sign of tampering.
    Join,
    /// The trail is archived again under `terms`, which count from `archived_at`.
    Rerun {
        terms: &'a Terms,
        archived_at: Timestamp,
    },
    /// Repair, extend to `terms` in the bundle's own mode, and roll forward.
    Renew {
        terms: &'a Terms,
    },
    /// Move on the dated lock beneath an indefinite tier's hold.
    RollForward {
        terms: &'a Terms,
    },
    /// A segment's trail is still live: extend to `terms`, and keep each lock from running out.
    KeepAlive {
        terms: &'a Terms,
    },
    Hold {
        name: &'a str,
        reason: Option<&'a str>,
        matter: Option<Digest>,
    },
    Release(Release<'a>),
    /// Another run has changed the bundle too. Make the holds what the notes of both say, but leave those of `others`.
    Settle {
        others: &'a BTreeSet<Role>,
    },
    /// Give each object of a copy at least this lock.
    Raise {
        locks: &'a [Lock],
    },
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Release<'a> {
    pub name: Option<&'a str>,
    pub reason: Option<&'a str>,
    pub end_indefinite: bool,
    /// Also lift holds that someone else placed.
    pub lift_all: bool,
}
