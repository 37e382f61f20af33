//! Whose data lies under a prefix. A lifecycle rule deletes all of it, and anyone may name a folder `1d/`.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use jiff::Timestamp;

use crate::bundle::{BundleId, Place, Source};
use crate::error::{Result, quoted};
use crate::litter;
use crate::repository::Repository;
use crate::retention::{Tier, Tiers};
use crate::store::{ExpiryRule, Version};

/// How the name of a probe's folder begins.
pub const PROBE_TIME: &str = "%Y%m%dT%H%M%SZ";
/// A large folder is judged by its first pages, its top level, and a page from each of some subfolders.
const FIRST_PAGES: usize = 2;
const SUBFOLDERS_SAMPLED: usize = 8;
/// Up to this many keys, or one for each hundred of ours, are strays rather than someone's data.
const FEW_STRAYS: usize = 10;

/// A prefix that we would expire: a class, or with `None` the probes.
#[derive(Clone, Debug)]
pub struct Area {
    pub class: Option<Tier>,
    pub prefix: String,
    pub owner: Owner,
    /// Whether `init` has written a rule over it.
    pub has_our_rule: bool,
    /// Whether any of our objects were seen there.
    pub holds_ours: bool,
}

/// Each `String` is a key that is not ours, as an example.
#[derive(Clone, Debug)]
pub enum Owner {
    /// It is empty, or holds our layout alone.
    Us,
    UsWithStrays(String),
    SomeoneElse(String),
}

impl Area {
    pub fn is_foreign(&self) -> bool {
        matches!(self.owner, Owner::SomeoneElse(_))
    }

    /// Whether we write there under these tiers.
    pub fn is_needed(&self, tiers: Tiers) -> bool {
        self.class.is_none_or(|class| [tiers.audit, tiers.evidence].contains(&class))
    }

    /// What is there that is not ours.
    pub fn describe_others(&self) -> Option<String> {
        let prefix = &self.prefix;
        match &self.owner {
            Owner::Us => None,
            Owner::UsWithStrays(key) => {
                Some(format!("{prefix} holds a few objects that are not ours, such as {}", quoted(key)))
            }
            Owner::SomeoneElse(key) => Some(format!("{prefix} is someone else's folder, with {}", quoted(key))),
        }
    }

    /// The next step when a folder that we need is someone else's.
    pub fn suggest_prefix(repo: &Repository) -> String {
        format!("Give praxis-worm a prefix of its own, such as --store {}/praxis-worm.", repo.store.describe().url)
    }
}

/// The folders that are named like a class, the classes of `tiers`, and then the probes' folder.
pub async fn areas(repo: &Repository, tiers: Tiers, rules: &[ExpiryRule]) -> Result<Vec<Area>> {
    let classes: BTreeSet<_> = repo.classes().await?.into_iter().chain([tiers.audit, tiers.evidence]).collect();
    let wanted = stream::iter(classes.into_iter().map(Some).chain([None])).map(Ok).boxed();
    repo.each(wanted, |class| area(repo, class, rules).boxed()).try_collect().await
}

async fn area(repo: &Repository, class: Option<Tier>, rules: &[ExpiryRule]) -> Result<Area> {
    let prefix = class.map_or_else(|| repo.layout.probe_prefix(), |class| repo.layout.class_prefix(class));
    let has_our_rule = rules.iter().any(|rule| rule.is_ours_for(&prefix));
    let mut sample = Sample::new(&prefix, if class.is_some() { is_in_a_bundle } else { is_probe });
    let is_whole = sample.take(repo).await?;
    let owner = match sample.others.keys().next() {
        None => Owner::Us,
        // `archive` also writes into a folder that is someone's, which must not make that folder ours.
        Some(key) if !sample.has_few_strays() || (is_whole && !has_our_rule && sample.others_came_first()) => {
            Owner::SomeoneElse(key.clone())
        }
        Some(key) => Owner::UsWithStrays(key.clone()),
    };
    let holds_ours = !sample.ours.is_empty();
    Ok(Area { class, prefix, owner, has_our_rule, holds_ours })
}

/// Whether a path below a class lies in a bundle or a watched trail. Any name counts, as later releases add some.
fn is_in_a_bundle(path: &str) -> bool {
    let path = path.strip_prefix(&Place::root(None, true)).unwrap_or(path);
    let [source, id, _] = path.splitn(3, '/').collect::<Vec<_>>()[..] else { return false };
    source.parse::<Source>().is_ok() && BundleId::try_from(id.to_owned()).is_ok()
}

/// The keys seen under a prefix, each with its earliest time. Delete markers count, since they too show who writes here.
struct Sample<'a> {
    prefix: &'a str,
    is_ours: fn(&str) -> bool,
    ours: BTreeMap<String, Timestamp>,
    others: BTreeMap<String, Timestamp>,
}

impl<'a> Sample<'a> {
    fn new(prefix: &'a str, is_ours: fn(&str) -> bool) -> Self {
        Self { prefix, is_ours, ours: BTreeMap::new(), others: BTreeMap::new() }
    }

    /// Lists a bounded number of pages. True if that was all there is.
    async fn take(&mut self, repo: &Repository) -> Result<bool> {
        let mut after = None;
        for _ in 0..FIRST_PAGES {
            let page = repo.store.list(self.prefix, false, after).await?;
            self.add(page.versions);
            after = page.next;
            if after.is_none() {
                return Ok(true);
            }
        }
        let top = repo.store.list(self.prefix, true, None).await?;
        self.add(top.versions);
        let reached = after.unwrap_or_default().key;
        let unseen: Vec<_> = top.folders.iter().filter(|folder| **folder > reached).collect();
        for folder in unseen.iter().rev().step_by(unseen.len().div_ceil(SUBFOLDERS_SAMPLED).max(1)) {
            self.add(repo.store.list(folder, false, None).await?.versions);
        }
        Ok(false)
    }

    fn add(&mut self, versions: Vec<Version>) {
        for version in versions {
            if litter::is_empty_of_data(self.prefix, &version.key, version.size) {
                continue;
            }
            let is_ours = version.key.strip_prefix(self.prefix).is_some_and(self.is_ours);
            let keys = if is_ours { &mut self.ours } else { &mut self.others };
            let earliest = keys.entry(version.key).or_insert(version.modified);
            *earliest = version.modified.min(*earliest);
        }
    }

    fn has_few_strays(&self) -> bool {
        !self.ours.is_empty() && self.others.len() <= FEW_STRAYS.max(self.ours.len() / 100)
    }

    fn others_came_first(&self) -> bool {
        self.others.values().min() < self.ours.values().min()
    }
}

/// Whether a path below the probes' prefix is one that a probe writes.
fn is_probe(path: &str) -> bool {
    let Some((time, number)) = path.split_once('/').and_then(|(folder, _)| folder.split_once('-')) else {
        return false;
    };
    jiff::fmt::strtime::parse(PROBE_TIME, time).is_ok() && number.len() == 8 && u32::from_str_radix(number, 16).is_ok()
}
