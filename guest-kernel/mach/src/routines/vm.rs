//! Routines on a task's address space.

use alloc::vec::Vec;
use core::ops::Range;

use machvm_abi::constants::*;
use machvm_abi::routines::Target;
use machvm_abi::{Code, PAGE_SIZE};

use super::{SendRight, check, stands_for};
use crate::Kernel;
use crate::arena::TaskKey;
use crate::convert::index;
use crate::ipc::{Object, Right};
use crate::machine::{Frame, Machine};
use crate::vm::{
    Access, Attributes, Backing, Map, MemoryId, Placement, Snapshot, page_end, page_start,
};

/// How much a task may wire without the privileged host port.
const UNPRIVILEGED_WIRING: u64 = 8 << 20;

/// Address, size, protection, maximum, inheritance, whether shared, object and offset.
type RegionInfo = (u64, u64, i32, i32, i32, bool, Option<Right>, u64);

pub(super) fn is_protection(bits: i32) -> bool {
    bits & !VM_PROT_ALL == 0
}

pub(super) fn is_inheritance(inheritance: i32) -> bool {
    (VM_INHERIT_SHARE..=VM_INHERIT_NONE).contains(&inheritance)
}

impl<M: Machine> Kernel<M> {
    /// A task that is named by an argument, not by the request's destination.
    pub(super) fn task_at(&self, port: SendRight) -> Result<TaskKey, Code> {
        self.object_as(port).ok_or(Code::KERN_INVALID_TASK)
    }

    pub(crate) fn vm_allocate(
        &mut self,
        task: TaskKey,
        address: u64,
        size: u64,
        anywhere: bool,
    ) -> Result<u64, Code> {
        if size == 0 {
            return Ok(0);
        }
        let placement = Placement::new(address, 0, anywhere);
        self.tasks[task].map.enter(&mut self.machine, placement, size, Attributes::DEFAULT, None)
    }

    pub(crate) fn vm_deallocate(
        &mut self,
        task: TaskKey,
        address: u64,
        size: u64,
    ) -> Result<(), Code> {
        if size != 0 {
            self.tasks[task].map.deallocate(&self.machine, Map::<M>::range_of(address, size))?;
        }
        Ok(())
    }

    pub(super) fn vm_protect(
        &mut self,
        task: TaskKey,
        address: u64,
        size: u64,
        set_maximum: bool,
        protection: i32,
    ) -> Result<(), Code> {
        check(is_protection(protection & !VM_PROT_NOTIFY))?;
        let (map, range) = (&mut self.tasks[task].map, Map::<M>::range_of(address, size));
        let exceeds = |maximum: i32| protection & !(maximum | VM_PROT_NOTIFY) != 0;
        if map.regions.overlapping(range.clone()).any(|region| exceeds(region.attributes.maximum)) {
            return Err(Code::KERN_PROTECTION_FAILURE);
        }
        Ok(map.change(&self.machine, range, |it| match set_maximum {
            true => (it.maximum, it.protection) = (protection, it.protection & protection),
            false => it.protection = protection,
        })?)
    }

    pub(super) fn vm_inherit(
        &mut self,
        task: TaskKey,
        address: u64,
        size: u64,
        inheritance: i32,
    ) -> Result<(), Code> {
        check(is_inheritance(inheritance))?;
        let range = Map::<M>::range_of(address, size);
        Ok(self.tasks[task].map.change(&self.machine, range, |it| it.inheritance = inheritance)?)
    }

    pub(super) fn vm_read(
        &mut self,
        task: TaskKey,
        address: u64,
        size: u64,
    ) -> Access<Snapshot<M>, M> {
        let snapshot = self.tasks[task].map.snapshot(&mut self.machine, address, size)?;
        // A descriptor counts in 32 bits.
        check(u32::try_from(size).is_ok())?;
        Ok(snapshot)
    }

    pub(super) fn vm_write(
        &mut self,
        task: TaskKey,
        address: u64,
        data: &mut Snapshot<M>,
    ) -> Access<(), M> {
        self.tasks[task].map.overwrite(&mut self.machine, address, data, &mut self.progress.done)
    }

    pub(super) fn vm_copy(
        &mut self,
        task: TaskKey,
        source: u64,
        size: u64,
        destination: u64,
    ) -> Access<(), M> {
        let mut snapshot = match self.progress.source.take() {
            Some(snapshot) => snapshot,
            None => self.tasks[task].map.snapshot(&mut self.machine, source, size)?,
        };
        let outcome = self.vm_write(task, destination, &mut snapshot);
        self.progress.source = Some(snapshot);
        outcome
    }

