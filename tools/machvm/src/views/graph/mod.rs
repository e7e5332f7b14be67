//! Tasks, ports and the rights between them, chosen once for DOT, SVG and JSON.

pub(crate) mod dot;
mod fold;
pub(crate) mod svg;

use std::collections::{BTreeMap, HashMap, HashSet};

use machvm_abi::inspect::{Origin, PortId, PortLink, Receiver, RightKind, Special, Task, TaskId};

use self::fold::Folds;
use super::holders::{self, Holding, Place};
use super::tree::{self, Branch};
use super::{System, rights};
use crate::describe::{self, receiving_task};
use crate::text::escape;

/// Fewer than this many of a kind are drawn one by one.
const FEWEST_FOLDED: usize = 5;

pub(crate) struct Graph<'a> {
    pub(super) tasks: Vec<Branch<'a>>,
    pub(super) ports: Vec<Node<'a>>,
    /// How many more ports [`Selection::All`] would show.
    pub(super) omitted_ports: usize,
    /// If it has been folded, how many siblings each task stands for that stands for any.
    folds: Option<HashMap<TaskId, usize>>,
}

/// Which ports to draw. Every task has several kernel ports and a reply port, which bury the rest.
#[derive(Clone, Copy)]
pub(crate) enum Selection {
    Registered,
    /// Also those that join tasks or have messages waiting.
    Telling,
    All,
}

/// A port, and the tasks that hold rights to it, in the order of [`Graph::tasks`].
pub(super) struct Node<'a> {
    pub(super) link: PortLink,
    pub(super) edges: Vec<Edge<'a>>,
    /// How many ports it stands for.
    count: usize,
}

/// All that one task holds of one port.
pub(super) struct Edge<'a> {
    /// The task's index in [`Graph::tasks`].
    pub(super) task: usize,
    pub(super) holdings: Vec<Holding<'a>>,
}

/// The ways in which a task holds a port, the most telling first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Hold {
    Receive,
    Registered,
    Inherited,
    Other,
}

impl<'a> Graph<'a> {
    /// The given tasks with their descendants, the ports that they hold, and those ports' receivers.
    pub(crate) fn new(system: &System<'a>, roots: &[&Task], selection: Selection) -> Graph<'a> {
        let families = tree::families(&system.snapshot.tasks, roots);
        let mut shown: HashSet<TaskId> = families.iter().map(|task| task.id).collect();
        let (mut held, mut chosen) = (HashSet::new(), BTreeMap::new());
        for task in families {
            holders::visit_task(task, &mut |holding| {
                let link = holding.right.port;
                held.insert(link.port);
                if selection.admits(system, &holding) {
                    chosen.insert(link.port, link);
                }
            });
        }
        shown.extend(chosen.values().copied().filter_map(receiving_task));
        let omitted_ports = held.len() - chosen.len();

        let in_view = system.snapshot.tasks.iter().filter(|task| shown.contains(&task.id));
        Graph { omitted_ports, ..Graph::join(in_view, chosen.into_values()) }
    }

    /// The same with only the first of each large set of like siblings, or of like ports.
    pub(crate) fn folded(self, system: &System) -> Graph<'a> {
        let Folds { counts, hidden_tasks, hidden_ports } = fold::find(system, &self);
        let tasks = self.tasks.iter().map(|branch| branch.task);
        let links = self.ports.iter().map(|node| node.link);
        let mut graph = Graph::join(
            tasks.filter(|task| !hidden_tasks.contains(&task.id)),
            links.filter(|link| !hidden_ports.contains(&link.port)),
        );
        fold::merge_parallel_ports(system, &mut graph);
        Graph { omitted_ports: self.omitted_ports, folds: Some(counts), ..graph }
    }

    /// A task's name, and how many siblings it stands for: `client ×300`.
    fn title(&self, system: &System, task: TaskId) -> String {
        match self.folds.as_ref().and_then(|counts| counts.get(&task)) {
            Some(count) => format!("{} ×{count}", system.title(task)),
            None => system.title(task).to_owned(),
        }
    }

