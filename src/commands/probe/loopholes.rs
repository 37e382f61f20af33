//! Requests that the writer's policy is meant to stop, and that some stores grant all the same.

use std::time::Duration;

use super::{LOCKED_FOR, Probe, Prober, SHORTENED_BY, SMALL, patiently};
use crate::commands::{Diagnosis, Status};
use crate::retention::Mode;
use crate::{ErrorKind, Result};

/// Back, since a time ahead would put off the probe's expiry; and by less than a day, so that it is not yet due.
const BACKDATED_BY: Duration = Duration::from_hours(2);

pub(super) async fn check(prober: &Prober<'_>, diagnosis: &mut Diagnosis) -> Result<()> {
    let mut report = |name: &str, outcome| {
        if let Some((status, message)) = diagnosis.unless_denied(name, outcome)? {
            diagnosis.add(name, status, message);
        }
        Ok(())
    };
    report("probe-bypass", bypass(prober).await)?;
    report("probe-hold", hold(prober).await)?;
    report("probe-receipt-time", receipt_time(prober).await)
}

/// Tries to shorten a GOVERNANCE lock with the bypass header.
async fn bypass(prober: &Prober<'_>) -> Result<(Status, String)> {
    let probe = prober.upload(prober.prepare("bypass", SMALL, Mode::Governance, LOCKED_FOR).await?).await?;
    if probe.stat.lock() != Some(probe.lock) {
        return Ok((Status::Warning, "Not checked: the store did not keep the GOVERNANCE lock as asked.".into()));
    }
    let sooner = probe.lock.retain_until.checked_sub(SHORTENED_BY).unwrap_or(probe.lock.retain_until);
    patiently(|| prober.writer.store.attempt_bypass(&probe.key, &probe.version, sooner)).await?;
    if prober.is_intact(&probe).await? {
        let message = "These credentials cannot shorten a GOVERNANCE lock, even with the bypass header.";
        return Ok((Status::Ok, message.into()));
    }
    let advice = match prober.mode {
        Mode::Governance => {
            "Unset PRAXIS_WORM_MODE, so that new bundles get COMPLIANCE, and run `praxis-worm verify` often on the old."
        }
        Mode::Compliance => "The mode in force is COMPLIANCE, which that does not reach: keep it.",
    };
    let message = format!(
        "These credentials shortened a GOVERNANCE lock with the bypass header, so that mode does not protect against them. {advice}"
    );
    Ok((Status::Warning, message))
}

/// Tries to switch a hold off, on an object that has none. A hold that these credentials could not lift would keep
/// the probe for ever, and a store checks the right to switch one off whether or not it is on.
async fn hold(prober: &Prober<'_>) -> Result<(Status, String)> {
    let store = prober.writer.store;
    let Probe { key, version, .. } =
        prober.upload(prober.prepare("hold", SMALL, prober.mode, LOCKED_FOR).await?).await?;
    match patiently(|| store.set_hold(&key, &version, false)).await {
        Ok(()) => {
            let message = "These credentials may lift any hold, as the admin's may. Keep them off the hosts that archive, and probe again as the writer.";
            return Ok((Status::Warning, message.into()));
        }
        Err(error) if error.kind() == ErrorKind::Permission => {}
        Err(error) => return Err(error),
    }
    if !patiently(|| store.attempt_disguised_release(&key, &version)).await? {
        return Ok((Status::Ok, "These credentials cannot lift a hold, even with ON in the header.".into()));
    }
    if store.stat(&key, &version, true).await?.is_some_and(|stat| stat.legal_hold) {
        let message = format!(
            "The store obeyed the header of a request that asked for no hold, and placed one on {key}. Lift it as the admin with `aws s3api put-object-legal-hold`, or that probe never expires."
        );
        return Ok((Status::Warning, message));
    }
    let message = "These credentials can lift a hold, with ON in the header and OFF in the body. Give the writer the policy of `praxis-worm init --print-policy writer-no-holds`, and run `hold` as the admin.";
    Ok((Status::Warning, message.into()))
}

/// Tries to set a new version's time of receipt.
async fn receipt_time(prober: &Prober<'_>) -> Result<(Status, String)> {
    let now = prober.store_time().await?;
    let mut put = prober.prepare("backdated", SMALL, prober.mode, LOCKED_FOR).await?;
    put.claimed_time = now.checked_sub(BACKDATED_BY).ok();
    let probe = match prober.upload(put).await {
        Err(error) if error.kind() == ErrorKind::Permission => {
            return Ok((Status::Ok, "The store refused an upload that names its own time of receipt.".into()));
        }
        probe => probe?,
    };
    let listed = prober.writer.store.list(&probe.key, false, None).await?.versions;
    Ok(match listed.iter().find(|version| version.id == probe.version) {
        None => (Status::Warning, format!("Not checked: the store does not list {} yet. Probe again.", probe.key)),
        Some(version) if now.duration_since(version.modified).unsigned_abs() < BACKDATED_BY / 2 => {
            (Status::Ok, "The store keeps its own time of receipt, whatever an upload claims.".into())
        }
        Some(_) => (
            Status::Warning,
            "These credentials set an object's time of receipt, with the header X-Minio-Source-Mtime, so the store's times prove nothing against them. Sign bundles with PRAXIS_WORM_SIGNING_KEY and verify with --signer, or drop that header at a proxy before the store.".into(),
        ),
    })
}
