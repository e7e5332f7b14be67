//! What the host asks of a running kernel, and what the kernel tells the host.
//!
//! The kernel takes requests between two traps, and answers each with one [`Event::Answer`], in
//! order. It goes on answering after [`Event::Ended`], with its state as it was at that moment.
//! Everything that comes from the guest is untrusted: text is bytes, and ids may dangle.

mod snapshot;
mod trace;

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};
/// Bytes that a guest chose. They need not be UTF-8, nor safe to print.
pub use serde_bytes::ByteBuf as Bytes;
pub use snapshot::*;
pub use trace::*;

use crate::Registers;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub u64);

        impl core::fmt::Display for $name {
            fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                self.0.fmt(formatter)
            }
        }
    )*};
}

ids! {
    /// Tasks are numbered from 1 in order of creation.
    TaskId;
    /// Threads are numbered from 1 in order of creation.
    ThreadId;
    /// Ports are numbered from 1 in order of creation.
    PortId;
    /// Ledgers are numbered from 1 in order of creation.
    LedgerId;
}

/// The tasks for which a snapshot goes into some detail.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    #[default]
    None,
    Task(TaskId),
    All,
}

impl Scope {
    pub fn includes(self, task: TaskId) -> bool {
        self == Scope::All || self == Scope::Task(task)
    }
}

/// What a snapshot holds beyond every task with its threads, slots and special ports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Detail {
    /// [`Task::names`], and in [`Snapshot::ports`] the ports that they name; for `All`, every port.
    pub names: Scope,
    /// [`Task::regions`].
    pub regions: Scope,
    /// [`Thread::context`].
    pub contexts: Scope,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    /// Answered by [`Answer::Snapshot`].
    Snapshot(Detail),
    /// Switches [`Event::Trace`] on or off.
    Trace(bool),
    /// Stops all threads until `Resume` or `Detach`. From now until `Detach`, a breakpoint, a step
    /// or an exception that no task handles pauses them again, with [`Event::Paused`].
    Pause,
    /// Lets threads run. The thread `step`, if any, pauses the machine after one instruction; it
    /// runs alone unless it blocks.
    Resume { step: Option<ThreadId> },
    /// Removes all breakpoints and lets threads run.
    Detach,
    /// Answered by [`Answer::Memory`], cut short at the first unmapped byte and at 64 KiB.
    /// Protection is ignored, and breakpoints are hidden.
    ReadMemory { task: TaskId, address: u64, size: u32 },
    /// Protection is ignored.
    WriteMemory { task: TaskId, address: u64, data: Bytes },
    /// Answered by [`Answer::Registers`].
    ReadRegisters(ThreadId),
    /// `floating` is in the 512-byte format of `fxsave`.
    WriteRegisters { thread: ThreadId, general: Box<Registers>, floating: Option<Bytes> },
    /// Sets or clears a breakpoint in every task that runs `image`, now or by later inheritance.
    Breakpoint { image: u32, address: u64, set: bool },
    /// Keeps the first task suspended until all these are checked in with the name server.
    Await(Vec<Bytes>),
    /// Switches [`Pause::Named`] on or off.
    Catch(bool),
    /// Says that a task runs a program that is not in the plan, and gives that an index. It holds
    /// until the task is named again. Its exceptions pause the machine even if they have a handler.
    Adopt { task: TaskId, image: u32 },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    Done,
    /// No such task, thread or memory.
    Refused,
    Snapshot(Box<Snapshot>),
    Memory(Bytes),
    Registers {
        general: Box<Registers>,
        floating: Bytes,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Event {
    Answer(Answer),
    /// Records in order, at most a tick after they happened. The kernel drops none.
    Trace(Vec<Record>),
    /// Nobody handled an exception, and its task is terminated. If that ends the machine,
    /// [`Event::Ended`] follows and the task stays as it was.
    Fault(Box<Fault>),
    /// A task that the host started, but not the first, exited with a status other than zero.
    Failed {
        task: TaskId,
        task_name: Bytes,
        status: i32,
    },
    /// The machine paused for the debugger.
    Paused {
        thread: ThreadId,
        reason: Pause,
    },
    /// No thread can run again, and the plan said to stay up. Sent once.
    Deadlocked,
    /// No thread will run again.
    Ended(End),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Pause {
    /// The thread's `rip` is the breakpoint's address.
    Breakpoint,
    Step,
    /// When the machine resumes, this goes to its handler or terminates the task.
    Exception(Exception),
    /// The thread is the first to run since its task was named, as a loader does for a new program.
    Named,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum End {
    /// The first task called `task_exit`.
    Exit(i32),
    /// The first task was terminated.
    Terminated,
    /// A task called `host_reboot`.
    Reboot,
    /// The first task, or an essential one, took an exception that nobody handled.
    Exception(Exception),
    Deadlock,
    /// The task at this index in the plan could not be started.
    CannotStart {
        task: u32,
        reason: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exception {
    /// One of the `EXC_*` constants.
    pub kind: i32,
    /// For a bad access, a return code.
    pub code: i32,
    /// For a bad access, the address.
    pub subcode: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    pub task: TaskId,
    pub parent: Option<TaskId>,
    pub task_name: Bytes,
    pub image: Option<u32>,
    pub thread: ThreadId,
    pub exception: Exception,
    pub context: Context,
}
