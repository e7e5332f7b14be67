//! Gets a thread out of `KVM_RUN`. A kick is remembered until the thread hears of it, so none is
//! lost whatever the thread is doing.

use std::ffi::{c_int, c_void};
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicPtr, AtomicU8};

use kvm_ioctls::{VcpuExit, VcpuFd};
use vmm_sys_util::errno;
use vmm_sys_util::signal::{SIGRTMIN, register_signal_handler, unblock_signal};

use super::Error;
use crate::vm::lock;

/// The kick where `ulimit -i` leaves no room for a real-time signal. An ordinary signal needs none,
/// and nothing depends on this one's default action.
const SPARE_SIGNAL: c_int = libc::SIGURG;

extern "C" fn ignore(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {}

pub(super) struct Kicker(Mutex<State>);

#[derive(Default)]
struct State {
    kicked: bool,
    /// Set while a thread is in [`Kicker::enter`].
    running: Option<Running>,
    /// The last thread to have been there, which therefore does not block the signal.
    prepared: Option<std::thread::ThreadId>,
}

struct Running {
    thread: libc::pthread_t,
    /// Makes `KVM_RUN` return at once, for a signal that arrives just before it.
    immediate_exit: AtomicPtr<u8>,
}

impl Kicker {
    pub(super) fn new() -> Result<Self, Error> {
        register_signal_handler(SIGRTMIN(), ignore)
            .map_err(|error| Error::host("installing a signal handler", error))?;
        Ok(Self(Mutex::default()))
    }

    pub(super) fn kick(&self) {
        let mut state = lock(&self.0);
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

    /// Runs `vcpu` so that a kick stops it. Returns `None` instead if there has been a kick.
    pub(super) fn enter<'a>(&self, vcpu: &'a mut VcpuFd) -> Option<errno::Result<VcpuExit<'a>>> {
        let mut state = lock(&self.0);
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
        lock(&self.0).running = None;
        Some(exit)
    }
}
