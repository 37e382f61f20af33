//! Tells the broken links that two praxis processes make on one log from those of removed or moved records.
//!
//! praxis takes no lock on its log. A second process goes on from the last record that it finds there, beginning with a
//! session record, and the first goes on from its own last record. So two records name one predecessor, and from then
//! on the lines of two branches alternate. This only explains a broken link, which is a finding in any case.

use std::collections::VecDeque;

use crate::digest::HexDigits;

/// How many entries each list keeps. A break that reaches further back is left unexplained.
const REMEMBERED: usize = 256;

/// Where a record that matches its own hash stands in the chain.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub seq: u64,
    pub previous: HexDigits,
    pub hash: HexDigits,
    pub is_session: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Cause {
    /// The record is on another branch than the one before it.
    TwoProcesses,
    /// The record begins a chain, as an earlier one did.
    SecondChain,
}

#[derive(Default)]
pub(super) struct Branches {
    has_forked: bool,
    recent: VecDeque<Step>,
    /// Kept apart, since a process can be idle while the other writes thousands of records.
    sessions: VecDeque<Step>,
    /// The last record of each branch that another has interrupted.
    interrupted: VecDeque<Step>,
}

impl Branches {
    /// Takes the next record. If it `breaks` the chain, returns the cause that the records so far show.
    pub fn add(&mut self, step: Step, breaks: bool) -> Option<Cause> {
        let mut cause = None;
        if breaks {
            cause = self.cause_of(&step);
            if let Some(last) = self.recent.back() {
                remember(&mut self.interrupted, *last);
            }
        }
        if step.is_session {
            remember(&mut self.sessions, step);
        }
        remember(&mut self.recent, step);
        cause
    }

    fn cause_of(&mut self, step: &Step) -> Option<Cause> {
        // A swapped record also goes on from where the chain was interrupted, so that alone shows nothing.
        let is_continued = |last: &Step| last.seq.checked_add(1) == Some(step.seq) && last.hash == step.previous;
        if let Some(index) = self.interrupted.iter().rposition(is_continued).filter(|_| self.has_forked) {
            self.interrupted.remove(index);
            return Some(Cause::TwoProcesses);
        }
        let rivals = self.sessions.iter().chain(self.recent.iter().filter(|_| step.is_session));
        let mut rivals = rivals.filter(|other| other.seq == step.seq && other.previous == step.previous).peekable();
        // A line that was pasted twice has its own twin for a rival.
        if rivals.peek().is_none() || rivals.any(|other| other.hash == step.hash) {
            return None;
        }
        self.has_forked = true;
        Some(if step.seq == 0 { Cause::SecondChain } else { Cause::TwoProcesses })
    }
}

fn remember(steps: &mut VecDeque<Step>, step: Step) {
    if steps.len() == REMEMBERED {
        steps.pop_front();
    }
    steps.push_back(step);
}
