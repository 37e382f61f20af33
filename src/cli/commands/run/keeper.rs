//! The store's side of `run`: ships the live trail, archives it, and archives what earlier runs left.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use praxis_worm::archive::{ArchiveOptions, Archiver, Progress, Round, WatchOptions, Watcher};
use praxis_worm::bundle::Source;
use praxis_worm::retention::Policy;
use praxis_worm::{Error, ErrorKind, Result};
use tokio::time::MissedTickBehavior;

use crate::cli::commands::archive::{self, Storing};
use crate::cli::commands::watch::{SEGMENTS_PER_ROUND, Totals};
use crate::cli::context::{Context, usage};
use crate::cli::print::Printer;
use crate::cli::progress::Bar;
use crate::cli::run_folder::{Claim, Destination, RunFolder, whole_url};
use crate::cli::{DONE, Exit, archived, done_if, gravest};

/// A shell that is the command can end a moment before the server that it started has written its last checkpoint.
const LAST_WRITER: Duration = Duration::from_secs(5);

/// Tells of alarms, and draws no bar over what the command prints.
#[derive(Debug)]
struct Alarms(Arc<Bar>);

impl Progress for Alarms {
    fn alarm(&self, message: &str) {
        self.0.alarm(message);
    }
}

pub struct Keeper<'a> {
    archiver: Archiver,
    options: ArchiveOptions,
    destination: Destination,
    printer: &'a Printer,
}

/// The watch on the run's own trail.
#[derive(Default)]
pub struct Shipping {
    watcher: Option<Watcher>,
    totals: Totals,
    has_alarm: bool,
    has_seen_lines: bool,
}

impl<'a> Keeper<'a> {
    /// Checks the settings, and sends the store no request.
    pub async fn open(storing: &Storing, policy: Policy, context: &'a Context) -> Result<Self> {
        let (printer, destination) = (&context.printer, Destination::of(context)?);
        let mut options = storing.options()?;
        // The folder's locks vouch that the trail is closed, also in a home folder on NFS, where the kernel cannot.
        (options.allow_broken, options.remove, options.require_store_parent, options.assume_closed) =
            (true, true, true, true);
        let store = context.store().await?;
        let first = store.describe();
        let mut archiver = context.archiver_on(store, policy, None)?.with_progress(Arc::new(Alarms(printer.bar())));
        if let Some(mirror) = storing.mirror()? {
            let opened = mirror.open(printer).await?;
            // Archiving refuses this too, but only once the window has closed, and then no trail ever leaves the spool.
            if whole_url(&mirror.url) == destination.store && opened.describe().server == first.server {
                let message = format!("{} cannot be a copy of itself", first.url);
                return Err(usage(message, "Name another bucket, prefix or folder as the mirror."));
            }
            archiver = archiver.with_mirror(opened);
        }
        archiver.archive_all(&[], &destination.source, &options).await?;
        Ok(Self { archiver, options, destination, printer })
    }

