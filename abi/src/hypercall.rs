//! How the host starts the kernel, and how the two talk.
//!
//! The kernel starts in ring 3 with its memory mapped one to one. It calls the host by writing a
//! [`Hypercall`] to [`layout::DOORBELL`]; everything else passes through [`Shared`] and the
//! transfer buffer. Host threads run at the same time as the guest, so all of `Shared` is atomic,
//! and no value that either side can store there makes the other panic or reach out of bounds.

use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use zerocopy::{FromBytes, Immutable, IntoBytes};

/// Guest-physical addresses, which are also the kernel's virtual ones.
pub mod layout {
    /// The kernel's address space is made of these, and an [`Area`](super::Area) grows by them.
    pub const LARGE_PAGE: u64 = 0x20_0000;
    /// A page without memory behind it. Only the kernel's address space maps it.
    pub const DOORBELL: u64 = 0x1_0000;
    /// The top page table of the kernel's address space. The rest follow it.
    pub const KERNEL_ROOT: u64 = 0x1_1000;
    /// The bottom of the kernel's stack. What lies just below is not mapped.
    pub const STACK: u64 = 0x20_0000;
    /// A [`BootInformation`](super::BootInformation), above the stack.
    pub const BOOT_INFORMATION: u64 = 0x24_0000;
    /// A [`Shared`](super::Shared).
    pub const SHARED: u64 = 0x24_1000;
    /// The buffer through which requests, events and panic messages pass, a chunk at a time.
    pub const TRANSFER: u64 = 0x26_0000;
    pub const TRANSFER_SIZE: usize = 0x4_0000;
    /// Where the kernel's ELF segments may lie.
    pub const IMAGE: core::ops::Range<u64> = 0x2a_0000..0x100_0000;
}

/// What the host loads into the processor. The kernel puts the tables and the code in place.
pub mod processor {
    /// The nucleus's page of code, in every address space. `syscall` enters at its first byte.
    pub const NUCLEUS: u64 = 0xffff_8000_0000_0000;
    /// Where `syscall` would enter from compatibility mode.
    pub const COMPATIBILITY_ENTRY: u64 = NUCLEUS + 0x40;
    /// The nucleus's page of data: the three tables below, and its stacks.
    pub const TRAP_PAGE: u64 = NUCLEUS + 0x1000;
    pub const GDT: u64 = TRAP_PAGE;
    pub const GDT_LIMIT: u16 = 7 * 8 - 1;
    pub const TSS: u64 = TRAP_PAGE + 0x80;
    pub const TSS_LIMIT: u16 = 103;
    pub const IDT: u64 = TRAP_PAGE + 0x100;
    pub const IDT_LIMIT: u16 = (INTERRUPT_VECTOR as u16 + 1) * 16 - 1;
    /// The host's one interrupt.
    pub const INTERRUPT_VECTOR: u8 = 32;

    // These are Linux's selectors, which a task sees anyway where KVM runs ring 3 natively.
    pub const NUCLEUS_CODE: u16 = 0x10;
    pub const USER_DATA: u16 = 0x2b;
    pub const USER_CODE: u16 = 0x33;
}

/// What the host loads into the helper, a second processor for tasks. It shares the GDT.
pub mod helper {
    use super::processor::NUCLEUS;

    /// Where it starts, in ring 3, and where its `syscall` enters. Three pages of a task's addresses
    /// that no program is likely to choose.
    pub const STUB: u64 = 0x6b9d_3e7a_c000;
    /// Its page of code for ring 0, and the page with its two tables.
    pub const GATES: u64 = NUCLEUS + 0x2000;
    pub const TABLES: u64 = GATES + 0x1000;
    pub const TSS: u64 = TABLES + 0x80;
    pub const IDT: u64 = TABLES + 0x100;
    /// Nothing is here.
    pub const COMPATIBILITY_ENTRY: u64 = NUCLEUS + 0x8000;
}

/// When the kernel may serve calls by polling, with tasks on the helper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Polling {
    Never,
    /// While it pays.
    Auto,
    /// Whenever it can, for tests and measurements.
    Always,
}

/// A range of guest-physical addresses that gets memory from its start, by [`Hypercall::Back`].
#[derive(Clone, Copy, Debug, FromBytes, Immutable, IntoBytes)]
#[repr(C)]
pub struct Area {
    pub start: u64,
    /// Where memory ends so far.
    pub backed: u64,
    pub end: u64,
}

#[derive(Clone, Copy, Debug, FromBytes, Immutable, IntoBytes)]
#[repr(C)]
pub struct BootInformation {
    /// The bytes that the kernel may use.
    pub memory: u64,
    /// The address of a [`Plan`](crate::boot::Plan) in postcard's encoding.
    pub plan: u64,
    pub plan_size: u64,
    pub heap: Area,
    /// For frames and page tables.
    pub pages: Area,
    /// The rate of the time-stamp counter.
    pub kilohertz: u64,
    /// Where each component of the extended state ends in the standard form of `xsave`. The guest's
    /// `cpuid` may omit components that a task can reach all the same.
    pub extended_state_ends: [u32; 32],
    /// 1 if process-context identifiers are on, and else 0.
    pub has_context_ids: u64,
    /// A [`Polling`].
    pub polling: u64,
}

