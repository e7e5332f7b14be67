//! The host's disks and its service.
//!
//! A transfer of any size is one hypercall: the host reads and writes the kernel's own buffer,
//! whose address is also its physical one.

use alloc::vec;
use alloc::vec::Vec;

use machvm_abi::hypercall::{DiskTransfer, Hypercall};
use machvm_mach::machine::DiskError;
use zerocopy::IntoBytes;

use crate::host;

pub(crate) fn read_disk(disk: u32, offset: u64, into: &mut [u8]) -> Result<(), DiskError> {
    transfer(Hypercall::ReadDisk, disk, offset, into.as_mut_ptr(), into.len())
}

pub(crate) fn write_disk(disk: u32, offset: u64, from: &[u8]) -> Result<(), DiskError> {
    transfer(Hypercall::WriteDisk, disk, offset, from.as_ptr(), from.len())
}

pub(crate) fn flush_disk(disk: u32) -> Result<(), DiskError> {
    ask(Hypercall::FlushDisk { disk })
}

pub(crate) fn call_service(request: &[u8]) -> Vec<u8> {
    let length = host::write_transfer(0, request);
    let mut answer = vec![0; host::call(Hypercall::Service { length }) as usize];
    host::read_transfer(&mut answer);
    answer
}

fn transfer(
    call: Hypercall,
    disk: u32,
    offset: u64,
    buffer: *const u8,
    length: usize,
) -> Result<(), DiskError> {
    // An empty slice has no address.
    if length == 0 {
        return Ok(());
    }
    let address = buffer.expose_provenance() as u64;
    let transfer = DiskTransfer { disk: disk.into(), offset, address, length: length as u64 };
    host::write_transfer(0, transfer.as_bytes());
    ask(call)
}

fn ask(call: Hypercall) -> Result<(), DiskError> {
    if host::call(call) == 0 { Err(DiskError) } else { Ok(()) }
}
