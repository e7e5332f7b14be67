//! Routines that pagers call on an object's control port, and others on its name.

use core::ops::Range;

use machvm_abi::constants::*;
use machvm_abi::routines::Kind;
use machvm_abi::{Code, PAGE_SIZE};

use super::vm::is_protection;
use super::{SendRight, check};
use crate::Kernel;
use crate::ipc::{Body, Message, Object, Right};
use crate::ledger::Shortage;
use crate::machine::Machine;
use crate::vm::{Access, Lock, MemoryId, Settings, Snapshot, page_end, page_start};

const LOCK_COMPLETED: i32 = 2206;
const SUPPLY_COMPLETED: i32 = 2207;
const CHANGE_COMPLETED: i32 = 2209;

/// The offsets of the pages that start in `size` bytes at `offset`.
fn span(offset: u64, size: u64) -> Range<u64> {
    offset..offset.saturating_add(size)
}

impl<M: Machine> Kernel<M> {
    /// Tells whoever asked that a request has been carried out, after the pages that it returns.
    fn complete(&mut self, answer: &mut Option<Right>, id: i32, body: Body<M>) {
        match answer.take() {
            Some(answer) => self.post(Message::new(answer, None, id, body)),
            None => self.destroy_body(body),
        }
    }

    pub(super) fn memory_object_data_supply(
        &mut self,
        id: MemoryId,
        offset: u64,
        data: &mut Snapshot<M>,
        lock: i32,
        precious: bool,
        answer: &mut Option<Right>,
    ) -> Access<(), M> {
        let (object, size) = (self.pagers.object(id)?, data.size);
        let whole = (offset | size).is_multiple_of(PAGE_SIZE) && offset.checked_add(size).is_some();
        check(is_protection(lock) && whole)?;
        crate::vm::if_absent(data.fetch(size))?;
        let outcome = self.supply_pages(&object, span(offset, size), data, lock, precious);
        let (code, place) = outcome.err().unwrap_or((Code::KERN_SUCCESS, 0));
        if answer.is_some() {
            let body = self.about(id).with(Kind::Address, offset).with(Kind::Size, size);
            let body = body.with(Kind::Integer, code.0).with(Kind::Address, place);
            self.complete(answer, SUPPLY_COMPLETED, body);
        }
        // Some pages have been taken, so a shortage is no reason to try again.
        let code = if code == Shortage.into() { Code::KERN_MEMORY_FAILURE } else { code };
        Ok(code.into_result()?)
    }

    pub(super) fn memory_object_data_unavailable(
        &mut self,
        id: MemoryId,
        offset: u64,
        size: u64,
    ) -> Result<(), Code> {
        check(size.is_multiple_of(PAGE_SIZE))?;
        self.answer_without_data(&self.pagers.object(id)?, span(offset, size), true);
        Ok(())
    }

    /// As on GNU Mach, the error's own code reaches nobody.
    pub(super) fn memory_object_data_error(
        &mut self,
        id: MemoryId,
        offset: u64,
        size: u64,
        _error: i32,
    ) -> Result<(), Code> {
        check(size.is_multiple_of(PAGE_SIZE))?;
        self.answer_without_data(&self.pagers.object(id)?, span(offset, size), false);
        Ok(())
    }

    /// The caller pays for the messages that return pages, and must not be over its limit already.
    fn lock_for_caller(&mut self, id: MemoryId, offsets: Range<u64>, lock: Lock) -> Access<(), M> {
        let ledger = self.tasks[self.caller().task].ledgers.wired.clone();
        let solvent = ledger.has_room(0) && self.headroom().with_reserve().holds(0x1000);
        if !solvent && lock.returning != MEMORY_OBJECT_RETURN_NONE && !lock.flush {
            return Err(Shortage.into());
        }
        let object = self.pagers.object(id)?;
        self.lock_pages(&object, offsets, lock, Some(&ledger))
    }

