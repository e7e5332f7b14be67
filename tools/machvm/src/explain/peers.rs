//! Which task could end a thread's wait, and whether such waits go round in a circle.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use machvm_abi::constants::{MACH_PORT_TYPE_SEND, MACH_PORT_TYPE_SEND_ONCE};
use machvm_abi::inspect::{Paged, PortId, PortLink, Snapshot, Task, TaskId, Thread, Wait};

use crate::describe::{Names, receiving_task};
use crate::text::count;

pub(super) struct Peers<'a> {
    snapshot: &'a Snapshot,
    /// The tasks that have a name for a send or send-once right to each port, in order.
    senders: HashMap<PortId, Vec<TaskId>>,
    /// The same for send-once rights alone, which is what a reply right mostly is.
    repliers: HashMap<PortId, Vec<TaskId>>,
    /// Where the requests that nobody has received are queued, by their reply port and id.
    queued: HashMap<(PortId, i32), PortLink>,
}

/// Who could end a wait.
enum Blame {
    /// The receiver of the port that has the thread's message.
    Receiver(PortLink),
    /// Those who hold the right to reply to it.
    Repliers(BTreeSet<TaskId>),
    /// Nobody owes it a message, but these can send one.
    Senders(BTreeSet<TaskId>),
}

impl<'a> Peers<'a> {
    /// This many of a port's senders are named.
    const NAMED: usize = 3;

    pub(super) fn of(snapshot: &'a Snapshot) -> Self {
        let holders = |types: u32| {
            let mut holders = HashMap::<_, Vec<_>>::new();
            for task in &snapshot.tasks {
                let entries = task.names.iter().filter(|entry| entry.types & types != 0);
                for link in entries.filter_map(|entry| entry.port) {
                    let tasks = holders.entry(link.port).or_default();
                    if tasks.last() != Some(&task.id) {
                        tasks.push(task.id);
                    }
                }
            }
            holders
        };
        let queued = snapshot.ports.iter().flat_map(|port| {
            let link = PortLink { port: port.id, receiver: port.receiver };
            let messages = port.queue.iter().chain(port.blocked.iter().map(|(_, it)| it));
            messages.filter_map(move |it| Some(((it.reply?.port.port, it.id), link)))
        });
        Self {
            snapshot,
            senders: holders(MACH_PORT_TYPE_SEND | MACH_PORT_TYPE_SEND_ONCE),
            repliers: holders(MACH_PORT_TYPE_SEND_ONCE),
            queued: queued.collect(),
        }
    }

    /// The ports on which a message would end this wait.
    fn ports(task: &Task, wait: &Wait) -> Vec<PortId> {
        let entry = |name| {
            let index = task.names.binary_search_by_key(&name, |entry| entry.name).ok()?;
            task.names.get(index)
        };
        match *wait {
            Wait::Receive { port, .. } => vec![port],
            Wait::ReceiveSet { name, .. } => (entry(name).iter().flat_map(|set| &set.members))
                .filter_map(|&member| Some(entry(member)?.port?.port))
                .collect(),
            _ => Vec::new(),
        }
    }

    /// The other tasks that can send to any of `ports`.
    fn senders(&self, task: &Task, ports: &[PortId]) -> BTreeSet<TaskId> {
        let holders = ports.iter().filter_map(|port| self.senders.get(port)).flatten();
        holders.copied().filter(|&holder| holder != task.id).collect()
    }

    /// Anyone may hold a send right to a port on which replies come too. That makes only the task
    /// that got the request owe one.
    fn blame(&self, task: &Task, wait: &Wait) -> Blame {
        let (port, asked, id) = match *wait {
            Wait::Send { port, .. }
            | Wait::Exception { handler: port, .. }
            | Wait::Page(Paged { pager: Some(port), .. }) => {
                return Blame::Receiver(port);
            }
            Wait::Receive { port, call: Some((asked, id)), .. } => (port, asked, id),
            _ => return Blame::Senders(self.senders(task, &Self::ports(task, wait))),
        };
        if let Some(&queue) = self.queued.get(&(port, id)) {
            return Blame::Receiver(queue);
        }
        let senders = self.senders(task, &[port]);
        let repliers = BTreeSet::from_iter(self.repliers.get(&port).into_iter().flatten().copied());
        let owing = if repliers.is_empty() { &senders } else { &repliers };
        match receiving_task(asked).filter(|server| owing.contains(server)) {
            Some(server) => Blame::Repliers([server].into()),
            None if !repliers.is_empty() => Blame::Repliers(repliers),
            None if senders.is_empty() => Blame::Receiver(asked),
            None => Blame::Senders(senders),
        }
    }

