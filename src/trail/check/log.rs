//! Judges the log: each record alone on any core, then the links between them in order.

use std::{io, mem};

use bytes::Bytes;
use memchr::memmem;

use super::branches::{Branches, Cause, Step};
use super::times::Times;
use super::{NOT_JUDGED, RESAVED};
use crate::Digest;
use crate::digest::{HexDigits, PairHasher};
use crate::trail::json::Unreadable;
use crate::trail::lines::{self, Chunk, Limit, OverLimit, Refusal};
use crate::trail::merkle::{leaf_hash, leaf_message};
use crate::trail::record::Record;
use crate::trail::{Code, Report};

const GENESIS: HexDigits = [b'0'; 64];

pub(super) enum Leaves {
    One(Digest),
    /// Hashed later, one by one: there can be millions in a record.
    Several(Bytes),
}

/// All that one line says without its neighbours.
pub(super) struct Line {
    pub number: u64,
    pub leaves: Leaves,
    resaved: Option<&'static str>,
    past_limit: Option<Limit>,
    /// `None` for a torn line, and for one past a limit.
    claims: Option<Claims>,
}

struct Claims {
    seq: Option<u64>,
    previous: Option<HexDigits>,
    claimed: Option<HexDigits>,
    computed: Digest,
    hash_holds: bool,
    reformatted: bool,
    is_session: bool,
}

#[derive(Default)]
pub(super) struct Batch {
    pub lines: Vec<Line>,
    /// This chunk's share of the report: times, hashes, tiers and warnings.
    summary: Report,
    has_record: bool,
}

pub(super) fn scan(chunk: &Chunk, over_limit: OverLimit) -> io::Result<Batch> {
    let mut batch = Batch { lines: Vec::with_capacity(chunk.line_count), ..Batch::default() };
    let mut warnings = Report::default();
    let mut times = Times::default();
    let mut hasher = PairHasher::default();
    let all_ascii = chunk.bytes.is_ascii();
    for lines::Line { number, text, mut resaved } in chunk.lines() {
        let ascii = all_ascii || text.is_ascii();
        let mut declare = |record: &Record<'_>| record.declare(&mut batch.summary.declared, |text| warnings.warn(text));
        let mut past_limit = chunk.long_line.map(|_| Limit::Length);
        let mut leaf = None;
        let claims = match Record::scan(text) {
            Ok(record) => {
                declare(&record);
                times.add(&record);
                batch.has_record |= record.is_chained();
                if !ascii && str::from_utf8(text).is_err() {
                    resaved = resaved.or(Some("is not UTF-8"));
                }
                let [of_line, computed] = hasher.digests([leaf_message(text), record.hashed_pieces()]);
                leaf = Some(of_line);
                Some(Claims::of(&record, computed))
            }
            Err(Unreadable::TooDeep) if over_limit == OverLimit::Refuse => {
                return Err(Refusal::OverLimit { line: number, limit: Limit::Depth }.into());
            }
            Err(unreadable) => {
                if unreadable == Unreadable::TooDeep {
                    past_limit = Some(Limit::Depth);
                }
                batch.has_record |= past_limit.is_some() && memmem::find(text, br#""prev_hash":""#).is_some();
                for session in Record::sessions_within(text) {
                    declare(&session);
                    batch.has_record |= session.is_chained();
                }
                None
            }
        };
        let whole = ascii || lines::leaves(text).next().is_some_and(|leaf| leaf.len() == text.len());
        let leaves = match chunk.long_line {
            Some(leaf) => Leaves::One(leaf),
            None if whole => Leaves::One(leaf.unwrap_or_else(|| leaf_hash(text))),
            None => Leaves::Several(chunk.bytes.slice_ref(text)),
        };
        batch.lines.push(Line { number, leaves, resaved, past_limit, claims });
    }
    batch.summary.warnings = warnings.warnings;
    if let Some([earliest, latest]) = times.finish(chunk) {
        batch.summary.earliest_time = Some(earliest);
        batch.summary.latest_time = Some(latest);
    }
    batch.summarise(chunk);
    Ok(batch)
}

impl Claims {
    fn of(record: &Record<'_>, computed: Digest) -> Self {
        let claimed = record.claimed_hash();
        let hash_holds = claimed == Some(computed.hex_digits());
        Self {
            seq: record.seq(),
            previous: record.previous_hash(),
            claimed,
            computed,
            hash_holds,
            reformatted: record.reformatted,
            is_session: record.is_session(),
        }
    }

    fn step(&self) -> Option<Step> {
        let hash = self.claimed.filter(|_| self.hash_holds)?;
        Some(Step { seq: self.seq?, previous: self.previous?, hash, is_session: self.is_session })
    }

    fn claimed_digest(&self) -> Option<Digest> {
        Digest::parse(str::from_utf8(&self.claimed?).ok()?)
    }
}

impl Batch {
    /// Finds the first and last time and hash, parsing no more lines again than it takes.
    fn summarise(&mut self, chunk: &Chunk) {
        let time = |line: &[u8]| Record::parse(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line))?.time();
        self.summary.first_time = chunk.lines().find_map(|line| time(line.text));
        self.summary.last_time = chunk.bytes.rsplit(|byte| *byte == b'\n').find_map(time);
        let hashes = || self.lines.iter().filter_map(|line| line.claims.as_ref()?.claimed_digest());
        self.summary.first_hash = hashes().next();
        self.summary.head_hash = hashes().next_back();
    }
}

