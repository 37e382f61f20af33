//! Months in the life of two stores, drawn from a seed: every command, with faults, races and damage.
//!
//! `history.rs` chooses what happens, `commands.rs` runs the product, `ledger.rs` says what must then be true, and
//! `checks.rs` compares the two. `baseline.rs` is an auditor.
//! `tests/simulate` runs fresh seeds, and replays one.

mod baseline;
mod checks;
mod commands;
mod damage;
mod history;
mod ledger;
mod store;

use std::ops::Range;

use self::history::World;

fn run(seeds: Range<u64>) {
    seeds.for_each(|seed| drop(World::new(seed).live()));
}

#[test]
fn fixed_seeds_a() {
    run(0..10);
}

#[test]
fn fixed_seeds_b() {
    run(10..20);
}

/// Each of these once found a fault.
#[test]
fn seeds_that_failed() {
    for seed in
        [38, 116_894_121_606_870, 159_007_062_441_764, 170_527_489_053_900, 195_704_709_917_318, 275_693_658_939_101]
    {
        run(seed..seed + 1);
    }
}

#[test]
fn a_seed_replays() {
    let [first, second] = [(); 2].map(|()| World::new(20).live());
    assert_eq!(first.lines().zip(second.lines()).find(|(one, other)| one != other), None);
}

mod opt_in {
    use std::time::{Duration, Instant};

    fn number(variable: &str) -> Option<u64> {
        std::env::var(variable).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{variable} is no number")))
    }

    #[test]
    #[ignore = "its seeds differ from run to run; use tests/simulate"]
    fn fresh_seeds() {
        let first = number("WORM_TEST_SEED").unwrap_or_else(|| fastrand::u64(1 << 20..1 << 48));
        let end = Instant::now() + Duration::from_secs(number("WORM_TEST_SECONDS").unwrap_or(0));
        let mut seed = first;
        while seed == first || Instant::now() < end {
            super::run(seed..seed + 1);
            seed += 1;
        }
        println!("seeds {first} to {} passed", seed - 1);
    }
}
