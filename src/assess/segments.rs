//! Whether a watched trail's segments link up.

use std::fmt;

use jiff::Timestamp;

use crate::Digest;
use crate::bundle::{Link, Place};
use crate::repository::StoredBundle;

/// What is needed of a segment to follow the links.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub place: Place,
    /// Those of its valid manifests; none if they cannot be read.
    digests: Vec<Digest>,
    link: Option<Link>,
}

impl Sighting {
    pub fn of(segment: &StoredBundle) -> Self {
        let link = segment.manifest.links().next().cloned();
        Self { place: segment.manifest.place(), digests: segment.digests().collect(), link }
    }

    /// That it is unreadable is a fault of its own, and says nothing about its neighbours.
    pub fn unreadable(place: &Place) -> Self {
        Self { place: place.clone(), digests: Vec::new(), link: None }
    }
}

/// Why a segment does not follow the last one that was found.
#[derive(Clone, Debug)]
pub enum Break {
    Gone {
        place: Place,
        until: Timestamp,
    },
    /// No fault: a trail's first segments expire first.
    Expired {
        place: Place,
        until: Timestamp,
    },
    Unlinked,
}

impl fmt::Display for Break {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = |place: &Place| place.segment.unwrap_or(0);
        match self {
            Self::Gone { place, until } => {
                write!(f, "segment {} before it is gone, though locked until {until}", number(place))
            }
            Self::Expired { place, until } => write!(f, "segment {} before it expired after {until}", number(place)),
            Self::Unlinked => f.write_str("it does not link to the segment before it"),
        }
    }
}

/// `previous` is the last segment before it that has a manifest, of any trail.
pub fn break_before(previous: Option<&Sighting>, segment: &Sighting, now: Timestamp) -> Option<Break> {
    let own = &segment.place;
    let previous = previous.filter(|one| (&one.place.source, &one.place.id) == (&own.source, &own.id));
    if segment.digests.is_empty() || previous.is_some_and(|one| one.digests.is_empty()) {
        return None;
    }
    let Some(link) = &segment.link else { return previous.map(|_| Break::Unlinked) };
    let (place, until) = (Place { segment: Some(link.sequence), ..own.clone() }, link.retain_until);
    match previous.filter(|one| one.place == place) {
        Some(previous) => (!previous.digests.contains(&link.manifest_sha256)).then_some(Break::Unlinked),
        None if until > now => Some(Break::Gone { place, until }),
        None => Some(Break::Expired { place, until }),
    }
}
