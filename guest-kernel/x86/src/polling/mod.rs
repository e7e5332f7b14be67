//! Calls without a switch: tasks run on a second processor, the helper, while the kernel polls.
//!
//! Where `syscall` stays in ring 3, it can land in a stub that puts the registers in a page and
//! spins until the kernel has put the next thread's in another. A call that goes on in the same
//! task then needs no ring 0 at all, and one that goes on in another needs it once and not twice.
//!
//! That takes two of the host's processors, so this module turns it on only while calls come thick
//! and the host has one to spare. [`helper`] is the protocol, and [`pages`] its memory.
//!
//! A task may keep running after it has reported a trap. So a page that it has lost is not written,
//! reused or released until the helper has dropped its translations: see [`settle`].

mod helper;
mod pages;

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use machvm_abi::hypercall::{Hypercall, Polling};
use machvm_abi::{PAGE_SIZE, Registers};
use machvm_mach::machine::TRAP_FLAG;

use self::helper::{Helper, Stale};
use self::pages::Mapping;
use crate::extended::ExtendedState;
use crate::global::Global;
use crate::nucleus::Record;
use crate::space::Table;
use crate::{clock, host};

const MILLISECOND: u64 = 1_000_000;

/// Polling starts after this many calls, if they came within this long.
const BURST: u32 = 64;
const BURST_TIME: u64 = 8 * MILLISECOND;
/// The first start makes a processor and a thread, which a short run would not earn back.
const FIRST_BURST: u32 = 256;
/// How long the host may take to wake the helper.
const START_TIME: u64 = MILLISECOND;
/// How often the host is asked whether it still has a processor to spare.
const REVIEW: u64 = 5 * MILLISECOND;
/// The pause after a refusal or a stall. It doubles with each, and halves with each good review.
const SHORTEST_PAUSE: u64 = 4 * MILLISECOND;
const LONGEST_PAUSE: u64 = 512 * MILLISECOND;

static STATE: Global<State> = Global::new(State {
    helper: None,
    is_on: false,
    calls: 0,
    burst_start: 0,
    next_question: 0,
    pause: SHORTEST_PAUSE,
    stale: None,
    has_settled: false,
});

/// A bit for each page that the helper may still reach though its task has lost it. Pages share
/// bits, which at worst costs a needless flush.
static LOST: [AtomicU64; 32] = [const { AtomicU64::new(0) }; _];

fn lost_bit(page: u64) -> (&'static AtomicU64, u64) {
    let number = page / PAGE_SIZE;
    (&LOST[(number / 64) as usize % LOST.len()], 1 << (number % 64))
}

struct State {
    helper: Option<Helper>,
    is_on: bool,
    /// Of the burst that is being counted.
    calls: u32,
    burst_start: u64,
    /// When the host may next be asked for a processor.
    next_question: u64,
    pause: u64,
    stale: Option<Stale>,
    /// Whether [`settle`] has had to act since a task last ran.
    has_settled: bool,
}

fn is_forced() -> bool {
    host::information().polling == Polling::Always as u64
}

impl State {
    fn active(&mut self) -> Option<&mut Helper> {
        self.helper.as_mut().filter(|_| self.is_on)
    }

    /// Returns what the helper has to drop, which the caller then sees to.
    fn take_stale(&mut self) -> Option<Stale> {
        self.stale.take().inspect(|_| LOST.iter().for_each(|word| word.store(0, Relaxed)))
    }

    fn start(&mut self) {
        if self.helper.is_none() {
            self.helper = Mapping::build().map(Helper::new);
        }
        let Some(helper) = &mut self.helper else { return };
        if host::call(Hypercall::RunHelper { root: helper.mapping.neutral.address() }) == 0 {
            self.next_question = clock::now() + SHORTEST_PAUSE;
        } else if helper.is_prompt(START_TIME) || is_forced() {
            while !helper.is_prompt(START_TIME) {
                host::call(Hypercall::AwaitHelper);
            }
            helper.mapping.show(true);
            (helper.has_stalled, helper.is_needless, self.is_on) = (false, false, true);
            self.next_question = clock::now() + REVIEW;
        } else {
            host::call(Hypercall::StopHelper);
            self.back_off();
        }
    }

