//! The operations that write.

use std::sync::Arc;

use super::{
    Amendments, ArchiveOptions, ArchiveReport, Archived, Auditor, CopyOptions, CopyReport, Diagnosis, HoldAction,
    HoldOptions, Initialised, LifecycleRules, Progress, RenewOptions, Selection, WatchOptions, Watcher, archive, copy,
    hold, init, probe, renew, watch,
};
use crate::Result;
use crate::bundle::Source;
use crate::repository::{Repository, Writer};
use crate::retention::{Clock, Policy};
use crate::store::Store;
use crate::trail::Trail;

/// Writes to an archive under one retention policy. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Archiver {
    auditor: Auditor,
    pub(super) store: Arc<dyn Store>,
    pub(super) policy: Policy,
    mirror: Option<Arc<dyn Store>>,
}

impl Archiver {
    /// Writes to `store` by the host's clock, 32 bundles at a time.
    pub fn new(store: Arc<dyn Store>, policy: Policy) -> Self {
        Self { auditor: Auditor::new(store.clone()), store, policy, mirror: None }
    }

    /// Takes the time from `clock`.
    #[must_use]
    pub fn with_clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { auditor: self.auditor.with_clock(clock), ..self }
    }

    /// Reports to `progress`.
    #[must_use]
    pub fn with_progress(self, progress: Arc<dyn Progress>) -> Self {
        Self { auditor: self.auditor.with_progress(progress), ..self }
    }

    /// Works on up to this many bundles at once, from 1 to 128.
    #[must_use]
    pub fn with_concurrency(self, bundles: usize) -> Self {
        Self { auditor: self.auditor.with_concurrency(bundles), ..self }
    }

    /// Also stores in `mirror` each bundle that it archives. If the mirror fails, the bundle is still in the first
    /// store, the failure is reported, and the trail is not removed. [`Archiver::copy_from`] brings over the rest.
    #[must_use]
    pub fn with_mirror(self, mirror: Arc<dyn Store>) -> Self {
        Self { mirror: Some(mirror), ..self }
    }

    /// The reading half.
    #[must_use]
    pub fn auditor(&self) -> &Auditor {
        &self.auditor
    }

    /// Creates or adopts the bucket, with Object Lock and the expiry rules. Other people's rules are kept, and a
    /// second run changes nothing.
    ///
    /// # Errors
    /// If the bucket cannot have Object Lock, a right is lacking, or the store fails.
    pub async fn init(&self) -> Result<Initialised> {
        init::run(self).await
    }

    /// The lifecycle rules that [`Archiver::init`] would write, for a bucket whose rules another tool owns. It only
    /// reads, and the bucket need not exist yet.
    ///
    /// # Errors
    /// If the store is no S3 store, a folder that we need is someone else's, a right is lacking, or the store fails.
    pub async fn lifecycle_rules(&self) -> Result<LifecycleRules> {
        init::print::run(self).await
    }

    /// Runs `doctor`, then uploads small objects by the real path, whole and in parts, locked for a minute, and
    /// tries to delete them and to shorten their locks.
    ///
    /// # Errors
    /// If the bucket cannot be reached, or may not be written to.
    pub async fn probe(&self) -> Result<Diagnosis> {
        probe::run(self).await
    }

    /// Archives one closed trail. Success means that every lock was read back from the store. Running it again
    /// finishes an interrupted run and adds no second copy.
    ///
    /// # Errors
    /// If the trail is open, broken or no trail; if the bucket has no Object Lock; if a lock cannot be confirmed;
    /// or if the store fails. The local files are then untouched.
    pub async fn archive(&self, trail: &Trail, source: &Source, options: &ArchiveOptions) -> Result<Archived> {
        archive::run_one(self, trail, source, options).await
    }

    /// Archives several trails side by side, and goes on past those that fail.
    ///
    /// # Errors
    /// Only if the policy or the options are unusable; a trail's own failure is in the report.
    pub async fn archive_all(
        &self,
        trails: &[Trail],
        source: &Source,
        options: &ArchiveOptions,
    ) -> Result<ArchiveReport> {
        archive::run(self, trails, source, options).await
    }

    /// Brings a source's locks up to the tiers and the floor, counted from when each bundle was archived, and rolls
    /// forward the dated lock beneath indefinite ones. It never shortens a lock or changes its mode.
    ///
    /// # Errors
    /// If the source has nothing stored, the bucket or the clock is unfit, or the store fails.
    pub async fn renew(&self, source: &Source, options: &RenewOptions) -> Result<Amendments> {
        renew::run(self, source, options).await.map(|done| self.with_store_warnings(done))
    }

    /// Places or releases a hold on all objects of the selected bundles, and on the segments shipped from their
    /// trails. Each step leaves a note, and a second run finishes an interrupted one.
    ///
    /// A hold on a period is also stored as a matter, which bundles that arrive later join. A release with the
    /// default selection ends the matter, wherever it is.
    ///
    /// # Errors
    /// If nothing is selected, nothing has the hold to be released, a right is lacking, or the store fails.
    pub async fn hold(&self, selection: &Selection, action: &HoldAction, options: &HoldOptions) -> Result<Amendments> {
        hold::run(self, selection, action, options).await.map(|done| self.with_store_warnings(done))
    }

    /// Copies the selected bundles, segments and matters from another archive into this one, with their locks and
    /// holds, and puts back what this one has lost. It only reads `source`, and a second run adds nothing.
    ///
    /// # Errors
    /// If either store cannot be listed, this one has no Object Lock, or nothing is selected. A bundle's own failure
    /// is in the report, and so is one that ended the run early.
    pub async fn copy_from(
        &self,
        source: &Auditor,
        selection: &Selection,
        options: &CopyOptions,
    ) -> Result<CopyReport> {
        copy::run(self, &source.repo, selection, options).await
    }

    /// Starts following `trail`, which need not exist yet. Call [`Watcher::ship`] at each interval, and once more
    /// before stopping.
    ///
    /// # Errors
    /// If the policy, the bucket or the clock is unfit. A store that is merely down is no error.
    pub async fn watch(&self, trail: &Trail, source: &Source, options: &WatchOptions) -> Result<Watcher> {
        watch::start(self, trail, source, options).await
    }

    fn with_store_warnings(&self, mut amendments: Amendments) -> Amendments {
        amendments.warnings.extend(self.store.warnings());
        amendments
    }

    /// Writes to the mirror under the same policy, clock and limits.
    pub(super) fn mirror(&self) -> Option<Self> {
        let repo = self.repo();
        let mirror = Self::new(self.mirror.clone()?, self.policy.clone()).with_concurrency(repo.limits.concurrency);
        Some(mirror.with_clock(repo.clock.clone()).with_progress(repo.progress.clone()))
    }

    pub(super) fn repo(&self) -> &Repository {
        &self.auditor.repo
    }

    pub(super) fn writer(&self) -> Writer<'_> {
        Writer { repo: self.repo(), store: &*self.store }
    }

    pub(super) fn clock(&self) -> &dyn Clock {
        &*self.repo().clock
    }
}
