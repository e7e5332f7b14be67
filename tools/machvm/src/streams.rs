//! The standard streams as a VM needs them: unbuffered, and blocking even if whoever shares them
//! has made them non-blocking. Their flags are never changed, since they are shared.

use std::io::{self, Read, Write};
use std::os::fd::BorrowedFd;
use std::thread;

use machvm_vmm::Vm;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::stdio;

use crate::terminal;

/// A stream on which a call waits until it can be done.
pub(crate) struct Patient(BorrowedFd<'static>);

impl Patient {
    pub(crate) fn stdin() -> Self {
        Self(stdio::stdin())
    }

    pub(crate) fn stdout() -> Self {
        Self(stdio::stdout())
    }

    pub(crate) fn stderr() -> Self {
        Self(stdio::stderr())
    }

    fn retry(
        &self,
        ready: PollFlags,
        mut call: impl FnMut() -> Result<usize, Errno>,
    ) -> io::Result<usize> {
        loop {
            match call() {
                Err(Errno::AGAIN) => _ = poll(&mut [PollFd::new(&self.0, ready)], None),
                Err(Errno::INTR) => {}
                result => return Ok(result?),
            }
        }
    }
}

impl Read for Patient {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.retry(PollFlags::IN, || rustix::io::read(self.0, &mut *buffer)) {
                // What is typed now is for another job, but `fg` may yet make it ours.
                Err(_) if terminal::is_in_background() => thread::sleep(terminal::GLANCE),
                result => return result,
            }
        }
    }
}

impl Write for Patient {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, || rustix::io::write(self.0, bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Standard error. It waits for a slow reader, but not past a timeout, a stop or a signal.
pub(crate) struct Diagnostics<'a> {
    vm: &'a Vm,
    stream: BorrowedFd<'static>,
    stalled: bool,
}

impl<'a> Diagnostics<'a> {
    pub(crate) fn of(vm: &'a Vm) -> Self {
        Self::to(vm, stdio::stderr())
    }

    /// The same for another stream.
    pub(crate) fn to(vm: &'a Vm, stream: BorrowedFd<'static>) -> Self {
        Self { vm, stream, stalled: false }
    }
}

impl Write for Diagnostics<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        const PATIENCE: Timespec = Timespec { tv_sec: 1, tv_nsec: 0 };
        let stream = self.stream;
        while !self.stalled {
            match poll(&mut [PollFd::new(&stream, PollFlags::OUT)], Some(&PATIENCE)) {
                Ok(0) => self.stalled = self.vm.is_cancelled(),
                Err(Errno::INTR) => {}
                // A pipe that is ready takes this much without blocking.
                _ => return Patient(stream).write(&bytes[..bytes.len().min(libc::PIPE_BUF)]),
            }
        }
        Err(io::ErrorKind::TimedOut.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
