//! Devices: a file each, behind [`Driver`].
//!
//! This room owns the drivers, their ports and the reads that wait. It calls on the machine, and on
//! `ipc` to answer. A device has a port while it is open, and closes with its last `device_close` or
//! send right.

mod console;
mod disk;
mod time;

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;

use console::Console;
use disk::Disk;
use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::routines::Kind;
use time::TimePage;

use crate::Kernel;
use crate::arena::{Device, PortKey};
use crate::ipc::{Body, Holder, Object, Port, Reply};
use crate::ledger::{Charge, cost_of};
use crate::machine::Machine;
use crate::storage::{Extent, Storage};

/// The most bytes that one call reads or writes.
pub(crate) const LARGEST_TRANSFER: u64 = 16 << 20;

pub(crate) enum Reading {
    Data(Vec<u8>),
    /// There will be data when the host has input.
    Later,
    Never,
}

/// What drivers work with.
pub(crate) struct Bus<'a, M: Machine> {
    machine: &'a mut M,
    storage: &'a mut Storage,
}

/// What a device can do.
pub(crate) trait Driver<M: Machine> {
    /// Up to `wanted` bytes.
    fn read(
        &mut self,
        _: Bus<'_, M>,
        _mode: u32,
        _record: u64,
        _wanted: usize,
    ) -> Result<Reading, Code> {
        Err(Code::D_INVALID_OPERATION)
    }

    /// Returns how much it has written.
    fn write(&mut self, _: Bus<'_, M>, _record: u64, _data: &[u8]) -> Result<usize, Code> {
        Err(Code::D_INVALID_OPERATION)
    }

    fn status(&self, _flavor: u32) -> Result<Vec<u32>, Code> {
        Err(Code::D_INVALID_OPERATION)
    }

    fn set_status(&mut self, _: Bus<'_, M>, _flavor: u32, _status: &[u8]) -> Result<(), Code> {
        Err(Code::D_INVALID_OPERATION)
    }
}

/// The host's service, which takes only `device_call`.
struct Service;

impl<M: Machine> Driver<M> for Service {}

/// A read that waits for input.
struct Reader {
    device: Device,
    mode: u32,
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
    /// Reads that only the closing of their device will end.
    hopeless: VecDeque<Reader>,
    hosted: bool,
    consoles: BTreeMap<u8, Console>,
    /// Those that are open.
    disks: BTreeMap<Device, Disk>,
    service: Service,
    pub(crate) time: TimePage<M>,
}

impl<M: Machine> Devices<M> {
    pub(crate) fn new(hosted: bool) -> Self {
        let (open, readers, hopeless, consoles, disks, time) = Default::default();
        Devices { open, readers, hopeless, hosted, consoles, disks, service: Service, time }
    }

    /// A disk is open.
    fn driver(&mut self, device: Device) -> &mut dyn Driver<M> {
        match (device, self.disks.get_mut(&device)) {
            (_, Some(disk)) => disk,
            (Device::Console(stream), _) => (self.consoles.entry(stream))
                .or_insert_with(|| Console::new(self.hosted.then_some(stream))),
            (Device::Time, _) => &mut self.time,
            (Device::Service | Device::Disk { .. }, _) => &mut self.service,
        }
    }

    /// What an open disk covers, and whether it may be written.
    pub(crate) fn extent(&self, device: Device) -> Option<(Extent, bool)> {
        self.disks.get(&device).map(|disk| (disk.extent, disk.may_write().is_ok()))
    }
}

#[cfg(test)]
impl Devices<crate::tests::Host> {
    pub(crate) fn audit(&self, census: &mut crate::tests::Census) {
        assert!(self.disks.keys().all(|disk| self.open.contains_key(disk)));
        for reader in self.readers.iter().chain(&self.hopeless) {
            assert!(self.open.contains_key(&reader.device));
            census.rights([&reader.reply.right]);
            census.charge(&reader._charge);
        }
        self.time.page.iter().for_each(|page| census.page(page));
    }
}

/// The decimal number at the start of `text`, and what follows it.
fn number(text: &[u8]) -> Option<(u8, &[u8])> {
    let (digits, rest) = text.split_at(text.iter().take_while(|it| it.is_ascii_digit()).count());
    Some((str::from_utf8(digits).ok()?.parse().ok()?, rest))
}

impl<M: Machine> Kernel<M> {
    fn device_named(&self, name: &[u8]) -> Option<Device> {
        let (kind, unit) = name.split_at(name.iter().take_while(|it| !it.is_ascii_digit()).count());
        match (kind, number(unit)) {
            (b"console", _) if unit.is_empty() => Some(Device::CONSOLE),
            (b"time", _) if unit.is_empty() => Some(Device::Time),
            (b"service", _) if unit.is_empty() && self.plan.hosted => Some(Device::Service),
            (b"stream", Some((stream @ 1.., b""))) if self.plan.hosted => {
                Some(Device::Console(stream))
            }
            (b"hd" | b"sd" | b"wd" | b"rd", Some((unit, rest))) => {
                let slice = match rest.strip_prefix(b"s").and_then(number) {
                    Some((slice @ 1.., b"")) => slice,
                    _ => rest.is_empty().then_some(0)?,
                };
                let disks = (0..).zip(&self.plan.disks);
                let mut alike = disks.filter(|(_, disk)| disk.ramdisk == (kind == b"rd"));
                Some(Device::Disk { disk: alike.nth(unit.into())?.0, slice })
            }
            _ => None,
        }
    }

