//! Makes sure that the bucket that we address is the one that we print.
//!
//! The SDK adds the bucket to the endpoint, so an endpoint that already names one leads to another bucket or key.
//! The text seldom tells: `minio.internal` may be a server or the bucket `minio`, and a path may be a gateway's.
//! So the server is asked, once, before the first request.

use std::net::Ipv4Addr;

use aws_sdk_s3::types::EncodingType;
use percent_encoding::percent_decode_str;
use tokio::sync::OnceCell;

use super::S3Store;
use super::failure::Failure;
use super::request::{Call, RawReply};
use crate::error::{Error, Result, quoted};
use crate::store::variables::require_clean;

const LIST_OF_BUCKETS: &str = "<ListAllMyBucketsResult";

/// The address of a store other than AWS's default. Its path is never quoted, since it might hold a secret.
#[derive(Debug)]
pub(super) struct Endpoint {
    /// Where it was set, for messages.
    pub setting: &'static str,
    scheme: String,
    /// With its port.
    host: String,
    /// The path's segments, still percent-encoded.
    path: Vec<String>,
    path_style: bool,
    confirmed: OnceCell<()>,
}

impl Endpoint {
    /// Refuses what is no address, and what names `bucket` beyond doubt.
    pub fn parse(url: &str, setting: &'static str, bucket: &str, path_style: bool) -> Result<Self> {
        require_clean(setting, url.trim())?;
        let (scheme, rest) = url.trim().split_once("://").unwrap_or_default();
        let scheme = scheme.to_lowercase();
        let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
        let is_host =
            !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
        if !matches!(scheme.as_str(), "http" | "https")
            || !is_host
            || !has_valid_port(host)
            || rest.contains(['@', '?', '#', ' '])
        {
            return Err(Error::settings(
                "the S3 endpoint is not a plain http:// or https:// address",
                format!("Set {setting} to an address such as https://minio.internal:9000, with no credentials in it."),
            ));
        }
        let path = path.split('/').filter(|segment| !segment.is_empty()).map(str::to_owned).collect();
        let mut endpoint = Self { setting, scheme, host: host.into(), path, path_style, confirmed: OnceCell::new() };
        // The SDK cannot put a bucket before an IP address.
        endpoint.path_style |= endpoint.is_ip_address();
        let is_aws = |host: &str| host.starts_with("s3") && host.ends_with(".amazonaws.com");
        if endpoint.path_names(bucket) || endpoint.host_after(bucket).is_some_and(is_aws) {
            return Err(endpoint.names_a_bucket(Some(bucket), bucket));
        }
        if !endpoint.path_style && !endpoint.path.is_empty() {
            return Err(Error::settings(
                "the S3 endpoint has a path, which with PRAXIS_WORM_PATH_STYLE=false would become part of every key",
                format!("Set {setting} to {}, or unset PRAXIS_WORM_PATH_STYLE.", endpoint.server()),
            ));
        }
        Ok(endpoint)
    }

    /// The scheme and the host.
    pub fn server(&self) -> String {
        format!("{}://{}", self.scheme, self.host)
    }

    /// A path ends in a slash, or the SDK would join the bucket's name to its last segment.
    pub fn url(&self) -> String {
        if self.path.is_empty() { self.server() } else { format!("{}/{}/", self.server(), self.path.join("/")) }
    }

    fn path_names(&self, bucket: &str) -> bool {
        self.path.iter().any(|segment| percent_decode_str(segment).decode_utf8_lossy().eq_ignore_ascii_case(bucket))
    }

    pub fn is_ip_address(&self) -> bool {
        self.host.starts_with('[') || self.host.split(':').next().is_some_and(|name| name.parse::<Ipv4Addr>().is_ok())
    }

    /// What follows `bucket` in a host name that begins with it.
    fn host_after(&self, bucket: &str) -> Option<&str> {
        let (start, rest) = self.host.split_at_checked(bucket.len())?;
        rest.strip_prefix('.').filter(|_| start.eq_ignore_ascii_case(bucket) && !self.is_ip_address())
    }

    /// A bucket in a host name takes a dot, so `http://minio:9000` names none.
    fn can_mislead(&self) -> bool {
        !self.path.is_empty() || !self.path_style || (self.host.contains('.') && !self.is_ip_address())
    }

    /// `named` is the bucket that the endpoint stands for, where that is known.
    fn names_a_bucket(&self, named: Option<&str>, wanted: &str) -> Error {
        let right = match named.and_then(|name| self.host_after(name)) {
            Some(host) if !named.is_some_and(|name| self.path_names(name)) => format!("{}://{host}", self.scheme),
            None if self.path.is_empty() => "the server's own address".into(),
            _ => self.server(),
        };
        let fault = match named {
            Some(name) => format!("names the bucket {}", quoted(name)),
            None if self.path.is_empty() => "names a bucket in its host".into(),
            None => "has a path that does not lead to the root of a store".into(),
        };
        Error::settings(
            format!("the S3 endpoint {fault}, so requests for s3://{wanted} would reach another bucket or key"),
            format!("Set {} to {right}, and name the bucket only in the store, as s3://BUCKET/PREFIX.", self.setting),
        )
    }
}

fn has_valid_port(host: &str) -> bool {
    let after_address = host.rsplit(']').next().unwrap_or(host);
    after_address.split_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_ok())
}

/// The bucket whose objects were listed.
fn listed_bucket(raw: &RawReply) -> Option<String> {
    raw.element("Name").filter(|_| raw.mentions("<ListVersionsResult") || raw.mentions("<ListBucketResult"))
}

