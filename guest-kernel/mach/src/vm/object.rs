//! A pager's object: the pages that the kernel has of it, and those that it has asked for.
//!
//! A page is *open* while hardware may map it for writing. Then it is dirty, unlocked and held by
//! nothing else, and no view reads it through. Whatever would end one of those closes it first.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::ops::{Deref, Range};

use machvm_abi::constants::*;
use machvm_abi::{Code, PAGE_SIZE};

use super::cache::{Cache, Place};
use super::hardware::{Mapper, Mappers};
use super::page::Resident;
use super::view::Views;
use super::{Absent, Access, BATCH, Page, Stop, pages_in};
use crate::arena::ThreadKey;
use crate::ledger::{Charge, Headroom};
use crate::machine::Machine;

/// Tells objects and shared memories apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MemoryId(pub(crate) u64);

/// What a pager has said of its object.
#[derive(Clone, Copy, Default)]
pub(crate) struct Settings {
    pub(crate) ready: bool,
    /// Whether its pages may stay when nothing maps them.
    pub(crate) may_cache: bool,
    pub(crate) copy_strategy: i32,
    /// Whether its pages are of no use once it ends.
    pub(crate) temporary: bool,
}

/// What `memory_object_lock_request` asks for.
#[derive(Clone, Copy)]
pub(crate) struct Lock {
    /// One of the `MEMORY_OBJECT_RETURN_*` constants.
    pub(crate) returning: i32,
    pub(crate) flush: bool,
    /// The accesses to forbid from now on, unless that is to stay as it is.
    pub(crate) forbidden: Option<i32>,
    /// Whether neighbours go back in one message. A pager that never asks may not expect that.
    pub(crate) together: bool,
}

impl Lock {
    /// Gives up pages, and loses nothing.
    pub(crate) const EVICT: Lock =
        Lock { returning: MEMORY_OBJECT_RETURN_ALL, flush: true, forbidden: None, together: false };
}

/// Neighbouring pages on their way back to the pager.
pub(super) struct Run<M: Machine> {
    pub(super) offset: u64,
    pub(super) pages: Vec<Page<M>>,
    pub(super) dirty: bool,
    /// Whether the kernel still has them.
    pub(super) kept: bool,
}

struct Cached<M: Machine> {
    page: Page<M>,
    /// The accesses that are forbidden, and those that the pager has been asked to allow.
    lock: i32,
    unlocking: i32,
    dirty: bool,
    precious: bool,
    /// `None` once it has been found to be wired.
    place: Option<Place>,
}

/// A page that is not here, and that the pager has been asked for.
struct Asked {
    /// Whether the answer was an error, which lasts until the end of a trap that meets it.
    failed: bool,
    _charge: Charge,
}

pub(crate) struct Object<M: Machine> {
    pub(crate) id: MemoryId,
    pub(crate) settings: Cell<Settings>,
    /// Whether its pager has gone.
    orphaned: Cell<bool>,
    holds: Cell<u64>,
    pages: RefCell<BTreeMap<u64, Cached<M>>>,
    open: RefCell<BTreeSet<u64>>,
    asked: RefCell<BTreeMap<u64, Asked>>,
    errors_met: RefCell<Vec<u64>>,
    /// By the offset that each waits for.
    pub(crate) waiters: RefCell<BTreeSet<(u64, ThreadKey)>>,
    pub(super) views: RefCell<Views<M>>,
    mappers: RefCell<Mappers<M>>,
    cache: Rc<Cache<M>>,
}

/// Keeps an object from ending. Regions, views and waiting threads have one each.
pub(crate) struct Hold<M: Machine>(Rc<Object<M>>);

impl<M: Machine> Clone for Hold<M> {
    fn clone(&self) -> Self {
        self.0.hold()
    }
}

impl<M: Machine> Deref for Hold<M> {
    type Target = Rc<Object<M>>;

    fn deref(&self) -> &Rc<Object<M>> {
        &self.0
    }
}

impl<M: Machine> Drop for Hold<M> {
    fn drop(&mut self) {
        self.0.holds.update(|holds| holds - 1);
        self.0.review_if_unused();
    }
}

impl<M: Machine> Drop for Object<M> {
    fn drop(&mut self) {
        self.pages.get_mut().values().for_each(|cached| self.cache.leave(cached.place));
    }
}

