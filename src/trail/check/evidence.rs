//! Judges the checkpoints: each alone on any core, then in order against the growing tree.

use std::iter::Peekable;
use std::path::Path;

use serde::Deserialize;

use super::{NOT_JUDGED, RESAVED, excerpt, unreadable};
use crate::Digest;
use crate::error::Result;
use crate::trail::canonical::{self, Members, Text};
use crate::trail::lines::{Chunk, Chunks, Limit, Scanned};
use crate::trail::merkle::Tree;
use crate::trail::timestamp::Stamp;
use crate::trail::{Authorities, Code, Report};

/// A token with a whole certificate chain takes a hundredth of this.
pub(super) const LONGEST_CHECKPOINT: usize = 1 << 20;

struct Line {
    number: u64,
    resaved: Option<&'static str>,
    is_too_long: bool,
    /// `None` for an unreadable line.
    checkpoint: Option<Checkpoint>,
}

#[derive(Deserialize)]
struct Stated {
    seq: u64,
    tree_size: u64,
    prev: Digest,
    root_sha256: Digest,
    checkpoint_hash: Digest,
}

struct Checkpoint {
    stated: Stated,
    computed_hash: Digest,
    token: Result<Stamp, &'static str>,
}

impl Checkpoint {
    fn parse(line: &[u8], authorities: &Authorities) -> Option<Self> {
        let mut members: Members<'_> = serde_json::from_slice(line.get(..LONGEST_CHECKPOINT).unwrap_or(line)).ok()?;
        let stated: Stated = serde_json::from_slice(line).ok()?;
        members.remove("checkpoint_hash");
        let computed_hash = Digest::of(canonical::object(&members, Text::Ascii).ok()?.as_bytes());
        let token = members.get("token").and_then(|token| serde_json::from_str(token.get()).ok());
        let token = authorities.check_token(token, &stated.root_sha256);
        Some(Self { stated, computed_hash, token })
    }

    fn hash_holds(&self) -> bool {
        self.computed_hash == self.stated.checkpoint_hash
    }
}

/// What the evidence came to.
#[derive(Default)]
pub(super) struct Outcome {
    pub report: Report,
    pub is_anchored: bool,
    pub unchecked_tokens: u64,
    /// That of the last checkpoint without a fault.
    pub last_stamp: Option<Stamp>,
    /// The largest `tree_size` of a checkpoint that matches its own hash.
    pub covered_leaves: u64,
    /// That of the last readable checkpoint.
    pub last_hash: Option<Digest>,
}

/// A chunk's lines, and the excerpt of the last one if it has any.
type Batch = (Vec<Line>, Option<Option<String>>);

pub(super) struct Evidence<'a> {
    file: Option<(&'a Path, Scanned<'a, Batch>)>,
    lines: Peekable<std::vec::IntoIter<Line>>,
    /// No checkpoint is due before the tree has this many leaves.
    due_at: u64,
    anchored: Option<(u64, Digest)>,
    /// The `seq` values and hashes that the next checkpoint may name; `None` after an unreadable one.
    link: Option<([u64; 2], [Digest; 2])>,
    outcome: Outcome,
}

/// What a checkpoint's root can be compared with.
#[derive(Clone, Copy)]
enum Against<'a> {
    Tree(&'a Tree),
    ShorterLog(u64),
    Nothing,
}

impl<'a> Evidence<'a> {
    pub fn new(
        file: Option<(&'a Path, Chunks<'a>)>,
        anchored: Option<(u64, Digest)>,
        authorities: &Authorities,
    ) -> Self {
        let authorities = authorities.clone();
        let file = file.map(|(path, chunks)| (path, Scanned::new(chunks, move |chunk| scan(chunk, &authorities))));
        let link = Some(([0; 2], [Digest::default(); 2]));
        Self { file, lines: Vec::new().into_iter().peekable(), due_at: 0, anchored, link, outcome: Outcome::default() }
    }

    /// Judges the checkpoints that are due now that the tree has grown. Tells whether one covers the whole tree.
    #[inline]
    pub fn reach(&mut self, tree: &Tree) -> Result<bool> {
        while tree.size() >= self.due_at {
            self.refill()?;
            // A checkpoint that fails its hash has no size worth waiting for.
            let size = |line: &Line| {
                line.checkpoint.as_ref().filter(|one| one.hash_holds()).map_or(0, |one| one.stated.tree_size)
            };
            match self.lines.next_if(|line| size(line) <= tree.size()) {
                Some(line) => self.judge(&line, Against::Tree(tree)),
                None => self.due_at = self.lines.peek().map_or(u64::MAX, size),
            }
        }
        Ok(self.outcome.covered_leaves == tree.size())
    }

