use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::Args;
use praxis_worm::archive::{ArchiveOptions, ArchiveReport, Compression, Failure, Severity, original_source};
use praxis_worm::bundle::{SigningKey, Source};
use praxis_worm::store::Backend;
use praxis_worm::trail::{Code, Leftover, Leftovers, Trail, Verdict, WriterOptions};
use praxis_worm::{Error, ErrorKind, Result, Role};
use serde::Serialize;

use super::watch::raise_file_limit;
use crate::cli::context::{Concurrency, Context, Sidecars, block_on, resolved, usage, variable};
use crate::cli::metrics::{EARLIEST_LOCK_END, Metrics};
use crate::cli::other_store::OtherStore;
use crate::cli::print::Printer;
use crate::cli::run_folder::{self, Claim, Destination, RunFolder};
use crate::cli::{Exit, archived, done_if, environment, gravest};

#[derive(Args)]
pub struct Arguments {
    /// Audit logs, folders that hold audit.jsonl, or folders of such folders (default: $PRAXIS_AUDIT_PATH, else the spool)
    #[arg(value_name = "TRAIL")]
    trails: Vec<PathBuf>,
    /// Archive every trail in the spool, which may be empty (default: $PRAXIS_WORM_SPOOL, else that of `run`)
    #[arg(long, value_name = "DIR", num_args = 0..=1, conflicts_with = "trails")]
    #[expect(clippy::option_option, reason = "clap's way to tell a bare flag from none")]
    spool: Option<Option<PathBuf>>,
    #[command(flatten)]
    sidecars: Sidecars,
    /// Check everything and show what would be locked, but write nothing
    #[arg(long)]
    dry_run: bool,
    /// Preserve a broken trail, labelled broken; the exit code is still 1
    #[arg(long)]
    allow_broken: bool,
    /// Remove each local trail once its locks are read back and its files are shown unchanged
    #[arg(long)]
    remove: bool,
    /// Remove even where the system cannot tell whether the trail has a writer
    #[arg(long)]
    assume_closed: bool,
    #[command(flatten)]
    storing: Storing,
    /// Show each whole id, and every object with its key and lock
    #[arg(long)]
    details: bool,
    #[command(flatten)]
    concurrency: Concurrency,
    /// Write Prometheus metrics to this file, on failure too
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

/// How bundles are stored, by `run` too.
#[derive(Args)]
pub struct Storing {
    /// Store a trail that declares a tier over the ceiling at the ceiling
    #[arg(long)]
    cap_declared: bool,
    /// Store files as zstd or none (default: $PRAXIS_WORM_COMPRESS, else none)
    #[arg(long, value_name = "METHOD", value_parser = compression)]
    compress: Option<Compression>,
    /// Sign each manifest with this OpenSSH Ed25519 key (default: $PRAXIS_WORM_SIGNING_KEY)
    #[arg(long, value_name = "FILE")]
    signing_key: Option<PathBuf>,
    /// Store each bundle in this store too (default: $PRAXIS_WORM_MIRROR)
    #[arg(long, value_name = "URL")]
    mirror: Option<OsString>,
    /// Take the mirror's endpoint, region and credentials from this file alone (default: $PRAXIS_WORM_MIRROR_ENV_FILE)
    #[arg(long, value_name = "FILE")]
    mirror_env_file: Option<PathBuf>,
}

fn compression(text: &str) -> Result<Compression, String> {
    match text.to_lowercase().as_str() {
        "zstd" => Ok(Compression::Zstd),
        "none" | "off" => Ok(Compression::None),
        _ => Err("give zstd or none".into()),
    }
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    report: &'a ArchiveReport,
    /// What looks like a trail or a part of one, and was not archived.
    skipped: &'a [Leftover],
    /// The gravest of the failures, where any command's failure is.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a Error>,
}

pub fn run(arguments: &Arguments, context: &Context) -> Exit {
    let printer = &context.printer;
    // A dry run must not pass for a success at archiving.
    Metrics::around("archive", arguments.metrics.as_deref().filter(|_| !arguments.dry_run), context, |metrics| {
        let (policy, source, mut options) = (context.policy()?, context.own_source()?, arguments.options(context)?);
        let (mut trails, mut leftovers) = arguments.trails(printer)?;
        let claims = claim_run_folders(&arguments.paths(), &mut trails, &mut leftovers, context)?;
        let (by_source, without_source) = sort_by_source(trails, &source, context);
        let mirror = arguments.storing.mirror()?;
        let (mut mirrored_to, mut without_mirror) = (None, None);
        let mut report = block_on(async {
            let store = context.store().await?;
            let description = store.describe();
            if description.backend == Backend::Local {
                leftovers.warn_of_store(&resolved(description.url.as_ref()));
            }
            let mut archiver = context.archiver_on(store, policy, Some(&arguments.concurrency))?;
            if let Some(mirror) = &mirror {
                match mirror.open(printer).await {
                    Ok(store) => {
                        mirrored_to = Some(store.describe().url);
                        archiver = archiver.with_mirror(store);
                    }
                    // The evidence still goes into the first store.
                    Err(error) => {
                        options.remove = false;
                        let message = format!("the mirror was not used, and nothing was removed: {error}");
                        without_mirror = Some(error.reworded(message));
                    }
                }
            }
            let mut report = ArchiveReport::default();
            for (source, trails) in &by_source {
                let mut part = archiver.archive_all(trails, source, &options).await?;
                part.warnings.retain(|warning| !report.warnings.contains(warning));
                report.dry_run = part.dry_run;
                report.bundles.append(&mut part.bundles);
                report.failures.append(&mut part.failures);
                report.warnings.append(&mut part.warnings);
            }
            Ok(report)
        })?;
        if !arguments.dry_run {
            claims
                .iter()
                .filter(|claim| arguments.remove || !claim.folder.is_blank())
                .for_each(|claim| settle(claim, &report));
        }
        let skipped = &leftovers.skipped[..];
        report.warnings.extend(leftovers.warnings);
        measure(&report, &source, metrics);
        tell_warnings(&report, printer);
        let other_errors = || skipped.iter().map(|one| &one.error).chain(&without_mirror).chain(&without_source);
        let errors = report.failures.iter().map(|failure| &failure.error).chain(other_errors());
        let error = errors.min_by_key(|error| error.kind().exit_code());
        printer.result(&Document { report: &report, skipped, error }, || {
            archived::describe(&report, skipped.len(), arguments.details, printer);
            let is_mirrored = !report.dry_run && !report.bundles.is_empty() && report.failures.is_empty();
            if let Some(url) = mirrored_to.as_ref().filter(|_| is_mirrored) {
                printer.line(&format!("Also in the mirror {url}, with its locks read back."));
            }
        });
        Ok(gravest([conclude(&report, printer)].into_iter().chain(other_errors().map(|error| printer.error(error)))))
    })
}

impl Storing {
    pub fn options(&self) -> Result<ArchiveOptions> {
        let mut options = ArchiveOptions::default();
        options.cap_declared = self.cap_declared;
        options.compression = self
            .compress
            .map_or_else(|| variable("PRAXIS_WORM_COMPRESS", compression).map(Option::unwrap_or_default), Ok)?;
        let key = self.signing_key.clone().or_else(|| environment::path("PRAXIS_WORM_SIGNING_KEY"));
        options.signing_key = key.map(SigningKey::load).transpose()?;
        options.authorities = Context::authorities()?;
        Ok(options)
    }

