//! Settings of the S3 backend beyond those that the AWS SDK reads itself.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use super::s3::aws::is_account;
use super::variables::{Variables, require_clean};
use crate::error::{Error, Result, quoted};

/// Server-side encryption to ask for on each write.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum Encryption {
    /// Whatever the bucket does by default.
    #[default]
    BucketDefault,
    /// SSE-S3, under the store's own keys.
    S3,
    /// SSE-KMS, under this key or else the store's default one. Deleting the key defeats every lock.
    Kms(Option<String>),
}

/// An access key. Its `Debug` form hides the secret and the token.
#[derive(Clone, Eq, PartialEq)]
pub struct Credentials {
    pub(super) access_key_id: String,
    pub(super) secret_access_key: String,
    pub(super) session_token: Option<String>,
}

impl Credentials {
    /// A long-lived key.
    pub fn new(access_key_id: impl Into<String>, secret_access_key: impl Into<String>) -> Self {
        Self { access_key_id: access_key_id.into(), secret_access_key: secret_access_key.into(), session_token: None }
    }

    /// Adds the token that comes with a temporary key.
    #[must_use]
    pub fn with_session_token(self, token: impl Into<String>) -> Self {
        Self { session_token: Some(token.into()), ..self }
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").field("access_key_id", &self.access_key_id).finish_non_exhaustive()
    }
}

/// How to talk to an S3 store.
///
/// What is not set here comes from the process's `AWS_*` variables, profiles and proxy variables, or from the instance
/// metadata service. Options that have [`credentials`](Self::credentials), or come from [`StoreOptions::isolated`], use
/// none of those, so one program can hold two stores.
///
/// ```
/// use praxis_worm::store::{Credentials, StoreOptions};
///
/// let mut options = StoreOptions::default();
/// options.endpoint = Some("https://minio.internal:9000".into());
/// options.credentials = Some(Credentials::new("archiver", "its secret"));
/// assert!(!format!("{options:?}").contains("its secret"));
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoreOptions {
    /// Overrides `AWS_ENDPOINT_URL`.
    pub endpoint: Option<String>,
    /// Overrides `AWS_REGION`. With an endpoint of your own it defaults to `us-east-1`.
    pub region: Option<String>,
    /// The key to sign with. Setting it turns off the process's environment, profiles and the metadata service.
    pub credentials: Option<Credentials>,
    /// Whether the bucket goes in the path rather than the host name; by default, with a custom endpoint.
    pub path_style: Option<bool>,
    /// A PEM file of the certificate authorities to trust in place of the system's.
    pub ca_bundle: Option<PathBuf>,
    /// How long a request may make no progress; 30 seconds by default.
    pub timeout: Duration,
    /// Larger objects go up in parts; 64 MiB by default.
    pub multipart_threshold: u64,
    /// The encryption to ask for.
    pub encryption: Encryption,
    /// The storage class of logs, evidence and anchors, such as `STANDARD_IA`.
    pub storage_class: Option<String>,
    /// The AWS account that must own the bucket. Every request names it, and AWS refuses those to anyone else's.
    pub bucket_owner: Option<String>,
    /// What stands in for the process's environment.
    variables: Option<Variables>,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self {
            endpoint: None,
            region: None,
            credentials: None,
            path_style: None,
            ca_bundle: None,
            timeout: Duration::from_secs(30),
            multipart_threshold: 64 << 20,
            encryption: Encryption::default(),
            storage_class: None,
            bucket_owner: None,
            variables: None,
        }
    }
}

