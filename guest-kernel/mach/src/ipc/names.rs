//! Moving rights into and out of a task's name space.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::inspect::RightKind;
use machvm_abi::message::{Disposition, Name};

use super::message::SMALL_COST;
use super::port::DeadNameRequest;
use super::{Entry, Holder, Holding, Message, Port, PortSet, Right};
use crate::Kernel;
use crate::arena::{PortKey, TaskKey};
use crate::ledger::{Shortage, cost_of};
use crate::machine::Machine;

/// A send right keeps one reference in hand for its dead-name notification.
pub(crate) const MOST_SEND_REFERENCES: u32 = MACH_PORT_UREFS_MAX - 1;
/// The send-once rights that a port with no messages gets however short memory is: one for a call,
/// and one that the server of an abandoned call still holds.
const IDLE_SEND_ONCE_RIGHTS: u64 = 2;

impl Entry {
    /// Whether a right can be taken from this entry by `disposition`, if only a dead one.
    pub(super) fn offers(self, disposition: Disposition) -> bool {
        use Disposition::*;
        match (disposition, self.holding) {
            (MoveReceive | MakeSend | MakeSendOnce, holding) => holding.receive().is_some(),
            (_, Holding::Dead) | (MoveSendOnce, Holding::SendOnce(_)) => true,
            (MoveSendOnce, _) => false,
            (MoveSend | CopySend, holding) => holding.send().is_some(),
        }
    }
}

impl<M: Machine> Kernel<M> {
    /// What an entry stands for now that its port may have died.
    pub(crate) fn current_entry(&self, entry: Entry) -> Entry {
        match entry.holding.port() {
            Some(port) if !self.ports.contains(port) => entry.buried(),
            _ => entry,
        }
    }

    /// The entry under a name. If it has a port, that port is live.
    pub(crate) fn entry(&self, task: TaskKey, name: Name) -> Result<Entry, Code> {
        let entry = self.tasks[task].space.get(name).ok_or(Code::KERN_INVALID_NAME)?;
        Ok(self.current_entry(entry))
    }

    pub(crate) fn receive_right(&self, task: TaskKey, name: Name) -> Result<PortKey, Code> {
        self.entry(task, name)?.holding.receive().ok_or(Code::KERN_INVALID_RIGHT)
    }

    /// Creates a receive right, a port set or a dead name, under `name` or a new name.
    pub(crate) fn allocate_right(
        &mut self,
        task: TaskKey,
        right: u32,
        name: Option<Name>,
    ) -> Result<Name, Code> {
        let cost = match right {
            MACH_PORT_RIGHT_RECEIVE => Port::<M>::COST,
            MACH_PORT_RIGHT_PORT_SET => cost_of::<PortSet>(),
            MACH_PORT_RIGHT_DEAD_NAME => 0,
            _ => return Err(Code::KERN_INVALID_VALUE),
        };
        let headroom = self.headroom();
        let space = &mut self.tasks[task].space;
        let name = name.unwrap_or_else(|| space.unused_name());
        if space.get(name).is_some() {
            return Err(Code::KERN_NAME_EXISTS);
        }
        space.charge.may_grow(cost, headroom)?;
        let charge = space.charge.ledger().force(cost);
        space.has_room(headroom)?;
        let holding = match right {
            MACH_PORT_RIGHT_RECEIVE => {
                Holding::Receive(self.create_port(Holder::Task(task, name), charge))
            }
            MACH_PORT_RIGHT_PORT_SET => Holding::Set(self.sets.insert(PortSet {
                name,
                members: BTreeSet::new(),
                arrivals: BTreeMap::new(),
                receivers: VecDeque::new(),
                _charge: charge,
            })),
            _ => Holding::Dead,
        };
        self.tasks[task].space.set(name, Entry::new(holding));
        Ok(name)
    }

    /// Takes back the dead-name request under a name.
    pub(crate) fn cancel_dead_name_request(&mut self, task: TaskKey, name: Name) -> Option<Right> {
        let space = &mut self.tasks[task].space;
        let entry = space.get(name).filter(|entry| entry.has_dead_name_request)?;
        space.set(name, Entry { has_dead_name_request: false, ..entry });
        let requests = &mut self.ports.get_mut(entry.holding.port()?)?.dead_name_requests;
        Some(requests.remove(&(task, name))?.notify)
    }

