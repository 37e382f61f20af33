//! Compares a closed trail with what was shipped from it while it was live.

mod account;

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::sync::Arc;

use futures_util::TryStreamExt;

use self::account::Account;
use super::seal::Sealed;
use crate::bundle::{Pin, Shipped};
use crate::disk::Stretch;
use crate::error::OnPath;
use crate::repository::{ExpectedFile, Folder, KeyRange, Loaded, Repository, is_uneventful};
use crate::trail::lines::{CHUNK_BYTES, Chunks, OverLimit};
use crate::trail::{Code, OpenFile};
use crate::workers::blocking;
use crate::{Digest, Error, ErrorKind, Result, Role};

pub(super) type Files = Arc<Vec<OpenFile>>;

/// A shipped piece that the local file does not hold, and where in the file it belongs.
pub(super) struct Mismatch {
    pin: Pin,
    range: Range<u64>,
}

#[derive(Default)]
pub(super) struct Compared {
    /// Why the segment could not be compared.
    unreadable: Option<Error>,
    pub mismatches: Vec<Mismatch>,
    alarms: usize,
    /// Whether a piece of the evidence has expired, so that `recover` returns none.
    lacks_evidence: bool,
    /// How far each file was shipped; `None` if the folder has no valid manifest.
    pub reached: Option<BTreeMap<Role, u64>>,
    pub is_uneventful: bool,
}

/// Every piece is compared, not just the last segment's running digest: an intruder can ship segments too.
pub(super) async fn compare(repo: &Repository, range: &KeyRange, sealed: &mut Sealed) -> Result<Option<Shipped>> {
    let files = &sealed.files;
    let mut segments = repo.each(repo.folders(range), |folder| async move {
        Ok((mismatches_in(repo, &folder, files.clone()).await?, folder))
    });
    let (mut first, mut alarms, mut lacks_evidence) = (BTreeMap::new(), 0, false);
    let mut account = Account::default();
    let mut unreadable = None;
    while let Some((compared, folder)) = segments.try_next().await? {
        account.add(repo, &folder, &compared, files).await?;
        alarms += compared.alarms;
        unreadable = unreadable.or(compared.unreadable);
        lacks_evidence |= compared.lacks_evidence;
        for mismatch in compared.mismatches {
            first.entry(mismatch.pin.role).or_insert(mismatch);
        }
    }
    tracing::info!(id = %sealed.id, files_differing = first.len(), alarms, "compared the trail with its segments");
    sealed.warnings.extend(unreadable.map(|error| format!("not all that was shipped could be compared: {error}")));
    if account.lacks_unfinished {
        let warning =
            "the last segment has no manifest, and lines that these files lack; `praxis-worm recover` returns them";
        sealed.warnings.push(warning.into());
    }
    if first.is_empty() && alarms > 0 {
        sealed
            .warnings
            .push("while this trail was watched, shipped bytes changed; the files hold what was shipped first".into());
    }
    for (role, mismatch) in first {
        let Some(index) = files.iter().position(|file| file.role == role) else {
            match role {
                Role::Anchor => sealed
                    .warnings
                    .push("an anchor was shipped while this trail was watched, but none is archived with it".into()),
                Role::Evidence if lacks_evidence => sealed.warnings.push(
                    "evidence was shipped while this trail was watched, but has expired and is not archived".into(),
                ),
                _ => sealed.report.add(Code::Diverged, None, || {
                    format!("an {role} file was shipped while the trail was live, but is gone now")
                }),
            }
            continue;
        };
        let offset = first_difference(repo, &mismatch, files.clone(), index).await?;
        let files_for_count = files.clone();
        let position = blocking(move || lines_before(&files_for_count[index], offset)).await?;
        let what = if offset >= files[index].metadata.len() {
            "was shipped while the trail was live, but the file now ends before it"
        } else {
            "differs from what was shipped while the trail was live"
        };
        let (subject, record) = if role == Role::Audit {
            (format!("record {position}"), Some(position))
        } else {
            (format!("entry {position} of the {role}"), None)
        };
        sealed
            .report
            .add(Code::Diverged, record, || format!("{subject} {what}; `praxis-worm recover` returns the original"));
    }
    account.finish(files.clone()).await
}

