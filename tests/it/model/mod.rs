//! `archive` on the store in memory, where time can pass and any call can fail.

pub mod failing;
pub mod fixture;
mod forgery;
mod modes;
mod reruns;
mod tampering;
