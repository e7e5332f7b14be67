//! Which records the user asked for: by task, by routine, by port, or only failures.
//!
//! A record must meet each kind of condition that is given, by any one of its values.

use std::collections::HashSet;
use std::ffi::OsString;

use machvm_abi::inspect::{Action, Object, PortId, Receiver, Record, TaskId};
use machvm_abi::routines::REPLY_OFFSET;

use super::decode;
use crate::describe;
use crate::text::escape;

/// The conditions, as the command line gives them.
#[derive(Clone, Default)]
pub(crate) struct Selection {
    /// Ids and names.
    pub(crate) tasks: Vec<OsString>,
    /// Names, in which `*` stands for any text, and message ids.
    pub(crate) routines: Vec<String>,
    pub(crate) ports: Vec<u64>,
    pub(crate) only_failures: bool,
}

pub(super) struct Filter {
    selection: Selection,
    /// A task stays here when it is given another name.
    chosen: HashSet<TaskId>,
    /// The conditions that nothing has met so far.
    unmet: Selection,
}

impl Filter {
    pub(super) fn new(selection: Selection) -> Self {
        Self { unmet: selection.clone(), selection, chosen: HashSet::new() }
    }

    pub(super) fn only_failures(&self) -> bool {
        self.selection.only_failures
    }

    pub(super) fn learn_task(&mut self, task: TaskId, name: &[u8]) {
        let (escaped, id) = (escape(name), task.to_string());
        let means = |word: &OsString| {
            [name, escaped.as_bytes(), id.as_bytes()].contains(&word.as_encoded_bytes())
        };
        if self.selection.tasks.iter().any(means) {
            self.chosen.insert(task);
            self.unmet.tasks.retain(|word| !means(word));
        }
    }

    /// Whether a record meets the conditions on tasks, routines and ports.
    pub(super) fn passes(&mut self, record: &Record) -> bool {
        let Selection { tasks, routines, ports, .. } = &self.selection;
        let by_task = tasks.is_empty() || tasks_of(record).any(|it| self.chosen.contains(&it));
        let by_routine = routines.is_empty() || {
            let names = routines_of(&record.action);
            let means = |pattern: &String| names.iter().any(|name| matches(pattern, name));
            self.unmet.routines.retain(|pattern| !means(pattern));
            routines.iter().any(means)
        };
        let by_port = ports.is_empty() || {
            let found = ports_of(&record.action);
            self.unmet.ports.retain(|&port| !found.contains(&PortId(port)));
            ports.iter().any(|&port| found.contains(&PortId(port)))
        };
        by_task && by_routine && by_port
    }

    /// A clause for each condition that nothing has met.
    pub(super) fn complaints(&self) -> impl Iterator<Item = String> {
        let Selection { tasks, routines, ports, .. } = &self.unmet;
        let tasks = tasks.iter().map(|task| escape(task.as_encoded_bytes()));
        let routines = routines.iter().map(|routine| escape(routine.as_bytes()));
        (tasks.map(|task| format!("no task had the id or name {task}")))
            .chain(routines.map(|routine| format!("no message or trap was {routine}")))
            .chain(ports.iter().map(|port| format!("no message concerned port {port}")))
    }
}

/// The task that did this, and the one that had it sent or done to it.
fn tasks_of(record: &Record) -> impl Iterator<Item = TaskId> {
    let subject = match record.action {
        Action::Sent(ref message) => match message.destination.port.receiver {
            Receiver::Task { task, .. } | Receiver::Kernel(Object::Task(task)) => Some(task),
            _ => None,
        },
        Action::TaskCreated { task, .. }
        | Action::TaskNamed { task, .. }
        | Action::TaskDied { task, .. }
        | Action::ThreadCreated { task, .. }
        | Action::ThreadDied { task, .. }
        | Action::Registered { task, .. } => Some(task),
        _ => None,
    };
    record.actor.map(|(task, _)| task).into_iter().chain(subject)
}

/// All that an action's routine may be called.
fn routines_of(action: &Action) -> Vec<String> {
    let of_message = |id: i32| {
        let request = || describe::answered_routine(id).map(|_| id.wrapping_sub(REPLY_OFFSET));
        let id = describe::routine_name(id).map(|_| id).or_else(request).unwrap_or(id);
        describe::routine_name(id).map(str::to_owned).into_iter().chain([id.to_string()])
    };
    match *action {
        Action::Sent(ref message) => of_message(message.id).collect(),
        Action::Received { id, .. } => of_message(id).collect(),
        Action::MessageFailed { id, .. } => {
            id.into_iter().flat_map(of_message).chain(["mach_msg".to_owned()]).collect()
        }
        Action::Trap { number, .. } => vec![decode::trap(number, &[]).0],
        _ => Vec::new(),
    }
}

/// The ports that an action uses or passes on.
fn ports_of(action: &Action) -> Vec<PortId> {
    match action {
        Action::Sent(message) => {
            let header = [message.destination].into_iter().chain(message.reply);
            header.chain(describe::carried_rights(message)).map(|it| it.port.port).collect()
        }
        Action::Received { port, .. } => vec![port.port],
        Action::MessageFailed { attempt, .. } => Vec::from_iter(attempt.port.map(|it| it.port)),
        Action::Registered { slots, .. } => slots.iter().flatten().map(|it| it.port).collect(),
        _ => Vec::new(),
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(rest) = name.strip_prefix(parts.next().unwrap_or_default()) else { return false };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    let rest = parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1));
    rest.is_some_and(|rest| rest.ends_with(last))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_text() {
        let patterns = ["vm_map", "vm_*", "*map", "v*_*p", "*", "vm", "vm_map*map", "*x*"];
        let met = patterns.map(|pattern| matches(pattern, "vm_map"));
        assert_eq!(met, [true, true, true, true, true, false, false, false]);
    }
}
