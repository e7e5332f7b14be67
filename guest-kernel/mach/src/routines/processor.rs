//! Routines on the one processor and the one processor set.

use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::routines::Target;

use super::SendRight;
use crate::Kernel;
use crate::arena::{TaskKey, ThreadKey};
use crate::ipc::{Object, Right};
use crate::machine::Machine;

type Rights = Vec<Option<Right>>;

impl<M: Machine> Kernel<M> {
    pub(super) fn host_processors(&mut self, _host: Object) -> Result<Rights, Code> {
        Ok([self.send_to(self.host.processor)].into())
    }

    pub(super) fn processor_set_processors(&mut self, _set: Object) -> Result<Rights, Code> {
        Ok([self.send_to(self.host.processor_name)].into())
    }

    pub(super) fn host_processor_sets(&mut self, _host: Object) -> Result<Rights, Code> {
        Ok([self.default_set()?].into())
    }

    pub(super) fn host_processor_set_priv(
        &mut self,
        _host: Object,
        name: SendRight,
    ) -> Result<Option<Right>, Code> {
        self.require(name, Target::ProcessorSetName, Code::KERN_INVALID_ARGUMENT)?;
        Ok(self.send_to(self.host.processor_set))
    }

    fn default_set(&mut self) -> Result<Option<Right>, Code> {
        Ok(self.send_to(self.host.processor_set_name))
    }

    pub(super) fn processor_set_default(&mut self, _host: Object) -> Result<Option<Right>, Code> {
        self.default_set()
    }

    pub(super) fn processor_get_assignment(
        &mut self,
        _processor: Object,
    ) -> Result<Option<Right>, Code> {
        self.default_set()
    }

    pub(super) fn thread_get_assignment(&mut self, _: ThreadKey) -> Result<Option<Right>, Code> {
        self.default_set()
    }

    pub(super) fn task_get_assignment(&mut self, _: TaskKey) -> Result<Option<Right>, Code> {
        self.default_set()
    }

    /// Under a boot script, a server that has never been used is left out: the Hurd would list it.
    pub(super) fn processor_set_tasks(&mut self, _set: Object) -> Result<Rights, Code> {
        let mut tasks = self.tasks.keys();
        if let Some(servers) = self.dormant_servers.as_ref().filter(|_| self.plan.kernel_task) {
            tasks.retain(|task| !servers.tasks.contains(task));
        }
        Ok(tasks.into_iter().map(|task| self.send_to(self.tasks[task].port)).collect())
    }

    pub(super) fn processor_set_threads(&mut self, _set: Object) -> Result<Rights, Code> {
        Ok(self.threads.keys().into_iter().map(|it| self.send_to(self.threads[it].port)).collect())
    }
}

/// Defines routines that fail, as they do on a GNU Mach that is built for one processor.
macro_rules! refused {
    ($($name:ident($($argument:ty),*) -> $results:ty;)*) => {
        impl<M: Machine> Kernel<M> {
            $(pub(super) fn $name(&self, $(_: $argument),*) -> Result<$results, Code> {
                Err(Code::KERN_FAILURE)
            })*
        }
    };
}

refused! {
    processor_start(Object) -> ();
    processor_exit(Object) -> ();
    processor_control(Object, &[u8]) -> ();
    processor_assign(Object, SendRight, bool) -> ();
    processor_set_create(Object) -> (Option<Right>, Option<Right>);
    processor_set_destroy(Object) -> ();
    thread_assign(ThreadKey, SendRight) -> ();
    thread_assign_default(ThreadKey) -> ();
    task_assign(TaskKey, SendRight, bool) -> ();
    task_assign_default(TaskKey, bool) -> ();
}
