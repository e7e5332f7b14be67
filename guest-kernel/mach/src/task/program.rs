//! Tasks that the kernel itself starts, from the programs that the host planned.

use alloc::vec::Vec;

use machvm_abi::Code;

use super::{Task, TaskName};
use crate::Kernel;
use crate::arena::TaskKey;
use crate::ledger::Ledgers;
use crate::machine::Machine;
use crate::vm::Map;

/// An address space may be this large by default even on a small machine, since most of it is
/// usually never touched.
const LEAST_SIZE_LIMIT: u64 = 2 << 30;

impl<M: Machine> Kernel<M> {
    pub(crate) fn create_root_task(&mut self, name: &[u8], ledgers: &Ledgers) -> TaskKey {
        let limit = self.machine.memory().max(LEAST_SIZE_LIMIT);
        let (map, charge) = (Map::new(ledgers, limit, limit), ledgers.wired.force(Task::<M>::COST));
        let task = self.add_task(TaskName::new(name), map, ledgers.clone(), charge);
        self.announce_task(task);
        task
    }

    /// Loads a program into an empty task, and starts a thread in it.
    pub(crate) fn execute(
        &mut self,
        key: TaskKey,
        image: u32,
        arguments: &[Vec<u8>],
    ) -> Result<(), Code> {
        let program = self.plan.images.get(image as usize).ok_or(Code::KERN_INVALID_ARGUMENT)?;
        let task = &mut self.tasks[key];
        task.image = Some(image);
        task.map.load_program(&mut self.machine, program)?;
        let environment = self.plan.environment.iter().map(|variable| &variable[..]);
        let stack = task.map.create_stack(
            &mut self.machine,
            arguments.iter().map(Vec::as_slice),
            environment,
        )?;
        let entry = program.entry;
        self.plant_breakpoints(key);
        let thread = self.create_thread(key)?;
        let registers = &mut self.threads[thread].registers;
        (registers.rip, registers.rsp) = (entry, stack);
        self.set_thread_suspend_count(thread, 0);
        Ok(())
    }
}
