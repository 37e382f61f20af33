//! What a command that writes works with.

use std::sync::Arc;

use crate::repository::{Repository, Writer};
use crate::retention::{Clock, Policy};
use crate::store::Store;

/// Cloning is cheap.
#[derive(Clone, Debug)]
pub(crate) struct WriteContext {
    /// The reading half of `store`.
    pub repo: Repository,
    pub store: Arc<dyn Store>,
    pub policy: Policy,
    pub mirror: Option<Arc<dyn Store>>,
}

impl WriteContext {
    /// Writes to the mirror under the same policy, clock and limits.
    pub fn mirror(&self) -> Option<Self> {
        let store = self.mirror.clone()?;
        let mut repo = Repository::new(store.clone());
        (repo.clock, repo.progress) = (self.repo.clock.clone(), self.repo.progress.clone());
        repo.limits.set_concurrency(self.repo.limits.concurrency);
        Some(Self { repo, store, policy: self.policy.clone(), mirror: None })
    }

    pub fn repo(&self) -> &Repository {
        &self.repo
    }

    pub fn writer(&self) -> Writer<'_> {
        Writer { repo: &self.repo, store: &*self.store }
    }

    pub fn clock(&self) -> &dyn Clock {
        &*self.repo.clock
    }
}
