//! What the report's page shows. The template escapes every value; control characters are spelt out here.

mod absent;
mod paper;
mod scope;
mod source;
mod timeline;

use askama::Template;
use praxis_worm::Timestamp;
use praxis_worm::archive::{Check, Diagnosis, Finding, Selection, Severity, Status, Verification, VerifyOptions};
use praxis_worm::trail::Verdict;

use self::scope::Scope;
use self::source::SourceSection;
use super::commands::verify::without_baseline;
use super::print::visible;
use super::words::{self, is_ordinary};

const FAILURES_ON_TOP: usize = 10;

#[derive(Template)]
#[template(path = "report.html")]
pub struct Page {
    store: String,
    made_at: String,
    version: &'static str,
    mark: Mark,
    headline: &'static str,
    /// The facts behind the headline.
    remarks: Vec<String>,
    /// What the verdict does not cover, for want of a baseline.
    caveat: Option<&'static str>,
    /// What another auditor needs to repeat the run.
    paper: Vec<[String; 2]>,
    scope: Scope,
    /// The first few errors, so that nobody has to search for the reason of the verdict.
    failures: Vec<FindingRow>,
    findings: Vec<FindingRow>,
    sources: Vec<SourceSection>,
    matters: Vec<[String; 6]>,
    /// The caveat, if a note or a matter names its author.
    own_word: Option<&'static str>,
    checks: Vec<CheckRow>,
}

/// A judgement as a symbol and a word, so that colour only ever repeats it.
#[derive(Clone, Copy)]
struct Mark {
    class: &'static str,
    symbol: &'static str,
    word: &'static str,
}

const GOOD: Mark = Mark { class: "good", symbol: "✓", word: "ok" };
const NOTE: Mark = Mark { class: "plain", symbol: "i", word: "note" };
const DOUBT: Mark = Mark { class: "doubt", symbol: "!", word: "warning" };
const ACCEPTED: Mark = Mark { class: "doubt", symbol: "!", word: "accepted" };
const EMPTY: Mark = Mark { class: "plain", symbol: "–", word: "empty" };
const BAD: Mark = Mark { class: "bad", symbol: "✕", word: "failed" };

struct FindingRow {
    mark: Mark,
    code: String,
    /// The bundle, if the finding is about one.
    subject: String,
    message: String,
}

struct CheckRow {
    mark: Mark,
    name: String,
    message: String,
}

impl FindingRow {
    fn new(finding: &Finding, subject: String) -> Self {
        let mark = match finding.severity {
            _ if finding.accepted.is_some() => ACCEPTED,
            _ if is_ordinary(finding) => NOTE,
            Severity::Warning => DOUBT,
            _ => BAD,
        };
        Self { mark, code: visible(&finding.code), subject, message: visible(&words::message(finding)) }
    }
}

impl Page {
    pub fn new(
        store: &str,
        selection: &Selection,
        options: &VerifyOptions,
        verification: &Verification,
        diagnosis: &Diagnosis,
        now: Timestamp,
    ) -> Self {
        let (names, gaps) = (&verification.sources, verification.gaps(selection, now));
        let is_local = verification.findings.iter().any(|finding| finding.code == "local-store");
        let broken =
            verification.bundles.iter().filter(|bundle| bundle.summary.verdict == Some(Verdict::Broken)).count();
        let (mark, headline) = match () {
            () if !verification.ok => (BAD, "Failed: the evidence, or its protection, is not what it should be"),
            () if verification.bundles.is_empty() && verification.watched.is_empty() => {
                (DOUBT, "Nothing is stored for this period")
            }
            () if is_local => (DOUBT, "Passed, but the store is a local folder, which locks nothing"),
            () if !diagnosis.ok => (DOUBT, "Passed, but the store is not set up to do its job"),
            () if broken > 0 => (DOUBT, "Passed, but some trails were already broken when they were sealed"),
            () if verification.all_findings().any(needs_a_look) => {
                (DOUBT, "Passed, with warnings that someone should look at")
            }
            () if verification.all_findings().any(|finding| finding.accepted.is_some()) => {
                (DOUBT, "Passed, with findings that the fleet file accepts")
            }
            () if verification.quick => (GOOD, "Passed: everything is present and locked; its bytes were not read"),
            () => (GOOD, "Passed: everything is unchanged since sealing, and locked"),
        };
        let check = |check: &Check| {
            let mark = match check.status {
                Status::Ok => GOOD,
                Status::Warning => DOUBT,
                _ => BAD,
            };
            CheckRow { mark, name: visible(&check.name), message: visible(&check.message) }
        };
        let matters = verification.matters.iter().map(|matter| {
            let [name, source, period, state, bundles] = words::matter_row(matter);
            [name, source, period, state, bundles, words::matter_authors(matter).join("; ")]
        });
        let lesser_findings = verification.findings.iter().filter(|finding| finding.severity != Severity::Error);
        Self {
            store: visible(store),
            made_at: words::time(Some(now)),
            version: env!("CARGO_PKG_VERSION"),
            mark,
            headline,
            matters: matters.map(|row| row.map(|cell| visible(&cell))).collect(),
            own_word: words::own_word(verification.bundles.iter().map(|one| &one.summary), &verification.matters),
            remarks: remarks(verification, diagnosis, names.len(), broken),
            caveat: without_baseline(verification),
            paper: paper::facts(selection, options, verification),
            scope: Scope::new(selection, options, verification, now),
            failures: failures(verification),
            findings: lesser_findings.map(|finding| FindingRow::new(finding, String::new())).collect(),
            sources: names.iter().map(|name| SourceSection::new(name, verification, &gaps, now)).collect(),
            checks: diagnosis.checks.iter().map(check).collect(),
        }
    }
}

