//! What the tests share.

mod bucket;
mod clock;
mod command;
mod files;
mod host;
mod json;
mod memory;
pub mod prometheus;
mod recorder;
pub mod systemd;
mod trails;
mod wait;
mod workdir;
mod wrapped;

use std::sync::LazyLock;

use tokio::runtime::Runtime;

pub use bucket::{Bucket, Listed, endpoint};
pub use clock::TestClock;
pub use command::{Outcome, Worm, worm};
pub use files::{TrailBytes, append, line_count, mode, names, open_for_appending, rewrite};
pub use host::Host;
pub use json::{alarms_in, codes, id_of};
pub use memory::{MemoryStoreExt, count_held, source};
pub use recorder::Recorder;
pub use trails::{FILES, TrailSpec, edit, read_trail};
pub use wait::wait_for;
pub use workdir::Workdir;
pub use wrapped::{Wrapped, Wrapper};

/// Runs async code on the runtime that all tests share.
pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
    RUNTIME.block_on(Box::pin(work))
}
