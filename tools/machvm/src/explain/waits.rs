//! What every thread was doing at a deadlock or a timeout.
//!
//! Threads with the same backtrace and the same sort of wait are shown as one. Those that matter
//! most come first: threads that run, then those in a cycle, then the first task's.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::mem::{Discriminant, discriminant};
use std::time::{Duration, Instant};

use machvm_abi::inspect::{Detail, Scope, Snapshot, Task, TaskId, Thread, ThreadId, Wait};
use machvm_vmm::Outcome;

use super::guest::{Guest, Member};
use super::peers::Peers;
use super::{indented, palette};
use crate::backtrace::Backtrace;
use crate::describe::Names;
use crate::text::{Tone, count, escape};

/// How many groups of threads, threads of a group, and tasks of a cycle are spelled out.
const MOST_GROUPS: usize = 16;
const MOST_THREADS: usize = 3;
const MOST_TASKS: usize = 8;
/// A timeout must end the run soon, however many stacks there are to read.
const UNWINDING_TIME: Duration = Duration::from_secs(2);
/// How many threads' stacks are asked for at once.
const BATCH: usize = 128;

/// What can be told of a thread without its stack.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Sort {
    image: Option<u32>,
    /// Where tasks load programs themselves, each may have another.
    task: Option<TaskId>,
    wait: Option<Discriminant<Wait>>,
    is_suspended: bool,
}

impl Sort {
    fn of((task, thread): Member, has_files: bool) -> Self {
        let is_suspended = task.suspend_count > 0 || thread.suspend_count > 0;
        Self {
            image: task.image,
            task: has_files.then_some(task.id),
            wait: thread.wait.as_ref().map(discriminant),
            is_suspended,
        }
    }
}

struct Group<'a> {
    /// `None` for threads whose stacks were not read.
    backtrace: Option<Backtrace>,
    /// There is at least one.
    members: Vec<Member<'a>>,
}

pub(super) fn explain(guest: &mut Guest, outcome: Outcome) -> String {
    guest.loaded.learn_message_ids();
    let headline = format!("machvm: {}\n", palette().paint(Tone::Bad, &outcome.to_string()));
    // The guest may lack the memory to list every name.
    let snapshot = [Scope::All, Scope::None]
        .into_iter()
        .find_map(|names| guest.vm.snapshot_with(Detail { names, ..Detail::default() }).ok());
    headline + &snapshot.map(|snapshot| describe(guest, &snapshot)).unwrap_or_default()
}

fn describe(guest: &mut Guest, snapshot: &Snapshot) -> String {
    let (names, peers) = (Names::of(snapshot), Peers::of(snapshot));
    let is_idle_server = |task: &Task| {
        guest.is_servers(task.image) && task.suspend_count == 0 && task.threads.iter().all(is_idle)
    };
    let tasks: Vec<_> = snapshot.tasks.iter().filter(|task| !is_idle_server(task)).collect();
    let cycle = peers.cycle(&tasks);
    let mut text = indented(1, cycle_line(&names, &cycle));
    let first = tasks.iter().find(|task| Some(task.id) == snapshot.first_task);
    let threadless = first.filter(|task| task.threads.is_empty()).map(|task| names.task(task.id));
    text += &indented(1, threadless.map(|task| format!("{task} has no threads left")));

    let awaited = snapshot.awaited.iter().map(|name| escape(name));
    text += &indented(1, awaited.map(|name| format!("--wait-for {name}: nobody checked that in")));

    let cycle: HashSet<_> = cycle.into_iter().collect();
    let mut members: Vec<Member> =
        tasks.iter().flat_map(|&task| task.threads.iter().map(move |it| (task, it))).collect();
    let has_files = guest.has_files();
    if has_files {
        members.retain(|&member| !serves(member));
        // The command started after the system's servers.
        members.sort_by_key(|(task, _)| Reverse(task.id));
    }
    members.sort_by_key(|&member @ (task, thread)| {
        let runs = thread.wait.is_none() && !Sort::of(member, has_files).is_suspended;
        (!runs, !cycle.contains(&task.id), has_files || Some(task.id) != snapshot.first_task)
    });
    let groups = group(guest, &members);
    for group in groups.iter().take(MOST_GROUPS) {
        text += &describe_group(guest, &names, &peers, group);
    }
    let rest: usize = groups.iter().skip(MOST_GROUPS).map(|group| group.members.len()).sum();
    if rest > 0 {
        let rest = count(rest, "more thread");
        text += &format!("\n  and {rest} elsewhere; --dump keeps them all for `machvm ps`\n");
    }
    text
}

