//! The fields of `ports --json`, with and without `--holders`.

use std::io::{self, Write};

use machvm_abi::constants::{MACH_PORT_TYPE_MAREQUEST, MACH_PORT_TYPE_PORT_SET};
use machvm_abi::inspect::{self, Entry, PortLink, ThreadId};
use serde::Serialize;

use super::{Each, Hex, Identity, Link, RegisteredOrigin, Right, write_document};
use crate::describe;
use crate::views::System;
use crate::views::holders::{Holders, Holding, Place};
use crate::views::rights::{self, Filter};

#[derive(Serialize)]
struct Spaces<T, C> {
    tasks: T,
    checked_in: C,
}

#[derive(Serialize)]
struct CheckedIn<'a> {
    #[serde(flatten)]
    name: super::Name<'a>,
    #[serde(flatten)]
    link: Link,
}

#[derive(Serialize)]
struct Space<'a> {
    #[serde(flatten)]
    identity: Identity<'a>,
    registered: [Option<Link>; 4],
    registered_origin: RegisteredOrigin,
    special: Vec<Special>,
    names: Vec<Name<'a>>,
}

#[derive(Serialize)]
struct Special {
    kind: &'static str,
    thread: Option<u64>,
    #[serde(flatten)]
    link: Link,
    handles: Option<Handling>,
}

#[derive(Serialize)]
struct Handling {
    exceptions: Vec<&'static str>,
    behavior: i32,
    flavor: i32,
}

#[derive(Serialize)]
struct Name<'a> {
    name: u32,
    rights: Vec<&'static str>,
    references: u32,
    port: Option<Link>,
    queued: Option<usize>,
    queue_limit: Option<u32>,
    members: Option<&'a [u32]>,
    dead_name_request: Option<Link>,
    msg_accepted_request: bool,
    receive: Option<Receive>,
}

#[derive(Serialize)]
struct Receive {
    send_rights: u64,
    send_once_rights: u64,
    make_send_count: u32,
    sequence_number: u32,
    port_set: Option<u32>,
    protected_payload: Option<Hex>,
    no_senders_request: Option<Link>,
    port_destroyed_request: Option<Link>,
    messages: Vec<Message>,
}

#[derive(Serialize)]
struct Message {
    id: i32,
    routine: Option<&'static str>,
    size_bytes: u64,
    sender: Option<u64>,
    /// The thread that holds it until the queue has room.
    blocked_thread: Option<u64>,
    reply: Option<Right>,
    rights: Vec<Right>,
    out_of_line_bytes: u64,
}

pub(crate) fn write_ports(
    out: &mut impl Write,
    system: &System,
    tasks: &[&inspect::Task],
    filter: &Filter,
) -> io::Result<()> {
    let tasks = Each(tasks.iter().map(|task| space(system, task, filter)));
    let checked_in = Each(
        system
            .snapshot
            .checked_in
            .iter()
            .map(|(name, link)| CheckedIn { name: super::Name::of(name), link: Link::of(*link) }),
    );
    write_document(out, system, Spaces { tasks, checked_in })
}

fn space<'a>(system: &System, task: &'a inspect::Task, filter: &Filter) -> Space<'a> {
    let shown = task.names.iter().filter(|entry| filter.admits(entry));
    Space {
        identity: Identity::of(task),
        registered: task.registered.map(|slot| slot.map(Link::of)),
        registered_origin: RegisteredOrigin::of(task),
        special: rights::special_ports(task).map(special).collect(),
        names: shown.map(|entry| name(system, task, entry)).collect(),
    }
}

fn special((thread, special, link): (Option<ThreadId>, inspect::Special, PortLink)) -> Special {
    let handles = match special {
        inspect::Special::Exception { mask, behavior, flavor } => {
            Some(Handling { exceptions: rights::exceptions(mask), behavior, flavor })
        }
        _ => None,
    };
    let thread = thread.map(|thread| thread.0);
    Special { kind: rights::special_kind(special), thread, link: Link::of(link), handles }
}

