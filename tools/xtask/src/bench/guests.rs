//! The programs that are measured, and the commands that boot one on either kernel.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::rows::Kernel;
use crate::emulator::{self, QEMU};
use crate::workspace::{Executable, MACHVM, Workspace, stdout_of};

const PORTS: [&str; 2] = ["${host-port}", "${device-port}"];
const FREESTANDING: &str = "-static -nostdlib -ffreestanding -fno-stack-protector \
                            -fno-strict-aliasing -fno-pie -no-pie -Itests/conformance";
/// How long a guest may stay silent before it counts as hung.
const PATIENCE: Duration = Duration::from_secs(600);

pub(super) struct Guests {
    root: PathBuf,
    built: Vec<Executable>,
    gnumach: Option<PathBuf>,
    /// Holds the programs and the control sockets.
    scratch: TempDir,
}

impl Guests {
    pub(super) fn new(
        workspace: &Workspace,
        profile: &str,
        gnumach: Option<&Path>,
    ) -> Result<Self> {
        let scratch = tempfile::tempdir()?;
        let convert = |kernel: &Path| {
            emulator::require(&[QEMU])?;
            // QEMU's Multiboot loader takes only ELF32, and uses only the physical addresses.
            let narrow = scratch.path().join("gnumach");
            stdout_of(Command::new("objcopy").args(["-O", "elf32-i386"]).args([kernel, &narrow]))?;
            anyhow::Ok(narrow)
        };
        let gnumach = gnumach.map(convert).transpose()?;
        // Built with the examples, machvm would get the features that only tests need.
        let mut built = workspace.build(&["build", "--bin", MACHVM, "--profile", profile])?;
        let floors = ["build", "--package", "machvm-vmm", "--examples", "--profile", profile];
        built.extend(workspace.build(&floors)?);
        Ok(Self { root: workspace.root.clone(), built, gnumach, scratch })
    }

    /// A command for one of the binaries and examples that Cargo built.
    pub(super) fn command(&self, name: &str) -> Result<Command> {
        let found = self.built.iter().find(|executable| executable.name == name);
        let mut command =
            Command::new(&found.with_context(|| format!("no {name} was built"))?.path);
        // Cargo sets a library path, which would slow the start of every process.
        command.env_remove("LD_LIBRARY_PATH").env("XDG_RUNTIME_DIR", self.scratch.path());
        command.stdin(Stdio::null());
        Ok(command)
    }

    /// The guest program tests/`source`.c, compiled with the macro `define` when first asked for.
    pub(super) fn program(&self, source: &str, define: Option<(&str, u32)>) -> Result<PathBuf> {
        let define = define.map(|(name, value)| format!("-D{name}={value}")).unwrap_or_default();
        let stem = source.replace('/', "-") + &define;
        self.compile(source, &stem, &format!("{FREESTANDING} {define}"))
    }

    pub(super) fn host_program(&self, source: &str) -> Result<PathBuf> {
        self.compile(source, &source.replace('/', "-"), "")
    }

    fn compile(&self, source: &str, stem: &str, flags: &str) -> Result<PathBuf> {
        let program = self.scratch.path().join(stem);
        if !program.exists() {
            let mut gcc = Command::new("gcc");
            gcc.current_dir(&self.root).arg("-O1").args(flags.split_whitespace());
            stdout_of(gcc.arg(format!("tests/{source}.c")).arg("-o").arg(&program))?;
        }
        Ok(program)
    }

    pub(super) fn machvm_run(&self, options: &[&str], program: &Path) -> Result<Command> {
        let mut command = self.command(MACHVM)?;
        command.arg("run").args(options).arg(program).args(PORTS);
        Ok(command)
    }

    /// The command that runs `program` on `kernel`, with default options.
    pub(super) fn boot(&self, kernel: Kernel, program: &Path) -> Result<Command> {
        if kernel == Kernel::Machvm {
            return self.machvm_run(&[], program);
        }
        let name = program.strip_prefix(self.scratch.path())?.display();
        let module = format!("{name} {} $(task-create) $(task-resume)", PORTS.join(" "));
        // The processor and the memory that GNU Mach's own tests use.
        let machine = "-accel tcg -cpu core2duo-v1 -m 2047 -nodefaults -display none \
                       -serial stdio -no-reboot -append console=com0";
        let mut qemu = Command::new(QEMU.program);
        qemu.current_dir(&self.scratch).stdin(Stdio::null()).args(machine.split_whitespace());
        qemu.arg("-kernel").arg(self.gnumach.as_ref().context("no --gnumach")?);
        qemu.args(["-initrd", &module]);
        Ok(qemu)
    }
}

/// A guest that has printed `= done`. Dropping it ends it.
pub(super) struct Guest {
    child: Child,
    /// Its lines of the form `= what: number`.
    readings: BTreeMap<String, f64>,
}

impl Guest {
    pub(super) fn until_done(command: &mut Command) -> Result<Self> {
        let mut child = command.stdout(Stdio::piped()).spawn()?;
        let console = BufReader::new(child.stdout.take().context("no pipe")?);
        let mut guest = Self { child, readings: BTreeMap::new() };
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || console.split(b'\n').try_for_each(|line| sender.send(line)));
        loop {
            let line = lines.recv_timeout(PATIENCE).context("the guest ended early or hung")??;
            // On GNU Mach the first line follows the kernel's own words.
            let line = String::from_utf8_lossy(&line);
            let Some((_, text)) = line.trim_end().split_once("= ") else { continue };
            if text == "done" {
                return Ok(guest);
            }
            let reading = text.rsplit_once(": ");
            guest.readings.extend(reading.and_then(|it| Some((it.0.into(), it.1.parse().ok()?))));
        }
    }

    pub(super) fn reading(&self, what: &str) -> Result<f64> {
        self.readings.get(what).copied().with_context(|| format!("the guest printed no {what:?}"))
    }

    /// Its process's directory in /proc.
    pub(super) fn process(&self) -> PathBuf {
        format!("/proc/{}", self.child.id()).into()
    }

    /// Ends its process, and keeps the readings.
    pub(super) fn end(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        self.end();
    }
}
