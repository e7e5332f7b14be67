//! Memory that is in no address space: out-of-line data, and what `vm_read` returns.

use alloc::rc::Rc;
use alloc::vec::Vec;
use core::ops::Range;

use machvm_abi::PAGE_SIZE;

use super::access::gather;
use super::map::{PAGE_ENTRY_COST, REGION_COST};
use super::page::Resident;
use super::view::View;
use super::{Access, Page, pages_in};
use crate::convert::index;
use crate::ledger::{Headroom, Ledger, Ledgers, Shortage};
use crate::machine::{Frame, Machine};

/// A stretch of a snapshot that has a view beneath its pages.
pub(super) struct Delayed<M: Machine> {
    pub(super) range: Range<u64>,
    pub(super) view: Rc<View<M>>,
    /// Of the start of `range`, in the view.
    pub(super) offset: u64,
}

/// Memory as it was at one moment. As on GNU Mach it consists of whole pages, so whoever gets it
/// also sees the rest of its first and last page. Places in it count from the first page.
pub(crate) struct Snapshot<M: Machine> {
    /// Where the data starts in the first page.
    pub(super) offset: u64,
    pub(crate) size: u64,
    /// In order. Where there is neither a page nor a view, it is zero.
    pub(super) pages: Vec<(u64, Page<M>)>,
    /// In order.
    pub(super) delayed: Vec<Delayed<M>>,
}

impl<M: Machine> Snapshot<M> {
    pub(super) fn zeros(offset: u64, size: u64) -> Self {
        Snapshot { offset, size, pages: Vec::new(), delayed: Vec::new() }
    }

    pub(super) fn of(pages: Vec<Page<M>>) -> Self {
        let size = pages.len() as u64 * PAGE_SIZE;
        Snapshot { pages: pages_in(0..size).zip(pages).collect(), ..Self::zeros(0, size) }
    }

    /// The kernel memory that it takes.
    pub(crate) fn cost(&self) -> u64 {
        self.pages.len() as u64 * PAGE_ENTRY_COST + self.delayed.len() as u64 * 2 * REGION_COST
    }

    /// The view beneath `at`, the offset in it, and for how many bytes it goes on.
    fn delayed_at(&self, at: u64) -> Option<(&Rc<View<M>>, u64, u64)> {
        let found = self.delayed.get(self.delayed.partition_point(|it| it.range.end <= at))?;
        Some((&found.view, found.offset + at.checked_sub(found.range.start)?, found.range.end - at))
    }

    fn position(&self, at: u64) -> Result<usize, usize> {
        self.pages.binary_search_by_key(&at, |(at, _)| *at)
    }

    /// What the page at `at` holds, or `None` for zeros. The caller goes on for `size` bytes.
    pub(super) fn contents(&self, at: u64, size: u64) -> Access<Option<Resident<M>>, M> {
        match (self.position(at), self.delayed_at(at)) {
            (Ok(found), _) => Ok(Some(self.pages[found].1.look())),
            (_, Some((view, offset, rest))) => {
                view.page(offset).map(Some).map_err(|stop| stop.going_on(rest.min(size)))
            }
            _ => Ok(None),
        }
    }

    /// Takes hold of the pages of the first `size` bytes. Those that it has got stay while it waits.
    pub(crate) fn fetch(&mut self, size: u64) -> Access<(), M> {
        let end = self.offset + size.min(self.size);
        for Delayed { range, view, offset } in &self.delayed {
            let end = end.min(range.end);
            for at in pages_in(range.start..end) {
                if let Err(place) = self.pages.binary_search_by_key(&at, |(at, _)| *at) {
                    let page = view.page(offset + (at - range.start));
                    let page = page.map_err(|stop| stop.going_on(end - at))?;
                    if !view.ledger.has_room(0) {
                        return Err(Shortage.into());
                    }
                    self.pages.insert(place, (at, page.held_by(&view.ledger)));
                }
            }
        }
        Ok(())
    }

    /// The first `limit` bytes of the data.
    pub(crate) fn bytes(&mut self, limit: u64) -> Access<Vec<u8>, M> {
        self.fetch(limit)?;
        Ok(self.prefix(limit))
    }

    /// The first `limit` bytes of the data, or up to the first that is absent.
    pub(crate) fn prefix(&self, limit: u64) -> Vec<u8> {
        let mut bytes = alloc::vec![0; index(self.size.min(limit))];
        let find = |at| match (self.position(at), self.delayed_at(at)) {
            (Ok(found), _) => Ok(Some(self.pages[found].1.look())),
            (_, Some((view, offset, _))) => view.resident(offset).map(Some).ok_or(()),
            _ => Ok(None),
        };
        if let Err((read, ())) = gather(self.offset, &mut bytes, find) {
            bytes.truncate(read);
        }
        bytes
    }

    /// A page for `ledger` with the data at `start`, which nothing but this snapshot holds too.
    pub(super) fn exclusive_page(
        &self,
        machine: &mut M,
        start: u64,
        ledger: &Ledger,
    ) -> Access<Page<M>, M> {
        let found = self.position(self.offset + start).ok().map(|found| &self.pages[found].1);
        if let Some(page) = found.filter(|it| !it.has_other_holders() && it.is_paid_by(ledger)) {
            return Ok(page.held_by(ledger));
        }
        let mut bytes = [0; index(PAGE_SIZE)];
        gather(self.offset + start, &mut bytes, |at| self.contents(at, PAGE_SIZE))
            .map_err(|it| it.1)?;
        let page = Page::zeroed(machine, ledger, Headroom(machine.free_memory()))?;
        page.frame().write(0, &bytes);
        Ok(page)
    }

    /// Holds its memory for `ledgers` from now on. They must have room for the pages that nobody
    /// else holds, and be within their limit to take any that they may come to pay for.
    pub(crate) fn pass_to(
        &mut self,
        ledgers: &Ledgers,
        headroom: Headroom,
    ) -> Result<(), Shortage> {
        let ledger = &ledgers.paged;
        if ledger.limit().is_some() {
            let mut foreign = self.pages.iter().filter(|(_, it)| !it.is_paid_by(ledger)).peekable();
            let any = foreign.peek().is_some();
            let alone = foreign.filter(|(_, page)| !page.has_other_holders()).count() as u64;
            if any && !ledger.has_room(alone * PAGE_SIZE) {
                return Err(Shortage);
            }
        }
        for Delayed { range, view, offset } in &mut self.delayed {
            *view =
                view.held_by(*offset..*offset + (range.end - range.start), ledgers, headroom)?;
        }
        for (_, page) in self.pages.iter_mut().filter(|(_, page)| !page.ledger().is(ledger)) {
            *page = page.held_by(ledger);
        }
        Ok(())
    }
}

#[cfg(test)]
impl Snapshot<crate::tests::Host> {
    pub(crate) fn audit(&self, census: &mut crate::tests::Census) {
        assert!(self.pages.is_sorted_by(|low, high| low.0 < high.0));
        assert!(self.delayed.is_sorted_by(|low, high| low.range.end <= high.range.start));
        self.pages.iter().for_each(|(_, page)| census.page(page));
        self.delayed.iter().for_each(|delayed| delayed.view.audit(census));
    }
}
