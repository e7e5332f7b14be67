//! Routines on devices.

use alloc::vec::Vec;

use machvm_abi::constants::*;
use machvm_abi::routines::Kind;
use machvm_abi::{Code, PAGE_SIZE};

use super::check;
use super::vm::is_protection;
use crate::Kernel;
use crate::convert::saturated;
use crate::device::{Device, LARGEST_WRITE};
use crate::ipc::{Object, Right, text};
use crate::machine::Machine;
use crate::vm::{Proxy, Snapshot};

impl<M: Machine> Kernel<M> {
    pub(super) fn device_open(
        &mut self,
        _master: Object,
        _mode: u32,
        name: &[u8],
    ) -> Result<Option<Right>, Code> {
        let port = self.open_device(text(name))?;
        Ok(self.send_to(port))
    }

    pub(super) fn device_open_new(
        &mut self,
        master: Object,
        mode: u32,
        name: &[u8],
    ) -> Result<Option<Right>, Code> {
        self.device_open(master, mode, name)
    }

    pub(super) fn device_close(&mut self, device: Device) -> Result<(), Code> {
        self.close_device(device);
        Ok(())
    }

    /// Writes as much as one call may, and returns how much that was.
    pub(super) fn device_write(
        &mut self,
        device: Device,
        mode: u32,
        record: u64,
        data: &Snapshot<M>,
    ) -> Result<u32, Code> {
        if data.size == 0 {
            return Err(Code::D_INVALID_SIZE);
        }
        let affordable = if self.headroom().holds(2 * data.size.min(LARGEST_WRITE)) {
            LARGEST_WRITE
        } else {
            PAGE_SIZE
        };
        self.device_write_inband(device, mode, record, &data.prefix(affordable))
    }

    pub(crate) fn device_write_inband(
        &mut self,
        device: Device,
        _mode: u32,
        record: u64,
        data: &[u8],
    ) -> Result<u32, Code> {
        self.devices.driver(device).write(&mut self.machine, record, data).map(saturated)
    }

    pub(super) fn device_read(
        &mut self,
        device: Device,
        mode: u32,
        record: u64,
        wanted: i32,
    ) -> Result<Vec<u8>, Code> {
        self.read(device, mode, record, wanted, Kind::Bytes)
    }

    pub(super) fn device_read_inband(
        &mut self,
        device: Device,
        mode: u32,
        record: u64,
        wanted: i32,
    ) -> Result<Vec<u8>, Code> {
        self.read(device, mode, record, wanted, Kind::Characters)
    }

    fn read(
        &mut self,
        device: Device,
        mode: u32,
        record: u64,
        wanted: i32,
        kind: Kind,
    ) -> Result<Vec<u8>, Code> {
        let wanted = usize::try_from(wanted).map_err(|_| Code::D_INVALID_SIZE)?;
        let most = kind.layout().descriptor.count as usize;
        self.read_device(device, mode, record, wanted.min(most), kind)
    }

    /// The time can only be read, whatever protection is asked for.
    pub(super) fn device_map(
        &mut self,
        device: Device,
        protection: i32,
        _offset: u64,
        _size: u64,
        _unmap: i32,
    ) -> Result<Option<Right>, Code> {
        check(is_protection(protection))?;
        if device != Device::Time {
            return Err(Code::D_INVALID_OPERATION);
        }
        let page = self.devices.time.page(&mut self.machine, &self.system.paged)?;
        let memory = self.share_pages(self.caller().task, Vec::from([page]));
        self.publish_memory(Proxy {
            memory,
            window: 0..PAGE_SIZE,
            maximum: VM_PROT_READ | VM_PROT_EXECUTE,
        })
    }

    pub(super) fn device_get_status(
        &mut self,
        device: Device,
        flavor: u32,
        capacity: u32,
    ) -> Result<Vec<u32>, Code> {
        let status = self.devices.driver(device).status(flavor)?;
        if status.len() <= capacity as usize { Ok(status) } else { Err(Code::D_INVALID_OPERATION) }
    }

    pub(super) fn device_set_status(
        &mut self,
        device: Device,
        flavor: u32,
        status: &[u8],
    ) -> Result<(), Code> {
        self.devices.driver(device).set_status(&mut self.machine, flavor, status)
    }
}
