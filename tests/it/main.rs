//! The one integration test binary: linking the SDK is slow.
//!
//! Tests that need a store are ignored by default, and fail without one; `localstack/run` provides it.
//! Those under `opt_in` need one store in particular, or a system tool.

mod audit;
mod compat;
mod copy;
mod faults;
mod fleet;
mod format_1;
mod format_1_additions;
mod locks;
mod matters;
mod model;
mod operate;
mod opt_in;
mod proxy;
mod run;
mod safety;
mod sample;
mod search;
mod settings;
mod simulation;
mod stores;
mod support;
mod trail;
mod watch;
