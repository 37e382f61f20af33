//! Matters: legal holds on a period, and their releases. Both are untrusted input.
//!
//! They lie at `PREFIX/_matters/SOURCE/SINCE_UNTIL_DIGEST/`, so that a listing alone shows which are open and which
//! could concern a bundle.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Author, FORMAT, Source, Span};
use crate::Digest;

pub const MATTERS: &str = "_matters";
pub(crate) const MATTER_FILE: &str = "matter.json";
pub(crate) const RELEASE_FILE: &str = "release.json";
/// Records that the matter, its hold or its release was put back.
pub(crate) const REPAIR_FILE: &str = "repair.json";
const ALL_SOURCES: &str = "_all";
const OPEN_END: &str = "open";

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Matter {
    pub format: u32,
    pub name: String,
    /// Its place among the matters of this name, from 1, so that one that is placed again is another object.
    pub number: u64,
    pub reason: Option<String>,
    /// `None` for all sources.
    pub source: Option<Source>,
    #[serde(flatten)]
    pub period: Span,
    pub placed_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by: Option<Author>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct MatterRelease {
    pub format: u32,
    pub matter_sha256: Digest,
    pub at: Timestamp,
    pub reason: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by: Option<Author>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct MatterRepair {
    pub format: u32,
    pub matter_sha256: Digest,
    pub at: Timestamp,
    /// Whether its bytes or its release's were put back, rather than its hold.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub restored: bool,
}

impl MatterRepair {
    pub fn parse(bytes: &[u8], matter: &Digest) -> Option<Self> {
        serde_json::from_slice(bytes)
            .ok()
            .filter(|repair: &Self| repair.format == FORMAT && repair.matter_sha256 == *matter)
    }
}

impl Matter {
    const LONGEST_NAME: usize = 200;

    /// The error is the rule that `name` breaks.
    pub fn check_name(name: &str) -> Result<(), String> {
        if name.trim() != name
            || !(1..=Self::LONGEST_NAME).contains(&name.chars().count())
            || name.contains(char::is_control)
        {
            return Err(format!("Give 1 to {} characters on one line.", Self::LONGEST_NAME));
        }
        Ok(())
    }

    /// Reads a matter that agrees with the name of its folder.
    pub fn parse(bytes: &[u8], folder: &str) -> Option<Self> {
        let matter: Self = serde_json::from_slice(bytes).ok()?;
        let is_valid = matter.format == FORMAT && Self::check_name(&matter.name).is_ok();
        (is_valid && matter.folder(&Digest::of(bytes)) == folder).then_some(matter)
    }

    pub fn covers(&self, source: &Source, records: Span) -> bool {
        self.source.as_ref().is_none_or(|own| own == source) && self.period.overlaps(records)
    }

    /// Its folder below `_matters/`.
    pub fn folder(&self, digest: &Digest) -> String {
        let [since, until] = [self.period.since, self.period.until].map(|time| match time {
            Some(time) if time >= Timestamp::UNIX_EPOCH => time.strftime("%Y%m%dT%H%M%SZ").to_string(),
            _ => OPEN_END.into(),
        });
        format!("{}{since}_{until}_{}/", source_folder(self.source.as_ref()), digest.short(16))
    }
}

impl MatterRelease {
    pub fn parse(bytes: &[u8], matter_sha256: &Digest) -> Option<Self> {
        let release: Self = serde_json::from_slice(bytes).ok()?;
        (release.format == FORMAT && release.matter_sha256 == *matter_sha256).then_some(release)
    }
}

pub fn source_folder(source: Option<&Source>) -> String {
    source.map_or_else(|| format!("{ALL_SOURCES}/"), |source| format!("{source}/"))
}

/// The source, and a span that contains the period, as a matter's folder states them.
pub fn parse_folder(folder: &str) -> Option<(Option<Source>, Span)> {
    let (source, name) = folder.strip_suffix('/')?.split_once('/')?;
    let source = if source == ALL_SOURCES { None } else { Some(source.parse().ok()?) };
    let [since, until, digest] = name.split('_').collect::<Vec<_>>()[..] else { return None };
    let time = |text: &str| if text == OPEN_END { Some(None) } else { text.parse::<Timestamp>().ok().map(Some) };
    // The name drops the fraction of a second.
    let until = time(until)?.and_then(|until| until.checked_add(Duration::from_secs(1)).ok());
    let is_digest = digest.len() == 32 && digest.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_digest.then_some((source, Span::new(time(since)?, until)))
}
