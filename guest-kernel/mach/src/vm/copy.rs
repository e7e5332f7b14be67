//! Copying memory between maps without copying its pages: for messages, `vm_read`, `vm_write` and
//! private mappings.

use alloc::vec::Vec;
use core::ops::Range;

use machvm_abi::constants::*;
use machvm_abi::{Code, PAGE_SIZE};

use super::map::REGION_COST;
use super::page::Resident;
use super::regions::Region;
use super::snapshot::Delayed;
use super::view::View;
use super::{
    Access, Attributes, Backing, Map, Placement, Snapshot, Stop, page_end, page_start, pages_in,
};
use crate::convert::index;
use crate::ledger::{Headroom, Shortage};
use crate::machine::{Frame, Machine};

impl<M: Machine> Map<M> {
    /// Adds a copy of `region` to `snapshot`, at `at`.
    pub(super) fn copy_region(
        &self,
        machine: &mut M,
        region: &Region<M>,
        snapshot: &mut Snapshot<M>,
        at: u64,
    ) -> Access<(), M> {
        let (before, size) = (snapshot.pages.len(), region.size());
        let pages = &mut snapshot.pages;
        let beneath = match &region.backing {
            None | Some((Backing::View(_), _)) => {
                for (&address, page) in self.pages.range(region.range()) {
                    let exclusive = !page.has_other_holders();
                    // A hot page would be copied in a moment anyway, and after a fault.
                    let hot = exclusive && self.history.is_hot(address) && self.may_guess(machine);
                    let copy = hot.then(|| self.new_page(machine, &self.paged).ok()).flatten();
                    match &copy {
                        Some(copy) => copy.fill(Some(page)),
                        None if exclusive => {
                            self.hardware.write_protect(address..address + PAGE_SIZE);
                        }
                        None => {}
                    }
                    pages.push((
                        at + (address - region.start),
                        copy.unwrap_or_else(|| page.clone()),
                    ));
                }
                match &region.backing {
                    Some((Backing::View(view), offset)) => Some((view.clone(), *offset)),
                    _ => None,
                }
            }
            Some((Backing::Shared(memory), base)) => {
                for (offset, page) in memory.pages.borrow().range(*base..base + size) {
                    let copy = self.new_page(machine, &self.paged)?;
                    copy.fill(Some(page));
                    pages.push((at + (offset - base), copy));
                }
                memory.origin.as_ref().map(|(view, offset)| (view.clone(), offset + base))
            }
            Some((Backing::Object(object), base)) => {
                let (offsets, headroom) = (*base..base + size, Headroom(machine.free_memory()));
                let delayed = self.may_delay_copy(machine, region)?;
                object.close(offsets.clone());
                if delayed {
                    Some((View::new(object, offsets, &self.ledgers(), headroom)?, *base))
                } else {
                    object.for_each_page(offsets, |offset, page, _| {
                        pages.push((at + (offset - base), page.held_by(&self.paged)));
                    });
                    None
                }
            }
        };
        let has_gaps = ((pages.len() - before) as u64) < size / PAGE_SIZE;
        let delayed = beneath.map(|(view, offset)| Delayed { range: at..at + size, view, offset });
        snapshot.delayed.extend(delayed.filter(|_| has_gaps));
        Ok(())
    }

    /// Whether a copy of `region` can do without its object's pages. If not, they are all here.
    fn may_delay_copy(&self, machine: &M, region: &Region<M>) -> Access<bool, M> {
        let Some((Backing::Object(object), base)) = &region.backing else { return Ok(true) };
        let fits = region.size() <= machine.memory() / 2 && self.paged.has_room(region.size());
        match object.may_delay_copy(*base..base + region.size()) {
            // The first pages would give way before the last had come.
            Err(Stop::Absent(absent)) if !fits && !absent.offsets.is_empty() => {
                Err(Shortage.into())
            }
            Ok(false) if !fits => Err(Shortage.into()),
            outcome => outcome,
        }
    }

    /// Checks that a snapshot of `size` bytes at `address` need not wait.
    pub(crate) fn prepare_snapshot(&self, machine: &M, address: u64, size: u64) -> Access<(), M> {
        if size == 0 || self.regions.paged == 0 {
            return Ok(());
        }
        let parts = self.regions.parts(&Self::range_of(address, size));
        parts.iter().try_for_each(|part| self.may_delay_copy(machine, part).map(drop))
    }

    /// Copies `size` readable bytes at `address`.
    pub(crate) fn snapshot(
        &self,
        machine: &mut M,
        address: u64,
        size: u64,
    ) -> Access<Snapshot<M>, M> {
        if size == 0 {
            return Ok(Snapshot::zeros(0, 0));
        }
        let end = address.checked_add(size).ok_or(Code::KERN_INVALID_ADDRESS)?;
        self.regions.check(address..end, VM_PROT_READ)?;
        let range = page_start(address)..page_end(end);
        let mut snapshot = Snapshot::zeros(address - range.start, size);
        for part in self.regions.parts(&range) {
            self.copy_region(machine, &part, &mut snapshot, part.start - range.start)?;
        }
        Ok(snapshot)
    }

