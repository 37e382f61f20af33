//! The lasting record that a bundle's last hold has ended. The bundle's notes expire with it, and without this its
//! expiry could not be told from its loss.
//!
//! It is a copy of the note, at `PREFIX/_releases/SOURCE/ID_TIME.json`, so that a listing alone shows all that counts.

use jiff::Timestamp;

use super::{BundleId, Source};

pub(crate) const RELEASES: &str = "_releases";

#[derive(Clone, Debug, Eq, PartialEq)]
pub struct ReleaseRecord {
    pub source: Source,
    pub id: BundleId,
    pub at: Timestamp,
}

impl ReleaseRecord {
    /// Its key below the prefix.
    pub fn path(&self) -> String {
        format!("{RELEASES}/{}/{}_{}.json", self.source, self.id, self.at.strftime("%Y%m%dT%H%M%SZ"))
    }

    pub fn parse(path: &str) -> Option<Self> {
        let (source, name) = path.strip_prefix(RELEASES)?.strip_prefix('/')?.split_once('/')?;
        let (id, at) = name.strip_suffix(".json")?.rsplit_once('_')?;
        Some(Self { source: source.parse().ok()?, id: id.to_owned().try_into().ok()?, at: at.parse().ok()? })
    }
}
