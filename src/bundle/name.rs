//! The names that become parts of keys.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, quoted};
use crate::{Digest, Role};

/// The host or tenant that a trail comes from.
#[derive(Clone, Debug, Deserialize, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(try_from = "String")]
pub struct Source(String);

impl Source {
    const LONGEST: usize = 253;

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// This host's name.
    ///
    /// # Errors
    /// If that is not a valid source.
    pub fn from_host_name() -> Result<Self> {
        rustix::system::uname().nodename().to_string_lossy().parse()
    }
}

impl TryFrom<String> for Source {
    type Error = Error;

    fn try_from(name: String) -> Result<Self> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
        if name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(is_plain)
            && name.len() <= Self::LONGEST
        {
            return Ok(Self(name));
        }
        Err(Error::settings(
            format!("{} cannot name a source", quoted(&name)),
            format!(
                "Give --source up to {} ASCII letters, digits, dots, hyphens and underscores, starting with a letter or digit.",
                Self::LONGEST
            ),
        ))
    }
}

impl FromStr for Source {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        name.to_owned().try_into()
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// The name of a bundle or of a watched trail: its first record's time and 128 bits of a digest.
#[derive(Clone, Debug, Deserialize, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(try_from = "String")]
pub struct BundleId(String);

impl BundleId {
    const SHAPE: &str = "99999999T999999Z-ffffffffffffffffffffffffffffffff";

    /// The id as text.
    #[must_use]
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// A bundle is named by a digest over one line, `ROLE SHA256`, for each of its files.
    pub(crate) fn of_files(first_time: Option<Timestamp>, files: impl IntoIterator<Item = (Role, Digest)>) -> Self {
        let lines: Vec<_> = files.into_iter().map(|(role, digest)| format!("{role} {digest}\n")).collect();
        Self::of_digest(first_time, &Digest::of(lines.concat().as_bytes()))
    }

    /// A watched trail is named by its first record's hash.
    pub(crate) fn of_digest(first_time: Option<Timestamp>, digest: &Digest) -> Self {
        let time = first_time.unwrap_or_default().max(Timestamp::UNIX_EPOCH);
        Self(format!("{}-{}", time.strftime("%Y%m%dT%H%M%SZ"), digest.short(16)))
    }

    /// The start of an id, as it is pasted from a listing or from a folder's name.
    pub(crate) fn start_in(text: &str) -> &str {
        text.trim().trim_end_matches(['/', '…'])
    }

    pub(crate) fn could_start_with(text: &str) -> bool {
        let fits = |(byte, shape): (u8, u8)| match shape {
            b'9' => byte.is_ascii_digit(),
            b'f' => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
            _ => byte == shape,
        };
        (1..=Self::SHAPE.len()).contains(&text.len()) && text.bytes().zip(Self::SHAPE.bytes()).all(fits)
    }

    /// The time of the first record, to the second.
    pub(crate) fn time(&self) -> Option<Timestamp> {
        self.0.split_once('-')?.0.parse().ok()
    }
}

impl TryFrom<String> for BundleId {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        if text.len() == Self::SHAPE.len() && Self::could_start_with(&text) {
            return Ok(Self(text));
        }
        Err(Error::input(format!("{} is no bundle id", quoted(&text)), "Take an id from `praxis-worm list`."))
    }
}

impl fmt::Display for BundleId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