    #[allow(clippy::too_many_arguments, reason = "they are the routine's")]
    pub(super) fn memory_object_lock_request(
        &mut self,
        id: MemoryId,
        offset: u64,
        size: u64,
        returning: i32,
        flush: bool,
        forbidden: i32,
        answer: &mut Option<Right>,
    ) -> Access<(), M> {
        let forbidden = Some(forbidden).filter(|it| *it != VM_PROT_NO_CHANGE);
        check(forbidden.is_none_or(is_protection))?;
        // As on GNU Mach, an offset inside a page finds no pages.
        let found = if offset.is_multiple_of(PAGE_SIZE) { size } else { 0 };
        self.lock_for_caller(
            id,
            span(offset, found),
            Lock { returning, flush, forbidden, together: true },
        )?;
        if answer.is_some() {
            let body = self.about(id).with(Kind::Address, offset).with(Kind::Size, size);
            self.complete(answer, LOCK_COMPLETED, body);
        }
        Ok(())
    }

    /// As on GNU Mach, it never waits for the pager to write the pages.
    pub(super) fn vm_object_sync(
        &mut self,
        id: MemoryId,
        offset: u64,
        size: u64,
        flush: bool,
        should_return: bool,
        _wait: bool,
    ) -> Access<(), M> {
        if id == MemoryId::ANONYMOUS {
            return Ok(());
        }
        let end = offset.saturating_add(size);
        let offsets = page_start(offset)..page_end(end).max(end);
        let returning =
            if should_return { MEMORY_OBJECT_RETURN_ALL } else { MEMORY_OBJECT_RETURN_NONE };
        self.lock_for_caller(
            id,
            offsets,
            Lock { returning, flush, forbidden: None, together: true },
        )
    }

    pub(super) fn memory_object_ready(
        &mut self,
        id: MemoryId,
        may_cache: bool,
        strategy: i32,
    ) -> Result<(), Code> {
        let object = self.pagers.object(id)?;
        check((MEMORY_OBJECT_COPY_NONE..=MEMORY_OBJECT_COPY_TEMPORARY).contains(&strategy))?;
        let mut settings = Settings { ready: true, may_cache, ..object.settings.get() };
        match strategy {
            MEMORY_OBJECT_COPY_TEMPORARY => settings.temporary = true,
            _ => settings.copy_strategy = strategy,
        }
        self.configure(&object, settings);
        Ok(())
    }

    /// As on GNU Mach, the answer goes out even if the change is refused.
    pub(super) fn memory_object_change_attributes(
        &mut self,
        id: MemoryId,
        may_cache: bool,
        strategy: i32,
        answer: &mut Option<Right>,
    ) -> Result<(), Code> {
        let outcome = self.memory_object_ready(id, may_cache, strategy);
        // GNU Mach ends an object that may no longer be cached before it answers.
        self.review(id);
        let body = Body::new().with(Kind::Boolean, may_cache).with(Kind::Integer, strategy);
        self.complete(answer, CHANGE_COMPLETED, body);
        outcome
    }

    pub(super) fn memory_object_get_attributes(
        &self,
        id: MemoryId,
    ) -> Result<(bool, bool, i32), Code> {
        let settings = self.pagers.object(id)?.settings.get();
        Ok((settings.ready, settings.may_cache, settings.copy_strategy))
    }

    pub(super) fn memory_object_destroy(&mut self, id: MemoryId, _reason: i32) -> Result<(), Code> {
        self.release_pager(id);
        Ok(())
    }

    /// Null only asks.
    pub(super) fn vm_set_default_memory_manager(
        &mut self,
        _host: Object,
        manager: SendRight,
    ) -> Result<Option<Right>, Code> {
        let current = self.pagers.default_manager.as_ref().map(|right| right.port);
        let kept = self.copy_optional(manager.or(current));
        Ok(core::mem::replace(&mut self.pagers.default_manager, kept))
    }
}
