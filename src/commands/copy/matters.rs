//! Copies the stored matters, their releases and the records of their repairs.

use std::sync::Arc;

use super::{CopyOptions, Known, Target};
use crate::bundle::Hold;
use crate::commands::Selection;
use crate::locks::{self, MatterCopy, MatterPlanner, MatterStep};
use crate::repository::{MatterSet, Repository, StoredMatter, Unreadable};
use crate::retention::Moment;
use crate::{Error, Result};

pub struct MatterCopier<'a> {
    pub from: &'a Repository,
    pub target: &'a Target<'a>,
    pub options: &'a CopyOptions,
}

impl MatterCopier<'_> {
    /// What cannot be read fails the run only once all the rest is copied.
    pub(super) async fn copy_all(
        &self,
        [in_source, in_target]: [&MatterSet; 2],
        selection: &Selection,
        known: &mut Known,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        warnings.extend(in_target.unread.iter().map(|one| format!("in the target, {}", one.warning())));
        let mut malformed = in_source.malformed.clone();
        let mut unreadable = Unreadable::gravest(&in_source.unread).or(in_target.failure.clone());
        for matter in in_source.valid.iter().filter(|one| selection.covers(one.matter.period)) {
            let twin = in_target.valid.iter().find(|one| one.digest == matter.digest);
            if twin.is_none() && in_target.may_hide(&matter.digest) {
                continue;
            }
            self.copy(matter, &mut known.matters_in_target).await?;
            let is_released = |one: &Arc<StoredMatter>| one.digest == matter.digest && !one.is_open();
            known.ends_a_matter |=
                twin.is_some_and(|twin| twin.is_open()) && known.matters_in_target.iter().any(is_released);
            let repairs = matter.read_repairs(self.from).await?;
            let copied = match twin.filter(|_| !repairs.valid.is_empty()) {
                Some(twin) => twin.read_repairs(self.target.repo()).await?.valid,
                None => Vec::new(),
            };
            let lacking =
                repairs.valid.iter().rev().filter(|(_, repair)| copied.iter().all(|(_, other)| other != repair));
            let steps =
                lacking.map(|(version, _)| MatterStep::Transfer { version: (*version).clone(), is_held: false });
            self.apply(matter, &steps.collect::<Vec<_>>()).await?;
            warnings.extend(repairs.foreign.iter().map(|what| format!("in the source, {what}")));
            warnings.extend(repairs.unread.iter().map(Unreadable::warning));
            unreadable = unreadable.or(Unreadable::gravest(&repairs.unread));
            malformed.extend(repairs.altered);
        }
        match malformed.first() {
            Some(what) => {
                Err(Error::finding(format!("in the source, {what}"), "Run `praxis-worm verify` on the source."))
            }
            None => unreadable.map_or(Ok(()), Err),
        }
    }

    /// Copies one matter, and enters the outcome in `in_target`.
    pub async fn copy(&self, matter: &Arc<StoredMatter>, in_target: &mut Vec<Arc<StoredMatter>>) -> Result<()> {
        let (writing, listed) = (self.target.writing, &self.target.matters);
        let twin = in_target.iter().find(|one| one.digest == matter.digest).cloned();
        if twin.as_ref().is_some_and(|twin| !twin.is_open() && !matter.is_open()) {
            return Ok(());
        }
        let state = match &twin {
            Some(twin) => Some(writing.repo().matter_state(twin).await?),
            None => None,
        };
        let has_it_all = |one: &Arc<StoredMatter>| {
            one.is_open() && one.matter.name == matter.matter.name && one.matter.period.contains(matter.matter.period)
        };
        let to = MatterCopy {
            state: state.as_ref(),
            lists_matter: listed.shows(&matter.digest),
            lists_release: listed.shows_release_of(&matter.digest),
            has_successor: in_target.iter().any(has_it_all),
        };
        let planner = MatterPlanner { policy: &writing.policy, time: Moment::of(writing.clock()) };
        let (steps, dispute) = planner.copy(matter, to, self.options.release_holds)?;
        self.apply(twin.as_ref().unwrap_or(matter), &steps).await?;
        self.target.note_disputes(dispute.map(|decision| (Hold::Named(matter.matter.name.clone()), decision)), None);
        if steps.iter().any(|step| matches!(step, MatterStep::Transfer { .. })) {
            in_target.retain(|one| one.digest != matter.digest);
            let is_released = twin.is_none() && to.lists_release;
            in_target.push(if is_released { matter.as_released(writing.repo().now()) } else { matter.clone() });
        }
        Ok(())
    }

    async fn apply(&self, matter: &StoredMatter, steps: &[MatterStep]) -> Result<()> {
        let writing = self.target.writing;
        if !self.options.dry_run {
            Box::pin(locks::apply_to_matter(writing.writer(), &writing.policy, self.from, matter, steps)).await?;
        }
        for step in steps {
            if let MatterStep::Transfer { version, .. } = step {
                self.target.count(version.size);
            }
        }
        Ok(())
    }
}