/// What [`Hypercall::ReadDisk`] and [`Hypercall::WriteDisk`] find in the transfer buffer.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, IntoBytes)]
#[repr(C)]
pub struct DiskTransfer {
    /// An index in [`Plan::disks`](crate::boot::Plan::disks).
    pub disk: u64,
    /// In bytes from the disk's start.
    pub offset: u64,
    /// Where the bytes are in the guest: on its stack, or anywhere from the transfer buffer on.
    pub address: u64,
    pub length: u64,
}

/// The memory that both sides use while the guest runs.
#[repr(C)]
pub struct Shared {
    /// What the last hypercall returned.
    pub result: AtomicU64,
    /// The host sets this to interrupt, and the kernel clears it before it looks for the cause.
    /// The processor's interrupt only gets the kernel out of a task.
    pub interrupt: Flag,
    /// Whether [`Hypercall::FetchRequest`] has anything to fetch.
    pub request_waiting: Flag,
    /// The kernel holds output that did not fit, and wants an interrupt when there is room.
    pub output_waiting: Flag,
    /// A task is waiting to read the console.
    pub input_wanted: Flag,
    /// Nothing more will be put into `input`.
    pub input_ended: Flag,
    pub input: Ring<0x4000>,
    pub output: Ring<0x1_0000>,
    /// For how many more nanoseconds the kernel needs no tick. It sets this whenever it enters a
    /// task, and the host counts it down.
    pub quiet: AtomicU64,
}

const _: () = assert!(layout::SHARED + size_of::<Shared>() as u64 <= layout::TRANSFER);

/// An atomic boolean for which every bit pattern is valid.
#[repr(transparent)]
pub struct Flag(AtomicU32);

impl Flag {
    pub fn get(&self) -> bool {
        self.0.load(SeqCst) != 0
    }

    pub fn set(&self, value: bool) {
        self.0.store(value.into(), SeqCst);
    }
}

/// A queue of bytes with one writer and one reader. `SIZE` is a power of two.
#[repr(C)]
pub struct Ring<const SIZE: usize> {
    written: AtomicU32,
    read: AtomicU32,
    bytes: [AtomicU8; SIZE],
}

impl<const SIZE: usize> Ring<SIZE> {
    /// Appends as much of `bytes` as fits, and returns how much that is.
    pub fn push(&self, bytes: &[u8]) -> usize {
        let mut position = self.written.load(SeqCst);
        let count = bytes.len().min(SIZE - self.length());
        for &byte in &bytes[..count] {
            self.bytes[position as usize % SIZE].store(byte, Relaxed);
            position = position.wrapping_add(1);
        }
        self.written.store(position, SeqCst);
        count
    }

    /// Moves the oldest bytes to `into`, and returns how many there were.
    pub fn pop(&self, into: &mut [u8]) -> usize {
        let mut position = self.read.load(SeqCst);
        let count = into.len().min(self.length());
        for byte in &mut into[..count] {
            *byte = self.bytes[position as usize % SIZE].load(Relaxed);
            position = position.wrapping_add(1);
        }
        self.read.store(position, SeqCst);
        count
    }

    pub fn is_empty(&self) -> bool {
        self.length() == 0
    }

    fn length(&self) -> usize {
        (self.written.load(SeqCst).wrapping_sub(self.read.load(SeqCst)) as usize).min(SIZE)
    }
}

/// A call from the kernel to the host. Lengths count bytes at the start of the transfer buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hypercall {
    /// A chunk of an [`Event`](crate::inspect::Event) in postcard's encoding, with more to come.
    EventPart {
        length: usize,
    },
    /// An event's last chunk.
    EventEnd {
        length: usize,
    },
    /// Puts the next chunk of the oldest request in the transfer buffer and returns its length. A
    /// chunk that fills the buffer is not the last.
    FetchRequest,
    /// Sleeps until an interrupt, or for this long. It may return early.
    Idle {
        nanoseconds: Option<u64>,
    },
    /// Sleeps until an interrupt, because the output ring is full.
    ConsoleFull,
    /// Gives an [`Area`] memory up to at least `end`, and returns where its memory now ends.
    Back {
        end: u64,
    },
    /// Gives the host the memory under some pages of the areas, which then read as zero. Each range
    /// is two words, its start and its end.
    Release {
        length: usize,
    },
    /// The kernel cannot go on, for the reason given as text.
    Panic {
        length: usize,
    },
    /// Carries out a [`DiskTransfer`]. Like the next two, it returns 1 if it succeeded, and else 0.
    ReadDisk,
    WriteDisk,
    /// Makes what was written to the disk outlast the host.
    FlushDisk {
        disk: u32,
    },
    /// Replaces a request to the host's service with its answer, and returns the answer's length.
    Service {
        length: usize,
    },
    /// Returns 1 and lets the [`helper`] run, if the host has a processor to spare for it, and
    /// else returns 0. The first time, it starts on the page tables at `root`.
    RunHelper {
        root: u64,
    },
    /// Has the helper stand still soon, wherever it is.
    StopHelper,
    /// Sends the helper the interrupt, once it can take it.
    InterruptHelper,
    /// Sleeps for a moment, so that the helper may have this processor.
    AwaitHelper,
}

