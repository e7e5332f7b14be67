//! Snapshots as tables, pictures and JSON. Nothing here knows where a snapshot came from.
//!
//! A snapshot is untrusted: ids may dangle or repeat, parents may form a cycle and numbers may be
//! huge. Every view still ends, in time and space in proportion to the snapshot, without recursion.

pub(crate) mod graph;
pub(crate) mod holders;
pub(crate) mod json;
pub(crate) mod ports;
pub(crate) mod rates;
pub(crate) mod regions;
pub(crate) mod rights;
pub(crate) mod tasks;
#[cfg(test)]
mod tests;
pub(crate) mod tree;

use std::collections::HashMap;
use std::io::{self, Write};

use machvm_abi::inspect::{Entry, Origin, Port, PortId, Receiver, Snapshot, Task, TaskId};
use machvm_vmm::dump::{Annotations, Ending};

use crate::describe::Names;
use crate::text::{self, Palette, Tone};

/// A snapshot, indexed.
pub(crate) struct System<'a> {
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) names: Names,
    /// How the VM ended, if this is a dump of its end.
    ending: Option<&'a Ending>,
    tasks: HashMap<TaskId, &'a Task>,
    ports: HashMap<PortId, &'a Port>,
    /// The names under which each port is checked in.
    labels: HashMap<PortId, Vec<&'a [u8]>>,
    programs: HashMap<TaskId, &'a str>,
    /// Whether tasks load programs, so that which one each runs is worth a column.
    has_files: bool,
}

impl<'a> System<'a> {
    pub(crate) fn new(snapshot: &'a Snapshot, ending: Option<&'a Ending>) -> System<'a> {
        let mut labels = HashMap::<_, Vec<_>>::new();
        for (name, link) in &snapshot.checked_in {
            labels.entry(link.port).or_default().push(&name[..]);
        }
        System {
            labels,
            snapshot,
            names: Names::of(snapshot),
            ending,
            tasks: snapshot.tasks.iter().map(|task| (task.id, task)).collect(),
            ports: snapshot.ports.iter().map(|port| (port.id, port)).collect(),
            programs: HashMap::new(),
            has_files: false,
        }
    }

    pub(crate) fn annotated(mut self, annotations: &'a Annotations) -> System<'a> {
        self.programs = annotations.programs.iter().map(|(task, path)| (*task, &**path)).collect();
        self.has_files = annotations.has_files;
        self.names.is_paused = annotations.is_paused;
        self
    }

    pub(crate) fn state(&self, task: &Task) -> State {
        self.unless_paused(State::of(task))
    }

    fn unless_paused(&self, state: State) -> State {
        if state == State::Running && self.names.is_paused { State::Paused } else { state }
    }

    pub(crate) fn task(&self, id: TaskId) -> Option<&'a Task> {
        self.tasks.get(&id).copied()
    }

    fn port(&self, id: PortId) -> Option<&'a Port> {
        self.ports.get(&id).copied()
    }

    /// `checked in as "a", "b"`, if the name server knows the port.
    fn checked_in_as(&self, port: PortId) -> Option<String> {
        const NAMED: usize = 3;
        let labels = self.labels.get(&port)?;
        let named = labels.iter().take(NAMED).map(|name| format!("\"{}\"", text::escape(name)));
        let more = labels.len().checked_sub(NAMED + 1).map(|more| format!("{} more", more + 1));
        Some(format!("checked in as {}", Vec::from_iter(named.chain(more)).join(", ")))
    }

    /// The port that a name refers to, unless it has no queue because the kernel serves it.
    fn queue_of(&self, entry: &Entry) -> Option<&'a Port> {
        self.port(entry.port?.port).filter(|port| !matches!(port.receiver, Receiver::Kernel(_)))
    }

    /// The port of a receive right. Both must agree, so that no port has two receivers.
    fn received_port(&self, task: &Task, entry: &Entry) -> Option<&'a Port> {
        let holder = Receiver::Task { task: task.id, name: entry.name };
        self.port(entry.port?.port)
            .filter(|port| rights::receives(entry) && port.receiver == holder)
    }

    /// A task's name, for places that show its id next to it.
    pub(crate) fn title(&self, task: TaskId) -> &str {
        self.names.name(task).unwrap_or("(unnamed)")
    }

    /// Where a task's registered ports came from.
    fn origin(&self, task: &Task) -> String {
        match task.registered_by {
            Origin::Boot => "set at boot".to_owned(),
            Origin::Inherited(from) => format!("inherited from {}", self.names.task(from)),
            Origin::Set(by) if by == task.id => "set by itself".to_owned(),
            Origin::Set(by) => format!("set by {}", self.names.task(by)),
        }
    }

    /// The line that opens a task's part of a view.
    fn write_heading(&self, out: &mut impl Write, palette: Palette, task: &Task) -> io::Result<()> {
        write!(out, "Task {}: {}", task.id, palette.paint(Tone::Strong, self.title(task.id)))?;
        match task.parent {
            Some(parent) => writeln!(out, ", child of {}", self.names.task(parent)),
            None => writeln!(out),
        }
    }

    /// Opens a view of a VM that has ended by saying how it did.
    fn write_ending(&self, out: &mut impl Write, palette: Palette) -> io::Result<()> {
        let Some(ending) = self.ending else { return Ok(()) };
        let line = format!(
            "The VM ended after {} with status {}: {}.",
            text::duration(self.snapshot.uptime),
            ending.status,
            text::escape(ending.description.as_bytes())
        );
        writeln!(out, "{}\n", palette.paint(Tone::Notice, &line))
    }
}

/// What a task is doing, all its threads considered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Running,
    /// It would run, but a debugger holds the whole VM.
    Paused,
    Waiting,
    Suspended,
    /// It has no threads.
    Empty,
    /// A server that has not been needed yet.
    Dormant,
}

impl State {
    fn of(task: &Task) -> State {
        let awake = || task.threads.iter().filter(|thread| thread.suspend_count == 0);
        if task.dormant {
            State::Dormant
        } else if task.suspend_count > 0 {
            State::Suspended
        } else if task.threads.is_empty() {
            State::Empty
        } else if awake().any(|thread| thread.wait.is_none()) {
            State::Running
        } else if awake().next().is_some() {
            State::Waiting
        } else {
            State::Suspended
        }
    }

    pub(crate) fn word(self) -> &'static str {
        match self {
            State::Running => "running",
            State::Paused => "paused",
            State::Waiting => "waiting",
            State::Suspended => "suspended",
            State::Empty => "empty",
            State::Dormant => "dormant",
        }
    }

    pub(crate) fn cell(self) -> text::Cell {
        let tone = match self {
            State::Running => Tone::Good,
            State::Waiting => Tone::Plain,
            State::Paused | State::Suspended => Tone::Notice,
            State::Empty | State::Dormant => Tone::Faint,
        };
        text::Cell::new(tone, self.word())
    }
}
