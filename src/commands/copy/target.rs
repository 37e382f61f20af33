//! The store that is copied to, and what a run gathers while its folders are copied side by side.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::disputes::Disputes;
use crate::assess::{Break, Sighting, break_before};
use crate::bucket::preflight::{require_parent_folder, require_protection};
use crate::bucket::rules::expires;
use crate::bundle::{BundleId, Hold, Place, Source};
use crate::commands::{Finding, WriteContext, init};
use crate::locks::Decision;
use crate::repository::{BundleState, Folder, Listed, Matters, Repository};
use crate::retention::{HIGHEST_CEILING, Policy, Tier, Tiers};
use crate::store::Backend;
use crate::workers::locked;
use crate::{Error, Result, Role, disk};

pub struct Target<'a> {
    pub writing: &'a WriteContext,
    pub matters: Matters,
    pub warnings: Vec<String>,
    /// Whether it had no bundle or segment of any source.
    pub was_empty: bool,
    classes: Mutex<BTreeSet<Tier>>,
    /// The classes in which the copied bundles lie.
    used: Mutex<BTreeSet<Tier>>,
    disputes: Mutex<Disputes>,
    /// Whether each bundle that this run changes is held afterwards. A dry run could not read that.
    changed: Mutex<BTreeMap<Place, bool>>,
    segments: Mutex<BTreeMap<Place, Sighting>>,
    pub(super) expired: AtomicU64,
    pub(super) objects: AtomicU64,
    pub(super) bytes: AtomicU64,
}

impl<'a> Target<'a> {
    pub async fn open(writing: &'a WriteContext, from: &Repository, source: Option<&Source>) -> Result<Self> {
        let repo = writing.repo();
        require_another_store(from, repo)?;
        require_parent_folder(repo, "be the second store")?;
        let warnings = require_protection(repo).await?;
        let top_level = repo.top_level().await?;
        let matters = if top_level.has_matters { Matters::list(repo, source).await? } else { Matters::default() };
        Ok(Self {
            writing,
            matters,
            warnings,
            was_empty: top_level.classes.is_empty(),
            classes: Mutex::new(top_level.classes.into_iter().collect()),
            used: Mutex::default(),
            disputes: Mutex::default(),
            changed: Mutex::default(),
            segments: Mutex::default(),
            expired: AtomicU64::new(0),
            objects: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
        })
    }

    pub fn repo(&self) -> &'a Repository {
        self.writing.repo()
    }

    pub fn classes(&self) -> Vec<Tier> {
        locked(&self.classes).iter().copied().collect()
    }

    /// One server can have two names, so only the version ids tell such a bucket from `source`.
    pub fn is_namesake_of(&self, source: &Repository) -> bool {
        let (from, to) = (source.store.describe(), self.repo().store.describe());
        from.backend == Backend::S3 && from.url == to.url
    }

    /// Refuses a namesake whose folder `to` shares a version with the source's folder `from`.
    pub fn require_other_versions(&self, from: &Folder, to: &Folder) -> Result<()> {
        let is_in_both = |listed: &Listed| to.versions().any(|other| other.is(listed));
        if from.versions().any(is_in_both) {
            let url = self.repo().store.describe().url;
            return Err(Error::settings(
                format!("{url} has the same version ids at both endpoints, so they are one store or replicas"),
                "Name another store. To repair a replica, use `copy --read-target`.",
            ));
        }
        Ok(())
    }

    pub(super) fn note_disputes(
        &self,
        decisions: impl IntoIterator<Item = (Hold, Decision)>,
        bundle: Option<&BundleId>,
    ) {
        for (hold, decision) in decisions {
            locked(&self.disputes).add(hold, decision, bundle);
        }
    }

    pub fn disputes(&self, from: &Repository) -> Vec<Finding> {
        locked(&self.disputes).findings(&from.store.describe().url, &self.repo().store.describe().url)
    }

    pub(super) fn note_change(&self, state: &BundleState) {
        if state.folder.place.segment.is_none() {
            locked(&self.changed)
                .insert(state.folder.place.clone(), state.bundle.promise.lock(Role::Manifest).legal_hold);
        }
    }

    pub(super) fn leaves_held(&self, place: &Place) -> Option<bool> {
        locked(&self.changed).get(place).copied()
    }

    pub(super) fn note_segment(&self, segment: Sighting) {
        locked(&self.segments).insert(segment.place.clone(), segment);
    }

    /// A clause for each segment of the source so far that does not follow the one before.
    pub(super) fn broken_segments(&self) -> Vec<String> {
        let segments = locked(&self.segments);
        let pairs = [None].into_iter().chain(segments.values().map(Some)).zip(segments.values());
        let breaks = pairs.filter_map(|(previous, segment)| {
            Some((&segment.place, break_before(previous, segment, self.repo().now())?))
        });
        breaks
            .filter(|(_, fault)| !matches!(fault, Break::Expired { .. }))
            .map(|(place, fault)| format!("{place}: {fault}"))
            .collect()
    }

    pub(super) fn count(&self, bytes: u64) {
        self.objects.fetch_add(1, Ordering::Relaxed);
        self.bytes.fetch_add(bytes, Ordering::Relaxed);
    }

    pub(super) fn note_classes(&self, classes: impl IntoIterator<Item = Tier> + Clone) {
        locked(&self.classes).extend(classes.clone());
        locked(&self.used).extend(classes);
    }

    /// Gives the classes in use their expiry rules, as `init` does. Returns warnings: the evidence is safe without them.
    pub async fn ensure_rules(&self, dry_run: bool) -> Vec<String> {
        let (repo, url) = (self.repo(), self.repo().store.describe().url);
        let mut lacking: Vec<_> = locked(&self.used).iter().copied().filter(|class| class.days().is_some()).collect();
        if lacking.is_empty() || repo.store.describe().backend == Backend::Local {
            return Vec::new();
        }
        match repo.store.expiry_rules().await {
            Ok(rules) => lacking.retain(|class| !expires(repo, &rules, *class)),
            Err(error) => return vec![format!("whether what was copied to {url} expires is unknown: {error}")],
        }
        let mut warnings = Vec::new();
        for class in lacking {
            if dry_run {
                warnings.push(format!("the class {class} of {url} would be given its expiry rules"));
                continue;
            }
            let mut for_class = self.writing.clone();
            for_class.policy = Policy::new(Tiers::new(class, class)).with_ceiling(HIGHEST_CEILING);
            match init::run(&for_class).await {
                Ok(done) => warnings.extend(done.warnings.into_iter().find(|warning| warning == init::NO_LIFECYCLE)),
                Err(error) => warnings.push(format!(
                    "the class {class} of {url} has no expiry rule, so it is kept but never removed ({error}); run `praxis-worm init` on that store"
                )),
            }
        }
        warnings
    }
}

fn require_another_store(from: &Repository, to: &Repository) -> Result<()> {
    let (from, to) = (from.store.describe(), to.store.describe());
    let id_of = |url: &str| disk::file_id(Path::new(url));
    let is_same = match (from.backend, to.backend) {
        (Backend::S3, Backend::S3) => from.server == to.server && from.url == to.url,
        (Backend::Local, Backend::Local) => {
            from.url == to.url || id_of(&to.url).is_some_and(|id| id_of(&from.url) == Some(id))
        }
        _ => false,
    };
    if is_same {
        let message = format!("{} cannot be a copy of itself", to.url);
        return Err(Error::settings(message, "Name another bucket, prefix or folder."));
    }
    Ok(())
}
