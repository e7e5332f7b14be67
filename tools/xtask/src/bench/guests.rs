//! The programs that are measured, and the commands that boot one on either kernel.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::rows::Kernel;
use super::{Arguments, hurd};
use crate::emulator::{self, QEMU};
use crate::workspace::{Executable, MACHVM, Workspace, stdout_of};

const PORTS: [&str; 2] = ["${host-port}", "${device-port}"];
const FREESTANDING: &str = "-static -nostdlib -ffreestanding -fno-stack-protector \
                            -fno-strict-aliasing -fno-pie -no-pie -Itests/conformance";
/// Enough for the largest of the scaling rows, and what GNU Mach gets.
pub(super) const ROOMY: &str = "--memory=2G";

pub(super) struct Guests {
    root: PathBuf,
    built: Vec<Executable>,
    gnumach: Option<PathBuf>,
    /// Holds the programs, the boot modules and the control sockets. Commands run there.
    scratch: TempDir,
}

impl Guests {
    pub(super) fn new(workspace: &Workspace, arguments: &Arguments) -> Result<Self> {
        let (scratch, profile) = (tempfile::tempdir()?, &arguments.profile[..]);
        if let Some(image) = &arguments.hurd {
            hurd::prepare(image, scratch.path())?;
        }
        let convert = |kernel: &Path| {
            emulator::require(&[QEMU])?;
            // QEMU's Multiboot loader takes only ELF32, and uses only the physical addresses.
            let narrow = scratch.path().join("gnumach");
            stdout_of(Command::new("objcopy").args(["-O", "elf32-i386"]).args([kernel, &narrow]))?;
            anyhow::Ok(narrow)
        };
        let gnumach = arguments.gnumach.as_deref().map(convert).transpose()?;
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
        command.current_dir(&self.scratch).stdin(Stdio::null());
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
        self.gnumach("", &[&module])
    }

    /// The command that boots GNU Mach, with modules whose first words name files of ours.
    pub(super) fn gnumach(&self, options: &str, modules: &[&str]) -> Result<Command> {
        // The processor and the memory that GNU Mach's own tests use.
        let machine = "-accel tcg -cpu core2duo-v1 -m 2047 -nodefaults -display none \
                       -serial stdio -no-reboot";
        let mut qemu = Command::new(QEMU.program);
        qemu.current_dir(&self.scratch).args(machine.split_whitespace());
        qemu.arg("-kernel").arg(self.gnumach.as_ref().context("no --gnumach")?);
        qemu.args(["-append", &format!("console=com0 {options}"), "-initrd", &modules.join(",")]);
        Ok(qemu)
    }
}
