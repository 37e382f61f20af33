//! Archiving a trail that is committed already: the manifest's word is taken for nothing.

use jiff::Timestamp;

use super::seal::Sealed;
use super::store::lock_as_read;
use super::{Archived, Run, StoredObject};
use crate::locks::{self, Plan, Refusal, Request};
use crate::repository::{BundleState, Folder, ObjectState, StoredBundle, Upload};
use crate::retention::{Moment, days_after};
use crate::{Error, Result, Role};

impl Run<'_> {
    /// Proves the bundle against the local files, brings its locks up to our own tiers, and reads them back.
    pub(super) async fn confirm_committed(
        &self,
        folder: Folder,
        bundle: StoredBundle,
        sealed: &Sealed,
        archived: &mut Archived,
    ) -> Result<BundleState> {
        let (writing, time) = (self.writing, Moment::of(self.writing.clock()));
        let archived_at = believable_start(&bundle, sealed, time);
        let mut state = writing.repo().state(folder, bundle, false).await?;
        state.require_readable()?;
        let request = Request::Rerun { terms: &archived.tiers, archived_at };
        let plan = locks::plan(&state, &writing.policy, request, time);

        tracing::info!(place = %state.folder.place, steps = plan.steps.len(), "archived before; comparing it with the local files");

        let run_out = first_run_out(&state, &plan, time.now);
        if let Some(role) = run_out.filter(|role| could_have_expired(&state.bundle, *role, archived_at, time)) {
            let id = &sealed.id;
            return Err(Error::input(
                format!(
                    "this trail was archived as {id} on {archived_at}, and the time of its {role} has already run out"
                ),
                "Its retention is over. To keep it for a new period, archive it under another --source.",
            ));
        }
        if let Some(damage) = self.find_damage(&state, &plan, sealed, run_out).await? {
            self.preserve_beside(&state, sealed, archived, archived_at).await?;
            let kept = if self.options.dry_run { "" } else { "; the right bytes are now locked beside it" };
            let hint = "Keep the local files, find out who changed the store, and archive them under another --source.";
            return Err(Error::finding(format!("this trail is committed as {}, but {damage}{kept}", sealed.id), hint));
        }
        if !self.options.dry_run {
            locks::apply(writing.writer(), &mut state, &plan, &writing.policy, request).await?;
        }
        match plan.refusals.first() {
            Some(Refusal::Missing { .. }) => {
                let id = &sealed.id;
                return Err(Error::store(format!(
                    "the manifest of {id} was read, but the store does not show its lock"
                )));
            }
            Some(refusal) => return Err(refusal.error(&state.folder.place)),
            None => {}
        }
        archived.archived_at = archived_at;
        archived.holds.clone_from(&state.bundle.promise.holds);
        archived.objects = stored_objects(if self.options.dry_run { &plan.predicted } else { &state });
        let tense = if self.options.dry_run { "planned" } else { "done" };
        archived.warnings.extend(plan.changes.iter().map(|change| format!("{tense}: {change}")));
        Ok(state)
    }

    async fn find_damage(
        &self,
        state: &BundleState,
        plan: &Plan,
        sealed: &Sealed,
        run_out: Option<Role>,
    ) -> Result<Option<String>> {
        if let Some(stated) = &state.bundle.manifest.trail
            && !(stated.has_same_log(&sealed.report) && stated.has_same_evidence(&sealed.report))
        {
            return Ok(Some("its manifest misstates the trail".into()));
        }
        for refusal in &plan.refusals {
            if let Refusal::Unfounded { role, promised } = refusal
                && state.object(*role).is_some()
            {
                return Ok(Some(format!(
                    "its {role} is promised {promised}, more than the store keeps or these tiers ask for"
                )));
            }
        }
        for upload in &sealed.items {
            if !self.is_pinned_rightly(state, upload).await? {
                return Ok(Some(format!("the {} that its manifest pins is missing or altered", upload.name.role)));
            }
        }
        Ok(run_out.map(|role| format!("its manifest ends the lock of the {role} before its tier does")))
    }

    async fn is_pinned_rightly(&self, state: &BundleState, upload: &Upload) -> Result<bool> {
        let role = upload.name.role;
        let pin = state.bundle.manifest.pin(role).filter(|pin| pin.content == upload.content);
        let Some((pin, ObjectState { object, stat })) = pin.zip(state.object(role)) else { return Ok(false) };
        let repo = self.writing.repo();
        let stored = repo.has_content(&object.key, &object.version, pin.compressed.is_some(), stat, upload).await?;
        Ok(stored == Some(pin.stored()))
    }

    /// The manifest cannot be replaced, but the right bytes can be locked beside it, where `restore` finds them.
    async fn preserve_beside(
        &self,
        state: &BundleState,
        sealed: &Sealed,
        archived: &Archived,
        archived_at: Timestamp,
    ) -> Result<()> {
        let (terms, clock) = (&archived.tiers, self.writing.clock());
        for upload in sealed.items.iter().filter(|_| !self.options.dry_run) {
            let class = terms.effective.of(upload.name.role);
            let mut lock = locks::sealed_lock(terms, class, archived_at, clock);
            if lock.retain_until <= clock.now() {
                lock = locks::sealed_lock(terms, class, archived.archived_at, clock);
            }
            locks::put_locked(self.writing.writer(), &state.folder, class, upload, lock).await?;
        }
        Ok(())
    }
}

/// The instant that the locks count from. A writer may be able to backdate a whole bundle, but no trail was archived
/// before its last record was written.
fn believable_start(bundle: &StoredBundle, sealed: &Sealed, time: Moment) -> Timestamp {
    let stored = bundle.archived_at(&time);
    let is_later = |last: &Timestamp| *last > days_after(&time, stored, 1) && *last <= time.now;
    sealed.report.last_time.filter(is_later).unwrap_or(stored)
}

/// A file that is no longer promised, even under this run's tiers.
fn first_run_out(state: &BundleState, plan: &Plan, now: Timestamp) -> Option<Role> {
    state.bundle.manifest.objects.iter().map(|pin| pin.role).find(|role| {
        let is_promised = |state: &BundleState| state.bundle.promise.lock(*role).binds_at(now);
        !is_promised(state) && (state.absent.contains(role) || !is_promised(&plan.predicted))
    })
}

/// Whether a file's sealed tier has passed, whatever date the manifest gives for its lock.
fn could_have_expired(bundle: &StoredBundle, role: Role, archived_at: Timestamp, time: Moment) -> bool {
    let terms = &bundle.manifest.tiers;
    locks::sealed_lock(terms, terms.effective.of(role), archived_at, &time).retain_until <= time.now
}

pub(super) fn stored_objects(state: &BundleState) -> Vec<StoredObject> {
    let describe = |ObjectState { object, stat }: &ObjectState| {
        let content = state.bundle.manifest.pin(object.role).map(|pin| pin.content).or(object.stored)?;
        let version = Some(object.version.clone());
        Some(StoredObject::new(object.role, object.key.clone(), version, content, stat.size, lock_as_read(stat)))
    };
    state.objects.iter().filter(|one| one.object.role != Role::Note).filter_map(describe).collect()
}
