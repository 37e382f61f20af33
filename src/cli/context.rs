//! Turns flags and variables into the library's values. A flag wins over its variable.

use std::ffi::OsString;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use praxis_worm::archive::{Archiver, Auditor, Fleet, Selection};
use praxis_worm::bundle::Source;
use praxis_worm::retention::Policy;
use praxis_worm::store::{self, Store, StoreOptions};
use praxis_worm::trail::{Authorities, Trail};
use praxis_worm::{Error, ErrorKind, Result, Timestamp};
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};

use super::args::Global;
use super::print::Printer;
use super::{environment, values};

const DEFAULT_STORE: &str = "./worm-store";
/// How many descriptors Tokio's runtime keeps open.
const RUNTIME_FILES: usize = 6;

pub struct Context {
    pub printer: Printer,
    pub env_files: Vec<PathBuf>,
    global: Global,
    /// Kept rather than reported at once, so that a command can still write its metrics.
    env_file_fault: Option<Error>,
}

#[derive(Args)]
pub struct Sidecars {
    /// The evidence file (default: STEM.evidence.jsonl beside the log)
    #[arg(long, value_name = "FILE")]
    pub evidence: Option<PathBuf>,
    /// The anchor (default: STEM.anchor.jsonl, or anchor.jsonl beside audit.jsonl)
    #[arg(long, value_name = "FILE")]
    pub anchor: Option<PathBuf>,
}

#[derive(Args)]
pub struct TrailArguments {
    /// An audit log, or a folder that holds audit.jsonl (default: $PRAXIS_AUDIT_PATH)
    trail: Option<PathBuf>,
    #[command(flatten)]
    pub sidecars: Sidecars,
}

#[derive(Args)]
pub struct Period {
    /// Only what has a record from this time on: 2026-03-01, 2026-03, yesterday, an RFC 3339 time, or 30d or 6mo ago
    #[arg(long, value_name = "TIME", value_parser = values::start_time)]
    pub since: Option<Timestamp>,
    /// Only what has a record up to this time; a day or a month means all of it, in UTC
    #[arg(long, value_name = "TIME", value_parser = values::end_time)]
    pub until: Option<Timestamp>,
}

#[derive(Args)]
pub struct Concurrency {
    /// How many bundles to work on at once, from 1 to 128 (default: $PRAXIS_WORM_CONCURRENCY, else 32)
    #[arg(long, value_name = "N", value_parser = values::concurrency)]
    concurrency: Option<usize>,
}

#[derive(Args)]
pub struct FleetFile {
    /// The sources that should exist, their limits, and the findings that are accepted (default: $PRAXIS_WORM_FLEET)
    #[arg(long, value_name = "FILE")]
    fleet: Option<PathBuf>,
}

impl FleetFile {
    pub fn path(&self) -> Option<PathBuf> {
        self.fleet.clone().or_else(|| environment::path("PRAXIS_WORM_FLEET"))
    }

    pub fn load(&self) -> Result<Option<Fleet>> {
        self.path().map(Fleet::load).transpose()
    }
}

pub fn usage(message: impl Into<String>, hint: &str) -> Error {
    Error::new(ErrorKind::Settings, message, hint)
}

/// A variable, read by the parser of the flag that it stands in for.
pub fn variable<T>(name: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<Option<T>> {
    let Some(value) = environment::text(name).filter(|value| !value.trim().is_empty()) else { return Ok(None) };
    let refuse = |why| usage(format!("{name}={value:?} is not understood: {why}"), "Correct it.");
    parse(value.trim()).map(Some).map_err(refuse)
}

impl Sidecars {
    /// praxis may not have made its evidence yet, but a file that a person names is more likely mistyped.
    pub fn require_named_evidence(&self) -> Result<()> {
        let Some(path) = &self.evidence else { return Ok(()) };
        path.metadata().map(drop).map_err(|cause| Error::io("read", path, &cause))
    }

    /// Gives `trail` its sidecars: those named here, else praxis's own if it is praxis's log, however that is spelt.
    pub fn attach_to(&self, mut trail: Trail) -> Trail {
        let is_servers = environment::get("PRAXIS_AUDIT_PATH")
            .is_some_and(|own| resolved(Trail::at(own).log()) == resolved(trail.log()));
        let path =
            |flag: &Option<PathBuf>, name| flag.clone().or_else(|| environment::path(name).filter(|_| is_servers));
        if let Some(evidence) = path(&self.evidence, "PRAXIS_EVIDENCE_PATH") {
            trail = trail.with_evidence(evidence);
        }
        if let Some(anchor) = path(&self.anchor, "PRAXIS_ANCHOR_PATH") {
            trail = trail.with_anchor(anchor);
        }
        trail
    }
}

/// The real path, also of a file that does not exist yet.
pub fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let in_real_folder = || Some(resolved(absolute.parent()?).join(absolute.file_name()?));
    absolute.canonicalize().ok().or_else(in_real_folder).unwrap_or_else(|| absolute.clone())
}

