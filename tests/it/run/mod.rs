//! `run`. `.ci/wheel` also puts it between a real MCP client and a server.

mod ending;
mod fixture;
mod outage;
mod settings;
mod spool;
mod together;
