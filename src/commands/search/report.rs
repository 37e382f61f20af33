//! What `search` is asked, and what it answers.

use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use crate::assess::Loss;
use crate::bundle::baseline::{Entry, Kind};
use crate::bundle::{BundleId, Place, Signers, Source};
use crate::commands::coverage::{self, Gap, GapCause, Gone};
use crate::commands::{Finding, State, Summary, baseline};
use crate::repository::{Folder, KeyRange};
use crate::trail::{Code, Condition};
use crate::{Error, Role};

/// What to look for. The default matches every record.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SearchOptions {
    /// A literal that the line must hold, as it is written or with its escapes resolved.
    pub text: Option<String>,
    /// Whether `text` may be in any case.
    pub ignore_case: bool,
    /// All of these must hold.
    pub conditions: Vec<Condition>,
    /// Stop after this many matches.
    pub limit: Option<u64>,
    /// Count the matches, and pass none on.
    pub count_only: bool,
    /// Search only bundles that one of these keys signed. That leaves out all segments.
    pub signers: Option<Signers>,
    /// Demand a signature only of bundles that the store received from this time on.
    pub signed_since: Option<Timestamp>,
    /// A baseline that `verify` saved. It names the logs that are lost, and gives each gap its cause.
    pub baseline: Option<PathBuf>,
}

/// A record that fits, from a file that had its sealed digest.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Match<'a> {
    /// Its source.
    pub source: &'a Source,
    /// The bundle that holds it; `None` if only a segment does, so that it cannot be proved yet.
    pub bundle: Option<&'a BundleId>,
    /// Its position in the log, as [`Auditor::prove`](crate::archive::Auditor::prove) takes it; `None` in a segment
    /// that follows one which could not be read.
    pub record: Option<u64>,
    /// The watched trail that holds it, if no bundle does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub watched: Option<&'a BundleId>,
    /// The number of its segment in that trail.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub segment: Option<u64>,
    /// Whether its trail is one of [`Searched::broken`], so that it may be forged.
    pub broken: bool,
    /// Whether its line is not one whole JSON object.
    pub torn: bool,
    /// Whether it lies in a segment's piece that no manifest lists, as after a watcher was killed. It then has no
    /// `record`, and was checked only against the digest that the piece was stored with.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub lacks_manifest: bool,
    /// Its line, without the line end.
    #[serde(serialize_with = "as_text")]
    pub line: &'a [u8],
}

/// What was and was not searched.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Searched {
    /// How many records matched.
    pub count: u64,
    /// How many of them [lack a manifest](Match::lacks_manifest).
    pub lacking_manifest: u64,
    /// Whether every record of the period that is stored, or should be, was searched.
    pub complete: bool,
    /// Whether the limit or the caller ended the search, so that there may be more matches and more damage.
    pub stopped_early: bool,
    /// How many records the files that were read hold, in the period or not.
    pub records: u64,
    /// How many bundles were read.
    pub bundles: u64,
    /// How many segments were read.
    pub segments: u64,
    /// What may hold records of the period, and was not searched.
    pub not_searched: Vec<NotSearched>,
    /// The trails that gave matches, and were damaged or changed on their host.
    pub broken: Vec<BrokenTrail>,
    /// The parts of the period that have no stored record.
    pub gaps: Vec<Gap>,
    /// The conditions' fields that no searched record has, whatever its value.
    pub absent_fields: Vec<String>,
}

impl Searched {
    /// A sentence for each source that has gaps, with its longest.
    #[must_use]
    pub fn describe_gaps(&self) -> Vec<String> {
        coverage::describe(&self.gaps)
    }
}

/// A bundle that was sealed as broken, or a watched trail that raised an alarm or from which its bundle diverged.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct BrokenTrail {
    /// Its source.
    pub source: Source,
    /// The broken bundle; for a watched trail, the one that diverged from it.
    pub bundle: Option<BundleId>,
    /// The watched trail, if the matches came from segments.
    pub watched: Option<BundleId>,
    /// What was found when the bundle was sealed.
    pub findings: Vec<Code>,
}

