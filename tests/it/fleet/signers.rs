//! A key signs for its own source, and only in its own time.

use std::fs;

use praxis_worm::archive::Fleet;
use praxis_worm::bundle::Signers;
use praxis_worm::retention::Clock;

use super::{archive_as, central, open_findings, write};
use crate::audit::fixture::{AuditFixture, NO_ALARM, alarms, has};
use crate::support::Workdir;

/// web-1 and web-2 have a bundle each, and web-2's key has signed a second one as web-1, whose id is returned.
fn with_a_forgery() -> (Workdir, String) {
    let dir = Workdir::new();
    let [one, two] = ["web-1", "web-2"].map(|host| {
        let key = dir.key(host);
        archive_as(&dir, host, &["--signing-key", host]);
        key
    });
    write(&dir, "signers", &format!("web-1 {one}\nweb-2 {two}\n"));
    let forged = archive_as(&dir, "web-1", &["--signing-key", "web-2"]);
    (dir, forged)
}

fn give_second_key_to(dir: &Workdir, principals: &str) {
    let [one, two] = ["web-1.pub", "web-2.pub"].map(|name| fs::read_to_string(dir.path(name)).unwrap());
    write(dir, "signers", &format!("web-1 {one}\n{principals} {two}\n"));
}

#[test]
fn another_hosts_key_does_not_pass_however_the_run_is_limited() {
    let (dir, forged) = with_a_forgery();
    for limit in [&[][..], &["--source", "web-1"], &[&forged]] {
        let verify = || central(&dir, &[&["verify", "--signer", "signers"], limit].concat());
        assert_eq!(open_findings(&verify().json(1)), ["web-1 signature"]);
        verify().exits(1).says("the key of \"web-2\"").says("does not sign for web-1");
    }
    central(&dir, &["verify", "--signer", "signers", "--source", "web-2"]).exits(0).says("signed by web-2 (SHA256:");
    central(&dir, &["search", "--signer", "signers", "--source", "web-1"]).exits(1).says("does not sign for web-1");
}

#[test]
fn a_principal_that_is_no_source_means_any_unless_there_is_a_fleet_file() {
    let (dir, _) = with_a_forgery();
    write(&dir, "fleet.toml", "[sources.web-1]\n[sources.web-2]\n");
    let (none, forgery, both) =
        (&[][..], &["web-1 signature"][..], &["web-1 signature", "web-2 signature", "web-2 stale"][..]);
    for (principals, plain, strict) in [
        ("*", none, none),
        ("web-*", none, none),
        ("web-1,web-2", none, none),
        ("archiver", none, both),
        ("db-*", none, both),
        ("*-2", forgery, forgery),
        ("web-?,!web-1", forgery, forgery),
        ("archiver,web-2", forgery, forgery),
        ("archiver,!web-1", forgery, both),
    ] {
        give_second_key_to(&dir, principals);
        for (flags, expected) in [(&[][..], plain), (&["--fleet", "fleet.toml"], strict)] {
            let verify = central(&dir, &[&["verify", "--strict", "--signer", "signers"], flags].concat());
            assert_eq!(open_findings(&verify.json((!expected.is_empty()).into())), expected, "{principals} {flags:?}");
        }
    }
    give_second_key_to(&dir, "");
    central(&dir, &["verify", "--signer", "signers"]).exits(0);
    let with_fleet = central(&dir, &["verify", "--signer", "signers", "--fleet", "fleet.toml"]);
    with_fleet.exits(2).says("line 2 of signers has a key that names no source");
}

#[test]
fn without_a_store_a_different_key_is_a_warning_and_fails_only_with_strict() {
    let (dir, forged) = with_a_forgery();
    write(&dir, "proof.json", &central(&dir, &["prove", &forged, "--record", "1"]).exits(0).stdout);
    central(&dir, &["restore", &forged, "--to", "restored"]).exits(0);
    for command in [["prove", "--check", "proof.json"], ["verify", "--dir", "restored"]] {
        let run = |flags: &[&str]| central(&dir, &[&command[..], &["--signer", "signers"], flags].concat());
        give_second_key_to(&dir, "web-2");
        run(&[]).exits(0).says("different key").says("web-2 (SHA256:");
        run(&["--strict"]).exits(1).says("different key");
        give_second_key_to(&dir, "web-*");
        assert_eq!(run(&["--strict"]).exits(0).stderr, "");
        write(&dir, "signers", &format!("archiver {}", fs::read_to_string(dir.path("web-2.pub")).unwrap()));
        run(&["--strict"]).exits(0).says("archiver (SHA256:");
    }
}

fn trust(fixture: &mut AuditFixture, lines: &str) {
    let key = fs::read_to_string(fixture.dir.path("key.pub")).unwrap();
    write(&fixture.dir, "signers", &lines.replace("KEY", &key));
    fixture.demands.signers = Some(Signers::load(fixture.dir.path("signers")).unwrap());
}

