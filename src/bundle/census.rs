//! A manifest's count of the earlier bundles that outlast the manifests that name them.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::BundleId;
use crate::Digest;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Census {
    /// When the source was listed.
    pub taken_at: Timestamp,
    /// In the order of their ids, and not overlapping.
    pub groups: Vec<Group>,
}

/// So many bundles with ids from `first` to `last` are still to be there.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
pub struct Group {
    pub first: BundleId,
    pub last: BundleId,
    pub count: u64,
    /// The earliest end of their manifests' dated locks.
    pub retain_until: Timestamp,
    /// Whether all of them were held beyond that.
    pub held: bool,
    /// A stored matter that held them all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub matter: Option<Digest>,
}

impl Census {
    pub const MOST_GROUPS: usize = 64;

    /// Without those that a planted manifest could add.
    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter().take(Self::MOST_GROUPS).filter(|group| group.first <= group.last)
    }

    /// A release from this time on may be one that the census has not seen.
    pub fn unseen_since(&self) -> Timestamp {
        self.taken_at.checked_sub(Duration::from_hours(24)).unwrap_or(Timestamp::MIN)
    }
}
