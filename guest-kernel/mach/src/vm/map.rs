//! A task's memory map, and the operations that change its shape.

use alloc::collections::BTreeMap;
use core::ops::Range;

use machvm_abi::constants::*;
use machvm_abi::{Code, PAGE_SIZE};

use super::fault::{History, needs};
use super::hardware::Hardware;
use super::page::Resident;
use super::regions::{Region, Regions};
use super::{Access, Attributes, Backing, Page, page_end, page_start, pages_in};
use crate::ledger::{Charge, Headroom, Ledger, Ledgers, Shortage};
use crate::machine::Machine;

/// What a region and its gap cost in their trees.
pub(super) const REGION_COST: u64 = 192;
/// What holding a page costs, apart from its frame.
pub(super) const PAGE_ENTRY_COST: u64 = 64;

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) faults: u64,
    pub(crate) zero_fills: u64,
    pub(crate) copies: u64,
    pub(crate) page_ins: u64,
}

impl core::ops::AddAssign for Counters {
    fn add_assign(&mut self, other: Counters) {
        self.faults += other.faults;
        self.zero_fills += other.zero_fills;
        self.copies += other.copies;
        self.page_ins += other.page_ins;
    }
}

/// Where a new region goes. The address must have none of the bits in the mask.
#[derive(Clone, Copy)]
pub(crate) enum Placement {
    At { address: u64, mask: u64 },
    Anywhere { mask: u64 },
}

impl Placement {
    /// From a routine's arguments.
    pub(crate) fn new(address: u64, mask: u64, anywhere: bool) -> Self {
        if anywhere {
            Self::Anywhere { mask }
        } else {
            Self::At { address: page_start(address), mask }
        }
    }
}

/// The hardware maps a page only as its region allows, and a private page as writable only while
/// this map is its sole holder. A page is unmapped before it is let go.
pub(crate) struct Map<M: Machine> {
    pub(crate) hardware: Hardware<M>,
    pub(crate) regions: Regions<M>,
    /// The resident pages of private regions, by address.
    pub(super) pages: BTreeMap<u64, Page<M>>,
    /// For the regions, the page entries and the page tables.
    pub(super) charge: Charge,
    pub(super) paged: Ledger,
    pub(super) history: History,
    pub(crate) size_limit: u64,
    pub(crate) maximum_size_limit: u64,
    /// Whether new regions are wired.
    pub(crate) wires_future: bool,
    pub(crate) counters: Counters,
}

impl<M: Machine> Drop for Map<M> {
    fn drop(&mut self) {
        self.hardware.clear();
    }
}

impl<M: Machine> Map<M> {
    pub(crate) fn new(ledgers: &Ledgers, size_limit: u64, maximum_size_limit: u64) -> Self {
        let hardware = Hardware::new();
        Map {
            regions: Regions::new(hardware.alias()),
            hardware,
            pages: BTreeMap::new(),
            charge: ledgers.wired.force(0),
            paged: ledgers.paged.clone(),
            history: History::default(),
            size_limit,
            maximum_size_limit,
            wires_future: false,
            counters: Counters::default(),
        }
    }

    /// Moves the map's own charge to other ledgers. Pages stay with the ledger that paid for them.
    pub(crate) fn set_ledgers(&mut self, ledgers: &Ledgers) -> Result<(), Shortage> {
        self.charge = self.charge.moved_to(&ledgers.wired)?;
        self.paged = ledgers.paged.clone();
        Ok(())
    }

    pub(super) fn ledgers(&self) -> Ledgers {
        Ledgers { wired: self.charge.ledger().clone(), paged: self.paged.clone() }
    }

    /// A region costs as much again in the list of its object.
    pub(super) fn cost(&self) -> u64 {
        (self.regions.len() + self.regions.paged) * REGION_COST
            + self.pages.len() as u64 * PAGE_ENTRY_COST
            + self.hardware.table_memory()
    }

    pub(super) fn may_grow(&self, machine: &M, bytes: u64) -> Result<(), Shortage> {
        self.charge.may_grow(bytes, Headroom(machine.free_memory()))
    }

    /// Brings the charge up to date, after a change that `may_grow` allowed.
    pub(super) fn recharge(&mut self) {
        self.charge.set(self.cost());
    }

    /// The whole pages that a routine's address and size cover, cut off at the end of the space.
    pub(crate) fn range_of(address: u64, size: u64) -> Range<u64> {
        let end = page_end(address.wrapping_add(size)).min(M::USER_LIMIT);
        page_start(address).min(end)..end
    }

    fn place(&self, placement: Placement, size: u64) -> Result<u64, Code> {
        match placement {
            Placement::At { address, mask } => {
                if address & mask != 0 {
                    return Err(Code::KERN_NO_SPACE);
                }
                let end = address.checked_add(size).filter(|end| *end <= M::USER_LIMIT);
                let end = end.ok_or(Code::KERN_INVALID_ADDRESS)?;
                let taken = self.regions.overlapping(address..end).next().is_some();
                if taken { Err(Code::KERN_NO_SPACE) } else { Ok(address) }
            }
            Placement::Anywhere { mask } => {
                // Low ones ask for alignment. Ones all the way up from some bit set a ceiling.
                let alignment = mask & !mask.wrapping_add(1);
                let ceiling = (mask - alignment).wrapping_neg();
                if ceiling != 0 && !ceiling.is_power_of_two() {
                    return Err(Code::KERN_NO_SPACE);
                }
                let start = self.regions.find_room(size, alignment);
                start
                    .filter(|start| ceiling == 0 || start + size <= ceiling)
                    .ok_or(Code::KERN_NO_SPACE)
            }
        }
    }

