//! `restore`: a bundle's files back on disk, proved.

use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use tempfile::NamedTempFile;

use super::Finding;
use super::finding::FindingKind;
use super::output::Output;
use crate::assess::Fault;
use crate::bundle::{BundleId, Fingerprint, Pin, Place, Source};
use crate::error::OnPath;
use crate::repository::{ExpectedFile, Folder, Listed, Repository, SignatureCheck, StoredBundle};
use crate::trail::Verdict;
use crate::workers::blocking;
use crate::{Digest, Error, ErrorKind, Result, Role, disk};

/// What [`Auditor::restore`](crate::archive::Auditor::restore) wrote.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Restored {
    /// False if a file that should be there could not be restored. The others are written, but no `SHA256SUMS`.
    pub ok: bool,
    /// The bundle.
    pub id: BundleId,
    /// Its source.
    pub source: Source,
    /// The manifest's verdict on the trail.
    pub verdict: Option<Verdict>,
    /// The files, besides `SHA256SUMS`.
    pub files: Vec<RestoredFile>,
    /// What is missing, altered, unreadable or expired.
    pub findings: Vec<Finding>,
    /// What the folder's file system cannot promise.
    pub warnings: Vec<String>,
}

/// A file that was written and proved.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RestoredFile {
    /// Its name in the folder.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// Its digest.
    pub sha256: Digest,
}

pub(crate) async fn run(repo: &Repository, source: Option<&Source>, id: &str, to: &Path) -> Result<Restored> {
    let (folder, committed) = repo.open_bundle(source, id).await?;
    let mut findings = unread_findings(&folder, &committed);
    findings.extend(altered_manifest(repo, &committed).await?.as_ref().map(Finding::of_fault));
    let signature = match repo.signature(&folder, &committed, None).await {
        Err(cause) if is_refused(&cause) => SignatureCheck::Invalid(format!("is unreadable ({cause})")),
        outcome => outcome?,
    };
    if let SignatureCheck::Invalid(why) = &signature {
        findings.push(Finding::new(FindingKind::SignatureUnchecked, format!("the signature {why}, and was left out")));
    }
    let signature = signature.valid();
    let contents = Role::FILES.map(|role| (role, committed.manifest.pin(role).map(|pin| pin.content)));
    let contents = contents.into_iter().chain([
        (Role::Manifest, Some(Fingerprint::of(&committed.bytes))),
        (Role::Signature, signature.as_ref().and_then(|signature| signature.object.stored)),
    ]);
    let to = to.to_owned();
    let mut output = blocking(move || {
        let output = Output::open(&to)?;
        // Finds what is in the way before anything is written.
        for (role, content) in contents {
            match content {
                Some(content) => output.has(role.file_name(), content).map(drop)?,
                None => output.require_absent(role.file_name())?,
            }
        }
        Ok(output)
    })
    .await?;

    for pin in &committed.manifest.objects {
        let (role, content) = (pin.role, pin.content);
        tracing::info!(%role, key = pin.key, version = %pin.version_id, "restoring a file");
        if let Some(draft) = fetch_any_copy(repo, &folder, &committed, pin, &output.folder, &mut findings).await? {
            output = blocking(move || output.place(role.file_name(), draft, content).map(|()| output)).await?;
        }
    }
    let ok = !findings.iter().any(Finding::is_error);
    let volume = output.volume.clone();
    let files = blocking(move || {
        output.write(Role::Manifest.file_name(), &committed.bytes)?;
        signature.map_or(Ok(()), |signature| output.write(Role::Signature.file_name(), &signature.bytes))?;
        output.close(ok)
    })
    .await?;
    let verdict = committed.manifest.trail.map(|trail| trail.verdict);
    let Place { id, source, .. } = folder.place;
    Ok(Restored { ok, id, source, verdict, files, findings, warnings: volume.warnings() })
}

/// In a folder store, a manifest can be edited in place and still be valid. Only the store's own digest then shows it.
pub(super) async fn altered_manifest(repo: &Repository, committed: &StoredBundle) -> Result<Option<Fault>> {
    let version = &committed.listed.version;
    let is_altered = repo.is_altered(version, &committed.bytes).await?;
    Ok(is_altered.then(|| Fault::Altered { role: Role::Manifest, key: version.key.clone() }))
}

/// Unreadable, and not merely in need of a thaw, after which the whole bundle can be restored.
fn is_refused(error: &Error) -> bool {
    error.is_unreadable_object() && error.kind() != ErrorKind::ColdStorage
}

/// A fault of one object, after which the rest is still written. What is cold can be thawed, so that is waited for.
pub(super) fn as_finding(error: Error) -> Result<Finding> {
    match error.kind() {
        ErrorKind::Finding => Ok(Finding::new(FindingKind::Altered, error.to_string())),
        _ if is_refused(&error) => Ok(Finding::unreadable(&error)),
        _ => Err(error),
    }
}

/// What could not be read beside a manifest that could.
pub(super) fn unread_findings(folder: &Folder, committed: &StoredBundle) -> Vec<Finding> {
    if let Some(cause) = committed.doubt_about_manifest(folder) {
        return vec![Finding::unreadable(&cause)];
    }
    committed.unread.iter().map(|one| Finding::new(FindingKind::UnreadableUnneeded, one.warning())).collect()
}

/// A draft whose errors name its folder, so that a full disk there is not blamed on the temporary folder.
struct Sink(NamedTempFile);

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.as_file().write_all(bytes).on("write in", disk::parent(self.0.path())).map_err(io::Error::other)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The pinned version or, if that is lost, any other with the right bytes. If there is none, a finding says why.
async fn fetch_any_copy(
    repo: &Repository,
    folder: &Folder,
    committed: &StoredBundle,
    pin: &Pin,
    to: &Path,
    findings: &mut Vec<Finding>,
) -> Result<Option<NamedTempFile>> {
    let to = to.to_owned();
    let new_draft = move || disk::draft_in(&to).map(Sink);
    let is_lost = |error: &Error| matches!(error.kind(), ErrorKind::Finding | ErrorKind::NotFound) || is_refused(error);
    let fault = match repo.fetch(&pin.into(), new_draft.clone()).await {
        Err(error) if is_lost(&error) => error,
        outcome => return outcome.map(|(Sink(draft), _)| Some(draft)),
    };
    let is_other = |found: &&Listed| (&found.version.key, &found.version.id) != (&pin.key, &pin.version_id);
    for found in folder.versions_of(pin.role).filter(is_other) {
        let wanted = ExpectedFile {
            key: found.version.key.clone(),
            version: found.version.id.clone(),
            stored_size: found.version.size,
            stored_sha256: None,
            compressed: found.name.compressed,
            content: pin.content,
        };
        match repo.fetch(&wanted, new_draft.clone()).await {
            Err(error) if is_lost(&error) => {}
            outcome => {
                let message = format!("{fault}; version {} has the sealed bytes, and was restored", wanted.version);
                findings.push(Finding::new(FindingKind::OtherCopy, message));
                return outcome.map(|(Sink(draft), _)| Some(draft));
            }
        }
    }
    let absent = |_| Finding::absent(pin.role, committed.promise.lock(pin.role), repo.now());
    findings.push(as_finding(fault).unwrap_or_else(absent));
    Ok(None)
}
