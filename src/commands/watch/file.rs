//! One of a followed trail's files: the open file itself or, once its trail is over, a copy that stands in for it.

use std::fs::{File, Metadata};
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use crate::Role;
use crate::disk::Stretch;
use crate::error::{OnPath, Result};
use crate::store::{Payload, PayloadHasher};
use crate::trail::OpenFile;
use crate::trail::openness::{self, Openness};
use crate::workers::locked;

/// A file's size and the time of its last change, which its owner cannot set.
pub(super) type Stamp = (u64, i64, i64);

#[derive(Debug)]
pub(super) struct WatchedFile {
    pub role: Role,
    pub path: PathBuf,
    /// As it was when it was opened.
    pub metadata: Metadata,
    content: Mutex<Content>,
}

/// Where a file's bytes are read from.
#[derive(Clone, Debug)]
pub(super) struct Content {
    file: Arc<File>,
    /// For a copy: where in `file` it begins, and the original's last stamp.
    copy: Option<(u64, Stamp)>,
}

impl WatchedFile {
    pub fn open(role: Role, path: PathBuf) -> Result<Option<Arc<Self>>> {
        Ok(OpenFile::open(role, path)?.map(|OpenFile { role, path, file, metadata }| {
            Arc::new(Self { role, path, metadata, content: Mutex::new(Content { file: Arc::new(file), copy: None }) })
        }))
    }

    pub fn content(&self) -> Content {
        locked(&self.content).clone()
    }

    pub fn stamp(&self) -> Result<Stamp> {
        let Content { file, copy } = self.content();
        if let Some((_, stamp)) = copy {
            return Ok(stamp);
        }
        let metadata = file.metadata().on("read", &self.path)?;
        Ok((metadata.len(), metadata.ctime(), metadata.ctime_nsec()))
    }

    pub fn size(&self) -> Result<u64> {
        Ok(self.stamp()?.0)
    }

    /// A copy is never the file at a path: once the original is closed, a new file can get its inode.
    pub fn is_same_file(&self, other: &Metadata) -> bool {
        self.original().is_some() && (self.metadata.dev(), self.metadata.ino()) == (other.dev(), other.ino())
    }

    pub fn has_writer(&self) -> bool {
        self.original().is_some_and(|file| openness::probe(&file) == Openness::Open)
    }

    pub fn is_deleted(&self) -> bool {
        self.original().is_some_and(|file| file.metadata().is_ok_and(|metadata| metadata.nlink() == 0))
    }

    /// Copies the file to the end of `overflow`, and closes it.
    pub fn move_to(&self, overflow: &Arc<File>) -> Result<()> {
        let Some(original) = self.original() else { return Ok(()) };
        let (folder, mut sink, (size, seconds, nanoseconds)) = (std::env::temp_dir(), &**overflow, self.stamp()?);
        let start = sink.seek(SeekFrom::End(0)).on("write in", &folder)?;
        let mut source = io::BufReader::with_capacity(256 << 10, Stretch { file: &original, range: 0..size });
        // Half a copy would keep a full disk full. The first error is the cause.
        let copied = io::copy(&mut source, &mut sink).inspect_err(|_| drop(overflow.set_len(start)));
        let stamp = (copied.on("write in", &folder)?, seconds, nanoseconds);
        *locked(&self.content) = Content { file: overflow.clone(), copy: Some((start, stamp)) };
        Ok(())
    }

    fn original(&self) -> Option<Arc<File>> {
        let Content { file, copy } = self.content();
        copy.is_none().then_some(file)
    }
}

impl Content {
    pub fn stretch(&self, range: Range<u64>) -> Stretch<'_> {
        Stretch { file: &self.file, range: self.offset(range.start)..self.offset(range.end) }
    }

    /// The bytes from `start` on that `hasher` has seen.
    pub fn payload(&self, hasher: PayloadHasher, start: u64) -> Payload {
        hasher.in_file(self.file.clone(), self.offset(start))
    }

    fn offset(&self, position: u64) -> u64 {
        self.copy.map_or(position, |(start, (size, ..))| start + position.min(size))
    }
}
