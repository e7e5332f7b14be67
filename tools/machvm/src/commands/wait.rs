//! `machvm wait`: the exit status of a detached VM, once it has one.

use std::fs::{File, TryLockError};
use std::io::{self, Read};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use machvm_vmm::Client;

use crate::text::shown;

#[derive(clap::Args)]
#[command(after_help = "The exit status is the one that the VM would have had without --detach.")]
pub(crate) struct Arguments {
    /// A detached VM, running or ended; may be left out if only one VM is running
    name: Option<String>,
}

/// A detached VM's process holds the lock on its status file for as long as it lives.
pub(crate) fn run(Arguments { name }: Arguments) -> Result<ExitCode> {
    let name = match name {
        Some(name) => name,
        None => Client::connect(None)?.name().to_owned(),
    };
    let path = Client::status_file(&name)?;
    let file = match File::open(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        opened => Some(opened.with_context(|| format!("cannot read {}", shown(&path)))?),
    };
    let is_held = |file: &File| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    if !file.as_ref().is_some_and(is_held) && Client::connect(Some(&name)).is_ok() {
        bail!("{name} is not detached, so its status goes to whoever started it");
    }
    let mut file = file.with_context(|| {
        format!("no detached VM is named {name}; `machvm stop` leaves no status behind")
    })?;
    let mut text = String::new();
    file.lock_shared().and_then(|()| file.read_to_string(&mut text))?;
    let status = text.trim().parse::<u8>().ok();
    Ok(status.with_context(|| format!("{name} was killed, and left no status"))?.into())
}
