//! Disks as tasks see them: their names, their partitions and their ends.

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::message::Name;

use super::host::DISK_SIZE;
use super::world::Value::{Data, Number};
use super::world::World;
use crate::convert::low_half;

const SECTORS: u32 = low_half(DISK_SIZE as u64 / 512);

/// Writes a partition table of types, first sectors and counts.
fn partition(world: &mut World, sector: usize, entries: &[(u8, u32, u32)]) {
    let table = &mut world.kernel.machine.disk[sector * 512..][..512];
    for (entry, (kind, first, count)) in table[446..].chunks_mut(16).zip(entries) {
        entry[4] = *kind;
        entry[8..].copy_from_slice(&[first.to_le_bytes(), count.to_le_bytes()].concat());
    }
    table[510..].copy_from_slice(&[0x55, 0xaa]);
}

fn open(world: &mut World, name: &str, mode: u32) -> Result<Name, Code> {
    let master = world.grant(world.first.task, world.kernel.host.device_master);
    let values = [Number(mode.into()), Data(name.into())];
    Ok(Name::from_field(world.call(world.first, "device_open", master, &values)?[0]))
}

/// Writes two bytes at `record`, and returns how many were written.
fn write(world: &mut World, disk: Name, record: u32) -> Result<u32, Code> {
    let values = [Number(0), Number(record.into()), Data([0xee; 2].into())];
    Ok(low_half(world.call(world.first, "device_write_inband", disk, &values)?[0]))
}

#[test]
fn each_partition_has_its_own_sectors_and_none_beyond_the_disk() {
    let mut world = World::new(64 << 20);
    partition(&mut world, 0, &[(0x83, 2, 8), (0, 0, 0), (5, 20, 60), (0x83, 100, u32::MAX)]);
    partition(&mut world, 20, &[(0x83, 1, 9), (5, 30, 20)]);
    partition(&mut world, 50, &[(0x83, 3, 5)]);
    let present = [
        ("hd0s1", 2, 8),
        ("sd0s4", 100, SECTORS - 100),
        ("wd0s5", 21, 9),
        ("hd0s6", 53, 5),
        ("sd0", 0, SECTORS),
    ];
    for (name, first, count) in present {
        let disk = open(&mut world, name, D_READ | D_WRITE).unwrap();
        let values = [DEV_GET_RECORDS, 2].map(|it| Number(it.into()));
        let status = world.call(world.first, "device_get_status", disk, &values).unwrap();
        assert_eq!(status, [512 << 32 | u64::from(count)], "{name}");
        let written = [count - 1, count, count + 1].map(|record| write(&mut world, disk, record));
        assert_eq!(written, [Ok(2), Ok(0), Err(Code::D_INVALID_SIZE)], "{name}");
        let bytes = &mut world.kernel.machine.disk[(first + count - 1) as usize * 512..][..2];
        assert_eq!(bytes, [0xee; 2], "{name}");
        bytes.fill(0);
    }
    for name in ["hd0s2", "hd0s7", "hd0s0", "hd0s", "hd1", "hd", "rd0", "hd0a", "hd256", "stream1"]
    {
        assert_eq!(open(&mut world, name, D_READ), Err(Code::D_NO_SUCH_DEVICE), "{name}");
    }
    world.tear_down();
}

#[test]
fn a_disk_that_was_opened_only_for_reading_refuses_a_write() {
    let mut world = World::new(64 << 20);
    let disk = open(&mut world, "hd0", D_READ).unwrap();
    assert_eq!(write(&mut world, disk, 0), Err(Code::D_INVALID_OPERATION));
    assert!(world.kernel.machine.disk.iter().all(|byte| *byte == 0));
}
