//! Memory that a port stands for, and `vm_map`.
//!
//! There are no pagers. A memory object is a window on memory that the kernel holds: a device's, or
//! by way of a proxy part of a task's.

use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use alloc::vec::Vec;

use machvm_abi::constants::*;
use machvm_abi::inspect::Object as Single;
use machvm_abi::{Code, PAGE_SIZE};

use super::vm::{is_inheritance, is_protection};
use super::{SendRight, check};
use crate::Kernel;
use crate::arena::TaskKey;
use crate::convert::longs;
use crate::ipc::{Holder, Object, Port, Right, port_of};
use crate::ledger::{Shortage, cost_of};
use crate::machine::{Frame, Machine};
use crate::vm::{Attributes, Page, Placement, Proxy, SharedMemory, page_end};

impl<M: Machine> Kernel<M> {
    /// Gives an object a port, at the caller's expense. It lasts while there is a right to that.
    pub(super) fn publish_memory(&mut self, object: Proxy<M>) -> Result<Option<Right>, Code> {
        let cost = Port::<M>::COST + cost_of::<(Proxy<M>, SharedMemory<M>)>() + 256;
        let charge = self.tasks[self.caller().task].ledgers.wired.charge(cost, self.headroom())?;
        self.caller_has_room_for_name()?;
        let port = self.create_port(Holder::Kernel(Object::Single(Single::MemoryObject)), charge);
        self.proxies.insert(port, object);
        Ok(self.send_to(port))
    }

    /// Shared memory that starts with `pages`. `task` pays for any more.
    pub(super) fn share_pages(
        &mut self,
        task: TaskKey,
        pages: Vec<Page<M>>,
    ) -> Rc<SharedMemory<M>> {
        self.shared_memories += 1;
        let pages: BTreeMap<_, _> = (0..).map(|number| number * PAGE_SIZE).zip(pages).collect();
        SharedMemory::new(self.shared_memories, pages, self.tasks[task].ledgers.paged.clone())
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
    ) -> Result<u64, Code> {
        check(is_protection(protection | maximum) && is_inheritance(inheritance) && size != 0)?;
        let attributes = Attributes { protection, maximum, inheritance, wired: false };
        let (map, placement) = (&mut self.tasks[task].map, Placement::new(address, mask, anywhere));
        let Some(port) = object.filter(|port| self.ports.contains(*port)) else {
            return map.enter(&mut self.machine, placement, size, attributes, None);
        };
        let object = self.proxies.get(port).ok_or(Code::KERN_INVALID_ARGUMENT)?;
        if copy && object.maximum & VM_PROT_READ == 0 {
            return Err(Code::KERN_PROTECTION_FAILURE);
        }
        let Proxy { memory, window, maximum: allowed } =
            object.part(offset, page_end(size), VM_PROT_ALL);
        check(
            window.end - window.start == page_end(size) && window.start.is_multiple_of(PAGE_SIZE),
        )?;
        if copy {
            return map.enter_copy(&mut self.machine, placement, attributes, &memory, window);
        }
        let attributes = Attributes {
            protection: protection & allowed,
            maximum: maximum & allowed,
            ..attributes
        };
        map.enter(&mut self.machine, placement, size, attributes, Some((memory, window.start)))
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
        let object = self.proxies.get(port).ok_or(Code::KERN_INVALID_ARGUMENT)?;
        self.publish_memory(object.part(start, size, maximum))
    }

    pub(super) fn vm_region_create_proxy(
        &mut self,
        task: TaskKey,
        address: u64,
        maximum: i32,
        size: u64,
    ) -> Result<Option<Right>, Code> {
        let map = &mut self.tasks[task].map;
        let region = map.regions.at_or_after(address).ok_or(Code::KERN_NO_SPACE)?;
        check(size <= region.size())?;
        let address = address.max(region.start);
        let (size, maximum) = (size.min(region.end - address), maximum & region.attributes.maximum);
        let (memory, start) =
            map.shared_memory_at(&mut self.machine, address, &mut self.shared_memories)?;
        self.publish_memory(Proxy { memory, window: start..start + size, maximum })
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
        let memory = Some((self.share_pages(task, pages), 0));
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
