//! What `verify` is asked, and what it answers.

use std::collections::BTreeSet;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::Spread;
use crate::Digest;
use crate::bundle::{Signers, Source};
use crate::commands::coverage::{Coverage, Gone};
use crate::commands::{Baselines, Finding, FindingKind, Fleet, Gap, MatterSummary, Selection, Summary, WatchedTrail};
use crate::trail::{Attestation, Authorities};

/// How to verify.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct VerifyOptions {
    /// Skip the files' bytes; sizes, the store's checksums, manifests and locks are still checked.
    pub quick: bool,
    /// Count warnings as failures, but for an ordinary uncovered tail.
    pub strict: bool,
    /// Demand a signature by one of these keys.
    pub signers: Option<Signers>,
    /// Demand it only of what the store received from this time on.
    pub signed_since: Option<Timestamp>,
    /// Demand that these stamped every checkpoint of a bundle. With none, each manifest's own certificates are used.
    pub authorities: Authorities,
    /// Hold the sources to this file, take each of the signers' principals for a source, and close what it accepts.
    pub fleet: Option<Fleet>,
    /// Fail if a source's newest bundle is older than this.
    pub max_age: Option<Duration>,
    /// Read the bytes only of new bundles and of one share of the rest, so that so many nights read all, and skip
    /// superseded segments. What is selected by its id is always read.
    pub spread: Option<NonZeroU32>,
    /// Compare the store with this baseline: whatever it lists must still be there, unchanged and protected.
    pub baseline: Option<PathBuf>,
    /// Save what was seen to this file, in one step. Without `baseline`, a file that is there already is compared with
    /// first, so that saving never clears an alarm.
    pub save_baseline: Option<PathBuf>,
    /// List every disposal that the baseline has of the period's records or within the period, and not only the new ones.
    pub lists_disposals: bool,
}

/// How far a bundle or a watched trail was verified.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Checked {
    /// Not at all: it is superseded, or gone.
    Nothing,
    /// All but the files' bytes.
    Locks,
    /// The bytes too, of each file for which no finding says otherwise.
    Bytes,
}

/// The answers of `verify`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verification {
    /// Whether nothing failed.
    pub ok: bool,
    /// Whether the files' bytes were skipped.
    pub quick: bool,
    /// Which share of the bytes was read, if not all.
    pub spread: Option<Spread>,
    /// Whether signatures were held to a list of signers.
    pub signers_checked: bool,
    /// Whether time-stamps were held to the reader's certificates, and not to each manifest's own.
    pub authorities_given: bool,
    /// The scheme and host of the S3 store that was read.
    pub endpoint: Option<String>,
    /// The digest of the fleet file that the sources were held to.
    pub fleet_sha256: Option<Digest>,
    /// What concerns the store or a source as a whole.
    pub findings: Vec<Finding>,
    /// The bundles, gone ones too.
    pub bundles: Vec<Verified<Summary>>,
    /// The watched trails, each with the findings of all its segments.
    pub watched: Vec<Verified<WatchedTrail>>,
    /// The holds on periods, released ones too.
    pub matters: Vec<MatterSummary>,
    /// The sources that have anything stored, of any period, that a baseline misses something of, or that the fleet expects.
    pub sources: BTreeSet<Source>,
    /// `None` without a baseline. The loss of the newest bundles, or of a whole source, then does not show.
    pub baselines: Option<Baselines>,
    #[serde(skip)]
    pub(super) gone: Vec<Gone>,
}

/// A bundle or a watched trail, and what was found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verified<T> {
    /// What it is.
    #[serde(flatten)]
    pub summary: T,
    /// Whether nothing failed.
    pub ok: bool,
    /// How far it was verified.
    pub checked: Checked,
    /// The size of the files that were read.
    pub bytes_read: u64,
    /// What was noticed.
    pub findings: Vec<Finding>,
    /// The fingerprint of the key whose signature holds.
    pub signed_by: Option<String>,
    /// What the signers call that key.
    pub signer_name: Option<String>,
    /// Whether that key has ended, and only the manifest's own date puts the bundle before that.
    #[serde(skip)]
    pub(super) has_unproved_date: bool,
    /// Who stamped a bundle's last sound checkpoint, and when. `None` if a stamp fails, or none was checked.
    pub timestamp: Option<Attestation>,
    /// The earliest end still to come of its dated locks, as the store reports them.
    pub earliest_lock_end: Option<Timestamp>,
    /// The earliest end of a dated lock beneath an indefinite tier's hold.
    pub earliest_indefinite_lock_end: Option<Timestamp>,
}

