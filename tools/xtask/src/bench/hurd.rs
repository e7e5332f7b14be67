//! The user's Hurd, booted from one image and by one script on either kernel.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use super::console::Guest;
use super::guests::{Guests, ROOMY};
use super::rows::Kernel;
use crate::workspace::MACHVM;

/// Files in the scratch directory.
const IMAGE: &str = "image";
const SCRIPT: &str = "hurd.cfg";

const ROOT: &str = "root=device:rd0";
/// The first word of each is both its file and its name.
const MODULES: [&str; 3] = [
    "image $(ramdisk-create)",
    "ext2fs --multiboot-command-line=${kernel-command-line} --host-priv-port=${host-port} \
     --device-master-port=${device-port} --exec-server-task=${exec-task} -T typed ${root} \
     $(task-create) $(task-resume)",
    "exec /hurd/exec $(exec-task=task-create)",
];
/// Where the image has those programs.
const PROGRAMS: [(&str, &str); 2] =
    [("ext2fs", "/hurd/ext2fs.static"), ("exec", "/lib/ld-x86-64.so.1")];

/// What GNU Mach prints as it starts the first task.
const FIRST_TASK: &str = "start ext2fs";
const PROMPT: &str = "\n# ";

/// Puts the modules and a boot script for `image` into `scratch`.
pub(super) fn prepare(image: &Path, scratch: &Path) -> Result<()> {
    let image = image.canonicalize().with_context(|| format!("no {}", image.display()))?;
    symlink(&image, scratch.join(IMAGE))?;
    for (name, path) in PROGRAMS {
        let mut debugfs = Command::new("/sbin/debugfs");
        let found = debugfs.args(["-R", &format!("cat {path}")]).arg(&image).output();
        let program = found.context("cannot run debugfs (from e2fsprogs)")?.stdout;
        ensure!(
            program.starts_with(b"\x7fELF"),
            "{} is not a bare ext2 file system with a program at {path}",
            image.display()
        );
        fs::write(scratch.join(name), program)?;
    }
    let modules = MODULES.map(|module| {
        let (file, _) = module.split_once(' ').unwrap_or_default();
        format!("module /{file} '{}'\n", module.replace(' ', "' '"))
    });
    Ok(fs::write(scratch.join(SCRIPT), format!("multiboot /gnumach {ROOT}\n{}", modules.concat()))?)
}

/// A Hurd that shows its shell's prompt.
pub(super) struct Shell {
    pub(super) guest: Guest,
    /// When machvm was launched, or when GNU Mach, once booted itself, started ext2fs.
    pub(super) began: Instant,
    pub(super) prompted: Instant,
}

impl Shell {
    pub(super) fn boot(guests: &Guests, kernel: Kernel) -> Result<Self> {
        let (mut guest, began);
        if kernel == Kernel::Machvm {
            let mut machvm = guests.command(MACHVM)?;
            guest = Guest::start(machvm.args(["run", ROOMY, "--boot-script", SCRIPT]))?;
            began = guest.started;
        } else {
            guest = Guest::start(&mut guests.gnumach(ROOT, &MODULES)?)?;
            began = guest.wait_for(FIRST_TASK)?;
        }
        let prompted = guest.wait_for(PROMPT)?;
        Ok(Self { guest, began, prompted })
    }

    /// Runs one of the image's programs in /tmp.
    pub(super) fn run(mut self, program: &str) -> Result<Guest> {
        self.guest.type_line(&format!("cd /tmp; {program}"))?;
        self.guest.wait_for(PROMPT)?;
        Ok(self.guest)
    }
}

/// `machvm hurd true`, with default options.
pub(super) fn nothing(guests: &Guests) -> Result<Command> {
    let mut machvm = guests.command(MACHVM)?;
    machvm.args(["hurd", "--image", IMAGE, "true"]);
    Ok(machvm)
}
