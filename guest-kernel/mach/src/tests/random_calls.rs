//! Threads of many tasks make random traps and calls, and the kernel is audited after each.

use std::collections::BTreeSet;

use fastrand::Rng;
use machvm_abi::constants::*;
use machvm_abi::inspect::{Detail, Request, Scope};
use machvm_abi::message::{Disposition, Name};
use machvm_abi::routines::{self, Kind, REPLY_OFFSET, Routine};
use machvm_abi::{Code, PAGE_SIZE, trap};

use super::episodes;
use super::random_values::Chooser;
use super::world::{
    Actor, BUFFER, BUFFER_SIZE, REPLY, STACK, Value, World, body_of, message, routine,
};
use crate::clock::MILLISECOND;
use crate::ipc::Holding;
use crate::kernel::Life;
use crate::machine::{Input, Trap};
use crate::task::paging::{PageWait, Retry};
use crate::task::thread::{Interruption, Wait};

const EPISODE: u64 = 1000;
const DEFAULT_STEPS: u64 = 200_000;
const MOST_THREADS: usize = 14;

const PAGE_WAITS: [&str; 4] = ["a fault", "a trap", "a request", "a receive"];

/// Routines that make the states which are worth reaching, and so are called more often.
const FAVOURITES: [&str; 36] = [
    "mach_port_allocate",
    "mach_port_allocate",
    "mach_port_destroy",
    "mach_port_mod_refs",
    "mach_port_move_member",
    "mach_port_move_member",
    "mach_port_request_notification",
    "mach_port_request_notification",
    "mach_port_set_qlimit",
    "mach_port_extract_right",
    "task_create_with_ledgers",
    "task_set_exception_ports",
    "task_set_special_port",
    "ledger_create",
    "vm_allocate",
    "vm_allocate",
    "vm_inherit",
    "vm_region_create_proxy",
    "ledger_transfer",
    "gsync_wait",
    "gsync_wait",
    "gsync_wake",
    "gsync_requeue",
    "device_open",
    "device_map",
    "vm_map",
    "vm_map",
    "vm_map",
    "vm_region",
    "vm_copy",
    "vm_read",
    "memory_object_ready",
    "memory_object_ready",
    "memory_object_data_supply",
    "memory_object_data_supply",
    "memory_object_lock_request",
];

