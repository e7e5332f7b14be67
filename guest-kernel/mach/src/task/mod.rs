//! Tasks: their creation, with all that a child inherits, and their termination.
//!
//! This room owns tasks, threads and whatever a thread can wait for. It calls on `ipc` for rights
//! and messages, and on `vm` for memory.

mod emulation;
pub(crate) mod exception;
pub(crate) mod float_state;
pub(crate) mod gsync;
mod ledgers;
pub(crate) mod paging;
mod program;
pub(crate) mod sample;
pub(crate) mod scheduler;
pub(crate) mod servers;
pub(crate) mod thread;
mod thread_state;

use alloc::collections::BTreeSet;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::mem::take;

use machvm_abi::constants::TASK_PORT_REGISTER_MAX;
use machvm_abi::inspect::{Action, End, Origin, TaskId};
use machvm_abi::routines::Kind;

use self::emulation::EmulationVector;
use crate::Kernel;
use crate::arena::{PortKey, TaskKey, ThreadKey};
use crate::ipc::{Body, Holder, Message, Object, Port, Right, Space, Work, port_of};
use crate::ledger::{Charge, Ledgers, Shortage, cost_of};
use crate::machine::Machine;
use crate::task::exception::Handlers;
use crate::task::scheduler::BASE_PRIORITY;
use crate::vm::{Access, Map};

const NEW_TASK_NOTIFICATION: i32 = 4400;
/// The longest name that a thread can have, and that GNU Mach keeps for a task.
pub(crate) const SHORT_NAME: usize = 31;

pub(crate) struct Task<M: Machine> {
    /// The port that stands for it.
    pub(crate) port: PortKey,
    pub(crate) parent: Option<TaskId>,
    pub(crate) name: TaskName,
    /// The program that it was loaded from or inherited.
    pub(crate) image: Option<u32>,
    pub(crate) threads: BTreeSet<ThreadKey>,
    pub(crate) space: Space,
    pub(crate) map: Map<M>,
    pub(crate) ledgers: Ledgers,
    pub(crate) suspend_count: u32,
    /// That of its new threads.
    pub(crate) priority: i32,
    /// The best that they may take, if not the processor set's.
    pub(crate) maximum_priority: Option<i32>,
    pub(crate) essential: bool,
    pub(crate) token: [u32; 2],
    pub(crate) emulation: Option<Rc<EmulationVector>>,

    /// What `mach_task_self` returns: its own port, unless that has been replaced.
    pub(crate) kernel_port: Option<Right>,
    pub(crate) host_port: Option<Right>,
    pub(crate) bootstrap_port: Option<Right>,
    pub(crate) sample_port: Option<Right>,
    pub(crate) handlers: Handlers,
    pub(crate) registered: [Option<Right>; TASK_PORT_REGISTER_MAX],
    pub(crate) registered_by: Origin,

    /// For a task on a limited ledger, the task that asked for it. See `reap`.
    creator: Option<TaskKey>,
    creations: BTreeSet<TaskKey>,

    pub(crate) created: u64,
    /// The processor time of its threads that have gone.
    pub(crate) past_cpu_time: u64,
    pub(crate) messages_sent: u64,
    pub(crate) messages_received: u64,
}

/// A task that has not been named goes by its parent's name, in parentheses.
#[derive(Clone)]
pub(crate) struct TaskName {
    text: Rc<[u8]>,
    /// How many generations ago the name was given.
    generations: u8,
}

impl TaskName {
    pub(crate) fn new(text: &[u8]) -> Self {
        TaskName { text: text.into(), generations: 0 }
    }

    /// For the host: one pair of parentheses, however old the name.
    pub(crate) fn shown(&self) -> Vec<u8> {
        if self.generations == 0 { self.text.to_vec() } else { [b"(", &*self.text, b")"].concat() }
    }

    /// For a new thread, as GNU Mach spells it: a pair for each generation, as far as they fit.
    pub(crate) fn for_thread(&self) -> Vec<u8> {
        let cut = |name: &[u8], length: usize| name[..name.len().min(length)].to_vec();
        let wrap = |name: Vec<u8>, _| [b"(", &*cut(&name, SHORT_NAME - 2), b")"].concat();
        (0..usize::from(self.generations).min(SHORT_NAME)).fold(cut(&self.text, SHORT_NAME), wrap)
    }
}

