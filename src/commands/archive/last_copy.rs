//! Makes sure that removing a trail leaves a copy of it in a store that was meant.

use std::path::{Component, Path};

use crate::bundle::Place;
use crate::repository::Repository;
use crate::retention::Tier;
use crate::store::Backend;
use crate::trail::{OpenFile, removal};
use crate::{Error, Result, disk};

/// Refuses a store that will not last, or that is probably a bucket's name with `s3://` forgotten.
pub(super) fn require_lasting_store(repo: &Repository) -> Result<()> {
    let store = repo.store.describe();
    if store.backend == Backend::Memory {
        let message = "--remove would leave the only copy in memory";
        return Err(Error::settings(message, "Name a store that lasts with --store."));
    }
    let (url, root) = (&store.url, Path::new(&store.url));
    let is_bare = matches!(root.components().next(), Some(Component::Normal(_)));
    if store.backend == Backend::Local && is_bare && !holds_a_class(root)? {
        return Err(Error::settings(
            format!("the store {url} would be a new folder under the working directory, so --remove is refused"),
            format!("Write s3://{url} for a bucket, or ./{url} if you mean that folder."),
        ));
    }
    Ok(())
}

/// An empty folder is no sign of intent: `init` makes one from the same slip.
fn holds_a_class(root: &Path) -> Result<bool> {
    let is_class = |path: &Path| path.file_name().and_then(|name| Tier::from_class(name.to_str()?)).is_some();
    Ok(disk::entries(root)?.iter().any(|path| is_class(path) && path.is_dir()))
}

/// Refuses local files that are the very objects of the bundle at `place`. It compares devices and inodes, which
/// also sees through hard links and bind mounts.
pub(super) fn require_distinct(repo: &Repository, place: &Place, classes: &[Tier], files: &[OpenFile]) -> Result<()> {
    let store = repo.store.describe();
    if store.backend != Backend::Local {
        return Ok(());
    }
    let root = Path::new(&store.url);
    for class in classes {
        let objects = disk::entries(&root.join(repo.layout.class_prefix(*class)).join(place.folder()))?;
        for metadata in objects.iter().filter_map(|object| object.metadata().ok()) {
            if let Some(file) = files.iter().find(|file| file.is_same_file(&metadata)) {
                return Err(removal::stored_copy(&file.path, root));
            }
        }
    }
    Ok(())
}
