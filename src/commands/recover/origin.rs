//! Whose trail a recovered or restored folder holds, so that another machine does not archive it as its own.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::bundle::{BundleId, LARGEST_MANIFEST, Manifest, Source};
use crate::commands::output::Output;
use crate::disk::{self, Stretch};
use crate::error::OnPath;
use crate::trail::Trail;
use crate::trail::lines::LONGEST_LINE;
use crate::trail::record::Record;
use crate::{Digest, Error, Result, Role};

const FILE_NAME: &str = "recovered-from.json";

/// What `recover` leaves beside the files.
#[derive(Deserialize, Serialize)]
pub(super) struct Origin {
    source: Source,
    trail: BundleId,
    /// The digest of each file's first line. A folder can be used again, and a later trail in it is not this source's.
    first_lines: Vec<Digest>,
}

impl Origin {
    pub fn new(source: &Source, trail: &BundleId) -> Self {
        Self { source: source.clone(), trail: trail.clone(), first_lines: Vec::new() }
    }

    pub fn write<'a>(mut self, output: &mut Output, files: impl Iterator<Item = &'a File>) -> Result<()> {
        for file in files {
            self.first_lines.push(Digest::of(&first_line(file).on("read in", &output.folder)?));
        }
        let text = serde_json::to_string_pretty(&self).on("write in", &output.folder)? + "\n";
        output.write(FILE_NAME, text.as_bytes())?;
        // It did not come from the store.
        output.files.pop();
        Ok(())
    }
}

/// The source that `trail` came from, if [`recover`](crate::archive::Auditor::recover) or
/// [`restore`](crate::archive::Auditor::restore) wrote its folder. Archive it under that source, not this host's.
///
/// # Errors
/// If the note that `recover` left beside it cannot be read.
pub fn original_source(trail: &Trail) -> Result<Option<Source>> {
    let [note, manifest] = [FILE_NAME, Role::Manifest.file_name()].map(|name| trail.log().with_file_name(name));
    // What is wrong with the log itself is for `archive` to say.
    let log = (note.is_file() || manifest.is_file()).then(|| disk::open_if_present(trail.log()).ok()?).flatten();
    let Some(line) = log.and_then(|log| first_line(&log).ok()) else { return Ok(None) };
    if note.is_file() {
        let origin = read(&note)?;
        return Ok(origin.first_lines.contains(&Digest::of(&line)).then_some(origin.source));
    }
    let Ok(manifest) = Manifest::parse(&disk::read_small(&manifest, LARGEST_MANIFEST).unwrap_or_default()) else {
        return Ok(None);
    };
    let claimed = Record::parse(line.trim_ascii()).and_then(|record| record.claimed_hash());
    let claimed = claimed.and_then(|digits| Digest::parse(str::from_utf8(&digits).ok()?));
    let is_same_size =
        manifest.pin(Role::Audit).map(|pin| pin.content.size) == trail.log().metadata().ok().map(|log| log.len());
    let is_its_log =
        claimed.map_or(is_same_size, |hash| manifest.trail.is_some_and(|sealed| sealed.first_hash == Some(hash)));
    Ok(is_its_log.then_some(manifest.source))
}

fn read(note: &Path) -> Result<Origin> {
    serde_json::from_slice(&disk::read_small(note, LARGEST_MANIFEST)?).map_err(|cause| {
        Error::input(
            format!("{} does not say which source the trail beside it was recovered from: {cause}", note.display()),
            "Name that source with --source.",
        )
    })
}

fn first_line(file: &File) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    BufReader::new(Stretch { file, range: 0..LONGEST_LINE as u64 }).read_until(b'\n', &mut line).map(|_| line)
}