impl<M: Machine> Task<M> {
    /// With its port, whose charge covers both, and room for its name and its exception handlers.
    pub(crate) const COST: u64 = cost_of::<Self>() + Port::<M>::COST + 256;
}

impl<M: Machine> Kernel<M> {
    /// Adds a task that holds no right but its own port and the host's.
    pub(crate) fn add_task(
        &mut self,
        name: TaskName,
        map: Map<M>,
        ledgers: Ledgers,
        charge: Charge,
    ) -> TaskKey {
        let port = self.create_port(Holder::Kernel(Object::Task(self.tasks.next_key())), charge);
        ledgers.each().into_iter().for_each(|ledger| ledger.add_user());
        let task = Task {
            port,
            parent: None,
            name,
            image: None,
            threads: BTreeSet::new(),
            space: Space::new(&ledgers.wired),
            map,
            ledgers,
            suspend_count: 0,
            priority: BASE_PRIORITY,
            maximum_priority: None,
            essential: false,
            token: [0; 2],
            emulation: None,
            kernel_port: Some(self.copy_send(port)),
            host_port: Some(self.copy_send(self.host.name)),
            bootstrap_port: None,
            sample_port: None,
            handlers: Handlers::default(),
            registered: Default::default(),
            registered_by: Origin::Boot,
            creator: None,
            creations: BTreeSet::new(),
            created: self.machine.now(),
            past_cpu_time: 0,
            messages_sent: 0,
            messages_received: 0,
        };
        self.tasks.insert(task)
    }

    /// Creates a child of `parent` that draws on `ledgers`.
    pub(crate) fn create_task(
        &mut self,
        parent: TaskKey,
        ledgers: Ledgers,
        inherit_memory: bool,
    ) -> Access<TaskKey, M> {
        let charge = ledgers.wired.charge(Task::<M>::COST, self.headroom())?;
        let from = &mut self.tasks[parent];
        let map = match inherit_memory {
            true => from.map.inherit(&mut self.machine, &ledgers, &mut self.pagers.ids)?,
            false => Map::new(&ledgers, from.map.size_limit, from.map.maximum_size_limit),
        };
        let name =
            TaskName { generations: from.name.generations.saturating_add(1), ..from.name.clone() };
        self.caller_has_room_for_name()?;
        let confined = ledgers.confine();
        let child = self.add_task(name, map, ledgers, charge);
        self.bequeath(parent, child, inherit_memory);
        if confined {
            let creator = self.caller().task;
            self.tasks[child].creator = Some(creator);
            self.tasks[creator].creations.insert(child);
        }
        self.announce_task(child);
        if let Some(request) = port_of(&self.new_task_request) {
            let [task, parent] =
                [child, parent].map(|it| Some(self.copy_send(self.tasks[it].port)));
            let body = Body::new().with(Kind::Send, task).with(Kind::Send, parent);
            let destination = self.copy_send(request);
            self.post(Message::new(destination, None, NEW_TASK_NOTIFICATION, body));
        }
        Ok(child)
    }

    /// Gives a new task what it inherits, apart from memory.
    fn bequeath(&mut self, parent: TaskKey, child: TaskKey, inherit_memory: bool) {
        let from = &self.tasks[parent];
        let (image, priority, token, emulation) =
            (from.image, from.priority, from.token, from.emulation.clone());
        let maximum_priority = from.maximum_priority;
        let special = [&from.host_port, &from.bootstrap_port, &from.sample_port].map(port_of);
        let (registered, actions) =
            (from.registered.each_ref().map(port_of), from.handlers.actions());

        let [host, bootstrap, sample] = special.map(|port| self.copy_optional(port));
        let registered = registered.map(|port| self.copy_optional(port));
        let handlers = self.handlers_for(actions);
        let task = &mut self.tasks[child];
        (task.parent, task.maximum_priority) = (Some(parent.id), maximum_priority);
        task.image = image.filter(|_| inherit_memory);
        (task.priority, task.token, task.emulation) = (priority, token, emulation);
        (task.bootstrap_port, task.sample_port, task.handlers) = (bootstrap, sample, handlers);
        (task.registered, task.registered_by) = (registered, Origin::Inherited(parent.id));
        let replaced = core::mem::replace(&mut task.host_port, host);
        self.release_all([replaced]);
    }

