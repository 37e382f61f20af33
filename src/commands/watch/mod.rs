//! `watch`: ships a live trail's new lines as locked segments.

mod alarms;
mod beginning;
mod claim;
mod file;
mod follower;
mod matters;
mod observer;
mod predecessor;
mod renewal;
mod room;
mod segment;
mod tracked;

use std::collections::BTreeSet;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::Mutex;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use self::beginning::Beginning;
use self::claim::Claim;
use self::follower::Follower;
use self::observer::{Observer, OpenTrail};
use super::list::watched_trails;
use super::{WatchedTrail, WriteContext};
use crate::bucket::preflight::require_protection;
use crate::bucket::rules::expiry_warning;
use crate::bundle::{BundleId, Source};
use crate::repository::KeyRange;
use crate::retention::Tiers;
use crate::trail::Trail;
use crate::workers::{blocking, locked};
use crate::{Error, ErrorKind, Result};

/// Time enough for praxis to start, at boot or after a rotation.
const LONGEST_ABSENCE: SignedDuration = SignedDuration::from_mins(15);

/// How to watch.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WatchOptions {
    /// Ship at the ceiling when the trail declares a tier over it. Without this such a tier is ignored, with a warning.
    pub cap_declared: bool,
    /// Refuse to start, with [`ErrorKind::Busy`], while another watcher with this option ships the same log from this
    /// host to the same store.
    pub exclusive: bool,
    /// End a round once it has committed this many segments, so that the caller hears how a long backlog is going.
    /// After such a round, call [`Watcher::ship`] again at once.
    pub segments_per_round: Option<NonZeroU64>,
    /// The log is new and holds one trail, and others of its source may be written at the same time. Its segments
    /// record that, so that no other trail is taken for a sign that this one has ended.
    pub concurrent: bool,
}

/// What one call of [`Watcher::ship`] did.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Round {
    /// The trail now being followed.
    pub trail: Option<BundleId>,
    /// Segments committed.
    pub segments: u64,
    /// Bytes of the trail in them.
    pub bytes: u64,
    /// Bytes on the host that are in no segment yet.
    pub unshipped_bytes: u64,
    /// Those of them that were complete lines when the round began. A busy trail and a torn line leave none.
    pub backlog_bytes: u64,
    /// Shipped bytes that were newly found to have shrunk or changed.
    pub alarms: Vec<String>,
    /// What else the operator should know.
    pub warnings: Vec<String>,
    /// Why not everything was shipped, or that the log has been absent for a quarter of an hour. The next round tries again.
    pub error: Option<Error>,
}

/// Follows a live trail read-only, through rotations. It keeps no state on the host.
///
/// Trails that wait for the store stay open, in up to half of the files that the process may open. Any further ones
/// wait as copies in the system's temporary folder.
#[derive(Debug)]
pub struct Watcher {
    context: Context,
    observer: Observer,
    /// The files that have lain at the trail's path and are not yet shipped to their end, the oldest first.
    queue: Vec<Followed>,
    warnings: Vec<String>,
    claim: Option<Claim>,
    has_seen_a_log: bool,
    log: PathBuf,
    /// The first of the rounds in a row that found no log.
    absent_since: Option<Timestamp>,
}

#[derive(Debug)]
struct Context {
    writing: WriteContext,
    source: Source,
    options: WatchOptions,
    /// The warnings about matters and the store that were given, each once.
    told: Mutex<BTreeSet<String>>,
}

#[derive(Debug, Default)]
struct Followed {
    open_trail: OpenTrail,
    follower: Option<Follower>,
    /// Whether the alarm has been raised that its writer was left with a log that is not the one at its path.
    is_stranded: bool,
    /// Whether the store was asked in vain for the trail of an emptied log.
    is_unknown: bool,
    /// Whether the log may have held another trail before this watcher started.
    has_unknown_past: bool,
    /// The trail that the log was last seen to hold.
    held: Option<BundleId>,
    /// Alarms that were raised before there was a follower to store them.
    unnoted_alarms: Vec<String>,
    /// Where the files' complete lines ended when this round began.
    due: [u64; 3],
}

pub(crate) async fn start(
    writing: &WriteContext,
    trail: &Trail,
    source: &Source,
    options: &WatchOptions,
) -> Result<Watcher> {
    let tiers = writing.policy.terms()?.effective;
    let (mut claim, mut warnings) = (None, Vec::new());
    if options.exclusive {
        claim = Claim::take(trail.log(), &writing.store.describe().url, &mut warnings).await?;
    }
    let observer = Observer::start(trail.clone())?;
    warnings.extend(match require_protection(writing.repo()).await {
        Err(error) if error.kind() == ErrorKind::Store => vec![error.to_string()],
        outcome => [outcome?, expiry_warnings(writing, tiers).await].concat(),
    });
    if !trail.log().exists() && !options.concurrent {
        warnings.push(format!("there is no {} yet; waiting for it", trail.log().display()));
    }
    let context =
        Context { writing: writing.clone(), source: source.clone(), options: options.clone(), told: Mutex::default() };
    Ok(Watcher {
        context,
        observer,
        queue: Vec::new(),
        warnings,
        claim,
        has_seen_a_log: options.concurrent,
        log: trail.log().into(),
        absent_since: None,
    })
}

