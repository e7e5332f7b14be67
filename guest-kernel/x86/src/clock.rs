//! Time since boot, from the time-stamp counter.

use core::arch::x86_64::_rdtsc;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use crate::host;

static ORIGIN: AtomicU64 = AtomicU64::new(0);
/// With 32 bits after the point.
static NANOSECONDS_PER_CYCLE: AtomicU64 = AtomicU64::new(0);
/// The counter may step back when the host moves us to another processor.
static LATEST: AtomicU64 = AtomicU64::new(0);

pub(crate) fn initialize() {
    NANOSECONDS_PER_CYCLE.store((1_000_000 << 32) / host::information().kilohertz, Relaxed);
    ORIGIN.store(cycles(), Relaxed);
}

/// In nanoseconds. It never goes back.
pub(crate) fn now() -> u64 {
    let elapsed = u128::from(cycles().saturating_sub(ORIGIN.load(Relaxed)));
    let now = ((elapsed * u128::from(NANOSECONDS_PER_CYCLE.load(Relaxed))) >> 32) as u64;
    let now = now.max(LATEST.load(Relaxed));
    LATEST.store(now, Relaxed);
    now
}

fn cycles() -> u64 {
    // SAFETY: CR4 lets ring 3 read the counter.
    unsafe { _rdtsc() }
}
