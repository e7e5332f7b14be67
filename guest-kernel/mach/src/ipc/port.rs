//! Ports, port sets and the rights that the kernel holds.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::inspect::{self, RightKind};
use machvm_abi::message::{Disposition, Name};

use super::{Message, Work};
use crate::Kernel;
use crate::arena::{Device, LedgerKey, PortKey, SetKey, TaskKey, ThreadKey};
use crate::ledger::{Charge, cost_of};
use crate::machine::Machine;
use crate::vm::MemoryId;

/// One right, outside any name space. It must end in `release`, a message or a name: it cannot be
/// copied, and dropping it leaks a count. If its port is gone, it is a dead right.
#[must_use]
#[derive(Debug)]
pub(crate) struct Right {
    pub(crate) port: PortKey,
    pub(crate) kind: RightKind,
}

impl Right {
    /// The type under which it is received.
    pub(crate) fn disposition(&self) -> Disposition {
        match self.kind {
            RightKind::Send => Disposition::MoveSend,
            RightKind::SendOnce => Disposition::MoveSendOnce,
            RightKind::Receive => Disposition::MoveReceive,
        }
    }

    /// What a dead name becomes when it is sent by `disposition`.
    pub(crate) fn dead(disposition: Disposition) -> Right {
        let kind = match disposition.received() {
            Disposition::MoveReceive => RightKind::Receive,
            Disposition::MoveSendOnce => RightKind::SendOnce,
            _ => RightKind::Send,
        };
        Right { port: PortKey::DEAD, kind }
    }
}

/// A send right in a request: `None` for a null one, and a stale key for a dead one.
pub(crate) type SendRight = Option<PortKey>;

/// The port of a right that the kernel keeps, if it keeps one.
pub(crate) fn port_of(right: &Option<Right>) -> Option<PortKey> {
    right.as_ref().map(|right| right.port)
}

/// What a kernel port stands for. The port dies with it, so its key is live, except in
/// `ExceptionReply`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Object {
    Task(TaskKey),
    Thread(ThreadKey),
    Ledger(LedgerKey),
    ExceptionReply(ThreadKey),
    Device(Device),
    /// A memory object, to its pager and to `vm_region`.
    Control(MemoryId),
    Name(MemoryId),
    /// Something that needs no key to be found.
    Single(inspect::Object),
}

macro_rules! keys {
    ($($($variant:ident)|+($key:ty)),*) => {$(
        impl TryFrom<Object> for $key {
            type Error = ();

            fn try_from(object: Object) -> Result<Self, ()> {
                if let $(Object::$variant(key))|+ = object { Ok(key) } else { Err(()) }
            }
        }
    )*};
}
keys!(Task(TaskKey), Thread(ThreadKey), Ledger(LedgerKey));
keys!(Device(Device), Control | Name(MemoryId));

/// Who has a port's receive right.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Holder {
    Task(TaskKey, Name),
    Kernel(Object),
    /// A message, with the port on which it is queued if it is. These links never form a cycle.
    Message(Option<PortKey>),
}

pub(crate) struct DeadNameRequest {
    pub(crate) notify: Right,
    /// When it was made, among all requests. The oldest is notified first.
    pub(super) serial: u64,
}

pub(crate) struct Port<M: Machine> {
    pub(crate) holder: Holder,
    pub(crate) send_rights: u64,
    pub(crate) send_once_rights: u64,
    pub(crate) make_send_count: u32,
    pub(crate) sequence: u32,
    pub(crate) queue_limit: u32,
    pub(crate) queue: VecDeque<Box<Message<M>>>,
    /// Threads that wait for a message. If there are any, the queue is empty. As on GNU Mach, the
    /// last to come is the first to be served, here and among senders.
    pub(crate) receivers: VecDeque<ThreadKey>,
    /// Threads that wait for room in the queue.
    pub(crate) senders: VecDeque<ThreadKey>,
    pub(crate) set: Option<SetKey>,
    pub(crate) payload: Option<u64>,
    pub(crate) no_senders_request: Option<Right>,
    pub(crate) destroyed_request: Option<Right>,
    /// By the name that asked. That name's entry is marked.
    pub(crate) dead_name_requests: BTreeMap<(TaskKey, Name), DeadNameRequest>,
    /// Its ledger also pays for what the kernel queues here.
    pub(crate) charge: Charge,
}

