//! Disks, and their DOS partitions. The host has done each read and write when its call returns.

use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;

use super::{Bus, Driver, Reading};
use crate::convert::{index, low_half, saturated, words};
use crate::machine::Machine;
use crate::storage::Extent;

const SECTOR: u64 = 512;
/// The types of a partition that holds further ones.
const EXTENDED: [u8; 3] = [0x05, 0x0f, 0x85];

pub(super) struct Disk {
    pub(super) extent: Extent,
    pub(super) read_only: bool,
    /// Whether it has been opened for more than reading.
    pub(super) writable: bool,
}

/// The four entries of the partition table in `sector`: a type, a first sector and a count each.
fn table<M: Machine>(machine: &mut M, whole: Extent, sector: u64) -> Option<[(u8, u64, u64); 4]> {
    let mut bytes = [0; index(SECTOR)];
    (sector < whole.size / SECTOR).then_some(())?;
    machine.read_disk(whole.disk, sector * SECTOR, &mut bytes).ok()?;
    bytes.ends_with(&[0x55, 0xaa]).then(|| {
        core::array::from_fn(|entry| {
            let entry = &bytes[446 + 16 * entry..][..16];
            let field = |at: usize| words(&entry[at..]).next().map_or(0, u64::from);
            (entry[4], field(8), field(12))
        })
    })
}

/// The whole sectors of a disk for `slice` 0, a primary partition for 1 to 4, and after those the
/// logical ones. A partition that claims more than the disk has is cut off.
pub(super) fn extent<M: Machine>(
    machine: &mut M,
    disk: u32,
    size: u64,
    slice: u8,
) -> Option<Extent> {
    let whole = Extent { disk, start: 0, size: size / SECTOR * SECTOR };
    let (base, (kind, first, count)) = match slice {
        0 => return Some(whole),
        1..=4 => (0, table(machine, whole, 0)?[usize::from(slice) - 1]),
        _ => {
            let holds_more = |(kind, ..): &(u8, u64, u64)| EXTENDED.contains(kind);
            let (_, outer, _) = table(machine, whole, 0)?.into_iter().find(holds_more)?;
            let sector = (5..slice).try_fold(outer, |sector, _| {
                Some(outer + Some(table(machine, whole, sector)?[1]).filter(holds_more)?.1)
            })?;
            (sector, table(machine, whole, sector)?[0])
        }
    };
    let start = (base + first) * SECTOR;
    let size = whole.size.saturating_sub(start).min(count * SECTOR);
    (kind != 0 && size != 0).then_some(Extent { disk, start, size })
}

impl Disk {
    /// Where `record` is in the extent, and how many of `wanted` bytes there are from there.
    fn place(&self, record: u64, wanted: usize) -> Result<(u64, usize), Code> {
        let offset = record.checked_mul(SECTOR).filter(|offset| *offset <= self.extent.size);
        let offset = offset.ok_or(Code::D_INVALID_SIZE)?;
        Ok((offset, wanted.min(index(self.extent.size - offset))))
    }

    pub(super) fn may_write(&self) -> Result<(), Code> {
        match (self.read_only, self.writable) {
            (true, _) => Err(Code::D_READ_ONLY),
            (_, false) => Err(Code::D_INVALID_OPERATION),
            _ => Ok(()),
        }
    }
}

impl<M: Machine> Driver<M> for Disk {
    fn read(
        &mut self,
        bus: Bus<'_, M>,
        _: u32,
        record: u64,
        wanted: usize,
    ) -> Result<Reading, Code> {
        let (offset, size) = self.place(record, wanted)?;
        let mut data = alloc::vec![0; size];
        if size != 0 {
            bus.storage
                .read(bus.machine, self.extent, offset, &mut data)
                .map_err(|_| Code::D_IO_ERROR)?;
        }
        Ok(Reading::Data(data))
    }

    fn write(&mut self, bus: Bus<'_, M>, record: u64, data: &[u8]) -> Result<usize, Code> {
        self.may_write()?;
        let (offset, size) = self.place(record, data.len())?;
        if size != 0 {
            let written = bus.storage.write(bus.machine, self.extent, offset, &data[..size]);
            written.map_err(|_| Code::D_IO_ERROR)?;
        }
        Ok(size)
    }

    fn status(&self, flavor: u32) -> Result<Vec<u32>, Code> {
        let size = match flavor {
            // Zero says that the size is not known.
            DEV_GET_SIZE => u32::try_from(self.extent.size).unwrap_or(0),
            DEV_GET_RECORDS => saturated(self.extent.size / SECTOR),
            _ => return Err(Code::D_INVALID_OPERATION),
        };
        Ok([size, low_half(SECTOR)].into())
    }

    fn set_status(&mut self, bus: Bus<'_, M>, flavor: u32, _: &[u8]) -> Result<(), Code> {
        match flavor {
            DEV_FLUSH_CACHE => {
                bus.machine.flush_disk(self.extent.disk).map_err(|_| Code::D_IO_ERROR)
            }
            _ => Err(Code::D_INVALID_OPERATION),
        }
    }
}