/// What the next record may name as its predecessor.
struct Link {
    seqs: [Option<u64>; 2],
    hashes: [Option<HexDigits>; 2],
}

#[derive(Default)]
pub(super) struct Chain {
    pub report: Report,
    pub has_record: bool,
    /// `None` at the start and after a torn line, which claims nothing.
    link: Option<Link>,
    branches: Branches,
    has_unexplained_break: bool,
}

impl Chain {
    pub fn take_summary(&mut self, batch: &Batch) {
        let (report, summary) = (&mut self.report, &batch.summary);
        self.has_record |= batch.has_record;
        report.declared.merge(&summary.declared);
        report.first_time = report.first_time.or(summary.first_time);
        report.first_hash = report.first_hash.or(summary.first_hash);
        report.last_time = summary.last_time.or(report.last_time);
        report.earliest_time = report.earliest_time.into_iter().chain(summary.earliest_time).min();
        report.latest_time = report.latest_time.max(summary.latest_time);
        report.head_hash = summary.head_hash.or(report.head_hash);
        for warning in &summary.warnings {
            report.warn(warning.clone());
        }
    }

    pub fn follow(&mut self, line: &Line) {
        let position = self.report.records;
        self.report.records += 1;
        let fault = self.fault_in(line, position);
        let breaks = fault == Some(Code::ChainLink);
        let cause = line.claims.as_ref().and_then(Claims::step).and_then(|step| self.branches.add(step, breaks));
        if let Some(code) = fault {
            let message = || format!("record {position} (line {}) {}", line.number, explanation(code, cause, line));
            self.report.add(code, Some(position), message);
            // Two processes soon fill the few findings that are kept, and a removal must not hide behind them.
            let is_first_of_its_kind =
                breaks && cause.is_none() && !mem::replace(&mut self.has_unexplained_break, true);
            if is_first_of_its_kind && self.report.more_findings.contains_key(&code) {
                self.report.warn(format!("two processes do not explain every broken link: {}", message()));
            }
        }
        // An edit may have hit the record's own `seq` or hash, so after one the successor may name either value.
        let expected = self.link.as_ref().map_or((position == 0).then_some(0), |link| link.seqs[0]);
        self.link = line.claims.as_ref().map(|claims| {
            let edited = !claims.hash_holds;
            Link {
                seqs: [claims.seq, expected.filter(|_| edited)].map(|seq| seq?.checked_add(1)),
                hashes: [claims.claimed, edited.then(|| claims.computed.hex_digits())],
            }
        });
    }

    fn fault_in(&self, line: &Line, position: u64) -> Option<Code> {
        if line.past_limit.is_some() {
            return Some(Code::OverLimit);
        }
        if line.resaved.is_some() {
            return Some(Code::Encoding);
        }
        let Some(claims) = &line.claims else { return Some(Code::TornRecord) };
        let follows = |link: &Link| {
            (claims.seq.is_some() && link.seqs.contains(&claims.seq))
                && (claims.previous.is_some() && link.hashes.contains(&claims.previous))
        };
        if position == 0 && (claims.seq, claims.previous) != (Some(0), Some(GENESIS)) {
            Some(Code::HeadMissing)
        } else if !self.link.as_ref().is_none_or(follows) {
            Some(Code::ChainLink)
        } else if claims.reformatted {
            Some(Code::Reformatted)
        } else {
            (!claims.hash_holds).then_some(Code::EntryHash)
        }
    }
}

fn explanation(code: Code, cause: Option<Cause>, line: &Line) -> String {
    if let Some(limit) = line.past_limit {
        return format!("{limit}, {NOT_JUDGED}");
    }
    let seq = line.claims.as_ref().and_then(|claims| claims.seq).map_or("no seq".into(), |seq| format!("seq {seq}"));
    match code {
        Code::Encoding => format!("{}, {RESAVED}", line.resaved.unwrap_or_default()),
        Code::TornRecord => "is not one whole JSON object, as after a power cut or a full disk".into(),
        Code::HeadMissing => format!(
            "has {seq} and does not start a chain: the log's head is gone, the mark of logrotate's copytruncate or of a trim"
        ),
        Code::ChainLink => match cause {
            Some(Cause::TwoProcesses) => format!(
                "has {seq} and follows an earlier record, not the one before it: two praxis processes wrote to this log at once; give each its own PRAXIS_AUDIT_PATH"
            ),
            Some(Cause::SecondChain) => format!(
                "has {seq} and starts a second chain: two praxis processes began this log at once, or praxis could not read it at a restart, or two logs were joined"
            ),
            None => format!("has {seq} and does not follow the record before it: records were removed, added or moved"),
        },
        Code::Reformatted => {
            "has white space between its members, or keys repeated or out of order: a tool printed it again".into()
        }
        _ => "does not match its own entry_hash: it was edited".into(),
    }
}
