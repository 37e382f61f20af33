//! The operations. An [`Auditor`] reads a store; an [`Archiver`] also writes to it. Each returns data.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::Result;
use crate::bundle::{Author, Proof, Source};
pub use crate::commands::*;
pub use crate::progress::Progress;
use crate::repository::Repository;
use crate::retention::{Clock, Policy};
use crate::store::{Store, StoreReader};
use crate::trail::Trail;

/// Writes to an archive under one retention policy. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Archiver {
    auditor: Auditor,
    store: Arc<dyn Store>,
    policy: Policy,
    mirror: Option<Arc<dyn Store>>,
    author: Option<Author>,
}

impl Archiver {
    /// Writes to `store` by the host's clock, 32 bundles at a time.
    pub fn new(store: Arc<dyn Store>, policy: Policy) -> Self {
        Self { auditor: Auditor::new(store.clone()), store, policy, mirror: None, author: None }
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

    /// Names this user and host in the notes and matters that it writes, in place of the process's own.
    #[must_use]
    pub fn with_author(self, user: impl Into<String>, host: impl Into<String>) -> Self {
        Self { author: Some(Author { user: user.into(), host: host.into(), key_id: None }), ..self }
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
        init::run(&self.context()).await
    }

    /// The lifecycle rules that [`Archiver::init`] would write, for a bucket whose rules another tool owns. It only
    /// reads, and the bucket need not exist yet.
    ///
    /// # Errors
    /// If the store is no S3 store, a folder that we need is someone else's, a right is lacking, or the store fails.
    pub async fn lifecycle_rules(&self) -> Result<LifecycleRules> {
        init::print::run(&self.context()).await
    }

    /// Runs `doctor`, then uploads small objects by the real path, whole and in parts, locked for a minute, and
    /// tries to delete them and to shorten their locks.
    ///
    /// # Errors
    /// If the bucket cannot be reached, or may not be written to.
    pub async fn probe(&self) -> Result<Diagnosis> {
        probe::run(&self.context()).await
    }

    /// Archives one closed trail. Success means that every lock was read back from the store. Running it again
    /// finishes an interrupted run and adds no second copy.
    ///
    /// # Errors
    /// If the trail is open, broken or no trail; if the bucket has no Object Lock; if a lock cannot be confirmed;
    /// or if the store fails. The local files are then untouched.
    pub async fn archive(&self, trail: &Trail, source: &Source, options: &ArchiveOptions) -> Result<Archived> {
        archive::run_one(&self.context(), trail, source, options).await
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
        archive::run(&self.context(), trails, source, options).await
    }

    /// Brings a source's locks up to the tiers and the floor, counted from when each bundle was archived, and rolls
    /// forward the dated lock beneath indefinite ones. It never shortens a lock or changes its mode.
    ///
    /// # Errors
    /// If the source has nothing stored, the bucket or the clock is unfit, or the store fails.
    pub async fn renew(&self, source: &Source, options: &RenewOptions) -> Result<Amendments> {
        let writing = self.context();
        renew::run(&writing, source, options).await.map(|done| with_warnings(&writing, done))
    }

    /// Like [`renew`](Self::renew), for every source in the store. All get this one policy's tiers.
    ///
    /// # Errors
    /// If nothing is stored, or no source could be renewed. Another source's failure is in the report.
    pub async fn renew_all(&self, options: &RenewOptions) -> Result<Amendments> {
        let writing = self.context();
        renew::run_all(&writing, options).await.map(|done| with_warnings(&writing, done))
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
        let writing = self.context();
        hold::run(&writing, selection, action, options).await.map(|done| with_warnings(&writing, done))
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
        copy::run(&self.context(), &source.repo, selection, options).await
    }

    /// Starts following `trail`, which need not exist yet. Call [`Watcher::ship`] at each interval, and once more
    /// before stopping.
    ///
    /// # Errors
    /// If the policy, the bucket or the clock is unfit. A store that is merely down is no error.
    pub async fn watch(&self, trail: &Trail, source: &Source, options: &WatchOptions) -> Result<Watcher> {
        watch::start(&self.context(), trail, source, options).await
    }

    fn context(&self) -> WriteContext {
        let Self { auditor, store, policy, mirror, author } = self.clone();
        WriteContext { repo: auditor.repo, store, policy, mirror, author, given_up: Arc::default() }
    }
}

fn with_warnings(writing: &WriteContext, mut amendments: Amendments) -> Amendments {
    amendments.warnings.extend(writing.warnings());
    amendments
}

/// Reads an archive, and has no way to write to it. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Auditor {
    repo: Repository,
}

impl Auditor {
    /// Reads `store` by the host's clock, 32 bundles at a time.
    pub fn new(store: Arc<dyn StoreReader>) -> Self {
        Self { repo: Repository::new(store) }
    }

    /// Takes the time from `clock`.
    #[must_use]
    pub fn with_clock(mut self, clock: Arc<dyn Clock>) -> Self {
        self.repo.clock = clock;
        self
    }

