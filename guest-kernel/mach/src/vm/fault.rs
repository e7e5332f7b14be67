//! Page faults: zero fill, copy on write, and mapping ahead, since every trap is dear.

use core::ops::Range;

use machvm_abi::constants::{VM_PROT_READ, VM_PROT_WRITE};
use machvm_abi::{Code, PAGE_SIZE};

use super::map::PAGE_ENTRY_COST;
use super::page::Resident;
use super::regions::Region;
use super::{Access, Backing, Map, Page, Stop, page_start};
use crate::ledger::{Headroom, Ledger, Shortage};
use crate::machine::Machine;

/// A fault also maps the resident pages in the aligned window of this size around it.
const WINDOW: u64 = 512 * PAGE_SIZE;
/// A task starts with up to this many of those.
const FIRST_WINDOWS: u32 = 6;
/// This much of new memory is mapped before its first fault.
const MAPPED_AT_ONCE: u64 = 32 * PAGE_SIZE;
/// Past this many new pages in a row, a task gets the next ones before it touches them: zeros,
/// and much sooner copies from a view, which mostly are a library's few pages of data.
const ZEROS_THRESHOLD: u64 = 8;
const COPIES_THRESHOLD: u64 = 1;
const MOST_AHEAD: u64 = 128;
/// Up to this many private pages, a task may draw on the machine's reserve.
const MODEST_PAGES: usize = 512;

/// What recent faults predict.
#[derive(Default)]
pub(super) struct History {
    /// Stretches of pages that were made one after the other, newest first.
    runs: [Range<u64>; 4],
    /// The pages last written after a copy had write-protected them, newest first. Each has
    /// its lowest bit set, so that zero is none.
    rewritten: [u64; 12],
}

impl History {
    /// Whether the task is likely to write this page again straight after the next copy.
    pub(super) fn is_hot(&self, address: u64) -> bool {
        self.rewritten.contains(&(address | 1))
    }

    /// Adds a new page to the run that it continues, or starts one. That run is the newest then.
    fn note_new_page(&mut self, address: u64) -> Range<u64> {
        let continued = self.runs.iter().position(|run| {
            !run.is_empty() && (run.end == address || run.start == address + PAGE_SIZE)
        });
        let run = continued.map_or(address..address, |at| self.runs[at].clone());
        self.runs[..=continued.unwrap_or(3)].rotate_right(1);
        self.runs[0] = run.start.min(address)..run.end.max(address + PAGE_SIZE);
        self.runs[0].clone()
    }

    pub(super) fn note_rewrite(&mut self, address: u64) {
        if !self.is_hot(address) {
            self.rewritten.rotate_right(1);
            self.rewritten[0] = address | 1;
        }
    }
}

/// The protection that a read or a write needs.
pub(super) fn needs(write: bool) -> i32 {
    if write { VM_PROT_READ | VM_PROT_WRITE } else { VM_PROT_READ }
}

impl<M: Machine> Map<M> {
    pub(super) fn new_page(&self, machine: &mut M, ledger: &Ledger) -> Result<Page<M>, Shortage> {
        let headroom = Headroom(machine.free_memory());
        let modest = self.pages.len() < MODEST_PAGES && ledger.key() == self.paged.key();
        Page::zeroed(machine, ledger, if modest { headroom.with_reserve() } else { headroom })
    }

    /// The page at `address` in `region` if it can be read now, and whether written in place.
    pub(super) fn present(&self, region: &Region<M>, address: u64) -> Option<(Resident<M>, bool)> {
        if let Some(page) = self.pages.get(&address) {
            return Some((page.look(), !page.has_other_holders()));
        }
        match region.backing_at(address)? {
            (Backing::View(view), offset) => Some((view.resident(offset)?, false)),
            (Backing::Shared(memory), offset) => {
                Some((memory.pages.borrow().get(&offset)?.look(), true))
            }
            (Backing::Object(object), offset) => object.resident(offset),
        }
    }

    /// The page at `address` if it is resident.
    pub(crate) fn page_at(&self, address: u64) -> Option<Resident<M>> {
        Some(self.present(self.regions.at(address)?, page_start(address))?.0)
    }

