//! Routines on devices.

use alloc::vec::Vec;

use machvm_abi::constants::*;
use machvm_abi::routines::Kind;
use machvm_abi::{Code, PAGE_SIZE};

use super::check;
use super::vm::is_protection;
use crate::Kernel;
use crate::arena::{Device, TaskKey};
use crate::convert::{index, saturated};
use crate::device::LARGEST_TRANSFER;
use crate::ipc::{Object, Right, text};
use crate::machine::Machine;
use crate::vm::{Access, Pager, Proxy, Snapshot, Source, page_end};

/// The most bytes of a request to the host's service.
const LARGEST_CALL: u64 = 192 << 10;

impl<M: Machine> Kernel<M> {
    pub(super) fn device_open(
        &mut self,
        _master: Object,
        mode: u32,
        name: &[u8],
    ) -> Result<Option<Right>, Code> {
        let port = self.open_device(text(name), mode)?;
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

    pub(super) fn task_open_console(&mut self, task: TaskKey) -> Result<Option<Right>, Code> {
        if self.tasks[task].ledgers.confine() {
            return Err(Code::KERN_NO_ACCESS);
        }
        let port = self.open_device(b"console", D_READ)?;
        Ok(self.send_to(port))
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
        data: &mut Snapshot<M>,
    ) -> Access<u32, M> {
        if data.size == 0 {
            return Err(Code::D_INVALID_SIZE.into());
        }
        let bytes = data.bytes(self.affordable_transfer(data.size))?;
        Ok(self.device_write_inband(device, mode, record, &bytes)?)
    }

    /// How much of `size` bytes one call moves. They pass through the kernel's heap.
    fn affordable_transfer(&mut self, size: u64) -> u64 {
        let size = size.min(LARGEST_TRANSFER);
        self.make_room(2 * size);
        // A pager must be able to write back what it is given, even from the reserve.
        let headroom = self.headroom();
        let fits = headroom.holds(2 * size) || headroom.with_reserve().holds(4 * size);
        if fits { size } else { size.min(PAGE_SIZE) }
    }

    pub(crate) fn device_write_inband(
        &mut self,
        device: Device,
        _mode: u32,
        record: u64,
        data: &[u8],
    ) -> Result<u32, Code> {
        let (driver, bus) = self.driver(device);
        driver.write(bus, record, data).map(saturated)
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
        let wanted = u32::try_from(wanted).map_err(|_| Code::D_INVALID_SIZE)?;
        let wanted = self.affordable_transfer(wanted.min(kind.layout().descriptor.count).into());
        self.read_device(device, mode, record, index(wanted), kind)
    }

    pub(super) fn device_call(
        &mut self,
        device: Device,
        head: &[u8],
        body: &mut Snapshot<M>,
        split: u32,
    ) -> Access<(Vec<u8>, Vec<u8>), M> {
        if device != Device::Service {
            return Err(Code::D_INVALID_OPERATION.into());
        }
        if head.len() as u64 + body.size > LARGEST_CALL {
            return Err(Code::D_INVALID_SIZE.into());
        }
        let mut answer = self.machine.call_service(&[head, &body.bytes(LARGEST_CALL)?].concat());
        let inline = split.min(Kind::Record.layout().descriptor.count) as usize;
        let rest = answer.split_off(inline.min(answer.len()));
        Ok((answer, rest))
    }

    /// The time can only be read, whatever protection is asked for. A disk is mapped from `offset`
    /// to its end, since the Hurd gives the size in records.
    pub(super) fn device_map(
        &mut self,
        device: Device,
        protection: i32,
        offset: u64,
        _size: u64,
        _unmap: i32,
    ) -> Result<Option<Right>, Code> {
        check(is_protection(protection))?;
        let readable = VM_PROT_READ | VM_PROT_EXECUTE;
        if let Some((extent, writable)) = self.devices.extent(device) {
            if protection & VM_PROT_WRITE != 0 && !writable {
                return Err(Code::D_READ_ONLY);
            }
            let (source, window) = (Source::Pager(Pager::Disk(extent)), 0..page_end(extent.size));
            let whole = Proxy { source, window, maximum: protection | readable };
            return self.publish_memory(whole.part(offset, u64::MAX, VM_PROT_ALL));
        }
        if device != Device::Time {
            return Err(Code::D_INVALID_OPERATION);
        }
        let page = self.devices.time.page(&mut self.machine, &self.system.paged)?;
        let source = Source::Shared(self.share_pages(self.caller().task, Vec::from([page])));
        self.publish_memory(Proxy { source, window: 0..PAGE_SIZE, maximum: readable })
    }

    pub(super) fn device_get_status(
        &mut self,
        device: Device,
        flavor: u32,
        capacity: u32,
    ) -> Result<Vec<u32>, Code> {
        let status = self.driver(device).0.status(flavor)?;
        if status.len() <= capacity as usize { Ok(status) } else { Err(Code::D_INVALID_OPERATION) }
    }

    pub(super) fn device_set_status(
        &mut self,
        device: Device,
        flavor: u32,
        status: &[u8],
    ) -> Result<(), Code> {
        let (driver, bus) = self.driver(device);
        driver.set_status(bus, flavor, status)
    }
}
