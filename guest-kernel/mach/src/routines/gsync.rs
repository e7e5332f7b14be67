//! The `gsync` routines.

use machvm_abi::Code;
use machvm_abi::constants::*;
use zerocopy::IntoBytes;

use crate::Kernel;
use crate::arena::TaskKey;
use crate::machine::Machine;
use crate::task::gsync::Word;

impl<M: Machine> Kernel<M> {
    fn word_at(&mut self, task: TaskKey, address: u64, flags: i32) -> Result<Word, Code> {
        let map = &mut self.tasks[task].map;
        let access = VM_PROT_READ | if flags & GSYNC_MUTATE == 0 { 0 } else { VM_PROT_WRITE };
        let region = map
            .regions
            .at(address)
            .filter(|it| it.attributes.allows(access) && address.is_multiple_of(4));
        let (region, shared) =
            (region.ok_or(Code::KERN_INVALID_ADDRESS)?, flags & GSYNC_SHARED != 0);
        // Memory that a later child will share must stay the same word once it does.
        if shared && (region.shared.is_some() || region.attributes.inheritance == VM_INHERIT_SHARE)
        {
            let (memory, offset) =
                map.shared_memory_at(&mut self.machine, address, &mut self.shared_memories)?;
            return Ok(Word::InSharedMemory { id: memory.id, offset });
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
    ) -> Result<(), Code> {
        let word = self.word_at(task, address, flags)?;
        let mut found = [low, high];
        let compared = &mut found[..if flags & GSYNC_QUAD == 0 { 1 } else { 2 }];
        self.tasks[task]
            .map
            .read(address, compared.as_mut_bytes())
            .map_err(|_| Code::KERN_INVALID_ADDRESS)?;
        if found != [low, high] {
            return Err(Code::KERN_INVALID_ARGUMENT);
        }
        self.wait_on_word(word, address, (flags & GSYNC_TIMED != 0).then_some(milliseconds));
        Err(Code::MIG_NO_REPLY)
    }

    pub(super) fn gsync_wake(
        &mut self,
        task: TaskKey,
        address: u64,
        value: u32,
        flags: i32,
    ) -> Result<(), Code> {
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
    ) -> Result<(), Code> {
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
