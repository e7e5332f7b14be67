//! `machvm hurd`: boots a Hurd from its image, to run one command as if it were a local one.
//!
//! The VM has three programs: our own first task, and the image's root file server and exec server.
//! What the first task is to do comes to it as a job, through the service that also has the shares.

mod job;
mod terminal;
mod workload;

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, bail};
use clap::builder::{OsStringValueParser, TypedValueParser};
use machvm_abi::boot::KERNEL_TASK;
use machvm_hurd::{Boot, Console, Files, Image, Output, Service, Share};
use machvm_vmm::internal::Piece;
use machvm_vmm::{Builder, Disk, DiskMode, Program, images};

use self::terminal::Keyboard;
use self::workload::{Hurd, Tree};
use super::run::{Options, drive};
use crate::streams::Patient;
use crate::text::shown;

const IMAGE_VARIABLE: &str = "MACHVM_HURD";

#[derive(clap::Args)]
#[command(
    mut_arg("memory", |memory| memory.default_value("1G")),
    mut_arg("name", |name| name.help("The name by which `ps`, `stop` and others find the VM [default: hurd-PID]")),
    after_help = "\
The command runs as root, in the current directory, which the Hurd shares with the host.

The exit status is the command's, or 128 + the signal that killed it, 124 for a timeout, 125 if machvm
or the Hurd's boot failed, 126 if the command cannot be run, or 127 if it does not exist."
)]
pub(crate) struct Arguments {
    /// A 64-bit Hurd's raw disk image, or its ext2 file system [default: $MACHVM_HURD]
    #[arg(short, long, value_name = "FILE")]
    image: Option<PathBuf>,
    /// Keep the Hurd's writes to the image, which no other VM may use meanwhile
    #[arg(long)]
    write: bool,
    /// Share another directory, at the same path or at GUEST, and perhaps read-only; repeatable
    #[arg(short, long, value_name = "DIR[:GUEST][:ro]")]
    #[arg(value_parser = OsStringValueParser::new().try_map(|text| Share::parse(&text)))]
    share: Vec<Share>,
    /// Do not share the current directory
    #[arg(long)]
    no_share: bool,
    /// Show the Hurd's boot messages on standard error
    #[arg(short, long)]
    verbose: bool,
    /// A program of the image or of a share, and its arguments [default: a shell]
    #[arg(value_name = "COMMAND", trailing_var_arg = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    options: Options,
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode> {
    let named = std::env::var_os(IMAGE_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from);
    let path = arguments.image.clone().or(named).with_context(|| {
        format!("name a Hurd's disk image with --image FILE, or in ${IMAGE_VARIABLE}")
    })?;
    let disk =
        Disk::open(&path, if arguments.write { DiskMode::ReadWrite } else { DiskMode::Discard })?;
    let terminal = terminal::describe().filter(|_| !arguments.options.detach);
    let refused = |why| anyhow!("the image {} {why}", shown(&path));
    let image = Image::open(&path).map_err(refused)?;
    let mut boot = image.boot(terminal.is_some()).map_err(refused)?;
    if arguments.write && boot.system.is_unclean {
        let partition = if boot.device.contains('s') { " on its partition" } else { "" };
        bail!(
            "the image {} was not shut down; run e2fsck{partition}, or leave out --write",
            shown(&path)
        );
    }
    let (job, shares) =
        job::describe(&arguments, &image, std::mem::take(&mut boot.system), terminal)?;
    let mut service = Service::new(&job, &shares)?;

    let console = Console::default();
    let messages: Box<dyn Write + Send> =
        if arguments.verbose { Box::new(Patient::stderr()) } else { Box::new(console.clone()) };
    let mut builder = programs(boot, &path, arguments.write)?.disk(disk).output(Output::new(
        Patient::stdout(),
        Patient::stderr(),
        messages,
    ));
    let keyboard = terminal.map(|_| Keyboard::new());
    let mut hurd = Hurd {
        progress: service.progress(),
        console,
        window: keyboard.as_ref().map(Keyboard::window),
        tree: Tree::new(Files::new(image, &shares), &job),
        shares,
    };
    builder = match keyboard {
        Some(keyboard) => builder.input(keyboard),
        None => builder.input(Patient::stdin()),
    };
    drive(&arguments.options, builder.service(move |call| service.answer(call)), &mut hurd)
}

/// The file server resumes the exec server, and the first task the file server.
fn programs(boot: Boot, image: &Path, keeps_writes: bool) -> Result<Builder> {
    const FILE_SERVER: Piece = Piece::TaskPort(1);
    const EXEC_SERVER: Piece = Piece::TaskPort(2);
    let text = |text: &str| Piece::Text(text.into());
    let words = |words: &[&str]| words.iter().map(|word| vec![text(word)]).collect::<Vec<_>>();
    let server = |(path, bytes): (String, Vec<u8>), name, words| {
        let program = Program::from_bytes(path, bytes.into());
        // It is no fault of the command's, so it does not get the command's statuses.
        let program = program.map_err(|error| anyhow!("in the image {}, {error}", shown(image)))?;
        anyhow::Ok(program.named(name).words(words).suspended(true))
    };

    let ports = [
        text("hurd"),
        Piece::HostPort,
        Piece::DevicePort,
        Piece::TaskPort(KERNEL_TASK),
        FILE_SERVER,
        EXEC_SERVER,
    ];
    let first =
        Program::from_bytes("hurd", images::HURD.into())?.words(ports.map(|it| vec![it]).into());

    let root = format!("device:{}", boot.device);
    let mut arguments = words(&["ext2fs", &format!("--multiboot-command-line=root={root}")]);
    arguments.push(vec![text("--exec-server-task="), EXEC_SERVER]);
    arguments.push(vec![text("--host-priv-port="), Piece::HostPort]);
    arguments.push(vec![text("--device-master-port="), Piece::DevicePort]);
    // It must start something, which the first task ends. This one is harmless, and is read anyway.
    arguments.extend(words(&["--boot-init-program=/hurd/auth"]));
    // Syncing what is to be discarded would only wake an idle VM.
    arguments.extend(words(if keeps_writes { &[] } else { &["--no-sync"] }));
    arguments.extend(words(&["-T", "typed", &root]));
    Ok(Builder::new(first)
        .with(server(boot.file_server, "ext2fs", arguments)?)
        .with(server(boot.exec_server, "exec", words(&boot.exec_arguments))?)
        .bare(true)
        .kernel_task(true))
}
