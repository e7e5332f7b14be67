//! The kernel's answers to the requests that it serves.

use machvm_abi::Code;
use machvm_abi::routines::REPLY_OFFSET;

use super::{Body, Message, Right};
use crate::Kernel;
use crate::machine::Machine;

/// Where the answer to a request goes, and under which id.
pub(crate) struct Reply {
    pub(crate) right: Right,
    id: i32,
}

impl Reply {
    pub(crate) fn to(right: Right, request: i32) -> Self {
        Reply { right, id: request.wrapping_add(REPLY_OFFSET) }
    }
}

impl<M: Machine> Kernel<M> {
    /// Sends the outcome of a request, if anyone asked for it.
    pub(crate) fn answer(&mut self, reply: Option<Reply>, outcome: Result<Body<M>, Code>) {
        let body = outcome.unwrap_or_else(Body::reply);
        let Some(Reply { right, id }) = reply else { return self.destroy_body(body) };
        let mut message = Message::new(right, None, id, body);
        message.is_kernel_reply = true;
        self.post(message);
    }
}
