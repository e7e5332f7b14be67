//! The state that a VM's threads share, under one lock.
//!
//! A guest that has ended, or whose output nobody takes, is entered only to answer a request. An
//! interrupt is pending then, so its tasks get no further, and what piles up stays bounded.

use std::collections::VecDeque;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use machvm_abi::inspect::{Answer, Detail, Request, Snapshot};

use super::console::{Input, Output};
use super::events::Subscribers;
use super::{ANSWER_TIMEOUT, lock};
use crate::control::protocol::{Activity, Notes, Status};
use crate::error::{Error, ErrorKind, Result, shown};
use crate::kvm::Handle;
use crate::outcome::Outcome;
use crate::program::Program;

/// How long a kernel has to pause when the VM is ended from outside. After that nothing more is
/// waited for, so that a hung kernel delays a timeout once, and not once for each question.
pub(super) const PAUSE_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Shared {
    pub(super) handle: Handle,
    /// By index in the plan. There is at least one.
    pub(super) programs: Vec<Program>,
    /// What the command has to tell clients of the control socket.
    pub(crate) notes: Mutex<Notes>,
    memory: u64,
    created: Instant,
    state: Mutex<State>,
    /// Each of these wakes the thread that it is named for.
    pub(super) vcpu: Condvar,
    pub(super) clock: Condvar,
    /// For those who wait only for the end, and so need not wake for each line.
    ended: Condvar,
    /// For everyone else: output, input, an event or the end has come.
    pub(super) changed: Condvar,
}

pub(super) struct State {
    /// Whether the vCPU thread is in the guest or about to be, and so needs ticks.
    pub(super) running: bool,
    /// Whether the vCPU thread has yet to leave the guest for the last tick.
    pub(super) tick_pending: bool,
    /// Whether the clock sleeps for longer than a tick.
    pub(super) clock_stopped: bool,
    /// Whether there is a request or input that an idle guest may not have seen.
    pub(super) poked: bool,
    /// Who waits for each answer still to come, in order.
    pub(super) askers: VecDeque<SyncSender<Answer>>,
    /// Set when the VM is ended from outside, and cleared by any answer.
    pub(super) answer_due: Option<Instant>,
    pub(super) output: Output,
    pub(super) input: Input,
    pub(super) subscribers: Subscribers,
    pub(super) deadlocked: bool,
    /// Set once, after the last of the guest's output has reached `output`.
    pub(super) end: Option<Result<Outcome>>,
    /// Why and when the host gave up on the VM. That may be after the guest's own end.
    pub(super) cancelled: Option<(Result<Outcome>, Instant)>,
    /// Why the guest will never be entered again.
    pub(super) gone: Option<Error>,
}

pub(super) type Guard<'a> = MutexGuard<'a, State>;

impl State {
    pub(super) fn is_backed_up(&self) -> bool {
        self.output.is_backed_up() || self.subscribers.are_backed_up()
    }
}

/// Sleeps until `condition` is signalled or `deadline` has come.
pub(super) fn sleep<'a>(
    condition: &Condvar,
    state: Guard<'a>,
    deadline: Option<Instant>,
) -> Guard<'a> {
    match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
        Some(time) => condition.wait_timeout(state, time).unwrap_or_else(PoisonError::into_inner).0,
        None => condition.wait(state).unwrap_or_else(PoisonError::into_inner),
    }
}

pub(super) fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

impl Shared {
    pub(super) fn new(
        handle: Handle,
        programs: Vec<Program>,
        memory: u64,
        has_writer: bool,
    ) -> Self {
        let state = State {
            running: true,
            tick_pending: false,
            clock_stopped: false,
            poked: false,
            askers: VecDeque::new(),
            answer_due: None,
            output: Output::new(has_writer),
            input: Input::default(),
            subscribers: Subscribers::default(),
            deadlocked: false,
            end: None,
            cancelled: None,
            gone: None,
        };
        Self {
            handle,
            programs,
            notes: Mutex::default(),
            memory,
            created: Instant::now(),
            state: Mutex::new(state),
            vcpu: Condvar::new(),
            clock: Condvar::new(),
            ended: Condvar::new(),
            changed: Condvar::new(),
        }
    }

