//! Whether a bucket is fit: whose folders it has, which rules, and the checks before a write.

pub(crate) mod ownership;
pub(crate) mod preflight;
pub(crate) mod rules;
