//! Signed manifests.

use std::fs;

use praxis_worm::Role;
use praxis_worm::retention::Clock;

use super::fixture::{AuditFixture, NO_ALARM, alarms, object};
use crate::support::{Workdir, alarms_in, rewrite};

#[test]
fn any_listed_key_will_do_and_no_other() {
    let dir = Workdir::new();
    let old = dir.key("old");
    let new = dir.key("new");
    dir.archive("a", &["--signing-key", "old"]);
    dir.archive("b", &["--signing-key", "new"]);
    fs::write(dir.path("both"), format!("# Keys\n{old} retired\n\nops@example.org {new}\n")).unwrap();
    assert_eq!(alarms_in(&dir.worm(&["verify", "--signer", "both"]).json(0)), NO_ALARM);
    assert_eq!(alarms_in(&dir.worm(&["verify", "--signer", "new.pub"]).json(1)), ["error signature"]);
}

#[test]
fn an_unsigned_bundle_passes_only_if_the_store_received_it_before_signing_began() {
    let mut fixture = AuditFixture::new(30, 30).signed();
    fixture.sealing.signing_key = None;
    fixture.bundle();
    assert_eq!(alarms(&fixture.verify()), ["error signature"]);
    let late = fixture.trail();
    fixture.demands.signed_since = Some(fixture.clock.now());
    assert_eq!(alarms(&fixture.verify()), NO_ALARM);
    fixture.archive(&late);
    assert_eq!(alarms(&fixture.verify()), ["error signature"]);
}

#[test]
fn a_signature_of_another_manifest_fails_even_without_signers() {
    let mut fixture = AuditFixture::new(30, 30).signed();
    let first = fixture.bundle();
    let second = fixture.bundle();
    fixture.overwrite(object(&first, Role::Signature), fixture.read(object(&second, Role::Signature)));
    fixture.demands.signers = None;
    assert_eq!(alarms(&fixture.verify()), ["error signature"]);
}

#[test]
fn a_signature_is_locked_like_its_manifest_and_is_not_hidden_by_a_later_one() {
    let fixture = AuditFixture::new(30, 90).signed();
    let bundle = fixture.bundle();
    assert_eq!(object(&bundle, Role::Signature).lock, object(&bundle, Role::Manifest).lock);
    fixture.put(&object(&bundle, Role::Signature).key, "other");
    assert_eq!(alarms(&fixture.verify()), ["warning foreign-version"]);
}

#[test]
fn a_rerun_adds_a_missing_signature_once() {
    let dir = Workdir::new();
    dir.key("key");
    dir.archive("a", &[]);
    dir.worm(&["verify", "--signer", "key.pub"]).exits(1).says("not signed");
    for _ in 0..2 {
        dir.worm(&["archive", "a"]).env("PRAXIS_WORM_SIGNING_KEY", "key").exits(0);
    }
    dir.worm(&["verify", "--signer", "key.pub", "--strict"]).exits(0);
}

#[test]
fn a_rerun_does_not_sign_a_manifest_that_misstates_the_trail() {
    let dir = Workdir::new();
    dir.key("key");
    let id = dir.archive("a", &[]);
    rewrite(&dir.stored(&id, "manifest.json"), r#""records": 20"#, r#""records": 19"#);
    dir.worm(&["archive", "a", "--signing-key", "key"]).exits(1);
    assert!(!dir.stored(&id, "manifest.json.sig").exists());
}

#[test]
fn a_key_that_cannot_sign_is_refused_before_anything_is_stored() {
    let dir = Workdir::new();
    dir.key("key");
    crate::support::TrailSpec::default().write(dir.path("a"));
    dir.worm(&["archive", "a", "--signing-key", "key.pub"]).exits(2).says("is the public key");
    dir.worm(&["archive", "a", "--signing-key", "absent"]).exits(2);
    assert!(!dir.path("store/365d").exists());
}

#[test]
fn signers_are_read_as_editors_save_them_and_no_restriction_is_ignored() {
    let dir = Workdir::new();
    let key = dir.key("key");
    dir.archive("a", &["--signing-key", "key"]);
    let exits = |bytes: Vec<u8>, code| {
        fs::write(dir.path("signers"), bytes).unwrap();
        dir.worm(&["verify", "--signer", "signers"]).exits(code);
    };
    exits(format!("\u{feff}{key}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect(), 0);
    for start in ["\u{feff}", "  ", "valid-user@example.org ", r#"ops namespaces="git,praxis-worm" "#] {
        exits(format!("{start}{key}\r\n").into(), 0);
    }
    for start in [
        r#"ops namespaces="git""#,
        r#"ops namespaces="praxis-worm-test""#,
        r#"ops namespaces="*,!praxis-worm""#,
        r#"ops Valid-Before="2020""#,
        "ops cert-authority",
        "@revoked ops",
        "#",
    ] {
        exits(format!("{start} {key}\n").into(), 2);
    }
}