fn name<'a>(system: &System, task: &inspect::Task, entry: &'a Entry) -> Name<'a> {
    let port = system.queue_of(entry);
    Name {
        name: entry.name,
        rights: rights::kinds(entry),
        references: entry.references,
        port: entry.port.map(Link::of),
        queued: port.map(|port| port.queue.len()),
        queue_limit: port.map(|port| port.queue_limit),
        members: (entry.types & MACH_PORT_TYPE_PORT_SET != 0).then_some(&entry.members),
        dead_name_request: entry.dead_name_request.map(Link::of),
        msg_accepted_request: entry.types & MACH_PORT_TYPE_MAREQUEST != 0,
        receive: system.received_port(task, entry).map(receive),
    }
}

fn receive(port: &inspect::Port) -> Receive {
    Receive {
        send_rights: port.send_rights,
        send_once_rights: port.send_once_rights,
        make_send_count: port.make_send_count,
        sequence_number: port.sequence,
        port_set: port.set,
        protected_payload: port.protected_payload.map(Hex),
        no_senders_request: port.no_senders_request.map(Link::of),
        port_destroyed_request: port.port_destroyed_request.map(Link::of),
        messages: rights::messages(port).map(|(blocked, each)| message(each, blocked)).collect(),
    }
}

fn message(message: &inspect::Message, blocked: Option<ThreadId>) -> Message {
    Message {
        id: message.id,
        routine: describe::routine_name(message.id),
        size_bytes: message.size,
        sender: message.sender.map(|task| task.0),
        blocked_thread: blocked.map(|thread| thread.0),
        reply: message.reply.map(Right::of),
        rights: describe::carried_rights(message).map(Right::of).collect(),
        out_of_line_bytes: describe::out_of_line_bytes(message),
    }
}

#[derive(Serialize)]
struct PortHolders<H> {
    #[serde(flatten)]
    link: Link,
    holders: H,
}

/// One right and where it is kept. `graph --json` has these too.
#[derive(Default, Serialize)]
pub(super) struct Holder {
    right: &'static str,
    references: u32,
    place: &'static str,
    description: String,
    task: Option<u64>,
    thread: Option<u64>,
    name: Option<u32>,
    slot: Option<usize>,
    special: Option<&'static str>,
    notification: Option<&'static str>,
    /// The port that has the request or the message.
    at_port: Option<u64>,
    message_id: Option<i32>,
}

pub(crate) fn write_holders(
    out: &mut impl Write,
    system: &System,
    found: &Holders,
) -> io::Result<()> {
    let holders = Each(found.holdings.iter().map(|holding| Holder::of(system, holding)));
    write_document(out, system, PortHolders { link: Link::of(found.port), holders })
}

impl Holder {
    pub(super) fn of(system: &System, holding: &Holding) -> Holder {
        let common = Holder {
            right: describe::right_kind(holding.right.kind),
            references: holding.references(),
            description: holding.describe_place(system),
            task: holding.task().map(|task| task.0),
            ..Holder::default()
        };
        match holding.place {
            Place::Name(_, entry) => Holder { place: "name", name: Some(entry.name), ..common },
            Place::Slot(_, index) => Holder { place: "registered", slot: Some(index), ..common },
            Place::Special(_, thread, special) => Holder {
                place: "special",
                thread: thread.map(|thread| thread.0),
                special: Some(rights::special_kind(special)),
                ..common
            },
            Place::DeadNameRequest(_, entry) => Holder {
                place: "request",
                notification: Some("dead-name"),
                name: Some(entry.name),
                ..common
            },
            Place::PortRequest(about, kind) => Holder {
                place: "request",
                notification: Some(kind),
                at_port: Some(about.id.0),
                ..common
            },
            Place::Message { at, blocked, message, .. } => Holder {
                place: "message",
                thread: blocked.map(|thread| thread.0),
                at_port: Some(at.id.0),
                message_id: Some(message.id),
                ..common
            },
        }
    }
}
