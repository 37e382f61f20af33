//! Carries out a plan. Some stores drop a lock without a word, so no call's success counts: each is read back.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use jiff::Timestamp;

use super::guard_rail::{Record, within_bounds};
use super::matter::put_document;
use super::plan::{self, plan_object, plan_without_record};
use super::step::{Plan, Protection, Step, encode};
use super::{Request, put_note, replicated};
use crate::bundle::release::ReleaseRecord;
use crate::bundle::{self, Note};
use crate::repository::{BundleState, ObjectRef, Upload, Writer};
use crate::retention::{Lock, Moment, Policy};
use crate::store::{Payload, Stat};
use crate::{Error, ErrorKind, Result, Role, assess};

/// How often a rival run may undo our steps before we give up.
const MOST_ROUNDS: usize = 6;

/// Applies `plan`, which was made for `request`, and leaves in `state` what the store answered.
///
/// Another run may change the same bundle meanwhile, such as by placing one hold while we release another.
pub async fn apply(
    writer: Writer<'_>,
    state: &mut BundleState,
    plan: &Plan,
    policy: &Policy,
    request: Request<'_>,
) -> Result<()> {
    let (mut steps, time) = (plan.steps.clone(), || Moment::of(&*writer.repo.clock));
    // A state is not read in one instant. A rival's holds can show without the note that explains them, and by the
    // second reading that note is listed.
    if steps.iter().any(Step::blames_others) && writer.repo.refresh(state, true).await? {
        steps = plan::plan(state, policy, request, time()).steps;
    }
    let (others, first_steps) = (assess::held_by_others(state, time()), steps.clone());
    for round in 1.. {
        let Err(error) = take_steps(writer, policy, state, &steps).await else { break };
        // A hold that does not read back as we left it may be a rival's doing.
        let may_be_a_race = error.kind() == ErrorKind::Finding && steps.iter().any(Step::concerns_holds);
        if !may_be_a_race || round == MOST_ROUNDS || !writer.repo.refresh(state, true).await? {
            return Err(error);
        }
        steps = plan_without_record(state, policy, request, time()).steps;
    }
    settle(writer, state, &first_steps, policy, &others).await
}

/// After the steps `taken`, looks for a rival's notes, and makes the holds what all the notes say. Each run does so after
/// its last change, so whichever ends last sees the notes of both.
pub async fn settle(
    writer: Writer<'_>,
    state: &mut BundleState,
    taken: &[Step],
    policy: &Policy,
    others: &BTreeSet<Role>,
) -> Result<()> {
    let concerns_holds = taken.iter().any(Step::concerns_holds);
    if !concerns_holds && taken.iter().all(|step| matches!(step, Step::Protect { .. })) {
        return Ok(());
    }
    let others = if concerns_holds { others } else { &Role::ALL.into() };
    // A release whose note we had read already may have gone on lifting the holds that we found on.
    let is_forced = concerns_holds
        && !state.bundle.promise.holds_on().is_empty()
        && state.bundle.notes().any(|note| note.ends().is_some());
    follow_notes(writer, state, policy, others, is_forced).await
}

/// Reads the bundle again, if it has new notes or `is_forced`, and gives each object what they promise.
pub async fn follow_notes(
    writer: Writer<'_>,
    state: &mut BundleState,
    policy: &Policy,
    others: &BTreeSet<Role>,
    mut is_forced: bool,
) -> Result<()> {
    for _ in 0..MOST_ROUNDS {
        if !writer.repo.refresh(state, is_forced).await? {
            return Ok(());
        }
        let steps =
            plan_without_record(state, policy, Request::Settle { others }, Moment::of(&*writer.repo.clock)).steps;
        if steps.is_empty() {
            return Ok(());
        }
        tracing::info!(place = %state.folder.place, "another run has changed the bundle; settling its holds");
        match take_steps(writer, policy, state, &steps).await {
            Err(error) if error.kind() != ErrorKind::Finding => return Err(error),
            _ => is_forced = true,
        }
    }
    let message = format!("another run keeps changing the holds of {}", state.folder.place);
    Err(Error::new(ErrorKind::Busy, message, "Run the same command again once the other has ended."))
}

