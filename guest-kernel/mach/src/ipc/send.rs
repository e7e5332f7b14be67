//! The send half of `mach_msg`, and the delivery of messages to queues.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::inspect::RightKind;

use super::message::SMALL_COST;
use super::{Attachment, Body, Entry, Holder, Message, Object, Sent, Source, Transfer, Work, trim};
use crate::Kernel;
use crate::arena::{PortKey, TaskKey, ThreadKey};
use crate::ledger::{Headroom, Ledgers, Shortage};
use crate::machine::Machine;
use crate::task::paging::Progress;
use crate::task::thread::Wait;
use crate::vm::Stop;

impl<M: Machine> Kernel<M> {
    /// The `mach_msg` trap. It ends in `finish_transfer`, now or after the thread has waited.
    pub(crate) fn mach_msg(&mut self, thread: ThreadKey, transfer: Transfer) {
        self.threads[thread].transfer = transfer;
        if transfer.has(MACH_SEND_MSG) {
            let sent = match self.copy_in(self.threads[thread].task, &transfer) {
                Ok(message) => self.send(thread, &transfer, message),
                Err(Stop::Refused(code)) => Err(code),
                Err(absent) => self.repeat_trap(thread, absent).or(Err(Code::MACH_SEND_NO_BUFFER)),
            };
            if let Err(code) = sent {
                return self.finish_transfer(thread, code);
            }
        }
        // If the send has blocked the thread, whatever wakes it goes on to the receive half.
        if self.threads.get(thread).is_some_and(|thread| thread.wait.is_none()) {
            self.settle();
            self.receive(thread);
        }
    }

    pub(crate) fn finish_transfer(&mut self, key: ThreadKey, code: Code) {
        let thread = &mut self.threads[key];
        thread.set_result(code);
        if code != Code::KERN_SUCCESS {
            self.trace_failure(key, code);
        }
    }

    fn send(
        &mut self,
        thread: ThreadKey,
        transfer: &Transfer,
        mut message: Box<Message<M>>,
    ) -> Result<(), Code> {
        let task = self.threads[thread].task;
        // Names that the message has used up are reported before it arrives. That can end the
        // sender or the destination, if a notification goes to an exception's reply port.
        if !self.work.is_empty() {
            self.settle();
            if !self.threads.contains(thread) || !self.ports.contains(message.destination.port) {
                self.destroy_message(message);
                return Ok(());
            }
        }
        let (destination, reply) =
            (message.destination.port, message.reply.as_ref().map(|it| it.port));
        self.threads[thread].transfer.sent = Some(Sent { id: message.id, destination, reply });
        self.tasks[task].messages_sent += 1;
        self.trace_message(&message);

        let port = &self.ports[destination];
        if let Holder::Kernel(_) = port.holder {
            self.serve(message, Progress::default());
            return Ok(());
        }
        let must_wait = port.is_full() && message.destination.kind == RightKind::Send;
        if (must_wait || !self.is_awaited(&message))
            && self.charge_for_waiting(Some(task), &mut message).is_err()
        {
            return Err(self.return_to_sender(thread, message, Code::MACH_SEND_NO_BUFFER));
        }
        if !must_wait {
            self.enqueue(message);
            return Ok(());
        }
        let timeout = match (transfer.has(MACH_SEND_TIMEOUT), transfer.has(MACH_SEND_NOTIFY)) {
            (true, _) => Some(transfer.timeout),
            (false, notifies) => notifies.then_some(0),
        };
        if timeout == Some(0) {
            return Err(self.send_timed_out(thread, message));
        }
        self.ports[destination].senders.push_back(thread);
        self.block(thread, Wait::Send(message), timeout);
        Ok(())
    }

