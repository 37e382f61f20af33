//! Runs jobs on every core and hands their results back in order.

use std::collections::VecDeque;
use std::io;
use std::sync::mpsc::{self, Receiver};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// The most input that waits or is worked on at once, however many cores there are.
const MOST_BYTES_IN_FLIGHT: usize = 12 << 20;

/// A pool of our own: waiting for the global one would deadlock a caller who already runs inside it.
static POOL: LazyLock<Option<ThreadPool>> = LazyLock::new(|| ThreadPoolBuilder::new().build().ok());

pub(crate) struct Workers<T> {
    pending: VecDeque<(usize, Receiver<T>)>,
    bytes: usize,
}

impl<T: Send + 'static> Workers<T> {
    pub fn new() -> Self {
        Self { pending: VecDeque::new(), bytes: 0 }
    }

    /// Starts a job that holds `bytes` of input.
    pub fn start(&mut self, bytes: usize, job: impl FnOnce() -> T + Send + 'static) {
        let (sender, receiver) = mpsc::sync_channel(1);
        // The receiver is gone only if the caller has given up.
        let run = move || drop(sender.send(job()));
        match &*POOL {
            Some(pool) => pool.spawn_fifo(run),
            None => run(),
        }
        self.bytes += bytes;
        self.pending.push_back((bytes, receiver));
    }

    pub fn is_idle(&self) -> bool {
        self.pending.is_empty()
    }

    /// Whether a result should be taken before another job starts.
    pub fn is_full(&self) -> bool {
        let enough = || 4 * POOL.as_ref().map_or(1, ThreadPool::current_num_threads);
        !self.is_idle() && (self.bytes >= MOST_BYTES_IN_FLIGHT || self.pending.len() >= enough())
    }

    /// Waits for the oldest job.
    pub fn next_result(&mut self) -> io::Result<Option<T>> {
        let Some((bytes, receiver)) = self.pending.pop_front() else { return Ok(None) };
        self.bytes -= bytes;
        receiver.recv().map(Some).map_err(io::Error::other)
    }
}

/// Nothing that we share is left half changed by a panic.
pub(crate) fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs file or hashing work off the async threads.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> crate::Result<T> + Send + 'static,
) -> crate::Result<T> {
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|cause| match cause.try_into_panic() {
        Ok(panic) => std::panic::resume_unwind(panic),
        Err(_) => Err(crate::Error::store("the runtime stopped before the work was done")),
    })
}
