//! One line of a signers file: a `.pub` file's `TYPE KEY`, or `PRINCIPALS [OPTIONS] TYPE KEY` as in `allowed_signers`.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use ssh_key::{Algorithm, HashAlg, PublicKey};

use super::Source;
use super::signature::NAMESPACE;
use crate::error::quoted;

/// What a line comes to. Each text completes "line 3 of FILE …".
#[derive(Default)]
pub(super) struct Line {
    /// `None` unless the line trusts a key to sign manifests.
    pub grant: Option<Grant>,
    pub warning: Option<String>,
}

/// A key, and what its line limits it to.
#[derive(Debug, Default)]
pub(super) struct Grant {
    pub fingerprint: String,
    /// Patterns, joined by commas; `None` for a bare key.
    pub principals: Option<String>,
    comment: String,
    pub valid_after: Option<Timestamp>,
    pub valid_before: Option<Timestamp>,
}

impl Grant {
    pub fn name(&self) -> Option<&str> {
        let principals = self.principals.as_deref().filter(|_| !self.is_for_all());
        principals.or(Some(self.comment.as_str()).filter(|comment| !comment.is_empty()))
    }

    pub fn has_period(&self) -> bool {
        self.valid_after.or(self.valid_before).is_some()
    }

    pub fn is_for_all(&self) -> bool {
        self.patterns() == "*"
    }

    pub fn names(&self, source: &Source) -> bool {
        self.mentions(source) && !self.excludes(source)
    }

    pub fn mentions(&self, source: &Source) -> bool {
        mentions(self.patterns(), source.as_str())
    }

    pub fn excludes(&self, source: &Source) -> bool {
        excludes(self.patterns(), source.as_str())
    }

    fn patterns(&self) -> &str {
        self.principals.as_deref().unwrap_or("*")
    }
}

impl Line {
    fn skipped(why: &str) -> Self {
        Self { grant: None, warning: Some(format!("is skipped: {why}")) }
    }

    /// What is not understood is refused, since a misspelt option may be meant to limit the key.
    pub fn parse(line: &str) -> Result<Self, String> {
        // Joining files with `cat` leaves their byte-order marks at the starts of lines.
        let words = split_outside_quotes(line.trim_start_matches('\u{feff}'), char::is_whitespace);
        if words.first().is_none_or(|word| word.starts_with('#')) {
            return Ok(Self::default());
        }
        let Some(start) = words.windows(2).position(|pair| is_key_type(pair[0]) && pair[1].starts_with("AAAA")) else {
            return Err(why_no_key(line).into());
        };
        if words[start] != Algorithm::Ed25519.as_str() {
            return Ok(Self::skipped(&format!("its key is {}, and only ssh-ed25519 signs manifests", words[start])));
        }
        let key = PublicKey::from_openssh(&words[start..start + 2].join(" "))
            .map_err(|_| "has an Ed25519 public key that is damaged or cut short")?;
        let (principals, options) = match words[..start] {
            [] => (None, ""),
            [marker @ ("@revoked" | "@cert-authority"), ..] => {
                return Err(format!("has the marker {marker}, which a signers file cannot have"));
            }
            [options] if looks_like_options(options) => (None, options),
            [principals] => (Some(principals), ""),
            [principals, options] if !looks_like_options(principals) => (Some(principals), options),
            _ => return Err("has more before its key than names and options, each joined by commas".into()),
        };
        let mut grant = Grant {
            fingerprint: key.fingerprint(HashAlg::Sha256).to_string(),
            principals: principals.map(|names| names.trim_matches('"').into()),
            comment: words[start + 2..].join(" "),
            ..Grant::default()
        };
        if let Some(why) = read_options(options, &mut grant)? {
            return Ok(Self::skipped(why));
        }
        if grant.patterns().split(',').all(|name| name.is_empty() || name.starts_with('!')) {
            return Ok(Self::skipped("it allows its key to nobody"));
        }
        let is_misplaced = |word: &&str| looks_like_options(word) || word.starts_with("AAAAC3NzaC1lZDI1NTE5");
        let warning =
            words[start + 2..].iter().copied().find(is_misplaced).map(|word| {
                format!("has {} after its key, where it is only a comment and has no effect", quoted(word))
            });
        Ok(Self { grant: Some(grant), warning })
    }
}

fn why_no_key(line: &str) -> &'static str {
    if line.contains("PRIVATE KEY") {
        "begins a private key, where the public one belongs"
    } else if line.contains("BEGIN SSH2 PUBLIC KEY") {
        "begins a key in another format, which `ssh-keygen -i -f FILE` converts"
    } else if line.contains('"') && line.contains(" AAAA") {
        "has a quotation mark that is not closed before its key"
    } else {
        "has no Ed25519 public key"
    }
}

