//! `recover`: a watched trail rebuilt from its segments.

mod draft;
mod loose;
mod origin;
mod rebuild;
mod strands;

use std::path::Path;

use futures_util::TryStreamExt;
use serde::Serialize;
use tempfile::SpooledTempFile;

use self::origin::Origin;
pub use self::origin::original_source;
use self::rebuild::{Fetched, Rebuild};
use super::finding::FindingKind;
use super::list::watched_trails;
use super::output::Output;
use super::restore::{as_finding, unread_findings};
use super::{Finding, RestoredFile, WatchedTrail};
use crate::bundle::{BundleId, Source};
use crate::repository::{ExpectedFile, Folder, KeyRange, Listed, Loaded, Repository, StoredBundle};
use crate::workers::blocking;
use crate::{ErrorKind, Result, Role};

const PIECE_IN_MEMORY: usize = 256 << 10;

/// What [`Auditor::recover`](crate::archive::Auditor::recover) wrote.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Recovered {
    /// False if a segment is missing or altered. The rest is written, but no `SHA256SUMS`.
    pub ok: bool,
    /// The watched trail.
    pub id: BundleId,
    /// Its source.
    pub source: Source,
    /// How many segments were read.
    pub segments: u64,
    /// The files, besides `SHA256SUMS` and the note that [`original_source`] reads.
    pub files: Vec<RestoredFile>,
    /// What is missing, and where shipped bytes changed on the host.
    pub findings: Vec<Finding>,
    /// What the folder's file system cannot promise.
    pub warnings: Vec<String>,
}

pub(crate) async fn run(repo: &Repository, source: &Source, id: Option<&str>, to: &Path) -> Result<Recovered> {
    let all = KeyRange::new(source, true, &repo.classes().await?);
    let id = if let Some(id) = id {
        repo.find(std::slice::from_ref(&all), id, Some(source)).await?.id
    } else {
        let trails = watched_trails(repo, vec![all.clone()]).await?;
        trails.into_iter().max_by_key(WatchedTrail::recency).map(|trail| trail.id)
    };
    let id = id.ok_or_else(|| repo.nothing_found("watched trail", Some(source)))?;
    let to = to.to_owned();
    let output = blocking(move || Output::open(&to)).await?;
    let volume = output.volume.clone();
    let mut rebuild = Rebuild::new(output);
    let mut loaded = repo.each(repo.folders(&all.only(&id)), |folder| fetch_segment(repo, folder));
    let mut segments = 0;
    while let Some(fetched) = loaded.try_next().await? {
        segments += u64::from(fetched.segment.is_some());
        rebuild = blocking(move || rebuild.add(fetched).map(|()| rebuild)).await?;
    }
    repo.require_right_to_read(Some(source)).await?;
    let origin = Origin::new(source, &id);
    let (ok, files, findings) = blocking(move || rebuild.finish(origin)).await?;
    Ok(Recovered { ok, id, source: source.clone(), segments, files, findings, warnings: volume.warnings() })
}

async fn fetch_segment(repo: &Repository, folder: Folder) -> Result<Fetched> {
    let loaded = repo.load_readable(&folder, None).await?;
    let unreadable = loaded.unreadable().cloned().map(as_finding).transpose()?;
    let (mut fetched, mut manifests) = (Fetched::default(), Vec::new());
    match loaded {
        Loaded::Committed(committed) => {
            fetched = fetch_pieces(repo, &committed).await?;
            for other in committed.rejected.iter().filter(|other| other.listed.name.role == Role::Manifest) {
                if let Some(rival) = load_alone(repo, &folder, &other.listed).await? {
                    fetched.rivals.push(fetch_pieces(repo, &rival).await?);
                    manifests.push(rival);
                }
            }
            fetched.faults.extend(unread_findings(&folder, &committed));
            manifests.push(*committed);
        }
        Loaded::Uncommitted(uncommitted) => {
            fetched.number = folder.place.segment.unwrap_or(0);
            fetched.faults.push(unreadable.unwrap_or_else(|| match uncommitted.rejected.first() {
                Some(rejected) => Finding::new(FindingKind::ManifestInvalid, format!("the manifest {}", rejected.why)),
                None => Finding::new(FindingKind::Unfinished, "it has no manifest, as when the watcher was killed"),
            }));
        }
    }
    for (listed, expected) in repo.loose_pieces(&folder, &manifests).await {
        match async { download(repo, &expected?).await }.await {
            Ok(piece) => fetched.loose.push((listed.name.role, piece)),
            // It has expired since the listing.
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) if manifests.is_empty() && !error.is_about_foreign_object() => {
                fetched.faults.push(as_finding(error)?);
            }
            // Anyone who can write can put an object beside a sound segment, so its fault fails nothing.
            Err(error) => fetched.faults.push(Finding::new(FindingKind::ForeignVersion, as_finding(error)?.message)),
        }
    }
    Ok(fetched)
}

async fn download(repo: &Repository, piece: &ExpectedFile) -> Result<SpooledTempFile> {
    let _memory = repo.limits.reserve_memory(piece.content.size).await;
    Ok(repo.fetch(piece, || Ok(SpooledTempFile::new(PIECE_IN_MEMORY))).await?.0)
}

/// One of a folder's manifests, if it is valid, as though it had no rival.
async fn load_alone(repo: &Repository, folder: &Folder, manifest: &Listed) -> Result<Option<StoredBundle>> {
    let mut folder = folder.clone();
    folder.entries.retain(|listed| listed.name.role != Role::Manifest || listed.is(manifest));
    Ok(repo.load_readable(&folder, None).await?.committed())
}

async fn fetch_pieces(repo: &Repository, committed: &StoredBundle) -> Result<Fetched> {
    let segment = committed.manifest.segment.clone();
    let mut fetched =
        Fetched { number: committed.manifest.place().segment.unwrap_or(0), segment, ..Fetched::default() };
    for pin in &committed.manifest.objects {
        let piece = match download(repo, &pin.into()).await {
            Ok(piece) => Ok((piece, pin.content.size)),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                Err(Finding::absent(pin.role, committed.promise.lock(pin.role), repo.clock.now()))
            }
            Err(error) => Err(as_finding(error)?),
        };
        fetched.pieces.insert(pin.role, piece);
    }
    Ok(fetched)
}