    /// What the page at `address` holds, or `None` for zeros. A pager has to allow `access`.
    pub(super) fn contents(&self, address: u64, access: i32) -> Access<Option<Resident<M>>, M> {
        if let Some(page) = self.pages.get(&address) {
            return Ok(Some(page.look()));
        }
        let region = self.regions.at(address).ok_or(Code::KERN_INVALID_ADDRESS)?;
        match region.backing_at(address) {
            None => Ok(None),
            Some((Backing::View(view), offset)) => view.page(offset).map(Some),
            Some((Backing::Shared(memory), offset)) => match memory.pages.borrow().get(&offset) {
                Some(page) => Ok(Some(page.look())),
                None => memory.origin.as_ref().map(|(view, at)| view.page(at + offset)).transpose(),
            },
            Some((Backing::Object(object), offset)) => object.page(offset, access).map(Some),
        }
    }

    /// Makes the page at `address` resident and, for `write`, this map's to write, whatever its
    /// protection. Returns whether that took a new frame.
    pub(super) fn resident_page(
        &mut self,
        machine: &mut M,
        address: u64,
        write: bool,
    ) -> Access<bool, M> {
        let own = self.pages.get(&address).map(|page| page.has_other_holders());
        if own.is_some_and(|copy_on_write| !write || !copy_on_write) {
            return Ok(false);
        }
        let source = self.contents(address, needs(write))?;
        let shared = match self.regions.at(address).and_then(|region| region.backing_at(address)) {
            Some((Backing::Object(object), offset)) if write => {
                let copied = object.open(machine, offset)?;
                self.counters.copies += u64::from(copied);
                return Ok(copied);
            }
            Some((Backing::Shared(memory), offset)) => Some((memory, offset)),
            Some(_) if !write => return Ok(false),
            _ => None,
        };
        let page = match shared {
            Some((memory, offset)) if memory.pages.borrow().contains_key(&offset) => {
                return Ok(false);
            }
            Some((memory, _)) => {
                Page::zeroed(machine, &memory.ledger, Headroom(machine.free_memory()))?
            }
            None => {
                self.may_grow(machine, if own.is_some() { 0 } else { PAGE_ENTRY_COST })?;
                self.new_page(machine, &self.paged)?
            }
        };
        if source.is_some() {
            page.fill(source.as_ref());
            self.hardware.unmap(address..address + PAGE_SIZE);
            self.counters.copies += 1;
        } else {
            self.counters.zero_fills += 1;
        }
        match shared {
            Some((memory, offset)) => memory.pages.borrow_mut().insert(offset, page),
            None => self.pages.insert(address, page),
        };
        self.recharge();
        Ok(true)
    }

    /// Enters a page into the hardware, if it is resident and readable.
    pub(super) fn map_page(&mut self, machine: &M, address: u64) -> Result<(), Shortage> {
        let region = self.regions.at(address).filter(|it| it.attributes.allows(VM_PROT_READ));
        let Some(region) = region else { return Ok(()) };
        let Some((page, in_place)) = self.present(region, address) else { return Ok(()) };
        let writable = region.attributes.allows(VM_PROT_WRITE) && in_place;
        let tables = self.hardware.table_memory();
        let mapped = self.hardware.map(address, page.frame(), writable);
        self.pay_for_tables(machine, tables, mapped)
    }

    /// After pages have been `mapped`, or not, into page tables that took `tables` bytes before.
    fn pay_for_tables(&mut self, machine: &M, tables: u64, mapped: bool) -> Result<(), Shortage> {
        let growth = self.hardware.table_memory().saturating_sub(tables);
        let paid = if mapped { self.may_grow(machine, growth) } else { Err(Shortage) };
        if paid.is_err() {
            // The tables are only a cache, so dropping them all is a sound way to take back some.
            self.hardware.clear();
        }
        if growth != 0 || paid.is_err() {
            self.recharge();
        }
        paid
    }

    /// Resolves a task's access to `address`. A refusal is the code of its exception.
    pub(crate) fn fault(&mut self, machine: &mut M, address: u64, write: bool) -> Access<(), M> {
        let outcome = self.resolve(machine, page_start(address), write);
        // One that has to wait is counted when it is tried again.
        self.counters.faults += u64::from(!matches!(outcome, Err(Stop::Absent(_))));
        outcome
    }

