//! Routines on tasks: creation, registered and special ports, and security tokens.

use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::inspect::{Action, Origin};
use machvm_abi::message::Name;
use machvm_abi::routines::Target;

use super::SendRight;
use crate::Kernel;
use crate::arena::TaskKey;
use crate::ipc::{Object, Right, port_of, text};
use crate::ledger::Ledgers;
use crate::machine::Machine;
use crate::task::TaskName;
use crate::vm::Access;

impl<M: Machine> Kernel<M> {
    pub(crate) fn task_create(
        &mut self,
        parent: TaskKey,
        inherit_memory: bool,
    ) -> Access<Option<Right>, M> {
        self.task_create_with_ledgers(parent, &mut [], inherit_memory)
    }

    pub(super) fn task_create_with_ledgers(
        &mut self,
        parent: TaskKey,
        ledgers: &mut [Option<Right>],
        inherit_memory: bool,
    ) -> Access<Option<Right>, M> {
        let child =
            self.create_task(parent, self.ledgers_for_child(parent, ledgers)?, inherit_memory)?;
        Ok(self.send_to(self.tasks[child].port))
    }

    pub(super) fn task_create_security_token(
        &mut self,
        parent: TaskKey,
        host_security: SendRight,
        token: [u32; 2],
        ledgers: &mut [Option<Right>],
        inherit_memory: bool,
    ) -> Access<Option<Right>, M> {
        self.require(host_security, Target::HostSecurity, Code::KERN_INVALID_SECURITY)?;
        let child =
            self.create_task(parent, self.ledgers_for_child(parent, ledgers)?, inherit_memory)?;
        self.tasks[child].token = token;
        Ok(self.send_to(self.tasks[child].port))
    }

    fn ledgers_for_child(&self, parent: TaskKey, given: &[Option<Right>]) -> Result<Ledgers, Code> {
        match given {
            [Some(wired), Some(paged)] => Ok(Ledgers {
                wired: self.ledger_at(Some(wired.port))?,
                paged: self.ledger_at(Some(paged.port))?,
            }),
            _ => Ok(self.tasks[parent].ledgers.clone()),
        }
    }

    /// The task that stands for the kernel lasts as long as that does.
    fn end_task(&mut self, task: TaskKey, status: Option<i32>) -> Result<(), Code> {
        if self.kernel_task == Some(task) {
            return Err(Code::KERN_FAILURE);
        }
        self.terminate_task(task, status);
        Ok(())
    }

    pub(crate) fn task_terminate(&mut self, task: TaskKey) -> Result<(), Code> {
        self.end_task(task, None)
    }

    pub(super) fn task_exit(&mut self, task: TaskKey, status: i32) -> Result<(), Code> {
        self.end_task(task, Some(status))
    }

    /// A boot script's tasks find theirs null, as on GNU Mach.
    pub(super) fn task_default_bootstrap_port(&mut self, task: TaskKey) -> Result<(), Code> {
        if self.kernel_task.is_none() && self.tasks[task].bootstrap_port.is_none() {
            let server = port_of(&self.tasks[task].registered[NAME_SERVER_SLOT]);
            self.tasks[task].bootstrap_port = self.copy_optional(server);
        }
        Ok(())
    }

    /// The kernel's task gets a thread when it is first asked for one: the Hurd reads the idle time
    /// from that.
    pub(super) fn task_threads(&mut self, task: TaskKey) -> Result<Vec<Option<Right>>, Code> {
        if self.kernel_task == Some(task) && self.tasks[task].threads.is_empty() {
            let idle = self.create_thread(task)?;
            self.thread_set_name(idle, b"idle")?;
        }
        let threads = self.tasks[task].threads.clone();
        Ok(threads.into_iter().map(|thread| self.send_to(self.threads[thread].port)).collect())
    }

    pub(crate) fn task_suspend(&mut self, task: TaskKey) -> Result<(), Code> {
        let count = self.tasks[task].suspend_count.checked_add(1).ok_or(Code::KERN_FAILURE)?;
        self.set_task_suspend_count(task, count);
        Ok(())
    }

    pub(super) fn task_resume(&mut self, task: TaskKey) -> Result<(), Code> {
        let count = self.tasks[task].suspend_count.checked_sub(1).ok_or(Code::KERN_FAILURE)?;
        self.set_task_suspend_count(task, count);
        Ok(())
    }

