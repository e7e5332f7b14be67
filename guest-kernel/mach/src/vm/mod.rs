//! Virtual memory: maps, faults, the objects of pagers, and their cache.
//!
//! A private page is held by address in its task's [`Map`]. Copying memory shares such pages, and
//! one with several holders is copied when it is written. Beneath its private pages a region has
//! one of four things, and there are no shadow chains to look through or destroy:
//!
//! ```text
//! beneath           a read finds                        a write
//! nothing           its own page, or zeros              makes its own page
//! a View            its own page, or the view's         makes its own page
//! a SharedMemory    that memory's page, made if new     changes that page
//! an Object         the object's page, if it is there   hands it to views, then changes it
//! ```
//!
//! Only an object's pages can be absent, or be taken back. An access that meets an absent one
//! returns [`Stop::Absent`], having changed nothing that repeating it would get wrong.
//!
//! Only `pager` and `reclaim` know of the kernel: they send messages by `ipc`, and resume threads.

mod access;
#[cfg(test)]
mod audit;
mod cache;
mod copy;
mod fault;
mod hardware;
mod load;
mod map;
mod object;
mod page;
mod pager;
mod proxy;
mod reclaim;
mod regions;
mod share;
mod snapshot;
mod view;

use core::ops::Range;

use machvm_abi::{Code, PAGE_SIZE};
pub(crate) use map::{Counters, Map, Placement};
pub(crate) use object::{Hold, Lock, MemoryId, Settings};
pub(crate) use page::{Page, SharedMemory};
pub(crate) use pager::{Pager, Pagers, Usage};
pub(crate) use proxy::{Proxies, Proxy, Source};
pub(crate) use regions::{Attributes, Backing};
pub(crate) use snapshot::Snapshot;

use crate::ledger::Shortage;
use crate::machine::Machine;

/// Why an access to memory has not been made. It does not convert to a [`Code`], so a caller must
/// pass it up to where a thread can wait, or say that it gives up.
#[must_use]
pub(crate) enum Stop<M: Machine> {
    Absent(Absent<M>),
    Refused(Code),
}

pub(crate) type Access<T, M> = Result<T, Stop<M>>;

/// Pages that their pager has yet to supply or unlock.
pub(crate) struct Absent<M: Machine> {
    pub(crate) object: Hold<M>,
    /// The first is missed now, and the rest will be. With none, only the pager's readiness is.
    pub(crate) offsets: Range<u64>,
    access: i32,
}

/// The most bytes that are asked of a pager, or returned to it, at a time.
const BATCH: u64 = 32 * PAGE_SIZE;

impl<M: Machine> Stop<M> {
    /// The code, for a caller that has made sure of its pages or can do without them.
    pub(crate) fn give_up(self) -> Code {
        match self {
            Stop::Absent(_) => Code::KERN_MEMORY_ERROR,
            Stop::Refused(code) => code,
        }
    }

    /// Reports any refusal as `code`.
    pub(crate) fn refusing_with(self, code: Code) -> Self {
        if let Stop::Refused(_) = self { Stop::Refused(code) } else { self }
    }

    /// Notes that the access goes on for `size` bytes from the page that stopped it.
    fn going_on(mut self, size: u64) -> Self {
        if let Stop::Absent(Absent { offsets, .. }) = &mut self {
            offsets.end = page_start(offsets.start.saturating_add(page_end(size.min(BATCH))));
        }
        self
    }
}

/// Passes on only the need to wait, for a caller that will meet any refusal again.
pub(crate) fn if_absent<T, M: Machine>(access: Access<T, M>) -> Access<(), M> {
    if let Err(absent @ Stop::Absent(_)) = access { Err(absent) } else { Ok(()) }
}

impl<M: Machine> From<Code> for Stop<M> {
    fn from(code: Code) -> Self {
        Stop::Refused(code)
    }
}

impl<M: Machine> From<Shortage> for Stop<M> {
    fn from(shortage: Shortage) -> Self {
        Stop::Refused(shortage.into())
    }
}

pub(crate) const fn page_start(address: u64) -> u64 {
    address & !(PAGE_SIZE - 1)
}

/// Rounds up to a page, wrapping as GNU Mach's arithmetic does.
pub(crate) const fn page_end(address: u64) -> u64 {
    page_start(address.wrapping_add(PAGE_SIZE - 1))
}

/// The start of each page that `range` touches.
fn pages_in(range: Range<u64>) -> impl Iterator<Item = u64> {
    let start = if range.is_empty() { range.end } else { page_start(range.start) };
    (start..range.end).step_by(crate::convert::index(PAGE_SIZE))
}
