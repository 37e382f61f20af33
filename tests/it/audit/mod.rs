//! What an auditor does: `verify`, `restore`, `prove` and `report`, with signatures, the chain and metrics.

mod agreement;
mod baseline;
mod baseline_file;
pub mod busy_host;
mod chain;
mod cost;
mod findings;
pub mod fixture;
pub mod keys;
mod life;
mod metrics;
mod offline;
mod on_store;
mod proofs;
mod report;
mod restore;
mod results;
mod signatures;
mod superseded;
