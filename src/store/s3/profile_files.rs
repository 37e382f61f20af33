//! Reads the AWS config and credentials files as the AWS command does, and hands the SDK a plain copy.
//!
//! The SDK takes an indented key for the rest of the line above, fails for a bad line in any profile, and reads a file
//! with one Latin-1 byte as empty, which would lose the profile's endpoint.

#![expect(deprecated, reason = "the other names of the SDK's file types are in a crate that it does not re-export")]

use std::path::{Path, PathBuf};

use aws_config::profile::profile_file::{ProfileFileKind, ProfileFiles};
use aws_config::profile::{self, Profile, ProfileSet};
use aws_types::os_shim_internal::Fs;

use crate::error::{Error, ErrorKind, Result};
use crate::store::variables::Variables;

const LARGEST_FILE: u64 = 16 << 20;

/// Both files, as they were when they were read.
pub(super) struct Profiles {
    pub set: ProfileSet,
    pub files: ProfileFiles,
}

impl Profiles {
    /// Fails only for a bad line in a section that the selected profile uses.
    pub async fn read(variables: &Variables) -> Result<Self> {
        let (mut files, mut read) = (ProfileFiles::builder(), Vec::new());
        for (kind, variable, default) in [
            (ProfileFileKind::Config, "AWS_CONFIG_FILE", "~/.aws/config"),
            (ProfileFileKind::Credentials, "AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"),
        ] {
            let path = expand_home(variables.get(variable).unwrap_or(default), variables);
            let text = match crate::disk::read_text(&path, LARGEST_FILE) {
                Err(error) if error.kind() == ErrorKind::Input && path.is_file() => return Err(error),
                // As in the SDK: a service whose keys are in its environment often may not look into its home folder.
                outcome => outcome.unwrap_or_default(),
            };
            let (plain, faults) = tidy(&text);
            files = files.with_contents(kind, plain);
            read.push((path, faults));
        }
        let files = files.build();
        // The parser's own words may quote a line that holds a secret.
        let set = profile::load(&Fs::real(), &variables.to_map().into(), &files, None).await.map_err(|_| {
            Error::settings(format!("{} or {} is malformed", read[0].0.display(), read[1].0.display()), "Correct it.")
        })?;
        let used = sections_in_use(&set);
        for (path, faults) in read.iter().filter(|_| needs_profile(variables)) {
            if let Some(fault) = faults.iter().find(|one| one.section.as_ref().is_none_or(|name| used.contains(name))) {
                return Err(Error::settings(
                    format!("the AWS file {} is malformed: line {} {}", path.display(), fault.line, fault.what),
                    "Correct it. The line is not shown, since it may hold a secret.",
                ));
            }
        }
        Ok(Self { set, files })
    }
}

/// With keys and an endpoint in the environment, the default profile decides neither who we are nor where we write.
fn needs_profile(variables: &Variables) -> bool {
    let has = |name| variables.get(name).is_some_and(|value| !value.trim().is_empty());
    let has_keys = has("AWS_ACCESS_KEY_ID") && has("AWS_SECRET_ACCESS_KEY");
    has("AWS_PROFILE") || !has_keys || !(has("AWS_ENDPOINT_URL_S3") || has("AWS_ENDPOINT_URL"))
}

fn expand_home(path: &str, variables: &Variables) -> PathBuf {
    match (Path::new(path).strip_prefix("~"), variables.get("HOME")) {
        (Ok(rest), Some(home)) => Path::new(home).join(rest),
        _ => path.into(),
    }
}

/// The selected profile, and then each one's `source_profile`.
pub(super) fn chain(set: &ProfileSet) -> impl Iterator<Item = &Profile> {
    let selected = set.get_profile(set.selected_profile());
    std::iter::successors(selected, |profile| set.get_profile(profile.get("source_profile")?))
        .take(set.profiles().count())
}

fn sections_in_use(set: &ProfileSet) -> Vec<String> {
    let mut used = vec![set.selected_profile().to_owned()];
    for profile in chain(set) {
        used.extend(profile.get("source_profile").map(String::from));
        used.extend(profile.get("sso_session").map(|name| format!("sso-session {name}")));
        used.extend(profile.get("services").map(|name| format!("services {name}")));
    }
    used
}

struct Fault {
    line: usize,
    /// A profile's name, or another section's whole title. `None` above the first section.
    section: Option<String>,
    what: &'static str,
}

/// The text in the form that the SDK reads, without the lines that are at fault.
fn tidy(text: &str) -> (String, Vec<Fault>) {
    let (mut plain, mut faults) = (Vec::new(), Vec::new());
    let mut section = None;
    // How far the last key was indented, and whether it had no value, as `s3 =` above its nested settings.
    let mut last_key: Option<(usize, bool)> = None;
    for (line, raw) in (1..).zip(text.split(['\n', '\r'])) {
        let content = raw.trim_start_matches('\u{feff}').trim();
        if content.is_empty() || content.starts_with(['#', ';']) {
            continue;
        }
        let indent = raw.chars().take_while(|character| character.is_whitespace()).count();
        let is_nested = last_key.and_then(|(above, is_empty)| (indent > above).then_some(is_empty));
        let mut what = None;
        match (content.strip_prefix('['), setting_in(content), is_nested) {
            (Some(rest), ..) => {
                let title = rest.split([']', '#', ';']).next().unwrap_or_default();
                let title = title.split_whitespace().collect::<Vec<_>>().join(" ");
                what = (!rest.contains(']')).then_some("lacks the ] that ends a section's name");
                plain.push(format!("[{title}]"));
                (section, last_key) = (Some(title.strip_prefix("profile ").unwrap_or(&title).to_owned()), None);
            }
            _ if section.is_none() => what = Some("comes before the first section, such as [default]"),
            (_, Some((name, value)), Some(true)) => plain.push(format!("  {name} ={value}")),
            (_, Some((name, value)), _) => {
                plain.push(format!("{name} ={value}"));
                last_key = Some((indent, value.is_empty() || value.trim_start().starts_with(['#', ';'])));
            }
            (_, None, Some(false)) => plain.push(format!("  {content}")),
            (_, None, _) => what = Some("is not NAME = VALUE"),
        }
        faults.extend(what.map(|what| Fault { line, section: section.clone(), what }));
    }
    (plain.join("\n"), faults)
}

fn setting_in(line: &str) -> Option<(&str, &str)> {
    let (name, value) = line.split_once(['=', ':'])?;
    let name = name.trim_end();
    let is_name = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|character| character.is_ascii_alphanumeric() || "_-.".contains(character));
    // A URL on a line of its own continues the value above it.
    (is_name && !value.starts_with("//")).then_some((name, value))
}
