//! The pieces that no manifest lists, as when a watcher was killed between a piece and its manifest.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Seek};
use std::path::Path;

use tempfile::SpooledTempFile;

use super::draft::Draft;
use crate::commands::finding::{Finding, FindingKind};
use crate::error::OnPath;
use crate::{Result, Role};

#[derive(Default)]
pub(super) struct Loose {
    /// What came after the last manifest, and may go on from the files.
    last: BTreeMap<Role, Draft>,
    aside: BTreeMap<Role, Draft>,
}

impl Loose {
    /// Takes one segment's pieces. Segments come in order.
    pub fn add(&mut self, pieces: Vec<(Role, SpooledTempFile)>, has_manifest: bool, folder: &Path) -> Result<()> {
        if has_manifest {
            self.set_last_aside(folder)?;
        }
        let mut seen = BTreeSet::new();
        for (role, piece) in pieces {
            let drafts = if seen.insert(role) && !has_manifest { &mut self.last } else { &mut self.aside };
            append_to(drafts, role, piece, folder)?;
        }
        Ok(())
    }

    /// Appends the last pieces to the files that they go on from, or begins a file with them if it `is_new`.
    pub fn continue_files(
        &mut self,
        files: &mut BTreeMap<Role, Draft>,
        is_new: impl Fn(Role) -> bool,
        folder: &Path,
    ) -> Result<Vec<Finding>> {
        let mut findings = Vec::new();
        // The log comes first. Checkpoints must not run ahead of it, so the first piece that does not fit ends this.
        while let Some(entry) = self.last.first_entry() {
            let role = *entry.key();
            let fits = files.get(&role).map_or(Ok(is_new(role)), |file| file.is_continued_by(role, entry.get()));
            if !fits.on("read in", folder)? {
                break;
            }
            let piece = entry.remove();
            append_to(files, role, piece.file.as_file(), folder)?;
            let (lines, name) = (piece.lines().on("read in", folder)?, role.file_name());
            let message = format!("no manifest vouches for the lines at the end of {name}: {lines}");
            findings.push(Finding::new(FindingKind::Unfinished, message));
        }
        Ok(findings)
    }

    /// All that did not go into a file.
    pub fn rest(mut self, folder: &Path) -> Result<BTreeMap<Role, Draft>> {
        self.set_last_aside(folder).map(|()| self.aside)
    }

    fn set_last_aside(&mut self, folder: &Path) -> Result<()> {
        let last = std::mem::take(&mut self.last);
        last.iter().try_for_each(|(role, draft)| append_to(&mut self.aside, *role, draft.file.as_file(), folder))
    }
}

fn append_to(drafts: &mut BTreeMap<Role, Draft>, role: Role, piece: impl Read + Seek, folder: &Path) -> Result<()> {
    let mut draft = drafts.remove(&role).map_or_else(|| Draft::new(folder), Ok)?;
    draft.append(piece, 0).on("write in", folder)?;
    drafts.insert(role, draft);
    Ok(())
}