async fn expiry_warnings(writing: &WriteContext, tiers: Tiers) -> Vec<String> {
    let (rules, mut classes) = (writing.store.expiry_rules().await, vec![tiers.audit, tiers.evidence]);
    classes.dedup();
    classes.into_iter().filter_map(|class| expiry_warning(writing.repo(), &rules, class)).collect()
}

impl Watcher {
    /// Ships the complete lines that are new, and reads their locks back. An idle trail costs no request.
    ///
    /// The future can be dropped at any point, as by a timeout: the next call finishes the job.
    pub async fn ship(&mut self) -> Round {
        let mut round = Round { warnings: std::mem::take(&mut self.warnings), ..Round::default() };
        let (open_trails, fault) = self.observer.look();
        round.error = fault;
        if let Some(claim) = &self.claim {
            claim.dismiss_callers();
        }
        for open_trail in open_trails {
            tracing::info!(waiting = self.queue.len(), "a new file is at the log's path");
            self.absent_since = None;
            self.queue.push(Followed { open_trail, has_unknown_past: !self.has_seen_a_log, ..Followed::default() });
            self.has_seen_a_log = true;
        }
        for followed in &mut self.queue {
            let open_trail = followed.open_trail.clone();
            followed.due = blocking(move || Ok(open_trail.line_ends())).await.unwrap_or_default();
        }
        let (mut index, mut is_store_down) = (0, false);
        while let (earlier, [followed, ..]) = self.queue.split_at_mut(index) {
            let must_wait = is_store_down || self.context.is_full(&round);
            let outcome = match &mut followed.follower {
                Some(follower) if must_wait => {
                    follower.inspect(&self.context, &followed.open_trail, &mut round).await.map(|()| false)
                }
                None if must_wait => Ok(false),
                _ => Box::pin(self.context.follow(followed, earlier, &mut round)).await,
            };
            let is_finished = outcome.unwrap_or_else(|error| {
                // A wrong setting or a lack of open files fails every trail alike, each after all its retries.
                is_store_down |= matches!(error.kind(), ErrorKind::Store | ErrorKind::Settings | ErrorKind::Busy);
                round.error.get_or_insert(error);
                false
            });
            if is_finished {
                let trail = followed.id().map(tracing::field::display);
                tracing::info!(trail, "the files are shipped to their end");
                self.queue.remove(index);
            } else {
                index += 1;
            }
        }
        for Followed { open_trail, follower, due, .. } in &self.queue {
            let shipped = follower.as_ref().map(Follower::shipped_bytes).unwrap_or_default();
            round.unshipped_bytes += open_trail.size().saturating_sub(shipped.iter().sum());
            round.backlog_bytes +=
                due.iter().zip(shipped).map(|(due, shipped)| due.saturating_sub(shipped)).sum::<u64>();
        }
        round.trail = self.queue.iter().rev().find_map(Followed::id).cloned();
        let absence = self.absence();
        round.error = round.error.or(absence);
        self.context.warn_once(self.context.writing.warnings(), &mut round);
        round
    }

    /// A watcher at the wrong path would otherwise look healthy for ever.
    fn absence(&mut self) -> Option<Error> {
        let now = self.context.writing.clock().now();
        self.absent_since = (!self.log.exists()).then(|| self.absent_since.unwrap_or(now));
        let since = self.absent_since.filter(|since| now.duration_since(*since) >= LONGEST_ABSENCE)?;
        let message = format!("there has been no {} since {since:.0}, so nothing is watched", self.log.display());
        Some(Error::not_found(message, "Check the path, and that praxis is running."))
    }
}

impl Followed {
    fn id(&self) -> Option<&BundleId> {
        self.follower.as_ref().map(Follower::id)
    }

    /// Raises the alarm, once, if the log begins another chain than it did: a rotation gives the path a new file.
    fn report_if_replaced(&mut self, beginning: &Beginning, context: &Context, round: &mut Round) {
        let [Some(log), ..] = self.open_trail.files() else { return };
        if let Some(before) = self.held.replace(beginning.id.clone()).filter(|before| *before != beginning.id) {
            let message = format!(
                "{} was overwritten in place: it held the trail {before}, and now begins the trail {}",
                log.path.display(),
                beginning.id
            );
            context.announce(&message);
            round.alarms.push(message.clone());
            self.unnoted_alarms.push(message);
        }
    }

    /// Raises the alarm, once, if a writer still has this log: no rotation leaves it so.
    fn report_if_stranded(&mut self, context: &Context, round: &mut Round) {
        let (Some(follower), [Some(log), ..]) = (&mut self.follower, self.open_trail.files()) else { return };
        if !self.is_stranded && self.open_trail.is_displaced_under_writer() {
            let message = format!("{} was deleted or replaced while its writer still has it open", log.path.display());
            context.announce(&message);
            follower.note(vec![message], round);
            self.is_stranded = true;
        }
    }
}

