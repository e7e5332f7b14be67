//! The kernel's end of the protocol with the helper.
//!
//! The kernel gives an order by changing the turn in the orders, and the stub answers by copying it
//! to the report. A task can write the report and go on running, so the report proves nothing and
//! only ever describes the thread that could have forged it. Three things are proof, because ring
//! 0 writes them on its way to the stub: the root that it has loaded, the page that it has dropped,
//! and its count of interrupts. From any of them until the next order to run, no task's code runs.

use core::hint::spin_loop;
use core::mem::offset_of;
use core::sync::atomic::Ordering::{Acquire, Release, SeqCst};

use machvm_abi::Registers;
use machvm_abi::hypercall::Hypercall;
use machvm_abi::hypercall::processor::INTERRUPT_VECTOR;

use super::pages::*;
use crate::clock;
use crate::extended::{self, ExtendedState};
use crate::host::{self, shared};
use crate::nucleus::{Frame, Record};
use crate::space::Table;

/// A helper that has a processor does anything but run a task in much less than this.
const PATIENCE: u64 = 400_000;
/// How long a thread has to trap by itself once the host wants the kernel.
const GRACE: u64 = 100_000;
/// A thread that runs this long without a trap gains nothing from the helper.
const LONGEST_RUN: u64 = 2_000_000;

/// A bit that CR3 and `invlpg` ignore. It tells one use of an address from the last.
const AGAIN: u64 = 0x20;

/// Translations that the helper may have, and that its task's tables no longer give.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stale {
    Page(u64),
    Any,
}

pub(super) struct Helper {
    pub(super) mapping: Mapping,
    turn: u64,
    /// The address space that it is in.
    root: Table,
    /// The one whose registers the two pages hold, if any.
    tenant: Option<Table>,
    /// Whether it has loaded `root` but may not have reached the stub's loop.
    arriving: bool,
    /// Whether the host has kept it waiting for a processor.
    pub(super) has_stalled: bool,
    /// Whether a thread ran for [`LONGEST_RUN`].
    pub(super) is_needless: bool,
}

/// Spins until `done`, for at most about this many nanoseconds.
fn spin_until(nanoseconds: u64, mut done: impl FnMut() -> bool) -> bool {
    let deadline = clock::now() + nanoseconds;
    while !done() {
        if clock::now() > deadline {
            return done();
        }
        spin_loop();
    }
    true
}

impl Helper {
    pub(super) fn new(mapping: Mapping) -> Self {
        let (turn, root, tenant) = (0, mapping.neutral, None);
        Self {
            mapping,
            turn,
            root,
            tenant,
            arriving: false,
            has_stalled: false,
            is_needless: false,
        }
    }

    pub(super) fn root(&self) -> Table {
        self.root
    }

    /// Whether it is in `root`, or has registers from there.
    pub(super) fn has_been_in(&self, root: Table) -> bool {
        self.root == root || self.tenant == Some(root)
    }

    fn order(&mut self, order: Order) {
        self.turn = (self.turn | 0xff) + 1 + order as u64;
        ORDERS.word(TURN).store(self.turn, Release);
    }

    fn has_answered(&self) -> bool {
        REPORT.word(TURN).load(Acquire) == self.turn
    }

    /// Waits for what no task can delay, and lets the helper have our processor if it has none.
    fn wait_for(&mut self, done: impl Fn(&Self) -> bool) {
        if !spin_until(PATIENCE, || done(self)) {
            self.has_stalled = true;
            while !done(self) {
                host::call(Hypercall::AwaitHelper);
            }
        }
    }

    /// Gets the helper out of whatever it runs, and into the wanted root.
    fn interrupt(&mut self) {
        let taken = TABLES_PAGE.word(INTERRUPTS).load(Acquire);
        host::call(Hypercall::InterruptHelper);
        self.wait_for(|_| TABLES_PAGE.word(INTERRUPTS).load(Acquire) != taken);
        self.arriving = true;
    }

    /// Waits until the stub has stopped writing the report. A task may have foreseen any turn, so
    /// the answer is wiped first.
    fn await_arrival(&mut self) {
        if core::mem::take(&mut self.arriving) {
            REPORT.word(TURN).store(0, SeqCst);
            self.order(Order::Stay);
            self.wait_for(Self::has_answered);
        }
    }

    /// Whether a helper that the host has just woken is running. It has been in no task since.
    pub(super) fn is_prompt(&mut self, nanoseconds: u64) -> bool {
        self.order(Order::Stay);
        spin_until(nanoseconds, || self.has_answered())
    }

