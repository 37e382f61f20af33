//! An auditor who keeps a baseline of each store. It must miss nothing that it has seen, and cry wolf at nothing.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use praxis_worm::ErrorKind;
use praxis_worm::archive::{Selection, Severity, Verification, VerifyOptions};
use praxis_worm::retention::{Clock, Mode};

use super::history::World;
use super::ledger::State;
use super::store::{DAY, Object};

#[derive(Clone, Copy, Debug)]
enum Harm {
    Destroy,
    /// Everything whose key has the same start, up to so many slashes after the class.
    DestroyFolder(usize),
    Shorten,
    Weaken,
    LiftHold,
}

fn errors(verification: Option<&Verification>) -> Vec<String> {
    let findings = verification.iter().flat_map(|one| one.all_findings());
    findings.filter(|one| one.severity == Severity::Error).map(|one| format!("{}: {}", one.code, one.message)).collect()
}

impl World {
    fn baseline_of(&self, store: usize) -> PathBuf {
        self.dir.path(&format!("{}.baseline", self.stores[store].name))
    }

    /// `None` for a store that has no bundle, and has lost none.
    fn audit(&mut self, store: usize, baseline: &Path, saves: bool) -> Option<Verification> {
        let mut options = VerifyOptions::default();
        (options.quick, options.baseline) = (true, Some(baseline.into()));
        options.save_baseline = saves.then(|| baseline.into());
        let clock = self.time.skewed(&mut self.auditors_rng);
        let archiver = self.archiver(store, &Arc::default(), &clock);
        // An audit takes no time, so that a seed has the same history with and without one.
        let before = self.time.millis.load(Ordering::SeqCst);
        let outcome = self.runtime.block_on(archiver.auditor().verify(&Selection::default(), &options));
        self.time.millis.store(before, Ordering::SeqCst);
        match outcome {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            outcome => Some(outcome.unwrap()),
        }
    }

    /// Tonight's run of a baseline that has seen the store whole.
    pub fn check_that_the_baseline_tells(&mut self, store: usize) {
        let errors = errors(self.audit(store, &self.baseline_of(store), true).as_ref());
        assert!(
            errors.iter().any(|error| error.contains("The baseline last saw")),
            "the baseline misses it: {errors:#?}"
        );
    }

    pub fn check_that_the_copy_is_complete(&mut self, from: usize) {
        let baseline = self.baseline_of(from);
        self.audit(from, &baseline, true);
        let errors = errors(self.audit(1 - from, &baseline, false).as_ref());
        assert!(errors.is_empty(), "the copy lacks what the baseline of store {from} has: {errors:#?}");
    }

    /// By the ledger and the store's raw contents: the objects that are certainly owed, and which of their protections.
    fn owed(&self, store: usize) -> Vec<(Object, Vec<Harm>)> {
        let (soon, mut owed) = (self.time.second() + 3600, Vec::new());
        let is_dated = |one: &Object| one.locked_until() > soon;
        for one in
            self.stores[store].find("").into_iter().filter(|one| one.version.key.starts_with('_') && is_dated(one))
        {
            let mut harms = vec![Harm::Destroy, Harm::Shorten, Harm::Weaken];
            harms.extend(one.stat.legal_hold.then_some(Harm::LiftHold));
            owed.push((one, harms));
        }
        for (index, trail) in self.ledger.trails.iter().enumerate() {
            let objects = self.objects_of(store, index);
            let is_held =
                self.ledger.cases.iter().any(|case| case.state[store] == State::Open && case.covers(index, trail));
            let is_whole = self.has(store, index, "/audit.jsonl") && self.has(store, index, "/manifest.json");
            let has_twin = |one: &Object| objects.iter().filter(|other| name_of(other) == name_of(one)).count() > 1;
            let is_due = trail.due[store] > soon;
            for one in objects.iter().filter(|one| is_whole && !has_twin(one) && !one.bytes.starts_with(b"junk")) {
                let mut harms = vec![Harm::Destroy, Harm::DestroyFolder(1), Harm::DestroyFolder(2)];
                // The ledger knows the log's tier, and the evidence may have a shorter one.
                if is_due && !["anchor.jsonl", "audit.evidence.jsonl"].contains(&name_of(one)) {
                    harms.extend([Harm::Shorten, Harm::Weaken]);
                } else if is_held && one.stat.legal_hold {
                    harms.push(Harm::LiftHold);
                } else {
                    continue;
                }
                owed.push((one.clone(), harms));
            }
            let segments: Vec<_> = trail.segments.iter().flat_map(|folder| self.stores[store].find(folder)).collect();
            let has_first_piece = segments.iter().any(|one| one.version.key.ends_with("/0000000000/audit.jsonl"));
            if trail.folder.is_none() && has_first_piece && segments.iter().all(is_dated) {
                let manifests = segments.into_iter().filter(|one| name_of(one) == "manifest.json");
                owed.extend(
                    manifests.map(|one| (one, vec![Harm::Destroy, Harm::DestroyFolder(3), Harm::DestroyFolder(4)])),
                );
            }
        }
        owed
    }

