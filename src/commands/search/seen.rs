//! Remembers the lines of logs that overlap, in a hash table that moves to disk as it grows.

use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};

use tempfile::SpooledTempFile;

use crate::Digest;

const KEY_BYTES: usize = 16;
/// The start of a line's digest, and the number of the first log that had it. An empty slot is all zeros.
type Slot = [u8; KEY_BYTES + 8];
const SLOT_BYTES: u64 = size_of::<Slot>() as u64;
const EMPTY: Slot = [0; _];
const FEWEST_SLOTS: u64 = 1 << 10;
const IN_MEMORY: usize = 8 << 20;

pub(super) struct Seen {
    table: SpooledTempFile,
    slots: u64,
    used: u64,
}

impl Seen {
    pub fn new() -> Self {
        Self { table: SpooledTempFile::new(IN_MEMORY), slots: 0, used: 0 }
    }

    /// Whether another log had this line first. A line that one log holds twice is two records.
    pub fn is_repeat(&mut self, line: &[u8], log: u64) -> io::Result<bool> {
        if self.used * 2 >= self.slots {
            self.grow()?;
        }
        let mut slot = EMPTY;
        slot[..KEY_BYTES].copy_from_slice(&Digest::of(line).0[..KEY_BYTES]);
        slot[KEY_BYTES..].copy_from_slice(&log.to_le_bytes());
        Ok(self.get_or_insert(slot)? != slot)
    }

    fn get_or_insert(&mut self, wanted: Slot) -> io::Result<Slot> {
        let mut index = wanted.first_chunk().copied().map_or(0, u64::from_le_bytes) % self.slots;
        loop {
            let mut slot = EMPTY;
            self.table.seek(SeekFrom::Start(index * SLOT_BYTES))?;
            self.table.read_exact(&mut slot)?;
            if slot == EMPTY {
                self.table.seek(SeekFrom::Start(index * SLOT_BYTES))?;
                self.table.write_all(&wanted)?;
                self.used += 1;
                return Ok(wanted);
            }
            if slot[..KEY_BYTES] == wanted[..KEY_BYTES] {
                return Ok(slot);
            }
            index = (index + 1) % self.slots;
        }
    }

    fn grow(&mut self) -> io::Result<()> {
        let mut larger = Self { slots: FEWEST_SLOTS.max(self.slots * 4), ..Self::new() };
        larger.table.set_len(larger.slots * SLOT_BYTES)?;
        self.table.rewind()?;
        let mut old = BufReader::new(&mut self.table);
        for _ in 0..self.slots {
            let mut slot = EMPTY;
            old.read_exact(&mut slot)?;
            if slot != EMPTY {
                larger.get_or_insert(slot)?;
            }
        }
        *self = larger;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_forgotten_on_the_way_to_disk() {
        let mut seen = Seen::new();
        let mut repeats = |lines: std::ops::Range<u32>, log| {
            lines.filter(|line| seen.is_repeat(&line.to_le_bytes(), log).unwrap()).count()
        };
        assert_eq!([repeats(0..140_000, 0), repeats(0..1000, 0), repeats(130_000..141_000, 1)], [0, 0, 10_000]);
        assert!(seen.table.is_rolled());
    }
}
