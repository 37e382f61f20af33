//! `hold`, as time passes.

use praxis_worm::archive::{HoldAction, Selection};

use super::aged::{Aged, source, tiers};

const QUIET: [&str; 0] = [];

fn place(name: &str) -> HoldAction {
    HoldAction::Place(name.into())
}

fn release(name: &str) -> HoldAction {
    HoldAction::Release(name.into())
}

#[test]
fn a_held_bundle_outlives_its_tier_quietly_and_expires_once_released() {
    let aged = Aged::with_bundle(30, 30);
    aged.hold(&place("case"));
    aged.pass(400);
    assert_eq!((aged.held(), aged.alarms()), ((5, 0), vec![]));
    aged.hold(&release("case"));
    for _ in 0..30 {
        assert_eq!(aged.alarms(), QUIET);
        aged.pass(1);
    }
    aged.pass(5);
    assert_eq!(aged.objects("").len(), 0);
}

#[test]
fn repeating_a_step_leaves_no_second_note_and_a_matter_can_be_held_again() {
    let aged = Aged::with_bundle(30, 30);
    for (action, held) in [(place("case"), (5, 0)), (release("case"), (0, 6)), (place(" case "), (7, 0))] {
        assert_eq!((aged.hold(&action).unchanged, aged.hold(&action).unchanged), (0, 1));
        assert_eq!(aged.held(), held);
    }
}

#[test]
fn a_period_selects_the_bundles_with_a_record_in_it() {
    let aged = Aged::empty();
    let ids = [(); 3].map(|()| {
        let id = aged.archive(tiers(90, 90), &source());
        aged.pass(10);
        id
    });
    let mut period = Selection::default();
    period.since = "2030-01-05T00:00:00Z".parse().ok();
    period.until = "2030-01-11T12:00:00Z".parse().ok();
    aged.hold_with(&period, &place("case"), true).unwrap();
    assert_eq!(ids.map(|id| aged.objects(&id).iter().filter(|(_, stat)| stat.legal_hold).count()), [0, 6, 0]);
    period.since = "2031-01-01T00:00:00Z".parse().ok();
    period.until = None;
    assert_eq!(aged.hold_with(&period, &place("case"), true).unwrap().matters[0].bundles, 0);
}

#[test]
fn a_mistyped_matter_releases_nothing_and_an_unfit_one_holds_nothing() {
    let aged = Aged::with_bundle(30, 30);
    aged.hold(&place("case"));
    for action in [release("Case"), HoldAction::EndIndefinite(None), place(" "), place("a\nb"), place(&"x".repeat(201))]
    {
        assert_eq!(aged.hold_with(&Selection::default(), &action, true).unwrap_err().kind().exit_code(), 2);
    }
    assert_eq!(aged.held(), (5, 0));
}

#[test]
fn the_plan_of_a_release_tells_of_a_file_that_expires_before_the_rest() {
    for evidence in [3000, 0] {
        let aged = Aged::with_bundle(30, evidence);
        aged.hold(&place("case"));
        aged.pass(60);
        let plan = aged.hold_with(&Selection::default(), &release("case"), false).unwrap();
        assert_eq!(plan.bundles[0].first_expiry.unwrap().to_string(), "2030-02-01T00:00:00Z");
        assert_eq!(aged.held(), (5, 0));
        aged.hold(&release("case"));
        aged.pass(2);
        assert_eq!((aged.objects("audit.jsonl").len(), aged.alarms()), (0, vec![]));
    }
}

#[test]
fn a_hold_covers_what_is_left_of_a_bundle_that_has_partly_expired() {
    let aged = Aged::with_bundle(30, 90);
    aged.pass(40);
    assert!(aged.hold(&place("case")).bundles[0].error.is_none());
    aged.pass(100);
    assert_eq!((aged.held(), aged.alarms()), ((4, 0), vec![]));
}

#[test]
fn a_matter_keeps_its_hold_when_the_indefinite_tier_ends_and_renew_does_not_revive_that() {
    let aged = Aged::with_bundle(0, 0);
    aged.hold(&place("case"));
    aged.hold(&HoldAction::EndIndefinite(None));
    assert_eq!(aged.held(), (6, 0));
    aged.hold(&release("case"));
    aged.pass(10);
    assert_eq!(aged.renew(tiers(0, 0)).unchanged, 1);
    assert_eq!((aged.held(), aged.alarms()), ((0, 7), vec![]));
}

/// If a release expired first, the hold before it would seem to have been lifted without a note.
#[test]
fn a_release_outlasts_its_hold_even_after_a_renewal() {
    let aged = Aged::with_bundle(30, 30);
    aged.hold(&place("case"));
    aged.hold(&release("case"));
    let (release_note, _) = aged.objects("").into_iter().max_by_key(|(_, stat)| stat.retention).unwrap();
    assert!(release_note.key.contains("2-"), "{}", release_note.key);
    assert_eq!(aged.lock_ends(""), ["2030-02-01", "2030-02-08"]);
    aged.renew(tiers(90, 90));
    aged.pass(93);
    assert_eq!(aged.objects("").into_iter().map(|(left, _)| left.key).collect::<Vec<_>>(), [release_note.key]);
    assert_eq!(aged.alarms(), QUIET);
}
