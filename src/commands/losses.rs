//! Loads what it takes to tell a source's lost bundles from its expired ones, and only if any is absent.

use std::sync::Arc;

use tokio::sync::OnceCell;

use crate::assess::{Grounds, History, Loss, LossKind};
use crate::bundle::{Source, Span};
use crate::repository::{Matters, Releases, Repository, StoredMatter};
use crate::retention::Moment;
use crate::{Error, Result};

const LOSSES_SHOWN: usize = 10;

pub(super) struct LossFinder<'a> {
    repo: &'a Repository,
    /// The source that the run is limited to.
    source: Option<&'a Source>,
    grounds: OnceCell<(Vec<Arc<StoredMatter>>, Releases)>,
}

impl<'a> LossFinder<'a> {
    pub fn new(repo: &'a Repository, source: Option<&'a Source>) -> Self {
        Self { repo, source, grounds: OnceCell::new() }
    }

    /// The bundles that are gone for certain, and may hold records of `period`.
    pub async fn find(&self, history: &History, period: Span) -> Result<Vec<Loss>> {
        if !history.has_absences() {
            return Ok(Vec::new());
        }
        let (matters, releases) = self.grounds().await?;
        let mut losses = history.losses(Grounds { matters, releases, time: Moment::of(&*self.repo.clock) });
        losses.retain(|loss| period.overlaps(loss.span) && !matches!(loss.kind, LossKind::IndefiniteGone { .. }));
        Ok(losses)
    }

    /// The open matters, and the records of releases.
    pub async fn grounds(&self) -> Result<&(Vec<Arc<StoredMatter>>, Releases)> {
        self.grounds.get_or_try_init(|| self.load()).await
    }

    async fn load(&self) -> Result<(Vec<Arc<StoredMatter>>, Releases)> {
        let (repo, top_level) = (self.repo, self.repo.top_level().await?);
        let (mut matters, mut releases) = (Vec::new(), Releases::default());
        if top_level.has_matters {
            let set = Matters::list(repo, self.source).await?.read_open(repo, Span::default()).await;
            // An unreadable matter is named by the command's own reading of them.
            set.failure.filter(|error| !error.is_unreadable_object()).map_or(Ok(()), Err)?;
            matters = set.valid;
        }
        if top_level.has_releases {
            releases = Releases::list(repo, self.source).await?;
        }
        Ok((matters, releases))
    }
}

pub(super) fn describe(source: &Source, loss: &Loss) -> String {
    match &loss.bundle {
        Some(id) => format!("bundle {id} of {source}: {}", loss.why),
        None => loss.why.clone(),
    }
}

/// One error for all that a store has lost.
pub(super) fn error(store: &str, mut lost: Vec<String>) -> Option<Error> {
    if lost.len() > LOSSES_SHOWN {
        let more = lost.split_off(LOSSES_SHOWN).len();
        lost.push(format!("and {more} more"));
    }
    let hint = format!("Run `praxis-worm verify` on {store}, and repair it from a good copy.");
    (!lost.is_empty()).then(|| Error::finding(format!("{store} lacks what it should have: {}", lost.join("; ")), hint))
}