    /// Sends it through the gate with `address` in the word `asked`, and waits for that in `done`.
    fn pass_gate(&mut self, entry: Entry, asked: usize, done: usize, address: u64) {
        self.await_arrival();
        let is_same = TABLES_PAGE.word(asked).load(Acquire) == address;
        let address = address | if is_same { AGAIN } else { 0 };
        aim_gate(entry);
        TABLES_PAGE.word(asked).store(address, SeqCst);
        self.order(Order::Switch);
        if !spin_until(PATIENCE, || TABLES_PAGE.word(done).load(Acquire) == address) {
            self.has_stalled = true;
            self.interrupt();
            // That has dropped everything. An older address here would pass for a later proof.
            TABLES_PAGE.word(done).store(address, Release);
        }
        self.arriving = true;
    }

    /// Returns once the helper has loaded `root`, and so has dropped all its translations.
    pub(super) fn switch_to(&mut self, root: Table) {
        self.pass_gate(Entry::LoadRoot, WANTED, LOADED, root.address());
        self.root = root;
    }

    /// Returns once the helper has dropped these. Loading a root would have KVM look through every
    /// table that has changed, and trap the next change to each.
    pub(super) fn flush(&mut self, stale: Stale) {
        match stale {
            Stale::Page(address) => self.pass_gate(Entry::DropPage, UNWANTED, DROPPED, address),
            Stale::Any => self.switch_to(self.root),
        }
    }

    /// Leaves nothing of the last task in the two pages. The helper must have left that task.
    pub(super) fn evict(&mut self) {
        self.await_arrival();
        if self.tenant.take().is_some() {
            extended::recall();
            REPORT.clear_from(TURN + size_of::<u64>());
        }
    }

    /// Moves to the neutral root, so that the one that it was in may go, or be another task's.
    pub(super) fn leave(&mut self) {
        if self.root != self.mapping.neutral {
            self.switch_to(self.mapping.neutral);
        }
        self.evict();
    }

    /// As `nucleus::run`. `stale` is what the root that it is in has lost.
    pub(super) fn run(
        &mut self,
        root: Table,
        stale: Option<Stale>,
        registers: &mut Registers,
        extended: &mut ExtendedState,
    ) -> (Record, u64) {
        if root != self.root {
            self.switch_to(root);
        } else if let Some(stale) = stale {
            self.flush(stale);
        }
        self.await_arrival();
        if self.tenant != Some(root) {
            self.evict();
            self.tenant = Some(root);
        }
        let frame = Frame::ring_3(registers.rip, registers.rflags, registers.rsp);
        ORDERS.write(FRAME, frame);
        ORDERS.write(REGISTERS, *registers);
        // The switch's gate records no vector, and a trap of any kind records a code selector.
        REPORT.write(VECTOR, u64::from(SWITCH_VECTOR));
        REPORT.write(FRAME + offset_of!(Frame, cs), 0_u64);
        if extended.is_lent() {
            self.order(Order::Resume);
        } else {
            ORDERS.write(SELECTORS, extended.selectors());
            ORDERS.write_bytes(EXTENDED, extended.lend(REPORT.place(EXTENDED)));
            self.order(Order::Restore);
        }
        self.await_trap();

        let reported: Frame = REPORT.read(FRAME);
        if reported.cs == 0 {
            self.has_stalled |= self.is_needless;
            extended::recall();
            return (Record { vector: INTERRUPT_VECTOR, rax: registers.rax, error: 0, frame }, 0);
        }
        let Registers { rip, rflags, rsp, .. } = *registers;
        *registers = Registers { rip, rflags, rsp, ..reported_registers() };
        extended.has_run(REPORT.read(SELECTORS));
        let vector = REPORT.read(VECTOR);
        let error = if vector == SWITCH_VECTOR { 0 } else { REPORT.read(ERROR) };
        (Record { vector, rax: registers.rax, error, frame: reported }, REPORT.read(ADDRESS))
    }

    fn await_trap(&mut self) {
        let is_over = spin_until(LONGEST_RUN, || self.has_answered() || shared().interrupt.get());
        self.is_needless = !is_over;
        if is_over && spin_until(GRACE, || self.has_answered()) {
            return;
        }
        // On a host with one processor to share, the thread would otherwise never start.
        host::call(Hypercall::AwaitHelper);
        if !self.has_answered() {
            self.interrupt();
            self.await_arrival();
        }
    }
}
