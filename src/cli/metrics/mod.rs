//! Prometheus text for node_exporter's textfile collector, written in one step and on failure too.

mod siblings;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::time::Duration;

use praxis_worm::archive::{Fleet, Severity};
use praxis_worm::bundle::Source;
use praxis_worm::retention::{Clock, SystemClock};
use praxis_worm::{Error, ErrorKind, Result, Timestamp};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use super::context::Context;
use super::{DONE, Exit, file, gravest, words};

const PREFIX: &str = "praxis_worm";
const LARGEST_FILE: u64 = 16 << 20;
/// `node_exporter` reads as another user.
const MODE: u32 = 0o644;

/// A name and its help. node_exporter demands the same help from every file.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub struct Metric(&'static str, &'static str);

const LAST_RUN: Metric = Metric("last_run_timestamp_seconds", "When the command last ended");
const LAST_SUCCESS: Metric = Metric("last_success_timestamp_seconds", "When the command last ended with exit code 0");
const EXIT_CODE: Metric = Metric("exit_code", "The command's last exit code");
const FINDINGS: Metric = Metric("findings", "Findings of the last run");
const FINDING_CODES: Metric = Metric("finding_codes", "Findings of the last run, by their code");
const SOURCE_FINDINGS: Metric =
    Metric("source_findings", "Errors and warnings of the last run, by their code and source");
const JOB_SOURCE: Metric = Metric("job_source", "The source that the job is limited to");
const RETIRED: Metric = Metric("source_retired", "Whether the fleet file has retired the source");
const MAX_AGE: Metric = Metric("source_max_age_seconds", "How old the fleet file lets the source's newest bundle be");
const NEWEST: Metric = Metric("newest_bundle_timestamp_seconds", "When the newest bundle was archived");
const NEWEST_AGE: Metric = Metric("newest_bundle_age_seconds", "The age of the newest bundle when the command ended");
const BUNDLES: Metric = Metric("bundles", "Bundles that the last run archived or verified");
const BYTES: Metric = Metric("bytes", "Stored bytes of those bundles");
pub const EARLIEST_LOCK_END: Metric =
    Metric("earliest_lock_end_timestamp_seconds", "The next end of a dated lock among those bundles");
pub const EARLIEST_INDEFINITE_LOCK_END: Metric = Metric(
    "earliest_indefinite_lock_end_timestamp_seconds",
    "The earliest end of a dated lock beneath an indefinite tier",
);
pub const WATCH_ALARMS: Metric =
    Metric("watch_alarms", "How often shipped bytes of the watched trail shrank or changed");
pub const WATCH_UNSHIPPED: Metric =
    Metric("watch_unshipped_bytes", "Bytes of the watched trail that are in no segment yet");
pub const WATCH_BACKLOG: Metric =
    Metric("watch_backlog_bytes", "Bytes of complete lines that the last round found and did not ship");
pub const ROTATE_FAILED: Metric = Metric("rotate_failed", "Whether the last rotation failed, whatever its exit code");