    /// Ships until `end`. A round that is under way then is finished, so that no segment is left without its manifest.
    pub async fn ship_until(&self, own: &Claim, interval: Duration, end: impl Future) -> Shipping {
        let (mut shipping, mut end) = (Shipping::default(), pin!(end));
        let mut options = WatchOptions::default();
        options.cap_declared = self.options.cap_declared;
        options.concurrent = true;
        options.segments_per_round = NonZeroU64::new(SEGMENTS_PER_ROUND);
        let (trail, mut ticks) = (own.folder.trail(), tokio::time::interval(interval));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! { biased; _ = &mut end => return shipping, _ = ticks.tick() => {} }
            if shipping.watcher.is_none() {
                let start = self.archiver.watch(&trail, &self.destination.source, &options);
                match tokio::select! { biased; _ = &mut end => return shipping, started = start => started } {
                    Ok(watcher) => shipping.watcher = Some(watcher),
                    // Whoever creates the bucket or grants the right should not have to restart the client.
                    Err(error) => {
                        let mut round = Round::default();
                        round.error = Some(error);
                        shipping.count(&round, own, self.printer);
                    }
                }
            }
            if shipping.ship(own, self.printer).await >= SEGMENTS_PER_ROUND {
                ticks.reset_immediately();
            }
        }
    }

    /// Archives the run's own trail, once its command has ended.
    pub async fn finish(&self, own: &Claim, mut shipping: Shipping) -> Exit {
        let (folder, shown) = (&own.folder, own.folder.path().display());
        let released = async {
            while folder.has_command() {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        let is_closed = tokio::time::timeout(LAST_WRITER, released).await.is_ok();
        if !is_closed || !folder.has_log() {
            // No bundle can be made now, but the watcher still has the files open.
            while shipping.ship(own, self.printer).await >= SEGMENTS_PER_ROUND {}
        }
        shipping.watcher = None;
        let exit = if !is_closed {
            let message = format!("the command has ended, but a process that it started may still write in {shown}");
            let error =
                Error::new(ErrorKind::Busy, message, "Once that has ended too, the next run archives the trail.");
            own.note(&error.to_string());
            self.printer.error(&error)
        } else if !folder.is_blank() {
            self.archive(&[own], &self.destination.source).await
        } else if shipping.has_seen_lines {
            let message = format!("the trail in {shown} was deleted or emptied, so it has no bundle");
            let hint = "`praxis-worm list` shows what was shipped of it, and `praxis-worm recover` returns that.";
            self.printer.error(&Error::new(ErrorKind::Finding, message, hint))
        } else {
            self.printer.warn("the command wrote no record to PRAXIS_AUDIT_PATH, so nothing was stored");
            DONE
        };
        if is_closed {
            own.clear_if_blank();
        }
        gravest([exit, done_if(!shipping.has_alarm)])
    }

    /// Archives the trails that runs for the same store have left. How that goes does not change our exit code.
    pub async fn sweep(&self, spool: &Path) {
        let mut by_source = BTreeMap::<_, Vec<_>>::new();
        let folders = RunFolder::all_in(spool).inspect_err(|error| self.printer.warn(&error.to_string()));
        for folder in folders.unwrap_or_default() {
            let claim = folder.claim().inspect_err(|error| self.printer.warn(&error.to_string()));
            let Ok(Some(claim)) = claim else { continue };
            match folder.destination().filter(|destination| destination.store == self.destination.store) {
                _ if folder.is_blank() => claim.clear_if_blank(),
                Some(destination) => by_source.entry(destination.source).or_default().push(claim),
                None => self.printer.warn(&format!(
                    "{} is not known to be meant for {}, and stays; `praxis-worm status` tells more",
                    folder.path().display(),
                    self.destination.store
                )),
            }
        }
        for (source, claims) in by_source {
            self.archive(&claims.iter().collect::<Vec<_>>(), &source).await;
        }
    }

    async fn archive(&self, claims: &[&Claim], source: &Source) -> Exit {
        let trails: Vec<_> = claims.iter().map(|claim| claim.folder.trail()).collect();
        let report = match self.archiver.archive_all(&trails, source, &self.options).await {
            Ok(report) => report,
            Err(error) => {
                for claim in claims {
                    claim.note(&error.to_string());
                }
                return self.printer.error(&error);
            }
        };
        for claim in claims {
            archive::settle(claim, &report);
        }
        archive::tell_warnings(&report, self.printer);
        if !report.bundles.is_empty() {
            archived::describe(&report, 0, false, self.printer);
        }
        archive::conclude(&report, self.printer)
    }
}

impl Shipping {
    /// One round. Returns how many segments it committed.
    async fn ship(&mut self, own: &Claim, printer: &Printer) -> u64 {
        let Some(watcher) = &mut self.watcher else { return 0 };
        let round = watcher.ship().await;
        self.count(&round, own, printer);
        round.segments
    }

    fn count(&mut self, round: &Round, own: &Claim, printer: &Printer) {
        self.totals.add(round, printer);
        self.has_alarm |= !round.alarms.is_empty();
        self.has_seen_lines |= round.trail.is_some() || round.unshipped_bytes > 0;
        let problem = round.error.as_ref().map(Error::to_string);
        if problem != own.folder.problem() {
            own.note(&problem.unwrap_or_default());
        }
    }
}
