//! Linux with KVM on an emulated processor, which needs no `/dev/kvm` outside: AMD's in [`qemu`],
//! or Intel's in [`bochs`].
//!
//! It boots once and then runs any number of commands in a view of the host's files (`init.sh`).
//! Four ports join it to us. Three carry the standard streams. On `control` we send a shell command
//! for each job, and `job.sh` answers with its status and how many bytes it wrote, so that we know
//! when its output is complete. A run leaves no file and no process behind.

mod bochs;
mod initramfs;
mod linux;
mod modules;
mod network;
mod packages;
mod process;
mod qemu;
mod script;

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::Command;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::retry_on_intr;
use rustix::net::{Shutdown, shutdown};

use self::linux::Linux;
pub(crate) use self::packages::require;
use self::process::Process;
pub(crate) use self::qemu::QEMU;
use crate::workspace::Workspace;

const KERNEL_COMMAND_LINE: &str = "console=ttyS0,115200 quiet panic=-1 reboot=t mitigations=off \
    cryptomgr.notests init_on_alloc=0 norandmaps";

/// Only a hang takes this long, however busy the host is.
const BOOT_TIMEOUT: Duration = Duration::from_secs(900);

/// Whose extensions for virtual machines the emulated processor has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Vendor {
    Amd,
    Intel,
}

/// What a user may change in an emulator's Linux. The host's is never changed.
#[derive(clap::Args, Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tuning {
    /// A parameter for the emulated kvm-amd or kvm-intel, such as ept=0; repeatable
    #[arg(long = "parameter", value_name = "NAME=VALUE")]
    pub(crate) parameters: Vec<String>,
    /// A word for the emulated Linux's command line, such as nofsgsbase; repeatable
    #[arg(long, value_name = "WORD")]
    pub(crate) append: Vec<String>,
}

/// What commands in the emulator read as their standard input.
pub(crate) enum Input {
    Empty,
    Forwarded,
}

/// What either emulator is started from.
struct Setup<'a> {
    /// The directory of what is downloaded or built once.
    cache: PathBuf,
    linux: Linux,
    /// The one directory of the host that commands may write.
    scratch: PathBuf,
    tuning: &'a Tuning,
}

impl Setup<'_> {
    /// Linux's, with the `words` that this emulator needs.
    fn command_line(&self, words: &str) -> String {
        format!("{KERNEL_COMMAND_LINE} {words} {}", self.tuning.append.join(" "))
    }
}

/// Our ends of the four ports, which are sockets.
struct Ports {
    stdin: File,
    outputs: [File; 2],
    control: File,
}

impl Ports {
    fn open(mut port: impl FnMut(&str) -> Result<File>) -> Result<Self> {
        Ok(Self {
            stdin: port("stdin")?,
            outputs: [port("stdout")?, port("stderr")?],
            control: port("control")?,
        })
    }
}

/// A booted emulator. Dropping it ends it.
pub(crate) struct Emulator {
    process: Process,
    control: BufReader<File>,
    outputs: [File; 2],
}

impl Emulator {
    pub(crate) fn boot(
        workspace: &Workspace,
        vendor: Vendor,
        tuning: &Tuning,
        input: Input,
    ) -> Result<Self> {
        let (cache, scratch) = (workspace.target.join("emulator"), workspace.target.join("tmp"));
        fs::create_dir_all(&scratch)?;
        let linux = Linux::fetch(&cache, &[qemu::BOARD, bochs::BOARD])?;
        let setup = Setup { cache, linux, scratch: scratch.canonicalize()?, tuning };
        let (process, Ports { stdin, outputs, control }) = match vendor {
            Vendor::Amd => qemu::start(&setup)?,
            Vendor::Intel => bochs::start(&setup)?,
        };
        let mut emulator = Self { process, control: BufReader::new(control), outputs };
        if emulator.wait(Some(&BOOT_TIMEOUT.try_into()?))? == [false; 3] {
            return Err(emulator.process.failure());
        }
        emulator.read_line().context("the emulator did not boot")?;
        thread::spawn(move || feed(stdin, &input));
        Ok(emulator)
    }

