//! The task tree, with each task's threads and registered ports.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, Write};

use machvm_abi::Registers;
use machvm_abi::inspect::{PortLink, Receiver, Task, Wait};

use super::System;
use super::tree::{self, Branch};

use crate::text::Column::{Left, Right};
use crate::text::{self, Cell, Palette, Table, Tone, count, duration, size};

#[derive(Clone, Copy, Default)]
pub(crate) struct Options {
    /// Add sizes, message counts, tokens and ledgers as columns.
    pub(crate) long: bool,
    pub(crate) registers: bool,
}

/// The column of names, under which notes hang.
const NAME_COLUMN: usize = 2;

/// The tree, then the ports in its slots, the ledgers and the totals.
pub(crate) fn write(
    out: &mut impl Write,
    palette: Palette,
    system: &System,
    shown: &[&Task],
    options: Options,
) -> io::Result<()> {
    system.write_ending(out, palette)?;
    let tree = tasks(system, shown, options);
    for table in [tree, registered_ports(system, shown), ledgers(system, shown)] {
        if !table.is_empty() {
            table.write(out, palette, "")?;
            writeln!(out)?;
        }
    }
    writeln!(out, "{}", totals(system))
}

/// The tree with nothing but the registered ports, spelled out.
pub(crate) fn write_slots(
    out: &mut impl Write,
    palette: Palette,
    system: &System,
    shown: &[&Task],
) -> io::Result<()> {
    system.write_ending(out, palette)?;
    let slots = [Left("SLOT 0"), Left("SLOT 1"), Left("SLOT 2"), Left("SLOT 3")];
    let columns = [&[Right("ID"), Left("TASK")][..], &slots, &[Left("ORIGIN")]].concat();
    let mut table = Table::new(&columns);
    for branch in tree::branches(shown.iter().copied()) {
        let task = branch.task;
        let mut cells = vec![Cell::plain(task.id), name(system, &branch)];
        cells.extend(task.registered.map(|slot| {
            let Some(link) = slot else { return Cell::absent() };
            let text = format!("{}→{}", link.port, system.names.receiver(link.receiver));
            Cell::new(if link.receiver == Receiver::Dead { Tone::Bad } else { Tone::Port }, text)
        }));
        cells.push(Cell::plain(system.origin(task)));
        table.row(cells);
    }
    table.write(out, palette, "")
}

pub(crate) fn totals(system: &System) -> String {
    let snapshot = system.snapshot;
    let threads: usize = snapshot.tasks.iter().map(|task| task.threads.len()).sum();
    format!(
        "{}, {}, {} of {} in use",
        count(snapshot.tasks.len(), "task"),
        count(threads, "thread"),
        size(snapshot.memory.saturating_sub(snapshot.free_memory)),
        size(snapshot.memory)
    )
}

pub(crate) fn name(system: &System, branch: &Branch) -> Cell {
    Cell::plain(branch.lead() + system.title(branch.task.id))
}

fn tasks(system: &System, shown: &[&Task], options: Options) -> Table {
    let mut columns = vec![Right("ID"), Right("PARENT"), Left("TASK"), Left("STATE")];
    columns.extend([Right("MEMORY"), Right("CPU")]);
    if options.long {
        columns.extend(["VIRTUAL", "THREADS", "NAMES", "SENT", "RECEIVED"].map(Right));
        columns.extend([Left("TOKEN"), Left("LEDGERS")]);
    }
    let has_programs = system.has_files || (options.long && !system.programs.is_empty());
    columns.extend(has_programs.then_some(Left("PROGRAM")));
    columns.extend([Left("REGISTERED"), Left("ORIGIN")]);

    let mut table = Table::new(&columns);
    let mut last_root = None;
    for branch in tree::branches(shown.iter().copied()) {
        let task = branch.task;
        let model = match branch.parent {
            Some(_) => task.parent.and_then(|parent| system.task(parent)),
            None => last_root.replace(task),
        };
        let parent = match task.parent {
            None => Cell::absent(),
            Some(parent) if system.task(parent).is_some() => Cell::plain(parent),
            Some(parent) => Cell::new(Tone::Notice, format!("{parent} (gone)")),
        };
        let mut cells = vec![Cell::plain(task.id), parent, name(system, &branch)];
        cells.push(system.state(task).cell());
        cells.extend([size(task.resident_size), duration(task.cpu_time)].map(Cell::plain));
        if options.long {
            cells.extend([Cell::plain(size(task.virtual_size)), Cell::plain(task.threads.len())]);
            let counts = [task.name_count, task.messages_sent, task.messages_received];
            cells.extend(counts.map(Cell::plain));
            cells.push(Cell::plain(token(task)));
            cells.push(Cell::plain(format!("{} {}", task.wired_ledger, task.paged_ledger)));
        }
        if has_programs {
            let program = system.programs.get(&task.id).map(|it| text::escape(it.as_bytes()));
            cells.push(program.map_or_else(Cell::absent, Cell::plain));
        }
        cells.push(Cell::new(Tone::Port, task.registered.map(slot).join(" ")));
        cells.push(Cell::plain(system.origin(task)));
        table.row(cells);

        for note in notes(system, task, model, options) {
            table.note(NAME_COLUMN, vec![Cell::plain(branch.continuation()), note]);
        }
    }
    table
}