    fn resolve(&mut self, machine: &mut M, address: u64, write: bool) -> Access<(), M> {
        let region = self.regions.at(address).ok_or(Code::KERN_INVALID_ADDRESS)?;
        let threshold = match region.backing {
            None => Some(ZEROS_THRESHOLD),
            Some((Backing::View(_), _)) => Some(COPIES_THRESHOLD),
            _ => None,
        };
        let bounds = region.range();
        if !region.attributes.allows(needs(write)) {
            return Err(Code::KERN_PROTECTION_FAILURE.into());
        }
        let was_private_page = self.pages.contains_key(&address);
        let new_frame = self.resident_page(machine, address, write)?;
        if was_private_page && write {
            self.history.note_rewrite(address);
        } else if !new_frame {
            let start = address & !(WINDOW - 1);
            self.map_resident(machine, start..start + WINDOW)?;
        } else if let Some(threshold) = threshold {
            self.fill_ahead(machine, address, bounds, threshold);
        }
        Ok(self.map_page(machine, address)?)
    }

    /// Enters the resident pages of `range` into the hardware.
    pub(super) fn map_resident(&mut self, machine: &M, range: Range<u64>) -> Result<(), Shortage> {
        let (tables, mut mapped) = (self.hardware.table_memory(), true);
        let regions = self.regions.overlapping(range.clone());
        for region in regions.filter(|region| region.attributes.allows(VM_PROT_READ)) {
            let writable = region.attributes.allows(VM_PROT_WRITE);
            self.for_each_page(&region.part(&range), |address, page, in_place| {
                mapped = mapped && self.hardware.map(address, page.frame(), writable && in_place);
            });
        }
        self.pay_for_tables(machine, tables, mapped)
    }

    /// Saves a task that runs its first faults on new memory. If that fails, it takes them. Mapping
    /// what is not touched is dear too: unmapping it costs a flush.
    pub(crate) fn map_ahead(&mut self, machine: &M, address: u64, size: u64) {
        if self.hardware.table_memory() != 0 {
            let _ = self.map_resident(machine, Self::range_of(address, size.min(MAPPED_AT_ONCE)));
        }
    }

    /// Whether to save faults with memory that may not be touched. A task with a limit is charged only
    /// for what it touches, and no guess is made when memory is scarce.
    pub(super) fn may_guess(&self, machine: &M) -> bool {
        let unlimited = self.paged.limit().is_none() && self.charge.ledger().limit().is_none();
        unlimited && Headroom(machine.free_memory()).holds(16 * MOST_AHEAD * PAGE_SIZE)
    }

    /// Maps what is around the first private pages, for a task that is about to start.
    pub(crate) fn map_first_pages(&mut self, machine: &M) {
        let mut end = 0;
        for _ in 0..FIRST_WINDOWS {
            let next = self.pages.range(end..).next().filter(|_| self.may_guess(machine));
            let Some((address, _)) = next else { return };
            end = (address | (WINDOW - 1)) + 1;
            let _ = self.map_resident(machine, end - WINDOW..end);
        }
    }

    /// Guesses from a run of new pages, upwards or downwards, that more will follow within `bounds`.
    /// No guess asks a pager.
    fn fill_ahead(&mut self, machine: &mut M, address: u64, bounds: Range<u64>, threshold: u64) {
        let run = self.history.note_new_page(address);
        let length = (run.end - run.start) / PAGE_SIZE;
        if length <= threshold || !self.may_guess(machine) {
            return;
        }
        let step = if run.start == address { PAGE_SIZE.wrapping_neg() } else { PAGE_SIZE };
        let anonymous = self.regions.at(address).is_some_and(|region| region.backing.is_none());
        let mut next = address;
        for _ in 0..(3 * length).min(MOST_AHEAD) {
            next = next.wrapping_add(step);
            let is_due = bounds.contains(&next) && !self.pages.contains_key(&next);
            if !is_due
                || !anonymous && self.page_at(next).is_none()
                || self.resident_page(machine, next, true).is_err()
                || self.map_page(machine, next).is_err()
            {
                return;
            }
            self.history.note_new_page(next);
        }
    }
}
