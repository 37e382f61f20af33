use std::cell::RefCell;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use futures_util::FutureExt;
use praxis_worm::archive::{Progress, Round, Severity, WatchOptions, Watcher};
use praxis_worm::bundle::Source;
use praxis_worm::{Error, ErrorKind, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::Serialize;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::time::MissedTickBehavior;

use crate::cli::context::{Context, TrailArguments, stop_signal};
use crate::cli::metrics::{Metrics, WATCH_ALARMS, WATCH_BACKLOG, WATCH_UNSHIPPED};
use crate::cli::print::Printer;
use crate::cli::{DONE, Exit, FINDING, done_if, gravest, values, words};

/// How long the last lines may take after a signal: less than systemd and Kubernetes wait before they kill.
pub const LAST_ROUND: Duration = Duration::from_secs(20);
/// A backlog is shipped in rounds of this size, with fresh metrics after each.
pub const SEGMENTS_PER_ROUND: u64 = 16;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    trail: TrailArguments,
    /// How often new lines are shipped, which is about how much can be lost
    #[arg(long, value_name = "TIME", value_parser = values::interval, default_value = "30s")]
    interval: Duration,
    /// Ship at the ceiling when the trail declares a tier over it, rather than ignore that tier
    #[arg(long)]
    cap_declared: bool,
    /// Write Prometheus metrics to this file at each interval
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

#[derive(Default, Serialize)]
pub struct Totals {
    segments: u64,
    bytes: u64,
    alarms: u64,
    unshipped_bytes: u64,
    #[serde(skip)]
    backlog_bytes: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Error>,
}

/// Passes alarms on as they are raised, since the round that they belong to may wait long for the store.
#[derive(Debug)]
struct Alarms(UnboundedSender<String>);

impl Progress for Alarms {
    fn alarm(&self, message: &str) {
        // The receiver is gone only once the command is ending.
        let _ = self.0.send(message.into());
    }
}

struct Watch<'a> {
    arguments: &'a Arguments,
    printer: &'a Printer,
    source: Source,
    totals: RefCell<Totals>,
}

pub async fn run(arguments: &Arguments, context: &Context) -> Result<Exit> {
    let printer = &context.printer;
    let settings = context.require_settings().and_then(|()| Ok((arguments.trail.trail()?, context.own_source()?)));
    let (trail, source) = settings.inspect_err(|error| arguments.measure_failed_start(error, printer))?;
    let watch = Watch { arguments, printer, source, totals: RefCell::default() };
    raise_file_limit();
    let stop = stop_signal()?.shared();
    let (sender, mut alarms) = unbounded_channel();
    let mut work = pin!(async {
        let mut options = WatchOptions::default();
        options.cap_declared = arguments.cap_declared;
        options.exclusive = true;
        options.segments_per_round = NonZeroU64::new(SEGMENTS_PER_ROUND);
        let archiver = context.archiver(context.policy()?, None).await?.with_progress(Arc::new(Alarms(sender)));
        let watcher = archiver.watch(&trail, &watch.source, &options).await?;
        printer.aside(&format!("Watching {} as {}.", trail.log().display(), watch.source));
        watch.ship_until(watcher, stop.clone()).await;
        Ok::<_, Error>(())
    });
    let mut deadline = pin!(stop.clone().then(|()| tokio::time::sleep(LAST_ROUND)));
    loop {
        tokio::select! {
            biased;
            Some(alarm) = alarms.recv() => watch.raise(&alarm),
            outcome = &mut work => {
                break outcome.inspect_err(|error| arguments.measure_failed_start(error, printer))?;
            }
            () = &mut deadline => break watch.give_up(),
        }
    }
    while let Ok(alarm) = alarms.try_recv() {
        watch.raise(&alarm);
    }
    let totals = watch.totals.borrow();
    printer.result(&*totals, || {
        let segments = words::count(totals.segments, "segment");
        let alarms = words::count(totals.alarms, "alarm");
        let left = if totals.error.is_some() { "at least " } else { "" };
        printer.line(&format!(
            "Shipped {} in {segments}, with {alarms}; {left}{} left unshipped.",
            words::size(totals.bytes),
            words::size(totals.unshipped_bytes)
        ));
    });
    Ok(gravest([totals.exit(), done_if(totals.alarms == 0)]))
}

