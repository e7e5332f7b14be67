//! The `gsync` routines.

use machvm_abi::Code;
use machvm_abi::constants::*;
use zerocopy::IntoBytes;

use crate::Kernel;
use crate::arena::TaskKey;
use crate::machine::Machine;
use crate::task::gsync::Word;
use crate::vm::Access;

impl<M: Machine> Kernel<M> {
    fn word_at(&mut self, task: TaskKey, address: u64, flags: i32) -> Access<Word, M> {
        let map = &mut self.tasks[task].map;
        let access = VM_PROT_READ | if flags & GSYNC_MUTATE == 0 { 0 } else { VM_PROT_WRITE };
        let region = map
            .regions
            .at(address)
            .filter(|it| it.attributes.allows(access) && address.is_multiple_of(4));
        let (region, shared) =
            (region.ok_or(Code::KERN_INVALID_ADDRESS)?, flags & GSYNC_SHARED != 0);
        // Memory that a later child will share must stay the same word once it does.
        let is_shared = region.shared().is_some();
        if shared && (is_shared || region.attributes.inheritance == VM_INHERIT_SHARE) {
            let region = map.share(&mut self.machine, address, &mut self.pagers.ids)?;
            let (id, offset) = region.shared().ok_or(Code::KERN_INVALID_ADDRESS)?;
            return Ok(Word::InSharedMemory { id, offset: offset + (address - region.start) });
        }
        Ok(Word::InTask { task, address, shared })
    }

    /// Blocks the caller between the two halves of its `mach_msg`.
    pub(super) fn gsync_wait(
        &mut self,
        task: TaskKey,
        address: u64,
        low: u32,
        high: u32,
        milliseconds: u32,
        flags: i32,
    ) -> Access<(), M> {
        let word = self.word_at(task, address, flags)?;
        let mut found = [low, high];
        let compared = &mut found[..if flags & GSYNC_QUAD == 0 { 1 } else { 2 }];
        self.tasks[task]
            .map
            .read(address, compared.as_mut_bytes())
            .map_err(|stop| stop.refusing_with(Code::KERN_INVALID_ADDRESS))?;
        if found != [low, high] {
            return Err(Code::KERN_INVALID_ARGUMENT.into());
        }
        self.wait_on_word(word, address, (flags & GSYNC_TIMED != 0).then_some(milliseconds));
        Err(Code::MIG_NO_REPLY.into())
    }

    pub(super) fn gsync_wake(
        &mut self,
        task: TaskKey,
        address: u64,
        value: u32,
        flags: i32,
    ) -> Access<(), M> {
        let word = self.word_at(task, address, flags)?;
        if flags & GSYNC_MUTATE != 0 {
            self.tasks[task].map.write(&mut self.machine, address, value.as_bytes())?;
        }
        self.word_waiters.first(word, 1, flags)?.into_iter().for_each(|it| self.wake_from_word(it));
        Ok(())
    }

    pub(super) fn gsync_requeue(
        &mut self,
        task: TaskKey,
        source: u64,
        destination: u64,
        wake_one: bool,
        flags: i32,
    ) -> Access<(), M> {
        let (from, to) =
            (self.word_at(task, source, flags)?, self.word_at(task, destination, flags)?);
        let mut threads =
            self.word_waiters.first(from, 1 + usize::from(wake_one), flags)?.into_iter();
        if wake_one {
            threads.next().into_iter().for_each(|thread| self.wake_from_word(thread));
        }
        threads.for_each(|thread| self.move_to_word(thread, to, destination));
        Ok(())
    }
}