fn is_idle(thread: &Thread) -> bool {
    matches!(thread.wait, Some(Wait::Receive { call: None, .. } | Wait::ReceiveSet { .. }))
}

/// Whether a thread of a whole operating system only waits for work, as most do: in a server, or
/// for a process's signals.
fn serves((task, thread): Member) -> bool {
    let is_first = task.threads.first().is_some_and(|first| first.id == thread.id);
    matches!(thread.wait, Some(Wait::ReceiveSet { .. }))
        || (is_idle(thread) && !is_first && thread.timeout.is_none())
}

/// `a waits for b, which waits for a`.
fn cycle_line(names: &Names, cycle: &[TaskId]) -> Option<String> {
    let (&first, others) = cycle.split_first()?;
    let first = names.task(first);
    let mut chain: Vec<_> = others.iter().take(MOST_TASKS).map(|&task| names.task(task)).collect();
    let end = match others.len() {
        0 => "itself".to_owned(),
        1..=MOST_TASKS => first.clone(),
        length => format!(
            "the first of {} that lead back to {first}",
            count(length - MOST_TASKS, "more task")
        ),
    };
    chain.push(end);
    Some(format!("{first} waits for {}", chain.join(", which waits for ")))
}

/// Groups are in the order of their first members.
fn group<'a>(guest: &mut Guest, members: &[Member<'a>]) -> Vec<Group<'a>> {
    let mut groups = HashMap::<_, (usize, Vec<_>)>::new();
    let mut backtraces = backtraces(guest, members);
    for (index, &member) in members.iter().enumerate() {
        let key = (Sort::of(member, guest.has_files()), backtraces.remove(&member.1.id));
        groups.entry(key).or_insert((index, Vec::new())).1.push(member);
    }
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_by_key(|(_, (first, _))| *first);
    groups.into_iter().map(|((_, backtrace), (_, members))| Group { backtrace, members }).collect()
}

/// Those of the first thread of each sort, and of as many others as there is time for.
fn backtraces(guest: &mut Guest, members: &[Member]) -> HashMap<ThreadId, Backtrace> {
    let mut sorts = HashSet::new();
    let (firsts, others): (Vec<_>, Vec<_>) =
        members.iter().partition(|&&member| sorts.insert(Sort::of(member, guest.has_files())));
    let mut backtraces: HashMap<_, _> = guest.backtraces(&firsts).into_iter().collect();
    let deadline = Instant::now() + UNWINDING_TIME;
    for batch in others.chunks(BATCH).take_while(|_| Instant::now() < deadline) {
        backtraces.extend(guest.backtraces(batch));
    }
    backtraces
}

fn describe_group(guest: &mut Guest, names: &Names, peers: &Peers, group: &Group) -> String {
    let palette = palette();
    let program = guest.program(group.members[0].0);
    let mut text = "\n".to_owned();
    for &(task, thread) in group.members.iter().take(MOST_THREADS) {
        let mut who = names.thread(thread.id);
        if !thread.name.is_empty() {
            who += &format!(" (\"{}\")", escape(&thread.name));
        }
        let activity = names.activity(thread, task.suspend_count > 0);
        let remark = match thread.wait {
            Some(Wait::Word { address }) => {
                program.symbol(address).map(|it| format!("that is {it}"))
            }
            _ => peers.remark(names, task, thread),
        };
        let remark = remark.map(|remark| format!("; {remark}")).unwrap_or_default();
        text += &format!("  {}: {activity}{remark}\n", palette.paint(Tone::Strong, &who));
    }
    if group.members.len() > MOST_THREADS {
        let more = count(group.members.len() - MOST_THREADS, "more thread");
        text += &format!("  and {more} in the same state\n");
    }
    let lines = group.backtrace.as_ref().map(|backtrace| program.lines(backtrace, palette));
    text + &indented(2, lines.unwrap_or_else(|| vec!["(stacks not read)".to_owned()]))
}
