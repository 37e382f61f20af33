//! Settings as people give them: several environment files, times and ages, and limits.

mod env_files;
mod limits;
mod periods;
mod profiles;
