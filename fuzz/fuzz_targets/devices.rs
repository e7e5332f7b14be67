//! Any hypercalls for disks and the service, against a model of what each disk and file must hold.

#![no_main]

use std::fs;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use machvm_abi::boot::Plan;
use machvm_abi::hypercall::{DiskTransfer, Hypercall, layout};
use machvm_vmm::images::BARE_KERNEL;
use machvm_vmm::kvm::{Devices, Memory};
use machvm_vmm::{Disk, DiskMode};
use zerocopy::IntoBytes;

const MODES: [DiskMode; 3] = [DiskMode::ReadWrite, DiskMode::ReadOnly, DiskMode::Discard];
const SIZE: usize = 3 * 4096 + 700;

/// Mostly a number near one of `landmarks`, as a uniform one would always be refused.
fn near(input: &mut Unstructured<'_>, landmarks: &[u64]) -> Result<u64> {
    let step: i64 =
        if input.ratio(1, 8)? { input.arbitrary()? } else { input.int_in_range(-9000..=9000)? };
    Ok(input.choose(landmarks)?.wrapping_add_signed(step))
}

fn run(input: &mut Unstructured<'_>) -> Result<()> {
    let original: Vec<u8> = (0..SIZE).map(|at| (at % 251) as u8).collect();
    let files = MODES.map(|_| tempfile::NamedTempFile::new().unwrap());
    let disks = files.iter().zip(MODES).map(|(file, mode)| {
        fs::write(file, &original).unwrap();
        Disk::open(file, mode).unwrap()
    });
    let service = Box::new(|request: &[u8]| request.repeat(2));
    let mut devices = Devices::new(disks.collect(), Some(service));
    // This much memory has a part on each side of the hole below 4 GiB.
    let (mut memory, _) = Memory::load(BARE_KERNEL, 1 << 30, &Plan::default(), 36).unwrap();
    let places = [layout::STACK, layout::SHARED, layout::TRANSFER + 0x4000, 3 << 30, 4 << 30];
    let mut models = MODES.map(|_| original.clone());

    while !input.is_empty() {
        let word = near(input, &[0, layout::TRANSFER_SIZE as u64])? << 8;
        let Some(call) = Hypercall::decode(word | input.int_in_range(10..=13)?) else { continue };
        let transfer = DiskTransfer {
            disk: input.int_in_range(0..=3)?,
            offset: near(input, &[0, SIZE as u64])?,
            address: near(input, &places)?,
            length: near(input, &[0])?,
        };
        let DiskTransfer { disk, offset, address, length } = transfer;
        if let Some(buffer) = memory.buffer(address, length.min(SIZE as u64)) {
            buffer.fill(input.arbitrary()?);
        }
        transfer.write_to_prefix(memory.transfer()).unwrap();
        match (call, devices.serve(call, &mut memory)) {
            (Hypercall::Service { length }, answer) => {
                assert_eq!(answer.unwrap() as usize, layout::TRANSFER_SIZE.min(2 * length));
            }
            (Hypercall::ReadDisk | Hypercall::WriteDisk, Ok(1)) => {
                let part = &mut models[disk as usize][offset as usize..][..length as usize];
                let buffer = memory.buffer(address, length).unwrap();
                if call == Hypercall::WriteDisk {
                    assert_ne!(MODES[disk as usize], DiskMode::ReadOnly);
                    part.copy_from_slice(buffer);
                }
                assert_eq!(part, buffer);
            }
            _ => {}
        }
    }
    let expected = [&models[0], &original, &original];
    assert!(files.iter().zip(expected).all(|(file, bytes)| fs::read(file).unwrap() == *bytes));
    Ok(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    _ = run(&mut Unstructured::new(bytes));
});
