//! The checker: one streaming pass over the log, with the evidence read in step.

mod anchor;
mod branches;
mod evidence;
mod log;
#[cfg(test)]
mod tests;
mod times;

use std::io::{self, Read};
use std::path::Path;

use self::anchor::Anchor;
use self::evidence::Evidence;
use self::log::Chain;
use super::lines::{CHUNK_BYTES, Chunks, OverLimit, Refusal, Scanned};
use super::merkle::{Tree, leaf_hash};
use super::sidecars::USUAL_INTERVAL;
use super::timestamp::Stamp;
use super::{Authorities, Code, Report, lines};
use crate::Digest;
use crate::error::{Error, Result};

/// One of a trail's three files.
pub(crate) enum Input<'a> {
    Present(&'a Path, Box<dyn Read + 'a>),
    /// The trail has no such file.
    Absent,
    /// It is configured, but not there.
    Missing(&'a Path),
    /// It has expired, so checks that need it are skipped.
    Expired,
}

impl<'a> Input<'a> {
    /// `None` unless it is present.
    fn open(self, chunk_bytes: usize, over_limit: OverLimit) -> Result<Option<(&'a Path, Chunks<'a>)>> {
        let Self::Present(path, reader) = self else { return Ok(None) };
        let chunks = Chunks::new(reader, chunk_bytes).map_err(|cause| unreadable(path, &cause))?;
        Ok(Some((path, chunks.with_over_limit(over_limit))))
    }
}

/// The report, and what a writer needs to go on from the trail's end.
pub(crate) struct Judged {
    pub report: Report,
    /// Whether there is any record or checkpoint.
    pub is_trail: bool,
    /// That of the last checkpoint without a fault.
    pub last_stamp: Option<Stamp>,
    pub(super) tree: Tree,
    pub(super) last_checkpoint: Option<Digest>,
    pub(super) covered_leaves: u64,
}

/// Judges a log, its evidence and its anchor, and reads each to its end.
pub(crate) fn judge(inputs: [Input<'_>; 3], authorities: &Authorities, over_limit: OverLimit) -> Result<Judged> {
    judge_in_chunks(inputs, authorities, over_limit, CHUNK_BYTES)
}

fn judge_in_chunks(
    inputs: [Input<'_>; 3],
    authorities: &Authorities,
    over_limit: OverLimit,
    chunk_bytes: usize,
) -> Result<Judged> {
    let [log, evidence, anchor] = inputs;
    let has_evidence = !matches!(evidence, Input::Expired);
    let has_log = !matches!(log, Input::Expired);
    // The log sets the pace, so reading as far ahead in these would only cost memory.
    let sidecar_chunk_bytes = chunk_bytes.div_ceil(8);
    let anchor = Anchor::read(anchor, sidecar_chunk_bytes, over_limit)?;
    let mut evidence = Evidence::new(evidence.open(sidecar_chunk_bytes, over_limit)?, anchor.target(), authorities);
    let mut chain = Chain::default();
    let mut tree = Tree::default();
    // The record that owns the first leaf after the last checkpoint so far, and its line.
    let mut first_uncovered = None;

    evidence.reach(&tree)?;
    if let Some((path, chunks)) = log.open(chunk_bytes, over_limit)? {
        let failed = |cause| unreadable(path, &cause);
        let mut batches = Scanned::new(chunks, move |chunk| log::scan(chunk, over_limit));
        while let Some(batch) = batches.next_result().map_err(failed)? {
            let batch = batch.map_err(failed)?;
            chain.take_summary(&batch);
            for line in &batch.lines {
                let owner = (chain.report.records, line.number);
                chain.follow(line);
                let mut push = |leaf| {
                    tree.push(leaf);
                    first_uncovered = if evidence.reach(&tree)? { None } else { first_uncovered.or(Some(owner)) };
                    Ok::<_, Error>(())
                };
                match &line.leaves {
                    log::Leaves::One(leaf) => push(*leaf)?,
                    log::Leaves::Several(text) => lines::leaves(text).map(leaf_hash).try_for_each(push)?,
                }
            }
        }
    }
    let evidence = evidence.finish(has_log.then_some(tree.size()))?;

    let is_trail = chain.has_record || evidence.last_hash.is_some();
    let mut report = chain.report;
    (report.leaves, report.merkle_root) = (tree.size(), tree.root());
    (report.checkpoints, report.last_checkpoint) =
        (evidence.report.checkpoints, evidence.report.last_checkpoint.clone());
    if evidence.unchecked_tokens > 0 {
        let count = evidence.unchecked_tokens;
        report.warn(format!("the signatures of {count} RFC 3161 tokens are unchecked: PRAXIS_TSA_CERT is not set"));
    }
    report.append_findings(evidence.report);
    anchor.judge(has_evidence.then_some(evidence.is_anchored), &mut report);
    if let Some((record, line)) = first_uncovered.filter(|_| has_evidence && evidence.covered_leaves < tree.size()) {
        let count = report.records - record;
        let cause = if report.checkpoints == 0 && count > USUAL_INTERVAL {
            "there is no evidence, which is ordinary only if checkpoints were off or each session ended before one was due"
        } else {
            "ordinary after a stop by SIGTERM; on SIGINT praxis writes a last checkpoint"
        };
        report.add(Code::UncoveredTail, Some(record), || {
            format!("no checkpoint covers the last {count} of the records, from record {record} (line {line}); {cause}")
        });
    }
    Ok(Judged {
        report,
        is_trail,
        last_stamp: evidence.last_stamp,
        tree,
        last_checkpoint: evidence.last_hash,
        covered_leaves: evidence.covered_leaves,
    })
}

pub(crate) fn unreadable(path: &Path, cause: &io::Error) -> Error {
    if cause.kind() == io::ErrorKind::InvalidData {
        let hint = match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(Refusal::OverLimit { .. }) => {
                "If this is the file that praxis wrote, `praxis-worm archive --allow-broken` preserves it, labelled broken."
            }
            _ => "Give the plain JSON Lines file that praxis wrote.",
        };
        return Error::input(format!("{} cannot be checked: {cause}", path.display()), hint);
    }
    Error::io("read", path, cause)
}

const NOT_JUDGED: &str = "and was not checked; praxis writes no such line";
const RESAVED: &str = "so the file was saved again by an editor or converter; use the original";

/// The last line of a sidecar, for the report, unless it is too long to be one of praxis's.
fn excerpt(line: &[u8]) -> Option<String> {
    (line.len() <= 64 << 10).then(|| String::from_utf8_lossy(line).into_owned())
}
