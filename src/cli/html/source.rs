//! One source's part of the report.

use std::collections::{BTreeMap, BTreeSet};

use praxis_worm::archive::{Finding, Gap, Severity, Summary, Verification, Verified, WatchedTrail};
use praxis_worm::bundle::{BundleId, Source};
use praxis_worm::retention::{Lock, Tier};
use praxis_worm::{Role, Timestamp};

use super::absent::{Disposals, Gaps};
use super::timeline::Timeline;
use super::{ACCEPTED, BAD, DOUBT, EMPTY, FindingRow, GOOD, Mark, grouped, needs_a_look};
use crate::cli::print::visible;
use crate::cli::words::{self, is_ordinary, tally};

/// With more bundles than this, a table of months stands in for the table of bundles, which is folded away.
const BUNDLES_SHOWN: usize = 24;
/// So many findings of a code are spelt out; a row then counts the rest.
const NOTES_SHOWN: usize = 1;
const WARNINGS_SHOWN: usize = 5;
const ERRORS_SHOWN: usize = 25;

type Bundle = Verified<Summary>;

pub(super) struct SourceSection {
    pub name: String,
    pub mark: Mark,
    pub facts: [String; 5],
    pub records: Option<Timeline>,
    pub locks: Option<Timeline>,
    /// Of the logs, and of the evidence.
    pub lock_ends: [String; 2],
    pub gaps: Gaps,
    pub disposals: Disposals,
    /// Configured, declared, enforced, mode, and how many bundles.
    pub tiers: Vec<[String; 5]>,
    /// The matter, and what it holds.
    pub holds: Vec<[String; 2]>,
    /// A change, and how many bundles it was noted on.
    pub notes: Vec<[String; 2]>,
    pub findings: Vec<FindingRow>,
    pub months: Vec<(Mark, [String; 5])>,
    pub bundles: Vec<(Mark, [String; 6])>,
    pub watched: Vec<(Mark, [String; 5])>,
}

fn mark_of<'a>(bundles: impl IntoIterator<Item = &'a Bundle>) -> Mark {
    worst(bundles.into_iter().flat_map(|bundle| bundle.findings.iter().map(|finding| (bundle.ok, finding))))
}

/// Each finding comes with whether what it is about has passed.
fn worst<'a>(findings: impl Iterator<Item = (bool, &'a Finding)>) -> Mark {
    let worst = findings.map(|(ok, finding)| (!ok, needs_a_look(finding), finding.accepted.is_some())).max();
    match worst.unwrap_or_default() {
        (true, ..) => BAD,
        (_, true, _) => DOUBT,
        (.., true) => ACCEPTED,
        _ => GOOD,
    }
}

/// When the locks on one file of these bundles end.
fn lock_ends(bundles: &[&Bundle], role: Role) -> String {
    let (held, dated): (Vec<&Lock>, Vec<_>) =
        bundles.iter().filter_map(|bundle| bundle.summary.locks.get(&role)).partition(|lock| lock.legal_hold);
    let dates: BTreeSet<_> = dated.iter().map(|lock| words::date(lock.retain_until)).collect();
    let span = match (dates.first(), dates.last()) {
        (Some(first), Some(last)) if first != last => format!("{first} to {last}"),
        (Some(first), _) => first.clone(),
        _ => return if held.is_empty() { "-" } else { "on hold" }.into(),
    };
    if held.is_empty() { span } else { format!("{span}; {} on hold", held.len()) }
}

impl SourceSection {
    pub fn new(name: &Source, verification: &Verification, gaps: &[Gap], now: Timestamp) -> Self {
        let bundles: Vec<_> = verification.bundles.iter().filter(|bundle| bundle.summary.source == *name).collect();
        let watched: Vec<_> = verification.watched.iter().filter(|trail| trail.summary.source == *name).collect();
        let summaries = || bundles.iter().map(|bundle| &bundle.summary);
        let gaps: Vec<_> = gaps.iter().filter(|gap| gap.source == *name).cloned().collect();
        let holds =
            summaries().flat_map(|bundle| &bundle.holds).chain(watched.iter().flat_map(|trail| &trail.summary.holds));
        let notes = summaries().flat_map(|bundle| &bundle.notes).map(|note| visible(&words::note(note, words::date)));
        let tiers = tally(summaries().filter_map(tiers_of)).into_iter().map(
            |([configured, declared, enforced, mode], count)| [configured, declared, enforced, mode, count.to_string()],
        );
        let of_bundles = bundles.iter().map(|bundle| (&bundle.summary.id, &bundle.findings));
        let of_source = verification.findings.iter().filter(|finding| finding.source.as_ref() == Some(name));
        let parts =
            bundles.iter().map(|one| (one.ok, &one.findings)).chain(watched.iter().map(|one| (one.ok, &one.findings)));
        let of_parts = parts.flat_map(|(ok, findings)| findings.iter().map(move |finding| (ok, finding)));
        let mark =
            worst(of_source.clone().map(|finding| (finding.severity != Severity::Error, finding)).chain(of_parts));
        let mut findings: Vec<_> = of_source
            .filter(|finding| !is_ordinary(finding))
            .map(|finding| FindingRow::new(finding, String::new()))
            .collect();
        findings
            .extend(finding_rows(of_bundles.chain(watched.iter().map(|trail| (&trail.summary.id, &trail.findings)))));
        Self {
            name: name.to_string(),
            mark: if mark.word == GOOD.word && bundles.is_empty() && watched.is_empty() { EMPTY } else { mark },
            facts: [
                grouped(bundles.len() as u64),
                grouped(summaries().filter_map(|bundle| bundle.records).fold(0, u64::saturating_add)),
                words::size(summaries().map(|bundle| bundle.stored_bytes).fold(0, u64::saturating_add)),
                words::time(summaries().filter_map(|bundle| bundle.earliest_time).min()),
                words::time(summaries().filter_map(|bundle| bundle.last_time.and(bundle.latest_time)).max()),
            ],
            records: Timeline::of_records(&bundles, &watched, &gaps),
            locks: Timeline::of_locks(&bundles, now),
            lock_ends: [Role::Audit, Role::Evidence].map(|role| lock_ends(&bundles, role)),
            gaps: Gaps::new(&gaps, bundles.is_empty() && watched.is_empty()),
            disposals: Disposals::new(name, verification),
            tiers: tiers.collect(),
            holds: tally(holds).into_iter().map(|(matter, count)| [visible(matter), count.to_string()]).collect(),
            notes: tally(notes).into_iter().map(|(note, count)| [note, count.to_string()]).collect(),
            findings,
            months: if bundles.len() > BUNDLES_SHOWN { months(&bundles) } else { Vec::new() },
            bundles: bundles.iter().map(|bundle| (mark_of([*bundle]), bundle_row(bundle))).collect(),
            watched: watched.iter().map(|trail| watched_row(trail)).collect(),
        }
    }
}

