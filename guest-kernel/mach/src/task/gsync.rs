//! Threads that wait on a word of memory, woken in the order in which they came.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::GSYNC_BROADCAST;

use super::thread::Wait;
use crate::Kernel;
use crate::arena::{TaskKey, ThreadKey};
use crate::ipc::{Reply, Work};
use crate::machine::Machine;
use crate::vm::MemoryId;

/// What makes two addresses the same word.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Word {
    /// A waiter that asked for `GSYNC_SHARED` is only woken by a call that also does.
    InTask {
        task: TaskKey,
        address: u64,
        shared: bool,
    },
    InSharedMemory {
        id: MemoryId,
        offset: u64,
    },
}

/// A word, and a serial number that keeps its waiters in order.
type Place = (Word, u64);

pub(crate) struct WordWait {
    place: Place,
    pub(crate) address: u64,
    pub(crate) reply: Option<Reply>,
}

#[derive(Default)]
pub(crate) struct WordWaiters {
    waiting: BTreeMap<Place, ThreadKey>,
    arrivals: u64,
}

impl WordWaiters {
    fn add(&mut self, word: Word, thread: ThreadKey) -> Place {
        self.arrivals += 1;
        self.waiting.insert((word, self.arrivals), thread);
        (word, self.arrivals)
    }

    pub(crate) fn remove(&mut self, wait: &WordWait) {
        self.waiting.remove(&wait.place);
    }

    /// The first `count` waiters, or all if `flags` says so. It is an error if there is none.
    pub(crate) fn first(
        &self,
        word: Word,
        count: usize,
        flags: i32,
    ) -> Result<Vec<ThreadKey>, Code> {
        let count = if flags & GSYNC_BROADCAST == 0 { count } else { usize::MAX };
        let waiters = self.waiting.range((word, 0)..=(word, u64::MAX)).take(count);
        let threads: Vec<_> = waiters.map(|(_, thread)| *thread).collect();
        if threads.is_empty() { Err(Code::KERN_INVALID_ARGUMENT) } else { Ok(threads) }
    }
}

impl<M: Machine> Kernel<M> {
    /// Blocks the caller, whose request is answered when the wait ends. glibc gives a timeout of
    /// zero for anything under a millisecond.
    pub(crate) fn wait_on_word(&mut self, word: Word, address: u64, timeout: Option<u32>) {
        let thread = self.caller().thread;
        let place = self.word_waiters.add(word, thread);
        let wait = WordWait { place, address, reply: self.reply.take() };
        self.block(thread, Wait::Word(wait), timeout.map(|time| time.max(1)));
    }

    /// Has a waiter wait on another word instead.
    pub(crate) fn move_to_word(&mut self, thread: ThreadKey, word: Word, address: u64) {
        if let Some(Wait::Word(wait)) = &mut self.threads[thread].wait {
            self.word_waiters.remove(wait);
            (wait.place, wait.address) = (self.word_waiters.add(word, thread), address);
        }
    }

    /// Answers a thread that no longer waits, and has it go on to receive that answer.
    pub(crate) fn end_word_wait(&mut self, thread: ThreadKey, wait: WordWait, code: Code) {
        self.answer(wait.reply, Err(code));
        self.work.push_back(Work::Receive(thread));
    }

    pub(crate) fn wake_from_word(&mut self, thread: ThreadKey) {
        if let Some(Wait::Word(wait)) = self.withdraw(thread) {
            self.end_word_wait(thread, wait, Code::KERN_SUCCESS);
        }
    }
}

#[cfg(test)]
impl<M: Machine> Kernel<M> {
    pub(crate) fn audit_word_waiters(&self) {
        let waiting =
            self.threads.keys().into_iter().filter_map(|key| match &self.threads[key].wait {
                Some(Wait::Word(wait)) => Some((wait.place, key)),
                _ => None,
            });
        assert!(self.word_waiters.waiting == waiting.collect());
    }
}
