//! Checks the whole state of a kernel between two traps.
//!
//! Every right and every charge is counted where it is held, and the sums must be what ports and
//! ledgers say. Modules with private state check that themselves, in an `audit` of their own.

use std::collections::{BTreeMap, BTreeSet};

use machvm_abi::inspect::{self, RightKind};

use super::Host;
use crate::Kernel;
use crate::arena::{LedgerKey, PortKey, TaskKey, ThreadKey};
use crate::ipc::{Attachment, Holder, Holding, Message, Object, Right, Source};
use crate::ledger::Charge;
use crate::task::exception::Handlers;
use crate::task::paging::{PageWait, Retry};
use crate::task::thread::Wait;
use crate::vm::{MemoryId, Page};

/// What has been found so far.
#[derive(Default)]
pub(crate) struct Census {
    /// Send and send-once rights.
    rights: BTreeMap<PortKey, [u64; 2]>,
    receivers: BTreeMap<PortKey, Holder>,
    balances: BTreeMap<LedgerKey, u64>,
    users: BTreeMap<LedgerKey, u64>,
    frames: BTreeSet<u64>,
    /// The addresses of other things that have several holders.
    seen: BTreeSet<usize>,
    /// For each pager's object, the holds, mappers and waiters that have yet to be found.
    pub(crate) objects: BTreeMap<MemoryId, [u64; 3]>,
    /// Pages that have a place in the cache.
    pub(crate) cached: usize,
}

impl Census {
    fn count(&mut self, port: PortKey, kind: RightKind) {
        assert_ne!(kind, RightKind::Receive, "a receive right is outside any name and any body");
        self.rights.entry(port).or_default()[usize::from(kind == RightKind::SendOnce)] += 1;
    }

    pub(crate) fn rights<'a>(&mut self, rights: impl IntoIterator<Item = &'a Right>) {
        rights.into_iter().for_each(|right| self.count(right.port, right.kind));
    }

    fn receiver(&mut self, port: PortKey, holder: Holder) {
        let is_second = self.receivers.insert(port, holder).is_some();
        assert!(!is_second || port == PortKey::DEAD, "{port:?} has two receive rights");
    }

    fn handlers(&mut self, handlers: &Handlers) {
        handlers.actions().iter().for_each(|(_, it)| self.count(it.port, RightKind::Send));
    }

    pub(crate) fn charge(&mut self, charge: &Charge) {
        *self.balances.entry(charge.ledger().key()).or_default() += charge.bytes();
    }

    pub(crate) fn page(&mut self, page: &Page<Host>) {
        if self.frames.insert(crate::machine::Frame::physical_address(page.frame())) {
            self.charge(&page.charge());
        }
    }

    pub(crate) fn is_new<T>(&mut self, shared: &std::rc::Rc<T>) -> bool {
        self.seen.insert(std::rc::Rc::as_ptr(shared).addr())
    }

    fn message(&mut self, message: &Message<Host>, queue: Option<PortKey>) {
        self.rights([&message.destination].into_iter().chain(&message.reply));
        self.rights(message.accept_request.iter().map(|(_, request)| request));
        self.charge(message.charge.as_ref().expect("a message waits without a charge"));
        for right in message.body.rights() {
            match right.kind {
                RightKind::Receive => self.receiver(right.port, Holder::Message(queue)),
                _ => self.rights([right]),
            }
        }
        for attachment in &message.body.attachments {
            if let Attachment::Memory(snapshot) = attachment {
                snapshot.audit(self);
            }
        }
    }
}

impl Kernel<Host> {
    pub(super) fn audit(&self) {
        assert!(self.work.is_empty() && self.reply.is_none() && self.caller.is_none());
        let census = &mut Census::default();
        self.tasks.keys().into_iter().for_each(|task| self.audit_task(task, census));
        self.threads.keys().into_iter().for_each(|thread| self.audit_thread(thread, census));
        self.ports.keys().into_iter().for_each(|port| self.audit_port(port, census));
        self.audit_sets(census);
        self.audit_scheduler();
        self.audit_word_waiters();
        self.devices.audit(census);
        self.proxies.audit(census);
        census.rights(&self.new_task_request);
        self.audit_pagers(census);

        for key in self.ports.keys() {
            let port = &self.ports[key];
            let found = census.rights.get(&key).copied().unwrap_or_default();
            assert_eq!([port.send_rights, port.send_once_rights], found, "rights to {key:?}");
            let held = Some(port.holder).filter(|holder| !matches!(holder, Holder::Kernel(_)));
            assert!(census.receivers.get(&key).copied() == held, "the receiver of {key:?}");
        }
        self.audit_ledgers(census);
        assert_eq!(self.machine.pool.frames.get(), census.frames.len() as u64, "frames");
        let pages = self.ledgers.values().map(|object| object.ledger.pages());
        assert_eq!(pages.sum::<u64>(), census.frames.len() as u64, "pages");
    }

