//! The host's disks, behind the last few blocks that were read.
//!
//! A pager reads a page at a time, and each call to the host costs more than copying a block does.
//! A write goes to the host at once, and into the block that it touches.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use crate::convert::index;
use crate::ledger::Headroom;
use crate::machine::{DiskError, Machine};

const BLOCK: u64 = 64 << 10;
const MOST_BLOCKS: usize = 8;
/// With less free memory than this, no more blocks are kept.
const PLENTY: u64 = 8 << 20;

/// Part of one of the plan's disks, in bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Extent {
    pub(crate) disk: u32,
    pub(crate) start: u64,
    pub(crate) size: u64,
}

/// The blocks, most recently used first: a disk, an offset on it and the bytes from there.
#[derive(Default)]
pub(crate) struct Storage(VecDeque<(u32, u64, Vec<u8>)>);

impl Storage {
    /// Fills `into` from `offset` in `extent`, which has all of it.
    pub(crate) fn read(
        &mut self,
        machine: &mut impl Machine,
        extent: Extent,
        offset: u64,
        into: &mut [u8],
    ) -> Result<(), DiskError> {
        let (start, end) = (extent.start + offset, extent.start + offset + into.len() as u64);
        let has_it = |(disk, first, bytes): &(u32, u64, Vec<u8>)| {
            *disk == extent.disk && *first <= start && end <= first + bytes.len() as u64
        };
        let found = self.0.iter().position(has_it).and_then(|at| self.0.remove(at));
        let block = found.or_else(|| {
            let first = offset / BLOCK * BLOCK;
            let size = BLOCK.min(extent.size - first);
            let fits = offset + into.len() as u64 <= first + size;
            let may_add =
                self.0.len() < MOST_BLOCKS && Headroom(machine.free_memory()).holds(PLENTY);
            let mut bytes =
                if fits && may_add { Vec::new() } else { self.0.pop_back_if(|_| fits)?.2 };
            bytes.resize(index(size), 0);
            machine.read_disk(extent.disk, extent.start + first, &mut bytes).ok()?;
            Some((extent.disk, extent.start + first, bytes))
        });
        let Some(block) = block else { return machine.read_disk(extent.disk, start, into) };
        into.copy_from_slice(&block.2[index(start - block.1)..][..into.len()]);
        self.0.push_front(block);
        Ok(())
    }

    /// Writes `from` at `offset` in `extent`, which has room for all of it.
    pub(crate) fn write(
        &mut self,
        machine: &mut impl Machine,
        extent: Extent,
        offset: u64,
        from: &[u8],
    ) -> Result<(), DiskError> {
        let (start, end) = (extent.start + offset, extent.start + offset + from.len() as u64);
        // After a failure it is not known what the disk has.
        machine.write_disk(extent.disk, start, from).inspect_err(|_| self.0.clear())?;
        for (_, first, bytes) in self.0.iter_mut().filter(|(disk, ..)| *disk == extent.disk) {
            let (low, high) = (start.max(*first), end.min(*first + bytes.len() as u64));
            if low < high {
                bytes[index(low - *first)..index(high - *first)]
                    .copy_from_slice(&from[index(low - start)..index(high - start)]);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::Host;

    #[test]
    fn reads_through_overlapping_extents_see_every_write() {
        let (mut host, mut storage) = (Host::new(64 << 20), Storage::default());
        let (size, random) = (host.disk.len() as u64, &mut fastrand::Rng::with_seed(1));
        let extents = [0, 512, 5120].map(|start| Extent { disk: 0, start, size: size - start });
        for _ in 0..2000 {
            let extent = extents[random.usize(..3)];
            let offset = random.u64(..extent.size);
            let mut bytes = vec![0; index(random.u64(..=(extent.size - offset).min(9000)))];
            if random.bool() {
                random.fill(&mut bytes);
                storage.write(&mut host, extent, offset, &bytes).unwrap();
            } else {
                storage.read(&mut host, extent, offset, &mut bytes).unwrap();
            }
            assert!(host.disk[index(extent.start + offset)..].starts_with(&bytes));
        }
        assert!(!storage.0.is_empty());
    }
}
