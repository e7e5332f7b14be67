//! The kernel's state at one moment. Taking it changes nothing.

use alloc::boxed::Box;
use alloc::vec::Vec;

use machvm_abi::inspect::{self, Context, Detail, Scope, Snapshot, Special};
use machvm_abi::message::Name;

use crate::Kernel;
use crate::arena::{LedgerKey, PortKey, TaskKey, ThreadKey};
use crate::convert::index;
use crate::ipc::{Entry, Holder, Holding, Source, port_of};
use crate::machine::Machine;
use crate::task::Task;
use crate::task::exception::{Handlers, Handling};
use crate::task::paging::PageWait;
use crate::task::thread::{Thread, Wait};
use crate::vm::{Hold, Map, Pager};

const STACK_SHOWN: usize = 32 << 10;
/// Many threads share this, so that a snapshot of their stacks cannot exhaust the kernel's heap.
const ALL_STACKS_SHOWN: usize = 16 << 20;

impl<M: Machine> Kernel<M> {
    pub(super) fn snapshot(&self, detail: Detail) -> Snapshot {
        let (free_memory, now) = (self.machine.free_memory(), self.machine.now());
        let ports = match detail.names {
            Scope::None => Vec::new(),
            Scope::All => self.ports.keys(),
            Scope::Task(task) => {
                self.tasks.find(task).map_or_else(Vec::new, |it| self.ports_named_by(it))
            }
        };
        Snapshot {
            uptime: now,
            memory: self.machine.memory(),
            free_memory,
            first_task: self.first_task.map(|task| task.id),
            tasks: self
                .tasks
                .keys()
                .into_iter()
                .map(|task| self.show_task(task, detail, now))
                .collect(),
            checked_in: self.checked_in(),
            awaited: self.awaited_labels(),
            ports: ports.into_iter().map(|port| self.show_port(port)).collect(),
            ledgers: self
                .ledgers
                .keys()
                .into_iter()
                .map(|ledger| self.show_ledger(ledger))
                .collect(),
        }
    }

    fn ports_named_by(&self, task: TaskKey) -> Vec<PortKey> {
        let named = self.tasks[task].space.iter().filter_map(|(_, entry)| entry.holding.port());
        let mut ports: Vec<_> = named.filter(|port| self.ports.contains(*port)).collect();
        ports.sort_unstable();
        ports.dedup();
        ports
    }

    fn show_task(&self, key: TaskKey, detail: Detail, now: u64) -> inspect::Task {
        let task = &self.tasks[key];
        let thread = |thread: &_| self.show_thread(*thread, detail.contexts.includes(key.id), now);
        let names = detail.names.includes(key.id).then(|| task.space.iter()).into_iter().flatten();
        inspect::Task {
            id: key.id,
            parent: task.parent,
            name: task.name.shown().into(),
            image: task.image,
            dormant: self.dormant_servers.as_ref().is_some_and(|it| it.tasks.contains(&key)),
            suspend_count: task.suspend_count,
            threads: task.threads.iter().map(thread).collect(),
            registered: task.registered.each_ref().map(|slot| self.link_of(slot)),
            registered_by: task.registered_by,
            special: self.special_ports(task),
            token: task.token,
            wired_ledger: task.ledgers.wired.key().id,
            paged_ledger: task.ledgers.paged.key().id,
            virtual_size: task.map.regions.size,
            resident_size: task.map.resident_size(),
            cpu_time: task.past_cpu_time + self.live_cpu_time(task),
            messages_sent: task.messages_sent,
            messages_received: task.messages_received,
            name_count: task.space.len() as u64,
            names: names.map(|(name, entry)| self.show_entry(key, name, entry)).collect(),
            regions: if detail.regions.includes(key.id) {
                self.show_regions(&task.map)
            } else {
                Vec::new()
            },
        }
    }

    fn special_ports(&self, task: &Task<M>) -> Vec<(Special, inspect::PortLink)> {
        let ports = [
            (Special::Kernel, port_of(&task.kernel_port)),
            (Special::Host, port_of(&task.host_port)),
            (Special::Bootstrap, port_of(&task.bootstrap_port)),
            (Special::WiredLedger, Some(self.port_of_ledger(&task.ledgers.wired))),
            (Special::PagedLedger, Some(self.port_of_ledger(&task.ledgers.paged))),
            (Special::Sample, port_of(&task.sample_port)),
        ];
        let set = ports.into_iter().filter_map(|(which, port)| Some((which, self.link(port?))));
        set.chain(self.show_handlers(&task.handlers)).collect()
    }

    fn show_handlers(
        &self,
        handlers: &Handlers,
    ) -> impl Iterator<Item = (Special, inspect::PortLink)> {
        handlers.actions().into_iter().map(|(mask, Handling { port, behavior, flavor })| {
            (Special::Exception { mask, behavior, flavor }, self.link(port))
        })
    }

    fn show_thread(&self, key: ThreadKey, with_context: bool, now: u64) -> inspect::Thread {
        let thread = &self.threads[key];
        inspect::Thread {
            id: key.id,
            name: if thread.named { thread.name.clone().into() } else { Default::default() },
            suspend_count: thread.suspend_count,
            priority: thread.priority,
            cpu_time: thread.cpu_time,
            wait: thread.wait.as_ref().map(|wait| self.show_wait(thread, wait)),
            timeout: thread.deadline.map(|deadline| deadline.saturating_sub(now)),
            special: self.show_handlers(&thread.handlers).collect(),
            context: with_context.then(|| Box::new(self.context(key))),
        }
    }

