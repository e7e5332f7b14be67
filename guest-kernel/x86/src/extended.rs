//! What a thread has beyond its general registers: its data segment selectors, and everything
//! that `xsave` saves.
//!
//! Which components a task can reach is read from the processor, with `xgetbv`: where KVM runs
//! ring 3 natively they are the host's, whatever the guest was given.
//!
//! Of all that, the kernel's own code uses only MXCSR and the low 128 bits of sixteen vector
//! registers, which the switch moves. The rest stays in the processor until another thread runs or
//! somebody looks at it.

use alloc::boxed::Box;
use core::arch::asm;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};

use machvm_abi::hypercall::processor::{USER_CODE, USER_DATA};
use machvm_mach::machine::{self, DEFAULT_MXCSR, DEFAULT_X87_CONTROL};

use crate::host;

/// The MXCSR bits of a processor that does not say which it has.
const OLDEST_MXCSR_MASK: u32 = 0xffbf;

const X87: u32 = 1;
const SSE: u32 = 2;
/// Where a task can use protection keys, they bind the kernel too.
const PROTECTION_KEYS: u32 = 1 << 9;
/// AMX's tiles are 8 KiB, and fault unless the host's process has asked for them.
const TILE_DATA: u32 = 1 << 18;

// Offsets in the standard form.
const X87_CONTROL: usize = 0;
pub(crate) const MXCSR: usize = 24;
const MXCSR_MASK: usize = 28;
pub(crate) const XMM: usize = 160;
const XMM_END: usize = XMM + 16 * 16;
const HEADER: usize = 512;
const HEADER_END: usize = 576;

static COMPONENTS: AtomicU32 = AtomicU32::new(0);
static SIZE: AtomicUsize = AtomicUsize::new(0);
static VALID_MXCSR: AtomicU32 = AtomicU32::new(0);

/// The area whose state the processor holds, or null.
static LOADED: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());
/// Whether its thread has run since the area was brought up to date.
static UNSAVED: AtomicBool = AtomicBool::new(false);
/// If the helper holds that state, and not this processor: where it saves it at every trap.
static LENT: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());

pub(crate) fn initialize() {
    let enabled: u32;
    // SAFETY: the host refuses a processor without `xsave`, and enables it.
    unsafe {
        asm!("xgetbv", in("ecx") 0, out("eax") enabled, out("edx") _, options(nomem, nostack))
    };
    let components = enabled & !TILE_DATA;
    let ends = host::information().extended_state_ends.iter().enumerate();
    let reachable = ends.filter(|(bit, _)| components & 1 << bit != 0);
    COMPONENTS.store(components, Relaxed);
    SIZE.store(reachable.fold(HEADER_END, |size, (_, &end)| size.max(end as usize)), Relaxed);

    let mut probe = ExtendedState::default();
    // SAFETY: the area is aligned and has more than 512 bytes.
    unsafe { asm!("fxsave64 [{}]", in(reg) probe.area(), options(nostack)) };
    let mask = word(probe.bytes_mut(), MXCSR_MASK);
    VALID_MXCSR.store(if mask == 0 { OLDEST_MXCSR_MASK } else { mask }, Relaxed);
}

/// The mask for `xsave` and `xrstor`.
pub(crate) fn components() -> u32 {
    COMPONENTS.load(Relaxed)
}

/// The bytes of an area.
pub(crate) fn size() -> usize {
    SIZE.load(Relaxed)
}

/// Makes an image that a task has supplied one that `xrstor` accepts.
fn sanitize(area: &mut [u8]) {
    let present = word(area, HEADER) & components() & !PROTECTION_KEYS;
    if present & SSE == 0 {
        area[XMM..XMM_END].fill(0);
    }
    area[HEADER..HEADER_END].fill(0);
    set_word(area, HEADER, present);
    set_word(area, MXCSR, word(area, MXCSR) & VALID_MXCSR.load(Relaxed));
}

fn word(area: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(core::array::from_fn(|index| area[offset + index]))
}

fn set_word(area: &mut [u8], offset: usize, value: u32) {
    area[offset..offset + 4].copy_from_slice(&value.to_le_bytes());
}

/// Brings the loaded area up to date, and makes it the only copy of its state.
pub(crate) fn recall() {
    save();
    LOADED.store(ptr::null_mut(), Relaxed);
    LENT.store(ptr::null_mut(), Relaxed);
}

/// Brings the loaded area up to date.
fn save() {
    if !UNSAVED.load(Relaxed) {
        return;
    }
    UNSAVED.store(false, Relaxed);
    let (area, lent) = (LOADED.load(Relaxed), LENT.load(Relaxed));
    if !lent.is_null() {
        // SAFETY: as below for the area, and `lend` was given room for one.
        return sanitize(unsafe {
            area.copy_from_nonoverlapping(lent, size());
            core::slice::from_raw_parts_mut(area, size())
        });
    }
    // SAFETY: an area is unloaded before it is freed, and whoever borrows its bytes has saved it.
    // The switch has stored the task's SSE state, and `xsave` stores MXCSR with AVX's as well.
    unsafe {
        asm!(
            "mov {kept:e}, [{area} + {mxcsr}]",
            "xsave64 [{area}]",
            "mov [{area} + {mxcsr}], {kept:e}",
            "or dword ptr [{area} + {header}], {sse}",
            area = in(reg) area, kept = out(reg) _,
            in("eax") components() & !SSE, in("edx") 0,
            mxcsr = const MXCSR, header = const HEADER, sse = const SSE,
            options(nostack),
        );
    }
}

