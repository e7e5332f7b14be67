//! `cargo xtask suite`: `machvm test` on a folder of GNU Mach's test programs, on any KVM.

use std::path::PathBuf;
use std::process::{Command, ExitCode};

use anyhow::Result;

use crate::machine::{Options, Selection};
use crate::workspace::Workspace;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The folder whose programs (ELF or executable files) are run
    folder: PathBuf,
    #[command(flatten)]
    machine: Options,
    /// How long each program may run
    #[arg(long, default_value = "60s")]
    timeout: String,
}

pub(crate) fn run(workspace: &Workspace, arguments: &Arguments) -> Result<ExitCode> {
    let selection = Selection::probe(&arguments.machine)?;
    let machvm = workspace.build_machvm("dev")?;
    let mut worst = 0;
    for &kvm in &selection.chosen {
        eprintln!("xtask: on {kvm}");
        let mut command = Command::new(&machvm);
        command
            .args(["test", "--timeout", &arguments.timeout])
            .args(["--success-marker", "gnumach-test-success-and-reboot"])
            .args(["--failure-marker", "gnumach-test-failure"])
            // The one place where what the emulator writes stays.
            .arg("--dumps")
            .arg(workspace.target.join(format!("tmp/suite-{}", kvm.name())))
            .arg(std::path::absolute(&arguments.folder)?)
            .args(["--", "${host-port}", "${device-port}"]);
        worst = worst.max(selection.start(kvm, workspace)?.run(&mut command)?);
    }
    Ok(worst.into())
}
