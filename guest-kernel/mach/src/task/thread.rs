//! Threads, and what they wait for.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

use machvm_abi::inspect::Action;
use machvm_abi::{Code, Registers};

use crate::Kernel;
use crate::arena::{PortKey, TaskKey, ThreadKey};
use crate::ipc::{Holder, Message, Object, Port, Right, Source, Transfer, trim};
use crate::ledger::{Shortage, cost_of};
use crate::machine::{ExtendedState, INTERRUPT_FLAG, Machine};
use crate::task::exception::{Handlers, Raised};
use crate::task::gsync::WordWait;
use crate::task::paging::{OwedWrite, PageWait, Retry};
use crate::task::scheduler::Rank;
use crate::vm::Hold;

pub(crate) struct Thread<M: Machine> {
    pub(crate) task: TaskKey,
    /// The port that stands for it.
    pub(crate) port: PortKey,
    /// Its task's, until it is `named`.
    pub(crate) name: Vec<u8>,
    pub(crate) named: bool,

    pub(crate) registers: Registers,
    pub(crate) extended: M::ExtendedState,
    /// Whether `extended` may have left its state after reset.
    pub(crate) has_float_state: bool,
    /// They are kept, but never loaded.
    pub(crate) debug_registers: [u32; 8],

    /// What `mach_thread_self` returns: its own port, unless that has been replaced.
    pub(crate) kernel_port: Option<Right>,
    pub(crate) handlers: Handlers,

    /// The arguments of its last `mach_msg`.
    pub(crate) transfer: Transfer,
    pub(crate) wait: Option<Wait<M>>,
    pub(crate) owed_write: Option<Box<OwedWrite>>,
    /// The object that its last trap waited for, which must last until that has been made again.
    pub(crate) awaited_object: Option<Hold<M>>,
    pub(crate) deadline: Option<u64>,
    pub(crate) suspend_count: u32,
    /// Whether it has been aborted while suspended.
    pub(crate) halted: bool,

    /// Its place, while it is in the ready queue.
    pub(crate) rank: Option<Rank>,
    /// Whether it is there for having been woken, and not for having had its turn.
    pub(crate) just_woken: bool,
    /// Whether it has asked for a worse place than its priority gives it.
    pub(crate) depressed: bool,
    pub(crate) priority: i32,
    pub(crate) maximum_priority: i32,
    /// In milliseconds, if its policy is `POLICY_FIXEDPRI`.
    pub(crate) fixed_quantum: Option<u32>,

    pub(crate) created: u64,
    pub(crate) last_ran: u64,
    pub(crate) cpu_time: u64,
}

/// What a blocked thread waits for. It is also on that thing's list of waiters, if it has one.
pub(crate) enum Wait<M: Machine> {
    /// Room in the queue of the message's destination.
    Send(Box<Message<M>>),
    Receive(Source),
    Word(WordWait),
    Exception(Raised),
    Page(PageWait<M>),
    Sleep,
}

/// Why a wait ends without what it was for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Interruption {
    Timeout,
    Abort,
}

impl<M: Machine> Thread<M> {
    pub(crate) fn set_result(&mut self, code: Code) {
        self.registers.rax = code.0.cast_unsigned().into();
    }
}

/// Takes a thread off a list of waiters. Most often it is the oldest, or among the newest.
fn leave(waiters: &mut VecDeque<ThreadKey>, thread: ThreadKey) {
    if waiters.pop_front_if(|first| *first == thread).is_none()
        && let Some(position) = waiters.iter().rposition(|waiter| *waiter == thread)
    {
        waiters.remove(position);
    }
    trim(waiters);
}

