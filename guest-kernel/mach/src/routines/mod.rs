//! The routines that the kernel serves on its own ports.
//!
//! Each is a method of the same name as its declaration in `machvm_abi::routines`, from which its
//! decoding and its reply are derived. A handler checks everything before it changes anything. It
//! sees a send right as the port that it leads to, and copies what it keeps: the request's own
//! rights are destroyed with the request. No state lives here.
//!
//! So a request that meets an absent page can simply be served again, and `serve` sees to that.

mod device;
mod emulation;
mod exception;
mod gsync;
mod host;
mod information;
mod ledger;
mod memory_object;
mod pager;
mod port;
mod priority;
mod processor;
mod task;
mod thread;
mod vm;

use alloc::boxed::Box;

use machvm_abi::Code;
use machvm_abi::inspect::Object as Single;
use machvm_abi::routines::{Kind, Target};

use crate::Kernel;
use crate::arena::PortKey;
use crate::ipc::{Arguments, Body, Message, Object, Reply, Right, SendRight};
use crate::ledger::Headroom;
use crate::machine::Machine;
use crate::task::paging::{Awaited, Progress, Retry};
use crate::vm::{Access, MemoryId, Snapshot, Stop};

/// Refuses an argument that is not `valid`.
fn check(valid: bool) -> Result<(), Code> {
    if valid { Ok(()) } else { Err(Code::KERN_INVALID_ARGUMENT) }
}

/// Whether a request for `target` may be sent to `object`.
pub(crate) fn stands_for(object: Object, target: Target) -> bool {
    let Object::Single(single) = object else {
        return matches!(
            (object, target),
            (Object::Task(_), Target::Task)
                | (Object::Thread(_), Target::Thread)
                | (Object::Ledger(_), Target::Ledger)
                | (Object::Device(_), Target::Device)
                | (Object::Control(_), Target::MemoryControl)
                | (Object::Name(_), Target::MemoryName)
        );
    };
    match single {
        Single::Host => target == Target::Host,
        Single::PrivilegedHost => matches!(target, Target::Host | Target::PrivilegedHost),
        Single::HostSecurity => target == Target::HostSecurity,
        Single::ProcessorName => target == Target::ProcessorName,
        Single::Processor => matches!(target, Target::ProcessorName | Target::Processor),
        Single::ProcessorSetName => target == Target::ProcessorSetName,
        Single::ProcessorSet => matches!(target, Target::ProcessorSetName | Target::ProcessorSet),
        Single::DeviceMaster => target == Target::DeviceMaster,
        _ => false,
    }
}

/// `object` as the type that a handler takes, if it stands for `target`.
fn convert<T: TryFrom<Object>>(object: Object, target: Target, refusal: Code) -> Result<T, Code> {
    stands_for(object, target).then(|| T::try_from(object).ok()).flatten().ok_or(refusal)
}

macro_rules! dispatch {
    ($($(#[doc = $doc:literal])* $style:ident $id:literal $name:ident(
        $target_name:ident: $target:ident | $refusal:ident $(, $argument:ident: $kind:ident)*
    ) -> ($($result:ident: $result_kind:ident),*);)*) => {
        impl<M: Machine> Kernel<M> {
            #[allow(unused_mut, unused_parens, reason = "a routine may have no argument, or one result")]
            fn dispatch(&mut self, id: i32, object: Object, body: &mut Body<M>) -> Access<Body<M>, M> {
                let handler: fn(&mut Self, Object, Arguments<'_, M>) -> Access<_, M> = match id {
                    $($id => |kernel, object, mut arguments| {
                        $(let $argument = arguments.next(Kind::$kind)?;)*
                        arguments.finish()?;
                        let $target_name = convert(object, Target::$target, Code::$refusal)?;
                        let ($($result),*) = kernel.$name($target_name $(, $argument)*)?;
                        Ok(Body::reply(Code::KERN_SUCCESS)$(.with(Kind::$result_kind, $result))*)
                    },)*
                    _ => return Err(Code::MIG_BAD_ID.into()),
                };
                handler(self, object, Arguments::new(body))
            }
        }
    };
}
machvm_abi::kernel_routines!(dispatch);

impl<M: Machine> Kernel<M> {
    /// Serves a message that the calling thread has sent to a kernel port, or has the thread wait.
    pub(crate) fn serve(&mut self, mut message: Box<Message<M>>, progress: Progress<M>) {
        let object = match self.object_of(Some(message.destination.port)) {
            Some(Object::ExceptionReply(thread)) => {
                self.exception_answered(thread, &mut message);
                return self.destroy_message(message);
            }
            Some(object) => object,
            // It has gone while the request waited.
            None => return self.destroy_message(message),
        };
        self.reply = message.reply.take().map(|right| Reply::to(right, message.id));
        self.progress = progress;
        let outcome = self.dispatch(message.id, object, &mut message.body);
        // A handler that answers later has taken the reply.
        let (reply, progress) = (self.reply.take(), core::mem::take(&mut self.progress));
        let outcome = match outcome.map_err(|stop| self.hold_over(stop, &mut message, &progress)) {
            Ok(body) => Ok(body),
            Err(Err(code)) => Err(code),
            Err(Ok(awaited)) => {
                message.reply = reply.map(|reply| reply.right);
                let retry = Retry::Request(message, Box::new(progress));
                return self.wait_for(self.caller().thread, awaited, retry);
            }
        };
        let Message { destination, body, .. } = *message;
        self.consume(destination);
        self.destroy_body(body);
        self.answer(reply, outcome);
    }

    /// What a request that has stopped is to wait for, at its sender's expense, or how it fails.
    fn hold_over(
        &mut self,
        stop: Stop<M>,
        message: &mut Message<M>,
        progress: &Progress<M>,
    ) -> Result<Awaited<M>, Code> {
        let caller = self.caller();
        let awaited = self.awaited(caller.thread, stop)?;
        if message.charge.is_none() {
            let cost = message.cost() + progress.source.as_ref().map_or(0, Snapshot::cost);
            let ledger = &self.tasks[caller.task].ledgers.wired;
            // It has already taken its memory from the machine.
            message.charge = Some(ledger.charge(cost, Headroom(u64::MAX))?);
        }
        Ok(awaited)
    }

    /// The object behind a send right, if it is a `T`.
    pub(crate) fn object_as<T: TryFrom<Object>>(&self, port: SendRight) -> Option<T> {
        T::try_from(self.object_of(port)?).ok()
    }

    /// Checks that a send right stands for `target`.
    fn require(&self, port: SendRight, target: Target, refusal: Code) -> Result<(), Code> {
        self.object_of(port).filter(|object| stands_for(*object, target)).map(drop).ok_or(refusal)
    }

    /// A send right for a reply.
    fn send_to(&mut self, port: PortKey) -> Option<Right> {
        Some(self.copy_send(port))
    }

    /// Disposes of a kernel object that lives only while someone holds a send right to it.
    pub(crate) fn collect(&mut self, port: PortKey) {
        if self.ports.get(port).is_none_or(|port| port.send_rights != 0) {
            return;
        }
        match self.object_of(Some(port)) {
            Some(Object::Ledger(ledger)) => self.collect_ledger(ledger),
            Some(Object::Single(Single::MemoryObject)) => {
                let pager = self.proxies.remove(port);
                self.release_all([pager]);
                self.destroy_port(port);
            }
            Some(Object::Name(MemoryId::ANONYMOUS)) => self.destroy_port(port),
            Some(Object::Device(device)) => self.shut(device),
            _ => {}
        }
    }
}
