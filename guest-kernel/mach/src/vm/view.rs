//! Delayed copies of an object.
//!
//! A view is part of an object as it was at one moment. It reads through to the object, which hands
//! it each page before that is first written. Forks and copies of a private mapping share its view.

use alloc::collections::BTreeMap;
use alloc::rc::{Rc, Weak};
use core::cell::{Cell, RefCell};
use core::ops::Range;

use machvm_abi::constants::VM_PROT_READ;
use machvm_abi::{Code, PAGE_SIZE};

use super::page::Resident;
use super::{Access, Hold, Page};
use crate::ledger::{Charge, Headroom, Ledger, Ledgers, Shortage, cost_of};
use crate::machine::Machine;

pub(crate) struct View<M: Machine> {
    pub(super) object: Hold<M>,
    offsets: Range<u64>,
    serial: u64,
    /// The pages that the object has changed since, by offset.
    kept: RefCell<BTreeMap<u64, Page<M>>>,
    /// Pays for those.
    pub(super) ledger: Ledger,
    /// Whether it could not pay for one. Then it has only those that it kept before.
    spoiled: Cell<bool>,
    _charge: Charge,
}

/// An object's views.
pub(super) struct Views<M: Machine> {
    by_offset: BTreeMap<(u64, u64), Weak<View<M>>>,
    /// No view is larger, which bounds the search for those that cover an offset.
    largest: u64,
    made: u64,
}

impl<M: Machine> Views<M> {
    pub(super) fn new() -> Self {
        Views { by_offset: BTreeMap::new(), largest: 0, made: 0 }
    }

    /// Gives `page` to each view that still reads it through. Returns whether there was one.
    pub(super) fn hand_over(&self, offset: u64, page: &Resident<M>) -> bool {
        let near = (offset.saturating_sub(self.largest), 0)..=(offset, u64::MAX);
        let views = self.by_offset.range(near).filter_map(|(_, view)| view.upgrade());
        views.filter(|view| offset < view.offsets.end && view.keep(offset, page)).count() != 0
    }
}

impl<M: Machine> View<M> {
    /// The object has no page in `offsets` that can be written without its knowledge.
    pub(super) fn new(
        object: &Hold<M>,
        offsets: Range<u64>,
        ledgers: &Ledgers,
        headroom: Headroom,
    ) -> Result<Rc<Self>, Shortage> {
        let _charge = ledgers.wired.charge(cost_of::<Self>() + 64, headroom.with_reserve())?;
        let views = &mut *object.views.borrow_mut();
        views.made += 1;
        views.largest = views.largest.max(offsets.end - offsets.start);
        let view = Rc::new(View {
            object: object.clone(),
            offsets,
            serial: views.made,
            kept: RefCell::default(),
            ledger: ledgers.paged.clone(),
            spoiled: Cell::new(false),
            _charge,
        });
        views.by_offset.insert((view.offsets.start, view.serial), Rc::downgrade(&view));
        Ok(view)
    }

    /// The same contents in `offsets`, for a holder that draws on `ledgers`.
    pub(super) fn held_by(
        self: &Rc<Self>,
        offsets: Range<u64>,
        ledgers: &Ledgers,
        headroom: Headroom,
    ) -> Result<Rc<Self>, Shortage> {
        if self.ledger.is(&ledgers.paged) {
            return Ok(self.clone());
        }
        let kept = self.kept.borrow();
        let kept = || kept.range(offsets.clone());
        if !ledgers.paged.has_room(kept().count() as u64 * PAGE_SIZE) {
            return Err(Shortage);
        }
        let view = View::new(&self.object, offsets.clone(), ledgers, headroom)?;
        view.kept.replace(kept().map(|(at, page)| (*at, page.held_by(&view.ledger))).collect());
        view.spoiled.set(self.spoiled.get());
        Ok(view)
    }

    /// Returns whether it read the page through until now.
    fn keep(&self, offset: u64, page: &Resident<M>) -> bool {
        let mut kept = self.kept.borrow_mut();
        if kept.contains_key(&offset) {
            return false;
        }
        self.spoiled.update(|spoiled| spoiled || !self.ledger.has_room(PAGE_SIZE));
        if !self.spoiled.get() {
            kept.insert(offset, page.held_by(&self.ledger));
        }
        true
    }

    pub(super) fn page(&self, offset: u64) -> Access<Resident<M>, M> {
        match self.kept.borrow().get(&offset) {
            Some(page) => Ok(page.look()),
            None if self.spoiled.get() => Err(Code::KERN_MEMORY_FAILURE.into()),
            None => self.object.page(offset, VM_PROT_READ),
        }
    }

    /// The page, if it can be read now.
    pub(super) fn resident(&self, offset: u64) -> Option<Resident<M>> {
        let kept = self.kept.borrow().get(&offset).map(|page| page.look());
        kept.or_else(|| Some(self.object.resident(offset).filter(|_| !self.spoiled.get())?.0))
    }

    pub(super) fn for_each_page(
        &self,
        offsets: Range<u64>,
        mut visit: impl FnMut(u64, &Resident<M>),
    ) {
        let kept = self.kept.borrow();
        kept.range(offsets.clone()).for_each(|(offset, page)| visit(*offset, page));
        self.object.for_each_page(offsets, |offset, page, _| {
            if !self.spoiled.get() && !kept.contains_key(&offset) {
                visit(offset, page);
            }
        });
    }
}

impl<M: Machine> Drop for View<M> {
    fn drop(&mut self) {
        let views = &mut *self.object.views.borrow_mut();
        views.by_offset.remove(&(self.offsets.start, self.serial));
        if views.by_offset.is_empty() {
            views.largest = 0;
        }
    }
}

#[cfg(test)]
impl View<crate::tests::Host> {
    pub(super) fn audit(self: &Rc<Self>, census: &mut crate::tests::Census) {
        if census.is_new(self) {
            census.charge(&self._charge);
            self.object.audit_hold(census);
            self.kept.borrow().values().for_each(|page| census.page(page));
            for offset in self.object.open_pages(self.offsets.clone()) {
                assert!(self.spoiled.get() || self.kept.borrow().contains_key(&offset));
            }
        }
    }
}