impl<M: Machine> Port<M> {
    pub(crate) const COST: u64 = cost_of::<Self>() + 128;

    pub(crate) fn new(holder: Holder, charge: Charge) -> Self {
        Port {
            holder,
            send_rights: 0,
            send_once_rights: 0,
            make_send_count: 0,
            sequence: 0,
            queue_limit: MACH_PORT_QLIMIT_DEFAULT,
            queue: VecDeque::new(),
            receivers: VecDeque::new(),
            senders: VecDeque::new(),
            set: None,
            payload: None,
            no_senders_request: None,
            destroyed_request: None,
            dead_name_requests: BTreeMap::new(),
            charge,
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.queue.len() >= self.queue_limit as usize
    }
}

pub(crate) struct PortSet {
    pub(crate) name: Name,
    pub(crate) members: BTreeSet<PortKey>,
    /// The port of each message that is queued on a member, oldest first.
    pub(crate) arrivals: BTreeMap<u64, PortKey>,
    pub(crate) receivers: VecDeque<ThreadKey>,
    pub(crate) _charge: Charge,
}

impl PortSet {
    pub(super) fn note_arrival<M: Machine>(&mut self, message: &mut Message<M>) {
        message.arrival = self.arrivals.last_key_value().map_or(0, |(last, _)| last + 1);
        self.arrivals.insert(message.arrival, message.destination.port);
    }
}

/// Frees most of a list's spare room, for which nobody pays.
pub(crate) fn trim<T>(list: &mut VecDeque<T>) {
    if list.capacity() > 4 * list.len() + 16 {
        list.shrink_to(2 * list.len());
    }
}

impl<M: Machine> Kernel<M> {
    pub(crate) fn create_port(&mut self, holder: Holder, charge: Charge) -> PortKey {
        self.ports.insert(Port::new(holder, charge))
    }

    /// The kernel object behind a port that a task named, if any.
    pub(crate) fn object_of(&self, port: Option<PortKey>) -> Option<Object> {
        match self.ports.get(port?)?.holder {
            Holder::Kernel(object) => Some(object),
            _ => None,
        }
    }

    /// Another send right, or a dead one.
    pub(crate) fn copy_send(&mut self, port: PortKey) -> Right {
        if let Some(port) = self.ports.get_mut(port) {
            port.send_rights += 1;
        }
        Right { port, kind: RightKind::Send }
    }

    pub(crate) fn copy_optional(&mut self, port: Option<PortKey>) -> Option<Right> {
        port.map(|port| self.copy_send(port))
    }

    pub(crate) fn make_send_once(&mut self, port: PortKey) -> Right {
        self.count_send_once(port, 1);
        Right { port, kind: RightKind::SendOnce }
    }

    fn count_send_once(&mut self, port: PortKey, change: i64) {
        let Some(port) = self.ports.get_mut(port) else { return };
        port.send_once_rights = port.send_once_rights.strict_add_signed(change);
        port.charge.ledger().owe_messages(change);
        self.tallies.owed_messages = self.tallies.owed_messages.strict_add_signed(change);
    }

