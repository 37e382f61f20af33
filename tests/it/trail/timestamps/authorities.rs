//! The reader's certificates decide whose time-stamps count, in `verify`, `report` and `prove`.

use std::fs;

use praxis_worm::Digest;
use rustls_pki_types::CertificateDer;
use rustls_pki_types::pem::PemObject;
use serde_json::{Value, json};

use super::{fixture, stamped};
use crate::support::{Workdir, Worm, alarms_in, append, id_of};
use crate::trail::{Fixture, LOG};

/// An archived trail, with the folder `restored` and the file `proof`.
struct Audit(Workdir);

impl Audit {
    fn of(trail: &Fixture, operators: Option<&str>, arguments: &[&str]) -> Self {
        let audit = Self(Workdir::new());
        let exit = arguments.contains(&"--allow-broken").into();
        let id = id_of(&audit.worm(operators, &[&["archive"], arguments].concat()).arg(trail.folder()).json(exit));
        audit.worm(None, &["restore", &id, "--to", "restored"]).exits(0);
        fs::write(audit.0.path("proof"), audit.worm(None, &["prove", &id, "--record", "0"]).exits(0).stdout).unwrap();
        audit
    }

    fn worm(&self, certificate: Option<&str>, arguments: &[&str]) -> Worm {
        let command = self.0.worm(arguments);
        let Some(name) = certificate else { return command };
        fs::write(self.0.path("tsa.pem"), fixture(&format!("{name}.pem"))).unwrap();
        command.env("PRAXIS_TSA_CERT", "tsa.pem")
    }
}

const VERIFY: [&[&str]; 2] = [&["verify"], &["verify", "--dir", "restored"]];
const PROVE: &[&str] = &["prove", "--check", "proof"];

fn by_p256() -> Fixture {
    stamped(&fixture("p256-sha256.der"))
}

/// The signed time is read from the token's bytes, since the checkpoint beside it states another.
fn attestation(trusted_by_reader: bool, covers_whole_log: bool) -> Value {
    let token = fixture("p256-sha256.der");
    let at = token.windows(4).position(|bytes| matches!(bytes, [0x18, 15..=19, b'2', b'0'])).unwrap();
    let (date, time) = str::from_utf8(&token[at + 2..][..token[at + 1].into()]).unwrap().split_at(8);
    json!({
        "authority": "CN=Test authority p256",
        "certificate_sha256": Digest::of(&CertificateDer::from_pem_slice(&fixture("p256.pem")).unwrap()),
        "trusted_by_reader": trusted_by_reader,
        "time": format!("{date}T{time}").parse::<praxis_worm::Timestamp>().unwrap(),
        "covers_whole_log": covers_whole_log,
    })
}

#[test]
fn stamps_that_the_readers_certificates_refuse_fail_whatever_the_manifest_trusts() {
    for (trail, operators, readers) in [
        (by_p256(), Some("p256"), "rsa"),
        (by_p256(), Some("p256"), "p256-expired"),
        (by_p256(), None, "rsa"),
        (Fixture::clean(), None, "rsa"),
    ] {
        let audit = Audit::of(&trail, operators, &[]);
        for command in VERIFY.into_iter().chain([&["verify", "--quick"][..]]) {
            let document = audit.worm(Some(readers), command).json(1);
            assert_eq!(alarms_in(&document), ["error timestamp"], "{command:?}");
            let bundle = &document["bundles"][0];
            assert_eq!([&bundle["has_trusted_timestamps"], &bundle["timestamp"]], [&json!(false), &Value::Null]);
        }
        audit.worm(Some(readers), PROVE).exits(1).says("time-stamp token");
        audit.worm(Some(readers), &["report", "--html", "page"]).exits(1);
    }
}

#[test]
fn the_answer_says_whose_authority_was_used_and_what_time_it_attests() {
    for (operators, readers, whose) in [
        (Some("p256"), Some("p256"), "your certificate"),
        (None, Some("p256"), "your certificate"),
        (Some("p256"), None, "the operator's"),
    ] {
        let (audit, expected) = (Audit::of(&by_p256(), operators, &[]), attestation(readers.is_some(), true));
        let second = &expected["time"].as_str().unwrap()[..19];
        for command in VERIFY {
            let bundle = &audit.worm(readers, command).arg("--strict").json(0)["bundles"][0];
            assert_eq!([&bundle["timestamp"], &bundle["has_trusted_timestamps"]], [&expected, &json!(true)]);
        }
        assert_eq!(audit.worm(readers, PROVE).json(0)["timestamp"], expected);
        for command in [VERIFY[0], PROVE] {
            audit.worm(readers, command).exits(0).says("CN=Test authority p256").says(whose).says(second);
        }
        audit.worm(readers, &["report", "--html", "page"]).exits(0);
        assert!(fs::read_to_string(audit.0.path("page")).unwrap().contains("CN=Test authority p256"));
    }
}

#[test]
fn a_stamp_that_was_not_checked_is_not_called_trusted() {
    let audit = Audit::of(&by_p256(), Some("p256"), &[]);
    let quick = || audit.worm(Some("p256"), &["verify", "--quick"]);
    assert_eq!(quick().json(0)["bundles"][0]["has_trusted_timestamps"], false);
    quick().exits(0).says("Not attested: the times of 1 bundle");
    Audit::of(&by_p256(), None, &[]).worm(None, PROVE).exits(0).says("not checked");
}

#[test]
fn a_proof_cannot_show_a_stamp_if_records_follow_the_last_checkpoint() {
    let trail = by_p256();
    let mut record = trail.values(LOG).remove(0);
    (record["seq"], record["prev_hash"]) = (json!(1), record.as_object_mut().unwrap().remove("entry_hash").unwrap());
    record["entry_hash"] = json!(Digest::of(record.to_string().as_bytes()));
    append(&trail.path(LOG), format!("{record}\n"));
    let audit = Audit::of(&trail, Some("p256"), &[]);
    assert_eq!(audit.worm(Some("p256"), PROVE).json(0)["timestamp"], Value::Null);
    audit.worm(Some("p256"), PROVE).exits(0).says("the time-stamp was not checked");
    audit.worm(Some("rsa"), PROVE).exits(1);
    assert_eq!(audit.worm(Some("p256"), VERIFY[0]).json(0)["bundles"][0]["timestamp"], attestation(true, false));
}

#[test]
fn a_bundle_that_was_sealed_as_broken_for_its_stamps_is_no_news_and_is_not_trusted() {
    let audit = Audit::of(&by_p256(), Some("rsa"), &["--allow-broken"]);
    for readers in [None, Some("rsa")] {
        let document = audit.worm(readers, VERIFY[0]).json(0);
        assert_eq!(alarms_in(&document), ["warning timestamp"]);
        assert_eq!(document["bundles"][0]["has_trusted_timestamps"], false);
    }
}
