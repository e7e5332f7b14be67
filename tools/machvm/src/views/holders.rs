//! Every right in the system, by where it is kept, and the holders of one port.

use std::io::{self, Write};

use machvm_abi::constants::{MACH_PORT_TYPE_SEND, MACH_PORT_TYPE_SEND_ONCE};
use machvm_abi::inspect::{
    Entry, Message, Port, PortId, PortLink, Right, RightKind, Snapshot, Special, Task, TaskId,
    ThreadId,
};

use super::{System, rights};
use crate::describe;
use crate::text::Column::{self, Left};
use crate::text::{Cell, Palette, Table, Tone, count};

/// One right, and where it is.
#[derive(Clone, Copy)]
pub(crate) struct Holding<'a> {
    pub(super) right: Right,
    pub(super) place: Place<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    Name(&'a Task, &'a Entry),
    Slot(&'a Task, usize),
    Special(&'a Task, Option<ThreadId>, Special),
    DeadNameRequest(&'a Task, &'a Entry),
    /// A request of this kind for a notification about the port.
    PortRequest(&'a Port, &'static str),
    /// This part of a message that is queued at the port, or that a blocked thread holds.
    Message {
        at: &'a Port,
        blocked: Option<ThreadId>,
        message: &'a Message,
        part: &'static str,
    },
}

impl Holding<'_> {
    /// The task that holds the right, or for which the kernel does.
    pub(super) fn task(&self) -> Option<TaskId> {
        match self.place {
            Place::Name(task, _)
            | Place::Slot(task, _)
            | Place::Special(task, ..)
            | Place::DeadNameRequest(task, _) => Some(task.id),
            Place::PortRequest(..) | Place::Message { .. } => None,
        }
    }

    pub(super) fn references(&self) -> u32 {
        match (self.place, self.right.kind) {
            (Place::Name(_, entry), RightKind::Send) => entry.references,
            _ => 1,
        }
    }

    pub(super) fn describe_place(&self, system: &System) -> String {
        let port = |port: &Port| system.names.port(link(port));
        match self.place {
            Place::Name(_, entry) => format!("name {}", entry.name),
            Place::Slot(task, index) => {
                format!("registered {}, {}", rights::slot(index), system.origin(task))
            }
            Place::Special(_, thread, special) => {
                let owner = thread.map(|thread| format!(" of thread {thread}")).unwrap_or_default();
                format!("{} port{owner}", rights::special_kind(special))
            }
            Place::DeadNameRequest(_, entry) => format!("dead-name request on name {}", entry.name),
            Place::PortRequest(about, kind) => format!("{kind} request on {}", port(about)),
            Place::Message { at, blocked, message, part } => {
                let id = describe::message_id(message.id);
                match blocked.map(|thread| system.names.thread(thread)) {
                    None => format!("{part} of {id}, queued at {}", port(at)),
                    Some(thread) => format!("{part} of {id}, which {thread} waits to send"),
                }
            }
        }
    }
}

fn link(port: &Port) -> PortLink {
    PortLink { port: port.id, receiver: port.receiver }
}

/// Calls `visit` for each right that a task holds or that the kernel keeps for it.
pub(super) fn visit_task<'a>(task: &'a Task, visit: &mut impl FnMut(Holding<'a>)) {
    let mut hold = |kind, port: Option<PortLink>, place| {
        if let Some(port) = port {
            visit(Holding { right: Right { kind, port }, place });
        }
    };
    for entry in &task.names {
        let kinds = [
            (rights::receives(entry), RightKind::Receive),
            (entry.types & MACH_PORT_TYPE_SEND != 0, RightKind::Send),
            (entry.types & MACH_PORT_TYPE_SEND_ONCE != 0, RightKind::SendOnce),
        ];
        for (_, kind) in kinds.into_iter().filter(|(held, _)| *held) {
            hold(kind, entry.port, Place::Name(task, entry));
        }
        hold(RightKind::SendOnce, entry.dead_name_request, Place::DeadNameRequest(task, entry));
    }
    for (index, &port) in task.registered.iter().enumerate() {
        hold(RightKind::Send, port, Place::Slot(task, index));
    }
    for (thread, special, port) in rights::special_ports(task) {
        hold(RightKind::Send, Some(port), Place::Special(task, thread, special));
    }
}

/// Calls `visit` for each right in a port's notification requests and messages.
fn visit_port<'a>(port: &'a Port, visit: &mut impl FnMut(Holding<'a>)) {
    let requests =
        [("no-senders", port.no_senders_request), ("port-destroyed", port.port_destroyed_request)];
    for (kind, notify) in requests {
        if let Some(notify) = notify {
            let right = Right { kind: RightKind::SendOnce, port: notify };
            visit(Holding { right, place: Place::PortRequest(port, kind) });
        }
    }
    for (blocked, message) in rights::messages(port) {
        let header = [("destination", Some(message.destination)), ("reply port", message.reply)];
        let body = describe::carried_rights(message).map(|right| ("body", Some(right)));
        for (part, right) in header.into_iter().chain(body) {
            if let Some(right) = right {
                visit(Holding {
                    right,
                    place: Place::Message { at: port, blocked, message, part },
                });
            }
        }
    }
}

/// A port and all rights to it.
pub(crate) struct Holders<'a> {
    pub(super) port: PortLink,
    pub(super) holdings: Vec<Holding<'a>>,
}

impl<'a> Holders<'a> {
    /// `None` if the port is not alive and no right to it is left.
    pub(crate) fn find(snapshot: &'a Snapshot, id: PortId) -> Option<Holders<'a>> {
        let mut holdings = Vec::new();
        let mut keep = |holding: Holding<'a>| {
            if holding.right.port.port == id {
                holdings.push(holding);
            }
        };
        snapshot.tasks.iter().for_each(|task| visit_task(task, &mut keep));
        snapshot.ports.iter().for_each(|port| visit_port(port, &mut keep));
        holdings.sort_by_key(|holding| holding.right.kind != RightKind::Receive);

        let alive = snapshot.ports.iter().find(|port| port.id == id).map(link);
        let port = alive.or(holdings.first().map(|holding| holding.right.port))?;
        Some(Holders { port, holdings })
    }

    pub(crate) fn write(
        &self,
        out: &mut impl Write,
        palette: Palette,
        system: &System,
    ) -> io::Result<()> {
        system.write_ending(out, palette)?;
        let port = system.names.port(self.port);
        let rights = count(self.holdings.len(), "right");
        let names = system.checked_in_as(self.port.port).map(|it| format!(", {it}"));
        let names = names.unwrap_or_default();
        writeln!(out, "{rights} to {}{names}", palette.paint(Tone::Strong, &port))?;
        let mut table = Table::new(&[
            Left("RIGHT"),
            Column::Right("REFS"),
            Column::Right("ID"),
            Left("TASK"),
            Left("WHERE"),
        ]);
        for holding in &self.holdings {
            table.row(vec![
                Cell::plain(describe::right_kind(holding.right.kind)),
                Cell::plain(holding.references()),
                holding.task().map_or_else(Cell::absent, Cell::plain),
                holding.task().map_or_else(Cell::absent, |task| Cell::plain(system.title(task))),
                Cell::plain(holding.describe_place(system)),
            ]);
        }
        if table.is_empty() { Ok(()) } else { table.write(out, palette, "  ") }
    }
}