    /// The flags that were given, as they can be given again in any working directory.
    pub fn flags(&self) -> Vec<String> {
        let method = |method| if method == Compression::Zstd { "zstd" } else { "none" };
        let pairs = [
            self.compress.map(|compress| ["--compress".into(), method(compress).into()]),
            self.signing_key.as_ref().map(|key| run_folder::path_flag("--signing-key", key)),
            self.mirror.as_ref().map(|url| ["--mirror".into(), run_folder::whole_url(url)]),
            self.mirror_env_file.as_ref().map(|file| run_folder::path_flag("--mirror-env-file", file)),
        ];
        pairs.into_iter().flatten().flatten().chain(self.cap_declared.then(|| "--cap-declared".into())).collect()
    }

    pub fn mirror(&self) -> Result<Option<OtherStore>> {
        OtherStore::mirror(self.mirror.clone(), self.mirror_env_file.clone())
    }
}

impl Arguments {
    fn options(&self, context: &Context) -> Result<ArchiveOptions> {
        if self.remove && context.named_store().is_none() {
            return Err(usage(
                "--remove needs a store that was chosen, not the default one",
                "Pass --store, or set PRAXIS_WORM_STORE.",
            ));
        }
        let mut options = self.storing.options()?;
        options.dry_run = self.dry_run;
        options.allow_broken = self.allow_broken;
        options.remove = self.remove;
        options.require_store_parent = self.remove;
        options.assume_closed = self.assume_closed;
        Ok(options)
    }