impl Context {
    /// Ships from one set of files, and tells whether they are done with.
    async fn follow(&self, followed: &mut Followed, earlier: &mut [Followed], round: &mut Round) -> Result<bool> {
        // Asked before the files are read, so that nothing can be written after the last reading.
        let is_over = followed.open_trail.is_over();
        let [log, ..] = followed.open_trail.files();
        let most = if followed.follower.is_some() { Beginning::SESSION_RECORD } else { Beginning::ANY_RECORD };
        let beginning = blocking(move || log.map_or(Ok(None), |log| Beginning::of(&log, most))).await?;

        if let Some(beginning) = beginning.as_ref().filter(|beginning| beginning.starts_chain) {
            Box::pin(self.end_replaced_trail(followed, beginning, round)).await?;
        }
        if let (None, Some(beginning)) = (&followed.follower, beginning) {
            let continued = if beginning.starts_chain { None } else { self.trail_to_continue().await? };
            let id = continued.map_or(beginning.id, |trail| trail.id);
            // Two files cannot feed one trail, so this one waits until the earlier one is over.
            if let Some(rival) = earlier.iter_mut().find(|other| other.id() == Some(&id)) {
                rival.report_if_stranded(self, round);
                return Ok(false);
            }
            followed.follower = Some(Follower::resume(self, id).await?);
        }
        // A log that was emptied while no watcher ran has no first line to name its trail.
        if followed.follower.is_none() && earlier.is_empty() && !followed.is_unknown && followed.open_trail.is_emptied()
        {
            match self.trail_to_continue().await?.filter(|trail| trail.ended_at.is_none()) {
                Some(trail) => followed.follower = Some(Follower::resume(self, trail.id).await?),
                None => followed.is_unknown = true,
            }
        }
        if followed.open_trail.is_deleted() {
            followed.report_if_stranded(self, round);
        }
        let Some(follower) = &mut followed.follower else { return Ok(is_over) };
        followed.held = Some(follower.id().clone());
        followed.has_unknown_past = false;
        follower.unnoted_alarms.append(&mut followed.unnoted_alarms);
        let has_met_matters = self.ship(follower, &followed.open_trail, is_over, round).await?;
        if !is_over {
            follower.keep_alive(self, round).await?;
        }
        Ok(is_over && follower.has_ended && has_met_matters)
    }

    /// Ships, and tells whether the matters need no further attempt. They must not hold up other files or the locks.
    async fn ship(&self, follower: &mut Follower, files: &OpenTrail, is_over: bool, round: &mut Round) -> Result<bool> {
        follower.matters.forget_listing();
        Box::pin(follower.ship(self, files, is_over, round)).await?;
        let failure = follower.matters.end_round(self, &follower.classes).await.err();
        let is_done = failure.is_none();
        round.error = round.error.take().or(failure).or_else(|| follower.matters.unmet.clone());
        Ok(is_done)
    }

    /// If the log held another trail than the one that it begins, raises the alarm and stores it with that trail's end.
    async fn end_replaced_trail(
        &self,
        followed: &mut Followed,
        beginning: &Beginning,
        round: &mut Round,
    ) -> Result<()> {
        followed.report_if_replaced(beginning, self, round);
        if let (true, [Some(log), ..]) = (followed.has_unknown_past, followed.open_trail.files()) {
            if let Some(id) = predecessor::trail_last_in(self, &log).await?.filter(|id| *id != beginning.id) {
                followed.follower = Some(Follower::resume(self, id.clone()).await?);
                if followed.unnoted_alarms.is_empty() {
                    followed.held = Some(id);
                    followed.report_if_replaced(beginning, self, round);
                }
            }
            followed.has_unknown_past = false;
        }
        if let Some(follower) = followed.follower.as_mut().filter(|follower| *follower.id() != beginning.id) {
            follower.unnoted_alarms.append(&mut followed.unnoted_alarms);
            self.ship(follower, &OpenTrail::default(), true, round).await?;
            followed.follower = None;
        }
        Ok(())
    }

    /// A log that starts in the middle of a chain is what is left of the trail that was being watched.
    /// Among concurrent trails, the latest may well be another log's.
    async fn trail_to_continue(&self) -> Result<Option<WatchedTrail>> {
        if self.options.concurrent {
            return Ok(None);
        }
        let repo = self.writing.repo();
        let trails = watched_trails(repo, vec![KeyRange::new(&self.source, true, &repo.classes().await?)]).await?;
        Ok(trails
            .into_iter()
            .filter(|trail| trail.segments > 0 && !trail.is_concurrent)
            .max_by_key(WatchedTrail::recency))
    }

    fn is_full(&self, round: &Round) -> bool {
        self.options.segments_per_round.is_some_and(|most| round.segments >= most.get())
    }

    fn warn_once(&self, warnings: impl IntoIterator<Item = String>, round: &mut Round) {
        let mut told = locked(&self.told);
        round.warnings.extend(warnings.into_iter().filter(|warning| told.insert(warning.clone())));
    }

    fn announce(&self, alarm: &str) {
        self.writing.repo().progress.alarm(alarm);
    }
}
