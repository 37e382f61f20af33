//! Carries out a plan. Some stores drop a lock without a word, so no call's success counts: each is read back.

use futures_util::future::join_all;

use super::plan::{plan_object, plan_without_record};
use super::step::{Plan, Protection, Step, add_note, encode};
use super::{Request, put_document, put_locked, replicated};
use crate::bundle::release::ReleaseRecord;
use crate::bundle::{self, Note, Place};
use crate::repository::{BundleState, ObjectRef, Upload, Writer};
use crate::retention::{Lock, Moment, Policy};
use crate::store::{Payload, Stat};
use crate::{Error, ErrorKind, Result, Role};

/// How often rivals may add notes before we leave the rest to them.
const MOST_ROUNDS: usize = 4;

/// Applies `plan`, which was made for `request`, and leaves in `state` what the store answered.
///
/// Another run may change the same bundle meanwhile, such as by placing one matter while we release another.
/// Whichever ends last sees the notes of both, and plans again.
pub async fn apply(
    writer: Writer<'_>,
    state: &mut BundleState,
    plan: &Plan,
    policy: &Policy,
    request: Request<'_>,
) -> Result<()> {
    let mut steps = plan.steps.clone();
    for _ in 0..MOST_ROUNDS {
        take_steps(writer, state, &steps).await?;
        if steps.iter().all(|step| matches!(step, Step::Protect { .. })) || !take_up_rival_notes(writer, state).await? {
            break;
        }
        tracing::info!(place = %state.folder.place, "another run has added a note; planning again");
        // The objects of a copy are no longer those that its locks were listed for.
        let request = if matches!(request, Request::Copy { .. }) { Request::Join } else { request };
        steps = plan_without_record(state, policy, request, Moment::of(&*writer.repo.clock)).steps;
    }
    Ok(())
}

async fn take_up_rival_notes(writer: Writer<'_>, state: &mut BundleState) -> Result<bool> {
    let folder = writer.repo.folder(&state.folder.classes(), &state.folder.place).await?;
    let Some(bundle) = writer.repo.load(&folder).await?.committed() else { return Ok(false) };
    // A listing that lags behind our own note would bring back the hold that was just released.
    let is_listed = |own: &Note| bundle.notes.iter().any(|(_, note)| note == own);
    let is_unchanged = bundle.digest == state.bundle.digest && bundle.notes.len() == state.bundle.notes.len();
    if is_unchanged || !state.bundle.notes.iter().all(|(_, own)| is_listed(own)) {
        return Ok(false);
    }
    let matters = std::mem::take(&mut state.matters);
    *state = BundleState { matters, ..writer.repo.state(folder, bundle, true).await? };
    Ok(true)
}

async fn take_steps(writer: Writer<'_>, state: &mut BundleState, steps: &[Step]) -> Result<()> {
    // The planner tells an interrupted run by the evidence's hold coming last.
    let evidence = state.objects.iter().position(|one| one.object.role == Role::Evidence);
    let can_overlap = |step: &Step| match step {
        Step::Protect { object, protection } => !protection.hold || Some(*object) != evidence,
        _ => false,
    };
    let mut lifted_unrecorded = None;
    for batch in steps.chunk_by(|a, b| can_overlap(a) && can_overlap(b)) {
        let outcome = match &batch[0] {
            Step::Protect { .. } => protect_all(writer, state, batch).await,
            Step::LiftHold { object } => {
                let one = &mut state.objects[*object];
                lift(writer, &one.object, &mut one.stat).await
            }
            Step::WriteNote { note, lock } => write_note(writer, state, note, *lock).await,
            Step::RecordRelease { note, lock } => record_release(writer, &state.folder.place, note, *lock).await,
        };
        match (outcome, &batch[0]) {
            (Ok(()), Step::LiftHold { object }) => lifted_unrecorded = Some(*object),
            (Ok(()), Step::WriteNote { note, .. }) if note.action.lowers() => lifted_unrecorded = None,
            (Ok(()), _) => {}
            (Err(error), _) => {
                // After a failure of the store the note may have landed, and the next run finishes the release.
                if let Some(object) = lifted_unrecorded.filter(|_| error.kind() != ErrorKind::Store) {
                    restore_promised_hold(writer, state, object).await;
                }
                return Err(error);
            }
        }
    }
    Ok(())
}

/// If this fails too, `verify` reports the hold as lifted.
async fn restore_promised_hold(writer: Writer<'_>, state: &mut BundleState, object: usize) {
    let one = &state.objects[object];
    if !one.stat.legal_hold && state.bundle.promise.lock(one.object.role).legal_hold {
        tracing::info!(key = one.object.key, "the release was not recorded; putting the hold back");
        let step = Step::Protect { object, protection: Protection { retention: None, hold: true } };
        let _ = protect_all(writer, state, &[step]).await;
    }
}

async fn protect_all(writer: Writer<'_>, state: &mut BundleState, steps: &[Step]) -> Result<()> {
    let mut jobs = Vec::new();
    for (index, one) in state.objects.iter_mut().enumerate() {
        let step = steps.iter().find(|step| matches!(step, Step::Protect { object, .. } if *object == index));
        if let Some(Step::Protect { protection, .. }) = step {
            jobs.push(protect(writer, &one.object, &mut one.stat, *protection));
        }
    }
    // All are seen through, so that the state tells what happened to each.
    join_all(jobs).await.into_iter().collect()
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

async fn write_note(writer: Writer<'_>, state: &mut BundleState, note: &Note, lock: Lock) -> Result<()> {
    tracing::info!(place = %state.folder.place, number = note.number, "writing a note");
    let (name, bytes) = encode(note)?;
    let upload = Upload::plain(name, Payload::from_bytes(bytes, None));
    let uploaded = put_locked(writer, &state.folder, state.bundle.listed.class, &upload, lock).await?;
    add_note(state, uploaded.listed, note.clone(), uploaded.stat);
    Ok(())
}

async fn record_release(writer: Writer<'_>, place: &Place, note: &Note, lock: Lock) -> Result<()> {
    let record = ReleaseRecord { source: place.source.clone(), id: place.id.clone(), at: note.at };
    let key = format!("{}{}", writer.repo.layout.prefix, record.path());
    Box::pin(put_document(writer, key, bundle::to_json(note)?, lock)).await.map(drop)
}
