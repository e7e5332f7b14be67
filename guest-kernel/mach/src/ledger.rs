//! Ledgers, and the charges that objects hold against them.
//!
//! Every object whose number a task controls owns a [`Charge`], which gives its bytes back when it
//! is dropped. A charge is granted only if both its ledger and the machine have room, so this is
//! also where the kernel keeps from running out of memory.

use alloc::rc::Rc;
use core::cell::{Cell, RefCell};

use machvm_abi::Code;

use crate::arena::{LedgerKey, PortKey};

/// The machine's memory that only modest users may take, so that one task which takes all it can
/// leaves the others enough to notice and to terminate it.
pub(crate) const RESERVE: u64 = 1 << 20;
/// The machine's memory that no charge is granted from.
const LAST_RESERVE: u64 = 128 << 10;
/// Up to this size, a name space or a memory map counts as modest.
const MODEST_TABLE: u64 = 128 << 10;

/// A ledger or the machine is out of room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shortage;

impl From<Shortage> for Code {
    fn from(_: Shortage) -> Code {
        Code::KERN_RESOURCE_SHORTAGE
    }
}

/// The machine's free memory, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Headroom(pub(crate) u64);

impl Headroom {
    /// The headroom of a modest user, who may draw on the reserve.
    pub(crate) fn with_reserve(self) -> Headroom {
        Headroom(self.0.saturating_add(RESERVE - LAST_RESERVE))
    }

    pub(crate) fn holds(self, bytes: u64) -> bool {
        self.0.saturating_sub(RESERVE) >= bytes
    }
}

struct Books {
    key: LedgerKey,
    parent: RefCell<Option<Ledger>>,
    balance: Cell<u64>,
    limit: Cell<Option<u64>>,
    /// The tasks that draw on it, once for each use, and the ledgers that were split off from it.
    users: Cell<u64>,
    /// The send-once rights to the ports that it pays for. Each will come back as a message.
    owed_messages: Cell<u64>,
    /// How many frames the balance includes.
    pages: Cell<u64>,
    /// A terminated ledger has a parent, and forwards to it.
    terminated: Cell<bool>,
}

impl Drop for Books {
    /// Unwinds a chain of ancestors in a loop.
    fn drop(&mut self) {
        let mut next = self.parent.take();
        while let Some(books) = next.and_then(|ledger| Rc::into_inner(ledger.0)) {
            next = books.parent.take();
        }
    }
}

/// A ledger, or after its termination the ancestor that took over its books.
#[derive(Clone)]
pub(crate) struct Ledger(Rc<Books>);

/// The two ledgers that a task draws on.
#[derive(Clone)]
pub(crate) struct Ledgers {
    /// Pays for kernel objects.
    pub(crate) wired: Ledger,
    /// Pays for pages.
    pub(crate) paged: Ledger,
}

impl Ledgers {
    pub(crate) fn each(&self) -> [&Ledger; 2] {
        [&self.wired, &self.paged]
    }

    /// Whether either has a limit.
    pub(crate) fn confine(&self) -> bool {
        self.each().iter().any(|ledger| ledger.limit().is_some())
    }
}

/// A ledger that has not been terminated, as a kernel object.
pub(crate) struct LedgerObject {
    pub(crate) ledger: Ledger,
    pub(crate) port: PortKey,
}

impl Ledger {
    /// A root has no limit. Any other ledger starts with a limit of zero.
    pub(crate) fn new(key: LedgerKey, parent: Option<Ledger>) -> Ledger {
        Ledger(Rc::new(Books {
            key,
            limit: Cell::new(parent.is_some().then_some(0)),
            parent: RefCell::new(parent),
            balance: Cell::new(0),
            users: Cell::new(0),
            owed_messages: Cell::new(0),
            pages: Cell::new(0),
            terminated: Cell::new(false),
        }))
    }

    #[inline]
    fn books(&self) -> Rc<Books> {
        if self.0.terminated.get() { self.heir() } else { self.0.clone() }
    }

