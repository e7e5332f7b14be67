//! The receive half of `mach_msg`.
//!
//! A message is written to its receiver as soon as both are there, whichever came first, so a thread
//! that wakes has nothing left to do in the kernel. While its buffer is absent, the message stays
//! in its queue.

use alloc::collections::VecDeque;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::inspect::Action;
use machvm_abi::message::Header;

use super::{Holding, Message, Transfer, trim};
use crate::Kernel;
use crate::arena::{PortKey, SetKey, ThreadKey};
use crate::convert::saturated;
use crate::machine::Machine;
use crate::task::paging::Retry;
use crate::task::thread::Wait;
use crate::vm::Stop;

/// What a thread receives from.
#[derive(Clone, Copy)]
pub(crate) enum Source {
    Port(PortKey),
    Set(SetKey),
}

impl Transfer {
    /// Whether this receive would leave `message` queued, for being too large.
    pub(super) fn leaves<M: Machine>(&self, message: &Message<M>) -> bool {
        self.has(MACH_RCV_LARGE) && message.size() > self.receive_size as usize
    }
}

impl<M: Machine> Kernel<M> {
    /// Goes on with a thread's `mach_msg` after its send half, if the thread is still there.
    pub(super) fn receive(&mut self, key: ThreadKey) {
        let Some(thread) = self.threads.get(key) else { return };
        let (task, transfer) = (thread.task, thread.transfer);
        if !transfer.has(MACH_RCV_MSG) {
            return self.finish_transfer(key, Code::KERN_SUCCESS);
        }
        let source = match self.entry(task, transfer.receive_name).map(|entry| entry.holding) {
            Ok(Holding::Set(set)) => Source::Set(set),
            Ok(Holding::Receive(port) | Holding::SendAndReceive(port)) => {
                match self.ports[port].set {
                    Some(_) => return self.finish_transfer(key, Code::MACH_RCV_IN_SET),
                    None => Source::Port(port),
                }
            }
            _ => return self.finish_transfer(key, Code::MACH_RCV_INVALID_NAME),
        };
        let timeout = transfer.has(MACH_RCV_TIMEOUT).then_some(transfer.timeout);
        if let Some(port) = self.next_arrival(source) {
            self.receive_from(key, port);
            if matches!(source, Source::Set(_)) {
                self.follow_woken_siblings(key);
            }
        } else if timeout == Some(0) {
            self.finish_transfer(key, Code::MACH_RCV_TIMED_OUT);
        } else {
            self.receivers_mut(source).push_back(key);
            self.block(key, Wait::Receive(source), timeout);
        }
    }

    pub(super) fn receivers(&self, source: Source) -> &VecDeque<ThreadKey> {
        match source {
            Source::Port(port) => &self.ports[port].receivers,
            Source::Set(set) => &self.sets[set].receivers,
        }
    }

    pub(crate) fn receivers_mut(&mut self, source: Source) -> &mut VecDeque<ThreadKey> {
        match source {
            Source::Port(port) => &mut self.ports[port].receivers,
            Source::Set(set) => &mut self.sets[set].receivers,
        }
    }

    /// The port that has the oldest message of `source`.
    fn next_arrival(&self, source: Source) -> Option<PortKey> {
        match source {
            Source::Port(port) => self.ports[port].queue.front().map(|_| port),
            Source::Set(set) => self.sets[set].arrivals.values().next().copied(),
        }
    }

    /// Pairs waiting receivers with queued messages until one of the two runs out.
    pub(super) fn serve_receivers(&mut self, source: Source) {
        while let Some(port) = self.next_arrival(source)
            && let Some(thread) = self.receivers_mut(source).pop_back()
        {
            trim(self.receivers_mut(source));
            self.unblock(thread);
            self.receive_from(thread, port);
            self.scheduler.successor = Some(thread);
        }
    }

    /// What a thread would have to wait for before `message` could be written to it.
    pub(super) fn obstacle_to_receive(
        &self,
        thread: ThreadKey,
        message: &Message<M>,
    ) -> Option<Stop<M>> {
        let thread = &self.threads[thread];
        let fits = message.size() <= thread.transfer.receive_size as usize;
        let size = if fits { message.size() } else { Header::SIZE };
        self.tasks[thread.task].map.obstacle_to_write(thread.transfer.buffer, size as u64)
    }

    /// Ends a thread's receive with the first message of `key`, the next arrival of its source.
    fn receive_from(&mut self, thread: ThreadKey, key: PortKey) {
        let (task, transfer) = (self.threads[thread].task, self.threads[thread].transfer);
        let next = self.ports[key].queue.front();
        if let Some(stop) = next.and_then(|message| self.obstacle_to_receive(thread, message))
            && self.wait_out(thread, stop, Retry::Receive).is_ok()
        {
            return;
        }
        let port = &mut self.ports[key];
        let Some(mut message) = port.queue.pop_front_if(|message| !transfer.leaves(message)) else {
            let size = saturated(port.queue.front().map_or(0, |message| message.size()));
            let field = transfer.buffer.wrapping_add(core::mem::offset_of!(Header, size) as u64);
            self.write_result(thread, field, &size.to_le_bytes());
            return self.finish_transfer(thread, Code::MACH_RCV_TOO_LARGE);
        };
        if let Some(set) = port.set {
            self.sets[set].arrivals.pop_first();
        }
        trim(&mut port.queue);
        message.sequence = port.sequence;
        port.sequence = port.sequence.wrapping_add(1);
        self.tasks[task].messages_received += 1;
        if !message.is_kernel_reply {
            let (id, sender) = (message.id, message.sender);
            self.trace_as(Some(thread), |kernel| Action::Received {
                port: kernel.link(key),
                id,
                sender,
            });
        }
        self.notify_accepted(&mut message);
        let code = self.copy_out(task, &transfer, message);
        self.finish_transfer(thread, code);
        self.admit_senders(key);
    }

    /// Ends with `code` the receives of threads that have been taken off their source's list.
    pub(crate) fn fail_receivers(
        &mut self,
        threads: impl IntoIterator<Item = ThreadKey>,
        code: Code,
    ) {
        for thread in threads {
            self.unblock(thread);
            self.finish_transfer(thread, code);
        }
    }
}