/// Only a file's first generation counts: later ones hold what it was changed to.
async fn mismatches_in(repo: &Repository, folder: &Folder, files: Files) -> Result<Compared> {
    let committed = match repo.load_readable(folder, None).await? {
        Loaded::Committed(segment) => *segment,
        Loaded::Uncommitted(segment) => return Ok(Compared { unreadable: segment.unreadable, ..Compared::default() }),
    };
    let lacks_evidence = committed.manifest.pin(Role::Evidence).is_some()
        && folder.versions_of(Role::Evidence).next().is_none()
        && !committed.promise.lock(Role::Evidence).binds_at(repo.clock.now());
    let is_uneventful = is_uneventful(&committed);
    let segment = committed.manifest.segment.unwrap_or_default();
    let reached = Some(segment.files.iter().map(|(role, extent)| (*role, extent.shipped.size)).collect());
    blocking(move || {
        let mut mismatches = Vec::new();
        for pin in committed.manifest.objects {
            let Some(extent) = segment.files.get(&pin.role).filter(|extent| extent.generation == 0) else { continue };
            let range = extent.shipped.size - pin.content.size..extent.shipped.size;
            let file = files.iter().find(|file| file.role == pin.role && file.metadata.len() >= range.end);
            let local = file.map(|file| {
                Digest::of_reader(Stretch { file: &file.file, range: range.clone() }).on("read", &file.path)
            });
            if local.transpose()? != Some((pin.content.size, pin.content.sha256)) {
                mismatches.push(Mismatch { pin, range });
            }
        }
        Ok(Compared {
            mismatches,
            alarms: segment.alarms.len(),
            lacks_evidence,
            reached,
            is_uneventful,
            unreadable: None,
        })
    })
    .await
}

/// The offset of the first byte that differs, or of the piece's start if the piece can no longer be read.
async fn first_difference(repo: &Repository, mismatch: &Mismatch, files: Files, index: usize) -> Result<u64> {
    let (range, wanted) = (mismatch.range.clone(), ExpectedFile::from(&mismatch.pin));
    let compared = repo.consume(&wanted, move |shipped| {
        let file = &files[index];
        let local = BufReader::new(Stretch {
            file: &file.file,
            range: range.start.min(file.metadata.len())..file.metadata.len(),
        });
        common_length(BufReader::new(shipped), local).on("read", &file.path)
    });
    match compared.await {
        Ok(length) => Ok(mismatch.range.start + length),
        Err(error)
            if matches!(error.kind(), ErrorKind::Finding | ErrorKind::NotFound) || error.is_unreadable_object() =>
        {
            Ok(mismatch.range.start)
        }
        Err(error) => Err(error),
    }
}

fn common_length(mut shipped: impl BufRead, local: impl BufRead) -> io::Result<u64> {
    let mut length = 0;
    for (theirs, ours) in shipped.by_ref().bytes().zip(local.bytes()) {
        if theirs? != ours? {
            break;
        }
        length += 1;
    }
    // Only its end proves the download.
    io::copy(&mut shipped, &mut io::sink()).map(|_| length)
}

/// How many lines that are not blank end before `offset`.
fn lines_before(file: &OpenFile, offset: u64) -> Result<u64> {
    // A stand-in for the line at `offset` makes it count as exactly one, whole or not.
    let reader = Stretch { file: &file.file, range: 0..offset.min(file.metadata.len()) }.chain(&b"?"[..]);
    let mut chunks = Chunks::new(reader, CHUNK_BYTES).on("read", &file.path)?.with_over_limit(OverLimit::Report);
    let mut count = 0_u64;
    while let Some(chunk) = chunks.next_chunk().on("read", &file.path)? {
        count += chunk.lines().count() as u64;
    }
    Ok(count.saturating_sub(1))
}
