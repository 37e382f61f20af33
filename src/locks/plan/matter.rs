//! The plans for a matter's own objects. A matter is held for as long as it is open.

use super::Decision;
use crate::bundle::matter::{MATTER_FILE, Matter, MatterRelease, MatterRepair, RELEASE_FILE, REPAIR_FILE};
use crate::bundle::{self, Author, FORMAT};
use crate::repository::{MatterState, StoredMatter};
use crate::retention::{Lock, Moment, Policy, SHORTEST_BENEATH_HOLD, lock_end, whole_second};
use crate::store::Version;
use crate::{Digest, Result};

#[derive(Clone, Debug)]
pub enum MatterStep {
    /// Stores a document in the matter's folder.
    Write {
        file: &'static str,
        bytes: Vec<u8>,
        lock: Lock,
    },
    /// Copies one from the other store.
    Transfer {
        version: Version,
        is_held: bool,
    },
    Hold,
    Lift,
}

/// What the target has of a matter of the source.
#[derive(Clone, Copy)]
pub struct MatterCopy<'a> {
    /// `None` if it has no valid one.
    pub state: Option<&'a MatterState>,
    /// Whether it has any version of the matter, or of its release, valid or not.
    pub lists_matter: bool,
    pub lists_release: bool,
    /// Whether an open matter of the same name there has the whole period.
    pub has_successor: bool,
}

pub struct MatterPlanner<'a> {
    pub policy: &'a Policy,
    pub time: Moment,
}

impl MatterPlanner<'_> {
    fn write(&self, file: &'static str, document: &impl serde::Serialize) -> Result<MatterStep> {
        let days = self.policy.ceiling().min(SHORTEST_BENEATH_HOLD);
        let lock = Lock::new(self.policy.mode(), lock_end(&self.time, self.time.now, days), file == MATTER_FILE);
        Ok(MatterStep::Write { file, bytes: bundle::to_json(document)?, lock })
    }

    /// `restored` says that its bytes or its release's are put back, rather than its hold.
    fn record_repair(&self, matter_sha256: Digest, restored: bool) -> Result<MatterStep> {
        self.write(
            REPAIR_FILE,
            &MatterRepair { format: FORMAT, matter_sha256, at: whole_second(self.time.now), restored },
        )
    }

    pub fn place(&self, matter: &Matter) -> Result<Vec<MatterStep>> {
        Ok(vec![self.write(MATTER_FILE, matter)?])
    }

    /// Puts back the hold of an open matter, after a record of that.
    pub fn repair(&self, state: &MatterState) -> Result<Vec<MatterStep>> {
        if state.is_held || !state.stored.is_open() {
            return Ok(Vec::new());
        }
        Ok(vec![self.record_repair(state.stored.digest, false)?, MatterStep::Hold])
    }

    /// The hold is lifted first: that shows that these credentials may lift one before any release is recorded.
    pub fn release(&self, state: &MatterState, reason: Option<&str>, by: Author) -> Result<Vec<MatterStep>> {
        if !state.stored.is_open() {
            return Ok(Vec::from_iter(state.is_held.then_some(MatterStep::Lift)));
        }
        let (matter_sha256, at) = (state.stored.digest, whole_second(self.time.now));
        let release = MatterRelease { format: FORMAT, matter_sha256, at, reason: reason.map(Into::into), by: Some(by) };
        Ok(vec![MatterStep::Lift, self.write(RELEASE_FILE, &release)?])
    }

    /// No copy opens a matter that the target has released, and only `release_holds` releases one that it holds. Where
    /// the two stores then still differ, the decision says how.
    pub fn copy(
        &self,
        from: &StoredMatter,
        to: MatterCopy<'_>,
        release_holds: bool,
    ) -> Result<(Vec<MatterStep>, Option<Decision>)> {
        let transfer = |version: &Version, is_held| MatterStep::Transfer { version: version.clone(), is_held };
        let is_open_there = to.state.map_or(!to.lists_release, |state| state.stored.is_open());
        let is_damaged = to.state.map_or(to.lists_matter, |_| to.lists_release && is_open_there && !from.is_open());
        let mut steps = Vec::from_iter(is_damaged.then(|| self.record_repair(from.digest, true)).transpose()?);
        match (to.state, &from.release_version) {
            // The release goes first, so that a kill does not leave the matter open.
            (None, release) => {
                steps.extend(release.iter().filter(|_| is_open_there).map(|release| transfer(release, false)));
                steps.push(transfer(&from.version, from.is_open() && is_open_there));
            }
            (Some(state), None) => steps.extend(self.repair(state)?),
            (Some(state), Some(_)) if is_open_there && state.is_held && !release_holds => {
                return Ok((Vec::new(), Some(Decision::Keep)));
            }
            // Without its hold, it has lost its release or was cut short in following one.
            (Some(state), Some(release)) if is_open_there => {
                steps.extend(state.is_held.then_some(MatterStep::Lift).into_iter().chain([transfer(release, false)]));
            }
            (Some(_), Some(_)) => {}
        }
        let is_disputed = from.is_open() && !is_open_there && !to.has_successor;
        Ok((steps, is_disputed.then_some(Decision::LeaveOut)))
    }
}
