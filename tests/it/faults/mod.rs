//! `archive` against a real store, through a proxy that fails, lies, or plays a store that cannot run here.

mod aws;
mod causes;
mod credentials;
mod dialects;
mod fixture;
mod guard_rails;
mod lasting;
mod lies;
mod lifecycles;
mod logs;
mod matrix;
mod refused;
mod reports;
mod requests;
mod unreadable;