    pub(crate) fn context(&self, thread: ThreadKey) -> Context {
        let Thread { task, registers, .. } = self.threads[thread];
        let (map, top) = (&self.tasks[task].map, registers.rsp);
        let shown = STACK_SHOWN.min(ALL_STACKS_SHOWN / self.threads.len());
        // After an overflow, the stack starts a little above the stack pointer.
        let gap =
            map.regions.at_or_after(top).map(|region| index(region.start.saturating_sub(top)));
        let mut stack = alloc::vec![0; gap.filter(|gap| *gap < shown).unwrap_or(0)];
        stack.extend(map.peek(top + stack.len() as u64, shown - stack.len()));
        Context { registers, stack: stack.into() }
    }

    fn show_wait(&self, thread: &Thread<M>, wait: &Wait<M>) -> inspect::Wait {
        match *wait {
            Wait::Send(ref message) => {
                inspect::Wait::Send { port: self.link(message.destination.port), id: message.id }
            }
            Wait::Receive(Source::Port(port)) => {
                let call = thread.transfer.sent.filter(|sent| sent.reply == Some(port));
                let name = match self.ports[port].holder {
                    Holder::Task(_, name) => name,
                    _ => thread.transfer.receive_name,
                };
                let call = call.map(|sent| (self.link(sent.destination), sent.id));
                inspect::Wait::Receive { port: port.id, name: name.0, call }
            }
            Wait::Receive(Source::Set(set)) => {
                let set = &self.sets[set];
                inspect::Wait::ReceiveSet { name: set.name.0, members: set.members.len() as u64 }
            }
            Wait::Word(ref wait) => inspect::Wait::Word { address: wait.address },
            Wait::Exception(ref raised) => inspect::Wait::Exception {
                exception: raised.exception,
                handler: self.link(raised.handling.port),
            },
            Wait::Page(PageWait { awaited: Some(ref absent), .. }) => {
                inspect::Wait::Page(self.show_paged(&absent.object, absent.offsets.start))
            }
            Wait::Page(_) | Wait::Sleep => inspect::Wait::Sleep,
        }
    }

    fn show_entry(&self, task: TaskKey, name: Name, entry: Entry) -> inspect::Entry {
        let entry = self.current_entry(entry);
        let port = entry.holding.port();
        let request = port.and_then(|port| self.ports[port].dead_name_requests.get(&(task, name)));
        let request = request.map(|request| &request.notify);
        inspect::Entry {
            name: name.0,
            types: entry.types(),
            references: entry.references.max(1),
            port: port.map(|port| self.link(port)),
            dead_name_request: request.map(|request| self.link(request.port)),
            members: match entry.holding {
                Holding::Set(set) => {
                    self.member_names(set).into_iter().map(|name| name.0).collect()
                }
                _ => Vec::new(),
            },
        }
    }

    fn show_port(&self, key: PortKey) -> inspect::Port {
        let port = &self.ports[key];
        let blocked = port.senders.iter().filter_map(|sender| match &self.threads[*sender].wait {
            Some(Wait::Send(message)) => Some((sender.id, self.describe(message))),
            _ => None,
        });
        inspect::Port {
            id: key.id,
            receiver: self.link(key).receiver,
            send_rights: port.send_rights,
            send_once_rights: port.send_once_rights,
            make_send_count: port.make_send_count,
            sequence: port.sequence,
            queue_limit: port.queue_limit,
            queue: port.queue.iter().map(|message| self.describe(message)).collect(),
            blocked: blocked.collect(),
            set: port.set.map(|set| self.sets[set].name.0),
            protected_payload: port.payload,
            no_senders_request: self.link_of(&port.no_senders_request),
            port_destroyed_request: self.link_of(&port.destroyed_request),
        }
    }

    fn show_ledger(&self, key: LedgerKey) -> inspect::Ledger {
        let ledger = &self.ledgers[key].ledger;
        let parent = ledger.parent().map(|parent| parent.key().id);
        inspect::Ledger { id: key.id, parent, balance: ledger.balance(), limit: ledger.limit() }
    }

    fn show_paged(&self, object: &Hold<M>, offset: u64) -> inspect::Paged {
        let pager = match self.pagers.pager_of(object.id) {
            Some(Pager::Port(port)) => Some(port),
            Some(Pager::Disk(_)) => None,
            None => Some(PortKey::DEAD),
        };
        inspect::Paged { object: object.id.0, offset, pager: pager.map(|port| self.link(port)) }
    }

    fn show_regions(&self, map: &Map<M>) -> Vec<inspect::Region> {
        let regions = map.regions.iter().map(|region| {
            let (mut resident_pages, mut copy_on_write_pages) = (0, 0);
            map.for_each_page(region, |_, _, in_place| {
                resident_pages += 1;
                copy_on_write_pages += u64::from(region.shared().is_none() && !in_place);
            });
            inspect::Region {
                start: region.start,
                size: region.size(),
                protection: region.attributes.protection,
                maximum_protection: region.attributes.maximum,
                inheritance: region.attributes.inheritance,
                wired: region.attributes.wired,
                shared: region.shared().map(|(memory, offset)| (memory.0, offset)),
                resident_pages,
                copy_on_write_pages,
                paged: region.object().map(|(object, offset)| self.show_paged(object, offset)),
            }
        });
        regions.collect()
    }
}