    /// Adds a region of `size` bytes, rounded up to pages, and returns its address.
    pub(crate) fn enter(
        &mut self,
        machine: &mut M,
        placement: Placement,
        size: u64,
        attributes: Attributes,
        backing: Option<(Backing<M>, u64)>,
    ) -> Result<u64, Code> {
        let size = page_end(size);
        if size == 0 {
            return Err(Code::KERN_INVALID_ARGUMENT);
        }
        let start = self.place(placement, size)?;
        let counted = self.regions.size - self.regions.reserved_size + size;
        if attributes.maximum != VM_PROT_NONE && counted > self.size_limit {
            return Err(Code::KERN_NO_SPACE);
        }
        self.may_grow(machine, REGION_COST)?;
        self.regions.insert(Region { start, end: start + size, attributes, backing });
        self.recharge();
        if self.wires_future {
            // As on GNU Mach, the region stays even if it cannot be wired.
            let _ = self.wire(machine, start..start + size, true, &mut 0);
        }
        Ok(start)
    }

    /// Fails only if it has to split a region in two and cannot pay for that.
    pub(crate) fn deallocate(&mut self, machine: &M, range: Range<u64>) -> Result<(), Shortage> {
        if range.is_empty() {
            return Ok(());
        }
        if self
            .regions
            .at(range.start)
            .is_some_and(|it| it.start < range.start && range.end < it.end)
        {
            self.may_grow(machine, REGION_COST)?;
        }
        // These may be the last to hold shared pages, which have to be unmapped first.
        let _regions = self.regions.extract(range.clone());
        self.discard_pages(range);
        Ok(())
    }

    /// Makes the private memory in `range` read as zeros again.
    pub(super) fn discard_pages(&mut self, range: Range<u64>) {
        self.hardware.unmap(range.clone());
        self.pages.extract_if(range, |_, _| true).for_each(drop);
        self.recharge();
    }

    /// Changes the attributes of whatever is mapped in `range`.
    pub(crate) fn change(
        &mut self,
        machine: &M,
        range: Range<u64>,
        change: impl Fn(&mut Attributes),
    ) -> Result<(), Shortage> {
        if range.is_empty() {
            return Ok(());
        }
        self.may_grow(machine, self.regions.cuts(&range) * REGION_COST)?;
        for mut region in self.regions.extract(range) {
            let before = region.attributes.protection;
            change(&mut region.attributes);
            let lost = before & !region.attributes.protection;
            if lost & VM_PROT_READ != 0 {
                self.hardware.unmap(region.range());
            } else if lost & VM_PROT_WRITE != 0 {
                self.hardware.write_protect(region.range());
            }
            self.regions.insert(region);
        }
        self.recharge();
        Ok(())
    }

    /// Marks `range` as wired and makes its accessible pages resident, or clears the mark. The first
    /// `done` bytes are resident already.
    pub(crate) fn wire(
        &mut self,
        machine: &mut M,
        range: Range<u64>,
        wired: bool,
        done: &mut u64,
    ) -> Access<(), M> {
        let rest = range.start + *done..range.end;
        for part in if wired { self.regions.parts(&rest) } else { [].into() } {
            let access = part.attributes.protection;
            // A private region is safe from the pager only with pages of its own.
            let (owned, is_object) = match part.backing {
                Some((Backing::View(_), _)) => (true, false),
                Some((Backing::Object(_), _)) => (false, true),
                _ => (access & VM_PROT_WRITE != 0, false),
            };
            if is_object {
                // The first pages must stay while the later ones are waited for.
                self.change(machine, part.range(), |attributes| attributes.wired = true)?;
            }
            for page in pages_in(part.range()).take_while(|_| access != VM_PROT_NONE) {
                *done = page - range.start;
                let resident = match is_object {
                    true => self.contents(page, needs(access & VM_PROT_WRITE != 0)).map(drop),
                    false => self.resident_page(machine, page, owned).map(drop),
                };
                resident.map_err(|stop| stop.going_on(part.end - page))?;
            }
        }
        Ok(self.change(machine, range, |attributes| attributes.wired = wired)?)
    }

    pub(crate) fn wired_size(&self) -> u64 {
        self.regions.iter().filter(|region| region.attributes.wired).map(Region::size).sum()
    }

    /// Calls `visit` for each page of `region` that can be read now: with its address, and whether it
    /// can be written in place.
    pub(crate) fn for_each_page(
        &self,
        region: &Region<M>,
        mut visit: impl FnMut(u64, &Resident<M>, bool),
    ) {
        let mut any_own = false;
        for (address, page) in self.pages.range(region.range()) {
            visit(*address, page, !page.has_other_holders());
            any_own = true;
        }
        let Some((backing, base)) = &region.backing else { return };
        let offsets = *base..base + region.size();
        let mut visit = |offset: u64, page: &Resident<M>, in_place| {
            let address = region.start + (offset - base);
            if !any_own || !self.pages.contains_key(&address) {
                visit(address, page, in_place);
            }
        };
        match backing {
            Backing::View(view) => view.for_each_page(offsets, |at, page| visit(at, page, false)),
            Backing::Object(object) => object.for_each_page(offsets, visit),
            Backing::Shared(memory) => {
                memory.pages.borrow().range(offsets).for_each(|(at, page)| visit(*at, page, true));
            }
        }
    }

    pub(crate) fn has_pages_in(&self, region: &Region<M>) -> bool {
        self.pages.range(region.range()).next().is_some()
    }

    /// In bytes.
    pub(crate) fn resident_size(&self) -> u64 {
        let mut pages = self.pages.len() as u64;
        for region in self.regions.iter().filter(|region| region.backing.is_some()) {
            pages -= self.pages.range(region.range()).count() as u64;
            self.for_each_page(region, |_, _, _| pages += 1);
        }
        pages * PAGE_SIZE
    }
}
