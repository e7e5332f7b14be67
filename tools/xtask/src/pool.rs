//! Several machines with one kind of KVM, which share out work because an emulator has one processor.

use std::sync::Mutex;
use std::thread;

use anyhow::Result;

use crate::machine::{Kvm, Machine, Selection};
use crate::workspace::Workspace;

/// Each may come to use 3 GiB.
const MOST_EMULATORS: usize = 4;

/// Has a machine for each of the host's processors do `work` on one of `jobs` after another.
/// Returns the results in no order.
pub(crate) fn share_out<Job: Send, Outcome: Send>(
    workspace: &Workspace,
    selection: &Selection,
    kvm: Kvm,
    jobs: Vec<Job>,
    work: impl Fn(&mut Machine, Job) -> Result<Outcome> + Sync,
) -> Result<Vec<Outcome>> {
    let count = size(kvm).min(jobs.len());
    let jobs = Mutex::new(jobs.into_iter());
    let next = || jobs.lock().expect("taking a job cannot panic").next();
    // An emulator ends with the thread that started it.
    let worker = || -> Result<Vec<Outcome>> {
        let mut machine = selection.start(kvm, workspace)?;
        std::iter::from_fn(next).map(|job| work(&mut machine, job)).collect()
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..count).map(|_| scope.spawn(worker)).collect();
        let mut outcomes = Vec::new();
        for worker in workers {
            outcomes.extend(worker.join().expect("a worker panicked")?);
        }
        Ok(outcomes)
    })
}

/// How many machines there are at most.
pub(crate) fn size(kvm: Kvm) -> usize {
    let processors = thread::available_parallelism().map_or(1, usize::from);
    if kvm == Kvm::Host { processors } else { processors.min(MOST_EMULATORS) }
}

/// Cuts `items` into batches that shrink, so that `machines` start few and yet end together.
pub(crate) fn batches<T>(mut items: &[T], machines: usize) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let length = items.len().div_ceil(2 * machines - 1);
        items.split_off(..length).filter(|batch| !batch.is_empty())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_is_in_one_batch_and_none_is_empty() {
        let cut = |items, machines| batches(items, machines).collect::<Vec<&[u8]>>();
        assert_eq!(cut(b"abcdefg", 2), [&b"abc"[..], b"de", b"f", b"g"]);
        assert_eq!(cut(b"abc", 1), [b"abc"]);
        assert!(cut(b"", 2).is_empty());
    }
}
