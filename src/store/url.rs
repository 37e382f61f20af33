//! Selects a backend by URL.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::Arc;

use super::local::LocalStore;
use super::s3::S3Store;
use super::{MemoryStore, Store, StoreOptions};
use crate::error::{Error, Result, quoted};

const FORMS: &str = "Give s3://BUCKET/PREFIX, file:///DIR or a plain path.";

#[derive(Debug, Eq, PartialEq)]
pub(super) enum Location {
    S3 { bucket: String, prefix: String },
    Local(PathBuf),
    Memory,
}

/// Opens `s3://bucket/prefix`, `file:///dir`, a plain path, or `memory://`. It sends no request to the store.
///
/// # Errors
/// If the URL or the S3 settings are wrong.
pub async fn open(url: impl AsRef<OsStr>, options: &StoreOptions) -> Result<Arc<dyn Store>> {
    Ok(match Location::parse(url.as_ref())? {
        Location::S3 { bucket, prefix } => Arc::new(Box::pin(S3Store::connect(bucket, prefix, options)).await?),
        Location::Local(root) => Arc::new(LocalStore::new(root)),
        Location::Memory => Arc::new(MemoryStore::default()),
    })
}

/// The prefix of an `s3://` URL, and `None` for any other store.
pub(crate) fn prefix_in_bucket(url: &OsStr) -> Result<Option<String>> {
    Ok(if let Location::S3 { prefix, .. } = Location::parse(url)? { Some(prefix) } else { None })
}

/// Whether every store keeps `name` as it is in a key, and no policy takes it for a pattern.
pub(super) fn is_plain(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-=".contains(&byte))
}

impl Location {
    pub fn parse(url: &OsStr) -> Result<Self> {
        let text = url.to_string_lossy();
        let is_scheme = |scheme: &str| scheme.trim().chars().all(|c| c.is_ascii_alphanumeric() || c == '+');
        let Some((scheme, rest)) = text.split_once("://").filter(|(scheme, _)| is_scheme(scheme)) else {
            // A mistyped URL must not become a local folder that looks like success.
            let lower = text.trim_start_matches([' ', '"', '\'']).to_lowercase();
            if text.trim().is_empty()
                || text.contains("://")
                || lower.split('/').next().is_some_and(|first| first.contains(':'))
                || ["s3//", "s3;"].iter().any(|start| lower.starts_with(start))
            {
                return Err(Error::settings("the store is neither a whole URL nor a plain path", FORMS));
            }
            if text.starts_with(['~', '$']) {
                return Err(Error::settings(
                    "the store's path begins with ~ or $, which only a shell expands",
                    "Give the whole path, or put ./ before a folder that is really named so.",
                ));
            }
            return Ok(Self::Local(url.into()));
        };
        match scheme.trim().to_lowercase().as_str() {
            "s3" => Self::parse_s3(rest.trim_end()),
            "memory" => Ok(Self::Memory),
            "file" => {
                let path = &url.as_encoded_bytes()[scheme.len() + 3..];
                let path = path.strip_prefix(b"localhost").unwrap_or(path);
                if !path.starts_with(b"/") {
                    return Err(Error::settings("a file URL needs an absolute path, and so three slashes", FORMS));
                }
                Ok(Self::Local(OsString::from_vec(percent_encoding::percent_decode(path).collect()).into()))
            }
            "http" | "https" => Err(Error::settings(
                "the store is an HTTP address, which names a server but no bucket",
                "Put the address in AWS_ENDPOINT_URL, and give s3://BUCKET/PREFIX as the store.",
            )),
            other => Err(Error::settings(format!("{} is no kind of store", quoted(other)), FORMS)),
        }
    }

    fn parse_s3(rest: &str) -> Result<Self> {
        if rest.contains('@') {
            return Err(Error::settings(
                "the store's URL seems to hold credentials",
                "Put them in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
            ));
        }
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        if !(3..=63).contains(&bucket.len()) || !is_plain(bucket) {
            let hint = "Give s3://BUCKET/PREFIX with a name of 3 to 63 letters, digits, dots and hyphens; a server's address goes in AWS_ENDPOINT_URL.";
            let message = if bucket.is_empty() {
                "the store's URL names no bucket".into()
            } else {
                format!("{} is no bucket name", quoted(bucket))
            };
            return Err(Error::settings(message, hint));
        }
        let segments: Vec<_> = prefix.split('/').filter(|segment| !segment.is_empty()).collect();
        if prefix.len() > 200 || segments.iter().any(|segment| !is_plain(segment) || matches!(*segment, "." | "..")) {
            let hint = "Use up to 200 ASCII letters, digits, dots, hyphens, underscores and slashes, with no comment after them.";
            return Err(Error::settings(
                "the store's prefix is too long, or has characters that not every store keeps",
                hint,
            ));
        }
        Ok(Self::S3 { bucket: bucket.into(), prefix: segments.iter().flat_map(|segment| [segment, "/"]).collect() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_selects_its_backend() {
        let s3 = |prefix: &str| Location::S3 { bucket: "audit".into(), prefix: prefix.into() };
        for (url, expected) in [
            ("s3://audit", s3("")),
            ("S3://audit/a//b/", s3("a/b/")),
            ("file:///var/my%20store", Location::Local("/var/my store".into())),
            ("worm-store", Location::Local("worm-store".into())),
            ("./at-10:30", Location::Local("./at-10:30".into())),
            ("memory://", Location::Memory),
        ] {
            assert_eq!(Location::parse(url.as_ref()).unwrap(), expected);
        }
    }

    #[test]
    fn a_mistyped_url_never_becomes_a_folder() {
        for url in [
            "",
            "s3:/audit",
            "s3:audit",
            "s3//audit",
            "\"s3://audit\"",
            "s3://",
            "s3://a b",
            "s3://audit/../x",
            "gs://audit",
            "gs:/audit",
            "minio.internal:9000/audit",
            "arn:aws:s3:::audit",
            "~/audit",
            "$HOME/audit",
            "file://x",
            "https://host/audit",
        ] {
            assert!(Location::parse(url.as_ref()).is_err(), "{url}");
        }
    }
}
