//! The fields of `ps --json`.

use std::collections::BTreeMap;
use std::io::{self, Write};

use machvm_abi::PAGE_SIZE;
use machvm_abi::inspect::{self, Wait};
use serde::Serialize;

use super::{Each, Hex, Identity, Link, Name, RegisteredOrigin, Slot, write_document};
use crate::describe;
use crate::views::tasks::{Options, named_registers};
use crate::views::{State, System};

#[derive(Serialize)]
struct Tasks<T> {
    tasks: T,
    first_task: Option<u64>,
    ledgers: Vec<Ledger>,
    memory_bytes: u64,
    free_memory_bytes: u64,
}

#[derive(Serialize)]
struct Task<'a> {
    #[serde(flatten)]
    identity: Identity<'a>,
    program: Option<&'a str>,
    state: &'static str,
    threads: usize,
    suspend_count: u32,
    registered: [Option<Slot>; 4],
    registered_origin: RegisteredOrigin,
    security_token: [u32; 2],
    wired_ledger: u64,
    paged_ledger: u64,
    virtual_bytes: u64,
    resident_bytes: u64,
    cpu_ns: u64,
    messages_sent: u64,
    messages_received: u64,
    name_count: u64,
    thread_list: Vec<Thread<'a>>,
}

#[derive(Serialize)]
struct Thread<'a> {
    id: u64,
    #[serde(flatten)]
    name: Name<'a>,
    state: &'static str,
    suspend_count: u32,
    priority: i32,
    cpu_ns: u64,
    wait: Option<Waiting>,
    registers: Option<BTreeMap<&'static str, Hex>>,
}

#[derive(Default, Serialize)]
struct Waiting {
    kind: &'static str,
    description: String,
    timeout_ns: Option<u64>,
    /// The port that it waits to send to or receive from.
    port: Option<u64>,
    /// Its task's name for the port or set that it receives from.
    name: Option<u32>,
    /// The port whose receiver must act.
    peer: Option<Link>,
    message_id: Option<i32>,
    routine: Option<&'static str>,
    address: Option<u64>,
    exception: Option<&'static str>,
    /// The memory object, and the page of it that has not come.
    object: Option<u64>,
    page: Option<u64>,
}

#[derive(Serialize)]
struct Ledger {
    id: u64,
    parent: Option<u64>,
    balance_bytes: u64,
    limit_bytes: Option<u64>,
}

pub(crate) fn write_tasks(
    out: &mut impl Write,
    system: &System,
    shown: &[&inspect::Task],
    options: Options,
) -> io::Result<()> {
    let snapshot = system.snapshot;
    let ledgers = snapshot.ledgers.iter().map(|ledger| Ledger {
        id: ledger.id.0,
        parent: ledger.parent.map(|parent| parent.0),
        balance_bytes: ledger.balance,
        limit_bytes: ledger.limit,
    });
    let view = Tasks {
        tasks: Each(shown.iter().map(|each| task(system, each, options))),
        first_task: snapshot.first_task.map(|task| task.0),
        ledgers: ledgers.collect(),
        memory_bytes: snapshot.memory,
        free_memory_bytes: snapshot.free_memory,
    };
    write_document(out, system, view)
}

fn task<'a>(system: &System<'a>, task: &'a inspect::Task, options: Options) -> Task<'a> {
    Task {
        identity: Identity::of(task),
        program: system.programs.get(&task.id).copied(),
        state: system.state(task).word(),
        threads: task.threads.len(),
        suspend_count: task.suspend_count,
        registered: task.registered.map(|slot| slot.map(Slot::of)),
        registered_origin: RegisteredOrigin::of(task),
        security_token: task.token,
        wired_ledger: task.wired_ledger.0,
        paged_ledger: task.paged_ledger.0,
        virtual_bytes: task.virtual_size,
        resident_bytes: task.resident_size,
        cpu_ns: task.cpu_time,
        messages_sent: task.messages_sent,
        messages_received: task.messages_received,
        name_count: task.name_count,
        thread_list: task.threads.iter().map(|each| thread(system, task, each, options)).collect(),
    }
}

fn thread<'a>(
    system: &System,
    task: &inspect::Task,
    thread: &'a inspect::Thread,
    options: Options,
) -> Thread<'a> {
    let state = match thread.wait {
        _ if thread.suspend_count > 0 || task.suspend_count > 0 => State::Suspended,
        Some(_) => State::Waiting,
        None => system.unless_paused(State::Running),
    };
    let registers = thread.context.as_ref().filter(|_| options.registers).map(|context| {
        named_registers(&context.registers).map(|(name, value)| (name, Hex(value))).into()
    });
    Thread {
        id: thread.id.0,
        name: Name::of(&thread.name),
        state: state.word(),
        suspend_count: thread.suspend_count,
        priority: thread.priority,
        cpu_ns: thread.cpu_time,
        wait: thread.wait.as_ref().map(|wait| waiting(system, wait, thread.timeout)),
        registers,
    }
}

fn waiting(system: &System, wait: &Wait, timeout_ns: Option<u64>) -> Waiting {
    let common = Waiting { description: system.names.wait(wait), timeout_ns, ..Waiting::default() };
    let with_request = |common, (peer, id)| Waiting {
        peer: Some(Link::of(peer)),
        message_id: Some(id),
        routine: describe::routine_name(id),
        ..common
    };
    match *wait {
        Wait::Send { port, id } => {
            Waiting { kind: "send", port: Some(port.port.0), ..with_request(common, (port, id)) }
        }
        Wait::Receive { port, name, call } => {
            let common = Waiting { port: Some(port.0), name: Some(name), ..common };
            match call {
                Some(call) => Waiting { kind: "reply", ..with_request(common, call) },
                None => Waiting { kind: "receive", ..common },
            }
        }
        Wait::ReceiveSet { name, .. } => {
            Waiting { kind: "receive-set", name: Some(name), ..common }
        }
        Wait::Word { address } => Waiting { kind: "gsync", address: Some(address), ..common },
        Wait::Exception { exception, handler } => Waiting {
            kind: "exception",
            peer: Some(Link::of(handler)),
            exception: describe::exception_kind(exception.kind),
            ..common
        },
        Wait::Page(page) => Waiting {
            kind: "page",
            peer: page.pager.map(Link::of),
            object: Some(page.object),
            page: Some(page.offset / PAGE_SIZE),
            ..common
        },
        Wait::Sleep => Waiting { kind: "sleep", ..common },
    }
}
