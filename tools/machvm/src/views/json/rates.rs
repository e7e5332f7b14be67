//! The fields of `top --json`.

use std::io::{self, Write};

use serde::Serialize;

use super::{Each, Identity, write_document};
use crate::views::System;
use crate::views::rates::{Order, Rates};

#[derive(Serialize)]
struct Sample<T> {
    uptime_ns: u64,
    interval_ns: u64,
    memory_bytes: u64,
    free_memory_bytes: u64,
    tasks: T,
}

#[derive(Serialize)]
struct Task<'a> {
    #[serde(flatten)]
    identity: Identity<'a>,
    state: &'static str,
    threads: usize,
    resident_bytes: u64,
    cpu_percent: f64,
    sent_per_second: f64,
    received_per_second: f64,
}

pub(crate) fn write_rates(
    out: &mut impl Write,
    system: &System,
    rates: &Rates,
    order: Order,
) -> io::Result<()> {
    let snapshot = system.snapshot;
    let tasks = match order {
        Order::Tree => Vec::from_iter(&snapshot.tasks),
        _ => rates.sorted(&snapshot.tasks, order).iter().map(|branch| branch.task).collect(),
    };
    let tasks = Each(tasks.iter().map(|task| {
        let rate = rates.of(task.id);
        Task {
            identity: Identity::of(task),
            state: system.state(task).word(),
            threads: task.threads.len(),
            resident_bytes: task.resident_size,
            cpu_percent: rate.cpu_percent,
            sent_per_second: rate.sent,
            received_per_second: rate.received,
        }
    }));
    let sample = Sample {
        uptime_ns: snapshot.uptime,
        interval_ns: rates.interval,
        memory_bytes: snapshot.memory,
        free_memory_bytes: snapshot.free_memory,
        tasks,
    };
    write_document(out, system, sample)
}
