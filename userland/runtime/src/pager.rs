//! Memory objects, as their pagers see them.

use machvm_abi::constants::*;
use machvm_abi::message::{Disposition, Name};
use machvm_abi::routines::Kind;

use crate::ipc::{As, Named};
use crate::task::port_of_object;
use crate::{Code, Message, Pages, ReceiveRight, Result, SendRight, stubs};

/// A pager's right to control one of its objects in the kernel.
///
/// Offsets and sizes are in bytes, and whole pages. No call waits for the kernel's answer.
#[derive(Debug, PartialEq, Eq)]
pub struct MemoryControl(SendRight);

port_of_object!(MemoryControl);

/// What the kernel sends to the port of a memory object, which is any that
/// [`Task::map`](crate::Task::map) has been given.
#[derive(Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are those of `MemoryControl`'s calls")]
pub enum PagerRequest {
    /// The object has been mapped, and waits for [`MemoryControl::ready`].
    Init { control: MemoryControl },
    /// A thread waits for these pages: supply them, or say why not.
    Data { control: MemoryControl, offset: u64, size: u64 },
    /// A thread waits for [`MemoryControl::unlock`], to write to pages that were supplied read-only.
    Unlock { control: MemoryControl, offset: u64, size: u64 },
    /// These pages have been changed, and are the pager's to store.
    Return { control: MemoryControl, offset: u64, pages: Pages },
    /// What [`MemoryControl::collect`] asked for has been returned.
    Collected { control: MemoryControl, offset: u64, size: u64 },
    /// The kernel has done with the object.
    Terminate,
}

impl PagerRequest {
    /// Reads a message that came to a memory object's port. Any other gives [`Code::MIG_BAD_ID`].
    pub fn from_message(message: &mut Message) -> Result<PagerRequest> {
        let range = |message: &mut Message| -> Result<(MemoryControl, u64, u64)> {
            Ok((MemoryControl(message.take()?), message.take()?, message.take()?))
        };
        match message.id() {
            2200 => Ok(Self::Init { control: MemoryControl(message.take()?) }),
            2201 => message.take::<ReceiveRight>().map(|_| Self::Terminate),
            2203 => {
                range(message).map(|(control, offset, size)| Self::Data { control, offset, size })
            }
            2204 => {
                range(message).map(|(control, offset, size)| Self::Unlock { control, offset, size })
            }
            2206 => range(message).map(|(control, offset, size)| Self::Collected {
                control,
                offset,
                size,
            }),
            2208 => {
                let (control, offset, pages) = message.take()?;
                Ok(Self::Return { control: MemoryControl(control), offset, pages })
            }
            _ => Err(Code::MIG_BAD_ID),
        }
    }
}

const NO_ANSWER: Named = Named(Name::NULL, Disposition::MakeSendOnce);

impl MemoryControl {
    /// Lets the kernel ask for pages. With `may_cache` it may keep them after the last unmapping.
    pub fn ready(&self, may_cache: bool) -> Result<()> {
        stubs::memory_object_ready(&self.0, may_cache, MEMORY_OBJECT_COPY_DELAY)
    }

    /// Gives the kernel pages. A write to read-only ones waits, after [`PagerRequest::Unlock`].
    pub fn supply(&self, offset: u64, pages: Pages, read_only: bool) -> Result<()> {
        const SUPPLY: i32 = 2093;
        let lock = if read_only { VM_PROT_WRITE } else { VM_PROT_NONE };
        self.0.send(
            SUPPLY,
            (offset, As(Kind::Pages, pages), lock, false, As(Kind::ReplyTo, NO_ANSWER)),
        )
    }

    /// Has the kernel fill the pages with zeros.
    pub fn supply_zeros(&self, offset: u64, size: u64) -> Result<()> {
        stubs::memory_object_data_unavailable(&self.0, offset, size)
    }

    /// Gives the threads that wait for the pages an exception.
    pub fn fail(&self, offset: u64, size: u64, error: Code) -> Result<()> {
        stubs::memory_object_data_error(&self.0, offset, size, error.0)
    }

    /// Lets the pages be written.
    pub fn unlock(&self, offset: u64, size: u64) -> Result<()> {
        let (wanted, lock) = (MEMORY_OBJECT_RETURN_NONE, VM_PROT_NONE);
        stubs::memory_object_lock_request(&self.0, offset, size, wanted, false, lock, NO_ANSWER)
    }

    /// Has the changed pages returned, and then [`PagerRequest::Collected`] sent to `done`. With
    /// `flush` the kernel forgets all the pages, and asks again when they are next touched.
    pub fn collect(&self, offset: u64, size: u64, flush: bool, done: &ReceiveRight) -> Result<()> {
        let (wanted, lock) = (MEMORY_OBJECT_RETURN_DIRTY, VM_PROT_NO_CHANGE);
        stubs::memory_object_lock_request(&self.0, offset, size, wanted, flush, lock, done.once())
    }
}
