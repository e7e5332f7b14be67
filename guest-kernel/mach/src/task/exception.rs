//! Faults, and their delivery as messages: to the thread's handler, then to the task's.
//!
//! The thread waits on a kernel port of its own for the answer. However the request is lost, its
//! reply right sends a notification there, which counts as a refusal. That port outlives the
//! thread, since a handler may terminate the thread and then answer.

use alloc::boxed::Box;
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::inspect::{Action, End, Event, Exception, Fault};
use machvm_abi::routines::{Kind, REPLY_OFFSET};

use crate::Kernel;
use crate::arena::{PortKey, ThreadKey};
use crate::convert::low_half;
use crate::ipc::{Arguments, Body, Holder, Message, Object, Port, Right, port_of};
use crate::machine::{Machine, vector};
use crate::task::paging::Retry;
use crate::task::thread::Wait;

/// What is done about an exception.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Handling {
    pub(crate) port: PortKey,
    pub(crate) behavior: i32,
    /// Of the thread state that goes with the message, if the behaviour has any.
    pub(crate) flavor: i32,
}

impl Handling {
    fn message_id(self) -> i32 {
        match self.behavior {
            EXCEPTION_STATE => 2402,
            EXCEPTION_STATE_IDENTITY => 2403,
            _ => 2400,
        }
    }
}

/// A task's or a thread's handlers, each with a send right to its port. Their masks are not empty
/// and do not overlap, and no two are otherwise alike.
#[derive(Default)]
pub(crate) struct Handlers(Vec<(u32, Handling, Right)>);

impl Handlers {
    /// Each handler with its mask.
    pub(crate) fn actions(&self) -> Vec<(u32, Handling)> {
        self.0.iter().map(|(mask, handling, _)| (*mask, *handling)).collect()
    }

    /// The handler of some exception in `mask`.
    pub(crate) fn find(&self, mask: u32) -> Option<Handling> {
        self.0.iter().find(|(handled, ..)| handled & mask != 0).map(|(_, handling, _)| *handling)
    }
}

/// An exception that a handler has been asked about.
pub(crate) struct Raised {
    pub(crate) exception: Exception,
    pub(crate) handling: Handling,
    /// Whether the task's handler is still to be asked.
    by_thread: bool,
    pub(crate) reply_port: PortKey,
}

impl<M: Machine> Kernel<M> {
    /// Handlers for `actions`, whose masks do not overlap.
    pub(crate) fn handlers_for(
        &mut self,
        actions: impl IntoIterator<Item = (u32, Handling)>,
    ) -> Handlers {
        let mut handlers: Vec<(u32, Handling, Right)> = Vec::new();
        for (mask, handling) in actions.into_iter().filter(|(mask, _)| *mask != 0) {
            match handlers.iter_mut().find(|(_, other, _)| *other == handling) {
                Some((merged, ..)) => *merged |= mask,
                None => handlers.push((mask, handling, self.copy_send(handling.port))),
            }
        }
        Handlers(handlers)
    }

    pub(crate) fn release_handlers(&mut self, handlers: Handlers) {
        self.release_all(handlers.0.into_iter().map(|(.., right)| Some(right)));
    }

    pub(crate) fn page_fault(&mut self, thread: ThreadKey, address: u64, write: bool) {
        let map = &mut self.tasks[self.threads[thread].task].map;
        let Err(stop) = map.fault(&mut self.machine, address, write) else { return };
        let code = match self.wait_out(thread, stop, Retry::Fault { address, write }) {
            Ok(()) => return,
            Err(_) if address.cast_signed() < 0 => EXC_I386_PGFLT,
            Err(code) => code.0,
        };
        self.raise(thread, Exception { kind: EXC_BAD_ACCESS, code, subcode: address });
    }

    pub(crate) fn processor_exception(&mut self, thread: ThreadKey, vector: u8, error: u64) {
        if self.is_for_debugger(thread, vector) {
            return;
        }
        let (kind, code, subcode) = match vector {
            vector::DIVIDE => (EXC_ARITHMETIC, EXC_I386_DIV, 0),
            vector::DEBUG => (EXC_BREAKPOINT, EXC_I386_SGL, 0),
            vector::BREAKPOINT => (EXC_BREAKPOINT, EXC_I386_BPT, 0),
            vector::OVERFLOW => (EXC_ARITHMETIC, EXC_I386_INTO, 0),
            vector::BOUND => (EXC_SOFTWARE, EXC_I386_BOUND, 0),
            vector::INVALID_OPCODE => (EXC_BAD_INSTRUCTION, EXC_I386_INVOP, 0),
            vector::X87 => (EXC_ARITHMETIC, EXC_I386_EXTERR, self.threads[thread].x87_status()),
            vector::SIMD => (EXC_ARITHMETIC, EXC_I386_EXTERR, self.threads[thread].simd_status()),
            _ => (EXC_BAD_INSTRUCTION, vector.into(), low_half(error) & 0xffff),
        };
        self.raise(thread, Exception { kind, code, subcode: subcode.into() });
    }

