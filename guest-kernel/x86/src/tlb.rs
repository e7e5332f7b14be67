//! Keeps translations across a switch, where the processor can tag them with a context identifier.
//!
//! The kernel has identifier 0, and never needs a flush: its mappings are only ever added to. A
//! task's root takes the identifier that its address hashes to, and flushes it on the way in unless
//! it was the last to use it and has lost no mapping since. Without identifiers, every load of CR3
//! flushes everything.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use machvm_abi::PAGE_SIZE;

use crate::host;
use crate::space::Table;

/// In CR3: the identifier's translations are still good.
pub(crate) const KEEP: u64 = 1 << 63;

/// A prime, as roots tend to lie a fixed number of pages apart.
const IDENTIFIERS: usize = 127;

/// For each identifier from 1 on, the root that its translations are true of, or zero.
static HOLDERS: [AtomicU64; IDENTIFIERS] = [const { AtomicU64::new(0) }; IDENTIFIERS];

pub(crate) fn is_tagged() -> bool {
    host::information().has_context_ids != 0
}

fn slot(root: Table) -> usize {
    (root.address() / PAGE_SIZE) as usize % IDENTIFIERS
}

/// What to load into CR3 now, to enter the task that has `root`.
#[inline]
pub(crate) fn cr3_for(root: Table) -> u64 {
    if !is_tagged() {
        return root.address();
    }
    let holder = &HOLDERS[slot(root)];
    let keep = if holder.load(Relaxed) == root.address() { KEEP } else { 0 };
    holder.store(root.address(), Relaxed);
    root.address() | (slot(root) as u64 + 1) | keep
}

/// Has the translations of `root` flushed before it is next used.
pub(crate) fn forget(root: Table) {
    HOLDERS[slot(root)].store(0, Relaxed);
}
