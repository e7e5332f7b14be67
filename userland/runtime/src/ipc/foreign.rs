//! What a server of the Hurd's protocols needs: items of any form, calls that do not wait, and an
//! answer that leaves with the next receive.

use alloc::vec::Vec;
use core::ops::Deref;
use core::time::Duration;

use machvm_abi::constants::*;
use machvm_abi::message::{Descriptor, Disposition, Name};
use zerocopy::IntoBytes;

pub use super::buffer::Buffer;
pub use super::item::Named;
use super::item::{FromItem, ToItem};
use super::transfer::{self, Address, compose};
use super::{Encode, Message, PortSet, ReceiveRight, Reply, SendRight};
pub use crate::stubs::*;
use crate::{Code, Pages, Result, Task};

/// Most requests fit in this, and so are received by one trap.
const ROOM: usize = 2560;

/// The bytes of an item, however they came.
#[derive(Debug)]
pub enum Data {
    /// From the message itself.
    Inline(Vec<u8>),
    /// From beside it. They are not touched until they are read.
    OutOfLine(Pages),
}

impl Deref for Data {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Data::Inline(bytes) => bytes,
            Data::OutOfLine(pages) => pages,
        }
    }
}

impl Buffer {
    /// Appends an item that takes nothing from the sender. Inline data is padded with zeroes.
    pub fn put(&mut self, form: Descriptor, data: &[u8]) {
        if form.is_inline() {
            self.push(form, data);
        } else {
            self.push(form, (data.as_ptr() as u64).as_bytes());
        }
    }

    /// Appends pages, which the message takes.
    pub fn put_pages(&mut self, form: Descriptor, pages: Pages) {
        pages.push(form, self);
    }

    /// Takes the next item, if it has this type and holds no rights.
    pub fn take_data(&mut self, kind: u8) -> Result<Data> {
        let wanted = |found: Descriptor| found.kind == kind && found.disposition().is_none();
        let mut item = self.take_if(wanted).ok_or(Code::MIG_BAD_ARGUMENTS)?;
        Ok(item.pages.take().map_or_else(|| Data::Inline(item.data().to_vec()), Data::OutOfLine))
    }

    /// Takes the next item, if it is an array of send rights.
    pub fn take_rights(&mut self) -> Result<Vec<SendRight>> {
        let wanted = |found: Descriptor| found.disposition() == Some(Disposition::MoveSend);
        Vec::from_item(self.take_if(wanted).ok_or(Code::MIG_BAD_ARGUMENTS)?)
    }
}

impl SendRight {
    /// Sends a request whose reply is to come to `reply`.
    pub fn request(&self, id: i32, arguments: impl Encode, reply: &ReceiveRight) -> Result<()> {
        let mut buffer = compose(id, arguments);
        buffer.address((self.raw(), Disposition::CopySend), reply.raw());
        buffer.transfer(MACH_SEND_MSG, Name::NULL, None)
    }
}

/// In place of a right for word of a request's completion.
pub const NO_REPLY: Named = Named(Name::NULL, Disposition::MakeSendOnce);

impl ReceiveRight {
    /// A send-once right that a message is to make.
    pub fn once(&self) -> Named {
        Named(self.raw(), Disposition::MakeSendOnce)
    }
}

/// A reply that has been put together. It should own all that it carries.
pub struct Answer {
    buffer: Buffer,
    to: Address,
}

impl Answer {
    /// Sends it without waiting. A client that has gone is no concern of the server's.
    pub fn send(self) {
        _ = transfer::send(self.buffer, self.to, Some(Duration::ZERO));
    }
}

impl Reply {
    /// The reply with this code and these results, if the sender asked for one.
    pub fn answer(mut self, code: Code, results: impl Encode) -> Option<Answer> {
        let to = self.to.take()?;
        Some(Answer { buffer: compose(self.id, (code.0, results)), to })
    }

    /// Whether nobody can receive the reply any more.
    pub fn is_abandoned(&self) -> bool {
        let is_dead = |types| types & MACH_PORT_TYPE_DEAD_NAME != 0;
        self.to
            .is_none_or(|(name, _)| mach_port_type(Task::current().port(), name).is_ok_and(is_dead))
    }
}

impl PortSet {
    /// Sends `answer` and receives, in one trap. If the answer fails nothing is received.
    pub fn exchange(&self, answer: Option<Answer>, timeout: Option<Duration>) -> Result<Message> {
        let mut options = MACH_RCV_MSG | timeout.map_or(0, |_| MACH_RCV_TIMEOUT);
        let mut buffer = answer.map_or_else(
            || Buffer::new(0),
            |Answer { mut buffer, to }| {
                options |= MACH_SEND_MSG | MACH_SEND_TIMEOUT;
                buffer.address(to, Name::NULL);
                buffer
            },
        );
        buffer.bytes.reserve_exact(ROOM.saturating_sub(buffer.bytes.len()));
        buffer.transfer(options, self.0, timeout)?;
        Ok(Message::new(buffer))
    }
}
