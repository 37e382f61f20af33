//! One module for each command, named like it. Each loads, asks `assess` or the planner, applies, and returns data.

pub(crate) mod archive;
pub(crate) mod copy;
pub(crate) mod doctor;
pub(crate) mod hold;
pub(crate) mod init;
pub(crate) mod list;
pub(crate) mod probe;
pub(crate) mod prove;
pub(crate) mod recover;
pub(crate) mod renew;
pub(crate) mod restore;
pub(crate) mod search;
pub(crate) mod status;
pub(crate) mod thaw;
pub(crate) mod verify;
pub(crate) mod watch;

// What several commands take or return.
mod amendment;
mod baseline;
mod context;
mod coverage;
mod finding;
mod fleet_file;
mod losses;
mod matters;
mod output;
mod results;
mod selection;
mod unarchived;

pub use crate::assess::fleet::{Accepted, Fleet};
pub use amendment::{Amendment, Amendments};
pub use archive::{ArchiveOptions, ArchiveReport, Archived, Compression, Failure, StoredObject};
pub use baseline::{BaselineFile, Baselines, Disposal};
pub(crate) use context::WriteContext;
pub use copy::{CopyOptions, CopyReport};
pub use coverage::{Gap, GapCause};
pub use doctor::{Check, Diagnosis, Status};
pub use finding::{Finding, FindingKind, Severity};
pub use hold::{HoldAction, HoldOptions};
pub use init::Initialised;
pub use init::print::LifecycleRules;
pub use list::{Listing, State, Summary, WatchedTrail};
pub use matters::MatterSummary;
pub use recover::{Recovered, original_source};
pub use renew::RenewOptions;
pub use restore::{Restored, RestoredFile};
pub use search::{BrokenTrail, Match, NotSearched, SearchOptions, Searched};
pub use selection::Selection;
pub use status::{Attention, Overview, SourceOverview};
pub use thaw::Thaw;
pub use verify::{Checked, Spread, Verification, Verified, VerifyOptions, verify_folder};
pub use watch::{Round, WatchOptions, Watcher};
