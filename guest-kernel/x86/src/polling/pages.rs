//! The helper's pages, and where they are mapped.
//!
//! | page | in ring 3, at [`STUB`] | in ring 0, at [`GATES`] | written by |
//! |---|---|---|---|
//! | code | the stub | the gates | nobody |
//! | second | the orders | the tables | the kernel |
//! | third | the report | the report | the helper, and so perhaps a task |

use core::arch::global_asm;
use core::mem::offset_of;
use core::sync::atomic::Ordering::Relaxed;

use machvm_abi::hypercall::helper::{GATES, IDT, STUB, TABLES, TSS};
use machvm_abi::hypercall::processor::{INTERRUPT_VECTOR, USER_CODE};
use machvm_abi::{PAGE_SIZE, Registers};
use machvm_mach::machine::INTERRUPT_FLAG;
use machvm_mach::machine::vector::OVERFLOW;

use crate::nucleus::{self, Frame, SYSTEM_CALL, VECTORS_WITH_ERROR};
use crate::page::{Page, Stack};
use crate::space::{BORROWED, PRESENT, ROOT_LEVEL, Table, USED, USER, WRITABLE};
use crate::{extended, pages};

/// Besides `int3`, only this gate is open to ring 3. A task's own use of it only drops translations.
pub(super) const SWITCH_VECTOR: u8 = OVERFLOW;
const GATE_SIZE: u64 = 64;

/// What that gate does, as an offset in its code.
#[derive(Clone, Copy)]
pub(super) enum Entry {
    LoadRoot = 0,
    DropPage = 32,
}

pub(super) fn aim_gate(entry: Entry) {
    let address = GATES + u64::from(SWITCH_VECTOR) * GATE_SIZE + entry as u64;
    let gate = TABLES_PAGE.word((IDT - TABLES) as usize + 16 * usize::from(SWITCH_VECTOR));
    gate.store(gate.load(Relaxed) & !0xffff | address & 0xffff, Relaxed);
}

// Offsets in the orders and in the report. A stack ends on a multiple of 16.
/// A count, above an [`Order`].
pub(super) const TURN: usize = 0;
const COMPONENTS: usize = 8;
pub(super) const ADDRESS: usize = 64;
pub(super) const VECTOR: usize = 72;
pub(super) const ERROR: usize = 80;
pub(super) const FRAME: usize = 88;
pub(super) const REGISTERS: usize = 128;
pub(super) const SELECTORS: usize = REGISTERS + size_of::<Registers>();
const INTERRUPTED: usize = 344;
pub(super) const EXTENDED: usize = 384;

// Offsets in the tables, after the TSS and the IDT.
/// What the next switch or interrupt loads into CR3, and what the last one did.
pub(super) const WANTED: usize = 0x400;
pub(super) const LOADED: usize = 0x408;
/// How many interrupts the helper has taken.
pub(super) const INTERRUPTS: usize = 0x410;
/// The address whose translation the gate is to drop, and the last one that it did.
pub(super) const UNWANTED: usize = 0x418;
pub(super) const DROPPED: usize = 0x420;
const TO_SAVE: usize = 0x440;
const TO_INTERRUPTED: usize = 0x480;

#[derive(Clone, Copy)]
pub(super) enum Order {
    /// Only say that you have seen this.
    Stay,
    /// Load the general registers, and run.
    Resume,
    /// Load the extended state first.
    Restore,
    /// Go through the gate.
    Switch,
}

pub(super) static ORDERS: Page = Page::new();
pub(super) static REPORT: Page = Page::new();
pub(super) static TABLES_PAGE: Page = Page::new();

// The stub takes the fifteen registers from `r8` to `rax` for the start of `Registers`.
const _: () = assert!(offset_of!(Registers, r8) == 0 && offset_of!(Registers, rax) == 14 * 8);

global_asm!(
    include_str!("helper.s"),
    vectors_with_error = const VECTORS_WITH_ERROR,
    switch_vector = const SWITCH_VECTOR,
    interrupt = const INTERRUPT_VECTOR,
    system_call = const SYSTEM_CALL,
    user_code = const USER_CODE,
    gate_size = const GATE_SIZE,
    turn = const TURN,
    components = const COMPONENTS,
    address = const ADDRESS,
    vector = const VECTOR,
    frame = const FRAME,
    registers = const REGISTERS,
    fs_base = const offset_of!(Registers, fs_base),
    gs_base = const offset_of!(Registers, gs_base),
    selectors = const SELECTORS,
    interrupted = const INTERRUPTED,
    extended = const EXTENDED,
    wanted = const WANTED,
    loaded = const LOADED,
    unwanted = const UNWANTED,
    dropped = const DROPPED,
    page_entry = const Entry::DropPage as u8,
    interrupts = const INTERRUPTS,
    to_save = const TO_SAVE,
    to_interrupted = const TO_INTERRUPTED,
    stay = const Order::Stay as u8,
    resume = const Order::Resume as u8,
    restore = const Order::Restore as u8,
);

