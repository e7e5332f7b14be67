//! What all objects have in common: the order in which their pages give way, and their counts.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::rc::{Rc, Weak};
use core::cell::{Cell, RefCell};

use super::MemoryId;
use super::object::Object;
use crate::arena::LedgerKey;
use crate::machine::Machine;

/// Where a page stands in the cache.
#[derive(Clone, Copy)]
pub(super) struct Place {
    payer: LedgerKey,
    /// Whether its pager wants it back, for being dirty or precious.
    returnable: bool,
    arrival: u64,
}

impl Place {
    /// Whether it is in the same queue as `earlier`, and hardly younger.
    pub(super) fn follows(self, earlier: Place) -> bool {
        (self.payer, self.returnable) == (earlier.payer, earlier.returnable)
            && self.arrival.abs_diff(earlier.arrival) <= 64
    }
}

/// The pages that one ledger pays for, oldest first: those that can be dropped, and the rest.
type Share<M> = [BTreeMap<u64, (Weak<Object<M>>, u64)>; 2];

pub(super) struct Cache<M: Machine> {
    /// None is empty.
    shares: RefCell<BTreeMap<LedgerKey, Share<M>>>,
    arrivals: Cell<u64>,
    /// Objects that may have to end, or have errors to forget, once the trap at hand is handled.
    pub(super) to_review: RefCell<VecDeque<MemoryId>>,
}

impl<M: Machine> Cache<M> {
    pub(super) fn new() -> Rc<Self> {
        let (shares, arrivals, to_review) = Default::default();
        Rc::new(Cache { shares, arrivals, to_review })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.shares.borrow().is_empty()
    }

    pub(super) fn enter(
        &self,
        object: &Rc<Object<M>>,
        offset: u64,
        payer: LedgerKey,
        returnable: bool,
    ) -> Place {
        self.arrivals.update(|arrivals| arrivals + 1);
        let (mut shares, arrival) = (self.shares.borrow_mut(), self.arrivals.get());
        let queue = &mut shares.entry(payer).or_default()[usize::from(returnable)];
        queue.insert(arrival, (Rc::downgrade(object), offset));
        Place { payer, returnable, arrival }
    }

    pub(super) fn leave(&self, place: Option<Place>) {
        let mut shares = self.shares.borrow_mut();
        if let Some(place) = place
            && let Some(share) = shares.get_mut(&place.payer)
        {
            share[usize::from(place.returnable)].remove(&place.arrival);
            if share.iter().all(BTreeMap::is_empty) {
                shares.remove(&place.payer);
            }
        }
    }

    /// The page to give way next, from the share of `payer` or else the largest, if that has more
    /// than `least` pages. It is the oldest that can be dropped, until those are a quarter of the
    /// share: a writer must not push out the programs that run.
    pub(super) fn victim(
        &self,
        payer: Option<LedgerKey>,
        least: u64,
        may_return: bool,
    ) -> Option<(Rc<Object<M>>, u64)> {
        let shares = self.shares.borrow();
        let size = |share: &Share<M>| share[0].len() + share[1].len();
        let share @ [clean, dirty] = match payer {
            Some(payer) => shares.get(&payer)?,
            None => shares.values().max_by_key(|share| size(share))?,
        };
        let queue = if may_return && dirty.len() > 3 * clean.len() { dirty } else { clean };
        let (object, offset) = queue.values().next().filter(|_| size(share) as u64 > least)?;
        Some((object.upgrade()?, *offset))
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        self.shares.borrow().values().flatten().map(BTreeMap::len).sum()
    }
}
