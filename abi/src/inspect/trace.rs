//! Messages as inspection shows them, and the records of a trace.

use alloc::boxed::Box;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Bytes, Exception, PortLink, TaskId, ThreadId};

/// A message in the kernel. The routine table gives names to its id and its items.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    pub id: i32,
    /// In bytes, with the header.
    pub size: u64,
    /// `None` for the kernel.
    pub sender: Option<TaskId>,
    pub destination: Right,
    pub reply: Option<Right>,
    /// As far as the body parses: every item with rights or memory, and the first 32 others.
    pub items: Vec<Item>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Right {
    pub kind: RightKind,
    pub port: PortLink,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RightKind {
    Send,
    SendOnce,
    Receive,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Item {
    /// `count` elements of a `MACH_MSG_TYPE_*`. `data` is their first 96 bytes.
    Inline { kind: u8, bits: u16, count: u32, data: Bytes },
    /// Out-of-line memory. `data` is its first 96 bytes.
    Memory { kind: u8, bits: u16, count: u32, data: Bytes },
    /// `None` is a null right.
    Rights(Vec<Option<Right>>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// Nanoseconds since boot.
    pub time: u64,
    /// Who did it. For what the kernel does, the thread that caused it, if any.
    pub actor: Option<(TaskId, ThreadId)>,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Action {
    /// A message was sent: a request, a reply or a notification, by a task or by the kernel.
    Sent(Message),
    /// The actor took a message off a queue. Not recorded for a reply from the kernel.
    Received {
        port: PortLink,
        id: i32,
        sender: Option<TaskId>,
    },
    /// `mach_msg` failed. `id` is that of the message that it was to send, if there is one to read.
    MessageFailed {
        id: Option<i32>,
        code: i32,
        attempt: Box<Attempt>,
    },
    /// Any trap but `mach_msg`, with as many of its first six arguments as it takes.
    Trap {
        number: i32,
        arguments: Vec<u64>,
        result: i64,
    },
    TaskCreated {
        task: TaskId,
        parent: Option<TaskId>,
        name: Bytes,
    },
    /// Also recorded for each task that exists when tracing starts.
    TaskNamed {
        task: TaskId,
        name: Bytes,
    },
    /// `status` is what it gave `task_exit`.
    TaskDied {
        task: TaskId,
        status: Option<i32>,
    },
    ThreadCreated {
        task: TaskId,
        thread: ThreadId,
    },
    ThreadDied {
        task: TaskId,
        thread: ThreadId,
    },
    Registered {
        task: TaskId,
        slots: Vec<Option<PortLink>>,
    },
    Exception(Exception),
}

/// What a failed `mach_msg` was given. Names are the task's own, and may name nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attempt {
    /// This and the header's three fields are known if it was the send that failed.
    pub size: Option<u32>,
    pub bits: Option<u32>,
    pub destination: Option<u32>,
    pub reply: Option<u32>,
    /// The name to receive from.
    pub receive: Option<u32>,
    /// The destination, if the message was sound.
    pub port: Option<PortLink>,
    pub culprit: Option<Culprit>,
}

/// The item for which a message was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Culprit {
    /// Counting from zero.
    pub index: u32,
    /// In bytes from the start of the header.
    pub offset: u64,
    /// As [`Descriptor::from_bytes`](crate::message::Descriptor::from_bytes) takes it.
    pub descriptor: [u8; 8],
    /// The name in it that has no such right.
    pub name: Option<u32>,
    /// Of its out-of-line data.
    pub address: Option<u64>,
}
