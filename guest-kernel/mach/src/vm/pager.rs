//! The conversation with pagers: how an object starts and ends, and the messages in between.
//!
//! A pager is any task, and is not trusted. It pays for the pages that it supplies, and for its
//! object once it has called that ready. Every message to it is paid for before it is sent, by
//! whoever caused it, so none is ever dropped. A mapped disk is an object whose pager is the kernel.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::ops::Range;

use machvm_abi::constants::*;
use machvm_abi::inspect::RightKind;
use machvm_abi::routines::Kind;
use machvm_abi::{Code, PAGE_SIZE};

use super::cache::Cache;
use super::object::{Object, Run};
use super::reclaim::Laundry;
use super::{Absent, Access, Hold, Lock, MemoryId, Page, Settings, Snapshot, pages_in};
use crate::Kernel;
use crate::arena::{PortKey, TaskKey};
use crate::convert::index;
use crate::ipc::{self, Body, Holder, Message, Port, Right, Work};
use crate::ledger::{Headroom, Ledger, Shortage, cost_of};
use crate::machine::{Frame, Machine};
use crate::storage::Extent;

const INIT: i32 = 2200;
const TERMINATE: i32 = 2201;
const DATA_REQUEST: i32 = 2203;
const DATA_UNLOCK: i32 = 2204;
const DATA_RETURN: i32 = 2208;
/// What it costs to remember that a page has been asked for.
const ASKED_COST: u64 = 128;

/// Where an object's pages come from.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pager {
    Port(PortKey),
    Disk(Extent),
}

/// An object that has its pager.
struct Link<M: Machine> {
    object: Rc<Object<M>>,
    pager: Pager,
    /// To the pager's port.
    right: Option<Right>,
    /// Its charge covers the object, and its name port.
    control: PortKey,
    name: PortKey,
}

/// What has been counted since boot.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub(crate) page_outs: u64,
    /// How often a pager's object was mapped, and how often it was there already.
    pub(crate) lookups: u64,
    pub(crate) hits: u64,
}

/// The cache at one moment, in pages but for `objects`.
#[derive(Default)]
pub(crate) struct Usage {
    pub(crate) objects: u64,
    /// Of objects that are in use, and of those that are only cached.
    pub(crate) active: u64,
    pub(crate) inactive: u64,
    pub(crate) dirty: u64,
    pub(crate) laundry: u64,
}

pub(crate) struct Pagers<M: Machine> {
    links: BTreeMap<MemoryId, Link<M>>,
    by_pager: BTreeMap<Pager, MemoryId>,
    pub(super) cache: Rc<Cache<M>>,
    pub(super) laundry: Laundry<M>,
    /// Pages whose waiters are to try again.
    to_wake: VecDeque<(Hold<M>, Range<u64>)>,
    traffic: Traffic,
    /// The last id that an object or a shared memory was given.
    pub(crate) ids: MemoryId,
    /// It is only kept: memory without a pager is never paged out.
    pub(crate) default_manager: Option<Right>,
    /// The one name of all memory without a pager, while somebody has a right to it.
    anonymous_name: Option<PortKey>,
}

impl MemoryId {
    /// Stands for all memory without a pager.
    pub(crate) const ANONYMOUS: MemoryId = MemoryId(0);
}

impl<M: Machine> Pagers<M> {
    pub(crate) fn new() -> Self {
        Pagers {
            links: BTreeMap::new(),
            by_pager: BTreeMap::new(),
            cache: Cache::new(),
            laundry: Laundry::new(),
            to_wake: VecDeque::new(),
            traffic: Traffic::default(),
            ids: MemoryId::ANONYMOUS,
            default_manager: None,
            anonymous_name: None,
        }
    }

    /// An object that still has its pager.
    pub(crate) fn object(&self, id: MemoryId) -> Result<Hold<M>, Code> {
        self.links.get(&id).map(|link| link.object.hold()).ok_or(Code::KERN_INVALID_ARGUMENT)
    }

    pub(crate) fn pager_of(&self, id: MemoryId) -> Option<Pager> {
        self.links.get(&id).map(|link| link.pager)
    }

    pub(crate) fn control_of(&self, id: MemoryId) -> Option<PortKey> {
        self.links.get(&id).map(|link| link.control)
    }

    pub(crate) fn traffic(&self) -> Traffic {
        self.traffic
    }

