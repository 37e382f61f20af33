//! One walk over our objects: which are overdue for removal, and how some of them are stored.

use std::collections::BTreeMap;

use futures_util::TryStreamExt;

use super::Status;
use super::replication::Largest;
use crate::commands::verify::{has_recent_note, is_overdue};
use crate::repository::{KeyRange, Listed, Repository, Unreadable};
use crate::retention::Tier;
use crate::store::Stat;
use crate::{Result, Role};

/// Each costs a request, and extended or held objects are asked about on every run.
const MOST_OLD_VERSIONS_ASKED: usize = 2000;

pub(super) struct Survey {
    pub unread: Vec<Unreadable>,
    overdue_keys: Vec<String>,
    old_versions_asked: usize,
    /// The oldest version, the newest and the newest file of each class, since a server's settings change over the years.
    pub samples: Vec<Stat>,
    /// The largest versions, if a sample shows that the store replicates.
    pub replicated: Vec<(Listed, Stat)>,
}

struct Ends {
    oldest: Listed,
    newest: Listed,
    /// A manifest is written last, and never in the hosts' storage class.
    newest_file: Option<Listed>,
}

pub(super) async fn survey(repo: &Repository, classes: &[Tier]) -> Result<Survey> {
    let now = repo.clock.now();
    let mut ranges = repo.ranges(None, &[]).await?;
    for range in &mut ranges {
        range.classes.retain(|class| classes.contains(class));
    }
    let mut old = Vec::new();
    let mut ends = BTreeMap::new();
    let mut largest = Largest::default();
    for range in ranges.into_iter().flat_map(by_class_if_watched) {
        let mut folders = repo.folders(&range);
        while let Some(folder) = folders.try_next().await? {
            let is_old = |listed: &Listed| is_overdue(repo, listed, &Stat::default(), now);
            let is_settled = !has_recent_note(repo, &folder, now);
            for listed in folder.versions() {
                widen(&mut ends, listed);
                largest.add(listed);
                if is_settled && old.len() < MOST_OLD_VERSIONS_ASKED && is_old(listed) {
                    old.push(listed.clone());
                }
            }
            // Segments are listed in the order of time, and a busy host has a million a year.
            if range.watched && (!folder.versions().any(is_old) || old.len() == MOST_OLD_VERSIONS_ASKED) {
                break;
            }
        }
    }
    let old_versions_asked = old.len();
    let mut unread = Vec::new();
    let old = stat_all(repo, old, &mut unread).await?;
    let overdue = old.into_iter().filter(|(listed, stat)| is_overdue(repo, listed, stat, now));
    let overdue_keys = overdue.map(|(listed, _)| listed.version.key).collect();
    let mut sampled: Vec<_> = ends
        .into_values()
        .flat_map(|ends| [Some(ends.newest), ends.newest_file, Some(ends.oldest)])
        .flatten()
        .collect();
    sampled.dedup_by(|a, b| a.is(b));
    let samples: Vec<_> = stat_all(repo, sampled, &mut unread).await?.into_iter().map(|(_, stat)| stat).collect();
    let replicates = samples.iter().any(|stat| stat.is_replicated);
    let replicated = if replicates { stat_all(repo, largest.into_versions(), &mut unread).await? } else { Vec::new() };
    Ok(Survey { unread, overdue_keys, old_versions_asked, samples, replicated })
}

/// Each class's segments fall due at an age of their own.
fn by_class_if_watched(range: KeyRange) -> Vec<KeyRange> {
    if !range.watched {
        return vec![range];
    }
    range.classes.iter().map(|class| KeyRange { classes: vec![*class], ..range.clone() }).collect()
}

fn widen(ends: &mut BTreeMap<Tier, Ends>, listed: &Listed) {
    let ends = ends.entry(listed.class).or_insert_with(|| Ends {
        oldest: listed.clone(),
        newest: listed.clone(),
        newest_file: None,
    });
    if listed.version.modified < ends.oldest.version.modified {
        ends.oldest = listed.clone();
    }
    if listed.version.modified >= ends.newest.version.modified {
        ends.newest = listed.clone();
    }
    let is_newest_file = ends.newest_file.as_ref().is_none_or(|file| listed.version.modified >= file.version.modified);
    if is_newest_file && Role::FILES.contains(&listed.name.role) {
        ends.newest_file = Some(listed.clone());
    }
}

/// Leaves out the versions that have gone since they were listed, and adds the unreadable ones to `unread`.
async fn stat_all(
    repo: &Repository,
    versions: Vec<Listed>,
    unread: &mut Vec<Unreadable>,
) -> Result<Vec<(Listed, Stat)>> {
    let mut all = Vec::new();
    for batch in versions.chunks(repo.limits.concurrency) {
        let (present, refused) = repo.stat_each(batch.iter().collect()).await?;
        all.extend(present.into_iter().map(|(listed, stat)| (listed.clone(), stat)));
        unread.extend(refused);
    }
    Ok(all)
}

impl Survey {
    pub fn describe_overdue(&self) -> (Status, String) {
        let among = if self.old_versions_asked == MOST_OLD_VERSIONS_ASKED {
            format!(" among the first {MOST_OLD_VERSIONS_ASKED} old versions")
        } else {
            String::new()
        };
        let Some(key) = self.overdue_keys.first() else {
            return (Status::Ok, format!("Nothing is overdue for removal{among}."));
        };
        let count = self.overdue_keys.len();
        let message = format!(
            "{count} versions{among} are unheld and well past their locks, such as {key}. Run `praxis-worm init`, and check that the store runs its lifecycle rules."
        );
        (Status::Warning, message)
    }
}
