//! What ends a run from outside: signals, the timeout, and the reader of standard output leaving.
//!
//! A signal stops the VM. When the aftermath is over the process dies of the same signal, as its
//! parent expects. Time spent stopped, as by Ctrl-Z, does not count towards the timeout.

use std::ffi::c_int;
use std::process;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use anyhow::Result;
use machvm_vmm::{Outcome, Vm, internal};
use rustix::event::{PollFd, PollFlags};
use rustix::stdio;

use crate::signals::{self, Held};
use crate::terminal;

const WATCHED: [c_int; 12] = [
    libc::SIGHUP,
    libc::SIGINT,
    libc::SIGQUIT,
    libc::SIGTERM,
    libc::SIGALRM,
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGXCPU,
    // Blocked, this makes a write past the limit on file sizes an ordinary error.
    libc::SIGXFSZ,
    libc::SIGTSTP,
    libc::SIGCONT,
    libc::SIGWINCH,
];
/// A guest that is about to end anyway keeps its status, though its reader left first.
const READER_GRACE: Duration = Duration::from_millis(250);
/// `timeout` and shells signal both a process and its group. A signal this much later is a second.
const IMPATIENCE: Duration = Duration::from_millis(500);

static RECEIVED: OnceLock<c_int> = OnceLock::new();

pub(super) struct Interruptions {
    signals: Held,
    timeout: Option<Duration>,
}

impl Interruptions {
    /// Call this before any other thread starts.
    pub(super) fn hold(timeout: Option<Duration>) -> Result<Self> {
        Ok(Self { signals: Held::new(&WATCHED)?, timeout })
    }

    /// Starts the clock, and the thread that watches.
    pub(super) fn watch(self, vm: &'static Vm, resized: Box<dyn Fn() + Send>) -> Result<()> {
        let deadline = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let watcher = Watcher {
            signals: self.signals,
            vm,
            resized,
            due: deadline.map(|deadline| (deadline, Outcome::TimedOut)),
            has_reader: true,
            signalled: None,
        };
        Ok(internal::spawn("signals", move || watcher.serve()).map(drop)?)
    }
}

struct Watcher {
    signals: Held,
    vm: &'static Vm,
    resized: Box<dyn Fn() + Send>,
    /// When the VM is to be ended, and why.
    due: Option<(Instant, Outcome)>,
    has_reader: bool,
    /// When a signal first asked the process to end.
    signalled: Option<Instant>,
}

impl Watcher {
    fn serve(mut self) {
        let (stdout, mut has_terminal) = (stdio::stdout(), terminal::claim());
        loop {
            let left = self.due.map(|(when, _)| when.saturating_duration_since(Instant::now()));
            let patience =
                left.into_iter().chain((!has_terminal).then_some(terminal::GLANCE)).min();
            let mut watched = [
                PollFd::new(&self.signals, PollFlags::IN),
                PollFd::new(&stdout, PollFlags::empty()),
            ];
            let count = 1 + usize::from(self.has_reader);
            let stopped = signals::poll(&mut watched[..count], patience);
            let [signalled, reader_left] = watched.map(|stream| !stream.revents().is_empty());
            self.postpone(stopped);

            if let Some(signal) = signalled.then(|| self.signals.next()).flatten() {
                has_terminal &= signal != libc::SIGTSTP && signal != libc::SIGCONT;
                self.heed(signal);
            } else if reader_left {
                let closed = (Instant::now() + READER_GRACE, Outcome::OutputClosed);
                self.due = self.due.into_iter().chain([closed]).min_by_key(|(when, _)| *when);
                self.has_reader = false;
            }
            if let Some((_, why)) = self.due.take_if(|(when, _)| *when <= Instant::now()) {
                self.vm.cancel(why);
            }
            if !has_terminal && terminal::claim() {
                has_terminal = true;
                (self.resized)();
            }
        }
    }

    fn postpone(&mut self, time: Duration) {
        self.due = self.due.and_then(|(when, why)| Some((when.checked_add(time)?, why)));
    }

    fn heed(&mut self, signal: c_int) {
        match (signal, self.signalled) {
            (libc::SIGTSTP, _) => {
                terminal::lend();
                let start = Instant::now();
                signals::raise(libc::SIGTSTP);
                self.postpone(start.elapsed());
            }
            (libc::SIGCONT, _) => {}
            (libc::SIGWINCH, _) => (self.resized)(),
            (_, None) => {
                self.signalled = Some(Instant::now());
                _ = RECEIVED.set(signal);
                self.vm.stop();
            }
            (_, Some(first)) if first.elapsed() > IMPATIENCE => {
                terminal::restore();
                self.vm.release_name();
                signals::die_of(signal);
            }
            (_, Some(_)) => {}
        }
    }
}

/// The signal that stopped the VM, if one did.
pub(super) fn received() -> Option<c_int> {
    RECEIVED.get().copied()
}

/// Ends the process by the signal that stopped the VM, or else with `otherwise`.
pub(super) fn exit(otherwise: u8) -> ! {
    match received() {
        Some(signal) => signals::die_of(signal),
        None => process::exit(otherwise.into()),
    }
}
