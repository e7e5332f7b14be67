//! `machvm dump`: saves a running VM's state for the views to read later.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;
use machvm_vmm::Client;

use crate::dump_file::{DumpFile, EVERYTHING};
use crate::files::Files;

#[derive(clap::Args)]
#[command(allow_missing_positional = true)]
pub(crate) struct Arguments {
    /// A running VM; may be left out if only one is running
    name: Option<String>,
    /// The file to write, which ps, ports, vm and graph can then read; - is standard output
    file: PathBuf,
}

pub(crate) fn run(Arguments { name, file }: Arguments) -> anyhow::Result<ExitCode> {
    let mut client = Client::connect(name.as_deref())?;
    // A VM is often named after its program, which a forgotten FILE would then overwrite.
    ensure!(
        name.is_some() || file.as_os_str() != client.name(),
        "{0} is the VM; name a file too, as in `machvm dump {0} {0}.dump`",
        client.name()
    );
    Files::of(&mut client)?.will_write(&file)?;
    DumpFile::check(&file)?.write(&client.dump(EVERYTHING)?)?;
    Ok(ExitCode::SUCCESS)
}