type Labels = Vec<(&'static str, String)>;

pub struct Metrics {
    command: &'static str,
    values: BTreeMap<Metric, BTreeMap<Labels, i64>>,
}

fn of_source(source: &Source) -> Labels {
    vec![("source", source.to_string())]
}

impl Metrics {
    pub fn new(command: &'static str) -> Self {
        let mut metrics = Self { command, values: BTreeMap::new() };
        metrics.add_findings(Severity::Error, 0);
        metrics.add_findings(Severity::Warning, 0);
        metrics
    }

    /// Runs a command, and then writes what it measured and how it ended.
    pub fn around(
        command: &'static str,
        path: Option<&Path>,
        context: &Context,
        run: impl FnOnce(&mut Self) -> Result<Exit>,
    ) -> Exit {
        let (mut metrics, printer) = (Self::new(command), &context.printer);
        metrics.set_source(context.named_source().ok().flatten().as_ref());
        let exit =
            context.require_settings().and_then(|()| run(&mut metrics)).unwrap_or_else(|error| printer.failure(&error));
        gravest([exit, metrics.write(path, exit).map_or_else(|error| printer.error(&error), |()| DONE)])
    }

    fn slot(&mut self, metric: Metric, labels: Labels, initial: i64) -> &mut i64 {
        self.values.entry(metric).or_default().entry(labels).or_insert(initial)
    }

    fn add(&mut self, metric: Metric, labels: Labels, amount: u64) {
        let sum = self.slot(metric, labels, 0);
        *sum = sum.saturating_add_unsigned(amount);
    }

    /// Lets an alert about the job as a whole name its source.
    pub fn set_source(&mut self, source: Option<&Source>) {
        self.values.insert(JOB_SOURCE, source.map(|source| (of_source(source), 1)).into_iter().collect());
    }

    /// Lets the alert for a silent source follow the fleet file.
    pub fn add_fleet(&mut self, fleet: Option<&Fleet>, max_age: Option<Duration>) {
        let Some(fleet) = fleet else { return };
        for source in fleet.sources() {
            self.add_for(RETIRED, source, fleet.is_retired(source, SystemClock.now()).into());
            if let Some(limit) = fleet.max_age(source, max_age) {
                self.add_for(MAX_AGE, source, limit.as_secs());
            }
        }
    }

    fn add_findings(&mut self, severity: Severity, count: u64) {
        if severity != Severity::Info {
            self.add(FINDINGS, vec![("severity", words::severity(severity).into())], count);
        }
    }

    /// Counts `error` under `code`, if it is a finding.
    pub fn add_error(&mut self, source: Option<&Source>, code: &str, error: Option<&Error>) {
        if error.is_some_and(|error| error.kind() == ErrorKind::Finding) {
            self.add_for_source(source, code, Severity::Error, 1);
        }
    }

    /// Counts findings that `finding_codes` leaves out. `source` is `None` for one about the whole store.
    pub fn add_for_source(&mut self, source: Option<&Source>, code: &str, severity: Severity, count: u64) {
        self.add_findings(severity, count);
        if severity != Severity::Info {
            let source = ("source", source.map(ToString::to_string).unwrap_or_default());
            self.add(
                SOURCE_FINDINGS,
                vec![("code", code.into()), ("severity", words::severity(severity).into()), source],
                count,
            );
        }
    }

    /// Counts findings under their code too, since a warning's severity does not say whether it is an alarm.
    pub fn add_finding(&mut self, source: Option<&Source>, code: &str, severity: Severity, count: u64) {
        self.add_for_source(source, code, severity, count);
        self.add(FINDING_CODES, vec![("code", code.into()), ("severity", words::severity(severity).into())], count);
    }

    pub fn set_flag(&mut self, metric: Metric, is_set: bool) {
        *self.slot(metric, Labels::new(), 0) = is_set.into();
    }

    pub fn add_for(&mut self, metric: Metric, source: &Source, amount: u64) {
        self.add(metric, of_source(source), amount);
    }

    /// Makes a source's counts appear even if it has no bundle.
    pub fn add_bundles(&mut self, source: &Source, count: u64, bytes: u64, archived_at: Option<Timestamp>) {
        self.add_for(BUNDLES, source, count);
        self.add_for(BYTES, source, bytes);
        if let Some(second) = archived_at.map(Timestamp::as_second) {
            let newest = self.slot(NEWEST, of_source(source), second);
            *newest = second.max(*newest);
        }
    }

    pub fn keep_earliest(&mut self, metric: Metric, source: &Source, time: Option<Timestamp>) {
        if let Some(second) = time.map(Timestamp::as_second) {
            let earliest = self.slot(metric, of_source(source), second);
            *earliest = second.min(*earliest);
        }
    }

    pub fn write(mut self, path: Option<&Path>, exit: Exit) -> Result<()> {
        let Some(given) = path else { return Ok(()) };
        let failed = |cause| Error::io("write the metrics to", given, &cause);
        // The file is replaced, which must not happen to a link or a device.
        let path = &given.canonicalize().unwrap_or_else(|_| given.into());
        if path.symlink_metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err(failed(io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file")));
        }
        let now = SystemClock.now().as_second();
        self.slot(LAST_RUN, Labels::new(), now);
        self.slot(EXIT_CODE, Labels::new(), exit.into());
        if exit == DONE {
            self.slot(LAST_SUCCESS, Labels::new(), now);
        }
        let previous = file::start_of(path, LARGEST_FILE);
        self.carry_over(&previous, exit);
        for (labels, second) in self.values.get(&NEWEST).cloned().unwrap_or_default() {
            self.slot(NEWEST_AGE, labels, now.saturating_sub(second));
        }
        let save = |label| self.encode(label).and_then(|text| file::replace(path, &text, MODE)).map_err(failed);
        let label = || siblings::file_label(self.command, [given, path], &previous);
        if let Some(label) = label() {
            return save(Some(label));
        }
        save(None)?;
        // Two jobs that first end at the same moment both find no sibling before they write, but one does afterwards.
        label().map_or(Ok(()), |label| save(Some(label)))
    }

    /// Keeps from the last file what this run cannot know: the last success, and a newer bundle than it saw.
    fn carry_over(&mut self, previous: &str, exit: Exit) {
        let keeps_newest = self.command == "archive" || exit > super::FINDING;
        for metric in [LAST_SUCCESS].into_iter().chain(keeps_newest.then_some(NEWEST)) {
            let start = format!("{PREFIX}_{}{{command=\"{}\"", metric.0, self.command);
            for (labels, value) in previous.lines().filter_map(|line| line.strip_prefix(&start)?.split_once("} ")) {
                let source = labels.split_once("source=\"").and_then(|(_, rest)| rest.split('"').next()?.parse().ok());
                if let Ok(value) = value.parse() {
                    let kept = self.slot(metric, source.as_ref().map(of_source).unwrap_or_default(), value);
                    // Archiving an old trail again does not make the newest bundle older.
                    if metric == NEWEST {
                        *kept = value.max(*kept);
                    }
                }
            }
        }
    }

    fn encode(&self, file_label: Option<String>) -> io::Result<String> {
        let (command, file) = (("command", self.command.to_owned()), file_label.map(|name| ("file", name)));
        let mut registry = Registry::with_prefix(PREFIX);
        for (Metric(name, help), values) in self.values.iter().filter(|(_, values)| !values.is_empty()) {
            let family = Family::<Vec<(&str, String)>, Gauge>::default();
            for (labels, value) in values {
                let labels = [command.clone()].into_iter().chain(labels.clone()).chain(file.clone());
                family.get_or_create(&labels.collect()).set(*value);
            }
            registry.register(*name, *help, family);
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).map_err(io::Error::other)?;
        Ok(text)
    }
}