impl Chooser<'_> {
    /// `mach_msg`, with further options at random, and sometimes with damage to the message.
    fn transfer(&mut self, mut options: u32, mut message: Vec<u8>, from: Name) -> Option<Code> {
        for option in [MACH_SEND_TIMEOUT, MACH_RCV_TIMEOUT, MACH_RCV_TIMEOUT, MACH_RCV_LARGE] {
            options |= if self.one_in(3) { option } else { 0 };
        }
        for option in [MACH_SEND_NOTIFY, MACH_SEND_CANCEL, MACH_RCV_NOTIFY] {
            options |= if self.one_in(7) { option } else { 0 };
        }
        while !message.is_empty() && self.one_in(15) {
            let at = self.random.usize(..message.len());
            message[at] ^= 1 << self.random.u8(..8);
        }
        self.world.store(self.actor.task, BUFFER, &message);
        let mut arguments = [
            BUFFER,
            options.into(),
            message.len() as u64,
            if self.one_in(8) { self.pick(&[0, 32, 56]) } else { BUFFER_SIZE },
            from.0.into(),
            self.number("milliseconds"),
            self.receive_name().0.into(),
        ];
        if self.one_in(12) {
            // The message, or the place for one, may be in a pager's memory.
            arguments[0] = self.number("address");
            self.world.store(self.actor.task, arguments[0], &message);
        }
        if self.one_in(20) {
            arguments[self.random.usize(..4)] = self.number("address");
        }
        self.world.trap(self.actor, trap::MACH_MSG, &arguments)
    }

    fn source(&mut self) -> Name {
        self.name(|holding| holding.receive().is_some() || matches!(holding, Holding::Set(_)))
    }

    fn header_right(&mut self) -> (Disposition, Name) {
        let how = self.disposition();
        let how = if how == Disposition::MoveReceive { Disposition::CopySend } else { how };
        (how, self.name_for(how))
    }

    /// Returns whether the call was seen to succeed.
    fn call(&mut self, routine: &Routine) -> bool {
        let target = (Disposition::CopySend, self.target(routine.target));
        let mut values: Vec<Value> = routine.arguments.iter().map(|it| self.value(it)).collect();
        if routine.name.starts_with("gsync") && !self.one_in(4) {
            // Waiters and wakers have to meet.
            values[0] = Value::Number(STACK);
        }
        if routine.name == "vm_map" && self.one_in(2) {
            // Into the playground, from the start of an object, where pagers mostly answer.
            let address = self.number("address");
            self.world.with(|kernel| {
                kernel.vm_deallocate(self.actor.task, address, 4 * PAGE_SIZE).is_ok()
            });
            let fixed =
                [(0, address), (1, 3 * PAGE_SIZE), (2, 0), (3, 0), (5, 0), (7, 3), (8, 7), (9, 1)];
            fixed.into_iter().for_each(|(at, value)| values[at] = Value::Number(value));
        }
        let (reply, options) = match self.random.u8(..10) {
            0 => (None, MACH_SEND_MSG),
            1 => (Some(self.header_right()), MACH_SEND_MSG),
            _ => (Some((Disposition::MakeSendOnce, REPLY)), MACH_SEND_MSG | MACH_RCV_MSG),
        };
        self.transfer(
            options,
            message(target, reply, routine.id, &body_of(routine, &values)),
            REPLY,
        );
        let received = self.world.received(self.actor.task);
        received.is_some_and(|(id, results)| {
            id == routine.id + REPLY_OFFSET && results.first() == Some(&0)
        })
    }

    fn send(&mut self) {
        let destination = self.header_right();
        let reply = match self.random.u8(..6) {
            0..2 => None,
            2 => Some((self.disposition(), destination.1)),
            _ => Some(self.header_right()),
        };
        let mut body = Vec::new();
        (0..self.random.u8(..4)).for_each(|_| self.item(&mut body));
        let options = if self.one_in(4) { MACH_SEND_MSG | MACH_RCV_MSG } else { MACH_SEND_MSG };
        let from = self.source();
        self.transfer(options, message(destination, reply, 1, &body), from);
    }

    /// Uses a send-once right as an exception handler would.
    fn answer(&mut self) {
        let destination = (Disposition::MoveSendOnce, self.name_for(Disposition::MoveSendOnce));
        let (id, mut body) = (self.pick(&[2500, 2500, 2502, 2503]), Vec::new());
        Value::Number(self.number("low")).push(Kind::Integer, &mut body);
        if id != 2500 {
            routine("thread_set_state").arguments.iter().for_each(|it| {
                self.value(it).push(it.kind, &mut body);
            });
        }
        self.transfer(MACH_SEND_MSG, message(destination, None, id, &body), Name::NULL);
    }

    fn trap(&mut self) {
        let (number, _, roles) = self.pick(trap::ALL);
        let arguments: Vec<u64> = roles.iter().map(|it| self.trap_argument(number, it)).collect();
        let number = if self.one_in(20) { self.random.i32(-135..3) } else { number };
        self.world.trap(self.actor, number, &arguments);
    }

    fn fault(&mut self) {
        let map = &self.world.kernel.tasks[self.actor.task].map;
        let regions: Vec<_> = map.regions.iter().map(|it| (it.start, it.size())).collect();
        let paged = map.regions.iter().filter(|it| it.object().is_some() && self.random.bool());
        let paged: Vec<_> = paged.map(|it| (it.start, it.size())).collect();
        let trap = if regions.is_empty() || self.one_in(12) {
            Trap::Exception { vector: self.random.u8(..32), error: self.number("error") }
        } else {
            let (start, size) = self.pick(if paged.is_empty() { &regions } else { &paged });
            let address = start + self.random.u64(..size.min(16 * PAGE_SIZE));
            Trap::PageFault { address, write: self.one_in(2) }
        };
        self.world.run(self.actor.thread, trap);
    }

    /// Time passes, and the host has input or requests. The scheduler chooses who runs.
    fn tick(&mut self) {
        let Actor { task, thread } = self.actor;
        let all = if self.one_in(2) { Scope::All } else { Scope::Task(task.id) };
        let address = self.number("address");
        let requests = match self.random.u8(..24) {
            0 => vec![Request::Snapshot(Detail { names: all, regions: all, contexts: all })],
            1..4 => vec![Request::Trace(self.one_in(3))],
            4 => vec![Request::Pause, Request::Resume { step: Some(thread.id) }],
            5 => vec![Request::Breakpoint { image: 0, address, set: self.one_in(2) }],
            6 => vec![Request::ReadMemory { task: task.id, address, size: 9000 }],
            7 => vec![Request::WriteMemory { task: task.id, address, data: vec![1; 9].into() }],
            8 => vec![Request::ReadRegisters(thread.id), Request::Detach],
            _ => Vec::new(),
        };
        let input = self.pick(&[Input::Pending, Input::Pending, Input::Data(100), Input::End]);
        let time = self.pick(&[0, 5, 5, 30, 6000]) * MILLISECOND;
        self.world.with(|kernel| {
            kernel.machine.requests.extend(requests.iter().cloned());
            (kernel.machine.input, kernel.machine.trap) = (input, Trap::Interrupt);
            kernel.machine.now += time;
            kernel.step();
        });
    }
}