    fn named_spool(&self) -> Option<PathBuf> {
        self.spool.clone().flatten().or_else(|| environment::path("PRAXIS_WORM_SPOOL"))
    }

    fn paths(&self) -> Vec<PathBuf> {
        match (&self.spool, self.named_spool(), &self.trails[..]) {
            (Some(_), Some(spool), _) => vec![spool],
            (Some(_), None, _) => run_folder::spools_in_use(),
            (None, spool, []) => environment::path("PRAXIS_AUDIT_PATH").or(spool).into_iter().collect(),
            (None, _, given) => given.to_vec(),
        }
    }

    /// The trails to archive, and what else lies among them.
    fn trails(&self, printer: &Printer) -> Result<(Vec<Trail>, Leftovers)> {
        let (spool, paths) = (self.named_spool(), self.paths());
        if paths.is_empty() {
            return Err(usage(
                "no trail is named",
                "Name a log, its folder or a spool; or set PRAXIS_AUDIT_PATH, or PRAXIS_WORM_SPOOL for --spool.",
            ));
        }
        let mut trails = Vec::new();
        let mut without_trail = Vec::new();
        for path in &paths {
            if self.spool.is_some() || spool.as_ref() == Some(path) {
                trails.extend(trails_in_spool(path, printer)?);
                continue;
            }
            let found = Trail::all_at(path)?;
            if found.is_empty() {
                without_trail.push(path);
            }
            trails.extend(found);
        }
        if trails.len() > 1 && (self.sidecars.evidence.is_some() || self.sidecars.anchor.is_some()) {
            return Err(usage(
                "--evidence and --anchor belong to one trail, but several are named",
                "Archive that one by itself.",
            ));
        }
        // A removal that was cut short may have taken the evidence already.
        if !trails.iter().any(Trail::is_half_moved) {
            self.sidecars.require_named_evidence()?;
        }
        let trails: Vec<_> = trails
            .into_iter()
            .map(|trail| {
                // The settings' sidecars are another log's: `run` names its own.
                if RunFolder::of(&trail).is_some() { trail } else { with_expectations(self.sidecars.attach_to(trail)) }
            })
            .collect();
        let leftovers = Leftovers::find(&paths, &trails, spool.as_deref());
        for path in without_trail {
            // After a removal, the same command finds an empty folder. Anything else is probably mistyped.
            let is_emptied = self.remove && leftovers.warnings.is_empty() && holds_no_file(path)?;
            if !is_emptied && !leftovers.skipped.iter().any(|one| one.path.starts_with(path)) {
                printer.warn_all(&leftovers.warnings);
                return Err(Error::new(
                    ErrorKind::NotFound,
                    format!("{} holds no audit.jsonl, and no folder with one", path.display()),
                    "Name the log itself, or pass --spool for a folder that may be empty.",
                ));
            }
        }
        let trails = trails.into_iter().map(|trail| with_skipped_below(trail, &leftovers.skipped)).collect();
        Ok((trails, leftovers))
    }
}

/// Claims the folders of `run` in `paths`, and takes those that are in use or blank out of the `trails`.
fn claim_run_folders(
    paths: &[PathBuf],
    trails: &mut Vec<Trail>,
    leftovers: &mut Leftovers,
    context: &Context,
) -> Result<Vec<Claim>> {
    let mut folders: Vec<_> = trails.iter().filter_map(RunFolder::of).collect();
    for path in paths {
        // One that cannot be listed is among the leftovers already.
        let blank = RunFolder::all_in(path).unwrap_or_default().into_iter().filter(|folder| !folders.contains(folder));
        folders.extend(blank.collect::<Vec<_>>());
    }
    if !folders.is_empty() {
        raise_file_limit();
    }
    let (mut claims, store) = (Vec::new(), Destination::of(context)?.store);
    for folder in folders {
        let (claim, path) = (folder.claim()?, folder.path());
        if claim.is_none() {
            let message = format!("{} is in use by `run` or its command", path.display());
            if paths.iter().any(|named| named.starts_with(path)) {
                return Err(Error::new(ErrorKind::Busy, message, "It is archived when that command ends."));
            }
            leftovers.warnings.retain(|warning| !warning.starts_with(&path.display().to_string()));
            leftovers.warnings.push(format!("{message}, and is left alone"));
            leftovers.skipped.retain(|one| !one.path.starts_with(path));
        }
        if claim.is_none() || folder.is_blank() {
            trails.retain(|trail| !trail.log().starts_with(path));
        } else if let Some(meant) = folder.destination().filter(|destination| destination.store != store) {
            context.printer.warn(&format!("{} was meant for the store {}, not {store}", path.display(), meant.store));
        }
        claims.extend(claim);
    }
    Ok(claims)
}

/// Clears a folder of `run` away once its trail has gone, or else leaves word of why it is still there.
pub fn settle(claim: &Claim, report: &ArchiveReport) {
    let trail = claim.folder.trail();
    if let Some(failure) = report.failures.iter().find(|failure| failure.trail == trail.log()) {
        claim.note(&failure.error.to_string());
    } else if report.bundles.iter().any(|bundle| bundle.trail == trail.log() && !bundle.removed) {
        claim.note("it was archived, but not removed");
    }
    claim.clear_if_blank();
}

/// A trail that was recovered, restored or left by `run` stays with the source that it came from, unless `--source` names another.
/// Also returns why some trails' source cannot be told.
fn sort_by_source(trails: Vec<Trail>, own: &Source, context: &Context) -> (BTreeMap<Source, Vec<Trail>>, Vec<Error>) {
    let (mut by_source, mut errors) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    for trail in trails {
        let of_run = RunFolder::of(&trail).and_then(|folder| folder.destination()).map(|meant| meant.source);
        let source = match (original_source(&trail).map(|original| original.or(of_run)), context.has_source_flag()) {
            (Ok(Some(original)), true) if original != *own => {
                let log = trail.log().display();
                context.printer.warn(&format!("{log} came from the source {original}, but --source names {own}"));
                own.clone()
            }
            (Ok(Some(original)), _) => original,
            (Ok(None), _) | (Err(_), true) => own.clone(),
            (Err(error), false) => {
                errors.push(error);
                continue;
            }
        };
        by_source.entry(source).or_default().push(trail);
    }
    // A run without a trail still checks its settings.
    if by_source.is_empty() {
        by_source.insert(own.clone(), Vec::new());
    }
    (by_source, errors)
}

/// A file that was skipped deep in a trail's folder may be its own sidecar, which must be known before it is sealed.
fn with_skipped_below(trail: Trail, skipped: &[Leftover]) -> Trail {
    let folder = trail.log().with_file_name("");
    trail.with_possible_sidecars(skipped.iter().map(|one| &one.path).filter(|path| path.starts_with(&folder)))
}

/// Tells `trail` what praxis's settings say of its sidecars, so that one which is not found is missed.
pub fn with_expectations(trail: Trail) -> Trail {
    let mut trail = trail.with_checkpoint_interval(WriterOptions::from_vars(environment::text).checkpoint_every);
    let is_log_configured = environment::get("PRAXIS_AUDIT_PATH").is_some();
    for (role, setting) in [(Role::Evidence, "PRAXIS_EVIDENCE_PATH"), (Role::Anchor, "PRAXIS_ANCHOR_PATH")] {
        trail = match environment::get(setting) {
            Some(path) if is_log_configured => trail.with_possible_sidecars([path]),
            Some(path) => trail.with_unassigned_sidecar(role, path),
            None => trail,
        };
    }
    trail
}

fn holds_no_file(folder: &Path) -> Result<bool> {
    let entries = folder.read_dir().map_err(|cause| Error::io("read the folder", folder, &cause))?;
    // A removal leaves a sidecar's link dangling. The log's own may hide a whole trail on a disk that is not mounted.
    let is_left_link = |path: &Path| !path.exists() && path != Trail::at(folder).log();
    Ok(entries.flatten().all(|entry| {
        entry.path().is_dir() || is_left_link(&entry.path()) || entry.file_name().as_encoded_bytes().starts_with(b".")
    }))
}

/// A spool is empty most of the time, and absent until the first rotation.
fn trails_in_spool(path: &Path, printer: &Printer) -> Result<Vec<Trail>> {
    if !path.try_exists().map_err(|cause| Error::io("read", path, &cause))?
        && path.parent().is_some_and(|parent| parent.as_os_str().is_empty() || parent.exists())
    {
        printer.warn(&format!("the spool {} does not exist; the first rotation makes it", path.display()));
        return Ok(Vec::new());
    }
    Trail::all_in_spool(path)
}

/// A warning that many trails share is told once.
pub fn tell_warnings(report: &ArchiveReport, printer: &Printer) {
    printer.warn_all(&report.warnings);
    let mut trails = BTreeMap::<_, Vec<_>>::new();
    for bundle in &report.bundles {
        bundle.warnings.iter().for_each(|warning| trails.entry(warning).or_default().push(&bundle.trail));
    }
    for (warning, trails) in trails {
        let others = if trails.len() > 1 { format!(" and {} more", trails.len() - 1) } else { String::new() };
        printer.warn(&format!("{}{others}: {warning}", trails[0].display()));
    }
}

/// Tells of the failures, and returns the exit code. A cause that is the same for a whole spool is told once.
pub fn conclude(report: &ArchiveReport, printer: &Printer) -> Exit {
    let mut told = HashSet::new();
    let several = report.bundles.len() + report.failures.len() > 1;
    let fresh = report.failures.iter().filter(|failure| told.insert(failure.error.to_string()));
    let tell = |failure: &Failure| {
        let (error, message) = (&failure.error, failure.error.to_string());
        let trail = failure.trail.display().to_string();
        let message = if several && !message.contains(&trail) { format!("{trail}: {message}") } else { message };
        printer.error(&error.reworded(message))
    };
    let verdicts = report.bundles.iter().map(|bundle| done_if(bundle.verdict != Verdict::Broken));
    gravest(verdicts.chain(fresh.map(tell)))
}

fn measure(report: &ArchiveReport, source: &Source, metrics: &mut Metrics) {
    metrics.add_bundles(source, 0, 0, None);
    for failure in &report.failures {
        metrics.add_error(Some(source), "not-archived", Some(&failure.error));
    }
    for bundle in &report.bundles {
        let bytes = bundle.objects.iter().map(|object| object.stored_size).sum();
        metrics.add_bundles(&bundle.source, 1, bytes, Some(bundle.archived_at));
        let lock_end = bundle.objects.iter().map(|object| object.lock.retain_until).min();
        metrics.keep_earliest(EARLIEST_LOCK_END, &bundle.source, lock_end);
        for finding in &bundle.findings {
            let severity = if finding.code == Code::UncoveredTail { Severity::Warning } else { Severity::Error };
            metrics.add_for_source(Some(&bundle.source), &finding.code.to_string(), severity, 1);
        }
    }
}
