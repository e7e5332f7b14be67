//! A task's rights: its registered array, its special ports and the names in its space.
//!
//! A queue is spelled out once, under the receive right, however many names refer to its port.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, Write};

use machvm_abi::constants::{MACH_PORT_TYPE_MAREQUEST, MACH_PORT_TYPE_PORT_SET};
use machvm_abi::inspect::{Entry, Port, PortLink, Receiver, Task};

use super::System;
use super::rights::{self, Filter};
use crate::describe;
use crate::text::Column::{Left, Right};
use crate::text::{Cell, Palette, Table, Tone, count, escape};

const MEMBERS_PER_LINE: usize = 12;

pub(crate) fn write(
    out: &mut impl Write,
    palette: Palette,
    system: &System,
    tasks: &[&Task],
    filter: &Filter,
) -> io::Result<()> {
    system.write_ending(out, palette)?;
    let matches = |task: &Task| task.names.iter().any(|entry| filter.admits(entry));
    let shown: Vec<_> = tasks.iter().filter(|task| filter.is_empty() || matches(task)).collect();
    if shown.is_empty() {
        return writeln!(out, "No name matches.");
    }
    for (index, task) in shown.into_iter().enumerate() {
        if index > 0 {
            writeln!(out)?;
        }
        system.write_heading(out, palette, task)?;
        for table in tables(system, task, filter) {
            table.write(out, palette, "  ")?;
            writeln!(out)?;
        }
        writeln!(out, "  {}", summary(task, filter))?;
    }
    let table = checked_in(system, tasks);
    if filter.is_empty() && !table.is_empty() {
        writeln!(out)?;
        table.write(out, palette, "")?;
    }
    Ok(())
}

/// The name server's names for the ports that these tasks hold.
fn checked_in(system: &System, tasks: &[&Task]) -> Table {
    let links = tasks.iter().flat_map(|task| &task.names).filter_map(|entry| entry.port);
    let held: HashSet<_> = links.map(|link| link.port).collect();
    let mut table = Table::new(&[Left("CHECKED IN"), Right("PORT"), Left("RECEIVER")]);
    for (name, link) in system.snapshot.checked_in.iter().filter(|it| held.contains(&it.1.port)) {
        let link = Some(*link);
        table.row(vec![Cell::plain(escape(name)), port_cell(link), receiver_cell(system, link)]);
    }
    table
}

/// The registered array, the special ports and the names. A filter leaves only names.
pub(crate) fn tables(
    system: &System,
    task: &Task,
    filter: &Filter,
) -> impl Iterator<Item = Table> + use<> {
    let kept = filter.is_empty().then(|| [registered(system, task), special(system, task)]);
    let tables = kept.into_iter().flatten().chain([names(system, task, filter)]);
    tables.filter(|table| !table.is_empty())
}

fn port_cell(link: Option<PortLink>) -> Cell {
    let port = link.map(|link| link.port).filter(|port| port.0 != 0);
    port.map_or_else(Cell::absent, |port| Cell::new(Tone::Port, port))
}

fn receiver_cell(system: &System, link: Option<PortLink>) -> Cell {
    let Some(PortLink { receiver, .. }) = link else { return Cell::absent() };
    let tone = match receiver {
        Receiver::Task { .. } => Tone::Plain,
        Receiver::Kernel(_) => Tone::Faint,
        Receiver::InTransit(_) => Tone::Notice,
        Receiver::Dead => Tone::Bad,
    };
    Cell::new(tone, system.names.receiver(receiver))
}

fn registered(system: &System, task: &Task) -> Table {
    let mut table =
        Table::new(&[Left("REGISTERED"), Right("PORT"), Left("RECEIVER"), Left("ORIGIN")]);
    for (index, &link) in task.registered.iter().enumerate() {
        let origin = Cell::plain(link.map(|_| system.origin(task)).unwrap_or_default());
        let slot = Cell::plain(rights::slot(index));
        table.row(vec![slot, port_cell(link), receiver_cell(system, link), origin]);
    }
    table
}

fn special(system: &System, task: &Task) -> Table {
    let mut table = Table::new(&[Left("SPECIAL"), Right("PORT"), Left("RECEIVER"), Left("")]);
    for (thread, special, link) in rights::special_ports(task) {
        let owner = thread.map(|thread| format!("thread {thread} ")).unwrap_or_default();
        table.row(vec![
            Cell::plain(owner + rights::special_kind(special)),
            port_cell(Some(link)),
            receiver_cell(system, Some(link)),
            Cell::plain(rights::handling(special).unwrap_or_default()),
        ]);
    }
    table
}

