//! Which thread runs, and when waits time out.
//!
//! A thread that can run is either the current one or in the ready queue. The queue is ordered by
//! when a thread joined it, plus a handicap for each step of priority: a better priority gets more
//! of the processor, and no thread starves. A thread that blocks hands the rest of its quantum to
//! the one that it has just woken, so that a request and its reply pass the queue by. But the threads
//! of one task start in the order in which they were woken: the Hurd sends a signal to one thread and
//! then an answer to another, and the signal must not arrive in the middle of a later call.

use alloc::collections::{BTreeMap, BTreeSet};
use core::ops::RangeInclusive;

use machvm_abi::constants::POLICY_TIMESHARE;

use crate::Kernel;
use crate::arena::ThreadKey;
use crate::clock::{MILLISECOND, SECOND};
use crate::machine::Machine;
use crate::task::thread::{Interruption, Thread, Wait};

/// Lower is better.
pub(crate) const PRIORITIES: RangeInclusive<i32> = 0..=64;
pub(crate) const BASE_PRIORITY: i32 = 25;
pub(crate) const QUANTUM_MILLISECONDS: u32 = 10;
const HANDICAP: u64 = 5 * MILLISECOND;
/// How far into the ready queue a hand-over looks for a thread that was woken earlier.
const SIBLING_SEARCH: usize = 32;
/// Loads are in thousandths.
const LOAD_SCALE: u32 = 1000;
/// How much of each load average is left after a second: they span about 5, 30 and 60 seconds.
const LOAD_DECAY: [u64; 3] = [800, 966, 983];

/// A place in the ready queue: a time, and a serial number to break ties.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank(u64, u64);

pub(crate) struct Scheduler {
    current: Option<ThreadKey>,
    /// Who should run next if the current thread blocks.
    pub(crate) successor: Option<ThreadKey>,
    ready: BTreeMap<Rank, ThreadKey>,
    arrivals: u64,
    timers: BTreeSet<(u64, ThreadKey)>,
    /// The time of the last trap or wake-up.
    now: u64,
    quantum_end: u64,
    /// The best priority that a new thread may take.
    pub(crate) maximum_priority: i32,
    /// The `POLICY_*` bits that threads may choose from.
    pub(crate) policies: i32,
    /// Averages of the threads that can run, and of the share of the processor left for one more.
    pub(crate) load: [u32; 3],
    pub(crate) mach_factor: [u32; 3],
    load_time: u64,
    /// For how long no thread has run.
    pub(crate) idle_time: u64,
}