    fn join(
        tasks: impl Iterator<Item = &'a Task>,
        links: impl Iterator<Item = PortLink>,
    ) -> Graph<'a> {
        let tasks = tree::branches(tasks);
        let mut ports: BTreeMap<PortId, Node> =
            links.map(|link| (link.port, Node { link, edges: Vec::new(), count: 1 })).collect();
        for (index, branch) in tasks.iter().enumerate() {
            holders::visit_task(branch.task, &mut |holding| {
                let Some(port) = ports.get_mut(&holding.right.port.port) else { return };
                match port.edges.last_mut() {
                    Some(edge) if edge.task == index => edge.holdings.push(holding),
                    _ => port.edges.push(Edge { task: index, holdings: vec![holding] }),
                }
            });
        }
        Graph { tasks, ports: ports.into_values().collect(), omitted_ports: 0, folds: None }
    }

    /// Each port with a colour by which to follow its edges, dark enough for white text.
    fn coloured_ports(&self) -> impl Iterator<Item = (&Node<'a>, &'static str)> {
        let colours = ["#0b62c4", "#b35900", "#17794a", "#8a3fc7", "#c2255c", "#0a7480", "#7a6400"];
        self.ports.iter().zip(colours.into_iter().cycle())
    }
}

impl Selection {
    /// Whether this right alone earns its port a place in the picture.
    fn admits(self, system: &System, holding: &Holding) -> bool {
        let link = holding.right.port;
        match (self, holding.place, link.receiver) {
            (Selection::All, ..) | (_, Place::Slot(..), _) => true,
            (Selection::Registered, ..) | (.., Receiver::Kernel(_) | Receiver::Dead) => false,
            (_, Place::Special(..), _) => true,
            _ if receiving_task(link) != holding.task() => true,
            _ => system.port(link.port).is_some_and(|port| rights::messages(port).next().is_some()),
        }
    }
}

impl Node<'_> {
    /// The lowest slot that any task has it in.
    fn slot(&self) -> Option<usize> {
        let holdings = self.edges.iter().flat_map(|edge| &edge.holdings);
        let slots = holdings.filter_map(|holding| match holding.place {
            Place::Slot(_, index) => Some(index),
            _ => None,
        });
        slots.min()
    }

    /// `port 12`, `port 12: console`, `port 12, 5 queued`, or with a name that is checked in.
    pub(super) fn label(&self, system: &System) -> String {
        let port = self.link.port;
        let queued = system.port(port).map_or(0, |port| port.queue.len());
        match self.link.receiver {
            _ if self.count > 1 => format!("port {port} ×{}", self.count),
            Receiver::Kernel(object) => format!("port {port}: {}", system.names.object(object)),
            Receiver::Dead => system.names.port(self.link),
            Receiver::InTransit(_) => format!("port {port}, in transit"),
            _ if queued > 0 => format!("port {port}, {queued} queued"),
            _ => match system.labels.get(&port).and_then(|names| names.first()) {
                Some(name) => format!("port {port} \"{}\"", escape(name)),
                None => format!("port {port}"),
            },
        }
    }
}

impl Edge<'_> {
    pub(super) fn hold(&self) -> Hold {
        let holds = self.holdings.iter().map(|holding| match holding.place {
            _ if holding.right.kind == RightKind::Receive => Hold::Receive,
            Place::Slot(Task { registered_by: Origin::Inherited(_), .. }, _) => Hold::Inherited,
            Place::Slot(..) => Hold::Registered,
            _ => Hold::Other,
        });
        holds.min().unwrap_or(Hold::Other)
    }

    /// Its rights other than the receive right: `slot 0`, `send-once, bootstrap`. Names and
    /// requests go unsaid next to a slot or a receive right, where they add nothing to the picture.
    pub(super) fn label(&self) -> String {
        let plain = self.hold() == Hold::Other;
        let mut words = Vec::new();
        for holding in &self.holdings {
            let word = match (holding.place, holding.right.kind) {
                (Place::Slot(_, index), _) => format!("slot {index}"),
                (Place::Special(_, _, Special::Kernel), _) => "self".to_owned(),
                (Place::Special(_, _, special), _) => rights::special_kind(special).to_owned(),
                _ if !plain => continue,
                (Place::DeadNameRequest(..), _) => "notify".to_owned(),
                (_, kind) => describe::right_kind(kind).to_owned(),
            };
            if !words.contains(&word) {
                words.push(word);
            }
        }
        words.join(", ")
    }
}
