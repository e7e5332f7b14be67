//! Development tasks, run as `cargo xtask SUBCOMMAND`.
//!
//! Each subcommand is one module. Those that need a KVM get it from [`machine`], which is either
//! this host's `/dev/kvm` or the [`emulator`].

#![forbid(unsafe_code)]

mod bench;
mod demo;
mod dist;
mod emulator;
mod hurd_suite;
mod machine;
mod nested;
mod pool;
mod suite;
mod test;
mod workspace;

use std::process::ExitCode;

use clap::Parser;

use crate::workspace::Workspace;

/// The status for a failure of xtask itself, as opposed to one of the command that it ran.
const OWN_FAILURE: u8 = 125;

/// Development tasks for machvm.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build machvm and run its demo
    Demo,
    /// Run the host tests, then the end-to-end tests in real VMs
    Test(test::Arguments),
    /// Run a folder of prebuilt GNU Mach test programs
    Suite(suite::Arguments),
    /// Run a folder of prebuilt Hurd programs
    HurdSuite(hurd_suite::Arguments),
    /// Run a command on an emulated machine that has a working /dev/kvm
    Nested(nested::Arguments),
    /// Measure machvm against the machine's floors and GNU Mach
    Bench(bench::Arguments),
    /// Build a Debian package and a tarball
    Dist,
}

fn main() -> ExitCode {
    let task = Task::parse();
    let outcome = Workspace::locate().and_then(|workspace| match task {
        Task::Demo => demo::run(&workspace),
        Task::Test(arguments) => test::run(&workspace, &arguments),
        Task::Suite(arguments) => suite::run(&workspace, &arguments),
        Task::HurdSuite(arguments) => hurd_suite::run(&workspace, &arguments),
        Task::Nested(arguments) => nested::run(&workspace, &arguments),
        Task::Bench(arguments) => bench::run(&workspace, &arguments),
        Task::Dist => dist::run(&workspace),
    });
    outcome.unwrap_or_else(|error| {
        eprintln!("xtask: {error:#}");
        ExitCode::from(OWN_FAILURE)
    })
}
