//! Finds the bundles that later manifests name or count, and that are not there as they were.

use std::collections::{BTreeMap, BTreeSet};

use super::{Releases, Repository, StoredBundle, Uncommitted};
use crate::Digest;
use crate::bundle::census::Census;
use crate::bundle::{BundleId, Link, Source, Span};

pub struct Loss {
    /// `None` if the bundles are only counted.
    pub bundle: Option<BundleId>,
    pub count: u64,
    pub why: String,
}

/// What one source's manifests say of each other.
#[derive(Clone, Debug, Default)]
pub struct Witnesses {
    /// The digests of each bundle's valid manifests. There are none if it could not be loaded, which is told already.
    present: BTreeMap<BundleId, Vec<Digest>>,
    /// Each link, and the span in which its bundle's records must lie.
    named: BTreeMap<BundleId, (Link, Span)>,
    census: Option<Census>,
    /// The bundles of which only the note of a release is left.
    released: BTreeSet<BundleId>,
}

impl Witnesses {
    pub fn add(&mut self, bundle: &StoredBundle) {
        let manifest = &bundle.manifest;
        self.present
            .insert(manifest.id.clone(), bundle.rivals.digests.iter().copied().chain([bundle.digest]).collect());
        for link in manifest.links() {
            let span = Span::new(link.id.time(), Some(manifest.archived_at).max(link.id.time()));
            self.named.entry(link.id.clone()).or_insert_with(|| (link.clone(), span));
        }
        let census = manifest.chain.as_ref().and_then(|chain| chain.census.as_ref());
        if census.map(|census| census.taken_at) >= self.census.as_ref().map(|census| census.taken_at) {
            self.census = census.cloned();
        }
    }

    pub fn add_remains(&mut self, id: &BundleId, remains: &Uncommitted) {
        if remains.holds().is_empty() && remains.notes.iter().any(|(_, note)| note.action.lowers()) {
            self.released.insert(id.clone());
        }
    }

    pub fn add_unreadable(&mut self, id: &BundleId) {
        self.present.insert(id.clone(), Vec::new());
    }

    /// Those that may hold records of `period`.
    pub fn lost(self, repo: &Repository, period: Span) -> Vec<Loss> {
        self.find(repo, period, None)
    }

    /// Also the held ones whose notes would have expired by now, unless a release of theirs is on record.
    pub fn lost_for_good(self, repo: &Repository, period: Span, source: &Source, releases: &Releases) -> Vec<Loss> {
        self.find(repo, period, Some((source, releases)))
    }

    fn find(mut self, repo: &Repository, period: Span, releases: Option<(&Source, &Releases)>) -> Vec<Loss> {
        let now = repo.now();
        let mut lost = Vec::new();
        for (id, (link, span)) in self.named.into_iter().filter(|(_, (link, _))| link.retain_until > now) {
            let digests = self.present.get(&id);
            if digests.is_some_and(|digests| digests.is_empty() || digests.contains(&link.manifest_sha256)) {
                continue;
            }
            if digests.is_some() {
                lost.push(Loss {
                    bundle: Some(id),
                    count: 1,
                    why: "its manifest is not the one that a later bundle names".into(),
                });
                continue;
            }
            if period.overlaps(span) {
                let why = format!("it is gone, though a later bundle names it as locked until {}", link.retain_until);
                lost.push(Loss { bundle: Some(id.clone()), count: 1, why });
            }
            self.present.insert(id, Vec::new());
        }
        let Some(census) = self.census else { return lost };
        for group in census.groups.iter().take(Census::MOST_GROUPS).filter(|group| group.first <= group.last) {
            let ids = &group.first..=&group.last;
            let absent = group.count.saturating_sub(self.present.range::<BundleId, _>(ids.clone()).count() as u64);
            let missing = match releases {
                _ if group.retain_until > now => absent,
                _ if group.binds_until(census.taken_at, &*repo.clock) > now => {
                    absent.saturating_sub(self.released.range::<BundleId, _>(ids).count() as u64)
                }
                Some((source, releases)) if group.held => {
                    absent.saturating_sub(
                        releases.count_gone(source, census.unseen_since(), &ids, |id| self.present.contains_key(id)),
                    )
                }
                _ => 0,
            };
            let is_of_period = period.overlaps(Span::new(group.first.time(), Some(census.taken_at)));
            if missing > 0 && is_of_period {
                let why =
                    format!("of its bundles from {} to {}, {missing} are gone too early", group.first, group.last);
                lost.push(Loss { bundle: None, count: missing, why });
            }
        }
        lost
    }
}
