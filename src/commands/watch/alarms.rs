//! Raises each alarm once, and on time even while a round waits for a store that does not answer.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::Context;
use super::observer::OpenTrail;
use super::segment::Position;
use crate::Result;
use crate::workers::{blocking, locked};

const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub(super) struct AlarmMonitor(Arc<Mutex<Raised>>);

#[derive(Default)]
struct Raised {
    /// For each file, the latest generation whose alarm has been raised.
    generations: [u64; 3],
    uncollected: Vec<String>,
}

impl AlarmMonitor {
    /// Inspects the files, and raises the alarms that are new.
    pub async fn look(&self, context: &Context, open_trail: &OpenTrail, position: &mut Position) -> Result<()> {
        let (mut inspected, files) = (position.clone(), open_trail.files());
        let changes;
        (changes, *position) = blocking(move || Ok((inspected.inspect(&files)?, inspected))).await?;
        let mut raised = locked(&self.0);
        for change in changes {
            if raised.generations[change.role as usize] < change.generation {
                raised.generations[change.role as usize] = change.generation;
                context.announce(&change.message);
                raised.uncollected.push(change.message);
            }
        }
        Ok(())
    }

    /// Goes on looking until it is dropped.
    pub async fn keep_looking(self, context: &Context, open_trail: &OpenTrail, mut position: Position) -> Infallible {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            // The next round reports the error if it lasts.
            let _ = self.look(context, open_trail, &mut position).await;
        }
    }

    /// The alarms raised since the last call.
    pub fn collect(&self) -> Vec<String> {
        std::mem::take(&mut locked(&self.0).uncollected)
    }

    /// Forgets a change that was undone before a round came to see it, so that the next one is heard.
    pub fn align_with(&self, position: &Position) {
        locked(&self.0).generations = position.files.each_ref().map(|tracked| tracked.extent().generation);
    }
}
