//! Joins the pieces of a trail's segments into files, and leaves out nothing that is still in the store.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use tempfile::SpooledTempFile;

use super::draft::{Draft, Sequel};
use super::loose::Loose;
use super::origin::Origin;
use super::strands::{Claimed, Strands};
use crate::bundle::{Extent, Fingerprint, Segment};
use crate::commands::RestoredFile;
use crate::commands::finding::{Finding, FindingKind};
use crate::commands::output::Output;
use crate::error::OnPath;
use crate::{Result, Role};

/// A piece that has its pinned digest, and its size; or why there is none.
type Piece = Result<(SpooledTempFile, u64), Finding>;

/// What the store has of one segment.
#[derive(Default)]
pub(super) struct Fetched {
    pub number: u64,
    pub segment: Option<Segment>,
    /// Why there is no segment, and what else could not be read.
    pub faults: Vec<Finding>,
    pub pieces: BTreeMap<Role, Piece>,
    /// What other watchers stored under the same number.
    pub rivals: Vec<Fetched>,
    /// The pieces that none of the manifests lists.
    pub loose: Vec<(Role, SpooledTempFile)>,
}

/// One generation of one file.
struct Generation {
    strands: Strands,
    /// The pieces of rivals that fit nowhere.
    misfits: Option<Draft>,
    /// What follows each lost piece, by the number of its first segment.
    fragments: Vec<(u64, Draft)>,
    /// The offset that the segments have reached, and whether the last draft ends there.
    end: u64,
    is_unbroken: bool,
}

pub(super) struct Rebuild {
    output: Output,
    generations: BTreeMap<(Role, u64), Generation>,
    /// The files of which a piece has expired.
    expired: BTreeSet<Role>,
    /// Whether a folder so far had the segments of several watchers, or a watcher has shipped the same lines again.
    may_overlap: bool,
    loose: Loose,
    has_first_segment: bool,
    findings: Vec<Finding>,
    /// The files that are ready, by name.
    finished: BTreeMap<String, Draft>,
}

