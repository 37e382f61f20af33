//! The store that is copied to, and the class in which each object lands there.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::archive::preflight::{expires, require_parent_folder, require_protection};
use crate::archive::{Archiver, init};
use crate::bundle::Source;
use crate::repository::{Folder, Listed, Matters, Repository};
use crate::retention::{HIGHEST_CEILING, Lock, Policy, Tier, Tiers, days_after};
use crate::store::Backend;
use crate::{Error, Result, disk};

/// A rule counts from the upload, so an old object goes into the longest of these that its lock outlasts. The rule then
/// only hides it under a marker, and it goes when the lock ends.
const CLASSES_FOR_OLD_OBJECTS: [u64; 7] = [1, 7, 30, 90, 365, 1095, 2555];
/// An object stays in its own class if that keeps it no more than this beyond its lock.
const DAYS_OVER: u64 = 3;

pub struct Target<'a> {
    pub archiver: &'a Archiver,
    pub matters: Matters,
    pub warnings: Vec<String>,
    classes: Mutex<BTreeSet<Tier>>,
    /// The classes in which the copied bundles lie.
    used: Mutex<BTreeSet<Tier>>,
    pub(super) expired: AtomicU64,
    pub(super) objects: AtomicU64,
    pub(super) bytes: AtomicU64,
}

fn locked(classes: &Mutex<BTreeSet<Tier>>) -> MutexGuard<'_, BTreeSet<Tier>> {
    classes.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> Target<'a> {
    pub async fn open(archiver: &'a Archiver, from: &Repository, source: Option<&Source>) -> Result<Self> {
        let repo = archiver.repo();
        require_another_store(from, repo)?;
        require_parent_folder(repo, "be the second store")?;
        let warnings = require_protection(repo).await?;
        let top_level = repo.top_level().await?;
        let matters = if top_level.has_matters { Matters::list(repo, source).await? } else { Matters::default() };
        Ok(Self {
            archiver,
            matters,
            warnings,
            classes: Mutex::new(top_level.classes.into_iter().collect()),
            used: Mutex::default(),
            expired: AtomicU64::new(0),
            objects: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
        })
    }

    pub fn repo(&self) -> &'a Repository {
        self.archiver.repo()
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

    pub(super) fn has_matters(&self) -> bool {
        !self.matters.is_empty() || self.objects.load(Ordering::Relaxed) > 0
    }

    pub(super) fn count(&self, bytes: u64) {
        self.objects.fetch_add(1, Ordering::Relaxed);
        self.bytes.fetch_add(bytes, Ordering::Relaxed);
    }

    pub(super) fn note_classes(&self, classes: impl IntoIterator<Item = Tier> + Clone) {
        locked(&self.classes).extend(classes.clone());
        locked(&self.used).extend(classes);
    }

    /// The class for an object from the class `own`.
    pub(super) fn class_for(&self, own: Tier, lock: Lock) -> Tier {
        let repo = self.repo();
        let after = |days| days_after(&*repo.clock, repo.now(), days);
        let fits = own.days().is_none_or(|days| after(days.saturating_sub(DAYS_OVER)) <= lock.retain_until);
        if fits || repo.store.describe().backend == Backend::Local {
            return own;
        }
        let outlasted = CLASSES_FOR_OLD_OBJECTS.into_iter().rfind(|days| after(*days) <= lock.retain_until);
        Tier::from_days(outlasted.unwrap_or(CLASSES_FOR_OLD_OBJECTS[0]))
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
            let mut for_class = self.archiver.clone();
            for_class.policy = Policy::new(Tiers::new(class, class)).with_ceiling(HIGHEST_CEILING);
            if let Err(error) = init::run(&for_class).await {
                warnings.push(format!(
                    "the class {class} of {url} has no expiry rule, so it is kept but never removed ({error}); run `praxis-worm init` on that store"
                ));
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
        return Err(Error::settings(
            format!("{} cannot be a copy of itself", to.url),
            "Name another bucket, prefix or folder.",
        ));
    }
    Ok(())
}
