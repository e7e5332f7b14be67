//! Pages, who pays for them, and memory that several tasks share.

use alloc::collections::BTreeMap;
use alloc::rc::{Rc, Weak};
use alloc::vec::Vec;
use core::cell::RefCell;
use core::ops::Deref;

use machvm_abi::PAGE_SIZE;

use super::MemoryId;
use super::view::View;
use crate::convert::index;
use crate::ledger::{Charge, Headroom, Ledger, Shortage};
use crate::machine::{Frame, Machine};

/// How often a frame is held on behalf of each ledger. The one that has held it longest pays.
struct Holders {
    charge: Charge,
    count: u64,
    others: Vec<(Ledger, u64)>,
}

impl Holders {
    fn change(&mut self, ledger: &Ledger, change: i64) {
        if self.charge.ledger().is(ledger) {
            self.count = self.count.strict_add_signed(change);
        } else if let Some(at) = self.others.iter().position(|(other, _)| other.is(ledger)) {
            self.others[at].1 = self.others[at].1.strict_add_signed(change);
            if self.others[at].1 == 0 {
                self.others.remove(at);
            }
        } else {
            self.others.reserve_exact(1);
            self.others.push((ledger.clone(), 1));
        }
        if self.count == 0 && !self.others.is_empty() {
            let (heir, count) = self.others.remove(0);
            self.charge.ledger().count_pages(-1);
            heir.count_pages(1);
            (self.charge, self.count) = (heir.force(PAGE_SIZE), count);
        }
    }
}

impl Drop for Holders {
    fn drop(&mut self) {
        self.charge.ledger().count_pages(-1);
    }
}

/// A frame that is looked at for a moment, which does not count as holding it.
pub(crate) struct Resident<M: Machine>(Rc<(M::Frame, RefCell<Holders>)>);

/// Tells whether a frame has been freed.
pub(super) struct Watch<M: Machine>(Weak<(M::Frame, RefCell<Holders>)>);

impl<M: Machine> Watch<M> {
    pub(super) fn is_freed(&self) -> bool {
        self.0.strong_count() == 0
    }
}

impl<M: Machine> Resident<M> {
    pub(crate) fn frame(&self) -> &M::Frame {
        &self.0.0
    }

    pub(super) fn look(&self) -> Self {
        Resident(self.0.clone())
    }

    pub(super) fn watch(&self) -> Watch<M> {
        Watch(Rc::downgrade(&self.0))
    }

    /// Holds the frame for `ledger`, which pays once all earlier holders have let go.
    pub(super) fn held_by(&self, ledger: &Ledger) -> Page<M> {
        self.0.1.borrow_mut().change(ledger, 1);
        Page { resident: self.look(), ledger: ledger.clone() }
    }

    pub(super) fn is_paid_by(&self, ledger: &Ledger) -> bool {
        let holders = self.0.1.borrow();
        holders.charge.ledger().is(ledger) || holders.charge.ledger().key() == ledger.key()
    }

    /// Whether a holder that writes to it has to copy it first.
    pub(crate) fn has_other_holders(&self) -> bool {
        let holders = self.0.1.borrow();
        holders.count > 1 || !holders.others.is_empty()
    }

    /// Copies `source`, or zeros.
    pub(super) fn fill(&self, source: Option<&Resident<M>>) {
        let mut bytes = [0; index(PAGE_SIZE)];
        source.inspect(|source| source.frame().read(0, &mut bytes));
        self.frame().write(0, &bytes);
    }

    #[cfg(test)]
    pub(crate) fn charge(&self) -> core::cell::Ref<'_, Charge> {
        core::cell::Ref::map(self.0.1.borrow(), |holders| &holders.charge)
    }
}

/// A hold on a frame, on behalf of a ledger.
pub(crate) struct Page<M: Machine> {
    resident: Resident<M>,
    ledger: Ledger,
}

impl<M: Machine> Page<M> {
    pub(crate) fn zeroed(
        machine: &mut M,
        ledger: &Ledger,
        headroom: Headroom,
    ) -> Result<Self, Shortage> {
        let charge = ledger.charge(PAGE_SIZE, headroom)?;
        let frame = machine.allocate_frame().ok_or(Shortage)?;
        ledger.count_pages(1);
        let holders = RefCell::new(Holders { charge, count: 1, others: Vec::new() });
        Ok(Page { resident: Resident(Rc::new((frame, holders))), ledger: ledger.clone() })
    }

    pub(crate) fn ledger(&self) -> &Ledger {
        &self.ledger
    }
}

impl<M: Machine> Deref for Page<M> {
    type Target = Resident<M>;

    fn deref(&self) -> &Resident<M> {
        &self.resident
    }
}

impl<M: Machine> Clone for Page<M> {
    fn clone(&self) -> Self {
        self.held_by(&self.ledger)
    }
}

impl<M: Machine> Drop for Page<M> {
    fn drop(&mut self) {
        self.resident.0.1.borrow_mut().change(&self.ledger, -1);
    }
}

/// Memory without a pager that regions of several maps refer to. Its pages are never copy-on-write,
/// so they never change frames and no mapping of them is ever revoked.
pub(crate) struct SharedMemory<M: Machine> {
    pub(crate) id: MemoryId,
    /// By offset.
    pub(super) pages: RefCell<BTreeMap<u64, Page<M>>>,
    /// Pays for pages, whoever touches them first.
    pub(super) ledger: Ledger,
    /// What new pages are copied from, and the offset there of this memory's start.
    pub(super) origin: Option<(Rc<View<M>>, u64)>,
}

impl<M: Machine> SharedMemory<M> {
    pub(crate) fn new(id: MemoryId, pages: BTreeMap<u64, Page<M>>, ledger: Ledger) -> Self {
        SharedMemory { id, pages: RefCell::new(pages), ledger, origin: None }
    }
}
