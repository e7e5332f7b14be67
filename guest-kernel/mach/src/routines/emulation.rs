//! Routines on a task's system-call emulation vector.

use alloc::vec::Vec;

use machvm_abi::Code;

use crate::Kernel;
use crate::arena::TaskKey;
use crate::convert::longs;
use crate::machine::Machine;
use crate::vm::{Access, Snapshot};

impl<M: Machine> Kernel<M> {
    pub(super) fn task_get_emulation_vector(&self, task: TaskKey) -> Result<(i32, Vec<u64>), Code> {
        let vector = self.tasks[task].emulation.as_ref();
        // The list, and the copy of it in the reply.
        if vector.is_some_and(|vector| !self.headroom().holds(16 * vector.entries.len() as u64)) {
            return Err(Code::KERN_RESOURCE_SHORTAGE);
        }
        Ok(vector.map(|vector| (vector.start, vector.entries.clone())).unwrap_or_default())
    }

    pub(super) fn task_set_emulation_vector(
        &mut self,
        task: TaskKey,
        start: i32,
        entries: &mut Snapshot<M>,
    ) -> Access<(), M> {
        // The bytes, and the vector.
        if !self.headroom().holds(2 * entries.size) {
            return Err(Code::KERN_RESOURCE_SHORTAGE.into());
        }
        let bytes = entries.bytes(u64::MAX)?;
        let fill =
            |into: &mut [u64]| into.iter_mut().zip(longs(&bytes)).for_each(|(to, it)| *to = it);
        Ok(self.set_emulation(task, start, entries.size / 8, fill)?)
    }

    pub(super) fn task_set_emulation(
        &mut self,
        task: TaskKey,
        entry: u64,
        number: i32,
    ) -> Result<(), Code> {
        self.set_emulation(task, number, 1, |into| into.fill(entry))
    }
}
