//! Holds the stores to the ledger, by their raw contents, and the reading commands to silence.

use std::ops::ControlFlow;

use praxis_worm::ErrorKind;
use praxis_worm::archive::{Overview, SearchOptions, Searched, Selection, Severity, Verification, VerifyOptions};

use super::commands::Outcome;
use super::history::World;
use super::ledger::State;
use super::store::Object;

/// What the three reading commands say of a store.
pub struct Reading {
    pub verify: Verification,
    pub status: Overview,
    pub search: Searched,
}

impl World {
    pub fn snapshot(&self) -> Vec<String> {
        let describe = |one: Object| format!("{} {:?} {}", one.version.id, one.stat.retention, one.stat.legal_hold);
        self.stores.iter().flat_map(|store| store.find("")).map(describe).collect()
    }

    pub fn objects_of(&self, store: usize, trail: usize) -> Vec<Object> {
        let found = self.ledger.trails[trail].folder.iter().flat_map(|folder| self.stores[store].find(folder));
        found.filter(|one| !one.version.key.contains("/_live/")).collect()
    }

    /// `/a` stands for any of the three files.
    pub fn has(&self, store: usize, trail: usize, name: &str) -> bool {
        let fits = |key: &str| if name == "/a" { key.contains(".jsonl") } else { key.ends_with(name) };
        self.objects_of(store, trail).iter().any(|one| fits(&one.version.key))
    }

    /// The files that a hold on the trail must keep: its bundle's, or its segments' if it never got one.
    fn evidence_of(&self, store: usize, trail: usize) -> Vec<Object> {
        let mut objects = match &self.ledger.trails[trail] {
            own if own.folder.is_some() => self.objects_of(store, trail),
            own => own.segments.iter().flat_map(|folder| self.stores[store].find(folder)).collect(),
        };
        let manifests: Vec<_> = objects.iter().filter_map(|one| name_in(&one.version.key, "/manifest.json")).collect();
        objects.retain(|one| {
            let key = &one.version.key;
            key.contains(".jsonl")
                && manifests.iter().any(|folder| key.contains(folder))
                && !one.bytes.starts_with(b"junk")
        });
        objects
    }

    pub fn check_holds(&mut self) {
        for store in 0..2 {
            for trail in 0..self.ledger.trails.len() {
                self.check_trail(store, trail);
            }
            let is_held = |id: &String| self.stores[store].change(&id.clone().into(), |one| one.stat.legal_hold);
            for (_, case, id) in self.ledger.kept.iter().filter(|(own, ..)| *own == store) {
                assert_eq!(is_held(id), Some(true), "store {store} no longer holds {id} for case-{case}");
            }
            for (_, id) in self.ledger.held_by_counsel.iter().filter(|(own, _)| *own == store) {
                assert_eq!(is_held(id), Some(true), "store {store} has lost counsel's hold on {id}");
            }
        }
    }

    fn check_trail(&mut self, store: usize, index: usize) {
        let (evidence, trail) = (self.evidence_of(store, index), &self.ledger.trails[index]);
        let name = trail.folder.as_ref().or(trail.segments.as_ref());
        let mut may_be_held =
            trail.may_be_held || trail.has_counsels_hold || trail.has_missed_a_release || trail.folder.is_none();
        for (number, case) in self.ledger.cases.iter().enumerate().filter(|(_, case)| case.covers(index, trail)) {
            may_be_held |= case.may_hold_in(store);
            for one in evidence.iter().filter(|_| case.state[store] == State::Open) {
                assert!(one.stat.legal_hold, "store {store} does not hold {} for {}", one.version.key, case.name);
                self.ledger.kept.insert((store, number, one.version.id.to_string()));
            }
        }
        let objects = self.objects_of(store, index);
        let held = objects.iter().find(|one| one.stat.legal_hold).map(|one| &one.version.key);
        assert!(may_be_held || held.is_none(), "store {store} holds {held:?} for no case");
        if trail.due[store] > self.time.second() {
            let keeps =
                |one: &Object| one.version.key.ends_with("/audit.jsonl") && one.locked_until() >= trail.due[store];
            assert!(objects.iter().any(keeps), "store {store} does not keep {name:?} for its tier");
        }
    }

