//! `machvm trace`: follows a running VM until it ends, the reader leaves or a signal comes.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use machvm_abi::inspect::Detail;
use machvm_vmm::Client;
use machvm_vmm::internal::Batch;

use crate::files::{self, Files};
use crate::source::Moment;
use crate::text::Palette;
use crate::trace::{Format, Selection, Tracer};
use crate::{msgids, signals};

/// How long after a signal the output may take to be closed properly.
const GRACE: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(
    after_help = "It ends with the VM, or on Ctrl-C. `machvm run --trace` traces from the start."
)]
pub(crate) struct Arguments {
    /// A running VM; may be left out if only one is running
    name: Option<String>,
    /// Show only what concerns the task with this id or name; repeatable
    #[arg(short, long)]
    task: Vec<OsString>,
    /// Show only the routine with this name or id, where * is any text; repeatable
    #[arg(short, long)]
    routine: Vec<String>,
    /// Show only messages that use or carry the port with this id; repeatable
    #[arg(short, long)]
    port: Vec<u64>,
    /// Show only what fails
    #[arg(long)]
    failed: bool,
    #[command(flatten)]
    msgids: msgids::Options,
    /// The trace's format
    #[arg(long, default_value = "text")]
    format: Format,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

/// `None` is the end.
type Next = Option<Result<Batch, machvm_vmm::Error>>;

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode> {
    let mut client = Client::connect(arguments.name.as_deref())?;
    arguments.msgids.load()?;
    let path = arguments.output.unwrap_or_else(|| "-".into());
    let mut inputs = Files::of(&mut client)?;
    inputs.inputs.extend(Files::reading(&arguments.msgids.msgids).inputs);
    inputs.will_write(&path)?;
    let cannot_write = || format!("cannot write the trace to {}", files::name(&path));
    let mut out = files::create(&path).with_context(cannot_write)?;
    let format = if arguments.json { Format::Json } else { arguments.format };
    let selection = Selection {
        tasks: arguments.task,
        routines: arguments.routine,
        ports: arguments.port,
        only_failures: arguments.failed,
    };
    let mut tracer = Tracer::new(format, selection, Palette::of(&out));

    // The kernel names its tasks only to the first who traces it. Names are asked for after the
    // trace has begun, so that no task falls between the two.
    let name = client.name().to_owned();
    let batches = listen(Client::connect(Some(&name))?)?;
    let moment = client.dump(Detail::default()).map(Moment::of);
    for task in moment.iter().flat_map(|it| &it.snapshot().tasks) {
        tracer.learn_task(task.id, &task.name);
    }
    drop(client);
    _ = writeln!(io::stderr(), "machvm: tracing {name}");

    let mut broken = None;
    let mut copy = || {
        for batch in batches.iter().map_while(|next| next) {
            match batch {
                Ok(Batch { lost, records }) => out.write_all(&tracer.render(lost, &records)?)?,
                Err(error) => {
                    broken = Some(error);
                    break;
                }
            }
        }
        out.write_all(&tracer.finish())
    };
    match copy() {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(ExitCode::SUCCESS),
        copied => copied.with_context(cannot_write)?,
    }
    _ = io::stderr().write_all(tracer.warnings().as_bytes());
    broken.map_or(Ok(ExitCode::SUCCESS), |error| {
        Err(error).context("the trace lacks its last events")
    })
}

/// Starts the trace. Batches are handed over one at a time, so a slow reader makes the VM drop
/// and count records rather than this process grow.
fn listen(client: Client) -> Result<Receiver<Next>> {
    let (sender, receiver) = mpsc::sync_channel(0);
    let stopper = sender.clone();
    signals::on_first(&[libc::SIGHUP, libc::SIGINT, libc::SIGTERM], move |signal| {
        thread::spawn(move || stopper.send(None));
        thread::sleep(GRACE);
        signals::die_of(signal);
    })?;
    let trace = client.trace()?;
    thread::spawn(move || trace.map(Some).chain([None]).try_for_each(|next| sender.send(next)));
    Ok(receiver)
}
