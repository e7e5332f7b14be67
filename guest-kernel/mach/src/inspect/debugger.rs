//! The host's debugger: pausing, stepping, breakpoints, and threads' registers and memory.
//!
//! A breakpoint is an `int3` in every task that runs its program, and a step is the trap flag.
//! Neither reaches a task's exception handlers. Breakpoints are planted just before a thread runs,
//! so they also reach code that is loaded or paged in later.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use machvm_abi::Registers;
use machvm_abi::inspect::{Answer, Event, Exception, Pause, TaskId, ThreadId};

use crate::Kernel;
use crate::arena::{TaskKey, ThreadKey};
use crate::machine::{Machine, TRAP_FLAG, Trap, vector};
use crate::task::float_state::LEGACY_AREA;

const INT3: u8 = 0xcc;
const LARGEST_READ: u32 = 64 << 10;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Detached,
    Paused,
    Running,
    /// The thread is to execute one instruction.
    Stepping(ThreadKey),
    /// It has, and the machine pauses before it executes another. It may be blocked until then.
    Stepped(ThreadKey),
}

pub(crate) struct Debugger {
    state: State,
    /// By program and address, the byte that each replaces, once a task has had it in memory.
    breakpoints: BTreeMap<(u32, u64), Option<u8>>,
    /// While catching, the tasks that have been named and have not run since.
    named: Option<BTreeSet<TaskKey>>,
    /// Exceptions that go to their handlers when the machine resumes.
    withheld: Vec<(ThreadKey, Exception)>,
    /// Exceptions that nobody has handled, which end their tasks when the machine resumes.
    fatal: Vec<(ThreadKey, Exception)>,
}

impl Debugger {
    pub(crate) fn new(paused: bool) -> Self {
        let state = if paused { State::Paused } else { State::Detached };
        Debugger {
            state,
            breakpoints: BTreeMap::new(),
            named: None,
            withheld: Vec::new(),
            fatal: Vec::new(),
        }
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.state == State::Paused
    }

    pub(super) fn pause(&mut self) {
        self.state = State::Paused;
    }

    pub(super) fn catch(&mut self, on: bool) {
        self.named = on.then(BTreeSet::new);
    }

    /// Has `run` run a thread: for one instruction, if that is the thread to step.
    pub(crate) fn watch(
        &mut self,
        thread: ThreadKey,
        registers: &mut Registers,
        run: impl FnOnce(&mut Registers) -> Trap,
    ) -> Trap {
        let stepping = self.state == State::Stepping(thread);
        let added = if stepping { TRAP_FLAG & !registers.rflags } else { 0 };
        registers.rflags |= added;
        let trap = run(registers);
        registers.rflags &= !added;
        if trap == Trap::SystemCall {
            registers.r11 &= !added;
        }
        if stepping && matches!(trap, Trap::SystemCall | Trap::Exception { .. }) {
            self.state = State::Stepped(thread);
        }
        trap
    }

    /// The breakpoints of a program in the `size` bytes at `address`, by offset from there.
    fn breakpoints_in(
        &mut self,
        image: Option<u32>,
        address: u64,
        size: usize,
    ) -> impl Iterator<Item = (usize, &mut Option<u8>)> {
        let range =
            image.map(|image| (image, address)..(image, address.saturating_add(size as u64)));
        let found = range.map(|range| self.breakpoints.range_mut(range)).into_iter().flatten();
        found.map(move |((_, at), original)| (crate::convert::index(at - address), original))
    }
}

impl<M: Machine> Kernel<M> {
    fn pause_at(&mut self, thread: ThreadKey, reason: Pause) {
        if !self.debugger.is_paused() {
            self.debugger.pause();
            self.report(&Event::Paused { thread: thread.id, reason });
        }
    }

    /// Puts the thread to step before all others, or pauses if it has made its step.
    pub(crate) fn schedule_step(&mut self) {
        match self.debugger.state {
            State::Stepping(thread) if self.can_run(thread) => self.switch_to(thread),
            State::Stepped(thread) if self.can_run(thread) => self.pause_at(thread, Pause::Step),
            _ => {}
        }
    }