impl<M: Machine> Object<M> {
    pub(super) fn new(id: MemoryId, cache: &Rc<Cache<M>>) -> Rc<Self> {
        Rc::new(Object {
            id,
            settings: Cell::default(),
            orphaned: Cell::new(false),
            holds: Cell::new(0),
            pages: RefCell::default(),
            open: RefCell::default(),
            asked: RefCell::default(),
            errors_met: RefCell::default(),
            waiters: RefCell::default(),
            views: RefCell::new(Views::new()),
            mappers: RefCell::new(Mappers::new()),
            cache: cache.clone(),
        })
    }

    pub(super) fn hold(self: &Rc<Self>) -> Hold<M> {
        self.holds.update(|holds| holds + 1);
        Hold(self.clone())
    }

    pub(super) fn is_held(&self) -> bool {
        self.holds.get() != 0
    }

    /// Whether nothing holds it, and it has no pages that may be cached.
    pub(super) fn is_unused(&self) -> bool {
        !self.is_held() && (!self.settings.get().may_cache || self.pages.borrow().is_empty())
    }

    pub(super) fn review_if_unused(&self) {
        if self.is_unused() {
            self.cache.to_review.borrow_mut().push_back(self.id);
        }
    }

    /// How many pages it has, and how many of them are dirty.
    pub(super) fn counts(&self) -> (u64, u64) {
        let pages = self.pages.borrow();
        (pages.len() as u64, pages.values().filter(|cached| cached.dirty).count() as u64)
    }

    pub(super) fn add_mapper(&self, mapper: Mapper<M>) {
        self.mappers.borrow_mut().add(mapper);
    }

    pub(super) fn remove_mapper(self: &Rc<Self>, mapper: Mapper<M>) {
        self.mappers.borrow_mut().remove(&mapper);
        if mapper.wired {
            let mut pages = self.pages.borrow_mut();
            let parked = pages.range_mut(mapper.offsets).filter(|(_, it)| it.place.is_none());
            parked.for_each(|(offset, cached)| self.requeue(*offset, cached));
        }
    }

    fn requeue(self: &Rc<Self>, offset: u64, cached: &mut Cached<M>) {
        let (payer, returnable) = (cached.page.ledger().key(), cached.dirty || cached.precious);
        self.cache.leave(cached.place.replace(self.cache.enter(self, offset, payer, returnable)));
    }

    /// The page and whether it is open, if it can be read now.
    pub(super) fn resident(&self, offset: u64) -> Option<(Resident<M>, bool)> {
        let pages = self.pages.borrow();
        let cached = pages.get(&offset).filter(|cached| cached.lock & VM_PROT_READ == 0)?;
        Some((cached.page.look(), cached.dirty && self.open.borrow().contains(&offset)))
    }

    /// Calls `visit` as [`Self::resident`] would answer, for each page in `offsets`.
    pub(super) fn for_each_page(
        &self,
        offsets: Range<u64>,
        mut visit: impl FnMut(u64, &Resident<M>, bool),
    ) {
        let (pages, open) = (self.pages.borrow(), self.open.borrow());
        for (offset, cached) in pages.range(offsets).filter(|(_, it)| it.lock & VM_PROT_READ == 0) {
            visit(*offset, &cached.page, cached.dirty && open.contains(offset));
        }
    }

    /// The page, if it is here and its lock allows `access`.
    pub(super) fn page(self: &Rc<Self>, offset: u64, access: i32) -> Access<Resident<M>, M> {
        if let Some(cached) = self.pages.borrow().get(&offset).filter(|it| it.lock & access == 0) {
            return Ok(cached.page.look());
        }
        if self.asked.borrow().get(&offset).is_some_and(|asked| asked.failed) {
            self.errors_met.borrow_mut().push(offset);
            self.cache.to_review.borrow_mut().push_back(self.id);
            return Err(Code::KERN_MEMORY_ERROR.into());
        }
        Err(self.absent(offset..offset + PAGE_SIZE, access))
    }

    fn absent(self: &Rc<Self>, offsets: Range<u64>, access: i32) -> Stop<M> {
        match self.orphaned.get() {
            true => Code::KERN_MEMORY_ERROR.into(),
            false => Stop::Absent(Absent { object: self.hold(), offsets, access }),
        }
    }

