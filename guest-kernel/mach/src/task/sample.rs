//! Program counters, sampled on the timer and sent in batches to a task's sample port.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use machvm_abi::routines::Kind;

use crate::Kernel;
use crate::arena::{TaskKey, ThreadKey};
use crate::clock::MILLISECOND;
use crate::ipc::{Body, Message, port_of};
use crate::machine::Machine;

const SAMPLES_MESSAGE: i32 = 2450;
const BATCH: usize = 8;
/// The host interrupts for requests as well as for ticks. This tells the two apart.
const LEAST_INTERVAL: u64 = 4 * MILLISECOND;
/// Batches are dropped while this many messages wait at the port.
const BACKLOG: usize = 1024;

#[derive(Default)]
pub(crate) struct Samples {
    /// Batches that are not full yet. None is empty.
    pending: BTreeMap<TaskKey, Vec<u64>>,
    next: u64,
}

impl<M: Machine> Kernel<M> {
    /// Takes a sample of a thread that the timer has interrupted, if its task is sampled.
    pub(crate) fn sample(&mut self, thread: ThreadKey) {
        let thread = &self.threads[thread];
        let task = thread.task;
        if self.tasks[task].sample_port.is_none() || thread.last_ran < self.samples.next {
            return;
        }
        self.samples.next = thread.last_ran + LEAST_INTERVAL;
        let batch = self.samples.pending.entry(task).or_default();
        batch.push(thread.registers.rip);
        if batch.len() == BATCH {
            self.send_samples(task);
        }
    }

    /// Sends a task's batch, full or not.
    pub(crate) fn send_samples(&mut self, task: TaskKey) {
        if let Some(batch) = self.samples.pending.remove(&task)
            && let Some(port) = port_of(&self.tasks[task].sample_port)
            && self.ports.get(port).is_some_and(|port| port.queue.len() < BACKLOG)
        {
            let (destination, body) = (self.copy_send(port), Body::new().with(Kind::Longs, batch));
            self.post(Message::new(destination, None, SAMPLES_MESSAGE, body));
        }
    }

    /// Sends all batches, as nothing runs that would fill them. Returns whether there were any.
    pub(crate) fn send_all_samples(&mut self) -> bool {
        let any = !self.samples.pending.is_empty();
        while let Some((&task, _)) = self.samples.pending.first_key_value() {
            self.send_samples(task);
        }
        any
    }
}
