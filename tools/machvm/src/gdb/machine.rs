//! The VM as a debugger drives it: which threads it shows, how they resume, and why they stop.
//!
//! gdb knows one program and one process. So it is shown the threads of every task that runs one
//! chosen program, and reads memory in the task of whichever thread it has selected.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Result};
use machvm_abi::inspect::{
    Answer, Detail, Event, Exception, Pause, Request, Task, TaskId, ThreadId,
};
use machvm_vmm::internal::Events;
use machvm_vmm::{Outcome, Vm};

use super::programs::{Choice, task_of};
use super::registers::RegisterFile;
use crate::describe::{self, Names};
use crate::loaded::Loaded;
use crate::text::escape;

/// Why gdb gets control back.
#[derive(Clone, Copy, Debug)]
pub(super) enum Stop {
    Breakpoint(ThreadId),
    Step(ThreadId),
    Exception(ThreadId, Exception),
    Interrupt(ThreadId),
    /// No thread can run again, but all can still be examined.
    Deadlock(ThreadId),
    /// `None` if the guest kernel failed.
    End(Option<Outcome>),
}

/// What gdb asks of the next resumption.
#[derive(Clone, Copy, Default)]
pub(super) struct Orders {
    pub(super) step: Option<ThreadId>,
    /// A thread that was told by name to continue.
    pub(super) proceed: Option<ThreadId>,
    /// Whether only the named thread is to run.
    pub(super) is_locked: bool,
    /// Whether a thread is to get the signal that it stopped with.
    pub(super) passes_signal: bool,
}

pub(super) struct Shown {
    pub(super) task: TaskId,
    pub(super) description: String,
    is_runnable: bool,
    /// Whether its task runs another program than the chosen one.
    pub(super) is_foreign: bool,
}

pub(super) struct Machine<'a> {
    pub(super) vm: &'a Vm,
    loaded: &'a Loaded,
    events: &'a mut Events,
    pub(super) choice: &'a mut Choice,
    /// Whether gdb's addresses are known to be wrong for the program.
    pub(super) refuses_breakpoints: bool,
    /// The files that gdb has opened, by descriptor.
    pub(super) opened: Vec<&'static [u8]>,
    breakpoints: BTreeSet<u64>,
    /// As of the latest stop.
    pub(super) threads: BTreeMap<ThreadId, Shown>,
    pub(super) orders: Orders,
    pub(super) is_running: bool,
    /// The thread whose exception gdb has been told of.
    faulted: Option<ThreadId>,
    /// Where the thread that alone may run was when it resumed.
    soloist_rip: Option<u64>,
    latest_thread: Option<ThreadId>,
    has_reported_deadlock: bool,
}

impl<'a> Machine<'a> {
    /// Pauses the VM.
    pub(super) fn attach(
        loaded: &'a Loaded,
        events: &'a mut Events,
        choice: &'a mut Choice,
    ) -> Result<Self> {
        let vm = loaded.vm;
        vm.request(&Request::Pause)?;
        // Whatever paused it before has nothing to do with this debugger.
        while events.next_within(Duration::ZERO).is_some() {}
        let mut machine = Self {
            vm,
            events,
            loaded,
            choice,
            refuses_breakpoints: false,
            opened: Vec::new(),
            breakpoints: BTreeSet::new(),
            threads: BTreeMap::new(),
            orders: Orders::default(),
            is_running: false,
            faulted: None,
            soloist_rip: None,
            latest_thread: None,
            has_reported_deadlock: false,
        };
        machine.list_threads()?;
        Ok(machine)
    }

    /// Shows the threads of another program, and moves the breakpoints there.
    pub(super) fn choose(&mut self, image: u32) -> Result<()> {
        (self.choice.is_settled, self.refuses_breakpoints) = (true, false);
        if image == self.choice.image {
            return Ok(());
        }
        let breakpoints = self.breakpoints.clone();
        self.clear_breakpoints()?;
        self.choice.image = image;
        for address in breakpoints {
            self.set_breakpoint(address, true)?;
        }
        // gdb has selected one of the threads that it knows, and keeps to it until the next stop.
        let known = std::mem::take(&mut self.threads);
        self.list_threads()?;
        for (thread, shown) in known {
            self.threads.entry(thread).or_insert(Shown { is_foreign: true, ..shown });
        }
        Ok(())
    }

    fn ask_breakpoint(&self, address: u64, set: bool) -> Result<bool> {
        let request = Request::Breakpoint { image: self.choice.image, address, set };
        Ok(self.vm.request(&request)? == Answer::Done)
    }

