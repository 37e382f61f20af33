//! One class's listing, read a page at a time.

use std::collections::VecDeque;

use super::{Listed, Repository};
use crate::bundle::{Name, Place};
use crate::store::{Backend, Cursor, Version};
use crate::{Digest, Error, ErrorKind, Result, Role};

pub(super) struct ClassListing {
    pub waiting: VecDeque<(Place, Listed)>,
    root: String,
    /// What is still to be listed, in order. It is `root`, unless a folder below that cannot be opened.
    prefixes: VecDeque<String>,
    after: Option<Cursor>,
}

impl ClassListing {
    pub fn new(root: String, after: Option<Cursor>) -> Self {
        Self { waiting: VecDeque::new(), prefixes: [root.clone()].into(), root, after }
    }

    /// Lists until something is waiting, or to the end.
    pub async fn fill(&mut self, repo: &Repository) -> Result<()> {
        while self.waiting.is_empty()
            && let Some(prefix) = self.prefixes.pop_front()
        {
            match repo.store.list(&prefix, false, self.after.clone()).await {
                Ok(page) => {
                    self.add(repo, page.versions);
                    if page.next.is_some() {
                        self.after = page.next;
                        self.prefixes.push_front(prefix);
                    }
                }
                Err(error) if is_closed_folder(repo, &error) => Box::pin(self.descend(repo, prefix)).await?,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// In a folder store, one closed folder fails the listing of all above it: say a `notes` that root made. So the
    /// folders in `prefix` are listed one by one, and that one then stops only its own bundle.
    async fn descend(&mut self, repo: &Repository, prefix: String) -> Result<()> {
        let (mut folders, mut after) = (Vec::new(), self.after.clone());
        loop {
            let page = match repo.store.list(&prefix, true, after).await {
                Err(error) if is_closed_folder(repo, &error) => return self.add_closed(repo, prefix, error),
                outcome => outcome?,
            };
            self.add(repo, page.versions);
            folders.extend(page.folders);
            after = page.next;
            if after.is_none() {
                break;
            }
        }
        self.prefixes = folders.into_iter().chain(std::mem::take(&mut self.prefixes)).collect();
        Ok(())
    }

    fn add(&mut self, repo: &Repository, versions: Vec<Version>) {
        self.waiting.extend(versions.into_iter().filter_map(|version| {
            let (class, place, name) = repo.layout.parse(&version.key)?;
            Some((place, Listed { class, name, version }))
        }));
    }

    /// Lists the folder in place of the manifest and the notes that it may hold. Reading it fails as opening it did, so
    /// the commands treat it like any unreadable object.
    fn add_closed(&mut self, repo: &Repository, folder: String, error: Error) -> Result<()> {
        let parse = |name: &str| repo.layout.parse(&format!("{folder}{name}"));
        let note = Name::of_note(0, &Digest::default()).to_string();
        // The last name is for the folder `notes` itself.
        let names = [Role::Manifest.file_name(), &note, note.rsplit('/').next().unwrap_or_default()];
        let hidden: Vec<_> = names.into_iter().filter_map(parse).collect();
        if !hidden.is_empty() {
            // It may hold anything that has arrived until now.
            let version =
                Version { key: folder, id: "1".to_owned().into(), modified: repo.now(), ..Version::default() };
            let stand_in = |(class, place, name)| (place, Listed { class, name, version: version.clone() });
            self.waiting.extend(hidden.into_iter().map(stand_in));
            return Ok(());
        }
        // Nothing can stand in for all that was asked for, or for a whole watched trail. Any other folder is a stray.
        let is_trail = parse(&format!("{:010}/{}", 0, Role::Manifest.file_name())).is_some();
        if is_trail || folder == self.root { Err(error) } else { Ok(()) }
    }
}

fn is_closed_folder(repo: &Repository, error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Disk | ErrorKind::Input | ErrorKind::Permission)
        && repo.store.describe().backend == Backend::Local
}
