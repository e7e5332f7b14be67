//! A message that has arrived, and the answer to it.

use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use machvm_abi::constants::*;
use machvm_abi::message::{Descriptor, Disposition, Name};
use machvm_abi::routines::{Kind, REPLY_OFFSET};

use super::buffer::{Buffer, release};
use super::item::FromItem;
use super::transfer::{self, Address, compose};
use super::{Decode, Encode, SendRight};
use crate::{Code, Result, Task, stubs};

/// A received message. Dropping it releases the rights and the memory that were not taken.
pub struct Message {
    buffer: Buffer,
    reply: Reply,
}

/// What the kernel tells a task about a port.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notification {
    /// A port has died. The right equals the one that [`SendRight::notify_on_death`] was called on.
    DeadName(SendRight),
    /// A right with such a request was released before its port died.
    PortDeleted,
    /// The port that this came to has no send rights left.
    NoSenders,
    /// A send-once right to the port that this came to was dropped unused.
    SendOnce,
}

impl Message {
    pub(super) fn new(mut buffer: Buffer) -> Message {
        let id = buffer.header().id.wrapping_add(REPLY_OFFSET);
        Message { reply: Reply { to: buffer.take_remote(), id }, buffer }
    }

    /// The id that the sender chose.
    pub fn id(&self) -> i32 {
        self.buffer.header().id
    }

    /// The [name](crate::ReceiveRight::name) of the port that it came to.
    pub fn destination(&self) -> u32 {
        Name::from_field(self.buffer.header().local).0
    }

    /// Takes the next item, or the next few for a tuple. [`Encode`] lists the types.
    ///
    /// An item that is missing or of another type gives [`Code::MIG_BAD_ARGUMENTS`].
    pub fn take<T: Decode>(&mut self) -> Result<T> {
        T::decode(&mut self.buffer)
    }

    #[doc(hidden)]
    pub fn take_as<T: FromItem>(&mut self, kind: Kind) -> Result<T> {
        T::from_item(self.buffer.take(kind)?)
    }

    /// The next item's descriptor.
    #[doc(hidden)]
    pub fn next_form(&self) -> Option<Descriptor> {
        self.buffer.next_form()
    }

    /// What `mach_port_get_receiver` says of the task that waits for the answer, if one does. Only
    /// a send-once right counts, since anybody may have a send right to another's port.
    #[doc(hidden)]
    pub fn lineage(&self) -> Vec<u64> {
        let Some((name, Disposition::MoveSendOnce)) = self.reply.to else { return Vec::new() };
        stubs::mach_port_get_receiver(Task::current().port(), name).unwrap_or_default()
    }

    /// Reads the message as a batch of program counters from [`Task::sample`], if it is one.
    pub fn samples(&mut self) -> Option<Vec<u64>> {
        const RECEIVE_SAMPLES: i32 = 2450;
        (self.id() == RECEIVE_SAMPLES).then(|| self.take_as(Kind::Longs).ok())?
    }

    /// Whether every item has been taken.
    pub fn is_empty(&self) -> bool {
        self.buffer.is_read()
    }

    /// Answers a request with success and these results. See [`Reply::send`].
    pub fn reply(&mut self, results: impl Encode) -> Result<()> {
        self.defer().send(results)
    }

    /// Takes the right to answer, so as to use it later.
    pub fn defer(&mut self) -> Reply {
        Reply { to: self.reply.to.take(), id: self.reply.id }
    }

    /// Releases what is left, and then answers unless that has been done.
    pub(super) fn conclude(mut self, outcome: Result<()>) {
        self.buffer.clear();
        // A client that has gone or is not listening is no concern of the server's.
        _ = self.defer().send_with(Code::of(outcome), ());
    }

    /// Reads the message as a notification, if it is one.
    ///
    /// A notification comes by a send-once right, so a task with a send right cannot forge one.
    pub fn notification(&mut self) -> Option<Notification> {
        if self.buffer.header().local_type() != Disposition::MoveSendOnce as u8 {
            return None;
        }
        Some(match self.id() {
            // The kernel adds a reference to the dead name for this message.
            MACH_NOTIFY_DEAD_NAME => {
                Notification::DeadName(SendRight::own(self.take_as(Kind::Name).ok()?))
            }
            MACH_NOTIFY_PORT_DELETED => Notification::PortDeleted,
            MACH_NOTIFY_NO_SENDERS => Notification::NoSenders,
            MACH_NOTIFY_SEND_ONCE => Notification::SendOnce,
            _ => return None,
        })
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Message").field("id", &self.id()).finish_non_exhaustive()
    }
}

/// The right to answer a request. If it is dropped the caller gets [`Code::MIG_SERVER_DIED`].
#[derive(Debug)]
pub struct Reply {
    pub(super) to: Option<Address>,
    pub(super) id: i32,
}

impl Reply {
    /// Answers with success and these results, if the sender asked for an answer.
    ///
    /// It never waits: an answer that finds its port's queue full is destroyed.
    pub fn send(self, results: impl Encode) -> Result<()> {
        self.send_with(Code::KERN_SUCCESS, results)
    }

    /// Answers with an error.
    pub fn fail(self, code: Code) -> Result<()> {
        self.send_with(code, ())
    }

    fn send_with(mut self, code: Code, results: impl Encode) -> Result<()> {
        let Some(to) = self.to.take() else { return Ok(()) };
        transfer::send(compose(self.id, (code.0, results)), to, Some(Duration::ZERO))
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        if let Some((name, how)) = self.to {
            release(name, how);
        }
    }
}
