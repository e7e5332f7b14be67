//! Tasks copy, share and send memory at random, beside a model that copies everything at once.
//! Some of it is a file, whose pager locks, cleans and flushes pages as it likes.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use fastrand::Rng;
use machvm_abi::constants::*;
use machvm_abi::message::{Disposition, Name};
use machvm_abi::routines::Kind;
use machvm_abi::{Code, PAGE_SIZE};

use super::episodes;
use super::pager::{FilePager, STAMP};
use super::world::Value::{self, Number};
use super::world::{Actor, SELF, World, message};
use crate::convert::{index, longs, saturated};

const EPISODE: u64 = 500;
const PAGES: usize = 32;
const FILE_PAGES: usize = 12;
const MOST_TASKS: usize = 5;

#[derive(Clone)]
struct Page {
    stamp: Rc<Cell<u64>>,
    protection: i32,
    inheritance: i32,
}

impl Page {
    fn new(stamp: u64) -> Page {
        let stamp = Rc::new(stamp.into());
        Page { stamp, protection: VM_PROT_DEFAULT, inheritance: VM_INHERIT_COPY }
    }

    fn inherited(&self) -> Option<Page> {
        match self.inheritance {
            VM_INHERIT_SHARE => Some(self.clone()),
            VM_INHERIT_COPY => Some(Page { stamp: Page::new(self.stamp.get()).stamp, ..*self }),
            _ => None,
        }
    }
}

struct Task {
    actor: Actor,
    pages: [Option<Page>; PAGES],
    /// A port, and the stamps of the memory in each message that is queued there.
    mailbox: (Name, VecDeque<Vec<u64>>),
}

impl Task {
    /// The stamps in `range`, if all of it allows `access`.
    fn stamps(&self, range: Range<usize>, access: i32) -> Option<Vec<u64>> {
        let pages = self.pages[range].iter().map(Option::as_ref);
        pages
            .map(|it| it.filter(|it| it.protection & access == access).map(|it| it.stamp.get()))
            .collect()
    }
}

fn address(page: usize) -> u64 {
    0x1f_8000 + size(page)
}

fn size(pages: usize) -> u64 {
    pages as u64 * PAGE_SIZE
}

fn integer(value: i32) -> Value {
    Number(value.cast_unsigned().into())
}

struct Trial {
    world: World,
    random: Rng,
    tasks: Vec<Task>,
    /// What the file holds, in the kernel or with its pager.
    file: [Rc<Cell<u64>>; FILE_PAGES],
}

impl Trial {
    fn join(&mut self, actor: Actor, pages: [Option<Page>; PAGES]) {
        let mailbox = (self.world.new_port(actor).unwrap(), VecDeque::new());
        self.tasks.push(Task { actor, pages, mailbox });
    }

    /// Has task `by` call a routine on task `on`.
    fn call(&mut self, [by, on]: [usize; 2], name: &str, values: &[Value]) -> Option<Vec<u64>> {
        let (actor, port) = (self.tasks[by].actor, self.tasks[on].actor.task);
        let target = self.world.grant(actor.task, self.world.kernel.tasks[port].port);
        self.world.call(actor, name, target, values).ok()
    }

    /// Reads or writes as the processor would: through the page tables.
    fn touch(&mut self, task: usize, page: usize, write: bool) {
        let (actor @ Actor { task: key, .. }, address) = (self.tasks[task].actor, address(page));
        let access = if write { VM_PROT_DEFAULT } else { VM_PROT_READ };
        let model = self.tasks[task].pages[page].as_ref();
        let translate = |world: &World| {
            let space = world.kernel.tasks[key].map.hardware.space();
            let mapping = space.mappings.get(&address);
            mapping.filter(|it| it.writable || !write).map(|it| it.bytes.clone())
        };
        let Some(model) = model.filter(|page| page.protection & access == access) else {
            let fault = self
                .world
                .with(|it| it.tasks[key].map.fault(&mut it.machine, address, write).is_err());
            return assert!(fault && translate(&self.world).is_none());
        };
        let new = write.then(|| self.random.u64(..));
        assert_eq!(self.world.touch(actor, address, new), Some(model.stamp.get()));
        model.stamp.update(|stamp| new.unwrap_or(stamp));
    }

    fn stamp_at(&self, task: usize, address: u64) -> Option<u64> {
        let map = &self.world.kernel.tasks[self.tasks[task].actor.task].map;
        longs(&map.peek(address + STAMP as u64, 8)).next()
    }

    /// Checks memory that a task has been handed, and has it deallocate that.
    fn inspect(&mut self, task: usize, start: u64, stamps: &[u64]) {
        for (page, stamp) in stamps.iter().enumerate() {
            let actor = self.tasks[task].actor;
            assert_eq!(self.world.touch(actor, start + size(page), None), Some(*stamp));
        }
        // This must not show through to where the memory came from.
        self.world.store(self.tasks[task].actor.task, start + STAMP as u64, &[0xee; 8]);
        self.call([task; 2], "vm_deallocate", &[Number(start), Number(size(stamps.len()))])
            .unwrap();
    }

