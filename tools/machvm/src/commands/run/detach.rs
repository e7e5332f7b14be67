//! `run --detach`: the VM goes into a process of its own, and the caller waits until it is up.
//!
//! The VM's process sends one report through a pipe: a status byte, then text for standard error.
//! It keeps none of the caller's descriptors but regular files, so that no pipeline waits for it.

use std::fs::{self, File};
use std::io::{self, PipeWriter, Read, Write};
use std::os::fd::{BorrowedFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use machvm_abi::inspect::Detail;
use machvm_vmm::sandbox::OwnFile;
use machvm_vmm::{Client, Vm};
use rustix::fs::{FileType, fstat};
use rustix::process::{Pid, WaitOptions, waitpid};
use rustix::stdio;

use crate::text::shown;

/// Which of the two processes this is.
pub(super) enum Side {
    /// With the status to exit with.
    Caller(ExitCode),
    Vm(Detached),
}

pub(super) struct Detached {
    /// Until the report has been sent.
    caller: Option<PipeWriter>,
    /// The caller's descriptors beyond the standard three.
    inherited: Vec<RawFd>,
    record: Option<Record>,
    console_is_logged: bool,
    /// Whether the caller has been told that the VM started.
    is_up: bool,
}

/// What outlives the VM.
struct Record {
    log: File,
    /// Locked until the process has gone.
    status: File,
    /// Both go again if the VM does not start.
    paths: [OwnFile; 2],
}

/// Call this before any other thread starts.
pub(super) fn fork() -> Result<Side> {
    let inherited = inherited_descriptors();
    let (mut reader, writer) = io::pipe().context("cannot detach")?;
    // SAFETY: the process has one thread, so the child may do whatever the parent could.
    let child = unsafe { libc::fork() };
    if child < 0 {
        return Err(io::Error::last_os_error()).context("cannot detach");
    }
    let Some(child) = Pid::from_raw(child) else {
        rustix::process::setsid().context("cannot detach")?;
        let detached = Detached {
            caller: Some(writer),
            inherited,
            record: None,
            console_is_logged: false,
            is_up: false,
        };
        return Ok(Side::Vm(detached));
    };
    drop(writer);
    let mut report = Vec::new();
    reader.read_to_end(&mut report).context("cannot hear from the VM")?;
    _ = io::stderr().write_all(report.get(1..).unwrap_or_default());
    if report.first() == Some(&0) {
        return Ok(Side::Caller(ExitCode::SUCCESS));
    }
    // Without a report it failed while it still had our standard error, and has said why there.
    let ended = waitpid(Some(child), WaitOptions::empty()).ok().flatten();
    let status = ended.and_then(|(_, status)| u8::try_from(status.exit_status()?).ok());
    let status = report.first().copied().or(status);
    Ok(Side::Caller(status.context("the VM's process was killed while it started")?.into()))
}

/// All of our own descriptors close on exec, and no inherited one can.
fn inherited_descriptors() -> Vec<RawFd> {
    let listed = fs::read_dir("/proc/self/fd").map(|entries| {
        entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()).collect()
    });
    let mut descriptors: Vec<RawFd> = listed.unwrap_or_else(|_| (0..1024).collect());
    // SAFETY: `F_GETFD` only asks, and fails harmlessly on a descriptor that is not open.
    descriptors.retain(|&it| it > 2 && unsafe { libc::fcntl(it, libc::F_GETFD) } == 0);
    descriptors
}

fn is_regular_file(stream: BorrowedFd) -> bool {
    fstat(stream).is_ok_and(|status| FileType::from_raw_mode(status.st_mode).is_file())
}

impl Detached {
    /// Points whatever standard stream is not a regular file at the log, or at nothing.
    pub(super) fn leave_streams(&mut self, vm: &Vm) -> Result<()> {
        let (name, path) = vm.registration().context("the VM has no name")?;
        let paths = [path, Client::status_file(&name)?];
        let (log, status) = (replace(&paths[0])?, replace(&paths[1])?);
        status.lock().context("cannot lock the VM's status")?;
        if !is_regular_file(stdio::stdin()) {
            stdio::dup2_stdin(File::open("/dev/null").context("cannot open /dev/null")?)?;
        }
        self.console_is_logged = !is_regular_file(stdio::stdout());
        if self.console_is_logged {
            stdio::dup2_stdout(&log)?;
        }
        if !is_regular_file(stdio::stderr()) {
            stdio::dup2_stderr(&log)?;
        }
        for descriptor in self.inherited.drain(..) {
            // SAFETY: it was inherited, so nothing in this process owns or uses it.
            unsafe { libc::close(descriptor) };
        }
        self.record = Some(Record {
            log,
            status,
            paths: [OwnFile::new(&paths[0])?, OwnFile::new(&paths[1])?],
        });
        Ok(())
    }

    /// Lets the caller go once the guest kernel answers, unless it could not start a task.
    pub(super) fn announce(&mut self, vm: &Vm) -> Result<()> {
        vm.snapshot_with(Detail::default())?;
        vm.end().transpose()?;
        let (name, log) = vm.registration().context("the VM has no name")?;
        let mut message = format!("machvm: started {name}");
        if self.console_is_logged {
            message += "; its console goes to ";
            message += &shown(log);
        }
        self.is_up = self.report(0, &(message + "\n"));
        Ok(())
    }

    /// Returns `false` if the caller has had its report already.
    pub(super) fn report(&mut self, status: u8, message: &str) -> bool {
        let report = [&[status], message.as_bytes()].concat();
        self.caller.take().map(|mut caller| caller.write_all(&report)).is_some()
    }

    /// Leaves the exit status for `machvm wait`, and as the log's last line.
    pub(super) fn record(&mut self, vm: &Vm, status: u8) {
        let Some(Record { log, status: file, paths }) = &mut self.record else { return };
        if !self.is_up {
            return paths.iter().for_each(|path| _ = path.remove());
        }
        let name = vm.registration().map(|(name, _)| name).unwrap_or_default();
        _ = writeln!(log, "machvm: {name} ended with status {status}");
        _ = writeln!(file, "{status}");
    }
}

/// A private file in the place of whatever an earlier VM of the same name left.
fn replace(path: &Path) -> Result<File> {
    _ = fs::remove_file(path);
    let file = File::options().append(true).create_new(true).mode(0o600).open(path);
    file.with_context(|| format!("cannot create {}", shown(path)))
}
