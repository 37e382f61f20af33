//! Runs the product's commands: alone, cut short, or two at once.

use std::path::PathBuf;
use std::sync::Arc;

use praxis_worm::archive::{
    Amendment, Amendments, ArchiveOptions, Archiver, Auditor, CopyOptions, HoldAction, HoldOptions, RenewOptions,
    Selection, WatchOptions,
};
use praxis_worm::retention::{Policy, Tiers};
use praxis_worm::trail::Trail;
use praxis_worm::{Error, Result};
use tokio::sync::watch;

use super::history::World;
use super::store::{Fault, Line, Run, Time, Turns};

#[derive(Clone, Debug)]
pub enum Command {
    Archive { store: usize, source: &'static str, log: PathBuf, mirrors: bool },
    Watch { store: usize, source: &'static str, log: PathBuf },
    Hold { store: usize, selection: Selection, action: HoldAction, lift_all: bool },
    Renew { store: usize, source: &'static str, repair: bool },
    Copy { from: usize, read_target: bool, release_holds: bool },
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub errors: Vec<Error>,
    /// What it says that it changes, in words that a dry run and a real one share.
    pub steps: Vec<String>,
    pub warnings: Vec<String>,
    /// The bundle or the watched trail that it stored.
    pub id: Option<String>,
}

impl Outcome {
    fn of_amendments(bundles: Vec<Amendment>, warnings: Vec<String>) -> Self {
        let step = |one: &Amendment| {
            format!("{} {:?} {:?} {}", one.id, one.segment, one.changes, one.legal_hold).replace("would be", "is")
        };
        let steps = bundles.iter().map(step).collect();
        Self { errors: bundles.into_iter().filter_map(|one| one.error).collect(), steps, warnings, id: None }
    }

    /// A release of what no bundle has any more, or a renewal of a source that has expired.
    pub fn found_nothing(&self) -> bool {
        let is_it =
            |error: &Error| ["there is no ", "none of these"].iter().any(|text| error.to_string().starts_with(text));
        matches!(&self.errors[..], [error] if is_it(error))
    }
}

impl World {
    pub fn archiver(&self, store: usize, run: &Arc<Run>, clock: &Time) -> Archiver {
        let policy = Policy::new(Tiers::new(self.tiers.0, self.tiers.1));
        let line = Arc::new(Line(self.stores[store].clone(), run.clone()));
        // With two bundles at once, the threads that hash them would decide the order of calls, and not the seed.
        let archiver = Archiver::new(line, policy).with_clock(Arc::new(clock.clone())).with_concurrency(1);
        // A note's key has its digest, so with this machine's names a seed would not replay on another.
        archiver.with_author("operator", "host")
    }

    pub fn auditor(&mut self, store: usize) -> Auditor {
        let clock = self.time.skewed(&mut self.rng);
        self.archiver(store, &Arc::default(), &clock).auditor().clone()
    }

    async fn start(&self, command: &Command, run: &Arc<Run>, clock: &Time, apply: bool) -> Outcome {
        let outcome = Box::pin(self.try_command(command, run, clock, apply)).await;
        run.end();
        outcome.unwrap_or_else(|error| Outcome { errors: vec![error], ..Outcome::default() })
    }

    async fn try_command(&self, command: &Command, run: &Arc<Run>, clock: &Time, apply: bool) -> Result<Outcome> {
        let amended = |done: Amendments| Outcome::of_amendments(done.bundles, done.warnings);
        Ok(match command {
            Command::Archive { store, source, log, mirrors } => {
                let mut archiver = self.archiver(*store, run, clock);
                if *mirrors {
                    archiver = archiver.with_mirror(Arc::new(Line(self.stores[1 - store].clone(), run.clone())));
                }
                let mut options = ArchiveOptions::default();
                options.signing_key = Some(self.key.clone());
                let archived = archiver.archive(&Trail::at(log), &source.parse()?, &options).await?;
                Outcome { id: Some(archived.id.to_string()), ..Outcome::default() }
            }
            Command::Watch { store, source, log } => {
                let archiver = self.archiver(*store, run, clock);
                let mut watcher = archiver.watch(&Trail::at(log), &source.parse()?, &WatchOptions::default()).await?;
                let round = watcher.ship().await;
                let id = round.trail.map(|id| id.to_string());
                Outcome { errors: Vec::from_iter(round.error), id, ..Outcome::default() }
            }
            Command::Hold { store, selection, action, lift_all } => {
                let mut options = HoldOptions::default();
                (options.apply, options.lift_all) = (apply, *lift_all);
                amended(self.archiver(*store, run, clock).hold(selection, action, &options).await?)
            }
            Command::Renew { store, source, repair } => {
                let mut options = RenewOptions::default();
                (options.apply, options.repair) = (apply, *repair);
                amended(self.archiver(*store, run, clock).renew(&source.parse()?, &options).await?)
            }
            Command::Copy { from, read_target, release_holds } => {
                let mut options = CopyOptions::default();
                (options.dry_run, options.read_target, options.release_holds) = (!apply, *read_target, *release_holds);
                let (from, to) = (self.archiver(*from, run, clock), self.archiver(1 - from, run, clock));
                let report = to.copy_from(from.auditor(), &Selection::default(), &options).await?;
                let mut outcome = Outcome::of_amendments(report.bundles, report.warnings);
                outcome.steps.push(format!("{} objects", report.objects));
                outcome.errors.extend(report.error);
                outcome
            }
        })
    }

    /// Also tells how many calls it made.
    pub fn attempt(&mut self, command: &Command, apply: bool, fault: Option<(usize, Fault)>) -> (Outcome, Arc<Run>) {
        let (run, clock) = (Arc::new(Run { fault, ..Run::default() }), self.time.skewed(&mut self.rng));
        let outcome = self.runtime.block_on(self.start(command, &run, &clock, apply));
        self.log(format!("{command:?}, apply {apply}, fault {fault:?}, skew {}\n    {outcome:?}", clock.offset));
        (outcome, run)
    }

    /// Runs it undisturbed, after a dry run if it has one.
    pub fn run(&mut self, command: &Command) -> Outcome {
        let has_dry_run = !matches!(command, Command::Archive { .. } | Command::Watch { .. }) && self.rng.u8(..3) == 0;
        let before = self.snapshot();
        let planned = has_dry_run.then(|| self.attempt(command, false, None).0);
        assert!(self.snapshot() == before, "the dry run has changed a store");
        let outcome = self.attempt(command, true, None).0;
        assert!(outcome.errors.is_empty() || outcome.found_nothing(), "{:#?}", outcome.errors);
        if let Some(planned) = planned {
            assert_eq!(planned.steps, outcome.steps, "the dry run and the real run differ");
        }
        outcome
    }

    /// Cuts it short at a random call. `None` unless it reported success all the same.
    pub fn cut_short(&mut self, command: &Command) -> Option<Outcome> {
        let store_acts = self.rng.bool();
        let fault = if self.rng.u8(..4) == 0 { Fault::Unavailable { store_acts } } else { Fault::Kill { store_acts } };
        // Late calls are the ones that write, and a dry run shows about where they begin.
        let calls = match command {
            Command::Archive { .. } | Command::Watch { .. } => 25,
            _ => self.attempt(command, false, None).1.calls.load(std::sync::atomic::Ordering::SeqCst),
        };
        let nth = self.rng.usize(calls / 3..calls * 2 + 8);
        let (outcome, run) = self.attempt(command, true, Some((nth, fault)));
        assert!(run.was_struck() || outcome.errors.is_empty() || outcome.found_nothing(), "{:#?}", outcome.errors);
        let is_dead = run.was_struck() && matches!(fault, Fault::Kill { .. });
        (outcome.errors.is_empty() && !is_dead).then_some(outcome)
    }

    /// Runs it to its end, perhaps after a run that was cut short and a night in between.
    pub fn finish(&mut self, command: &Command) -> Outcome {
        if self.rng.u8(..3) == 0 {
            if let Some(outcome) = self.cut_short(command) {
                return outcome;
            }
            if self.rng.u8(..4) == 0 && matches!(command, Command::Hold { .. } | Command::Copy { .. }) {
                self.pass_night();
            }
        }
        self.run(command)
    }

    /// Runs two commands whose calls take turns. Both must succeed.
    pub fn race(&mut self, commands: [&Command; 2]) -> [Outcome; 2] {
        let longest = self.rng.choice([2, 6, 25]).unwrap();
        let mut calls: Vec<_> = (0..400).map(|_| self.rng.usize(..longest)).collect();
        calls.push(self.rng.usize(..40));
        let turns = watch::Sender::new(Turns { current: self.rng.usize(..2), calls, has_ended: [false; 2] });
        let runs = [0, 1].map(|own| Arc::new(Run { turns: Some((turns.clone(), own)), ..Run::default() }));
        let clocks = [0, 1].map(|_| self.time.skewed(&mut self.rng));
        let [first, second] = [0, 1].map(|own| self.start(commands[own], &runs[own], &clocks[own], true));
        let outcomes: [Outcome; 2] = self.runtime.block_on(async { tokio::join!(first, second) }).into();
        self.log(format!("a race of {commands:?}\n    {outcomes:?}"));
        assert!(outcomes.iter().all(|one| one.errors.is_empty() || one.found_nothing()), "{outcomes:#?}");
        outcomes
    }
}
