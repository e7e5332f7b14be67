//! One module per subcommand. Each has `Arguments`, for clap, and
//! `run(Arguments) -> anyhow::Result<ExitCode>`.

mod cc;
mod completions;
mod demo;
mod doctor;
mod dump;
mod graph;
mod hurd;
mod list;
mod manual;
mod ports;
mod ps;
pub(crate) mod run;
mod stop;
mod test;
mod top;
mod trace;
mod vm;
mod wait;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Show how a task passes ports to its children
    Demo(demo::Arguments),
    /// Run a program as the first task of a new VM
    Run(run::Arguments),
    /// Run a command on the GNU Hurd, in the current directory
    Hurd(hurd::Arguments),
    /// Run test programs, each in a VM of its own
    Test(test::Arguments),
    /// List your running VMs
    List(list::Arguments),
    /// Wait for a detached VM to end, and exit with its status
    Wait(wait::Arguments),
    /// End a VM
    Stop(stop::Arguments),
    /// Show the task tree, with threads, what they wait for, and registered ports
    Ps(ps::Arguments),
    /// Show the port rights that tasks hold, or who holds one port
    Ports(ports::Arguments),
    /// Show the memory regions of tasks
    Vm(vm::Arguments),
    /// Draw tasks, ports and rights as Graphviz DOT or as SVG
    Graph(graph::Arguments),
    /// Watch the task tree with CPU and message rates
    Top(top::Arguments),
    /// Follow the messages and tasks of a running VM
    Trace(trace::Arguments),
    /// Save a running VM's state to a file that ps, ports, vm and graph can read
    Dump(dump::Arguments),
    /// Compile C programs for machvm with the system's compiler
    Cc(cc::Arguments),
    /// Check that this machine can run machvm, and say what to do if not
    Doctor(doctor::Arguments),
    /// Print a shell's completion script
    Completions(completions::Arguments),
    /// Write the manual pages
    Manual(manual::Arguments),
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Demo(arguments) => demo::run(arguments),
            Self::Run(arguments) => run::run(arguments),
            Self::Hurd(arguments) => hurd::run(arguments),
            Self::Test(arguments) => test::run(arguments),
            Self::List(arguments) => list::run(arguments),
            Self::Wait(arguments) => wait::run(arguments),
            Self::Stop(arguments) => stop::run(arguments),
            Self::Ps(arguments) => ps::run(arguments),
            Self::Ports(arguments) => ports::run(arguments),
            Self::Vm(arguments) => vm::run(arguments),
            Self::Graph(arguments) => graph::run(arguments),
            Self::Top(arguments) => top::run(arguments),
            Self::Trace(arguments) => trace::run(arguments),
            Self::Dump(arguments) => dump::run(arguments),
            Self::Cc(arguments) => cc::run(arguments),
            Self::Doctor(arguments) => doctor::run(arguments),
            Self::Completions(arguments) => completions::run(arguments),
            Self::Manual(arguments) => manual::run(arguments),
        }
    }
}