    /// Readies the task of a thread that is about to run, or pauses instead.
    #[inline]
    pub(crate) fn debugger_lets_run(&mut self, thread: ThreadKey) -> bool {
        if self.debugger.state == State::Detached {
            return true;
        }
        let task = self.threads[thread].task;
        if self.debugger.named.as_mut().is_some_and(|named| named.remove(&task)) {
            self.pause_at(thread, Pause::Named);
            return false;
        }
        self.plant_breakpoints(task);
        true
    }

    fn is_adopted(&self, task: TaskKey) -> bool {
        self.tasks[task].image.is_some_and(|image| image as usize >= self.plan.images.len())
    }

    pub(super) fn adopt(&mut self, task: TaskId, image: u32) -> Option<()> {
        let task = self.tasks.find(task).filter(|_| image as usize >= self.plan.images.len())?;
        self.tasks[task].image = Some(image);
        Some(())
    }

    /// A loader names a task when it has replaced the task's program.
    pub(super) fn expect_new_program(&mut self, task: TaskKey) {
        if self.is_adopted(task) {
            self.tasks[task].image = None;
        }
        self.debugger.named.iter_mut().for_each(|named| _ = named.insert(task));
    }

    /// Shows the debugger an exception of an adopted task, whose handler may turn it into a signal.
    pub(crate) fn pause_before_handlers(
        &mut self,
        thread: ThreadKey,
        exception: Exception,
    ) -> bool {
        let pauses =
            self.debugger.state != State::Detached && self.is_adopted(self.threads[thread].task);
        if pauses {
            self.debugger.withheld.push((thread, exception));
            self.pause_at(thread, Pause::Exception(exception));
        }
        pauses
    }

    /// Whether a processor exception is the debugger's doing, and so has been dealt with.
    pub(crate) fn is_for_debugger(&mut self, key: ThreadKey, vector: u8) -> bool {
        let thread = &mut self.threads[key];
        let address = thread.registers.rip.wrapping_sub(1);
        let image = self.tasks[thread.task].image;
        if vector == vector::BREAKPOINT
            && self.debugger.breakpoints_in(image, address, 1).next().is_some()
        {
            thread.registers.rip = address;
            self.pause_at(key, Pause::Breakpoint);
            return true;
        }
        vector == vector::DEBUG && self.debugger.state == State::Stepped(key)
    }

    /// Shows the debugger an exception that nobody has handled. Returns `false` if there is none.
    pub(crate) fn pause_for(&mut self, thread: ThreadKey, exception: Exception) -> bool {
        let attached = self.debugger.state != State::Detached;
        if attached {
            self.debugger.fatal.push((thread, exception));
            self.pause_at(thread, Pause::Exception(exception));
        }
        attached
    }

    pub(super) fn resume(&mut self, step: Option<ThreadId>) -> Option<()> {
        let state = match step {
            Some(thread) => State::Stepping(self.threads.find(thread)?),
            None => State::Running,
        };
        self.proceed(state);
        Some(())
    }

    pub(super) fn detach(&mut self) -> Option<()> {
        while let Some((&(image, address), _)) = self.debugger.breakpoints.first_key_value() {
            self.clear_breakpoint(image, address)?;
        }
        self.debugger.catch(false);
        self.proceed(State::Detached);
        Some(())
    }

    fn proceed(&mut self, state: State) {
        self.debugger.state = state;
        for (thread, exception) in core::mem::take(&mut self.debugger.fatal) {
            if self.threads.contains(thread) {
                self.succumb(thread, exception);
            }
        }
        for (thread, exception) in core::mem::take(&mut self.debugger.withheld) {
            if self.threads.contains(thread) {
                self.raise_to_thread(thread, exception);
            }
        }
        self.settle();
    }

    fn tasks_running(&self, image: u32) -> Vec<TaskKey> {
        self.tasks
            .keys()
            .into_iter()
            .filter(|task| self.tasks[*task].image == Some(image))
            .collect()
    }