impl Hypercall {
    const LARGEST_ARGUMENT: u64 = u64::MAX >> 8;

    /// The word to write to the doorbell: a number in the low byte, under an argument.
    pub fn encode(self) -> u64 {
        let (number, argument) = match self {
            Self::EventPart { length } => (1, length as u64),
            Self::EventEnd { length } => (2, length as u64),
            Self::FetchRequest => (3, 0),
            Self::Idle { nanoseconds: None } => (4, 0),
            Self::Idle { nanoseconds: Some(nanoseconds) } => (5, nanoseconds),
            Self::ConsoleFull => (6, 0),
            Self::Back { end } => (7, end),
            Self::Panic { length } => (8, length as u64),
            Self::Release { length } => (9, length as u64),
            Self::ReadDisk => (10, 0),
            Self::WriteDisk => (11, 0),
            Self::FlushDisk { disk } => (12, disk.into()),
            Self::Service { length } => (13, length as u64),
            Self::RunHelper { root } => (14, root),
            Self::StopHelper => (15, 0),
            Self::InterruptHelper => (16, 0),
            Self::AwaitHelper => (17, 0),
        };
        argument.min(Self::LARGEST_ARGUMENT) << 8 | number
    }

    /// Refuses an unknown number, and a length beyond the transfer buffer.
    pub fn decode(word: u64) -> Option<Self> {
        let argument = word >> 8;
        let length = usize::try_from(argument).ok().filter(|&it| it <= layout::TRANSFER_SIZE);
        Some(match word & 0xff {
            1 => Self::EventPart { length: length? },
            2 => Self::EventEnd { length: length? },
            3 => Self::FetchRequest,
            4 => Self::Idle { nanoseconds: None },
            5 => Self::Idle { nanoseconds: Some(argument) },
            6 => Self::ConsoleFull,
            7 => Self::Back { end: argument },
            8 => Self::Panic { length: length? },
            9 => Self::Release { length: length? },
            10 => Self::ReadDisk,
            11 => Self::WriteDisk,
            12 => Self::FlushDisk { disk: argument.try_into().ok()? },
            13 => Self::Service { length: length? },
            14 => Self::RunHelper { root: argument },
            15 => Self::StopHelper,
            16 => Self::InterruptHelper,
            17 => Self::AwaitHelper,
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ring(written: u32, read: u32) -> Ring<4> {
        Ring { written: written.into(), read: read.into(), bytes: Default::default() }
    }

    #[test]
    fn a_ring_keeps_order_when_its_counters_wrap() {
        let ring = ring(u32::MAX - 1, u32::MAX - 1);
        let mut taken = [0; 8];
        assert_eq!(ring.push(b"abcdef"), 4);
        assert_eq!(ring.pop(&mut taken[..3]), 3);
        assert_eq!(ring.push(b"ef"), 2);
        assert_eq!(ring.pop(&mut taken[3..]), 3);
        assert_eq!(&taken[..6], b"abcdef");
        assert!(ring.is_empty());
    }

    #[test]
    fn a_ring_with_forged_counters_yields_at_most_its_size() {
        assert_eq!(ring(7, 9).push(b"a"), 0);
        assert_eq!(ring(7, 9).pop(&mut [0; 8]), 4);
    }

    #[test]
    fn hypercalls_survive_the_doorbell() {
        for call in [
            Hypercall::EventPart { length: layout::TRANSFER_SIZE },
            Hypercall::EventEnd { length: 0 },
            Hypercall::FetchRequest,
            Hypercall::Idle { nanoseconds: None },
            Hypercall::Idle { nanoseconds: Some(0) },
            Hypercall::ConsoleFull,
            Hypercall::Back { end: 1 << 40 },
            Hypercall::Panic { length: 9 },
            Hypercall::Release { length: 16 },
            Hypercall::ReadDisk,
            Hypercall::WriteDisk,
            Hypercall::FlushDisk { disk: u32::MAX },
            Hypercall::Service { length: 3 },
            Hypercall::RunHelper { root: 1 << 38 },
            Hypercall::StopHelper,
            Hypercall::InterruptHelper,
            Hypercall::AwaitHelper,
        ] {
            assert_eq!(Hypercall::decode(call.encode()), Some(call));
        }
    }

    #[test]
    fn an_overlong_sleep_is_cut_to_years_not_wrapped() {
        let word = Hypercall::Idle { nanoseconds: Some(1 << 60) }.encode();
        let longest = Hypercall::Idle { nanoseconds: Some(Hypercall::LARGEST_ARGUMENT) };
        assert_eq!(Hypercall::decode(word), Some(longest));
    }

    #[test]
    fn unknown_numbers_and_overlong_chunks_are_refused() {
        assert_eq!(Hypercall::decode(0), None);
        let length = layout::TRANSFER_SIZE + 1;
        assert_eq!(Hypercall::decode(Hypercall::EventEnd { length }.encode()), None);
    }
}
