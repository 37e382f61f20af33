//! A store in memory whose time can pass. It starts at noon on 2030-01-01.

use std::sync::Arc;

use praxis_worm::archive::{
    Amendments, ArchiveOptions, Archiver, HoldAction, HoldOptions, RenewOptions, Selection, Severity, VerifyOptions,
};
use praxis_worm::bundle::Source;
use praxis_worm::retention::{Policy, Tiers};
use praxis_worm::store::{MemoryStore, Stat, StoreReader, Version};
use praxis_worm::trail::Trail;

use crate::support::{TestClock, TrailSpec, block_on, count_held};

pub struct Aged {
    pub clock: Arc<TestClock>,
    pub store: Arc<MemoryStore>,
}

pub fn tiers(audit: u64, evidence: u64) -> Policy {
    Policy::new(Tiers::new(audit, evidence))
}

pub fn source() -> Source {
    "host".parse().unwrap()
}

impl Aged {
    pub fn empty() -> Self {
        let clock = TestClock::at("2030-01-01T12:00:00Z");
        Self { store: Arc::new(MemoryStore::new(clock.clone())), clock }
    }

    pub fn with_bundle(audit: u64, evidence: u64) -> Self {
        let aged = Self::empty();
        aged.archive(tiers(audit, evidence), &source());
        aged
    }

    pub fn archiver(&self, policy: Policy) -> Archiver {
        Archiver::new(self.store.clone(), policy).with_clock(self.clock.clone())
    }

    /// Archives a trail written just now, and returns its id.
    pub fn archive(&self, policy: Policy, source: &Source) -> String {
        let folder = tempfile::tempdir().unwrap();
        let archiver = self.archiver(policy);
        let trail = Trail::at(TrailSpec { clock: self.clock.clone(), ..TrailSpec::default() }.write(folder.path()));
        block_on(archiver.init()).unwrap();
        block_on(archiver.archive(&trail, source, &ArchiveOptions::default())).unwrap().id.to_string()
    }

    /// Lets the days pass, with the store's expiry at work.
    pub fn pass(&self, days: u64) {
        for _ in 0..days {
            self.clock.advance_days(1);
            self.store.run_expiry();
        }
    }

    pub fn renew_with(&self, policy: Policy, apply: bool, indefinite_only: bool) -> praxis_worm::Result<Amendments> {
        let mut options = RenewOptions::default();
        options.apply = apply;
        options.indefinite_only = indefinite_only;
        block_on(self.archiver(policy).renew(&source(), &options))
    }

    pub fn renew(&self, policy: Policy) -> Amendments {
        self.renew_with(policy, true, false).unwrap()
    }

    pub fn hold_with(
        &self,
        selection: &Selection,
        action: &HoldAction,
        apply: bool,
    ) -> praxis_worm::Result<Amendments> {
        let mut options = HoldOptions::default();
        options.apply = apply;
        block_on(self.archiver(Policy::default()).hold(selection, action, &options))
    }

    pub fn hold(&self, action: &HoldAction) -> Amendments {
        self.hold_with(&Selection::default(), action, true).unwrap()
    }

    /// The versions whose key holds `part`.
    pub fn objects(&self, part: &str) -> Vec<(Version, Stat)> {
        let versions = block_on(self.store.list("", false, None)).unwrap().versions.into_iter();
        let with_stat = |one: Version| {
            let stat = block_on(self.store.stat(&one.key, &one.id, true)).unwrap().unwrap();
            (one, stat)
        };
        // The record of a release is meant to outlast its bundle.
        let of_bundles = versions.filter(|one| !one.is_marker && !one.key.starts_with("_releases/"));
        of_bundles.filter(|one| one.key.contains(part)).map(with_stat).collect()
    }

    /// The distinct days on which the locks of those versions end.
    pub fn lock_ends(&self, part: &str) -> Vec<String> {
        let day = |(_, stat): (Version, Stat)| stat.retention.unwrap().1.strftime("%F").to_string();
        let mut days: Vec<_> = self.objects(part).into_iter().map(day).collect();
        days.sort();
        days.dedup();
        days
    }

    /// How many versions are held, and how many are not.
    pub fn held(&self) -> (usize, usize) {
        count_held(&self.objects(""))
    }

    /// The codes of the warnings and errors of `verify`.
    pub fn alarms(&self) -> Vec<String> {
        let archiver = self.archiver(Policy::default());
        let verification =
            block_on(archiver.auditor().verify(&Selection::default(), &VerifyOptions::default())).unwrap();
        verification.all_findings().filter(|one| one.severity > Severity::Info).map(|one| one.code.clone()).collect()
    }
}
