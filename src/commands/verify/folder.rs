//! Verifies one bundle or segment: its objects, their locks, and whatever else lies among them.

use std::time::Duration;

use jiff::Timestamp;

use super::signature::Signed;
use super::{Checked, Finding, Pass, Spread, Verified, bytes, has_recent_note, is_overdue};
use crate::assess::baseline::Seen;
use crate::assess::{self, Fault};
use crate::commands::baseline::seen;
use crate::commands::list::summarise;
use crate::commands::{FindingKind, State, Summary};
use crate::repository::{Folder, Listed, Loaded, ObjectRef, ObjectState, StoredBundle, Uncommitted};
use crate::retention::days_after;
use crate::store::Stat;
use crate::{Digest, Result, Role};

pub(super) struct Outcome {
    pub folder: Folder,
    pub committed: Option<StoredBundle>,
    pub signed: Signed,
    pub verified: Verified<Summary>,
    /// What the store says of manifests that could not be read.
    pub unread_digests: Vec<Digest>,
    /// Empty unless there is a baseline.
    pub seen: Seen,
}

impl Outcome {
    pub fn new(folder: Folder, committed: Option<StoredBundle>, signed: Signed, verified: Verified<Summary>) -> Self {
        Self { folder, committed, signed, verified, unread_digests: Vec::new(), seen: Seen::default() }
    }

    /// Whether its bytes or its manifest's word cannot be relied on.
    pub fn is_damaged(&self) -> bool {
        const KINDS: [FindingKind; 6] = [
            FindingKind::Altered,
            FindingKind::KeyUnusable,
            FindingKind::ManifestMismatch,
            FindingKind::Missing,
            FindingKind::Signature,
            FindingKind::Unreadable,
        ];
        self.verified.findings.iter().any(|finding| KINDS.iter().any(|kind| finding.is(*kind)))
    }
}

