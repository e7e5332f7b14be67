//! Answers gdbstub's questions from a [`Machine`]. gdb's thread ids are the kernel's.

use anyhow::{Error, Result};
use gdbstub::common::{Signal, Tid};
use gdbstub::outputln;
use gdbstub::target::ext::auxv::AuxvOps;
use gdbstub::target::ext::base::BaseOps;
use gdbstub::target::ext::base::multithread::{
    MultiThreadBase, MultiThreadResume, MultiThreadResumeOps, MultiThreadSchedulerLocking,
    MultiThreadSchedulerLockingOps, MultiThreadSingleStep, MultiThreadSingleStepOps,
};
use gdbstub::target::ext::breakpoints::{
    Breakpoints, BreakpointsOps, SwBreakpoint, SwBreakpointOps,
};
use gdbstub::target::ext::exec_file::ExecFileOps;
use gdbstub::target::ext::host_io::HostIoOps;
use gdbstub::target::ext::monitor_cmd::{ConsoleOutput, MonitorCmd, MonitorCmdOps};
use gdbstub::target::ext::thread_extra_info::{ThreadExtraInfo, ThreadExtraInfoOps};
use gdbstub::target::{Target, TargetError, TargetResult};
use machvm_abi::inspect::{Answer, Request, TaskId, ThreadId};

use super::machine::{Machine, Orders};
use super::registers::{RegisterFile, X86_64};
use crate::loaded::Process;
use crate::text::shown;

fn thread_of(tid: Tid) -> ThreadId {
    ThreadId(tid.get() as u64)
}

/// No thread has the id zero, which gdb reserves.
pub(super) fn tid_of(thread: ThreadId) -> Tid {
    usize::try_from(thread.0).ok().and_then(Tid::new).unwrap_or(Tid::MAX)
}

fn agreed(answer: Result<bool>) -> Result<(), TargetError<Error>> {
    answer.map_err(TargetError::Fatal)?.then_some(()).ok_or(TargetError::NonFatal)
}

impl Machine<'_> {
    /// The task whose memory gdb means. That is the thread's, unless the address is in the chosen
    /// program and the thread runs another: then any that runs the program, if there is one yet.
    fn task_of(&self, tid: Tid, address: u64) -> Option<TaskId> {
        let shown = self.threads.get(&thread_of(tid))?;
        if shown.is_foreign && self.choice.program().covers(address) {
            return self.threads.values().find(|other| !other.is_foreign).map(|other| other.task);
        }
        Some(shown.task)
    }
}

impl Target for Machine<'_> {
    type Arch = X86_64;
    type Error = Error;

    fn base_ops(&mut self) -> BaseOps<'_, X86_64, Error> {
        BaseOps::MultiThread(self)
    }

    fn support_breakpoints(&mut self) -> Option<BreakpointsOps<'_, Self>> {
        Some(self)
    }

    /// A gdb that is told of another program than its own loads that instead.
    fn support_exec_file(&mut self) -> Option<ExecFileOps<'_, Self>> {
        self.choice.is_settled.then_some(self)
    }

    fn support_auxv(&mut self) -> Option<AuxvOps<'_, Self>> {
        Some(self)
    }

    fn support_host_io(&mut self) -> Option<HostIoOps<'_, Self>> {
        Some(self)
    }

    fn support_monitor_cmd(&mut self) -> Option<MonitorCmdOps<'_, Self>> {
        Some(self)
    }
}

