//! Keeps a second watcher on this host from racing the first.
//!
//! The claim is a socket in Linux's abstract namespace. It needs no right to write, is independent of the file
//! locks that `rotate` and `archive` take, outlasts rotations, and ends with its process.

use std::path::{Path, PathBuf};

use crate::Digest;

pub(super) use system::Claim;

/// The same for each way to spell the log's path, whether or not it exists yet.
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux has the namespace"))]
fn name_for(log: &Path, store_url: &str) -> String {
    let log = resolved(&std::path::absolute(log).unwrap_or_else(|_| log.into()));
    let digest = Digest::of(&[log.as_os_str().as_encoded_bytes(), store_url.as_bytes()].join(&0));
    format!("praxis-worm/watch/{digest}")
}

fn resolved(path: &Path) -> PathBuf {
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Ok(real), ..) => real,
        (Err(_), Some(folder), Some(name)) => resolved(folder).join(name),
        _ => path.into(),
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::io;
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::fs::MetadataExt;
    use std::os::unix::net::{SocketAddr, UnixListener};
    use std::path::Path;
    use std::time::Duration;

    use tokio::net::UnixStream;
    use tokio::net::unix::UCred;

    use crate::{Error, ErrorKind, Result};

    /// The holder may be just starting or ending.
    const ATTEMPTS: usize = 5;
    const PAUSE: Duration = Duration::from_millis(50);

    #[derive(Debug)]
    pub struct Claim(UnixListener);

    impl Claim {
        /// Fails only if a watcher has the claim. Whatever else is in the way must not stop the shipping.
        pub async fn take(log: &Path, store_url: &str, warnings: &mut Vec<String>) -> Result<Option<Self>> {
            let name = super::name_for(log, store_url);
            let mut obstacle = String::new();
            for _ in 0..ATTEMPTS {
                obstacle = match listen(&name) {
                    Ok(listener) => return Ok(Some(Self(listener))),
                    Err(cause) if cause.kind() != io::ErrorKind::AddrInUse => cause.to_string(),
                    Err(_) => match holder_of(&name).await {
                        Ok(holder) if could_watch(holder, log) => return Err(refusal(holder, log)),
                        Ok(holder) => format!("{} has claimed it, and may not read it", describe(holder)),
                        Err(cause) => format!("whoever has claimed it does not answer ({cause})"),
                    },
                };
                tokio::time::sleep(PAUSE).await;
            }
            warnings.push(format!("cannot make sure that {} has no other watcher: {obstacle}", log.display()));
            Ok(None)
        }

        /// Empties the queue of those who asked for the holder, which would otherwise fill up.
        pub fn dismiss_callers(&self) {
            while self.0.accept().is_ok() {}
        }
    }

    fn listen(name: &str) -> io::Result<UnixListener> {
        let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?)?;
        listener.set_nonblocking(true)?;
        Ok(listener)
    }

    /// The kernel answers, so a holder that is stuck is named too.
    async fn holder_of(name: &str) -> io::Result<UCred> {
        UnixStream::connect(format!("\0{name}")).await?.peer_cred()
    }

    /// Any user can take any name. One who cannot even read the log must not be able to stop the watcher that way.
    fn could_watch(holder: UCred, log: &Path) -> bool {
        let Some(metadata) = log.ancestors().find_map(|path| path.metadata().ok()) else { return false };
        let is_in_group = holder.gid() == metadata.gid() || further_groups(holder).contains(&metadata.gid());
        let read_bit = if is_in_group { 0o040 } else { 0o004 };
        [0, metadata.uid(), rustix::process::geteuid().as_raw()].contains(&holder.uid())
            || metadata.mode() & read_bit != 0
    }

    fn further_groups(holder: UCred) -> Vec<u32> {
        let status =
            holder.pid().and_then(|id| std::fs::read_to_string(format!("/proc/{id}/status")).ok()).unwrap_or_default();
        let groups = status.lines().find_map(|line| line.strip_prefix("Groups:")).unwrap_or_default();
        groups.split_whitespace().filter_map(|group| group.parse().ok()).collect()
    }

    fn describe(holder: UCred) -> String {
        match holder.pid().filter(|id| *id > 0) {
            Some(id) => format!("process {id} of user {}", holder.uid()),
            None => format!("a process of user {} in another container", holder.uid()),
        }
    }

    fn refusal(holder: UCred, log: &Path) -> Error {
        let message = format!("{} is already being watched by {}", log.display(), describe(holder));
        Error::new(ErrorKind::Busy, message, "One watcher is enough. To replace it, stop it and try again.")
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::path::Path;

    use crate::Result;

    #[derive(Debug)]
    pub struct Claim;

    impl Claim {
        pub async fn take(log: &Path, _: &str, warnings: &mut Vec<String>) -> Result<Option<Self>> {
            warnings.push(format!("cannot make sure that {} has no other watcher: only Linux can", log.display()));
            Ok(None)
        }

        pub fn dismiss_callers(&self) {}
    }
}
