//! A pager for the tests: a task of the kernel under test, over a file of one word for each page.

use std::ops::Range;

use fastrand::Rng;
use machvm_abi::constants::*;
use machvm_abi::message::{Disposition, Name};
use machvm_abi::{Code, PAGE_SIZE, trap};

use super::world::Value::{self, Number};
use super::world::{Actor, SELF, World, body_of, message, routine};
use crate::convert::{index, longs, low_half};
use crate::machine::Trap;

/// Each page is known by the word at this offset.
pub(super) const STAMP: usize = 2040;

pub(super) struct FilePager {
    pub(super) actor: Actor,
    pub(super) port: Name,
    /// While the kernel has the object.
    pub(super) control: Option<Name>,
    pub(super) stamps: Vec<u64>,
    pub(super) may_cache: bool,
    pub(super) strategy: i32,
    /// If set, it supplies some pages locked or precious.
    pub(super) whims: Option<Rng>,
    pub(super) requests: u64,
}

impl FilePager {
    /// Page n starts with the stamp `0x100 + n`.
    pub(super) fn start(world: &mut World, limit: Option<u64>, pages: usize) -> FilePager {
        let actor = match limit {
            Some(limit) => world.confined(limit),
            None => world.child(),
        };
        FilePager {
            actor,
            port: world.new_port(actor).unwrap(),
            control: None,
            stamps: (0x100..).take(pages).collect(),
            may_cache: false,
            strategy: MEMORY_OBJECT_COPY_DELAY,
            whims: None,
            requests: 0,
        }
    }

    pub(super) fn tell(&self, world: &mut World, name: &str, values: &[Value]) {
        let (routine, Some(control)) = (routine(name), self.control) else { return };
        let request =
            message((Disposition::CopySend, control), None, routine.id, &body_of(routine, values));
        assert_eq!(world.send(self.actor, &request), Code::KERN_SUCCESS);
    }

    fn lock(&self, world: &mut World, offsets: Range<u64>, returning: i32, flush: bool, lock: i32) {
        let size = offsets.end - offsets.start;
        let numbers = [offsets.start, size, returning.unsigned_abs().into(), flush.into()];
        let mut values = Vec::from(numbers.map(Number));
        values.extend([Number(lock.unsigned_abs().into()), no_answer()]);
        self.tell(world, "memory_object_lock_request", &values);
    }

    fn free(&self, world: &mut World, address: u64, size: u64) {
        world.trap(self.actor, trap::VM_DEALLOCATE, &[SELF.0.into(), address, size]);
    }

    pub(super) fn supply(&mut self, world: &mut World, offset: u64) {
        let (task, stamp) = (self.actor.task, self.stamps[index(offset / PAGE_SIZE)]);
        let page = world.with(|kernel| kernel.vm_allocate(task, 0, PAGE_SIZE, true)).unwrap();
        world.store(task, page + STAMP as u64, &stamp.to_le_bytes());
        let (lock, precious) =
            self.whims.as_mut().map_or((0, 0), |it| (it.u64(..2) * 2, it.u64(..2)));
        let data = Value::Memory(page, low_half(PAGE_SIZE));
        let values = [Number(offset), data, Number(lock), Number(precious), no_answer()];
        self.tell(world, "memory_object_data_supply", &values);
        self.free(world, page, PAGE_SIZE);
    }

    /// Handles one message, and returns whether there was any.
    pub(super) fn serve(&mut self, world: &mut World) -> bool {
        let received = world.transfer(self.actor, MACH_RCV_MSG | MACH_RCV_TIMEOUT, &[], self.port);
        if received == Some(Code::MACH_RCV_TIMED_OUT) {
            return false;
        }
        assert_eq!(received, Some(Code::KERN_SUCCESS));
        let (id, items) = world.received(self.actor.task).unwrap();
        match id {
            2200 => {
                self.control = Some(Name::from_field(items[0]));
                let values = [self.may_cache.into(), self.strategy.unsigned_abs().into()];
                self.tell(world, "memory_object_ready", &values.map(Number));
            }
            2201 => {
                self.control = None;
                for name in items {
                    world
                        .with(|it| it.destroy_name(self.actor.task, Name::from_field(name)))
                        .unwrap();
                }
            }
            2203 => {
                self.requests += 1;
                self.supply(world, items[1]);
            }
            2204 => self.lock(world, items[1]..items[1] + PAGE_SIZE, 0, false, VM_PROT_NONE),
            2208 => {
                let size = u64::from(world.count_received(self.actor.task, 2));
                for at in (0..size).step_by(index(PAGE_SIZE)) {
                    let bytes = world.kernel.tasks[self.actor.task]
                        .map
                        .peek(items[2] + at + STAMP as u64, 8);
                    self.stamps[index((items[1] + at) / PAGE_SIZE)] = longs(&bytes).next().unwrap();
                }
                self.free(world, items[2], size);
            }
            _ => panic!("the pager got the message {id}"),
        }
        true
    }
}

pub(super) fn no_answer() -> Value {
    Value::Right(Disposition::MakeSendOnce, Name::NULL)
}

impl World {
    /// Has the pager handle all its messages.
    pub(super) fn serve_pager(&mut self) {
        let Some(mut pager) = self.pager.take() else { return };
        while pager.serve(self) {}
        self.pager = Some(pager);
    }

    pub(super) fn lock_file(
        &mut self,
        offsets: Range<u64>,
        returning: i32,
        flush: bool,
        lock: i32,
    ) {
        let pager = self.pager.take().unwrap();
        pager.lock(self, offsets, returning, flush, lock);
        self.pager = Some(pager);
        self.serve_pager();
    }

    pub(super) fn map_file(
        &mut self,
        actor: Actor,
        address: u64,
        offsets: Range<u64>,
        copy: bool,
    ) -> Result<Vec<u64>, Code> {
        let pager = self.pager.as_ref().unwrap();
        let name = self.grant(actor.task, self.port(pager.actor.task, pager.port));
        let size = offsets.end - offsets.start;
        let mut values = [address, size, 0, 0, 0, offsets.start, copy.into(), 3, 7, 1].map(Number);
        values[4] = Value::Right(Disposition::MoveSend, name);
        self.call(actor, "vm_map", SELF, &values)
    }

    /// Reads a page's stamp as the processor would, and replaces it if `new` is given. `None` if
    /// the thread is left waiting, or has gone.
    pub(super) fn touch(&mut self, actor: Actor, address: u64, new: Option<u64>) -> Option<u64> {
        for _ in 0..2 {
            let space = self.kernel.tasks.get(actor.task)?.map.hardware.space();
            if let Some(it) = space.mappings.get(&address).filter(|it| it.writable || new.is_none())
            {
                let bytes = &mut it.bytes.borrow_mut()[STAMP..][..8];
                let old = longs(bytes).next();
                bytes.copy_from_slice(&new.or(old)?.to_le_bytes());
                return old;
            }
            drop(space);
            self.kernel.can_run(actor.thread).then_some(())?;
            self.run(actor.thread, Trap::PageFault { address, write: new.is_some() });
            self.serve_pager();
        }
        None
    }
}
