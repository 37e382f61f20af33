//! A real store behind a proxy that fails.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;

use super::fixture::{RECORD, Workstation, intact};
use crate::proxy::{Action, Proxy};
use crate::support::{endpoint, wait_for};

#[test]
#[ignore = "needs a store"]
fn a_silent_store_holds_up_neither_the_command_nor_the_end_of_its_output() {
    let station = Workstation::with_bucket();
    let proxy = Proxy::start(&endpoint(), |_| Action::silence());
    // The timeout outlasts the test, so whatever waited for the store would never happen.
    let run = station.run(&[], RECORD).env("AWS_ENDPOINT_URL", proxy.url()).env("PRAXIS_WORM_TIMEOUT", "3600");
    let mut window = station.open(run);
    wait_for("a request", || !proxy.requests().is_empty());
    window.call();
    window.end_input();
    window.child.stdout.take().unwrap().read_to_end(&mut Vec::new()).unwrap();
    wait_for("a second stop to end the wait", || {
        window.signal_group(Signal::TERM);
        window.child.try_wait().unwrap().is_some()
    });
    window.wait().exited(3).says("stopped before the store had confirmed");
    station.worm(&["status"]).run().says("waits in the spool: the store had not yet confirmed it");
    station.run(&[], ":").exits(0);
    assert_eq!((station.bundles(), station.waiting()), (vec![intact(2)], vec![]));
}

#[test]
#[ignore = "needs a store"]
fn a_refusal_shows_in_status_while_it_lasts() {
    let station = Workstation::with_bucket();
    let refuses = Arc::new(AtomicBool::new(true));
    let proxy = Proxy::start(&endpoint(), {
        let refuses = refuses.clone();
        move |_| if refuses.load(Ordering::SeqCst) { Action::error(403, "AccessDenied") } else { Action::forward() }
    });
    let through_proxy = |command: crate::support::Worm| command.env("AWS_ENDPOINT_URL", proxy.url());
    let status = || through_proxy(station.worm(&["status"])).run();
    through_proxy(station.run(&[], RECORD)).exits(2);
    let window = station.open(through_proxy(station.run(&[], RECORD)));
    wait_for("both items", || {
        ["is not being shipped: ", "waits in the spool: "].iter().all(|text| status().stdout.contains(text))
    });
    assert_eq!(status().stdout.matches("AccessDenied").count(), 2, "{:?}", status());

    refuses.store(false, Ordering::SeqCst);
    station.wait_until_shipped(1);
    wait_for("the item to go", || !status().stdout.contains("is not being shipped"));
    window.close().exited(0);
    assert_eq!((station.bundles(), station.waiting()), (vec![intact(1), intact(1)], vec![]));
    status().exited(0);
}

#[test]
#[ignore = "needs a store"]
fn a_mirror_that_is_down_keeps_the_trail_in_the_spool_but_not_out_of_the_store() {
    let station = Workstation::with_bucket();
    station.write("mirror.env", "AWS_ENDPOINT_URL=http://127.0.0.1:9\nAWS_ACCESS_KEY_ID=test\nAWS_SECRET_ACCESS_KEY=test\nAWS_REGION=us-east-1\n");
    station.run(&["--mirror", "s3://mirror", "--mirror-env-file", "mirror.env"], RECORD).exits(3);
    assert_eq!(station.bundles(), [intact(1)]);
    station.worm(&["status"]).exits(1).says("is archived, but not in the mirror");
}
