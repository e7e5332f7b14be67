//! The kernel's state, and the loop that runs threads and handles their traps.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use machvm_abi::boot::Plan;
use machvm_abi::inspect::{End, Event, LedgerId, PortId, Record, TaskId, ThreadId};

use crate::arena::{Arena, PortKey, SetId, TaskKey, ThreadKey};
use crate::clock::{Clock, MILLISECOND};
use crate::device::Devices;
use crate::inspect::{Debugger, Inspection};
use crate::ipc::{Port, PortSet, Reply, Right, Tallies, Work};
use crate::ledger::{Headroom, LedgerObject, Ledgers, Shortage};
use crate::machine::{Machine, Trap};
use crate::storage::Storage;
use crate::task::Task;
use crate::task::gsync::WordWaiters;
use crate::task::paging::Progress;
use crate::task::sample::Samples;
use crate::task::scheduler::Scheduler;
use crate::task::servers::Servers;
use crate::task::thread::Thread;
use crate::vm::{Counters, Pagers, Proxies};

/// Even a thread that is alone gets a tick this often, at which the machine tidies its memory.
const LONGEST_QUIET: u64 = 100 * MILLISECOND;

/// A Mach kernel on the machine `M`.
pub struct Kernel<M: Machine> {
    pub(crate) machine: M,
    pub(crate) plan: Plan<'static>,
    pub(crate) life: Life,

    pub(crate) tasks: Arena<TaskId, Task<M>>,
    pub(crate) threads: Arena<ThreadId, Thread<M>>,
    pub(crate) ports: Arena<PortId, Port<M>>,
    pub(crate) sets: Arena<SetId, PortSet>,
    pub(crate) ledgers: Arena<LedgerId, LedgerObject>,
    pub(crate) tallies: Tallies,
    pub(crate) proxies: Proxies<M>,
    pub(crate) pagers: Pagers<M>,

    pub(crate) first_task: Option<TaskKey>,
    pub(crate) kernel_task: Option<TaskKey>,
    /// Until they are first used.
    pub(crate) dormant_servers: Option<Servers>,
    pub(crate) host: HostPorts,
    /// The roots that pay for the servers and for the kernel's own ports.
    pub(crate) system: Ledgers,
    pub(crate) new_task_request: Option<Right>,
    /// The paging of tasks that have gone.
    pub(crate) past_paging: Counters,

    pub(crate) scheduler: Scheduler,
    pub(crate) clock: Clock,
    pub(crate) storage: Storage,
    pub(crate) devices: Devices<M>,
    pub(crate) word_waiters: WordWaiters,
    pub(crate) samples: Samples,
    /// The records that the host has yet to get, while it wants them.
    pub(crate) trace: Option<Vec<Record>>,
    pub(crate) debugger: Debugger,
    pub(crate) inspection: Inspection,

    /// Whose trap is being handled.
    pub(crate) caller: Option<Caller>,
    /// Where the answer to the routine that is being served goes.
    pub(crate) reply: Option<Reply>,
    /// How far that routine had got when it last waited.
    pub(crate) progress: Progress<M>,
    pub(crate) work: VecDeque<Work<M>>,
}

/// The ports of the objects that there is one of. They never die.
pub(crate) struct HostPorts {
    pub(crate) name: PortKey,
    pub(crate) privileged: PortKey,
    pub(crate) security: PortKey,
    pub(crate) processor: PortKey,
    pub(crate) processor_name: PortKey,
    pub(crate) processor_set: PortKey,
    pub(crate) processor_set_name: PortKey,
    pub(crate) device_master: PortKey,
}

/// A thread that has trapped. What it asks for may terminate it or its task.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    pub(crate) task: TaskKey,
    pub(crate) thread: ThreadKey,
}

#[derive(PartialEq)]
pub(crate) enum Life {
    Running,
    /// The host has been told of a deadlock, and wants the machine to stay up.
    Deadlocked,
    Ending(End),
    Ended,
}

impl<M: Machine> Kernel<M> {
    /// Runs a thread up to its next trap and handles that, or waits if there is none to run.
    pub fn step(&mut self) {
        match self.next_thread() {
            Some(thread) => self.run(thread),
            None => self.rest(),
        }
        self.expire_timers();
        if let Life::Ending(end) = &self.life {
            let event = Event::Ended(end.clone());
            self.write_mapped_disks();
            self.settle();
            self.report(&event);
            self.life = Life::Ended;
        }
    }

    fn next_thread(&mut self) -> Option<ThreadKey> {
        if self.is_stopped() {
            return None;
        }
        self.schedule_step();
        let thread = (!self.is_stopped()).then(|| self.schedule())??;
        self.debugger_lets_run(thread).then_some(thread)
    }

