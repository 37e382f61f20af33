//! What can be asked of the planner.

use jiff::Timestamp;

use crate::Digest;
use crate::bundle::Restoration;
use crate::retention::{Lock, Terms};

#[derive(Clone, Copy, Debug)]
pub enum Request<'a> {
    /// Only observe.
    Verify,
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
    /// Notes up to the number `after` are about to come from another store, which knows nothing of others' holds here.
    RecordOthersHolds {
        after: u32,
    },
    /// The bundle is a copy. `locks` has the source's lock for each of its objects, and `restored` those whose bytes
    /// were just put back.
    Copy {
        locks: &'a [Option<Lock>],
        restored: &'a [Restoration],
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
