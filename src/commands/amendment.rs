//! What `renew` and `hold` answer, and the step that both take for each bundle.

use std::borrow::Borrow;
use std::sync::atomic::{AtomicU32, Ordering};

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt};
use jiff::Timestamp;
use serde::Serialize;

use super::{MatterSummary, WriteContext};
use crate::bundle::{BundleId, Place, Source, Span};
use crate::locks::{self, Refusal, Request};
use crate::repository::{BundleState, Folder, Loaded, Repository, Results, Unreadable};
use crate::retention::Moment;
use crate::{Error, ErrorKind, Result, Role};

/// After so many bundles in a row have failed, the rest would too.
const FAILURES_BEFORE_GIVING_UP: u32 = 3;
const RECENT_WARNINGS: usize = 50;
const REPLICA_AT_RISK: &str = "held objects were extended by a user who may not place holds, so if this store is MinIO, its replica may have lost their holds and locks; run `praxis-worm verify` there, and from now on renew as the admin";

/// What `renew` or `hold` changed, or would change.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Amendments {
    /// False for a plan.
    pub applied: bool,
    /// The bundles and segments that change, or could not be changed.
    pub bundles: Vec<Amendment>,
    /// How many were already as asked.
    pub unchanged: u64,
    /// The watched trails whose segments were left alone, since a bundle supersedes them.
    pub superseded: Vec<BundleId>,
    /// The stored matters that are placed or released.
    pub matters: Vec<MatterSummary>,
    /// What else the operator should know.
    pub warnings: Vec<String>,
    /// Why a matter that may be concerned was passed over, or which bundles are lost that nothing names.
    pub error: Option<Error>,
}

/// The change to one bundle or segment. Once applied, its dates and hold are as read back from the store.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Amendment {
    /// The bundle or watched trail.
    pub id: BundleId,
    /// Its source.
    pub source: Source,
    /// The segment's number, in a watched trail.
    pub segment: Option<u64>,
    /// Each change, in words.
    pub changes: Vec<String>,
    /// When its longest dated lock then ends.
    pub retain_until: Option<Timestamp>,
    /// Whether a legal hold then keeps it beyond that.
    pub legal_hold: bool,
    /// When the first of its files is then free to expire, which can be long before the rest; `None` if all are held.
    pub first_expiry: Option<Timestamp>,
    /// Why it is not, or not wholly, as asked.
    pub error: Option<Error>,
}

impl Amendment {
    /// Sums up the locks and holds of all but the notes.
    pub(super) fn describe_locks(&mut self, state: &BundleState) {
        for one in state.objects.iter().filter(|one| one.object.role != Role::Note) {
            let (role, until, is_held) =
                (one.object.role, one.stat.retention.map(|(_, until)| until), one.stat.legal_hold);
            self.retain_until = self.retain_until.max(until);
            self.legal_hold |= is_held;
            if Role::FILES.contains(&role) && !is_held {
                self.first_expiry = self.first_expiry.into_iter().chain([until.unwrap_or_default()]).min();
            }
        }
    }

    fn of(place: &Place) -> Self {
        let Place { source, id, segment } = place.clone();
        let (changes, retain_until, first_expiry, error) = Default::default();
        Self { id, source, segment, changes, retain_until, legal_hold: false, first_expiry, error }
    }
}

impl Amendments {
    pub(super) fn is_empty(&self) -> bool {
        self.unchanged == 0 && self.bundles.is_empty()
    }

    pub(super) fn take(&mut self, done: Option<Amended>) {
        let Some(Amended { amendment, warnings, .. }) = done else { return };
        for warning in warnings {
            // One that many bundles share is told once.
            if !self.warnings.iter().rev().take(RECENT_WARNINGS).any(|told| *told == warning) {
                self.warnings.push(warning);
            }
        }
        if amendment.changes.is_empty() && amendment.error.is_none() {
            self.unchanged += 1;
        } else {
            self.bundles.push(amendment);
        }
    }
}

/// What became of one folder.
pub(super) struct Amended {
    pub amendment: Amendment,
    pub warnings: Vec<String>,
    /// The times of its records, if its log is there.
    pub records: Option<Span>,
}

impl Amended {
    /// Makes an error that is this folder's own its result. One of the store's, or of our rights, stays an error.
    pub fn or_failure(place: &Place, outcome: Result<Option<Self>>) -> Result<Option<Self>> {
        match outcome {
            Err(error) if !matches!(error.kind(), ErrorKind::Store | ErrorKind::Permission | ErrorKind::Disk) => {
                let amendment = Amendment { error: Some(error), ..Amendment::of(place) };
                Ok(Some(Self { amendment, ..Self::unchanged(place) }))
            }
            outcome => outcome,
        }
    }

