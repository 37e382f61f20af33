//! Finds the trail that a log file held when a watcher last saw it, which tells a replacement from a rotation.

use std::os::unix::fs::MetadataExt;
use std::time::UNIX_EPOCH;

use super::Context;
use super::file::WatchedFile;
use crate::Result;
use crate::bundle::{BundleId, Place, Segment};
use crate::repository::{KeyRange, Loaded};
use crate::retention::Tier;

/// Ids sort by the host's clock, so the trail that was live last need not have the last one.
const TRAILS_READ: usize = 3;
/// A kill or a stranger can leave folders without a true manifest at a trail's end.
const SEGMENTS_READ: usize = 8;

/// Names a file across reboots. A deleted file's inode is soon used again, so without a time of birth there is no name.
pub(super) fn identity(file: &WatchedFile) -> Option<String> {
    let born = file.metadata.created().ok()?.duration_since(UNIX_EPOCH).ok().filter(|age| !age.is_zero())?;
    Some(format!("{}@{}.{:09}", file.metadata.ino(), born.as_secs(), born.subsec_nanos()))
}

/// The trail that was last shipped from this very file, unless it was seen to end.
pub(super) async fn trail_last_in(context: &Context, log: &WatchedFile) -> Result<Option<BundleId>> {
    let Some(identity) = identity(log) else { return Ok(None) };
    let repo = context.writing.repo();
    let classes = repo.classes().await?;
    let names = repo.names_in(&classes, &KeyRange::new(&context.source, true, &classes).root(), "").await?;
    let ids = names.into_keys().rev().filter_map(|name| BundleId::try_from(name).ok());
    for id in ids.take(TRAILS_READ) {
        let last = last_segment(context, &classes, &id).await?;
        if last.is_some_and(|segment| !segment.ended && segment.log_file.as_ref() == Some(&identity)) {
            return Ok(Some(id));
        }
    }
    Ok(None)
}

async fn last_segment(context: &Context, classes: &[Tier], id: &BundleId) -> Result<Option<Segment>> {
    let repo = context.writing.repo();
    let names = repo.names_in(classes, &KeyRange::new(&context.source, true, classes).only(id).root(), "").await?;
    for number in names.into_keys().rev().filter_map(|name| name.parse().ok()).take(SEGMENTS_READ) {
        let place = Place { source: context.source.clone(), id: id.clone(), segment: Some(number) };
        let loaded = repo.load_readable(&repo.folder(classes, &place).await?, None).await?;
        // An earlier segment cannot tell whether the trail ended in one that is unreadable.
        if loaded.unreadable().is_some() || matches!(loaded, Loaded::Committed(_)) {
            return Ok(loaded.committed().and_then(|stored| stored.manifest.segment));
        }
    }
    Ok(None)
}
