//! `run --gdb`: a thread that serves gdb's remote protocol to one debugger after another.
//!
//! The VM starts paused. It runs on when a debugger detaches, and stays as it is when a connection
//! is lost. The thread polls, so that it alone decides the order of gdb's packets and the VM's
//! events.

mod files;
mod machine;
mod programs;
mod queries;
mod registers;
mod socket;
mod target;

use std::io::{self, Write};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use gdbstub::common::Signal;
use gdbstub::conn::Connection;
use gdbstub::stub::state_machine::GdbStubStateMachine as Stub;
use gdbstub::stub::{DisconnectReason, GdbStub, GdbStubError, MultiThreadStopReason as Reason};
use machvm_abi::inspect::Request;
use machvm_vmm::Outcome;
use machvm_vmm::internal::{Events, Interest};

use self::machine::{Machine, Stop};
use self::programs::Choice;
use self::queries::Queries;
pub(crate) use self::socket::Address;
use self::socket::{Listener, Peer};
use self::target::tid_of;
use crate::loaded::Loaded;
use crate::streams::Diagnostics;

/// How long either of gdb and the VM may wait while the other is listened to.
const POLL: Duration = Duration::from_millis(20);

/// A socket that gdb can connect to. Dropping it waits until a debugger has been told of the end.
pub(crate) struct Server {
    /// Until it has started.
    waiting: Option<Waiting>,
    thread: Option<JoinHandle<()>>,
}

struct Waiting {
    loaded: &'static Loaded,
    listener: Listener,
    address: Address,
    events: Events,
    choice: Choice,
}

impl Server {
    /// Call this before the sandbox closes and the VM is launched.
    pub(crate) fn listen(loaded: &'static Loaded, address: &Address) -> Result<Self> {
        let (listener, address) = Listener::bind(address)?;
        let (events, choice) = (loaded.vm.events(Interest::Incidents), Choice::new(loaded));
        let waiting = Waiting { loaded, listener, address, events, choice };
        if loaded.files.is_none() {
            waiting.announce();
        }
        Ok(Self { waiting: Some(waiting), thread: None })
    }

