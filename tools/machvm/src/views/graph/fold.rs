//! Finds siblings and ports that a picture need show only once.
//!
//! Siblings are alike if their names differ only in digits, and they have the same state, hold the
//! same ports in the same ways, and have children that are alike. A port of a task's own counts as
//! the same as its sibling's if the same tasks hold both.

use std::collections::{HashMap, HashSet};

use machvm_abi::inspect::{PortId, TaskId};

use super::{Edge, FEWEST_FOLDED, Graph, Hold, Node};
use crate::describe::receiving_task;
use crate::views::System;

#[derive(Default)]
pub(super) struct Folds {
    /// The first of each set of like siblings, with how many there are.
    pub(super) counts: HashMap<TaskId, usize>,
    /// The others, with their descendants.
    pub(super) hidden_tasks: HashSet<TaskId>,
    pub(super) hidden_ports: HashSet<PortId>,
}

/// Another task, as one task sees it.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Relative {
    Itself,
    Parent,
    Child,
    Other(usize),
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Tie {
    Shared(PortId, Hold, String),
    /// How each of the port's holders holds it.
    Own(Vec<(Relative, Hold, String)>),
}

/// Whether a port is there for this holder's sake.
fn is_own(node: &Node, edge: &Edge) -> bool {
    node.edges.len() <= 2 || edge.hold() == Hold::Receive
}

pub(super) fn find(system: &System, graph: &Graph) -> Folds {
    let kinds = kinds(system, graph);
    let mut sets = HashMap::<_, Vec<usize>>::new();
    for (index, branch) in graph.tasks.iter().enumerate() {
        sets.entry((branch.parent, kinds[index])).or_default().push(index);
    }
    let (mut folds, mut is_hidden) = (Folds::default(), vec![false; kinds.len()]);
    for set in sets.values().filter(|set| set.len() >= FEWEST_FOLDED) {
        folds.counts.insert(graph.tasks[set[0]].task.id, set.len());
        set[1..].iter().for_each(|&index| is_hidden[index] = true);
    }
    for (index, branch) in graph.tasks.iter().enumerate() {
        is_hidden[index] |= branch.parent.is_some_and(|parent| is_hidden[parent]);
        folds.hidden_tasks.extend(is_hidden[index].then_some(branch.task.id));
    }
    let is_gone = |node: &&Node| node.edges.iter().any(|it| is_hidden[it.task] && is_own(node, it));
    folds.hidden_ports = graph.ports.iter().filter(is_gone).map(|node| node.link.port).collect();
    folds
}

/// Keeps the first of each large set of idle, nameless ports that the same tasks hold alike.
pub(super) fn merge_parallel_ports(system: &System, graph: &mut Graph) {
    let mut sets = HashMap::<_, Vec<usize>>::new();
    for (index, node) in graph.ports.iter().enumerate() {
        let port = node.link.port;
        let is_idle = system.port(port).is_none_or(|port| port.queue.is_empty());
        if is_idle && receiving_task(node.link).is_some() && !system.labels.contains_key(&port) {
            let holders = node.edges.iter().map(|edge| (edge.task, edge.hold(), edge.label()));
            sets.entry((receiving_task(node.link), Vec::from_iter(holders)))
                .or_default()
                .push(index);
        }
    }
    for set in sets.values().filter(|set| set.len() >= FEWEST_FOLDED) {
        set.iter().for_each(|&index| graph.ports[index].count = 0);
        graph.ports[set[0]].count = set.len();
    }
    graph.ports.retain(|node| node.count > 0);
}

/// A number for each task, which is the same for tasks that are alike.
fn kinds(system: &System, graph: &Graph) -> Vec<usize> {
    let mut ties = Vec::from_iter(graph.tasks.iter().map(|_| Vec::new()));
    for node in &graph.ports {
        for edge in &node.edges {
            let relative = |other: usize| match other {
                _ if other == edge.task => Relative::Itself,
                _ if graph.tasks[edge.task].parent == Some(other) => Relative::Parent,
                _ if graph.tasks[other].parent == Some(edge.task) => Relative::Child,
                _ => Relative::Other(other),
            };
            ties[edge.task].push(if is_own(node, edge) {
                let holder = |it: &Edge| (relative(it.task), it.hold(), it.label());
                Tie::Own(node.edges.iter().map(holder).collect())
            } else {
                Tie::Shared(node.link.port, edge.hold(), edge.label())
            });
        }
    }
    let (mut kinds, mut known) = (vec![0; ties.len()], HashMap::new());
    let mut children = vec![Vec::new(); ties.len()];
    // Children come after their parents.
    for (index, (branch, mut ties)) in graph.tasks.iter().zip(ties).enumerate().rev() {
        ties.sort();
        let name = system.title(branch.task.id).replace(|it: char| it.is_ascii_digit(), "");
        let key =
            (name, system.state(branch.task).word(), ties, std::mem::take(&mut children[index]));
        let next = known.len();
        kinds[index] = *known.entry(key).or_insert(next);
        if let Some(parent) = branch.parent {
            children[parent].push(kinds[index]);
        }
    }
    kinds
}