    /// Sets the dead-name request of a name that has a live port and no request.
    pub(crate) fn request_dead_name(&mut self, task: TaskKey, name: Name, notify: Right) {
        let space = &mut self.tasks[task].space;
        match space.get(name).and_then(|entry| Some((entry, entry.holding.port()?))) {
            Some((entry, port)) => {
                space.set(name, Entry { has_dead_name_request: true, ..entry });
                self.tallies.dead_name_serial += 1;
                let request = DeadNameRequest { notify, serial: self.tallies.dead_name_serial };
                self.ports[port].dead_name_requests.insert((task, name), request);
            }
            None => self.release(notify),
        }
    }

    /// Frees a name whose rights the caller has seen to.
    fn free_name(&mut self, task: TaskKey, name: Name) {
        if let Some(request) = self.cancel_dead_name_request(task, name) {
            self.notify_name(MACH_NOTIFY_PORT_DELETED, request, name);
        }
        self.tasks[task].space.remove(name);
    }

    /// Sets the references of the send right or dead name in `entry`. At zero it goes, and a send
    /// right is returned.
    fn set_references(
        &mut self,
        task: TaskKey,
        name: Name,
        entry: Entry,
        references: u32,
    ) -> Option<Right> {
        match (references, entry.holding.receive()) {
            (1.., _) => self.tasks[task].space.set(name, Entry { references, ..entry }),
            (0, Some(port)) => {
                let holding = Holding::Receive(port);
                self.tasks[task].space.set(name, Entry { holding, references, ..entry });
            }
            (0, None) => self.free_name(task, name),
        }
        let port = entry.holding.send().filter(|_| references == 0)?;
        Some(Right { port, kind: RightKind::Send })
    }

    /// Adds `delta` to the references of the send right or dead name in `entry`.
    pub(crate) fn add_references(
        &mut self,
        task: TaskKey,
        name: Name,
        entry: Entry,
        delta: i32,
    ) -> Result<(), Code> {
        let references =
            entry.references.checked_add_signed(delta).ok_or(Code::KERN_INVALID_VALUE)?;
        let most =
            if entry.holding == Holding::Dead { MACH_PORT_UREFS_MAX } else { MOST_SEND_REFERENCES };
        if delta > 0 && references > most {
            return Err(Code::KERN_UREFS_OVERFLOW);
        }
        let last = self.set_references(task, name, entry, references);
        self.release_all([last]);
        Ok(())
    }

    /// Takes a right from a name, as a message does.
    pub(crate) fn take_right(
        &mut self,
        task: TaskKey,
        name: Name,
        disposition: Disposition,
    ) -> Result<Right, Code> {
        let entry = self.entry(task, name)?;
        if !entry.offers(disposition) {
            return Err(Code::KERN_INVALID_RIGHT);
        }
        let Some(port) = entry.holding.port() else {
            if disposition != Disposition::CopySend {
                self.add_references(task, name, entry, -1)?;
            }
            return Ok(Right::dead(disposition));
        };
        Ok(match disposition {
            Disposition::CopySend => self.copy_send(port),
            Disposition::MakeSend => {
                let count = &mut self.ports[port].make_send_count;
                *count = count.wrapping_add(1);
                self.copy_send(port)
            }
            Disposition::MakeSendOnce => {
                self.may_owe_message(port)?;
                self.make_send_once(port)
            }
            Disposition::MoveSend => {
                let last = self.set_references(task, name, entry, entry.references - 1);
                last.unwrap_or_else(|| self.copy_send(port))
            }
            Disposition::MoveSendOnce => {
                self.free_name(task, name);
                Right { port, kind: RightKind::SendOnce }
            }
            Disposition::MoveReceive => {
                match entry.holding.send() {
                    Some(_) => self.tasks[task]
                        .space
                        .set(name, Entry { holding: Holding::Send(port), ..entry }),
                    None => self.free_name(task, name),
                }
                self.detach_receiver(port)
            }
        })
    }

    /// A send-once right always yields a message, even past its port's ledger. So a port gets a new
    /// one only if there is room for all that are owed, or if it is idle, so that calls still work.
    pub(super) fn may_owe_message(&self, port: PortKey) -> Result<(), Shortage> {
        let port = &self.ports[port];
        let (ledger, cost) =
            (port.charge.ledger(), |owed| SMALL_COST + owed * cost_of::<Message<M>>());
        let solvent = || {
            self.headroom().holds(cost(self.tallies.owed_messages))
                && ledger.has_room(cost(ledger.owed_messages()))
        };
        let idle = port.queue.is_empty() && port.send_once_rights < IDLE_SEND_ONCE_RIGHTS;
        if idle || solvent() { Ok(()) } else { Err(Shortage) }
    }

    /// The name under which `right` would join rights that the task has.
    pub(crate) fn joined_name(&self, task: TaskKey, right: &Right) -> Option<Name> {
        let joins = right.kind != RightKind::SendOnce && self.ports.contains(right.port);
        self.tasks[task].space.name_of(right.port).filter(|_| joins)
    }

