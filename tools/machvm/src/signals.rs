//! Signals as events: blocked in every thread, and read by one.
//!
//! No handler runs, so no other thread's system call is interrupted, and the reader may do anything.
//!
//! A signal that the caller ignores, as `nohup` does, stays ignored. The exception is a `SIGINT`
//! that a process or Ctrl-] sends: a shell has its background jobs ignore that signal only to keep
//! the terminal's Ctrl-C from them, and scripts go on to end them with `kill -INT`.

use std::ffi::c_int;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::time::{Duration, Instant};
use std::{io, mem, process, ptr, thread};

use anyhow::{Context, Result};
use rustix::event::{PollFd, Timespec};

use crate::terminal;

/// Signals that wait to be read.
pub(crate) struct Held {
    queue: OwnedFd,
    ignores_ctrl_c: bool,
}

impl Held {
    /// Call this before any other thread starts.
    pub(crate) fn new(signals: &[c_int]) -> Result<Self> {
        let is_heeded = |&signal: &c_int| signal == libc::SIGINT || !is_ignored(signal);
        let set = set_of(signals.iter().copied().filter(is_heeded));
        mask(libc::SIG_BLOCK, &set);
        // A process that these have stopped could not read the signal that asks it to end.
        mask(libc::SIG_BLOCK, &set_of([libc::SIGTTIN, libc::SIGTTOU]));
        // SAFETY: `set` is initialised.
        let descriptor = unsafe { libc::signalfd(-1, &set, libc::SFD_CLOEXEC) };
        if descriptor < 0 {
            return Err(io::Error::last_os_error()).context("cannot watch for signals");
        }
        // SAFETY: the descriptor is new, so nothing else owns it.
        let queue = unsafe { OwnedFd::from_raw_fd(descriptor) };
        Ok(Self { queue, ignores_ctrl_c: is_ignored(libc::SIGINT) })
    }

    /// Waits for a signal. `None` if what ended the wait was nothing to act on.
    pub(crate) fn next(&self) -> Option<c_int> {
        use libc::signalfd_siginfo as Information;
        let mut bytes = [0; size_of::<Information>()];
        rustix::io::read(&self.queue, &mut bytes).ok()?;
        let field =
            |offset: usize| bytes[offset..].first_chunk().copied().map(c_int::from_ne_bytes);
        let signal = field(mem::offset_of!(Information, ssi_signo))?;
        let origin = field(mem::offset_of!(Information, ssi_code))?;
        let is_ctrl_c =
            (signal, origin) == (libc::SIGINT, libc::SI_KERNEL) && !terminal::has_escape_key();
        (!(is_ctrl_c && self.ignores_ctrl_c)).then_some(signal)
    }
}

impl AsFd for Held {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.queue.as_fd()
    }
}

/// Holds these signals, and gives the first that comes to `action`, on a thread of its own.
pub(crate) fn on_first(
    signals: &[c_int],
    action: impl FnOnce(c_int) + Send + 'static,
) -> Result<()> {
    let held = Held::new(signals)?;
    let wait = move || loop {
        if let Some(signal) = held.next() {
            return action(signal);
        }
    };
    thread::Builder::new().name("signals".into()).spawn(wait).context("cannot start a thread")?;
    Ok(())
}

/// Waits as `poll` does. If it had a limit, returns for how long the process was stopped meanwhile.
///
/// The bare system call counts its limit down, and goes on from there after a stop.
pub(crate) fn poll(streams: &mut [PollFd], limit: Option<Duration>) -> Duration {
    let start = Instant::now();
    let mut left = limit.and_then(|limit| Timespec::try_from(limit).ok());
    let place = left.as_mut().map_or(ptr::null_mut(), ptr::from_mut);
    // SAFETY: `PollFd` and `Timespec` have the kernel's layouts, and both outlive the call.
    unsafe {
        libc::syscall(libc::SYS_ppoll, streams.as_mut_ptr(), streams.len(), place, 0_usize, 0_usize)
    };
    let waited = || Some(limit?.saturating_sub(left?.try_into().ok()?));
    waited().map_or(Duration::ZERO, |waited| start.elapsed().saturating_sub(waited))
}

/// What a shell shows for a process that died of a signal.
pub(crate) fn status(signal: c_int) -> u8 {
    128 | signal.to_le_bytes()[0]
}

/// Ends the process by a held signal.
pub(crate) fn die_of(signal: c_int) -> ! {
    // These would dump a core of a process that is in good order.
    if !matches!(signal, libc::SIGQUIT | libc::SIGXCPU | libc::SIGXFSZ) {
        raise(signal);
    }
    process::exit(status(signal).into())
}

/// Takes the default action of a held signal.
pub(crate) fn raise(signal: c_int) {
    let set = set_of([signal]);
    // SAFETY: raising a signal has no preconditions.
    unsafe { libc::raise(signal) };
    mask(libc::SIG_UNBLOCK, &set);
    mask(libc::SIG_BLOCK, &set);
}

fn set_of(signals: impl IntoIterator<Item = c_int>) -> libc::sigset_t {
    // SAFETY: a set is plain data, and `sigemptyset` initialises it before it is added to.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigemptyset(&mut set);
        for signal in signals {
            libc::sigaddset(&mut set, signal);
        }
        set
    }
}

fn mask(how: c_int, set: &libc::sigset_t) {
    // SAFETY: `set` is initialised, and the old mask is not asked for.
    unsafe { libc::pthread_sigmask(how, set, ptr::null_mut()) };
}

fn is_ignored(signal: c_int) -> bool {
    // SAFETY: the structure is valid when zeroed, and with no new action nothing changes.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}
