//! Legal holds on periods, and losses that must not go unnoticed.

mod arrivals;
mod census;
mod command;
mod missed;
mod placing;
mod release;
mod spans;