    /// Reports to `progress`.
    #[must_use]
    pub fn with_progress(mut self, progress: Arc<dyn Progress>) -> Self {
        self.repo.progress = progress;
        self
    }

    /// Works on up to this many bundles at once, from 1 to 128.
    #[must_use]
    pub fn with_concurrency(mut self, bundles: usize) -> Self {
        self.repo.limits.set_concurrency(bundles);
        self
    }

    /// Lists bundles and watched trails with the locks that they are promised.
    ///
    /// # Errors
    /// If an id fits nothing or several, a right is lacking, or the store fails.
    pub async fn list(&self, selection: &Selection) -> Result<Listing> {
        list::run(&self.repo, selection).await
    }

    /// Sums up one source or all, and says what needs attention. It reads manifests, but no file.
    /// `max_age` is how old a source's last bundle may be; without it, the source's own rhythm decides.
    ///
    /// # Errors
    /// If nothing is stored, a right is lacking, or the store fails.
    pub async fn status(&self, source: Option<&Source>, max_age: Option<Duration>) -> Result<Overview> {
        status::run(&self.repo, source, max_age, None).await
    }

    /// Like [`status`](Self::status), and holds the sources to what `fleet` expects of them.
    ///
    /// # Errors
    /// If a right is lacking, or the store fails.
    pub async fn status_of_fleet(
        &self,
        fleet: &Fleet,
        source: Option<&Source>,
        max_age: Option<Duration>,
    ) -> Result<Overview> {
        status::run(&self.repo, source, max_age, Some(fleet)).await
    }

    /// Passes each record that fits to `found`, once its file has proved to be the sealed one. Records come by source,
    /// those in bundles before those that only segments hold, and each once. Until then they wait in the system's
    /// temporary folder.
    ///
    /// # Errors
    /// If nothing is stored for any period, or the store cannot be listed. A log that cannot be searched is no error,
    /// but is named in the answer.
    pub async fn search(
        &self,
        selection: &Selection,
        options: &SearchOptions,
        found: impl FnMut(&Match<'_>) -> ControlFlow<()>,
    ) -> Result<Searched> {
        search::run(&self.repo, selection, options, found).await
    }

    /// Verifies the selected bundles and watched trails. Without ids it also follows each source's chain, to find
    /// bundles that have gone.
    ///
    /// # Errors
    /// If there is nothing to verify, a right is lacking, or the store fails. Damage is a finding, not an error.
    pub async fn verify(&self, selection: &Selection, options: &VerifyOptions) -> Result<Verification> {
        verify::run(&self.repo, selection, options).await
    }

    /// Writes a bundle's files, manifest, signature and `SHA256SUMS` into `to`, owner-only. It reads by version, so
    /// delete markers and newer versions hide nothing, and it overwrites nothing.
    ///
    /// # Errors
    /// If `id` fits no committed bundle or several, a file is in the way, or the store or the disk fails.
    pub async fn restore(&self, source: Option<&Source>, id: &str, to: &Path) -> Result<Restored> {
        restore::run(&self.repo, source, id, to).await
    }

    /// Asks the store for readable copies of whatever a bundle has in cold storage, which the store charges for. Tells
    /// when they should be there, or `None` if nothing is cold. Asking again starts no second thaw.
    ///
    /// # Errors
    /// If `id` fits no bundle or several, `s3:RestoreObject` is lacking, or the store fails.
    pub async fn thaw(&self, source: Option<&Source>, id: &str) -> Result<Option<Thaw>> {
        thaw::run(&self.repo, source, id).await
    }

    /// Rebuilds a source's watched trail in `to`: the one whose id begins with `id`, or else the newest.
    ///
    /// The three files hold what was shipped first, and whatever followed on from it after an alarm. What a file was
    /// rewritten to is put beside it as `NAME.rewritten-N`, and what follows a lost segment as `NAME.from-segment-N`.
    ///
    /// # Errors
    /// If there is no such trail, a file is in the way, or the store or the disk fails.
    pub async fn recover(&self, source: &Source, id: Option<&str>, to: &Path) -> Result<Recovered> {
        recover::run(&self.repo, source, id, to).await
    }

    /// Makes the proof for the record at `position`, counted from 0. It needs no evidence file.
    ///
    /// # Errors
    /// If there is no such bundle or record, the record is damaged, the log has expired or is altered, or the
    /// store fails.
    pub async fn prove(&self, source: Option<&Source>, id: &str, position: u64) -> Result<Proof> {
        prove::run(&self.repo, source, id, position).await
    }

    /// Checks the bucket's settings against `policy`'s classes and those that it holds. It writes nothing.
    ///
    /// # Errors
    /// If the bucket cannot be reached or does not exist.
    pub async fn doctor(&self, policy: &Policy) -> Result<Diagnosis> {
        doctor::run(&self.repo, policy).await
    }
}