    /// `before` has each case's states before the copy.
    pub fn check_copy(&self, from: usize, before: &[[State; 2]], outcome: &Outcome) {
        let to = 1 - from;
        for (case, before) in self.ledger.cases.iter().zip(before) {
            let is_named = outcome.warnings.iter().any(|warning| warning.contains(&format!("\"{}\"", case.name)));
            let states = [case.state[from], case.state[to]];
            if case.is_matter()
                && case.round[0] == case.round[1]
                && states.contains(&State::Open)
                && states.contains(&State::Released)
            {
                assert!(is_named, "the stores differ on {}, and copy does not say so", case.name);
            } else if before[0] == before[1] && before[0] != State::BroughtBack {
                assert!(!is_named, "the stores agree on {}, and copy warns of it", case.name);
            }
            for (index, trail) in self.ledger.trails.iter().enumerate().filter(|(at, one)| case.covers(*at, one)) {
                let log = |store| {
                    self.evidence_of(store, index).into_iter().find(|one| one.version.key.ends_with("/audit.jsonl"))
                };
                let is_owed = states == [State::Open; 2]
                    || (states == [State::Open, State::BroughtBack]
                        && trail.folder.is_some()
                        && trail.sealed_in != Some(to)
                        && before[to] == State::Released);
                if is_owed && log(from).is_some() {
                    assert!(log(to).is_some_and(|log| log.stat.legal_hold), "{:?} was not brought held", trail.folder);
                }
            }
        }
    }

    /// `None` for a store that has no bundle.
    pub fn read(&mut self, store: usize, quick: bool) -> Option<Reading> {
        let (auditor, everything, mut options) = (self.auditor(store), Selection::default(), VerifyOptions::default());
        (options.quick, options.signers) = (quick, Some(self.signers.clone()));
        let verify = match self.runtime.block_on(auditor.verify(&everything, &options)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return None,
            outcome => outcome.unwrap(),
        };
        let status = self.runtime.block_on(auditor.status(None, None)).unwrap();
        let mut question = SearchOptions::default();
        question.count_only = true;
        let search = self.runtime.block_on(auditor.search(&everything, &question, |_| ControlFlow::Continue(())));
        Some(Reading { verify, status, search: search.unwrap() })
    }

    pub fn check_for_alarms(&mut self) {
        // A retired source and a lost host are worth a word.
        let is_true = |code: &str| ["stale", "never-archived"].contains(&code);
        for store in 0..2 {
            let quick = self.rng.u8(..5) > 0;
            let Some(Reading { verify, status, search }) = self.read(store, quick) else { continue };
            let is_alarm = |code: &str, severity| match code {
                "repaired" | "foreign-version" => !self.has_had_damage,
                // The store has released a matter, and still holds bundles for the other store's sake.
                "release-unfinished" => self.ledger.cases.iter().all(|case| case.state[store] != State::BroughtBack),
                code => severity != Severity::Info && !is_true(code),
            };
            let has_alarm = |findings: &[praxis_worm::archive::Finding]| {
                findings.iter().any(|one| is_alarm(&one.code, one.severity))
            };
            assert!(!has_alarm(&verify.findings), "verify of store {store}: {:#?}", verify.findings);
            for one in &verify.bundles {
                assert!(
                    !has_alarm(&one.findings),
                    "verify of {} in store {store}: {:#?}",
                    one.summary.id,
                    one.findings
                );
            }
            for one in &verify.watched {
                assert!(
                    !has_alarm(&one.findings),
                    "verify of {} in store {store}: {:#?}",
                    one.summary.id,
                    one.findings
                );
            }
            // A hold can reach a segment's log just after its manifest has expired.
            let has_manifest = |key: &str| {
                name_in(key, "/audit.jsonl").is_none_or(|folder| {
                    self.stores[store].find(&folder).iter().any(|one| one.version.key.ends_with("/manifest.json"))
                })
            };
            let has_bare_lines = self.stores[store]
                .find("/_live/")
                .iter()
                .any(|one| one.stat.legal_hold && !has_manifest(&one.version.key));
            assert!(
                status.attention.iter().all(|one| is_true(&one.code) || (one.code == "unfinished" && has_bare_lines)),
                "status of store {store}: {:#?}",
                status.attention
            );
            assert!(search.complete, "search of store {store}: {:#?}", search.not_searched);
        }
    }

    /// No rule reaches matters, records of releases, or the class of an indefinite tier.
    pub fn check_that_all_has_expired(&self) {
        for store in &self.stores {
            for one in store.find("") {
                let key = &one.version.key;
                assert!(!one.stat.legal_hold, "{} still holds {key}", store.name);
                assert!(key.starts_with(['_', 'i']), "{} still has {key}", store.name);
            }
        }
    }
}

/// The folder of a key that ends in `name`, without its class.
fn name_in(key: &str, name: &str) -> Option<String> {
    Some(format!("/{}/", key.strip_suffix(name)?.split_once('/')?.1))
}