#[test]
fn a_key_passes_only_for_bundles_that_are_dated_in_its_period() {
    let mut fixture = AuditFixture::new(365, 365).signed();
    // On the 1st, 2nd and 3rd of January 2030, a little after ten.
    for _ in 0..3 {
        fixture.bundle();
        fixture.pass_days(1);
    }
    for (lines, passing) in [
        (r#"host valid-before="20300103" KEY"#, [true, true, false]),
        (r#"host valid-before="203001021001Z" KEY"#, [true, false, false]),
        (r#"host valid-before="20300102100200Z" KEY"#, [true, true, false]),
        (r#"host valid-after="20300102Z",valid-before="20300103Z" KEY"#, [false, true, false]),
        ("host valid-before=\"20300102Z\" KEY\nhost valid-after=\"20300103Z\" KEY", [true, false, true]),
    ] {
        trust(&mut fixture, lines);
        let verification = fixture.verify();
        assert_eq!(verification.bundles.iter().map(|one| one.ok).collect::<Vec<_>>(), passing, "{lines}");
        assert!(has(&verification, "key-end-unproved"), "{lines}");
    }
    trust(&mut fixture, r#"host valid-before="20310101Z" KEY"#);
    assert_eq!(alarms(&fixture.verify()), NO_ALARM);
    assert!(!has(&fixture.verify(), "key-end-unproved"));

    trust(&mut fixture, "host KEY\nhost valid-before=\"20300101Z\" KEY");
    assert!(fixture.demands.signers.unwrap().warnings()[0].contains("line 1 trusts it with no end"));
}

#[test]
fn a_bundle_that_is_backdated_to_before_its_keys_end_fails_by_the_baseline_but_not_by_a_first_one() {
    let mut fixture = AuditFixture::new(365, 365).signed();
    fixture.demands.save_baseline = Some(fixture.dir.path("baseline"));
    fixture.bundle();
    assert!(fixture.verify().ok);
    fixture.bundle();
    let before_the_end = fixture.clock.now();
    fixture.pass_days(3);
    trust(&mut fixture, r#"host valid-before="20300102Z" KEY"#);
    assert_eq!(alarms(&fixture.verify()), NO_ALARM);

    let now = fixture.clock.now();
    fixture.clock.set(before_the_end);
    fixture.bundle();
    fixture.clock.set(now);
    for _ in 0..2 {
        fixture.pass_days(1);
        let verification = fixture.verify();
        assert_eq!(verification.bundles.iter().map(|one| one.ok).collect::<Vec<_>>(), [true, true, false]);
        assert_eq!(alarms(&verification), ["error signature"]);
    }
    fixture.demands.save_baseline = Some(fixture.dir.path("another"));
    let first = fixture.verify();
    assert!(first.ok && has(&first, "key-end-unproved"));
}

#[test]
fn a_source_that_only_the_baseline_remembers_keeps_its_key_to_itself() {
    let (dir, _) = with_a_forgery();
    central(&dir, &["verify", "--save-baseline", "baseline"]).exits(0);
    fs::remove_dir_all(dir.path("store/365d/web-2")).unwrap();
    for command in ["verify", "search"] {
        let run = || central(&dir, &[command, "--source", "web-1", "--signer", "signers"]);
        run().exits(0);
        run().arg("--baseline=baseline").exits(1).says("does not sign for web-1");
    }
}

#[test]
fn signed_since_excuses_no_bundle_that_the_baseline_saw_arrive_later() {
    let (ended, good) = (r#"host valid-before="20300102Z" KEY"#, "host KEY");
    for (is_signed, line, passes) in
        [(false, good, false), (true, ended, false), (true, "other KEY", false), (true, good, true)]
    {
        let mut fixture = AuditFixture::new(365, 365).signed();
        let key = fixture.sealing.signing_key.take();
        write(&fixture.dir, "fleet.toml", "[sources.host]");
        fixture.demands.fleet = Some(Fleet::load(fixture.dir.path("fleet.toml")).unwrap());
        fixture.demands.save_baseline = Some(fixture.dir.path("baseline"));
        fixture.demands.signed_since = Some("2030-01-02T00:00:00Z".parse().unwrap());
        trust(&mut fixture, line);
        fixture.bundle();
        assert!(fixture.verify().ok);
        // This one is new to the baseline too, but no run has missed it since signing began.
        fixture.bundle();
        let before_signing = fixture.clock.now();
        fixture.pass_days(3);
        assert_eq!(alarms(&fixture.verify()), NO_ALARM);

        let now = fixture.clock.now();
        fixture.clock.set(before_signing);
        fixture.sealing.signing_key = key.filter(|_| is_signed);
        fixture.bundle();
        fixture.clock.set(now);
        for _ in 0..2 {
            fixture.pass_days(1);
            let passing: Vec<_> = fixture.verify().bundles.iter().map(|one| one.ok).collect();
            assert_eq!(passing, [true, true, passes], "{is_signed} {line}");
        }
    }
}
