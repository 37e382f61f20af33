//! Reads a bundle's files, and judges the trail again as they pass.

use std::io::Read;

use jiff::Timestamp;

use super::Finding;
use super::folder::cold_storage;
use crate::bundle::{Manifest, Pin};
use crate::commands::FindingKind;
use crate::repository::{Content, Repository, StoredBundle};
use crate::trail::check::{Input, judge};
use crate::trail::lines::OverLimit;
use crate::trail::{Attestation, Authorities, Code, Report, Verdict};
use crate::workers::blocking;
use crate::{Error, ErrorKind, Result, Role};

/// What the files came to.
#[derive(Default)]
pub(super) struct Judgement {
    pub findings: Vec<Finding>,
    pub timestamp: Option<Attestation>,
    /// The files that have their sealed bytes, and those that have others.
    pub read: Vec<Role>,
    pub altered: Vec<Role>,
}

impl From<Vec<Finding>> for Judgement {
    fn from(findings: Vec<Finding>) -> Self {
        Self { findings, ..Self::default() }
    }
}

/// Proves the files among `readable`, in one pass unless something is wrong.
pub(super) async fn check(
    repo: &Repository,
    committed: &StoredBundle,
    readable: Vec<Role>,
    given: &Authorities,
    now: Timestamp,
) -> Result<Judgement> {
    use ErrorKind::{Disk, Permission, Settings, Store};
    let manifest = &committed.manifest;
    let mut pins: Vec<_> = manifest.objects.iter().filter(|pin| readable.contains(&pin.role)).collect();
    let size = pins.iter().fold(0, |sum, pin| pin.content.size.max(pin.stored().size).saturating_add(sum));
    let _memory = repo.limits.reserve_memory(size).await;
    let (mut findings, mut altered, mut failure) = (Vec::new(), Vec::new(), None);
    let roles = |pins: &[&Pin]| pins.iter().map(|pin| pin.role).collect();
    for _ in 0..3 {
        if manifest.trail.is_some() {
            let downloads = pins.iter().map(|pin| Ok((pin.role, repo.download(pin)?))).collect::<Result<Vec<_>>>()?;
            let (manifest, given) = (manifest.clone(), given.clone());
            match blocking(move || rejudge(&manifest, downloads, &given)).await {
                Ok(judged) => {
                    let findings = [findings, judged.findings].concat();
                    return Ok(Judgement { findings, read: roles(&pins), altered, ..judged });
                }
                Err(error) if matches!(error.kind(), Store | Permission | Settings | Disk) => return Err(error),
                Err(error) => failure = Some(error),
            }
        }
        // Each file alone shows which is at fault, or that the fault lay on the way.
        for pin in std::mem::take(&mut pins) {
            match repo.check_content(&pin.into()).await {
                Ok(Content::Intact(_)) => pins.push(pin),
                Ok(Content::Absent) => {
                    findings.push(Finding::absent(pin.role, committed.promise.lock(pin.role), now));
                }
                Ok(Content::Altered(error)) => {
                    altered.push(pin.role);
                    findings.push(Finding::new(FindingKind::Altered, error.to_string()));
                }
                Err(error) if error.kind() == ErrorKind::ColdStorage => findings.push(cold_storage(pin.role)),
                Err(error) if error.is_unreadable_object() => findings.push(Finding::unreadable(&error)),
                Err(error) => return Err(error),
            }
        }
        if manifest.trail.is_none() {
            return Ok(Judgement { read: roles(&pins), altered, ..findings.into() });
        }
    }
    match failure {
        Some(error) if error.kind() == ErrorKind::Input => {
            findings.push(mismatch(&format!("its files are no trail: {error}")));
        }
        _ => return Err(Error::store(format!("the files of {} keep arriving spoilt", manifest.place()))),
    }
    Ok(Judgement { read: roles(&pins), altered, ..findings.into() })
}

