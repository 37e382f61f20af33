//! Turns a report that can hold failures into a `Result`, so that `?` does not pass over them.

use super::{
    Amendments, ArchiveReport, CopyReport, Diagnosis, Finding, Recovered, Restored, Round, Searched, Status,
    Verification,
};
use crate::{Error, Result};

macro_rules! into_result {
    ($($report:ident: $when:literal, $failure:expr;)*) => {$(
        impl $report {
            /// The report, unless it holds a failure.
            ///
            /// # Errors
            #[doc = concat!("The gravest failure, ", $when, ".")]
            pub fn into_result(self) -> Result<Self> {
                let failure: fn(&Self) -> Option<Error> = $failure;
                failure(&self).map_or(Ok(self), Err)
            }
        }
    )*};
}

into_result! {
    Amendments: "if a bundle or a matter is not as asked",
        |done| Error::gravest(done.bundles.iter().flat_map(|one| &one.error).chain(&done.error));
    ArchiveReport: "if a trail is not archived, mirrored or held",
        |done| Error::gravest(done.failures.iter().map(|one| &one.error));
    CopyReport: "if anything could not be copied, or the source has lost something",
        |done| Error::gravest(done.bundles.iter().flat_map(|one| &one.error).chain(&done.error));
    Searched: "if something that should be there was not searched. What has expired is no failure",
        |done| Error::gravest(done.not_searched.iter().flat_map(|one| &one.error));
    Round: "if shipped bytes have changed, or not everything was shipped",
        |done| failed(done.alarms.iter()).or(done.error.clone());
    Diagnosis: "if a check failed",
        |done| done.error.clone().or_else(|| {
            failed(done.checks.iter().filter(|one| one.status == Status::Failed).map(|one| &one.message))
        });
    Verification: "unless it is `ok`", |done| unless_ok(done.ok, done.all_findings());
    Restored: "unless it is `ok`", |done| unless_ok(done.ok, done.findings.iter());
    Recovered: "unless it is `ok`", |done| unless_ok(done.ok, done.findings.iter());
}

const HINT: &str = "Read the whole report for the rest, and keep the local files.";

fn failed<'a>(mut messages: impl Iterator<Item = &'a String>) -> Option<Error> {
    messages.next().map(|first| Error::finding(first, HINT))
}

fn unless_ok<'a>(is_ok: bool, findings: impl Iterator<Item = &'a Finding>) -> Option<Error> {
    let gravest = findings.filter(|one| one.fails(true)).min_by_key(|one| std::cmp::Reverse(one.severity));
    let message = gravest.map_or("not everything is in order".into(), |one| format!("{}: {}", one.code, one.message));
    (!is_ok).then(|| Error::finding(message, HINT))
}