fn failures(verification: &Verification) -> Vec<FindingRow> {
    let bundles = verification.bundles.iter().map(|one| (&one.summary.source, &one.summary.id, &one.findings));
    let watched = verification.watched.iter().map(|one| (&one.summary.source, &one.summary.id, &one.findings));
    let named = bundles.chain(watched).map(|(source, id, findings)| (format!("{source} {id}"), findings));
    let mut errors =
        [(String::new(), &verification.findings)].into_iter().chain(named).flat_map(|(subject, findings)| {
            let errors = findings.iter().filter(|finding| finding.severity == Severity::Error);
            errors.map(move |finding| FindingRow::new(finding, subject.clone()))
        });
    let mut rows: Vec<_> = errors.by_ref().take(FAILURES_ON_TOP).collect();
    let rest = errors.count();
    let message = format!("And {rest} more; see each source below.");
    rows.extend((rest > 0).then(|| FindingRow { mark: BAD, code: String::new(), subject: String::new(), message }));
    rows
}

/// A number with its thousands set apart.
fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

fn needs_a_look(finding: &Finding) -> bool {
    finding.severity == Severity::Warning && !is_ordinary(finding)
}

fn remarks(verification: &Verification, diagnosis: &Diagnosis, sources: usize, broken: usize) -> Vec<String> {
    let bundles = &verification.bundles;
    let records = bundles.iter().filter_map(|bundle| bundle.summary.records).fold(0, u64::saturating_add);
    let counted = |number: u64, noun| words::count(number, noun).replacen(&number.to_string(), &grouped(number), 1);
    let (bundles_word, records, sources) =
        (counted(bundles.len() as u64, "bundle"), counted(records, "record"), words::count(sources, "source"));
    let mut remarks = vec![format!("{bundles_word} with {records}, from {sources}.")];
    let mut mention = |count: usize, noun: &str, what: &str| {
        remarks.extend((count > 0).then(|| format!("{} {what}.", words::count(count, noun))));
    };
    mention(verification.watched.len(), "trail", "shipped while live");
    mention(bundles.iter().filter(|bundle| !bundle.ok).count(), "bundle", "failed");
    mention(verification.watched.iter().filter(|trail| !trail.ok).count(), "watched trail", "failed");
    let errors = verification.findings.iter().filter(|finding| finding.severity == Severity::Error);
    mention(errors.count(), "failure", "of the store or of a whole source");
    mention(broken, "trail", "already broken when sealed");
    mention(verification.all_findings().filter(|finding| needs_a_look(finding)).count(), "warning", "in all");
    mention(verification.all_findings().filter(|finding| finding.accepted.is_some()).count(), "finding", "accepted");
    let failed_checks = diagnosis.checks.iter().filter(|check| check.status == Status::Failed);
    mention(failed_checks.count(), "check", "of the store's set-up failed");
    remarks
}
