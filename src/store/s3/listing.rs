//! One request for a page of versions. Names come URL-encoded, since XML cannot carry every key.

use std::sync::atomic::{AtomicI32, Ordering};

use aws_sdk_s3::operation::list_object_versions::ListObjectVersionsOutput;
use aws_sdk_s3::types::EncodingType;
use percent_encoding::percent_decode_str;

use super::failure::{Failure, UNREADABLE};
use super::request::Call;
use super::{S3Store, timestamp};
use crate::Result;
use crate::store::{Cursor, Page, Version};

const FULL_PAGE: i32 = 1000;

/// Reads the names in one reply. A store may ignore the request to encode them.
pub(super) struct Names<'a> {
    are_encoded: bool,
    prefix: &'a str,
}

impl<'a> Names<'a> {
    pub fn new(encoding: Option<&EncodingType>, prefix: &'a str) -> Self {
        Self { are_encoded: encoding == Some(&EncodingType::Url), prefix }
    }

    /// `None` if it is not under the prefix.
    pub fn key(&self, name: &str) -> Option<String> {
        Some(self.decode(name)).filter(|key| key.starts_with(self.prefix))
    }

    fn decode(&self, name: &str) -> String {
        // A store may also encode without saying so.
        if self.are_encoded || !name.starts_with(self.prefix) {
            percent_decode_str(&name.replace('+', " ")).decode_utf8_lossy().into_owned()
        } else {
            name.to_owned()
        }
    }
}

impl S3Store {
    pub(super) async fn list_versions(&self, prefix: &str, folders: bool, after: Option<Cursor>) -> Result<Page> {
        let page = self.list_page(prefix, folders, after.clone(), Some(EncodingType::Url)).await?;
        // LocalStack compares its encoded keys with the plain marker, and so skips all that follow under such a prefix.
        if is_empty_and_last(&page) && after.is_some() && prefix.contains('=') {
            return self.list_page(prefix, folders, after, None).await;
        }
        Ok(page)
    }

    async fn list_page(
        &self,
        prefix: &str,
        folders: bool,
        after: Option<Cursor>,
        encoding: Option<EncodingType>,
    ) -> Result<Page> {
        let call = Call::new("list", "s3:ListBucketVersions", prefix);
        let request = (self.client.list_object_versions().bucket(&self.bucket).prefix(prefix))
            .set_encoding_type(encoding)
            .set_delimiter(folders.then(|| "/".into()))
            .set_key_marker(after.as_ref().map(|cursor| cursor.key.clone()))
            .set_version_id_marker(after.as_ref().and_then(|cursor| cursor.version.clone()));
        let size = AtomicI32::new(FULL_PAGE);
        let send = |_| async {
            let max_keys = Some(size.load(Ordering::Relaxed)).filter(|size| *size < FULL_PAGE);
            let reply = request.clone().set_max_keys(max_keys).send().await.map_err(Failure::from);
            // Ceph leaves the next marker unencoded, so an unreadable page is asked to end at another key.
            if matches!(&reply, Err(Failure::Broken(cause)) if cause == UNREADABLE) {
                size.fetch_sub(FULL_PAGE / 8, Ordering::Relaxed);
            }
            // Taking a garbled page for a short one would hide versions, and so lead to second copies.
            page_from(&reply?, prefix)
                .filter(|page| page.next.is_none() || page.next != after)
                .ok_or_else(|| Failure::Broken("its listing was garbled".into()))
        };
        self.ask(call, send).await
    }
}

pub(super) fn is_empty_and_last(page: &Page) -> bool {
    page.versions.is_empty() && page.folders.is_empty() && page.next.is_none()
}

fn page_from(reply: &ListObjectVersionsOutput, prefix: &str) -> Option<Page> {
    let names = Names::new(reply.encoding_type(), prefix);
    let entry = |key: Option<&str>, id: Option<&str>, time, size: Option<i64>, is_marker| {
        let (key, size) = (names.key(key?)?, size?.try_into().ok()?);
        Some(Version { key, id: id?.to_owned().into(), size, modified: timestamp(time?), is_marker })
    };
    let versions =
        reply.versions().iter().map(|one| entry(one.key(), one.version_id(), one.last_modified(), one.size, false));
    let markers =
        reply.delete_markers().iter().map(|one| entry(one.key(), one.version_id(), one.last_modified(), Some(0), true));
    let mut versions: Vec<_> = markers.chain(versions).collect::<Option<_>>()?;
    versions.sort_by(|a, b| a.key.cmp(&b.key).then(b.modified.cmp(&a.modified)));
    let folders = reply.common_prefixes().iter().filter_map(|folder| Some(names.decode(folder.prefix()?))).collect();
    let mut page = Page { versions, folders, next: None };
    if reply.is_truncated? {
        let marker = reply.next_key_marker()?;
        let last = page.versions.last().map(|version| &version.key).max(page.folders.iter().max());
        let key = if last.is_some_and(|last| last == marker) { marker.to_owned() } else { names.decode(marker) };
        let version = reply.next_version_id_marker.clone().filter(|marker| !marker.is_empty());
        page.next = Some(Cursor { key, version });
    }
    Some(page)
}
