//! The thread that interrupts a running guest every tick that it needs, and ends the VM at its deadline.
//!
//! While the guest is idle this thread sleeps until the deadline, so the process does not wake.
//! It does the same until a tick has been taken, or the clocks of many VMs that wait for a
//! processor would use it all up.

use std::time::{Duration, Instant};

use super::shared::{PAUSE_TIMEOUT, Shared, State, has_passed, sleep};
use crate::outcome::Outcome;

const TICK: Duration = Duration::from_millis(5);

pub(super) fn run(shared: &Shared, mut deadline: Option<Instant>) {
    let mut state = shared.lock();
    // After a failure the deadline still limits the wait for a stalled reader.
    while state.gone.is_none() || state.cancelled.is_none() {
        if has_passed(deadline) {
            deadline = None;
            drop(state);
            shared.cancel(Ok(Outcome::TimedOut));
            state = shared.lock();
        } else if has_passed(exit_due(&state)) {
            let why = state.cancelled.clone().expect("only a cancelled VM has this deadline").0;
            shared.finish(&mut state, why);
        } else if state.running && !state.tick_pending {
            state.clock_stopped = false;
            let start = Instant::now();
            let tick = Some(start + TICK);
            state = sleep(&shared.clock, state, tick);
            if state.running && has_passed(tick) && shared.handle.is_tick_due(start.elapsed()) {
                state.tick_pending = true;
                shared.handle.interrupt();
            }
        } else {
            state.clock_stopped = true;
            let wake = deadline.into_iter().chain(exit_due(&state)).min();
            state = sleep(&shared.clock, state, wake);
        }
    }
}

/// When a cancelled VM ends without its vCPU thread, which may be stuck in the host's kernel.
fn exit_due(state: &State) -> Option<Instant> {
    let (_, when) = state.cancelled.as_ref()?;
    (state.running && state.end.is_none()).then(|| *when + PAUSE_TIMEOUT)
}
