//! RFC 3161 time-stamp tokens, and the authorities whose certificates they are checked against.

use std::path::Path;
use std::sync::Arc;

use aws_lc_rs::{digest, signature};
use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use cms::content_info::ContentInfo;
use cms::signed_data::{EncapsulatedContentInfo, SignerInfo};
use der::asn1::{AnyRef, ObjectIdentifier as Oid, OctetStringRef, SetOfVec};
use der::oid::db::{rfc5911, rfc5912};
use der::{Decode, DecodeValue, Encode, EncodePem, FixedTag, Reader, SliceReader, Tag, Tagged};
use jiff::Timestamp;
use rustls_pki_types::CertificateDer;
use rustls_pki_types::pem::PemObject;
use serde::{Deserialize, Serialize};
use x509_cert::Certificate;
use x509_tsp::MessageImprint;

use crate::error::{Error, Result};
use crate::{Digest, disk};

const TST_INFO: Oid = Oid::new_unwrap("1.2.840.113549.1.9.16.1.4");
const LARGEST_FILE: u64 = 256 << 10;

/// The certificates of the time-stamp authorities that are trusted. The default has none.
#[derive(Clone, Debug, Default)]
pub struct Authorities(Arc<[Certificate]>);

/// An authority's word that a log existed by a certain time.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Attestation {
    /// The subject of the certificate that signed the time-stamp. Anyone can choose a name, so compare the digest.
    pub authority: String,
    /// The SHA-256 fingerprint of that certificate.
    pub certificate_sha256: Digest,
    /// Whether the reader gave the certificate. If not, it came from the manifest, and so from the operator.
    pub trusted_by_reader: bool,
    /// The time that the authority signed.
    pub time: Timestamp,
    /// Whether the stamp is of the whole log, and not only of the records up to its last checkpoint.
    pub covers_whole_log: bool,
}

/// A token that names its checkpoint's root.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Stamp {
    /// The host's own word.
    Local,
    /// There is no certificate to check its signature with.
    Unchecked,
    Signed {
        root: Digest,
        certificate: usize,
        time: Timestamp,
    },
}

/// A checkpoint's `token`.
#[derive(Deserialize)]
pub(super) struct Token {
    tsa: String,
    digest: Digest,
    token_b64: Option<String>,
}

