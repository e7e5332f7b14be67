//! Physical pages, as frames and as page tables, and the account of free memory.
//!
//! Where KVM shadows page tables it write-protects every page that has been one, and maps the large
//! page around it a small page at a time. So tables and frames come from different large pages, and
//! stay apart when freed until memory runs short. The lists of free pages are on the heap, because
//! a link stored in a page would cost a fault.

use alloc::vec::Vec;
use core::ops::Range;
use core::ptr;

use machvm_abi::PAGE_SIZE;
use machvm_abi::hypercall::Area;
use machvm_abi::hypercall::layout::LARGE_PAGE;
use machvm_mach::machine;

use crate::global::Global;
use crate::{heap, host, polling, release};

/// KVM keeps one shadow table for every 50 pages that have memory behind them, and thrashes with
/// fewer than it needs. So each table asks for this many pages of backing, used or not.
const BACKING_PER_TABLE: u64 = 64;

static PAGES: Global<Pages> = Global::new(Pages {
    area: Area { start: 0, backed: 0, end: 0 },
    unassigned: 0,
    pools: [const { Pool { freed: Vec::new(), released: Vec::new(), untouched: 0..0 } }; 2],
    tables: 0,
    charged: 0,
});

#[derive(Clone, Copy, PartialEq, Eq)]
enum Use {
    Frame,
    Table,
}

struct Pages {
    area: Area,
    /// From here on the area belongs to no pool.
    unassigned: u64,
    /// One for each [`Use`].
    pools: [Pool; 2],
    /// How many pages are page tables now.
    tables: u64,
    /// How many pages count against the machine's memory.
    charged: u64,
}

/// Free pages. The lists hold page numbers, and all but freed frames are zero.
struct Pool {
    freed: Vec<u32>,
    /// These have none of the host's memory behind them.
    released: Vec<u32>,
    untouched: Range<u64>,
}

fn address_of(number: u32) -> u64 {
    u64::from(number) * PAGE_SIZE
}

impl Pages {
    fn free_memory(&self) -> u64 {
        // The lists never shrink, so counting them would make freed memory seem to leak.
        let cost = |list: &Vec<u32>| heap::cost(list.capacity() * size_of::<u32>());
        let lists: u64 =
            self.pools.iter().map(|pool| cost(&pool.freed) + cost(&pool.released)).sum();
        let used = self.charged * PAGE_SIZE + heap::live_bytes() - lists;
        host::information().memory.saturating_sub(used)
    }

    /// A zeroed page from one pool.
    fn take(&mut self, from: Use) -> Option<u64> {
        let pool = &mut self.pools[from as usize];
        if let Some(page) = pool.freed.pop().map(address_of) {
            polling::settle(page);
            if from == Use::Frame {
                // SAFETY: the page was free, so nothing else refers to it.
                unsafe { ptr::write_bytes(page as *mut u8, 0, PAGE_SIZE as usize) };
            }
            return Some(page);
        }
        if let Some(number) = pool.released.pop() {
            return Some(address_of(number));
        }
        if pool.untouched.is_empty() {
            let next = self.unassigned..self.unassigned + LARGE_PAGE;
            host::back(&mut self.area, next.end).then_some(())?;
            (self.unassigned, pool.untouched) = (next.end, next);
        }
        pool.untouched.start += PAGE_SIZE;
        Some(pool.untouched.start - PAGE_SIZE)
    }

    fn allocate(&mut self, preferred: Use, other: Use) -> Option<u64> {
        if self.free_memory() < PAGE_SIZE {
            return None;
        }
        let page = self.take(preferred).or_else(|| self.take(other))?;
        self.charged += 1;
        Some(page)
    }

    fn free(&mut self, page: u64, was: Use) {
        self.charged -= 1;
        self.pools[was as usize].freed.push((page / PAGE_SIZE) as u32);
    }
}

pub(crate) fn initialize() {
    let pages = &mut *PAGES.borrow();
    pages.area = host::information().pages;
    // The pools share the first large page, which the host fills a small page at a time.
    let (start, middle) = (pages.area.start, pages.area.start + LARGE_PAGE / 2);
    pages.unassigned = start + LARGE_PAGE;
    pages.pools[Use::Table as usize].untouched = start..middle;
    pages.pools[Use::Frame as usize].untouched = middle..pages.unassigned;
}

pub(crate) fn free_memory() -> u64 {
    PAGES.borrow().free_memory()
}

/// The bytes of free pages that still have the host's memory behind them.
pub(crate) fn surplus() -> u64 {
    PAGES.borrow().pools.iter().map(|pool| pool.freed.len() as u64 * PAGE_SIZE).sum()
}

#[cold]
pub(crate) fn release_free() {
    polling::settle_all();
    for pool in &mut PAGES.borrow().pools {
        pool.freed.sort_unstable();
        let runs = pool.freed.chunk_by(|&low, &high| low + 1 == high);
        release::ranges(runs.map(|run| address_of(run[0])..address_of(run[0] + run.len() as u32)));
        pool.released.extend(pool.freed.drain(..).rev());
    }
}

/// A zeroed page for a page table.
pub(crate) fn allocate_table() -> Option<u64> {
    let pages = &mut *PAGES.borrow();
    let table = pages.allocate(Use::Table, Use::Frame)?;
    pages.tables += 1;
    let wanted = pages.area.start + pages.tables * BACKING_PER_TABLE * PAGE_SIZE;
    let end = wanted.min(pages.area.end);
    host::back(&mut pages.area, end);
    Some(table)
}

/// # Safety
///
/// `table` came from [`allocate_table`], is zero again, and is used no more.
pub(crate) unsafe fn free_table(table: u64) {
    let mut pages = PAGES.borrow();
    pages.tables -= 1;
    pages.free(table, Use::Table);
}

/// Stops counting `tables` page tables that are set aside for reuse.
pub(crate) fn discharge(tables: u64) {
    PAGES.borrow().charged -= tables;
}

/// Counts them again, if there is that much free memory.
pub(crate) fn charge(tables: u64) -> bool {
    let mut pages = PAGES.borrow();
    let affordable = pages.free_memory() >= tables * PAGE_SIZE;
    pages.charged += if affordable { tables } else { 0 };
    affordable
}

/// A page that its holder owns, by its address.
pub struct Frame(core::num::NonZeroU64);

impl Frame {
    pub(crate) fn allocate() -> Option<Self> {
        let page = PAGES.borrow().allocate(Use::Frame, Use::Table)?;
        page.try_into().ok().map(Self)
    }

    fn range(&self, offset: usize, length: usize) -> *mut u8 {
        assert!(offset.saturating_add(length) <= PAGE_SIZE as usize, "access beyond a frame");
        (self.0.get() as usize + offset) as *mut u8
    }
}

impl machine::Frame for Frame {
    fn read(&self, offset: usize, into: &mut [u8]) {
        let from = self.range(offset, into.len());
        // SAFETY: the range is in this frame, to which there is never a reference.
        unsafe { ptr::copy_nonoverlapping(from, into.as_mut_ptr(), into.len()) };
    }

    fn write(&self, offset: usize, from: &[u8]) {
        polling::settle(self.0.get());
        let to = self.range(offset, from.len());
        // SAFETY: as in `read`.
        unsafe { ptr::copy_nonoverlapping(from.as_ptr(), to, from.len()) };
    }

    fn physical_address(&self) -> u64 {
        self.0.get()
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        PAGES.borrow().free(self.0.get(), Use::Frame);
    }
}
