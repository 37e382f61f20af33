//! `copy`, the mirror, repair, and copies that other tools made.

mod diverged;
mod faults;
pub mod fixture;
mod foreign;
pub mod holds;
mod indefinite;
mod life;
mod metrics;
mod mirror;
pub mod on_store;
pub mod parts;
mod repair;
mod told;
