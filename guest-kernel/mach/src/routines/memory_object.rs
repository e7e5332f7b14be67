//! Memory that a port stands for, and `vm_map`.
//!
//! Any port that a task serves is a pager's. The kernel's own stand for proxies: windows on a
//! pager's object, a device's memory or part of a task's.

use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use alloc::vec::Vec;

use machvm_abi::constants::*;
use machvm_abi::inspect::Object as Single;
use machvm_abi::{Code, PAGE_SIZE};

use super::vm::{is_inheritance, is_protection};
use super::{SendRight, check};
use crate::Kernel;
use crate::arena::{PortKey, TaskKey};
use crate::convert::longs;
use crate::ipc::{Holder, Object, Port, Right, port_of};
use crate::ledger::{Shortage, cost_of};
use crate::machine::{Frame, Machine};
use crate::vm::{
    Access, Attributes, Backing, Page, Pager, Placement, Proxy, SharedMemory, Source, page_end,
};

impl<M: Machine> Kernel<M> {
    /// Gives an object a port, at the caller's expense. It lasts while there is a right to that.
    pub(super) fn publish_memory(&mut self, object: Proxy<M>) -> Result<Option<Right>, Code> {
        let cost = Port::<M>::COST + cost_of::<(Proxy<M>, SharedMemory<M>)>() + 256;
        let charge = self.tasks[self.caller().task].ledgers.wired.charge(cost, self.headroom())?;
        self.caller_has_room_for_name()?;
        let port = self.create_port(Holder::Kernel(Object::Single(Single::MemoryObject)), charge);
        let pager = self.copy_optional(object.pager_port());
        self.proxies.insert(port, object, pager);
        Ok(self.send_to(port))
    }

    /// Shared memory that starts with `pages`. `task` pays for any more.
    pub(super) fn share_pages(
        &mut self,
        task: TaskKey,
        pages: Vec<Page<M>>,
    ) -> Rc<SharedMemory<M>> {
        let pages: BTreeMap<_, _> = (0..).map(|number| number * PAGE_SIZE).zip(pages).collect();
        Rc::new(SharedMemory::new(
            self.pagers.ids.next(),
            pages,
            self.tasks[task].ledgers.paged.clone(),
        ))
    }

    #[allow(clippy::too_many_arguments, reason = "they are the routine's")]
    pub(crate) fn vm_map(
        &mut self,
        task: TaskKey,
        address: u64,
        size: u64,
        mask: u64,
        anywhere: bool,
        object: SendRight,
        offset: u64,
        copy: bool,
        protection: i32,
        maximum: i32,
        inheritance: i32,
    ) -> Access<u64, M> {
        check(is_protection(protection | maximum) && is_inheritance(inheritance) && size != 0)?;
        let attributes = Attributes { protection, maximum, inheritance, ..Attributes::DEFAULT };
        let placement = Placement::new(address, mask, anywhere);
        let Some(port) = object.filter(|port| self.ports.contains(*port)) else {
            let map = &mut self.tasks[task].map;
            return Ok(map.enter(&mut self.machine, placement, size, attributes, None)?);
        };
        let size = page_end(size);
        let Proxy { source, window, maximum: allowed } =
            self.window_on(port, offset, size, VM_PROT_ALL);
        if copy && allowed & VM_PROT_READ == 0 {
            return Err(Code::KERN_PROTECTION_FAILURE.into());
        }
        let whole = window.end - window.start == size && window.start.is_multiple_of(PAGE_SIZE);
        check(whole && size != 0)?;
        let backing = match source {
            Source::Shared(memory) => (Backing::Shared(memory), window.start),
            Source::Pager(pager) => (Backing::Object(self.object_of_pager(pager)?), window.start),
        };
        let map = &mut self.tasks[task].map;
        if copy {
            return map.enter_copy(&mut self.machine, placement, size, attributes, backing);
        }
        let attributes = Attributes {
            protection: protection & allowed,
            maximum: maximum & allowed,
            ..attributes
        };
        let start = map.enter(&mut self.machine, placement, size, attributes, Some(backing))?;
        // A larger window is mostly opened only for `vm_copy`, and never touched.
        if size <= 2 * PAGE_SIZE {
            map.map_ahead(&self.machine, start, size);
        }
        Ok(start)
    }