    fn stop(&mut self) {
        let Some(helper) = self.active() else { return };
        helper.leave();
        helper.mapping.show(false);
        host::call(Hypercall::StopHelper);
        self.take_stale();
        (self.is_on, self.calls, self.next_question) = (false, 0, 0);
    }

    fn back_off(&mut self) {
        self.next_question = clock::now() + self.pause;
        self.pause = LONGEST_PAUSE.min(2 * self.pause);
    }

    /// Stops if polling does not pay.
    fn review(&mut self) {
        let (due, now) = (self.next_question, clock::now());
        let Some(helper) = self.active().filter(|_| !is_forced()) else { return };
        let root = helper.mapping.neutral.address();
        if helper.has_stalled || now >= due && host::call(Hypercall::RunHelper { root }) == 0 {
            self.stop();
            self.back_off();
        } else if helper.is_needless {
            self.stop();
        } else if now >= due {
            self.next_question = now + REVIEW;
            self.pause = SHORTEST_PAUSE.max(self.pause / 2);
        }
    }
}

/// Counts a call that was served by a switch, and whose `syscall` stayed in ring 3.
pub(crate) fn count_call() {
    if host::information().polling == Polling::Never as u64 {
        return;
    }
    let state = &mut *STATE.borrow();
    state.calls += 1;
    if state.calls < if state.helper.is_some() { BURST } else { FIRST_BURST } && !is_forced() {
        return;
    }
    let now = clock::now();
    let time = now - core::mem::replace(&mut state.burst_start, now);
    let is_thick = time * u64::from(BURST) < BURST_TIME * u64::from(state.calls);
    state.calls = 0;
    if is_forced() || is_thick && now >= state.next_question {
        state.start();
    }
}

/// As `nucleus::run`, with the same conditions. Returns `None` if that must run the thread.
#[inline]
pub(crate) fn run(
    root: Table,
    registers: &mut Registers,
    extended: &mut ExtendedState,
) -> Option<(Record, u64)> {
    let state = &mut *STATE.borrow();
    state.active()?;
    state.review();
    state.has_settled = false;
    let stale = state.take_stale();
    let helper = state.active()?;
    // A single step would strike in the stub.
    if registers.rflags & TRAP_FLAG != 0 || !helper.mapping.lend_to(root) {
        state.stop();
        return None;
    }
    Some(helper.run(root, stale, registers, extended))
}

/// Lets the host have its processor back.
pub(crate) fn stop() {
    STATE.borrow().stop();
}

/// Notes that an entry under `root` has lost a right, or the page that it led to. `address` is what
/// it translates, if it is of the lowest level.
pub(crate) fn forget(root: Table, address: Option<u64>, lost: Option<u64>) {
    let state = &mut *STATE.borrow();
    if state.active().is_some_and(|helper| helper.root() == root) {
        let only = address.map(Stale::Page).filter(|it| state.stale.is_none_or(|old| old == *it));
        state.stale = only.or(Some(Stale::Any));
        if let Some((word, bit)) = lost.map(lost_bit) {
            word.store(word.load(Relaxed) | bit, Relaxed);
        }
    }
}

/// Gets the helper out of `root`, which is about to lose the stub or to be another task's.
pub(crate) fn leave(root: Table) {
    let state = &mut *STATE.borrow();
    if let Some(helper) = state.active().filter(|helper| helper.has_been_in(root)) {
        helper.leave();
        state.take_stale();
    }
}

/// Returns once no task can reach the frame or table at `page` by a mapping that it has lost.
#[inline]
pub(crate) fn settle(page: u64) {
    let (word, bit) = lost_bit(page);
    if word.load(Relaxed) & bit != 0 {
        settle_all();
    }
}

/// The same for every page.
#[cold]
pub(crate) fn settle_all() {
    let state = &mut *STATE.borrow();
    if let Some(stale) = state.take_stale() {
        // A call that does this again and again is better off with the helper out of the way.
        let again = core::mem::replace(&mut state.has_settled, true);
        match state.active() {
            Some(helper) if again => helper.switch_to(helper.mapping.neutral),
            Some(helper) => helper.flush(stale),
            None => {}
        }
    }
}
