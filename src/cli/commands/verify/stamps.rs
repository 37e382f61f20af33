//! Whose time-stamps were checked, and what they attest, in words.

use std::collections::BTreeMap;

use praxis_worm::archive::{State, Verification};
use praxis_worm::trail::Attestation;

use crate::cli::words;

pub fn authority(stamp: &Attestation) -> String {
    let whose = if stamp.trusted_by_reader {
        "your certificate in PRAXIS_TSA_CERT"
    } else {
        "the operator's certificate in the manifest; set PRAXIS_TSA_CERT to use your own"
    };
    format!("{} ({whose})", stamp.authority)
}

pub fn of_bundle(stamp: &Attestation) -> String {
    let what = if stamp.covers_whole_log { "its log" } else { "its log up to the last checkpoint" };
    format!("{} attests that {what} existed by {:.0}", stamp.authority, stamp.time)
}

/// A sentence for each certificate that was used.
pub fn attested(verification: &Verification) -> Vec<String> {
    let mut by_certificate = BTreeMap::<_, Vec<_>>::new();
    for stamp in verification.bundles.iter().filter_map(|bundle| bundle.timestamp.as_ref()) {
        by_certificate.entry(stamp.certificate_sha256).or_default().push(stamp);
    }
    let sentence = |stamps: Vec<&Attestation>| {
        let last = stamps.iter().max_by_key(|stamp| stamp.time)?;
        let bundles = words::count(stamps.len(), "bundle");
        Some(format!("{bundles} time-stamped by {}, last at {:.0}.", authority(last), last.time))
    };
    by_certificate.into_values().filter_map(sentence).collect()
}

/// What no authority was found to vouch for, such as "2 bundles and 1 watched trail".
pub fn unattested(verification: &Verification) -> Option<String> {
    let bundles = verification.bundles.iter().filter(|one| one.summary.state != State::Gone && one.timestamp.is_none());
    let watched = verification.watched.iter().filter(|trail| trail.summary.superseded_by.is_none());
    let counts = [(bundles.count(), "bundle"), (watched.count(), "watched trail")];
    let parts: Vec<_> =
        counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, noun)| words::count(count, noun)).collect();
    (!parts.is_empty()).then(|| parts.join(" and "))
}
