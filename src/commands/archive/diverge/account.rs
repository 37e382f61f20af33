//! What a manifest records of the comparison, so that later runs need not list the segments again.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::ops::Range;

use super::{Compared, Files};
use crate::bundle::{Fingerprint, Shipped};
use crate::disk::Stretch;
use crate::error::OnPath;
use crate::repository::{Folder, Repository};
use crate::trail::OpenFile;
use crate::workers::blocking;
use crate::{Digest, ErrorKind, Result, Role};

/// Segments are added in order.
#[derive(Default)]
pub(super) struct Account {
    shipped: Option<Shipped>,
    is_in_doubt: bool,
    /// Whether a piece after the last manifest has lines that its file lacks.
    pub lacks_unfinished: bool,
    reached: BTreeMap<Role, u64>,
    segments: u64,
    bytes: BTreeMap<String, u64>,
}

impl Account {
    pub async fn add(&mut self, repo: &Repository, folder: &Folder, compared: &Compared, files: &Files) -> Result<()> {
        self.is_in_doubt |= folder.has_rival_versions() || !compared.mismatches.is_empty();
        if let Some(reached) = &compared.reached {
            self.is_in_doubt |= !compared.is_uneventful;
            self.reached.clone_from(reached);
            self.lacks_unfinished = false;
            self.shipped = Some(Shipped {
                last_segment: folder.place.segment.unwrap_or(0),
                first_shipped_at: self.shipped.as_ref().map_or(folder.committed_at(), |last| last.first_shipped_at),
                earlier_segments: self.segments,
                earlier_bytes: self.bytes.clone(),
                ..Shipped::default()
            });
        } else {
            self.compare_unfinished(repo, folder, files).await?;
            if let Some(shipped) = &mut self.shipped {
                shipped.unfinished_bytes = shipped.unfinished_bytes.saturating_add(folder.stored_bytes());
            }
        }
        self.segments += u64::from(folder.committed_at().is_some());
        for listed in folder.versions() {
            let sum = self.bytes.entry(listed.class.to_string()).or_default();
            *sum = sum.saturating_add(listed.version.size);
        }
        Ok(())
    }

    /// Sees whether the files go on with the pieces that a killed watcher left without a manifest.
    async fn compare_unfinished(&mut self, repo: &Repository, folder: &Folder, files: &Files) -> Result<()> {
        let pieces = repo.loose_pieces(folder, &[]).await;
        self.is_in_doubt |= pieces.len() < folder.versions().count();
        for role in Role::FILES {
            let Some((listed, expected)) = pieces.iter().find(|(listed, _)| listed.name.role == role) else { continue };
            let Some(index) = files.iter().position(|file| file.role == role) else {
                self.is_in_doubt = true;
                continue;
            };
            let reached = self.reached.entry(role).or_default();
            let (files, range) = (files.clone(), *reached..reached.saturating_add(listed.version.size));
            *reached = range.end;
            let local = blocking(move || fingerprint(&files[index], range)).await?;
            let is_held = match expected {
                Err(error) if error.kind() == ErrorKind::Store => return Err(error.clone()),
                expected => expected.as_ref().is_ok_and(|expected| expected.content == local),
            };
            self.is_in_doubt |= !is_held;
            self.lacks_unfinished |= !is_held && folder.committed_at().is_none();
        }
        Ok(())
    }

    pub async fn finish(self, files: Files) -> Result<Option<Shipped>> {
        let Some(mut shipped) = self.shipped else { return Ok(None) };
        shipped.complete = !self.is_in_doubt;
        shipped.lacks_unfinished = self.lacks_unfinished;
        blocking(move || {
            for file in files.iter() {
                if let Some(end) = start_of_torn_line(file).on("read", &file.path)? {
                    shipped.whole_lines.insert(file.role, fingerprint(file, 0..end)?);
                }
            }
            Ok(Some(shipped))
        })
        .await
    }
}

fn fingerprint(file: &OpenFile, range: Range<u64>) -> Result<Fingerprint> {
    let range = range.start.min(file.metadata.len())..range.end.min(file.metadata.len());
    let (size, sha256) = Digest::of_reader(Stretch { file: &file.file, range }).on("read", &file.path)?;
    Ok(Fingerprint { size, sha256 })
}

/// `None` if the file ends with a whole line, or has none.
fn start_of_torn_line(file: &OpenFile) -> io::Result<Option<u64>> {
    let mut end = file.metadata.len();
    while end > 0 {
        let (start, mut block) = (end.saturating_sub(64 << 10), Vec::new());
        Stretch { file: &file.file, range: start..end }.read_to_end(&mut block)?;
        if let Some(at) = memchr::memrchr(b'\n', &block) {
            return Ok(Some(start + at as u64 + 1).filter(|after| *after < file.metadata.len()));
        }
        end = start;
    }
    Ok(None)
}
