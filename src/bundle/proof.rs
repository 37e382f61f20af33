//! The proof that one record belongs to a sealed trail.

use std::path::Path;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{BundleId, FORMAT, Manifest, Signers, Source};
use crate::error::{Error, Result};
use crate::trail::merkle::{leaf_hash, root_from_path};
use crate::trail::record::Record;
use crate::trail::{Attestation, Authorities, Verdict, lines};
use crate::{Digest, disk};

/// One record with its RFC 6962 paths, the manifest and its signature. It is checked with nothing else at hand.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Proof {
    pub(crate) format: u32,
    /// The record's position in the log.
    pub(crate) record: u64,
    pub(crate) line: String,
    /// More than one where praxis splits the record.
    pub(crate) leaves: Vec<LeafPath>,
    /// As text, since the signature is over its bytes.
    pub(crate) manifest: String,
    pub(crate) signature: Option<String>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct LeafPath {
    pub index: u64,
    pub path: Vec<Digest>,
}

/// What a [`Proof`] shows.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Proved {
    /// The bundle that holds the record.
    pub id: BundleId,
    /// The bundle's source.
    pub source: Source,
    /// When the manifest says it was archived.
    pub archived_at: Timestamp,
    /// The manifest's verdict on the whole trail.
    pub verdict: Verdict,
    /// The record's position; `None` in a broken trail where its `seq` does not bear that out.
    pub record: Option<u64>,
    /// The record.
    pub line: String,
    /// The digest of the manifest, to compare with the store's.
    pub manifest_sha256: Digest,
    /// The fingerprint of the key that signed the manifest. Without signers, nothing says whose it is.
    pub signed_by: Option<String>,
    /// What the signers call that key.
    pub signer_name: Option<String>,
    /// Why that key may be another source's. A proof shows no other sources, so this is only a doubt.
    pub signer_doubt: Option<String>,
    /// Who attests that the record existed, and by when. `None` if the proof shows no stamp over it that could be
    /// checked.
    pub timestamp: Option<Attestation>,
}

impl Proof {
    /// Reads a proof's file.
    ///
    /// # Errors
    /// If it is unreadable or no proof.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        serde_json::from_str(&disk::read_text(path, lines::LONGEST_LINE as u64 * 3 / 2)?).map_err(|cause| {
            let (line, column) = (cause.line(), cause.column());
            let message =
                format!("{} is no proof: it stops making sense at line {line}, column {column}", path.display());
            Error::input(message, "Give the file that `praxis-worm prove BUNDLE --record N` printed.")
        })
    }

    /// Checks the proof. With `signers`, one of them must have signed the manifest.
    ///
    /// # Errors
    /// [`ErrorKind::Finding`](crate::ErrorKind::Finding) if it does not hold.
    pub fn check(&self, signers: Option<&Signers>) -> Result<Proved> {
        self.check_with(signers, &Authorities::default())
    }

    /// Like [`check`](Self::check). If there are `authorities`, they replace the manifest's own certificates, and one
    /// of them must have stamped the trail's last checkpoint, which is the only one that a proof carries.
    ///
    /// # Errors
    /// [`ErrorKind::Finding`](crate::ErrorKind::Finding) if it does not hold.
    pub fn check_with(&self, signers: Option<&Signers>, authorities: &Authorities) -> Result<Proved> {
        if self.format != FORMAT {
            return Err(Error::input(
                format!("the proof has format {}", self.format),
                "Use a later release of praxis-worm.",
            ));
        }
        let fails = |why: String| {
            Error::finding(format!("the proof does not hold: {why}"), "Do not rely on it; ask for a new one.")
        };
        let manifest = Manifest::parse(self.manifest.as_bytes()).map_err(|why| fails(format!("the manifest {why}")))?;
        let proved = self.holds(&manifest, signers).map_err(fails)?;
        let timestamp = attestation_in(&manifest, authorities).map_err(|why| {
            Error::finding(
                format!("the proof does not hold: its last checkpoint has a time-stamp token that {why}"),
                "Do not rely on its times, unless PRAXIS_TSA_CERT lacks a certificate that you trust.",
            )
        })?;
        Ok(Proved { timestamp, ..proved })
    }

    fn holds(&self, manifest: &Manifest, signers: Option<&Signers>) -> Result<Proved, String> {
        let trail = manifest.trail.as_ref().ok_or("the manifest is not a bundle's")?;
        let line = self.line.as_bytes();
        let first = self.leaves.first().ok_or("it has no path")?.index;
        let leads_to_root = |(offset, (leaf, given)): (usize, (&[u8], &LeafPath))| {
            first.checked_add(offset as u64) == Some(given.index)
                && root_from_path(leaf_hash(leaf), given.index, trail.leaves, &given.path) == Some(trail.merkle_root)
        };
        if lines::leaves(line).count() != self.leaves.len()
            || !lines::leaves(line).zip(&self.leaves).enumerate().all(leads_to_root)
        {
            return Err("the record's path does not lead to the manifest's Merkle root".into());
        }
        // Leaves omit the separators between them, so the record's own hash has to vouch for those.
        let record =
            Record::parse(line).filter(|record| record.claimed_hash() == Some(record.computed_hash().hex_digits()));
        let is_in_place = record.ok_or("the record is torn or does not match its own hash")?.seq() == Some(self.record);
        if !is_in_place && trail.verdict != Verdict::Broken {
            return Err(format!("the record is not number {}", self.record));
        }
        let check =
            |signature: &String| Signers::check(signers, manifest, self.manifest.as_bytes(), signature.as_bytes());
        let signed_by = self.signature.as_ref().map(check).transpose().map_err(|why| format!("the signature {why}"))?;
        if signers.is_some() && signed_by.is_none() {
            return Err("the manifest is not signed".into());
        }
        let signer = signers.zip(signed_by.as_deref());
        Ok(Proved {
            signer_name: signer.and_then(|(signers, key)| signers.name_of(key)),
            signer_doubt: signer.and_then(|(signers, key)| signers.doubt(key, &manifest.source)),
            verdict: trail.verdict,
            id: manifest.id.clone(),
            source: manifest.source.clone(),
            archived_at: manifest.archived_at,
            record: is_in_place.then_some(self.record),
            line: self.line.clone(),
            manifest_sha256: Digest::of(self.manifest.as_bytes()),
            signed_by,
            timestamp: None,
        })
    }
}

/// The record's path leads to the root of the whole log. If records follow the last checkpoint, that one stamps
/// another root, and so says nothing that the proof can tie to the record.
fn attestation_in(manifest: &Manifest, given: &Authorities) -> Result<Option<Attestation>, &'static str> {
    let Some(trail) = &manifest.trail else { return Ok(None) };
    let is_given = !given.is_empty();
    let recorded = || manifest.tsa_certificates.as_deref().and_then(Authorities::from_pem).unwrap_or_default();
    let authorities = if is_given { given.clone() } else { recorded() };
    match trail.last_checkpoint.as_deref().and_then(|line| authorities.check_checkpoint(line)) {
        Some(Ok(stamp)) => {
            Ok(authorities.attestation(stamp, &trail.merkle_root, is_given).filter(|one| one.covers_whole_log))
        }
        Some(Err(why)) if is_given => Err(why),
        _ => Ok(None),
    }
}
