//! An emulator's process, which ends with ours.

use std::fs::File;
use std::io::{Read, Seek};
use std::os::fd::AsRawFd;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, anyhow};
use rustix::fs::{MemfdFlags, OFlags, fcntl_setfl, memfd_create};

/// Dropping it ends the emulator.
pub(super) struct Process {
    child: Child,
    /// Its standard error: the kernel's console and its own messages, shown only if it fails.
    log: File,
}

impl Process {
    /// The command to add arguments to and [`start`](Self::start).
    pub(super) fn command(program: &Path) -> Command {
        // The parent-death signal ends it however we die, even by SIGKILL.
        let mut command = Command::new("setpriv");
        command.args(["--pdeathsig", "KILL"]).arg(program);
        command
    }

    pub(super) fn start(mut command: Command) -> Result<Self> {
        let log = File::from(memfd_create("log", MemfdFlags::CLOEXEC)?);
        fcntl_setfl(&log, OFlags::APPEND)?;
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log.try_clone()?);
        Ok(Self { child: command.spawn().context("cannot run setpriv (from util-linux)")?, log })
    }

    pub(super) fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    /// The error for an emulator that no longer answers.
    pub(super) fn failure(&mut self) -> anyhow::Error {
        let mut log = Vec::new();
        match self.log.rewind().and_then(|()| self.log.read_to_end(&mut log)) {
            Ok(_) => anyhow!("the emulator ended or hung:\n{}", String::from_utf8_lossy(&log)),
            Err(error) => anyhow!("the emulator ended or hung, and its console is lost: {error}"),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Each job has already synced its files. An error here means that it is gone.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A file in memory that is not closed on exec, so that an emulator can open its [`path_of`].
pub(super) fn inherited_file(name: &str) -> Result<File> {
    Ok(memfd_create(name, MemfdFlags::empty())?.into())
}

pub(super) fn path_of(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}
