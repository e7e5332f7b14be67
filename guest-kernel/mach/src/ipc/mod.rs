//! Ports, rights, name spaces and messages.
//!
//! A port counts its send and send-once rights. Each is either a [`Right`] value, held by a message
//! or by the kernel on some object's behalf, or an entry in a task's [`Space`]. Giving up a right
//! can set off notifications and the destruction of further ports without end, so those effects go
//! through a queue of [`Work`], which `settle` drains before any task runs again.

mod copy_in;
mod copy_out;
mod message;
mod names;
mod notify;
mod port;
mod receive;
mod reply;
mod send;
mod space;
mod wire;

use alloc::boxed::Box;
use core::ops::Range;

use machvm_abi::message::Name;
pub(crate) use message::{Attachment, Body, Message};
pub(crate) use names::MOST_SEND_REFERENCES;
pub(crate) use port::{Holder, Object, Port, PortSet, Right, SendRight, port_of, trim};
pub(crate) use receive::Source;
pub(crate) use reply::Reply;
pub(crate) use space::{Entry, Holding, Space};
pub(crate) use wire::{Arguments, text};

use crate::Kernel;
use crate::arena::{PortKey, TaskKey, ThreadKey};
use crate::machine::Machine;
use crate::task::servers::Servers;
use crate::vm::{Hold, MemoryId};

/// What is counted over all ports.
#[derive(Default)]
pub(crate) struct Tallies {
    /// The send-once rights to live ports. Each will come back as a message.
    owed_messages: u64,
    /// The last serial number that a dead-name request was given.
    dead_name_serial: u64,
}

#[cfg(test)]
impl Tallies {
    pub(crate) fn owed_messages(&self) -> u64 {
        self.owed_messages
    }
}

/// The arguments of a thread's `mach_msg`, kept while it blocks.
#[derive(Clone, Copy, Default)]
pub(crate) struct Transfer {
    pub(crate) buffer: u64,
    pub(crate) options: u32,
    pub(crate) send_size: u32,
    pub(crate) receive_size: u32,
    pub(crate) receive_name: Name,
    pub(crate) timeout: u32,
    pub(crate) notify: Name,
    /// What the send half sent, once it has been read.
    pub(crate) sent: Option<Sent>,
}

#[derive(Clone, Copy)]
pub(crate) struct Sent {
    pub(crate) id: i32,
    pub(crate) destination: PortKey,
    pub(crate) reply: Option<PortKey>,
}

impl Transfer {
    fn has(&self, option: u32) -> bool {
        self.options & option != 0
    }
}

pub(crate) enum Work<M: Machine> {
    /// Deliver a message from the kernel.
    Post(Box<Message<M>>),
    /// Destroy a port whose receive right has been given up.
    DestroyPort(PortKey),
    /// Go on to the receive half of a thread's `mach_msg`.
    Receive(ThreadKey),
    /// Dispose of the kernel object behind a port, if nothing needs it any more.
    Collect(PortKey),
    /// Terminate a task whose creator has gone, if it can never run.
    Reap(TaskKey),
    StartServers(Servers),
    /// Have the threads that wait for these pages try again.
    Wake(Hold<M>, Range<u64>),
    Retry(ThreadKey),
    /// End a pager's object, if nothing needs it any more.
    Review(MemoryId),
}

impl<M: Machine> Kernel<M> {
    /// Does all pending work. What one piece leads to comes before the next piece, so notifications
    /// arrive in the order that recursion gives them on GNU Mach.
    pub(crate) fn settle(&mut self) {
        while let Some(work) = self.work.pop_front().or_else(|| self.pagers.next_work()) {
            let later = self.work.len();
            match work {
                Work::Post(message) => self.deliver_from_kernel(message),
                Work::DestroyPort(port) => self.destroy_port(port),
                Work::Receive(thread) => self.receive(thread),
                Work::Collect(port) => self.collect(port),
                Work::Reap(task) => self.reap(task),
                Work::StartServers(servers) => self.start_servers(&servers),
                Work::Wake(object, offsets) => self.wake_from_pages(&object, offsets),
                Work::Retry(thread) => self.retry(thread),
                Work::Review(object) => self.review(object),
            }
            self.work.rotate_left(later);
        }
        trim(&mut self.work);
    }
}
