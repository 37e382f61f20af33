//! What is checked before anything is written.

use std::path::{Component, Path};

use jiff::SignedDuration;

use crate::repository::Repository;
use crate::store::{Backend, Description, Protection};
use crate::{Error, Result, disk};

pub const LOCAL_STORE_LIMITS: &str =
    "a folder store is not WORM against its owner and expires nothing; use s3:// for that";

/// How far this host's clock is ahead of the store's, if that is further than allowed.
pub fn excess_skew(repo: &Repository, protection: &Protection) -> Option<SignedDuration> {
    let skew = repo.clock.now().duration_since(protection.store_time?);
    (skew.unsigned_abs() > repo.clock.allowed_skew()).then(|| SignedDuration::from_secs(skew.as_secs()))
}

pub fn describe_skew(skew: SignedDuration) -> String {
    let side = if skew.is_negative() { "behind" } else { "ahead of" };
    format!("this host's clock is {:#} {side} the store's", skew.abs())
}

/// Refuses a bucket that would drop our locks, and a clock that would misdate them. Returns warnings.
pub async fn require_protection(repo: &Repository) -> Result<Vec<String>> {
    let (protection, store) = (repo.store.protection().await?, repo.store.describe());
    if !protection.object_lock {
        let message = format!("{} has no Object Lock, so nothing was written to it", store.url);
        let hint = "Run `praxis-worm init`, on a new bucket if the store cannot add it to this one.";
        return Err(Error::settings(message, hint));
    }
    if let Some(skew) = excess_skew(repo, &protection) {
        let message = format!("{}, which would misdate the locks, so nothing was written", describe_skew(skew));
        return Err(Error::settings(message, "Set the clock that is wrong, then try again."));
    }
    tracing::info!(store = store.url, "Object Lock is on, and the clocks agree");
    let mut warnings = match store.backend {
        Backend::Local => [LOCAL_STORE_LIMITS.into()].into_iter().chain(new_folder_warning(&store.url)).collect(),
        _ if protection.store_time.is_none() => {
            vec!["the store sent no date, so this host's clock is unchecked".into()]
        }
        _ => Vec::new(),
    };
    warnings.extend(lasting_settings(&store).into_iter().map(|(_, warning)| warning));
    Ok(warnings)
}

/// A warning for each setting whose harm to a locked object cannot be undone, with the name of `doctor`'s check.
pub fn lasting_settings(store: &Description) -> Vec<(&'static str, String)> {
    let cold = store.cold_class.as_ref().map(|class| {
        let warning = format!(
            "PRAXIS_WORM_STORAGE_CLASS={class} puts each log in cold storage for good, where `verify` and `search` cannot read it without a paid thaw; GLACIER_IR stays readable"
        );
        ("storage-class", warning)
    });
    let any_key = "PRAXIS_WORM_SSE=kms names no key, so AWS uses aws/s3 in place of the bucket's own key, and no other account can ever read those objects; unset it, or set PRAXIS_WORM_KMS_KEY_ID";
    cold.into_iter().chain(store.asks_for_any_kms_key.then(|| ("kms-key", any_key.into()))).collect()
}

/// A folder that we may not look at is not known to be missing, and fails later with its own cause.
fn is_missing(path: &Path) -> bool {
    path.try_exists().is_ok_and(|exists| !exists)
}

pub fn new_folder_warning(url: &str) -> Option<String> {
    is_missing(url.as_ref())
        .then(|| format!("{url} is a new folder; if it should have been there, check that its disk is mounted"))
}

/// Refuses a folder store whose parent is missing. With `/mnt/usb` not mounted, we would otherwise make
/// `/mnt/usb/audit/store` on the root disk, where the next mount hides it. `refused` says what cannot be done.
pub fn require_parent_folder(repo: &Repository, refused: &str) -> Result<()> {
    let store = repo.store.describe();
    let (url, folder) = (&store.url, Path::new(&store.url));
    if store.backend != Backend::Local || !is_missing(folder) {
        return Ok(());
    }
    let parent = disk::parent(folder);
    let needed = folder.read_link().map_or_else(|_| parent.into(), |target| parent.join(target));
    if !is_missing(&needed) {
        return Ok(());
    }
    let hint = if matches!(folder.components().next(), Some(Component::Normal(_))) && !folder.is_symlink() {
        format!("Write s3://{url} for a bucket, or create that folder.")
    } else {
        "Mount its disk, or create that folder.".into()
    };
    Err(Error::settings(format!("{url} cannot {refused}, since there is no {}", needed.display()), hint))
}