impl MultiThreadBase for Machine<'_> {
    fn read_registers(&mut self, file: &mut RegisterFile, tid: Tid) -> TargetResult<(), Self> {
        let found = self.registers(thread_of(tid)).map_err(TargetError::Fatal)?;
        *file = found.ok_or(TargetError::NonFatal)?;
        Ok(())
    }

    fn write_registers(&mut self, file: &RegisterFile, tid: Tid) -> TargetResult<(), Self> {
        agreed(self.set_registers(thread_of(tid), file))
    }

    fn read_addrs(&mut self, address: u64, data: &mut [u8], tid: Tid) -> TargetResult<usize, Self> {
        let size = data.len().try_into().unwrap_or(u32::MAX);
        let read = |task| Process { vm: self.vm, task }.read(address, size);
        let in_memory = self.task_of(tid, address).map(read).filter(|bytes| !bytes.is_empty());
        // What has not been loaded or paged in is still as its file has it.
        let in_file = self.choice.modules().find_map(|module| module.contents(address));
        Ok(fill(data, in_memory.as_deref().or(in_file).ok_or(TargetError::NonFatal)?))
    }

    fn write_addrs(&mut self, address: u64, data: &[u8], tid: Tid) -> TargetResult<(), Self> {
        // gdb writes nothing, anywhere, to learn whether it may send binary data.
        if data.is_empty() {
            return Ok(());
        }
        let (task, data) =
            (self.task_of(tid, address).ok_or(TargetError::NonFatal)?, data.to_vec().into());
        let answer = self.vm.request(&Request::WriteMemory { task, address, data });
        agreed(answer.map(|answer| answer == Answer::Done).map_err(Error::from))
    }

    fn list_active_threads(&mut self, each: &mut dyn FnMut(Tid)) -> Result<()> {
        self.threads.keys().for_each(|&thread| each(tid_of(thread)));
        Ok(())
    }

    fn is_thread_alive(&mut self, tid: Tid) -> Result<bool> {
        Ok(self.threads.contains_key(&thread_of(tid)))
    }

    fn support_resume(&mut self) -> Option<MultiThreadResumeOps<'_, Self>> {
        Some(self)
    }

    fn support_thread_extra_info(&mut self) -> Option<ThreadExtraInfoOps<'_, Self>> {
        Some(self)
    }
}

/// Copies as much as fits, and returns how much that is.
pub(super) fn fill(buffer: &mut [u8], bytes: &[u8]) -> usize {
    let length = buffer.len().min(bytes.len());
    buffer[..length].copy_from_slice(&bytes[..length]);
    length
}

impl MultiThreadResume for Machine<'_> {
    fn resume(&mut self) -> Result<()> {
        Machine::resume(self)
    }

    fn clear_resume_actions(&mut self) -> Result<()> {
        self.orders = Orders::default();
        Ok(())
    }

    fn set_resume_action_continue(&mut self, tid: Tid, signal: Option<Signal>) -> Result<()> {
        self.orders.proceed = Some(thread_of(tid));
        self.orders.passes_signal |= signal.is_some();
        Ok(())
    }

    fn support_single_step(&mut self) -> Option<MultiThreadSingleStepOps<'_, Self>> {
        Some(self)
    }

    fn support_scheduler_locking(&mut self) -> Option<MultiThreadSchedulerLockingOps<'_, Self>> {
        Some(self)
    }
}

impl MultiThreadSingleStep for Machine<'_> {
    fn set_resume_action_step(&mut self, tid: Tid, signal: Option<Signal>) -> Result<()> {
        self.orders.step = Some(thread_of(tid));
        self.orders.passes_signal |= signal.is_some();
        Ok(())
    }
}

impl MultiThreadSchedulerLocking for Machine<'_> {
    fn set_resume_action_scheduler_lock(&mut self) -> Result<()> {
        self.orders.is_locked = true;
        Ok(())
    }
}

impl ThreadExtraInfo for Machine<'_> {
    fn thread_extra_info(&self, tid: Tid, buffer: &mut [u8]) -> Result<usize> {
        let shown = self.threads.get(&thread_of(tid));
        Ok(shown.map_or(0, |shown| fill(buffer, shown.description.as_bytes())))
    }
}

impl Breakpoints for Machine<'_> {
    fn support_sw_breakpoint(&mut self) -> Option<SwBreakpointOps<'_, Self>> {
        Some(self)
    }
}

impl SwBreakpoint for Machine<'_> {
    fn add_sw_breakpoint(&mut self, address: u64, _: usize) -> TargetResult<bool, Self> {
        self.set_breakpoint(address, true).map_err(TargetError::Fatal)
    }

    fn remove_sw_breakpoint(&mut self, address: u64, _: usize) -> TargetResult<bool, Self> {
        self.set_breakpoint(address, false).map_err(TargetError::Fatal)
    }
}

impl MonitorCmd for Machine<'_> {
    fn handle_monitor_cmd(&mut self, command: &[u8], mut out: ConsoleOutput<'_>) -> Result<()> {
        let number = command.strip_prefix(b"program ").and_then(|it| str::from_utf8(it).ok());
        match number.and_then(|number| number.trim().parse::<u32>().ok()) {
            Some(image) if (image as usize) < self.choice.programs.len() => {
                self.choose(image)?;
            }
            _ => outputln!(
                out,
                "`monitor program NUMBER` debugs another of these; load it with `file`."
            ),
        }
        for (index, image) in self.choice.programs.iter().enumerate() {
            let mark = if index == self.choice.image as usize { '*' } else { ' ' };
            outputln!(out, "{mark} {index} {}", shown(&image.path));
        }
        Ok(())
    }
}