    /// Judges the checkpoints that the log did not reach. `leaves` is `None` if the log has expired.
    pub fn finish(mut self, leaves: Option<u64>) -> Result<Outcome> {
        loop {
            self.refill()?;
            let Some(line) = self.lines.next() else { return Ok(self.outcome) };
            self.judge(&line, leaves.map_or(Against::Nothing, Against::ShorterLog));
        }
    }

    fn refill(&mut self) -> Result<()> {
        let Some((path, batches)) = &mut self.file else { return Ok(()) };
        while self.lines.peek().is_none() {
            let Some((lines, last)) = batches.next_result().map_err(|cause| unreadable(path, &cause))? else { break };
            self.lines = lines.into_iter().peekable();
            if let Some(last) = last {
                self.outcome.report.last_checkpoint = last;
            }
        }
        Ok(())
    }

    fn judge(&mut self, line: &Line, against: Against<'_>) {
        let position = self.outcome.report.checkpoints;
        self.outcome.report.checkpoints += 1;
        if let Some((code, what)) = self.fault_in(line, against) {
            let message = || format!("checkpoint {position} (line {} of the evidence) {what}", line.number);
            self.outcome.report.add(code, None, message);
        } else {
            self.outcome.last_stamp = line.checkpoint.as_ref().and_then(|checkpoint| checkpoint.token.ok());
        }
        let expected_seq = self.link.take().map(|(seqs, _)| seqs[0]);
        let Some(checkpoint) = &line.checkpoint else { return };
        let (stated, outcome) = (&checkpoint.stated, &mut self.outcome);
        let other_seq = expected_seq.filter(|_| !checkpoint.hash_holds()).unwrap_or(stated.seq);
        let seqs = [stated.seq, other_seq].map(|seq| seq.saturating_add(1));
        self.link = Some((seqs, [stated.checkpoint_hash, checkpoint.computed_hash]));
        outcome.is_anchored |= self.anchored == Some((stated.seq, stated.checkpoint_hash));
        outcome.unchecked_tokens += u64::from(checkpoint.token == Ok(Stamp::Unchecked));
        outcome.last_hash = Some(stated.checkpoint_hash);
        if checkpoint.hash_holds() {
            outcome.covered_leaves = outcome.covered_leaves.max(stated.tree_size);
        }
    }

    fn fault_in(&self, line: &Line, against: Against<'_>) -> Option<(Code, String)> {
        let broken = |what: &str| Some((Code::CheckpointChain, what.to_owned()));
        if line.is_too_long {
            return Some((Code::OverLimit, format!("{}, {NOT_JUDGED}", Limit::Length)));
        }
        if let Some(resaved) = line.resaved {
            return Some((Code::Encoding, format!("{resaved}, {RESAVED}")));
        }
        let Some(checkpoint) = &line.checkpoint else { return broken("is unreadable") };
        let Stated { seq, tree_size, prev, root_sha256, .. } = &checkpoint.stated;
        if self.link.is_some_and(|(seqs, hashes)| !seqs.contains(seq) || !hashes.contains(prev)) {
            return broken("does not follow the one before it: checkpoints were removed, added or moved");
        }
        if !checkpoint.hash_holds() {
            return broken("does not match its own checkpoint_hash: it was edited");
        }
        if *tree_size < self.outcome.covered_leaves {
            return broken("covers fewer leaves than an earlier one, as when the log was emptied under it");
        }
        match against {
            Against::ShorterLog(leaves) => {
                let what = format!("covers {tree_size} leaves, but the log has only {leaves}: the log was cut");
                Some((Code::LogShorterThanCheckpoint, what))
            }
            Against::Tree(tree) if tree.root() != *root_sha256 => Some((
                Code::MerkleRoot,
                format!("has another root than the log's first {tree_size} leaves: the log was changed"),
            )),
            _ => checkpoint.token.err().map(|why| (Code::Timestamp, format!("has a time-stamp token that {why}"))),
        }
    }
}

fn scan(chunk: &Chunk, authorities: &Authorities) -> Batch {
    let mut last = None;
    let is_too_long = chunk.long_line.is_some();
    let lines = chunk.lines().map(|line| {
        last = Some(line.text);
        let checkpoint = Checkpoint::parse(line.text, authorities);
        Line { number: line.number, resaved: line.resaved, is_too_long, checkpoint }
    });
    (lines.collect(), last.map(|line| excerpt(line).filter(|_| !is_too_long)))
}
