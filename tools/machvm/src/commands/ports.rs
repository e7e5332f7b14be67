//! `machvm ports`: the rights that tasks hold, or the holders of one port.

use std::ffi::{OsStr, OsString};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use machvm_abi::constants::*;
use machvm_abi::inspect::{Detail, PortId, Scope};

use crate::describe::OBJECT_KINDS;
use crate::source::{Subject, Target};
use crate::text::{escape, show, shown};
use crate::views::holders::Holders;
use crate::views::rights::Filter;
use crate::views::{json, ports};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    subject: Subject,
    /// Show every task, slot and queued message that holds a right to the port with this id,
    /// or with this name in the name server
    #[arg(long, value_name = "PORT", conflicts_with_all = ["task", "Only"])]
    holders: Option<OsString>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    only: Only,
}

// The short options are those of the Hurd's portinfo.
#[derive(clap::Args)]
#[command(next_help_heading = "Filters (a name is shown if it meets any)")]
struct Only {
    /// Receive rights
    #[arg(short, long)]
    receive: bool,
    /// Send rights
    #[arg(short, long)]
    send: bool,
    /// Send-once rights
    #[arg(short = 'o', long)]
    send_once: bool,
    /// Dead names
    #[arg(short, long)]
    dead_names: bool,
    /// Port sets
    #[arg(short, long)]
    port_sets: bool,
    /// Rights to kernel objects
    #[arg(short, long)]
    kernel: bool,
    /// Rights to kernel objects of these kinds
    #[arg(long, value_name = "KIND", value_delimiter = ',', value_parser = OBJECT_KINDS.to_vec())]
    object: Vec<String>,
}

impl Only {
    fn into_filter(self) -> Filter {
        let flags = [
            (self.receive, MACH_PORT_TYPE_RECEIVE),
            (self.send, MACH_PORT_TYPE_SEND),
            (self.send_once, MACH_PORT_TYPE_SEND_ONCE),
            (self.dead_names, MACH_PORT_TYPE_DEAD_NAME),
            (self.port_sets, MACH_PORT_TYPE_PORT_SET),
        ];
        let types = flags.iter().filter(|(wanted, _)| *wanted).map(|(_, bit)| bit).sum();
        let every_kind = || OBJECT_KINDS.iter().map(ToString::to_string).collect();
        Filter { types, objects: if self.kernel { every_kind() } else { self.object } }
    }
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let target = arguments.subject.find()?;
    if let Some(port) = arguments.holders {
        return show_holders(target, &port, arguments.json);
    }
    let moment = target.source.take(Detail { names: target.scope, ..Detail::default() })?;
    let (system, tasks) = (moment.system(), moment.tasks(target.task.as_deref())?);
    let filter = arguments.only.into_filter();
    show(|out, palette| match arguments.json {
        true => json::write_ports(out, &system, &tasks, &filter),
        false => ports::write(out, palette, &system, &tasks, &filter),
    })
}

fn show_holders(target: Target, wanted: &OsStr, as_json: bool) -> anyhow::Result<ExitCode> {
    ensure!(target.task.is_none(), "--holders searches every task, so it takes no TASK");
    let moment = target.source.take(Detail { names: Scope::All, ..Detail::default() })?;
    let system = moment.system();
    let find = |port| Holders::find(system.snapshot, port);
    let by_name = || {
        let is_wanted = |name: &[u8]| wanted.as_encoded_bytes() == name || wanted == &*escape(name);
        find(system.snapshot.checked_in.iter().find(|(name, _)| is_wanted(name))?.1.port)
    };
    let id = wanted.to_str().and_then(|text| text.parse().ok()).map(PortId);
    let holders = id.and_then(find).or_else(by_name).with_context(|| {
        format!("there is no port {}; `machvm ports` shows ids and checked-in names", shown(wanted))
    })?;
    show(|out, palette| match as_json {
        true => json::write_holders(out, &system, &holders),
        false => holders.write(out, palette, &system),
    })
}
