//! Keeps a live trail's early segments locked: without them the later ones could not be made a trail again.

use std::time::Duration;

use futures_util::{FutureExt, TryStreamExt};
use jiff::Timestamp;
use tokio::task::JoinSet;

use super::follower::Follower;
use super::{Context, Round};
use crate::bucket::preflight::require_protection;
use crate::commands::WriteContext;
use crate::locks::{self, Refusal, Request};
use crate::repository::{Folder, KeyRange};
use crate::retention::{Moment, Terms, Tier, Tiers, days_after};
use crate::{Error, Result};

/// Few enough to keep the watcher's memory small.
const SEGMENTS_AT_ONCE: usize = 8;
/// How long the round that starts a pass waits for it. A pass over months of segments takes far longer than an interval.
const PATIENCE: Duration = Duration::from_secs(5);

/// A pass over a trail's segments, which runs beside the rounds and stops when this is dropped.
pub(super) type Renewal = JoinSet<Result<Pass>>;

pub(super) struct Pass {
    began: Timestamp,
    tiers: Tiers,
    /// Why the first segment that could not be extended was not.
    refusal: Option<Error>,
}

impl Follower {
    /// Makes a pass whenever a quarter of the shorter tier has passed, or the tiers have risen. It extends each lock
    /// that has less than half its tier left, so none comes nearer its end than a quarter.
    pub(super) async fn keep_alive(&mut self, context: &Context, round: &mut Round) -> Result<()> {
        let mut ended = self.renewal.try_join_next();
        if ended.is_none() && self.renewal.is_empty() {
            self.start_pass_if_due(context);
            ended = tokio::time::timeout(PATIENCE, self.renewal.join_next()).await.unwrap_or(None);
        }
        if let Some(outcome) = ended {
            let pass = outcome.map_err(|cause| Error::store(format!("extending the locks stopped: {cause}")))??;
            self.renewed = Some((pass.began, pass.tiers));
            round
                .warnings
                .extend(pass.refusal.map(|error| format!("early segments will expire: {error}. {}", error.hint())));
        }
        Ok(())
    }

    fn start_pass_if_due(&mut self, context: &Context) {
        let (Some(terms), Some((last, tiers))) = (&self.terms, self.renewed) else { return };
        let (writing, now) = (&context.writing, context.writing.clock().now());
        let shortest = days(terms, terms.effective.audit).min(days(terms, terms.effective.evidence));
        let period = days_after(writing.clock(), last, shortest).duration_since(last) / 4;
        if now.duration_since(last) < period && tiers.joined(terms.effective) == tiers {
            return;
        }
        let (mut writing, terms) = (writing.clone(), terms.clone());
        writing.repo.limits.set_concurrency(SEGMENTS_AT_ONCE);
        let range = KeyRange::new(&context.source, true, &self.classes).only(self.id());
        tracing::info!(trail = %self.id(), "extending the locks of early segments");
        self.renewal.spawn(async move {
            require_protection(writing.repo()).await?;
            let repo = writing.repo();
            let extensions = repo.each(repo.folders(&range), |folder| extend(&writing, folder, &terms).map(as_refusal));
            let refusal = extensions.try_fold(None, |first, next| std::future::ready(Ok(first.or(next)))).await?;
            Ok(Pass { began: now, tiers: tiers.joined(terms.effective), refusal })
        });
    }
}

/// One segment that cannot be read must not cost the others their locks.
fn as_refusal(outcome: Result<Option<Error>>) -> Result<Option<Error>> {
    match outcome {
        Err(error) if error.is_unreadable_object() => Ok(Some(error)),
        outcome => outcome,
    }
}

fn days(terms: &Terms, tier: Tier) -> u64 {
    tier.days().unwrap_or(terms.beneath_hold_days)
}

async fn extend(writing: &WriteContext, folder: Folder, terms: &Terms) -> Result<Option<Error>> {
    let Some(bundle) = writing.repo().load(&folder).await?.committed() else { return Ok(None) };
    let mut state = writing.repo().state(folder, bundle, false).await?;
    let request = Request::KeepAlive { terms };
    let plan = locks::plan(&state, &writing.policy, request, Moment::of(writing.clock()));
    locks::apply(writing.writer(), &mut state, &plan, &writing.policy, request).await?;
    let conflict = plan.refusals.iter().find(|refusal| matches!(refusal, Refusal::ModesConflict { .. }));
    Ok(conflict.map(|refusal| refusal.error(&state.folder.place)).or(state.bundle.unreadable))
}
