//! Keeps two jobs of one command apart. If `verify.prom` and `verify-mirror.prom` hold the same series,
//! `node_exporter` serves one of them and drops the other.

use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use super::PREFIX;
use crate::cli::file;

/// A name goes between quotation marks as it is, so all but plain characters are written as in a URL.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
/// Enough for a file's first series.
const START_BYTES: u64 = 4096;

/// The value of the label `file`, if this job needs one. `paths` are its file as given and with links resolved, and
/// `previous` is what that held.
///
/// To Prometheus a new label makes a new series. So the job that was there first goes without, and a job that has
/// the label keeps it.
pub fn file_label(command: &str, paths: [&Path; 2], previous: &str) -> Option<String> {
    let is_needed = |path: &&Path| is_labelled(command, previous) == Some(true) || has_plain_sibling(command, path);
    let path = paths.into_iter().filter(|path| is_collected(path)).find(is_needed)?;
    Some(percent_encode(path.file_name()?.as_encoded_bytes(), ESCAPED).to_string())
}

fn is_collected(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(b".prom")
}

/// Whether the series in `text` have the label `file`. `None` if they are not this command's.
fn is_labelled(command: &str, text: &str) -> Option<bool> {
    let series = text.lines().find(|line| !line.starts_with('#'))?;
    (series.starts_with(PREFIX) && series.contains(&format!("{{command=\"{command}\"")))
        .then(|| series.contains(",file=\""))
}

fn has_plain_sibling(command: &str, path: &Path) -> bool {
    let own = path.canonicalize().ok();
    let entries = file::folder_of(path).read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    entries
        .filter(|other| is_collected(other) && other.is_file() && other.canonicalize().ok() != own)
        .any(|other| is_labelled(command, &file::start_of(&other, START_BYTES)) == Some(false))
}