    /// The nearest ancestor that has not been terminated.
    #[cold]
    fn heir(&self) -> Rc<Books> {
        let mut books = self.0.clone();
        while let Some(parent) =
            books.terminated.get().then(|| books.parent.borrow().clone()).flatten()
        {
            books = parent.0;
        }
        // Shorten the way for next time, from every ledger on it.
        let mut passed = self.0.clone();
        while passed.terminated.get()
            && let Some(next) = passed.parent.replace(Some(Ledger(books.clone())))
        {
            passed = next.0;
        }
        books
    }

    pub(crate) fn key(&self) -> LedgerKey {
        self.books().key
    }

    /// Whether the two were the same from the start. Unlike their keys, this never changes.
    pub(crate) fn is(&self, other: &Ledger) -> bool {
        Rc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn parent(&self) -> Option<Ledger> {
        self.books().parent.borrow().clone()
    }

    pub(crate) fn balance(&self) -> u64 {
        self.books().balance.get()
    }

    pub(crate) fn limit(&self) -> Option<u64> {
        self.books().limit.get()
    }

    pub(crate) fn add_user(&self) {
        self.books().users.update(|users| users + 1);
    }

    pub(crate) fn remove_user(&self) {
        self.books().users.update(|users| users - 1);
    }

    pub(crate) fn has_users(&self) -> bool {
        self.books().users.get() != 0
    }

    pub(crate) fn owed_messages(&self) -> u64 {
        self.books().owed_messages.get()
    }

    pub(crate) fn owe_messages(&self, change: i64) {
        self.books().owed_messages.update(|owed| owed.strict_add_signed(change));
    }

    pub(crate) fn pages(&self) -> u64 {
        self.books().pages.get()
    }

    pub(crate) fn count_pages(&self, change: i64) {
        self.books().pages.update(|pages| pages.strict_add_signed(change));
    }

    pub(crate) fn has_room(&self, bytes: u64) -> bool {
        let books = self.books();
        books.limit.get().is_none_or(|limit| books.balance.get().saturating_add(bytes) <= limit)
    }

    /// Whether this is `ancestor` or was split off from it.
    pub(crate) fn descends_from(&self, ancestor: LedgerKey) -> bool {
        core::iter::successors(Some(self.clone()), Ledger::parent).any(|it| it.key() == ancestor)
    }

    /// Moves unused limit to another ledger. An unlimited side stays unlimited.
    pub(crate) fn transfer(&self, to: &Ledger, bytes: u64) -> Result<(), Shortage> {
        let readable = |limit: u64| limit.checked_add(bytes).is_some_and(|sum| sum >> 63 == 0);
        if !self.has_room(bytes) || !to.limit().is_none_or(readable) {
            return Err(Shortage);
        }
        self.books().limit.update(|limit| limit.map(|limit| limit - bytes));
        to.books().limit.update(|limit| limit.map(|limit| limit + bytes));
        Ok(())
    }

    /// Hands the limit, the balance, the users and all future charges to the parent, if there is one.
    pub(crate) fn terminate(&self) {
        let Some(parent) = self.parent() else { return };
        let (books, heir) = (self.books(), parent.books());
        heir.users.update(|users| users + books.users.take());
        heir.owed_messages.update(|owed| owed + books.owed_messages.take());
        heir.pages.update(|pages| pages + books.pages.take());
        heir.balance.update(|balance| balance + books.balance.take());
        let returned = books.limit.get().unwrap_or(0);
        heir.limit.update(|limit| limit.map(|limit| limit.saturating_add(returned)));
        books.terminated.set(true);
    }

    pub(crate) fn charge(&self, bytes: u64, headroom: Headroom) -> Result<Charge, Shortage> {
        if headroom.holds(bytes) && self.has_room(bytes) {
            Ok(self.force(bytes))
        } else {
            Err(Shortage)
        }
    }

    /// Charges even past the limit: for what the kernel owes, in amounts that it bounds.
    pub(crate) fn force(&self, bytes: u64) -> Charge {
        let mut charge = Charge { ledger: self.clone(), bytes: 0 };
        charge.set(bytes);
        charge
    }
}

/// Bytes that count towards a ledger's balance for as long as this lives.
pub(crate) struct Charge {
    ledger: Ledger,
    bytes: u64,
}

impl Charge {
    pub(crate) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Whether a table that holds this charge may grow by `bytes`.
    pub(crate) fn may_grow(&self, bytes: u64, headroom: Headroom) -> Result<(), Shortage> {
        let modest = self.bytes.saturating_add(bytes) <= MODEST_TABLE;
        let headroom = if modest { headroom.with_reserve() } else { headroom };
        if bytes == 0 || headroom.holds(bytes) && self.ledger.has_room(bytes) {
            Ok(())
        } else {
            Err(Shortage)
        }
    }