    /// Makes the private memory in `range` a copy of `snapshot`, whose first page is at `origin`.
    /// The map's ledgers hold the snapshot, and have room for it.
    pub(super) fn install(&mut self, range: Range<u64>, origin: u64, snapshot: &Snapshot<M>) {
        let inside = range.start - origin..range.end - origin;
        self.discard_pages(range.clone());
        if self.regions.overlapping(range.clone()).any(|region| region.backing.is_some()) {
            self.set_view(range, None);
        }
        let first = snapshot.delayed.partition_point(|it| it.range.end <= inside.start);
        for delayed in snapshot.delayed[first..].iter().take_while(|it| it.range.start < inside.end)
        {
            let start = delayed.range.start.max(inside.start);
            let offset = delayed.offset + (start - delayed.range.start);
            let range = origin + start..origin + delayed.range.end.min(inside.end);
            self.set_view(range, Some((Backing::View(delayed.view.clone()), offset)));
        }
        let first = snapshot.pages.partition_point(|(at, _)| *at < inside.start);
        let pages = snapshot.pages[first..].iter().take_while(|(at, _)| *at < inside.end);
        self.pages.extend(pages.map(|(at, page)| (origin + at, page.clone())));
        self.recharge();
    }

    fn set_view(&mut self, range: Range<u64>, view: Option<(Backing<M>, u64)>) {
        for region in self.regions.extract(range.clone()) {
            let skipped = region.start - range.start;
            let backing = view.clone().map(|(view, offset)| (view, offset + skipped));
            self.regions.insert(Region { backing, ..region });
        }
    }

    /// Checks that the map can take `snapshot`, and has its ledgers hold that.
    pub(super) fn afford(&self, machine: &M, snapshot: &mut Snapshot<M>) -> Result<(), Shortage> {
        self.may_grow(machine, REGION_COST + snapshot.cost())?;
        snapshot.pass_to(&self.ledgers(), Headroom(machine.free_memory()))
    }

    /// Adds a private region that starts as `snapshot`, and returns the address of its data.
    fn enter_snapshot(
        &mut self,
        machine: &mut M,
        placement: Placement,
        attributes: Attributes,
        mut snapshot: Snapshot<M>,
    ) -> Result<u64, Code> {
        self.afford(machine, &mut snapshot)?;
        let size = page_end(snapshot.offset + snapshot.size);
        let start = self.enter(machine, placement, size, attributes, None)?;
        self.install(start..start + size, start, &snapshot);
        Ok(start + snapshot.offset)
    }

    /// Puts a snapshot into new memory, and returns the address of its data: zero if it is empty.
    pub(crate) fn adopt(
        &mut self,
        machine: &mut M,
        snapshot: Snapshot<M>,
        will_be_read: bool,
    ) -> Result<u64, Code> {
        if snapshot.size == 0 {
            return Ok(0);
        }
        let (size, placement) = (snapshot.size, Placement::Anywhere { mask: 0 });
        let address = self.enter_snapshot(machine, placement, Attributes::DEFAULT, snapshot)?;
        if will_be_read {
            self.map_ahead(machine, address, size);
        }
        Ok(address)
    }

    /// Puts `bytes` into new memory, and returns its address: zero if there are none.
    pub(crate) fn adopt_bytes(&mut self, machine: &mut M, bytes: &[u8]) -> Result<u64, Code> {
        let mut snapshot = Snapshot::zeros(0, bytes.len() as u64);
        for (at, piece) in pages_in(0..snapshot.size).zip(bytes.chunks(index(PAGE_SIZE))) {
            let page = self.new_page(machine, &self.paged)?;
            page.frame().write(0, piece);
            snapshot.pages.push((at, page));
        }
        // Whole pages come from a disk, and are mostly passed on untouched.
        self.adopt(machine, snapshot, !bytes.len().is_multiple_of(index(PAGE_SIZE)))
    }

    /// Adds a private region that starts as a copy of `size` bytes of `backing`.
    pub(crate) fn enter_copy(
        &mut self,
        machine: &mut M,
        placement: Placement,
        size: u64,
        attributes: Attributes,
        backing: (Backing<M>, u64),
    ) -> Access<u64, M> {
        let mut snapshot = Snapshot::zeros(0, size);
        let original = Region { start: 0, end: size, attributes, backing: Some(backing) };
        self.copy_region(machine, &original, &mut snapshot, 0)?;
        Ok(self.enter_snapshot(machine, placement, attributes, snapshot)?)
    }

    /// Replaces writable memory at `address` with a snapshot. Both must be whole pages. The first
    /// `done` bytes have been replaced already, so a write may be larger than the cache.
    pub(crate) fn overwrite(
        &mut self,
        machine: &mut M,
        address: u64,
        snapshot: &mut Snapshot<M>,
        done: &mut u64,
    ) -> Access<(), M> {
        if snapshot.size == 0 {
            return Ok(());
        }
        if !(address | snapshot.offset | snapshot.size).is_multiple_of(PAGE_SIZE) {
            return Err(Code::KERN_INVALID_ARGUMENT.into());
        }
        let end = address.checked_add(snapshot.size).ok_or(Code::KERN_INVALID_ADDRESS)?;
        let rest = address + *done..end;
        self.regions.check(rest.clone(), VM_PROT_WRITE)?;
        let parts: Vec<Region<M>> = self.regions.parts(&rest);
        if parts.iter().any(|part| part.shared().is_none()) {
            self.afford(machine, snapshot)?;
        }
        for part in parts {
            if part.shared().is_none() {
                self.install(part.range(), address, snapshot);
                continue;
            }
            for page in pages_in(part.range()) {
                *done = page - address;
                let source = snapshot.contents(*done, part.end - page)?;
                let copied = self.overwrite_shared(machine, page, source);
                copied.map_err(|stop| stop.going_on(part.end - page))?;
            }
        }
        Ok(())
    }

    fn overwrite_shared(
        &mut self,
        machine: &mut M,
        address: u64,
        source: Option<Resident<M>>,
    ) -> Access<(), M> {
        if self.contents(address, VM_PROT_WRITE)?.is_some() || source.is_some() {
            self.resident_page(machine, address, true)?;
            self.contents(address, VM_PROT_WRITE)?.inspect(|page| page.fill(source.as_ref()));
        }
        Ok(())
    }
}