    /// Returns whether it could be done.
    pub(super) fn set_breakpoint(&mut self, address: u64, set: bool) -> Result<bool> {
        if !set {
            self.breakpoints.remove(&address);
            return self.ask_breakpoint(address, false).map(|_| true);
        }
        let is_set = !self.refuses_breakpoints && self.ask_breakpoint(address, true)?;
        self.breakpoints.extend(is_set.then_some(address));
        Ok(is_set)
    }

    pub(super) fn clear_breakpoints(&mut self) -> Result<()> {
        let all = std::mem::take(&mut self.breakpoints);
        all.into_iter().try_for_each(|address| self.ask_breakpoint(address, false).map(drop))
    }

    /// Brings the libraries of a program that the guest loaded up to date.
    pub(super) fn list_libraries(&mut self) -> Result<()> {
        let thread = self.latest_thread.or(self.threads.keys().next().copied());
        if let Some(thread) = thread.filter(|_| self.choice.is_adopted)
            && let Some(task) = task_of(self.loaded, thread)?
        {
            self.choice.libraries = self.loaded.modules(&task).1;
        }
        Ok(())
    }

    pub(super) fn registers(&self, thread: ThreadId) -> Result<Option<RegisterFile>> {
        Ok(match self.vm.request(&Request::ReadRegisters(thread))? {
            Answer::Registers { general, floating } => {
                floating.first_chunk().map(|&floating| RegisterFile { general: *general, floating })
            }
            _ => None,
        })
    }

    /// Returns whether the kernel agreed.
    pub(super) fn set_registers(&self, thread: ThreadId, file: &RegisterFile) -> Result<bool> {
        let (general, floating) = (Box::new(file.general), Some(file.floating.to_vec().into()));
        Ok(self.vm.request(&Request::WriteRegisters { thread, general, floating })? == Answer::Done)
    }

    /// Carries out the orders. [`Machine::wait`] tells what comes of it.
    pub(super) fn resume(&mut self) -> Result<()> {
        self.is_running = true;
        if self.vm.end().is_some() {
            return Ok(());
        }
        if let Some(thread) = self.faulted.take().filter(|_| !self.orders.passes_signal) {
            self.forgive(thread, 0)?;
        }
        self.soloist_rip = self.soloist().map(|thread| self.rip(thread)).transpose()?.flatten();
        self.go_on()
    }

    fn rip(&self, thread: ThreadId) -> Result<Option<u64>> {
        Ok(self.registers(thread)?.map(|file| file.general.rip))
    }

    /// Makes a thread with an exception go on from `back` bytes before its `rip`, instead of ending
    /// its task. Writing its registers does that.
    fn forgive(&self, thread: ThreadId, back: u64) -> Result<()> {
        let Some(mut file) = self.registers(thread)? else { return Ok(()) };
        file.general.rip = file.general.rip.wrapping_sub(back);
        self.set_registers(thread, &file).map(drop)
    }

    /// The thread that alone may run. The kernel runs one alone only for a step.
    fn soloist(&self) -> Option<ThreadId> {
        self.orders.step.or(self.orders.proceed).filter(|_| self.orders.is_locked)
    }

    fn go_on(&self) -> Result<()> {
        let step = self.orders.step.or(self.soloist());
        if self.vm.request(&Request::Resume { step })? == Answer::Refused {
            self.vm.request(&Request::Resume { step: None })?;
        }
        Ok(())
    }

    /// Waits a while for the running VM to stop.
    pub(super) fn wait(&mut self, patience: Duration) -> Result<Option<Stop>> {
        let stop = match self.events.next_within(patience) {
            Some(Event::Paused { thread, reason }) => self.judge(thread, reason)?,
            Some(Event::Deadlocked) => Some(Stop::Deadlock(self.pause()?)),
            _ => self.ending()?,
        };
        if stop.is_none() && !self.is_running {
            self.is_running = true;
            self.go_on()?;
        }
        Ok(stop.map(|stop| self.stopped(stop)))
    }

    /// Stops the VM, unless it has just stopped by itself.
    pub(super) fn interrupt(&mut self) -> Result<Stop> {
        let thread = self.pause()?;
        let mut stop = None;
        while let (None, Some(event)) = (stop, self.events.next_within(Duration::ZERO)) {
            if let Event::Paused { thread, reason } = event {
                stop = self.judge(thread, reason)?;
            }
        }
        Ok(self.stopped(stop.unwrap_or(Stop::Interrupt(thread))))
    }

