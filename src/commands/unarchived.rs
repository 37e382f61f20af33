//! Tells a watched trail that is lost from one that is idle. An idle watcher ships nothing, so silence alone is no sign.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Summary, WatchedTrail};
use crate::bundle::Source;
use crate::repository::Repository;
use crate::retention::{Tier, days_after};
use crate::{ErrorKind, Result};

/// How long the bundle of a trail that has ended may take.
const DAYS_TO_ARCHIVE: u64 = 1;
/// How long a trail that went on after it was archived may then be silent.
const DAYS_TO_ARCHIVE_THE_REST: u64 = 7;
/// A watcher lets no lock come nearer its end than a quarter of its tier, so in the last fifth there is none.
const LAST_PART: i32 = 5;

/// Works out which watched trails have ended, and which should have a bundle by now. It costs one request for each
/// unarchived trail that has been stored for half of its tier.
pub(super) async fn mark(repo: &Repository, bundles: Vec<&Summary>, mut trails: Vec<&mut WatchedTrail>) -> Result<()> {
    let mut by_source = BTreeMap::<_, Vec<_>>::new();
    for bundle in bundles {
        by_source.entry(&bundle.source).or_default().push(bundle);
    }
    trails.sort_by(|a, b| (&b.source, b.recency()).cmp(&(&a.source, a.recency())));
    let mut later: Option<(Source, Option<Timestamp>)> = None;
    for trail in trails {
        if trail.is_concurrent {
            // Each window of a client has a trail, so only its own bundle shows that one is over.
            trail.ended_at = trail.ended_at.or(trail.last_shipped_at.filter(|_| trail.archived));
        } else {
            // A watcher that was down during a rotation never saw the end, but the next trail shows it.
            let next_began = later.filter(|(source, _)| *source == trail.source).and_then(|(_, began)| began);
            trail.ended_at = trail.ended_at.or(next_began.filter(|began| Some(*began) >= trail.last_shipped_at));
            later = Some((trail.source.clone(), trail.began_at()));
        }
        if trail.archived {
            continue;
        }
        // A watcher that was killed in its first segment left no manifest to state the tier.
        if let Some(piece) = trail.first_piece.as_ref().filter(|_| trail.segments == 0) {
            trail.audit_tier = repo.layout.parse(&piece.key).map(|(class, ..)| class);
        }
        let bundles = by_source.get(&trail.source).map_or(&[][..], Vec::as_slice);
        trail.ended_at = trail.ended_at.or_else(|| succeeded_at(trail, bundles).filter(|_| !trail.is_concurrent));
        trail.log_locked_until = log_locked_until(repo, trail).await?;
        trail.never_archived = is_overdue(repo, trail, bundles);
    }
    Ok(())
}

/// When the first bundle of a later trail came. A source that wrote another trail beside this one has two logs, and
/// its later bundles say nothing about this one.
fn succeeded_at(trail: &WatchedTrail, bundles: &[&Summary]) -> Option<Timestamp> {
    let (began, last_record) = trail.earliest_time.zip(trail.latest_time.or(trail.unfinished_since))?;
    let mut first = None;
    for other in bundles.iter().filter(|bundle| bundle.watched_id.as_ref() != Some(&trail.id)) {
        let (Some(since), Some(until), Some(archived_at)) = (other.earliest_time, other.latest_time, other.archived_at)
        else {
            continue;
        };
        if since <= last_record && until > began {
            return None;
        }
        if since > last_record && Some(archived_at) >= trail.last_shipped_at {
            first = Some(archived_at.min(first.unwrap_or(archived_at)));
        }
    }
    first
}

/// From half the tier on, the watcher extends locks without a note, and only the store knows their end.
async fn log_locked_until(repo: &Repository, trail: &WatchedTrail) -> Result<Option<Timestamp>> {
    let Some((piece, days)) = trail.first_piece.as_ref().zip(trail.audit_tier.and_then(Tier::days)) else {
        return Ok(None);
    };
    let promised = days_after(&*repo.clock, piece.modified, days);
    if repo.now() < days_after(&*repo.clock, piece.modified, days / 2) {
        return Ok(Some(promised));
    }
    let stat = match repo.store.stat(&piece.key, &piece.id, false).await {
        Err(error) if error.kind() == ErrorKind::Store => return Err(error),
        // The promise stands in for a lock that we may not see.
        outcome => outcome.unwrap_or(None),
    };
    Ok(Some(stat.and_then(|stat| stat.retention).map_or(promised, |(_, until)| until)))
}

/// Whether a watcher has extended the trail's locks well after its last segment, so that it was idle and not lost.
pub(super) fn was_kept_alive(repo: &Repository, trail: &WatchedTrail) -> bool {
    let Some((days, shipped)) = trail.audit_tier.and_then(Tier::days).zip(trail.last_shipped_at) else { return false };
    trail.log_locked_until > Some(days_after(&*repo.clock, shipped, days.saturating_add(1)))
}

fn is_in_last_part(repo: &Repository, until: Timestamp, tier_days: u64) -> bool {
    let now = repo.now();
    until.duration_since(now) < days_after(&*repo.clock, now, tier_days).duration_since(now) / LAST_PART
}

fn is_overdue(repo: &Repository, trail: &WatchedTrail, bundles: &[&Summary]) -> bool {
    let Some((tier, shipped)) = trail.audit_tier.zip(trail.last_shipped_at.or(trail.last_piece_at)) else {
        return false;
    };
    let now = repo.now();
    let have_passed = |days, since| days_after(&*repo.clock, since, days) <= now;

    // A bundle's id begins with the same time as its watched trail's.
    let may_be_archived = bundles.iter().any(|one| one.state.is_unread() && one.id.time() == trail.id.time());
    let is_locked = trail.log_locked_until.is_some_and(|until| until > now);
    // Past its log's tier, a trail may merely have outlasted its bundle.
    let is_expiring = !is_locked && tier.days().is_some_and(|days| have_passed(days, shipped));
    if may_be_archived || is_expiring {
        return false;
    }
    if let Some(ended) = trail.ended_at {
        return have_passed(DAYS_TO_ARCHIVE, ended);
    }
    let is_partly_archived = bundles.iter().any(|bundle| bundle.watched_id.as_ref() == Some(&trail.id));
    let is_running_out =
        trail.log_locked_until.zip(tier.days()).is_some_and(|(until, days)| is_in_last_part(repo, until, days));
    (is_partly_archived && have_passed(DAYS_TO_ARCHIVE_THE_REST, shipped))
        || (is_running_out && have_passed(DAYS_TO_ARCHIVE, shipped))
}
