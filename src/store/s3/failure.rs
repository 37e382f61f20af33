//! The one place where the SDK's errors become ours, and which of them may pass.

use std::error::Error as StdError;
use std::io;
use std::time::Duration;

use aws_sdk_s3::config::http::HttpResponse;
use aws_sdk_s3::error::{ProvideErrorMetadata, SdkError};

use super::credentials::LoadFailure;
use super::reply::{Reply, shortened};
use crate::{Error, ErrorKind};

/// Why a request failed. It prints as what was seen, with no guess at why.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// The store, or something before it, answered with an error. Stores differ in their statuses, so codes count first.
    #[error("{0}")]
    Refused(Box<Reply>),
    /// The connection failed, or the reply made no sense.
    #[error("{0}")]
    Broken(String),
    #[error("silent for {} s", .0.as_secs())]
    Silent(Duration),
    #[error("{0}")]
    NoCredentials(Error),
    #[error("{0}")]
    Untrusted(String),
    /// The server speaks TLS, but on terms that we cannot meet.
    #[error("{0}")]
    Handshake(String),
    /// The answer to a TLS handshake was not TLS.
    #[error("does not answer in TLS")]
    NotTls,
    /// The answer to a request was not HTTP.
    #[error("does not answer in HTTP")]
    NotHttp,
    /// The proxy opens no tunnel without a password.
    #[error("asks for a user and a password")]
    ProxyPassword,
    /// The request could not be made from these settings.
    #[error("{0}")]
    Unbuildable(String),
    #[error("{0}")]
    Local(Error),
}

pub(super) const UNREADABLE: &str = "its reply was unreadable";

/// Answers after which the same request may succeed. A digest that does not match may be a byte flipped on the way.
const PASSING: &[&str] = &[
    "BadDigest",
    "ConditionalRequestConflict",
    "IncompleteBody",
    "InternalError",
    "InvalidPart",
    "KMS.DependencyTimeoutException",
    "KMS.KMSInternalException",
    "KMS.KeyUnavailableException",
    "KMS.ThrottlingException",
    "MalformedXML",
    "OperationAborted",
    "RequestLimitExceeded",
    "RequestTimeout",
    "RequestTimeoutException",
    "ServiceUnavailable",
    "SlowDown",
    "Throttling",
    "ThrottlingException",
    "XAmzContentChecksumMismatch",
    "XAmzContentSHA256Mismatch",
];
const BAD_CREDENTIALS: &[&str] = &[
    "ExpiredToken",
    "ExpiredTokenException",
    "InvalidAccessKeyId",
    "InvalidToken",
    "InvalidTokenId",
    "SignatureDoesNotMatch",
    "TokenRefreshRequired",
];
/// AWS passes on the codes of its key service; the last two are MinIO's.
pub(super) const UNUSABLE_KEY: &[&str] = &[
    "KMS.DisabledException",
    "KMS.InvalidKeyUsageException",
    "KMS.InvalidStateException",
    "KMS.KMSInvalidStateException",
    "KMS.NotFoundException",
    "kms:InvalidCiphertextException",
    "kms:KeyNotFound",
];
pub(super) const WRONG_REGION: &[&str] = &[
    "AuthorizationHeaderMalformed",
    "IllegalLocationConstraintException",
    "InvalidLocationConstraint",
    "InvalidRegion",
    "PermanentRedirect",
    "TemporaryRedirect",
];
/// How rustls words a handshake that fails in the same way each time.
const LASTING_TLS_FAULTS: &[&str] = &[
    "alert: badcertificate",
    "alert: certificaterequired",
    "alert: handshakefailure",
    "alert: insufficientsecurity",
    "alert: protocolversion",
    "alert: unrecognisedname",
    "peer is incompatible",
];

impl Failure {
    pub fn reply(&self) -> Option<&Reply> {
        if let Self::Refused(reply) = self { Some(reply) } else { None }
    }

    pub fn is(&self, codes: &[&str]) -> bool {
        self.reply().is_some_and(|reply| codes.contains(&reply.code.as_str()))
    }

    pub fn status(&self) -> Option<u16> {
        self.reply().map(|reply| reply.status)
    }

    pub fn rejects_credentials(&self) -> bool {
        self.is(BAD_CREDENTIALS)
    }

    /// Whether the object was stored with SSE-C, under a key that only its writer has. AWS and MinIO word that in one
    /// way, and SeaweedFS in another.
    pub fn wants_customer_key(&self) -> bool {
        self.reply().filter(|reply| reply.status == 400).is_some_and(|reply| {
            let message = reply.message.to_lowercase();
            message.contains("stored using a form of server side encryption")
                || message.contains("customer provided key")
        })
    }

    /// AWS says 403 for a locked version, MinIO 400 `InvalidRequest`.
    pub fn is_locked_out(&self) -> bool {
        self.is(&["AccessDenied", "InvalidRequest", "ObjectLocked"])
    }