impl Scheduler {
    pub(crate) fn new() -> Self {
        Scheduler {
            current: None,
            successor: None,
            ready: BTreeMap::new(),
            arrivals: 0,
            timers: BTreeSet::new(),
            now: 0,
            quantum_end: 0,
            maximum_priority: BASE_PRIORITY,
            policies: POLICY_TIMESHARE,
            load: [0; 3],
            mach_factor: [LOAD_SCALE; 3],
            load_time: 0,
            idle_time: 0,
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<u64> {
        self.timers.first().map(|(deadline, _)| *deadline)
    }

    /// Whether a thread other than the current one can run.
    pub(crate) fn has_contenders(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Notes that no thread has run until `now`.
    pub(crate) fn wake(&mut self, now: u64) {
        self.idle_time += now - self.now;
        self.advance(now, 0);
    }

    fn advance(&mut self, now: u64, runnable: u64) {
        self.now = now;
        let seconds = now.saturating_sub(self.load_time) / SECOND;
        self.load_time += seconds * SECOND;
        let scale = u64::from(LOAD_SCALE);
        // After ten minutes nothing is left of the old averages.
        for _ in 0..seconds.min(600) {
            let latest = [runnable * scale, scale / (runnable + 1)];
            for (averages, latest) in
                [&mut self.load, &mut self.mach_factor].into_iter().zip(latest)
            {
                for (average, kept) in averages.iter_mut().zip(LOAD_DECAY) {
                    let sum = u64::from(*average) * kept + latest * (scale - kept);
                    *average = crate::convert::saturated(sum / scale);
                }
            }
        }
    }
}

impl<M: Machine> Kernel<M> {
    pub(crate) fn can_run(&self, key: ThreadKey) -> bool {
        self.threads.get(key).is_some_and(|thread| {
            thread.wait.is_none()
                && thread.suspend_count == 0
                && self.tasks[thread.task].suspend_count == 0
                && self.kernel_task != Some(thread.task)
        })
    }

    /// Moves a thread into or out of the ready queue, after a change to whether it can run.
    pub(crate) fn reschedule(&mut self, key: ThreadKey) {
        if !self.can_run(key) {
            self.dequeue(key);
        } else if self.scheduler.current != Some(key) && self.threads[key].rank.is_none() {
            self.enqueue_thread(key, 0);
            self.threads[key].just_woken = true;
        }
    }

    fn enqueue_thread(&mut self, key: ThreadKey, delay: u64) {
        let (scheduler, thread) = (&mut self.scheduler, &mut self.threads[key]);
        let handicap = u64::from(thread.priority.unsigned_abs()) * HANDICAP;
        scheduler.arrivals += 1;
        let rank = Rank((scheduler.now + handicap).saturating_add(delay), scheduler.arrivals);
        scheduler.ready.insert(rank, key);
        (thread.rank, thread.halted, thread.depressed) = (Some(rank), false, delay != 0);
    }

    /// Takes a thread out of the ready queue, and returns whether it was there.
    pub(crate) fn dequeue(&mut self, key: ThreadKey) -> bool {
        let Some(thread) = self.threads.get_mut(key) else { return false };
        (thread.depressed, thread.just_woken) = (false, false);
        thread.rank.take().and_then(|rank| self.scheduler.ready.remove(&rank)).is_some()
    }

    /// Chooses the thread to run.
    pub(crate) fn schedule(&mut self) -> Option<ThreadKey> {
        let successor = self.scheduler.successor.take();
        let in_quantum = self.scheduler.now < self.scheduler.quantum_end;
        if let Some(current) = self.scheduler.current
            && in_quantum
            && self.can_run(current)
        {
            return Some(current);
        }
        self.preempt(0);
        self.scheduler.current = match successor.map(|it| self.first_woken_sibling(it)) {
            Some(successor) if in_quantum && self.dequeue(successor) => Some(successor),
            _ => {
                let (_, &next) = self.scheduler.ready.first_key_value()?;
                self.dequeue(next);
                self.start_quantum(next);
                Some(next)
            }
        };
        self.scheduler.current
    }

    /// The first thread of its task that has been woken and has yet to run, up to `key` itself.
    fn first_woken_sibling(&self, key: ThreadKey) -> ThreadKey {
        let Some(&Thread { task, rank: Some(rank), just_woken: true, .. }) = self.threads.get(key)
        else {
            return key;
        };
        let mut earlier =
            self.scheduler.ready.range(..rank).take(SIBLING_SEARCH).map(|(_, it)| *it);
        earlier
            .find(|it| self.threads[*it].just_woken && self.threads[*it].task == task)
            .unwrap_or(key)
    }

    /// Has a server's thread that has found a message waiting go on only after those of its task that
    /// have been woken, with earlier ones. The Hurd's `proc` leaks a process's record if it hears
    /// of its task's death before the notification that was sent ahead of that.
    pub(crate) fn follow_woken_siblings(&mut self, key: ThreadKey) {
        if self.scheduler.current == Some(key)
            && self.scheduler.has_contenders()
            && self.can_run(key)
        {
            self.preempt(0);
            self.threads[key].just_woken = true;
            self.scheduler.successor = Some(key);
        }
    }

    fn start_quantum(&mut self, key: ThreadKey) {
        let quantum = self.threads[key].fixed_quantum.unwrap_or(0).max(QUANTUM_MILLISECONDS);
        self.scheduler.quantum_end = self.scheduler.now + u64::from(quantum) * MILLISECOND;
    }

    /// Sends the current thread to the back of the queue, and further back by `delay`.
    pub(crate) fn preempt(&mut self, delay: u64) {
        if let Some(current) = self.scheduler.current.take().filter(|it| self.can_run(*it)) {
            self.enqueue_thread(current, delay);
        }
    }

    /// The same, and runs any thread that has not done so, whatever its priority: it may hold the
    /// lock that the current one spins on.
    pub(crate) fn give_way(&mut self, delay: u64) {
        self.preempt(delay);
        let mut ready = self.scheduler.ready.values().copied();
        if let Some(next) = ready.find(|thread| !self.threads[*thread].depressed) {
            self.switch_to(next);
        }
    }

    /// Makes a thread that can run the current one, with a quantum of its own.
    pub(crate) fn switch_to(&mut self, key: ThreadKey) {
        self.preempt(0);
        self.dequeue(key);
        self.start_quantum(key);
        self.scheduler.current = Some(key);
    }

    /// Gives a queued thread the place that its priority now earns it.
    pub(crate) fn rerank(&mut self, key: ThreadKey) {
        if self.dequeue(key) {
            self.enqueue_thread(key, 0);
        }
    }

    /// Charges the time since the last trap to the thread that has now trapped.
    pub(crate) fn account(&mut self, key: ThreadKey) {
        let (now, thread) = (self.machine.now(), &mut self.threads[key]);
        thread.cpu_time += now - self.scheduler.now;
        thread.last_ran = now;
        self.scheduler.advance(now, self.scheduler.ready.len() as u64 + 1);
    }

    /// Has a thread wait, for `timeout` milliseconds if that is given. Unless that is zero, it is one
    /// more: glibc rounds the time to its deadline down, and relies on GNU Mach's adding a tick.
    pub(crate) fn block(&mut self, key: ThreadKey, wait: Wait<M>, timeout: Option<u32>) {
        let thread = &mut self.threads[key];
        thread.wait = Some(wait);
        let timeout = timeout.map(|time| u64::from(time) + u64::from(time != 0));
        thread.deadline = timeout.map(|time| self.machine.now() + time * MILLISECOND);
        self.scheduler.timers.extend(thread.deadline.map(|deadline| (deadline, key)));
        self.dequeue(key);
    }

    /// Ends a thread's wait. The caller takes it off the list that it waited on.
    pub(crate) fn unblock(&mut self, key: ThreadKey) -> Option<Wait<M>> {
        let thread = &mut self.threads[key];
        let wait = thread.wait.take();
        if let Some(deadline) = thread.deadline.take() {
            self.scheduler.timers.remove(&(deadline, key));
        }
        self.reschedule(key);
        wait
    }

    pub(crate) fn expire_timers(&mut self) {
        while let Some(&(deadline, thread)) = self.scheduler.timers.first()
            && deadline <= self.scheduler.now
            && !self.is_stopped()
        {
            self.interrupt(thread, Interruption::Timeout);
            self.settle();
        }
    }
}

#[cfg(test)]
impl<M: Machine> Kernel<M> {
    pub(crate) fn audit_scheduler(&self) {
        let (mut ready, mut timers) = (BTreeMap::new(), BTreeSet::new());
        for key in self.threads.keys() {
            let thread = &self.threads[key];
            let is_due = self.can_run(key) && self.scheduler.current != Some(key);
            assert_eq!(thread.rank.is_some(), is_due, "the ready queue and {key:?}");
            ready.extend(thread.rank.map(|rank| (rank, key)));
            timers.extend(thread.deadline.map(|deadline| (deadline, key)));
        }
        assert!(self.scheduler.ready == ready && self.scheduler.timers == timers);
    }
}