    fn audit_task(&self, key: TaskKey, census: &mut Census) {
        let task = &self.tasks[key];
        assert!(self.ports[task.port].holder == Holder::Kernel(Object::Task(key)));
        assert!(task.threads.iter().all(|thread| self.threads[*thread].task == key));
        let special = [&task.kernel_port, &task.host_port, &task.bootstrap_port, &task.sample_port];
        census.rights(special.into_iter().chain(&task.registered).flatten());
        census.handlers(&task.handlers);
        for ledger in task.ledgers.each() {
            *census.users.entry(ledger.key()).or_default() += 1;
        }
        if let Some(vector) = task.emulation.as_ref().filter(|vector| census.is_new(vector)) {
            census.charge(&vector._charge);
        }
        task.map.audit(census);
        task.space.audit(census);
        for (name, entry) in task.space.iter() {
            let holding = entry.holding;
            holding.send().into_iter().for_each(|port| census.count(port, RightKind::Send));
            if let Some(port) = holding.receive() {
                assert!(self.ports.contains(port), "a receive right has lost its port");
                census.receiver(port, Holder::Task(key, name));
            }
            match holding {
                Holding::SendOnce(port) => census.count(port, RightKind::SendOnce),
                Holding::Set(set) => assert_eq!(self.sets[set].name, name),
                _ => {}
            }
            assert_eq!(
                entry.references == 0,
                matches!(holding, Holding::Receive(_) | Holding::Set(_))
            );
            let port = holding.port().and_then(|port| self.ports.get(port));
            let asked = port.is_some_and(|port| port.dead_name_requests.contains_key(&(key, name)));
            assert_eq!(entry.has_dead_name_request, asked);
        }
    }

    fn audit_thread(&self, key: ThreadKey, census: &mut Census) {
        let thread = &self.threads[key];
        assert!(self.ports[thread.port].holder == Holder::Kernel(Object::Thread(key)));
        assert!(self.tasks[thread.task].threads.contains(&key));
        census.rights(&thread.kernel_port);
        census.handlers(&thread.handlers);
        thread.awaited_object.iter().for_each(|object| object.audit_hold(census));
        thread.owed_write.iter().for_each(|owed| census.charge(&owed._charge));
        let is_listed_once = |list: &std::collections::VecDeque<ThreadKey>| {
            list.iter().filter(|it| **it == key).count() == 1
        };
        match &thread.wait {
            Some(Wait::Send(message)) => {
                assert!(is_listed_once(&self.ports[message.destination.port].senders));
                census.message(message, None);
            }
            Some(Wait::Receive(Source::Port(port))) => {
                let port = &self.ports[*port];
                assert!(is_listed_once(&port.receivers) && port.set.is_none());
                assert!(matches!(port.holder, Holder::Task(task, _) if task == thread.task));
            }
            Some(Wait::Receive(Source::Set(set))) => {
                assert!(is_listed_once(&self.sets[*set].receivers));
            }
            Some(Wait::Word(wait)) => census.rights(wait.reply.iter().map(|reply| &reply.right)),
            Some(Wait::Exception(raised)) => {
                let holder = self.ports[raised.reply_port].holder;
                assert!(holder == Holder::Kernel(Object::ExceptionReply(key)));
            }
            Some(Wait::Page(PageWait { awaited, retry })) => {
                assert_eq!(awaited.is_none(), thread.deadline.is_some());
                if let Some(absent) = awaited {
                    assert!(self.pagers.pager_of(absent.object.id).is_some(), "nobody will answer");
                    assert!(absent.object.waiters.borrow().contains(&(absent.offsets.start, key)));
                    absent.object.audit_hold(census);
                    census.objects.get_mut(&absent.object.id).unwrap()[2] -= 1;
                }
                if let Retry::Request(message, progress) = retry {
                    census.message(message, None);
                    progress.source.iter().for_each(|source| source.audit(census));
                }
            }
            Some(Wait::Sleep) => assert!(thread.deadline.is_some()),
            None => assert!(thread.deadline.is_none()),
        }
    }

