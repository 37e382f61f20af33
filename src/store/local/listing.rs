//! Lists a folder tree in the order in which S3 lists keys.

use std::cmp::Reverse;
use std::fs;
use std::path::Path;

use super::object::{Object, split_name};
use crate::disk;
use crate::error::{OnPath, Result};
use crate::litter::is_litter;
use crate::store::{Cursor, Page, Version};

const PAGE_SIZE: usize = 1000;

struct Walk<'a> {
    root: &'a Path,
    prefix: &'a str,
    folders: bool,
    after: &'a str,
    page: Page,
}

pub(super) fn page(root: &Path, prefix: &str, folders: bool, after: &str) -> Result<Page> {
    let mut walk = Walk { root, prefix, folders, after, page: Page::default() };
    let folder = prefix.rfind('/').map_or("", |slash| &prefix[..=slash]);
    if !folder.starts_with('/') && !folder.split('/').any(|segment| segment.starts_with('.')) {
        walk.visit(folder)?;
    }
    Ok(walk.page)
}

impl Walk<'_> {
    fn visit(&mut self, folder: &str) -> Result<()> {
        let path = self.root.join(folder);
        let entries = match fs::read_dir(&path) {
            Err(cause) if disk::is_absence(&cause) => return Ok(()),
            // A NAS keeps folders such as `@eaDir` to itself.
            Err(_) if folder.split('/').any(is_litter) => return Ok(()),
            outcome => outcome.on("read the folder", &path)?,
        };
        let mut children = Vec::new();
        for entry in entries {
            let entry = entry.on("read the folder", &path)?;
            let Some(name) = entry.file_name().into_string().ok().filter(|name| !name.starts_with('.')) else {
                continue;
            };
            let is_folder = entry.file_type().on("read", &entry.path())?.is_dir();
            let (name, number) = if is_folder { (name.as_str(), 0) } else { split_name(&name) };
            let key = format!("{folder}{name}{}", if is_folder { "/" } else { "" });
            let is_ahead = key.as_str() > self.after || (is_folder && self.after.starts_with(&key));
            if key.starts_with(self.prefix) && is_ahead {
                children.push((key, Reverse(number), entry.path()));
            }
        }
        children.sort_unstable();
        for (key, Reverse(number), path) in children {
            // A page ends between keys, so that the cursor needs no version.
            let is_full = self.page.versions.len() >= PAGE_SIZE;
            if let Some(last) = self.page.versions.last().filter(|last| is_full && last.key != key) {
                self.page.next = Some(Cursor { key: last.key.clone(), version: None });
                break;
            }
            match (key.ends_with('/'), self.folders) {
                (true, true) => self.page.folders.push(key),
                (true, false) => self.visit(&key)?,
                (false, _) => {
                    let metadata = fs::symlink_metadata(&path).on("read", &path)?;
                    let modified = Object::modified(path, &metadata);
                    let (id, size) = (number.to_string().into(), metadata.len());
                    self.page.versions.push(Version { key, id, size, modified, is_marker: false });
                }
            }
        }
        Ok(())
    }
}
