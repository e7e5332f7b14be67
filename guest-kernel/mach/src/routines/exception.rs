//! Routines that set and read the exception handlers of tasks and threads.

use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;

use super::{SendRight, check};
use crate::Kernel;
use crate::arena::{TaskKey, ThreadKey};
use crate::ipc::Right;
use crate::machine::Machine;
use crate::task::exception::{Handlers, Handling};

/// Masks, ports, behaviours and flavours.
type Listing = (Vec<u32>, Vec<Option<Right>>, Vec<i32>, Vec<i32>);

#[derive(Clone, Copy)]
enum Owner {
    Task(TaskKey),
    Thread(ThreadKey),
}

impl Handlers {
    /// The exception port, for those who expect only one: that of the lowest exception that has any.
    pub(super) fn special_port(&self) -> SendRight {
        (EXC_BAD_ACCESS..=EXC_BREAKPOINT).find_map(|kind| self.find(1 << kind)).map(|it| it.port)
    }
}

fn check_mask(mask: u32) -> Result<(), Code> {
    check(mask & !EXC_MASK_ALL == 0)
}

/// No handler is listed as a null port with behaviour 0, so that has to be accepted back.
fn handling_for(
    mask: u32,
    port: SendRight,
    behavior: i32,
    flavor: i32,
) -> Result<Option<Handling>, Code> {
    check_mask(mask)?;
    match (port, behavior) {
        (None, 0) | (_, EXCEPTION_DEFAULT..=EXCEPTION_STATE_IDENTITY) => {
            Ok(port.map(|port| Handling { port, behavior, flavor }))
        }
        _ => Err(Code::KERN_INVALID_ARGUMENT),
    }
}

impl<M: Machine> Kernel<M> {
    fn handlers_of(&mut self, owner: Owner) -> &mut Handlers {
        match owner {
            Owner::Task(task) => &mut self.tasks[task].handlers,
            Owner::Thread(thread) => &mut self.threads[thread].handlers,
        }
    }

    fn set_handlers(&mut self, owner: Owner, mask: u32, handling: Option<Handling>) {
        let others =
            self.handlers_of(owner).actions().into_iter().map(|(had, it)| (had & !mask, it));
        let handlers = self.handlers_for(others.chain(handling.map(|it| (mask, it))));
        let previous = core::mem::replace(self.handlers_of(owner), handlers);
        self.release_handlers(previous);
    }

    /// The handlers of the exceptions in `mask`, in the order of their lowest exceptions.
    fn list_handlers(&mut self, owner: Owner, mask: u32) -> Listing {
        let handlers = self.handlers_of(owner);
        let mut merged: Vec<(u32, Option<Handling>)> = Vec::new();
        for bit in (0..u32::BITS).map(|kind| 1 << kind).filter(|bit| mask & bit != 0) {
            let handling = handlers.find(bit);
            match merged.iter_mut().find(|(_, other)| *other == handling) {
                Some((mask, _)) => *mask |= bit,
                None => merged.push((bit, handling)),
            }
        }
        let entry = |(mask, handling): (u32, Option<Handling>)| match handling {
            Some(Handling { port, behavior, flavor }) => {
                (mask, self.send_to(port), behavior, flavor)
            }
            None => (mask, None, 0, 0),
        };
        merged.into_iter().map(entry).collect()
    }

    fn swap_handlers(&mut self, owner: Owner, mask: u32, handling: Option<Handling>) -> Listing {
        let previous = self.list_handlers(owner, mask);
        self.set_handlers(owner, mask, handling);
        previous
    }

    pub(super) fn task_set_exception_ports(
        &mut self,
        task: TaskKey,
        mask: u32,
        port: SendRight,
        behavior: i32,
        flavor: i32,
    ) -> Result<(), Code> {
        handling_for(mask, port, behavior, flavor)
            .map(|it| self.set_handlers(Owner::Task(task), mask, it))
    }

    pub(super) fn thread_set_exception_ports(
        &mut self,
        thread: ThreadKey,
        mask: u32,
        port: SendRight,
        behavior: i32,
        flavor: i32,
    ) -> Result<(), Code> {
        handling_for(mask, port, behavior, flavor)
            .map(|it| self.set_handlers(Owner::Thread(thread), mask, it))
    }

    pub(super) fn task_get_exception_ports(
        &mut self,
        task: TaskKey,
        mask: u32,
    ) -> Result<Listing, Code> {
        check_mask(mask).map(|()| self.list_handlers(Owner::Task(task), mask))
    }

    pub(super) fn thread_get_exception_ports(
        &mut self,
        thread: ThreadKey,
        mask: u32,
    ) -> Result<Listing, Code> {
        check_mask(mask).map(|()| self.list_handlers(Owner::Thread(thread), mask))
    }

    pub(super) fn task_swap_exception_ports(
        &mut self,
        task: TaskKey,
        mask: u32,
        port: SendRight,
        behavior: i32,
        flavor: i32,
    ) -> Result<Listing, Code> {
        handling_for(mask, port, behavior, flavor)
            .map(|it| self.swap_handlers(Owner::Task(task), mask, it))
    }

    pub(super) fn thread_swap_exception_ports(
        &mut self,
        thread: ThreadKey,
        mask: u32,
        port: SendRight,
        behavior: i32,
        flavor: i32,
    ) -> Result<Listing, Code> {
        handling_for(mask, port, behavior, flavor)
            .map(|it| self.swap_handlers(Owner::Thread(thread), mask, it))
    }
}