    pub(crate) fn start(&mut self) -> Result<()> {
        let Some(waiting) = self.waiting.take() else { return Ok(()) };
        let thread = thread::Builder::new().name("gdb".into()).spawn(move || waiting.serve());
        self.thread = Some(thread.context("cannot start a thread")?);
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Waiting {
    fn announce(&self) {
        let Self { loaded: Loaded { vm, .. }, address, .. } = self;
        vm.notes().is_paused = true;
        if self.choice.is_adopted {
            let advice = "start gdb without a file, or else `set osabi GNU/Linux` in it first";
            _ = writeln!(Diagnostics::of(vm), "machvm: unless gdb knows the Hurd, {advice}");
        }
        _ = writeln!(Diagnostics::of(vm), "machvm: waiting for gdb: target remote {address}");
    }

    fn serve(mut self) {
        let vm = self.loaded.vm;
        if let Some(files) = &self.loaded.files {
            match self.choice.catch_command(self.loaded, &**files, &mut self.events) {
                Ok(true) => self.announce(),
                _ => {
                    _ = writeln!(Diagnostics::of(vm), "machvm: no program started for gdb to debug")
                }
            }
        }
        let mut silent = None;
        while vm.end().is_none() {
            self.events.next_within(POLL);
            // Only a peer that says something is a debugger, and worth pausing for.
            let Some(mut peer) = self.listener.accept().or(silent.take()) else { continue };
            match peer.receive(Duration::ZERO) {
                Ok(first) if first.is_empty() => silent = Some(peer),
                Ok(first) => {
                    if let Err(error) = self.session(peer, first) {
                        _ = writeln!(Diagnostics::of(vm), "machvm: lost gdb: {error:#}");
                    }
                }
                Err(_) => {}
            }
        }
    }

    fn session(&mut self, peer: Peer, first: Vec<u8>) -> Result<()> {
        let vm = self.loaded.vm;
        let mut machine = Machine::attach(self.loaded, &mut self.events, &mut self.choice)?;
        let parting = converse(&mut machine, peer, first);
        match parting {
            _ if vm.end().is_some() => return Ok(()),
            Ok(DisconnectReason::Kill) => vm.stop(),
            Err(_) if !machine.is_running => machine.clear_breakpoints()?,
            _ => {
                vm.request(&Request::Detach)?;
                vm.notes().is_paused = false;
            }
        }
        parting.map(drop)
    }
}

fn converse(machine: &mut Machine, peer: Peer, mut input: Vec<u8>) -> Result<DisconnectReason> {
    let mut stub = GdbStub::new(peer).run_state_machine(machine).map_err(failure)?;
    let (mut queries, mut unit) = (Queries::default(), Vec::new().into_iter());
    loop {
        machine.vm.notes().is_paused = !machine.is_running;
        if unit.as_slice().is_empty() {
            unit = queries::next_unit(&mut input).unwrap_or_default().into_iter();
            if let Stub::Idle(idle) = &mut stub
                && let Some(answer) = queries.answer(machine, unit.as_slice())?
            {
                idle.borrow_conn().write_all(answer.as_bytes())?;
                unit = Vec::new().into_iter();
                continue;
            }
        }
        let next = match (stub, unit.as_slice().is_empty()) {
            (Stub::Idle(mut idle), true) => {
                // A deadlock can be examined at leisure, but a timeout or a signal ends the run.
                let has_failed = machine.vm.end().is_some_and(|end| end.is_err());
                anyhow::ensure!(!has_failed && !machine.vm.is_cancelled(), "the VM has ended");
                input.extend(receive(idle.borrow_conn(), POLL)?);
                Ok(idle.into())
            }
            (Stub::Running(mut running), true) => {
                input.extend(receive(running.borrow_conn(), Duration::ZERO)?);
                match machine.wait(POLL)? {
                    Some(stop) => running.report_stop(machine, reason(stop)),
                    None => Ok(running.into()),
                }
            }
            (Stub::Idle(idle), false) => idle.incoming_data(machine, unit.next().unwrap_or(0)),
            (Stub::Running(running), false) => {
                running.incoming_data(machine, unit.next().unwrap_or(0))
            }
            (Stub::CtrlCInterrupt(interrupt), _) => {
                // One that crossed a stop on the way has had its effect.
                let stop = machine.is_running.then(|| machine.interrupt()).transpose()?;
                interrupt.interrupt_handled(machine, stop.map(reason))
            }
            (Stub::Disconnected(mut gone), _) => {
                // gdbstub does not answer `vKill`, which gdb takes for a failure.
                if gone.get_reason() == DisconnectReason::Kill {
                    _ = gone.borrow_conn().write_all(b"$OK#9a");
                }
                _ = gone.borrow_conn().receive(POLL);
                return Ok(gone.get_reason());
            }
        };
        stub = next.map_err(failure)?;
    }
}

fn receive(peer: &mut Peer, patience: Duration) -> Result<Vec<u8>> {
    peer.receive(patience).map_err(|_| anyhow!("it left without detaching"))
}

fn failure(error: GdbStubError<anyhow::Error, io::Error>) -> anyhow::Error {
    anyhow!("{error}")
}

fn reason(stop: Stop) -> Reason<u64> {
    let signalled = |thread, signal| Reason::SignalWithThread { tid: tid_of(thread), signal };
    match stop {
        Stop::Breakpoint(thread) => Reason::SwBreak(tid_of(thread)),
        Stop::Step(thread) => signalled(thread, Signal::SIGTRAP),
        Stop::Exception(thread, raised) => signalled(thread, signal(Outcome::Exception(raised))),
        Stop::Interrupt(thread) => signalled(thread, Signal::SIGINT),
        Stop::Deadlock(thread) => signalled(thread, Signal::SIGSTOP),
        Stop::End(Some(
            outcome @ (Outcome::Exception(_) | Outcome::Stopped | Outcome::OutputClosed),
        )) => Reason::Terminated(signal(outcome)),
        Stop::End(Some(outcome)) => Reason::Exited(outcome.exit_status()),
        Stop::End(None) => Reason::Terminated(Signal::SIGKILL),
    }
}

/// The signal in an outcome's exit status. gdb numbers all of those as Linux does.
fn signal(outcome: Outcome) -> Signal {
    Signal(outcome.exit_status().wrapping_sub(128))
}
