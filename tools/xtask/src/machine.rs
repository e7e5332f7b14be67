//! The places where a command finds a KVM, and the choice between them.

use std::fmt;
use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus, Stdio};

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;

use crate::emulator::{Emulator, Input, Tuning, Vendor};
use crate::workspace::Workspace;

/// The options that choose a KVM.
#[derive(clap::Args, Default)]
pub(crate) struct Options {
    /// Which KVM to use [default: the host's if it is usable, or else the emulated]
    #[arg(long)]
    kvm: Option<Choice>,
    #[command(flatten)]
    tuning: Tuning,
}

/// The values of `--kvm`.
#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Choice {
    /// This machine's /dev/kvm
    Host,
    /// Linux's kvm-amd inside QEMU
    Emulated,
    /// First `host`, then `emulated`
    Both,
    /// Linux's kvm-intel inside Bochs
    Intel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kvm {
    Host,
    Emulated(Vendor),
}

impl Kvm {
    pub(crate) const SVM: Self = Self::Emulated(Vendor::Amd);
    pub(crate) const VTX: Self = Self::Emulated(Vendor::Intel);

    /// Its value of `--kvm`.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Host => "host",
            Self::SVM => "emulated",
            Self::VTX => "intel",
        }
    }
}

impl fmt::Display for Kvm {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match *self {
            Self::Host => "the host",
            Self::SVM => "the emulated SVM",
            Self::VTX => "the emulated VT-x",
        })
    }
}

/// The KVMs that a run uses.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Selection {
    /// Those that were asked for, or else the fastest.
    pub(crate) chosen: Vec<Kvm>,
    /// The fastest that works here, chosen or not.
    pub(crate) fastest: Kvm,
    tuning: Tuning,
}

impl Selection {
    /// Tries `/dev/kvm` and selects accordingly, saying so if it is unusable.
    pub(crate) fn probe(options: &Options) -> Result<Self> {
        let problem = kvm_ioctls::Kvm::new().and_then(|kvm| kvm.create_vm()).err();
        if let Some(problem) = problem {
            eprintln!("xtask: /dev/kvm is unusable: {problem}");
        }
        let selection = Self::new(options.kvm, options.tuning.clone(), problem.is_none())?;
        if selection.fastest == Kvm::SVM {
            eprintln!("xtask: using the emulated SVM, which is slower");
        }
        Ok(selection)
    }

    pub(crate) fn new(choice: Option<Choice>, tuning: Tuning, host_usable: bool) -> Result<Self> {
        let fastest = if host_usable { Kvm::Host } else { Kvm::SVM };
        let chosen = match choice {
            None => vec![fastest],
            Some(Choice::Emulated) => vec![Kvm::SVM],
            Some(Choice::Intel) => vec![Kvm::VTX],
            Some(_) if !host_usable => bail!("get access to /dev/kvm, or pass `--kvm emulated`"),
            Some(Choice::Host) => vec![Kvm::Host],
            Some(Choice::Both) => vec![Kvm::Host, Kvm::SVM],
        };
        ensure!(
            tuning == Tuning::default() || chosen != [Kvm::Host],
            "--parameter and --append are for an emulated KVM: pass `--kvm emulated` or `--kvm intel`"
        );
        Ok(Self { chosen, fastest, tuning })
    }

    /// An emulator that only stands in for the host's KVM is left as it is.
    fn tuning(&self, kvm: Kvm) -> Tuning {
        if self.chosen.contains(&kvm) { self.tuning.clone() } else { Tuning::default() }
    }

    pub(crate) fn start(&self, kvm: Kvm, workspace: &Workspace) -> Result<Machine> {
        let Kvm::Emulated(vendor) = kvm else { return Ok(Machine::Host) };
        Emulator::boot(workspace, vendor, &self.tuning(kvm), Input::Empty).map(Machine::Emulated)
    }
}

/// Runs commands one after another, with no input. Statuses are a shell's: 128 + n for signal n.
pub(crate) enum Machine {
    Host,
    Emulated(Emulator),
}

impl Machine {
    /// Runs `command` with its output going to ours.
    pub(crate) fn run(&mut self, command: &mut Command) -> Result<u8> {
        match self {
            Self::Host => {
                let status = command.stdin(Stdio::null()).status();
                shell_status(status.with_context(|| cannot_run(command))?)
            }
            Self::Emulated(emulator) => {
                emulator.run(command, &mut Lines::default(), &mut io::stderr())
            }
        }
    }

    /// Runs `command`, and returns its status and its standard output followed by its error.
    pub(crate) fn output(&mut self, command: &mut Command) -> Result<(u8, Vec<u8>)> {
        let (status, mut stdout, stderr) = match self {
            Self::Host => {
                let output = command.output().with_context(|| cannot_run(command))?;
                (shell_status(output.status)?, output.stdout, output.stderr)
            }
            Self::Emulated(emulator) => {
                let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
                (emulator.run(command, &mut stdout, &mut stderr)?, stdout, stderr)
            }
        };
        stdout.extend(stderr);
        Ok((status, stdout))
    }
}

/// Standard output, written in whole lines so that those of several emulators do not mix.
#[derive(Default)]
struct Lines(Vec<u8>);

impl Write for Lines {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.extend(bytes);
        let whole = self.0.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
        io::stdout().write_all(self.0.drain(..whole).as_slice())?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        _ = io::stdout().write_all(&self.0);
    }
}

fn cannot_run(command: &Command) -> String {
    format!("cannot run {}", command.get_program().display())
}

fn shell_status(status: ExitStatus) -> Result<u8> {
    let code = status.code().or(status.signal().map(|signal| 128 + signal));
    code.and_then(|code| u8::try_from(code).ok()).with_context(|| format!("unexpected {status}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_is_the_host_and_falls_back_to_the_emulator() {
        assert_eq!(Selection::new(None, Tuning::default(), true).unwrap().chosen, [Kvm::Host]);
        assert_eq!(Selection::new(None, Tuning::default(), false).unwrap().chosen, [Kvm::SVM]);
    }

    #[test]
    fn asking_for_an_unusable_host_is_an_error_and_not_a_skip() {
        assert!(Selection::new(Some(Choice::Host), Tuning::default(), false).is_err());
        assert!(Selection::new(Some(Choice::Both), Tuning::default(), false).is_err());
    }

    #[test]
    fn parameters_reach_only_the_emulator_that_was_asked_for() {
        let tuning = Tuning { parameters: vec!["ept=0".into()], append: Vec::new() };
        let selection = Selection::new(Some(Choice::Intel), tuning.clone(), false).unwrap();
        assert_eq!(selection.tuning(Kvm::VTX), tuning);
        assert_eq!(selection.tuning(selection.fastest), Tuning::default());
        assert!(Selection::new(None, tuning, true).is_err());
    }

    #[test]
    fn death_by_signal_is_reported_as_a_shell_does() {
        assert_eq!(shell_status(ExitStatus::from_raw(11)).unwrap(), 139);
        assert_eq!(shell_status(ExitStatus::from_raw(3 << 8)).unwrap(), 3);
    }
}
