//! Exactly what a report did and did not check.

use std::time::Duration;

use praxis_worm::Timestamp;
use praxis_worm::archive::{Selection, Verification, VerifyOptions};

use crate::cli::commands::verify::stamps;
use crate::cli::words;

pub(super) struct Scope {
    pub checked: Vec<String>,
    pub unchecked: Vec<String>,
}

impl Scope {
    pub fn new(selection: &Selection, options: &VerifyOptions, verification: &Verification, now: Timestamp) -> Self {
        let mut scope = Self { checked: Vec::new(), unchecked: Vec::new() };
        scope.checked.push("Each manifest against its id, and that every object it names is there, by version.".into());
        scope.add(
            !options.quick,
            "Every stored byte against its SHA-256, and each trail's hash chain, Merkle checkpoints and anchor again.",
            "The bytes themselves: only sizes, and checksums where the store keeps them (--quick).",
        );
        scope
            .checked
            .push("Each object's lock and legal hold, as the store reports them, against what was promised.".into());
        scope.checked.push("Each source's chain of manifests, for bundles gone before their time.".into());
        let since = options.signed_since.map(|since| words::time(Some(since)));
        let signatures =
            since.as_ref().map_or_else(|| "every bundle".into(), |since| format!("bundles stored since {since} UTC"));
        scope.add(
            options.signers.is_some(),
            &format!("A signature by one of the given keys on {signatures}."),
            "Who wrote the bundles: no keys were given (--signer).",
        );
        scope.unchecked.extend(since.map(|since| format!("Who wrote the bundles stored before {since} UTC.")));
        let has_limit = |source| match &options.fleet {
            Some(fleet) => fleet.max_age(source, options.max_age).is_some_and(|limit| limit != Duration::MAX),
            None => options.max_age.is_some(),
        };
        let is_retired = |source| options.fleet.as_ref().is_some_and(|fleet| fleet.is_retired(source, now));
        let (limited, unlimited): (Vec<_>, Vec<_>) =
            verification.sources.iter().filter(|source| !is_retired(source)).partition(|source| has_limit(source));
        scope.add(
            !limited.is_empty(),
            &format!(
                "That {} still archiving.",
                if limited.len() == 1 {
                    format!("{} is", limited[0])
                } else {
                    format!("{} sources are", limited.len())
                }
            ),
            "Whether a source is still archiving (--max-age).",
        );
        if !limited.is_empty() && !unlimited.is_empty() {
            let names: Vec<_> = unlimited.iter().map(ToString::to_string).collect();
            scope
                .unchecked
                .push(format!("Whether these are still archiving, since they have no limit: {}.", names.join(", ")));
        }
        scope.add(
            options.fleet.is_some(),
            "That each source in the fleet file has reported, keeps the limits that it is given there, and has no record from after its retirement.",
            "Whether every host that should report does (--fleet).",
        );
        scope.add(
            verification.baselines.as_ref().is_some_and(|baselines| baselines.read.is_some()),
            "That what the baseline lists of these sources and this period is still there, unchanged and protected, or has expired in good order.",
            "Whether the newest bundles, a note, a matter or a whole source are gone (--baseline).",
        );
        for (code, what) in
            [("expired", "have expired"), ("cold-storage", "are in cold storage"), ("missing", "are missing")]
        {
            let count = verification.all_findings().filter(|finding| finding.code == code).count();
            scope.unchecked.extend((count > 0).then(|| format!("The bytes of objects that {what}: {count}.")));
        }
        scope.checked.extend(stamps::attested(verification));
        if let Some(what) = stamps::unattested(verification) {
            scope.unchecked.push(format!("The times in {what}: no time-stamp authority's certificate confirmed them."));
        }
        scope.unchecked.extend(selection.source.as_ref().map(|source| format!("Sources other than {source}.")));
        for (side, time) in [("before", selection.since), ("after", selection.until)] {
            let left_out =
                |time| format!("Records {side} {} UTC: their bundles are left out.", words::time(Some(time)));
            scope.unchecked.extend(time.map(left_out));
        }
        scope.unchecked.push("That the store really refuses a delete (doctor --probe tries it), or what happened to a record before it was stored.".into());
        scope
    }

    fn add(&mut self, was_checked: bool, checked: &str, unchecked: &str) {
        if was_checked { self.checked.push(checked.into()) } else { self.unchecked.push(unchecked.into()) }
    }
}