    pub(crate) fn usage(&self) -> Usage {
        let (objects, laundry) = (self.links.len() as u64, self.laundry.pages(None));
        let mut usage = Usage { objects, laundry, ..Usage::default() };
        for Link { object, .. } in self.links.values() {
            let (pages, dirty) = object.counts();
            *(if object.is_held() { &mut usage.active } else { &mut usage.inactive }) += pages;
            usage.dirty += dirty;
        }
        usage
    }

    /// What is left to do once all messages are on their way.
    pub(crate) fn next_work(&mut self) -> Option<Work<M>> {
        let wake = self.to_wake.pop_front().map(|(object, offsets)| Work::Wake(object, offsets));
        wake.or_else(|| self.cache.to_review.borrow_mut().pop_front().map(Work::Review))
    }
}

impl<M: Machine> Kernel<M> {
    const OBJECT_COST: u64 = 2 * Port::<M>::COST + cost_of::<(Object<M>, Link<M>)>() + 1024;

    /// The object of `pager`. If it is new the caller pays, and the pager is told.
    pub(crate) fn object_of_pager(&mut self, pager: Pager) -> Result<Hold<M>, Code> {
        self.pagers.traffic.lookups += 1;
        if let Some(id) = self.pagers.by_pager.get(&pager) {
            self.pagers.traffic.hits += 1;
            return self.pagers.object(*id);
        }
        let port = if let Pager::Port(port) = pager { Some(port) } else { None };
        if port.is_some_and(|it| !self.ports.contains(it)) || self.object_of(port).is_some() {
            return Err(Code::KERN_INVALID_ARGUMENT);
        }
        let ledger = self.tasks[self.caller().task].ledgers.wired.clone();
        let charge = ledger.charge(Self::OBJECT_COST, self.headroom())?;
        let id = self.pagers.ids.next();
        let control = self.create_port(Holder::Kernel(ipc::Object::Control(id)), charge);
        let name = self.create_port(Holder::Kernel(ipc::Object::Name(id)), ledger.force(0));
        let (object, right) = (Object::new(id, &self.pagers.cache), self.copy_optional(port));
        if port.is_none() {
            let copy_strategy = MEMORY_OBJECT_COPY_DELAY;
            object.settings.set(Settings { ready: true, copy_strategy, ..Settings::default() });
        }
        self.pagers.by_pager.insert(pager, id);
        self.pagers.links.insert(id, Link { object, pager, right, control, name });
        if port.is_some() {
            let name = Some(self.copy_send(name));
            let body = self.about(id).with(Kind::Send, name).with(Kind::Size, PAGE_SIZE);
            self.tell_pager(id, INIT, body, &ledger);
        }
        self.pagers.object(id)
    }

    /// The port that `vm_region` gives for an object, or for memory without a pager.
    pub(crate) fn name_of_memory(&mut self, id: MemoryId) -> Option<PortKey> {
        if id != MemoryId::ANONYMOUS {
            return self.pagers.links.get(&id).map(|link| link.name);
        }
        if self.pagers.anonymous_name.is_none_or(|port| !self.ports.contains(port)) {
            let charge = self.system.wired.force(Port::<M>::COST);
            let port = self.create_port(Holder::Kernel(ipc::Object::Name(id)), charge);
            self.pagers.anonymous_name = Some(port);
        }
        self.pagers.anonymous_name
    }

    /// The start of most messages to a pager: its control port.
    pub(crate) fn about(&mut self, id: MemoryId) -> Body<M> {
        Body::new().with(Kind::Send, self.copy_optional(self.pagers.control_of(id)))
    }

    fn tell_pager(&mut self, id: MemoryId, message: i32, body: Body<M>, payer: &Ledger) {
        let Some(Pager::Port(port)) = self.pagers.pager_of(id) else {
            return self.destroy_body(body);
        };
        let destination = self.copy_send(port);
        self.post_paid(Message::new(destination, None, message, body), payer);
    }

