//! Names what the source has lost whole. No folder is left of it that could fail to be copied.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

use jiff::Timestamp;

use crate::archive::{Listing, Selection, matters};
use crate::bundle::{Place, Source};
use crate::error::quoted;
use crate::repository::{Loaded, Matters, Releases, Repository};
use crate::{Digest, Error, Result};

const LOSSES_SHOWN: usize = 10;

pub struct Losses {
    /// The sources that have lost a bundle.
    pub(super) sources: BTreeSet<Source>,
    /// A clause for each bundle and matter.
    found: Vec<String>,
    /// The segments that were either seen or named by their successor, but not yet both.
    unmatched: Mutex<BTreeMap<Place, Sighting>>,
}

enum Sighting {
    /// With the digests of its valid manifests; none if it could not be read.
    Seen(Vec<Digest>),
    Named {
        digest: Digest,
        until: Timestamp,
    },
    Altered,
}

impl Losses {
    /// `matters` must have been listed after the bundles that name them.
    pub(super) async fn of_listing(
        repo: &Repository,
        listing: &mut Listing,
        selection: &Selection,
        matters: &Matters,
        releases: &Releases,
    ) -> Self {
        let (mut sources, mut found) = (BTreeSet::new(), Vec::new());
        for (source, witnesses) in std::mem::take(&mut listing.witnesses) {
            for loss in witnesses.lost_for_good(repo, selection.period(), &source, releases) {
                found.push(match loss.bundle {
                    Some(id) => format!("bundle {id} of {source}: {}", loss.why),
                    None => format!("{source}: {}", loss.why),
                });
                sources.insert(source.clone());
            }
        }
        if let Ok(stored) = matters.read_all(repo).await {
            let lost = matters::names_of_lost(&listing.bundles, &stored.valid).into_iter();
            let names = lost.filter(|(digest, _)| !stored.may_hide(digest)).map(|(_, name)| name);
            found.extend(names.map(|name| format!("the matter {}, for which bundles are held", quoted(name))));
        }
        Self { sources, found, unmatched: Mutex::default() }
    }

    /// `loaded` is `None` if the folder could not be read.
    pub(super) fn add_segment(&self, place: &Place, loaded: Option<&Loaded>) {
        if let Some(Loaded::Committed(segment)) = loaded
            && let Some(link) = segment.manifest.segment.as_ref().and_then(|segment| segment.previous.as_ref())
        {
            let previous = Place { segment: Some(link.sequence), ..place.clone() };
            self.note(previous, Sighting::Named { digest: link.manifest_sha256, until: link.retain_until });
        }
        let digests = match loaded {
            Some(Loaded::Uncommitted(_)) => return,
            Some(Loaded::Committed(segment)) => [&segment.rivals.digests[..], &[segment.digest]].concat(),
            None => Vec::new(),
        };
        self.note(place.clone(), Sighting::Seen(digests));
    }

    fn note(&self, place: Place, sighting: Sighting) {
        let mut unmatched = self.unmatched.lock().unwrap_or_else(PoisonError::into_inner);
        let left = match (unmatched.remove(&place), sighting) {
            (Some(Sighting::Seen(seen)), Sighting::Named { digest, .. })
            | (Some(Sighting::Named { digest, .. }), Sighting::Seen(seen)) => {
                (!seen.is_empty() && !seen.contains(&digest)).then_some(Sighting::Altered)
            }
            (Some(Sighting::Altered), _) => Some(Sighting::Altered),
            (_, sighting) => Some(sighting),
        };
        unmatched.extend(left.map(|left| (place, left)));
    }

    pub(super) fn require_none(&self, repo: &Repository) -> Result<()> {
        let mut lost = self.found.clone();
        for (place, sighting) in &*self.unmatched.lock().unwrap_or_else(PoisonError::into_inner) {
            match sighting {
                Sighting::Named { until, .. } if *until > repo.now() => {
                    lost.push(format!("{place} is gone, though locked until {until}"));
                }
                Sighting::Altered => lost.push(format!("the manifest of {place} is not the one that the next names")),
                _ => {}
            }
        }
        if lost.is_empty() {
            return Ok(());
        }
        if lost.len() > LOSSES_SHOWN {
            let more = lost.split_off(LOSSES_SHOWN).len();
            lost.push(format!("and {more} more"));
        }
        Err(Error::finding(
            format!("the source lacks what it should have: {}", lost.join("; ")),
            "Run `praxis-worm verify` on the source, and repair it from a good copy.",
        ))
    }
}
