//! `cargo xtask demo`: builds the product and runs `machvm demo` on the fastest KVM that works.

use std::process::{Command, ExitCode};

use anyhow::Result;

use crate::machine::{Options, Selection};
use crate::workspace::Workspace;

pub(crate) fn run(workspace: &Workspace) -> Result<ExitCode> {
    let machvm = workspace.build_machvm("release")?;
    let selection = Selection::probe(&Options::default())?;
    let mut machine = selection.start(selection.fastest, workspace)?;
    Ok(machine.run(Command::new(machvm).arg("demo"))?.into())
}
