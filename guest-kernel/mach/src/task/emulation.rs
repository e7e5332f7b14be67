//! A task's system-call emulation vector. As on GNU Mach for x86-64, it is kept and inherited, but
//! `syscall` never goes through it.

use alloc::rc::Rc;
use alloc::vec::Vec;

use machvm_abi::Code;

use crate::Kernel;
use crate::arena::TaskKey;
use crate::convert::index;
use crate::ledger::{Charge, cost_of};
use crate::machine::Machine;

pub(crate) struct EmulationVector {
    /// The number of the first entry.
    pub(crate) start: i32,
    pub(crate) entries: Vec<u64>,
    pub(crate) _charge: Charge,
}

impl<M: Machine> Kernel<M> {
    /// Replaces the vector with one that also covers `count` entries from `first`, which `fill` sets.
    pub(crate) fn set_emulation(
        &mut self,
        task: TaskKey,
        first: i32,
        count: u64,
        fill: impl FnOnce(&mut [u64]),
    ) -> Result<(), Code> {
        let old = self.tasks[task].emulation.clone();
        let start = old.as_ref().map_or(first, |old| old.start.min(first));
        let place = |from: i32, count: usize| {
            from.abs_diff(start) as usize..from.abs_diff(start) as usize + count
        };
        let changed = place(first, index(count));
        let kept = old.as_ref().map(|old| (place(old.start, old.entries.len()), &old.entries));
        let length = kept.as_ref().map_or(0, |(kept, _)| kept.end).max(changed.end);
        let cost = cost_of::<EmulationVector>() + 8 * length as u64;
        let _charge = self.tasks[task].ledgers.wired.charge(cost, self.headroom())?;
        let mut entries = alloc::vec![0; length];
        if let Some((kept, old)) = kept {
            entries[kept].copy_from_slice(old);
        }
        fill(&mut entries[changed]);
        self.tasks[task].emulation = Some(Rc::new(EmulationVector { start, entries, _charge }));
        Ok(())
    }
}
