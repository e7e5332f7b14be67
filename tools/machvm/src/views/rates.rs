//! How fast each task uses the processor and passes messages, between two snapshots.

use std::collections::HashMap;

use machvm_abi::inspect::{Snapshot, Task, TaskId};

use super::tree::{self, Branch};
use super::{System, tasks};
use crate::text::Column::{Left, Right};
use crate::text::{Cell, Table, Tone, size};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Rate {
    pub(crate) cpu_percent: f64,
    /// Messages a second.
    pub(crate) sent: f64,
    pub(crate) received: f64,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Order {
    /// Each task under its parent
    Tree,
    /// The busiest first
    Cpu,
    /// Most messages sent and received first
    Messages,
    /// The largest first
    Memory,
}

/// The rates over the last interval. The first interval starts at boot.
#[derive(Clone, Default)]
pub(crate) struct Rates {
    /// In nanoseconds of the guest's clock.
    pub(crate) interval: u64,
    uptime: u64,
    /// Each task's counters at the end of the interval, and its rate during it.
    tasks: HashMap<TaskId, ([u64; 3], Rate)>,
}

impl Rates {
    /// Ends an interval at this snapshot, and starts the next.
    pub(crate) fn advance(&mut self, snapshot: &Snapshot) {
        let interval = snapshot.uptime.saturating_sub(self.uptime);
        let seconds = interval.max(1) as f64 / 1e9;
        let measure = |task: &Task| {
            let now = [task.cpu_time, task.messages_sent, task.messages_received];
            let before = self.tasks.get(&task.id).map_or([0; 3], |(counters, _)| *counters);
            let [cpu, sent, received] =
                [0, 1, 2].map(|index| now[index].saturating_sub(before[index]) as f64 / seconds);
            let tenths = |rate: f64| (rate * 10.0).round() / 10.0;
            let cpu_percent = tenths(cpu / 1e7).min(100.0);
            (task.id, (now, Rate { cpu_percent, sent: tenths(sent), received: tenths(received) }))
        };
        let tasks = snapshot.tasks.iter().map(measure).collect();
        *self = Rates { interval, uptime: snapshot.uptime, tasks };
    }

    pub(crate) fn of(&self, task: TaskId) -> Rate {
        self.tasks.get(&task).map(|(_, rate)| *rate).unwrap_or_default()
    }

    /// The tasks from top to bottom.
    pub(crate) fn sorted<'a>(&self, tasks: &'a [Task], order: Order) -> Vec<Branch<'a>> {
        let weight = |task: &Task| match order {
            Order::Tree => 0.0,
            Order::Cpu => self.of(task.id).cpu_percent,
            Order::Messages => self.of(task.id).sent + self.of(task.id).received,
            Order::Memory => task.resident_size as f64,
        };
        let mut branches = match order {
            Order::Tree => return tree::branches(tasks),
            _ => Vec::from_iter(tasks.iter().map(Branch::alone)),
        };
        branches.sort_by(|one, other| weight(other.task).total_cmp(&weight(one.task)));
        branches
    }

    /// One row for each branch.
    pub(crate) fn table(&self, system: &System, branches: &[Branch]) -> Table {
        let numbers = ["CPU%", "SENT/S", "RECV/S", "MEMORY"].map(Right);
        let columns = [&[Right("ID"), Left("TASK")][..], &numbers, &[Left("STATE")]];
        let mut table = Table::new(&columns.concat());
        for branch in branches {
            let (task, rate) = (branch.task, self.of(branch.task.id));
            let cell = |rate: f64, decimals| {
                let tone = if rate > 0.0 { Tone::Strong } else { Tone::Faint };
                Cell::new(tone, format!("{rate:5.decimals$}"))
            };
            table.row(vec![
                Cell::plain(task.id),
                tasks::name(system, branch),
                cell(rate.cpu_percent, 1),
                cell(rate.sent, 0),
                cell(rate.received, 0),
                Cell::plain(size(task.resident_size)),
                system.state(task).cell(),
            ]);
        }
        table
    }
}
