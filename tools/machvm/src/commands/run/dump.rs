//! `run --dump`: the VM's state at its end, and how that came.

use std::io::Write;

use anyhow::{Context, Result, anyhow};
use machvm_vmm::dump::{Annotations, Casualty, Dump, Ending};
use machvm_vmm::{Outcome, Vm};

use super::interruptions;
use crate::dump_file::{DumpFile, EVERYTHING};
use crate::{describe, signals};

/// Writes the state of a VM that has ended. If it cannot, it says why and returns `false`, as the
/// run still has its own outcome to report.
pub(super) fn write_end(
    file: DumpFile,
    vm: &Vm,
    end: &Result<Outcome>,
    casualties: Vec<Casualty>,
    diagnostics: &mut impl Write,
) -> bool {
    let nothing = format!("{} was not written, as there is no state to dump", file.name);
    let written = match *end {
        Ok(outcome) => (vm.snapshot_with(EVERYTHING).context(nothing)).and_then(|snapshot| {
            let annotator = vm.notes().annotator.clone();
            let annotations = annotator.map(|annotate| annotate(&snapshot)).unwrap_or_default();
            let annotations = Annotations { casualties, ..annotations };
            let ending = ending(outcome, annotations.has_files);
            file.write(&Dump { annotations, ..Dump::new(snapshot, Some(ending)) })
        }),
        Err(_) => Err(anyhow!(nothing)),
    };
    written.inspect_err(|error| _ = writeln!(diagnostics, "machvm: {error:#}")).is_ok()
}

fn ending(outcome: Outcome, runs_a_command: bool) -> Ending {
    let signal = interruptions::received().filter(|_| outcome == Outcome::Stopped);
    let cause = match outcome {
        Outcome::Exited(_) => "exit",
        Outcome::Terminated => "terminated",
        Outcome::Rebooted => "reboot",
        Outcome::Exception(_) => "exception",
        Outcome::Deadlock => "deadlock",
        Outcome::TimedOut => "timeout",
        Outcome::Stopped if signal.is_some() => "signal",
        Outcome::Stopped => "stop",
        Outcome::OutputClosed => "output-closed",
        _ => "other",
    };
    let description = match (outcome, signal) {
        (Outcome::Exception(raised), _) => {
            format!("nobody handled {}", describe::exception(raised))
        }
        (Outcome::Exited(status), None) if runs_a_command => {
            format!("the command ended with status {status}")
        }
        (_, Some(signal)) => format!("machvm received signal {signal}"),
        _ => outcome.to_string(),
    };
    let status = signal.map_or(outcome.exit_status(), signals::status);
    Ending { cause: cause.to_owned(), status, description }
}
