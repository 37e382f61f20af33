//! Locks and holds, on every path that changes them.

pub mod fixture;
mod foreign;
mod leftovers;
mod modes;
mod on_store;
mod read_back;
mod repair;
pub mod restricted;
mod rivals;
