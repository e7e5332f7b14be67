//! The thread that runs the guest, and acts on each of its exits.

use std::io::Read;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Instant;

use machvm_abi::inspect::{End, Event};

use super::console;
use super::shared::{Guard, Shared, State, has_passed, sleep};
use crate::error::{Error, ErrorKind, Result, printable, shown};
use crate::kvm::{Exit, Machine};
use crate::outcome::Outcome;

pub(super) fn run(shared: &Arc<Shared>, mut machine: Machine, input: Option<Box<dyn Read + Send>>) {
    // Others wait for this thread, and must be told even of a bug in it.
    let result = panic::catch_unwind(AssertUnwindSafe(|| serve(shared, &mut machine, input)));
    if let Err(why) = result.unwrap_or_else(|_| Err(Error::failed("the vCPU thread panicked"))) {
        _ = machine.devices.close();
        shared.abandon(&mut shared.lock(), why);
    }
}

fn serve(
    shared: &Arc<Shared>,
    machine: &mut Machine,
    mut input: Option<Box<dyn Read + Send>>,
) -> Result<()> {
    let read_size = if machine.devices.has_service() { console::BULK_READ } else { console::READ };
    let mut idle = None;
    while wait_until_runnable(shared, machine, idle.take()) {
        let exit = machine.run();
        let mut state = shared.lock();
        console::collect(shared, &mut state)?;
        match exit.map_err(Error::failed)? {
            Exit::Event(event) => {
                if let Event::Ended(end) = &event {
                    state = finish(shared, state, machine, outcome(shared, end));
                }
                deliver(shared, &mut state, event)?;
            }
            Exit::Complaint(line) => console::complain(shared, &mut state, line)?,
            Exit::Idle { until } => idle = Some(Idle { until }),
            Exit::ConsoleFull | Exit::Kicked => {}
            Exit::Panic { message } => {
                return Err(Error::failed(format!("the guest kernel {}", printable(message))));
            }
        }
        console::supply(shared, &mut state, &mut input, read_size)?;
    }
    Ok(())
}

/// Records the end once the disks are synced and free for another VM. That may take long, so the
/// lock is let go meanwhile.
fn finish<'a>(
    shared: &'a Shared,
    mut state: Guard<'a>,
    machine: &mut Machine,
    end: Result<Outcome>,
) -> Guard<'a> {
    let (closed, mut state) = if machine.devices.has_disks() {
        state.running = false;
        drop(state);
        let start = Instant::now();
        let (closed, mut state) = (machine.devices.close(), shared.lock());
        state.answer_due = state.answer_due.map(|due| due + start.elapsed());
        (closed, state)
    } else {
        (Ok(()), state)
    };
    shared.finish(&mut state, closed.and(end));
    state
}

/// The guest has nothing to do before this time, if any.
#[derive(Clone, Copy)]
struct Idle {
    until: Option<Instant>,
}

/// Returns `false` if the guest is never to run again.
fn wait_until_runnable(shared: &Shared, machine: &mut Machine, mut idle: Option<Idle>) -> bool {
    let mut state = shared.lock();
    while state.gone.is_none() {
        if let Some((why, _)) = state.cancelled.clone().filter(|_| state.end.is_none()) {
            state = finish(shared, state, machine, why);
            continue;
        }
        idle = idle.filter(|idle| !(std::mem::take(&mut state.poked) || has_passed(idle.until)));
        let held = state.askers.is_empty() && (state.end.is_some() || state.is_backed_up());
        state.running = idle.is_none() && !held;
        if state.running {
            state.tick_pending = false;
            if std::mem::take(&mut state.clock_stopped) {
                shared.clock.notify_one();
            }
            return true;
        }
        machine.rest();
        state = sleep(&shared.vcpu, state, idle.and_then(|idle| idle.until));
    }
    false
}

fn deliver(shared: &Shared, state: &mut State, event: Event) -> Result<()> {
    match event {
        Event::Answer(answer) => {
            state.answer_due = None;
            // An asker may have lost patience, or never have cared.
            _ = state.askers.pop_front().map(|asker| asker.send(answer));
            return Ok(());
        }
        Event::Deadlocked => state.deadlocked = true,
        _ => {}
    }
    state.subscribers.publish(&event)?;
    shared.changed.notify_all();
    Ok(())
}

fn outcome(shared: &Shared, end: &End) -> Result<Outcome> {
    Ok(match end {
        End::Exit(status) => Outcome::Exited(*status),
        End::Terminated => Outcome::Terminated,
        End::Reboot => Outcome::Rebooted,
        End::Exception(exception) => Outcome::Exception(*exception),
        End::Deadlock => Outcome::Deadlock,
        End::CannotStart { task, reason } => {
            let program = shared.programs.get(*task as usize);
            let name = program.map_or("a server".into(), |program| shown(&program.image.path));
            let message = format!("{name} cannot be started: {}", printable(reason));
            return Err(Error::new(ErrorKind::BadProgram, message));
        }
    })
}