fn slot(slot: Option<PortLink>) -> String {
    match slot {
        None => "-".to_owned(),
        Some(PortLink { receiver: Receiver::Dead, .. }) => "dead".to_owned(),
        Some(link) => link.port.to_string(),
    }
}

fn token(task: &Task) -> String {
    format!("{}:{}", task.token[0], task.token[1])
}

/// The lines under a task: what it does not share with `model`, which is its parent or the root
/// before it, and then its threads.
fn notes(system: &System, task: &Task, model: Option<&Task>, options: Options) -> Vec<Cell> {
    let ledgers = |task: &Task| (task.wired_ledger, task.paged_ledger);

    let mut facts = Vec::new();
    if task.suspend_count > 0 {
        facts.push(format!("suspend count {}", task.suspend_count));
    }
    if !options.long && model.is_none_or(|model| model.token != task.token) {
        facts.push(format!("security token {}", token(task)));
    }
    if !options.long && model.is_none_or(|model| ledgers(model) != ledgers(task)) {
        let (wired, paged) = ledgers(task);
        facts.push(format!("wired ledger {wired}, paged ledger {paged}"));
    }
    let mut notes = Vec::new();
    if !facts.is_empty() {
        notes.push(Cell::new(Tone::Faint, facts.join(", ")));
    }

    for thread in &task.threads {
        let mut line = format!("thread {}", thread.id);
        if !thread.name.is_empty() {
            line += &format!(" ({})", text::escape(&thread.name));
        }
        line += &format!(": {}", system.names.activity(thread, task.suspend_count > 0));
        if options.long {
            line += &format!("; priority {}, CPU {}", thread.priority, duration(thread.cpu_time));
        }
        let stuck =
            matches!(thread.wait, Some(Wait::Send { .. } | Wait::Exception { .. } | Wait::Page(_)));
        notes.push(Cell::new(if stuck { Tone::Notice } else { Tone::Faint }, line));

        if let Some(context) = thread.context.as_ref().filter(|_| options.registers) {
            for row in named_registers(&context.registers).chunks(4) {
                let row = row.iter().map(|(name, value)| format!("{name:>9} {value:016x}"));
                notes.push(Cell::new(Tone::Faint, row.collect::<String>()));
            }
        }
    }
    notes
}

pub(super) fn named_registers(registers: &Registers) -> [(&'static str, u64); 20] {
    macro_rules! named {
        ($($name:ident)*) => { [$((stringify!($name), registers.$name)),*] };
    }
    named!(rip rsp rbp rflags rax rbx rcx rdx rsi rdi r8 r9 r10 r11 r12 r13 r14 r15 fs_base gs_base)
}

/// The key to the ids in the tree's slots.
fn registered_ports(system: &System, shown: &[&Task]) -> Table {
    let slots = shown.iter().flat_map(|task| task.registered).flatten();
    let live = slots.filter(|link| link.receiver != Receiver::Dead);
    let receivers: BTreeMap<_, _> = live.map(|link| (link.port, link.receiver)).collect();
    let mut table = Table::new(&[Right("PORT"), Left("RECEIVER")]);
    for (port, receiver) in receivers {
        table.row(vec![Cell::new(Tone::Port, port), Cell::plain(system.names.receiver(receiver))]);
    }
    table
}

/// Of some tasks, only the ledgers that they use.
fn ledgers(system: &System, shown: &[&Task]) -> Table {
    let used: HashSet<_> = shown.iter().flat_map(|it| [it.wired_ledger, it.paged_ledger]).collect();
    let is_whole = shown.len() == system.snapshot.tasks.len();
    let mut table = Table::new(&["LEDGER", "PARENT", "BALANCE", "LIMIT"].map(Right));
    for ledger in system.snapshot.ledgers.iter().filter(|it| is_whole || used.contains(&it.id)) {
        table.row(vec![
            Cell::plain(ledger.id),
            ledger.parent.map_or_else(Cell::absent, Cell::plain),
            Cell::plain(size(ledger.balance)),
            Cell::plain(ledger.limit.map_or_else(|| "none".to_owned(), size)),
        ]);
    }
    table
}
