//! Follows each source's chain of manifests, to find bundles that have gone before their time.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::census::CensusCheck;
use super::folder::Outcome;
use super::prolonged::{Claim, Renewals};
use super::repairs::LateBundles;
use super::signature::Exemptions;
use super::{Finding, Pass, Verification, Verified};
use crate::archive::finding::FindingKind;
use crate::archive::{State, Summary};
use crate::bundle::{BundleId, Link, Manifest, Place, Source};
use crate::{Digest, Result};

/// Holds one source at a time; bundles arrive sorted by source.
#[derive(Default)]
pub(super) struct ChainCheck {
    source: Option<Source>,
    /// Where each bundle of the source is in the report, and the digests of its valid manifests.
    present: BTreeMap<BundleId, (usize, Vec<Digest>)>,
    /// Bundles whose manifest is there, with no way to learn its digest.
    unknown: BTreeSet<BundleId>,
    sequences: BTreeSet<u64>,
    /// Each claim about an earlier bundle, and the first bundle that made it, with its time.
    claims: BTreeMap<(BundleId, Digest), (Link, BundleId, Timestamp)>,
    renewals: Renewals,
    exemptions: Exemptions,
    census: CensusCheck,
    late: LateBundles,
}

impl ChainCheck {
    /// Takes note of the bundle that is about to be appended to `report`.
    pub async fn add(&mut self, pass: &Pass<'_>, outcome: &Outcome, verification: &mut Verification) -> Result<()> {
        let place = &outcome.folder.place;
        if self.source.as_ref() != Some(&place.source) {
            self.close(pass, verification).await?;
            self.source = Some(place.source.clone());
        }
        let report = &verification.bundles;
        self.census.add(outcome);
        self.renewals.add(&outcome.verified.summary.notes);
        let digests =
            outcome.committed.iter().flat_map(|committed| committed.rivals.digests.iter().chain([&committed.digest]));
        self.present
            .insert(place.id.clone(), (report.len(), digests.chain(&outcome.unread_digests).copied().collect()));
        if outcome.verified.summary.state.is_unread() && outcome.unread_digests.is_empty() {
            self.unknown.insert(place.id.clone());
        }
        let Some(bundle) = &outcome.committed else { return Ok(()) };
        self.sequences.extend(bundle.manifest.chain.as_ref().map(|chain| chain.sequence));
        self.exemptions.add(bundle, outcome.signed, report.len());
        self.late.add(bundle, report.len());
        for link in bundle.rivals.in_doubt.iter().chain([&bundle.manifest]).flat_map(Manifest::links) {
            self.sequences.insert(link.sequence);
            self.claims
                .entry((link.id.clone(), link.manifest_sha256))
                .or_insert_with(|| (link.clone(), place.id.clone(), bundle.manifest.archived_at));
        }
        Ok(())
    }

    /// Judges the present source's claims.
    pub async fn close(&mut self, pass: &Pass<'_>, verification: &mut Verification) -> Result<()> {
        let Self {
            source: Some(source),
            mut present,
            unknown,
            mut sequences,
            claims,
            renewals,
            exemptions,
            census,
            late,
        } = std::mem::take(self)
        else {
            return Ok(());
        };
        let (report, now) = (&mut verification.bundles, pass.now);
        exemptions.judge(report);
        late.judge(report);
        verification.findings.extend(pass.released_and_gone(&source, |id| present.contains_key(id)));
        for (link, witness, named_at) in claims.into_values().filter(|(link, ..)| !unknown.contains(&link.id)) {
            let is_due = link.retain_until > now;
            let entry = present.get(&link.id);
            if entry.is_some_and(|(_, digests)| digests.contains(&link.manifest_sha256)) {
                continue;
            }
            // Once a bundle has expired, its trail may be archived anew under the same id.
            let is_gone = entry.is_none_or(|(_, digests)| digests.is_empty());
            let reason = pass
                .reason_to_keep(&source, &Claim::of_link(&link, named_at), &renewals)
                .filter(|reason| is_gone && !pass.releases.since(&source, reason.since).any(|id| *id == link.id));
            if !is_due && reason.is_none() {
                let place = Place { source: source.clone(), id: link.id.clone(), segment: None };
                if !link.indefinite || pass.is_free_to_go(&place, link.archived_at.unwrap_or(named_at)).await? {
                    continue;
                }
            }
            let until = link.retain_until;
            let mut findings = vec![match reason {
                _ if !is_gone => Finding::new(
                    FindingKind::ChainAltered,
                    format!("its manifest is not the one that bundle {witness} names"),
                ),
                _ if is_due => Finding::new(
                    FindingKind::BundleGone,
                    format!("bundle {witness} names it as locked until {until}, but its manifest is gone"),
                ),
                Some(reason) => Finding::new(
                    FindingKind::BundleGone,
                    format!("bundle {witness} names it, and it is {}, but its manifest is gone", reason.words),
                ),
                None => Finding::new(
                    FindingKind::HeldBundleGone,
                    format!(
                        "bundle {witness} names it as indefinite, but it is gone; that is in order only if its hold was ended on purpose"
                    ),
                ),
            }];
            // Bundles that no surviving manifest names show as numbers missing just below one that is named.
            let known_below = sequences.range(..link.sequence).next_back().copied().unwrap_or(0);
            let unnamed = link.sequence.saturating_sub(known_below).saturating_sub(1);
            if unnamed > 0 && is_due && is_gone {
                sequences.insert(link.sequence - 1);
                let doubt = if known_below == 0 { "; as the source's oldest, they may have expired" } else { "" };
                findings.push(Finding::new(
                    FindingKind::ChainGap,
                    format!("the chain lacks at least {unnamed} more just before it, which nothing names{doubt}"),
                ));
            }
            let (index, _) = present.entry(link.id.clone()).or_insert_with(|| {
                report.push(Verified::new(Summary::bare(&source, &link.id, State::Gone)));
                (report.len() - 1, Vec::new())
            });
            report[*index].findings.extend(findings);
        }
        census.judge(pass, &source, &renewals, verification);
        Ok(())
    }
}
