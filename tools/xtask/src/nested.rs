//! `cargo xtask nested`: runs one command in an emulator as if it ran here.

use std::ffi::OsString;
use std::io;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};

use crate::emulator::{Emulator, Input, Tuning, Vendor};
use crate::workspace::Workspace;

#[derive(clap::Args)]
#[command(after_help = "\
The command gets this directory, environment and standard streams, and its status becomes ours.
It runs as root and sees this machine's files read-only. What it writes under /tmp is lost when it
ends; what it writes under the target directory's tmp folder stays, but no Unix socket can be bound
there.")]
pub(crate) struct Arguments {
    /// Which emulated KVM to use
    #[arg(long, default_value = "emulated")]
    kvm: Choice,
    #[command(flatten)]
    tuning: Tuning,
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Choice {
    /// Linux's kvm-amd inside QEMU
    Emulated,
    /// Linux's kvm-intel inside Bochs
    Intel,
}

pub(crate) fn run(workspace: &Workspace, arguments: &Arguments) -> Result<ExitCode> {
    let (program, rest) = arguments.command.split_first().context("no command")?;
    let vendor = match arguments.kvm {
        Choice::Emulated => Vendor::Amd,
        Choice::Intel => Vendor::Intel,
    };
    let mut emulator = Emulator::boot(workspace, vendor, &arguments.tuning, Input::Forwarded)?;
    let status =
        emulator.run(Command::new(program).args(rest), &mut io::stdout(), &mut io::stderr())?;
    Ok(status.into())
}