    /// Asks for whatever of `absent` has not been asked for, at the expense of `task`.
    pub(crate) fn ask_pager(&mut self, task: TaskKey, absent: &Absent<M>) -> Result<(), Shortage> {
        let Absent { object, offsets, access } = absent;
        let (id, ledgers) = (object.id, self.tasks[task].ledgers.clone());
        for offset in pages_in(offsets.clone()).take_while(|_| object.settings.get().ready) {
            let headroom = self.headroom().with_reserve();
            let charge = match ledgers.wired.charge(ASKED_COST, headroom) {
                Ok(charge) => charge,
                Err(_) if offset != offsets.start => break,
                Err(shortage) => return Err(shortage),
            };
            let Some((unlock, access)) = object.ask(offset, *access, charge) else { continue };
            self.tasks[task].map.counters.page_ins += u64::from(!unlock);
            if let Some(Pager::Disk(extent)) = self.pagers.pager_of(id) {
                self.read_from_disk(object, extent, offset, &ledgers.paged);
                continue;
            }
            let body = self.about(id).with(Kind::Address, offset).with(Kind::Size, PAGE_SIZE);
            let message = if unlock { DATA_UNLOCK } else { DATA_REQUEST };
            self.tell_pager(id, message, body.with(Kind::Integer, access), &ledgers.wired);
        }
        if let Some(Pager::Disk(_)) = self.pagers.pager_of(id) {
            // The thread that asks is about to wait.
            self.pagers.to_wake.push_back((object.clone(), offsets.clone()));
        }
        Ok(())
    }

    fn read_from_disk(&mut self, object: &Hold<M>, extent: Extent, offset: u64, ledger: &Ledger) {
        let mut bytes = [0; index(PAGE_SIZE)];
        let bytes = &mut bytes[..index(extent.size.saturating_sub(offset).min(PAGE_SIZE))];
        let headroom = self.headroom();
        if !bytes.is_empty()
            && self.storage.read(&mut self.machine, extent, offset, bytes).is_ok()
            && let Ok(page) = Page::zeroed(&mut self.machine, ledger, headroom)
        {
            page.frame().write(0, bytes);
            object.supply(offset, page, VM_PROT_NONE, false);
        } else {
            object.fail(offset..offset + PAGE_SIZE);
        }
    }

    /// Has the threads that wait for `offsets` try again, after the messages that are on their way.
    fn wake(&mut self, object: &Rc<Object<M>>, offsets: Range<u64>) {
        if !object.waiters.borrow().is_empty() {
            self.pagers.to_wake.push_back((object.hold(), offsets));
        }
    }

    /// Takes the caller's pages, up to the first that the object has. A refusal comes with its place.
    pub(crate) fn supply_pages(
        &mut self,
        object: &Hold<M>,
        offsets: Range<u64>,
        data: &Snapshot<M>,
        lock: i32,
        precious: bool,
    ) -> Result<(), (Code, u64)> {
        self.wake(object, offsets.clone());
        let ledger = self.tasks[self.caller().task].ledgers.paged.clone();
        self.make_room(data.size);
        for offset in pages_in(offsets.clone()) {
            if object.has_page(offset) {
                return Err((Code::KERN_MEMORY_PRESENT, offset));
            }
            match data.exclusive_page(&mut self.machine, offset - offsets.start, &ledger) {
                Ok(page) => object.supply(offset, page, lock, precious),
                Err(stop) => {
                    // The pager believes that it has answered, so its clients would wait for ever.
                    object.fail(offset..offsets.end);
                    return Err((stop.give_up(), offset));
                }
            }
        }
        Ok(())
    }

    /// Answers the requests for `offsets` with zeros that the caller pays for, or with an error.
    pub(crate) fn answer_without_data(
        &mut self,
        object: &Hold<M>,
        offsets: Range<u64>,
        zeros: bool,
    ) {
        let ledger = self.tasks[self.caller().task].ledgers.paged.clone();
        for offset in object.unanswered(offsets.clone()).into_iter().filter(|_| zeros) {
            let headroom = Headroom(self.machine.free_memory());
            if let Ok(page) = Page::zeroed(&mut self.machine, &ledger, headroom) {
                object.supply(offset, page, VM_PROT_NONE, false);
                self.past_paging.zero_fills += 1;
            }
        }
        object.fail(offsets.clone());
        self.wake(object, offsets);
    }

    /// Takes the caller's word that it manages the object, and so has it pay.
    pub(crate) fn configure(&mut self, object: &Hold<M>, settings: Settings) {
        if !object.settings.replace(settings).ready
            && let Some(Link { control, name, .. }) = self.pagers.links.get(&object.id)
        {
            let ledger = &self.tasks[self.caller().task].ledgers.wired;
            if ledger.has_room(Self::OBJECT_COST) {
                self.ports[*control].charge = ledger.force(Self::OBJECT_COST);
                self.ports[*name].charge = ledger.force(0);
            }
            self.wake(object, 0..u64::MAX);
        }
    }

