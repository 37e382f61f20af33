//! Damages one bundle, sees that all commands say the same of it, and repairs it from the other store.

use praxis_worm::archive::{HoldAction, Selection, Severity};
use praxis_worm::store::Checksum;
use praxis_worm::{Digest, ErrorKind};

use super::checks::Reading;
use super::commands::Command;
use super::history::{World, id_in};
use super::ledger::State;
use super::store::{DAY, Object};

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum Damage {
    LogLost,
    /// Other bytes, of which the store's checksum tells.
    LogReplaced,
    ManifestLost,
    AllLost,
    HoldLifted,
}

impl World {
    pub fn damage(&mut self) {
        // Only a store that is in step can repair the other.
        self.copy(self.home, false, true);
        self.copy(1 - self.home, true, true);
        self.copy(self.home, false, true);
        let store = self.rng.usize(..2);
        let Some(trail) = self.some_bundle(store).filter(|_| self.ledger.disputes().next().is_none()) else { return };
        let own = &self.ledger.trails[trail];
        let is_held = self.ledger.cases.iter().any(|case| case.state == [State::Open; 2] && case.covers(trail, own));
        let days_left = (own.due[store] - self.time.second()) / DAY;
        let is_whole = |store| {
            ["/audit.jsonl", "/manifest.json", ".sig"].iter().all(|name| self.has(store, trail, name))
                && self.objects_of(store, trail).iter().all(|one| !one.bytes.starts_with(b"junk"))
        };
        if !(is_held || days_left > 1) || !is_whole(0) || !is_whole(1) || own.has_counsels_hold || own.may_be_held {
            return;
        }
        let kinds = [Damage::LogLost, Damage::LogReplaced, Damage::ManifestLost, Damage::AllLost, Damage::AllLost];
        let damage =
            if is_held && self.rng.u8(..6) == 0 { Damage::HoldLifted } else { self.rng.choice(kinds).unwrap() };
        self.log(format!("{damage:?} strikes {:?} in store {store}", own.folder));
        self.has_had_damage = true;
        let is_named = self.is_named_by_a_later_bundle(store, trail);
        self.save_baselines();
        self.inflict(damage, store, trail);
        if is_held && !matches!(damage, Damage::HoldLifted) {
            (0..self.rng.choice([0, 0, 6]).unwrap()).for_each(|_| self.pass_night());
        }
        let must_show = !matches!(damage, Damage::AllLost | Damage::ManifestLost) || is_named > self.time.second();
        self.check_that_the_baseline_tells(store);
        self.check_agreement(damage, store, trail, must_show);
        if damage == Damage::LogReplaced && self.rng.bool() {
            // The repair finds a hold waiting as well, which must not reach the junk.
            self.hold_bundle(1 - store, trail);
        }
        self.copy(1 - store, true, false);
        self.check_for_alarms();
    }

    /// Takes an open matter's hold off a bundle, notes and all, as if it had never joined. Then puts the store back.
    pub fn check_agreement_on_an_unmet_matter(&mut self, store: usize) {
        let is_under_a_matter = |index: &usize| {
            let (trail, mut cases) = (&self.ledger.trails[*index], self.ledger.cases.iter());
            cases.any(|case| case.is_matter() && case.state[store] == State::Open && case.covers(*index, trail))
                && trail.due[store] > self.time.second() + DAY
                && !trail.may_be_held
        };
        let Some(trail) = (0..self.ledger.trails.len()).find(is_under_a_matter) else { return };
        let (bucket, before) = (self.stores[store].clone(), self.stores[store].find(""));
        self.log(format!("as a test, {:?} leaves its matters in store {store}", self.ledger.trails[trail].folder));
        for one in self.objects_of(store, trail) {
            bucket.change(&one.version.id, |one| one.stat.legal_hold = false);
            if one.version.key.contains("/notes/") {
                bucket.destroy(&one.version.id);
            }
        }
        let Reading { verify, status, .. } = self.read(store, true).unwrap();
        assert!(verify.all_findings().any(|one| one.code == "matter-unmet"), "verify passes an unmet matter");
        assert!(status.attention.iter().any(|one| one.code == "matter-unmet"), "status passes an unmet matter");
        *bucket.objects.lock().unwrap() = before;
    }

    /// Until when a later manifest of the store says that the bundle is locked.
    fn is_named_by_a_later_bundle(&self, store: usize, trail: usize) -> i64 {
        let id = id_in(self.ledger.trails[trail].folder.as_ref().unwrap());
        let claim = |manifest: &Object| {
            let json: serde_json::Value = serde_json::from_slice(&manifest.bytes).ok()?;
            let link = json["chain"]["previous"].as_array()?.iter().find(|link| link["id"] == *id)?;
            let until = link["retain_until"].as_str()?.parse::<praxis_worm::Timestamp>().ok()?.as_second();
            Some(until.min(manifest.locked_until()) - 600)
        };
        self.stores[store].find("/manifest.json").iter().filter_map(claim).max().unwrap_or(0)
    }

    fn inflict(&mut self, damage: Damage, store: usize, trail: usize) {
        let ending = match damage {
            Damage::ManifestLost => "/manifest.json",
            Damage::AllLost => "",
            _ => "/audit.jsonl",
        };
        for one in self.objects_of(store, trail).iter().filter(|one| one.version.key.ends_with(ending)) {
            let (bucket, id) = (&self.stores[store], &one.version.id);
            self.ledger.kept.retain(|(.., kept)| kept != id.as_str());
            match damage {
                Damage::HoldLifted => drop(bucket.change(id, |one| one.stat.legal_hold = false)),
                Damage::LogReplaced => drop(bucket.change(id, |one| {
                    one.bytes = "junk".into();
                    (one.stat.size, one.version.size) = (4, 4);
                    one.stat.checksum = Some(Checksum::Whole(Digest::of(b"junk")));
                })),
                _ => bucket.destroy(id),
            }
        }
    }

    fn check_agreement(&mut self, damage: Damage, store: usize, trail: usize, must_show: bool) {
        let Some(Reading { verify, status, search }) = self.read(store, true) else { return };
        let errors: Vec<_> = verify.all_findings().filter(|one| one.severity == Severity::Error).collect();
        assert!(!must_show || !errors.is_empty(), "verify passes over the damage");
        let is_lost = errors.iter().any(|one| ["missing", "altered", "bundle-gone"].contains(&&*one.code));
        let is_gone = is_lost && damage != Damage::LogReplaced;

        let status_says = status.attention.iter().any(|one| ["missing", "bundle-gone"].contains(&&*one.code));
        assert_eq!(status_says, is_gone, "status and verify differ: {errors:#?} {:#?}", status.attention);
        let search_says = search.not_searched.iter().any(|one| one.error.is_some());
        assert_eq!(search_says, is_lost, "search and verify differ: {errors:#?} {:#?}", search.not_searched);

        let mut selection = Selection::default();
        selection.source = self.ledger.trails[trail].source.parse().ok();
        let hold = Command::Hold { store, selection, action: HoldAction::Place("probe".into()), lift_all: false };
        let copy = Command::Copy { from: store, read_target: false, release_holds: false };
        for command in [hold, copy] {
            let (outcome, _) = self.attempt(&command, false, None);
            let says = outcome.errors.iter().any(|error| error.kind() == ErrorKind::Finding);
            assert!(
                says == is_lost || outcome.found_nothing(),
                "{command:?} and verify differ: {errors:#?} {outcome:#?}"
            );
        }
    }
}