impl Rebuild {
    pub fn new(output: Output) -> Self {
        Self {
            output,
            generations: BTreeMap::new(),
            expired: BTreeSet::new(),
            may_overlap: false,
            loose: Loose::default(),
            has_first_segment: false,
            findings: Vec::new(),
            finished: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, fetched: Fetched) -> Result<()> {
        let Fetched { number, segment, faults: mut findings, mut pieces, rivals, loose } = fetched;
        self.has_first_segment |= number == 0;
        self.loose.add(loose, segment.is_some(), &self.output.folder)?;
        self.may_overlap |= !rivals.is_empty();
        let Segment { mut alarms, files, .. } = segment.unwrap_or_default();
        for alarm in rivals.iter().filter_map(|rival| rival.segment.as_ref()).flat_map(|segment| &segment.alarms) {
            if !alarms.contains(alarm) {
                alarms.push(alarm.clone());
            }
        }
        findings.extend(alarms.into_iter().map(|alarm| Finding::new(FindingKind::LiveTrailChanged, alarm)));
        for (role, extent) in files {
            let fault = self.add_piece(number, role, &extent, pieces.remove(&role))?;
            // Pieces expire by the thousand, and one finding says it.
            findings.extend(fault.filter(|fault| fault.is_error() || self.expired.insert(role)));
        }
        for rival in rivals {
            findings.extend(self.add_rival(rival)?);
        }
        let placed =
            |finding: Finding| Finding { message: format!("segment {number}: {}", finding.message), ..finding };
        self.findings.extend(findings.into_iter().map(placed));
        Ok(())
    }

    fn set_aside(&mut self, name: String, draft: Draft, message: String) {
        self.findings.push(Finding::new(FindingKind::SetAside, message));
        self.finished.insert(name, draft);
    }

    /// Anyone who can write can add a rival, so its faults fail nothing. What the trail then lacks shows as a gap.
    fn add_rival(&mut self, rival: Fetched) -> Result<Vec<Finding>> {
        let (files, folder) = (rival.segment.unwrap_or_default().files, &self.output.folder);
        let mut findings = Vec::new();
        for (role, piece) in rival.pieces {
            let Some(extent) = files.get(&role) else { continue };
            let (mut piece, size) = match piece {
                Ok(piece) => piece,
                Err(fault) => {
                    let message = format!("a second watcher's piece is left out: {}", fault.message);
                    findings.extend(fault.is_error().then(|| Finding::new(FindingKind::ForeignManifest, message)));
                    continue;
                }
            };
            let generation = Generation::of(self.generations.entry((role, extent.generation)), folder)?;
            let mut claimed = Claimed { piece: &mut piece, size, stated: extent.shipped, is_true: false };
            if !generation.fit(&mut claimed, folder)? {
                let mut misfits = generation.misfits.take().map_or_else(|| Draft::new(folder), Ok)?;
                misfits.append(piece, 0).on("write in", folder)?;
                generation.misfits = Some(misfits);
            }
        }
        Ok(findings)
    }

    fn add_piece(&mut self, number: u64, role: Role, extent: &Extent, piece: Option<Piece>) -> Result<Option<Finding>> {
        let folder = &self.output.folder;
        let generation = Generation::of(self.generations.entry((role, extent.generation)), folder)?;
        let (mut piece, size, mut fault) = match piece {
            Some(Ok((piece, size))) => (Some(piece), size, None),
            Some(Err(finding)) => (None, 0, Some(finding)),
            None => (None, 0, None),
        };
        if let Some(piece) = piece.as_mut().filter(|_| !self.may_overlap) {
            let mut claimed = Claimed { piece, size, stated: extent.shipped, is_true: true };
            self.may_overlap = generation.strands.take_repeat(&mut claimed).on("write in", folder)?;
        }
        let fits_among_others = match &mut piece {
            _ if !self.may_overlap || fault.is_some() => false,
            Some(piece) => {
                generation.fit(&mut Claimed { piece, size, stated: extent.shipped, is_true: true }, folder)?
            }
            None => extent.shipped.size <= generation.strands.longest(),
        };
        if fits_among_others {
            return Ok(None);
        }
        let is_next = generation.end.checked_add(size) == Some(extent.shipped.size);
        let follows = fault.is_none()
            && is_next
            && generation.is_unbroken
            && generation.extend(piece.as_mut(), extent.shipped).on("write in", folder)?;
        if !follows {
            if fault.is_none() && generation.is_unbroken {
                let message =
                    format!("the {role} does not continue from what came before: a segment is gone or altered");
                fault = Some(Finding::new(FindingKind::ChainGap, message));
            }
            generation.is_unbroken = piece.is_some();
            if let Some(piece) = piece {
                let mut fragment = Draft::new(folder)?;
                fragment.append(piece, 0).on("write in", folder)?;
                generation.fragments.push((number, fragment));
            }
        }
        generation.end = extent.shipped.size;
        Ok(fault)
    }

    pub fn finish(mut self, origin: Origin) -> Result<(bool, Vec<RestoredFile>, Vec<Finding>)> {
        let shipped: BTreeSet<_> = self.generations.keys().map(|(role, _)| *role).collect();
        let mut files = self.join_generations()?;
        let (folder, mut loose) = (&self.output.folder.clone(), std::mem::take(&mut self.loose));
        let is_new = |role| self.has_first_segment && !shipped.contains(&role);
        self.findings.extend(loose.continue_files(&mut files, is_new, folder)?);
        for (role, draft) in loose.rest(folder)? {
            let name = format!("{}.no-manifest", role.file_name());
            let message = format!("lines that no manifest lists, and that do not go on from the {role}, are in {name}");
            self.set_aside(name, draft, message);
        }
        // Part of the evidence, or an anchor without its checkpoint, would make a sound log look broken.
        let mut unmatched = Vec::new();
        for role in [Role::Evidence, Role::Anchor].into_iter().filter(|role| self.expired.contains(role)) {
            unmatched.extend(files.remove_entry(&role));
        }
        if let Some(anchor) = files.get(&Role::Anchor) {
            let is_anchored = files.get(&Role::Evidence).map(|evidence| evidence.is_anchored_by(anchor));
            if is_anchored.transpose().on("read in", folder)? != Some(true) {
                unmatched.extend(files.remove_entry(&Role::Anchor));
            }
        }
        for (role, draft) in unmatched {
            let name = format!("{}.unmatched", role.file_name());
            let message =
                format!("the {role} is incomplete or does not fit the other files, and is set aside as {name}");
            self.set_aside(name, draft, message);
        }
        if !files.contains_key(&Role::Audit) || self.expired.contains(&Role::Audit) {
            self.findings.push(Finding::new(FindingKind::Missing, "the log cannot be rebuilt whole"));
        }
        for (role, draft) in files {
            self.finished.insert(role.file_name().into(), draft);
        }
        for (name, draft) in &self.finished {
            self.output.has(name, (&draft.tally).into())?;
        }
        // First, so that a kill leaves no log that could pass for this host's own.
        origin.write(&mut self.output, self.finished.values().map(|draft| draft.file.as_file()))?;
        for (name, draft) in self.finished {
            self.output.place(&name, draft.file, (&draft.tally).into())?;
        }
        let ok = !self.findings.iter().any(Finding::is_error);
        Ok((ok, self.output.close(ok)?, self.findings))
    }

    /// Returns each file as it was first shipped, with what went on from it. Everything else is put beside them.
    fn join_generations(&mut self) -> Result<BTreeMap<Role, Draft>> {
        let (mut files, folder) = (BTreeMap::<Role, Draft>::new(), &self.output.folder.clone());
        let mut rivals = BTreeMap::<Role, u64>::new();
        for ((role, number), Generation { strands, misfits, fragments, .. }) in std::mem::take(&mut self.generations) {
            let start = strands.main;
            for draft in strands.branches.into_iter().chain(misfits) {
                let count = rivals.entry(role).or_default();
                *count += 1;
                let name = format!("{}.rival-{count}", role.file_name());
                let message = format!("a second watcher shipped lines that do not fit the {role}; they are in {name}");
                self.set_aside(name, draft, message);
            }
            for (segment, fragment) in fragments {
                self.finished.insert(format!("{}.from-segment-{segment}", role.file_name()), fragment);
            }
            if start.tally.size == 0 {
                continue;
            }
            if number == 0 {
                files.insert(role, start);
                continue;
            }
            if let Some(file) = files.get_mut(&role) {
                match file.sequel_in(&start).on("read in", folder)? {
                    Some(Sequel::Whole { lost }) => {
                        file.append(start.file.as_file(), 0).on("write in", folder)?;
                        let message = format!("the {role} was emptied before {lost} of its lines were shipped");
                        self.findings.extend((lost > 0).then(|| Finding::new(FindingKind::LinesLost, message)));
                        continue;
                    }
                    Some(Sequel::From(offset)) => file.append(start.file.as_file(), offset).on("write in", folder)?,
                    None => {}
                }
            }
            self.finished.insert(format!("{}.rewritten-{number}", role.file_name()), start);
        }
        Ok(files)
    }
}

impl Generation {
    fn of<'a>(entry: Entry<'a, (Role, u64), Self>, folder: &Path) -> Result<&'a mut Self> {
        if let Entry::Occupied(known) = entry {
            return Ok(known.into_mut());
        }
        let strands = Strands::new(folder)?;
        Ok(entry.or_insert(Self { strands, misfits: None, fragments: Vec::new(), end: 0, is_unbroken: true }))
    }

    /// Appends the next piece, unless the file would then not have the digest that its segment states.
    fn extend(&mut self, piece: Option<&mut SpooledTempFile>, stated: Fingerprint) -> io::Result<bool> {
        if let Some((_, fragment)) = self.fragments.last_mut() {
            return piece.map_or(Ok(()), |piece| fragment.append(piece, 0)).map(|()| true);
        }
        let main = &mut self.strands.main;
        let is_proved = match piece {
            Some(piece) => main.append_proved(piece, 0, stated)?,
            None => Fingerprint::from(&main.tally) == stated,
        };
        if is_proved {
            self.strands.confirmed = stated.size;
        }
        Ok(is_proved)
    }

    /// Whether a piece that may overlap others has found a place.
    fn fit(&mut self, claimed: &mut Claimed, folder: &Path) -> Result<bool> {
        let has_place = self.strands.fit(claimed, folder)?;
        if has_place && self.fragments.is_empty() {
            self.end = self.strands.main.tally.size;
        }
        Ok(has_place)
    }
}
