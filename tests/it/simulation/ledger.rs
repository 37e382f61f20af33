//! What the operators asked for, and so what each store owes. It uses nothing of the product.

use std::collections::BTreeSet;

/// Stores are 0 and 1, and times are seconds.
pub struct Trail {
    pub source: &'static str,
    /// The times of its first and last record.
    pub records: (i64, i64),
    /// What every key of its bundle contains, once that is known.
    pub folder: Option<String>,
    /// The same for its segments.
    pub segments: Option<String>,
    pub archived_at: i64,
    /// The store that it was archived to.
    pub sealed_in: Option<usize>,
    /// Until when each store must have its log.
    pub due: [i64; 2],
    /// Whether it may be held beyond what the cases say: it has an indefinite tier, or was held when only a manifest
    /// could have ruled it out.
    pub may_be_held: bool,
    pub has_counsels_hold: bool,
    /// Only a whole bundle's release has a lasting record. Its segments, or files without a manifest, have expired in one
    /// store before a copy could follow their release in the other.
    pub has_missed_a_release: bool,
}

#[derive(Clone, Debug)]
pub enum Scope {
    Bundle(usize),
    Period { source: Option<&'static str>, since: i64, until: Option<i64> },
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum State {
    Unknown,
    Open,
    /// Some of what it covers may be held: a run was cut short, or brought only some bundles.
    Partly,
    Released,
    /// It was released here, and a copy that was no repair has brought the other store's holds.
    BroughtBack,
}

pub struct Case {
    pub name: String,
    pub scope: Scope,
    pub state: [State; 2],
    /// How often it had been placed when each store last learnt of it.
    pub round: [u32; 2],
}

#[derive(Default)]
pub struct Ledger {
    pub trails: Vec<Trail>,
    pub cases: Vec<Case>,
    /// The versions that were seen under each open case, by store and case.
    pub kept: BTreeSet<(usize, usize, String)>,
    /// The versions that someone else has held, by store.
    pub held_by_counsel: BTreeSet<(usize, String)>,
}

impl Case {
    pub fn covers(&self, index: usize, trail: &Trail) -> bool {
        match self.scope {
            Scope::Bundle(own) => own == index,
            Scope::Period { source, since, until } => {
                source.is_none_or(|source| source == trail.source)
                    && since <= trail.records.1
                    && until.is_none_or(|until| trail.records.0 <= until)
            }
        }
    }

    pub fn may_hold_in(&self, store: usize) -> bool {
        !matches!(self.state[store], State::Unknown | State::Released)
    }

    pub fn is_matter(&self) -> bool {
        matches!(self.scope, Scope::Period { .. })
    }
}

impl Ledger {
    pub fn place(&mut self, case: usize, store: usize) {
        let case = &mut self.cases[case];
        case.round[store] = case.round[0].max(case.round[1]) + 1;
        case.state[store] = State::Open;
    }

    pub fn release(&mut self, case: usize, store: usize) {
        self.cases[case].state[store] = State::Released;
        self.kept.retain(|(own_store, own, _)| (*own_store, *own) != (store, case));
    }

    #[expect(clippy::match_same_arms, reason = "it reads as a table, and the first row that fits decides")]
    pub fn copy(&mut self, from: usize, is_repair: bool, release_holds: bool) {
        let to = 1 - from;
        for index in 0..self.cases.len() {
            let case = &mut self.cases[index];
            let (is_newer, is_older) = (case.round[from] > case.round[to], case.round[from] < case.round[to]);
            case.state[to] = match (case.state[from], case.state[to]) {
                (State::Unknown, state) => state,
                (State::Released, State::Unknown) => State::Released,
                (State::Released, _) if release_holds && !is_older => State::Released,
                (State::Released, state) => state,
                (State::Open, State::Unknown | State::Partly) => State::Open,
                (State::Open, _) if is_newer => State::Open,
                (State::Open, State::Released) if is_repair => State::Released,
                (State::Partly, State::Released) if is_repair && !is_newer => State::Released,
                (State::BroughtBack, State::Unknown) | (_, State::Released) => State::BroughtBack,
                (State::BroughtBack, _) if release_holds && !is_older => State::BroughtBack,
                (_, State::Unknown) => State::Partly,
                (_, state) => state,
            };
            if case.state[from] != State::Released || case.state[to] == State::Released {
                case.round[to] = case.round[to].max(case.round[from]);
            }
            if case.state[to] != State::Open {
                self.kept.retain(|(store, own, _)| (*store, *own) != (to, index));
            }
        }
        for trail in &mut self.trails {
            trail.due[to] = trail.due[to].max(trail.due[from]);
        }
    }

    /// `archive --mirror` brings the holds of one bundle.
    pub fn mirror(&mut self, trail: usize, from: usize) {
        let (to, own) = (1 - from, &mut self.trails[trail]);
        own.due[to] = own.due[from];
        for case in self.cases.iter_mut().filter(|case| case.may_hold_in(from) && case.covers(trail, own)) {
            case.state[to] = match case.state[to] {
                State::Unknown => State::Partly,
                State::Released => State::BroughtBack,
                state => state,
            };
        }
    }

    /// The cases that are on in one store and released in the other.
    pub fn disputes(&self) -> impl Iterator<Item = &Case> {
        let is_released = |state| matches!(state, State::Released | State::BroughtBack);
        self.cases
            .iter()
            .filter(move |case| (0..2).any(|store| case.may_hold_in(store) && is_released(case.state[1 - store])))
    }
}
