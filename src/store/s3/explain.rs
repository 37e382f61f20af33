//! Turns a failure into a message and a next step. The message holds what was seen; a guess is called one.

use super::failure::{Failure, UNUSABLE_KEY, WRONG_REGION};
use super::reply::Reply;
use super::request::Call;
use super::{S3Store, aws};
use crate::{Error, ErrorKind};

const AGAIN: &str = "then run the same command again.";
const ANOTHER_NAME: &str = "Choose another; on AWS, nobody else can have one of the form NAME-ACCOUNT-REGION-an.";
const REWRITING_PROXY: &str = "a reverse proxy may change what was signed: it must pass the Host header with its port (nginx: `proxy_set_header Host $http_host`), the path and the other headers as they are, and cache nothing";

impl S3Store {
    pub(super) fn explain(&self, call: Call<'_>, failure: Failure) -> Error {
        let (doing, server, setting) = (self.doing(call), self.route(), self.endpoint_setting());
        let error = match &failure {
            Failure::Local(error) | Failure::NoCredentials(error) => return error.clone(),
            Failure::Refused(reply) if reply.is_page => self.explain_page(call, reply),
            Failure::Refused(reply) => self.explain_refusal(call, &failure, reply),
            Failure::Broken(cause) => {
                let message = format!("cannot {doing}: the connection to {server} failed: {cause}");
                let is_unreached = cause.contains("Connection refused") || cause.contains("lookup address");
                if is_unreached && self.proxy.is_none() {
                    let hint = format!("Check that the store is up, and the host and port in {setting}, {AGAIN}");
                    Error::store_advising(message, hint)
                } else {
                    self.passing(message)
                }
            }
            Failure::Silent(_) => self.passing(format!("cannot {doing}: {server} was {failure}")),
            Failure::Untrusted(cause) => Error::settings(
                format!("the certificate of {server} is not trusted: {cause}"),
                if cause.contains("not valid for name") {
                    format!("Use a name in {setting} that the certificate has, or have one issued for this name.")
                } else if cause.to_lowercase().contains("expired") || cause.contains("not valid yet") {
                    "Have the certificate renewed, or set this host's clock.".into()
                } else {
                    "Point AWS_CA_BUNDLE at its CA's certificate.".into()
                },
            ),
            Failure::Handshake(cause) => Error::settings(
                format!("cannot {doing}: the TLS handshake with {server} failed: {cause}"),
                format!(
                    "Probably it wants a client certificate, does not serve this host name, or has no TLS 1.2 or 1.3 with a current cipher. Set {setting} to an address without such demands (nginx: `ssl_verify_client`, `server_name`, `ssl_protocols`)."
                ),
            ),
            Failure::NotTls => Error::settings(
                format!("cannot {doing}: {server} {failure}"),
                match &self.proxy {
                    Some(proxy) => format!("Check the scheme and the port in {setting}, and those of {proxy}."),
                    None => format!(
                        "That port probably serves plain HTTP. Set {setting} to the store's TLS port, or to {}.",
                        self.server.replacen("https:", "http:", 1)
                    ),
                },
            ),
            Failure::NotHttp => Error::settings(
                format!("cannot {doing}: {server} {failure}"),
                format!(
                    "That port probably serves TLS, or something else. Correct the scheme or the port in {setting}."
                ),
            ),
            Failure::ProxyPassword => self.needs_proxy_password(call, "a proxy"),
            Failure::Unbuildable(cause) => {
                let hint = if cause.to_lowercase().contains("region") {
                    "Set AWS_REGION to a region's code, such as us-east-1."
                } else {
                    "Check the AWS_* and PRAXIS_WORM_* settings."
                };
                Error::settings(format!("cannot {doing}: {cause}"), hint)
            }
        };
        error.with_source(failure)
    }

    pub(super) fn refuses_head_alone(&self, call: Call<'_>, failure: &Failure) -> Error {
        let (doing, server) = (self.doing(call), self.route());
        Error::settings(
            format!("cannot {doing}: {server} answered {failure} to a HEAD, yet allows the same GET"),
            "Probably a cache or a firewall in front of the store changes or blocks HEAD. Let it through as it is (nginx: `proxy_cache off`, or `proxy_cache_convert_head off`).",
        )
    }