impl Authorities {
    /// Reads a PEM file with one or more certificates, such as `PRAXIS_TSA_CERT` names.
    ///
    /// # Errors
    /// If the file is unreadable or holds no certificate.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_pem(&disk::read_text(path, LARGEST_FILE)?).ok_or_else(|| {
            let message = format!("{} holds no readable PEM certificate", path.display());
            Error::input(
                message,
                "Give the authority's own certificate; `openssl x509 -inform der` converts a DER file.",
            )
        })
    }

    pub(crate) fn from_pem(pem: &str) -> Option<Self> {
        let parse = |der: Result<CertificateDer<'_>, _>| Certificate::from_der(&der.ok()?).ok();
        let certificates: Arc<[_]> =
            CertificateDer::pem_slice_iter(pem.as_bytes()).map(parse).collect::<Option<_>>()?;
        (!certificates.is_empty()).then_some(Self(certificates))
    }

    /// The certificates alone, without whatever else their file held.
    pub(crate) fn to_pem(&self) -> Option<String> {
        let pem: String = self.0.iter().filter_map(|one| one.to_pem(der::pem::LineEnding::LF).ok()).collect();
        (!pem.is_empty()).then_some(pem)
    }

    /// Whether there is no certificate.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// What a stamp that these certificates accepted says about the log with this root.
    pub(crate) fn attestation(&self, stamp: Stamp, log_root: &Digest, trusted_by_reader: bool) -> Option<Attestation> {
        let Stamp::Signed { root, certificate, time } = stamp else { return None };
        let certificate = self.0.get(certificate)?;
        Some(Attestation {
            authority: certificate.tbs_certificate.subject.to_string(),
            certificate_sha256: Digest::of(&certificate.to_der().ok()?),
            trusted_by_reader,
            time,
            covers_whole_log: root == *log_root,
        })
    }

    /// Checks the token of one checkpoint, such as a manifest quotes, with nothing else at hand. `None` if the line
    /// is torn.
    pub(crate) fn check_checkpoint(&self, line: &str) -> Option<Result<Stamp, &'static str>> {
        #[derive(Deserialize)]
        struct Checkpoint {
            root_sha256: Digest,
            #[serde(default)]
            token: serde_json::Value,
        }
        let checkpoint: Checkpoint = serde_json::from_str(line).ok()?;
        Some(self.check_token(serde_json::from_value(checkpoint.token).ok(), &checkpoint.root_sha256))
    }

    /// The error completes "a time-stamp token that …".
    pub(super) fn check_token(&self, token: Option<Token>, root: &Digest) -> Result<Stamp, &'static str> {
        let token = token.ok_or("is missing or unreadable")?;
        match token.tsa.as_str() {
            _ if token.digest != *root => Err("names another digest than the checkpoint's root"),
            "local" if self.is_empty() => Ok(Stamp::Local),
            "local" => Err("is a local one, which anyone can forge, though a time-stamp authority is configured"),
            "rfc3161" => {
                let der = token.token_b64.and_then(|text| BASE64.decode(text).ok()).ok_or("is not in Base64")?;
                self.check(&der, root)
            }
            _ => Err("is of an unknown kind"),
        }
    }

    /// Checks that `token` stamps `root`, and its signature if there is a certificate. The error says why not.
    pub(crate) fn check(&self, token: &[u8], root: &Digest) -> Result<Stamp, &'static str> {
        const UNREADABLE: &str = "is no readable RFC 3161 token";
        let (content, signers) = signed_data_in(token).ok_or(UNREADABLE)?;
        let content =
            content.econtent.as_ref().filter(|_| content.econtent_type == TST_INFO).ok_or(UNREADABLE)?.value();
        let (imprint, time) = stamp_in(content).ok_or(UNREADABLE)?;
        if imprint.hash_algorithm.oid != rfc5912::ID_SHA_256 || imprint.hashed_message.as_bytes() != root.0 {
            return Err("stamps something other than the checkpoint's root");
        }
        if self.is_empty() {
            return Ok(Stamp::Unchecked);
        }
        let [signer] = signers.as_slice() else { return Err("does not have exactly one signer") };
        let algorithm = match signer.digest_alg.oid {
            rfc5912::ID_SHA_256 => &digest::SHA256,
            rfc5912::ID_SHA_384 => &digest::SHA384,
            rfc5912::ID_SHA_512 => &digest::SHA512,
            _ => return Err("is not signed with SHA-256, SHA-384 or SHA-512"),
        };
        let message = signed_message(signer, digest::digest(algorithm, content).as_ref())
            .ok_or("has signed attributes that do not match its content")?;
        let mut signers = self.0.iter().enumerate().filter(|(_, one)| has_signed(one, signer, &message)).peekable();
        signers.peek().ok_or("is not signed by any of the time-stamp authority's certificates")?;
        let (certificate, _) =
            signers.find(|(_, one)| is_valid_at(one, time)).ok_or("has a time outside its certificate's validity")?;
        Ok(Stamp::Signed { root: *root, certificate, time })
    }
}

/// The content and signers of a `SignedData`. The certificates that it carries are never trusted, and are passed
/// over unread: `cms` refuses a set that repeats one, which OpenSSL sends if the chain file holds the signer's.
fn signed_data_in(token: &[u8]) -> Option<(EncapsulatedContentInfo, Vec<SignerInfo>)> {
    let info = ContentInfo::from_der(token).ok().filter(|info| info.content_type == rfc5911::ID_SIGNED_DATA)?;
    let fields: Vec<AnyRef<'_>> = info.content.decode_as().ok()?;
    let [_version, _digests, content, .., signers] = fields[..] else { return None };
    let signers: SetOfVec<SignerInfo> = signers.decode_as().ok()?;
    Some((content.decode_as().ok()?, signers.into_vec()))
}

