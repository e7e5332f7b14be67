//! `machvm demo`: a built-in program passes ports to its children, and the host shows the result.
//!
//! The program tells its own part on the console and then blocks. The table under that comes from
//! the guest kernel, by the request that `machvm ps` makes.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, bail};
use machvm_abi::inspect::Event;
use machvm_vmm::dump::Dump;
use machvm_vmm::internal::Interest;
use machvm_vmm::{Builder, Program};

use crate::dump_file::{DumpFile, EVERYTHING};
use crate::text::{self, Tone};
use crate::views::{self, System};

/// Long enough for an emulated processor on a busy host.
const TIMEOUT: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Also save the VM's state, to try ps, ports, vm and graph on
    #[arg(long, value_name = "FILE")]
    dump: Option<PathBuf>,
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode> {
    let dump = arguments.dump.as_deref().map(DumpFile::check).transpose()?;
    let vm = Builder::new(Program::demo()).outlive_deadlock(true).timeout(TIMEOUT).prepare()?;
    let mut events = vm.events(Interest::Incidents);
    vm.confine(&[])?;
    vm.launch()?;
    if events.next() != Some(Event::Deadlocked) {
        vm.stop();
        let (outcome, output) = (vm.wait()?, text::escape(&vm.output()));
        bail!("the demo broke off ({outcome}) after printing \"{output}\"");
    }
    let snapshot = vm.snapshot_with(EVERYTHING)?;

    text::show(|out, palette| {
        let heading = |text| palette.paint(Tone::Strong, text);
        writeln!(out, "{}\n", heading("In the guest:"))?;
        out.write_all(&vm.output())?;
        writeln!(out, "\n{}\n", heading("From the host, asking the live kernel over hypercalls:"))?;
        views::tasks::write_slots(
            out,
            palette,
            &System::new(&snapshot, None),
            &Vec::from_iter(&snapshot.tasks),
        )?;
        let key = "A slot shows PORT→TASK THAT RECEIVES FROM IT. The same number is the same port.";
        writeln!(out, "\n{}", palette.paint(Tone::Faint, key))
    })?;
    dump.map(|dump| dump.write(&Dump::new(snapshot, None))).transpose()?;
    Ok(ExitCode::SUCCESS)
}
