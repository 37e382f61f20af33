//! A verification in words, for 100 columns.

use praxis_worm::archive::{Baselines, Checked, Finding, FindingKind, Severity, State, Verification, Verified};
use praxis_worm::bundle::Source;
use praxis_worm::trail::Attestation;

use super::{accept, stamps};
use crate::cli::print::Printer;
use crate::cli::short_ids::ShortIds;
use crate::cli::words::{self, FEW, is_ordinary, tally};

/// A bundle or a watched trail.
struct Entry<'a> {
    ok: bool,
    id: &'a str,
    source: &'a Source,
    standing: String,
    signed_by: Option<String>,
    timestamp: Option<&'a Attestation>,
    findings: &'a [Finding],
}

impl<'a> Entry<'a> {
    fn of<T>(verified: &'a Verified<T>, id: &'a str, source: &'a Source, standing: String) -> Self {
        let Verified { ok, timestamp, findings, .. } = verified;
        Self {
            ok: *ok,
            id,
            source,
            standing,
            signed_by: words::signer_of(verified),
            timestamp: timestamp.as_ref(),
            findings,
        }
    }

    /// "ok" is kept for what needs no look, so that it never stands beside a word like "broken".
    fn verdict(&self) -> &'static str {
        let has_warning = self.findings.iter().any(|finding| finding.accepted.is_none() && !is_ordinary(finding));
        match self {
            _ if !self.ok => "FAILED",
            _ if has_warning => "WARN",
            _ if self.needs_a_look() => "KNOWN",
            _ => "ok",
        }
    }

    fn needs_a_look(&self) -> bool {
        !self.ok || !self.findings.iter().all(is_ordinary)
    }
}

pub fn describe(verification: &Verification, details: bool, printer: &Printer) {
    let entries = entries(verification, details);
    let is_long = entries.len() > FEW;
    // The verdict is the first line of a long result, and the last of a short one.
    if is_long {
        printer.paragraph(&conclusion(verification));
        summarise(verification, printer);
    }
    let (shown, hidden): (Vec<_>, Vec<_>) =
        entries.iter().partition(|entry| details || !is_long || entry.needs_a_look());
    for entry in shown {
        let Entry { id, source, standing, .. } = entry;
        printer.paragraph(&format!("{:<6}  {id}  {source}  {standing}", entry.verdict()));
        if let Some(key) = entry.signed_by.as_ref().filter(|_| details) {
            printer.line(&format!("  signed by {key}"));
        }
        if let Some(stamp) = entry.timestamp.filter(|_| details) {
            printer.paragraph(&format!("  {}", stamps::of_bundle(stamp)));
        }
        entry.findings.iter().for_each(|finding| printer.paragraph(&words::finding(finding)));
    }
    verification.findings.iter().for_each(|finding| printer.paragraph(words::finding(finding).trim_start()));
    if !hidden.is_empty() {
        let codes = tally(hidden.iter().flat_map(|entry| entry.findings).map(|finding| &finding.code));
        let codes: Vec<_> = codes.iter().map(|(code, count)| format!("{count} {code}")).collect();
        let noted = if codes.is_empty() { String::new() } else { format!(" ({})", codes.join(", ")) };
        printer.paragraph(&format!("Not shown: {} in order{noted}. `--details` shows all.", hidden.len()));
    }
    accept::offer(verification, details, printer);
    if !is_long {
        summarise(verification, printer);
        printer.paragraph(&conclusion(verification));
    }
}

fn entries(verification: &Verification, whole_ids: bool) -> Vec<Entry<'_>> {
    let of_bundles = verification.bundles.iter().map(|bundle| &bundle.summary.id);
    let short_ids = ShortIds::among(of_bundles.chain(verification.watched.iter().map(|trail| &trail.summary.id)));
    let mut entries = Vec::new();
    for bundle in &verification.bundles {
        let summary = &bundle.summary;
        // The verdict is on the trail as it was then, and says nothing of what has happened to it since.
        let is_verdict = summary.state == State::Committed && !(bundle.ok && bundle.findings.iter().all(is_ordinary));
        let mut standing = vec![format!("{}{}", if is_verdict { "sealed as " } else { "" }, words::standing(summary))];
        standing.extend(summary.last_time.map(|time| format!("to {}", time.strftime("%Y-%m-%d %H:%M"))));
        let is_put_off = verification.spread.is_some() && bundle.checked == Checked::Locks;
        standing.extend(is_put_off.then(|| "bytes not read".into()));
        let id = if whole_ids { summary.id.as_str() } else { short_ids.of(&summary.id) };
        entries.push(Entry::of(bundle, id, &summary.source, standing.join(", ")));
    }
    for trail in &verification.watched {
        let summary = &trail.summary;
        let state = if trail.checked == Checked::Nothing && summary.stored_bytes > 0 {
            "superseded, not read"
        } else {
            words::watched_standing(summary)
        };
        let standing = format!("watched: {}, {state}", words::count(summary.segments, "segment"));
        let id = if whole_ids { summary.id.as_str() } else { short_ids.of(&summary.id) };
        entries.push(Entry::of(trail, id, &summary.source, standing));
    }
    entries
}

