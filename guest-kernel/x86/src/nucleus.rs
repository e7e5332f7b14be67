//! The nucleus, its tables, and the switch into a task and back.
//!
//! Every address space has the nucleus's code and a trap page at the same two supervisor addresses.
//! The trap page holds the GDT, the TSS, the IDT and the ring-0 stacks, and there are two of it:
//! one for the kernel's address space and one for all tasks'. Loading CR3 therefore also swaps the
//! IDT, so that `int3` means "run this task" only from the kernel, and swaps what lies under the
//! stack pointer, so that the frame for `iretq` is in place without an instruction to find it.

use core::arch::{global_asm, naked_asm};
use core::mem::offset_of;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use machvm_abi::Registers;
use machvm_abi::hypercall::layout::{BOOT_INFORMATION, KERNEL_ROOT};
use machvm_abi::hypercall::processor::{
    COMPATIBILITY_ENTRY, GDT, IDT, INTERRUPT_VECTOR, NUCLEUS, NUCLEUS_CODE, TRAP_PAGE, TSS,
    USER_CODE, USER_DATA,
};
use machvm_mach::machine::DEFAULT_MXCSR;
use machvm_mach::machine::vector::{BREAKPOINT, DEBUG, PAGE_FAULT};
use zerocopy::FromBytes;

use crate::extended::{self, ExtendedState};
use crate::page::{Page, Stack};
use crate::space::{PRESENT, ROOT_LEVEL, Table, USED, WRITABLE};
use crate::tlb;

/// In place of a vector: `syscall` entered ring 0. Only `rax` and `rsp` are recorded.
pub(crate) const SYSTEM_CALL: u8 = 0xff;
/// In place of a vector: only `rax` is recorded.
pub(crate) const NONSENSE: u8 = 0xfe;

const VECTORS: u8 = INTERRUPT_VECTOR + 1;
/// A bit for each exception that pushes an error code.
pub(crate) const VECTORS_WITH_ERROR: u64 = 0x6022_7d00;

// Offsets in the page of code.
const RESUME_ENTRY: u64 = 0x80;
const TASK_ENTRIES: u64 = 0xa0;
const ENTRY_SIZE: u64 = 32;
const KERNEL_ENTRIES: u64 = TASK_ENTRIES + VECTORS as u64 * ENTRY_SIZE;

// Offsets in a trap page. A stack ends on a multiple of 16, as the processor would make it.
/// Where a task's trap is recorded. On the kernel's side, from `rax` on, the frame that enters it.
const TASK_RECORD: usize = 0x400;
/// Where the kernel's `int3` leaves the stack. On the tasks' side, the `Resumption`.
const RESUMPTION: usize = 0x448;
/// Where a fault of the kernel is recorded. On the tasks' side, the debug trap's stack.
const SIDE_RECORD: usize = 0x480;
/// The frame that enters `report_fault`.
const REPORT_FRAME: usize = 0x4c0;

/// What the processor pushes on a trap and `iretq` pops.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(crate) struct Frame {
    pub(crate) rip: u64,
    pub(crate) cs: u64,
    pub(crate) rflags: u64,
    pub(crate) rsp: u64,
    ss: u64,
}