    pub(super) fn lock(&self) -> Guard<'_> {
        lock(&self.state)
    }

    pub(super) fn wait_for_change<'a>(
        &self,
        state: Guard<'a>,
        until: Option<Instant>,
    ) -> Guard<'a> {
        sleep(&self.changed, state, until)
    }

    pub(super) fn wait_for_end<'a>(&self, state: Guard<'a>) -> Guard<'a> {
        sleep(&self.ended, state, None)
    }

    /// Gets the guest's attention, whether it runs or is idle.
    pub(super) fn poke(&self, state: &mut State) {
        state.poked = true;
        self.handle.interrupt();
        self.vcpu.notify_one();
    }

    /// Sends a request. Its answer need not be waited for.
    pub(super) fn ask(&self, state: &mut State, request: &Request) -> mpsc::Receiver<Answer> {
        let (asker, answer) = mpsc::sync_channel(1);
        if state.gone.is_none() {
            state.askers.push_back(asker);
            self.handle.push_request(request);
            self.poke(state);
        }
        answer
    }

    pub(crate) fn snapshot(&self, detail: Detail) -> Result<Snapshot> {
        match self.request(&Request::Snapshot(detail))? {
            Answer::Snapshot(snapshot) => Ok(*snapshot),
            _ => Err(Error::failed("the guest kernel did not answer with a snapshot")),
        }
    }

    pub(super) fn request(&self, request: &Request) -> Result<Answer> {
        let answer = self.ask(&mut self.lock(), request);
        self.await_answer(&answer)
    }

    pub(super) fn request_all(&self, requests: &[Request]) -> Result<Vec<Answer>> {
        let mut state = self.lock();
        let answers: Vec<_> =
            requests.iter().map(|request| self.ask(&mut state, request)).collect();
        drop(state);
        answers.iter().map(|answer| self.await_answer(answer)).collect()
    }

    fn await_answer(&self, answer: &mpsc::Receiver<Answer>) -> Result<Answer> {
        let due = self.lock().answer_due;
        let patience =
            due.map_or(ANSWER_TIMEOUT, |due| due.saturating_duration_since(Instant::now()));
        let mut result = answer.recv_timeout(patience);
        if result.is_err() && due.is_some() && self.lock().answer_due.is_none() {
            result = answer.recv_timeout(ANSWER_TIMEOUT);
        }
        result.map_err(|error| match (error, &self.lock().gone) {
            (RecvTimeoutError::Disconnected, Some(why)) => why.clone(),
            _ => Error::new(ErrorKind::Unresponsive, "the guest kernel does not answer"),
        })
    }

    /// Records the end, unless there has been one.
    pub(super) fn finish(&self, state: &mut State, end: Result<Outcome>) {
        if state.end.is_none() {
            state.end = Some(end);
            self.ended.notify_all();
            self.changed.notify_all();
        }
    }

    /// Ends the VM from outside. The vCPU thread records the end once it has left the guest.
    pub(crate) fn cancel(&self, why: Result<Outcome>) {
        let mut state = self.lock();
        if state.cancelled.is_none() {
            state.cancelled = Some((why, Instant::now()));
            if state.end.is_none() {
                self.ask(&mut state, &Request::Pause);
                state.answer_due = Some(Instant::now() + PAUSE_TIMEOUT);
            }
            self.clock.notify_one();
            self.changed.notify_all();
        }
    }

    /// Gives up the guest for good, and lets go of all who wait for it.
    pub(super) fn abandon(&self, state: &mut State, why: Error) {
        state.gone.get_or_insert_with(|| why.clone());
        state.askers.clear();
        state.running = false;
        self.finish(state, Err(why));
    }

    pub(super) fn shut_down(&self) {
        let mut state = self.lock();
        self.finish(&mut state, Ok(Outcome::Stopped));
        self.abandon(&mut state, Error::new(ErrorKind::Ended, "the VM has ended"));
        state.cancelled.get_or_insert((Ok(Outcome::Stopped), Instant::now()));
        self.poke(&mut state);
        self.clock.notify_one();
        self.changed.notify_all();
    }

    pub(crate) fn status(&self) -> Status {
        let state = self.lock();
        let activity = if state.end.is_some() {
            Activity::Ended
        } else if state.deadlocked {
            Activity::Deadlocked
        } else if state.is_backed_up() {
            Activity::Blocked
        } else if state.running {
            Activity::Running
        } else {
            Activity::Idle
        };
        let program = shown(&self.programs[0].image.path);
        Status { program, memory: self.memory, uptime: self.created.elapsed(), activity }
    }
}
