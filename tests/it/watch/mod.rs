//! `watch`, `recover`, and what the other commands make of segments.

mod alarms;
mod command;
mod diverged;
mod faulty;
pub mod fixture;
mod loose;
mod lost;
mod matters;
mod origin;
mod oversight;
mod recovering;
mod replacement;
mod resuming;
mod rivals;
mod rotation;
mod shipping;
mod tiers;