    /// Locks, cleans or flushes pages. `payer`, or else the object's own, pays for the messages.
    pub(crate) fn lock_pages(
        &mut self,
        object: &Rc<Object<M>>,
        offsets: Range<u64>,
        lock: Lock,
        payer: Option<&Ledger>,
    ) -> Access<(), M> {
        let mut outcome = Ok(());
        for run in object.lock(offsets.clone(), lock) {
            outcome = outcome.and(self.return_run(object.id, run, payer));
        }
        self.wake(object, offsets);
        object.review_if_unused();
        outcome
    }

    fn return_run(&mut self, id: MemoryId, run: Run<M>, payer: Option<&Ledger>) -> Access<(), M> {
        let Some(link) = self.pagers.links.get(&id) else { return Ok(()) };
        let (pager, own) = (link.pager, self.ports[link.control].charge.ledger().clone());
        let Run { offset, pages, dirty, kept } = run;
        self.pagers.traffic.page_outs += if dirty { pages.len() as u64 } else { 0 };
        if let Pager::Disk(extent) = pager {
            let bytes = Snapshot::of(pages).prefix(extent.size.saturating_sub(offset));
            let written = self.storage.write(&mut self.machine, extent, offset, &bytes);
            return written.map_err(|_| Code::KERN_MEMORY_ERROR.into());
        }
        if !kept {
            self.pagers.laundry.add(&pages, self.machine.now());
        }
        let body =
            self.about(id).with(Kind::Address, offset).with(Kind::Bytes, Snapshot::of(pages));
        let body = body.with(Kind::Boolean, dirty).with(Kind::Boolean, kept);
        self.tell_pager(id, DATA_RETURN, body, payer.unwrap_or(&own));
        Ok(())
    }

    /// Writes what has been changed through mappings of disks.
    pub(crate) fn write_mapped_disks(&mut self) {
        let disks = self.pagers.links.values().filter(|it| matches!(it.pager, Pager::Disk(_)));
        for object in disks.map(|link| link.object.clone()).collect::<Vec<_>>() {
            // The host has reported any failure, and no task is left to tell.
            let _ = self.lock_pages(&object, 0..u64::MAX, Lock::EVICT, None);
        }
    }

    /// Ends an object if nothing needs it any more.
    pub(crate) fn review(&mut self, id: MemoryId) {
        let Some(object) = self.pagers.links.get(&id).map(|it| it.object.clone()) else { return };
        object.forget_errors();
        if object.is_unused() {
            if !object.settings.get().temporary {
                let _ = self.lock_pages(&object, 0..u64::MAX, Lock::EVICT, None);
            }
            self.release_pager(id);
        }
    }

    /// Parts an object from its pager, which gets the receive rights of its two ports.
    pub(crate) fn release_pager(&mut self, id: MemoryId) {
        let Some(Link { object, pager, right, control, name }) = self.pagers.links.remove(&id)
        else {
            return;
        };
        self.pagers.by_pager.remove(&pager);
        object.orphan();
        self.wake(&object, 0..u64::MAX);
        let payer = self.ports[control].charge.ledger().clone();
        let body = [control, name].into_iter().fold(Body::new(), |body, port| {
            self.ports[port].holder = Holder::Message(None);
            body.with(Kind::Receive, Some(Right { port, kind: RightKind::Receive }))
        });
        match right {
            Some(right) => self.post_paid(Message::new(right, None, TERMINATE, body), &payer),
            None => self.destroy_body(body),
        }
    }

    /// Notes that a port has died, in case it was a pager's.
    pub(crate) fn lose_pager(&mut self, port: PortKey) {
        if let Some(&id) = self.pagers.by_pager.get(&Pager::Port(port)) {
            self.release_pager(id);
        }
    }
}

#[cfg(test)]
impl Kernel<crate::tests::Host> {
    pub(crate) fn audit_pagers(&self, census: &mut crate::tests::Census) {
        let Pagers { links, by_pager, cache, default_manager, .. } = &self.pagers;
        census.rights(default_manager);
        assert!(links.len() == by_pager.len() && cache.to_review.borrow().is_empty());
        for (id, link) in links {
            assert!(by_pager[&link.pager] == *id && !link.object.is_unused());
            assert!(link.right.as_ref().is_none_or(|right| self.ports.contains(right.port)));
            assert!(self.object_of(Some(link.control)) == Some(ipc::Object::Control(*id)));
            assert!(self.object_of(Some(link.name)) == Some(ipc::Object::Name(*id)));
            census.rights(&link.right);
            link.object.audit(census);
        }
        assert!(census.objects.values().all(|left| *left == [0; 3]), "holds, mappers or waiters");
        assert_eq!(census.cached, cache.len());
    }
}