    /// Copies within `one`, or from `one` to `other`.
    fn copy(&mut self, [one, other]: [usize; 2], range: Range<usize>) {
        let (from, bytes) = (address(range.start), size(range.len()));
        let to = self.random.usize(..=PAGES - range.len());
        let done = if one == other {
            self.call([one; 2], "vm_copy", &[Number(from), Number(bytes), Number(address(to))])
        } else {
            let data = Value::Memory(from, saturated(bytes));
            self.call([one, other], "vm_write", &[Number(address(to)), data])
        };
        let writable = self.tasks[other].stamps(to..to + range.len(), VM_PROT_WRITE);
        let stamps = writable.and(self.tasks[one].stamps(range, VM_PROT_READ));
        assert_eq!(done.is_some(), stamps.is_some());
        for (page, stamp) in self.tasks[other].pages[to..].iter().zip(stamps.unwrap_or_default()) {
            page.as_ref().unwrap().stamp.set(stamp);
        }
    }

    /// Has `other` map a page of `one`, or a copy of it, through a proxy.
    fn map(&mut self, [one, other]: [usize; 2], from: usize) {
        let (to, copy) = (self.random.usize(..PAGES), self.random.bool());
        let (Some(page), None) =
            (self.tasks[one].pages[from].clone(), &self.tasks[other].pages[to])
        else {
            return;
        };
        let values = [Number(address(from)), integer(VM_PROT_ALL), Number(PAGE_SIZE)];
        let proxy = self.call([other, one], "vm_region_create_proxy", &values).unwrap()[0];
        let mut values = [address(to), PAGE_SIZE, 0, 0, 0, 0, copy.into(), 3, 7, 1].map(Number);
        values[4] = Value::Right(Disposition::MoveSend, Name::from_field(proxy));
        self.call([other; 2], "vm_map", &values).unwrap();
        let new = Page::new(page.stamp.get());
        self.tasks[other].pages[to] =
            Some(if copy { new } else { Page { stamp: page.stamp, ..new } });
    }

    /// Has a task map part of the file, or a copy of it.
    fn map_file(&mut self, task: usize, range: Range<usize>) {
        let (count, copy) = (range.len().min(FILE_PAGES), self.random.bool());
        let (first, to) = (self.random.usize(..=FILE_PAGES - count), range.start);
        self.call([task; 2], "vm_deallocate", &[address(to), size(count)].map(Number)).unwrap();
        let actor = self.tasks[task].actor;
        self.world.map_file(actor, address(to), size(first)..size(first + count), copy).unwrap();
        for (page, stamp) in
            self.tasks[task].pages[to..to + count].iter_mut().zip(&self.file[first..])
        {
            let new = Page::new(stamp.get());
            *page = Some(if copy { new } else { Page { stamp: stamp.clone(), ..new } });
        }
    }

    /// Has the pager do something that loses no data.
    fn disturb(&mut self) {
        let (first, flush) = (self.random.usize(..FILE_PAGES), self.random.bool());
        let returning = self.random.i32(i32::from(flush)..3);
        let lock = self.random.choice([0, VM_PROT_WRITE, VM_PROT_ALL, VM_PROT_NO_CHANGE]).unwrap();
        let offsets = size(first)..size(self.random.usize(first..=FILE_PAGES));
        self.world.lock_file(offsets, returning, flush, lock);
    }

    fn post(&mut self, [one, other]: [usize; 2], range: Range<usize>) {
        let (sender, mut body) = (self.tasks[one].actor, Vec::new());
        let port = self.world.port(self.tasks[other].actor.task, self.tasks[other].mailbox.0);
        let destination = (Disposition::MoveSend, self.world.grant(sender.task, port));
        Value::Memory(address(range.start), saturated(size(range.len())))
            .push(Kind::Bytes, &mut body);
        let code = self.world.send(sender, &message(destination, None, 0, &body));
        match self.tasks[one].stamps(range, VM_PROT_READ) {
            Some(stamps) if code == Code::KERN_SUCCESS => {
                self.tasks[other].mailbox.1.push_back(stamps)
            }
            Some(stamps) => {
                assert_eq!(code, Code::MACH_SEND_TIMED_OUT);
                self.inspect(one, self.world.received(sender.task).unwrap().1[0], &stamps);
            }
            None => assert_eq!(code, Code::MACH_SEND_INVALID_MEMORY),
        }
    }

