//! The variables that a command runs under.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, Command};

use praxis_worm::{Error, ErrorKind, Result};

use super::env_file;
use super::print::Printer;

const LARGEST_FILE: u64 = 1 << 20;
/// Holds our process id once the files' variables are in the environment.
const APPLIED: &str = "_PRAXIS_WORM_ENV_FILE_APPLIED";
/// Comes before the name of each variable that a file sets. The value is `=` and what the process had there, or empty.
const BEFORE: &str = "_PRAXIS_WORM_BEFORE_";

const KNOWN: [&str; 26] = [
    "PRAXIS_ANCHOR_PATH",
    "PRAXIS_AUDIT_PATH",
    "PRAXIS_AUDIT_RETENTION_DAYS",
    "PRAXIS_EVIDENCE_EVERY",
    "PRAXIS_EVIDENCE_PATH",
    "PRAXIS_EVIDENCE_RETENTION_DAYS",
    "PRAXIS_TSA_CERT",
    "PRAXIS_WORM_BUCKET_OWNER",
    "PRAXIS_WORM_COMPRESS",
    "PRAXIS_WORM_CONCURRENCY",
    "PRAXIS_WORM_FLEET",
    "PRAXIS_WORM_KMS_KEY_ID",
    "PRAXIS_WORM_MAX_DAYS",
    "PRAXIS_WORM_MIN_DAYS",
    "PRAXIS_WORM_MIRROR",
    "PRAXIS_WORM_MIRROR_ENV_FILE",
    "PRAXIS_WORM_MODE",
    "PRAXIS_WORM_MULTIPART_MIB",
    "PRAXIS_WORM_PATH_STYLE",
    "PRAXIS_WORM_SIGNING_KEY",
    "PRAXIS_WORM_SOURCE",
    "PRAXIS_WORM_SPOOL",
    "PRAXIS_WORM_SSE",
    "PRAXIS_WORM_STORAGE_CLASS",
    "PRAXIS_WORM_STORE",
    "PRAXIS_WORM_TIMEOUT",
];

/// A variable that is set and not empty.
pub fn get(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.is_empty())
}

pub fn path(name: &str) -> Option<PathBuf> {
    get(name).map(PathBuf::from)
}

/// A variable as text, empty or not.
pub fn text(name: &str) -> Option<String> {
    std::env::var_os(name).map(|value| value.to_string_lossy().into_owned())
}

/// Puts the files' variables into the environment, and warns of names that were probably meant for us.
///
/// The AWS SDK reads the real environment, which only `unsafe` can change. So the command starts itself again.
/// With `starts_command`, all of praxis's own settings are taken too, for the command that `run` starts.
pub fn apply(files: &[PathBuf], starts_command: bool, printer: &Printer) -> Result<()> {
    let own_id = process::id().to_string();
    if files.is_empty() || text(APPLIED).as_ref() == Some(&own_id) {
        std::env::vars_os()
            .filter_map(|(name, _)| misspelling(&name.to_string_lossy()))
            .for_each(|warning| printer.warn(&warning));
        return Ok(());
    }
    let mut assignments = Vec::new();
    for path in files {
        assignments.extend(read_also(path, |name| starts_command && is_for_praxis(name), printer)?);
    }
    let before = assignments.iter().filter(|(name, _)| starts_command && !is_for_praxis(name)).map(|(name, _)| {
        let marked = std::env::var_os(name).map(|value| OsString::from_iter(["=".into(), value]));
        (format!("{BEFORE}{name}"), marked.unwrap_or_default())
    });
    let program = std::env::current_exe().map_err(|cause| Error::io("find", "this program".as_ref(), &cause))?;
    let mut arguments = std::env::args_os();
    let cause = Command::new(&program)
        .arg0(arguments.next().unwrap_or_default())
        .args(arguments)
        .envs(before)
        .envs(assignments)
        .env(APPLIED, own_id)
        .exec();
    Err(Error::io("apply the environment file to", &program, &cause))
}