    /// Each store has its own word for a lock or a hold that is not set, or for a bucket without Object Lock.
    pub fn is_lock_not_set(&self) -> bool {
        // This code has dozens of other causes. Ceph gives it without words.
        let is_about_locks = |reply: &Reply| reply.message.is_empty() || reply.message.to_lowercase().contains("lock");
        self.is(&["NoSuchObjectLegalHold", "NoSuchObjectLockConfiguration", "ObjectLockConfigurationNotFoundError"])
            || (self.is(&["InvalidRequest"]) && self.reply().is_some_and(is_about_locks))
    }

    /// A version id that cannot exist, as a forged manifest may name, is a bad argument rather than an unknown one.
    /// One that is a delete marker's is a method not allowed.
    pub fn is_no_such_version(&self) -> bool {
        let blames_version = self.reply().is_some_and(|reply| reply.message.to_lowercase().contains("version"));
        self.is(&["MethodNotAllowed", "NoSuchKey", "NoSuchVersion"])
            || (self.is(&["InvalidArgument"]) && blames_version)
    }

    /// Whether the server looked at where the request leads, and did not turn it away before that.
    pub fn is_about_the_address(&self) -> bool {
        let is_early = self.is(BAD_CREDENTIALS) || self.is(WRONG_REGION) || self.is(&["RequestTimeTooSkewed"]);
        self.reply().is_some_and(|reply| !reply.is_page) && !self.may_pass() && !is_early
    }

    pub fn may_pass(&self) -> bool {
        match self {
            Self::Refused(reply) => match reply.status {
                200..300 => !self.is(&["PreconditionFailed", "AccessDenied"]),
                409 => !self.is(&[
                    "BucketAlreadyExists",
                    "BucketAlreadyOwnedByYou",
                    "InvalidBucketState",
                    "RestoreAlreadyInProgress",
                ]),
                408 | 429 | 500 | 502.. => true,
                400 if reply.message.contains("checksum") && reply.message.contains("invalid") => true,
                _ => self.is(PASSING),
            },
            Self::Broken(_) | Self::Silent(_) => true,
            Self::NoCredentials(error) => error.kind() == ErrorKind::Store,
            Self::Untrusted(_)
            | Self::Handshake(_)
            | Self::NotTls
            | Self::NotHttp
            | Self::ProxyPassword
            | Self::Unbuildable(_)
            | Self::Local(_) => false,
        }
    }
}

/// A test for these codes.
pub(super) fn one_of(codes: &[&str]) -> impl Fn(&Failure) -> bool {
    move |failure| failure.is(codes)
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Local(error)
    }
}

impl<E: ProvideErrorMetadata + StdError + 'static> From<SdkError<E, HttpResponse>> for Failure {
    fn from(error: SdkError<E, HttpResponse>) -> Self {
        if let SdkError::ServiceError(refusal) = &error {
            let reply = Reply::new(refusal.raw(), refusal.err().meta());
            if (200..300).contains(&reply.status) && reply.code.is_empty() && !reply.is_page {
                return Self::Broken(UNREADABLE.into());
            }
            return Self::Refused(Box::new(reply));
        }
        let causes: Vec<&(dyn StdError + 'static)> =
            std::iter::successors(error.source(), |cause| (*cause).source()).collect();
        if let Some(LoadFailure(ours)) = causes.iter().find_map(|cause| cause.downcast_ref()) {
            return Self::NoCredentials(ours.clone());
        }
        if let Some(ours) = causes.iter().find_map(|cause| cause.downcast_ref::<Error>()) {
            return Self::Local(ours.clone());
        }
        let mentions = |word: &str| causes.iter().any(|cause| cause.to_string().to_lowercase().contains(word));
        let root = shortened(&causes.last().map_or_else(|| error.to_string(), ToString::to_string));
        // The system's "Transport endpoint is not connected" is no fault in the settings.
        let is_io = causes.iter().any(|cause| cause.is::<io::Error>());
        match &error {
            _ if mentions("corrupt message of type invalidcontenttype") => Self::NotTls,
            _ if mentions("invalid http version") => Self::NotHttp,
            _ if mentions("proxy authorization required") => Self::ProxyPassword,
            _ if mentions("tunnel error: unsuccessful") => Self::Broken("the proxy opened no tunnel to it".into()),
            _ if LASTING_TLS_FAULTS.iter().any(|fault| mentions(fault)) => Self::Handshake(root),
            _ if mentions("certificate") => Self::Untrusted(root),
            SdkError::ConstructionFailure(_) => Self::Unbuildable(root),
            SdkError::DispatchFailure(_) if !is_io && (mentions("endpoint") || mentions("failed to sign")) => {
                Self::Unbuildable(root)
            }
            _ => Self::Broken(root),
        }
    }
}

#[cfg(test)]
mod tests {
    use aws_sdk_s3::error::ConnectorError;
    use aws_sdk_s3::operation::get_object::GetObjectError;

    use super::*;

    #[test]
    fn a_socket_that_lost_its_peer_is_worth_another_try() {
        let cause = io::Error::other("Transport endpoint is not connected (os error 107)");
        let error = SdkError::<GetObjectError, HttpResponse>::dispatch_failure(ConnectorError::io(cause.into()));
        assert!(Failure::from(error).may_pass());
    }
}
