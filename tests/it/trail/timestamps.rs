//! RFC 3161 tokens. `tests/fixtures/timestamps/make.sh` makes the tokens and certificates.

mod authorities;

use std::fs;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use cms::content_info::ContentInfo;
use cms::signed_data::{SignedData, SignerInfo};
use der::{Any, Decode, Encode};
use serde_json::{Value, json};

use super::{ANCHOR, EVIDENCE, Fixture, LOG, finds, first_message, utf16};
use crate::support::Worm;

fn fixture(name: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/timestamps").join(name)).unwrap()
}

/// Gives the first checkpoint this token.
fn stamp(trail: &Fixture, token: &[u8]) {
    trail.remove(ANCHOR);
    trail.forge(EVIDENCE, |checkpoints| {
        let digest = checkpoints[0]["root_sha256"].clone();
        // Only the signed time counts; this one lies outside every good certificate's validity.
        checkpoints[0]["token"] = json!({
            "tsa": "rfc3161", "digest": digest, "gen_time": "2000-06-01T00:00:00+00:00", "token_b64": BASE64.encode(token),
        });
    });
}

/// The trail that the fixtures' tokens were made for.
fn stamped(token: &[u8]) -> Fixture {
    let trail = Fixture::empty();
    trail.put(LOG, fixture("log.jsonl"));
    trail.writer().unwrap().close().unwrap();
    stamp(&trail, token);
    trail
}

fn trusting(trail: &Fixture, certificates: &[&str]) -> Worm {
    trail.put("tsa.pem", certificates.iter().flat_map(|name| fixture(&format!("{name}.pem"))).collect::<Vec<_>>());
    trail.check().env("PRAXIS_TSA_CERT", trail.path("tsa.pem"))
}

#[track_caller]
fn fails(check: Worm, cause: &str) {
    let report = finds(check, &["timestamp"]);
    assert!(first_message(&report).contains(cause), "{}", first_message(&report));
}

/// The P-256 token, with its one signer replaced by what `change` makes of it.
fn with_signers(change: fn(SignerInfo) -> Vec<SignerInfo>) -> Vec<u8> {
    let mut info = ContentInfo::from_der(&fixture("p256-sha256.der")).unwrap();
    let mut signed: SignedData = info.content.decode_as().unwrap();
    signed.signer_infos = change(signed.signer_infos.0.as_slice()[0].clone()).try_into().unwrap();
    info.content = Any::encode_from(&signed).unwrap();
    info.to_der().unwrap()
}

#[test]
fn rsa_and_ecdsa_tokens_pass_under_their_own_certificate_alone() {
    for name in ["rsa-sha256", "rsa-sha384", "rsa-sha512", "p256-sha256", "p256-sha512", "p384-sha384", "p521-sha512"] {
        let (trail, own) = (stamped(&fixture(&format!("{name}.der"))), name.split('-').next().unwrap());
        assert_eq!(finds(trusting(&trail, &[own]), &[])["warnings"], json!([]), "{name}");
        let others: Vec<_> = ["rsa", "p256", "p384", "p521"].into_iter().filter(|other| *other != own).collect();
        fails(trusting(&trail, &others), "not signed by");
    }
}

#[test]
fn a_token_that_carries_a_certificate_twice_passes() {
    finds(trusting(&stamped(&fixture("p256-repeated-certificate.der")), &["p256"]), &[]);
}

#[test]
fn the_signed_time_must_lie_within_one_certificates_validity() {
    let trail = stamped(&fixture("p256-sha256.der"));
    fails(trusting(&trail, &["p256-expired"]), "validity");
    fails(trusting(&trail, &["p256-future", "rsa"]), "validity");
    finds(trusting(&trail, &["rsa", "p256-expired", "p256"]), &[]);
}

#[test]
fn without_a_certificate_the_signature_is_reported_as_unchecked() {
    stamped(&fixture("rsa-sha256.der")).check().exits(0).says("unchecked").says("PRAXIS_TSA_CERT");
}

#[test]
fn a_token_for_something_else_fails_with_or_without_a_certificate() {
    let other_log = Fixture::with_args(&[]);
    stamp(&other_log, &fixture("p256-sha256.der"));
    for trail in [other_log, stamped(&fixture("p256-sha3-imprint.der"))] {
        fails(trail.check(), "stamps something other");
        fails(trusting(&trail, &["p256"]), "stamps something other");
    }
}

#[test]
fn a_token_that_was_tampered_with_or_is_weakly_signed_fails() {
    let good = fixture("p256-sha256.der");
    let flipped = |at: usize| {
        let mut token = good.clone();
        token[at] ^= 1;
        token
    };
    // The tag of the first `GeneralizedTime` is followed by its length and the century.
    let time = good.windows(4).position(|bytes| matches!(bytes, [0x18, 15..=19, b'2', b'0'])).unwrap() + 2;
    let two_signers = |signer: SignerInfo| {
        vec![SignerInfo { signature: der::asn1::OctetString::new([0]).unwrap(), ..signer.clone() }, signer]
    };
    for (token, cause) in [
        (flipped(good.len() - 1), "not signed by"),
        (flipped(time + 13), "signed attributes"),
        (with_signers(|signer| vec![SignerInfo { signed_attrs: None, ..signer }]), "signed attributes"),
        (with_signers(|_| Vec::new()), "exactly one signer"),
        (with_signers(two_signers), "exactly one signer"),
        (fixture("rsa-sha1.der"), "SHA-256, SHA-384 or SHA-512"),
        (good[..good.len() / 2].to_vec(), "no readable"),
        (Vec::new(), "no readable"),
    ] {
        fails(trusting(&stamped(&token), &["p256", "rsa"]), cause);
    }
}

#[test]
fn a_token_of_the_wrong_shape_fails() {
    for (key, value, cause) in [
        ("tsa", json!("notary"), "unknown kind"),
        ("digest", json!("0".repeat(64)), "another digest"),
        ("digest", Value::Null, "missing or unreadable"),
        ("token_b64", json!("not base64!"), "Base64"),
        ("token_b64", Value::Null, "Base64"),
    ] {
        let trail = stamped(&fixture("rsa-sha256.der"));
        trail.forge(EVIDENCE, |checkpoints| checkpoints[0]["token"][key] = value);
        fails(trail.check(), cause);
    }
}

#[test]
fn a_local_token_fails_once_an_authority_is_configured() {
    fails(trusting(&Fixture::with_args(&[]), &["rsa"]), "anyone can forge");
}

#[test]
fn the_certificate_file_is_read_as_editors_save_it_and_refused_if_it_holds_none() {
    let trail = stamped(&fixture("rsa-sha256.der"));
    let check = || trail.check().env("PRAXIS_TSA_CERT", trail.path("tsa.pem"));
    check().exits(2).says("tsa.pem");
    let pem = String::from_utf8(fixture("rsa.pem")).unwrap();
    let marked = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    for saved in [utf16(&marked, u16::to_le_bytes), marked.into(), format!("subject=CN = Test\n{}", pem.trim()).into()]
    {
        trail.put("tsa.pem", saved);
        finds(check(), &[]);
    }
    for unfit in [Vec::new(), fixture("rsa-sha256.der"), pem[..200].into()] {
        trail.put("tsa.pem", unfit);
        check().exits(2).says("no readable PEM certificate");
    }
}