    fn open_disk(&mut self, device: Device, mode: u32) -> Result<(), Code> {
        let Device::Disk { disk, slice } = device else { return Ok(()) };
        let planned = self.plan.disks[disk as usize];
        let extent = match self.devices.disks.get(&device) {
            Some(open) => Some(open.extent),
            None => disk::extent(&mut self.machine, disk, planned.size, slice),
        };
        let (extent, read_only) = (extent.ok_or(Code::D_NO_SUCH_DEVICE)?, planned.read_only);
        if read_only && mode & D_WRITE != 0 {
            return Err(Code::D_READ_ONLY);
        }
        let disk = self.devices.disks.entry(device);
        disk.or_insert(Disk { extent, read_only, writable: false }).writable |=
            mode & (D_READ | D_WRITE) != D_READ;
        Ok(())
    }

    pub(crate) fn open_device(&mut self, name: &[u8], mode: u32) -> Result<PortKey, Code> {
        let device = self.device_named(name).ok_or(Code::D_NO_SUCH_DEVICE)?;
        self.open_disk(device, mode)?;
        let (port, opens) = self.devices.open.get(&device).copied().unwrap_or_else(|| {
            let charge = self.system.wired.force(Port::<M>::COST);
            (self.create_port(Holder::Kernel(Object::Device(device)), charge), 0)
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
        self.devices.disks.remove(&device);
        let mut ended = Vec::new();
        for list in [&mut self.devices.readers, &mut self.devices.hopeless] {
            let (its, others) =
                core::mem::take(list).into_iter().partition(|it| it.device == device);
            ended.extend::<VecDeque<_>>(its);
            *list = others;
        }
        for reader in ended {
            self.answer(Some(reader.reply), Err(Code::D_DEVICE_DOWN));
        }
    }

    pub(crate) fn driver(&mut self, device: Device) -> (&mut dyn Driver<M>, Bus<'_, M>) {
        (
            self.devices.driver(device),
            Bus { machine: &mut self.machine, storage: &mut self.storage },
        )
    }

    /// Writes to the console, open or not.
    pub(crate) fn print_bytes(&mut self, bytes: &[u8]) -> Result<(), Code> {
        let (console, bus) = self.driver(Device::CONSOLE);
        console.write(bus, 0, bytes).map(drop)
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
        let must_queue = matches!(device, Device::Console(_)) && wanted != 0 && self.awaits_input();
        let (driver, bus) = self.driver(device);
        let reading = match must_queue {
            true => Reading::Later,
            false => driver.read(bus, mode, record, wanted)?,
        };
        if let Reading::Data(data) = reading {
            return Ok(data);
        }
        let ledger = &self.tasks[self.caller().task].ledgers.wired;
        let _charge = ledger.charge(cost_of::<Reader>(), self.headroom())?;
        let reader = |reply| Reader { device, mode, reply, kind, wanted, _charge };
        let Devices { readers, hopeless, .. } = &mut self.devices;
        let list = if let Reading::Later = reading { readers } else { hopeless };
        list.extend(self.reply.take().map(reader));
        Err(Code::MIG_NO_REPLY)
    }

    /// Whether a read is pending. Those at the front that nobody waits for any more are dropped.
    pub(crate) fn awaits_input(&mut self) -> bool {
        let abandoned = |reader: &mut Reader| !self.ports.contains(reader.reply.right.port);
        while self.devices.readers.pop_front_if(abandoned).is_some() {}
        while self.devices.hopeless.pop_front_if(abandoned).is_some() {}
        !self.devices.readers.is_empty()
    }

    /// Answers pending reads, in order, for as long as there is input.
    pub(crate) fn serve_readers(&mut self) {
        while self.awaits_input()
            && let Some(reader) = self.devices.readers.pop_front()
        {
            let Reader { device, mode, wanted, kind, .. } = reader;
            let (driver, bus) = self.driver(device);
            let outcome = match driver.read(bus, mode, 0, wanted) {
                Ok(Reading::Later) => return self.devices.readers.push_front(reader),
                Ok(Reading::Never) => {
                    self.devices.hopeless.push_back(reader);
                    continue;
                }
                Ok(Reading::Data(data)) => Ok(Body::reply(Code::KERN_SUCCESS).with(kind, data)),
                Err(code) => Err(code),
            };
            self.answer(Some(reader.reply), outcome);
        }
    }
}
