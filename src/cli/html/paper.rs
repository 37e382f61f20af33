//! What makes the report a work paper: all that another auditor needs to repeat the run.

use std::collections::BTreeSet;

use praxis_worm::archive::{BaselineFile, Selection, Verification, VerifyOptions};

use crate::cli::commands::verify::stamps;
use crate::cli::print::visible;
use crate::cli::words;

pub(super) fn facts(selection: &Selection, options: &VerifyOptions, verification: &Verification) -> Vec<[String; 2]> {
    let mut facts = vec![
        ("Endpoint", verification.endpoint.clone().unwrap_or_else(|| "none: the store is a folder".into())),
        ("Command", command_line()),
        ("Period", words::period(selection.since, selection.until)),
    ];
    let mut add = |name, values: Vec<String>, otherwise: &str| {
        facts.extend(values.is_empty().then(|| (name, otherwise.into())));
        facts.extend(values.into_iter().map(|value| (name, value)));
    };
    let trust = if options.signers.is_some() { "" } else { " (not checked against a list of signers)" };
    let keys = words::tally(verification.bundles.iter().filter_map(words::signer_of));
    let signers = keys.into_iter().map(|(key, count)| format!("{key}, on {}{trust}", words::count(count, "bundle")));
    add("Signer", signers.collect(), "none");
    let stamps = verification.bundles.iter().filter_map(|bundle| bundle.timestamp.as_ref());
    let authorities: BTreeSet<_> =
        stamps.map(|one| format!("{}; SHA-256 {}", stamps::authority(one), one.certificate_sha256)).collect();
    add("Time-stamp authority", authorities.into_iter().collect(), "none");
    let baselines = verification.baselines.clone().unwrap_or_default();
    add("Baseline read", baselines.read.iter().map(describe).collect(), "none");
    add("Baseline written", baselines.written.iter().map(describe).collect(), "none");
    add("Fleet file", verification.fleet_sha256.iter().map(|digest| format!("SHA-256 {digest}")).collect(), "none");
    facts.into_iter().map(|(name, value)| [name.into(), visible(&value)]).collect()
}

fn describe(file: &BaselineFile) -> String {
    let (saved, began) = (words::time(Some(file.saved_at)), words::date(file.began_at));
    format!("{}, saved {saved} from {} and kept since {began}; SHA-256 {}", file.path, file.store, file.sha256)
}

/// As a shell would take it again.
fn command_line() -> String {
    let quote = |argument: std::ffi::OsString| {
        let text = argument.to_string_lossy().into_owned();
        let is_plain = !text.is_empty() && text.chars().all(|one| one.is_alphanumeric() || "-_./:=@+,".contains(one));
        if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
    };
    std::env::args_os().map(quote).collect::<Vec<_>>().join(" ")
}