    pub(crate) fn announce_task(&mut self, key: TaskKey) {
        self.trace(|kernel| {
            let task = &kernel.tasks[key];
            Action::TaskCreated {
                task: key.id,
                parent: task.parent,
                name: task.name.shown().into(),
            }
        });
    }

    /// Has a task draw on other ledgers from now on. Ports, threads and pages that it has made stay
    /// with the ledger that paid for them.
    pub(crate) fn set_ledgers(&mut self, key: TaskKey, ledgers: Ledgers) -> Result<(), Shortage> {
        let task = &mut self.tasks[key];
        let names = task.space.charge.moved_to(&ledgers.wired)?;
        task.map.set_ledgers(&ledgers)?;
        task.space.charge = names;
        ledgers.each().into_iter().for_each(|ledger| ledger.add_user());
        let previous = core::mem::replace(&mut task.ledgers, ledgers);
        previous.each().into_iter().for_each(|ledger| self.leave_ledger(ledger));
        Ok(())
    }

    /// Destroys a task. The first task ends the machine instead, and stays for the host to look at.
    pub(crate) fn terminate_task(&mut self, key: TaskKey, status: Option<i32>) {
        self.report_death(key, status);
        if self.first_task == Some(key) {
            return self.end(status.map_or(End::Terminated, End::Exit));
        }
        self.send_samples(key);
        while let Some(&thread) = self.tasks[key].threads.last() {
            self.terminate_thread(thread);
        }
        self.release_kept_rights(key);
        self.destroy_space(key);
        let Some(task) = self.tasks.remove(key) else { return };
        self.destroy_port(task.port);
        self.past_paging += task.map.counters;
        task.ledgers.each().into_iter().for_each(|ledger| self.leave_ledger(ledger));
        if let Some(creator) = task.creator.and_then(|creator| self.tasks.get_mut(creator)) {
            creator.creations.remove(&key);
        }
        self.work.extend(task.creations.into_iter().rev().map(Work::Reap));
    }

    /// Gives up the rights that the kernel keeps for a task, in GNU Mach's order.
    fn release_kept_rights(&mut self, key: TaskKey) {
        let task = &mut self.tasks[key];
        let (handlers, registered) = (take(&mut task.handlers), take(&mut task.registered));
        let special = [&mut task.bootstrap_port, &mut task.host_port, &mut task.sample_port];
        let (special, own) = (special.map(take), task.kernel_port.take());
        self.release_all([own]);
        self.release_handlers(handlers);
        self.release_all(special.into_iter().chain(registered));
    }

    /// Terminates a confined task whose creator has gone, if it has no thread and nobody holds its
    /// port to give it one. Otherwise a task could use up a ledger for good by making such tasks.
    pub(crate) fn reap(&mut self, key: TaskKey) {
        let Some(task) = self.tasks.get(key) else { return };
        let own_rights = u64::from(port_of(&task.kernel_port) == Some(task.port));
        if task.threads.is_empty() && self.ports[task.port].send_rights == own_rights {
            self.terminate_task(key, None);
        }
    }

    /// Changes a task's suspend count, which holds all its threads while it is not zero.
    pub(crate) fn set_task_suspend_count(&mut self, key: TaskKey, count: u32) {
        let task = &mut self.tasks[key];
        if (core::mem::replace(&mut task.suspend_count, count) == 0) != (count == 0) {
            for thread in task.threads.clone() {
                self.reschedule(thread);
            }
        }
    }

    /// The processor time of a task's live threads.
    pub(crate) fn live_cpu_time(&self, task: &Task<M>) -> u64 {
        task.threads.iter().map(|thread| self.threads[*thread].cpu_time).sum()
    }
}