/// The imprint and time of a `TSTInfo`. Read field by field, as `der` refuses the fractions of a second that
/// RFC 3161 allows.
fn stamp_in(content: &[u8]) -> Option<(MessageImprint, Timestamp)> {
    let sequence = AnyRef::from_der(content).ok().filter(|any| any.tag() == Tag::Sequence)?;
    let mut fields = SliceReader::new(sequence.value()).ok()?;
    let (_version, _policy): (u8, AnyRef<'_>) = (fields.decode().ok()?, fields.decode().ok()?);
    let imprint = fields.decode().ok()?;
    let (_serial, time): (AnyRef<'_>, AnyRef<'_>) = (fields.decode().ok()?, fields.decode().ok()?);
    let (date, time_of_day) = str::from_utf8(time.value()).ok()?.split_at_checked(8)?;
    (time.tag() == Tag::GeneralizedTime).then_some((imprint, format!("{date}T{time_of_day}").parse().ok()?))
}

/// What the signer signed, if its attributes name the content with this digest.
fn signed_message(signer: &SignerInfo, content_digest: &[u8]) -> Option<Vec<u8>> {
    let content_type: Oid = sole_attribute(signer, rfc5911::ID_CONTENT_TYPE)?;
    let claimed: OctetStringRef<'_> = sole_attribute(signer, rfc5911::ID_MESSAGE_DIGEST)?;
    if content_type != TST_INFO || claimed.as_bytes() != content_digest {
        return None;
    }
    signer.signed_attrs.as_ref()?.to_der().ok()
}

fn sole_attribute<'a, T: DecodeValue<'a> + FixedTag + 'a>(signer: &'a SignerInfo, oid: Oid) -> Option<T> {
    let attributes = signer.signed_attrs.as_ref()?.iter().filter(|attribute| attribute.oid == oid);
    let mut values = attributes.flat_map(|attribute| attribute.values.iter());
    let value = values.next()?.decode_as().ok();
    value.filter(|_| values.next().is_none())
}

fn has_signed(certificate: &Certificate, signer: &SignerInfo, message: &[u8]) -> bool {
    use rfc5912::{ID_SHA_256, ID_SHA_384, ID_SHA_512, RSA_ENCRYPTION, SECP_256_R_1, SECP_384_R_1, SECP_521_R_1};
    let key = &certificate.tbs_certificate.subject_public_key_info;
    let curve = key.algorithm.parameters.as_ref().and_then(|parameters| parameters.decode_as::<Oid>().ok());
    let algorithm: &dyn signature::VerificationAlgorithm =
        match (curve.unwrap_or(key.algorithm.oid), signer.digest_alg.oid) {
            (RSA_ENCRYPTION, ID_SHA_256) => &signature::RSA_PKCS1_2048_8192_SHA256,
            (RSA_ENCRYPTION, ID_SHA_384) => &signature::RSA_PKCS1_2048_8192_SHA384,
            (RSA_ENCRYPTION, ID_SHA_512) => &signature::RSA_PKCS1_2048_8192_SHA512,
            (SECP_256_R_1, ID_SHA_256) => &signature::ECDSA_P256_SHA256_ASN1,
            (SECP_256_R_1, ID_SHA_384) => &signature::ECDSA_P256_SHA384_ASN1,
            (SECP_256_R_1, ID_SHA_512) => &signature::ECDSA_P256_SHA512_ASN1,
            (SECP_384_R_1, ID_SHA_256) => &signature::ECDSA_P384_SHA256_ASN1,
            (SECP_384_R_1, ID_SHA_384) => &signature::ECDSA_P384_SHA384_ASN1,
            (SECP_384_R_1, ID_SHA_512) => &signature::ECDSA_P384_SHA512_ASN1,
            (SECP_521_R_1, ID_SHA_256) => &signature::ECDSA_P521_SHA256_ASN1,
            (SECP_521_R_1, ID_SHA_384) => &signature::ECDSA_P521_SHA384_ASN1,
            (SECP_521_R_1, ID_SHA_512) => &signature::ECDSA_P521_SHA512_ASN1,
            _ => return false,
        };
    let key = signature::UnparsedPublicKey::new(algorithm, key.subject_public_key.raw_bytes());
    key.verify(message, signer.signature.as_bytes()).is_ok()
}

fn is_valid_at(certificate: &Certificate, time: Timestamp) -> bool {
    let validity = certificate.tbs_certificate.validity;
    let period = validity.not_before.to_unix_duration().as_secs()..=validity.not_after.to_unix_duration().as_secs();
    u64::try_from(time.as_second()).is_ok_and(|second| period.contains(&second))
}
