//! `restore`: a bundle's files back on disk, proved.

use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use tempfile::NamedTempFile;

use super::Finding;
use super::output::Output;
use crate::bundle::{BundleId, Fingerprint, Pin, Source};
use crate::commands::finding::FindingKind;
use crate::error::OnPath;
use crate::repository::{ExpectedFile, Folder, Repository, SignatureCheck};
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
    let mut findings = Vec::new();
    match &committed.doubt_about_manifest(&folder) {
        Some(cause) => findings.push(Finding::unreadable(cause)),
        None => findings
            .extend(committed.unread.iter().map(|one| Finding::new(FindingKind::UnreadableUnneeded, one.warning()))),
    }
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
        match fetch_any_copy(repo, &folder, pin, &output.folder, &mut findings).await? {
            Fetched::Found(draft) => {
                output = blocking(move || output.place(role.file_name(), draft, content).map(|()| output)).await?;
            }
            Fetched::Lost(error) if error.kind() == ErrorKind::Finding => {
                findings.push(Finding::new(FindingKind::Altered, error.to_string()));
            }
            Fetched::Lost(error) if is_refused(&error) => findings.push(Finding::unreadable(&error)),
            Fetched::Lost(_) => findings.push(Finding::absent(role, committed.promise.lock(role), repo.clock.now())),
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
    Ok(Restored {
        ok,
        id: folder.place.id,
        source: folder.place.source,
        verdict,
        files,
        findings,
        warnings: volume.warnings(),
    })
}

/// Unreadable, and not merely in need of a thaw, after which the whole bundle can be restored.
fn is_refused(error: &Error) -> bool {
    error.is_unreadable_object() && error.kind() != ErrorKind::ColdStorage
}

enum Fetched {
    Found(NamedTempFile),
    /// What is wrong with the pinned version.
    Lost(Error),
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

/// The pinned version or, if that is lost, any other with the right bytes.
async fn fetch_any_copy(
    repo: &Repository,
    folder: &Folder,
    pin: &Pin,
    to: &Path,
    findings: &mut Vec<Finding>,
) -> Result<Fetched> {
    let to = to.to_owned();
    let new_draft = move || disk::draft_in(&to).map(Sink);
    let is_lost = |error: &Error| matches!(error.kind(), ErrorKind::Finding | ErrorKind::NotFound) || is_refused(error);
    let fault = match repo.fetch(&pin.into(), new_draft.clone()).await {
        Err(error) if is_lost(&error) => error,
        outcome => return outcome.map(|(Sink(draft), _)| Fetched::Found(draft)),
    };
    for found in folder
        .versions_of(pin.role)
        .filter(|found| (&found.version.key, &found.version.id) != (&pin.key, &pin.version_id))
    {
        let (key, version, compressed) = (found.version.key.clone(), found.version.id.clone(), found.name.compressed);
        let wanted = ExpectedFile {
            key,
            version,
            stored_size: found.version.size,
            stored_sha256: None,
            compressed,
            content: pin.content,
        };
        match repo.fetch(&wanted, new_draft.clone()).await {
            Err(error) if is_lost(&error) => {}
            outcome => {
                let message = format!("{fault}; version {} has the sealed bytes, and was restored", wanted.version);
                findings.push(Finding::new(FindingKind::OtherCopy, message));
                return outcome.map(|(Sink(draft), _)| Fetched::Found(draft));
            }
        }
    }
    Ok(Fetched::Lost(fault))
}