    fn explain_refusal(&self, call: Call<'_>, failure: &Failure, reply: &Reply) -> Error {
        let (bucket, key, server, doing) = (&self.bucket, call.key, self.route(), self.doing(call));
        let setting = self.endpoint_setting();
        let answer = format!("cannot {doing}: {server} answered {reply}");
        let with_cause = |cause: String| format!("{cause}: it answered {reply}");
        match reply.code.as_str() {
            _ if reply.status == 507 => Error::store_advising(
                with_cause(format!("cannot {doing}, since the disks of {server} are full")),
                format!("Have the store's operator make room, {AGAIN}"),
            ),
            // Ceph says so with a 403, which no grant would cure.
            "QuotaExceeded" | "XMinioAdminBucketQuotaExceeded" => Error::settings(
                with_cause(format!("cannot {doing}, since the quota for the bucket {bucket} at {server} is used up")),
                format!("Have the store's operator raise the bucket's or the user's quota, {AGAIN}"),
            ),
            _ if failure.may_pass() || failure.is(&["PreconditionFailed", "NoSuchUpload"]) => self.passing(answer),
            "NoSuchBucket" if self.created_at.get().is_some() => Error::store_advising(
                with_cause(format!("the bucket {bucket} was created, but {server} does not show it yet")),
                format!("Wait a few minutes, {AGAIN}"),
            ),
            "NoSuchBucket" => Error::not_found(
                with_cause(format!("there is no bucket {bucket} at {server}")),
                "Check the name, or create it with `praxis-worm init`. If it is only minutes old, try again.",
            ),
            "BucketAlreadyExists" => Error::settings(answer, format!("Someone else has that name. {ANOTHER_NAME}")),
            _ if call.doing == "create" && reply.status == 400 && aws::is_account_regional(bucket) => Error::settings(
                answer,
                "In a name of the form NAME-ACCOUNT-REGION-an, the account must be that of your credentials, and the region AWS_REGION.",
            ),
            "NoSuchKey" | "NoSuchVersion" => Error::not_found(answer, "Run `praxis-worm verify` to see why."),
            "InvalidObjectState" => Error::new(
                ErrorKind::ColdStorage,
                format!("{key} is in cold storage: {server} answered {reply}"),
                "Bring a bundle back with `praxis-worm restore --thaw`, or anything else with `aws s3api restore-object`, then try again.",
            ),
            "RequestTimeTooSkewed" => Error::settings(
                with_cause(format!("this host's clock is too far from that of {server}")),
                "Set the clock, then try again.",
            ),
            code if UNUSABLE_KEY.contains(&code) && call.is_read() => Error::new(
                ErrorKind::KeyUnusable,
                format!("the key that encrypts {key} cannot be used: {server} answered {reply}"),
                key_advice(code),
            ),
            code if UNUSABLE_KEY.contains(&code) => Error::settings(
                answer,
                format!(
                    "Check PRAXIS_WORM_KMS_KEY_ID and the bucket's default key. If evidence is stored under that key: {}",
                    key_advice(code)
                ),
            ),
            _ if failure.wants_customer_key() && call.is_read() => Error::foreign_object(
                format!("{key} was stored with SSE-C, under a key that only its writer has: {server} answered {reply}"),
                "praxis-worm never uses SSE-C. Find out who wrote this, replace their credentials, and deny SSE-C as `praxis-worm init --print-policy writer` does.",
            ),
            _ if failure.rejects_credentials() => Error::new(
                ErrorKind::Permission,
                with_cause(format!("{server} rejects the credentials")),
                self.credentials_advice(reply),
            ),
            code if WRONG_REGION.contains(&code) || reply.status == 301 => {
                let hint = match &reply.region {
                    Some(region) => format!("Set AWS_REGION to the bucket's region, {region}."),
                    None => format!("Probably the bucket is in another region. Check AWS_REGION and {setting}."),
                };
                Error::settings(answer, hint + &self.if_name_is_taken("If you made no bucket there"))
            }
            _ if reply.message.contains("not signed") => {
                Error::settings(answer, format!("Probably the request changed on its way, and {REWRITING_PROXY}."))
            }
            "NotImplemented" if call.permission.ends_with("LifecycleConfiguration") => Error::settings(
                answer,
                "This store has no lifecycle rules, so nothing expires by itself. Delete what you no longer need once its lock has ended.",
            ),
            _ if reply.status == 407 => self.needs_proxy_password(call, &server),
            code if matches!(reply.status, 401 | 403) || code.contains("AccessDenied") => Error::new(
                // Whether other objects are refused too is for the caller to find out.
                if call.is_read() && reply.status != 401 { ErrorKind::Unreadable } else { ErrorKind::Permission },
                format!("not allowed to {doing}{}: {server} answered {reply}", guess_at_right(call, reply)),
                denial_advice(call, reply) + &self.doubt_about_owner(call, reply),
            ),
            _ if reply.message.contains("API port") => {
                Error::settings(answer, format!("That is the console's port. Set {setting} to the API's."))
            }
            // Ceph gives no reason for an object that it cannot decrypt.
            "InvalidArgument" | "InvalidRequest" if call.is_read() => Error::new(
                ErrorKind::Unreadable,
                answer,
                "Probably it is encrypted under a key that the store does not have. Ask the store's operator, with the request id.",
            ),
            _ => Error::settings(
                answer,
                "Check that the endpoint is an S3 store that supports these settings; `praxis-worm doctor` may tell more.",
            ),
        }
    }

