//! Keeps the trails that wait for the store within the limit on open files. Each takes three, so 400 rotations in one
//! outage would use up systemd's 1,024 and leave none for a connection when the store is back.

use std::fs::File;
use std::sync::{Arc, Weak};

use rustix::process::{Resource, getrlimit};

use super::observer::{OpenTrail, WeakTrail};
use crate::error::OnPath;
use crate::{Error, ErrorKind, Result, Role};

#[derive(Debug)]
pub(super) struct Room {
    most_trails: usize,
    /// The trails whose own files are open, the oldest first.
    open: Vec<WeakTrail>,
    /// One nameless file with the copies of the others. It goes when the last of them is shipped.
    overflow: Weak<File>,
    /// Why no room could be made. It is kept for a round, so that a full disk is not filled again at every look.
    pub failure: Option<Error>,
}

impl Room {
    /// Trails get half of the files that the process may open.
    pub fn new() -> Self {
        let limit = getrlimit(Resource::Nofile).current.and_then(|limit| usize::try_from(limit).ok());
        let most_trails = (limit.unwrap_or(usize::MAX) / 2 / Role::FILES.len()).max(2);
        Self { most_trails, open: Vec::new(), overflow: Weak::new(), failure: None }
    }

    /// Counts a trail in. If there is no room for it, one that is over is first copied and closed.
    pub fn admit(&mut self, trail: &OpenTrail) -> Result<()> {
        self.open.retain(|open| open.upgrade().is_some());
        if self.open.len() >= self.most_trails {
            self.failure.clone().map_or(Ok(()), Err)?;
            self.close_one().map_err(|cause| self.failure.insert(self.refusal(&cause)).clone())?;
        }
        self.open.push(trail.downgrade());
        Ok(())
    }

    fn close_one(&mut self) -> Result<()> {
        let mut trails = self.open.iter().enumerate().rev().filter_map(|(index, open)| Some((index, open.upgrade()?)));
        let (index, trail) = trails
            .find(|(_, trail)| trail.is_over())
            .ok_or_else(|| Error::new(ErrorKind::Busy, "each still has a writer", ""))?;
        let overflow = match self.overflow.upgrade() {
            Some(overflow) => overflow,
            None => Arc::new(tempfile::tempfile().on("write in", &std::env::temp_dir())?),
        };
        self.overflow = Arc::downgrade(&overflow);
        trail.files().iter().flatten().try_for_each(|file| file.move_to(&overflow))?;
        self.open.remove(index);
        Ok(())
    }

    fn refusal(&self, cause: &Error) -> Error {
        Error::new(
            ErrorKind::Busy,
            format!(
                "new logs are not followed, since {} trails wait to be shipped and none can be closed: {cause}",
                self.open.len()
            ),
            "Set TMPDIR to a folder with room, or raise the limit on open files. A trail that ends meanwhile gets no segments, so archive it from the spool.",
        )
    }
}