fn names(system: &System, task: &Task, filter: &Filter) -> Table {
    let numbers = ["REFS", "PORT", "QUEUE", "SRIGHTS", "SORIGHTS", "MSCOUNT", "SEQNO"].map(Right);
    let columns = [&[Right("NAME"), Left("RIGHTS")][..], &numbers, &[Left("RECEIVER")]].concat();
    let mut table = Table::new(&columns);
    for entry in task.names.iter().filter(|entry| filter.admits(entry)) {
        let own = system.received_port(task, entry);
        let tone = if rights::receives(entry) { Tone::Strong } else { Tone::Plain };
        let mut cells = vec![
            Cell::plain(entry.name),
            Cell::new(tone, rights::kinds(entry).join(",")),
            Cell::plain(entry.references),
            port_cell(entry.port),
            system.queue_of(entry).map_or_else(Cell::absent, queue_cell),
        ];
        cells.extend(own.map(status).unwrap_or_default());
        cells.push(receiver_cell(system, entry.port));
        table.row(cells);

        let port_notes = own.map(|port| port_notes(system, port)).unwrap_or_default();
        for note in name_notes(system, entry).into_iter().chain(port_notes) {
            table.note(1, vec![Cell::plain("  "), note]);
        }
    }
    table
}

/// The counts of `mach_port_get_receive_status`.
fn status(port: &Port) -> [Cell; 4] {
    let (made, sequence) = (port.make_send_count.into(), port.sequence.into());
    [port.send_rights, port.send_once_rights, made, sequence].map(Cell::plain)
}

fn queue_cell(port: &Port) -> Cell {
    let full = port.queue.len() >= port.queue_limit as usize;
    let tone = if full { Tone::Notice } else { Tone::Plain };
    Cell::new(tone, format!("{}/{}", port.queue.len(), port.queue_limit))
}

fn request(system: &System, kind: &str, notify: Option<PortLink>) -> Option<String> {
    notify.map(|notify| format!("{kind} notification goes to {}", system.names.port(notify)))
}

fn name_notes(system: &System, entry: &Entry) -> Vec<Cell> {
    let mut notes = Vec::from_iter(entry.port.and_then(|link| system.checked_in_as(link.port)));
    if entry.types & MACH_PORT_TYPE_PORT_SET != 0 {
        let members: Vec<_> = entry.members.iter().map(u32::to_string).collect();
        let line = |names: &[String]| format!("members: names {}", names.join(", "));
        match &members[..] {
            [] => notes.push("no members".to_owned()),
            [only] => notes.push(format!("member: name {only}")),
            _ => notes.extend(members.chunks(MEMBERS_PER_LINE).map(line)),
        }
    }
    notes.extend(request(system, "dead-name", entry.dead_name_request));
    if entry.types & MACH_PORT_TYPE_MAREQUEST != 0 {
        notes.push("msg-accepted notification requested".to_owned());
    }
    notes.into_iter().map(|note| Cell::new(Tone::Faint, note)).collect()
}

fn port_notes(system: &System, port: &Port) -> Vec<Cell> {
    let names = &system.names;
    let facts = [
        port.set.map(|set| format!("in port set {set}")),
        port.protected_payload.map(|payload| format!("protected payload {payload:#x}")),
        request(system, "no-senders", port.no_senders_request),
        request(system, "port-destroyed", port.port_destroyed_request),
    ];
    let facts = facts.into_iter().flatten().map(|fact| Cell::new(Tone::Faint, fact));
    let mut notes = Vec::from_iter(facts);
    for (blocked, message) in rights::messages(port) {
        let words = names.message(message);
        notes.push(match blocked {
            None => Cell::plain(format!("queued: {words}")),
            Some(thread) => Cell::new(Tone::Notice, format!("blocked in thread {thread}: {words}")),
        });
        // The message's own line spells out a lone right.
        if describe::carried_rights(message).nth(1).is_some() {
            let line = |right| Cell::new(Tone::Faint, format!("  {}", names.right(right)));
            notes.extend(describe::carried_rights(message).map(line));
        }
    }
    notes
}

/// `7 names: 2 receive, 6 send. Kernel objects: 1 console, 2 task.`
fn summary(task: &Task, filter: &Filter) -> String {
    let shown = || task.names.iter().filter(|entry| filter.admits(entry));
    let mut line = count(task.names.len(), "name");
    if !filter.is_empty() {
        line = format!("{} of {line}", shown().count());
    }
    let kinds = rights::KINDS
        .map(|(bit, word)| (word, shown().filter(|entry| entry.types & bit != 0).count()));
    let mut objects = BTreeMap::new();
    for object in shown().filter_map(rights::object) {
        *objects.entry(describe::object_kind(object)).or_default() += 1;
    }
    for (lead, tally) in [(": ", kinds.to_vec()), (". Kernel objects: ", Vec::from_iter(objects))] {
        let present = tally.iter().filter(|(_, number)| *number > 0);
        let parts: Vec<_> = present.map(|(word, number)| format!("{number} {word}")).collect();
        if !parts.is_empty() {
            line = line + lead + &parts.join(", ");
        }
    }
    line + "."
}