    /// A stranger's bucket answers with a redirect to its region, and there with a plain denial.
    fn if_name_is_taken(&self, condition: &str) -> String {
        if aws::is_account_regional(&self.bucket) {
            return String::new();
        }
        format!(" {condition}, the name {} may be taken by someone else. {ANOTHER_NAME}", self.bucket)
    }

    /// Each command first asks about the bucket or lists it, so the refusal of an object is not about the owner.
    fn doubt_about_owner(&self, call: Call<'_>, reply: &Reply) -> String {
        let is_about_bucket =
            call.permission.starts_with("s3:GetBucket") || call.permission.starts_with("s3:ListBucket");
        match &self.options.bucket_owner {
            _ if !is_about_bucket || !is_plain_denial(reply) => String::new(),
            Some(owner) => format!(
                " AWS also answers so if the bucket does not belong to the account {owner}, which PRAXIS_WORM_BUCKET_OWNER names: its name may be mistyped, or taken by someone else."
            ),
            None => self.if_name_is_taken("If you never made this bucket"),
        }
    }

    fn explain_page(&self, call: Call<'_>, page: &Reply) -> Error {
        let setting = self.endpoint_setting();
        let message = format!("cannot {}: {} answered {page}", self.doing(call), self.route());
        let or_proxy =
            self.proxy.as_ref().map(|proxy| format!(" It may also come from {proxy}; NO_PROXY goes around that."));
        let or_proxy = or_proxy.unwrap_or_default();
        let hint = match (page.status, &page.location) {
            (408 | 429 | 500 | 502.., _) => {
                let hint = format!(
                    "Probably a proxy or load balancer is overloaded, cannot reach the store, or gave up on it (nginx: `proxy_pass`, `proxy_read_timeout`, a `limit_req` with too small a `burst`). Check its log, {AGAIN}{or_proxy}"
                );
                return Error::store_advising(message, hint);
            }
            (407, _) => return self.needs_proxy_password(call, &self.route()),
            (413, _) => "Something in front of the store limits the size of a request. Lift that limit (nginx: `client_max_body_size 0`). If it is over 5 MiB, you can set PRAXIS_WORM_MULTIPART_MIB below it instead.".into(),
            (400, _) if page.message.contains("SSL certificate") => format!(
                "It wants a client certificate, which praxis-worm cannot show. Exempt the store's API (nginx: `ssl_verify_client`), or set {setting} to the store itself."
            ),
            (400, _) if page.message.contains("HTTPS") => {
                format!("Set {setting} to {}.", self.server.replacen("http:", "https:", 1))
            }
            (400 | 431, _) if page.message.to_lowercase().contains("too large") => {
                "Raise the limit on headers in front of the store, since a session token is long (nginx: `large_client_header_buffers`).".into()
            }
            (300..400, Some(location)) if *location != self.server => format!(
                "It redirects to {location}, and a signed request cannot follow. If that is the store, set {setting} to it; if it is a sign-in page, exempt the store's API."
            ),
            (401 | 403 | 405, _) => {
                let hint = format!(
                    "Probably a proxy or firewall in front of the store refuses this client or this method. It must let GET, HEAD, PUT, POST and DELETE through with no sign-in of its own; or set {setting} to the store itself."
                );
                return Error::new(ErrorKind::Permission, message, hint + &or_proxy);
            }
            _ => format!(
                "Probably this is a console, a sign-in page or another site. Set {setting} to the store's S3 API, and let no proxy replace its errors (nginx: `proxy_intercept_errors off`)."
            ),
        };
        Error::settings(message, hint + &or_proxy)
    }

