//! Takes one VM from its builder to the process's exit, for every command that runs one.
//!
//! A run has four stages: whatever opens a file, the sandbox, the guest, and the aftermath. The
//! guest is only paused by its end, however that comes, so the aftermath can still inspect it.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use machvm_abi::inspect::Request;
use machvm_vmm::sandbox::Share;
use machvm_vmm::{Builder, Outcome, Vm};

use super::debugging::Debugging;
use super::detach::{self, Detached, Side};
use super::interruptions::{self, Interruptions};
use super::{FAILED, Options, dump, failure_status, forbidden_call};
use crate::dump_file::DumpFile;
use crate::loaded::{FileSystem, Loaded};
use crate::streams::Diagnostics;
use crate::{signals, terminal};

/// What one sort of guest adds to a run.
pub(crate) trait Workload {
    /// The mode for the terminal on standard input, if there is one.
    fn terminal(&self) -> terminal::Mode;

    /// The guest's files, if its tasks load programs themselves.
    fn file_system(&self) -> Option<Arc<dyn FileSystem>> {
        None
    }

    /// The directories that the process must still reach once it is confined.
    fn shares(&self) -> Vec<Share> {
        Vec::new()
    }

    /// What the guest kernel is to be asked before its tasks' first instruction.
    fn overture(&self) -> Option<Request> {
        None
    }

    /// What to do, on another thread, when the terminal's window may have changed its size.
    fn on_resize(&mut self) -> Box<dyn Fn() + Send> {
        Box::new(|| {})
    }

    /// What the VM's end means to the user, once its output has been written. The result is what
    /// is explained, recorded in the dump, and turned into the exit status.
    fn conclude(&mut self, end: Result<Outcome>, _: &mut Diagnostics) -> Result<Outcome> {
        end
    }
}

/// Runs the VM of `builder`, which has its programs, input and output. Call this before any other
/// thread starts. It returns only on an early failure, or to the caller of `--detach`.
pub(crate) fn drive(
    options: &Options,
    builder: Builder,
    workload: &mut dyn Workload,
) -> Result<ExitCode> {
    let is_paused = options.debugging.waits_for_gdb() || workload.overture().is_some();
    let builder = options.apply(builder)?.paused(is_paused);
    let files = options.files(&builder)?;
    options.debugging.msgids.load()?;
    let mut detached = match options.detach.then(detach::fork).transpose()? {
        Some(Side::Caller(status)) => return Ok(status),
        Some(Side::Vm(detached)) => Some(detached),
        None => None,
    };
    // The threads allocate little, and an arena each would cost the launch more than the lock does.
    #[cfg(target_env = "gnu")]
    // SAFETY: this call has no preconditions.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1)
    };
    // From here on a signal waits until the name and the terminal can be given back.
    let interruptions = Interruptions::hold(options.timeout())?;
    // Taking the VM apart would only delay what exiting does anyway.
    let vm: &Vm = Box::leak(Box::new(builder.prepare()?));
    let loaded: &Loaded = Box::leak(Box::new(Loaded::new(vm, workload.file_system())));
    vm.notes().inputs = files.inputs;
    vm.notes().annotator = Some(Arc::new(|snapshot| loaded.annotate(snapshot)));

    let status = supervise(options, workload, loaded, interruptions, detached.as_mut());
    terminal::restore();
    let status = status.unwrap_or_else(|error| {
        let status = failure_status(&error);
        let message = format!("machvm: {error:#}\n");
        if !detached.as_mut().is_some_and(|detached| detached.report(status, &message)) {
            _ = Diagnostics::of(vm).write_all(message.as_bytes());
        }
        status
    });
    if let Some(detached) = &mut detached {
        detached.record(vm, interruptions::received().map_or(status, signals::status));
    }
    vm.release_name();
    interruptions::exit(status)
}

fn supervise(
    options: &Options,
    workload: &mut dyn Workload,
    loaded: &'static Loaded,
    interruptions: Interruptions,
    mut detached: Option<&mut Detached>,
) -> Result<u8> {
    let vm = loaded.vm;
    let mut diagnostics = Diagnostics::of(vm);
    let dump = options.dump.as_deref().map(DumpFile::check).transpose()?;
    match vm.ensure_name() {
        Err(error) if !options.detach => {
            _ = writeln!(diagnostics, "machvm: this VM cannot be inspected: {error}");
        }
        named => named?,
    }
    let mut debugging = Debugging::prepare(&options.debugging, loaded)?;
    if let Some(detached) = &mut detached {
        detached.leave_streams(vm)?;
    }
    if workload.terminal() == terminal::Mode::Console && io::stdin().is_terminal() {
        _ = writeln!(diagnostics, "machvm: Ctrl-C and Ctrl-Z go to the guest; Ctrl-] ends the VM");
    }
    terminal::want(workload.terminal());

    forbidden_call::install_handler();
    vm.confine(&workload.shares())?;
    vm.launch()?;
    interruptions.watch(vm, workload.on_resize())?;
    if let Some(request) = workload.overture() {
        vm.request(&request)?;
        if !options.debugging.waits_for_gdb() {
            vm.request(&Request::Detach)?;
        }
    }
    if let Some(detached) = &mut detached {
        detached.announce(vm)?;
    }

    debugging.follow(&mut diagnostics)?;

    let end = vm.wait();
    terminal::restore();
    let end = workload.conclude(end.map_err(Into::into), &mut diagnostics);
    let casualties = debugging.casualties();
    let dumped =
        dump.is_none_or(|file| dump::write_end(file, vm, &end, casualties, &mut diagnostics));
    let outcome = end?;
    let traced = debugging.conclude(outcome, &mut diagnostics);
    Ok(if (dumped && traced) || outcome.exit_status() != 0 {
        outcome.exit_status()
    } else {
        FAILED
    })
}
