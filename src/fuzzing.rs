//! The private parsers that the targets in `fuzz/` feed. This is no part of the API, and may change in any release.

pub use crate::bundle::layout::{Layout, Name};
pub use crate::bundle::manifest::{FORMAT, Manifest};
pub use crate::bundle::matter::{MATTERS, Matter, MatterRelease, parse_folder, source_folder};
pub use crate::bundle::promise::Promise;
pub use crate::bundle::release::ReleaseRecord;
use crate::bundle::{BundleId, Note};
use crate::trail::Authorities;
pub use crate::trail::filter::{Filter, Fit, Text};
pub use crate::trail::lines::leaves;
pub use crate::trail::merkle::{PathBuilder, Tree, leaf_hash};
pub use crate::trail::record::Record;
use crate::{Digest, Role, Timestamp};

pub const FILES: [Role; 3] = Role::FILES;
pub const ROLES: [Role; 6] = Role::ALL;

pub fn time_of(id: &BundleId) -> Option<Timestamp> {
    id.time()
}

pub fn parse_note(bytes: &[u8], name: &Name) -> Option<Note> {
    Note::parse(bytes, name)
}

pub fn check_token(by: &Authorities, token: &[u8], root: &Digest) -> Result<(), &'static str> {
    by.check(token, root).map(drop)
}

/// The certificates in `pem`, and the text that a manifest would carry for them.
pub fn parse_authorities(pem: &str) -> Option<(Authorities, Option<String>)> {
    Authorities::from_pem(pem).map(|authorities| (authorities.clone(), authorities.to_pem()))
}
