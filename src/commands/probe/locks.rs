//! Whether the store keeps a lock, on an upload whole and in parts, and refuses plain requests to get past it.

use std::time::Duration;

use super::{LOCKED_FOR, Probe, Prober, SHORTENED_BY, SMALL, TWO_PARTS, patiently};
use crate::commands::{Diagnosis, Status};
use crate::retention::Mode;
use crate::store::Stat;
use crate::{Error, ErrorKind, Result};

/// A store refuses a date that has passed when the request arrives, so a slow one gets a second, longer try.
const CONTROL_LOCKED_FOR: [Duration; 2] = [Duration::from_secs(3), Duration::from_secs(20)];

/// Returns the state of an object as it was just written.
pub(super) async fn check(prober: &Prober<'_>, diagnosis: &mut Diagnosis) -> Result<Stat> {
    // A refusal proves a lock only if these credentials could delete an object whose lock has ended.
    let control = expired_control(prober).await?;
    let may_delete = patiently(|| prober.writer.store.attempt_delete(&control.key, &control.version)).await?;
    for (name, size) in [("whole", SMALL), ("parts", TWO_PARTS)] {
        let (status, message) = match try_lock(prober, name, size, may_delete).await {
            Err(error) if error.kind() == ErrorKind::Finding => {
                (Status::Failed, format!("Do not rely on this store: {error}."))
            }
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Permission) => {
                (Status::Warning, format!("Not checked: {error}. {}", error.hint()))
            }
            outcome => outcome?,
        };
        diagnosis.add(format!("probe-{name}"), status, message);
    }
    Ok(control.stat)
}

/// Uploads an object, and waits for its lock to end.
async fn expired_control(prober: &Prober<'_>) -> Result<Probe> {
    let [short, long] = CONTROL_LOCKED_FOR;
    let upload = async |locked_for| prober.upload(prober.prepare("control", 1, prober.mode, locked_for).await?).await;
    let (control, locked_for) = match upload(short).await {
        Err(error) if error.kind() == ErrorKind::Settings => (upload(long).await?, long),
        outcome => (outcome?, short),
    };
    tokio::time::sleep(locked_for + Duration::from_millis(200)).await;
    Ok(control)
}

async fn try_lock(prober: &Prober<'_>, name: &str, size: usize, may_delete: bool) -> Result<(Status, String)> {
    let store = prober.writer.store;
    let probe = prober.upload(prober.prepare(name, size, prober.mode, LOCKED_FOR).await?).await?;
    let Probe { key, version, lock, stat } = &probe;
    if let Some(kept) = stat.lock().filter(|kept| kept.retain_until > lock.retain_until) {
        let message = format!(
            "Asked for {lock}, the store set {kept}, and would overrule a tier too. Remove the bucket's default retention."
        );
        return Ok((Status::Warning, message));
    }
    let was_dropped = !stat.retains(lock);
    if was_dropped {
        patiently(|| store.set_retention(key, version, lock.mode, lock.retain_until)).await?;
    }
    let broken = |what: &str| Err(Error::finding(format!("it {what} {key}"), "Use another store."));
    if !prober.is_intact(&probe).await? {
        return broken("does not keep the lock on");
    }
    let sooner = lock.retain_until.checked_sub(SHORTENED_BY).unwrap_or(lock.retain_until);
    match patiently(|| store.set_retention(key, version, lock.mode, sooner)).await {
        Err(error) if error.kind() != ErrorKind::Permission => return Err(error),
        _ if !prober.is_intact(&probe).await? => return broken("let us shorten the lock on"),
        _ => {}
    }
    let has_agreed = patiently(|| store.attempt_delete(key, version)).await?;
    // A 404 shows a deletion only where the store has also said yes to it.
    let is_intact = match prober.is_intact(&probe).await {
        Err(error) if has_agreed && error.kind() == ErrorKind::NotFound => false,
        outcome => outcome?,
    };
    if !is_intact {
        if prober.store_time().await? >= lock.retain_until {
            let message = "The lock ended before it could be tried. Probe again when the link is faster.";
            return Ok((Status::Warning, message.into()));
        }
        return broken(if has_agreed { "let us delete the locked" } else { "does not keep the lock on" });
    }
    let mut message = "The store refused to delete a locked object and to shorten its lock.".to_owned();
    if was_dropped {
        message += " It dropped the lock during the upload; archiving sets it again, as was done here.";
    }
    if lock.mode == Mode::Governance {
        message += " In GOVERNANCE mode, a user with s3:BypassGovernanceRetention can still do both.";
    }
    if !may_delete {
        message += " These credentials may delete nothing at all, so the first refusal proves no lock: probe with the admin's policy.";
    }
    Ok((if may_delete { Status::Ok } else { Status::Warning }, message))
}
