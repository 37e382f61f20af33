//! Holds manifests to their signers.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::folder::Outcome;
use super::{Finding, Pass, Verification, Verified, VerifyOptions};
use crate::bundle::{Signers, Source};
use crate::commands::{FindingKind, Selection, State, Summary};
use crate::repository::{Folder, ObjectRef, Repository, SignatureCheck, StoredBundle};
use crate::{Digest, Result, Role};

/// How a manifest stands to the signers that are demanded.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Signed {
    ByTrusted,
    /// It is dated before `--signed-since`.
    Exempt,
    NotDemanded,
    Wrongly,
}

impl VerifyOptions {
    /// The same, with signers that know which of their principals are sources. `remembered` are the baseline's.
    pub(super) async fn with_signers_bound(
        &self,
        repo: &Repository,
        selection: &Selection,
        remembered: BTreeSet<Source>,
    ) -> Result<Self> {
        let signers = match &self.signers {
            Some(signers) if self.fleet.is_some() => Some(signers.strictly()?),
            Some(signers) => Some(repo.bind(signers, selection.source.as_ref(), remembered).await?),
            None => None,
        };
        Ok(Self { signers, ..self.clone() })
    }

    /// The signers that something stored at that time must be signed by.
    pub(super) fn signers_at(&self, stored: Timestamp) -> Option<&Signers> {
        self.signers.as_ref().filter(|_| self.signed_since.is_none_or(|since| stored >= since))
    }
}

impl Pass<'_> {
    /// Returns the signature's object, if one holds.
    pub(super) async fn check_signature(
        &self,
        folder: &Folder,
        bundle: &StoredBundle,
        verified: &mut Verified<Summary>,
    ) -> Result<(Option<ObjectRef>, Signed)> {
        let signers = self.options.signers_at(bundle.received_at.max(bundle.manifest.archived_at));
        let check = match self.repo.signature(folder, bundle, signers).await {
            Err(error) if error.is_unreadable_object() => {
                verified.findings.push(Finding::unreadable(&error));
                // Any writer could store a cold one, so it must not pass for a signature that is demanded.
                signers.map_or(SignatureCheck::Absent, |_| SignatureCheck::Invalid("cannot be read".into()))
            }
            outcome => outcome?,
        };
        let (object, checked) = match check {
            SignatureCheck::Valid(signature) => (Some(signature.object), Some(Ok(signature.signer))),
            SignatureCheck::Invalid(why) => (None, Some(Err(why))),
            SignatureCheck::Absent => (None, None),
        };
        let has_expired = checked.is_none() && !bundle.promise.lock(Role::Signature).binds_at(self.now);
        if has_expired
            && signers.is_some()
            && folder.place.segment.is_none()
            && verified.summary.state == State::Committed
        {
            let message = "any signature had expired when a hold or a renewal came, so who wrote it was not checked";
            verified.add(FindingKind::Expired, message);
        }
        // Segments are not signed: the key would have to lie on the host that they distrust.
        if folder.place.segment.is_some() || has_expired {
            return Ok((object, Signed::NotDemanded));
        }
        record(checked, signers, verified);
        let signed = match (&self.options.signers, signers, &verified.signed_by) {
            (None, ..) => Signed::NotDemanded,
            (Some(_), None, _) => Signed::Exempt,
            (Some(_), Some(_), Some(_)) => Signed::ByTrusted,
            (Some(_), Some(_), None) => Signed::Wrongly,
        };
        Ok((object, signed))
    }

    /// `absent_at` is when the last complete run began that did not yet see the bundle, if a baseline knows.
    /// A writer can date a bundle to before its key's end or before `--signed-since`, but cannot alter that time.
    pub(super) fn hold_to_time_of_arrival(&self, outcome: &mut Outcome, absent_at: Option<Timestamp>) {
        let signers = match outcome.signed {
            Signed::ByTrusted => self.options.signers.as_ref(),
            Signed::Exempt => absent_at.and_then(|time| self.options.signers_at(time)),
            Signed::NotDemanded | Signed::Wrongly => None,
        };
        let (Some(signers), Some(bundle), verified) = (signers, &outcome.committed, &mut outcome.verified) else {
            return;
        };
        let Some(key) = &verified.signed_by else {
            outcome.signed = Signed::Wrongly;
            if !verified.has(FindingKind::Signature) {
                let message = "the manifest is not signed; it is dated before --signed-since, but by the baseline it was stored later";
                verified.add(FindingKind::Signature, message);
            }
            return;
        };
        match signers.admit(key, &bundle.manifest, absent_at) {
            Ok(end) => {
                (outcome.signed, verified.signer_name) = (Signed::ByTrusted, signers.name_of(key));
                verified.has_unproved_date = absent_at.is_none() && end.is_some_and(|end| end < self.now);
            }
            Err(why) => {
                (outcome.signed, verified.signed_by, verified.signer_name) = (Signed::Wrongly, None, None);
                record(Some(Err(why)), Some(signers), verified);
            }
        }
    }
}

