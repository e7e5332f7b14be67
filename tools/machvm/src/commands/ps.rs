//! `machvm ps`: the task tree.

use std::process::ExitCode;

use machvm_abi::inspect::{Detail, Scope};

use crate::source::Subject;
use crate::text::show;
use crate::views::{json, tasks, tree};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    subject: Subject,
    /// Add programs, virtual sizes, message counts, security tokens, ledgers and priorities
    #[arg(short, long)]
    long: bool,
    /// Add each thread's registers
    #[arg(long)]
    registers: bool,
    /// Show only the registered ports, each with its receiver
    #[arg(long, conflicts_with_all = ["long", "registers"])]
    slots: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let options = tasks::Options { long: arguments.long, registers: arguments.registers };
    let target = arguments.subject.find()?;
    let contexts = if options.registers { Scope::All } else { Scope::None };
    let moment = target.source.take(Detail { contexts, ..Detail::default() })?;
    let system = moment.system();
    let shown = tree::families(&system.snapshot.tasks, &moment.tasks(target.task.as_deref())?);
    show(|out, palette| match (arguments.json, arguments.slots) {
        (true, _) => json::write_tasks(out, &system, &shown, options),
        (_, true) => tasks::write_slots(out, palette, &system, &shown),
        _ => tasks::write(out, palette, &system, &shown, options),
    })
}
