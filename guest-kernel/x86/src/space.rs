//! A task's page tables.
//!
//! The lower half of a root is the task's, and one entry of the upper half is the nucleus's. A
//! task's tables change only while the kernel's are loaded, so it is enough to tell [`tlb`] of a
//! change to an entry that was in use.
//!
//! Where KVM shadows page tables, each write to a table above the lowest level is a trap, and a new
//! table must be shadowed before it is used. So a small space keeps its empty tables, and a few
//! dead spaces are kept whole: the next task mostly needs the same ones.

use alloc::vec::Vec;
use core::cell::Cell;
use core::ops::Range;

use machvm_abi::PAGE_SIZE;
use machvm_abi::hypercall::helper::STUB;
use machvm_mach::machine::{self, Frame as _};

use crate::global::Global;
use crate::nucleus;
use crate::pages::{self, Frame};
use crate::{polling, tlb};

/// The end of the lower half.
pub(crate) const USER_LIMIT: u64 = 1 << 47;

/// A space with more tables than this frees those that become empty.
const KEPT_TABLES: u32 = 10;
const SPARE_SPACES: usize = 16;

pub(crate) const PRESENT: u64 = 1;
pub(crate) const WRITABLE: u64 = 2;
pub(crate) const USER: u64 = 4;
/// Accessed and dirty. Setting them ahead saves the processor, or KVM, a write and a fault.
pub(crate) const USED: u64 = 0x60;
/// A bit that the processor ignores. In a root, the entry leads to the stub of [`polling`] and not
/// to tables of the task's own.
pub(crate) const BORROWED: u64 = 0x200;
const ADDRESS: u64 = 0x000f_ffff_ffff_f000;

const ENTRIES: usize = 512;
const GROUP: usize = 32;
pub(crate) const ROOT_LEVEL: u32 = 3;

/// The roots and table counts of spaces that map nothing and belong to nobody.
static SPARE: Global<Vec<(Table, u32)>> = Global::new(Vec::new());

pub(crate) fn initialize() {
    SPARE.borrow().reserve_exact(SPARE_SPACES);
}

/// A page table, by its address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Table(u64);

impl Table {
    /// # Safety
    ///
    /// The page at `address` is, for as long as the result is used, a page table and nothing else.
    pub(crate) unsafe fn at(address: u64) -> Self {
        Self(address)
    }

    pub(crate) fn address(self) -> u64 {
        self.0
    }

    pub(crate) fn allocate() -> Option<Self> {
        pages::allocate_table().map(Self)
    }

    /// The table that `entry`, of a table above the lowest level, points to.
    fn under(entry: u64) -> Option<Self> {
        (entry != 0).then_some(Self(entry & ADDRESS))
    }

    fn slot(self, address: u64, level: u32) -> *mut u64 {
        (self.0 as *mut u64).wrapping_add(index(address, level))
    }

    pub(crate) fn get(self, address: u64, level: u32) -> u64 {
        // SAFETY: the slot is in the table.
        unsafe { self.slot(address, level).read_volatile() }
    }

    /// Sets the entry for `address`, this being a table of `level`.
    pub(crate) fn set(self, address: u64, level: u32, entry: u64) {
        // SAFETY: the slot is in the table. One plain store is something that KVM can emulate.
        unsafe { self.slot(address, level).write_volatile(entry) };
    }

    /// The entries that cover `range`, which lies within what this table of `level` covers.
    fn entries(&self, range: &Range<u64>, level: u32) -> &[Cell<u64>] {
        // SAFETY: this is a page table, which the processor does not write: see `USED`.
        let entries = unsafe { &*(self.0 as *const [Cell<u64>; ENTRIES]) };
        &entries[index(range.start, level)..=index(range.end - 1, level)]
    }

    /// Calls `visit` with each entry that is in use in `range`, and the part of `range` under it.
    #[inline]
    fn for_each(self, range: Range<u64>, level: u32, mut visit: impl FnMut(u64, Range<u64>)) {
        let mut group_start = range.start - range.start % span(level);
        // Most tables are nearly empty, so look at many entries at once.
        for group in self.entries(&range, level).chunks(GROUP) {
            if group.iter().fold(0, |all, entry| all | entry.get()) != 0 {
                for (entry, position) in group.iter().zip(0..).filter(|(it, _)| it.get() != 0) {
                    let start = group_start + position * span(level);
                    visit(entry.get(), start.max(range.start)..range.end.min(start + span(level)));
                }
            }
            group_start += GROUP as u64 * span(level);
        }
    }

    fn is_empty(self) -> bool {
        self.entries(&(0..span(1)), 0).iter().all(|entry| entry.get() == 0)
    }
}

fn index(address: u64, level: u32) -> usize {
    (address / span(level)) as usize % ENTRIES
}

/// The addresses that one entry of a table at `level` covers.
fn span(level: u32) -> u64 {
    PAGE_SIZE << (9 * level)
}

/// Frees the entry of `root` for `address`, if the stub has it.
fn return_stub(root: Table, address: u64) {
    if root.get(address, ROOT_LEVEL) & BORROWED != 0 {
        polling::leave(root);
        root.set(address, ROOT_LEVEL, 0);
    }
}

