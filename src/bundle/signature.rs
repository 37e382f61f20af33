//! OpenSSH signatures of manifests, which `ssh-keygen -Y verify` accepts.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use ssh_key::{HashAlg, LineEnding, PrivateKey};

use super::key_file;
use crate::disk;
use crate::error::{Error, Result};

pub(super) const NAMESPACE: &str = "praxis-worm";
pub(super) const LARGEST_FILE: u64 = 4 << 20;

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