    /// Puts a live right under `name`, which is its joined name or an unused one with room for it.
    /// References beyond the most that a name can have are lost.
    pub(crate) fn put_right(&mut self, task: TaskKey, name: Name, right: Right) {
        let (key, space) = (right.port, &mut self.tasks[task].space);
        let port = &mut self.ports[key];
        if right.kind == RightKind::Receive {
            port.holder = Holder::Task(task, name);
        }
        let both = Holding::SendAndReceive(key);
        let entry = match (right.kind, space.get(name)) {
            (RightKind::SendOnce, _) => Entry::new(Holding::SendOnce(key)),
            (RightKind::Send, None) => Entry::new(Holding::Send(key)),
            (RightKind::Receive, None) => Entry::new(Holding::Receive(key)),
            (RightKind::Receive, Some(entry)) => Entry { holding: both, ..entry },
            (RightKind::Send, Some(entry)) if entry.holding.send().is_none() => {
                Entry { holding: both, references: 1, ..entry }
            }
            (RightKind::Send, Some(entry)) => {
                port.send_rights -= 1;
                Entry { references: (entry.references + 1).min(MOST_SEND_REFERENCES), ..entry }
            }
        };
        space.set(name, entry);
    }

    /// Gives a task a right, as a message does. On a shortage the right is released.
    pub(crate) fn give_right(
        &mut self,
        task: TaskKey,
        right: Option<Right>,
    ) -> Result<Name, Shortage> {
        let Some(right) = right else { return Ok(Name::NULL) };
        if !self.ports.contains(right.port) {
            return Ok(Name::DEAD);
        }
        let name = match self.joined_name(task, &right) {
            Some(name) => name,
            None if self.tasks[task].space.has_room(self.headroom()).is_ok() => {
                self.tasks[task].space.unused_name()
            }
            None => {
                self.release(right);
                return Err(Shortage);
            }
        };
        self.put_right(task, name, right);
        Ok(name)
    }

    /// Destroys all rights under a name.
    pub(crate) fn destroy_name(&mut self, task: TaskKey, name: Name) -> Result<(), Code> {
        let holding = self.entry(task, name)?.holding;
        let request = self.cancel_dead_name_request(task, name);
        self.tasks[task].space.remove(name);
        self.release_all([holding.send().map(|port| Right { port, kind: RightKind::Send })]);
        match holding {
            Holding::Receive(port) | Holding::SendAndReceive(port) => {
                let _destroyed = self.detach_receiver(port);
                self.destroy_port(port);
            }
            Holding::SendOnce(port) => self.release(Right { port, kind: RightKind::SendOnce }),
            Holding::Set(set) => self.destroy_set(set),
            Holding::Send(_) | Holding::Dead => {}
        }
        if let Some(request) = request {
            self.notify_name(MACH_NOTIFY_PORT_DELETED, request, name);
        }
        Ok(())
    }

    /// Destroys the receive right under a name that also has a send right. As on GNU Mach, that
    /// becomes a dead name even if a port-destroyed request saves the port.
    pub(crate) fn destroy_receive_right(&mut self, task: TaskKey, name: Name, port: PortKey) {
        let request = self.ports[port].dead_name_requests.remove(&(task, name));
        self.tasks[task].space.bury(name);
        let _destroyed = self.detach_receiver(port);
        self.destroy_port(port);
        self.release(Right { port, kind: RightKind::Send });
        if let Some(request) = request {
            self.notify_name(MACH_NOTIFY_DEAD_NAME, request.notify, name);
        }
    }

    /// Moves an entry, with its requests, to an unused name.
    pub(crate) fn rename(&mut self, task: TaskKey, old: Name, new: Name) -> Result<(), Code> {
        let entry = self.entry(task, old)?;
        self.tasks[task].space.remove(old);
        self.tasks[task].space.set(new, entry);
        if let Holding::Set(set) = entry.holding {
            self.sets[set].name = new;
        }
        if let Some(port) = entry.holding.receive() {
            self.ports[port].holder = Holder::Task(task, new);
        }
        if let Some(port) = entry.holding.port() {
            let requests = &mut self.ports[port].dead_name_requests;
            let request = requests.remove(&(task, old));
            requests.extend(request.map(|request| ((task, new), request)));
        }
        Ok(())
    }

    pub(crate) fn destroy_space(&mut self, task: TaskKey) {
        let names: Vec<Name> = self.tasks[task].space.iter().map(|(name, _)| name).collect();
        for name in names {
            let _ = self.destroy_name(task, name);
        }
    }
}