    /// Part of what `port` stands for. If it is no proxy, it is taken for a pager's.
    fn window_on(&self, port: PortKey, offset: u64, size: u64, maximum: i32) -> Proxy<M> {
        let source = Source::Pager(Pager::Port(port));
        let whole = Proxy { source, window: 0..u64::MAX, maximum: VM_PROT_ALL };
        self.proxies.get(port).unwrap_or(&whole).part(offset, size, maximum)
    }

    /// As on GNU Mach, a proxy has one object, at offset zero.
    pub(super) fn memory_object_create_proxy(
        &mut self,
        _: TaskKey,
        maximum: i32,
        objects: &mut [Option<Right>],
        offsets: &[u8],
        starts: &[u8],
        sizes: &[u8],
    ) -> Result<Option<Right>, Code> {
        let only = |list: &[u8]| longs(list).next().filter(|_| list.len() == 8);
        let ([object], Some(offset), Some(start), Some(size)) =
            (objects, only(offsets), only(starts), only(sizes))
        else {
            return Err(Code::KERN_INVALID_ARGUMENT);
        };
        let port = port_of(object)
            .filter(|port| self.ports.contains(*port))
            .ok_or(Code::KERN_INVALID_NAME)?;
        check(offset == 0 && start.checked_add(size).is_some())?;
        self.publish_memory(self.window_on(port, start, size, maximum))
    }

    pub(super) fn vm_region_create_proxy(
        &mut self,
        task: TaskKey,
        address: u64,
        maximum: i32,
        size: u64,
    ) -> Access<Option<Right>, M> {
        let map = &mut self.tasks[task].map;
        let region = map.regions.at_or_after(address).ok_or(Code::KERN_NO_SPACE)?;
        check(size <= region.size())?;
        let address = address.max(region.start);
        let (size, maximum) = (size.min(region.end - address), maximum & region.attributes.maximum);
        let region = map.share(&mut self.machine, address, &mut self.pagers.ids)?;
        let (source, start) = match region.backing_at(address) {
            Some((Backing::Shared(memory), start)) => (Source::Shared(memory.clone()), start),
            Some((Backing::Object(object), start)) => {
                let pager = self.pagers.pager_of(object.id).ok_or(Code::KERN_INVALID_NAME)?;
                (Source::Pager(pager), start)
            }
            _ => return Err(Code::KERN_INVALID_ADDRESS.into()),
        };
        Ok(self.publish_memory(Proxy { source, window: start..start + size, maximum })?)
    }

    pub(super) fn vm_allocate_contiguous(
        &mut self,
        _host: Object,
        task: SendRight,
        size: u64,
        lowest: u64,
        highest: u64,
        alignment: u64,
    ) -> Result<(u64, u64), Code> {
        let task = self.task_at(task)?;
        check(size != 0 && lowest == 0 && (alignment == 0 || PAGE_SIZE.is_multiple_of(alignment)))?;
        let pages = self.contiguous_pages(task, size)?;
        let physical = pages.first().map_or(0, |page| page.frame().physical_address());
        if physical + size > highest {
            return Err(Code::KERN_RESOURCE_SHORTAGE);
        }
        let memory = Some((Backing::Shared(self.share_pages(task, pages)), 0));
        let attributes =
            Attributes { maximum: VM_PROT_DEFAULT, wired: true, ..Attributes::DEFAULT };
        let placement = Placement::Anywhere { mask: 0 };
        Ok((
            self.tasks[task].map.enter(&mut self.machine, placement, size, attributes, memory)?,
            physical,
        ))
    }

    /// Takes frames until enough come in a row, as fresh ones do.
    fn contiguous_pages(&mut self, task: TaskKey, size: u64) -> Result<Vec<Page<M>>, Shortage> {
        let ledger = self.tasks[task].ledgers.paged.clone();
        let (mut run, mut passed_over) = (Vec::<Page<M>>::new(), Vec::new());
        self.make_room(size);
        if !self.headroom().holds(size) {
            return Err(Shortage);
        }
        while (run.len() as u64) * PAGE_SIZE < size {
            let headroom = self.headroom();
            let page = Page::zeroed(&mut self.machine, &ledger, headroom)?;
            let follows = |last: &Page<M>| {
                last.frame().physical_address() + PAGE_SIZE == page.frame().physical_address()
            };
            if !run.last().is_none_or(follows) {
                passed_over.append(&mut run);
            }
            run.push(page);
        }
        Ok(run)
    }
}
