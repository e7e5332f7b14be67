//! What the host sees of the kernel. It asks between two traps, when all state is consistent.

mod debugger;
mod failure;
mod labels;
mod message;
mod snapshot;
mod trace;

use alloc::boxed::Box;

pub(crate) use debugger::Debugger;
use machvm_abi::inspect::{Action, Answer, Event, Request};

use crate::Kernel;
use crate::arena::TaskKey;
use crate::machine::Machine;

/// What the kernel keeps only for the host to see.
#[derive(Default)]
pub(crate) struct Inspection {
    labels: labels::Labels,
    blemish: Option<failure::Blemish>,
}

impl<M: Machine> Kernel<M> {
    pub(crate) fn answer_host(&mut self, request: Request) -> Answer {
        let done = match request {
            Request::Snapshot(detail) => return Answer::Snapshot(Box::new(self.snapshot(detail))),
            Request::ReadMemory { task, address, size } => {
                return self.read_memory(task, address, size).unwrap_or(Answer::Refused);
            }
            Request::ReadRegisters(thread) => {
                return self.read_registers(thread).unwrap_or(Answer::Refused);
            }
            Request::Trace(on) => {
                self.set_tracing(on);
                Some(())
            }
            Request::Pause => {
                self.debugger.pause();
                Some(())
            }
            Request::Resume { step } => self.resume(step),
            Request::Await(labels) => self.await_labels(labels),
            Request::Catch(on) => {
                self.debugger.catch(on);
                Some(())
            }
            Request::Adopt { task, image } => self.adopt(task, image),
            Request::Detach => self.detach(),
            Request::WriteMemory { task, address, data } => self.write_memory(task, address, &data),
            Request::WriteRegisters { thread, general, floating } => {
                self.write_registers(thread, *general, floating.as_ref().map(|bytes| &bytes[..]))
            }
            Request::Breakpoint { image, address, set: true } => {
                self.set_breakpoint(image, address)
            }
            Request::Breakpoint { image, address, set: false } => {
                self.clear_breakpoint(image, address)
            }
        };
        done.map_or(Answer::Refused, |()| Answer::Done)
    }

    pub(crate) fn report_naming(&mut self, task: TaskKey) {
        self.trace(|it| Action::TaskNamed {
            task: task.id,
            name: it.tasks[task].name.shown().into(),
        });
        self.expect_new_program(task);
    }

    /// `status` is what the task gave `task_exit`.
    pub(crate) fn report_death(&mut self, key: TaskKey, status: Option<i32>) {
        self.trace(|_| Action::TaskDied { task: key.id, status });
        let task = &self.tasks[key];
        let is_companion = task.parent.is_none() && self.first_task != Some(key);
        if let Some(status) = status.filter(|status| is_companion && *status != 0) {
            self.report(&Event::Failed {
                task: key.id,
                task_name: task.name.shown().into(),
                status,
            });
        }
    }

    /// Tells the host of an event, after the trace records that led up to it.
    pub(crate) fn report(&mut self, event: &Event) {
        self.flush_trace();
        self.machine.report(event);
    }
}
