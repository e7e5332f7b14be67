//! The `machvm` command: parses the command line, runs one subcommand and reports its failure.

mod backtrace;
mod commands;
mod describe;
mod dump_file;
mod explain;
mod files;
mod gdb;
mod loaded;
mod msgids;
mod quantity;
mod signals;
mod source;
mod streams;
mod suggestions;
mod terminal;
mod text;
mod trace;
mod views;

use std::env;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

/// Runs Mach programs in a KVM virtual machine, and shows their tasks and ports
#[derive(Parser)]
#[command(name = "machvm", version, arg_required_else_help = true)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    // The other statuses of these are the guest's, so their own failures have 125.
    let runs_a_guest = env::args_os()
        .nth(1)
        .is_some_and(|word| ["run", "demo", "hurd"].iter().any(|it| word == *it));
    match Cli::try_parse() {
        Ok(cli) => cli.command.run().unwrap_or_else(|error| {
            _ = writeln!(io::stderr(), "machvm: {error:#}");
            if runs_a_guest {
                commands::run::failure_status(&error).into()
            } else {
                ExitCode::FAILURE
            }
        }),
        Err(usage) if usage.use_stderr() && runs_a_guest => {
            _ = usage.print();
            commands::run::FAILED.into()
        }
        Err(mut usage) => {
            suggestions::add(&mut usage, &Cli::command());
            usage.exit()
        }
    }
}