pub async fn take_steps(writer: Writer<'_>, policy: &Policy, state: &mut BundleState, steps: &[Step]) -> Result<()> {
    let mut lifted_unrecorded = None;
    for batch in steps
        .chunk_by(|a, b| matches!((a, b), (Step::Protect { object: a, .. }, Step::Protect { object: b, .. }) if a < b))
    {
        let outcome = match &batch[0] {
            Step::Protect { .. } => protect_all(writer, policy, state, batch).await,
            Step::LiftHold { object } => {
                let one = &mut state.objects[*object];
                lift(writer, &one.object, &mut one.stat).await
            }
            Step::LiftStray { version } => lift(writer, version, &mut Stat::default()).await,
            Step::WriteNote { note, lock } => write_note(writer, policy, state, note, *lock).await,
            Step::RecordRelease { note, lock } => record_release(writer, policy, state, note, *lock).await,
        };
        match (outcome, &batch[0]) {
            (Ok(()), Step::LiftHold { object }) => lifted_unrecorded = Some(*object),
            (Ok(()), Step::WriteNote { note, .. }) if note.ends().is_some() => lifted_unrecorded = None,
            (Ok(()), _) => {}
            (Err(error), _) => {
                // After a failure of the store the note may have landed, and the next run finishes the release.
                if let Some(object) = lifted_unrecorded.filter(|_| error.kind() != ErrorKind::Store) {
                    restore_promised_hold(writer, policy, state, object).await;
                }
                return Err(error);
            }
        }
    }
    Ok(())
}

/// If this fails too, `verify` reports the hold as lifted.
async fn restore_promised_hold(writer: Writer<'_>, policy: &Policy, state: &mut BundleState, object: usize) {
    let one = &state.objects[object];
    if !one.stat.legal_hold && state.bundle.promise.lock(one.object.role).legal_hold {
        tracing::info!(key = one.object.key, "the release was not recorded; putting the hold back");
        let step = Step::Protect { object, protection: Protection { retention: None, hold: true } };
        let _ = protect_all(writer, policy, state, &[step]).await;
    }
}

async fn protect_all(writer: Writer<'_>, policy: &Policy, state: &mut BundleState, steps: &[Step]) -> Result<()> {
    let mut jobs = Vec::new();
    for (index, one) in state.objects.iter_mut().enumerate() {
        let step = steps.iter().find(|step| matches!(step, Step::Protect { object, .. } if *object == index));
        if let Some(Step::Protect { protection, .. }) = step {
            jobs.push(protect_in_bundle(writer, policy, &one.object, &mut one.stat, *protection));
        }
    }
    // All are seen through, so that the state tells what happened to each.
    join_all(jobs).await.into_iter().collect()
}

/// A note whose new date the store's policy refuses gets another.
async fn protect_in_bundle(
    writer: Writer<'_>,
    policy: &Policy,
    object: &ObjectRef,
    stat: &mut Stat,
    protection: Protection,
) -> Result<()> {
    let (refusal, (mode, until)) = match (protect(writer, object, stat, protection).await, protection.retention) {
        (Err(error), Some(lock)) if object.role == Role::Note && error.kind() == ErrorKind::Permission => (error, lock),
        (outcome, _) => return outcome,
    };
    let (wanted, stands) = (Lock::new(mode, until, false), stat.retention.map_or(Timestamp::MIN, |(_, until)| until));
    if stat.retains(&wanted) {
        // It was the hold that was refused.
        return Err(refusal);
    }
    // Sent even where it adds nothing: only the store's yes shows that it was the length which it refused.
    let set = |lock: Lock| {
        let (refusal, until) = (refusal.clone(), lock.retain_until.max(stands));
        async move {
            if lock == wanted {
                return Err(refusal);
            }
            writer.store.set_retention(&object.key, &object.version, mode, until).await.map(|()| until)
        }
    };
    let until = Box::pin(within_bounds(writer, policy, Record::Note, wanted, set)).await?;
    Box::pin(protect(writer, object, stat, Protection { retention: Some((mode, until)), ..protection })).await
}

