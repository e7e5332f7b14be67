//! The kernel's reads and writes of a task's memory. They go through the map and the frames, never
//! through the task's page tables, so the kernel cannot fault on an address that a task gave it.

use alloc::vec::Vec;
use core::ops::Range;

use machvm_abi::constants::{VM_PROT_NONE, VM_PROT_READ, VM_PROT_WRITE};
use machvm_abi::{Code, PAGE_SIZE};

use super::fault::needs;
use super::page::Resident;
use super::{Access, Map, Stop, if_absent, page_start, pages_in};
use crate::convert::index;
use crate::machine::{Frame, Machine};

/// Cuts `size` bytes at `address` into a page's address, an offset in it, and a range of the bytes.
pub(super) fn pieces(
    address: u64,
    size: usize,
) -> impl Iterator<Item = (u64, usize, Range<usize>)> {
    let mut done = 0;
    core::iter::from_fn(move || {
        let at = address + done as u64;
        let offset = index(at % PAGE_SIZE);
        let piece = done..size.min(done + index(PAGE_SIZE) - offset);
        done = piece.end;
        (!piece.is_empty()).then_some((page_start(at), offset, piece))
    })
}

/// Reads `into` at `address` from the pages that `find` gives, `None` being zeros. If it fails, the
/// error comes with the number of bytes that were read.
pub(super) fn gather<M: Machine, E>(
    address: u64,
    into: &mut [u8],
    mut find: impl FnMut(u64) -> Result<Option<Resident<M>>, E>,
) -> Result<(), (usize, E)> {
    for (page, offset, piece) in pieces(address, into.len()) {
        match find(page).map_err(|error| (piece.start, error))? {
            Some(page) => page.frame().read(offset, &mut into[piece]),
            None => into[piece].fill(0),
        }
    }
    Ok(())
}

impl<M: Machine> Map<M> {
    /// Checks that `size` bytes at `address` allow `access`, and that it need not wait.
    pub(crate) fn prepare(&self, address: u64, size: u64, access: i32) -> Access<(), M> {
        let end = address.checked_add(size).ok_or(Code::KERN_INVALID_ADDRESS)?;
        self.regions.check(address..end, access)?;
        if self.regions.paged == 0 {
            return Ok(());
        }
        for region in self.regions.overlapping(address..end).filter(|it| it.object().is_some()) {
            let end = end.min(region.end);
            for page in pages_in(address.max(region.start)..end) {
                let found = self.contents(page, needs(access != VM_PROT_READ));
                found.map_err(|stop| stop.going_on(end - page))?;
            }
        }
        Ok(())
    }

    /// What a write of `size` bytes at `address` would have to wait for.
    pub(crate) fn obstacle_to_write(&self, address: u64, size: u64) -> Option<Stop<M>> {
        let may_wait = self.regions.paged != 0;
        may_wait.then(|| if_absent(self.prepare(address, size, VM_PROT_WRITE)).err())?
    }

    fn store(&mut self, machine: &mut M, address: u64, from: &[u8], access: i32) -> Access<(), M> {
        self.prepare(address, from.len() as u64, access)?;
        for (page, offset, piece) in pieces(address, from.len()) {
            if self.pages.get(&page).is_some_and(|page| page.has_other_holders()) {
                self.history.note_rewrite(page);
            }
            if self.resident_page(machine, page, true)? && self.hardware.table_memory() != 0 {
                // The task is about to read this. If mapping fails now, it will fault then.
                let _ = self.map_page(machine, page);
            }
            let page = self.contents(page, VM_PROT_WRITE)?.ok_or(Code::KERN_INVALID_ADDRESS)?;
            page.frame().write(offset, &from[piece]);
        }
        Ok(())
    }

    /// Reads as the task could. Untouched pages read as zeros and stay untouched.
    pub(crate) fn read(&self, address: u64, into: &mut [u8]) -> Access<(), M> {
        let end = address.checked_add(into.len() as u64).ok_or(Code::KERN_INVALID_ADDRESS)?;
        self.regions.check(address..end, VM_PROT_READ)?;
        gather(address, into, |page| self.contents(page, VM_PROT_READ)).map_err(|(_, stop)| stop)
    }

    /// Writes as the task could. Only a shortage leaves the write half done.
    pub(crate) fn write(&mut self, machine: &mut M, address: u64, from: &[u8]) -> Access<(), M> {
        self.store(machine, address, from, VM_PROT_WRITE)
    }

    /// Reads `size` bytes whatever the protection, or up to the first that is unmapped or absent.
    pub(crate) fn peek(&self, address: u64, size: usize) -> Vec<u8> {
        let mut bytes = alloc::vec![0; size.min(index(M::USER_LIMIT.saturating_sub(address)))];
        let find = |page| {
            let region = self.regions.at(page).ok_or(())?;
            match self.present(region, page) {
                None if region.object().is_some() => Err(()),
                found => Ok(found.map(|(page, _)| page)),
            }
        };
        if let Err((read, ())) = gather(address, &mut bytes, find) {
            bytes.truncate(read);
        }
        bytes
    }

    /// Writes whatever the protection, if that can be done without waiting.
    pub(crate) fn poke(&mut self, machine: &mut M, address: u64, from: &[u8]) -> Result<(), Code> {
        self.store(machine, address, from, VM_PROT_NONE).map_err(Stop::give_up)
    }
}