fn selectors() -> [u16; 4] {
    let (ds, es, fs, gs);
    // SAFETY: this only reads registers.
    unsafe {
        asm!(
            "mov {:e}, ds; mov {:e}, es; mov {:e}, fs; mov {:e}, gs",
            out(reg) ds, out(reg) es, out(reg) fs, out(reg) gs,
            options(nomem, nostack, preserves_flags),
        );
    }
    [ds, es, fs, gs]
}

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Line([u8; 64]);

/// Its area is always one that `xrstor` accepts.
pub struct ExtendedState {
    /// From a box. [`LOADED`] may point here too.
    lines: NonNull<[Line]>,
    /// DS, ES, FS and GS. They mean nothing in 64-bit mode, so the kernel runs with any.
    selectors: [u16; 4],
    /// Where the thread returns to from a system call that it made while single-stepping.
    pub(crate) step_ends_at: Option<u64>,
}

impl ExtendedState {
    fn area(&self) -> *mut u8 {
        self.lines.as_ptr().cast()
    }

    fn is_loaded(&self) -> bool {
        LOADED.load(Relaxed) == self.area()
    }

    /// Gives the processor all but the SSE state, and returns the area for the switch to take that
    /// from. This may change the FS and GS bases.
    #[inline]
    pub(crate) fn load(&mut self) -> *mut u8 {
        if !self.is_loaded() || self.is_lent() {
            recall();
            LOADED.store(self.area(), Relaxed);
            // SAFETY: `xrstor` accepts the area, and the kernel has nothing in what it changes.
            // Some processors' `xrstor` leaves the last x87 instruction's addresses as they are.
            unsafe {
                asm!(
                    "fninit; xrstor64 [{area}]; ldmxcsr [{default}]",
                    area = in(reg) self.area(), default = in(reg) &DEFAULT_MXCSR,
                    in("eax") components() & !SSE, in("edx") 0,
                    clobber_abi("C"), options(nostack, readonly),
                );
            }
        }
        UNSAVED.store(true, Relaxed);
        self.load_selectors();
        self.area()
    }

    pub(crate) fn is_lent(&self) -> bool {
        self.is_loaded() && !LENT.load(Relaxed).is_null()
    }

    /// Returns the state for the helper to load. It will save it at `copy`, which has room for it.
    pub(crate) fn lend(&mut self, copy: *mut u8) -> &[u8] {
        recall();
        LOADED.store(self.area(), Relaxed);
        LENT.store(copy, Relaxed);
        self.bytes_mut()
    }

    /// Notes that the thread has run on the helper. It may have forged `selectors`.
    pub(crate) fn has_run(&mut self, selectors: [u16; 4]) {
        UNSAVED.store(true, Relaxed);
        let is_loadable = |selector| [3, USER_DATA, USER_CODE].contains(&(selector | 3));
        self.selectors = selectors.map(|it| if is_loadable(it) { it } else { USER_DATA });
    }

    pub(crate) fn selectors(&self) -> [u16; 4] {
        self.selectors
    }

    /// Makes the area the only copy of the state, without saving it.
    fn unload(&mut self) {
        if self.is_loaded() {
            LOADED.store(ptr::null_mut(), Relaxed);
            UNSAVED.store(false, Relaxed);
        }
    }

    fn load_selectors(&self) {
        let [ds, es, fs, gs] = self.selectors;
        if self.selectors != selectors() {
            // SAFETY: ring 3 has loaded each of them before, and the kernel uses none.
            unsafe {
                asm!(
                    "mov ds, {:x}; mov es, {:x}; mov fs, {:x}; mov gs, {:x}",
                    in(reg) ds, in(reg) es, in(reg) fs, in(reg) gs,
                    options(nostack, preserves_flags),
                );
            }
        }
    }

    pub(crate) fn save_selectors(&mut self) {
        self.selectors = selectors();
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: lines are plain bytes, and there are enough of them.
        unsafe { core::slice::from_raw_parts_mut(self.area(), SIZE.load(Relaxed)) }
    }
}

impl Default for ExtendedState {
    fn default() -> Self {
        let lines = alloc::vec![Line([0; 64]); SIZE.load(Relaxed).div_ceil(size_of::<Line>())];
        let lines = NonNull::from(Box::leak(lines.into_boxed_slice()));
        let mut state = Self { lines, selectors: [0; 4], step_ends_at: None };
        set_word(state.bytes_mut(), X87_CONTROL, DEFAULT_X87_CONTROL.into());
        set_word(state.bytes_mut(), MXCSR, DEFAULT_MXCSR);
        set_word(state.bytes_mut(), MXCSR_MASK, VALID_MXCSR.load(Relaxed));
        set_word(state.bytes_mut(), HEADER, X87 | SSE);
        state
    }
}

impl Drop for ExtendedState {
    fn drop(&mut self) {
        self.unload();
        // SAFETY: it came from a box, and nothing points to it any longer.
        drop(unsafe { Box::from_raw(self.lines.as_ptr()) });
    }
}

impl machine::ExtendedState for ExtendedState {
    fn bytes(&self) -> &[u8] {
        if self.is_loaded() {
            save();
        }
        // SAFETY: as in `bytes_mut`. Nothing writes the area until the thread has run again.
        unsafe { core::slice::from_raw_parts(self.area(), SIZE.load(Relaxed)) }
    }

    fn set_bytes(&mut self, image: &[u8]) {
        self.unload();
        self.bytes_mut().copy_from_slice(image);
        sanitize(self.bytes_mut());
    }
}
