//! The second store of `copy` and of `archive --mirror`.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use praxis_worm::Result;
use praxis_worm::store::{self, Backend, Store, StoreOptions};

use super::context::usage;
use super::environment;
use super::print::Printer;

pub struct OtherStore {
    pub url: OsString,
    /// Without one, the store is reached with the first store's settings.
    pub env_file: Option<PathBuf>,
}

impl OtherStore {
    /// The mirror that the flags name, or else the settings.
    pub fn mirror(url: Option<OsString>, env_file: Option<PathBuf>) -> Result<Option<Self>> {
        let env_file = env_file.or_else(|| environment::path("PRAXIS_WORM_MIRROR_ENV_FILE"));
        match (url.or_else(|| environment::get("PRAXIS_WORM_MIRROR")), env_file) {
            (Some(url), env_file) => Ok(Some(Self { url, env_file })),
            (None, None) => Ok(None),
            (None, Some(file)) => Err(usage(
                format!("{} gives the settings of a second store, but none is named", file.display()),
                "Set PRAXIS_WORM_MIRROR, or pass --mirror to `archive` or --to to `copy`.",
            )),
        }
    }

    pub async fn open(&self, printer: &Printer) -> Result<Arc<dyn Store>> {
        let store = self.open_any(printer).await?;
        if store.describe().backend == Backend::Memory {
            return Err(usage("a copy in memory would be gone when this command ends", "Name a bucket or a folder."));
        }
        Ok(store)
    }

    async fn open_any(&self, printer: &Printer) -> Result<Arc<dyn Store>> {
        let Some(file) = &self.env_file else {
            return store::open(&self.url, &StoreOptions::from_vars(environment::text)?).await;
        };
        let assignments = environment::read(file, printer)?.into_iter();
        let mut variables: HashMap<_, _> =
            assignments.map(|(name, value)| (name, value.to_string_lossy().into_owned())).collect();
        if variables.contains_key("PRAXIS_WORM_MAX_DAYS") {
            printer.warn(&format!(
                "PRAXIS_WORM_MAX_DAYS in {} has no effect: that file only says how to reach the store, and this run's own ceiling applies to both",
                file.display()
            ));
        }
        // Only for a profile that is named: the default one probably belongs to the first store.
        if variables.get("AWS_PROFILE").is_some_and(|profile| !profile.is_empty()) {
            variables.extend(environment::text("HOME").map(|home| ("HOME".into(), home)));
        }
        let opened =
            async { store::open(&self.url, &StoreOptions::isolated(|name| variables.get(name).cloned())?).await };
        opened.await.map_err(|error| error.reworded(format!("with the settings of {}: {error}", file.display())))
    }
}
