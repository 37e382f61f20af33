//! Reads an Ed25519 private key as OpenSSH, OpenSSL and key libraries write it.
//!
//! `ssh-key` takes only what `ssh-keygen` itself writes: 70 columns, under 8 bytes of padding and a comment in UTF-8.
//! Python's `cryptography` writes 76 columns, and `ssh-keygen` signs with that.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use ssh_key::private::Ed25519Keypair;

const PASSPHRASE: &str = "has a passphrase, which an unattended job cannot type";
const OTHER_TYPE: &str = "is not an Ed25519 key";
const PUBLIC: &str = "is the public key, not the private one";
const DAMAGED: &str = "is damaged or cut short";

/// In PKCS #8, an Ed25519 key is these bytes and then its seed (RFC 8410).
const PKCS8_START: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// The error completes "the signing key …".
pub(super) fn parse(text: &str) -> Result<Ed25519Keypair, &'static str> {
    let Some((label, rest)) = text.split_once("-----BEGIN ").and_then(|(_, rest)| rest.split_once("-----")) else {
        return Err(if text.contains("PuTTY-User-Key-File") {
            "is in PuTTY's format, which `puttygen KEY -O private-openssh -o FILE` converts"
        } else if text.contains(" AAAA") || text.contains("PUBLIC KEY") {
            PUBLIC
        } else {
            "is no OpenSSH Ed25519 private key"
        });
    };
    if rest.contains("-----BEGIN ") && rest.matches("PRIVATE KEY-----").count() > 1 {
        return Err("holds more than one key");
    }
    let bytes = || {
        let (body, _) = rest.split_once("-----END ").ok_or(DAMAGED)?;
        BASE64.decode(body.split_whitespace().collect::<String>()).map_err(|_| DAMAGED)
    };
    match label {
        "OPENSSH PRIVATE KEY" => in_openssh(&bytes()?).unwrap_or(Err(DAMAGED)),
        "PRIVATE KEY" => {
            let bytes = bytes()?;
            let seed = bytes.strip_prefix(PKCS8_START).ok_or("is not a plain Ed25519 key")?;
            Ok(Ed25519Keypair::from_seed(seed.try_into().map_err(|_| DAMAGED)?))
        }
        "ENCRYPTED PRIVATE KEY" => Err(PASSPHRASE),
        "PUBLIC KEY" => Err(PUBLIC),
        _ => Err(OTHER_TYPE),
    }
}

/// Follows OpenSSH's `PROTOCOL.key` as far as the seed. `None` if the key is damaged.
fn in_openssh(bytes: &[u8]) -> Option<Result<Ed25519Keypair, &'static str>> {
    let mut rest = bytes.strip_prefix(b"openssh-key-v1\0")?;
    let (cipher, _kdf, _kdf_options) = (field(&mut rest)?, field(&mut rest)?, field(&mut rest)?);
    let mut rest = rest.strip_prefix(&1_u32.to_be_bytes())?;
    let (mut public, private) = (field(&mut rest)?, field(&mut rest)?);
    if field(&mut public)? != b"ssh-ed25519" {
        return Some(Err(OTHER_TYPE));
    }
    if cipher != b"none" {
        return Some(Err(PASSPHRASE));
    }
    let (_check_numbers, mut rest) = private.split_at_checked(8)?;
    let (_kind, _public, secret) = (field(&mut rest)?, field(&mut rest)?, field(&mut rest)?);
    let pair = Ed25519Keypair::from_seed(secret.first_chunk()?);
    // A damaged seed would sign all the same, as a key that no auditor has.
    (pair.public.0 == field(&mut public)?).then_some(Ok(pair))
}

/// Takes a length and so many bytes from the front.
fn field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (field, rest) = rest.split_at_checked(u32::from_be_bytes(*length).try_into().ok()?)?;
    *bytes = rest;
    Some(field)
}