    /// Has somebody pay for a message that must wait, and hold its pages.
    ///
    /// The port pays for what it has asked for: a message to a send-once right, and one from the
    /// kernel while its queue is short. So a client cannot leave answers unread at its server's
    /// expense. A small one gets in even past the limit, which `may_owe_message` bounds. Anything
    /// else is paid for by the task that sent or caused it.
    fn charge_for_waiting(
        &self,
        cause: Option<TaskKey>,
        message: &mut Message<M>,
    ) -> Result<(), Shortage> {
        let (port, cost) = (&self.ports[message.destination.port], message.cost());
        let from_kernel = message.sender.is_none();
        let asked_for = message.destination.kind == RightKind::SendOnce
            || from_kernel && port.queue.len() < MACH_PORT_QLIMIT_MAX as usize;
        let cause = cause.and_then(|task| self.tasks.get(task)).filter(|_| !asked_for);
        let wired = cause.map_or(port.charge.ledger(), |task| &task.ledgers.wired);
        // It has already taken its memory from the machine.
        let headroom = Headroom(self.machine.free_memory().saturating_add(cost));
        let reserve = if from_kernel { headroom.with_reserve() } else { headroom };
        let charge = match asked_for && cost <= SMALL_COST && reserve.holds(SMALL_COST) {
            true => wired.force(cost),
            false => wired.charge(cost, headroom)?,
        };
        for attachment in &mut message.body.attachments {
            let Attachment::Memory(snapshot) = attachment else { continue };
            let paged = match (cause, port.holder) {
                (Some(task), _) => &task.ledgers.paged,
                (None, Holder::Task(task, _)) => &self.tasks[task].ledgers.paged,
                (None, _) => wired,
            };
            snapshot.pass_to(&Ledgers { wired: wired.clone(), paged: paged.clone() }, headroom)?;
        }
        message.charge = Some(charge);
        Ok(())
    }

    /// Whether a thread is waiting that will take `message` at once, so that it needs no charge.
    fn is_awaited(&self, message: &Message<M>) -> bool {
        let receivers = self.receivers(self.source_of(message.destination.port));
        receivers.back().is_some_and(|&thread| {
            !self.threads[thread].transfer.leaves(message)
                && self.obstacle_to_receive(thread, message).is_none()
        })
    }

    /// Whether the trap at hand goes on to receive `message`.
    fn caller_awaits(&self, message: &Message<M>) -> bool {
        let Some(thread) = self.caller.and_then(|it| self.threads.get(it.thread)) else {
            return false;
        };
        let (transfer, port) = (thread.transfer, message.destination.port);
        transfer.has(MACH_RCV_MSG)
            && !transfer.leaves(message)
            && self.receive_right(thread.task, transfer.receive_name) == Ok(port)
            && self.ports[port].set.is_none()
            && self.ports[port].queue.is_empty()
    }

    fn source_of(&self, port: PortKey) -> Source {
        self.ports[port].set.map_or(Source::Port(port), Source::Set)
    }

    /// Gives up waiting for room. `MACH_SEND_NOTIFY` forces the message in instead.
    fn send_timed_out(&mut self, thread: ThreadKey, mut message: Box<Message<M>>) -> Code {
        let (task, transfer) = (self.threads[thread].task, self.threads[thread].transfer);
        if !transfer.has(MACH_SEND_NOTIFY) {
            return self.return_to_sender(thread, message, Code::MACH_SEND_TIMED_OUT);
        }
        let space = &self.tasks[task].space;
        let named =
            space.name_of(message.destination.port).and_then(|name| Some((name, space.get(name)?)));
        let pending =
            transfer.notify.0 != 0 && named.is_some_and(|(_, entry)| entry.has_accept_request);
        let refusal = match self.receive_right(task, transfer.notify) {
            _ if pending => Code::MACH_SEND_NOTIFY_IN_PROGRESS,
            Err(_) => Code::MACH_SEND_INVALID_NOTIFY,
            Ok(notify) if self.may_owe_message(notify).is_err() => Code::MACH_SEND_NO_NOTIFY,
            Ok(notify) => {
                if let Some((name, entry)) = named {
                    self.tasks[task].space.set(name, Entry { has_accept_request: true, ..entry });
                }
                message.accept_request = Some((task, self.make_send_once(notify)));
                self.enqueue(message);
                return Code::MACH_SEND_WILL_NOTIFY;
            }
        };
        self.return_to_sender(thread, message, refusal)
    }

    /// Ends the wait of a sender that has not got in: it timed out, or else was aborted.
    pub(crate) fn abandon_send(
        &mut self,
        thread: ThreadKey,
        message: Box<Message<M>>,
        timed_out: bool,
    ) {
        let code = if timed_out {
            self.send_timed_out(thread, message)
        } else {
            self.return_to_sender(thread, message, Code::MACH_SEND_INTERRUPTED)
        };
        self.finish_transfer(thread, code);
    }

