//! Advisory locks. As in the Hurd's own file systems, `flock` and `fcntl` have one table, and a lock
//! belongs to an open file. The host does not see them.

use alloc::vec::Vec;
use core::ops::Range;

use machvm_rt::Result;

use super::open::Description;
use crate::items::Words;
use crate::protocol::*;
use crate::reactor::Request;

const WHOLE: Range<u64> = 0..u64::MAX;

/// With the numbers of `F_RDLCK`, `F_WRLCK` and `F_UNLCK`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Shared = 1,
    Exclusive = 2,
    Unlocked = 3,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Lock {
    holder: usize,
    range: Range<u64>,
    mode: Mode,
}

/// One holder's locks never overlap, and those of one mode never touch.
#[derive(Default)]
pub(super) struct Locks(Vec<Lock>);

impl Locks {
    fn conflict(&self, wanted: &Lock) -> Option<&Lock> {
        self.0.iter().filter(|_| wanted.mode != Mode::Unlocked).find(|held| {
            let overlaps =
                held.range.start < wanted.range.end && wanted.range.start < held.range.end;
            overlaps
                && held.holder != wanted.holder
                && [held.mode, wanted.mode] != [Mode::Shared; 2]
        })
    }

    fn set(&mut self, mut new: Lock) {
        let Range { start, end } = new.range;
        let touches = |old: &mut Lock| {
            old.holder == new.holder && old.range.start <= end && start <= old.range.end
        };
        for old in self.0.extract_if(.., touches).collect::<Vec<_>>() {
            if old.mode == new.mode {
                new.range = new.range.start.min(old.range.start)..new.range.end.max(old.range.end);
            } else {
                let left = [old.range.start..start, end..old.range.end].into_iter();
                self.0.extend(
                    left.filter(|range| !range.is_empty()).map(|range| Lock { range, ..old }),
                );
            }
        }
        self.0.extend(Some(new).filter(|new| new.mode != Mode::Unlocked));
    }

    pub(super) fn release_all(&mut self, holder: usize) {
        self.0.retain(|lock| lock.holder != holder);
    }
}

impl Description {
    async fn acquire(
        &self,
        request: &mut Request,
        range: Range<u64>,
        mode: Mode,
        waits: bool,
    ) -> Result<()> {
        let lock = Lock { holder: self.holder(), range, mode };
        let is_free = || self.node.locks.borrow().conflict(&lock).is_none();
        if !waits && !is_free() {
            return Err(EAGAIN);
        }
        request.wait(is_free).await?;
        self.node.locks.borrow_mut().set(lock);
        Ok(())
    }

    /// What the flags of `open` ask for.
    pub(super) async fn lock_at_open(&self, request: &mut Request, flags: u32) -> Result<()> {
        let mode = match flags & (O_EXLOCK | O_SHLOCK) {
            0 => return Ok(()),
            O_SHLOCK => Mode::Shared,
            _ => Mode::Exclusive,
        };
        self.acquire(request, WHOLE, mode, flags & O_NONBLOCK == 0).await
    }

    /// `flock`.
    pub(super) async fn lock_file(&self, request: &mut Request) -> Result<()> {
        const LOCK_NB: u32 = 4;
        let operation: u32 = request.take()?;
        let mode = match operation & !LOCK_NB {
            1 => Mode::Shared,
            2 => Mode::Exclusive,
            8 => Mode::Unlocked,
            _ => return Err(EINVAL),
        };
        self.acquire(request, WHOLE, mode, operation & LOCK_NB == 0).await
    }

    /// `fcntl`. The first word of a `struct flock` has the mode, and above it what it starts from.
    pub(super) async fn lock_record(&self, request: &mut Request) -> Result<()> {
        const F_GETLK64: u32 = 10;
        const F_SETLK64: u32 = 11;
        const F_SETLKW64: u32 = 12;
        const UNKNOWN_PROCESS: u64 = u32::MAX as u64;
        let (command, Words(given @ [first, start, length, process])): (u32, _) = request.take()?;
        let (mode, access) = match first & 0xffff_ffff {
            1 => (Mode::Shared, O_READ),
            2 => (Mode::Exclusive, O_WRITE),
            3 => (Mode::Unlocked, O_ACCESS),
            _ => return Err(EINVAL),
        };
        let from = self.resolve(start.cast_signed(), first >> 32)?;
        let range = match from.checked_add_signed(length.cast_signed()).ok_or(EINVAL)? {
            to if to == from => from..WHOLE.end,
            to => from.min(to)..from.max(to),
        };
        match command {
            F_SETLK64 | F_SETLKW64 => {
                self.modes.require(access)?;
                self.acquire(request, range, mode, command == F_SETLKW64).await?;
                request.reply(Words(given))
            }
            F_GETLK64 => {
                let wanted = Lock { holder: self.holder(), range, mode };
                request.reply(Words(match self.node.locks.borrow().conflict(&wanted) {
                    None => [first >> 32 << 32 | Mode::Unlocked as u64, start, length, process],
                    Some(Lock { range, mode, .. }) => {
                        let length =
                            if range.end == WHOLE.end { 0 } else { range.end - range.start };
                        [*mode as u64, range.start, length, UNKNOWN_PROCESS]
                    }
                }))
            }
            _ => Err(EINVAL),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Mode::*;
    use super::*;

    fn lock(holder: usize, range: Range<u64>, mode: Mode) -> Lock {
        Lock { holder, range, mode }
    }

    #[test]
    fn a_lock_replaces_what_its_holder_had_there_and_joins_its_like() {
        let mut locks = Locks::default();
        locks.set(lock(1, 0..30, Shared));
        locks.set(lock(1, 10..20, Exclusive));
        locks.set(lock(1, 20..25, Exclusive));
        locks.set(lock(1, 0..5, Unlocked));
        locks.0.sort_by_key(|lock| lock.range.start);
        assert_eq!(
            locks.0,
            [lock(1, 5..10, Shared), lock(1, 10..25, Exclusive), lock(1, 25..30, Shared)]
        );
    }

    #[test]
    fn only_anothers_overlapping_lock_conflicts_and_not_if_both_are_shared() {
        let mut locks = Locks::default();
        locks.set(lock(1, 0..10, Shared));
        locks.set(lock(1, 10..20, Exclusive));
        for free in [
            lock(1, WHOLE, Exclusive),
            lock(2, 0..10, Shared),
            lock(2, 20..30, Exclusive),
            lock(2, WHOLE, Unlocked),
        ] {
            assert_eq!(locks.conflict(&free), None);
        }
        assert_eq!(locks.conflict(&lock(2, 9..11, Shared)), Some(&lock(1, 10..20, Exclusive)));
        assert_eq!(locks.conflict(&lock(2, 9..10, Exclusive)), Some(&lock(1, 0..10, Shared)));
        locks.release_all(1);
        assert_eq!(locks.conflict(&lock(2, WHOLE, Exclusive)), None);
    }
}