/// Every trail that waits for the store stays open. systemd starts a service at 1,024 files, and lets it take far more.
pub fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    // The watcher keeps within whatever limit it has.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

impl Arguments {
    fn measure_failed_start(&self, error: &Error, printer: &Printer) {
        // The file may be that of the watcher that is running. If it is not, its age raises the alert.
        let path = self.metrics.as_deref().filter(|path| error.kind() != ErrorKind::Busy || !path.exists());
        if let Err(error) = Metrics::new("watch").write(path, error.kind().exit_code()) {
            printer.warn(&error.to_string());
        }
    }
}

impl Watch<'_> {
    async fn ship_until(&self, mut watcher: Watcher, stop: impl Future<Output = ()>) {
        let mut stop = pin!(stop);
        let mut ticks = tokio::time::interval(self.arguments.interval);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut is_last = false;
        while !is_last {
            is_last = tokio::select! { biased; () = &mut stop => true, _ = ticks.tick() => false };
            loop {
                let round = watcher.ship().await;
                self.totals.borrow_mut().add(&round, self.printer);
                self.write_metrics(self.totals.borrow().exit(), round.alarms.len() as u64);
                if round.segments < SEGMENTS_PER_ROUND {
                    break;
                }
            }
        }
    }

    fn raise(&self, alarm: &str) {
        self.printer.bar().alarm(alarm);
        self.totals.borrow_mut().alarms += 1;
        self.write_metrics(FINDING, 1);
    }

    fn give_up(&self) {
        let message = format!("the last lines were not shipped within {} seconds of the signal", LAST_ROUND.as_secs());
        let error = Error::new(ErrorKind::Store, message, "Start the watcher again: it resumes from the store.");
        self.write_metrics(self.printer.error(&error), 0);
        self.totals.borrow_mut().error = Some(error);
    }

    /// Shipping matters more than metrics, so their failure stops nothing.
    fn write_metrics(&self, exit: Exit, new_alarms: u64) {
        let mut metrics = Metrics::new("watch");
        let totals = self.totals.borrow();
        metrics.set_source(Some(&self.source));
        metrics.add_finding(Some(&self.source), "live-trail-changed", Severity::Error, new_alarms);
        metrics.add_for(WATCH_ALARMS, &self.source, totals.alarms);
        metrics.add_for(WATCH_UNSHIPPED, &self.source, totals.unshipped_bytes);
        metrics.add_for(WATCH_BACKLOG, &self.source, totals.backlog_bytes);
        if let Err(error) = metrics.write(self.arguments.metrics.as_deref(), exit) {
            self.printer.warn(&error.to_string());
        }
    }
}

/// The message without the store's request id, which is new each time.
fn cause(error: &Error) -> String {
    let mut message = error.to_string();
    message.truncate(message.find(" (request id ").unwrap_or(message.len()));
    message
}

impl Totals {
    /// An outage is told when it begins, changes and ends, not at every interval.
    pub fn add(&mut self, round: &Round, printer: &Printer) {
        printer.warn_all(&round.warnings);
        match (&self.error, &round.error) {
            (Some(_), None) => printer.aside("Shipping again."),
            (before, Some(error)) if before.as_ref().is_none_or(|before| cause(before) != cause(error)) => {
                printer.aside(&format!("error: {error}; trying again at each interval"));
                printer.aside(&format!("  {}", error.hint()));
            }
            _ => {}
        }
        self.segments += round.segments;
        self.bytes += round.bytes;
        self.unshipped_bytes = round.unshipped_bytes;
        self.backlog_bytes = round.backlog_bytes;
        self.error.clone_from(&round.error);
    }

    fn exit(&self) -> Exit {
        self.error.as_ref().map_or(DONE, |error| error.kind().exit_code())
    }
}
