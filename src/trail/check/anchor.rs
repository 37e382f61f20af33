//! Judges the anchor. Only its last line counts.

use std::path::PathBuf;

use serde::Deserialize;

use super::evidence::LONGEST_CHECKPOINT;
use super::{Input, NOT_JUDGED, RESAVED, excerpt, unreadable};
use crate::Digest;
use crate::error::Result;
use crate::trail::lines::{Limit, OverLimit};
use crate::trail::{Code, Report};

#[derive(Deserialize)]
struct Stated {
    seq: u64,
    checkpoint_hash: Digest,
}

#[derive(Default)]
pub(super) struct Anchor {
    /// `None` if the trail has no anchor to judge.
    path: Option<PathBuf>,
    resaved: Option<&'static str>,
    has_long_line: bool,
    ends_in_long_line: bool,
    last_line: Option<Vec<u8>>,
}

impl Anchor {
    pub fn read(input: Input<'_>, chunk_bytes: usize, over_limit: OverLimit) -> Result<Self> {
        let (Input::Present(path, _) | Input::Missing(path)) = input else { return Ok(Self::default()) };
        let mut anchor = Self { path: Some(path.into()), ..Self::default() };
        let Some((_, mut chunks)) = input.open(chunk_bytes, over_limit)? else { return Ok(anchor) };
        while let Some(chunk) = chunks.next_chunk().map_err(|cause| unreadable(path, &cause))? {
            anchor.has_long_line |= chunk.long_line.is_some();
            if let Some(last) = chunk.lines().inspect(|line| anchor.resaved = anchor.resaved.or(line.resaved)).last() {
                anchor.last_line = Some(last.text.get(..LONGEST_CHECKPOINT).unwrap_or(last.text).to_vec());
                anchor.ends_in_long_line = chunk.long_line.is_some();
            }
        }
        Ok(anchor)
    }

    /// The `seq` and hash of the checkpoint that the evidence must hold.
    pub fn target(&self) -> Option<(u64, Digest)> {
        let line = self.last_line.as_deref().filter(|line| line.trim_ascii_start().starts_with(b"{"))?;
        serde_json::from_str(str::from_utf8(line).ok()?).ok().map(|stated: Stated| (stated.seq, stated.checkpoint_hash))
    }

    /// `is_anchored` tells whether the evidence holds the target; `None` if the evidence has expired.
    pub fn judge(&self, is_anchored: Option<bool>, report: &mut Report) {
        let Some(path) = &self.path else { return };
        report.last_anchor = self.last_line.as_deref().filter(|_| !self.ends_in_long_line).and_then(excerpt);
        if self.has_long_line {
            report.add(Code::OverLimit, None, || format!("a line of the anchor {}, {NOT_JUDGED}", Limit::Length));
        }
        if let Some(resaved) = self.resaved {
            return report.add(Code::Encoding, None, || format!("the anchor {resaved}, {RESAVED}"));
        }
        let message = match (&self.last_line, self.target()) {
            _ if is_anchored != Some(false) => return,
            (None, _) if report.checkpoints == 0 => return,
            (None, _) => format!("the anchor {} is missing or empty, though there are checkpoints", path.display()),
            (_, None) => "the anchor's last line is unreadable".into(),
            (_, Some((seq, _))) if report.checkpoints == 0 => format!(
                "the anchor names checkpoint {seq}, but there is no checkpoint: either the evidence was deleted, \
                 or the anchor is left from an earlier trail and this one has no checkpoint yet"
            ),
            (_, Some((seq, _))) => format!(
                "the anchor names a checkpoint {seq} that the evidence does not hold: the evidence was cut or rewritten"
            ),
        };
        report.add(Code::Anchor, None, || message);
    }
}