impl<T> Verified<T> {
    pub(super) fn new(summary: T) -> Self {
        Self {
            summary,
            ok: true,
            checked: Checked::Nothing,
            bytes_read: 0,
            findings: Vec::new(),
            signed_by: None,
            signer_name: None,
            has_unproved_date: false,
            timestamp: None,
            earliest_lock_end: None,
            earliest_indefinite_lock_end: None,
        }
    }

    pub(super) fn add(&mut self, kind: FindingKind, message: impl Into<String>) {
        self.findings.push(Finding::new(kind, message));
    }

    pub(super) fn has(&self, kind: FindingKind) -> bool {
        self.findings.iter().any(|finding| finding.is(kind))
    }

    fn conclude(&mut self, strict: bool) -> bool {
        self.findings.sort_by_key(|finding| std::cmp::Reverse(finding.severity));
        self.ok = !self.findings.iter().any(|finding| finding.fails(strict));
        self.ok
    }
}

pub(super) fn earliest(a: Option<Timestamp>, b: Option<Timestamp>) -> Option<Timestamp> {
    a.into_iter().chain(b).min()
}

impl Verification {
    /// Every finding: the store's, the bundles' and the watched trails'.
    pub fn all_findings(&self) -> impl Iterator<Item = &Finding> {
        let of_bundles = self.bundles.iter().flat_map(|bundle| &bundle.findings);
        self.findings.iter().chain(of_bundles).chain(self.watched.iter().flat_map(|trail| &trail.findings))
    }

    /// The stretches of over a day in the selected period, up to `now`, in which a source has no stored record.
    #[must_use]
    pub fn gaps(&self, selection: &Selection, now: Timestamp) -> Vec<Gap> {
        let mut coverage = Coverage::default();
        self.sources.iter().for_each(|source| coverage.add(source, crate::bundle::Span::default()));
        for bundle in self.bundles.iter().map(|one| &one.summary).filter(|one| one.has_log && one.verdict.is_some()) {
            coverage.add(&bundle.source, bundle.span());
        }
        for trail in self.watched.iter().map(|one| &one.summary).filter(|one| one.segments > 0 && !one.archived) {
            coverage.add(&trail.source, trail.span());
        }
        if self.baselines.as_ref().is_some_and(|baselines| baselines.read.is_some()) {
            coverage.explain_by(self.gone.clone());
        }
        coverage.gaps(selection.period(), now, SignedDuration::from_hours(24))
    }

    pub(super) fn new(options: &VerifyOptions) -> Self {
        Self {
            ok: true,
            quick: options.quick,
            spread: None,
            signers_checked: options.signers.is_some(),
            authorities_given: !options.authorities.is_empty(),
            endpoint: None,
            fleet_sha256: options.fleet.as_ref().map(Fleet::sha256),
            findings: Vec::new(),
            bundles: Vec::new(),
            watched: Vec::new(),
            matters: Vec::new(),
            sources: BTreeSet::new(),
            baselines: None,
            gone: Vec::new(),
        }
    }

    pub(super) fn conclude(mut self, strict: bool) -> Self {
        self.bundles.sort_by(|a, b| (&a.summary.source, &a.summary.id).cmp(&(&b.summary.source, &b.summary.id)));
        self.watched.sort_by(|a, b| (&a.summary.source, &a.summary.id).cmp(&(&b.summary.source, &b.summary.id)));
        self.ok = !self.findings.iter().any(|finding| finding.fails(strict));
        for bundle in &mut self.bundles {
            // Otherwise it stays the manifest's word, as in `list`.
            if self.authorities_given || bundle.checked == Checked::Bytes {
                bundle.summary.has_trusted_timestamps = bundle.timestamp.is_some();
            }
            self.ok &= bundle.conclude(strict);
        }
        for trail in &mut self.watched {
            self.ok &= trail.conclude(strict);
        }
        self
    }
}