/// Judges the files that are left, and compares that with the manifest's account. Time-stamps are held to the reader's
/// certificates if any are `given`, and else to those that the manifest records.
pub(super) fn rejudge<R: Read>(manifest: &Manifest, files: Vec<(Role, R)>, given: &Authorities) -> Result<Judgement> {
    let Some(stated) = &manifest.trail else { return Ok(Judgement::default()) };
    let is_given = !given.is_empty();
    let recorded = manifest.tsa_certificates.as_deref().filter(|_| !is_given);
    let Some(authorities) = recorded.map_or_else(|| Some(given.clone()), Authorities::from_pem) else {
        return Ok(vec![mismatch("its time-stamp certificates are unreadable")].into());
    };
    let mut inputs = Role::FILES.map(|role| if manifest.pin(role).is_some() { Input::Expired } else { Input::Absent });
    for (role, reader) in files {
        inputs[role as usize] = Input::Present(role.file_name().as_ref(), Box::new(reader));
    }
    let present = inputs.each_ref().map(|input| !matches!(input, Input::Expired));
    let judged = judge(inputs, &authorities, OverLimit::Report)?;
    let mut actual = judged.report;
    let refused = actual.findings.iter().find(|finding| finding.code == Code::Timestamp).cloned();
    let stamp = judged.last_stamp.filter(|_| refused.is_none());
    let timestamp = stamp.and_then(|stamp| authorities.attestation(stamp, &stated.merkle_root, is_given));
    let mut findings = Vec::new();
    if is_given {
        // A manifest that trusted another authority does not misstate its files.
        actual = without_stamps(actual);
        findings.extend(refused.and_then(|first| refused_stamp(stated, &first.message)));
        if !present[Role::Evidence as usize] {
            findings.extend(check_last_stamp(manifest, given));
        }
    }
    findings.extend(misstatement(stated, &actual, present).map(|what| mismatch(&what)));
    Ok(Judgement { timestamp, ..findings.into() })
}

fn without_stamps(mut report: Report) -> Report {
    report.verdict = Verdict::Intact;
    for finding in std::mem::take(&mut report.findings).into_iter().filter(|one| one.code != Code::Timestamp) {
        report.add(finding.code, finding.record, || finding.message);
    }
    report
}

/// Where the evidence is not read, the checkpoint that the manifest quotes can still show a wrong authority. Without
/// this, `--spread 30` would fail for such a bundle on one night in thirty.
pub(super) fn check_last_stamp(manifest: &Manifest, given: &Authorities) -> Option<Finding> {
    let stated = manifest.trail.as_ref().filter(|_| !given.is_empty())?;
    let why = given.check_checkpoint(stated.last_checkpoint.as_ref()?)?.err()?;
    refused_stamp(stated, &format!("the last checkpoint has a time-stamp token that {why}"))
}

/// `None` if the bundle was sealed as broken for its stamps, which is reported already.
fn refused_stamp(stated: &Report, what: &str) -> Option<Finding> {
    let is_news =
        stated.verdict != Verdict::Broken || stated.findings.iter().all(|finding| finding.code != Code::Timestamp);
    is_news.then(|| Finding::new(FindingKind::Timestamp, format!("by the certificates in PRAXIS_TSA_CERT, {what}")))
}

fn misstatement(stated: &Report, actual: &Report, [has_log, has_evidence, has_anchor]: [bool; 3]) -> Option<String> {
    if has_log && !stated.has_same_log(actual) {
        Some("the log has other records, tiers or another Merkle root".into())
    } else if has_evidence && !stated.has_same_evidence(actual) {
        Some("the evidence has other checkpoints".into())
    } else if has_anchor && stated.last_anchor != actual.last_anchor {
        Some("the anchor has another last line".into())
    } else if actual.verdict > stated.verdict {
        let damage = actual.first_damage().filter(|_| actual.verdict == Verdict::Broken);
        let why = damage.unwrap_or_else(|| "its tail is uncovered".into());
        Some(format!("it calls the trail {}, but {why}", stated.verdict))
    } else {
        None
    }
}

fn mismatch(what: &str) -> Finding {
    Finding::new(FindingKind::ManifestMismatch, format!("the manifest does not match its files: {what}"))
}

/// What was wrong before sealing is no news.
pub(super) fn recorded(manifest: &Manifest) -> Vec<Finding> {
    let of_trail = manifest.trail.iter().flat_map(|trail| &trail.findings);
    let of_trail = of_trail.map(|finding| {
        Finding::new(FindingKind::Recorded(finding.code), format!("recorded at sealing: {}", finding.message))
    });
    let alarms = manifest.segment.iter().flat_map(|segment| &segment.alarms);
    of_trail
        .chain(alarms.map(|alarm| {
            Finding::new(FindingKind::LiveTrailChanged, format!("recorded at {}: {alarm}", manifest.archived_at))
        }))
        .collect()
}