fn is_for_praxis(name: &str) -> bool {
    name.starts_with("PRAXIS_") && !name.starts_with("PRAXIS_WORM")
}

/// Gives `command` the variables that we were started with, and of the files' only praxis's own. A user's
/// `AWS_PROFILE` for praxis's tools thus stays theirs, whatever the files say about the store.
pub fn withhold_store_settings(command: &mut Command) {
    command.env_remove(APPLIED);
    for (marker, marked) in std::env::vars_os() {
        let Some(name) = marker.to_str().and_then(|marker| marker.strip_prefix(BEFORE)) else { continue };
        match marked.as_bytes().strip_prefix(b"=") {
            Some(value) => command.env(name, OsStr::from_bytes(value)),
            None => command.env_remove(name),
        };
        command.env_remove(&marker);
    }
}

/// The file's assignments that concern us, in order.
pub fn read(path: &Path, printer: &Printer) -> Result<Vec<(String, OsString)>> {
    read_also(path, |_| false, printer)
}

fn read_also(path: &Path, is_wanted: impl Fn(&str) -> bool, printer: &Printer) -> Result<Vec<(String, OsString)>> {
    let mut raw = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut raw))
        .map_err(|cause| Error::io("read", path, &cause))?;
    let unfit = |why: &str| {
        let message = format!("the environment file {} {why}", path.display());
        Error::new(ErrorKind::Input, message, "Give it one NAME=value on each line.")
    };
    if raw.len() as u64 > LARGEST_FILE {
        return Err(unfit("is larger than the limit of 1 MiB"));
    }
    let parsed = env_file::parse(&raw).map_err(|why| unfit(&why))?;
    for line in parsed.idle_lines {
        printer.warn(&format!("line {line} of {} is not NAME=value with a plain name, and is ignored", path.display()));
    }
    let is_ours = |name: &str| {
        KNOWN.contains(&name)
            || is_wanted(name)
            || name.starts_with("AWS_")
            || name.to_uppercase().ends_with("_PROXY")
            || misspelling(name).is_some()
    };
    let assignments: Vec<_> = parsed.assignments.into_iter().filter(|(name, _)| is_ours(name)).collect();
    if assignments.is_empty() {
        printer.warn(&format!("{} sets nothing that praxis-worm reads", path.display()));
    }
    Ok(assignments)
}

fn misspelling(name: &str) -> Option<String> {
    let upper = name.to_uppercase();
    if KNOWN.contains(&name) || name == APPLIED || name.starts_with(BEFORE) {
        return None;
    }
    let (distance, nearest) = KNOWN.iter().map(|known| (strsim::damerau_levenshtein(&upper, known), known)).min()?;
    let is_about_retention = upper.contains("RETEN") && (upper.contains("PRAXIS") || nearest.ends_with(&upper));
    let suggestion = if distance <= 8 { format!("; did you mean {nearest}?") } else { String::new() };
    (distance <= 2 || is_about_retention || upper.starts_with("PRAXIS_WORM"))
        .then(|| format!("{name} is no setting, and is ignored{suggestion}"))
}

#[cfg(test)]
mod tests {
    use super::misspelling;

    #[test]
    fn near_misses_are_named_and_other_settings_are_not() {
        for name in [
            "praxis_audit_retention_days",
            "PRAXIS_AUDIT_RETENTION",
            "PRAXIS_AUDIT_RETENSION_DAYS",
            "PRAXS_AUDIT_RETENTION_DAYS",
            "AUDIT_RETENTION_DAYS",
        ] {
            assert!(misspelling(name).unwrap().ends_with("did you mean PRAXIS_AUDIT_RETENTION_DAYS?"), "{name}");
        }
        assert!(misspelling("PRAXIS_WORM_SOMETHING_ELSE_ENTIRELY").is_some());
        for name in
            ["PRAXIS_AUDIT_PATH", "PRAXIS_TSA_URL", "PRAXIS_MODE", "PRAXIS_STORE_DSN", "LOG_RETENTION_DAYS", "PATH"]
        {
            assert_eq!(misspelling(name), None);
        }
    }
}