/// A thread that can run. New ones are started, and old ones ended, to keep some about.
fn choose_actor(world: &mut World, random: &mut Rng) -> Option<Actor> {
    let threads = world.kernel.threads.keys();
    let runnable = threads.iter().copied().filter(|it| world.kernel.can_run(*it));
    let chosen = random.choice(runnable.collect::<Vec<_>>());
    if let Some(thread) = chosen.filter(|_| random.u8(..20) != 0) {
        let actor = Actor { task: world.kernel.threads[thread].task, thread };
        if random.u8(..4) == 0 {
            world.furnish(actor);
        }
        if random.bool() {
            world.clear_reply_port(actor);
        }
        return world.kernel.can_run(thread).then_some(actor);
    }
    if let Some(old) = random.choice(threads.clone()).filter(|_| threads.len() >= MOST_THREADS) {
        world.with(|kernel| match random.bool() {
            true => kernel.terminate_thread(old),
            false => kernel.interrupt(old, Interruption::Abort),
        });
        return None;
    }
    let task = random.choice(world.kernel.tasks.keys())?;
    world.with(|kernel| kernel.set_task_suspend_count(task, 0));
    world.start(task).filter(|actor| world.kernel.can_run(actor.thread))
}

fn episode(seed: u64, succeeded: &mut BTreeSet<&str>) {
    let random = &mut Rng::with_seed(seed);
    let mut world = World::new(random.choice([1300 << 10, 2 << 20, 16 << 20]).unwrap());
    for _ in 0..random.u8(..3) {
        world.confined(random.u64(30_000..200_000));
    }
    let mut steps = 0;
    while steps < EPISODE {
        // An end or a pause would leave the rest of the episode idle.
        world.kernel.life = Life::Running;
        if world.kernel.is_stopped() {
            let request =
                if random.bool() { Request::Detach } else { Request::Resume { step: None } };
            world.with(|kernel| drop(kernel.answer_host(request)));
            continue;
        }
        let drought = (seed.is_multiple_of(4) && random.u8(..4) == 0).then(|| random.fork());
        *world.kernel.machine.pool.drought.borrow_mut() = None;
        let Some(actor) = choose_actor(&mut world, random) else {
            steps += u64::from(random.u8(..16) == 0);
            continue;
        };
        *world.kernel.machine.pool.drought.borrow_mut() = drought;
        let mut chooser = Chooser { world: &mut world, random, actor };
        match chooser.random.u8(..100) {
            roll @ 0..46 => {
                let favourite = routine(chooser.pick(&FAVOURITES));
                let any = &routines::KERNEL[chooser.random.usize(..routines::KERNEL.len())];
                let routine = if roll < 20 { favourite } else { any };
                succeeded.extend(chooser.call(routine).then_some(routine.name));
            }
            46..66 => chooser.send(),
            66..77 => {
                let from = chooser.source();
                chooser.transfer(MACH_RCV_MSG, Vec::new(), from);
            }
            77..80 => chooser.answer(),
            80..87 => chooser.trap(),
            87..95 => chooser.fault(),
            _ => chooser.tick(),
        }
        world.kernel.audit();
        let wait = world.kernel.threads.get(actor.thread).and_then(|thread| thread.wait.as_ref());
        if let Some(Wait::Page(PageWait { retry, .. })) = wait {
            succeeded.insert(match retry {
                Retry::Fault { .. } => PAGE_WAITS[0],
                Retry::Run => PAGE_WAITS[1],
                Retry::Request(..) => PAGE_WAITS[2],
                Retry::Receive => PAGE_WAITS[3],
            });
        }
        steps += 1;
    }
    world.tear_down();
}

#[test]
fn random_calls_keep_every_count_and_leave_nothing_behind() {
    let mut succeeded = BTreeSet::new();
    let count = episodes(EPISODE, DEFAULT_STEPS).map(|it| episode(it.0, &mut succeeded)).count();
    if count as u64 * EPISODE >= DEFAULT_STEPS {
        // This would show that the calls have stopped getting past the kernel's first checks.
        let able = routines::KERNEL.iter().filter(|it| !it.summary.starts_with("Fails"));
        let missed: Vec<_> = able.map(|it| it.name).filter(|it| !succeeded.contains(it)).collect();
        assert!(missed.len() < 8, "these routines never succeeded: {missed:?}");
        PAGE_WAITS
            .iter()
            .for_each(|it| assert!(succeeded.contains(it), "{it} never waited for a page"));
    }
}