/// A log, or a part of one, that was not searched.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct NotSearched {
    /// Its source.
    pub source: Source,
    /// Its bundle, if it has one and that is known.
    pub bundle: Option<BundleId>,
    /// Its watched trail, if it lies in segments.
    pub watched: Option<BundleId>,
    /// Whether its time is over, so that it is gone in good order.
    pub expired: bool,
    /// What was not searched, and why.
    pub message: String,
    /// The failure behind that; `None` for what is no fault.
    pub error: Option<Error>,
}

impl NotSearched {
    pub(super) fn new(place: &Place, why: &str) -> Self {
        let is_segment = place.segment.is_some();
        Self {
            source: place.source.clone(),
            bundle: (!is_segment).then(|| place.id.clone()),
            watched: is_segment.then(|| place.id.clone()),
            expired: false,
            message: format!("{place} of {} was not searched: {why}", place.source),
            error: None,
        }
    }

    /// For a bundle that has no manifest and no other fault. `None` if it has no log either, or is expiring.
    pub(super) fn unfinished(folder: &Folder, summary: &Summary) -> Option<Self> {
        if summary.state == State::Kept && folder.versions_of(Role::Audit).next().is_some() {
            return Some(Self::expired(
                &folder.place,
                "its manifest had expired when it was held, so fetch its log by version id",
            ));
        }
        let has_log = summary.state == State::Unfinished && folder.versions_of(Role::Audit).next().is_some();
        has_log
            .then(|| Self::new(&folder.place, "it has no manifest to check its log against; archive the trail again"))
    }

    pub(super) fn expired(place: &Place, why: &str) -> Self {
        Self { expired: true, ..Self::new(place, why) }
    }

    pub(super) fn failed(place: &Place, cause: &Error) -> Self {
        Self::new(place, &cause.to_string()).because_of(cause)
    }

    pub(super) fn damaged(place: &Place, why: &str) -> Self {
        Self::failed(place, &damage(&place.source, why))
    }

    pub(super) fn lost(source: &Source, loss: Loss) -> Self {
        match loss.bundle {
            Some(id) => Self::damaged(&Place { source: source.clone(), id, segment: None }, &loss.why),
            None => Self::of_source(source, &damage(source, &loss.why)),
        }
    }

    /// `None` unless the baseline shows its log or its manifest to be lost.
    pub(super) fn lost_since_baseline(entry: &Entry) -> Option<Self> {
        let source = Gone::of(entry).filter(|gone| gone.cause == GapCause::Lost)?.source;
        let why = baseline::findings(entry).into_iter().find(Finding::is_error)?.message;
        let id = BundleId::try_from(entry.key.id.clone()).ok()?;
        if entry.key.kind == Kind::Trail {
            let cause = damage(&source, &format!("of the watched trail {id}, {why}"));
            return Some(Self { watched: Some(id), ..Self::of_source(&source, &cause) });
        }
        Some(Self::damaged(&Place { source, id, segment: None }, &why))
    }

    pub(super) fn unsigned(trail: &KeyRange) -> Self {
        let (source, id) = (&trail.source, trail.id.as_ref().map_or("", BundleId::as_str));
        let message = format!(
            "the watched trail {id} of {source} was not searched: segments are never signed, so search it without --signer"
        );
        Self { source: source.clone(), bundle: None, watched: trail.id.clone(), expired: false, message, error: None }
    }

    pub(super) fn of_source(source: &Source, cause: &Error) -> Self {
        let message = format!("not all of {source} was searched: {cause}");
        Self { source: source.clone(), bundle: None, watched: None, expired: false, message, error: None }
            .because_of(cause)
    }

    pub(super) fn because_of(self, cause: &Error) -> Self {
        Self { error: Some(cause.reworded(&self.message)), ..self }
    }
}

pub(super) fn damage(source: &Source, why: &str) -> Error {
    Error::finding(why, format!("Run `praxis-worm verify --source {source}`."))
}

/// JSON cannot hold a line that is not UTF-8.
fn as_text<S: Serializer>(line: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&String::from_utf8_lossy(line))
}
