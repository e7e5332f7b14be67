//! What a failed `mach_msg` was given, for the trace. It is read again from the task's buffer.

use machvm_abi::Code;
use machvm_abi::constants::{MACH_RCV_MSG, MACH_SEND_MSG};
use machvm_abi::inspect::{Action, Attempt, Culprit};
use machvm_abi::message::{Descriptor, Header, Item, Name};
use zerocopy::FromBytes;

use crate::Kernel;
use crate::arena::ThreadKey;
use crate::convert::longs;
use crate::ipc::{Attachment, Body};
use crate::machine::Machine;

/// Where the body of the message that is being refused went wrong.
#[derive(Clone, Copy)]
pub(super) struct Blemish {
    index: u32,
    offset: usize,
    /// Which of the item's rights.
    element: Option<usize>,
}

impl<M: Machine> Kernel<M> {
    /// Call this with what had been taken of a body when it was refused.
    pub(crate) fn trace_bad_body(&mut self, body: &Body<M>, code: Code) {
        if self.trace.is_none() {
            return;
        }
        // An item that has a bad right is attached, as far as it goes.
        let element = match (code, body.attachments.last()) {
            (Code::MACH_SEND_INVALID_RIGHT, Some(Attachment::Rights(rights))) => Some(rights.len()),
            (Code::MACH_SEND_NO_BUFFER, _) => return,
            _ => None,
        };
        let mut sound = body.attachments.len() - usize::from(element.is_some());
        let mut blemish = Blemish { index: 0, offset: 0, element };
        while let Ok(item) = Item::parse(&body.bytes, blemish.offset) {
            let Some(left) = sound.checked_sub((!item.descriptor.is_plain()).into()) else { break };
            (sound, blemish.index, blemish.offset) = (left, blemish.index + 1, item.end());
        }
        self.inspection.blemish = Some(blemish);
    }

    pub(crate) fn trace_failure(&mut self, thread: ThreadKey, code: Code) {
        let blemish = self.inspection.blemish.take();
        self.trace_as(Some(thread), |kernel| kernel.describe_failure(thread, code, blemish));
    }

    fn describe_failure(&self, thread: ThreadKey, code: Code, blemish: Option<Blemish>) -> Action {
        /// The codes of the two halves differ in this bit.
        const RECEIVING: i32 = 0x4000;
        let thread = &self.threads[thread];
        let (transfer, map) = (&thread.transfer, &self.tasks[thread.task].map);
        let peek =
            |address: u64, offset: usize, size| map.peek(address.wrapping_add(offset as u64), size);
        let is_send = transfer.options & MACH_SEND_MSG != 0 && code.0 & RECEIVING == 0;
        let header = is_send.then(|| peek(transfer.buffer, 0, Header::SIZE));
        let header = header.and_then(|bytes| Header::read_from_bytes(&bytes).ok());

        let culprit = |Blemish { index, offset, element }| {
            let offset = Header::SIZE + offset;
            let descriptor = *peek(transfer.buffer, offset, Descriptor::SIZE).first_chunk()?;
            let is_inline = Descriptor::from_bytes(descriptor).is_inline();
            let data = offset + Descriptor::SIZE;
            let address = longs(&peek(transfer.buffer, data, 8)).next().filter(|_| !is_inline);
            let name = element.and_then(|element| {
                let bytes = match address {
                    Some(address) => peek(address, 4 * element, 4),
                    None => peek(transfer.buffer, data + 8 * element, 4),
                };
                bytes.first_chunk().copied().map(u32::from_le_bytes)
            });
            Some(Culprit { index, offset: offset as u64, descriptor, name, address })
        };
        let attempt = Attempt {
            size: is_send.then_some(transfer.send_size),
            bits: header.map(|header| header.bits),
            destination: header.map(|header| Name::from_field(header.remote).0),
            reply: header.map(|header| Name::from_field(header.local).0),
            receive: (transfer.options & MACH_RCV_MSG != 0).then_some(transfer.receive_name.0),
            port: transfer.sent.map(|sent| self.link(sent.destination)),
            culprit: blemish.and_then(culprit),
        };
        let id = transfer.sent.map(|sent| sent.id).or(header.map(|header| header.id));
        Action::MessageFailed { id, code: code.0, attempt: attempt.into() }
    }
}