    /// Lets waiting senders into a queue for as long as it has room. Receivers are not served here,
    /// since this is called while serving them.
    pub(super) fn admit_senders(&mut self, key: PortKey) {
        while let Some(port) = self.ports.get_mut(key).filter(|port| !port.is_full())
            && let Some(sender) = port.senders.pop_back()
        {
            trim(&mut port.senders);
            self.admit_sender(sender);
        }
    }

    /// Sets a queue's limit, which may let senders in.
    pub(crate) fn set_queue_limit(&mut self, port: PortKey, limit: u32) {
        self.ports[port].queue_limit = limit;
        self.admit_senders(port);
        self.serve_receivers(self.source_of(port));
    }

    /// Completes the send of a thread that has been taken off its port's list of senders. If the
    /// port has died, the message is destroyed and the send counts as done.
    pub(super) fn admit_sender(&mut self, thread: ThreadKey) {
        if let Some(Wait::Send(message)) = self.unblock(thread) {
            self.append(message);
            self.work.push_back(Work::Receive(thread));
        }
    }

    /// Queues a message, and hands it to a receiver if one waits.
    fn enqueue(&mut self, message: Box<Message<M>>) {
        if let Some(source) = self.append(message) {
            self.serve_receivers(source);
        }
    }

    /// Queues a message, and returns where it can be received. If its port is dead, or would become
    /// unreachable by holding its own receive right, the message is destroyed instead.
    fn append(&mut self, mut message: Box<Message<M>>) -> Option<Source> {
        let key = message.destination.port;
        let carried = || message.body.rights().filter(|right| right.kind == RightKind::Receive);
        if !self.ports.contains(key) || self.is_inside(key, carried().map(|right| right.port)) {
            self.destroy_message(message);
            return None;
        }
        for right in carried() {
            if let Some(port) = self.ports.get_mut(right.port) {
                port.holder = Holder::Message(Some(key));
            }
        }
        let port = &mut self.ports[key];
        if let Some(set) = port.set {
            self.sets[set].note_arrival(&mut message);
        }
        port.queue.push_back(message);
        self.wake_servers_for(key);
        Some(self.source_of(key))
    }

    /// Whether `inner` is one of `ports`, or its receive right is queued on one, however indirectly.
    fn is_inside(&self, inner: PortKey, ports: impl Iterator<Item = PortKey>) -> bool {
        // An empty port contains nothing, which spares the walk when a long chain is built.
        let has_contents = |port| self.ports.get(port).is_some_and(|port| !port.queue.is_empty());
        let outer: BTreeSet<_> = ports.filter(|it| *it == inner || has_contents(*it)).collect();
        let container = |port: &PortKey| match self.ports.get(*port)?.holder {
            Holder::Message(container) => container,
            _ => None,
        };
        !outer.is_empty()
            && core::iter::successors(Some(inner), container).any(|it| outer.contains(&it))
    }

    /// Delivers a message from the kernel. If nobody can pay for its wait, a reply turns into an
    /// error. What is still too dear is dropped, unless it is small, and owed or about to be taken.
    pub(super) fn deliver_from_kernel(&mut self, mut message: Box<Message<M>>) {
        let Some(port) = self.ports.get(message.destination.port) else {
            return self.destroy_message(message);
        };
        if let Holder::Kernel(object) = port.holder {
            if let Object::ExceptionReply(thread) = object {
                self.exception_answered(thread, &mut message);
            }
            self.consume(message.destination);
            self.release_all([message.reply]);
            return self.destroy_body(message.body);
        }
        let cause = self.caller.map(|caller| caller.task);
        let is_paid = |kernel: &Self, message: &mut Message<M>| {
            message.charge.is_some() || kernel.charge_for_waiting(cause, message).is_ok()
        };
        if !self.is_awaited(&message) && !is_paid(self, &mut message) {
            let taken = self.caller_awaits(&message);
            if message.is_kernel_reply && (message.cost() > SMALL_COST || !taken) {
                let refusal = Body::reply(Code::KERN_RESOURCE_SHORTAGE);
                let body = core::mem::replace(&mut message.body, refusal);
                self.destroy_body(body);
            }
            if !is_paid(self, &mut message) {
                let owed = message.destination.kind == RightKind::SendOnce;
                if message.cost() > SMALL_COST || !owed && !taken {
                    return self.destroy_message(message);
                }
                let ledger = self.ports[message.destination.port].charge.ledger();
                message.charge = Some(ledger.force(message.cost()));
            }
        }
        self.enqueue(message);
    }
}
