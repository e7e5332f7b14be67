//! Virtual memory.
//!
//! A private page is held by address in its task's [`Map`]. Copying memory shares such pages, and
//! one with several holders is copied when it is written. That is all there is to copy-on-write:
//! there are no shadow chains, so generations of copies cost nothing to look through or destroy.
//!
//! Memory that tasks share lives in a [`SharedMemory`] instead. Its pages are never copy-on-write,
//! so they never change frames and no other task's mappings ever need to be found and revoked.

mod access;
#[cfg(test)]
mod audit;
mod copy;
mod fault;
mod load;
mod map;
mod page;
mod proxy;
mod regions;

pub(crate) use copy::Snapshot;
use machvm_abi::PAGE_SIZE;
pub(crate) use map::{Counters, Map, Placement};
pub(crate) use page::{Page, SharedMemory};
pub(crate) use proxy::{Proxies, Proxy};
pub(crate) use regions::Attributes;

pub(crate) const fn page_start(address: u64) -> u64 {
    address & !(PAGE_SIZE - 1)
}

/// Rounds up to a page, wrapping as GNU Mach's arithmetic does.
pub(crate) const fn page_end(address: u64) -> u64 {
    page_start(address.wrapping_add(PAGE_SIZE - 1))
}