    fn stopped(&mut self, stop: Stop) -> Stop {
        self.is_running = false;
        match stop {
            Stop::Exception(thread, _) => {
                (self.faulted, self.latest_thread) = (Some(thread), Some(thread))
            }
            Stop::Breakpoint(thread) | Stop::Step(thread) => self.latest_thread = Some(thread),
            _ => {}
        }
        stop
    }

    /// What to tell gdb of a pause. `None` if the VM is simply to go on.
    fn judge(&mut self, thread: ThreadId, reason: Pause) -> Result<Option<Stop>> {
        self.is_running = false;
        if reason == Pause::Step
            && self.orders.step.is_none()
            && !self.rip(thread)?.is_some_and(|rip| self.breakpoints.contains(&rip))
        {
            return Ok(None);
        }
        self.list_threads()?;
        let stop = match reason {
            _ if !self.threads.contains_key(&thread) => return Ok(None),
            Pause::Named => return Ok(None),
            Pause::Step if self.orders.step.is_some() => Stop::Step(thread),
            Pause::Step | Pause::Breakpoint => Stop::Breakpoint(thread),
            Pause::Exception(exception) => Stop::Exception(thread, exception),
        };
        // The soloist blocked, so others ran. gdb aborts if it hears of a thread that it did not
        // resume. So that thread is left to stop in the same way again.
        let soloist = self.soloist().filter(|it| *it != thread && self.threads.contains_key(it));
        let Some(soloist) = soloist else { return Ok(Some(stop)) };
        if let Pause::Exception(exception) = reason {
            self.forgive(thread, describe::is_int3(exception).into())?;
        }
        let has_stepped = self.orders.step.is_some() && self.rip(soloist)? != self.soloist_rip;
        Ok(Some(if has_stepped { Stop::Step(soloist) } else { Stop::Interrupt(soloist) }))
    }

    fn ending(&mut self) -> Result<Option<Stop>> {
        Ok(match self.vm.end() {
            Some(Ok(Outcome::Deadlock)) if !self.has_reported_deadlock => {
                self.has_reported_deadlock = true;
                self.pause().ok().map(Stop::Deadlock)
            }
            end => end.map(|end| Stop::End(end.ok())),
        })
    }

    /// Pauses the VM, and returns the thread to show: one that runs, or else the latest.
    fn pause(&mut self) -> Result<ThreadId> {
        self.vm.request(&Request::Pause)?;
        self.list_threads()?;
        let runs = |(_, shown): &(_, &Shown)| shown.is_runnable;
        let running = self.threads.iter().find(runs).map(|(&thread, _)| thread);
        let mut choices = [self.soloist(), running, self.latest_thread].into_iter().flatten();
        let choice = choices.find(|thread| self.threads.contains_key(thread));
        choice.or(self.threads.keys().next().copied()).context("no thread is left")
    }

    /// A task that inherited no program may have been given this one's code, so it is shown too.
    /// gdb cannot do without threads, so if the program has none it gets all that there are.
    fn list_threads(&mut self) -> Result<()> {
        let snapshot = self.vm.snapshot_with(Detail::default())?;
        let names = Names::of(&snapshot);
        let is_chosen = |task: &Task| {
            task.image.map_or(!self.choice.is_adopted, |image| image == self.choice.image)
        };
        let is_stepped =
            |task: &Task| task.threads.iter().any(|it| Some(it.id) == self.orders.step);
        let has_threads =
            snapshot.tasks.iter().any(|task| is_chosen(task) && !task.threads.is_empty());
        self.threads.clear();
        for task in
            snapshot.tasks.iter().filter(|task| is_chosen(task) || is_stepped(task) || !has_threads)
        {
            for thread in &task.threads {
                let labels =
                    [format!("task {}", task.id), escape(&task.name), escape(&thread.name)];
                let labels: Vec<_> = labels.into_iter().filter(|label| !label.is_empty()).collect();
                let activity = names.activity(thread, task.suspend_count > 0);
                let description = format!("{}: {activity}", labels.join(", "));
                let is_runnable =
                    thread.wait.is_none() && thread.suspend_count == 0 && task.suspend_count == 0;
                self.threads.insert(
                    thread.id,
                    Shown { task: task.id, is_runnable, is_foreign: !is_chosen(task), description },
                );
            }
        }
        Ok(())
    }
}