fn is_key_type(word: &str) -> bool {
    ["ssh-", "ecdsa-", "sk-", "rsa-", "webauthn-"].iter().any(|start| word.starts_with(start))
        && word.chars().all(|character| character.is_ascii_alphanumeric() || "-@.".contains(character))
}

/// Tells `valid-before=…` from a name such as `valid-user@example.org` or `CN=ops`.
fn looks_like_options(word: &str) -> bool {
    let lower = word.to_ascii_lowercase();
    let is_known = |(name, _): (&str, &str)| name.starts_with("valid") || name.starts_with("namespace");
    lower.contains("=\"") || lower.split_once('=').is_some_and(is_known) || lower.starts_with("cert-authority")
}

/// Gives `grant` its period. Returns why these options do not let the key sign manifests, if they do not.
fn read_options(options: &str, grant: &mut Grant) -> Result<Option<&'static str>, String> {
    if options.ends_with(',') {
        return Err("has a comma with no option after it".into());
    }
    let (mut namespaces, mut is_authority) = (None, false);
    for option in split_outside_quotes(options, |character| character == ',') {
        let (name, value) = option.split_once('=').unwrap_or((option, ""));
        match name.to_ascii_lowercase().as_str() {
            "cert-authority" if name == option => is_authority = true,
            "valid-after" => set_time(&mut grant.valid_after, name, value)?,
            "valid-before" => set_time(&mut grant.valid_before, name, value)?,
            "namespaces" if namespaces.is_some() => return Err("has namespaces twice".into()),
            "namespaces" => {
                let list = value.strip_prefix('"').and_then(|value| value.strip_suffix('"'));
                let list = list.filter(|list| !list.replace("\\\"", "").contains('"'));
                namespaces = Some(list.ok_or("must quote its namespaces, as in namespaces=\"git,praxis-worm\"")?);
            }
            _ => return Err(format!("has the unknown option {}", quoted(name))),
        }
    }
    if is_authority {
        return Ok(Some("it names a certificate authority, and manifests are signed with plain keys"));
    }
    if namespaces.is_some_and(|list| !mentions(list, NAMESPACE) || excludes(list, NAMESPACE)) {
        return Ok(Some("its namespaces leave out praxis-worm"));
    }
    if grant.valid_after.zip(grant.valid_before).is_some_and(|(start, end)| end <= start) {
        return Err("has a valid-before that is not later than its valid-after".into());
    }
    Ok(None)
}

/// OpenSSH reads a time without its `Z` in the local zone. Here it is UTC, so that all readers come to one verdict.
fn set_time(slot: &mut Option<Timestamp>, name: &str, value: &str) -> Result<(), String> {
    let parse = || {
        let text = value.strip_prefix('"')?.strip_suffix('"')?.to_ascii_uppercase();
        let digits = text.strip_suffix('Z').or(text.strip_suffix("UTC")).unwrap_or(&text);
        if ![8, 12, 14].contains(&digits.len()) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let (day, time) = digits.split_at(8);
        Offset::UTC.to_timestamp(format!("{day}T{time:0<6}").parse::<DateTime>().ok()?).ok()
    };
    let refuse = || format!("must give {name} as \"YYYYMMDDZ\" or \"YYYYMMDDHHMMSSZ\", with the quotation marks");
    slot.replace(parse().ok_or_else(refuse)?).map_or(Ok(()), |_| Err(format!("has {name} twice")))
}

/// As in OpenSSH, a list allows a name if one of its patterns mentions it, and none excludes it.
fn mentions(list: &str, name: &str) -> bool {
    list.split(',').any(|pattern| fits(pattern, name))
}

fn excludes(list: &str, name: &str) -> bool {
    list.split(',').filter_map(|one| one.strip_prefix('!')).any(|pattern| fits(pattern, name))
}

/// `*` stands for any text and `?` for one character.
fn fits(pattern: &str, name: &str) -> bool {
    let name = name.as_bytes();
    // How many bytes of the name the pattern so far can stand for, in rising order.
    let mut lengths = vec![0];
    for byte in pattern.bytes() {
        let fits = |at: &usize| name.get(*at).is_some_and(|own| byte == b'?' || byte == *own);
        lengths = match lengths.first() {
            Some(shortest) if byte == b'*' => (*shortest..=name.len()).collect(),
            _ => lengths.iter().copied().filter(fits).map(|at| at + 1).collect(),
        };
    }
    lengths.contains(&name.len())
}

fn split_outside_quotes(text: &str, is_separator: fn(char) -> bool) -> Vec<&str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let parts = text.split(|character| {
        is_quoted ^= character == '"' && !is_escaped;
        is_escaped = character == '\\';
        !is_quoted && is_separator(character)
    });
    parts.filter(|part| !part.is_empty()).collect()
}
