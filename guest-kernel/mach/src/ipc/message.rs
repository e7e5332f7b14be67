//! A message in the kernel.

use alloc::boxed::Box;
use alloc::vec::Vec;

use machvm_abi::constants::*;
use machvm_abi::inspect::TaskId;
use machvm_abi::message::Header;

use super::{Right, Work};
use crate::Kernel;
use crate::arena::TaskKey;
use crate::ledger::{Charge, Ledger, cost_of};
use crate::machine::Machine;
use crate::vm::Snapshot;

/// The cost up to which the kernel queues a message that it owes even past a ledger's limit.
pub(super) const SMALL_COST: u64 = 1024;

/// What an item carries besides its bytes.
pub(crate) enum Attachment<M: Machine> {
    /// Inline or out of line. `None` is a null right, or one that a routine has taken.
    Rights(Vec<Option<Right>>),
    Memory(Snapshot<M>),
    /// Out-of-line data that the kernel made.
    Bytes(Vec<u8>),
}

impl<M: Machine> Attachment<M> {
    pub(super) fn cost(&self) -> u64 {
        cost_of::<Self>()
            + match self {
                Self::Rights(rights) => size_of_val(rights.as_slice()) as u64,
                Self::Memory(snapshot) => snapshot.cost(),
                Self::Bytes(bytes) => bytes.len() as u64,
            }
    }
}

/// A message is complex if it has attachments. Then its bytes parse, with the types that the
/// receiver is to see, and each item that has rights or is out of line has one attachment, in order.
/// Otherwise its bytes are whatever the sender wrote.
pub(crate) struct Body<M: Machine> {
    pub(crate) bytes: Vec<u8>,
    pub(crate) attachments: Vec<Attachment<M>>,
}

impl<M: Machine> Body<M> {
    pub(crate) const fn new() -> Self {
        Body { bytes: Vec::new(), attachments: Vec::new() }
    }

    pub(crate) fn rights(&self) -> impl Iterator<Item = &Right> {
        let lists = self.attachments.iter().filter_map(|attachment| match attachment {
            Attachment::Rights(rights) => Some(rights),
            _ => None,
        });
        lists.flatten().flatten()
    }
}

pub(crate) struct Message<M: Machine> {
    pub(crate) destination: Right,
    pub(crate) reply: Option<Right>,
    /// The type that the sender gave the reply right, even a null one.
    pub(super) reply_type: u8,
    /// The header bits that the kernel passes on without looking.
    pub(super) other_bits: u32,
    /// The sender's, until the message is received.
    pub(super) sequence: u32,
    /// Its place in `PortSet::arrivals`, while it is queued on a member of a set.
    pub(crate) arrival: u64,
    pub(crate) id: i32,
    pub(crate) body: Body<M>,
    /// `None` for the kernel.
    pub(crate) sender: Option<TaskId>,
    /// Whether it is the kernel's answer to a routine.
    pub(crate) is_kernel_reply: bool,
    /// Who forced it into a full queue, and where they are told when it leaves.
    pub(crate) accept_request: Option<(TaskKey, Right)>,
    /// Held while it waits, in a queue or with its sender.
    pub(crate) charge: Option<Charge>,
}

impl<M: Machine> Message<M> {
    /// A message from the kernel.
    pub(crate) fn new(
        destination: Right,
        reply: Option<Right>,
        id: i32,
        body: Body<M>,
    ) -> Box<Self> {
        Box::new(Message {
            destination,
            reply_type: reply.as_ref().map_or(0, |reply| reply.disposition() as u8),
            reply,
            other_bits: 0,
            sequence: 0,
            arrival: 0,
            id,
            body,
            sender: None,
            is_kernel_reply: false,
            accept_request: None,
            charge: None,
        })
    }

    /// In bytes, as it is received.
    pub(crate) fn size(&self) -> usize {
        Header::SIZE + self.body.bytes.len()
    }

    /// The kernel memory that it takes.
    pub(crate) fn cost(&self) -> u64 {
        let attachments: u64 = self.body.attachments.iter().map(Attachment::cost).sum();
        cost_of::<Self>() + self.body.bytes.len() as u64 + attachments
    }

    /// Its header, with these types for the remote and the local field, which are left null.
    pub(super) fn header(&self, remote_type: u8, local_type: u8) -> Header {
        let complex = if self.body.attachments.is_empty() { 0 } else { MACH_MSGH_BITS_COMPLEX };
        Header {
            bits: self.other_bits | complex | Header::port_bits(remote_type, local_type),
            size: crate::convert::saturated(self.size()),
            sequence: self.sequence,
            id: self.id,
            ..Header::default()
        }
    }
}

impl<M: Machine> Kernel<M> {
    /// Sends a message from the kernel, once the work at hand is done. No queue limit holds it up.
    pub(crate) fn post(&mut self, message: Box<Message<M>>) {
        self.trace_message(&message);
        self.work.push_back(Work::Post(message));
    }

    /// The same for a message that must not be dropped, however short `payer` is.
    pub(crate) fn post_paid(&mut self, mut message: Box<Message<M>>, payer: &Ledger) {
        message.charge = Some(payer.force(message.cost()));
        self.post(message);
    }

    pub(crate) fn destroy_body(&mut self, body: Body<M>) {
        for attachment in body.attachments {
            if let Attachment::Rights(rights) = attachment {
                self.release_all(rights);
            }
        }
    }

    #[allow(clippy::boxed_local, reason = "messages are always boxed")]
    pub(crate) fn destroy_message(&mut self, mut message: Box<Message<M>>) {
        self.notify_accepted(&mut message);
        self.release_all([Some(message.destination), message.reply]);
        self.destroy_body(message.body);
    }
}
