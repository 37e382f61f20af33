//! Reuses the buffers of large reads. The allocator would keep each freed one for the thread that asked for it, so that
//! memory grew with the number of cores and the length of the run.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use bytes::Bytes;

const SMALLEST_REUSED: usize = 4 << 20;

type Spares = Mutex<Vec<Vec<u8>>>;

/// The spares are freed once no buffer is in use.
#[derive(Debug, Default)]
pub(super) struct Buffers(Mutex<Weak<Spares>>);

pub(super) struct Buffer {
    pub bytes: Vec<u8>,
    home: Option<Arc<Spares>>,
}

impl Buffers {
    /// An empty buffer with room for `capacity` bytes.
    pub fn take(&self, capacity: usize) -> Buffer {
        let home = (capacity >= SMALLEST_REUSED).then(|| {
            let mut current = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            let spares = current.upgrade().unwrap_or_default();
            *current = Arc::downgrade(&spares);
            spares
        });
        let mut bytes = home.as_ref().and_then(|spares| spares.lock().ok()?.pop()).unwrap_or_default();
        bytes.clear();
        bytes.reserve_exact(capacity);
        Buffer { bytes, home }
    }
}

impl From<Buffer> for Bytes {
    fn from(mut buffer: Buffer) -> Self {
        if buffer.home.is_some() { Self::from_owner(buffer) } else { std::mem::take(&mut buffer.bytes).into() }
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some(mut spares) = self.home.as_ref().and_then(|spares| spares.lock().ok()) {
            spares.push(std::mem::take(&mut self.bytes));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_comes_back_empty_and_only_while_another_is_in_use() {
        let buffers = Buffers::default();
        let (mut first, second) = (buffers.take(2 * SMALLEST_REUSED), buffers.take(SMALLEST_REUSED));
        first.bytes.push(7);
        assert_eq!(Bytes::from(first), [7][..]);
        let third = buffers.take(SMALLEST_REUSED);
        assert_eq!((third.bytes.len(), third.bytes.capacity()), (0, 2 * SMALLEST_REUSED));
        drop((third, second));
        assert_eq!(buffers.0.lock().unwrap().strong_count(), 0);
    }
}