impl<M: Machine> Kernel<M> {
    /// Creates a thread with a suspend count of one.
    pub(crate) fn create_thread(&mut self, task: TaskKey) -> Result<ThreadKey, Shortage> {
        let extended = M::ExtendedState::default();
        // The port's charge covers the thread, with room for its name, handlers and queue places.
        let cost = cost_of::<Thread<M>>() + extended.bytes().len() as u64 + Port::<M>::COST + 512;
        let charge = self.tasks[task].ledgers.wired.charge(cost, self.headroom())?;
        let port =
            self.create_port(Holder::Kernel(Object::Thread(self.threads.next_key())), charge);
        let now = self.machine.now();
        let maximum_priority =
            self.tasks[task].maximum_priority.unwrap_or(self.scheduler.maximum_priority);
        let thread = Thread {
            task,
            port,
            name: self.tasks[task].name.for_thread(),
            named: false,
            registers: Registers { rflags: INTERRUPT_FLAG, ..Registers::default() },
            extended,
            has_float_state: false,
            debug_registers: [0; 8],
            kernel_port: Some(self.copy_send(port)),
            handlers: Handlers::default(),
            transfer: Transfer::default(),
            wait: None,
            owed_write: None,
            awaited_object: None,
            deadline: None,
            suspend_count: 1,
            halted: false,
            rank: None,
            just_woken: false,
            depressed: false,
            priority: self.tasks[task].priority.max(maximum_priority),
            maximum_priority,
            fixed_quantum: None,
            created: now,
            last_ran: now,
            cpu_time: 0,
        };
        let key = self.threads.insert(thread);
        self.tasks[task].threads.insert(key);
        self.trace(|_| Action::ThreadCreated { task: task.id, thread: key.id });
        Ok(key)
    }

    pub(crate) fn terminate_thread(&mut self, key: ThreadKey) {
        match self.withdraw(key) {
            Some(
                Wait::Send(message)
                | Wait::Page(PageWait { retry: Retry::Request(message, _), .. }),
            ) => self.destroy_message(message),
            Some(Wait::Word(wait)) => self.answer(wait.reply, Err(Code::KERN_INTERRUPTED)),
            _ => {}
        }
        self.dequeue(key);
        let Some(thread) = self.threads.remove(key) else { return };
        let task = &mut self.tasks[thread.task];
        task.threads.remove(&key);
        task.past_cpu_time += thread.cpu_time;
        self.trace(|_| Action::ThreadDied { task: thread.task.id, thread: key.id });
        self.release_all([thread.kernel_port]);
        self.release_handlers(thread.handlers);
        self.destroy_port(thread.port);
    }

    /// Ends a thread's wait, if it has one, and takes it off the list that it waited on.
    pub(crate) fn withdraw(&mut self, key: ThreadKey) -> Option<Wait<M>> {
        let wait = self.unblock(key)?;
        match &wait {
            Wait::Send(message) => leave(&mut self.ports[message.destination.port].senders, key),
            Wait::Receive(source) => leave(self.receivers_mut(*source), key),
            Wait::Word(wait) => self.word_waiters.remove(wait),
            Wait::Page(PageWait { awaited: Some(absent), .. }) => {
                absent.object.waiters.borrow_mut().remove(&(absent.offsets.start, key));
            }
            Wait::Exception(_) | Wait::Page(_) | Wait::Sleep => {}
        }
        Some(wait)
    }

    /// Ends a thread's wait early. One that waited for an exception handler faults afresh.
    pub(crate) fn interrupt(&mut self, key: ThreadKey, why: Interruption) {
        let timed_out = why == Interruption::Timeout;
        match self.withdraw(key) {
            Some(Wait::Send(message)) => self.abandon_send(key, message, timed_out),
            Some(Wait::Receive(_)) if timed_out => {
                self.finish_transfer(key, Code::MACH_RCV_TIMED_OUT)
            }
            Some(Wait::Receive(_)) => self.finish_transfer(key, Code::MACH_RCV_INTERRUPTED),
            Some(Wait::Word(wait)) if timed_out => {
                self.end_word_wait(key, wait, Code::KERN_TIMEDOUT)
            }
            Some(Wait::Word(wait)) => self.end_word_wait(key, wait, Code::KERN_INTERRUPTED),
            Some(Wait::Exception(raised)) => self.destroy_port(raised.reply_port),
            // The page's object must last until the next try has its own hold.
            Some(Wait::Page(PageWait { retry, awaited: _held })) => {
                self.end_page_wait(key, retry, !timed_out)
            }
            Some(Wait::Sleep) | None => {}
        }
    }

    pub(crate) fn set_thread_suspend_count(&mut self, key: ThreadKey, count: u32) {
        self.threads[key].suspend_count = count;
        self.reschedule(key);
    }
}
