//! Tasks that the kernel itself starts, from the programs that the host planned.

use alloc::vec::Vec;

use machvm_abi::constants::VM_PROT_NONE;
use machvm_abi::{Code, PAGE_SIZE};

use super::{Task, TaskName};
use crate::Kernel;
use crate::arena::TaskKey;
use crate::ledger::Ledgers;
use crate::machine::Machine;
use crate::vm::{Attributes, Map, Placement};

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

    /// Makes the task that stands for the kernel. No thread of it ever runs, and its memory is
    /// only a place for others to write. Its first page is kept free, since they take address
    /// zero for none.
    pub(crate) fn create_kernel_task(&mut self) -> Result<TaskKey, Code> {
        let task = self.create_root_task(b"kernel", &self.system.clone());
        let guard = Attributes { protection: VM_PROT_NONE, ..Attributes::DEFAULT };
        let lowest = Placement::At { address: 0, mask: 0 };
        self.tasks[task].map.enter(&mut self.machine, lowest, PAGE_SIZE, guard, None)?;
        Ok(task)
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
        let thread = self.create_thread(key)?;
        let registers = &mut self.threads[thread].registers;
        (registers.rip, registers.rsp) = (entry, stack);
        self.set_thread_suspend_count(thread, 0);
        Ok(())
    }
}