    fn credentials_advice(&self, reply: &Reply) -> String {
        const CHECK: &str = "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the profile.";
        match (reply.code.as_str(), self.credentials.stray_in_secret()) {
            ("SignatureDoesNotMatch", Some(stray)) => {
                format!("AWS_SECRET_ACCESS_KEY holds {stray}, probably by mistake. Type it again.")
            }
            ("SignatureDoesNotMatch", None) => format!("{CHECK} If they are right, {REWRITING_PROXY}."),
            ("InvalidAccessKeyId", _) => format!("{CHECK} A temporary key needs its AWS_SESSION_TOKEN too."),
            _ => "Loading them again brought none that work. Renew AWS_SESSION_TOKEN with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or check the agent that writes the profile.".into(),
        }
    }

    fn needs_proxy_password(&self, call: Call<'_>, otherwise: &str) -> Error {
        let proxy = self.proxy.as_deref().unwrap_or(otherwise);
        Error::settings(
            format!("cannot {}: {proxy} answered 407 and {}", self.doing(call), Failure::ProxyPassword),
            "Give them in the proxy's variable, as http://USER:PASSWORD@HOST:PORT, or add the store to NO_PROXY.",
        )
    }

    fn passing(&self, message: String) -> Error {
        if self.proxy.is_none() {
            return Error::store(message);
        }
        Error::store_advising(message, format!("Check the proxy and the store, or add the store to NO_PROXY, {AGAIN}"))
    }

    fn doing(&self, call: Call<'_>) -> String {
        let slash = if call.key.is_empty() { "" } else { "/" };
        format!("{} s3://{}{slash}{}", call.doing, self.bucket, call.key)
    }

    /// The server, and the way to it.
    fn route(&self) -> String {
        self.proxy.as_ref().map_or_else(|| self.server.clone(), |proxy| format!("{} through {proxy}", self.server))
    }

    fn endpoint_setting(&self) -> &'static str {
        self.endpoint.as_ref().map_or("AWS_ENDPOINT_URL", |endpoint| endpoint.setting)
    }
}

fn key_advice(code: &str) -> &'static str {
    match code {
        "KMS.DisabledException" => "Have its owner enable it now, with `aws kms enable-key`.",
        "KMS.KMSInvalidStateException" | "KMS.InvalidStateException" => {
            "If it is pending deletion, have its owner run `aws kms cancel-key-deletion` and `aws kms enable-key` now: once it is deleted, no lock brings the evidence back."
        }
        _ => {
            "Have its owner bring it back from the key service's backup now, and keep every other copy of the evidence."
        }
    }
}

/// AWS has one answer for a key that was deleted and for one that belongs to another account.
fn doubts_key(reply: &Reply) -> bool {
    reply.message.contains("ciphertext refers to")
}

fn blames_key(reply: &Reply) -> bool {
    reply.message.contains("kms:") || doubts_key(reply) || reply.code.to_lowercase().starts_with("kms")
}

/// Whether the store has left the cause unnamed.
fn is_plain_denial(reply: &Reply) -> bool {
    matches!(reply.code.as_str(), "" | "AccessDenied")
        && !blames_key(reply)
        && !reply.message.contains("not authorized to perform")
}

fn guess_at_right(call: Call<'_>, reply: &Reply) -> String {
    if !is_plain_denial(reply) {
        return String::new();
    }
    format!(", which probably needs {}", call.permission)
}

fn denial_advice(call: Call<'_>, reply: &Reply) -> String {
    if doubts_key(reply) {
        "Ask the key's owner at once whether it still exists, and keep every other copy of the evidence. If it does, this user needs kms:Decrypt in the key's policy.".into()
    } else if blames_key(reply) {
        "Grant this user the right that the store names, in the key's policy or its own: kms:Decrypt to read, and kms:GenerateDataKey as well to write. A policy that is printed for AWS has them if PRAXIS_WORM_KMS_KEY_ID is the key's ARN.".into()
    } else if reply.message.contains("explicit deny") {
        "No grant outweighs a denial. Have the policy that the store names changed, or run this as a user whom it does not deny.".into()
    } else if matches!(reply.code.as_str(), "" | "AccessDenied") {
        call.advice.into()
    } else {
        "The store's code names the cause; ask its operator, with the request id.".into()
    }
}
