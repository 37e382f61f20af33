//! What must hold for any input to the library's parsers.
//!
//! Apart from `properties`, the modules are the library's own files, under the paths by which they know each other.

#![allow(dead_code, unused_imports, reason = "only a part of each included file is fuzzed")]

pub mod properties;

#[path = "../../src/bundle/mod.rs"]
mod bundle;
#[path = "../../src/digest.rs"]
mod digest;
#[path = "../../src/disk.rs"]
mod disk;
#[path = "../../src/cli/env_file.rs"]
mod env_file;
#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/retention/mod.rs"]
mod retention;
#[path = "../../src/role.rs"]
mod role;
#[path = "../../src/workers.rs"]
mod workers;

#[path = "../../src/trail"]
mod trail {
    mod condition;
    pub(crate) mod filter;
    mod json;
    pub(crate) mod lines;
    mod long_line;
    pub(crate) mod merkle;
    pub(crate) mod record;
    mod report;
    mod timestamp;

    pub(crate) use condition::Condition;
    pub(crate) use report::{Report, Verdict};
    pub(crate) use timestamp::{Attestation, Authorities};

    /// `Authorities::check` is visible only in here.
    pub(crate) fn check_token(by: &Authorities, token: &[u8], root: &crate::Digest) -> Result<(), &'static str> {
        by.check(token, root).map(drop)
    }

    /// The real one brings the decompressors with it, and no target reads a file through `lines`.
    mod sample {
        pub const SAMPLE_BYTES: u64 = 0;

        pub fn is_trail_line(_: &[u8]) -> bool {
            unreachable!()
        }
    }
}

mod store {
    pub type VersionId = String;
}

use crate::digest::Digest;
use crate::error::{Error, ErrorKind, Result};
use crate::role::Role;
