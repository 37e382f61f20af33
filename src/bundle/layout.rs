//! Keys: `PREFIX/CLASS/SOURCE/BUNDLE-ID/NAME`, and `PREFIX/CLASS/_live/SOURCE/TRAIL-ID/NUMBER/NAME` for segments.

use std::fmt;

use super::{BundleId, Source};
use crate::retention::Tier;
use crate::{Digest, Role};

/// No source or class starts with an underscore.
const LIVE: &str = "_live";
const PROBE: &str = "_probe";

/// The folder of a bundle or a segment, in whichever classes its objects lie.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Place {
    pub source: Source,
    pub id: BundleId,
    pub segment: Option<u64>,
}

impl Place {
    /// The folder below a class under which a source's bundles, or its watched trails, lie.
    pub fn root(source: Option<&Source>, watched: bool) -> String {
        let live = if watched { format!("{LIVE}/") } else { String::new() };
        source.map_or_else(|| live.clone(), |source| format!("{live}{source}/"))
    }

    pub fn folder(&self) -> String {
        let root = Self::root(Some(&self.source), self.segment.is_some());
        match self.segment {
            Some(number) => format!("{root}{}/{number:010}/", self.id),
            None => format!("{root}{}/", self.id),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.segment {
            Some(number) => write!(f, "segment {number} of the watched trail {}", self.id),
            None => write!(f, "bundle {}", self.id),
        }
    }
}

/// An object's name within its folder.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Name {
    pub role: Role,
    pub compressed: bool,
    /// A note is named by its number and its own digest.
    note: Option<String>,
}

impl Name {
    pub fn of(role: Role, compressed: bool) -> Self {
        Self { role, compressed, note: None }
    }

    pub fn of_note(number: u32, digest: &Digest) -> Self {
        Self { role: Role::Note, compressed: false, note: Some(format!("{number:04}-{}.json", digest.short(16))) }
    }

    pub fn note_number(&self) -> Option<u32> {
        self.note.as_ref()?.split_once('-')?.0.parse().ok()
    }

    fn parse(text: &str) -> Option<Self> {
        if let Some(note) = text.strip_prefix(Role::Note.file_name()).and_then(|rest| rest.strip_prefix('/')) {
            // Anything else there, such as the empty key `notes/` that a migration tool leaves, never was a note.
            let (number, digest) = note.strip_suffix(".json")?.split_once('-')?;
            let is_note = number.parse::<u32>().is_ok()
                && digest.len() == 32
                && digest.bytes().all(|byte| byte.is_ascii_hexdigit());
            return is_note.then(|| Self { role: Role::Note, compressed: false, note: Some(note.into()) });
        }
        let (plain, compressed) = text.strip_suffix(".zst").map_or((text, false), |plain| (plain, true));
        let mut roles =
            Role::FILES.into_iter().chain([Role::Manifest, Role::Signature].into_iter().filter(|_| !compressed));
        roles.find(|role| role.file_name() == plain).map(|role| Self::of(role, compressed))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.role.file_name())?;
        match &self.note {
            Some(note) => write!(f, "/{note}"),
            None => f.write_str(if self.compressed { ".zst" } else { "" }),
        }
    }
}

/// Builds and reads the keys under one prefix, which is empty or ends in a slash.
#[derive(Clone, Debug)]
pub struct Layout {
    pub prefix: String,
}

impl Layout {
    pub fn class_prefix(&self, class: Tier) -> String {
        format!("{}{class}/", self.prefix)
    }

    pub fn probe_prefix(&self) -> String {
        format!("{}{PROBE}/", self.prefix)
    }

    pub fn key(&self, class: Tier, place: &Place, name: &Name) -> String {
        format!("{}{}{name}", self.class_prefix(class), place.folder())
    }

    /// `None` for a key that is not one of ours.
    pub fn parse(&self, key: &str) -> Option<(Tier, Place, Name)> {
        let (class, rest) = key.strip_prefix(&self.prefix)?.split_once('/')?;
        let live = rest.strip_prefix(LIVE).and_then(|rest| rest.strip_prefix('/'));
        let (source, rest) = live.unwrap_or(rest).split_once('/')?;
        let (id, mut name) = rest.split_once('/')?;
        let mut segment = None;
        if live.is_some() {
            let (number, rest) = name.split_once('/')?;
            (segment, name) = (Some(number.parse().ok()?), rest);
        }
        let place = Place { source: source.parse().ok()?, id: id.to_owned().try_into().ok()?, segment };
        let (class, name) = (Tier::from_class(class)?, Name::parse(name)?);
        (self.key(class, &place, &name) == key).then_some((class, place, name))
    }
}