    /// Whether a copy can be delayed. If it cannot, all of `offsets` has to be here.
    pub(super) fn may_delay_copy(self: &Rc<Self>, offsets: Range<u64>) -> Access<bool, M> {
        let settings = self.settings.get();
        if self.orphaned.get() || settings.temporary {
            return Ok(true);
        }
        if !settings.ready {
            return Err(self.absent(offsets.start..offsets.start, VM_PROT_READ));
        }
        let delayed = settings.copy_strategy != MEMORY_OBJECT_COPY_NONE;
        for offset in pages_in(offsets.clone()).take_while(|_| !delayed) {
            self.page(offset, VM_PROT_READ).map_err(|it| it.going_on(offsets.end - offset))?;
        }
        Ok(delayed)
    }

    /// Makes a page ready to be written, and returns whether that took a new frame.
    pub(super) fn open(self: &Rc<Self>, machine: &mut M, offset: u64) -> Access<bool, M> {
        let page = self.page(offset, VM_PROT_READ | VM_PROT_WRITE)?;
        let mut pages = self.pages.borrow_mut();
        let closed = pages.get_mut(&offset).filter(|_| !self.open.borrow().contains(&offset));
        let Some(cached) = closed else { return Ok(false) };
        if self.views.borrow().hand_over(offset, &page) || page.has_other_holders() {
            self.mappers.borrow().unmap(offset..offset + PAGE_SIZE);
        }
        let copied = page.has_other_holders();
        if copied {
            let headroom = Headroom(machine.free_memory());
            cached.page = Page::zeroed(machine, &cached.page.ledger().clone(), headroom)?;
            cached.page.fill(Some(&page));
        }
        cached.dirty = true;
        self.requeue(offset, cached);
        self.open.borrow_mut().insert(offset);
        Ok(copied)
    }

    pub(super) fn close(&self, offsets: Range<u64>) {
        let mut open = self.open.borrow_mut();
        let mut closed = open.extract_if(offsets, |_| true);
        if let Some(first) = closed.next() {
            let last = closed.last().unwrap_or(first);
            self.mappers.borrow().write_protect(first..last + PAGE_SIZE);
        }
    }

    /// Whether the pager has to be asked for a page, or with `true` to unlock it. If so, it counts
    /// as asked from now on.
    pub(super) fn ask(&self, offset: u64, access: i32, charge: Charge) -> Option<(bool, i32)> {
        if let Some(cached) = self.pages.borrow_mut().get_mut(&offset) {
            let is_news = cached.lock & access != 0 && cached.unlocking & access != access;
            cached.unlocking |= if is_news { access } else { 0 };
            return is_news.then_some((true, cached.unlocking));
        }
        let mut asked = self.asked.borrow_mut();
        let is_news = !asked.contains_key(&offset);
        asked.entry(offset).or_insert(Asked { failed: false, _charge: charge });
        is_news.then_some((false, access))
    }

    /// The pages in `offsets` for which an answer is due.
    pub(super) fn unanswered(&self, offsets: Range<u64>) -> Vec<u64> {
        let asked = self.asked.borrow();
        asked.range(offsets).filter(|(_, it)| !it.failed).map(|(offset, _)| *offset).collect()
    }

    pub(super) fn fail(&self, offsets: Range<u64>) {
        self.asked.borrow_mut().range_mut(offsets).for_each(|(_, asked)| asked.failed = true);
    }

    /// Lets pages be asked for again whose errors have been met.
    pub(super) fn forget_errors(&self) {
        for offset in self.errors_met.take() {
            self.asked.borrow_mut().extract_if(offset..=offset, |_, it| it.failed).for_each(drop);
        }
    }

    pub(super) fn has_page(&self, offset: u64) -> bool {
        self.pages.borrow().contains_key(&offset)
    }

    /// Takes a page that it does not have.
    pub(super) fn supply(self: &Rc<Self>, offset: u64, page: Page<M>, lock: i32, precious: bool) {
        let mut cached = Cached { page, lock, unlocking: 0, dirty: false, precious, place: None };
        self.requeue(offset, &mut cached);
        self.pages.borrow_mut().insert(offset, cached);
        self.asked.borrow_mut().remove(&offset);
    }