    fn step(&mut self) {
        let both @ [one, other] = [(); 2].map(|()| self.random.usize(..self.tasks.len()));
        let start = self.random.usize(..PAGES);
        let range = start..PAGES.min(start + self.random.choice([1, 1, 2, 3, 16]).unwrap());
        let (at, bytes) = (Number(address(start)), Number(size(range.len())));
        let (actor, choice) = (self.tasks[one].actor, self.random.i32(..3).rem_euclid(3));
        match self.random.u8(..29) {
            0..4 => {
                let done = self.call(both, "vm_allocate", &[at, bytes, Number(0)]).is_some();
                let pages = &mut self.tasks[other].pages[range];
                assert_eq!(done, pages.iter().all(Option::is_none));
                pages.iter_mut().filter(|_| done).for_each(|page| *page = Some(Page::new(0)));
            }
            4 => {
                self.call(both, "vm_deallocate", &[at, bytes]).unwrap();
                self.tasks[other].pages[range].fill(None);
            }
            5 => {
                let protection = self.random.choice([0, 1, 2, 3, 3, 3, 3, 7]).unwrap();
                self.call(both, "vm_protect", &[at, bytes, Number(0), integer(protection)])
                    .unwrap();
                let pages = self.tasks[other].pages[range].iter_mut().flatten();
                pages.for_each(|page| page.protection = protection);
            }
            6 => {
                self.call(both, "vm_inherit", &[at, bytes, integer(choice)]).unwrap();
                let pages = self.tasks[other].pages[range].iter_mut().flatten();
                pages.for_each(|page| page.inheritance = choice);
            }
            7..15 => range.for_each(|page| self.touch(one, page, choice != 0)),
            15..18 => self.copy(both, range),
            18 => {
                let copy = self.call(both, "vm_read", &[at, bytes]);
                let stamps = self.tasks[other].stamps(range, VM_PROT_READ);
                assert_eq!(copy.is_some(), stamps.is_some());
                copy.zip(stamps).into_iter().for_each(|(copy, it)| self.inspect(one, copy[0], &it));
            }
            19 => self.map(both, start),
            24 | 25 => self.map_file(one, range),
            26..29 => self.disturb(),
            20 | 21 => self.post(both, range),
            22 => {
                let Some(stamps) = self.tasks[one].mailbox.1.pop_front() else { return };
                let code = self.world.transfer(actor, MACH_RCV_MSG, &[], self.tasks[one].mailbox.0);
                assert_eq!(code, Some(Code::KERN_SUCCESS));
                self.inspect(one, self.world.received(actor.task).unwrap().1[0], &stamps);
            }
            _ if self.tasks.len() < MOST_TASKS => {
                let child = self.world.obtain(actor, "task_create", SELF, &[Number(1)]);
                let child = self.world.start(self.world.task_named(actor.task, child)).unwrap();
                let pages = self.tasks[one].pages.each_ref().map(|it| it.as_ref()?.inherited());
                self.join(child, pages);
            }
            _ if one != other => {
                self.call(both, "task_terminate", &[]).unwrap();
                self.tasks.remove(other);
            }
            _ => {}
        }
    }
}

#[test]
fn copied_shared_and_sent_memory_matches_a_model_that_copies_at_once() {
    for episode in episodes(EPISODE, 50_000) {
        let mut world = World::new(64 << 20);
        // Only a task without a limit has pages filled ahead of its faults.
        let root =
            if episode.0.is_multiple_of(2) { world.confined(32 << 20) } else { world.child() };
        let mut random = Rng::with_seed(episode.0);
        let strategy = random.choice([MEMORY_OBJECT_COPY_NONE, MEMORY_OBJECT_COPY_DELAY]).unwrap();
        let pager = FilePager::start(&mut world, None, FILE_PAGES);
        let file = std::array::from_fn(|page| Rc::new(pager.stamps[page].into()));
        let (may_cache, whims) = (random.bool(), Some(random.fork()));
        world.pager = Some(FilePager { may_cache, strategy, whims, ..pager });
        let mut trial = Trial { world, random, tasks: Vec::new(), file };
        trial.join(root, [const { None }; PAGES]);
        for _ in 0..index(EPISODE) {
            trial.step();
            trial.world.serve_pager();
            trial.world.kernel.audit();
            for (number, task) in trial.tasks.iter().enumerate() {
                for (page, model) in task.pages.iter().enumerate() {
                    let expected = model.as_ref().map(|page| page.stamp.get());
                    let found = trial.stamp_at(number, address(page));
                    let map = &trial.world.kernel.tasks[task.actor.task].map;
                    let region = map.regions.at(address(page));
                    let is_absent =
                        found.is_none() && region.is_some_and(|it| it.object().is_some());
                    assert!(found == expected || is_absent && expected.is_some(), "page {page}");
                }
            }
        }
        trial.world.lock_file(0..size(FILE_PAGES), MEMORY_OBJECT_RETURN_DIRTY, false, 0);
        assert_eq!(trial.world.pager.take().unwrap().stamps, trial.file.map(|stamp| stamp.get()));
        trial.world.tear_down();
    }
}
