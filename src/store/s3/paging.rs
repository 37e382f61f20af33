//! Ends each page of a listing where every store goes on correctly.
//!
//! SeaweedFS fills a page in the order of its own file names, and then sorts it by key. The two orders differ for
//! a name that extends a sibling's, as `manifest.json.sig` and `web-2/` do, and a page that ends between such
//! siblings loses one of them for good.

use super::S3Store;
use super::listing::is_empty_and_last;
use crate::Result;
use crate::store::{Cursor, Page};

impl S3Store {
    pub(super) async fn whole_page(&self, prefix: &str, folders: bool, after: Option<Cursor>) -> Result<Page> {
        let mut page = self.list_versions(prefix, folders, after.clone()).await?;
        match (page.next.is_some(), folders) {
            (true, true) => self.add_shadowed_folders(prefix, &after.unwrap_or_default().key, &mut page).await?,
            (true, false) => leave_last_folder(&mut page),
            (false, _) => {}
        }
        Ok(page)
    }

    /// Asks by name for the folders that the page's last one extends, such as `web/` for `web-2/`.
    async fn add_shadowed_folders(&self, prefix: &str, after: &str, page: &mut Page) -> Result<()> {
        let Some(last) = page.folders.iter().filter_map(|folder| folder.strip_suffix('/')).max().map(str::to_owned)
        else {
            return Ok(());
        };
        let ends = last.match_indices(['-', '.']).map(|(end, _)| end).filter(|end| *end >= prefix.len());
        let stems: Vec<_> =
            ends.map(|end| &last[..end]).filter(|stem| !stem.is_empty() && !stem.ends_with('/')).collect();
        for folder in stems.into_iter().map(|stem| format!("{stem}/")) {
            if !page.folders.contains(&folder) {
                if is_empty_and_last(&self.list_versions(&folder, true, None).await?) {
                    continue;
                }
                page.folders.push(folder);
            }
            // Without its slash, so that names which extend the last one are still ahead.
            if last.as_str() > after {
                page.next = Some(Cursor { key: last.clone(), version: None });
            }
        }
        Ok(())
    }
}

/// Leaves the last key's folder to the next page, unless it fills this one.
fn leave_last_folder(page: &mut Page) {
    let Some(folder) = page.versions.last().and_then(|last| Some(last.key[..=last.key.rfind('/')?].to_owned())) else {
        return;
    };
    // A key that is the folder's own name stays, since a listing goes on after its marker.
    let kept = page.versions.partition_point(|version| version.key <= folder);
    if kept > 0 && kept < page.versions.len() {
        page.versions.truncate(kept);
        page.next = Some(Cursor { key: folder, version: None });
    }
}