    pub(crate) fn raise(&mut self, thread: ThreadKey, exception: Exception) {
        self.trace_as(Some(thread), |_| Action::Exception(exception));
        if !self.pause_before_handlers(thread, exception) {
            self.raise_to_thread(thread, exception);
        }
    }

    pub(crate) fn raise_to_thread(&mut self, thread: ThreadKey, exception: Exception) {
        let handling = self.threads[thread].handlers.find(1 << exception.kind);
        if !self.ask_handler(thread, exception, handling, true) {
            self.raise_to_task(thread, exception);
        }
    }

    fn raise_to_task(&mut self, thread: ThreadKey, exception: Exception) {
        let handling = self.tasks[self.threads[thread].task].handlers.find(1 << exception.kind);
        if !self.ask_handler(thread, exception, handling, false) {
            self.leave_unhandled(thread, exception);
        }
    }

    /// A debugger, if there is one, sees the exception before it ends the task.
    fn leave_unhandled(&mut self, thread: ThreadKey, exception: Exception) {
        if !self.pause_for(thread, exception) {
            self.succumb(thread, exception);
        }
    }

    /// Sends the exception to a handler and blocks the thread. Returns `false` if there is none.
    fn ask_handler(
        &mut self,
        key: ThreadKey,
        exception: Exception,
        handling: Option<Handling>,
        by_thread: bool,
    ) -> bool {
        let Some(handling) = handling.filter(|it| self.ports.contains(it.port)) else {
            return false;
        };
        let thread = &self.threads[key];
        let state = match handling.behavior {
            EXCEPTION_DEFAULT => None,
            _ => match thread.state(handling.flavor) {
                Ok(state) => Some(state),
                Err(_) => return false,
            },
        };
        let task = &self.tasks[thread.task];
        let identity = [port_of(&thread.kernel_port), port_of(&task.kernel_port)];
        // There is one for each request, so what bounds the handler's queue and names bounds these.
        let charge = self.ports[handling.port].charge.ledger().force(Port::<M>::COST);

        let mut body = Body::new();
        if handling.behavior != EXCEPTION_STATE {
            for port in identity {
                body = body.with(Kind::Send, self.copy_optional(port));
            }
        }
        body = body.with(Kind::Integer, exception.kind).with(Kind::Integer, exception.code);
        body = body.with(Kind::Long, exception.subcode);
        if let Some(state) = state {
            body = body.with(Kind::Integer, handling.flavor).with(Kind::Words, state);
        }
        let reply_port = self.create_port(Holder::Kernel(Object::ExceptionReply(key)), charge);
        let (destination, reply) = (self.copy_send(handling.port), self.make_send_once(reply_port));
        self.block(
            key,
            Wait::Exception(Raised { exception, handling, by_thread, reply_port }),
            None,
        );
        self.post(Message::new(destination, Some(reply), handling.message_id(), body));
        true
    }

    /// Resumes a thread if `message` is its handler's consent, and otherwise asks the next handler.
    pub(crate) fn exception_answered(&mut self, thread: ThreadKey, message: &mut Message<M>) {
        self.destroy_port(message.destination.port);
        let wait = self.threads.contains(thread).then(|| self.withdraw(thread)).flatten();
        let Some(Wait::Exception(raised)) = wait else { return };
        match self.obey_handler(thread, raised.handling, message) {
            Ok(()) => self.scheduler.successor = Some(thread),
            Err(_) if raised.by_thread => self.raise_to_task(thread, raised.exception),
            Err(_) => self.leave_unhandled(thread, raised.exception),
        }
    }

    fn obey_handler(
        &mut self,
        thread: ThreadKey,
        handling: Handling,
        message: &mut Message<M>,
    ) -> Result<(), Code> {
        let expected = message.id == handling.message_id() + REPLY_OFFSET;
        let mut results = Arguments::new(&mut message.body);
        if !expected || results.next::<i32>(Kind::Integer)? != 0 {
            return Err(Code::KERN_FAILURE);
        }
        if handling.behavior == EXCEPTION_DEFAULT {
            return results.finish();
        }
        let (flavor, state) = (results.next(Kind::Integer)?, results.next(Kind::Words)?);
        results.finish()?;
        self.threads[thread].set_state(flavor, state)
    }

    /// Ends the task of a thread whose exception nobody has handled.
    pub(crate) fn succumb(&mut self, thread: ThreadKey, exception: Exception) {
        let key = self.threads[thread].task;
        let task = &self.tasks[key];
        // Any task can call itself essential, so one that is confined is not believed.
        let vital = task.essential && !task.ledgers.confine() || self.first_task == Some(key);
        let fault = Fault {
            task: key.id,
            parent: task.parent,
            task_name: task.name.shown().into(),
            image: task.image,
            thread: thread.id,
            exception,
            context: self.context(thread),
        };
        self.report(&Event::Fault(Box::new(fault)));
        if vital { self.end(End::Exception(exception)) } else { self.terminate_task(key, None) }
    }
}
