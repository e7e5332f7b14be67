//! Threads that wait for a page, or for the memory to make one.
//!
//! Whatever met an absent page has changed nothing, and is done again when the page has come. There
//! are four such things, and no routine knows that it can be one of them.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::Range;

use machvm_abi::Code;

use super::thread::{Interruption, Wait};
use crate::Kernel;
use crate::arena::ThreadKey;
use crate::ipc::{Message, Work};
use crate::kernel::Caller;
use crate::ledger::Charge;
use crate::machine::Machine;
use crate::vm::{Absent, Hold, Snapshot, Stop};

/// In milliseconds: how long a thread leaves pagers to free memory before it tries again.
const MEMORY_DELAY: u32 = 1;

/// The length of the `syscall` instruction.
const SYSCALL_SIZE: u64 = 2;

/// How far a request has got that need not start again from nothing.
pub(crate) struct Progress<M: Machine> {
    pub(crate) resumed: bool,
    /// In bytes.
    pub(crate) done: u64,
    /// What it copied before it changed anything.
    pub(crate) source: Option<Snapshot<M>>,
}

impl<M: Machine> Default for Progress<M> {
    fn default() -> Self {
        Progress { resumed: false, done: 0, source: None }
    }
}

/// What is done again.
pub(crate) enum Retry<M: Machine> {
    Fault {
        address: u64,
        write: bool,
    },
    /// The thread runs: into the same trap, or after the write that it is owed.
    Run,
    Request(Box<Message<M>>, Box<Progress<M>>),
    /// The message has stayed in its queue.
    Receive,
}

/// A page, or with `None` memory.
pub(crate) type Awaited<M> = Option<Absent<M>>;

pub(crate) struct PageWait<M: Machine> {
    pub(crate) awaited: Awaited<M>,
    pub(crate) retry: Retry<M>,
}

/// The result of a trap that could not be written yet, and is before the thread runs again.
pub(crate) struct OwedWrite {
    address: u64,
    bytes: Vec<u8>,
    pub(crate) _charge: Charge,
}

impl<M: Machine> Kernel<M> {
    /// Sets in motion what `thread` is to wait for, or returns the code with which its access fails.
    pub(crate) fn awaited(&mut self, thread: ThreadKey, stop: Stop<M>) -> Result<Awaited<M>, Code> {
        let code = match stop {
            Stop::Absent(absent) => match self.ask_pager(self.threads[thread].task, &absent) {
                Ok(()) => return Ok(Some(absent)),
                Err(shortage) => shortage.into(),
            },
            Stop::Refused(code) => code,
        };
        if code == Code::KERN_RESOURCE_SHORTAGE && self.relieve() { Ok(None) } else { Err(code) }
    }

    pub(crate) fn wait_for(&mut self, thread: ThreadKey, awaited: Awaited<M>, retry: Retry<M>) {
        if let Some(Absent { object, offsets, .. }) = &awaited {
            object.waiters.borrow_mut().insert((offsets.start, thread));
        }
        let timeout = awaited.is_none().then_some(MEMORY_DELAY);
        self.block(thread, Wait::Page(PageWait { awaited, retry }), timeout);
    }

    /// Has `thread` wait for what stopped it, or returns the code with which its access fails.
    pub(crate) fn wait_out(
        &mut self,
        thread: ThreadKey,
        stop: Stop<M>,
        retry: Retry<M>,
    ) -> Result<(), Code> {
        self.awaited(thread, stop).map(|awaited| self.wait_for(thread, awaited, retry))
    }

    /// The same for a trap, which the thread then makes again. Until it does, it has not made it.
    pub(crate) fn repeat_trap(&mut self, thread: ThreadKey, stop: Stop<M>) -> Result<(), Code> {
        let awaited = self.awaited(thread, stop)?;
        let it = &mut self.threads[thread];
        it.awaited_object = awaited.as_ref().map(|absent| absent.object.clone());
        it.registers.rip = it.registers.rip.wrapping_sub(SYSCALL_SIZE);
        self.wait_for(thread, awaited, Retry::Run);
        Ok(())
    }

    /// Has each thread that waits for a page in `offsets` try again.
    pub(crate) fn wake_from_pages(&mut self, object: &Hold<M>, offsets: Range<u64>) {
        let waiters = object.waiters.borrow();
        let from = waiters.range((offsets.start, ThreadKey::LOWEST)..);
        let woken = from.take_while(|(offset, _)| *offset < offsets.end);
        self.work.extend(woken.map(|(_, thread)| Work::Retry(*thread)));
    }

    /// Does again what a thread waits to do, if it still does.
    pub(crate) fn retry(&mut self, thread: ThreadKey) {
        if self.threads.get(thread).is_some_and(|it| matches!(it.wait, Some(Wait::Page(_)))) {
            self.interrupt(thread, Interruption::Timeout);
        }
    }

    /// Goes on with a thread whose wait has ended.
    pub(super) fn end_page_wait(&mut self, thread: ThreadKey, retry: Retry<M>, aborted: bool) {
        let caller = self.caller.replace(Caller { task: self.threads[thread].task, thread });
        match (retry, aborted) {
            // This saves a second fault. A suspended thread takes that when it runs, if it still does.
            (Retry::Fault { address, write }, false) if self.can_run(thread) => {
                self.page_fault(thread, address, write);
            }
            (Retry::Run, true) => self.threads[thread].owed_write = None,
            (Retry::Fault { .. } | Retry::Run, _) => {}
            (Retry::Request(message, progress), false) => {
                self.serve(message, Progress { resumed: true, ..*progress });
                if self.threads.get(thread).is_some_and(|thread| thread.wait.is_none()) {
                    self.work.push_back(Work::Receive(thread));
                }
            }
            (Retry::Request(message, _), true) => self.abandon_send(thread, message, false),
            (Retry::Receive, false) => self.work.push_back(Work::Receive(thread)),
            (Retry::Receive, true) => self.finish_transfer(thread, Code::MACH_RCV_INTERRUPTED),
        }
        self.caller = caller;
    }

    /// Writes part of a trap's result, now or before `thread` runs again. A bad address is no error.
    pub(crate) fn write_result(&mut self, thread: ThreadKey, address: u64, bytes: &[u8]) {
        let task = &mut self.tasks[self.threads[thread].task];
        if let Err(Stop::Absent(_)) = task.map.write(&mut self.machine, address, bytes) {
            let _charge = task.ledgers.wired.force(bytes.len() as u64);
            let owed = OwedWrite { address, bytes: bytes.to_vec(), _charge };
            self.threads[thread].owed_write = Some(Box::new(owed));
        }
    }

    /// Makes the write that `thread` is owed, or has it wait. Returns whether it may run.
    pub(crate) fn pay_write(&mut self, thread: ThreadKey) -> bool {
        let Some(owed) = self.threads[thread].owed_write.take() else { return true };
        let map = &mut self.tasks[self.threads[thread].task].map;
        if let Err(stop) = map.write(&mut self.machine, owed.address, &owed.bytes)
            && self.wait_out(thread, stop, Retry::Run).is_ok()
        {
            self.threads[thread].owed_write = Some(owed);
        }
        self.settle();
        self.can_run(thread) && self.threads[thread].owed_write.is_none()
    }
}