    pub(super) fn mach_ports_register(
        &mut self,
        key: TaskKey,
        ports: &mut [Option<Right>],
    ) -> Result<(), Code> {
        if ports.len() > TASK_PORT_REGISTER_MAX {
            return Err(Code::KERN_INVALID_ARGUMENT);
        }
        let (registrar, task) = (self.caller().task.id, &mut self.tasks[key]);
        let slots = core::array::from_fn(|slot| ports.get_mut(slot)?.take());
        let previous = core::mem::replace(&mut task.registered, slots);
        task.registered_by = Origin::Set(registrar);
        self.release_all(previous);
        self.trace(|kernel| {
            let slots = kernel.tasks[key].registered.iter().map(|slot| kernel.link_of(slot));
            Action::Registered { task: key.id, slots: slots.collect() }
        });
        Ok(())
    }

    pub(super) fn mach_ports_lookup(&mut self, task: TaskKey) -> Result<Vec<Option<Right>>, Code> {
        let ports = self.tasks[task].registered.each_ref().map(port_of);
        Ok(ports.map(|port| self.copy_optional(port)).into())
    }

    pub(super) fn task_get_special_port(
        &mut self,
        task: TaskKey,
        which: i32,
    ) -> Result<Option<Right>, Code> {
        let task = &self.tasks[task];
        let port = match which {
            TASK_KERNEL_PORT => port_of(&task.kernel_port),
            TASK_HOST_PORT => port_of(&task.host_port),
            TASK_BOOTSTRAP_PORT => port_of(&task.bootstrap_port),
            TASK_EXCEPTION_PORT => task.handlers.special_port(),
            TASK_WIRED_LEDGER_PORT => Some(self.port_of_ledger(&task.ledgers.wired)),
            TASK_PAGED_LEDGER_PORT => Some(self.port_of_ledger(&task.ledgers.paged)),
            _ => return Err(Code::KERN_INVALID_ARGUMENT),
        };
        Ok(self.copy_optional(port))
    }

    pub(crate) fn task_set_special_port(
        &mut self,
        task: TaskKey,
        which: i32,
        port: SendRight,
    ) -> Result<(), Code> {
        let ledgers = self.tasks[task].ledgers.clone();
        match which {
            TASK_KERNEL_PORT => self.keep(port, |it| &mut it.tasks[task].kernel_port),
            TASK_HOST_PORT => self.keep(port, |it| &mut it.tasks[task].host_port),
            TASK_BOOTSTRAP_PORT => self.keep(port, |it| &mut it.tasks[task].bootstrap_port),
            TASK_EXCEPTION_PORT => {
                self.task_set_exception_ports(task, EXC_MASK_ALL, port, EXCEPTION_DEFAULT, 0)?
            }
            TASK_WIRED_LEDGER_PORT => {
                self.set_ledgers(task, Ledgers { wired: self.ledger_at(port)?, ..ledgers })?
            }
            TASK_PAGED_LEDGER_PORT => {
                self.set_ledgers(task, Ledgers { paged: self.ledger_at(port)?, ..ledgers })?
            }
            _ => return Err(Code::KERN_INVALID_ARGUMENT),
        }
        Ok(())
    }

    /// Keeps a send right to `port` in `place`, instead of the one that is there.
    pub(super) fn keep(
        &mut self,
        port: SendRight,
        place: impl FnOnce(&mut Self) -> &mut Option<Right>,
    ) {
        let right = self.copy_optional(port);
        let previous = core::mem::replace(place(self), right);
        self.release_all([previous]);
    }

    pub(super) fn task_sample(&mut self, task: TaskKey, port: SendRight) -> Result<(), Code> {
        self.send_samples(task);
        self.keep(port, |it| &mut it.tasks[task].sample_port);
        Ok(())
    }

    pub(super) fn task_set_name(&mut self, task: TaskKey, name: &[u8]) -> Result<(), Code> {
        self.tasks[task].name = TaskName::new(text(name));
        self.report_naming(task);
        Ok(())
    }

    pub(super) fn task_label_port(
        &mut self,
        task: TaskKey,
        label: &[u8],
        name: Name,
    ) -> Result<(), Code> {
        self.label_port(task, text(label), name)
    }

    pub(super) fn task_set_essential(
        &mut self,
        task: TaskKey,
        essential: bool,
    ) -> Result<(), Code> {
        self.tasks[task].essential = essential;
        Ok(())
    }

    pub(super) fn task_get_security_token(&self, task: TaskKey) -> Result<[u32; 2], Code> {
        Ok(self.tasks[task].token)
    }

    pub(super) fn host_security_set_task_token(
        &mut self,
        _security: Object,
        task: SendRight,
        token: [u32; 2],
    ) -> Result<(), Code> {
        let task: TaskKey = self.object_as(task).ok_or(Code::KERN_INVALID_ARGUMENT)?;
        self.tasks[task].token = token;
        Ok(())
    }

    pub(super) fn task_ras_control(
        &self,
        _: TaskKey,
        _start: u64,
        _end: u64,
        _flavor: i32,
    ) -> Result<(), Code> {
        Err(Code::KERN_FAILURE)
    }
}