impl StoreOptions {
    /// Reads `AWS_CA_BUNDLE` and the `PRAXIS_WORM_*` variables for S3 through `lookup`.
    ///
    /// # Errors
    /// If a value is not one that its variable takes.
    pub fn from_vars(lookup: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let get = |name: &str| lookup(name).map(|text| text.trim().to_owned()).filter(|text| !text.is_empty());
        let refuse = |name: &str, takes: &str| {
            Error::settings(
                format!("{name}={} is not understood", quoted(&get(name).unwrap_or_default())),
                format!("Give {takes}."),
            )
        };
        let number = |name: &str, range: RangeInclusive<u64>, unit: &str| {
            let takes = format!("a number of {unit} from {} to {}", range.start(), range.end());
            get(name)
                .map(|text| text.parse().ok().filter(|n| range.contains(n)).ok_or_else(|| refuse(name, &takes)))
                .transpose()
        };
        let lower = |name: &str| get(name).map(|text| text.to_lowercase());
        let defaults = Self::default();
        let is_class =
            |class: &String| class.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-'));
        if !get("PRAXIS_WORM_STORAGE_CLASS").iter().all(is_class) {
            return Err(refuse("PRAXIS_WORM_STORAGE_CLASS", "a storage class such as STANDARD_IA"));
        }
        require_clean("PRAXIS_WORM_KMS_KEY_ID", &get("PRAXIS_WORM_KMS_KEY_ID").unwrap_or_default())?;
        // AWS's console shows an account as 1111-2222-3333.
        let bucket_owner = get("PRAXIS_WORM_BUCKET_OWNER").map(|owner| owner.replace('-', ""));
        if !bucket_owner.as_deref().is_none_or(is_account) {
            return Err(refuse("PRAXIS_WORM_BUCKET_OWNER", "the 12 digits of the AWS account that owns the bucket"));
        }
        Ok(Self {
            bucket_owner,
            path_style: match lower("PRAXIS_WORM_PATH_STYLE").as_deref() {
                None => None,
                Some("true" | "1" | "yes" | "on") => Some(true),
                Some("false" | "0" | "no" | "off") => Some(false),
                Some(_) => return Err(refuse("PRAXIS_WORM_PATH_STYLE", "true or false")),
            },
            ca_bundle: get("AWS_CA_BUNDLE").map(PathBuf::from),
            timeout: number("PRAXIS_WORM_TIMEOUT", 1..=3600, "seconds")?.map_or(defaults.timeout, Duration::from_secs),
            multipart_threshold: number("PRAXIS_WORM_MULTIPART_MIB", 5..=4096, "MiB")?
                .map_or(defaults.multipart_threshold, |mib| mib << 20),
            encryption: match (lower("PRAXIS_WORM_SSE").as_deref(), get("PRAXIS_WORM_KMS_KEY_ID")) {
                (None, None) => Encryption::BucketDefault,
                (Some("s3" | "aes256"), None) => Encryption::S3,
                (None | Some("kms" | "aws:kms"), key) => Encryption::Kms(key),
                _ => return Err(refuse("PRAXIS_WORM_SSE", "s3, or kms with an optional PRAXIS_WORM_KMS_KEY_ID")),
            },
            storage_class: get("PRAXIS_WORM_STORAGE_CLASS"),
            ..defaults
        })
    }

    /// Takes everything from `lookup` alone: what [`StoreOptions::from_vars`] reads, and also the endpoint, the region,
    /// the proxy, and the keys or `AWS_PROFILE`. A profile is looked for in the files that `lookup` names with
    /// `AWS_CONFIG_FILE`, `AWS_SHARED_CREDENTIALS_FILE` or `HOME`.
    ///
    /// Opening an S3 store with these options fails if they hold no credentials. A folder needs none.
    ///
    /// # Errors
    /// If a value is not one that its variable takes.
    pub fn isolated(lookup: impl Fn(&str) -> Option<String>) -> Result<Self> {
        Ok(Self { variables: Some(Variables::isolated(&lookup)), ..Self::from_vars(&lookup)? })
    }

    /// Where the settings that these options leave open come from.
    pub(super) fn variables(&self) -> Variables {
        match &self.variables {
            Some(variables) => variables.clone(),
            None if self.credentials.is_some() => Variables::isolated(|_| None),
            None => Variables::of_process(),
        }
    }
}