impl S3Store {
    /// Asks until the server has once shown that the endpoint leads to our bucket.
    pub(super) async fn confirm_endpoint(&self, call: Call<'_>) -> Result<(), Failure> {
        let Some(endpoint) = self.endpoint.as_ref().filter(|endpoint| endpoint.can_mislead()) else { return Ok(()) };
        match endpoint.confirmed.get_or_try_init(|| Box::pin(self.ask_about(endpoint, call))).await {
            Ok(()) => Ok(()),
            Err(failure) if failure.may_pass() || failure.rejects_credentials() => Err(failure),
            // The caller must not take this for the answer to its own request.
            Err(failure) => Err(self.explain(call, failure).into()),
        }
    }

    async fn ask_about(&self, endpoint: &Endpoint, call: Call<'_>) -> Result<(), Failure> {
        let refusal = |named: Option<&str>| Failure::from(endpoint.names_a_bucket(named, &self.bucket));
        // Under our own bucket's host, a listing could bear the right name while every key is wrong.
        let is_named_like_bucket = endpoint.host_after(&self.bucket).is_some();
        if is_named_like_bucket {
            self.require_root(endpoint, call).await?;
        }
        let raw = RawReply::default();
        let request = self.client.list_object_versions().bucket(&self.bucket).prefix(&self.prefix).max_keys(1);
        let request = request.encoding_type(EncodingType::Url);
        let failure = self.answer(call, &raw, request.customize().interceptor(raw.clone()).send()).await?;
        match listed_bucket(&raw) {
            Some(name) if name == self.bucket => return Ok(()),
            Some(name) => return Err(refusal(Some(&name))),
            None => {}
        }
        if !endpoint.path_style && raw.mentions(LIST_OF_BUCKETS) {
            return Err(Failure::from(Error::settings(
                format!(
                    "{} ignores the bucket in a host name, and would take a key's first folder for it",
                    self.server
                ),
                "Unset PRAXIS_WORM_PATH_STYLE, or give the server its domain, on MinIO with MINIO_DOMAIN.",
            )));
        }
        let is_root = !is_named_like_bucket && self.require_root(endpoint, call).await?;
        let answered = |code| failure.as_ref().is_some_and(|failure| failure.is(&[code]));
        // Where there is no bucket, a write fails or creates the right one.
        let is_harmless = is_root || endpoint.path.is_empty() || answered("NoSuchBucket");
        if answered("NoSuchKey") || !is_harmless {
            return Err(refusal(None));
        }
        Ok(())
    }

    /// Fails if the bare endpoint answers as a bucket or a key does. True if it answers as a store's root.
    async fn require_root(&self, endpoint: &Endpoint, call: Call<'_>) -> Result<bool, Failure> {
        let raw = RawReply::default();
        let failure =
            self.answer(call, &raw, self.client.list_buckets().customize().interceptor(raw.clone()).send()).await?;
        let named = listed_bucket(&raw).or_else(|| raw.element("BucketName"));
        if named.is_some() || failure.is_some_and(|failure| failure.is(&["NoSuchBucket", "NoSuchKey"])) {
            let ours = endpoint.host_after(&self.bucket).map(|_| self.bucket.as_str());
            return Err(endpoint.names_a_bucket(named.as_deref().or(ours), &self.bucket).into());
        }
        Ok(raw.mentions(LIST_OF_BUCKETS))
    }

    /// The server's refusal, if any. Fails if the request got no answer that says anything about the endpoint.
    async fn answer<T, E: Into<Failure>>(
        &self,
        call: Call<'_>,
        raw: &RawReply,
        request: impl Future<Output = Result<T, E>>,
    ) -> Result<Option<Failure>, Failure> {
        let failure = self.with_watchdog(call, |_| request).await.err();
        // The SDK calls a list of buckets unreadable where it expects a list of versions.
        let is_listing = raw.mentions(LIST_OF_BUCKETS) || raw.mentions("<ListBucketResult");
        match failure {
            Some(failure) if !is_listing && !failure.is_about_the_address() => Err(failure),
            failure => Ok(failure),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bucket_in_a_path_or_before_an_aws_host_is_refused_with_the_right_address() {
        for (url, right) in [
            ("http://host:9000/audit", "http://host:9000,"),
            ("http://host:9000//Audit/praxis/", "http://host:9000,"),
            ("https://host/browser/%61udit", "https://host,"),
            ("https://audit.internal/audit", "https://audit.internal,"),
            ("https://audit.s3.eu-west-1.amazonaws.com/", "https://s3.eu-west-1.amazonaws.com,"),
        ] {
            for path_style in [true, false] {
                let error = Endpoint::parse(url, "SETTING", "audit", path_style).unwrap_err();
                assert!(error.hint().starts_with(&format!("Set SETTING to {right}")), "{url}: {}", error.hint());
            }
        }
    }

    #[test]
    fn the_server_is_asked_only_where_the_endpoint_could_name_a_bucket() {
        for (url, path_style, is_asked) in [
            ("http://audit:9000/", true, false),
            ("http://127.0.0.1:9000", false, false),
            ("http://[::1]:9000", false, false),
            ("http://audit:9000", false, true),
            ("http://audit.internal", true, true),
            ("http://127.0.0.1/s3", true, true),
        ] {
            assert_eq!(Endpoint::parse(url, "", "audit", path_style).unwrap().can_mislead(), is_asked, "{url}");
        }
    }
}