impl Frame {
    pub(crate) fn ring_3(rip: u64, rflags: u64, rsp: u64) -> Self {
        Self { rip, cs: USER_CODE.into(), rflags, rsp, ss: USER_DATA.into() }
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(crate) struct Record {
    pub(crate) vector: u8,
    pub(crate) rax: u64,
    pub(crate) error: u64,
    pub(crate) frame: Frame,
}

#[repr(C)]
struct Resumption {
    rax: u64,
    frame: Frame,
}

global_asm!(
    include_str!("nucleus.s"),
    kernel_root = const KERNEL_ROOT,
    kernel_root_unflushed = const KERNEL_ROOT | tlb::KEEP,
    vectors = const VECTORS,
    vectors_with_error = const VECTORS_WITH_ERROR,
    system_call = const SYSTEM_CALL,
    nonsense = const NONSENSE,
    compatibility_entry = const COMPATIBILITY_ENTRY - NUCLEUS,
    resume_entry = const RESUME_ENTRY,
    task_entries = const TASK_ENTRIES,
    kernel_entries = const KERNEL_ENTRIES,
    entry_size = const ENTRY_SIZE,
    task_record = const TASK_RECORD,
    side_record = const SIDE_RECORD,
    report_frame = const REPORT_FRAME,
    record_size = const size_of::<Record>(),
    rax = const offset_of!(Record, rax),
    rsp = const offset_of!(Record, frame.rsp),
);

unsafe extern "C" {
    /// The nucleus's code, in the kernel's image: without context identifiers, and with them.
    safe static nuclei: [[u8; 4096]; 2];
    /// The place in `switch` at which the nucleus enters the kernel.
    safe static kernel_entry: u8;
}

/// The nucleus as one kind of address space has it.
struct Side {
    trap_page: Page,
    /// The entry of a root that maps it.
    root_entry: AtomicU64,
    lowest_table: AtomicU64,
}

static KERNEL: Side = Side::new();
static TASKS: Side = Side::new();

impl Side {
    const fn new() -> Self {
        Self {
            trap_page: Page::new(),
            root_entry: AtomicU64::new(0),
            lowest_table: AtomicU64::new(0),
        }
    }

    /// `gate` gives a vector's entry point and stack.
    fn build(&self, gate: impl Fn(u8) -> (u64, Stack)) {
        let page = &self.trap_page;
        let offset = |address| (address - TRAP_PAGE) as usize;
        // Flat 64-bit segments, already marked as accessed. Ring 0's stack segment follows its code.
        for (selector, descriptor) in [
            (NUCLEUS_CODE, 0x00af_9b00_0000_ffff_u64),
            (NUCLEUS_CODE + 8, 0x00cf_9300_0000_ffff),
            (USER_DATA, 0x00cf_f300_0000_ffff),
            (USER_CODE, 0x00af_fb00_0000_ffff),
        ] {
            page.write(offset(GDT) + usize::from(selector & !7), descriptor);
        }
        let stacks = [
            (Stack::Task, TASK_RECORD + size_of::<Record>()),
            (Stack::Resume, RESUMPTION + size_of::<Frame>()),
            (Stack::Side, SIDE_RECORD + size_of::<Record>()),
        ];
        let stacks = stacks.map(|(stack, end)| (stack, TRAP_PAGE + end as u64));
        page.describe_traps(offset(TSS), &stacks, offset(IDT), gate);

        let table_with = |level, entry| {
            let table = Table::allocate().expect("no memory for the nucleus's page tables");
            table.set(NUCLEUS, level, entry | PRESENT | USED);
            table
        };
        let lowest = table_with(0, nuclei[usize::from(tlb::is_tagged())].as_ptr() as u64);
        lowest.set(TRAP_PAGE, 0, page.address() | PRESENT | WRITABLE | USED);
        self.lowest_table.store(lowest.address(), Relaxed);
        let top = (1..ROOT_LEVEL)
            .fold(lowest, |lower, level| table_with(level, lower.address() | WRITABLE));
        self.root_entry.store(top.address() | PRESENT | WRITABLE | USED, Relaxed);
    }

    fn link(&self, root: Table) {
        root.set(NUCLEUS, ROOT_LEVEL, self.root_entry.load(Relaxed));
    }
}

/// From here on a fault in the kernel is reported as a panic.
pub(crate) fn install() {
    let entry = |entries, vector| NUCLEUS + entries + u64::from(vector) * ENTRY_SIZE;
    TASKS.build(|vector| {
        (entry(TASK_ENTRIES, vector), if vector == DEBUG { Stack::Side } else { Stack::Task })
    });
    KERNEL.build(|vector| match vector {
        BREAKPOINT => (NUCLEUS + RESUME_ENTRY, Stack::Resume),
        _ => (entry(KERNEL_ENTRIES, vector), Stack::Side),
    });
    // Interrupts stay off in the kernel. A fault's report overwrites the kernel's oldest frames.
    let frame = |rip| Frame::ring_3(rip, 2, BOOT_INFORMATION - 8);
    let page = &KERNEL.trap_page;
    page.write(TASK_RECORD + offset_of!(Record, rax), frame(&raw const kernel_entry as u64));
    page.write(REPORT_FRAME, frame(report_fault as *const () as u64));
    // SAFETY: that is the kernel's root, for ever.
    KERNEL.link(unsafe { Table::at(KERNEL_ROOT) });
}

/// Maps the nucleus in a task's address space.
pub(crate) fn share_with_task(root: Table) {
    TASKS.link(root);
}

/// Adds a page near the nucleus to every task's address space.
pub(crate) fn map_for_tasks(address: u64, entry: u64) {
    // SAFETY: `install` made that table, for ever.
    unsafe { Table::at(TASKS.lowest_table.load(Relaxed)) }.set(address, 0, entry);
}

extern "C" fn report_fault(cr2: u64) -> ! {
    let Record { vector, error, frame: Frame { rip, rsp, .. }, .. } =
        KERNEL.trap_page.read(SIDE_RECORD);
    panic!(
        "exception {vector} in the kernel: rip {rip:#x}, rsp {rsp:#x}, error {error:#x}, cr2 {cr2:#x}"
    );
}

/// Runs a task until it traps. Returns the record of that and, after a page fault, its address.
/// `rax`, `rip`, `rflags` and `rsp` are in the record; the rest of `registers` is updated.
///
/// # Safety
///
/// `root` is a task's, `rip` and the two bases are canonical, and `rflags` grants no privilege.
#[inline]
pub(crate) unsafe fn run(
    root: Table,
    registers: &mut Registers,
    extended: &mut ExtendedState,
) -> (Record, u64) {
    let page = &TASKS.trap_page;
    let frame = Frame::ring_3(registers.rip, registers.rflags, registers.rsp);
    page.write(RESUMPTION, Resumption { rax: registers.rax, frame });
    page.write(TASK_RECORD + offset_of!(Record, vector), PAGE_FAULT);
    let area = extended.load();
    // SAFETY: the caller vouches for the registers and the root, and its type for the area.
    let address = unsafe { switch(registers, area, tlb::cr3_for(root)) };
    extended.save_selectors();
    (page.read(TASK_RECORD), address)
}

/// The kernel's stack pointer while a task runs.
static KERNEL_STACK: AtomicU64 = AtomicU64::new(0);

/// Defines `switch`, given the registers that need no special care.
macro_rules! define_switch {
    ($($register:ident)*) => {
        /// Loads the registers that the kernel uses too, leaves through the nucleus, and on coming
        /// back saves them and restores the control state that compiled code relies on.
        #[unsafe(naked)]
        unsafe extern "C" fn switch(
            registers: &mut Registers,
            area: *mut u8,
            cr3: u64,
        ) -> u64 {
            naked_asm!(
                "push rbx; push rbp; push r12; push r13; push r14; push r15",
                "push rsi; push rdi",
                "mov [rip + {stack}], rsp",
                ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15",
                r"movaps xmm\n, [rsi + {xmm} + 16 * \n]",
                ".endr",
                "ldmxcsr [rsi + {mxcsr}]",
                "mov rax, [rdi + {fs_base}]; wrfsbase rax",
                "mov rax, [rdi + {gs_base}]; wrgsbase rax",
                "mov rax, rdx",
                $(concat!("mov ", stringify!($register), ", [rdi + {", stringify!($register), "}]"),)*
                "mov rdi, [rdi + {rdi}]",
                "int3",

                ".globl kernel_entry",
                "kernel_entry:",
                "mov rsp, [rip + {stack}]",
                "push rdi; mov rdi, [rsp + 8]; pop qword ptr [rdi + {rdi}]",
                $(concat!("mov [rdi + {", stringify!($register), "}], ", stringify!($register)),)*
                "mov r8, rax",
                "rdfsbase rax; mov [rdi + {fs_base}], rax",
                "rdgsbase rax; mov [rdi + {gs_base}], rax",
                "pop rdi; pop rsi",
                ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15",
                r"movaps [rsi + {xmm} + 16 * \n], xmm\n",
                ".endr",
                "stmxcsr [rsi + {mxcsr}]",
                "push {default_mxcsr}; ldmxcsr [rsp]; pop rax",
                "mov rax, r8",
                "pop r15; pop r14; pop r13; pop r12; pop rbp; pop rbx",
                "ret",
                stack = sym KERNEL_STACK,
                xmm = const extended::XMM,
                mxcsr = const extended::MXCSR,
                default_mxcsr = const DEFAULT_MXCSR,
                fs_base = const offset_of!(Registers, fs_base),
                gs_base = const offset_of!(Registers, gs_base),
                rdi = const offset_of!(Registers, rdi),
                $($register = const offset_of!(Registers, $register),)*
            )
        }
    };
}

define_switch!(rbx rcx rdx rsi rbp r8 r9 r10 r11 r12 r13 r14 r15);
