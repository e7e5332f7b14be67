//! `machvm list`: the user's running VMs.

use std::process::ExitCode;

use machvm_vmm::internal::{Activity, Listing};
use machvm_vmm::{Client, ErrorKind};
use serde::Serialize;

use crate::text::{self, Cell, Column, Table};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Document<'a> {
    schema: u32,
    vms: Vec<Row<'a>>,
}

#[derive(Serialize)]
struct Row<'a> {
    name: &'a str,
    pid: Option<i32>,
    state: &'static str,
    uptime_ns: Option<u64>,
    memory_bytes: Option<u64>,
    program: Option<&'a str>,
}

impl<'a> Row<'a> {
    fn of(vm: &'a Listing) -> Self {
        let state = match vm.status.as_ref().map(|status| status.activity) {
            Ok(Activity::Running) => "running",
            Ok(Activity::Idle) => "idle",
            Ok(Activity::Blocked) => "blocked",
            Ok(Activity::Paused) => "paused",
            Ok(Activity::Deadlocked) => "deadlocked",
            Ok(Activity::Ended) => "ended",
            Err(error) if error.kind() == ErrorKind::Unresponsive => "unresponsive",
            Err(_) => "incompatible",
        };
        let status = vm.status.as_ref().ok();
        Self {
            name: &vm.name,
            pid: vm.process,
            state,
            uptime_ns: status.and_then(|status| status.uptime.as_nanos().try_into().ok()),
            memory_bytes: status.map(|status| status.memory),
            program: status.map(|status| &status.program[..]),
        }
    }

    fn cells(&self) -> Vec<Cell> {
        let cells = [
            Some(text::escape(self.name.as_bytes())),
            self.pid.map(|pid| pid.to_string()),
            Some(self.state.to_owned()),
            self.uptime_ns.map(text::duration),
            self.memory_bytes.map(text::size),
            self.program.map(|program| text::escape(program.as_bytes())),
        ];
        cells.map(|cell| cell.map_or_else(Cell::absent, Cell::plain)).into()
    }
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let listings = Client::list()?;
    let vms: Vec<Row> = listings.iter().map(Row::of).collect();
    text::show(|out, palette| {
        if arguments.json {
            return text::write_json(out, &Document { schema: 1, vms });
        }
        let mut table = Table::new(&[
            Column::Left("NAME"),
            Column::Right("PID"),
            Column::Left("STATE"),
            Column::Right("UPTIME"),
            Column::Right("MEMORY"),
            Column::Left("PROGRAM"),
        ]);
        vms.iter().for_each(|vm| table.row(vm.cells()));
        if table.is_empty() { Ok(()) } else { table.write(out, palette, "") }
    })
}
