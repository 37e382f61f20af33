//! Who asked for a change to retention.

use std::fmt;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

/// Who wrote a note or a matter, in that writer's own word. Only the store's access log can confirm it.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Author {
    /// The user who ran the command.
    pub user: String,
    /// The host that it ran on.
    pub host: String,
    /// The id of the store's credentials, if it takes any. It is no secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_id: Option<String>,
}

impl Author {
    pub(crate) fn of_this_process() -> Self {
        static USER: LazyLock<String> = LazyLock::new(user);
        Self { user: USER.clone(), host: rustix::system::uname().nodename().to_string_lossy().into(), key_id: None }
    }
}

/// A user from a directory service is not in `/etc/passwd`, and one in a container may have no name at all.
fn user() -> String {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let id = rustix::process::geteuid().as_raw().to_string();
    let accounts = std::fs::read_to_string("/etc/passwd").unwrap_or_default();
    let account = accounts.lines().find(|line| line.split(':').nth(2) == Some(&id));
    let name = account.and_then(|line| line.split(':').next()).map(String::from).or_else(|| variable("USER"));
    let name = name.unwrap_or_else(|| format!("uid {id}"));
    variable("SUDO_USER").map_or_else(|| name.clone(), |person| format!("{person} as {name}"))
}

impl fmt::Display for Author {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {}", self.user, self.host)?;
        self.key_id.as_ref().map_or(Ok(()), |id| write!(f, " with key id {id}"))
    }
}
