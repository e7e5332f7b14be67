//! The global allocator: talc for small blocks, and the kernel for large ones, whose memory goes
//! back when they are freed.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicBool, Ordering};

use talc::DefaultBinning;
use talc::base::Talc;
use talc::base::binning::Binning;
use talc::source::Source;

use super::trap;
use crate::{Mutex, Task};

const LARGE: usize = 128 << 10;
/// What talc is given at a time. Pages that it does not touch cost nothing.
const CHUNK: usize = 1 << 20;
const RESIDENT_CHUNK: usize = 16 << 10;

static IS_RESIDENT: AtomicBool = AtomicBool::new(false);

/// Has the heap touch its pages as it grows, so that using a free block never needs a new one.
pub fn keep_heap_resident() {
    IS_RESIDENT.store(true, Ordering::Relaxed);
}

#[cfg_attr(panic = "abort", global_allocator)]
static HEAP: Heap = Heap(Mutex::new(Talc::new(Chunks)));

struct Heap(Mutex<Talc<Chunks, DefaultBinning>>);

/// Runs `action`, which must not allocate, while no thread is inside the allocator.
pub(crate) fn frozen<T>(action: impl FnOnce() -> T) -> T {
    let _lock = HEAP.0.lock();
    action()
}

/// # Safety
///
/// The caller is the first thread of a task whose memory was copied within [`frozen`].
pub(super) unsafe fn thaw() {
    // SAFETY: the lock's holder exists only in the parent.
    unsafe { HEAP.0.force_unlock() };
}

fn map(size: usize) -> *mut u8 {
    let address = trap::allocate(Task::current().port().raw(), size);
    ptr::with_exposed_provenance_mut(address.unwrap_or(0))
}

fn is_large(layout: Layout) -> bool {
    layout.size() >= LARGE && layout.align() as u64 <= machvm_abi::PAGE_SIZE
}

#[derive(Debug)]
struct Chunks;

// SAFETY: `acquire` does not allocate.
unsafe impl Source for Chunks {
    fn acquire<B: Binning>(talc: &mut Talc<Self, B>, layout: Layout) -> Result<(), ()> {
        let is_resident = IS_RESIDENT.load(Ordering::Relaxed);
        let spare = if is_resident { RESIDENT_CHUNK } else { CHUNK };
        let size = spare.saturating_add(layout.pad_to_align().size() + layout.align());
        let chunk = NonNull::new(map(size)).ok_or(())?;
        if is_resident {
            // SAFETY: the memory has just been mapped.
            unsafe { chunk.write_bytes(0, size) };
        }
        // SAFETY: the memory is new, and is never unmapped.
        unsafe { talc.claim(chunk.as_ptr(), size) }.map(drop).ok_or(())
    }
}

// SAFETY: a layout always goes to the same one of the two allocators, and each keeps the contract.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_large(layout) {
            return map(layout.size());
        }
        // SAFETY: the size is not zero.
        unsafe { self.0.lock().allocate(layout) }.map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the size is not zero, and a block is as large as its layout says.
        unsafe {
            let block = self.alloc(layout);
            if !block.is_null() && !is_large(layout) {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `alloc` with this layout.
        unsafe {
            if is_large(layout) {
                trap::deallocate(Task::current().port().raw(), block.addr(), layout.size());
            } else {
                self.0.lock().deallocate(block, layout);
            }
        }
    }
}