impl TrailArguments {
    pub fn trail(&self) -> Result<Trail> {
        let path = self.trail.clone().or_else(|| environment::path("PRAXIS_AUDIT_PATH"));
        let path =
            path.ok_or_else(|| usage("no trail is named", "Name its log or its folder, or set PRAXIS_AUDIT_PATH."))?;
        Ok(self.sidecars.attach_to(Trail::at(path)))
    }
}

impl Context {
    pub fn new(global: Global, printer: Printer, env_files: Vec<PathBuf>, env_file_fault: Option<Error>) -> Self {
        Self { printer, env_files, global, env_file_fault }
    }

    pub fn require_settings(&self) -> Result<()> {
        self.env_file_fault.clone().map_or(Ok(()), Err)
    }

    pub fn policy(&self) -> Result<Policy> {
        let policy = Policy::from_vars(environment::text)?;
        policy.warnings().iter().for_each(|warning| self.printer.warn(warning));
        Ok(policy)
    }

    pub fn authorities() -> Result<Authorities> {
        environment::get("PRAXIS_TSA_CERT").map_or_else(|| Ok(Authorities::default()), Authorities::load)
    }

    pub fn named_store(&self) -> Option<OsString> {
        self.global.store.clone().or_else(|| environment::get("PRAXIS_WORM_STORE"))
    }

    pub fn store_url(&self) -> OsString {
        self.named_store().unwrap_or_else(|| DEFAULT_STORE.into())
    }

    pub async fn store(&self) -> Result<Arc<dyn Store>> {
        store::open(self.store_url(), &StoreOptions::from_vars(environment::text)?).await
    }

    pub async fn auditor(&self, concurrency: Option<&Concurrency>) -> Result<Auditor> {
        let mut auditor = Auditor::new(self.store().await?).with_progress(self.printer.bar());
        if let Some(count) = Self::concurrency(concurrency)? {
            auditor = auditor.with_concurrency(count);
        }
        Ok(auditor)
    }

    pub async fn archiver(&self, policy: Policy, concurrency: Option<&Concurrency>) -> Result<Archiver> {
        self.archiver_on(self.store().await?, policy, concurrency)
    }

    pub fn archiver_on(
        &self,
        store: Arc<dyn Store>,
        policy: Policy,
        concurrency: Option<&Concurrency>,
    ) -> Result<Archiver> {
        let mut archiver = Archiver::new(store, policy).with_progress(self.printer.bar());
        if let Some(count) = Self::concurrency(concurrency)? {
            archiver = archiver.with_concurrency(count);
        }
        Ok(archiver)
    }

    fn concurrency(flag: Option<&Concurrency>) -> Result<Option<usize>> {
        flag.and_then(|flag| flag.concurrency)
            .map_or_else(|| variable("PRAXIS_WORM_CONCURRENCY", values::concurrency), |count| Ok(Some(count)))
    }

    pub fn named_source(&self) -> Result<Option<Source>> {
        let variable = || environment::text("PRAXIS_WORM_SOURCE").filter(|name| !name.is_empty());
        self.global.source.clone().or_else(variable).map(Source::try_from).transpose()
    }

    /// For commands that would do harm, or make no sense, across sources.
    pub fn required_source(&self, why: &str) -> Result<Source> {
        self.named_source()?
            .ok_or_else(|| usage(format!("no source is named, and {why}"), "Pass --source, or set PRAXIS_WORM_SOURCE."))
    }

    /// Whether the source was given with `--source`, for this one command, and not by a host's settings.
    pub fn has_source_flag(&self) -> bool {
        self.global.source.is_some()
    }

    pub fn own_source(&self) -> Result<Source> {
        self.named_source()?.map_or_else(Source::from_host_name, Ok)
    }

    pub fn selection(&self, ids: &[String], period: &Period) -> Result<Selection> {
        let mut selection = Selection::default();
        selection.source = self.named_source()?;
        selection.ids = ids.to_vec();
        selection.since = period.since;
        selection.until = period.until;
        if selection.since.zip(selection.until).is_some_and(|(since, until)| since > until) {
            return Err(usage("--since is after --until", "Swap them."));
        }
        Ok(selection)
    }
}

/// Only commands that reach a store, or wait for signals, start a runtime.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = start_runtime().map_err(|cause| Error::io("start", "threads".as_ref(), &cause))?;
    let outcome = runtime.block_on(Box::pin(work));
    // A thread that waits on stdin must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

fn start_runtime() -> io::Result<Runtime> {
    // Tokio panics if it cannot open its socket pair for signals, so first see that there is room.
    let room: Vec<_> =
        (0..RUNTIME_FILES).map(|_| io::stderr().as_fd().try_clone_to_owned()).collect::<io::Result<_>>()?;
    drop(room);
    Runtime::new()
}

/// Resolves at SIGTERM or SIGINT. Signals are caught from this call on.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let listen = |kind| signal(kind).map_err(|cause| Error::io("listen for", "signals".as_ref(), &cause));
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
