//! Calls to the host's service.

use alloc::vec::Vec;
use core::cell::RefCell;

use machvm_abi::constants::{D_READ, D_WRITE};
use machvm_hurd_wire::{self as wire, CHUNK, Call, Errno, Job, NodeId, Request};
use machvm_rt::internal::foreign::{Data, device_call};
use machvm_rt::{Code, Result, SendRight};
use serde::de::DeserializeOwned;

use crate::items::{DeviceName, INLINE_LIMIT};

/// The most that a call or an answer carries in the message itself.
const HEAD_SIZE: u32 = 4096;
/// This many nodes are forgotten without waiting for the next request.
const MOST_FORGOTTEN: usize = 256;

pub(crate) fn open_device(master: &SendRight, name: &str) -> Result<SendRight> {
    const DEVICE_OPEN_NEW: i32 = 2806;
    master.call(DEVICE_OPEN_NEW, (D_READ | D_WRITE, DeviceName(name)))?.take()
}

fn code(error: Errno) -> Code {
    Code(error.code())
}

/// One thread's line to the host.
pub(crate) struct Host {
    device: SendRight,
    forgotten: RefCell<Vec<NodeId>>,
}

impl Host {
    pub(crate) fn open(master: &SendRight) -> Result<Host> {
        Ok(Host { device: open_device(master, "service")?, forgotten: RefCell::default() })
    }

    /// A long result can come in pages of its own. Neither those nor long `data` are touched.
    fn call(&self, request: Request, data: &[u8], wants_pages: bool) -> Result<Data> {
        let mut head = wire::encode(&Call { forget: self.forgotten.take(), request });
        let body = if data.len() <= INLINE_LIMIT {
            head.extend_from_slice(data);
            &[]
        } else {
            data
        };
        let split = if wants_pages { 1 } else { HEAD_SIZE };
        let (head, body) = if head.len() <= HEAD_SIZE as usize {
            device_call(&self.device, &head, body, split)?
        } else {
            device_call(&self.device, &[], &[&head, body].concat(), split)?
        };
        let start = wire::decode_answer(&head).map_err(code)?;
        Ok(if wants_pages { Data::OutOfLine(body) } else { Data::Inline([start, &body].concat()) })
    }

    fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
        wire::decode(bytes).map(|(result, _)| result).map_err(code)
    }

    pub(crate) fn ask<T: DeserializeOwned>(&self, request: Request) -> Result<T> {
        Self::decode(&self.call(request, &[], false)?)
    }

    pub(crate) fn tell(&self, request: Request) -> Result<()> {
        self.ask(request)
    }

    pub(crate) fn forget(&self, node: NodeId, is_urgent: bool) {
        self.forgotten.borrow_mut().push(node);
        if is_urgent || self.forgotten.borrow().len() >= MOST_FORGOTTEN {
            _ = self.tell(Request::Nothing);
        }
    }

    pub(crate) fn job(&self) -> Result<Job> {
        let mut bytes = Vec::new();
        loop {
            let piece = self.call(Request::Job { offset: bytes.len() as u64 }, &[], false)?;
            bytes.extend_from_slice(&piece);
            if piece.len() < CHUNK as usize {
                return Self::decode(&bytes);
            }
        }
    }

    /// Up to [`CHUNK`] bytes, in the form in which a reply carries that many.
    pub(crate) fn read(&self, node: NodeId, offset: u64, length: u32) -> Result<Data> {
        self.call(Request::Read { node, offset, length }, &[], length as usize > INLINE_LIMIT)
    }

    /// Appends if there is no offset. Returns how much was written, which is less than all only if
    /// writing more would fail, and where that ends.
    pub(crate) fn write(
        &self,
        node: NodeId,
        offset: Option<u64>,
        data: &[u8],
    ) -> Result<(usize, u64)> {
        let (mut done, mut end) = (0, offset.unwrap_or(0));
        while done < data.len() {
            let piece = &data[done..data.len().min(done + CHUNK as usize)];
            let written =
                self.call(Request::Write { node, offset: offset.map(|_| end) }, piece, false);
            match written.and_then(|range| Self::decode::<core::ops::Range<u64>>(&range)) {
                Ok(range) if !range.is_empty() => {
                    (done, end) = (done + range.clone().count(), range.end)
                }
                Err(code) if done == 0 => return Err(code),
                _ => break,
            }
        }
        Ok((done, end))
    }
}