    /// Changes the amount without a check.
    pub(crate) fn set(&mut self, bytes: u64) {
        self.ledger.books().balance.update(|balance| balance - self.bytes + bytes);
        self.bytes = bytes;
    }

    /// Moves the charge to another ledger, if that has room.
    pub(crate) fn moved_to(&self, ledger: &Ledger) -> Result<Charge, Shortage> {
        let same = ledger.key() == self.ledger.key();
        if same || ledger.has_room(self.bytes) {
            Ok(ledger.force(self.bytes))
        } else {
            Err(Shortage)
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}

/// What a boxed `T` in an arena costs, with the heap's and the arena's overhead.
pub(crate) const fn cost_of<T>() -> u64 {
    size_of::<T>() as u64 + 64
}

#[cfg(test)]
impl Ledger {
    pub(crate) fn counts(&self) -> [u64; 3] {
        let books = self.books();
        [&books.balance, &books.users, &books.owed_messages].map(Cell::get)
    }
}

#[cfg(test)]
impl Charge {
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }
}

#[cfg(test)]
mod tests {
    use machvm_abi::inspect::LedgerId;

    use super::*;
    use crate::arena::Arena;

    const PLENTY: Headroom = Headroom(u64::MAX);

    fn child_of(parent: Option<&Ledger>, arena: &mut Arena<LedgerId, ()>) -> Ledger {
        Ledger::new(arena.insert(()), parent.cloned())
    }

    #[test]
    fn a_charge_outlives_its_ledger_in_the_parent() {
        let arena = &mut Arena::new();
        let root = child_of(None, arena);
        let child = child_of(Some(&root), arena);
        root.transfer(&child, 100).unwrap();
        let charge = child.charge(60, PLENTY).unwrap();
        assert!(child.charge(41, PLENTY).is_err());
        child.terminate();
        assert_eq!(root.balance(), 60);
        drop(charge);
        assert_eq!(root.balance(), 0);
    }

    #[test]
    fn the_way_through_terminated_ledgers_is_walked_once_for_all_of_them() {
        let arena = &mut Arena::new();
        let root = child_of(None, arena);
        let chain =
            core::iter::successors(Some(root.clone()), |it| Some(child_of(Some(it), arena)));
        let chain: Vec<Ledger> = chain.take(10).collect();
        chain.iter().rev().for_each(Ledger::terminate);
        assert_eq!(chain[9].key(), root.key());
        assert!(chain[1..].iter().all(|ledger| Rc::strong_count(&ledger.0) == 1));
    }

    #[test]
    fn a_long_chain_of_ledgers_is_dropped_without_recursion() {
        let arena = &mut Arena::new();
        let root = child_of(None, arena);
        let last = (0..200_000).fold(root.clone(), |parent, _| child_of(Some(&parent), arena));
        assert!(last.descends_from(root.key()));
        drop(last);
        assert_eq!(Rc::strong_count(&root.0), 1);
    }
}
