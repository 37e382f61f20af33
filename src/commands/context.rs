//! What a command that writes works with.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use crate::bundle::Author;
use crate::repository::{Repository, Writer};
use crate::retention::{Clock, Policy};
use crate::store::Store;
use crate::workers::locked;

/// Cloning is cheap.
#[derive(Clone, Debug)]
pub(crate) struct WriteContext {
    /// The reading half of `store`.
    pub repo: Repository,
    pub store: Arc<dyn Store>,
    pub policy: Policy,
    pub mirror: Option<Arc<dyn Store>>,
    /// The user and the host to name in notes and matters, if not this process's.
    pub author: Option<Author>,
    pub given_up: Arc<Mutex<BTreeSet<String>>>,
}

impl WriteContext {
    /// Writes to the mirror under the same policy, clock and limits.
    pub fn mirror(&self) -> Option<Self> {
        let store = self.mirror.clone()?;
        let mut repo = Repository::new(store.clone());
        (repo.clock, repo.progress) = (self.repo.clock.clone(), self.repo.progress.clone());
        repo.limits.set_concurrency(self.repo.limits.concurrency);
        Some(Self {
            repo,
            store,
            policy: self.policy.clone(),
            mirror: None,
            author: self.author.clone(),
            given_up: Arc::default(),
        })
    }

    pub fn repo(&self) -> &Repository {
        &self.repo
    }

    pub fn writer(&self) -> Writer<'_> {
        Writer { repo: &self.repo, store: &*self.store, author: self.author.as_ref(), warnings: &self.given_up }
    }

    /// What the writes so far have shown that the store cannot promise.
    pub fn warnings(&self) -> Vec<String> {
        self.store.warnings().into_iter().chain(locked(&self.given_up).iter().cloned()).collect()
    }

    pub fn clock(&self) -> &dyn Clock {
        &*self.repo.clock
    }
}
