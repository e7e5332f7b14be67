//! `mach_msg`: restarting it, making room for what arrives, and knowing who owns what if it fails.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use machvm_abi::constants::*;
use machvm_abi::message::{Disposition, Header, Name};
use machvm_abi::routines::REPLY_OFFSET;

use super::buffer::{Buffer, SMALL, release};
use crate::sys::trap;
use crate::{Code, Encode, Message, ReceiveRight, Result};

/// A larger message is destroyed unread, so that no sender can make a receiver's memory run out.
const LARGEST_MESSAGE: usize = 256 << 10;

/// Reply ports that no call is using. Null marks a free place.
static REPLY_PORTS: [AtomicU32; 8] = [const { AtomicU32::new(Name::NULL.0) }; 8];

pub(crate) fn forget_reply_ports() {
    REPLY_PORTS.iter().for_each(|place| place.store(Name::NULL.0, Relaxed));
}

fn take_reply_port() -> Result<ReceiveRight> {
    let mut kept = REPLY_PORTS.iter().map(|place| Name(place.swap(Name::NULL.0, Relaxed)));
    kept.find(|name| name.is_valid()).map(ReceiveRight::own).map_or_else(ReceiveRight::new, Ok)
}

fn keep_reply_port(port: ReceiveRight) {
    let put = |place: &AtomicU32| place.compare_exchange(0, port.name(), Relaxed, Relaxed).is_ok();
    if REPLY_PORTS.iter().any(put) {
        port.into_raw();
    }
}

/// Rounds up, so that no wait is shorter than was asked.
pub(crate) fn milliseconds(duration: Duration) -> u32 {
    u32::try_from(duration.as_nanos().div_ceil(1_000_000)).unwrap_or(u32::MAX)
}

/// A right in a header, and how the message takes it.
pub(super) type Address = (Name, Disposition);

/// A message that is ready to be sent.
pub(super) fn compose(id: i32, items: impl Encode) -> Buffer {
    let mut buffer = Buffer::new(id);
    items.encode(&mut buffer);
    buffer
}

pub(super) fn send(mut buffer: Buffer, to: Address, timeout: Option<Duration>) -> Result<()> {
    buffer.address(to, Name::NULL);
    let options = MACH_SEND_MSG | timeout.map_or(0, |_| MACH_SEND_TIMEOUT);
    buffer.transfer(options, Name::NULL, timeout)
}

pub(super) fn receive(from: Name, timeout: Option<Duration>) -> Result<Message> {
    let mut buffer = Buffer::new(0);
    buffer.transfer(MACH_RCV_MSG | timeout.map_or(0, |_| MACH_RCV_TIMEOUT), from, timeout)?;
    Ok(Message::new(buffer))
}

/// Sends a request, and returns its reply from after the return code.
pub(super) fn call(mut buffer: Buffer, to: Name) -> Result<Message> {
    let wanted = buffer.header().id.wrapping_add(REPLY_OFFSET);
    let port = take_reply_port()?;
    buffer.address((to, Disposition::CopySend), port.raw());
    let outcome = buffer.transfer(MACH_SEND_MSG | MACH_RCV_MSG, port.raw(), None);
    // After any other failure a reply or a notification may still come, and mislead the next call.
    if matches!(outcome, Ok(()) | Err(Code::MACH_SEND_INVALID_DEST)) {
        keep_reply_port(port);
    }
    outcome?;
    let mut reply = Message::new(buffer);
    match reply.id() {
        id if id == wanted => {
            Code(reply.take().map_err(|_| Code::MIG_TYPE_ERROR)?).into_result()?
        }
        MACH_NOTIFY_SEND_ONCE => return Err(Code::MIG_SERVER_DIED),
        _ => return Err(Code::MIG_REPLY_MISMATCH),
    }
    Ok(reply)
}

impl Buffer {
    pub(super) fn address(&mut self, (to, how): Address, reply: Name) {
        let reply_how = if reply.is_valid() { Disposition::MakeSendOnce as u8 } else { 0 };
        self.edit_header(|header| {
            header.bits |= Header::port_bits(how as u8, reply_how);
            (header.remote, header.local) = (to.0.into(), reply.0.into());
        });
    }

    /// Releases the header's rights of a message that was not sent.
    fn release_header(&mut self) {
        let header = self.header();
        let rights = [(header.remote, header.remote_type()), (header.local, header.local_type())];
        for (name, how) in rights {
            if let Some(how) = Disposition::from_type(how.into()) {
                release(Name::from_field(name), how);
            }
        }
    }

    /// Whether the kernel took nothing, or gave it all back. After the other errors of sending there
    /// is no telling how much it took, and a leak is the lesser harm.
    fn is_unsent(&self, code: Code) -> bool {
        match code {
            Code::MACH_SEND_INVALID_DEST
            | Code::MACH_SEND_INVALID_REPLY
            | Code::MACH_SEND_TIMED_OUT => true,
            // Only the kernel fills the size in.
            Code::MACH_SEND_NO_BUFFER => self.header().size != 0,
            _ => false,
        }
    }

    pub(super) fn transfer(
        &mut self,
        mut options: u32,
        from: Name,
        timeout: Option<Duration>,
    ) -> Result<()> {
        if let Some(error) = self.error {
            self.release_header();
            return Err(error);
        }
        let (send_size, timeout) = (self.bytes.len(), timeout.map_or(0, milliseconds));
        if options & MACH_RCV_MSG != 0 {
            options |= MACH_RCV_LARGE;
            self.bytes.resize(self.bytes.capacity(), 0);
        }
        loop {
            let code = trap::message(&mut self.bytes, options, send_size, from, timeout);
            // Some codes have bits added, which say what ran out.
            let code = Code(code.0 & !MACH_MSG_MASK);
            match code {
                Code::MACH_SEND_INTERRUPTED => continue,
                _ if options & MACH_SEND_MSG != 0 && self.is_unsent(code) => {
                    self.bytes.truncate(send_size);
                    self.release_header();
                    return Err(code);
                }
                _ => self.disown(),
            }
            options &= !MACH_SEND_MSG;
            match code {
                Code::KERN_SUCCESS if options & MACH_RCV_MSG == 0 => return Ok(()),
                Code::KERN_SUCCESS => {
                    self.adopt();
                    return Ok(());
                }
                Code::MACH_RCV_INTERRUPTED => {}
                Code::MACH_RCV_TOO_LARGE if options & MACH_RCV_LARGE != 0 => {
                    let size = self.header().size as usize;
                    if size <= LARGEST_MESSAGE && self.bytes.try_reserve_exact(size).is_ok() {
                        self.bytes.resize(size.max(SMALL), 0);
                    } else {
                        options &= !MACH_RCV_LARGE;
                    }
                }
                // The message is here, with nulls for what there was no room for.
                Code::MACH_RCV_BODY_ERROR => {
                    self.adopt();
                    if let Some((name, how)) = self.take_remote() {
                        release(name, how);
                    }
                    return Err(code);
                }
                _ => return Err(code),
            }
        }
    }
}