    /// The one task that a thread waits for, if there is just one.
    fn peer(&self, task: &Task, thread: &Thread) -> Option<TaskId> {
        match self.blame(task, thread.wait.as_ref()?) {
            Blame::Receiver(link) => receiving_task(link),
            Blame::Repliers(tasks) | Blame::Senders(tasks) => {
                tasks.first().copied().filter(|_| tasks.len() == 1)
            }
        }
    }

    /// What the words for a wait leave out: who could end it, or why nobody will.
    pub(super) fn remark(&self, names: &Names, task: &Task, thread: &Thread) -> Option<String> {
        let wait = thread.wait.as_ref()?;
        let list = |tasks: &BTreeSet<TaskId>| {
            let mut named: Vec<_> =
                tasks.iter().take(Self::NAMED).map(|&it| names.task(it)).collect();
            if tasks.len() > Self::NAMED {
                named.push(count(tasks.len() - Self::NAMED, "more task"));
            }
            named.join(", ")
        };
        match self.blame(task, wait) {
            Blame::Receiver(link) => self.why_unanswered(names, link),
            Blame::Repliers(tasks) => Some(format!("the reply right is held by {}", list(&tasks))),
            Blame::Senders(tasks) if !tasks.is_empty() => {
                Some(format!("who can send to it: {}", list(&tasks)))
            }
            // Without the names in the snapshot, nothing is known of any right. A wait with a
            // timeout is how programs sleep.
            Blame::Senders(_) if task.names.is_empty() || thread.timeout.is_some() => None,
            Blame::Senders(_) => matches!(wait, Wait::Receive { .. } | Wait::ReceiveSet { .. })
                .then(|| "no other task holds a send right to it".to_owned()),
        }
    }

    fn why_unanswered(&self, names: &Names, link: PortLink) -> Option<String> {
        let Snapshot { tasks, ports, .. } = self.snapshot;
        let peer =
            &tasks[tasks.binary_search_by_key(&receiving_task(link)?, |task| task.id).ok()?];
        let port = &ports[ports.binary_search_by_key(&link.port, |port| port.id).ok()?];
        let state = if peer.threads.is_empty() { ", and has no threads" } else { "" };
        let (peer, queued) = (names.task(peer.id), count(port.queue.len(), "message"));
        (!port.queue.is_empty()).then(|| format!("{peer} has yet to receive {queued} there{state}"))
    }

    /// Tasks of which each waits for the next, and the last for the first. Empty if there are none.
    pub(super) fn cycle(&self, tasks: &[&Task]) -> Vec<TaskId> {
        let is_stuck = |thread: &Thread| {
            thread.suspend_count > 0 || (thread.wait.is_some() && thread.timeout.is_none())
        };
        let stuck = tasks.iter().filter(|task| task.threads.iter().all(is_stuck));
        let edges = stuck.map(|task| {
            (task.id, task.threads.iter().filter_map(|thread| self.peer(task, thread)).collect())
        });
        find_cycle(edges.collect())
    }
}

/// A depth-first search that uses up each edge as it follows it.
fn find_cycle(mut edges: BTreeMap<TaskId, Vec<TaskId>>) -> Vec<TaskId> {
    let mut path = Vec::new();
    let mut depths = HashMap::new();
    while let Some(&task) = path.last().or(edges.keys().next()) {
        if path.is_empty() {
            depths.insert(task, 0);
            path.push(task);
        }
        match edges.get_mut(&task).and_then(Vec::pop) {
            Some(peer) => match depths.insert(peer, path.len()) {
                Some(depth) => return path.split_off(depth),
                None => path.push(peer),
            },
            None => {
                edges.remove(&task);
                depths.remove(&task);
                path.pop();
            }
        }
    }
    Vec::new()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cycle(edges: impl IntoIterator<Item = (u64, u64)>) -> Vec<u64> {
        let mut graph = BTreeMap::<_, Vec<_>>::new();
        for (from, to) in edges {
            graph.entry(TaskId(from)).or_default().push(TaskId(to));
        }
        find_cycle(graph).into_iter().map(|task| task.0).collect()
    }

    #[test]
    fn a_cycle_leaves_out_those_who_only_wait_for_it() {
        assert_eq!(cycle([(1, 2), (2, 3), (2, 9), (3, 4), (4, 2)]), [2, 3, 4]);
        assert_eq!(cycle([(1, 2), (5, 5)]), [5]);
    }

    #[test]
    fn two_ways_to_one_task_are_no_cycle() {
        assert_eq!(cycle([(1, 2), (1, 3), (2, 4), (3, 4)]), [0; 0]);
    }

    #[test]
    fn a_long_ring_needs_no_deep_stack() {
        assert_eq!(cycle((0..50_000).map(|task| (task, (task + 1) % 50_000))).len(), 50_000);
    }
}