impl Pass<'_> {
    pub(super) async fn folder(&self, folder: Folder) -> Result<Outcome> {
        let loaded = self.repo.load_readable(&folder, self.options.signers.as_ref()).await?;
        let mut seen = self.rereads.as_ref().map(|_| seen::in_listing(&folder, &loaded));
        let outcome = self.loaded(folder, loaded, seen.as_mut()).await?;
        Ok(Outcome { seen: seen.unwrap_or_default(), ..outcome })
    }

    async fn loaded(&self, folder: Folder, loaded: Loaded, seen: Option<&mut Seen>) -> Result<Outcome> {
        let mut verified = Verified::new(summarise(self.repo, &folder, &loaded));
        verified.findings.extend(loaded.unread().iter().map(|one| Finding::unreadable(&one.cause)));
        if loaded.is_incomplete() && loaded.unreadable().is_none() {
            let message = "the store lists a manifest or a note that it does not show; if that lasts, it is lost";
            verified.add(FindingKind::Missing, message);
        }
        let is_in_period = self.selection.covers(verified.summary.span());
        if matches!(loaded, Loaded::Uncommitted(_)) && (is_in_period || verified.summary.state.is_unread()) {
            verified.findings.extend(verified.summary.faults.iter().map(Finding::of_fault));
        }
        if verified.summary.state.is_unread() {
            return self.unread(folder, verified).await;
        }
        if !is_in_period {
            return self.outside_period(folder, loaded.committed(), verified).await;
        }
        verified.checked = Checked::Locks;
        match loaded {
            Loaded::Committed(bundle) => self.committed(folder, *bundle, verified, seen).await,
            Loaded::Uncommitted(uncommitted) => {
                self.uncommitted(&folder, &uncommitted, &mut verified).await?;
                Ok(Outcome::new(folder, None, Signed::NotDemanded, verified))
            }
        }
    }

    /// The chain needs every manifest, and nothing else of a bundle that was not asked about.
    async fn outside_period(
        &self,
        folder: Folder,
        committed: Option<StoredBundle>,
        mut verified: Verified<Summary>,
    ) -> Result<Outcome> {
        let mut signed = Signed::NotDemanded;
        if let Some(bundle) = &committed {
            if self.options.signers.is_some() || self.options.max_age.is_some() {
                signed = self.check_signature(&folder, bundle, &mut verified).await?.1;
            }
            verified.findings.extend(bytes::recorded(&bundle.manifest));
        }
        Ok(Outcome::new(folder, committed, signed, verified))
    }

    /// Segments that no bundle supersedes are the only copy, so they are read every night.
    fn reads_bytes_of(&self, bundle: &StoredBundle) -> bool {
        let was_altered = self.rereads.as_ref().is_some_and(|ids| ids.contains(bundle.manifest.id.as_str()));
        let is_due = |spread: Spread| bundle.manifest.segment.is_some() || spread.reads(bundle, self.now);
        was_altered || (!self.options.quick && (!self.selection.ids.is_empty() || self.spread.is_none_or(is_due)))
    }

    async fn uncommitted(
        &self,
        folder: &Folder,
        uncommitted: &Uncommitted,
        verified: &mut Verified<Summary>,
    ) -> Result<()> {
        let has_holds = uncommitted.own_notes().next().is_some() || uncommitted.keeps_notes || !self.matters.is_empty();
        if has_holds && let Some(mut state) = self.repo.unfinished_state(folder.clone(), uncommitted).await? {
            state.take_matters(&self.matters);
            self.check_locks(&state, verified);
        }
        let is_told = |found: &&Listed| uncommitted.unread.iter().any(|one| one.is(&found.version));
        let (present, unread) =
            self.repo.stat_each(folder.versions().filter(|found| !is_told(found)).collect()).await?;
        verified.findings.extend(unread.iter().map(|one| Finding::unreadable(&one.cause)));
        let (kind, message) = match verified.summary.state {
            State::Expiring => {
                (FindingKind::Expiring, "the manifest has expired, and the store has yet to remove what is left")
            }
            State::Kept => (
                FindingKind::Expired,
                "the manifest had expired when a hold or a renewal came, so the files are kept but cannot be checked",
            ),
            _ => (
                FindingKind::Unfinished,
                "files are stored but no true manifest, as after a run that was cut short; archive the trail again",
            ),
        };
        verified.add(kind, message);
        verified.findings.extend(present.iter().find_map(|(found, stat)| self.overdue(folder, found, stat)));
        Ok(())
    }

    async fn committed(
        &self,
        folder: Folder,
        bundle: StoredBundle,
        mut verified: Verified<Summary>,
        seen: Option<&mut Seen>,
    ) -> Result<Outcome> {
        let (signature, signed) = self.check_signature(&folder, &bundle, &mut verified).await?;
        let mut objects = bundle.objects();
        objects.extend(signature.clone());
        let told = bundle.unread.len();
        let mut state = self.repo.state_with(folder, bundle, signature, false).await?;
        state.take_matters(&self.matters);
        let (folder, bundle) = (&state.folder, &state.bundle);

        // Some stores refuse even a HEAD.
        verified.findings.extend(bundle.unread[told..].iter().map(|one| Finding::unreadable(&one.cause)));
        let faults = assess::faults(&state, self.now);
        let expired = state.absent.iter().filter(|role| state.has_expired(**role, self.now));
        let expired = expired.map(|role| Finding::absent(*role, bundle.promise.lock(*role), self.now));
        verified.findings.extend(faults.iter().map(Finding::of_fault).chain(expired));
        self.check_locks(&state, &mut verified);
        let mut readable = Vec::new();
        for ObjectState { object, stat } in &state.objects {
            let listed = folder.versions().find(|listed| object.is(listed));
            verified.findings.extend(listed.and_then(|listed| self.overdue(folder, listed, stat)));
            match &stat.key_fault {
                _ if faults.iter().any(|fault| matches!(fault, Fault::Altered { key, .. } if *key == object.key)) => {}
                Some(cause) => verified.findings.push(Finding::unreadable(cause)),
                None if stat.cold => verified.findings.push(cold_storage(object.role)),
                None => readable.push(object.role),
            }
        }
        let reads_bytes = self.reads_bytes_of(bundle);
        tracing::info!(place = %folder.place, objects = state.objects.len(), reads_bytes, "checked the locks");
        let (mut read, mut altered) = Default::default();
        if reads_bytes {
            let pins = bundle.manifest.objects.iter().filter(|pin| readable.contains(&pin.role));
            verified.bytes_read = pins.fold(0, |sum, pin| sum.saturating_add(pin.stored().size));
            verified.checked = Checked::Bytes;
            let judged = bytes::check(self.repo, bundle, readable, &self.options.authorities, self.now).await?;
            verified.findings.extend(judged.findings);
            (verified.timestamp, read, altered) = (judged.timestamp, judged.read, judged.altered);
            if verified.has(FindingKind::KeyUnusable) || verified.has(FindingKind::Unreadable) {
                verified.checked = Checked::Locks;
            }
        } else {
            verified.findings.extend(bytes::check_last_stamp(&bundle.manifest, &self.options.authorities));
        }
        if let Some(seen) = seen {
            seen::add_state(seen, &state, (&read, &altered), verified.signed_by.as_ref(), self.now);
        }
        verified.findings.extend(self.foreign_versions(folder, bundle, &objects));
        verified.findings.extend(self.unreadable_strangers(folder, bundle, &objects).await?);
        verified.findings.extend(bytes::recorded(&bundle.manifest));
        if verified.summary.state == State::Expiring {
            let message = "its locks have ended, and the store has yet to remove it";
            verified.add(FindingKind::Expiring, message);
        }
        Ok(Outcome::new(state.folder, Some(state.bundle), signed, verified))
    }

    fn overdue(&self, folder: &Folder, found: &Listed, stat: &Stat) -> Option<Finding> {
        let message = || {
            format!(
                "the {} object is unheld and well past its lock, yet still stored; run `praxis-worm doctor`",
                found.name.role
            )
        };
        (!has_recent_note(self.repo, folder, self.now) && is_overdue(self.repo, found, stat, self.now))
            .then(|| Finding::new(FindingKind::Overdue, message()))
    }

    /// Versions and delete markers that are no part of the bundle. None of them hides anything from us.
    fn foreign_versions(&self, folder: &Folder, committed: &StoredBundle, objects: &[ObjectRef]) -> Vec<Finding> {
        let mut findings = Vec::new();
        let mut expiry_markers = 0;
        let is_accounted_for =
            |found: &&Listed| objects.iter().any(|object| object.is(found)) || committed.is_written_off(folder, found);
        for found in folder.entries.iter().filter(|found| !is_accounted_for(found)) {
            let (key, id) = (&found.version.key, &found.version.id);
            if committed.unread.iter().any(|one| one.is(&found.version)) {
                continue;
            }
            let oldest = folder.versions().find(|other| other.version.key == *key);
            if found.version.is_marker {
                // Listed times are cut to the second.
                let placed = found.version.modified.checked_add(Duration::from_secs(1)).unwrap_or(Timestamp::MAX);
                let due_after = |hidden: &Listed, days| days_after(&self.time, hidden.version.modified, days);
                let is_due = |hidden| found.class.days().is_some_and(|days| due_after(hidden, days) <= placed);
                match oldest {
                    Some(hidden) if is_due(hidden) => expiry_markers += 1,
                    Some(_) => findings.push(Finding::new(
                        FindingKind::DeleteMarker,
                        format!(
                            "someone put a delete marker on {key} at {}; the sealed version is read regardless",
                            found.version.modified
                        ),
                    )),
                    None => {}
                }
                continue;
            }
            // Where no signature holds, that is a finding of its own.
            let is_judged = folder.place.segment.is_none() && objects.iter().all(|one| one.role != Role::Signature);
            if found.name.role == Role::Signature && is_judged {
                continue;
            }
            let rejection =
                committed.rejected.iter().find(|rejected| rejected.listed.is(found)).map(|rejected| &rejected.why);
            findings.push(match (found.name.role, rejection) {
                // These two are faults of the bundle.
                (Role::Manifest, Some(_)) if committed.rivals.disputed.iter().any(|rival| rival.is(found)) => continue,
                (Role::Note, Some(_)) if committed.notes.iter().all(|(own, _)| own.name != found.name) => continue,
                (Role::Manifest, Some(why)) => {
                    Finding::new(FindingKind::ForeignManifest, format!("version {id} of {key} {why}, and is ignored"))
                }
                _ => Finding::new(
                    FindingKind::ForeignVersion,
                    format!("version {id} of {key} is not part of the bundle, and is ignored"),
                ),
            });
        }
        if expiry_markers > 0 {
            let message = format!(
                "the class's own expiry rule has put delete markers on {expiry_markers} of the objects; each stays until its lock ends"
            );
            findings.push(Finding::new(FindingKind::ExpiryMarker, message));
        }
        findings
    }
}

pub(super) fn cold_storage(role: Role) -> Finding {
    Finding::new(
        FindingKind::ColdStorage,
        format!("the {role} object is in cold storage, so its lock was checked but not its bytes"),
    )
}