    fn audit_port(&self, key: PortKey, census: &mut Census) {
        let port = &self.ports[key];
        census.charge(&port.charge);
        census.rights([&port.no_senders_request, &port.destroyed_request].into_iter().flatten());
        census.rights(port.dead_name_requests.values().map(|request| &request.notify));
        for (task, name) in port.dead_name_requests.keys() {
            assert_eq!(self.tasks[*task].space.get(*name).unwrap().holding.port(), Some(key));
        }
        for message in &port.queue {
            assert_eq!(message.destination.port, key);
            census.message(message, Some(key));
        }
        for thread in &port.senders {
            let wait = &self.threads[*thread].wait;
            assert!(matches!(wait, Some(Wait::Send(message)) if message.destination.port == key));
            assert!(port.queue.len() >= port.queue_limit as usize, "a sender waits for nothing");
        }
        for thread in &port.receivers {
            let wait = &self.threads[*thread].wait;
            assert!(matches!(wait, Some(Wait::Receive(Source::Port(port))) if *port == key));
            assert!(port.queue.is_empty(), "a receiver waits for nothing");
        }
        assert!(port.set.is_none_or(|set| self.sets[set].members.contains(&key)));

        let is_wanted = match port.holder {
            Holder::Task(..) | Holder::Message(None) => true,
            Holder::Message(Some(_)) => {
                let outer = |port: &PortKey| match self.ports[*port].holder {
                    Holder::Message(outer) => outer,
                    _ => None,
                };
                std::iter::successors(Some(key), outer).nth(self.ports.len()).is_none()
            }
            Holder::Kernel(Object::Task(task)) => self.tasks[task].port == key,
            Holder::Kernel(Object::Thread(thread)) => self.threads[thread].port == key,
            Holder::Kernel(Object::Ledger(ledger)) => {
                let ledger = &self.ledgers[ledger].ledger;
                port.send_rights != 0 || ledger.has_users() || ledger.parent().is_none()
            }
            Holder::Kernel(Object::ExceptionReply(_)) => port.send_once_rights == 1,
            Holder::Kernel(Object::Device(_) | Object::Name(MemoryId::ANONYMOUS)) => {
                port.send_rights != 0
            }
            Holder::Kernel(Object::Control(id) | Object::Name(id)) => {
                self.pagers.pager_of(id).is_some()
            }
            Holder::Kernel(Object::Single(object)) => {
                let is_proxy = object == inspect::Object::MemoryObject;
                assert_eq!(is_proxy, self.proxies.get(key).is_some());
                port.send_rights != 0 || !is_proxy
            }
        };
        assert!(is_wanted, "{:?} is garbage", self.link(key));
    }

    fn audit_sets(&self, census: &mut Census) {
        let entries = self.tasks.values().flat_map(|task| task.space.iter());
        let named = entries.filter(|(_, entry)| matches!(entry.holding, Holding::Set(_)));
        assert_eq!(named.count(), self.sets.len());
        for key in self.sets.keys() {
            let set = &self.sets[key];
            census.charge(&set._charge);
            let mut queued = Vec::new();
            for member in &set.members {
                let port = &self.ports[*member];
                assert!(port.set == Some(key) && matches!(port.holder, Holder::Task(..)));
                queued.extend(port.queue.iter().map(|message| (message.arrival, *member)));
            }
            queued.sort_unstable();
            assert!(queued.into_iter().eq(set.arrivals.iter().map(|(at, port)| (*at, *port))));
            for thread in &set.receivers {
                let wait = &self.threads[*thread].wait;
                assert!(matches!(wait, Some(Wait::Receive(Source::Set(set))) if *set == key));
                assert!(set.arrivals.is_empty(), "a receiver waits for nothing");
            }
        }
    }

    fn audit_ledgers(&self, census: &mut Census) {
        for parent in self.ledgers.values().filter_map(|object| object.ledger.parent()) {
            *census.users.entry(parent.key()).or_default() += 1;
        }
        let mut owed = BTreeMap::<_, u64>::new();
        for port in self.ports.values() {
            *owed.entry(port.charge.ledger().key()).or_default() += port.send_once_rights;
        }
        assert_eq!(self.tallies.owed_messages(), owed.values().sum());
        for key in self.ledgers.keys() {
            let found = [&mut census.balances, &mut census.users, &mut owed]
                .map(|counts| counts.remove(&key).unwrap_or(0));
            assert_eq!(self.ledgers[key].ledger.counts(), found, "{key:?}");
        }
        assert!(census.balances.is_empty() && census.users.is_empty(), "a ledger in use has gone");
    }
}
