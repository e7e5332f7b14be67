//! Reading, writing and mapping an open file.

use alloc::vec::Vec;

use machvm_abi::PAGE_SIZE;
use machvm_abi::constants::{VM_PROT_EXECUTE, VM_PROT_READ};
use machvm_abi::message::Name;
use machvm_hurd_wire::{CHUNK, Kind, Request as Call};
use machvm_rt::internal::foreign::{Data, memory_object_create_proxy, vm_write};
use machvm_rt::{Pages, Result, SendRight, Task};

use super::node::Node;
use super::open::Description;
use crate::items::{Characters, Words};
use crate::protocol::*;
use crate::reactor::Request;

/// The most that one read gives. An item counts its bytes in 32 bits.
const LARGEST_READ: u64 = 1 << 30;

impl Node {
    /// Of a symbolic link.
    pub(super) fn target(&self) -> Result<Vec<u8>> {
        Ok(self.system.host.read(self.id, 0, CHUNK)?.to_vec())
    }

    /// Programs expect all that they ask for of a file, so a long read is put together from pieces.
    fn read(&self, offset: u64, amount: u64) -> Result<Data> {
        let host = &self.system.host;
        if let Ok(length @ ..=CHUNK) = u32::try_from(amount) {
            return host.read(self.id, offset, length);
        }
        let length = self.attributes()?.size.saturating_sub(offset).min(amount).min(LARGEST_READ);
        if let Ok(length @ ..CHUNK) = u32::try_from(length) {
            return host.read(self.id, offset, length);
        }
        let mut pages = Pages::new(usize::try_from(length).map_err(|_| EINVAL)?)?;
        let mut done = 0;
        while done < pages.len() {
            let wanted = u32::try_from(pages.len() - done).map_or(CHUNK, |left| left.min(CHUNK));
            let piece = host.read(self.id, offset + done as u64, wanted)?;
            if piece.len() < wanted as usize {
                // The file has shrunk meanwhile.
                return Characters::of(&[&pages[..done], &piece].concat()).map(|all| all.0);
            }
            let place = &mut pages[done..done + piece.len()];
            if (piece.len() as u64).is_multiple_of(PAGE_SIZE) {
                // The kernel moves whole pages, where copying would fault on each twice.
                vm_write(Task::current().port(), place.as_mut_ptr() as u64, &piece)?;
            } else {
                place.copy_from_slice(&piece);
            }
            done += piece.len();
        }
        Ok(Data::OutOfLine(pages))
    }
}

impl Description {
    /// An offset of -1 stands for the description's own.
    fn position(&self, offset: i64) -> Result<u64> {
        if offset == -1 { Ok(self.offset.get()) } else { offset.try_into().map_err(|_| EINVAL) }
    }

    pub(super) fn read(&self, request: &mut Request) -> Result<()> {
        let (offset, amount): (i64, u64) = request.take()?;
        self.modes.require(O_READ)?;
        if self.node.kind == Kind::Directory {
            return Err(EISDIR);
        }
        let start = self.position(offset)?;
        self.node.clean(start..start.saturating_add(amount))?;
        let data = self.node.read(start, amount)?;
        if offset == -1 {
            self.offset.set(start + data.len() as u64);
        }
        request.reply(Characters::from(data))
    }

    pub(super) fn write(&self, request: &mut Request) -> Result<()> {
        let (data, offset): (Characters, i64) = request.take()?;
        self.modes.require(O_WRITE)?;
        let start = self.position(offset)?;
        let start = Some(start).filter(|_| offset != -1 || !self.modes.has(O_APPEND));
        let range = start.map_or(0..u64::MAX, |start| start..start + data.0.len() as u64);
        let node = &self.node;
        let (length, end) =
            node.change(range, || node.system.host.write(node.id, start, &data.0))?;
        if offset == -1 && length > 0 {
            self.offset.set(end);
        }
        if self.modes.has(O_FSYNC) {
            self.sync()?;
        }
        request.reply(length as u64)
    }

    /// `offset` from the start, the current position or the end.
    pub(super) fn resolve(&self, offset: i64, whence: u64) -> Result<u64> {
        let base = match whence {
            0 => 0,
            1 => self.offset.get(),
            2 => self.node.attributes()?.size,
            _ => return Err(EINVAL),
        };
        base.checked_add_signed(offset).filter(|it| i64::try_from(*it).is_ok()).ok_or(EINVAL)
    }

    pub(super) fn seek(&self, request: &mut Request) -> Result<()> {
        let (offset, whence): (i64, u32) = request.take()?;
        self.offset.set(self.resolve(offset, whence.into())?);
        request.reply(self.offset.get())
    }

    pub(super) fn readable(&self) -> Result<u64> {
        self.modes.require(O_READ)?;
        Ok(self.node.attributes()?.size.saturating_sub(self.offset.get()))
    }

    /// A file is always ready.
    pub(super) fn select(&self, request: &mut Request) -> Result<()> {
        if request.id() == IO_SELECT_TIMEOUT {
            request.take::<Words<2>>()?;
        }
        let wanted: u32 = request.take()?;
        request.reply(wanted & (SELECT_READ | SELECT_WRITE))
    }

    pub(super) fn resize(&self, size: i64) -> Result<()> {
        let node = &self.node;
        if node.kind == Kind::Directory {
            return Err(EISDIR);
        }
        let size = u64::try_from(size).ok().filter(|_| self.modes.has(O_WRITE)).ok_or(EINVAL)?;
        node.change(0..u64::MAX, || node.system.host.tell(Call::Resize { node: node.id, size }))
    }

    pub(super) fn sync(&self) -> Result<()> {
        self.node.clean(0..u64::MAX)?;
        self.node.system.host.tell(Call::Sync(self.node.id))
    }

    /// The memory objects for reading and for writing.
    pub(super) fn map(&self) -> Result<(SendRight, SendRight)> {
        if self.node.kind != Kind::File {
            return Err(ENODEV);
        }
        if !self.modes.has(O_READ) {
            return Err(EACCES);
        }
        let object = self.node.map()?;
        if self.modes.has(O_WRITE) {
            return Ok((object.try_clone()?, object));
        }
        let (task, access) = (Task::current().port(), VM_PROT_READ | VM_PROT_EXECUTE);
        let whole = [Name(object.name())];
        Ok((
            memory_object_create_proxy(task, access, &whole, &[0], &[0], &[u64::MAX])?,
            SendRight::null(),
        ))
    }
}
