//! The hypercalls for disks and for the host's service. They need no KVM, so they can be fuzzed.

use std::collections::HashSet;
use std::io;

use machvm_abi::hypercall::layout::TRANSFER_SIZE;
use machvm_abi::hypercall::{DiskTransfer, Hypercall};
use zerocopy::FromBytes;

use super::{Error, Memory};
use crate::disk::Disk;

/// Turns a request from the guest into its answer.
pub type Service = Box<dyn FnMut(&[u8]) -> Vec<u8> + Send>;

#[derive(Default)]
pub struct Devices {
    disks: Vec<Disk>,
    service: Option<Service>,
    /// Each is made once, however often the guest tries again.
    complaints: HashSet<String>,
    unheard: Option<String>,
}

impl Devices {
    pub fn new(disks: Vec<Disk>, service: Option<Service>) -> Self {
        Self { disks, service, ..Self::default() }
    }

    /// Returns the result of `call`, which is 0 if it is not for a device.
    pub fn serve(&mut self, call: Hypercall, memory: &mut Memory) -> Result<u64, Error> {
        Ok(match call {
            Hypercall::ReadDisk => self.transfer(memory, false)?.into(),
            Hypercall::WriteDisk => self.transfer(memory, true)?.into(),
            Hypercall::FlushDisk { disk } => {
                self.attempt(disk.into(), "sync", |disk| Some(disk.flush())).into()
            }
            Hypercall::Service { length } => {
                let (service, transfer) = (self.service.as_mut(), memory.transfer());
                let answer = service.map(|service| service(&transfer[..length]));
                let mut answer = answer.unwrap_or_default();
                answer.truncate(TRANSFER_SIZE);
                transfer[..answer.len()].copy_from_slice(&answer);
                answer.len() as u64
            }
            _ => 0,
        })
    }

    fn transfer(&mut self, memory: &mut Memory, write: bool) -> Result<bool, Error> {
        let (DiskTransfer { disk, offset, address, length }, _) =
            DiskTransfer::read_from_prefix(memory.transfer()).expect("the buffer is larger");
        let buffer = memory.buffer(address, length).ok_or_else(|| {
            Error::Protocol(format!("{length:#x} bytes at {address:#x} are no buffer for a disk"))
        })?;
        Ok(self.attempt(disk, if write { "write" } else { "read" }, |disk| {
            let allowed = disk.allows(offset, length, write);
            allowed
                .then(|| if write { disk.write(offset, buffer) } else { disk.read(offset, buffer) })
        }))
    }

    /// Returns whether `operation` succeeded. It gives `None` when the fault is the guest's.
    fn attempt(
        &mut self,
        index: u64,
        action: &str,
        operation: impl FnOnce(&mut Disk) -> Option<io::Result<()>>,
    ) -> bool {
        let disk = usize::try_from(index).ok().and_then(|index| self.disks.get_mut(index));
        let Some(disk) = disk else { return false };
        let result = operation(disk);
        if let Some(Err(error)) = &result {
            let complaint = disk.complaint(action, error);
            self.unheard = self.complaints.insert(complaint.clone()).then_some(complaint);
        }
        matches!(result, Some(Ok(())))
    }

    /// A new failure of the host's, for the user to read.
    pub(super) fn take_complaint(&mut self) -> Option<String> {
        self.unheard.take()
    }

    pub(crate) fn has_disks(&self) -> bool {
        !self.disks.is_empty()
    }

    pub(crate) fn has_service(&self) -> bool {
        self.service.is_some()
    }

    /// Syncs and unlocks every disk. The guest finds none from then on.
    pub(crate) fn close(&mut self) -> crate::error::Result<()> {
        let results: Vec<_> = self.disks.drain(..).map(Disk::close).collect();
        results.into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use machvm_abi::boot::Plan;
    use machvm_abi::hypercall::layout::{SHARED, STACK, TRANSFER};
    use zerocopy::IntoBytes;

    use super::*;
    use crate::DiskMode;
    use crate::images::BARE_KERNEL;

    fn memory() -> Memory {
        Memory::load(BARE_KERNEL, 8 << 20, &Plan::default(), 36).unwrap().0
    }

    #[test]
    fn a_guest_reaches_nothing_outside_its_disks_and_its_memory() {
        let files = [0, 1].map(|_| tempfile::NamedTempFile::new().unwrap());
        let disks =
            files.iter().zip([DiskMode::ReadWrite, DiskMode::ReadOnly]).map(|(file, mode)| {
                fs::write(file, [7; 1024]).unwrap();
                Disk::open(file, mode).unwrap()
            });
        let (mut devices, mut memory) = (Devices::new(disks.collect(), None), memory());
        let mut write = |disk, offset, address, length| {
            let transfer = DiskTransfer { disk, offset, address, length };
            transfer.write_to_prefix(memory.transfer()).unwrap();
            devices.serve(Hypercall::WriteDisk, &mut memory).ok()
        };
        assert_eq!(write(0, 1020, STACK, 4), Some(1));
        for (disk, offset) in [(0, 1021), (0, u64::MAX), (1, 0), (2, 0), (1 << 32, 0)] {
            assert_eq!(write(disk, offset, STACK, 4), Some(0), "{disk} at {offset}");
        }
        for (address, length) in [(0, 4), (SHARED, 4), (STACK, TRANSFER), (!0, 4), (TRANSFER, !0)] {
            assert_eq!(write(0, 0, address, length), None, "{length:#x} at {address:#x}");
        }
        assert_eq!(fs::read(&files[0]).unwrap(), [&[7; 1020][..], &[0; 4]].concat());
        assert_eq!(fs::read(&files[1]).unwrap(), [7; 1024]);
        assert_eq!(devices.take_complaint(), None);
    }

    #[test]
    fn an_answer_of_the_service_replaces_the_request_and_is_cut_to_the_buffer() {
        let service = |request: &[u8]| request.repeat(100_000);
        let (mut devices, mut memory) = (Devices::new(vec![], Some(Box::new(service))), memory());
        memory.transfer()[..3].copy_from_slice(b"abc");
        let mut call = |length| devices.serve(Hypercall::Service { length }, &mut memory).unwrap();
        assert_eq!([call(2), call(3)], [200_000, TRANSFER_SIZE as u64]);
        assert!(memory.transfer().starts_with(b"abaaba"));
    }
}
