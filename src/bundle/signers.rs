//! A signers file: which keys are trusted, for which sources, and for how long.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use ssh_key::{HashAlg, PublicKey, SshSig};

use super::signature::{LARGEST_FILE, NAMESPACE};
use super::signer_line::{Grant, Line};
use super::{Manifest, Source};
use crate::disk;
use crate::error::{Error, Result, quoted};

/// The public keys whose signatures are trusted.
#[derive(Clone, Debug)]
pub struct Signers {
    file: Arc<str>,
    /// Each with the number of its line.
    grants: Arc<[(usize, Grant)]>,
    warnings: Arc<[String]>,
    sources: Sources,
}

/// Which principals are sources. Any other, such as `archiver`, lets its key sign for every source.
#[derive(Clone, Debug)]
enum Sources {
    Unknown,
    These(Arc<BTreeSet<Source>>),
    All,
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
        let about = |number: usize, what: String| format!("line {number} of {} {what}", path.display());
        let (mut grants, mut warnings) = (Vec::new(), Vec::new());
        for (number, line) in (1..).zip(disk::read_text(path, LARGEST_FILE)?.split(['\n', '\r'])) {
            let line = Line::parse(line).map_err(|fault| refuse(about(number, fault)))?;
            grants.extend(line.grant.map(|grant| (number, grant)));
            warnings.extend(line.warning.map(|warning| about(number, warning)));
        }
        if grants.is_empty() {
            let why = warnings.first().map(|first| format!(" that may sign manifests; {first}")).unwrap_or_default();
            return Err(refuse(format!("{} holds no public key{why}", path.display())));
        }
        for (number, ended) in grants.iter().filter(|(_, grant)| grant.valid_before.is_some()) {
            let undoes_it = |other: &Grant| {
                let has_same_names = other.principals.is_none() || other.principals == ended.principals;
                other.fingerprint == ended.fingerprint && has_same_names && !other.has_period()
            };
            if let Some((other, _)) = grants.iter().find(|(_, other)| undoes_it(other)) {
                warnings.push(about(*number, format!("ends its key in vain: line {other} trusts it with no end")));
            }
        }
        let file = path.display().to_string().into();
        Ok(Self { file, grants: grants.into(), warnings: warnings.into(), sources: Sources::Unknown })
    }

    /// What the file holds that has no effect, each with its line.
    #[must_use]
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What the file calls the key with this fingerprint: its principals, or a bare key's comment.
    #[must_use]
    pub fn name_of(&self, fingerprint: &str) -> Option<String> {
        let names: BTreeSet<_> = self.grants_of(fingerprint).filter_map(Grant::name).collect();
        (!names.is_empty()).then(|| Vec::from_iter(names).join(","))
    }

    /// Takes every principal for a source, so that the verdict does not depend on what a bucket holds.
    pub(crate) fn strictly(&self) -> Result<Self> {
        if let Some((number, _)) = self.grants.iter().find(|(_, grant)| grant.principals.is_none()) {
            return Err(Error::input(
                format!("line {number} of {} has a key that names no source, which a fleet cannot have", self.file),
                "Put the source's name before the key, or a pattern such as web-*, or * if all hosts share it.",
            ));
        }
        Ok(Self { sources: Sources::All, ..self.clone() })
    }

    /// Takes those principals for sources that fit one of `sources`.
    pub(crate) fn among(&self, sources: BTreeSet<Source>) -> Self {
        Self { sources: Sources::These(Arc::new(sources)), ..self.clone() }
    }

    /// Whether it matters which sources there are, to a run that looks at this one or at all.
    pub(crate) fn depends_on_sources(&self, looked_at: Option<&Source>) -> bool {
        let is_open = |grant: &Grant| !grant.is_for_all() && looked_at.is_none_or(|source| !grant.names(source));
        !matches!(self.sources, Sources::All) && self.grants.iter().any(|(_, grant)| is_open(grant))
    }

    /// The fingerprint of the key that signed the manifest's `bytes`, if the signature holds and `trusted`, if given,
    /// admit the key. The error completes "the signature …".
    pub(crate) fn check(
        trusted: Option<&Self>,
        manifest: &Manifest,
        bytes: &[u8],
        signature: &[u8],
    ) -> Result<String, String> {
        let signature = SshSig::from_pem(signature).map_err(|_| "is unreadable")?;
        let key = PublicKey::from(signature.public_key().clone());
        key.verify(NAMESPACE, bytes, &signature).map_err(|_| "does not match the manifest")?;
        let fingerprint = key.fingerprint(HashAlg::Sha256).to_string();
        trusted.map(|signers| signers.admit(&fingerprint, manifest, None)).transpose()?;
        Ok(fingerprint)
    }

    /// Whether this key may have signed `manifest`; if so, when the key ends. `absent_at` is a time at which the
    /// reader saw the store without the bundle. The error completes "the signature …".
    pub(crate) fn admit(
        &self,
        fingerprint: &str,
        manifest: &Manifest,
        absent_at: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, String> {
        if self.grants_of(fingerprint).next().is_none() {
            return Err(format!("is by the key {fingerprint}, which is not among the signers"));
        }
        let (source, at) = (&manifest.source, manifest.archived_at);
        let (mut ends, mut why) = (Vec::new(), format!("does not sign for {source}"));
        for grant in self.grants_of(fingerprint).filter(|grant| self.is_for(grant, source)) {
            match (grant.valid_after, grant.valid_before, absent_at) {
                (Some(start), ..) if at < start => {
                    why = format!("is valid only from {start:.0}; the bundle is dated {at:.0}");
                }
                (_, Some(end), _) if at > end => why = format!("ended at {end:.0}; the bundle is dated {at:.0}"),
                (_, Some(end), Some(absent)) if absent > end => {
                    why = format!(
                        "ended at {end:.0}; the bundle is dated {at:.0}, but by the baseline it was not yet stored at {absent:.0}"
                    );
                }
                (_, end, _) => ends.push(end),
            }
        }
        let latest = ends.into_iter().max_by_key(|end| end.unwrap_or(Timestamp::MAX));
        latest.ok_or_else(|| format!("is by {}, which {why}", self.describe(fingerprint)))
    }

    /// For a reader who knows no other sources, and so cannot tell a name like `archiver` from another host's: says
    /// so if the file gives `source` a key of its own, and this is not it.
    pub(crate) fn doubt(&self, fingerprint: &str, source: &Source) -> Option<String> {
        let is_own = |grant: &Grant| !grant.is_for_all() && grant.names(source);
        let is_in_doubt = matches!(self.sources, Sources::Unknown)
            && !self.grants_of(fingerprint).any(|grant| grant.names(source))
            && self.grants.iter().any(|(_, grant)| is_own(grant));
        is_in_doubt.then(|| {
            format!("it is signed by {}, but {} gives {source} a different key", self.describe(fingerprint), self.file)
        })
    }

    fn is_for(&self, grant: &Grant, source: &Source) -> bool {
        let names_a_source = || match &self.sources {
            Sources::Unknown => false,
            Sources::These(sources) => sources.iter().any(|other| grant.mentions(other)),
            Sources::All => true,
        };
        grant.names(source) || !(grant.excludes(source) || names_a_source())
    }

    fn grants_of(&self, fingerprint: &str) -> impl Iterator<Item = &Grant> {
        self.grants.iter().map(|(_, grant)| grant).filter(move |grant| grant.fingerprint == fingerprint)
    }

    fn describe(&self, fingerprint: &str) -> String {
        match self.name_of(fingerprint) {
            Some(name) => format!("the key of {} ({fingerprint})", quoted(&name)),
            None => format!("the key {fingerprint}"),
        }
    }
}
