//! praxis's trail on disk: checking it, writing it, and moving it away. Nothing here knows a store.

mod canonical;
pub(crate) mod check;
mod condition;
mod entry;
mod files;
pub(crate) mod filter;
mod json;
mod leftovers;
pub(crate) mod lines;
mod long_line;
pub(crate) mod merkle;
mod names;
pub(crate) mod openness;
mod packed;
pub(crate) mod record;
pub(crate) mod removal;
mod report;
mod rotate;
mod sample;
mod sidecars;
mod timestamp;
mod writer;

pub use condition::Condition;
pub use entry::{Entry, Session};
pub(crate) use files::OpenFile;
pub use files::Trail;
pub use leftovers::{Leftover, Leftovers};
pub use report::{Code, Finding, Report, Verdict};
pub use rotate::{RotateOptions, Rotation};
pub use timestamp::{Attestation, Authorities};
pub use writer::{Writer, WriterOptions};