#[derive(Default)]
pub struct AddressSpace {
    root: Option<Table>,
    tables: u32,
}

impl AddressSpace {
    pub(crate) fn root(&self) -> Option<Table> {
        self.root
    }

    /// The byte that the task would read at `address`, if that is mapped.
    pub(crate) fn peek(&self, address: u64) -> Option<u8> {
        let root = self.root.filter(|_| address < USER_LIMIT)?;
        let mut levels = (0..=ROOT_LEVEL).rev();
        let page = levels.try_fold(root, |table, level| Table::under(table.get(address, level)))?;
        // SAFETY: what a task has mapped is a live frame.
        Some(unsafe { ((page.0 + address % PAGE_SIZE) as *const u8).read() })
    }

    fn ensure_root(&mut self) -> Option<Table> {
        if self.root.is_none() {
            let spare = SPARE.borrow().pop_if(|(_, tables)| pages::charge((*tables).into()));
            let (root, tables) = spare.or_else(|| {
                let root = Table::allocate()?;
                nucleus::share_with_task(root);
                Some((root, 1))
            })?;
            (self.root, self.tables) = (Some(root), tables);
        }
        self.root
    }

    fn lowest_table(&mut self, address: u64) -> Option<Table> {
        let mut table = self.ensure_root()?;
        return_stub(table, address);
        for level in (1..=ROOT_LEVEL).rev() {
            table = match Table::under(table.get(address, level)) {
                Some(lower) => lower,
                None => {
                    let lower = Table::allocate()?;
                    self.tables += 1;
                    table.set(address, level, lower.0 | PRESENT | WRITABLE | USER | USED);
                    lower
                }
            };
        }
        Some(table)
    }

    /// Leaves only the bits in `keep` in the entry of every page in `range`, and frees empty tables
    /// on the way while the space has more than `kept_tables`.
    fn restrict(&mut self, range: Range<u64>, keep: u64, kept_tables: u32) {
        let range = range.start..range.end.min(USER_LIMIT);
        if let Some(root) = self.root.filter(|_| !range.is_empty()) {
            self.walk(root, ROOT_LEVEL, range, keep, kept_tables);
        }
    }

    /// Changes an entry that the processor may have cached.
    fn replace(&self, table: Table, address: u64, level: u32, entry: u64) {
        let old = table.get(address, level) & ADDRESS;
        table.set(address, level, entry);
        if let Some(root) = self.root {
            tlb::forget(root);
            polling::forget(
                root,
                (level == 0).then_some(address),
                (old != entry & ADDRESS).then_some(old),
            );
        }
    }

    fn walk(&mut self, table: Table, level: u32, range: Range<u64>, keep: u64, kept_tables: u32) {
        table.for_each(range, level, |entry, part| {
            let start = part.start;
            if entry & BORROWED != 0 {
                return;
            }
            if level > 0 {
                let lower = Table(entry & ADDRESS);
                self.walk(lower, level - 1, part, keep, kept_tables);
                if self.tables > kept_tables && lower.is_empty() {
                    self.replace(table, start, level, 0);
                    self.tables -= 1;
                    // SAFETY: the table is empty, and its one link is gone.
                    unsafe { pages::free_table(lower.0) };
                }
            } else if entry & keep != entry {
                self.replace(table, start, level, entry & keep);
            }
        });
    }
}

impl machine::AddressSpace<Frame> for AddressSpace {
    fn map(&mut self, address: u64, frame: &Frame, writable: bool) -> bool {
        assert!(address < USER_LIMIT, "a task's page must be in the lower half");
        let Some(table) = self.lowest_table(address) else { return false };
        let access = if writable { PRESENT | WRITABLE } else { PRESENT };
        let entry = frame.physical_address() | access | USER | USED;
        match table.get(address, 0) {
            0 => table.set(address, 0, entry),
            // A task that finds the page read-only all the same faults, which drops that translation.
            old if old != entry && old | WRITABLE == entry => table.set(address, 0, entry),
            old if old != entry => self.replace(table, address, 0, entry),
            _ => {}
        }
        true
    }

    fn unmap(&mut self, start: u64, end: u64) {
        self.restrict(start..end, 0, KEPT_TABLES);
    }

    fn write_protect(&mut self, start: u64, end: u64) {
        self.restrict(start..end, !WRITABLE, u32::MAX);
    }

    fn table_memory(&self) -> u64 {
        u64::from(self.tables) * PAGE_SIZE
    }
}

impl Drop for AddressSpace {
    fn drop(&mut self) {
        let Some(root) = self.root else { return };
        polling::leave(root);
        let mut spare = SPARE.borrow();
        if spare.len() < SPARE_SPACES && self.tables <= KEPT_TABLES {
            self.restrict(0..USER_LIMIT, 0, KEPT_TABLES);
            pages::discharge(self.tables.into());
            spare.push((root, self.tables));
        } else {
            self.restrict(0..USER_LIMIT, 0, 0);
            return_stub(root, STUB);
            self.replace(root, USER_LIMIT, ROOT_LEVEL, 0);
            // SAFETY: the root is empty, the nucleus's entry being the first of the upper half.
            unsafe { pages::free_table(root.0) };
        }
    }
}
