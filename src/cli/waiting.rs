//! What `run` has in the spool, for `status`. Nobody reads a client's log, so this is where its failures show.

use std::path::{Path, PathBuf};

use praxis_worm::Error;
use praxis_worm::archive::Attention;
use praxis_worm::trail::Trail;
use serde_json::json;

use super::Exit;
use super::commands::status::{describe_attention, shell_word};
use super::print::Printer;
use super::run_folder::{self, RunFolder};

pub struct Runs {
    /// The spool that was named, or else the default one that holds most.
    pub spool: Option<PathBuf>,
    /// An item for each trail that no run looks after, and for each that is not being shipped; the newest first.
    pub attention: Vec<Attention>,
}

impl Runs {
    pub fn find(named: Option<PathBuf>) -> Self {
        let spools = named.map_or_else(run_folder::spools_in_use, |spool| vec![spool]);
        // `status` reports a spool that it cannot read when it sums that up.
        let folders = |spool: &Path| RunFolder::all_in(spool).unwrap_or_default();
        let items = |spool| folders(spool).into_iter().rev().filter_map(|folder| item(&folder));
        let attention = spools.iter().map(PathBuf::as_path).flat_map(items).collect();
        Self { spool: spools.into_iter().rev().max_by_key(|spool| folders(spool).len()), attention }
    }

    /// For a store that cannot be read, or is still empty, which is just when trails wait.
    pub fn tell_beside(&self, error: &Error, printer: &Printer) -> Exit {
        let document = json!({"error": error, "attention": self.attention});
        printer.result(&document, || describe_attention(&self.attention, usize::MAX, printer));
        printer.error(error)
    }
}

/// A window can stay open for days, and its trail is not overdue for that.
pub fn is_waiting(trail: &Trail) -> bool {
    RunFolder::of(trail).is_none_or(|folder| !folder.has_command() && !folder.is_blank())
}

pub fn count_live(spool: &Path) -> usize {
    RunFolder::all_in(spool).unwrap_or_default().iter().filter(|folder| folder.has_command()).count()
}

fn item(folder: &RunFolder) -> Option<Attention> {
    let (name, destination) = (folder.path().file_name()?.display(), folder.destination());
    let words = |flags: &[String]| flags.iter().flat_map(|flag| [" ".into(), shell_word(flag)]).collect::<String>();
    let (store, storing) = destination.as_ref().map_or_else(Default::default, |meant| {
        (format!(" --store {}{}", shell_word(&meant.store), words(&meant.env_flags)), words(&meant.storing_flags))
    });
    // This folder alone, since others in the spool may be meant for another store.
    let path = shell_word(&folder.path().to_string_lossy());
    let archive = format!("archive {path} --remove --allow-broken{store}{storing}");
    let source = destination.as_ref().map(|meant| &meant.source);
    let not_shipping = |why: &str, command: &str| {
        Attention::new(
            "run-not-shipping",
            source,
            format!("the live trail {name} is not being shipped: {why}"),
            command,
        )
    };
    match (folder.is_claimed(), folder.has_command()) {
        (true, true) => Some(not_shipping(&folder.problem()?, &format!("doctor{store}"))),
        (false, true) => {
            Some(not_shipping("its run has ended, and its command has not; stop that, then run", &archive))
        }
        (false, false) if !folder.is_blank() => {
            let why = folder.problem().unwrap_or_else(|| "its run was killed, or the machine went down".into());
            Some(Attention::new("run-waiting", source, format!("the trail {name} waits in the spool: {why}"), &archive))
        }
        // It is being archived at this moment, or holds nothing.
        (_, false) => None,
    }
}
