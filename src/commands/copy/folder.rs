//! Copies one bundle or segment: loads both stores' states, plans, and applies the plan.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{CopyOptions, Target};
use crate::assess::{self, Fault, Sighting};
use crate::bundle::Source;
use crate::commands::amendment::Amended;
use crate::locks::{self, CopyStep};
use crate::repository::{Folder, Releases, Repository, StoredMatter, Upload};
use crate::retention::Moment;
use crate::{Error, Result};

/// What a run has read of both stores before it comes to their bundles.
#[derive(Default)]
pub struct Known {
    pub matters_in_source: Vec<Arc<StoredMatter>>,
    /// As they are once the run has copied them.
    pub matters_in_target: Vec<Arc<StoredMatter>>,
    /// Whether the target has no other matter that may be open. If it may, no hold is released.
    pub has_all_target_matters: bool,
    /// Whether this run releases one of them.
    pub ends_a_matter: bool,
    pub releases_in_source: Releases,
    pub releases_in_target: Releases,
    pub has_lost_bundles: BTreeSet<Source>,
}

impl Known {
    pub fn has_holds(&self) -> bool {
        !self.matters_in_target.is_empty() || !self.releases_in_source.is_empty()
    }
}

pub struct FolderCopy<'a> {
    pub from: &'a Repository,
    pub target: &'a Target<'a>,
    pub options: &'a CopyOptions,
    /// Whether the operator has said so, with `--read-target` or by naming bundles.
    pub is_repair: bool,
    pub known: &'a Known,
    /// Files that are at hand, and need not be downloaded.
    pub local: &'a [Upload],
}

impl FolderCopy<'_> {
    /// `None` if its time is over.
    pub async fn run(&self, from: Folder, to: Folder) -> Result<Option<Amended>> {
        let (place, is_in_source) = (from.place.clone(), from.versions().next().is_some());
        let (writing, time) = (self.target.writing, Moment::of(self.target.writing.clock()));
        let original = self.load_original(from).await?;
        let pair =
            self.load_pair(&original, to).await?.filter(|pair| pair.has_manifest || !original.cannot_be_committed);
        let plan = pair.as_ref().map(|pair| locks::plan_copy(pair, &writing.policy, time));
        let plan = plan.transpose().map_err(|refusal| refusal.error(&place))?;
        self.target.note_disputes(plan.iter().flat_map(|plan| plan.decisions.clone()), Some(&place.id));
        let is_kept = plan.as_ref().is_some_and(|plan| {
            !plan.steps.is_empty()
                || !plan.refusals.is_empty()
                || (!plan.start.objects.is_empty() && !assess::faults(&plan.predicted, time.now).is_empty())
        }) || pair.as_ref().is_some_and(|pair| pair.twins.iter().any(Option::is_some));
        let (Some(pair), Some(plan), true) = (pair, plan, is_kept) else {
            self.target.expired.fetch_add((is_in_source && original.damage.is_none()).into(), Ordering::Relaxed);
            return original.damage.map_or(Ok(None), Err);
        };

        let mut done = Amended::unchanged(&place);
        self.target.note_classes(plan.predicted.folder.classes());
        let transfers = plan.steps.iter().filter_map(CopyStep::transfer);
        let state = if self.options.dry_run {
            transfers.for_each(|transfer| self.target.count(transfer.listed.version.size));
            plan.predicted.clone()
        } else {
            Box::pin(self.apply(&pair, &plan, &mut done)).await?
        };
        if !plan.steps.is_empty() {
            self.target.note_change(&state);
        }
        done.amendment.changes = plan.changes.iter().map(ToString::to_string).collect();
        done.amendment.describe_locks(&state);
        let mut errors: Vec<_> = plan.refusals.iter().map(|refusal| refusal.error(&place)).collect();
        for fault in assess::faults(&plan.predicted, time.now) {
            match fault {
                Fault::NoteAltered { .. } => {
                    done.warnings
                        .push(format!("in the target, a note of {place} is altered, and the source has no good one"));
                }
                Fault::Missing { .. } | Fault::Altered { .. } => errors.push(fault.error(&place)),
                _ => {}
            }
        }
        if pair.from.is_some_and(|from| from.bundle.is_stand_in() && !from.bundle.has_outlived_manifest())
            && !plan.steps.is_empty()
        {
            done.warnings.push(format!(
                "in the source, {place} has no manifest: its upload is unfinished, or the manifest is lost"
            ));
        }
        done.amendment.error = original.damage.clone().or(Error::gravest(errors));
        Ok(Some(done))
    }

    pub(super) fn note_segment(&self, sighting: Option<Sighting>) {
        sighting.into_iter().filter(|one| one.place.segment.is_some()).for_each(|one| self.target.note_segment(one));
    }
}