    /// Gives up a right, with the notification that is due.
    pub(crate) fn release(&mut self, right: Right) {
        let Some(port) = self.ports.get_mut(right.port) else { return };
        match right.kind {
            RightKind::Send => {
                port.send_rights -= 1;
                if port.send_rights != 0 {
                    return;
                }
                if let Some(request) = port.no_senders_request.take() {
                    let count = port.make_send_count;
                    self.notify_no_senders(request, count);
                } else if let Holder::Kernel(_) = port.holder {
                    self.work.push_back(Work::Collect(right.port));
                }
            }
            RightKind::SendOnce => self.notify_send_once(right),
            RightKind::Receive => {
                port.holder = Holder::Message(None);
                self.work.push_back(Work::DestroyPort(right.port));
            }
        }
    }

    pub(crate) fn release_all(&mut self, rights: impl IntoIterator<Item = Option<Right>>) {
        for right in rights.into_iter().flatten() {
            self.release(right);
        }
    }

    /// Gives up a right that has been used: a send-once right goes without a notification.
    pub(crate) fn consume(&mut self, right: Right) {
        match right.kind {
            RightKind::SendOnce => self.count_send_once(right.port, -1),
            _ => self.release(right),
        }
    }

    /// Takes the receive right away from the task that holds it. The caller updates the name.
    pub(super) fn detach_receiver(&mut self, key: PortKey) -> Right {
        self.leave_set(key);
        let port = &mut self.ports[key];
        port.holder = Holder::Message(None);
        (port.make_send_count, port.sequence, port.payload) = (0, 0, None);
        let receivers = core::mem::take(&mut port.receivers);
        self.fail_receivers(receivers, Code::MACH_RCV_PORT_DIED);
        Right { port: key, kind: RightKind::Receive }
    }

    /// Destroys a port that no task holds, unless someone asked for its receive right instead.
    pub(crate) fn destroy_port(&mut self, key: PortKey) {
        if let Some(request) =
            self.ports.get_mut(key).and_then(|port| port.destroyed_request.take())
        {
            return self
                .notify_port_destroyed(request, Right { port: key, kind: RightKind::Receive });
        }
        let owed = self.ports.get(key).map_or(0, |port| port.send_once_rights);
        self.count_send_once(key, -owed.cast_signed());
        let Some(port) = self.ports.remove(key) else { return };
        let Port { queue, senders, no_senders_request, dead_name_requests, .. } = *port;
        self.lose_pager(key);
        self.release_all([no_senders_request]);
        for message in queue {
            self.destroy_message(message);
        }
        for sender in senders {
            self.admit_sender(sender);
        }
        let mut requests = Vec::from_iter(dead_name_requests);
        requests.sort_unstable_by_key(|(_, request)| request.serial);
        for ((task, name), request) in requests {
            self.tasks[task].space.bury(name);
            self.notify_name(MACH_NOTIFY_DEAD_NAME, request.notify, name);
        }
    }

    /// Takes a port out of its set, and returns whether it was in one.
    pub(crate) fn leave_set(&mut self, key: PortKey) -> bool {
        let port = &mut self.ports[key];
        let Some(set) = port.set.take() else { return false };
        let set = &mut self.sets[set];
        set.members.remove(&key);
        for message in &port.queue {
            set.arrivals.remove(&message.arrival);
        }
        true
    }

    pub(crate) fn join_set(&mut self, key: PortKey, set: SetKey) {
        if self.ports[key].set == Some(set) {
            return;
        }
        self.leave_set(key);
        let port = &mut self.ports[key];
        port.set = Some(set);
        self.sets[set].members.insert(key);
        port.queue.iter_mut().for_each(|message| self.sets[set].note_arrival(message));
        let receivers = core::mem::take(&mut port.receivers);
        self.fail_receivers(receivers, Code::MACH_RCV_PORT_CHANGED);
        self.serve_receivers(super::Source::Set(set));
    }

    pub(super) fn destroy_set(&mut self, key: SetKey) {
        let Some(set) = self.sets.remove(key) else { return };
        for member in set.members {
            self.ports[member].set = None;
        }
        self.fail_receivers(set.receivers, Code::MACH_RCV_PORT_DIED);
    }
}
