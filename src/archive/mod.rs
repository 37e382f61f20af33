//! The operations. An [`Auditor`] reads a store; an [`Archiver`] also writes to it. Each returns data.

mod archiver;
mod auditor;

// One module for each command.
#[expect(clippy::module_inception, reason = "named like its command")]
mod archive;
mod copy;
mod doctor;
mod hold;
mod init;
mod list;
mod probe;
mod prove;
mod recover;
mod renew;
mod restore;
mod search;
mod status;
mod thaw;
mod verify;
mod watch;

// What several commands take or return.
mod amendment;
mod coverage;
mod finding;
mod losses;
mod matters;
mod output;
mod preflight;
mod selection;
mod unarchived;

pub use amendment::{Amendment, Amendments};
pub use archive::{ArchiveOptions, ArchiveReport, Archived, Compression, Failure, StoredObject};
pub use archiver::Archiver;
pub use auditor::Auditor;
pub use copy::{CopyOptions, CopyReport};
pub use coverage::Gap;
pub use doctor::{Check, Diagnosis, Status};
use finding::FindingKind;
pub use finding::{Finding, Severity};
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

pub use crate::progress::Progress;