fn tiers_of(bundle: &Summary) -> Option<[String; 4]> {
    let (terms, enforced) = (bundle.sealed_tiers.as_ref()?, bundle.tiers?);
    let list = |tiers: &BTreeSet<Tier>| {
        if tiers.is_empty() { "none".into() } else { tiers.iter().map(Tier::to_string).collect::<Vec<_>>().join(", ") }
    };
    let floor = if terms.floor_days > 0 { format!(", floor {}d", terms.floor_days) } else { String::new() };
    let capped = terms.capped_at_days.map(|days| format!(", capped at {days}d")).unwrap_or_default();
    Some([
        format!("{} / {}{floor}", terms.configured.audit, terms.configured.evidence),
        format!("{} / {}{capped}", list(&terms.declared.audit), list(&terms.declared.evidence)),
        format!("{} / {}", enforced.audit, enforced.evidence),
        bundle.locks.get(&Role::Manifest)?.mode.to_string(),
    ])
}

fn finding_rows<'a>(entries: impl Iterator<Item = (&'a BundleId, &'a Vec<Finding>)>) -> Vec<FindingRow> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (id, finding) in entries.flat_map(|(id, findings)| findings.iter().map(move |finding| (id, finding))) {
        let severity = if is_ordinary(finding) { Severity::Info } else { finding.severity };
        groups
            .entry((std::cmp::Reverse(severity), &finding.code, finding.accepted.is_some()))
            .or_default()
            .push((id, finding));
    }
    let mut rows = Vec::new();
    for ((severity, _, is_accepted), group) in groups {
        let most = match severity.0 {
            // Each has a reason of its own, which an auditor will want to read.
            _ if is_accepted => usize::MAX,
            Severity::Info => NOTES_SHOWN,
            Severity::Warning => WARNINGS_SHOWN,
            _ => ERRORS_SHOWN,
        };
        // One edit can spoil every checkpoint after it, which should not crowd out other bundles.
        let runs = group.chunk_by(|a, b| a.0 == b.0 && severity.0 != Severity::Error && !is_accepted);
        let shown: Vec<_> = runs.map(|run| run[0]).take(most).collect();
        let rest = group.len() - shown.len();
        rows.extend(shown.iter().map(|(id, finding)| FindingRow::new(finding, id.to_string())));
        rows.extend((rest > 0).then(|| FindingRow {
            message: format!("And {rest} more of this kind; verify lists them all."),
            ..FindingRow::new(group[0].1, String::new())
        }));
    }
    rows
}

fn months(bundles: &[&Bundle]) -> Vec<(Mark, [String; 5])> {
    let month = |bundle: &Bundle| {
        bundle.summary.first_time.map_or_else(|| "undated".into(), |time| time.strftime("%Y-%m").to_string())
    };
    let row = |run: &[&Bundle]| {
        let ends = lock_ends(run, Role::Audit);
        let records = run.iter().filter_map(|bundle| bundle.summary.records).fold(0, u64::saturating_add);
        let bytes = run.iter().map(|bundle| bundle.summary.stored_bytes).fold(0, u64::saturating_add);
        let cells = [month(run[0]), run.len().to_string(), grouped(records), words::size(bytes), ends];
        (mark_of(run.iter().copied()), cells)
    };
    bundles.chunk_by(|a, b| month(a) == month(b)).map(row).collect()
}

fn bundle_row(bundle: &Bundle) -> [String; 6] {
    let summary = &bundle.summary;
    let records = summary.records.map_or_else(|| "-".into(), grouped);
    let signed = if bundle.signed_by.is_some() { "yes" } else { "no" };
    let ends = lock_ends(&[bundle], Role::Audit);
    [summary.id.to_string(), words::time(summary.last_time), records, words::standing(summary), signed.into(), ends]
}

fn watched_row(trail: &Verified<WatchedTrail>) -> (Mark, [String; 5]) {
    let summary = &trail.summary;
    let mark = match () {
        () if !trail.ok => BAD,
        () if summary.alarms > 0 || summary.never_archived => DOUBT,
        () => GOOD,
    };
    let segments = format!("{}{}", if summary.is_estimate { "about " } else { "" }, summary.segments);
    let standing = words::watched_standing(summary).into();
    (mark, [summary.id.to_string(), words::time(summary.last_time), segments, summary.alarms.to_string(), standing])
}