    /// Harms something that tonight's baseline has seen, and puts the store back afterwards.
    fn test_the_baseline(&mut self, store: usize) {
        let owed = self.owed(store);
        let Some((victim, harms)) = self.auditors_rng.choice(owed) else { return };
        let (harm, bucket) = (self.auditors_rng.choice(harms).unwrap(), self.stores[store].clone());
        let (before, scratch) = (bucket.find(""), self.dir.path("scratch.baseline"));
        fs::copy(self.baseline_of(store), &scratch).unwrap();
        self.log(format!("as a test, {harm:?} strikes {} in store {store}", victim.version.key));
        let (id, now) = (&victim.version.id, self.time.now());
        match harm {
            Harm::Destroy => bucket.destroy(id),
            Harm::DestroyFolder(depth) => {
                let folder =
                    |one: &Object| one.version.key.split('/').skip(1).take(depth).collect::<Vec<_>>().join("/");
                bucket.objects.lock().unwrap().retain(|one| folder(one) != folder(&victim));
            }
            _ => bucket
                .change(id, |one| {
                    let (mode, until) = one.stat.retention.unwrap();
                    match harm {
                        Harm::Shorten => one.stat.retention = Some((mode, now)),
                        Harm::Weaken => one.stat.retention = Some((Mode::Governance, until)),
                        _ => one.stat.legal_hold = false,
                    }
                })
                .unwrap(),
        }
        // A release record's lock is read only in its turn, which a quick run never is.
        let is_read = !victim.version.key.starts_with("_releases") || matches!(harm, Harm::Destroy);
        let next = victim.version.key.split_once('/').unwrap().1.replace("/0000000000/", "/0000000001/");
        let is_named_by_the_next = matches!(harm, Harm::DestroyFolder(4))
            && !bucket.find(&next).is_empty()
            && victim.version.modified.as_second() + 3 * DAY > now.as_second();
        if is_named_by_the_next {
            let errors = errors(self.audit(store, &scratch, false).as_ref());
            assert!(errors.iter().any(|error| error.starts_with("chain-gap")), "the chain misses it: {errors:#?}");
        }
        let is_told = |errors: Vec<String>| errors.iter().any(|error| error.contains("The baseline last saw"));
        assert!(!is_read || is_told(errors(self.audit(store, &scratch, true).as_ref())), "the baseline misses it");
        if is_read && matches!(harm, Harm::Destroy | Harm::DestroyFolder(_)) {
            let later = self.dir.path("later.baseline");
            fs::copy(&scratch, &later).unwrap();
            self.time.advance(1000 * DAY);
            assert!(is_told(errors(self.audit(store, &later, true).as_ref())), "the loss has become a disposal");
            self.time.advance(-1000 * DAY);
        }
        *bucket.objects.lock().unwrap() = before;
        self.audit_without_errors(store, &scratch);
    }

    fn audit_without_errors(&mut self, store: usize, baseline: &Path) {
        let errors = errors(self.audit(store, baseline, true).as_ref());
        assert!(errors.is_empty(), "the baseline of store {store} raises an alarm: {errors:#?}");
    }

    pub fn save_baselines(&mut self) {
        for store in 0..2 {
            self.audit_without_errors(store, &self.baseline_of(store));
            if self.auditors_rng.u8(..6) == 0 {
                self.test_the_baseline(store);
            }
        }
    }
}

fn name_of(object: &Object) -> &str {
    object.version.key.rsplit('/').next().unwrap()
}
