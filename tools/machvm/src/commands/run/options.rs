//! The options of every command that runs one VM.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::{OsStringValueParser, TypedValueParser};
use machvm_vmm::Builder;

use super::debugging;
use crate::files::{self, Files};
use crate::quantity;

#[derive(clap::Args)]
#[group(id = "common")]
pub(crate) struct Options {
    /// The name by which `ps`, `stop` and others find the VM [default: PROGRAM-PID]
    #[arg(long, value_parser = name)]
    name: Option<String>,
    /// The guest's memory, such as 64M or 1G
    #[arg(short, long, value_name = "SIZE", default_value = "256M", value_parser = quantity::size)]
    memory: u64,
    /// End the VM after this long, such as 500ms, 10s or 2m; 0 is never
    #[arg(short, long, value_name = "TIME", value_parser = quantity::duration)]
    timeout: Option<Duration>,
    /// Set a variable in the guest's environment; repeatable
    #[arg(short, long, value_name = "NAME=VALUE")]
    #[arg(value_parser = OsStringValueParser::new().try_map(variable))]
    pub(crate) env: Vec<(OsString, OsString)>,
    /// Return once the VM is up, and leave it running
    #[arg(short, long)]
    pub(crate) detach: bool,
    /// When the VM ends, however it does, save its state for ps, ports, vm and graph
    #[arg(long, value_name = "FILE")]
    pub(super) dump: Option<PathBuf>,
    /// Never take a second processor to serve calls faster, as a VM on PVM does while one is idle
    #[arg(long)]
    no_polling: bool,
    /// Boot this guest kernel instead of the built-in one
    #[arg(long, value_name = "FILE")]
    kernel: Option<PathBuf>,
    #[command(flatten)]
    pub(super) debugging: debugging::Options,
}

fn name(text: &str) -> Result<String, machvm_vmm::Error> {
    machvm_vmm::internal::check_name(text).map(|()| text.to_owned())
}

pub(crate) fn variable(text: OsString) -> Result<(OsString, OsString), &'static str> {
    let bytes = text.as_bytes();
    let at = bytes.iter().position(|&byte| byte == b'=').ok_or("write NAME=VALUE")?;
    Ok((OsStr::from_bytes(&bytes[..at]).into(), OsStr::from_bytes(&bytes[at + 1..]).into()))
}

impl Options {
    /// All but `env`, which means something else to each sort of guest.
    pub(super) fn apply(&self, mut builder: Builder) -> Result<Builder> {
        if let Some(name) = &self.name {
            builder = builder.name(name);
        }
        if let Some(kernel) = &self.kernel {
            builder = builder.kernel(kernel)?;
        }
        builder = builder.memory(self.memory).polling(!self.no_polling);
        Ok(self.debugging.apply(builder).outlive_deadlock(self.detach))
    }

    /// Checks that no output would overwrite a file that `builder` or an option reads.
    pub(super) fn files(&self, builder: &Builder) -> Result<Files> {
        let mut files = Files::reading(builder.files().iter().chain(&self.debugging.msgids.msgids));
        let outputs = [self.dump.as_deref(), self.debugging.trace_file()];
        ensure!(
            !outputs.iter().all(|path| path.is_some_and(files::is_standard)),
            "the dump and the trace cannot both go to standard output"
        );
        outputs.into_iter().flatten().try_for_each(|path| files.will_write(path))?;
        Ok(files)
    }

    pub(super) fn timeout(&self) -> Option<Duration> {
        self.timeout.filter(|timeout| !timeout.is_zero())
    }
}