unsafe extern "C" {
    safe static helper_gates: u8;
    safe static stub: u8;
    safe static stub_save: u8;
    safe static stub_interrupted: u8;
}

pub(super) fn reported_registers() -> Registers {
    // SAFETY: the place is in the page, and any bytes are `Registers`.
    unsafe { REPORT.place::<Registers>(REGISTERS).read_volatile() }
}

/// The page tables that lead to the stub.
#[derive(Clone, Copy)]
pub(super) struct Mapping {
    /// An address space with nothing but the helper's pages.
    pub(super) neutral: Table,
    /// What every task's root borrows, and the table under that.
    borrowed: Table,
    directory: Table,
}

fn link(table: Table) -> u64 {
    table.address() | PRESENT | WRITABLE | USER | USED
}

impl Mapping {
    /// Call it until it succeeds, which takes five pages that are free for a moment.
    pub(super) fn build() -> Option<Self> {
        const TABLES_NEEDED: u64 = 5;
        let fits = EXTENDED + extended::size() <= PAGE_SIZE as usize;
        (fits && pages::free_memory() >= 2 * TABLES_NEEDED * PAGE_SIZE).then_some(())?;
        let [neutral, own, borrowed, directory, lowest] =
            [(); TABLES_NEEDED as usize].map(|()| Table::allocate().expect("there is free memory"));
        // A task cannot tell from the machine's free memory how its calls are served.
        pages::discharge(TABLES_NEEDED);

        let code = |label: &u8| core::ptr::from_ref(label) as u64;
        for (index, (ring_0, ring_3)) in (0..).zip([
            (code(&helper_gates), code(&stub)),
            (TABLES_PAGE.address() | WRITABLE, ORDERS.address()),
            (REPORT.address() | WRITABLE, REPORT.address() | WRITABLE),
        ]) {
            nucleus::map_for_tasks(GATES + index * PAGE_SIZE, ring_0 | PRESENT | USED);
            lowest.set(STUB + index * PAGE_SIZE, 0, ring_3 | PRESENT | USER | USED);
        }
        directory.set(STUB, 1, link(lowest));
        own.set(STUB, 2, link(directory));
        neutral.set(STUB, ROOT_LEVEL, link(own));
        nucleus::share_with_task(neutral);

        let report = GATES + 2 * PAGE_SIZE + size_of::<Frame>() as u64;
        let stacks =
            [(Stack::Task, report + FRAME as u64), (Stack::Side, report + INTERRUPTED as u64)];
        TABLES_PAGE.describe_traps(
            (TSS - TABLES) as usize,
            &stacks,
            (IDT - TABLES) as usize,
            |vector| {
                let stack = if vector == INTERRUPT_VECTOR { Stack::Side } else { Stack::Task };
                (GATES + u64::from(vector) * GATE_SIZE, stack)
            },
        );
        for (frame, label) in [(TO_SAVE, &stub_save), (TO_INTERRUPTED, &stub_interrupted)] {
            let rip = STUB + code(label) - code(&stub);
            TABLES_PAGE.write(frame, Frame::ring_3(rip, INTERRUPT_FLAG | 2, 0));
        }
        TABLES_PAGE.write(WANTED, neutral.address());
        ORDERS.write(COMPONENTS, extended::components());
        Some(Self { neutral, borrowed, directory })
    }

    /// Gives or takes the stub in every task that has borrowed it.
    pub(super) fn show(self, shown: bool) {
        self.borrowed.set(STUB, 2, if shown { link(self.directory) } else { 0 });
    }

    /// Returns `false` if the task has pages of its own near the stub's address.
    pub(super) fn lend_to(self, root: Table) -> bool {
        let entry = link(self.borrowed) | BORROWED;
        if root.get(STUB, ROOT_LEVEL) == 0 {
            root.set(STUB, ROOT_LEVEL, entry);
        }
        root.get(STUB, ROOT_LEVEL) == entry
    }
}
