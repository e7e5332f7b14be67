//! Devices: a file each, behind [`Driver`].
//!
//! This room owns the drivers, their ports and the reads that wait. It calls on the machine, and on
//! `ipc` to answer. A device has a port while it is open, and closes with its last `device_close` or
//! send right.

mod console;
mod time;

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;

use console::Console;
use machvm_abi::Code;
use machvm_abi::constants::D_NOWAIT;
use machvm_abi::inspect::Object as Single;
use machvm_abi::routines::Kind;
use time::TimePage;

use crate::Kernel;
use crate::arena::PortKey;
use crate::ipc::{Body, Holder, Object, Port, Reply};
use crate::ledger::{Charge, cost_of};
use crate::machine::Machine;

/// The most bytes that one call writes.
pub(crate) const LARGEST_WRITE: u64 = 16 << 20;

/// What a device can do.
pub(crate) trait Driver<M: Machine> {
    /// Up to `wanted` bytes, or `None` if they have yet to come.
    fn read(&mut self, _: &mut M, _record: u64, _wanted: usize) -> Result<Option<Vec<u8>>, Code> {
        Err(Code::D_INVALID_OPERATION)
    }

    /// Returns how much it has written.
    fn write(&mut self, _: &mut M, _record: u64, _data: &[u8]) -> Result<usize, Code> {
        Err(Code::D_INVALID_OPERATION)
    }

    fn status(&self, _flavor: u32) -> Result<Vec<u32>, Code> {
        Err(Code::D_INVALID_OPERATION)
    }

    fn set_status(&mut self, _: &mut M, _flavor: u32, _status: &[u8]) -> Result<(), Code> {
        Err(Code::D_INVALID_OPERATION)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Device {
    Console,
    Time,
}

impl TryFrom<Object> for Device {
    type Error = ();

    fn try_from(object: Object) -> Result<Device, ()> {
        match object {
            Object::Single(Single::Console) => Ok(Device::Console),
            Object::Single(Single::Time) => Ok(Device::Time),
            _ => Err(()),
        }
    }
}

/// A read that waits for input.
struct Reader {
    reply: Reply,
    /// How the data goes back.
    kind: Kind,
    wanted: usize,
    _charge: Charge,
}

pub(crate) struct Devices<M: Machine> {
    /// Each one's port, and how often it has been opened.
    open: BTreeMap<Device, (PortKey, u64)>,
    readers: VecDeque<Reader>,
    console: Console,
    pub(crate) time: TimePage<M>,
}

impl<M: Machine> Devices<M> {
    pub(crate) fn new() -> Self {
        let (console, time) = Default::default();
        Devices { open: BTreeMap::new(), readers: VecDeque::new(), console, time }
    }

    pub(crate) fn driver(&mut self, device: Device) -> &mut dyn Driver<M> {
        match device {
            Device::Console => &mut self.console,
            Device::Time => &mut self.time,
        }
    }
}

#[cfg(test)]
impl Devices<crate::tests::Host> {
    pub(crate) fn audit(&self, census: &mut crate::tests::Census) {
        assert!(self.readers.is_empty() || self.open.contains_key(&Device::Console));
        for reader in &self.readers {
            census.rights([&reader.reply.right]);
            census.charge(&reader._charge);
        }
        self.time.page.iter().for_each(|page| census.page(page));
    }
}

impl<M: Machine> Kernel<M> {
    pub(crate) fn open_device(&mut self, name: &[u8]) -> Result<PortKey, Code> {
        let (device, object) = match name {
            b"console" => (Device::Console, Single::Console),
            b"time" => (Device::Time, Single::Time),
            _ => return Err(Code::D_NO_SUCH_DEVICE),
        };
        let (port, opens) = self.devices.open.get(&device).copied().unwrap_or_else(|| {
            let charge = self.system.wired.force(Port::<M>::COST);
            (self.create_port(Holder::Kernel(Object::Single(object)), charge), 0)
        });
        self.devices.open.insert(device, (port, opens + 1));
        Ok(port)
    }

    pub(crate) fn close_device(&mut self, device: Device) {
        match self.devices.open.get_mut(&device) {
            Some((_, opens)) if *opens > 1 => *opens -= 1,
            _ => self.shut(device),
        }
    }

    pub(crate) fn shut(&mut self, device: Device) {
        if let Some((port, _)) = self.devices.open.remove(&device) {
            self.destroy_port(port);
        }
        while device == Device::Console
            && let Some(reader) = self.devices.readers.pop_front()
        {
            self.answer(Some(reader.reply), Err(Code::D_DEVICE_DOWN));
        }
    }

    /// Reads what there is, or has the reply to the request at hand wait for some.
    pub(crate) fn read_device(
        &mut self,
        device: Device,
        mode: u32,
        record: u64,
        wanted: usize,
        kind: Kind,
    ) -> Result<Vec<u8>, Code> {
        let wanted = if self.reply.is_some() { wanted } else { 0 };
        let must_queue = device == Device::Console && wanted != 0 && self.awaits_input();
        if !must_queue
            && let Some(data) =
                self.devices.driver(device).read(&mut self.machine, record, wanted)?
        {
            return Ok(data);
        }
        if mode & D_NOWAIT != 0 {
            return Err(Code::D_WOULD_BLOCK);
        }
        let ledger = &self.tasks[self.caller().task].ledgers.wired;
        let _charge = ledger.charge(cost_of::<Reader>(), self.headroom())?;
        let reader = self.reply.take().map(|reply| Reader { reply, kind, wanted, _charge });
        self.devices.readers.extend(reader);
        Err(Code::MIG_NO_REPLY)
    }

    /// Whether a read is pending. Those at the front that nobody waits for any more are dropped.
    pub(crate) fn awaits_input(&mut self) -> bool {
        let abandoned = |reader: &mut Reader| !self.ports.contains(reader.reply.right.port);
        while self.devices.readers.pop_front_if(abandoned).is_some() {}
        !self.devices.readers.is_empty()
    }

    /// Answers pending reads, in order, for as long as there is input.
    pub(crate) fn serve_readers(&mut self) {
        while self.awaits_input()
            && let Ok(Some(data)) =
                self.devices.console.read(&mut self.machine, 0, self.devices.readers[0].wanted)
            && let Some(reader) = self.devices.readers.pop_front()
        {
            let body = Body::reply(Code::KERN_SUCCESS).with(reader.kind, data);
            self.answer(Some(reader.reply), Ok(body));
        }
    }
}
