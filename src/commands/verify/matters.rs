//! Verifies the stored matters themselves. Whether each bundle meets them is checked with its locks.

use futures_util::TryStreamExt;

use super::{Finding, Pass, Verified};
use crate::Result;
use crate::bundle::matter::{Matter, MatterRepair};
use crate::bundle::{BundleId, Source, Span};
use crate::commands::matters::names_of_lost;
use crate::commands::{FindingKind, Summary};
use crate::error::quoted;
use crate::repository::{MatterSet, Matters, Repository, StoredMatter, at_hand};

pub(super) async fn check(
    repo: &Repository,
    source: Option<&Source>,
    findings: &mut Vec<Finding>,
) -> Result<(Matters, MatterSet)> {
    let listed = Matters::list(repo, source).await?;
    let set = listed.read_all(repo).await?;
    findings.extend(set.unread.iter().map(|one| Finding::unreadable(&one.cause)));
    findings.extend(set.malformed.iter().map(|message| Finding::new(FindingKind::MatterInvalid, message)));
    let foreign = listed.foreign_keys.iter().map(|key| format!("{} is no matter, and is ignored", quoted(key)));
    findings.extend(foreign.take(5).map(|message| Finding::new(FindingKind::ForeignVersion, message)));
    let faults = repo.each(at_hand(set.valid.clone()), |matter| async move { faults_of(repo, &matter).await });
    findings.extend(faults.try_collect::<Vec<_>>().await?.into_iter().flatten());
    for matter in &set.valid {
        let repairs = matter.read_repairs(repo).await?;
        let last = repairs.valid.iter().max_by_key(|(_, repair)| repair.at);
        findings.extend(last.map(|(_, repair)| repair_of(&matter.matter, repair)));
        findings.extend(repairs.unread.iter().map(|one| Finding::unreadable(&one.cause)));
        findings.extend(repairs.altered.into_iter().map(|message| Finding::new(FindingKind::Altered, message)));
        findings.extend(repairs.foreign.into_iter().map(|message| Finding::new(FindingKind::ForeignVersion, message)));
    }
    Ok((listed, set))
}

async fn faults_of(repo: &Repository, stored: &StoredMatter) -> Result<Vec<Finding>> {
    let stat = repo.stat_existing(&stored.version.key, &stored.version.id, true).await?;
    let of_hold = (stored.is_open() != stat.legal_hold).then(|| wrong_hold(stored));
    let of_replica = stat
        .replication_failed
        .then(|| Finding::not_replicated(&format!("the matter {}", quoted(&stored.matter.name))));
    Ok(of_hold.into_iter().chain(of_replica).collect())
}

fn repair_of(matter: &Matter, repair: &MatterRepair) -> Finding {
    let before = if repair.restored { "it or its release was absent or altered" } else { "its own object had no hold" };
    Finding::repaired(&format!("the matter {}", quoted(&matter.name)), repair.at, before)
}

impl Pass<'_> {
    /// For each open matter, the bundles of its period that were released by themselves and have expired.
    pub(super) fn released_and_gone(&self, source: &Source, is_there: impl Fn(&BundleId) -> bool) -> Vec<Finding> {
        const IDS_SHOWN: usize = 5;
        let of_matter = |matter: &Matter| {
            let is_covered = |id: &BundleId| matter.covers(source, Span::new(id.time(), id.time()));
            let gone = self.releases.since(source, matter.placed_at).filter(|id| is_covered(id) && !is_there(id));
            let ids: Vec<_> = gone.map(BundleId::as_str).collect();
            let more =
                if ids.len() > IDS_SHOWN { format!(" and {} more", ids.len() - IDS_SHOWN) } else { String::new() };
            let message = format!(
                "the open matter {} no longer has what was released from it and has expired: of {source}, {}{more}",
                quoted(&matter.name),
                ids[..ids.len().min(IDS_SHOWN)].join(", ")
            );
            (!ids.is_empty()).then(|| Finding::new(FindingKind::ReleasedFromMatter, message))
        };
        self.matters.iter().filter(|one| one.is_open()).filter_map(|one| of_matter(&one.matter)).collect()
    }

    /// The matters that bundles are held for, and that are not stored. Such a matter holds nothing that arrives later.
    pub(super) async fn lost_matters(&self, bundles: &[Verified<Summary>]) -> Result<Vec<Finding>> {
        let bundles = || bundles.iter().map(|one| &one.summary);
        if names_of_lost(bundles(), &MatterSet { valid: self.matters.clone(), ..MatterSet::default() }).is_empty() {
            return Ok(Vec::new());
        }
        // One may have been placed since the first listing.
        let listed = Matters::list(self.repo, self.selection.source.as_ref()).await?;
        let stored = listed.read_all(self.repo).await?;
        let finding = |name| {
            let message = format!(
                "bundles are held for the matter {}, but it is gone or altered, so nothing joins it; place it again with `praxis-worm hold`",
                quoted(name)
            );
            Finding::new(FindingKind::Missing, message)
        };
        Ok(names_of_lost(bundles(), &stored).into_iter().map(finding).collect())
    }
}

fn wrong_hold(matter: &StoredMatter) -> Finding {
    let name = quoted(&matter.matter.name);
    if matter.is_open() {
        Finding::new(
            FindingKind::HoldLifted,
            format!(
                "the matter {name} is open, but the hold on its own object was lifted; finish its release, or run `praxis-worm renew --repair --yes`"
            ),
        )
    } else {
        Finding::new(
            FindingKind::ReleaseUnfinished,
            format!(
                "the matter {name} has a release, but is still held, so whoever wrote that could not lift holds; find out who did"
            ),
        )
    }
}
