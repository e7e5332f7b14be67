//! The host's memory behind a guest: one lazily touched mapping that starts on a large page.
//!
//! KVM maps a large page only where the guest's and the host's address agree in their low 21 bits,
//! and older kernels do not align a mapping by themselves.

use std::io;

use machvm_abi::hypercall::layout::LARGE_PAGE;
use rustix::mm::{Advice, MapFlags, ProtFlags, madvise, mmap_anonymous, munmap};

pub(super) struct Mapping {
    /// As `mmap` gave it, with room for the alignment.
    whole: *mut [u8],
}

// SAFETY: it only hands out raw pointers, whose users answer for what they do.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

fn host_size(bytes: u64) -> usize {
    usize::try_from(bytes).expect("the host has 64 bits")
}

impl Mapping {
    pub(super) fn new(size: u64) -> io::Result<Self> {
        let (length, access) = (host_size(size + LARGE_PAGE), ProtFlags::READ | ProtFlags::WRITE);
        let flags = MapFlags::PRIVATE | MapFlags::NORESERVE;
        // SAFETY: the kernel chooses addresses that nothing else has.
        let start = unsafe { mmap_anonymous(std::ptr::null_mut(), length, access, flags) }?;
        Ok(Self { whole: std::ptr::slice_from_raw_parts_mut(start.cast(), length) })
    }

    /// `length` bytes at `offset`, which must be inside.
    pub(super) fn part(&self, offset: u64, length: u64) -> *mut [u8] {
        let start = self.whole.cast::<u8>();
        let offset = start.align_offset(host_size(LARGE_PAGE)) + host_size(offset);
        assert!(offset + host_size(length) <= self.whole.len(), "beyond the guest's memory");
        std::ptr::slice_from_raw_parts_mut(start.wrapping_add(offset), host_size(length))
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and no pointer into it outlives `self`.
        _ = unsafe { munmap(self.whole.cast(), self.whole.len()) };
    }
}

/// Takes `constant` out of the process's resident memory, until it is next read.
///
/// # Safety
///
/// `constant` is read-only data of the executable's file.
pub(crate) unsafe fn unmap_constant(constant: &'static [u8]) {
    let page = host_size(machvm_abi::PAGE_SIZE);
    let aligned = constant.get(constant.as_ptr().align_offset(page)..).unwrap_or_default();
    let (start, length) = (aligned.as_ptr().cast_mut().cast(), aligned.len() / page * page);
    // SAFETY: the pages are the executable file's and were never written, so they come back as is.
    _ = unsafe { madvise(start, length, Advice::LinuxDontNeed) };
}
