//! `machvm run`, and the options and the driver that it shares with other commands.

mod arguments;
mod debugging;
mod detach;
mod driver;
mod dump;
mod forbidden_call;
mod interruptions;
mod options;

use std::process::ExitCode;

use anyhow::Result;
pub(crate) use arguments::{Arguments, companion_words};
pub(crate) use driver::{Workload, drive};
use machvm_abi::inspect::{Bytes, Request};
use machvm_vmm::ErrorKind;
pub(crate) use options::{Options, variable};

use crate::streams::Patient;
use crate::terminal;

/// The status when machvm, KVM or the guest kernel failed.
pub(crate) const FAILED: u8 = 125;

/// The status for an error that kept a guest from running to its end.
pub(crate) fn failure_status(error: &anyhow::Error) -> u8 {
    match error.downcast_ref().map(machvm_vmm::Error::kind) {
        Some(ErrorKind::BadProgram) => 126,
        Some(ErrorKind::ProgramNotFound) => 127,
        _ => FAILED,
    }
}

/// Programs that need nothing but Mach, and have the console for their streams.
struct Freestanding {
    terminal: terminal::Mode,
    awaited: Vec<Bytes>,
}

impl Workload for Freestanding {
    fn terminal(&self) -> terminal::Mode {
        self.terminal
    }

    fn overture(&self) -> Option<Request> {
        (!self.awaited.is_empty()).then(|| Request::Await(self.awaited.clone()))
    }
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode> {
    let builder = arguments.builder()?.input(Patient::stdin()).output(Patient::stdout());
    let terminal = match (arguments.raw, &arguments.boot_script) {
        (false, _) => terminal::Mode::Unchanged,
        (true, None) => terminal::Mode::Keys,
        (true, Some(_)) => terminal::Mode::Console,
    };
    let awaited = arguments.wait_for.into_iter().map(|name| name.into_encoded_bytes().into());
    let mut workload = Freestanding { terminal, awaited: awaited.collect() };
    drive(&arguments.options, builder, &mut workload)
}
