//! How values are put to a person, on the terminal and in the report.

use std::collections::BTreeMap;

use praxis_worm::Timestamp;
use praxis_worm::archive::{Finding, MatterSummary, Severity, State, Status, Summary, Verified, WatchedTrail};
use praxis_worm::bundle::{Action, Note};
use praxis_worm::retention::{Lock, Tier, Tiers};
use praxis_worm::trail::Code;

const WIDTH: usize = 100;
/// A result with more bundles or trails than this begins with a summary, and says less of each.
pub const FEW: usize = 10;

/// Breaks a line at spaces, but not within a command in backticks, which someone may want to copy.
pub fn wrap(text: &str) -> Vec<String> {
    let mut is_quoted = false;
    let is_break = |character| {
        is_quoted ^= character == '`';
        character == ' ' && !is_quoted
    };
    let (mut lines, mut line) = (Vec::new(), String::new());
    for word in text.split_inclusive(is_break) {
        if line.chars().count() + word.trim_end().chars().count() > WIDTH && !line.trim().is_empty() {
            lines.push(line.trim_end().into());
            line = "    ".into();
        }
        line.push_str(word);
    }
    lines.push(line.trim_end().into());
    lines
}

pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// How many times each item occurs.
pub fn tally<T: Ord>(items: impl Iterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    for item in items {
        *counts.entry(item).or_default() += 1;
    }
    counts
}

pub fn size(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string()
}

pub fn date(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d").to_string()
}

pub fn time(time: Option<Timestamp>) -> String {
    time.map_or_else(|| "-".into(), |time| time.strftime("%Y-%m-%d %H:%M:%S").to_string())
}

pub fn tier(tier: Tier) -> String {
    tier.days().map_or_else(|| "indefinite".into(), |days| count(days, "day"))
}

/// The audit tier and the evidence tier.
pub fn tiers(tiers: Tiers) -> String {
    if tiers.audit == tiers.evidence { tiers.audit.to_string() } else { format!("{}/{}", tiers.audit, tiers.evidence) }
}

pub fn lock(lock: Lock) -> String {
    let hold = if lock.legal_hold { " + legal hold" } else { "" };
    if lock.retain_until == Timestamp::UNIX_EPOCH {
        return format!("no dated lock{hold}");
    }
    format!("{} until {}{hold}", lock.mode, date(lock.retain_until))
}

/// A committed bundle's verdict; otherwise its state.
pub fn standing(bundle: &Summary) -> String {
    match (bundle.state, bundle.verdict) {
        (State::Committed, Some(verdict)) => verdict.to_string(),
        (State::Expiring, _) => "expiring".into(),
        (State::Kept, _) => "kept".into(),
        (State::Gone, _) => "gone".into(),
        (State::Cold, _) => "cold".into(),
        (State::Unreadable, _) => "unreadable".into(),
        _ => "unfinished".into(),
    }
}

pub fn watched_standing(trail: &WatchedTrail) -> &'static str {
    match trail {
        _ if trail.stored_bytes == 0 => "gone",
        _ if trail.archived => "archived",
        _ if trail.never_archived && trail.ended_at.is_none() => "silent, never archived",
        _ if trail.never_archived => "ended, never archived",
        _ if trail.ended_at.is_some() => "ended",
        _ => "live",
    }
}

pub fn period(since: Option<Timestamp>, until: Option<Timestamp>) -> String {
    let since = since.map_or_else(|| "the beginning".into(), |since| format!("{since:.0}"));
    until.map_or_else(|| format!("from {since} on"), |until| format!("from {since} to {until:.0}"))
}

pub fn matter_source(matter: &MatterSummary) -> String {
    matter.source.as_ref().map_or_else(|| "all sources".into(), ToString::to_string)
}

/// Its name, source, period, state, and how many bundles it keeps.
pub fn matter_row(matter: &MatterSummary) -> [String; 5] {
    let state = matter.released_at.map_or_else(|| "open".into(), |at| format!("released {}", date(at)));
    [matter.name.clone(), matter_source(matter), period(matter.since, matter.until), state, matter.bundles.to_string()]
}

/// Who placed and who released it, as far as it says.
pub fn matter_authors(matter: &MatterSummary) -> Vec<String> {
    let steps = [("placed", &matter.placed_by), ("released", &matter.released_by)];
    steps.into_iter().filter_map(|(step, author)| Some(format!("{step} by {}", author.as_ref()?))).collect()
}

/// The caveat, if any of these names an author.
pub fn own_word<'a>(bundles: impl Iterator<Item = &'a Summary>, matters: &[MatterSummary]) -> Option<&'static str> {
    let names_one = bundles.flat_map(|bundle| &bundle.notes).any(|note| note.by.is_some())
        || matters.iter().any(|matter| !matter_authors(matter).is_empty());
    names_one.then_some("Who made a change is its writer's own word. To confirm it, check the store's access log.")
}

pub fn signer_of<T>(verified: &Verified<T>) -> Option<String> {
    verified.signed_by.as_ref().map(|key| signer(key, verified.signer_name.as_deref()))
}

pub fn signer(fingerprint: &str, name: Option<&str>) -> String {
    name.map_or_else(|| fingerprint.into(), |name| format!("{name} ({fingerprint})"))
}

pub fn severity(severity: Severity) -> &'static str {
    match severity {
        Severity::Info => "note",
        Severity::Warning => "warning",
        _ => "error",
    }
}

pub fn status(status: Status) -> &'static str {
    match status {
        Status::Ok => "ok",
        Status::Warning => "warning",
        _ => "FAILED",
    }
}

/// Most trails end after their last checkpoint, so that is not worth a look.
pub fn is_ordinary(finding: &Finding) -> bool {
    finding.accepted.is_none()
        && (finding.severity == Severity::Info || finding.code == Code::UncoveredTail.to_string())
}

pub fn finding(finding: &Finding) -> String {
    let weight = if finding.accepted.is_some() { "accepted" } else { severity(finding.severity) };
    format!("  {weight} [{}]: {}", finding.code, message(finding))
}

pub fn message(finding: &Finding) -> String {
    let reason = finding.accepted.as_ref().map(|reason| format!(" (reason: {reason})")).unwrap_or_default();
    format!("{}{reason}", finding.message)
}

pub fn note(note: &Note, when: fn(Timestamp) -> String) -> String {
    let action = match &note.action {
        _ if !note.repairs().is_empty() => format!("repaired; until then {}", note.repairs().join("; ")),
        Action::Extend { tiers: raised, .. } => format!("tiers raised to {}", tiers(*raised)),
        Action::Hold { name, .. } => format!("hold \"{name}\" placed"),
        Action::Release { name, .. } => format!("hold \"{name}\" released"),
        Action::EndIndefinite => "indefinite tier ended".into(),
        _ => "changed".into(),
    };
    let reason = note.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    let by = note.by.as_ref().map(|author| format!(" (by {author})")).unwrap_or_default();
    format!("{} {action}{reason}{by}", when(note.at))
}