    /// Runs the program of `command` with its arguments, directory and environment, and returns
    /// its status as a shell reports it. Processes that it leaves behind are killed.
    pub(crate) fn run(
        &mut self,
        command: &Command,
        stdout: &mut dyn Write,
        stderr: &mut dyn Write,
    ) -> Result<u8> {
        let job = script::job(command, &std::env::current_dir()?, std::env::vars_os());
        if self.control.get_mut().write_all(&job).is_err() {
            return Err(self.process.failure());
        }
        let mut sinks: [&mut dyn Write; 2] = [stdout, stderr];
        let mut relayed = [0; 2];
        let mut report: Option<Report> = None;
        loop {
            if let Some(report) = report.as_ref().filter(|report| report.written == relayed) {
                return Ok(report.status);
            }
            let [stdout_ready, stderr_ready, control_ready] = self.wait(None)?;
            for (stream, ready) in [stdout_ready, stderr_ready].into_iter().enumerate() {
                if ready {
                    relayed[stream] += self.relay(stream, &mut sinks[stream])?;
                }
            }
            if control_ready {
                report = Some(Report::parse(&self.read_line()?)?);
            }
        }
    }

    /// Blocks until something can be read, and says where: standard output, error, control.
    fn wait(&self, timeout: Option<&Timespec>) -> Result<[bool; 3]> {
        let [stdout, stderr] = &self.outputs;
        let mut ports =
            [stdout, stderr, self.control.get_ref()].map(|port| PollFd::new(port, PollFlags::IN));
        retry_on_intr(|| poll(&mut ports, timeout))?;
        Ok(ports.map(|port| !port.revents().is_empty()))
    }

    fn relay(&mut self, stream: usize, sink: &mut dyn Write) -> Result<usize> {
        let mut buffer = [0; 32 * 1024];
        let Ok(length @ 1..) = self.outputs[stream].read(&mut buffer) else {
            return Err(self.process.failure());
        };
        sink.write_all(&buffer[..length])
            .and_then(|()| sink.flush())
            .context("cannot pass on the command's output")?;
        Ok(length)
    }

    fn read_line(&mut self) -> Result<String> {
        let mut line = String::new();
        match self.control.read_line(&mut line) {
            Ok(1..) => Ok(line),
            _ => Err(self.process.failure()),
        }
    }
}

/// What `job.sh` says when a command has ended.
#[derive(Debug, PartialEq, Eq)]
struct Report {
    status: u8,
    /// The lengths of its standard output and standard error.
    written: [usize; 2],
}

impl Report {
    fn parse(line: &str) -> Result<Self> {
        ensure!(line.ends_with('\n'), "the emulator's report was cut short");
        let [status, stdout, stderr] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            bail!("the emulator reported {line:?}");
        };
        Ok(Self { status: status.parse()?, written: [stdout.parse()?, stderr.parse()?] })
    }
}

fn feed(mut port: File, input: &Input) -> io::Result<()> {
    if let Input::Forwarded = input {
        // Input that cannot be read has ended.
        let _ = io::copy(&mut io::stdin(), &mut port);
    }
    // Closing would make QEMU drop what it has not delivered yet, so let it hang up first.
    shutdown(&port, Shutdown::Write)?;
    io::copy(&mut port, &mut io::sink()).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_is_a_status_and_two_lengths() {
        let expected = Report { status: 139, written: [12, 0] };
        assert_eq!(Report::parse("139 12 0\n").unwrap(), expected);
        for damaged in ["0 12\n", "0 12 3", "256 0 0\n"] {
            assert!(Report::parse(damaged).is_err(), "{damaged:?}");
        }
    }
}