    /// Locks, cleans or flushes the pages that it has in `offsets`, and returns those to go back.
    pub(super) fn lock(self: &Rc<Self>, offsets: Range<u64>, lock: Lock) -> Vec<Run<M>> {
        let mut pages = self.pages.borrow_mut();
        let mut present = pages.range(offsets).map(|(offset, _)| *offset);
        let Some(first) = present.next() else { return Vec::new() };
        let offsets = first..present.next_back().unwrap_or(first) + PAGE_SIZE;
        let forbidden = if lock.flush { VM_PROT_ALL } else { lock.forbidden.unwrap_or(0) };
        if forbidden & VM_PROT_READ != 0 {
            self.open.borrow_mut().extract_if(offsets.clone(), |_| true).for_each(drop);
            self.mappers.borrow().unmap(offsets.clone());
        } else if forbidden & VM_PROT_WRITE != 0 || lock.returning != MEMORY_OBJECT_RETURN_NONE {
            self.close(offsets.clone());
        }
        let mut runs: Vec<Run<M>> = Vec::new();
        for (&offset, cached) in pages.range_mut(offsets.clone()) {
            if let Some(forbidden) = lock.forbidden {
                (cached.lock, cached.unlocking) = (forbidden, 0);
            }
            let Cached { dirty, precious, .. } = *cached;
            if !(dirty && lock.returning != MEMORY_OBJECT_RETURN_NONE
                || precious && lock.returning == MEMORY_OBJECT_RETURN_ALL)
            {
                continue;
            }
            let continues = |run: &&mut Run<M>| {
                let size = run.pages.len() as u64 * PAGE_SIZE;
                lock.together && run.dirty == dirty && run.offset + size == offset && size < BATCH
            };
            let page = cached.page.clone();
            match runs.last_mut().filter(continues) {
                Some(run) => run.pages.push(page),
                None => runs.push(Run { offset, pages: [page].into(), dirty, kept: !lock.flush }),
            }
            cached.dirty = false;
            if dirty && !lock.flush {
                self.requeue(offset, cached);
            }
        }
        if lock.flush {
            pages.extract_if(offsets, |_, _| true).for_each(|(_, it)| self.cache.leave(it.place));
        }
        runs
    }

    /// The pages that give way with the one at `offset`: those that came straight after it and are
    /// like it. If that one is wired there are none, and it leaves the cache's order.
    pub(super) fn evictable_from(&self, offset: u64, most: u64) -> Range<u64> {
        let (mut pages, mappers) = (self.pages.borrow_mut(), self.mappers.borrow());
        let (mut end, mut previous) = (offset, None);
        for (&at, cached) in pages.range_mut(offset..offset.saturating_add(most.min(BATCH))) {
            let Some(place) = cached.place.filter(|_| at == end) else { break };
            if previous.is_some_and(|previous| !place.follows(previous)) {
                break;
            }
            if mappers.wire(at) {
                self.cache.leave(cached.place.take());
                break;
            }
            (end, previous) = (at + PAGE_SIZE, Some(place));
        }
        offset..end
    }

    /// From now on, whatever would have to be asked of the pager fails.
    pub(super) fn orphan(&self) {
        self.orphaned.set(true);
        self.asked.take();
    }
}

#[cfg(test)]
impl Object<crate::tests::Host> {
    pub(super) fn open_pages(&self, offsets: Range<u64>) -> Vec<u64> {
        self.open.borrow().range(offsets).copied().collect()
    }

    /// Counts one hold.
    pub(crate) fn audit_hold(self: &Rc<Self>, census: &mut crate::tests::Census) {
        self.audit(census);
        census.objects.get_mut(&self.id).unwrap()[0] -= 1;
    }

    pub(super) fn audit(self: &Rc<Self>, census: &mut crate::tests::Census) {
        if !census.is_new(self) {
            return;
        }
        let (mappers, waiters) = (self.mappers.borrow().len(), self.waiters.borrow().len());
        census.objects.insert(self.id, [self.holds.get(), mappers as u64, waiters as u64]);
        for (offset, cached) in self.pages.borrow().iter() {
            census.page(&cached.page);
            census.cached += usize::from(cached.place.is_some());
            assert!(cached.place.is_some() || self.mappers.borrow().wire(*offset));
            assert!(!self.asked.borrow().contains_key(offset));
        }
        for offset in self.open.borrow().iter() {
            let cached = &self.pages.borrow()[offset];
            assert!(cached.dirty && cached.lock & VM_PROT_DEFAULT == 0);
            assert!(!cached.page.has_other_holders(), "an open page has other holders");
        }
        self.asked.borrow().values().for_each(|asked| census.charge(&asked._charge));
    }
}
