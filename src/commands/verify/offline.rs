//! `verify --dir`: proves a restored bundle with no store.

use std::io::Read;
use std::path::Path;

use super::{Checked, Finding, Verification, Verified, VerifyOptions, bytes};
use crate::bundle::{Fingerprint, LARGEST_MANIFEST, Manifest, Promise, Signers};
use crate::commands::output::SUMS;
use crate::commands::{FindingKind, Summary};
use crate::error::{Error, OnPath, Result};
use crate::retention::Clock;
use crate::trail::OpenFile;
use crate::{Digest, Role, disk};

/// Proves the files in a restored bundle's folder against its manifest, judges the trail again, and checks the
/// signature. It needs no store, and so can say nothing about locks.
///
/// # Errors
/// If the folder has no true manifest, or cannot be read.
pub fn verify_folder(folder: &Path, options: &VerifyOptions, clock: &dyn Clock) -> Result<Verification> {
    let read = |name: &str| {
        let (path, mut bytes) = (folder.join(name), Vec::new());
        let file = disk::open_if_present(&path)?;
        file.map(|file| file.take(LARGEST_MANIFEST + 1).read_to_end(&mut bytes).on("read", &path).map(|_| bytes))
            .transpose()
    };
    let bytes = read(Role::Manifest.file_name())?.ok_or_else(|| {
        let message = format!("{} holds no manifest.json", folder.display());
        Error::not_found(message, "Name a folder that `praxis-worm restore` wrote.")
    })?;
    let invalid =
        |why: &str| Error::finding(format!("the manifest in {} {why}", folder.display()), "Restore the bundle again.");
    let manifest =
        Some(Manifest::parse(&bytes).map_err(|why| invalid(&why))?).filter(|manifest| manifest.trail.is_some());
    let manifest = manifest.ok_or_else(|| invalid("is not a bundle's"))?;
    let mut verified = Verified::new(Summary::of_manifest(&manifest, &Promise::of(&manifest, [])));

    verified.checked = Checked::Bytes;
    let signature = read(Role::Signature.file_name())?;
    verified.summary.has_signature = signature.is_some();
    let signers = options.signers_at(manifest.archived_at);
    let checked = signature.map(|signature| Signers::check(signers, &manifest, &bytes, &signature));
    super::signature::record(checked, signers, &mut verified);
    if options.signers.is_some() && signers.is_none() {
        let message = "no signer is demanded, on the manifest's own word that it is older than --signed-since; only the store can confirm that";
        verified.add(FindingKind::SignatureUnchecked, message);
    }

    // Nothing expires in a folder: only a file that had expired before the restore may be absent.
    let sums = read(SUMS)?.unwrap_or_default();
    let was_restored =
        |role: Role| String::from_utf8_lossy(&sums).split_whitespace().any(|word| word == role.file_name());
    let mut proved = Vec::new();
    for role in Role::FILES {
        match (manifest.pin(role), OpenFile::open(role, folder.join(role.file_name()))?) {
            (Some(pin), Some(file)) => {
                let (size, sha256) = Digest::of_reader(file.reader()).on("read", &file.path)?;
                verified.bytes_read += size;
                verified.summary.stored_bytes += size;
                if pin.content == (Fingerprint { size, sha256 }) {
                    proved.push(file);
                } else {
                    verified.add(
                        FindingKind::Altered,
                        format!("{} does not hold the bytes that were sealed", role.file_name()),
                    );
                }
            }
            (Some(_), None) if was_restored(role) => {
                verified.add(FindingKind::Missing, format!("{} is gone, though {SUMS} lists it", role.file_name()));
            }
            (Some(pin), None) => verified.findings.push(Finding::absent(role, pin.lock, clock.now())),
            (None, Some(_)) => {
                verified.add(FindingKind::Altered, format!("{} is no part of this bundle", role.file_name()));
            }
            (None, None) => {}
        }
    }
    if proved.is_empty() && !verified.findings.iter().any(Finding::is_error) {
        verified.add(FindingKind::Missing, "the folder holds none of the trail's files");
    }
    let files = proved.iter().map(|file| (file.role, file.reader())).collect();
    let judged = bytes::rejudge(&manifest, files, &options.authorities)?;
    verified.findings.extend(judged.findings);
    verified.timestamp = judged.timestamp;
    verified.findings.extend(bytes::recorded(&manifest));
    let is_unproved = |(signers, key): (&Signers, &String)| {
        signers.admit(key, &manifest, None).is_ok_and(|end| end.is_some_and(|end| end < clock.now()))
    };
    verified.has_unproved_date = signers.zip(verified.signed_by.as_ref()).is_some_and(is_unproved);
    let mut verification = Verification { quick: false, fleet_sha256: None, ..Verification::new(options) };
    verification.findings.push(Finding::new(
        FindingKind::Offline,
        "locks, holds and the chain of bundles can only be checked against the store",
    ));
    verification.bundles.push(verified);
    super::signature::point_out_unproved_ends(&mut verification);
    Ok(verification.conclude(options.strict))
}
