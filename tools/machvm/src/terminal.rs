//! The terminal on standard input: whether this process may use it, and its mode.
//!
//! A terminal belongs to its foreground process group. From any other, nothing is read and no mode
//! is set, so job control never has cause to stop the process. Every way out puts the mode back.

use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use rustix::stdio::stdin;
use rustix::termios::{self, InputModes, LocalModes, OptionalActions, SpecialCodeIndex, Termios};

/// A shell's `fg` sends no signal to a job that runs, so one in the background looks this often.
pub(crate) const GLANCE: Duration = Duration::from_millis(100);

/// Zero if the group's leader is outside this process's namespace, which rustix does not allow for.
// SAFETY: `getpgrp` only asks.
static GROUP: LazyLock<libc::pid_t> = LazyLock::new(|| unsafe { libc::getpgrp() });
static STATE: Mutex<State> = Mutex::new(State { wanted: Mode::Unchanged, original: None });

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Unchanged,
    /// No line editing and no echo. Ctrl-C and Ctrl-Z still signal this process.
    Keys,
    /// The same, but those keys and Ctrl-\ go to a guest that has job control. Ctrl-] interrupts.
    Console,
    /// Every byte passes as it is, both ways, for a guest that has a terminal of its own.
    Transparent,
}

struct State {
    wanted: Mode,
    /// What to put back, for as long as the mode is changed.
    original: Option<Termios>,
}

/// Whether standard input is a terminal that belongs to another process group.
pub(crate) fn is_in_background() -> bool {
    // SAFETY: `tcgetpgrp` only asks, and fails harmlessly on what is no terminal.
    let foreground = unsafe { libc::tcgetpgrp(libc::STDIN_FILENO) };
    foreground >= 0 && foreground != *GROUP
}

/// Whether the key that interrupts is Ctrl-], and not the terminal's own.
pub(crate) fn has_escape_key() -> bool {
    STATE.lock().is_ok_and(|state| state.wanted == Mode::Console)
}

/// Says which mode [`claim`] is to set. Call this before the sandbox closes.
pub(crate) fn want(mode: Mode) {
    LazyLock::force(&GROUP);
    if mode == Mode::Unchanged {
        return;
    }
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        restore();
        report(panic);
    }));
    _ = STATE.lock().map(|mut state| state.wanted = mode);
    claim();
}

/// Sets the mode that is wanted. Returns `false` if that has to wait for the foreground.
pub(crate) fn claim() -> bool {
    let Ok(mut state) = STATE.lock() else { return true };
    if state.wanted == Mode::Unchanged {
        return true;
    }
    if is_in_background() {
        return false;
    }
    state.original = state.original.take().or_else(|| termios::tcgetattr(stdin()).ok());
    let Some(mut mode) = state.original.clone() else { return true };
    if state.wanted == Mode::Transparent {
        mode.make_raw();
    }
    if state.wanted == Mode::Console {
        mode.input_modes -= InputModes::IXON;
        mode.special_codes[SpecialCodeIndex::VINTR] = b']' & 0x1f;
        mode.special_codes[SpecialCodeIndex::VQUIT] = libc::_POSIX_VDISABLE;
        mode.special_codes[SpecialCodeIndex::VSUSP] = libc::_POSIX_VDISABLE;
    }
    mode.local_modes -= LocalModes::ICANON | LocalModes::ECHO | LocalModes::IEXTEN;
    mode.special_codes[SpecialCodeIndex::VMIN] = 1;
    mode.special_codes[SpecialCodeIndex::VTIME] = 0;
    // Another run has made it so, as under a parallel `make`, and will be the one to put it back.
    let flags = |it: &Termios| (it.input_modes, it.output_modes, it.local_modes);
    if state.original.take_if(|original| flags(original) == flags(&mode)).is_none() {
        _ = termios::tcsetattr(stdin(), OptionalActions::Now, &mode);
    }
    true
}

/// Puts the mode back until the next [`claim`].
pub(crate) fn lend() {
    _ = STATE.lock().map(|mut state| state.put_back());
}

/// Puts the mode back for good. May be called from a signal handler.
pub(crate) fn restore() {
    // Another thread holds the lock only for a moment, but this one may have been stopped with it.
    for _ in 0..1000 {
        if let Ok(mut state) = STATE.try_lock() {
            state.wanted = Mode::Unchanged;
            return state.put_back();
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

impl State {
    /// Whoever has taken the terminal meanwhile has set a mode of their own.
    fn put_back(&mut self) {
        if let Some(mode) = self.original.take().filter(|_| !is_in_background()) {
            _ = termios::tcsetattr(stdin(), OptionalActions::Now, &mode);
        }
    }
}
