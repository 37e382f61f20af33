//! Years of random tiers and modes on one bundle. The simulation has short tiers, and only COMPLIANCE.

use std::collections::BTreeMap;

use fastrand::Rng;
use praxis_worm::archive::{ArchiveOptions, Archiver, HoldAction, HoldOptions, RenewOptions, Selection};
use praxis_worm::retention::{Clock, Lock, Mode, Policy, Tiers};
use praxis_worm::trail::Trail;
use praxis_worm::{ErrorKind, Result};

use super::fixture::ArchiveFixture;
use crate::support::{block_on, source};

const CEILING: u64 = 3660;

fn locks(fixture: &ArchiveFixture) -> BTreeMap<String, Lock> {
    fixture.versions().into_iter().filter_map(|one| Some((one.key.clone(), fixture.lock(&one.key, &one.id)?))).collect()
}

fn ask(archiver: &Archiver, trail: &Trail, request: u8) -> Result<()> {
    let (mut renew, mut hold) = (RenewOptions::default(), HoldOptions::default());
    (renew.apply, renew.repair, hold.apply) = (true, request == 3, true);
    let change = |action| block_on(archiver.hold(&Selection::default(), &action, &hold))?.into_result().map(drop);
    match request {
        0 | 1 => block_on(archiver.archive(trail, &source(), &ArchiveOptions::default())).map(drop),
        2 | 3 => block_on(archiver.renew(&source(), &renew))?.into_result().map(drop),
        4 => change(HoldAction::Place("tax".into())),
        5 => change(HoldAction::Release("tax".into())),
        _ => change(HoldAction::EndIndefinite(None)),
    }
}

#[test]
fn nothing_is_shortened_passes_the_ceiling_or_becomes_irrevocable_unasked() {
    let (mut changes, mut conflicts) = (0, 0);
    for seed in 0..60 {
        let (mut rng, fixture) = (Rng::with_seed(seed), ArchiveFixture::new());
        let (trail, start) = (fixture.trail("one"), fixture.clock.now().as_second());
        // The latest end of a COMPLIANCE lock that anyone has asked for: on the log, and on anything.
        let (mut irrevocable, mut has_had_compliance) = ([0; 2], false);
        for round in 0..15 {
            let days = [(); 2].map(|()| rng.choice([0, 800, 800, 900, 1500, CEILING]).unwrap());
            let mode = if rng.bool() { Mode::Compliance } else { Mode::Governance };
            let policy = Policy::new(Tiers::new(days[0], days[1])).with_mode(mode);
            let archiver = Archiver::new(fixture.store.clone(), policy).with_clock(fixture.clock.clone());
            let (request, now) = (if round == 0 { 0 } else { rng.u8(..7) }, fixture.clock.now().as_second());
            let end = |from: i64, days: u64| from + (days.cast_signed() + 1) * 86_400;
            has_had_compliance |= mode == Mode::Compliance && request < 3;
            if request < 3 {
                // Beneath an indefinite tier, a lock rolls forward by a year or by a finite tier.
                let rolled = locks(&fixture).values().any(|lock| lock.legal_hold) || days.contains(&0);
                let rolled = if rolled && has_had_compliance { end(now, CEILING) } else { 0 };
                let asked = |days| if mode == Mode::Compliance { end(start, days).max(rolled) } else { rolled };
                irrevocable = [irrevocable[0].max(asked(days[0])), irrevocable[1].max(asked(days[0].max(days[1])))];
            }

            let before = locks(&fixture);
            let outcome = ask(&archiver, &trail, request);
            let (after, case) = (locks(&fixture), format!("seed {seed}, round {round}: {outcome:?}"));
            assert!(outcome.as_ref().err().is_none_or(|error| error.kind() != ErrorKind::Finding), "{case}");
            for (key, lock) in &after {
                let old = before.get(key).filter(|old| old.retain_until.as_second() > now);
                assert!(old.is_none_or(|old| lock.mode >= old.mode && lock.retain_until >= old.retain_until), "{case}");
                let until = lock.retain_until.as_second()
                    - if key.contains("/notes/") || key.starts_with('_') { 8 * 86_400 } else { 0 };
                assert!(until <= end(now, CEILING), "{key} passes the ceiling; {case}");
                let asked = irrevocable[usize::from(!key.ends_with("/audit.jsonl"))];
                assert!(lock.mode == Mode::Governance || until <= asked, "nobody asked for {lock} on {key}; {case}");
            }
            drop(ask(&archiver, &trail, request));
            assert_eq!(locks(&fixture), after, "the second run has changed something; {case}");
            changes += usize::from(after != before);
            conflicts += usize::from(outcome.is_err_and(|error| error.to_string().contains("nobody asked for")));
            fixture.clock.advance_days(rng.choice([0, 1, 9, 20]).unwrap());
        }
    }
    assert!(changes > 200 && conflicts > 20, "{changes} {conflicts}");
}