    /// Replaces the byte at `address` in a task, if it is `old`. A task that has put something else
    /// there, or cannot pay for a copy of the page, goes without.
    fn swap_byte(&mut self, task: TaskKey, address: u64, old: u8, new: u8) {
        let map = &mut self.tasks[task].map;
        if map.peek(address, 1) == [old] {
            let _ = map.poke(&mut self.machine, address, &[new]);
        }
    }

    pub(super) fn set_breakpoint(&mut self, image: u32, address: u64) -> Option<()> {
        let is_mapped = self.tasks_running(image).into_iter().any(|task| {
            self.tasks[task].map.regions.at_or_after(address).is_some_and(|it| it.start <= address)
        });
        let mut segments =
            self.plan.images.get(image as usize).into_iter().flat_map(|it| &it.segments);
        let is_planned = segments.any(|it| address.wrapping_sub(it.address) < it.size);
        (is_mapped || is_planned)
            .then(|| _ = self.debugger.breakpoints.entry((image, address)).or_default())
    }

    pub(super) fn clear_breakpoint(&mut self, image: u32, address: u64) -> Option<()> {
        if let Some(original) = self.debugger.breakpoints.remove(&(image, address))? {
            for task in self.tasks_running(image) {
                self.swap_byte(task, address, INT3, original);
            }
        }
        Some(())
    }

    #[cold]
    fn plant_breakpoints(&mut self, task: TaskKey) {
        let Some(image) = self.tasks[task].image else { return };
        let map = &self.tasks[task].map;
        let ours = self.debugger.breakpoints.range_mut((image, 0)..=(image, u64::MAX));
        let plantable = ours.filter_map(|(&(_, address), original)| {
            *original = original.or_else(|| map.peek(address, 1).pop());
            Some((address, (*original)?))
        });
        for (address, original) in Vec::from_iter(plantable) {
            self.swap_byte(task, address, original, INT3);
        }
    }

    pub(super) fn read_memory(&mut self, task: TaskId, address: u64, size: u32) -> Option<Answer> {
        let task = &self.tasks[self.tasks.find(task)?];
        let mut bytes = task.map.peek(address, size.min(LARGEST_READ) as usize);
        for (offset, original) in self.debugger.breakpoints_in(task.image, address, bytes.len()) {
            if let Some(original) = original.filter(|_| bytes[offset] == INT3) {
                bytes[offset] = original;
            }
        }
        Some(Answer::Memory(bytes.into()))
    }

    /// A breakpoint in the range stays, and will leave the new byte behind.
    pub(super) fn write_memory(&mut self, task: TaskId, address: u64, data: &[u8]) -> Option<()> {
        let key = self.tasks.find(task)?;
        let (task, mut data) = (&mut self.tasks[key], data.to_vec());
        for (offset, original) in self.debugger.breakpoints_in(task.image, address, data.len()) {
            *original = Some(core::mem::replace(&mut data[offset], INT3));
        }
        task.map.poke(&mut self.machine, address, &data).ok()
    }

    pub(super) fn read_registers(&self, thread: ThreadId) -> Option<Answer> {
        let thread = &self.threads[self.threads.find(thread)?];
        let floating = thread.float_image()[LEGACY_AREA].to_vec().into();
        Some(Answer::Registers { general: Box::new(thread.registers), floating })
    }

    pub(super) fn write_registers(
        &mut self,
        thread: ThreadId,
        general: Registers,
        floating: Option<&[u8]>,
    ) -> Option<()> {
        let key = self.threads.find(thread)?;
        let thread = &mut self.threads[key];
        if let Some(floating) = floating {
            let mut image = thread.float_image();
            image[LEGACY_AREA].copy_from_slice(floating.get(LEGACY_AREA)?);
            thread.set_float_image(&image);
        }
        thread.registers = general;
        // The debugger has taken the exception upon itself.
        self.debugger.withheld.retain(|(thread, _)| *thread != key);
        self.debugger.fatal.retain(|(thread, _)| *thread != key);
        Some(())
    }
}
