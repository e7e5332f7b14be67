//! How the cache gives way, to the machine's other users and to a pager's own limit.
//!
//! Between traps, free memory is kept above a low mark, so that a trap seldom finds none. A page
//! that goes back to its pager is *laundry*: it counts as free for a while, since the pager needs
//! time to write it. Meanwhile, a thread that takes more memory lets all others run first.

use alloc::collections::VecDeque;

use machvm_abi::PAGE_SIZE;

use super::page::Watch;
use super::{Lock, Page};
use crate::Kernel;
use crate::arena::LedgerKey;
use crate::clock::{MILLISECOND, SECOND};
use crate::ledger::{Ledger, RESERVE};
use crate::machine::Machine;

/// After this long, a pager is taken to be keeping the pages that it got back.
const LAUNDRY_TIME: u64 = SECOND;
/// How far back in the queue a thread goes that takes memory faster than pagers free it.
const THROTTLE: u64 = 100 * MILLISECOND;
/// This many pages always stay: one instruction can need several at once.
const WORKING_PAGES: u64 = 8;

pub(super) struct Laundry<M: Machine> {
    /// With when each went back, and who pays for it.
    pages: VecDeque<(u64, LedgerKey, Watch<M>)>,
    /// The room that was left after the last trap, while there is any laundry.
    room: u64,
}

impl<M: Machine> Laundry<M> {
    pub(super) fn new() -> Self {
        Laundry { pages: VecDeque::new(), room: 0 }
    }

    pub(super) fn add(&mut self, pages: &[Page<M>], now: u64) {
        self.forget_old(now);
        self.pages.extend(pages.iter().map(|page| (now, page.ledger().key(), page.watch())));
    }

    fn forget_old(&mut self, now: u64) {
        let is_done = |(since, _, page): &mut (u64, _, Watch<M>)| {
            page.is_freed() || now - *since > LAUNDRY_TIME
        };
        while self.pages.pop_front_if(is_done).is_some() {}
        crate::ipc::trim(&mut self.pages);
    }

    /// Those of `payer`, or all.
    pub(super) fn pages(&self, payer: Option<LedgerKey>) -> u64 {
        let pending = self.pages.iter().filter(|(.., page)| !page.is_freed());
        pending.filter(|(_, key, _)| payer.is_none_or(|payer| payer == *key)).count() as u64
    }
}

/// The machine's memory, or that of a ledger with a limit.
#[derive(Clone, Copy)]
enum Budget<'a> {
    Machine,
    Ledger(&'a Ledger, u64),
}

impl<M: Machine> Kernel<M> {
    /// In bytes.
    fn room(&self, budget: Budget<'_>) -> u64 {
        match budget {
            Budget::Machine => self.machine.free_memory().saturating_sub(RESERVE),
            Budget::Ledger(ledger, limit) => limit.saturating_sub(ledger.balance()),
        }
    }

    /// With less room than this, the cache gives way until there is half as much again.
    fn low_mark(&self, budget: Budget<'_>) -> u64 {
        match budget {
            Budget::Machine => (self.machine.memory() / 24).clamp(256 << 10, 8 << 20),
            Budget::Ledger(_, limit) => (limit / 4).min(8 << 20),
        }
    }

    /// Evicts pages until `wanted` bytes are free or laundry, or `least` pages are left. Returns
    /// whether any went, and how many bytes are laundry.
    fn reclaim(&mut self, budget: Budget<'_>, wanted: u64, least: u64) -> (bool, u64) {
        let payer = if let Budget::Ledger(ledger, _) = budget { Some(ledger.key()) } else { None };
        self.pagers.laundry.forget_old(self.machine.now());
        let (mut any, mut laundry) = (false, self.pagers.laundry.pages(payer) * PAGE_SIZE);
        loop {
            // Whatever is promised, pagers need some memory now.
            let promised = self.room(budget) + laundry >= wanted;
            let missing = if promised { self.low_mark(budget) / 2 } else { wanted - laundry };
            let missing = missing.saturating_sub(self.room(budget));
            let victim = self.pagers.cache.victim(payer, least, !promised);
            let Some((object, offset)) = victim.filter(|_| missing != 0) else {
                return (any, laundry);
            };
            let before = self.pagers.laundry.pages.len();
            let pages = object.evictable_from(offset, missing);
            any |= !pages.is_empty();
            // The host has reported a disk's failure, and there is no task to tell.
            let _ = self.lock_pages(&object, pages, Lock::EVICT, None);
            laundry += self.pagers.laundry.pages.len().saturating_sub(before) as u64 * PAGE_SIZE;
        }
    }

    /// Restores the marks of the machine and of `ledger`, after a trap of the current thread.
    pub(crate) fn keep_marks(&mut self, ledger: Option<&Ledger>) {
        let limited = ledger.and_then(|ledger| Some(Budget::Ledger(ledger, ledger.limit()?)));
        for budget in [Some(Budget::Machine), limited].into_iter().flatten() {
            let (room, low) = (self.room(budget), self.low_mark(budget));
            if room >= low {
                continue;
            }
            // Below this the cache is a working set, which only a real shortage takes away.
            let least = (low / 4 / PAGE_SIZE).max(WORKING_PAGES);
            let (_, laundry) = self.reclaim(budget, low + low / 2, least);
            if laundry != 0 && room + PAGE_SIZE <= self.pagers.laundry.room {
                self.preempt(THROTTLE);
            }
            self.pagers.laundry.room = self.room(budget);
        }
    }

    /// Whether there is any cache to give way.
    pub(crate) fn has_cache(&self) -> bool {
        !self.pagers.cache.is_empty()
    }

    /// Has the cache give way to a trap that is about to take `bytes`.
    pub(crate) fn make_room(&mut self, bytes: u64) {
        if self.has_cache() && bytes < self.machine.memory() && self.room(Budget::Machine) < bytes {
            let wanted = bytes + self.low_mark(Budget::Machine);
            self.reclaim(Budget::Machine, wanted, WORKING_PAGES);
        }
    }

    /// After a shortage: whether it was the machine's, and the cache has given way or soon will.
    pub(crate) fn relieve(&mut self) -> bool {
        let low = self.low_mark(Budget::Machine);
        if self.room(Budget::Machine) >= low {
            return false;
        }
        let (any, laundry) = self.reclaim(Budget::Machine, 2 * low, WORKING_PAGES);
        any || laundry != 0
    }
}