    /// Whether threads are kept from running.
    pub(crate) fn is_stopped(&self) -> bool {
        self.debugger.is_paused() || matches!(self.life, Life::Ending(_) | Life::Ended)
    }

    fn run(&mut self, key: ThreadKey) {
        if self.threads[key].owed_write.is_some() && !self.pay_write(key) {
            return;
        }
        let trap = self.enter(key);
        self.account(key);
        let task = self.threads[key].task;
        self.caller = Some(Caller { task, thread: key });
        match trap {
            Trap::SystemCall => self.system_call(key),
            Trap::PageFault { address, write } => self.page_fault(key, address, write),
            Trap::Exception { vector, error } => self.processor_exception(key, vector, error),
            Trap::Interrupt => self.sample(key),
        }
        self.settle();
        self.caller = None;
        if self.has_cache() {
            self.keep_marks(self.tasks.get(task).map(|task| task.ledgers.paged.clone()).as_ref());
            self.settle();
        }
        if trap == Trap::Interrupt {
            self.attend_host();
        }
    }

    fn enter(&mut self, key: ThreadKey) -> Trap {
        let now = self.machine.now();
        self.devices.time.publish(&self.clock, now);
        self.machine.defer_ticks(self.time_without_ticks(key, now));
        let thread = &mut self.threads[key];
        let map = &mut self.tasks[thread.task].map;
        if map.hardware.table_memory() == 0 {
            map.map_first_pages(&self.machine);
            // The machine needs some page tables to enter. The first two faults are certain anyway.
            let _ = map.fault(&mut self.machine, thread.registers.rsp.wrapping_sub(8), true);
            if map.fault(&mut self.machine, thread.registers.rip, false).is_err() {
                return Trap::PageFault { address: thread.registers.rip, write: false };
            }
        }
        thread.has_float_state = true;
        let (space, extended) = (map.hardware.space(), &mut thread.extended);
        self.debugger.watch(key, &mut thread.registers, |registers| {
            self.machine.run(&space, registers, extended)
        })
    }

    /// For how long a tick would find nothing to do while `thread` runs.
    fn time_without_ticks(&self, thread: ThreadKey, now: u64) -> u64 {
        let sampled = self.tasks[self.threads[thread].task].sample_port.is_some();
        if sampled
            || self.scheduler.has_contenders()
            || self.devices.time.is_mapped()
            || self.trace.is_some()
        {
            return 0;
        }
        self.scheduler.next_deadline().unwrap_or(u64::MAX).saturating_sub(now).min(LONGEST_QUIET)
    }

    /// Sleeps until there may be something to do, unless there never will be.
    fn rest(&mut self) {
        if !self.is_stopped() {
            if self.send_all_samples() {
                return self.settle();
            }
            // The host of a hosted machine ends it.
            let hopeless = self.scheduler.next_deadline().is_none()
                && !self.awaits_input()
                && !self.plan.hosted;
            if hopeless && !self.plan.outlive_deadlock {
                return self.end(End::Deadlock);
            }
            if hopeless && self.life == Life::Running {
                self.life = Life::Deadlocked;
                self.report(&Event::Deadlocked);
            }
        }
        if !matches!(self.life, Life::Ending(_)) {
            self.flush_trace();
            let deadline = self.scheduler.next_deadline().filter(|_| !self.is_stopped());
            self.machine.idle(deadline);
            self.scheduler.wake(self.machine.now());
            self.attend_host();
        }
    }

    fn attend_host(&mut self) {
        if !self.is_stopped() {
            self.serve_readers();
            self.settle();
        }
        self.flush_trace();
        while let Some(request) = self.machine.next_request() {
            let answer = self.answer_host(request);
            self.report(&Event::Answer(answer));
        }
    }

    /// Stops all threads for good once the trap at hand is handled. The first reason counts.
    pub(crate) fn end(&mut self, end: End) {
        if matches!(self.life, Life::Running | Life::Deadlocked) {
            self.life = Life::Ending(end);
        }
    }

    pub(crate) fn headroom(&self) -> Headroom {
        Headroom(self.machine.free_memory())
    }

    /// Checks that the caller could name an object that it has just paid for. Otherwise the reply
    /// would lose the only right to it.
    pub(crate) fn caller_has_room_for_name(&self) -> Result<(), Shortage> {
        self.tasks[self.caller().task].space.has_room(self.headroom())
    }

    /// The thread that made the trap or sent the request at hand.
    pub(crate) fn caller(&self) -> Caller {
        self.caller.expect("only threads make traps and requests")
    }
}
