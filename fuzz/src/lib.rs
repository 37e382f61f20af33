//! What must hold for any input to the library's parsers.

pub mod properties;

// This one belongs to the command, on which no crate can depend. It uses nothing else of ours.
#[path = "../../src/cli/env_file.rs"]
pub mod env_file;