/// `checked` is the signer's fingerprint or why the signature fails; `None` if there is no signature.
pub(super) fn record(
    checked: Option<Result<String, String>>,
    demanded: Option<&Signers>,
    verified: &mut Verified<Summary>,
) {
    match checked {
        Some(Ok(key)) => {
            if let Some(doubt) = demanded.and_then(|signers| signers.doubt(&key, &verified.summary.source)) {
                verified.add(FindingKind::SignatureUnchecked, doubt);
            }
            verified.signer_name = demanded.and_then(|signers| signers.name_of(&key));
            verified.signed_by = Some(key);
        }
        Some(Err(why)) => verified.add(FindingKind::Signature, format!("the signature {why}")),
        None if demanded.is_some() => {
            verified.add(FindingKind::Signature, "the manifest is not signed");
        }
        None => {}
    }
}

/// A thief who has a key chooses the date in the manifest, so only an earlier run's baseline can contradict it.
pub(super) fn point_out_unproved_ends(verification: &mut Verification) {
    let count = verification.bundles.iter().filter(|bundle| bundle.has_unproved_date).count();
    if count > 0 {
        let message = format!(
            "bundles by a key that has ended, which only their own dates put before that end: {count}; a first baseline proves nothing here, but one that you keep shows any that come later"
        );
        verification.findings.push(Finding::new(FindingKind::KeyEndUnproved, message));
    }
}

/// A writer may be able to backdate a whole bundle to before `--signed-since`. One that really is older is named by a
/// signed manifest, directly or through those in between.
#[derive(Default)]
pub(super) struct Exemptions {
    /// Each exempt manifest's place in the report, and the manifests that it names.
    exempt: BTreeMap<Digest, (usize, Vec<Digest>)>,
    vouched_for: BTreeSet<Digest>,
    has_trusted: bool,
}

impl Exemptions {
    pub fn add(&mut self, bundle: &StoredBundle, signed: Signed, index: usize) {
        let named = bundle.manifest.links().map(|link| link.manifest_sha256);
        match signed {
            Signed::ByTrusted => {
                self.has_trusted = true;
                self.vouched_for.extend(named);
            }
            Signed::Exempt => drop(self.exempt.insert(bundle.digest, (index, named.collect()))),
            Signed::NotDemanded | Signed::Wrongly => {}
        }
    }

    pub fn judge(mut self, report: &mut [Verified<Summary>]) {
        while let Some(digest) = self.vouched_for.pop_first() {
            self.vouched_for.extend(self.exempt.remove(&digest).into_iter().flat_map(|(_, named)| named));
        }
        for (index, _) in self.exempt.into_values().filter(|_| self.has_trusted) {
            let message = "no signed bundle's chain leads to it, so only its time of receipt, which a writer on MinIO can set, says that it is older than --signed-since";
            report[index].findings.push(Finding::new(FindingKind::SignatureUnchecked, message));
        }
    }
}
