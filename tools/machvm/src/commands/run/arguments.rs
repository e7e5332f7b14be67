//! The command line of `machvm run`, and the VM that it describes.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use machvm_vmm::{Builder, Program};

use super::Options;

#[derive(clap::Args)]
#[command(
    override_usage = "machvm run [OPTIONS] PROGRAM [ARG]...\n       \
                      machvm run [OPTIONS] --boot-script FILE",
    after_help = "\
In an ARG, '${host-port}' and '${device-port}' become the names of send rights to the privileged
host port and the master device port.

The exit status is the program's, or 123 for a deadlock, 124 for a timeout, 125 if machvm failed,
126 if the program cannot be run, 127 if it does not exist, or 128 + a signal for an exception."
)]
pub(crate) struct Arguments {
    /// Pass each key to the guest as it is typed, without echo
    #[arg(long, conflicts_with = "detach")]
    pub(super) raw: bool,
    /// Leave out the three servers, so that the registered ports start out null
    #[arg(long)]
    bare: bool,
    /// Start another program as a task of its own, with arguments as in 'PROGRAM ARG'; repeatable
    #[arg(long, value_name = "PROGRAM")]
    with: Vec<PathBuf>,
    /// Start the tasks of a GRUB script's `module` lines instead of PROGRAM
    #[arg(long, value_name = "FILE", conflicts_with = "command")]
    boot_script: Option<PathBuf>,
    /// A static x86-64 ELF program, and its arguments
    #[arg(
        value_name = "PROGRAM",
        required_unless_present = "boot_script",
        trailing_var_arg = true
    )]
    command: Vec<OsString>,
    #[command(flatten)]
    pub(super) options: Options,
}

/// A path, or else one that is followed by arguments, with blanks between them.
fn companion(text: &Path) -> Result<Program, machvm_vmm::Error> {
    let words = text.as_os_str().as_bytes().split(u8::is_ascii_whitespace);
    let mut words = words.filter(|word| !word.is_empty()).map(OsStr::from_bytes);
    match words.next().map(Path::new) {
        Some(first) if !text.exists() && first.exists() => {
            Ok(Program::open(first)?.arguments(words))
        }
        _ => Program::open(text),
    }
}

impl Arguments {
    /// Reads every file that the command line names.
    pub(super) fn builder(&self) -> Result<Builder> {
        let mut builder = match (&self.boot_script, self.command.split_first()) {
            (Some(script), _) => Builder::boot_script(script)?,
            (None, Some((program, words))) => {
                let program = Program::open(program).map_err(|error| self.advise(error))?;
                Builder::new(program.arguments(words))
            }
            (None, None) => anyhow::bail!("name a program to run"),
        };
        for program in &self.with {
            builder = builder.with(companion(program)?);
        }
        for (name, value) in &self.options.env {
            builder = builder.env(name, value);
        }
        Ok(builder.bare(self.bare))
    }

    /// Points out `--trace FILE PROGRAM`, in which `FILE` is taken for the program.
    fn advise(&self, error: machvm_vmm::Error) -> anyhow::Error {
        let program_follows = || self.command.get(1).is_some_and(|it| Program::open(it).is_ok());
        if self.options.debugging.traces_to_standard_error() && program_follows() {
            return anyhow::Error::new(error).context("to trace to a file, write --trace=FILE");
        }
        error.into()
    }
}