fn summarise(verification: &Verification, printer: &Printer) {
    let mut lines = Vec::new();
    for (key, count) in tally(verification.bundles.iter().filter_map(words::signer_of)) {
        lines.push(format!("{} signed by {key}.", words::count(count, "bundle")));
    }
    lines.extend(stamps::attested(verification));
    if let Some(what) = stamps::unattested(verification).filter(|_| verification.authorities_given) {
        lines.push(format!("Not attested: the times of {what}, whose stamps fail, are absent or were not checked."));
    }
    lines.extend(what_was_read(verification));
    lines.extend(baselines(verification));
    for line in lines {
        printer.paragraph(&line);
    }
}

/// What the verdict leaves open if the store was compared with no baseline.
pub fn without_baseline(verification: &Verification) -> Option<&'static str> {
    match &verification.baselines {
        _ if verification.findings.iter().any(|finding| finding.kind == FindingKind::Offline) => None,
        None => {
            Some("Not checked: the loss of the newest bundles or of a whole source. Keep a --baseline to check it.")
        }
        Some(Baselines { read: None, .. }) => {
            Some("This first run had no baseline to compare with, so a loss before now would not show.")
        }
        Some(_) => None,
    }
}

fn baselines(verification: &Verification) -> Vec<String> {
    let mut lines = Vec::from_iter(without_baseline(verification).map(String::from));
    if let Some(Baselines { read, written, disposals, not_compared, .. }) = &verification.baselines {
        lines.extend(read.iter().map(|file| format!("Compared with the baseline {} of {}.", file.path, file.saved_at)));
        lines.extend((*not_compared > 0).then(|| {
            format!("Not compared: {not_compared} of its entries, outside this run's source, period or bundles.")
        }));
        let expired = words::count(disposals.len(), "log");
        lines.extend((!disposals.is_empty()).then(|| format!("Newly expired, in good order: {expired}.")));
        lines.extend(written.iter().map(|file| format!("Saved the baseline {}.", file.path)));
    }
    lines
}

fn what_was_read(verification: &Verification) -> Vec<String> {
    let Some(spread) = verification.spread else { return Vec::new() };
    let bundles = |checked| verification.bundles.iter().filter(|bundle| bundle.checked == checked).count();
    let (skipped, read): (Vec<_>, Vec<_>) = verification
        .watched
        .iter()
        .filter(|trail| trail.summary.stored_bytes > 0)
        .partition(|trail| trail.checked == Checked::Nothing);
    let [skipped_segments, read_segments] = [&skipped, &read].map(|trails| {
        let segments = trails.iter().map(|trail| trail.summary.segments).fold(0, u64::saturating_add);
        format!("{} of {}", words::count(segments, "segment"), words::count(trails.len(), "watched trail"))
    });
    let bytes = verification.bundles.iter().map(|bundle| bundle.bytes_read);
    let bytes = bytes.chain(read.iter().map(|trail| trail.bytes_read)).fold(0, u64::saturating_add);
    let also = if read.is_empty() { String::new() } else { format!(" and {read_segments}") };
    let mut lines = vec![format!(
        "Night {} of {}. Read: the bytes of {}{also}, {}.",
        spread.night,
        spread.nights,
        words::count(bundles(Checked::Bytes), "bundle"),
        words::size(bytes)
    )];
    if bundles(Checked::Locks) > 0 {
        let others = words::count(bundles(Checked::Locks), "bundle");
        lines.push(format!("Not read: the bytes of {others}. Manifests, locks, holds and the chain were checked."));
    }
    if !skipped.is_empty() {
        lines.push(format!("Not checked: {skipped_segments}, which a bundle supersedes."));
    }
    lines
}

pub fn conclusion(verification: &Verification) -> String {
    let of = |severity, noun| {
        words::count(verification.all_findings().filter(|finding| finding.severity == severity).count(), noun)
    };
    let mut what = words::count(verification.bundles.len(), "bundle");
    if !verification.watched.is_empty() {
        what = format!("{what} and {}", words::count(verification.watched.len(), "watched trail"));
    }
    let outcome = if verification.ok { "Verified" } else { "FAILED" };
    let is_cold = |findings: &[Finding]| findings.iter().any(|finding| finding.code == "cold-storage");
    let cold = verification.bundles.iter().filter(|bundle| is_cold(&bundle.findings)).count();
    let skipped = match cold {
        _ if verification.quick => " Bytes were not read.".into(),
        0 => String::new(),
        _ => format!(" Not read: files of {}, which are in cold storage.", words::count(cold, "bundle")),
    };
    let accepted = match verification.all_findings().filter(|finding| finding.accepted.is_some()).count() {
        0 => String::new(),
        count => format!(", {count} accepted"),
    };
    format!(
        "{outcome}: {what}; {}, {}{accepted}.{skipped}",
        of(Severity::Error, "error"),
        of(Severity::Warning, "warning")
    )
}