    /// As on GNU Mach, memory without a pager has a name too once it has been touched.
    pub(super) fn vm_region(&mut self, task: TaskKey, address: u64) -> Result<RegionInfo, Code> {
        let map = &self.tasks[task].map;
        let region = map.regions.at_or_after(address).ok_or(Code::KERN_NO_SPACE)?;
        let Attributes { protection, maximum, inheritance, inherited, .. } = region.attributes;
        let shared = inherited || matches!(region.backing, Some((Backing::Shared(_), _)));
        let (memory, offset) = match (region.object(), region.shared()) {
            (Some((object, offset)), _) => (Some(object.id), offset),
            (_, Some((_, offset))) => (Some(MemoryId::ANONYMOUS), offset),
            _ => (map.has_pages_in(region).then_some(MemoryId::ANONYMOUS), 0),
        };
        let (start, size) = (region.start, region.size());
        let name = memory.and_then(|memory| self.name_of_memory(memory));
        Ok((
            start,
            size,
            protection,
            maximum,
            inheritance,
            shared,
            self.copy_optional(name),
            offset,
        ))
    }

    /// As on GNU Mach, x86 has no attributes to read or set.
    pub(super) fn vm_machine_attribute(
        &self,
        _: TaskKey,
        address: u64,
        size: u64,
        _attribute: u32,
        _value: i32,
    ) -> Result<i32, Code> {
        check(address.wrapping_add(size) <= M::USER_LIMIT)?;
        Err(Code::KERN_INVALID_ADDRESS)
    }

    /// As on GNU Mach, only an empty range can be synchronised.
    pub(super) fn vm_msync(
        &self,
        _: TaskKey,
        address: u64,
        size: u64,
        flags: i32,
    ) -> Result<(), Code> {
        let both = VM_SYNC_ASYNCHRONOUS | VM_SYNC_SYNCHRONOUS;
        check(flags & both != both && page_end(address.wrapping_add(size)) == page_start(address))
    }

    pub(super) fn vm_wire(
        &mut self,
        host: Object,
        task: SendRight,
        address: u64,
        size: u64,
        access: i32,
    ) -> Access<(), M> {
        let task = self.task_at(task)?;
        check(is_protection(access))?;
        let (map, wired) = (&mut self.tasks[task].map, access != VM_PROT_NONE);
        // A call that has waited has passed this check, and may have wired part of the range.
        if wired
            && !self.progress.resumed
            && !stands_for(host, Target::PrivilegedHost)
            && map.wired_size().saturating_add(size) > UNPRIVILEGED_WIRING
        {
            return Err(Code::KERN_NO_ACCESS.into());
        }
        let range = Map::<M>::range_of(address, size);
        if map.regions.at(range.start).is_none()
            || map.regions.check(range.clone(), access).is_err()
        {
            return Err(Code::KERN_NO_SPACE.into());
        }
        map.wire(&mut self.machine, range, wired, &mut self.progress.done)
    }

    pub(super) fn vm_wire_all(
        &mut self,
        _host: Object,
        task: SendRight,
        flags: i32,
    ) -> Access<(), M> {
        let task = self.task_at(task)?;
        check(flags & !VM_WIRE_ALL == 0)?;
        let map = &mut self.tasks[task].map;
        if flags != VM_WIRE_FUTURE {
            map.wire(
                &mut self.machine,
                0..M::USER_LIMIT,
                flags != VM_WIRE_NONE,
                &mut self.progress.done,
            )?;
        }
        if flags != VM_WIRE_CURRENT {
            map.wires_future = flags != VM_WIRE_NONE;
        }
        Ok(())
    }

    pub(super) fn vm_pages_phys(
        &self,
        _host: Object,
        task: SendRight,
        address: u64,
        size: u64,
    ) -> Result<Vec<u64>, Code> {
        let map = &self.tasks[self.task_at(task)?].map;
        check((address | size).is_multiple_of(PAGE_SIZE))?;
        // The list, and the copy of it in the reply.
        if !self.headroom().holds(size / PAGE_SIZE * 16) {
            return Err(Code::KERN_RESOURCE_SHORTAGE);
        }
        let pages = Range { start: 0, end: size }
            .step_by(index(PAGE_SIZE))
            .map(|it| map.page_at(address.wrapping_add(it)));
        Ok(pages.map(|page| page.map_or(0, |page| page.frame().physical_address())).collect())
    }

    pub(super) fn vm_set_size_limit(
        &mut self,
        host: Object,
        task: SendRight,
        current: u64,
        maximum: u64,
    ) -> Result<(), Code> {
        check(current <= maximum)?;
        let task = self.task_at(task)?;
        let map = &mut self.tasks[task].map;
        if maximum > map.maximum_size_limit && !stands_for(host, Target::PrivilegedHost) {
            return Err(Code::KERN_NO_ACCESS);
        }
        (map.size_limit, map.maximum_size_limit) = (current, maximum);
        Ok(())
    }

    pub(super) fn vm_get_size_limit(&self, task: TaskKey) -> Result<(u64, u64), Code> {
        let map = &self.tasks[task].map;
        Ok((map.size_limit, map.maximum_size_limit))
    }
}
