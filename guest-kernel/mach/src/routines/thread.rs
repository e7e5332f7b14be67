//! Routines on threads: their life, their state and their special ports.

use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::message::Name;

use super::{SendRight, check};
use crate::Kernel;
use crate::arena::{TaskKey, ThreadKey};
use crate::ipc::{Object, Right, port_of, text};
use crate::machine::Machine;
use crate::task::SHORT_NAME;
use crate::task::thread::Interruption;

impl<M: Machine> Kernel<M> {
    pub(super) fn thread_create(&mut self, task: TaskKey) -> Result<Option<Right>, Code> {
        let (caller, thread) = (self.caller(), self.create_thread(task)?);
        self.caller_has_room_for_name().inspect_err(|_| self.terminate_thread(thread))?;
        if caller.task == task {
            let control = self.threads[caller.thread].x87_control();
            self.threads[thread].inherit_x87_control(control);
        }
        Ok(self.send_to(self.threads[thread].port))
    }

    pub(super) fn thread_terminate(&mut self, thread: ThreadKey) -> Result<(), Code> {
        self.terminate_thread(thread);
        Ok(())
    }

    /// As on GNU Mach, what cannot be released is passed over.
    pub(super) fn thread_terminate_release(
        &mut self,
        thread: ThreadKey,
        task: SendRight,
        thread_name: Name,
        reply_port: Name,
        address: u64,
        size: u64,
    ) -> Result<(), Code> {
        let task = self.object_as(task).ok_or(Code::KERN_INVALID_ARGUMENT)?;
        let _ = self.mach_port_deallocate(task, thread_name);
        let _ = self.mach_port_destroy(task, reply_port);
        let _ = self.vm_deallocate(task, address, size);
        self.thread_terminate(thread)
    }

    pub(super) fn thread_suspend(&mut self, thread: ThreadKey) -> Result<(), Code> {
        let count = self.threads[thread].suspend_count.checked_add(1).ok_or(Code::KERN_FAILURE)?;
        self.set_thread_suspend_count(thread, count);
        Ok(())
    }

    pub(super) fn thread_resume(&mut self, thread: ThreadKey) -> Result<(), Code> {
        let count = self.threads[thread].suspend_count.checked_sub(1).ok_or(Code::KERN_FAILURE)?;
        self.set_thread_suspend_count(thread, count);
        Ok(())
    }

    fn refuse_caller(&self, thread: ThreadKey) -> Result<(), Code> {
        check(thread != self.caller().thread)
    }

    pub(super) fn thread_abort(&mut self, thread: ThreadKey) -> Result<(), Code> {
        self.refuse_caller(thread)?;
        self.interrupt(thread, Interruption::Abort);
        self.threads[thread].halted = !self.can_run(thread);
        self.thread_depress_abort(thread)
    }

    pub(super) fn thread_get_state(
        &self,
        thread: ThreadKey,
        flavor: i32,
        capacity: u32,
    ) -> Result<Vec<u8>, Code> {
        if flavor != I386_DEBUG_STATE {
            self.refuse_caller(thread)?;
        }
        let state = self.threads[thread].state(flavor)?;
        if state.len() / 4 <= capacity as usize {
            Ok(state)
        } else {
            Err(Code::KERN_INVALID_ARGUMENT)
        }
    }

    pub(super) fn thread_set_state(
        &mut self,
        thread: ThreadKey,
        flavor: i32,
        state: &[u8],
    ) -> Result<(), Code> {
        if !matches!(flavor, I386_DEBUG_STATE | I386_FSGS_BASE_STATE) {
            self.refuse_caller(thread)?;
        }
        self.threads[thread].set_state(flavor, state)
    }

    pub(super) fn i386_get_xstate_size(&self, _host: Object) -> Result<u64, Code> {
        Ok(self.threads[self.caller().thread].extended_state_size() as u64)
    }

    pub(super) fn thread_get_special_port(
        &mut self,
        thread: ThreadKey,
        which: i32,
    ) -> Result<Option<Right>, Code> {
        let port = match which {
            THREAD_KERNEL_PORT => port_of(&self.threads[thread].kernel_port),
            THREAD_EXCEPTION_PORT => self.threads[thread].handlers.special_port(),
            _ => return Err(Code::KERN_INVALID_ARGUMENT),
        };
        Ok(self.copy_optional(port))
    }

    pub(super) fn thread_set_special_port(
        &mut self,
        thread: ThreadKey,
        which: i32,
        port: SendRight,
    ) -> Result<(), Code> {
        match which {
            THREAD_KERNEL_PORT => self.keep(port, |it| &mut it.threads[thread].kernel_port),
            THREAD_EXCEPTION_PORT => {
                self.thread_set_exception_ports(thread, EXC_MASK_ALL, port, EXCEPTION_DEFAULT, 0)?
            }
            _ => return Err(Code::KERN_INVALID_ARGUMENT),
        }
        Ok(())
    }

    pub(super) fn thread_set_name(&mut self, thread: ThreadKey, name: &[u8]) -> Result<(), Code> {
        let thread = &mut self.threads[thread];
        (thread.name, thread.named) = (text(name).iter().take(SHORT_NAME).copied().collect(), true);
        Ok(())
    }

    pub(super) fn thread_get_name(&self, thread: ThreadKey) -> Result<Vec<u8>, Code> {
        Ok([&self.threads[thread].name[..], &[0]].concat())
    }

    /// A thread's kernel state is always resident, so only the arguments can be wrong.
    pub(super) fn thread_wire(
        &self,
        _host: Object,
        thread: SendRight,
        _wired: bool,
    ) -> Result<(), Code> {
        let is_caller = self.object_as(thread) == Some(self.caller().thread);
        check(is_caller)
    }
}