    pub fn unchanged(place: &Place) -> Self {
        Self { amendment: Amendment::of(place), warnings: Vec::new(), records: None }
    }
}

/// The state of whatever a folder has that can be locked. `None` if that is nothing, as at the end of its expiry.
pub(super) async fn read_state(
    repo: &Repository,
    folder: Folder,
    loaded: Loaded,
    ask_holds: bool,
) -> Result<Option<BundleState>> {
    let is_incomplete = loaded.is_incomplete();
    let unreadable = loaded.unreadable().cloned();
    let place = folder.place.clone();
    match repo.state_of(folder, loaded, ask_holds).await? {
        None if is_incomplete => Err(unreadable.unwrap_or_else(|| Refusal::Incomplete.error(&place))),
        state => Ok(state),
    }
}

/// Runs `work` on each folder. One that fails stops neither the others nor those under way, and is the error at the end.
pub(super) async fn amend_each<'a, T: Borrow<Folder> + Send + 'a>(
    repo: &Repository,
    folders: Results<'a, T>,
    work: impl Fn(T) -> BoxFuture<'a, Result<Option<Amended>>> + Send + 'a,
    mut inspect: impl FnMut(&Amended) + Send,
    amendments: &mut Amendments,
) -> Result<()> {
    let in_a_row = AtomicU32::new(0);
    let mut outcomes = folders
        .take_while(|_| std::future::ready(in_a_row.load(Ordering::Relaxed) < FAILURES_BEFORE_GIVING_UP))
        .map(move |folder| match folder {
            Ok(folder) => naming_unreadable(folder.borrow().place.clone(), work(folder)).boxed(),
            Err(error) => std::future::ready(Err(error)).boxed(),
        })
        .buffered(repo.limits.concurrency)
        .boxed();
    let mut failure = None;
    while let Some(outcome) = outcomes.next().await {
        match outcome {
            Ok(done) => {
                in_a_row.store(0, Ordering::Relaxed);
                done.iter().for_each(&mut inspect);
                amendments.take(done);
            }
            Err(error) => {
                in_a_row.fetch_add(1, Ordering::Relaxed);
                failure.get_or_insert(error);
            }
        }
    }
    failure.map_or(Ok(()), Err)
}

/// An unreadable object is its own bundle's error, and no sign that the store is failing.
async fn naming_unreadable(place: Place, work: BoxFuture<'_, Result<Option<Amended>>>) -> Result<Option<Amended>> {
    match work.await {
        Err(error) if error.is_unreadable_object() => {
            let mut done = Amended::unchanged(&place);
            done.amendment.error = Some(error);
            Ok(Some(done))
        }
        outcome => outcome,
    }
}

/// Plans `request`, and applies it if asked. `state` is left as read back, or else as the plan predicts it.
pub(super) async fn amend(
    writing: &WriteContext,
    state: &mut BundleState,
    request: Request<'_>,
    apply: bool,
) -> Result<Amended> {
    let plan = locks::plan(state, &writing.policy, request, Moment::of(writing.clock()));
    let mut amendment = Amendment::of(&state.folder.place);
    amendment.changes = plan.changes.iter().map(ToString::to_string).collect();
    let errors = plan.refusals.iter().map(|refusal| refusal.error(&state.folder.place));
    amendment.error = Error::gravest(state.bundle.unreadable.clone().into_iter().chain(errors));
    tracing::info!(place = %state.folder.place, changes = ?amendment.changes, refusals = plan.refusals.len(), apply, "planned the locks");
    if apply {
        match locks::apply(writing.writer(), state, &plan, &writing.policy, request).await {
            Err(error) if error.kind() == ErrorKind::Finding || error.is_unreadable_object() => {
                amendment.error = Some(error);
            }
            outcome => outcome?,
        }
    } else {
        *state = plan.predicted;
    }
    amendment.describe_locks(state);
    let mut warnings: Vec<_> = state.bundle.unread.iter().map(Unreadable::warning).collect();
    // Each is told once, as the error or as a warning.
    warnings.retain(|warning| amendment.error.as_ref().is_none_or(|error| !warning.starts_with(&error.to_string())));
    let is_unfinished = state.bundle.is_stand_in() && !state.bundle.is_incomplete && !amendment.changes.is_empty();
    warnings.extend(
        is_unfinished.then(|| format!("{} has no manifest, so this reaches its files alone", state.folder.place)),
    );
    warnings.extend(state.objects.iter().any(|one| one.stat.replica_may_lack_hold).then(|| REPLICA_AT_RISK.into()));
    let records = state.object(Role::Audit).map(|_| state.bundle.span());
    Ok(Amended { amendment, warnings, records })
}
