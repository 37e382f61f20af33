//! OpenSSH signatures of manifests, which `ssh-keygen -Y verify` accepts.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use ssh_key::{HashAlg, LineEnding, PrivateKey, PublicKey, SshSig};

use super::key_file;
use super::signer_line::Line;
use crate::disk;
use crate::error::{Error, Result};

pub(super) const NAMESPACE: &str = "praxis-worm";
const LARGEST_FILE: u64 = 4 << 20;

/// An Ed25519 private key without a passphrase, from a file in OpenSSH's format or in PKCS #8.
#[derive(Clone)]
pub struct SigningKey(Arc<PrivateKey>);

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SigningKey({})", self.0.fingerprint(HashAlg::Sha256))
    }
}

impl SigningKey {
    /// Reads the key's file.
    ///
    /// # Errors
    /// If it is unreadable, a public key, of another kind, or has a passphrase.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let pair = key_file::parse(&disk::read_text(path, LARGEST_FILE)?).map_err(|fault| {
            Error::input(
                format!("the signing key {} {fault}", path.display()),
                "Make one with `ssh-keygen -t ed25519 -N '' -f FILE`.",
            )
        })?;
        Ok(Self(Arc::new(pair.into())))
    }

    /// Ed25519 is deterministic, so a rerun arrives at the same bytes.
    pub(crate) fn sign(&self, manifest: &[u8]) -> Result<Vec<u8>> {
        let pem =
            self.0.sign(NAMESPACE, HashAlg::Sha512, manifest).and_then(|signature| signature.to_pem(LineEnding::LF));
        pem.map(String::into_bytes)
            .map_err(|cause| Error::input(format!("the signing key cannot sign: {cause}"), "Make a new key."))
    }
}

/// The public keys whose signatures are trusted.
#[derive(Clone, Debug)]
pub struct Signers {
    keys: Arc<[PublicKey]>,
    warnings: Arc<[String]>,
}

impl Signers {
    /// Reads a file with one key a line, as in a `.pub` file or in OpenSSH's `allowed_signers`. A line that is for
    /// something else, such as a key of another type, is skipped with a [warning](Self::warnings).
    ///
    /// # Errors
    /// If it is unreadable, trusts no key, or has a line that is not understood.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let refuse = |message: String| {
            let hint = "List public keys, one a line: `ssh-ed25519 AAAA…`, or `NAME namespaces=\"praxis-worm\" ssh-ed25519 AAAA…`.";
            Error::input(message, hint)
        };
        let (mut keys, mut warnings) = (Vec::new(), Vec::new());
        for (number, line) in (1..).zip(disk::read_text(path, LARGEST_FILE)?.split(['\n', '\r'])) {
            let about = |what: String| format!("line {number} of {} {what}", path.display());
            let line = Line::parse(line).map_err(|fault| refuse(about(fault)))?;
            keys.extend(line.key);
            warnings.extend(line.warning.map(about));
        }
        if keys.is_empty() {
            let why = warnings.first().map(|first| format!(" that may sign manifests; {first}")).unwrap_or_default();
            return Err(refuse(format!("{} holds no public key{why}", path.display())));
        }
        Ok(Self { keys: keys.into(), warnings: warnings.into() })
    }

    /// What the file holds that has no effect, each with its line.
    #[must_use]
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The fingerprint of the key that signed `manifest`, if the signature holds and, given `trusted`, the key is
    /// among those. The error completes "the signature …".
    pub(crate) fn check(trusted: Option<&Self>, manifest: &[u8], signature: &[u8]) -> Result<String, String> {
        let signature = SshSig::from_pem(signature).map_err(|_| "is unreadable")?;
        let key = PublicKey::from(signature.public_key().clone());
        key.verify(NAMESPACE, manifest, &signature).map_err(|_| "does not match the manifest")?;
        let fingerprint = key.fingerprint(HashAlg::Sha256).to_string();
        if trusted.is_some_and(|signers| signers.keys.iter().all(|signer| signer.key_data() != key.key_data())) {
            return Err(format!("is by the key {fingerprint}, which is not among the signers"));
        }
        Ok(fingerprint)
    }
}
