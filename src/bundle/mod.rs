//! Everything that is a stored format: names, keys, manifests, notes, matters, signatures and proofs.
//!
//! Locked objects cannot be migrated, so whatever a release has written here must stay readable.

mod author;
pub(crate) mod baseline;
pub(crate) mod census;
mod key_file;
pub(crate) mod layout;
pub(crate) mod manifest;
pub(crate) mod matter;
mod name;
mod note;
pub(crate) mod promise;
mod proof;
pub(crate) mod release;
mod shipped;
mod signature;
mod signer_line;
mod signers;
mod span;

pub use author::Author;
pub(crate) use layout::{Layout, Name, Place};
pub(crate) use manifest::{
    Chain, Compressed, Extent, FORMAT, Fingerprint, LARGEST_MANIFEST, Link, Manifest, Pin, Segment,
};
pub use name::{BundleId, Source};
pub use note::{Action, Note};
pub(crate) use note::{Hold, Purpose, Repair, Restoration};
pub(crate) use promise::Promise;
pub(crate) use proof::LeafPath;
pub use proof::{Proof, Proved};
pub(crate) use shipped::Shipped;
pub use signature::SigningKey;
pub use signers::Signers;
pub(crate) use span::Span;

/// JSON for a stored object: indented, since people read these too.
pub(crate) fn to_json(value: &impl serde::Serialize) -> crate::Result<Vec<u8>> {
    let mut json = serde_json::to_vec_pretty(value)
        .map_err(|cause| crate::Error::input(format!("cannot write JSON: {cause}"), "Report this as a bug."))?;
    json.push(b'\n');
    Ok(json)
}
