//! What other threads may do to a running machine: interrupt it, ask it, and use its console.
//!
//! An interrupt is a flag in shared memory, which only the guest clears, and a kick, which gets the
//! machine's thread out of `KVM_RUN`. A kick is remembered until `run` reports
//! it, so none is lost whatever that thread is doing.

use std::collections::VecDeque;
use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicPtr, AtomicU8};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use kvm_ioctls::{VcpuExit, VcpuFd};
use machvm_abi::hypercall::layout::TRANSFER_SIZE;
use machvm_abi::inspect::Request;
use vmm_sys_util::errno;
use vmm_sys_util::signal::{SIGRTMIN, register_signal_handler, unblock_signal};

use super::Error;
use super::memory::SharedMemory;

#[derive(Clone)]
pub struct Handle(Arc<Inner>);

struct Inner {
    shared: SharedMemory,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    kicked: bool,
    /// Set while a thread is in [`Handle::enter`].
    running: Option<Running>,
    /// The last thread to have been there, which therefore does not block the signal.
    prepared: Option<std::thread::ThreadId>,
    request_chunks: VecDeque<Vec<u8>>,
}

struct Running {
    thread: libc::pthread_t,
    /// Makes `KVM_RUN` return at once, for a signal that arrives just before it.
    immediate_exit: AtomicPtr<u8>,
}

/// The kick where `ulimit -i` leaves no room for a real-time signal. An ordinary signal needs none,
/// and nothing depends on this one's default action.
const SPARE_SIGNAL: c_int = libc::SIGURG;

extern "C" fn ignore(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {}

impl Handle {
    pub(super) fn new(shared: SharedMemory) -> Result<Self, Error> {
        register_signal_handler(SIGRTMIN(), ignore)
            .map_err(|error| Error::host("installing a signal handler", error))?;
        Ok(Self(Arc::new(Inner { shared, state: Mutex::default() })))
    }

    /// Makes the kernel leave its task, and `run` return `Exit::Kicked`.
    pub fn interrupt(&self) {
        self.0.shared.interrupt.set(true);
        let mut state = self.state();
        if std::mem::replace(&mut state.kicked, true) {
            return;
        }
        if let Some(Running { thread, immediate_exit }) = &state.running {
            // SAFETY: `enter` needs the lock that we hold in order to return, so its thread is
            // alive and the processor's `kvm_run` is mapped. Only KVM reads the byte meanwhile.
            unsafe {
                AtomicU8::from_ptr(immediate_exit.load(SeqCst)).store(1, SeqCst);
                if libc::pthread_kill(*thread, SIGRTMIN()) == libc::EAGAIN {
                    _ = register_signal_handler(SPARE_SIGNAL, ignore);
                    libc::pthread_kill(*thread, SPARE_SIGNAL);
                }
            }
        }
    }

    /// Counts `elapsed` against the time for which the kernel needs no tick. Returns whether one is
    /// due all the same: that time is up, the console needs the host, or an interrupt was missed.
    pub(crate) fn is_tick_due(&self, elapsed: Duration) -> bool {
        let elapsed = u64::try_from(elapsed.as_nanos()).unwrap_or(u64::MAX);
        let quiet = &self.0.shared.quiet;
        let before = quiet.load(SeqCst);
        // If the kernel has just set a new time, that stands.
        _ = quiet.compare_exchange(before, before.saturating_sub(elapsed), SeqCst, SeqCst);
        before <= elapsed || self.has_output() || self.wants_input() || self.interrupt_pending()
    }

    /// Queues a request and interrupts. The kernel answers requests in order.
    pub fn push_request(&self, request: &Request) {
        let bytes = postcard::to_allocvec(request).expect("every request has an encoding");
        let mut state = self.state();
        // The last chunk is short, even if that makes it empty.
        for start in (0..=bytes.len()).step_by(TRANSFER_SIZE) {
            let end = bytes.len().min(start + TRANSFER_SIZE);
            state.request_chunks.push_back(bytes[start..end].to_vec());
        }
        self.0.shared.request_waiting.set(true);
        drop(state);
        self.interrupt();
    }

    /// Moves console output to `into` and returns its length. Call it from one thread at a time.
    pub fn take_output(&self, into: &mut [u8]) -> usize {
        let count = self.0.shared.output.pop(into);
        if count > 0 && self.0.shared.output_waiting.get() {
            self.interrupt();
        }
        count
    }

    /// Whether [`Self::take_output`] would yield anything.
    pub fn has_output(&self) -> bool {
        !self.0.shared.output.is_empty()
    }

    /// Gives the console as much of `bytes` as it has room for, and returns how much that is.
    pub fn push_input(&self, bytes: &[u8]) -> usize {
        let count = self.0.shared.input.push(bytes);
        if count > 0 {
            self.interrupt();
        }
        count
    }

    /// Tells the guest that the input it has been given is all.
    pub fn end_input(&self) {
        self.0.shared.input_ended.set(true);
        self.interrupt();
    }

    /// Whether a task waits for input that has not been given. Ask on every tick and `Exit::Idle`.
    pub fn wants_input(&self) -> bool {
        let shared = &self.0.shared;
        shared.input.is_empty() && shared.input_wanted.get() && !shared.input_ended.get()
    }

    pub(super) fn interrupt_pending(&self) -> bool {
        self.0.shared.interrupt.get()
    }

    pub(super) fn set_result(&self, result: u64) {
        self.0.shared.result.store(result, SeqCst);
    }

    pub(super) fn next_request_chunk(&self) -> Vec<u8> {
        let mut state = self.state();
        let chunk = state.request_chunks.pop_front().unwrap_or_default();
        self.0.shared.request_waiting.set(!state.request_chunks.is_empty());
        chunk
    }

    /// Runs `vcpu` so that a kick stops it. Returns `None` instead if there has been a kick.
    pub(super) fn enter<'a>(&self, vcpu: &'a mut VcpuFd) -> Option<errno::Result<VcpuExit<'a>>> {
        let mut state = self.state();
        if std::mem::take(&mut state.kicked) {
            return None;
        }
        let thread = Some(std::thread::current().id());
        if std::mem::replace(&mut state.prepared, thread) != thread {
            // A signal mask is inherited, even across exec. This fails only for a bad number.
            _ = [SIGRTMIN(), SPARE_SIGNAL].map(unblock_signal);
        }
        vcpu.set_kvm_immediate_exit(0);
        state.running = Some(Running {
            // SAFETY: this call has no preconditions.
            thread: unsafe { libc::pthread_self() },
            immediate_exit: AtomicPtr::new(&raw mut vcpu.get_kvm_run().immediate_exit),
        });
        drop(state);
        let exit = vcpu.run();
        self.state().running = None;
        Some(exit)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
