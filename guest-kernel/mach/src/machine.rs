//! What the personality needs from the machine under it.
//!
//! The kernel binary implements this over the nucleus and the hypercall channel; tests implement it
//! over plain memory. The personality's own objects live on the global heap, which must not fail:
//! the personality keeps its use near [`Machine::memory`] by refusing work when
//! [`Machine::free_memory`] is low, and goes past it only briefly, to answer the host.

use alloc::vec::Vec;

use machvm_abi::Registers;
use machvm_abi::inspect::{Event, Request};

/// The processor's exception vectors.
pub mod vector {
    pub const DIVIDE: u8 = 0;
    pub const DEBUG: u8 = 1;
    pub const BREAKPOINT: u8 = 3;
    pub const OVERFLOW: u8 = 4;
    pub const BOUND: u8 = 5;
    pub const INVALID_OPCODE: u8 = 6;
    pub const GENERAL_PROTECTION: u8 = 13;
    pub const PAGE_FAULT: u8 = 14;
    pub const X87: u8 = 16;
    pub const SIMD: u8 = 19;
}

/// Bits of `rflags`.
pub const TRAP_FLAG: u64 = 1 << 8;
pub const INTERRUPT_FLAG: u64 = 1 << 9;

/// The value of MXCSR after reset: round to nearest, with all exceptions masked.
pub const DEFAULT_MXCSR: u32 = 0x1f80;
/// The x87 control word after reset.
pub const DEFAULT_X87_CONTROL: u16 = 0x37f;

/// A page of physical memory, freed when dropped. The personality unmaps a frame first.
///
/// A task may write the frames that it maps even while the kernel runs, so what is read twice may
/// differ. It never reaches one that it has lost, once anything is written or another task runs.
pub trait Frame {
    /// `offset + into.len()` is at most a page.
    fn read(&self, offset: usize, into: &mut [u8]);
    /// `offset + from.len()` is at most a page.
    fn write(&self, offset: usize, from: &[u8]);
    fn physical_address(&self) -> u64;
}

/// A task's hardware address space: a cache of its memory map, filled as the task faults.
///
/// The default value is empty and owns no memory. Addresses are page aligned and at most
/// [`Machine::USER_LIMIT`]. Whatever is mapped may be executed, as on GNU Mach.
pub trait AddressSpace<F>: Default {
    /// Maps or remaps one page. Returns `false` if there is no memory for a page table.
    #[must_use]
    fn map(&mut self, address: u64, frame: &F, writable: bool) -> bool;
    /// Takes time in proportion to the page tables in the range, not to its size.
    fn unmap(&mut self, start: u64, end: u64);
    /// Takes time in proportion to the page tables in the range, not to its size.
    fn write_protect(&mut self, start: u64, end: u64);
    /// The bytes of page tables that it holds.
    fn table_memory(&self) -> u64;
}

/// A thread's floating-point and vector registers. The default value is their state after reset.
pub trait ExtendedState: Default {
    /// The state in the standard form of `xsave`: at least 576 bytes, and the same for all threads.
    fn bytes(&self) -> &[u8];
    /// Replaces the state with `image`, which is as long as [`Self::bytes`] and comes from a task:
    /// whatever the processor would refuse to load is cleared.
    fn set_bytes(&mut self, image: &[u8]);
}

/// Why a task stopped running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trap {
    /// `syscall`. `rip` and `rflags` are those to return to, and so are `rcx` and `r11`.
    SystemCall,
    PageFault {
        address: u64,
        write: bool,
    },
    /// Any other processor exception, with its error code or zero.
    Exception {
        vector: u8,
        error: u64,
    },
    /// A tick has passed, or the host has a request or input.
    Interrupt,
}

/// What the console had to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// This many bytes, at least one.
    Data(usize),
    /// Nothing yet. The machine wakes or interrupts the kernel when there is more.
    Pending,
    /// There will never be more.
    End,
}

/// Why the host could not do what was asked of a disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DiskError;

pub trait Machine {
    type Frame: Frame;
    type AddressSpace: AddressSpace<Self::Frame>;
    type ExtendedState: ExtendedState;

    /// The end of a task's addresses.
    const USER_LIMIT: u64;

    /// Runs a thread until it traps, which it does with [`Trap::Interrupt`] about every 5 ms.
    ///
    /// A task controls every bit of `registers`. It runs in ring 3 with interrupts enabled whatever
    /// `rflags` says, and a non-canonical `rip` is its own general-protection fault. `space` is not
    /// empty.
    fn run(
        &mut self,
        space: &Self::AddressSpace,
        registers: &mut Registers,
        extended: &mut Self::ExtendedState,
    ) -> Trap;

    /// Lets [`Self::run`] go without ticks for this many nanoseconds, or until the next call.
    fn defer_ticks(&mut self, _nanoseconds: u64) {}

    /// Sleeps until `deadline` by [`Self::now`], a request, or input after [`Input::Pending`].
    /// It may return early.
    fn idle(&mut self, deadline: Option<u64>);

    /// Nanoseconds since boot. It never goes back, and is cheap enough to call on every trap.
    fn now(&self) -> u64;

    /// A zeroed frame, or `None` if there is no free memory.
    fn allocate_frame(&mut self) -> Option<Self::Frame>;

    /// The memory that the machine was given, in bytes.
    fn memory(&self) -> u64;

    /// That less all frames, page tables and live heap allocations. Cheap.
    fn free_memory(&self) -> u64;

    /// Queues console output, which reaches the host before any later event.
    fn write_console(&mut self, bytes: &[u8]);

    /// Takes what console input there is, without waiting. `into` is not empty.
    fn read_console(&mut self, into: &mut [u8]) -> Input;

    /// Fills `into` from the disk at this index in [`Plan::disks`](machvm_abi::boot::Plan::disks).
    /// `offset` counts bytes, and the range is within the disk.
    fn read_disk(&mut self, disk: u32, offset: u64, into: &mut [u8]) -> Result<(), DiskError>;

    /// Once this succeeds, the bytes outlast the VM's process.
    fn write_disk(&mut self, disk: u32, offset: u64, from: &[u8]) -> Result<(), DiskError>;

    /// Once this succeeds, all that was written outlasts the host.
    fn flush_disk(&mut self, disk: u32) -> Result<(), DiskError>;

    /// Has the host's service answer `request`, which fits the transfer buffer. Without a service
    /// the answer is empty.
    fn call_service(&mut self, request: &[u8]) -> Vec<u8>;

    /// The host's next request. Called after an interrupt or a sleep, until there is none.
    fn next_request(&mut self) -> Option<Request>;

    fn report(&mut self, event: &Event);
}