/// Adds `protection` to a version, with a second try, and reads `stat` back.
pub(super) async fn protect(
    writer: Writer<'_>,
    object: &ObjectRef,
    stat: &mut Stat,
    protection: Protection,
) -> Result<()> {
    let ObjectRef { role, key, version, .. } = object;
    let (mode, until) = protection.retention.unwrap_or_default();
    let wanted = Lock::new(mode, until, protection.hold);
    let mut lacking = protection;
    for _ in 0..2 {
        let mut refusal = None;
        if let Some((mode, until)) = lacking.retention {
            tracing::info!(key, %version, %mode, %until, "setting the lock");
            match replicated::set_lock(writer, object, stat, (mode, until)).await {
                Err(error) if error.kind() == ErrorKind::Permission => refusal = Some(error),
                outcome => outcome?,
            }
        }
        if lacking.hold {
            tracing::info!(key, %version, "placing a hold");
            replicated::set_hold(writer, object, stat, true).await?;
        }
        let read_back = writer.repo.stat_existing(key, version, protection.hold || stat.legal_hold).await?;
        *stat = Stat { replica_may_lack_hold: stat.replica_may_lack_hold, ..read_back };
        log_read_back(object, stat);
        let conflict;
        (lacking, conflict) = plan_object(*role, stat, wanted, writer.repo.now());
        // A refusal is no failure if a rival has meanwhile set a longer lock.
        match refusal {
            _ if lacking.is_empty() && conflict.is_none() => return Ok(()),
            Some(error) if !stat.retains(&wanted) => return Err(error),
            _ => {}
        }
    }
    let asked = if protection.retention.is_some() { wanted.to_string() } else { "a legal hold".into() };
    let actual = stat.lock().map_or("no lock".into(), |lock| lock.to_string());
    let message = format!("the store does not keep the lock on {key}: asked for {asked}, read back {actual}");
    Err(Error::finding(message, "Keep the local files, and run `praxis-worm doctor --probe`."))
}

pub(super) fn log_read_back(object: &ObjectRef, stat: &Stat) {
    let lock = stat.lock().map(|lock| lock.to_string());
    tracing::info!(key = object.key, version = %object.version, lock, hold = stat.legal_hold, "read the lock back");
}

pub(super) async fn lift(writer: Writer<'_>, object: &ObjectRef, stat: &mut Stat) -> Result<()> {
    let ObjectRef { key, version, .. } = object;
    tracing::info!(key, %version, "lifting the hold");
    replicated::set_hold(writer, object, stat, false).await?;
    // An object whose date has passed can expire at once.
    *stat = writer.store.stat(key, version, true).await?.unwrap_or_else(|| Stat { legal_hold: false, ..stat.clone() });
    log_read_back(object, stat);
    if stat.legal_hold {
        return Err(Error::finding(format!("the store keeps the hold on {key}"), "Run the same command again."));
    }
    Ok(())
}

async fn write_note(
    writer: Writer<'_>,
    policy: &Policy,
    state: &mut BundleState,
    note: &Note,
    lock: Lock,
) -> Result<()> {
    tracing::info!(place = %state.folder.place, number = note.number, "writing a note");
    let note = Note { by: Some(writer.author().await), ..note.clone() };
    let (name, bytes) = encode(&note)?;
    let upload = Upload::plain(name, Payload::from_bytes(bytes, None));
    let uploaded = put_note(writer, policy, &state.folder, state.bundle.listed.class, &upload, lock).await?;
    state.add(uploaded.listed, Some(note), uploaded.stat);
    Ok(())
}

async fn record_release(
    writer: Writer<'_>,
    policy: &Policy,
    state: &BundleState,
    note: &Note,
    lock: Lock,
) -> Result<()> {
    // The record is a copy of the stored note. If this run wrote that, the plan did not yet know its author.
    let stored = state.bundle.notes().rfind(|stored| stored.order() == note.order() && stored.action == note.action);
    let (note, place) =
        (&Note { by: stored.and_then(|stored| stored.by.clone()), ..note.clone() }, &state.folder.place);
    let record = ReleaseRecord { source: place.source.clone(), id: place.id.clone(), at: note.at };
    let key = format!("{}{}", writer.repo.layout.prefix, record.path());
    Box::pin(put_document(writer, policy, key, bundle::to_json(note)?, lock)).await
}
