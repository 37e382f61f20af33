//! Whether the store's own replication has failed for any of our objects.

use std::collections::BTreeMap;

use super::Status;
use crate::repository::Listed;
use crate::store::Stat;

/// Each costs a request.
const MOST_ASKED: usize = 2000;

/// The largest versions of a walk. MinIO fails to replicate those that went up in parts.
#[derive(Default)]
pub(super) struct Largest {
    by_size: BTreeMap<(u64, usize), Listed>,
    seen: usize,
}

impl Largest {
    pub fn add(&mut self, listed: &Listed) {
        self.seen += 1;
        self.by_size.insert((listed.version.size, self.seen), listed.clone());
        if self.by_size.len() > MOST_ASKED {
            self.by_size.pop_first();
        }
    }

    /// The largest first.
    pub fn into_versions(self) -> Vec<Listed> {
        self.by_size.into_values().rev().collect()
    }
}

pub(super) fn judge(asked: &[(Listed, Stat)]) -> (Status, String) {
    let failed: Vec<_> = asked.iter().filter(|(_, stat)| stat.replication_failed).collect();
    let (count, total) = (failed.len(), asked.len());
    let Some((first, _)) = failed.first() else {
        let message = format!(
            "The store replicates, and reports no failure for the {total} versions asked. That says nothing of the replica's locks: run `praxis-worm verify` there too."
        );
        return (Status::Ok, message);
    };
    let message = format!(
        "The store's replication has failed for {count} of the {total} versions asked, such as {}. MinIO cannot replicate our uploads in parts. Run `praxis-worm verify` on the replica, or keep a mirror with `praxis-worm copy` instead.",
        first.version.key
    );
    (Status::Warning, message)
}
