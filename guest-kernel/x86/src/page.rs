//! A page of the kernel's image that a processor also reads and writes, outside compiled code.

use core::cell::UnsafeCell;
use core::ptr;
use core::sync::atomic::AtomicU64;

use machvm_abi::hypercall::processor::{INTERRUPT_VECTOR, NUCLEUS_CODE};
use machvm_mach::machine::vector::{BREAKPOINT, OVERFLOW};
use zerocopy::FromBytes;

const SIZE: usize = 4096;

/// The interrupt stacks, as numbered in the TSS, which says where each ends.
#[derive(Clone, Copy)]
pub(crate) enum Stack {
    Task = 1,
    Resume = 2,
    Side = 3,
}

#[repr(C, align(4096))]
pub(crate) struct Page(UnsafeCell<[u8; SIZE]>);

// SAFETY: only the kernel's one thread calls its methods, and none makes a reference to its bytes
// but as an atomic word.
unsafe impl Sync for Page {}

impl Page {
    pub(crate) const fn new() -> Self {
        Self(UnsafeCell::new([0; SIZE]))
    }

    pub(crate) fn address(&self) -> u64 {
        self.0.get() as u64
    }

    pub(crate) fn place<T>(&self, offset: usize) -> *mut T {
        assert!(offset + size_of::<T>() <= SIZE && offset.is_multiple_of(align_of::<T>()));
        self.0.get().wrapping_byte_add(offset).cast()
    }

    pub(crate) fn write<T>(&self, offset: usize, value: T) {
        // SAFETY: the place is in the page, and aligned.
        unsafe { self.place::<T>(offset).write(value) };
    }

    /// Reads once, so that a value that is being changed cannot differ between two uses.
    pub(crate) fn read<T: FromBytes>(&self, offset: usize) -> T {
        // SAFETY: as in `write`, and any bytes are a `T`.
        unsafe { self.place::<T>(offset).read_volatile() }
    }

    pub(crate) fn word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: as in `write`. The kernel touches the word in no other way meanwhile.
        unsafe { AtomicU64::from_ptr(self.place(offset)) }
    }

    pub(crate) fn write_bytes(&self, offset: usize, bytes: &[u8]) {
        assert!(offset + bytes.len() <= SIZE);
        // SAFETY: the range is in the page.
        unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), self.place(offset), bytes.len()) };
    }

    pub(crate) fn clear_from(&self, offset: usize) {
        // SAFETY: the range is in the page.
        unsafe { self.place::<u8>(offset).write_bytes(0, SIZE - offset) };
    }

    /// Writes a TSS with the ends of `stacks`, and an IDT, at those offsets. `gate` gives a
    /// vector's entry point and stack.
    pub(crate) fn describe_traps(
        &self,
        tss: usize,
        stacks: &[(Stack, u64)],
        idt: usize,
        gate: impl Fn(u8) -> (u64, Stack),
    ) {
        for &(stack, end) in stacks {
            self.write(tss + 28 + 8 * stack as usize, end.to_le_bytes());
        }
        // The I/O bitmap starts beyond the TSS's limit, which forbids every port.
        self.write(tss + 102, u16::MAX);
        for vector in 0..=INTERRUPT_VECTOR {
            let (entry, stack) = gate(vector);
            // A present interrupt gate. Ring 3 may use only these two, as on GNU Mach.
            let kind: u64 = if matches!(vector, BREAKPOINT | OVERFLOW) { 0xee } else { 0x8e };
            let low = entry & 0xffff | u64::from(NUCLEUS_CODE) << 16 | (stack as u64) << 32;
            let low = low | kind << 40 | (entry >> 16) << 48;
            self.write(idt + 16 * usize::from(vector), [low, entry >> 32]);
        }
    }
}
