//! A fault at each request of `copy`, on either side.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use praxis_worm::archive::{Archiver, Auditor, CopyOptions, HoldAction, Selection};
use praxis_worm::retention::Policy;
use praxis_worm::store::{self, Store, StoreOptions};
use rustix::process::{Pid, Signal, kill_process};

use super::fixture::{TwoStores, contents, is_complete, since_2020, succeeded};
use super::on_store::settings_for;
use super::parts::{in_parts, unfinished_uploads};
use crate::audit::fixture::{NO_ALARM, alarms};
use crate::model::failing::{Event, Failing};
use crate::proxy::{Action, Proxy, Request};
use crate::support::{Bucket, Outcome, TrailSpec, Workdir, block_on, endpoint};

/// A first copy, or a later one that brings a matter and a further bundle.
fn prepared(is_later: bool) -> TwoStores {
    let stores = TwoStores::new(30, 90);
    if is_later {
        stores.first.bundle();
        stores.copy();
    }
    stores.first.bundle();
    stores.hold(&since_2020(), &HoldAction::Place("case".into()));
    stores
}

fn crash_at_each_call(in_source: bool, store_acts: bool) {
    for is_later in [false, true] {
        for nth in 0.. {
            let stores = prepared(is_later);
            let failing = Failing::at(
                nth,
                Event::Crash { store_acts },
                if in_source { &stores.first.store } else { &stores.store },
            );
            let (source, target): (Arc<dyn Store>, Arc<dyn Store>) = if in_source {
                (failing.clone(), stores.store.clone())
            } else {
                (stores.first.store.clone(), failing.clone())
            };
            let source = Auditor::new(source).with_clock(stores.first.clock.clone());
            let target = Archiver::new(target, Policy::default()).with_clock(stores.first.clock.clone());
            let outcome = block_on(target.copy_from(&source, &Selection::default(), &CopyOptions::default()));
            if outcome.is_ok_and(|report| is_complete(&report)) {
                stores.assert_same();
            }
            stores.pass_days(1);
            stores.copy();
            let (copied, original) = (contents(&*stores.store), contents(&*stores.first.store));
            assert_eq!(copied, original, "call {nth}, later: {is_later}");
            assert_eq!(alarms(&stores.verify_second()), NO_ALARM, "call {nth}, later: {is_later}");
            if !failing.has_struck() {
                assert!(nth > 10);
                break;
            }
        }
    }
}

#[test]
fn a_crash_at_any_call_to_the_source_is_finished_by_the_next_run() {
    crash_at_each_call(true, false);
}

#[test]
fn a_crash_before_any_call_to_the_target_is_finished_by_the_next_run() {
    crash_at_each_call(false, false);
}

#[test]
fn a_crash_after_any_call_to_the_target_is_finished_by_the_next_run() {
    crash_at_each_call(false, true);
}

/// Copies a small bundle with `fault` at each request in turn, and a large one with it at each that the small one lacks.
fn at_each_request(allowed: &[Option<i32>], fault: fn(Pid) -> Action) {
    assert!(at_each_of(&TrailSpec::default(), |_| true, allowed, fault) > 25);
    let is_about_parts = |request: &Request| {
        request.operation().contains("Upload")
            || (request.operation() == "GetObject" && request.key().ends_with("/audit.jsonl"))
    };
    assert!(at_each_of(&in_parts(), is_about_parts, allowed, fault) >= 7);
}

/// Returns how many requests were struck. Both sides go through the one proxy.
fn at_each_of(
    trail: &TrailSpec,
    counts: fn(&Request) -> bool,
    allowed: &[Option<i32>],
    fault: fn(Pid) -> Action,
) -> usize {
    let (first, second, dir) = (Bucket::ready(), Bucket::ready(), Workdir::new());
    first.worm(&["archive"]).arg(trail.write(dir.path("trail"))).exits(0);
    let source = first.store_at(&endpoint());
    let expected = contents(&*source);
    let run = |nth: usize| {
        let pid = Arc::new(OnceLock::new());
        let proxy = Proxy::start(&endpoint(), {
            let (pid, seen) = (pid.clone(), AtomicUsize::new(0));
            move |request| {
                if counts(request) && seen.fetch_add(1, Ordering::SeqCst) == nth {
                    fault(*pid.wait())
                } else {
                    Action::forward()
                }
            }
        });
        let (url, file) = (format!("{}/{nth}", second.url()), dir.path(&format!("{nth}.env")));
        fs::write(&file, settings_for(&proxy.url())).unwrap();
        let command = first.worm(&["copy", "--to", &url, "--to-env-file"]).arg(file);
        let child = command.env("AWS_ENDPOINT_URL", proxy.url()).spawn();
        pid.set(Pid::from_child(&child)).unwrap();
        let outcome = Outcome::from(child);
        let requests = proxy.requests();
        let has_struck = requests.iter().filter(|request| counts(request)).count() > nth;
        drop(proxy);
        assert!(!has_struck || allowed.contains(&outcome.code), "request {nth}: {outcome:?}");

        let mut options = StoreOptions::default();
        options.endpoint = Some(endpoint());
        options.multipart_threshold = 5 << 20;
        let target = block_on(store::open(url, &options)).unwrap();
        if outcome.code != Some(0) {
            let (archiver, auditor) = (Archiver::new(target.clone(), Policy::default()), Auditor::new(source.clone()));
            succeeded(block_on(archiver.copy_from(&auditor, &Selection::default(), &CopyOptions::default())));
        }
        assert_eq!(contents(&*target), expected, "request {nth}: {outcome:?}");
        // One whose id was lost with the reply is left to the lifecycle rule.
        let most = usize::from(outcome.code.is_some());
        assert!(unfinished_uploads(&second, &requests) <= most, "request {nth}");
        has_struck
    };
    let (next, struck) = (AtomicUsize::new(0), AtomicUsize::new(0));
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                while run(next.fetch_add(1, Ordering::SeqCst)) {
                    struck.fetch_add(1, Ordering::SeqCst);
                }
            });
        }
    });

    struck.into_inner()
}

#[test]
#[ignore = "needs a store"]
fn a_500_is_overcome() {
    at_each_request(&[Some(0)], |_| Action::error(500, "InternalError"));
}

#[test]
#[ignore = "needs a store"]
fn a_lost_reply_is_overcome() {
    at_each_request(&[Some(0)], |_| Action::lose_reply());
}

#[test]
#[ignore = "needs a store"]
fn a_byte_flipped_going_up_is_overcome() {
    at_each_request(&[Some(0)], |_| Action::flip_request_byte());
}

#[test]
#[ignore = "needs a store"]
fn a_kill_is_finished_by_the_next_run() {
    at_each_request(&[None], |pid| Action::forward().after(move || _ = kill_process(pid, Signal::KILL)));
}
