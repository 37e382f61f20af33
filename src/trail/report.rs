//! What the checker says about a trail.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Digest;
use crate::retention::Declared;

/// The verdict on a trail, ordered from good to bad.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// No finding.
    #[default]
    Intact,
    /// Sound, but the last records follow the last checkpoint, as after a stop by SIGTERM.
    Uncovered,
    /// Any other finding.
    Broken,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The kinds of [`Finding`].
#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Code {
    /// A file was saved again with a byte-order mark or in another encoding.
    Encoding,
    /// A line is not one whole JSON object.
    TornRecord,
    /// The log does not begin with its first record.
    HeadMissing,
    /// A record does not follow the one before.
    ChainLink,
    /// A record was printed again in another layout.
    Reformatted,
    /// A record does not match its own hash.
    EntryHash,
    /// A checkpoint is unreadable, out of sequence, shrinks or fails its hash.
    CheckpointChain,
    /// A checkpoint covers more than the log holds.
    LogShorterThanCheckpoint,
    /// The log does not give a checkpoint's root.
    MerkleRoot,
    /// A checkpoint's time-stamp token fails.
    Timestamp,
    /// The anchor is missing or names no checkpoint of the evidence.
    Anchor,
    /// Records follow the last checkpoint.
    UncoveredTail,
    /// The files differ from what was shipped while the trail was live.
    Diverged,
    /// A line is too long or too deeply nested to be checked.
    OverLimit = 14,
    /// A finding that a later release recorded.
    // serde wants this one last, and released programs know it by this number.
    #[serde(other)]
    Other = 13,
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// One thing wrong with a trail.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// Its kind.
    pub code: Code,
    /// The record's position, counted from 0 with blank lines skipped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub record: Option<u64>,
    /// What was seen, where, and what may have caused it.
    pub message: String,
}

/// The verdict on a trail, with the facts that identify it.
#[derive(Clone, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The verdict.
    pub verdict: Verdict,
    /// Lines of the log, unreadable ones too.
    pub records: u64,
    /// Lines of the evidence, unreadable ones too.
    pub checkpoints: u64,
    /// The first few findings of each code: the log's, the checkpoints', the anchor's, the tail's.
    pub findings: Vec<Finding>,
    /// How many further findings there are of each code.
    pub more_findings: BTreeMap<Code, u64>,
    /// What could not be checked or was ignored.
    pub warnings: Vec<String>,
    /// The tiers that session records declare.
    pub declared: Declared,
    /// The time of the first readable record.
    pub first_time: Option<Timestamp>,
    /// The time of the last readable record.
    pub last_time: Option<Timestamp>,
    /// The earliest time of any readable record, which a clock that was set back puts before the first's.
    #[serde(default)]
    pub earliest_time: Option<Timestamp>,
    /// The latest time of any readable record.
    #[serde(default)]
    pub latest_time: Option<Timestamp>,
    /// The `entry_hash` of the first readable record.
    pub first_hash: Option<Digest>,
    /// The `entry_hash` of the last readable record: the chain's head.
    pub head_hash: Option<Digest>,
    /// The number of Merkle leaves in the log.
    pub leaves: u64,
    /// The Merkle root of the whole log.
    pub merkle_root: Digest,
    /// The last line of the evidence.
    pub last_checkpoint: Option<String>,
    /// The last line of the anchor.
    pub last_anchor: Option<String>,
}

impl Report {
    const KEPT_PER_CODE: usize = 5;
    const KEPT_WARNINGS: usize = 20;

    /// Records a finding. The message is only built if it will be kept.
    pub(crate) fn add(&mut self, code: Code, record: Option<u64>, message: impl FnOnce() -> String) {
        self.verdict = self.verdict.max(if code == Code::UncoveredTail { Verdict::Uncovered } else { Verdict::Broken });
        if self.findings.iter().filter(|finding| finding.code == code).count() < Self::KEPT_PER_CODE {
            self.findings.push(Finding { code, record, message: message() });
        } else {
            *self.more_findings.entry(code).or_default() += 1;
        }
    }

    /// Puts the findings of `later` after this report's own.
    pub(super) fn append_findings(&mut self, later: Self) {
        for finding in later.findings {
            self.add(finding.code, finding.record, || finding.message);
        }
        for (code, count) in later.more_findings {
            *self.more_findings.entry(code).or_default() += count;
        }
    }

    pub(super) fn warn(&mut self, warning: String) {
        if self.warnings.len() < Self::KEPT_WARNINGS && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Whether both state the same facts about the log. Findings are left out, as they also depend on settings.
    pub(crate) fn has_same_log(&self, other: &Self) -> bool {
        let facts = |one: &Self| {
            (one.records, one.leaves, one.merkle_root, one.first_hash, one.head_hash, one.first_time, one.last_time)
        };
        // Older manifests state neither.
        let [own, others] = [self, other].map(|one| [one.earliest_time, one.latest_time]);
        let has_same_times = own == others || [own, others].contains(&[None; 2]);
        facts(self) == facts(other) && self.declared == other.declared && has_same_times
    }

    pub(crate) fn has_same_evidence(&self, other: &Self) -> bool {
        (self.checkpoints, &self.last_checkpoint) == (other.checkpoints, &other.last_checkpoint)
    }

    /// The first finding that breaks the trail, for a one-line message.
    pub(crate) fn first_damage(&self) -> Option<String> {
        let finding = self.findings.iter().find(|finding| finding.code != Code::UncoveredTail)?;
        Some(format!("{}: {}", finding.code, finding.message))
    }
}
